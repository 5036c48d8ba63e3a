"""What one gauge's record shows."""

from dataclasses import dataclass, field, replace

import numpy as np

from dsp.reversals import Reversals
from dsp.survey.gauge_health import clipped_samples, live_stretches
from dsp.survey.gauge_lines import engine_orders, mains_hum
from dsp.survey.gauge_peaks import Peak, peaks_of
from dsp.survey.gauge_resonances import Curve, cells_for, fit_resonances
from dsp.survey.gauge_spectrum import SHORTEST_SEGMENT, Spectrum, transforms_of
from monitor.offline.survey.recordings import Gauge
from monitor.records.values import Json

HIGHEST_REBUILT = 0.4  # of the rate
MATTERS = 0.05  # of the strongest peak's amplitude: a weaker one barely changes a cycle's range
STEADY_SPEED = 0.02  # of the speed: over a wider range, the orders run into each other
NOTABLY_DEAD = 0.01
FREQUENCY_DOUBT_HZ = 0.25  # a standard error that is worth showing
LISTED = 8  # modes in the summary
SHOWN_SAMPLES, SHOWN_CYCLES, SHOWN_BANDS = 2000, 25, 400
BURST_ABOVE, LEAST_BURST_SAMPLES = 20.0, 10  # times the median distance from the middle: 13 σ of noise
SLOW = 0.9  # correlation of one sample with the next, above which a channel without peaks is not noise


@dataclass
class GaugeSurvey:
    channel: str
    unit: str
    rate_hz: float | None
    """Without one, every frequency here is in cycles a sample."""
    samples: int = 0
    state: str = "dead"
    rms: float | None = None
    clipped_share: float = 0.0
    modes: list[Peak] = field(default_factory=list)
    mains_hz: int | None = None
    hum: dict[Peak, int] = field(default_factory=dict)
    orders: dict[Peak, int] = field(default_factory=dict)
    least_rate_hz: float | None = None
    warnings: list[str] = field(default_factory=list)
    undecided: list[str] = field(default_factory=list)
    spectrum: Spectrum | None = None
    curve: Curve | None = None
    waveform: np.ndarray = field(default_factory=lambda: np.empty(0))
    """Around the largest swing."""
    extremes: np.ndarray = field(default_factory=lambda: np.empty((2, 0)))
    """Lowest and highest values, in equal parts of all that was surveyed."""

    @property
    def rate_is_enough(self) -> bool | None:
        return self.least_rate_hz <= self.rate_hz if self.least_rate_hz and self.rate_hz else None

    def json(self) -> Json:
        def line(peak: Peak, key: str, number: int) -> Json:
            return {"frequency_hz": peak.frequency_hz, key: number, "rms": peak.rms}

        return {
            "channel": self.channel,
            "unit": self.unit,
            "sample_rate_hz": self.rate_hz,
            "surveyed_samples": self.samples,
            "state": self.state,
            "rms": self.rms,
            "clipped_share": self.clipped_share,
            "modes": [
                {
                    "frequency_hz": mode.frequency_hz if self.rate_hz else None,
                    "frequency_error_hz": mode.frequency_error_hz if self.rate_hz else None,
                    "cycles_per_sample": mode.frequency_hz / (self.rate_hz or 1),
                    "decrement": mode.decrement,
                    "decrement_error": mode.decrement_error,
                    "rms": mode.rms,
                    "note": mode.note,
                }
                for mode in self.modes
            ],
            "mains_hz": self.mains_hz,
            "hum": [line(peak, "harmonic", number) for peak, number in self.hum.items()],
            "engine_orders": [line(peak, "order", number) for peak, number in self.orders.items()],
            "rate_is_enough": self.rate_is_enough,
            "least_rate_hz": self.least_rate_hz,
            "warnings": self.warnings,
        }

    def summary(self) -> list[str]:
        """A heading, and an indented line for each finding."""
        unit = f" {self.unit}" if self.unit else ""
        length = f"{self.samples:,} samples"
        if self.rate_hz:
            length = f"{self.samples / self.rate_hz:.4g} s at {self.rate_hz:g} Hz"
        level = f"{length}, {self.rms:.3g}{unit} rms" if self.rms is not None else "dead"
        lines = [self._mode_text(mode, unit) for mode in self.modes[:LISTED]]
        if weaker := self.modes[LISTED:]:
            lines.append(f"{len(weaker)} weaker peaks, which --json lists")
        if self.hum:
            each = ", ".join(f"{p.rms:.3g}{unit} rms at {p.frequency_hz:.1f} Hz" for p in self.hum)
            lines.append(f"mains hum of {self.mains_hz} Hz: {each}")
        lines += [
            f"engine order {order} at {peak.frequency_hz:.2f} Hz, {peak.rms:.3g}{unit} rms"
            for peak, order in self.orders.items()
        ]
        if self.rate_is_enough:
            lines.append(f"the rate is high enough: these peaks need {self.least_rate_hz:.0f} Hz")
        lines += [f"warning: {warning}" for warning in self.warnings]
        return [f"Gauge {self.channel}: {level}", *(f"  {line}" for line in lines)]

    def _mode_text(self, mode: Peak, unit: str) -> str:
        place = f"{mode.frequency_hz:.4g} of the rate"
        if self.rate_hz:
            doubt = f" ± {mode.frequency_error_hz:.1f}" * (mode.frequency_error_hz > FREQUENCY_DOUBT_HZ)
            place = f"{mode.frequency_hz:.2f}{doubt} Hz"
        damping = f"no decrement ({mode.note})"
        if mode.decrement and mode.decrement_error is not None:
            damping = f"decrement {mode.decrement:.2g} ± {mode.decrement_error / mode.decrement:.0%}"
        return f"{'line' if mode.forced else 'mode'} at {place}, {mode.rms:.3g}{unit} rms, {damping}"


def survey_gauge(gauge: Gauge, speeds_rpm: tuple[float, float] | None) -> GaugeSurvey:
    """`speeds_rpm` are the slowest and the fastest during the recording, if they are known."""
    found = GaugeSurvey(gauge.name, gauge.unit, gauge.rate_hz)
    stretches = [live for stretch in gauge.stretches for live in live_stretches(stretch)]
    if not stretches:
        found.warnings.append("it holds no values, or they never change: check the gauge and its wiring")
        return found
    values = np.concatenate(stretches)
    found.samples, found.rms = len(values), float(values.std(dtype=float))
    _judge_health(found, gauge, values)
    if not (stretches := [stretch for stretch in stretches if len(stretch) >= SHORTEST_SEGMENT]):
        found.state = "too short"
        found.undecided.append(f"a spectrum needs {SHORTEST_SEGMENT} samples in a row")
        _keep_waveform(found, values)
        return found

    # In units of the rms, so that single precision holds the squares whatever the unit is.
    transforms = transforms_of([stretch / (found.rms or 1) for stretch in stretches], gauge.rate_hz or 1.0)
    spectrum = transforms.spectrum()
    found.curve = fit_resonances(spectrum)
    found.spectrum = cells_for(spectrum, found.curve)
    peaks = [replace(peak, rms=peak.rms * found.rms) for peak in peaks_of(transforms, spectrum, found.curve)]
    found.modes = peaks
    if gauge.rate_hz:
        _sort_lines(found, speeds_rpm)
        _judge_rate(found, gauge.rate_hz)
        _judge_unresolved(found, values, gauge.rate_hz)
    else:
        found.undecided.append(
            "it has no sample rate, so no frequency is known in Hz and hum cannot be told: "
            "give [files] sample_rate_hz with --config"
        )
    found.state = "vibrating"
    bursts = not found.modes and _judge_bursts(found, values)
    if not (found.modes or found.orders or bursts):
        slow = np.diff(values).var(dtype=float) < 2 * (1 - SLOW) * found.rms**2 and not peaks
        found.state = "slow" if slow else "noise"
        shown = "slow changes" if slow else "hum and noise" if found.hum else "noise"
        found.warnings.append(
            f"it shows no mode, only {shown}: the blade is still, or the gauge is not on it"
        )
    _keep_waveform(found, values)
    return found


def _judge_health(found: GaugeSurvey, gauge: Gauge, values: np.ndarray) -> None:
    read = sum(map(len, gauge.stretches))
    missing = sum(int(np.sum(~np.isfinite(stretch))) for stretch in gauge.stretches)
    if (share := max(read - len(values), missing) / read) > NOTABLY_DEAD:
        found.warnings.append(f"{share:.0%} of its samples are missing or stuck at one value")
    if read < gauge.samples:
        found.undecided.append(f"only {read:,} of its {gauge.samples:,} samples are surveyed")
    found.clipped_share = clipped_samples(values) / len(values)
    if found.clipped_share:
        found.warnings.append(
            f"{100 * found.clipped_share:.2g}% of its samples are clipped, which hides damage, adds false "
            "peaks and changes decrements: widen the input range"
        )


def _judge_bursts(found: GaugeSurvey, values: np.ndarray) -> bool:
    """Whether the record has swings far above its noise, too short for their spectrum to show a mode."""
    away = np.abs(values - np.median(values))
    if (loud := np.flatnonzero(away > BURST_ABOVE * np.median(away))).size < LEAST_BURST_SAMPLES:
        return False
    steps = np.diff(values.astype(float), prepend=values[0])
    loud = loud[loud < len(values) - 1]
    turns = np.arccos(np.clip(steps[loud] @ steps[loud + 1] / max(steps[loud] @ steps[loud], 1e-300), -1, 1))
    found.undecided.append(
        f"it has bursts of up to {away.max():.3g} {found.unit}, too short to show a mode. They are at "
        f"roughly {turns / (2 * np.pi):.2f} of the rate, and peaks are rebuilt up to {HIGHEST_REBUILT}"
    )
    return True


def _sort_lines(found: GaugeSurvey, speeds_rpm: tuple[float, float] | None) -> None:
    """Takes hum and engine orders out of the modes."""
    peaks = found.modes
    found.mains_hz, found.hum = mains_hum(peaks)
    if speeds_rpm and speeds_rpm[0] < (1 - STEADY_SPEED) * speeds_rpm[1]:
        found.undecided.append(
            f"the speed runs from {speeds_rpm[0]:.0f} to {speeds_rpm[1]:.0f} rpm, so a peak may be an engine "
            "order's, and a decrement may read high: survey a record at one speed"
        )
    elif speeds_rpm:
        on_orders = engine_orders(peaks, *speeds_rpm)
        found.orders = {peak: order for peak, order in on_orders.items() if peak.forced}
        found.undecided += [
            f"the peak at {peak.frequency_hz:.1f} Hz lies on engine order {order}: it is a mode in "
            "resonance, or that order with a force that varies"
            for peak, order in on_orders.items()
            if not peak.forced
        ]
        if found.hum and found.hum.keys() <= found.orders.keys():
            found.undecided.append(
                "at this speed hum and engine orders fall on the same lines: a record at standstill tells"
            )
    elif found.hum:
        found.undecided.append("no speed is known, so what is taken for hum may be engine orders")
    found.modes = [peak for peak in peaks if peak not in found.hum and peak not in found.orders]


def _judge_rate(found: GaugeSurvey, rate_hz: float) -> None:
    if peaks := [*found.modes, *found.orders]:
        least_rms = MATTERS * max(peak.rms for peak in peaks)
        highest_hz = max(peak.frequency_hz for peak in peaks if peak.rms >= least_rms)
        found.least_rate_hz = highest_hz / HIGHEST_REBUILT
        if not found.rate_is_enough:
            found.warnings.append(
                f"the rate is too low: {highest_hz:.1f} Hz is {highest_hz / rate_hz:.2f} of it, "
                f"and peaks are rebuilt up to {HIGHEST_REBUILT}. "
                f"Sample at {np.ceil(found.least_rate_hz):.0f} Hz or more"
            )


def _judge_unresolved(found: GaugeSurvey, values: np.ndarray, rate_hz: float) -> None:
    """Short bursts near half the rate are too broad to be peaks, so the monitor's own test looks for them."""
    reversals = Reversals(True, damaging=2 * float(np.ptp(values)))
    unresolved = reversals.feed(values, np.array([len(values)])).unresolved[0]
    above_noise = np.ptp(values) > BURST_ABOVE * np.median(np.abs(np.diff(values)))
    if found.rate_is_enough and above_noise and unresolved:
        found.least_rate_hz = rate_hz / 2 / HIGHEST_REBUILT
        found.warnings.append(
            f"the rate is too low for its bursts, which are near half of it. Sample at "
            f"{found.least_rate_hz:.0f} Hz or more"
        )


def _keep_waveform(found: GaugeSurvey, values: np.ndarray) -> None:
    firsts = np.unique(np.linspace(0, len(values), SHOWN_BANDS, endpoint=False).astype(int))
    found.extremes = np.array([np.minimum.reduceat(values, firsts), np.maximum.reduceat(values, firsts)])
    size = SHOWN_SAMPLES
    if found.modes:
        size = min(size, round(SHOWN_CYCLES * (found.rate_hz or 1) / found.modes[0].frequency_hz))
    first = max(int(np.argmax(abs(values - values.mean()))) - size // 2, 0)
    found.waveform = values[first : first + size].copy()

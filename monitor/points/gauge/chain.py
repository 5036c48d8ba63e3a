"""The stages from a gauge's screened samples to the cycles of one of its points."""

import copy
from dataclasses import dataclass

import numpy as np

from damage.histogram import NO_CYCLES, Cycles
from damage.life import sum_runs
from damage.sn_curve import SNCurve
from damage.spectrum import STATIC, STRESS, as_spectrum
from dsp.band_pass import BandPass
from dsp.doubling import HIGHEST
from dsp.extrema import Extrema
from dsp.jit import kernel
from dsp.rainflow import Rainflow
from dsp.reversals import LAG, Reversals
from dsp.screen import DELAY
from dsp.skirts import Skirts
from dsp.state import Stage, State, nested, under
from dsp.swings import Swings
from monitor.errors import UserError
from monitor.points.point import Point
from monitor.points.tally import Pending
from monitor.records.faults import Fault
from monitor.records.intervals import copied
from monitor.settings.gauges import GaugeMode, GaugeSettings

MOST_UNRESOLVED = 0.08  # of an interval's amplitude, in a burst that is too fast to rebuild
SIGNIFICANT = 0.1  # of the fatigue limit: nothing is flagged about a smaller amplitude
WHOLE = 0.99  # an interval of which less was seen gives no frequency
LEAST_PASSED = 0.998  # at an exponent of 42 this hides 8% of the damage
LEAST_KEPT = 0.85  # of the damage, by a band that cuts off a mode's skirts
HARMFUL = 1 / 3  # of the fatigue limit: below that it matters only if the band loses `MUCH` of the power
MUCH = 0.1
LATE = DELAY + LAG  # samples, from a turning point to the place at which it is found


@dataclass(frozen=True)
class Stretch:
    """Screened samples, in which the `INTERVAL` rows end at `edges`."""

    samples: np.ndarray
    edges: np.ndarray
    rows: np.ndarray
    seen: np.ndarray
    """The share of each row that the sensor saw."""
    centrifugal: np.ndarray
    """(speed / rated speed)² in each row, and in the interval left open."""
    too_fast: np.ndarray
    """Whether each row holds a mode whose peaks cannot be rebuilt."""


@kernel
def _enter(
    rows: np.ndarray,
    amplitude: np.ndarray,
    frequency: np.ndarray,
    seen: np.ndarray,
    unresolved: np.ndarray,
    too_fast: np.ndarray,
    least_mpa: float,
    highest_hz: float,
) -> None:
    for i, row in enumerate(rows):
        coarse = amplitude[i] > least_mpa and (frequency[i] > highest_hz or too_fast[i])
        row.amplitude_mpa = amplitude[i] if seen[i] > 0 else np.nan
        row.frequency_hz = frequency[i] if seen[i] > WHOLE else np.nan
        if coarse or unresolved[i] > MOST_UNRESOLVED * amplitude[i]:
            row.faults |= Fault.UNDERSAMPLED.value


def _loses_damage(lost_power: np.ndarray, loudest_mpa: np.ndarray, curve: SNCurve) -> np.ndarray:
    limit_mpa = curve.fatigue_limit_mpa
    exponent = np.where(loudest_mpa > limit_mpa, curve.exponent, curve.exponent_below_knee)
    matters = loudest_mpa > np.where(lost_power > MUCH, SIGNIFICANT, HARMFUL) * limit_mpa
    return matters & (lost_power > 1 - LEAST_KEPT ** (2 / exponent))


class Chain:
    """For the gauge's own point, or with `mode` for that mode's critical point."""

    def __init__(self, gauge: GaugeSettings, mode: GaugeMode | None):
        self._gauge, self._mode = gauge, mode
        self.static_mpa = (mode or gauge).mean_stress_mpa
        self._rate_hz = self._scale = 0.0
        self._band: BandPass | None = None
        self.renew()

    def renew(self) -> None:
        self._reversals, self._swings = Reversals(self._gauge.peaks == "interpolated"), Swings()
        self._counter = (Rainflow if self._gauge.counting == "rainflow" else Extrema)(self._gauge.gate_mpa)
        self._skirts = Skirts(self._mode.band_hz) if self._mode else None

    def check(self, rate_hz: float) -> None:
        if self._mode and 2 * self._mode.band_hz[1] >= rate_hz:
            raise UserError(
                f"{self._gauge.name}/{self._mode.name}: band_hz reaches {self._mode.band_hz[1]:g} Hz, but "
                f"samples at {rate_hz:g} Hz hold only up to {rate_hz / 2:g} Hz: lower the band or sample "
                "faster"
            )

    def tune(self, rate_hz: float, scale: float) -> None:
        if self._mode and rate_hz != self._rate_hz:
            self._band = BandPass(self._mode.band_hz, rate_hz)
        if self._skirts:
            self._skirts.break_off()
        self._rate_hz, self._scale = rate_hz, scale * (self._mode.stress_ratio if self._mode else 1.0)

    def feed(self, point: Point, lane: int, stretch: Stretch) -> None:
        """Count the samples for a point, and book the intervals that end among them."""
        curve, samples, edges, seen = point.curve, stretch.samples, stretch.edges, stretch.seen
        assert curve is not None
        rows = copied(stretch.rows)
        self._reversals.damaging = curve.fatigue_limit_mpa
        passed = self._band.feed(samples) if self._band else samples
        peaks, places, ends, unresolved = self._reversals.feed(passed, edges, self._scale)
        amplitude, frequency = self._swings.feed(peaks, places, ends, len(samples), self._rate_hz)
        if self._skirts:
            cut_off = self._skirts.feed(peaks, ends, seen > WHOLE)
            rows["faults"] |= _loses_damage(*cut_off, curve) * int(Fault.OFF_BAND)
        static: np.ndarray | float = 0.0
        if self.static_mpa:
            # Added to the signal rather than to each cycle's mean, so a start and stop is a cycle too.
            static = np.repeat(
                self.static_mpa * stretch.centrifugal, np.diff(ends, prepend=0, append=len(peaks))
            )
            peaks += static
        closed, closed_ends, changes, change_ends = self._counter.feed(peaks, ends)
        self._describe(rows, amplitude, frequency, unresolved, stretch, curve.fatigue_limit_mpa)
        point.count(lane, Cycles(*closed), closed_ends, rows, (Cycles(*changes), change_ends))
        if len(rows):
            point.book(rows, seen == 0, sum_runs(curve.damage(Cycles(*changes)), change_ends, np.zeros(1)))
        if point.epoch is None:
            return
        tally, periods = point.tallies[lane], point.ledger_rows(rows, seen == 0)
        if isinstance(self._counter, Rainflow):
            points = np.empty((len(peaks), 2))
            points[:, STRESS], points[:, STATIC] = peaks, static
            point.log(
                tally.of_signal(
                    periods, curve, points, places, edges + LATE, len(samples), self._gauge.gate_mpa
                )
            )
        else:
            static = np.repeat(
                self.static_mpa * stretch.centrifugal, np.diff(closed_ends, prepend=0, append=closed.shape[1])
            )
            point.log(tally.of_cycles(periods, curve, as_spectrum(Cycles(*closed), static), closed_ends))

    def _describe(
        self,
        rows: np.ndarray,
        amplitude: np.ndarray,
        frequency: np.ndarray,
        unresolved: np.ndarray,
        stretch: Stretch,
        limit_mpa: float,
    ) -> None:
        """Give the rows their amplitude and frequency, and the faults that those show."""
        least_mpa = SIGNIFICANT * limit_mpa
        highest_hz = HIGHEST * self._rate_hz if self._reversals.rebuild else np.inf
        reaches = (self._mode.band_hz[1] if self._mode else np.inf) > highest_hz
        _enter(
            rows,
            amplitude,
            frequency,
            stretch.seen,
            unresolved,
            stretch.too_fast & reaches,
            least_mpa,
            highest_hz,
        )
        if self._band:
            off_band = (amplitude > least_mpa) & (self._band.passes(frequency) < LEAST_PASSED)
            rows["faults"] |= off_band * int(Fault.OFF_BAND)
        if self.static_mpa:
            rows["faults"] |= np.isnan(rows["speed_rpm"]) * int(Fault.STALE_PROCESS)

    def reopen(self, residue_mpa: np.ndarray) -> Cycles:
        """Go on from these turning points alone. Gives the half cycles that they close at their start."""
        if not isinstance(self._counter, Rainflow):
            return NO_CYCLES
        self._counter = Rainflow(self._gauge.gate_mpa)
        return Cycles(*self._counter.feed(residue_mpa, np.array([len(residue_mpa)]))[0])

    def pending(
        self, point: Point, tail: np.ndarray, centrifugal: float, faults: int, ended: bool
    ) -> Pending:
        """What would be added if the data ended with `tail`. Nothing changes."""
        assert point.curve is not None
        self._reversals.damaging = point.curve.fatigue_limit_mpa
        peaks = self._reversals.peek(self._band.peek(tail) if self._band else tail, self._scale)
        peaks, change = peaks + self.static_mpa * centrifugal, NO_CYCLES
        if ended and self._skirts and _loses_damage(*self._skirts.peek(), point.curve)[0]:
            faults |= Fault.OFF_BAND
        if point.watchers:
            closed, _, changes, _ = copy.deepcopy(self._counter).feed(peaks, np.array([len(peaks)]))
            change = Cycles.of(closed, changes)
        return Pending(Cycles(*self._counter.residue(peaks)), faults, change)

    def _stages(self) -> list[Stage]:
        stages = self._band, self._skirts, self._reversals, self._swings, self._counter
        return [stage for stage in stages if stage]

    @property
    def _prefix(self) -> str:
        return self._mode.name if self._mode else ""

    def state(self) -> State:
        return nested(
            self._prefix, {key: array for stage in self._stages() for key, array in stage.state().items()}
        )

    def restore(self, state: State) -> None:
        for stage in self._stages():
            stage.restore(under(self._prefix, state))

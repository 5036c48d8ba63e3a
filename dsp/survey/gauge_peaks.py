"""What each fitted resonance is: a mode and its damping, or a forced line."""

from dataclasses import dataclass

import numpy as np

from dsp.survey.gauge_resonances import FREQUENCY, LEAST_GAIN, LOG_WIDTH, Curve, cells_for, standard_errors
from dsp.survey.gauge_ring_down import free_decay
from dsp.survey.gauge_spectrum import Spectrum, Transforms

SAME_PEAK = 0.002  # of the frequency: the grid, and so the shaft, wanders by about this
LEAST_DECREMENT = 5e-4  # less than steel itself gives
MOST_DECREMENT = 0.3  # a wider hump may as well be the force's, or a filter's
PROMINENCE = 1.8  # over the curve on both sides
TOWERING = 20  # over the rest of the curve, which leakage cannot explain
LEAST_TAPERED = 0.2  # share of a lesser peak that a taper must leave
WEAKEST = 1e-3  # of the strongest in amplitude: below it lie the products of rounding and distortion
STEADY = 0.04  # variance of the squared envelope over its mean², which is 1 for a random response
LEAST_DOUBT = 0.03  # of a decrement, since the curve is not exact
MOST_DOUBT = 1 / 3  # standard error of a decrement that is still given, as a share of it
BAND_BINS, BAND_WIDTHS = 8, 4  # to each side, in which a peak's envelope is judged


@dataclass(frozen=True)
class Peak:
    frequency_hz: float
    frequency_error_hz: float
    rms: float
    forced: bool = False
    decrement: float | None = None
    decrement_error: float | None = None
    note: str | None = None
    """Why there is no decrement."""


def peaks_of(transforms: Transforms, spectrum: Spectrum, curve: Curve) -> list[Peak]:
    """The strongest first."""
    fitted = _Fitted(transforms, cells_for(spectrum, curve), curve)
    peaks = [peak for group in fitted.groups for peak in fitted.judge(group)]
    peaks.sort(key=lambda peak: -peak.rms)
    return [peak for peak in peaks if peak.rms > WEAKEST * peaks[0].rms]


class _Fitted:
    def __init__(self, transforms: Transforms, cells: Spectrum, curve: Curve):
        self.transforms, self.cells, self.curve = transforms, cells, curve
        self.centres_hz, self.widths_hz = curve.peaks[:, FREQUENCY], np.exp(curve.peaks[:, LOG_WIDTH])
        self.decrements = 2 * np.pi * self.widths_hz / self.centres_hz
        self.errors = standard_errors(curve, cells)
        self.density = curve.density(cells.frequency_hz)
        self.shares = curve.resonances(cells.frequency_hz) / self.density
        self.mean_squares = self.shares @ (cells.density * cells.width_hz)
        self.groups = self._groups()

    def _groups(self) -> list[np.ndarray]:
        """Resonances too near each other to be separate modes, as a wandering line needs several."""
        left = [n for n in np.argsort(-self.mean_squares) if self._stands_out(n)]
        groups = []
        while left:
            near_hz = max(SAME_PEAK * self.centres_hz[left[0]], self.transforms.bin_hz)
            reach_hz = np.maximum(near_hz, np.maximum(self.widths_hz[left], self.widths_hz[left[0]]))
            near = abs(self.centres_hz[left] - self.centres_hz[left[0]]) <= reach_hz
            groups.append(np.array(left)[near])
            left = list(np.array(left)[~near])
        return groups

    def _stands_out(self, n: int) -> bool:
        """A resonance that only fills a corner of the background, or fits leakage, is no peak."""
        offset_hz = self.cells.frequency_hz - self.centres_hz[n]
        top = int(np.argmin(abs(offset_hz)))
        near = abs(offset_hz) < max(12 * self.widths_hz[n], BAND_BINS * self.cells.width_hz[top])
        sides = [self.density[side] for side in (near & (offset_hz < 0), near & (offset_hz > 0))]
        band_hz = self.centres_hz[n] + np.array([-1, 1]) * max(self.widths_hz[n], self.cells.width_hz[top])
        return bool(
            self.decrements[n] < MOST_DECREMENT
            and self.shares[n, top] > 1 - 1 / PROMINENCE
            and self._gain_at_core(n, top) > LEAST_GAIN
            and all(len(side) and self.density[top] > PROMINENCE * side.min() for side in sides)
            and (
                self.shares[n, top] > 1 - 1 / TOWERING
                or self.transforms.tapered_share(*band_hz) > LEAST_TAPERED
            )
        )

    def _gain_at_core(self, n: int, top: int) -> float:
        """Of the likelihood. A resonance may earn its place by its tails alone, beyond a filter's edge."""
        cells, half_hz = self.cells, BAND_WIDTHS * max(self.widths_hz[n], self.cells.width_hz[top])
        core = abs(cells.frequency_hz - self.centres_hz[n]) < half_hz
        ratio, rest = (cells.density / self.density)[core], np.maximum(1 - self.shares[n, core], 1e-12)
        return float(cells.counts[core] @ (ratio / rest + np.log(rest) - ratio))

    def judge(self, group: np.ndarray) -> list[Peak]:
        if self._is_steady(group):
            return [self._line(group)]
        # A line may stand on a mode, and is then far narrower than it, or than any mode.
        unresolved = self.widths_hz[group] < self.transforms.bin_hz / 4
        narrow = unresolved & (self.widths_hz[group] < self.widths_hz[group].max() / 10)
        if self.transforms.bin_hz * np.pi < LEAST_DECREMENT * self.centres_hz[group[0]]:
            narrow |= self.decrements[group] < LEAST_DECREMENT
        kinds = (self._line, group[narrow]), (self._mode, group[~narrow])
        return [peak_of(members) for peak_of, members in kinds if len(members)]

    def _mean(self, values: np.ndarray, group: np.ndarray) -> float:
        return float(np.average(values[group], weights=self.mean_squares[group]))

    def _is_steady(self, group: np.ndarray) -> bool:
        """Whether the envelope varies no more than the noise in its band explains."""
        centre_hz = self._mean(self.centres_hz, group)
        half_hz = max(
            BAND_BINS * self.transforms.bin_hz,
            BAND_WIDTHS * self._mean(self.widths_hz, group),
            SAME_PEAK * centre_hz,
        )
        power = self.transforms.band_power(centre_hz - half_hz, centre_hz + half_hz)
        power = power[:, 2:-2]  # the band's filter rings where the segment's ends meet
        inside = abs(self.cells.frequency_hz - centre_hz) <= half_hz
        noise = np.sum((self.density * (1 - self.shares[group].sum(axis=0)) * self.cells.width_hz)[inside])
        own = power.mean() - noise
        if own < 2 * noise:
            return False
        # A tone of power P in noise N has the variance 2PN + N², itself known only so well.
        by_noise = (2 * own * noise + noise**2) * (1 + 3 / np.sqrt(power.size))
        return bool(power.var(axis=1).mean() - by_noise < STEADY * own**2)

    def _line(self, group: np.ndarray) -> Peak:
        rms = float(np.sqrt(self.mean_squares[group].sum()))
        note = "steady: a forced tone, or a mode too lightly damped for this short a record"
        return Peak(self._mean(self.centres_hz, group), self.transforms.bin_hz / 2, rms, True, note=note)

    def _mode(self, group: np.ndarray) -> Peak:
        """With the damping of its free decay if it has one, or else that of its fitted width."""
        centre_hz, width_hz = self._mean(self.centres_hz, group), self._mean(self.widths_hz, group)
        rms = float(np.sqrt(self.mean_squares[group].sum()))
        spread_hz = self._mean(abs(self.centres_hz - centre_hz), group)
        error_hz, doubt = self.errors[group[0], [FREQUENCY, LOG_WIDTH]].tolist()
        error_hz = min(error_hz, max(width_hz, self.transforms.bin_hz))
        poles = [group[0], *(other[0] for other in self.groups if group[0] not in other)]
        noise = self.curve.background(np.array([centre_hz]))[0]
        if decay := free_decay(self.transforms, self.centres_hz[poles], self.widths_hz[poles], noise):
            centre_hz, width_hz, error_hz = decay.frequency_hz, decay.width_hz, decay.error_hz
            doubt = error_hz / width_hz
        elif spread_hz > width_hz / 2:
            note = "its frequency moves, or two modes overlap: record at a steady speed and load"
            return Peak(centre_hz, max(error_hz, spread_hz), rms, note=note)
        if doubt > MOST_DOUBT:
            return Peak(centre_hz, error_hz, rms, note="the record is too short to give its damping")
        decrement = 2 * np.pi * width_hz / centre_hz
        return Peak(centre_hz, error_hz, rms, False, decrement, max(doubt, LEAST_DOUBT) * decrement)

"""What each interval of a gauge holds, from a stretch at its start: oscillation, or only noise.

Most intervals plainly swing, which a few dozen samples show. Only the others need a spectrum.
"""

import numpy as np
from numba import njit

from dsp.drop_outs import DELAY
from dsp.jit import kernel
from dsp.state import Stage
from dsp.stretch_spectra import SPECTRUM, spectra_of
from dsp.too_fast import too_fast

STRETCH, LEAST_STRETCH = 512, 32
COARSE_HZ = 1000  # a fast gauge gets a second stretch, of means at about this rate, to show its low modes
COMPARED = 64  # samples, which makes it a five-sigma chance that noise seems to swing
HALF_PERIODS = np.array([4, 3, 5, 2, 6, 1, 8, 10, 12, 15, 19, 24, 30, 38, 48, 60])  # the likeliest first
HUM_HALF_PERIOD_S = 0.006  # a slower swing may be the mains


@kernel
def _collect(
    samples: np.ndarray,
    edges: np.ndarray,
    span: int,
    passed: int,
    stretches: np.ndarray,
    lengths: np.ndarray,
) -> int:
    """Add up each `span` samples into a stretch for each interval. `passed` of the first one came before."""
    start = 0
    for run in range(len(edges) + 1):
        end = edges[run] if run < len(edges) else len(samples)
        first = passed - DELAY  # the samples come late, so those before 0 are the last interval's
        skipped = max(-first, 0)
        part = samples[start + skipped : max(min(end, start + STRETCH * span - first), 0)]
        place, within = divmod(first + skipped, span)
        sums = stretches[run, place:]
        if span == 1:
            for i in range(len(part)):
                sums[i] = part[i]
        else:
            for i in range((within + len(part) + span - 1) // span if len(part) else 0):
                total = sums[i] if i == 0 and within else np.float32(0)
                for value in part[max(i * span - within, 0) : (i + 1) * span - within]:
                    total += np.float32(value)
                sums[i] = total
        passed += end - start
        lengths[run] = min(max(passed - DELAY, 0) // span, STRETCH)
        if run < len(edges):
            start, passed = end, 0
    return passed


@njit(fastmath={"reassoc"}, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False)
def _swing(values: np.ndarray, lag: int) -> float:
    """The amplitude of values that are far nearer themselves two `lag` on than one; else 0.

    Noise, drift and steps never come back like that.
    """
    half, whole = values[lag:], values[2 * lag :]
    across = back = np.float32(0)
    for i in range(len(whole)):
        across += abs(values[i] - half[i])
        back += abs(values[i] - whole[i])
    if not 2 * back < across:
        return 0.0
    mean, wide = np.float32(across / len(whole)), np.int32(0)
    for i in range(len(whole)):
        wide = np.int32(wide + (abs(values[i] - half[i]) > np.float32(0.5) * mean))
    return float(mean * np.pi / 4) if 2 * wide > len(whole) else 0.0  # not the work of a few wild samples


@kernel
def _swings(
    stretches: np.ndarray, lengths: np.ndarray, scale: float, faint: float, notable: float, hum_lag: float
) -> np.ndarray:
    found = np.zeros(len(lengths))
    for run in range(len(found)):
        for lag in HALF_PERIODS:
            start = lengths[run] - max(COMPARED, 6 * lag) - 2 * lag
            amplitude = scale * _swing(stretches[run, start : lengths[run]], lag) if start >= 0 else 0.0
            if 0 < amplitude <= notable:  # perhaps only a lull
                amplitude = max(amplitude, scale * _swing(stretches[run, : lengths[run]], lag))
            if amplitude > (faint if lag < hum_lag else notable):
                found[run] = amplitude
                break
    return found


class Stretches:
    """Those of the intervals that have ended, at one rate. A sample is worth `scale` of the results' unit."""

    def __init__(self, sums: np.ndarray, lengths: np.ndarray, span: int, rate_hz: float, scale: float):
        self._sums, self._lengths, self._rate_hz, self._scale = sums, lengths, rate_hz / span, scale / span

    def swings(self, faint: float, notable: float) -> np.ndarray:
        """The amplitude of each that plainly oscillates; else 0.

        It must exceed `faint`, or `notable` if it is slow enough to be the mains.
        """
        return _swings(
            self._sums, self._lengths, self._scale, faint, notable, HUM_HALF_PERIOD_S * self._rate_hz
        )

    def too_fast(self, least: np.ndarray) -> np.ndarray:
        """Whether each holds a mode of more than its `least` amplitude whose peaks cannot be rebuilt."""
        return too_fast(self._sums, self._lengths, least / self._scale)

    def spectra(self, wanted: np.ndarray) -> np.ndarray:
        """The `SPECTRUM` of those at these indices; all 0 for one that is too short."""
        found, lengths = np.zeros(len(wanted), SPECTRUM), self._lengths[wanted]
        for length in set(lengths.tolist()):
            if length >= LEAST_STRETCH:
                alike = lengths == length
                found[alike] = spectra_of(self._sums[wanted[alike]], length, self._rate_hz, self._scale)
        return found


class Collector(Stage):
    """Gathers the stretches from the samples that `Screen` gives."""

    SAVED = {"stretches": "stretches", "passed": "passed"}

    def __init__(self) -> None:
        self.stretches = np.zeros((2, STRETCH), np.float32)
        self.passed = np.zeros(1, np.int64)

    def feed(self, samples: np.ndarray, edges: np.ndarray, rate_hz: float, scale: float) -> list[Stretches]:
        """The stretches at the gauge's own rate, and for a fast gauge the coarse ones after them."""
        found, before = [], int(self.passed[0])
        for row, span in enumerate(sorted({1, max(int(rate_hz / COARSE_HZ), 1)})):
            sums, lengths = np.empty((len(edges) + 1, STRETCH), np.float32), np.empty(len(edges) + 1, int)
            sums[-1], sums[0] = 0, self.stretches[row]
            self.passed[0] = _collect(samples, edges, span, before, sums, lengths)
            self.stretches[row] = sums[-1]
            found.append(Stretches(sums[:-1], lengths[:-1], span, rate_hz, scale))
        return found

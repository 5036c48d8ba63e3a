"""What each interval of a gauge holds, from a stretch at its start: oscillation, or only noise.

Most intervals plainly swing, which a few dozen samples show. Only the others need a spectrum.
"""

import numpy as np
from numba import njit
from scipy import fft
from scipy.ndimage import maximum_filter1d

from dsp.drop_outs import DELAY
from dsp.jit import kernel
from dsp.state import Stage
from dsp.too_fast import too_fast

STRETCH, LEAST_STRETCH = 512, 32
COARSE_HZ = 1000  # a fast gauge gets a second stretch, of means at about this rate, to show its low modes
COMPARED = 64  # samples, which makes it a five-sigma chance that noise seems to swing
HALF_PERIODS = np.array([4, 3, 5, 2, 6, 1, 8, 10, 12, 15, 19, 24, 30, 38, 48, 60])  # the likeliest first
PEAK = 40.0  # times the geometric mean of the bins beside it; a bin of noise has a chance of about 1e-6
MAIN_LOBE = 2  # bins on each side, of a Hann window
MAINS_HZ = np.outer([50.0, 60.0], [1, 2, 3, 5])
HUM_HALF_PERIOD_S = 0.006  # a slower swing may be the mains
BANDS = 4
RED = 8.0  # noise seldom has this much more power in its lowest bins than in the next; real strain has
FLOOR_SCATTER = 8.0  # over the root of the samples: about five standard errors of a floor
WHITE = 0.3  # the correlation of neighbouring samples stays below this

SPECTRUM = np.dtype(
    [(name, "f8") for name in ("mean", "rms", "floor", "lowest", "mode", "hum", "tolerance")]
    + [("red", "?"), ("white", "?")]
)
"""`floor` is the rms of white noise with the same median power, `lowest` with that of the quietest band.
`mode` and `hum` are the amplitudes of the
peaks off and on the mains frequencies. Two estimates of one floor lie within the factor `tolerance`."""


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


@njit(fastmath={"reassoc"}, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)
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
    stretches: np.ndarray, lengths: np.ndarray, faint: float, notable: float, hum_lag: float
) -> np.ndarray:
    found = np.zeros(len(lengths))
    for run in range(len(found)):
        for lag in HALF_PERIODS:
            start = lengths[run] - max(COMPARED, 6 * lag) - 2 * lag
            amplitude = _swing(stretches[run, start : lengths[run]], lag) if start >= 0 else 0.0
            if 0 < amplitude <= notable:  # perhaps only a lull
                amplitude = max(amplitude, _swing(stretches[run, : lengths[run]], lag))
            if amplitude > (faint if lag < hum_lag else notable):
                found[run] = amplitude
                break
    return found


def _spectra(stretches: np.ndarray, rate_hz: float) -> np.ndarray:
    """The `SPECTRUM` of each row."""
    size, found = stretches.shape[1], np.zeros(len(stretches), SPECTRUM)
    missing = np.isnan(stretches)
    values = np.where(missing, 0, stretches).astype(float)
    found["mean"] = values.sum(axis=1) / np.maximum(size - missing.sum(axis=1), 1)
    values -= found["mean"][:, None]
    values[missing] = 0
    variance = (values**2).mean(axis=1)
    window = np.hanning(size + 1)[:-1]
    power = np.abs(fft.rfft(values * window)[:, 1:]) ** 2 / (window**2).sum() + np.finfo(np.float32).tiny
    bins, side = np.arange(power.shape[1]), max(size // 24, 8)

    # A peak stands above both its sides, which the shoulder of an anti-alias filter does not.
    logs = np.log(power)
    reach = side + MAIN_LOBE
    sums = np.pad(logs, ((0, 0), (reach + 1, reach)), "reflect").cumsum(axis=1)
    means = (sums[:, side:] - sums[:, :-side]) / side
    peaks = logs - np.maximum(means[:, : len(bins)], means[:, -len(bins) :]) > np.log(PEAK)
    peaks &= power == maximum_filter1d(power, 2 * MAIN_LOBE + 1)  # not the skirt of another
    hum_hz = np.append(MAINS_HZ, rate_hz - MAINS_HZ[:, 0])  # a slow gauge sees the fundamental's alias
    mains = (np.abs(bins[:, None] + 1 - hum_hz * size / rate_hz) < MAIN_LOBE).any(axis=1)
    beneath = np.abs(fft.rfft(values * window**2)) ** 2 / (window**4).sum()  # far less leaks from a mode

    found["rms"] = np.where(2 * missing.sum(axis=1) < size, np.sqrt(variance), 0)
    found["floor"] = np.sqrt(np.sort(beneath, axis=1)[:, len(bins) // 2] / np.log(2))
    bands = beneath[:, 1 : 1 + len(bins) // BANDS * BANDS].reshape(len(found), BANDS, -1)
    found["lowest"] = np.sqrt(bands.mean(axis=2).min(axis=1))
    found["mode"] = np.sqrt(6 / size * (power * (peaks & ~mains & (bins >= MAIN_LOBE))).sum(axis=1))
    found["hum"] = np.sqrt(6 / size * (power * (peaks & mains & (bins >= MAIN_LOBE))).sum(axis=1))
    found["red"] = power[:, :4].mean(axis=1) > RED * np.exp(
        logs[:, 4 : 4 + side].mean(axis=1) + np.euler_gamma
    )
    found["tolerance"] = 1 + FLOOR_SCATTER / np.sqrt(size)
    found["white"] = np.abs((values[:, 1:] * values[:, :-1]).mean(axis=1)) < WHITE * variance
    return found


class Stretches:
    """Those of the intervals that have ended, at one rate. Results are in the samples' own unit."""

    def __init__(self, sums: np.ndarray, lengths: np.ndarray, span: int, rate_hz: float):
        self._sums, self.lengths, self._span, self._rate_hz = sums, lengths, span, rate_hz / span

    def swings(self, faint: float, notable: float) -> np.ndarray:
        """The amplitude of each that plainly oscillates; else 0.

        It must exceed `faint`, or `notable` if it is slow enough to be the mains.
        """
        span, hum_lag = self._span, HUM_HALF_PERIOD_S * self._rate_hz
        return _swings(self._sums, self.lengths, faint * span, notable * span, hum_lag) / span

    def too_fast(self, least: np.ndarray) -> np.ndarray:
        """Whether each holds a mode of more than its `least` amplitude whose peaks cannot be rebuilt."""
        return too_fast(self._sums, self.lengths, least * self._span)

    def spectra(self, wanted: np.ndarray) -> np.ndarray:
        """The `SPECTRUM` of each; all 0 for one that is not `wanted`, or too short."""
        found = np.zeros(len(wanted), SPECTRUM)
        wanted = wanted & (self.lengths >= LEAST_STRETCH)
        for length in set(self.lengths[wanted].tolist()):
            alike = np.flatnonzero(wanted & (self.lengths == length))
            found[alike] = _spectra(self._sums[alike, :length] / self._span, self._rate_hz)
        return found


class Collector(Stage):
    """Gathers the stretches from the samples that `Screen` gives."""

    SAVED = {"stretches": "stretches", "passed": "passed"}

    def __init__(self) -> None:
        self.stretches = np.zeros((2, STRETCH), np.float32)
        self.passed = np.zeros(1, np.int64)

    def feed(self, samples: np.ndarray, edges: np.ndarray, rate_hz: float) -> list[Stretches]:
        """The stretches at the gauge's own rate, and for a fast gauge the coarse ones after them."""
        found, before = [], int(self.passed[0])
        for row, span in enumerate(sorted({1, max(int(rate_hz / COARSE_HZ), 1)})):
            sums, lengths = np.empty((len(edges) + 1, STRETCH), np.float32), np.empty(len(edges) + 1, int)
            sums[-1], sums[0] = 0, self.stretches[row]
            self.passed[0] = _collect(samples, edges, span, before, sums, lengths)
            self.stretches[row] = sums[-1]
            found.append(Stretches(sums[:-1], lengths[:-1], span, rate_hz))
        return found

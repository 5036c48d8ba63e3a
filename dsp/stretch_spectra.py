"""What the spectrum of a short stretch of samples shows: modes, hum, and the noise beneath them."""

from functools import lru_cache

import numpy as np

from dsp.jit import inner, kernel

PEAK = 40.0  # times the geometric mean of the bins beside it; a bin of noise has a chance of about 1e-6
MAIN_LOBE = 2  # bins on each side, of a Hann window
MAINS_HZ = np.outer([50.0, 60.0], [1, 2, 3, 5])
BANDS = 4
RED = 8.0  # noise seldom has this much more power in its lowest bins than in the next; real strain has
FLOOR_SCATTER = 8.0  # over the root of the samples: about five standard errors of a floor
WHITE = 0.3  # the correlation of neighbouring samples stays below this
EULER_GAMMA = np.euler_gamma  # by which the mean logarithm of a bin of noise lies below that of its mean
LEAST_POWER = float(np.finfo(np.float32).tiny)

SPECTRUM = np.dtype(
    [(name, "f8") for name in ("mean", "rms", "floor", "lowest", "mode", "hum", "tolerance")]
    + [("red", "?"), ("white", "?")]
)
"""`floor` is the rms of white noise with the same median power, and `lowest` with that of the quietest band.
`mode` and `hum` are the amplitudes of the peaks off and on the mains frequencies. Two estimates of one floor
lie within the factor `tolerance`."""


@lru_cache(maxsize=8)
def _windows(size: int) -> np.ndarray:
    """Hann's, and its square, through which far less leaks from a mode. Each has a power of 1."""
    windows = np.hanning(size + 1)[:-1] ** np.array([[1], [2]])
    return windows / np.sqrt((windows**2).sum(axis=1, keepdims=True))


@lru_cache(maxsize=8)
def _mains(size: int, rate_hz: float) -> np.ndarray:
    """Whether each bin but the first may be hum. A slow gauge sees the fundamental's alias."""
    hum_hz = np.append(MAINS_HZ, rate_hz - MAINS_HZ[:, 0])
    return (np.abs(np.arange(1, size // 2 + 1)[:, None] - hum_hz * size / rate_hz) < MAIN_LOBE).any(axis=1)


@kernel
def _windowed(stretches: np.ndarray, scale: float, windows: np.ndarray, found: np.ndarray) -> np.ndarray:
    """Each stretch about its mean, through both windows. Fills in what needs no spectrum."""
    size = windows.shape[1]
    windowed = np.empty((len(found), 2, size))
    for run in range(len(found)):
        total, valid = 0.0, 0
        for i in range(size):
            if not np.isnan(stretches[run, i]):
                total, valid = total + stretches[run, i], valid + 1
        mean, squares, products, before = total / max(valid, 1), 0.0, 0.0, 0.0
        for i in range(size):
            value = 0.0 if np.isnan(stretches[run, i]) else (stretches[run, i] - mean) * scale
            windowed[run, 0, i], windowed[run, 1, i] = value * windows[0, i], value * windows[1, i]
            squares, products, before = squares + value * value, products + value * before, value
        own = found[run]
        own.mean, own.rms = mean * scale, np.sqrt(squares / size) if 2 * valid > size else 0.0
        own.white = abs(products / (size - 1)) < WHITE * squares / size
        own.tolerance = 1 + FLOOR_SCATTER / np.sqrt(size)
    return windowed


@inner
def _mean(values: np.ndarray, start: int, stop: int) -> float:
    """Beyond their ends, the values are mirrored."""
    total, last = 0.0, len(values) - 1
    for i in range(start, stop):
        total += values[last - abs(last - abs(i))]
    return total / (stop - start)


@inner
def _is_peak(logs: np.ndarray, n: int, side: int) -> bool:
    """A peak is no other's skirt, and stands above both its sides, unlike a filter's shoulder."""
    for near in range(n - MAIN_LOBE, min(n + MAIN_LOBE + 1, len(logs))):
        if logs[near] > logs[n]:
            return False
    least = logs[n] - np.log(PEAK)
    below, above = n - MAIN_LOBE, n + MAIN_LOBE + 1
    return _mean(logs, below - side, below) < least and _mean(logs, above, above + side) < least


@kernel
def _find_peaks(
    power: np.ndarray, logs: np.ndarray, beneath: np.ndarray, size: int, mains: np.ndarray, found: np.ndarray
) -> None:
    side, band = max(size // 24, 8), len(mains) // BANDS
    for run in range(len(found)):
        own, mode, hum, lowest = found[run], 0.0, 0.0, np.inf
        for n in range(MAIN_LOBE, len(mains)):
            if _is_peak(logs[run], n, side):
                mode, hum = (mode, hum + power[run, n]) if mains[n] else (mode + power[run, n], hum)
        for first in range(1, 1 + BANDS * band, band):
            lowest = min(lowest, _mean(beneath[run], first, first + band))
        own.mode, own.hum, own.lowest = np.sqrt(6 / size * mode), np.sqrt(6 / size * hum), np.sqrt(lowest)
        own.red = _mean(power[run], 0, 4) > RED * np.exp(_mean(logs[run], 4, 4 + side) + EULER_GAMMA)


def spectra_of(stretches: np.ndarray, rate_hz: float, scale: float) -> np.ndarray:
    """The `SPECTRUM` of each row, times `scale`."""
    found, size = np.zeros(len(stretches), SPECTRUM), stretches.shape[1]
    lines = np.fft.rfft(_windowed(stretches, scale, _windows(size), found))
    powers = lines.real**2 + lines.imag**2
    power, beneath, middle = powers[:, 0, 1:] + LEAST_POWER * scale**2, powers[:, 1].copy(), size // 4
    _find_peaks(power, np.log(power), beneath, size, _mains(size, rate_hz), found)
    found["floor"] = np.sqrt(np.partition(beneath, middle)[:, middle] / np.log(2))
    return found

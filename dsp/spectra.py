"""Amplitude spectra in which a steady tone reads its amplitude, wherever it falls between two lines."""

from functools import lru_cache

import numpy as np
from scipy import fft

from dsp.jit import kernel

FRAME_S = 1.1  # at most: lines 1 to 2 Hz apart part a mode from an engine order, and a run-up smears little
LEAST_FRAME, LARGEST_FRAME = 1 << 8, 1 << 18
LEAST_SAMPLES = 16
FULL_LINES, LINES_AN_OCTAVE = 512, 256  # a pooled line is at most 0.4% of its frequency wide


def frame_size(rate_hz: float) -> int:
    """How many samples make one spectrum."""
    return 1 << int(np.log2(np.clip(FRAME_S * rate_hz, LEAST_FRAME, LARGEST_FRAME)))


@lru_cache(maxsize=8)
def _hann(size: int) -> np.ndarray:
    """Scaled so that a tone on a line reads its amplitude."""
    return ((1 - np.cos(2 * np.pi * np.arange(size) / size)) * 2 / size).astype(np.float32)


@kernel
def _windowed(values: np.ndarray, window: np.ndarray) -> np.ndarray:
    total = 0.0
    for value in values:
        total += value
    mean, windowed = np.float32(total / len(values)), np.empty_like(values)
    for n in range(len(values)):
        windowed[n] = (values[n] - mean) * window[n]
    return windowed


@kernel
def _raise_peaks(lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A tone δ lines from its highest line b reads sinc(δ) / (1 − δ²) of its amplitude there, which is down
    to 0.85. With the neighbours a and c, δ = 2 (c − a) / (a + 2 b + c)."""
    amplitudes, offsets = lines.copy(), np.full(len(lines), np.nan, np.float32)
    amplitudes[0] /= 2  # it has no mirror image
    for n in range(1, len(lines) - 1):
        a, b, c = lines[n - 1], lines[n], lines[n + 1]
        offset, is_peak = min(max(2 * (c - a) / (a + 2 * b + c), -0.5), 0.5), (b > a) & (b >= c)
        square = (np.pi * offset) ** 2
        sinc = 1 - square * (1 / 6 - square * (1 / 120 - square * (1 / 5040)))  # its series, to 0.003%
        amplitudes[n] = b * (1 - offset**2) / sinc if is_peak else b
        offsets[n] = offset if is_peak else np.nan
    return amplitudes, offsets


def amplitude_spectrum(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each line's amplitude, zero to peak; and for a peak its offset δ in lines, which is NaN elsewhere.

    The mean is removed, the window is Hann's, and each peak is raised by what it lost between two lines.
    """
    return _raise_peaks(np.abs(fft.rfft(_windowed(values.astype(np.float32), _hann(len(values))))))


@lru_cache(maxsize=8)
def pool_starts(size: int) -> np.ndarray:
    """The first line of each pool, in the spectrum of `size` samples. Pools widen octave by octave."""
    starts, first = [np.arange(FULL_LINES)], FULL_LINES
    while first <= size // 2:
        starts.append(np.arange(first, 2 * first, first // LINES_AN_OCTAVE))
        first *= 2
    joined = np.concatenate(starts)
    return joined[joined < size // 2]


@kernel
def _pooled(amplitudes: np.ndarray, starts: np.ndarray) -> np.ndarray:
    pools = np.empty(len(starts), np.float32)
    for pool, first in enumerate(starts):
        largest = amplitudes[first]
        for n in range(first, starts[pool + 1] if pool + 1 < len(starts) else len(amplitudes)):
            largest = max(largest, amplitudes[n])
        pools[pool] = largest
    return pools


def pooled_spectrum(values: np.ndarray) -> np.ndarray:
    """The largest amplitude in each pool, so that a tone keeps its own."""
    return _pooled(amplitude_spectrum(values)[0], pool_starts(len(values)))

"""Amplitude spectra in which a steady tone reads its amplitude, wherever it falls between two lines."""

from functools import lru_cache

import numpy as np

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


def amplitude_spectrum(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each line's amplitude, zero to peak; which lines are peaks; and each peak's offset δ from its line.

    The mean is removed, and the window is Hann's. A tone δ lines from its highest line b reads
    sinc(δ) / (1 − δ²) of its amplitude there, which is down to 0.85. With the neighbours a and c,
    δ = 2 (c − a) / (a + 2 b + c), so each peak is raised by what it lost.
    """
    centred = np.asarray(values - values.mean(), np.float32)
    amplitudes = np.abs(np.fft.rfft(centred * _hann(len(values))))
    amplitudes[0] /= 2  # it has no mirror image
    inner = amplitudes[1:-1]
    peaks = np.flatnonzero((inner > amplitudes[:-2]) & (inner >= amplitudes[2:])) + 1
    a, b, c = amplitudes[peaks - 1], amplitudes[peaks], amplitudes[peaks + 1]
    offsets = (2 * (c - a) / (a + 2 * b + c)).clip(-0.5, 0.5)
    amplitudes[peaks] = b * (1 - offsets**2) / np.sinc(offsets)
    return amplitudes, peaks, offsets


@lru_cache(maxsize=8)
def pool_starts(size: int) -> np.ndarray:
    """The first line of each pool, in the spectrum of `size` samples. Pools widen octave by octave."""
    starts, first = [np.arange(FULL_LINES)], FULL_LINES
    while first <= size // 2:
        starts.append(np.arange(first, 2 * first, first // LINES_AN_OCTAVE))
        first *= 2
    joined = np.concatenate(starts)
    return joined[joined < size // 2]


def pooled_spectrum(values: np.ndarray) -> np.ndarray:
    """The largest amplitude in each pool, so that a tone keeps its own."""
    return np.maximum.reduceat(amplitude_spectrum(values)[0], pool_starts(len(values)))

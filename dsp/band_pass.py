"""A streaming Butterworth band-pass, to take one mode out of a gauge's signal."""

import numpy as np
import scipy

from dsp.jit import kernel
from dsp.state import Stage

ORDER = 4
LAST, SHIFT, BROKEN = range(3)


@kernel
def _filter(samples: np.ndarray, sections: np.ndarray, state: np.ndarray) -> np.ndarray:
    passed = np.empty(len(samples))
    link = state[ORDER]
    for i, sample in enumerate(samples):
        if np.isnan(sample):
            passed[i], link[BROKEN] = np.nan, 1.0
            continue
        # The band holds no steady part, so shifting the input to meet its last value costs nothing,
        # while a step across a gap would ring and be counted as vibration.
        if link[BROKEN]:
            link[SHIFT], link[BROKEN] = link[LAST] - sample, 0.0
        value = link[LAST] = sample + link[SHIFT]
        for k in range(ORDER):
            result = sections[k, 0] * value + state[k, 0]
            state[k, 0] = sections[k, 1] * value - sections[k, 4] * result + state[k, 1]
            state[k, 1] = sections[k, 2] * value - sections[k, 5] * result
            value = result
        passed[i] = value
    return passed


class BandPass(Stage):
    SAVED = {"band": "_delays"}

    def __init__(self, band_hz: tuple[float, float], rate_hz: float):
        self._sections = scipy.signal.butter(ORDER, band_hz, "bandpass", fs=rate_hz, output="sos")
        self._rate_hz = rate_hz
        self._edges = np.tan(np.pi * np.array(band_hz) / rate_hz)
        self._delays = np.zeros((ORDER + 1, 3))
        self._delays[ORDER, BROKEN] = 1.0

    def feed(self, samples: np.ndarray) -> np.ndarray:
        return _filter(samples, self._sections, self._delays)

    def peek(self, samples: np.ndarray) -> np.ndarray:
        return _filter(samples, self._sections, self._delays.copy())

    def passes(self, frequency_hz: np.ndarray) -> np.ndarray:
        """The share of an amplitude that gets through: 1 / √(1 + x^2n), x the prototype's frequency."""
        warped, (low, high) = np.tan(np.pi * frequency_hz / self._rate_hz), self._edges
        return 1 / np.sqrt(1 + ((warped**2 - low * high) / (warped * (high - low))) ** (2 * ORDER))

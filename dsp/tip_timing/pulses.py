"""Times of arrival from a probe's raw voltage."""

import numpy as np

from dsp.jit import kernel
from dsp.state import Stage

CHUNK = 1 << 15
TRIGGER = 0.2  # of the highest recent pulse
ABOVE_NOISE = 10.0  # times the median step between samples, which noise alone never reaches
FORGET_S = 2.0  # the highest pulse fades, as pulses shrink with speed
LEAST_SAMPLES = 8  # to judge the baseline and the noise
STRIDE = 7  # medians are slow, and a part of the samples gives them well enough


@kernel
def _centres(signal: np.ndarray, trigger: float) -> tuple[np.ndarray, int]:
    """The middle of each pulse at half its own height, and where the unfinished rest begins."""
    centres, found = np.empty(len(signal) // 2), 0
    start, peak = -1, 0
    for i in range(len(signal)):
        if signal[i] < trigger / 2:
            if start >= 0 and signal[peak] > trigger:
                half, rise, fall = signal[peak] / 2, start, i
                while signal[rise + 1] < half:
                    rise += 1
                while signal[fall - 1] < half:
                    fall -= 1
                up = rise + (half - signal[rise]) / (signal[rise + 1] - signal[rise])
                down = fall - (half - signal[fall]) / (signal[fall - 1] - signal[fall])
                centres[found] = (up + down) / 2
                found += 1
            start = peak = i
        elif np.isnan(signal[i]):
            start = -1
        elif signal[i] > signal[peak] or start < 0:
            peak = i
    return centres[:found], start if start >= 0 else len(signal)


class PulseFinder(Stage):
    """Pulses may point either way and must fill less than half the time. Samples are taken in chunks of a
    fixed length, so block edges change nothing."""

    SAVED = {"held": "held", "first": "first", "reach": "reach"}

    def __init__(self) -> None:
        self.held = np.empty(0)
        self.first = np.zeros(1, np.int64)
        """The index, among all samples fed, of the first one held. All pulses before it have been given."""
        self.reach = np.zeros(2)

    def feed(self, volts: np.ndarray, rate_hz: float, *, last: bool = False) -> np.ndarray:
        """The pulses found, as fractional indices among all samples fed."""
        self.held = np.concatenate([self.held, volts])
        found = [np.empty(0)]
        while len(self.held) >= CHUNK or (last and len(self.held)):
            chunk = self.held[:CHUNK]
            centres, used = self._search(chunk, rate_hz)
            used = used if len(chunk) == CHUNK and used > 0 else len(chunk)
            found.append(centres + self.first)
            self.held, self.first = self.held[used:], self.first + used
        return np.concatenate(found)

    def _search(self, chunk: np.ndarray, rate_hz: float) -> tuple[np.ndarray, int]:
        known = chunk[np.isfinite(chunk)]
        if len(known) < LEAST_SAMPLES:
            return np.empty(0), len(chunk)
        baseline = np.median(known[::STRIDE])
        noise = np.median(np.abs(known[1::STRIDE] - known[:-1:STRIDE]))
        faded = self.reach * np.exp(-len(chunk) / rate_hz / FORGET_S)
        self.reach = np.maximum(faded, [known.max() - baseline, baseline - known.min()])
        signal = (chunk - baseline) * (1 if self.reach[0] >= self.reach[1] else -1)
        return _centres(signal, max(TRIGGER * self.reach.max(), ABOVE_NOISE * noise, 1e-300))

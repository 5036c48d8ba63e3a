"""A wheel's pulses, whether they come as times or as raw voltages."""

import numpy as np

from acquisition.block import Block, Samples
from dsp.tip_timing.pulses import PulseFinder


class VoltageInput(PulseFinder):
    SAVED = {**PulseFinder.SAVED, "anchor_ns": "anchor_ns", "rate_hz": "rate_hz"}

    def __init__(self) -> None:
        super().__init__()
        self.anchor_ns, self.rate_hz = np.zeros(1, np.int64), np.zeros(1)

    def _time_ns(self, index: np.ndarray) -> np.ndarray:
        return self.anchor_ns + np.rint(index * 1e9 / self.rate_hz).astype(np.int64)

    def take(self, samples: Samples, first_ns: int, start_ns: int, end_ns: int) -> tuple[np.ndarray, int]:
        """The pulses found, and the time up to which all have been."""
        period_ns = 1e9 / samples.rate_hz
        first, stop = (max(round((time - first_ns) / period_ns), 0) for time in (start_ns, end_ns))
        if not len(self.held):
            self.anchor_ns, self.first = np.array([first_ns + round(first * period_ns)]), self.first * 0
        elif samples.rate_hz != self.rate_hz[0]:  # the clock is being steered
            self.anchor_ns, self.first = self._time_ns(self.first), self.first * 0
        self.rate_hz = np.array([samples.rate_hz], float)
        pulses = self.feed(samples.values[first:stop], samples.rate_hz)
        return self._time_ns(pulses), int(self._time_ns(self.first)[0])

    @property
    def end_ns(self) -> int:
        return int(self._time_ns(self.first + len(self.held))[0])

    def rest(self) -> np.ndarray:
        if not len(self.held):
            return np.empty(0, np.int64)
        return self._time_ns(self.feed(np.empty(0), float(self.rate_hz[0]), last=True))


def span_ns(block: Block, channels: list[str]) -> tuple[int, int, int]:
    """From when to when the block listened to a wheel, and how exactly that is known."""
    if samples := next((block.sampled[name] for name in channels if name in block.sampled), None):
        return block.time_ns(samples.start_s), block.time_ns(samples.end_s), round(5e8 / samples.rate_hz)
    return block.time_ns(block.start_s), block.time_ns(block.end_s), 2000


def pulses_ns(
    block: Block, inputs: dict[str, VoltageInput], start_ns: int, end_ns: int
) -> tuple[list[np.ndarray], int]:
    """Of each channel in a span, and the time up to which they are complete."""
    found, complete_ns = [], end_ns
    for name, voltage in inputs.items():
        if samples := block.sampled.get(name):
            pulses, reached_ns = voltage.take(samples, block.time_ns(samples.start_s), start_ns, end_ns)
            complete_ns = min(complete_ns, reached_ns)
        else:
            pulses = block.times_ns(block.arrivals.get(name, np.empty(0)))
            if start_ns > block.time_ns(block.start_s):
                pulses = pulses[pulses.searchsorted(start_ns) :]
            if end_ns < block.time_ns(block.end_s):
                pulses = pulses[: pulses.searchsorted(end_ns)]
        found.append(pulses)
    return found, complete_ns

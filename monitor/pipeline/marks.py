"""A mark of each second of live data, by which data that is sent again is told from other data."""

import numpy as np

from acquisition.block import Block
from dsp.state import State

KEPT_SECONDS = 4096
MARKED_SAMPLES = 16
MARK = np.dtype([("second", "i8"), ("value", "f4")])


class Marks:
    def __init__(self) -> None:
        self._marks: dict[str, np.ndarray] = {}

    def add(self, block: Block) -> None:
        channel, new = _marks_of(block)
        if len(new):
            self._marks[channel] = np.concatenate(
                [self._marks.get(channel, new[:0])[-KEPT_SECONDS:], new[-KEPT_SECONDS:]]
            )

    def same(self, blocks: list[Block], known_origin: bool) -> bool | None:
        """Whether these blocks hold what was sent before with their times; None if that cannot be told."""
        verdicts = []
        for block in blocks:
            channel, new = _marks_of(block)
            old = self._marks.get(channel, new[:0])[::-1]
            _, before, now = np.intersect1d(old["second"], new["second"], return_indices=True)
            if len(now):
                if not np.allclose(old["value"][before], new["value"][now], 1e-5, 0, equal_nan=True):
                    return False
                # A steady tone looks the same in every second.
                verdicts.append(known_origin or not np.allclose(old["value"], new["value"][now[0]], 1e-3, 0))
        return True if any(verdicts) else None

    def state(self) -> State:
        return dict(self._marks)

    def restore(self, state: State) -> None:
        self._marks = dict(state)


def _marks_of(block: Block) -> tuple[str, np.ndarray]:
    """Of its first channel: the summed size of each second's first samples, or its first pulse."""
    channel = min(block.sampled or block.arrivals, default="")
    seconds = np.arange(-(-block.time_ns(block.start_s) // 10**9), -(-block.time_ns(block.end_s) // 10**9))
    times_s = (seconds * 10**9 - block.origin_ns) / 1e9
    if samples := block.sampled.get(channel):
        firsts = np.ceil((times_s - samples.start_s) * samples.rate_hz - 1e-3).astype(int)
        whole = (firsts >= 0) & (firsts + MARKED_SAMPLES <= len(samples.values))
        values = np.abs(samples.values[firsts[whole, None] + np.arange(MARKED_SAMPLES)].astype(float)).sum(
            axis=1
        )
    else:
        pulses_s = block.arrivals.get(channel, np.empty(0))
        firsts = pulses_s.searchsorted(times_s)
        whole = firsts < len(pulses_s)
        values = 1e-3 + pulses_s[firsts[whole]] - times_s[whole]
    marks = np.empty(len(values), MARK)
    marks["second"], marks["value"] = seconds[whole], values
    return channel, marks

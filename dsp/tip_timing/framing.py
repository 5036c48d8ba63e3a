"""Cutting a wheel's pulses into frames that the clock fixes, so that block edges change nothing."""

from collections.abc import Iterator

import numpy as np

from dsp.state import Stage
from dsp.tip_timing.deflections import Deflections, Frame

FRAME_NS = 10**9
CONTEXT_REVOLUTIONS, LONGEST_CONTEXT_NS = 8, 4 * 10**9
MOST_FALL_HZ = 6.0


class Framer(Stage):
    """Times are whole nanoseconds, and a frame's own are seconds after its start."""

    SAVED = {"marks": "marks", "speed_hz": "speed_hz"}

    def __init__(self, deflections: Deflections, channels: int):
        self._deflections = deflections
        self.pulses_ns = [np.empty(0, np.int64)] * channels
        self.marks = np.array([0, 0, 0, LONGEST_CONTEXT_NS])
        """Where the next frame starts, the data ends and the last revolution ended; the context needed."""
        self.speed_hz = np.full(1, np.nan)
        """The latest known: from the once-per-rev pulses or, on turning gear, from the blades' passing."""

    @property
    def holding(self) -> bool:
        return bool(self.marks[0] < self.marks[1])

    def begin(self, start_ns: int) -> None:
        self.speed_hz = np.full(1, np.nan)
        self.pulses_ns = [pulses[:0] for pulses in self.pulses_ns]
        self.marks = np.array([start_ns, start_ns, start_ns, LONGEST_CONTEXT_NS])

    def add(self, pulses_ns: list[np.ndarray], end_ns: int) -> None:
        self.pulses_ns = [np.concatenate(pair) for pair in zip(self.pulses_ns, pulses_ns, strict=True)]
        self.marks[1] = end_ns

    def frames(self, *, last: bool = False) -> Iterator[tuple[int, int, Frame]]:
        """Those that are complete, or with `last` all, each with its start and end."""
        while True:
            start_ns, data_ns, taken_ns, context_ns = self.marks.tolist()
            end_ns = (start_ns // FRAME_NS + 1) * FRAME_NS
            if start_ns >= data_ns or not (last or end_ns + context_ns <= data_ns):
                return
            end_ns = min(end_ns, data_ns)
            near = [pulses[: pulses.searchsorted(end_ns + context_ns)] for pulses in self.pulses_ns]
            after_ns = max(taken_ns, start_ns - context_ns)
            frame = self._deflections.frame(
                [(pulses - start_ns) * 1e-9 for pulses in near],
                (after_ns - start_ns) / 1e9,
                (end_ns - start_ns) / 1e9,
            )
            if len(frame.starts_s):
                taken_ns = start_ns + round((frame.starts_s[-1] + frame.periods_s[-1] / 2) * 1e9)
                context_ns = min(round(CONTEXT_REVOLUTIONS * frame.periods_s[-1] * 1e9), LONGEST_CONTEXT_NS)
                self.speed_hz = np.array([frame.speed_hz])
            else:
                self._judge_speed(near[1:])
                taken_ns, context_ns = end_ns, LONGEST_CONTEXT_NS
            kept_ns = end_ns - min(context_ns, FRAME_NS)
            self.pulses_ns = [pulses[pulses.searchsorted(kept_ns) :] for pulses in self.pulses_ns]
            self.marks = np.array([end_ns, data_ns, taken_ns, context_ns])
            yield start_ns, end_ns, frame

    def _judge_speed(self, probes_ns: list[np.ndarray]) -> None:
        """A shaft at speed cannot stop at once, so stray pulses of failed probes do not pass for a crawl."""
        if steps_ns := [np.median(np.diff(pulses)) for pulses in probes_ns if len(pulses) > 1]:
            speed_hz = 1e9 / max(min(steps_ns), 1) / len(self._deflections.static_mm)
            if not self.speed_hz[0] - speed_hz > MOST_FALL_HZ:
                self.speed_hz = np.array([speed_hz])

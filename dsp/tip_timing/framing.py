"""Cutting a wheel's pulses into frames that the clock fixes, so that block edges change nothing."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dsp.state import Stage
from dsp.tip_timing.deflections import Deflections
from dsp.tip_timing.frame import Frame

FRAME_NS = 10**9
CONTEXT_REVOLUTIONS, LONGEST_CONTEXT_NS = 8, 4 * 10**9
MOST_FALL_HZ = 6.0  # from one frame to the next; no shaft slows faster


class Marks(NamedTuple):
    """How far the framing has come. Stores hold these as one array, so their order is fixed."""

    next_frame_ns: int
    data_end_ns: int
    taken_ns: int
    """Revolutions that start before this are in a frame already."""
    context_ns: int = LONGEST_CONTEXT_NS
    """How far the pulses must reach beyond a frame for its revolutions to be numbered."""


class Framer(Stage):
    """Times are whole nanoseconds, and a frame's own are seconds after its start."""

    SAVED = {"marks": "_marks", "speed_hz": "speed_hz"}

    def __init__(self, deflections: Deflections, channels: int):
        self._deflections = deflections
        self.pulses_ns = [np.empty(0, np.int64)] * channels
        self._marks = np.array(Marks(0, 0, 0))
        self.speed_hz = np.full(1, np.nan)
        """The latest known: from the revolutions or, on turning gear, from the blades' passing."""

    @property
    def marks(self) -> Marks:
        return Marks(*self._marks.tolist())

    @property
    def holding(self) -> bool:
        return self.marks.next_frame_ns < self.marks.data_end_ns

    def begin(self, start_ns: int) -> None:
        self._deflections.break_off()
        self.speed_hz = np.full(1, np.nan)
        self.pulses_ns = [pulses[:0] for pulses in self.pulses_ns]
        self._marks = np.array(Marks(next_frame_ns=start_ns, data_end_ns=start_ns, taken_ns=start_ns))

    def add(self, pulses_ns: list[np.ndarray], end_ns: int) -> None:
        self.pulses_ns = [np.concatenate(pair) for pair in zip(self.pulses_ns, pulses_ns, strict=True)]
        self._marks = np.array(self.marks._replace(data_end_ns=end_ns))

    def frames(self, *, last: bool = False) -> Iterator[tuple[int, int, Frame]]:
        """Those that are complete, or with `last` all, each with its start and end."""
        while True:
            marks = self.marks
            start_ns, data_ns = marks.next_frame_ns, marks.data_end_ns
            taken_ns, context_ns = marks.taken_ns, marks.context_ns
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
            self._marks = np.array(Marks(end_ns, data_ns, taken_ns, context_ns))
            yield start_ns, end_ns, frame

    def _judge_speed(self, probes_ns: list[np.ndarray]) -> None:
        """A shaft at speed cannot stop at once, so stray pulses of failed probes do not pass for a crawl."""
        if steps_ns := [np.median(np.diff(pulses)) for pulses in probes_ns if len(pulses) > 1]:
            speed_hz = 1e9 / max(min(steps_ns), 1) / len(self._deflections.static_mm)
            if not self.speed_hz[0] - speed_hz > MOST_FALL_HZ:
                self.speed_hz = np.array([speed_hz])

"""What every kind of meter shares: which time it has counted, and what the gaps in that time cost."""

import json
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from acquisition.block import Block
from dsp.state import State
from monitor.points.conditions import Conditions
from monitor.points.point import Point
from monitor.records.events import Event, EventKind
from monitor.records.faults import Fault
from monitor.records.figures import Figures
from monitor.records.intervals import blank_intervals
from monitor.records.spans import Spans
from monitor.records.values import as_array, as_text, iso_time

KEPT_GAPS = 1024


class Meter(ABC):
    """Turns the blocks of its `channels` into cycles and intervals for its `points`.

    `layout` is whatever in the settings gives the saved state its meaning, as JSON values. When it
    changes, the points keep their damage and the meter starts afresh.
    """

    watched: Point | None = None
    """Another meter's point that it takes its cycles from. It is then fed after that meter."""

    def __init__(
        self,
        name: str,
        points: Sequence[Point],
        channels: Collection[str],
        conditions: Conditions,
        layout: object,
    ):
        self.name, self.points, self.channels, self.conditions = name, points, frozenset(channels), conditions
        self.events: list[Event] = []
        self.counted = Spans()
        self.position_ns: int | None = None
        """Where the data fed last ended."""
        self._layout = json.dumps(layout, sort_keys=True)
        self._forgotten_gaps_s = 0.0

    @abstractmethod
    def feed(self, block: Block) -> None:
        """Take a block that holds one of its channels."""

    @abstractmethod
    def finish(self) -> None:
        """The data has ended for now: count what is held back and end the open interval. More may follow."""

    @abstractmethod
    def settle(self) -> None:
        """Bring each point's `pending` up to date."""

    @abstractmethod
    def forget(self, point: Point) -> None:
        """The part was replaced: drop what was learnt about it."""

    @abstractmethod
    def kernel_state(self) -> State:
        """Copies of all that it needs to carry on exactly."""

    @abstractmethod
    def restore_kernels(self, state: State) -> None: ...

    def own_figures(self, common: list[Figures]) -> list[Figures]:
        """Its points' figures, with those of their kind filled in."""
        return common

    def held_from_ns(self) -> int | None:
        """Where the data begins that it has taken and not yet turned into cycles."""
        return None

    def claim(self, start_ns: int, end_ns: int, slack_ns: int = 1000) -> Iterator[tuple[int, int, bool]]:
        """Yield each part of a span that was never counted, and whether it carries on from the data before.

        Each is counted from then on. Times within `slack_ns` of each other are the same time.
        """
        for start, end in self.counted.outside(start_ns, end_ns):
            if end - start <= slack_ns and (start, end) != (start_ns, end_ns):
                continue
            position = self.position_ns
            follows = position is not None and abs(start - position) <= slack_ns
            if not follows and len(self.counted) and start > self.counted.edges[-1] + slack_ns:
                self._note_gap(int(self.counted.edges[-1]), start)
            self.counted.add(min(start, position) if follows and position else start, end)
            self.position_ns = end
            yield start, end, follows

    def _note_gap(self, start_ns: int, end_ns: int) -> None:
        running_s = float(self._running_s(np.array([start_ns]), np.array([end_ns]))[0])
        if running_s > 0:
            message = f"no data for {(end_ns - start_ns) / 1e9:.6g} s, until {iso_time(end_ns)}"
            detail = {"duration_s": (end_ns - start_ns) / 1e9, "running_s": running_s}
            self.events.append(Event(start_ns, EventKind.GAP, self.name, message, detail))
            for point in self.points:
                point.note_fault(Fault.GAP, end_ns)

    def _running_s(self, starts_ns: np.ndarray, ends_ns: np.ndarray) -> np.ndarray:
        return (ends_ns - starts_ns - self.conditions.standstill.overlap_ns(starts_ns, ends_ns)) / 1e9

    def charge_gaps(self) -> None:
        """Tell the points how much running time lies between the spans counted."""
        gaps_s = self._forgotten_gaps_s
        if len(self.counted) > 1:
            starts, ends = self.counted.holes()
            running_s = self._running_s(starts, ends)
            gaps_s += float(running_s.sum())
            # The shortest gaps stay charged but can no longer be filled, so that the state stays small.
            for gap in np.argsort(ends - starts, kind="stable")[: max(len(starts) - KEPT_GAPS, 0)]:
                self.counted.add(int(starts[gap]), int(ends[gap]))
                self._forgotten_gaps_s += float(running_s[gap])
        for point in self.points:
            point.gaps_s = gaps_s

    def intervals(self, starts_ns: np.ndarray, durations_s: np.ndarray) -> np.ndarray:
        """`INTERVAL` rows with their times, speed and load, and all running time as observed."""
        rows = blank_intervals(len(starts_ns))
        speed = self.conditions.speed_rpm(starts_ns)
        rows["start_ns"], rows["duration_s"], rows["speed_rpm"] = starts_ns, durations_s, speed
        rows["load_mw"] = self.conditions.load_mw(starts_ns)
        rows["observed_s"] = durations_s * self.conditions.running(speed)
        rows["faults"] = self.conditions.contradicted(starts_ns) * int(Fault.SPEED_CONFLICT)
        return rows

    def state(self) -> State:
        return {
            **self.kernel_state(),
            "counted": self.counted.edges,
            "position_ns": np.array([] if self.position_ns is None else [self.position_ns], np.int64),
            "held_from_ns": np.array([self.held_from_ns() or 0]),
            "forgotten_gaps_s": np.array([self._forgotten_gaps_s]),
            "layout": as_array(self._layout),
        }

    def restore(self, state: State) -> None:
        self.counted = Spans(state["counted"])
        self._forgotten_gaps_s = float(state["forgotten_gaps_s"][0])
        held_from_ns = int(state["held_from_ns"][0])
        if as_text(state["layout"]) == self._layout:
            self.position_ns = int(state["position_ns"][0]) if len(state["position_ns"]) else None
            self.restore_kernels({name: np.array(array) for name, array in state.items()})
        else:
            if held_from_ns:
                self.counted.remove(held_from_ns, int(state["position_ns"][0]))  # a gap, until it comes again
            for point in self.points:
                point.close_pending()

"""What every kind of meter shares."""

import json
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from acquisition.block import Block
from dsp.state import State
from monitor.points.conditions import Conditions
from monitor.points.point import Point
from monitor.points.tally import PRESENT
from monitor.records.events import Event
from monitor.records.faults import Fault
from monitor.records.figures import Figures
from monitor.records.intervals import blank_intervals, ends_ns
from monitor.records.spans import Spans
from monitor.records.values import as_array, as_text

ROUNDING_NS = 2


class Piece(NamedTuple):
    """A stretch of a block's time."""

    start_ns: int
    end_ns: int
    slack_ns: int
    """Times that are this near each other are the same time."""


class Meter(ABC):
    """Turns the blocks of its `channels` into cycles and intervals for its `points`.

    `layout` is whatever in the settings gives the saved state its meaning, as JSON values. When it
    changes, the points keep their damage and the meter starts afresh.
    """

    watched: Point | None = None
    """Another meter's point that it takes its cycles from. It is then fed after that meter."""
    holds_ns = 0
    """For how long its last data speaks for the time that follows."""
    lag_ns = 2 * 10**9
    """By how much its data may begin and end after other channels' without that being a gap."""
    sees_stops = False
    """Whether its signal holds the change of centrifugal stress in a stop that it has data for."""

    def __init__(
        self,
        name: str,
        points: Sequence[Point],
        channels: Collection[str],
        conditions: Conditions,
        layout: object,
    ):
        self.name, self.points, self.channels, self.conditions = (
            name,
            list(points),
            frozenset(channels),
            conditions,
        )
        self.lane = PRESENT
        """Which tally of its points it counts in."""
        self.events: list[Event] = []
        self.ran = self.stood = Spans()
        """What it has seen of the machine, until the timeline takes it."""
        self.position_ns: int | None = None
        """Where the data fed last ended."""
        self._layout = json.dumps(layout, sort_keys=True)

    @abstractmethod
    def span(self, block: Block) -> Piece | None:
        """The time for which a block with one of its channels holds data. Raises if that cannot be used."""

    @abstractmethod
    def feed(self, block: Block, pieces: Sequence[Piece]) -> None:
        """Count these parts of the block's span."""

    @abstractmethod
    def finish(self) -> None:
        """The data has ended for now: end the open interval. More may follow."""

    def break_off(self) -> None:
        """Finish, and hold nothing back for the data to come."""
        self.finish()

    @abstractmethod
    def settle(self) -> None:
        """Bring the `pending` of its points' tallies up to date."""

    @abstractmethod
    def held(self) -> Spans:
        """The time that it has taken data for and not yet judged."""

    @abstractmethod
    def forget(self, point: Point) -> None:
        """The part was replaced: drop what was learnt about it."""

    @abstractmethod
    def kernel_state(self) -> State:
        """Copies of all that it needs to carry on exactly."""

    @abstractmethod
    def restore_kernels(self, state: State) -> None: ...

    def upgraded(self, state: State) -> State:
        """A state of store format 1, as `restore_kernels` takes it."""
        return state

    def inherit(self, state: State) -> None:
        """Take what a fresh meter must not learn anew from the state of another, of any layout."""
        return

    def reopen(self, point: Point, residue_mpa: np.ndarray) -> None:
        """The point has been rebuilt from its ledger: go on from these open turning points."""
        return

    def own_figures(self, common: list[Figures]) -> list[Figures]:
        """Its points' figures, with those of their kind filled in."""
        return common

    def follows(self, piece: Piece) -> bool:
        """Move on to the end of a piece, and say whether it carries on from the data before."""
        before, self.position_ns = self.position_ns, piece.end_ns
        return before is not None and abs(piece.start_ns - before) <= piece.slack_ns

    def lose(self, rows: np.ndarray) -> None:
        """These intervals tell nothing of any of its points."""
        if len(rows):
            spans = Spans.of(rows["start_ns"] - ROUNDING_NS, ends_ns(rows) + ROUNDING_NS)
            for coverage in {point.coverage for point in self.points}:
                coverage.unusable |= spans

    def intervals(self, starts_ns: np.ndarray, durations_s: np.ndarray) -> np.ndarray:
        """`INTERVAL` rows with their times, speed and load, and all running time as observed."""
        rows = blank_intervals(len(starts_ns))
        speed, conflict = self.conditions.speed_and_conflict(starts_ns)
        rows["start_ns"], rows["duration_s"], rows["speed_rpm"] = starts_ns, durations_s, speed
        rows["load_mw"] = self.conditions.load_mw(starts_ns)
        rows["observed_s"] = durations_s * self.conditions.running(speed)
        rows["faults"] = conflict * int(Fault.SPEED_CONFLICT)
        return rows

    def state(self) -> State:
        return {
            **self.kernel_state(),
            "position_ns": np.array([] if self.position_ns is None else [self.position_ns], np.int64),
            "held": self.held().edges,
            "layout": as_array(self._layout),
        }

    def fits(self, state: State) -> bool:
        return as_text(state["layout"]) == self._layout

    def restore(self, state: State) -> None:
        held = Spans(state["held"])
        if self.fits(state):
            self.position_ns = int(state["position_ns"][0]) if len(state["position_ns"]) else None
            self.restore_kernels({name: np.array(array) for name, array in state.items()})
            return
        self.inherit(state)
        for point in self.points:
            point.coverage.counted -= held  # a gap, until it comes again
            point.close_tally(self.lane)

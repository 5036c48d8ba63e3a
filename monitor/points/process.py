"""What the meters of rotors and cracks share: process values and a slow clock."""

from abc import abstractmethod
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from acquisition.block import Block, InputError
from acquisition.units import convert
from dsp.state import State
from monitor.points.conditions import KEPT_READINGS, Conditions, Track
from monitor.points.meter import Meter, Piece
from monitor.points.point import Point
from monitor.points.tally import Pending
from monitor.records.events import note
from monitor.records.faults import Fault
from monitor.records.intervals import ends_ns
from monitor.records.spans import Spans

ROWS_AT_ONCE = 1 << 16
SAME_TIME_NS = 1000
CLOCK = np.dtype([(name, "i8") for name in ("booked_ns", "reached_ns")])


class ProcessMeter(Meter):
    """Books a row each `interval_s` from the values in force at the row's end, so block edges play no part.

    Time passes with the blocks that hold one of `clock_channels`. `units` gives the channels to follow.
    """

    def __init__(
        self,
        point: Point,
        units: Mapping[str, str],
        clock_channels: Collection[str],
        interval_s: float,
        conditions: Conditions,
    ):
        machine = conditions.machine
        channels = {*units, *clock_channels, machine.speed_channel, machine.load_channel}
        super().__init__(point.id, [point], channels, conditions, str(point.kind))
        self._units, self._clock_channels = units, frozenset(clock_channels)
        self._tracks = {name: Track(machine.stale_after_s) for name in units}
        self._length_ns, self._stale_ns = round(interval_s * 1e9), round(machine.stale_after_s * 1e9)
        self._clock = np.zeros(1, CLOCK)
        self._heard_ns = 0
        self._told: set[str] = set()
        self.holds_ns, self.lag_ns = self._stale_ns, self._stale_ns + self._length_ns

    @abstractmethod
    def unknown(self, rows: np.ndarray) -> np.ndarray:
        """Which rows lack a value that their damage depends on."""

    @abstractmethod
    def book(self, rows: np.ndarray) -> None:
        """Work out the rows' damage and hand them to the point."""

    def take(self, readings: dict[str, tuple[np.ndarray, np.ndarray]], piece: Piece) -> None:
        """For a meter that needs every reading: a block's times and values, before a piece is booked."""
        return

    def span(self, block: Block) -> Piece | None:
        self._readings(block)
        if self._clock_channels.isdisjoint(block.process.keys() | block.arrivals.keys()):
            return None
        return Piece(block.time_ns(block.start_s), block.time_ns(block.end_s), SAME_TIME_NS)

    def feed(self, block: Block, pieces: Sequence[Piece]) -> None:
        if pieces:
            self._advance(wait=False)
        readings = self._readings(block)
        for name, (times, values) in readings.items():
            self._tracks[name].add(times, values)
        self._heard_ns, clock = max(self._heard_ns, block.time_ns(block.end_s)), self._clock[0]
        for piece in pieces:
            if not self.follows(piece):
                self.finish()
                clock["booked_ns"] = piece.start_ns
            self.take(readings, piece)
            clock["reached_ns"] = piece.end_ns
        self._advance(wait=True)

    def _readings(self, block: Block) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        found = {}
        for name, unit in self._units.items():
            if (readings := block.process.get(name)) is not None and len(readings.values):
                try:
                    values = convert(np.asarray(readings.values, float), readings.unit, unit)
                except InputError as error:
                    raise InputError(f"{self.name!r}, channel {name!r}: {error}") from error
                found[name] = block.times_ns(readings.times_s), np.where(np.isfinite(values), values, np.nan)
        return found

    def _advance(self, wait: bool) -> None:
        """Book whole rows. If `wait`, the last unknown ones stay open: another source may yet fill them."""
        booked_ns, reached_ns = self._clock[0][["booked_ns", "reached_ns"]].item()
        last = reached_ns // self._length_ns
        for first in range(booked_ns // self._length_ns, last, ROWS_AT_ONCE):
            rows = self._rows(np.arange(first + 1, min(first + ROWS_AT_ONCE, last) + 1) * self._length_ns)
            if wait:
                known = np.flatnonzero(~self.unknown(rows) | (rows["observed_s"] == 0))
                rows = rows[: known[-1] + 1 if len(known) else 0]
            self._close(rows)

    def _rows(self, ends_ns: np.ndarray) -> np.ndarray:
        starts_ns = np.append(self._clock[0]["booked_ns"], ends_ns[:-1])
        rows = self.intervals(ends_ns - 1, (ends_ns - starts_ns) / 1e9)
        rows["start_ns"] = starts_ns
        return rows

    def _close(self, rows: np.ndarray) -> None:
        if len(rows):
            self._clock["booked_ns"] = ends_ns(rows)[-1]
            self.book(rows)

    def finish(self) -> None:
        self._advance(wait=False)
        if self._clock[0]["reached_ns"] > self._clock[0]["booked_ns"]:
            self._close(self._rows(self._clock["reached_ns"].copy()))

    def values(self, channel: str, rows: np.ndarray) -> np.ndarray:
        return self._tracks[channel].at(ends_ns(rows) - 1)

    def count_starts(self, rows: np.ndarray) -> np.ndarray:
        """Those that the timeline shows in each row."""
        return self.conditions.starts_within(rows["start_ns"], ends_ns(rows)) if len(rows) else np.zeros(0)

    def _contradict(self, rows: np.ndarray, found: np.ndarray, why: str) -> None:
        self._refuse(rows, found, why, Fault.CONTRADICTION)

    def _refuse(
        self, rows: np.ndarray, unusable: np.ndarray, why: str, fault: Fault = Fault.OUTSIDE_MODEL
    ) -> None:
        unusable = unusable & (rows["observed_s"] > 0)
        self._flag(rows, unusable, f"{why}; such time is charged at the average rate", fault)
        set_aside(rows, unusable, fault)

    def _flag(
        self, rows: np.ndarray, found: np.ndarray, why: str, fault: Fault = Fault.OUTSIDE_MODEL
    ) -> None:
        if found.any():
            rows["faults"][found] |= fault
            self._tell(int(rows["start_ns"][found][0]), why)

    def _tell(self, time_ns: int, why: str) -> None:
        """The log says so the first time since the program started."""
        if why not in self._told:
            self._told.add(why)
            self.events.append(note(time_ns, self.name, why))

    def settle(self) -> None:
        machine = self.conditions.machine
        silent_s = (self._heard_ns - (self.position_ns or self._heard_ns)) / 1e9
        running = self.conditions.running(self.conditions.speed_rpm(np.array([self._heard_ns - 1])))[0]
        silent = running and silent_s > machine.stale_after_s + 2 * machine.interval_s
        self.points[0].tallies[self.lane].pending = Pending(faults=Fault.NO_DATA * bool(silent))

    def held(self) -> Spans:
        """The open row. The time of the very first counts at once, to show that data is coming."""
        booked_ns, reached_ns = self._clock[0].item()
        counted = self.points[0].coverage.counted
        first = len(counted) and booked_ns == counted.edges[0] and reached_ns > booked_ns
        if first and not self.unknown(self._rows(np.array([reached_ns])))[0]:
            return Spans()
        return Spans.between(booked_ns, reached_ns)

    def upgraded(self, state: State) -> State:
        return {**state, "clock": np.array([state["clock"][0].item()[:2]], CLOCK)}

    def kernel_state(self) -> State:
        state: dict[str, np.ndarray] = {"clock": self._clock.copy()}
        for name, track in self._tracks.items():
            state |= {
                f"times/{name}": track.times_ns[-KEPT_READINGS:],
                f"values/{name}": track.values[-KEPT_READINGS:],
            }
        return state

    def restore_kernels(self, state: State) -> None:
        self._clock = state["clock"]
        for name, track in self._tracks.items():
            if f"times/{name}" in state or f"values/{name}" in state:  # or else it is newly configured
                track.times_ns, track.values = state[f"times/{name}"], state[f"values/{name}"]


def set_aside(rows: np.ndarray, unusable: np.ndarray, fault: Fault) -> None:
    """Make running time unobserved, so that it is charged at the average rate."""
    lost = unusable & (rows["observed_s"] > 0)
    rows["faults"][lost] |= fault
    rows["unobserved_s"][lost] += rows["observed_s"][lost]
    rows["observed_s"][lost] = 0


def running_sum(start: np.ndarray | float, terms: np.ndarray) -> np.ndarray:
    """`start`, then the sum after each term. Terms add in order, so how they were split changes no bit."""
    return np.concatenate([np.expand_dims(start, -1), terms], axis=-1).cumsum(axis=-1)

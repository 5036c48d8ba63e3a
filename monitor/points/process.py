"""What the meters of rotors and cracks share: process values, a slow clock and the counting of starts."""

from abc import abstractmethod
from collections.abc import Collection, Mapping

import numpy as np

from acquisition.block import Block, InputError
from acquisition.units import convert
from dsp.state import State
from monitor.points.conditions import KEPT_READINGS, Conditions, Track, times_ns
from monitor.points.meter import Meter
from monitor.points.point import Pending, Point
from monitor.records.faults import Fault
from monitor.records.intervals import ends_ns

ROWS_AT_ONCE = 1 << 16
STARTED_ABOVE = 0.5  # of rated speed, far above the running speed so that a hovering shaft starts once
CLOCK = np.dtype([(name, "i8") for name in ("booked_ns", "reached_ns", "stopped")])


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

    @abstractmethod
    def unknown(self, rows: np.ndarray) -> np.ndarray:
        """Which rows lack a value that their damage depends on."""

    @abstractmethod
    def book(self, rows: np.ndarray) -> None:
        """Work out the rows' damage and hand them to the point."""

    def feed(self, block: Block) -> None:
        readings = self._readings(block)
        ticks = not self._clock_channels.isdisjoint(block.process.keys() | block.arrivals.keys())
        if ticks:
            self._advance(wait=False)
        for name, (times, values) in readings.items():
            self._tracks[name].add(times, values)
        start_ns, end_ns, clock = block.time_ns(block.start_s), block.time_ns(block.end_s), self._clock[0]
        self._heard_ns = end_ns
        if self.position_ns is not None and 0 < start_ns - self.position_ns <= self._stale_ns:
            start_ns = self.position_ns  # the last readings still held
        for start, end, follows in self.claim(start_ns, end_ns) if ticks else ():
            if not follows:
                self.finish()
                clock["stopped"] &= start >= clock["reached_ns"]
                clock["booked_ns"] = start
            clock["reached_ns"] = end
        self._advance(wait=True)

    def _readings(self, block: Block) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        found = {}
        for name, unit in self._units.items():
            if (readings := block.process.get(name)) is not None and len(readings.values):
                try:
                    values = convert(np.asarray(readings.values, float), readings.unit, unit)
                except InputError as error:
                    raise InputError(f"{self.name!r}, channel {name!r}: {error}") from error
                found[name] = times_ns(block, readings.times_s), np.where(np.isfinite(values), values, np.nan)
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
        """1 for each row in which a shaft that was last seen standing has run up."""
        machine, speed = self.conditions.machine, rows["speed_rpm"]
        standing = speed < machine.running_above_rpm
        telling = np.flatnonzero(standing | (speed >= STARTED_ABOVE * machine.rated_speed_rpm))
        stopped = np.append(bool(self._clock[0]["stopped"]), standing[telling])
        starts = np.zeros(len(rows))
        starts[telling] = stopped[:-1] & ~stopped[1:]
        self._clock["stopped"] = stopped[-1]
        return starts

    def settle(self) -> None:
        point, machine = self.points[0], self.conditions.machine
        silent_s = (self._heard_ns - (self.position_ns or self._heard_ns)) / 1e9
        running = self.conditions.running(self.conditions.speed_rpm(np.array([self._heard_ns - 1])))[0]
        faults = Fault.NO_DATA * bool(running and silent_s > machine.stale_after_s + 2 * machine.interval_s)
        # While the very first row is open, its time shows that data is coming.
        booked_ns, reached_ns = self._clock[0][["booked_ns", "reached_ns"]].item()
        first = len(self.counted) and booked_ns == self.counted.edges[0]
        seen = first and not self.unknown(self._rows(np.array([reached_ns])))[0]
        point.pending = Pending(observed_s=(reached_ns - booked_ns) / 1e9 if seen else 0.0, faults=faults)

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

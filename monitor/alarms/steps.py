"""A checkpoint's intervals in order of time, with the points of each gauge or wheel taken together."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from monitor.alarms.causes import Limits, machine_cause, sensor_cause
from monitor.records.alarm import Cause, Level
from monitor.records.faults import ABSENT, BAD, SENSOR, Fault
from monitor.records.figures import Figures
from monitor.records.intervals import blank_intervals, ends_ns, joined


class Levels(NamedTuple):
    """Of one quantity, at each step."""

    reached: np.ndarray
    held: np.ndarray
    """What the deadband keeps up, of an alarm that is up."""


class Run(NamedTuple):
    """The steps of one group. Those before `present` came late: newer data has been judged already."""

    group: str
    first: int
    present: int
    end: int
    beyond: bool
    """Some amplitude is near or past a level."""
    faulty: bool


class Steps:
    """A step is the intervals of one group that begin together. Those of a replaced part are left out."""

    def __init__(self, intervals: Mapping[str, np.ndarray], points: Mapping[str, Figures], limits: Limits):
        self._ids = [id for id in intervals if id in points]
        self._limits = limits
        parts = [intervals[id] for id in self._ids]
        rows = joined(parts) if parts else blank_intervals(0)
        self._groups, groups = np.unique([points[id].group for id in self._ids], return_inverse=True)
        owners = np.repeat(np.arange(len(parts)), [len(part) for part in parts]) if parts else groups
        order = np.lexsort((rows["start_ns"], groups[owners]))
        self._rows, self._owners = rows[order], owners[order]
        rows, groups = self._rows, groups[self._owners]
        firsts = np.flatnonzero(_changes(groups) | _changes(rows["start_ns"]))
        self._edges, self._group_of_step = np.append(firsts, len(rows)), groups[firsts]

        def largest(values: np.ndarray) -> np.ndarray:
            return np.fmax.reduceat(values, firsts)

        levels_mpa = np.array([limits.of("amplitude_mpa", id) for id in self._ids], float).reshape(-1, 2)
        alert, danger = np.where(levels_mpa > 0, levels_mpa, np.nan)[self._owners].T

        def level(share: float) -> np.ndarray:
            peaks = rows["amplitude_mpa"]
            return largest(np.where(peaks / danger >= share, Level.DANGER, peaks / alert >= share))

        self.starts_ns, self.ends_ns = rows["start_ns"][firsts], largest(ends_ns(rows))
        self.peaks_mpa = largest(rows["amplitude_mpa"])
        self.amplitude = Levels(level(1.0), level(limits.slack))
        faults = rows["faults"] & ~int(ABSENT)
        self.sensor = largest(np.where(faults & int(BAD), Level.DANGER, faults & int(SENSOR) != 0))

    def runs(self, reached_ns: Mapping[str, int]) -> Iterator[Run]:
        """`reached_ns` is the end of each group's newest data before these."""
        firsts = np.flatnonzero(_changes(self._group_of_step))
        groups = self._groups[self._group_of_step[firsts]].tolist()
        ends = np.append(firsts, len(self.starts_ns))[1:]
        reached = np.repeat(np.array([reached_ns.get(group, 0) for group in groups], np.int64), ends - firsts)
        middles_ns = self.starts_ns + (self.ends_ns - self.starts_ns) // 2
        presents = firsts + np.add.reduceat(middles_ns < reached, firsts, dtype=np.int64)
        beyond, faulty = (
            np.maximum.reduceat(each, firsts) > 0 for each in (self.amplitude.held, self.sensor)
        )
        return map(Run, groups, *(each.tolist() for each in (firsts, presents, ends, beyond, faulty)))

    def amplitude_cause(self, group: str, step: int, up: int) -> Cause | None:
        return machine_cause("amplitude_mpa", group, self._column(step, "amplitude_mpa"), self._limits, up)

    def sensor_cause(self, group: str, step: int) -> Cause | None:
        faults = {id: bits & ~int(ABSENT) for id, bits in self._column(step, "faults").items()}
        sick = {id: Fault(bits) for id, bits in faults.items() if bits & (BAD | SENSOR)}
        return sensor_cause(group, sick, Level(self.sensor[step])) if sick else None

    def unseen(self, step: int, ids: tuple[str, ...]) -> bool:
        """Whether the sensor of any of these points told nothing then."""
        faults = self._column(step, "faults")
        return any(faults.get(id, 0) & BAD & ~Fault.SILENT_BLADE for id in ids)

    def _column(self, step: int, name: str) -> dict:
        rows = slice(self._edges[step], self._edges[step + 1])
        ids = [self._ids[owner] for owner in self._owners[rows]]
        return dict(zip(ids, self._rows[name][rows].tolist(), strict=True))


def _changes(values: np.ndarray) -> np.ndarray:
    return np.diff(values, prepend=values[:1] - 1) != 0

"""The machine's timeline: when it ran and when it stood, by all the evidence, and how fast it turned."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from acquisition.block import CALENDAR_FROM_NS
from damage.histogram import NO_CYCLES, Cycles
from damage.spectrum import (
    STATIC,
    STATIC_AMPLITUDE,
    STATIC_MEAN,
    STRESS,
    as_cycles,
    close_within,
    half_cycles,
)
from dsp.state import State
from monitor.records.corrections import Action, Correction
from monitor.records.operating_states import OperatingHistory
from monitor.records.spans import Spans
from monitor.records.trace import NO_TRACE, Trace

CALENDAR_BEGINS = Spans.between(CALENDAR_FROM_NS - 1, CALENDAR_FROM_NS)
SURELY_STOPPED_NS = 10 * 10**9
LEAST_CONFLICT_NS = 5 * 10**9  # two sensors never agree on the very moment of a stop
STARTED_ABOVE = 0.5  # of rated speed, far above the running speed so that a hovering shaft starts once
IMPOSSIBLE_ABOVE = 1.5  # of rated speed: the rotor would have burst
LEAST_SWING = 0.02  # of speed² over rated speed²
SAME_STOP = 0.05  # of the same: a gauge that saw the speed come this near a low point has seen that stop


class Timeline:
    """Evidence only ever adds up, so the order in which it comes plays no part.

    A moment with evidence of running is running, whatever else was read then. Unknown time counts as running,
    unless it lies between two standstills. What an engineer has declared overrules all that.
    """

    def __init__(self) -> None:
        self.running, self.stopped = Spans(), Spans()
        self.presumed_running, self.presumed_stopped = Spans(), Spans()
        """What the last speed before a silence says until it is stale, unless that time is read after all."""
        self.speed_rpm, self.load_mw = NO_TRACE, NO_TRACE
        self.first_ns: int | None = None
        """The start of the first dated data that was counted."""
        self.upgraded_ns = 0
        """Up to then a store of format 1 had counted the starts, point by point."""

    def presume(self, running: Spans, stopped: Spans) -> None:
        self.presumed_running |= running
        self.presumed_stopped |= stopped

    def evidence(self) -> tuple[Spans, Spans]:
        """Of running, and of a stop."""
        return (
            self.running | (self.presumed_running - self.stopped),
            self.stopped | (self.presumed_stopped - self.running),
        )

    def standing(self, corrections: Sequence[Correction]) -> tuple[Spans, Spans]:
        """All the standstill, and the part of it that is only assumed."""
        running, stopped = self.evidence()
        declared, ran, presumed = Spans(), Spans(), self.presumed_stopped
        for correction in corrections:
            period = Spans.between(correction.from_ns, correction.to_ns)
            if correction.undone_ns is None and correction.action is Action.STANDSTILL:
                running, ran, declared = running - period, ran - period, declared | period
            elif correction.undone_ns is None and correction.action is Action.RUNNING:
                running, ran, declared = running | period, ran | period, declared - period
        # A stop that was read while the machine ran says nothing of the time after it either.
        conflicts = ((self.stopped | presumed) & (self.running - declared)).longer_than(LEAST_CONFLICT_NS)
        belied = np.repeat((conflicts | ran).holds(presumed.starts), 2)
        known = (stopped - (Spans(presumed.edges[belied]) - self.stopped) - running) | declared
        holes = known.holes()
        assumed = Spans(
            holes.edges[np.repeat((running | CALENDAR_BEGINS).overlap_ns(holes.starts, holes.ends) == 0, 2)]
        )
        return known | assumed, assumed

    def state(self) -> State:
        return {
            "running": self.running.edges,
            "stopped": self.stopped.edges,
            "presumed_running": self.presumed_running.edges,
            "presumed_stopped": self.presumed_stopped.edges,
            "speed_ns": self.speed_rpm.times_ns,
            "speed_rpm": self.speed_rpm.values,
            "load_ns": self.load_mw.times_ns,
            "load_mw": self.load_mw.values,
            "first_ns": np.array([self.first_ns or 0]),
            "upgraded_ns": np.array([self.upgraded_ns]),
        }

    def restore(self, state: State) -> None:
        self.running, self.stopped = Spans(state["running"]), Spans(state["stopped"])
        self.presumed_running = Spans(state["presumed_running"])
        self.presumed_stopped = Spans(state["presumed_stopped"])
        self.speed_rpm = Trace(state["speed_ns"], state["speed_rpm"])
        self.load_mw = Trace(state["load_ns"], state["load_mw"])
        self.first_ns = int(state["first_ns"][0]) or None
        self.upgraded_ns = int(state["upgraded_ns"][0])


@dataclass(frozen=True)
class SpeedHistory:
    """The speeds that are believed, over rated speed, each from its time on."""

    times_ns: np.ndarray
    ends_ns: np.ndarray
    shares: np.ndarray
    stopped_below: float

    @classmethod
    def of(
        cls, timeline: Timeline, standing: Spans, rated_rpm: float, running_above_rpm: float
    ) -> "SpeedHistory":
        """A low speed is not believed while the machine ran, and every standstill is a stop."""
        speed_rpm = timeline.speed_rpm
        known = np.flatnonzero(speed_rpm.values < IMPOSSIBLE_ABOVE * rated_rpm)
        starts, ends, rpm = speed_rpm.times_ns[known], speed_rpm.times_ns[known + 1], speed_rpm.values[known]
        stood_ns = standing.overlap_ns(starts, ends)
        low = rpm < running_above_rpm
        believed = np.where(
            low, stood_ns >= np.minimum((ends - starts + 1) // 2, SURELY_STOPPED_NS), stood_ns < ends - starts
        )
        read = Spans.of(starts[believed & low], ends[believed & low])
        unread = (read.overlap_ns(standing.starts, standing.ends) == 0) & (
            standing.ends - standing.starts > SURELY_STOPPED_NS
        )
        stops, resumed = standing.starts[unread], standing.ends[unread]
        rpm_after = speed_rpm.at(resumed)
        goes_on = rpm_after >= running_above_rpm
        times = np.concatenate([starts[believed], stops, resumed[goes_on]])
        ends = np.concatenate([ends[believed], resumed, resumed[goes_on] + 1])
        shares = np.concatenate([rpm[believed], np.zeros(len(stops)), rpm_after[goes_on]]) / rated_rpm
        new = np.flatnonzero((ends > timeline.upgraded_ns) | (times < CALENDAR_FROM_NS))
        order = new[times[new].argsort(kind="stable")]
        return cls(times[order], ends[order], shares[order], running_above_rpm / rated_rpm)

    @cached_property
    def starts_ns(self) -> np.ndarray:
        """When a shaft that was last seen standing had run up."""
        return self._passages(rising=True)

    @cached_property
    def stops_ns(self) -> np.ndarray:
        """When a shaft that had run up was next seen standing."""
        return self._passages(rising=False)

    def _passages(self, rising: bool) -> np.ndarray:
        standing = self.shares < self.stopped_below
        telling = np.flatnonzero(standing | (self.shares >= STARTED_ABOVE))
        times, stood = self.times_ns[telling], standing[telling]
        return times[1:][
            (stood[:-1] == rising) & (stood[1:] != rising) & (np.diff(times >= CALENDAR_FROM_NS) == 0)
        ]

    def squared(self, during: Spans) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """For each of the spans: when its steps begin and end, and their (speed / rated speed)²."""
        for start, end in during:
            first = max(int(self.times_ns.searchsorted(start, "right")) - 1, 0)
            steps = np.arange(first, int(self.times_ns.searchsorted(end)))
            steps = steps[(self.times_ns[steps] >= CALENDAR_FROM_NS) == (start >= CALENDAR_FROM_NS)]
            if len(steps):
                yield self.times_ns[steps], self.ends_ns[steps], self.shares[steps] ** 2

    def cycles(self, during: Spans, seen: Spans) -> Cycles:
        """Rainflow of (speed / rated speed)², which centrifugal stress follows.

        A gauge that has `seen` a stop holds it in its own signal, so that cycle is left out.
        """
        tables = [NO_CYCLES.table()]
        for times_ns, ends_ns, squared in self.squared(during):
            if len(squared) > 1:
                witnessed = seen.overlap_ns(times_ns, ends_ns) > 0
                tables.append(_unseen_cycles(squared, witnessed).table())
        return Cycles.of(*tables)


def _unseen_cycles(squared: np.ndarray, witnessed: np.ndarray) -> Cycles:
    """Each low point carries through the count, in the place of a static part, whether it was missed."""
    places = np.column_stack([squared, np.arange(len(squared))])
    closed, _, residue, _ = close_within(places, np.array([len(places)]), LEAST_SWING, len(places))
    table = np.hstack([as_cycles(closed).table(), half_cycles(residue[:, STRESS]).table()])
    lows = np.append(
        closed[:, STATIC_MEAN] - closed[:, STATIC_AMPLITUDE],
        np.where(np.diff(residue[:, STRESS]) > 0, residue[:-1, STATIC], residue[1:, STATIC]),
    ).astype(int)
    missed = 2 * table[0] > LEAST_SWING
    if witnessed.any():
        # The stretch about a low point in which the speed stays near it.
        stretches = np.append(0, (np.diff(squared // SAME_STOP) != 0).cumsum())
        missed &= np.bincount(stretches, witnessed)[stretches[lows]] == 0
    return Cycles(*table[:, missed].copy())


@dataclass(frozen=True)
class History:
    """The timeline as it is judged at one checkpoint."""

    standing: Spans
    monitored: Spans
    """From `monitored_since` up to now."""
    speeds: SpeedHistory
    conflict_ns: int
    """When the evidence last disagreed."""
    states: OperatingHistory

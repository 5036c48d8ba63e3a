"""Which time a life has data for. Points that have had the same history share one."""

from dataclasses import dataclass, field, replace

import numpy as np

from acquisition.block import CALENDAR_FROM_NS
from dsp.state import State
from monitor.records.spans import EARLIEST_NS, LATEST_NS, Spans

UNDATED, DATED = Spans.between(EARLIEST_NS, CALENDAR_FROM_NS), Spans.between(CALENDAR_FROM_NS, LATEST_NS)
ALWAYS = UNDATED | DATED
LEAST_GAP_NS = 1_000_000


@dataclass(frozen=True)
class RunningTime:
    observed: Spans
    unobserved: Spans
    gaps: Spans
    """The unobserved time for which no data came at all, or was struck out."""


@dataclass(eq=False)
class Coverage:
    life: Spans = ALWAYS
    """The time that belongs to this life: all of it, unless a part has been replaced."""
    counted: Spans = field(default_factory=Spans)
    """What data has been taken for. No other is taken for that time."""
    unusable: Spans = field(default_factory=Spans)
    """The counted time in which the sensor told nothing."""
    undated: Spans = field(default_factory=Spans)
    """The time that undated recordings have spanned, each with its own gaps."""
    struck: dict[int, tuple[Spans, Spans]] = field(default_factory=dict)
    """What each correction took out of `counted` and of `unusable`."""

    @property
    def heard(self) -> Spans:
        """What it has ever had data for."""
        heard = self.counted
        for counted, _ in self.struck.values():
            heard |= counted
        return heard

    @property
    def usable(self) -> Spans:
        return (self.counted - self.unusable) & self.life

    @property
    def lived(self) -> Spans:
        """The time whose starts and stops it has been through."""
        return (self.life & DATED) | self.undated

    def copy(self) -> "Coverage":
        return replace(self, struck=dict(self.struck))

    def end(self, time_ns: int, undated_ns: int) -> None:
        """The part was taken out then. Undated data beyond `undated_ns` is its successor's."""
        self.life = (self.life & Spans.between(CALENDAR_FROM_NS, time_ns)) | (
            self.life & Spans.between(EARLIEST_NS, undated_ns)
        )

    def following(self) -> "Coverage":
        """That of the part which came after this one."""
        ended_ns = max(self.life.edges.max(initial=0), CALENDAR_FROM_NS)
        undated_ns = (self.life & UNDATED).edges.max(initial=EARLIEST_NS)
        return Coverage(
            Spans.between(int(undated_ns), CALENDAR_FROM_NS) | Spans.between(int(ended_ns), LATEST_NS)
        )

    def count(self, start_ns: int, end_ns: int, slack_ns: int) -> None:
        """Times within `slack_ns` of each other are the same time."""
        edges = self.counted.edges
        before, after = int(edges.searchsorted(start_ns, "right")), int(edges.searchsorted(end_ns))
        if before and start_ns - edges[before - 1] <= slack_ns:
            start_ns = int(edges[before - 1])
        if after < len(edges) and edges[after] - end_ns <= slack_ns:
            end_ns = int(edges[after])
        self.counted |= Spans.between(start_ns, end_ns)

    def running_time(self, standing: Spans, monitored: Spans, held: Spans, lag_ns: int) -> RunningTime:
        """Time that a meter has `held` is neither yet. A channel may be `lag_ns` behind the others."""
        due = monitored & self.life
        if len(heard := self.heard & due):
            late, early = int(heard.edges[0] - due.edges[0]), int(due.edges[-1] - heard.edges[-1])
            start, end = (
                (heard if late <= lag_ns else due).edges[0],
                (heard if early <= lag_ns else due).edges[-1],
            )
            due = Spans.between(int(start), int(end))
        due = (due | self.undated) - standing - held
        usable = self.usable
        return RunningTime(
            usable - standing - held, due - usable, (due - self.counted).longer_than(LEAST_GAP_NS)
        )

    def state(self) -> State:
        state = {"life": self.life.edges, "counted": self.counted.edges, "unusable": self.unusable.edges}
        state |= {"undated": self.undated.edges, "struck": np.array(list(self.struck), np.int64)}
        for number, (counted, unusable) in self.struck.items():
            state |= {f"counted {number}": counted.edges, f"unusable {number}": unusable.edges}
        return state

    @classmethod
    def of(cls, state: State) -> "Coverage":
        struck = {
            n: (Spans(state[f"counted {n}"]), Spans(state[f"unusable {n}"])) for n in state["struck"].tolist()
        }
        return cls(
            Spans(state["life"]),
            Spans(state["counted"]),
            Spans(state["unusable"]),
            Spans(state["undated"]),
            struck,
        )


def coverage_key(number: int) -> str:
    """Its owner among the saved states."""
    return f"coverage/{number}"

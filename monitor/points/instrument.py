"""One gauge, wheel, rotor or crack: which of its lives takes each stretch of data."""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from acquisition.block import CALENDAR_FROM_NS, Block
from damage.histogram import NO_CYCLES, Cycles
from damage.spectrum import as_cycles, as_spectrum, condense
from dsp.state import State, nested, under
from monitor.gil import yielding_gil
from monitor.points.meter import Meter, Piece
from monitor.points.point import Point
from monitor.points.tally import PAST
from monitor.records.coverage import Coverage
from monitor.records.events import Event, EventKind, note
from monitor.records.exposure import Exposure
from monitor.records.figures import FIGURES, LIVES, Figures
from monitor.records.operating_states import UnobservedTime
from monitor.records.passages import Passages
from monitor.records.spans import LATEST_NS, Spans
from monitor.records.timeline import History, SpeedHistory
from monitor.records.values import as_array, as_text, iso_time
from monitor.records.wording import duration_text

PAST_IDLE_NS = 3600 * 10**9
TELLS_OF_THE_YEAR_NS = 7 * 86_400 * 10**9
SPEED_CLASS = 0.005  # of rated speed², for the means of start-stop cycles

Takers = tuple[Point | None, ...]
"""For each of an instrument's places, the life that takes a stretch of data, if any does."""


class Instrument:
    """One meter follows the present. Another is made for all other data: archives, a backlog, time that only
    some points lack, and the time of parts that have been replaced. The past never disturbs the present."""

    def __init__(self, make_meter: Callable[[], Meter]):
        self._make_meter, self.meter = make_meter, make_meter()
        self.name, self.points = self.meter.name, self.meter.points
        shared = Coverage()
        for point in self.points:
            point.coverage = shared
        self.former: dict[Point, int] = {}
        """Lives that have ended, each with its place among the points."""
        self.events: list[Event] = []
        self._past: Meter | None = None
        self._takers: Takers = ()
        self._past_used_at_ns = 0
        self._undated = 0, 0
        """The origin of the undated data fed last, and where it ended."""
        self._speed_cycles: dict[Coverage, tuple[SpeedHistory, object, Cycles]] = {}

    @property
    def meters(self) -> list[Meter]:
        return [self.meter, self._past] if self._past else [self.meter]

    @property
    def lives(self) -> list[Point]:
        return [*self.points, *self.former]

    def coverages(self) -> list[Coverage]:
        return list(dict.fromkeys(life.coverage for life in self.lives))

    def feed(self, block: Block) -> None:
        span = self.meter.span(block)
        if span is None:
            for meter in self.meters:
                meter.feed(block, [])
            return
        for meter in self.meters:
            if meter.position_ns is not None and 0 < span.start_ns - meter.position_ns <= meter.holds_ns:
                span = span._replace(start_ns=meter.position_ns)
        present: list[Piece] = []
        pieces = list(self._pieces(span))
        for piece, coverages in pieces:
            position = self.meter.position_ns
            onward = position is None or piece.start_ns >= position - piece.slack_ns
            self._claim(piece, coverages, block.origin_ns)
            if onward and all(point.coverage in coverages for point in self.points):
                present.append(piece)
            else:
                self._fill_in(block, piece, coverages)
        if present or not pieces:
            if present:
                self._note_gap(present[0])
            self.meter.feed(block, present)
        if self._past and (self.meter.position_ns or 0) > self._past_used_at_ns + PAST_IDLE_NS:
            self._close_past()

    def _pieces(self, span: Piece) -> Iterator[tuple[Piece, list[Coverage]]]:
        """Cut a span wherever the lives that want it change."""
        whole = Spans.between(span.start_ns, span.end_ns)
        wanted = {coverage: (whole & coverage.life) - coverage.counted for coverage in self.coverages()}
        for start, end in pairwise(
            sorted({edge for spans in wanted.values() for edge in spans.edges.tolist()})
        ):
            takers = [coverage for coverage, spans in wanted.items() if spans.holds(np.array(start))]
            if takers and (end - start > span.slack_ns or (start, end) == span[:2]):
                yield Piece(start, end, span.slack_ns), takers

    def _claim(self, piece: Piece, coverages: list[Coverage], origin_ns: int) -> None:
        for coverage in coverages:
            if any(len(struck & Spans.between(*piece[:2])) for struck, _ in coverage.struck.values()):
                message = "this data fills time that was struck out"
                if not any(event.message == message for event in self.events):
                    self.events.append(note(piece.start_ns, self.name, message))
            coverage.count(*piece)
        if piece.start_ns < CALENDAR_FROM_NS:
            start_ns = (
                min(self._undated[1], piece.start_ns) if self._undated[0] == origin_ns else piece.start_ns
            )
            self._undated = origin_ns, piece.end_ns
            for coverage in coverages:
                coverage.undated |= Spans.between(start_ns, piece.end_ns)

    def _note_gap(self, piece: Piece) -> None:
        before, (start, _, slack) = self.meter.position_ns, piece
        if before is None or start - before <= slack:
            return
        coverage = self.points[0].coverage
        gap = Spans.between(before, start) - coverage.counted
        if before < CALENDAR_FROM_NS:
            gap &= coverage.undated
        if len(gap) and (running_ns := (gap - self.meter.conditions.history().standing).total_ns()):
            length = (
                f"{seconds:.6g} s"
                if (seconds := gap.total_ns() / 1e9) < 1e5
                else duration_text(seconds / 3600)
            )
            message = f"no data for {length}, until {iso_time(start)}"
            detail = {"duration_s": seconds, "running_s": running_ns / 1e9}
            self.events.append(Event(before, EventKind.GAP, self.name, message, detail))

    def _fill_in(self, block: Block, piece: Piece, coverages: list[Coverage]) -> None:
        takers: list[Point | None] = [point if point.coverage in coverages else None for point in self.points]
        for life, place in self.former.items():
            if life.coverage in coverages:
                takers[place] = life
        if tuple(takers) != self._takers:
            self._close_past()
        past = self._past or self._open_past(tuple(takers))
        past.feed(block, [piece])
        self._past_used_at_ns = self.meter.position_ns or piece.end_ns
        for point, taker in zip(past.points, takers, strict=True):
            if taker is None:
                point.intervals.clear()

    def _open_past(self, takers: Takers) -> Meter:
        """Where no life takes the data, the new meter's own point does, and is thrown away."""
        self._past, self._takers = self._make_meter(), takers
        self._past.lane = PAST
        self._past.inherit(self.meter.kernel_state())
        for point in self._past.points:
            point.epoch = None
        self._past.points = [taker or own for taker, own in zip(takers, self._past.points, strict=True)]
        return self._past

    def _close_past(self) -> None:
        if past := self._past:
            past.break_off()
            past.settle()
            for point in past.points:
                point.close_tally(PAST)
            self.meter.events += past.events
            self.meter.ran, self.meter.stood = self.meter.ran | past.ran, self.meter.stood | past.stood
        self._past, self._takers = None, ()

    def finish(self) -> None:
        self._close_past()
        self.meter.finish()

    def break_off(self) -> None:
        self._close_past()
        self.meter.break_off()

    def apart(self, points: Sequence[Point]) -> list[Coverage]:
        """The coverages of these lives, which from now on they share with no others."""
        found = []
        for coverage in dict.fromkeys(point.coverage for point in points):
            if any(life.coverage is coverage and life not in points for life in self.lives):
                sharing, coverage = [point for point in points if point.coverage is coverage], coverage.copy()
                for point in sharing:
                    point.coverage = coverage
            found.append(coverage)
        return found

    def former_ends(self, life: Point, undated_ns: int) -> None:
        """The name of a removed point is in use again, so its life ends with its last data."""
        life.coverage = life.coverage.copy()
        life.coverage.end(life.last_ns, undated_ns)
        life.coverage.counted &= life.coverage.life

    def take_events(self) -> list[Event]:
        events, self.events = self.events, []
        for meter in self.meters:
            events += meter.events
            meter.events.clear()
        return events

    def exposures(self, history: History) -> dict[Coverage, Exposure]:
        """Call it after its meters have settled."""
        held = Spans()
        for meter in self.meters:
            held |= meter.held()
        return {coverage: self._exposure(coverage, history, held) for coverage in self.coverages()}

    def _exposure(self, coverage: Coverage, history: History, held: Spans) -> Exposure:
        time = coverage.running_time(history.standing, history.monitored, held, self.meter.lag_ns)
        gap_ns = int(time.gaps.edges[-1]) if len(time.gaps) else 0
        lived, monitored = coverage.lived, history.monitored & coverage.life
        long_enough = monitored.total_ns() >= TELLS_OF_THE_YEAR_NS
        return Exposure(
            observed_s=time.observed.total_ns() / 1e9,
            unobserved_s=time.unobserved.total_ns() / 1e9,
            speed_cycles=self._cycles_of_speed(coverage, history.speeds),
            starts_ns=history.speeds.starts_ns[lived.holds(history.speeds.starts_ns)],
            stops=int(lived.holds(history.speeds.stops_ns).sum()),
            unobserved=UnobservedTime(time.unobserved, history.states),
            passages=Passages(history.states, lived, coverage.counted, time.unobserved),
            speeds=history.speeds,
            running_share=(monitored - history.standing).total_ns() / monitored.total_ns()
            if long_enough
            else 1.0,
            gap_ns=gap_ns,
            behind=bool(len(coverage.counted) and gap_ns > max(coverage.counted.edges[-1], CALENDAR_FROM_NS)),
            conflict_ns=history.conflict_ns,
        )

    def _cycles_of_speed(self, coverage: Coverage, speeds: SpeedHistory) -> Cycles:
        if not any(point.static_mpa for point in self.points):
            return NO_CYCLES
        seen = coverage.usable if self.meter.sees_stops else Spans()
        # Data for the time since the speed last changed shows no further stop.
        key = (
            seen.edges.clip(max=speeds.times_ns.max(initial=0) + 1).tobytes(),
            coverage.lived.edges.tobytes(),
        )
        known = self._speed_cycles.get(coverage)
        if known is None or known[0] is not speeds or known[1] != key:
            cycles = as_spectrum(speeds.cycles(coverage.lived, seen), 0.0)
            classes = condense(cycles, np.array([len(cycles)]), np.inf, SPEED_CLASS)[0]
            known = self._speed_cycles[coverage] = speeds, key, as_cycles(classes)
        return known[2]

    def figures(self, exposures: dict[Coverage, Exposure], remembered_ns: int, faults: int) -> list[Figures]:
        """Of its living points."""
        return self.meter.own_figures(
            [
                point.figures(exposures[point.coverage], remembered_ns, faults)
                for point in yielding_gil(self.points)
            ]
        )

    def former_figures(self, life: Point, exposure: Exposure, saved: Figures) -> Figures:
        """Of a life that has ended. No fault is forgotten, and what only its meter knew stays."""
        own = life.figures(exposure, LATEST_NS)
        kept = {
            key: getattr(saved, key)
            for key in FIGURES
            if getattr(own, key) is None and key not in (*LIVES, "reason")
        }
        return replace(own, **kept)

    def state(self) -> State:
        takers = json.dumps([taker and taker.id for taker in self._takers])
        state = {"takers": as_array(takers), "marks_ns": np.array([self._past_used_at_ns, *self._undated])}
        return {
            **self.meter.state(),
            **state,
            **(nested("past meter", self._past.state()) if self._past else {}),
        }

    def restore(self, state: State) -> None:
        """After its lives have been restored."""
        self.meter.restore(state)
        self._past_used_at_ns, origin_ns, end_ns = state["marks_ns"].tolist()
        self._undated = origin_ns, end_ns
        if ids := json.loads(as_text(state["takers"])):
            lives, past = {life.id: life for life in self.lives}, under("past meter", state)
            if self.meter.fits(past) and all(id in lives for id in filter(None, ids)):
                # Points may have been added since, which take none of this data.
                places = {point: place for place, point in enumerate(self.points)} | self.former
                takers = {places[lives[id]]: lives[id] for id in filter(None, ids)}
                self._open_past(tuple(map(takers.get, range(len(self.points))))).restore(past)
            else:
                for life in self.lives:
                    life.coverage.counted -= Spans(past["held"])
                    life.close_tally(PAST)

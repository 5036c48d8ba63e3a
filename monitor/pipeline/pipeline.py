"""The one pipeline: blocks in, checkpoints out. It knows no sockets, no database and no wall clock."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any

import numpy as np

from acquisition.block import CALENDAR_FROM_NS, Block, InputError
from dsp.state import State
from monitor.errors import UserError
from monitor.gil import yielding_gil
from monitor.pipeline.clocks import Clocks
from monitor.points.conditions import Conditions, UnusedChannel
from monitor.points.gauge.meter import GaugeMeter
from monitor.points.instrument import Instrument
from monitor.points.point import Point
from monitor.records.checkpoint import Checkpoint, SavedPoint
from monitor.records.corrections import corrections_state, restored_corrections
from monitor.records.coverage import Coverage, coverage_key
from monitor.records.events import Event, note
from monitor.records.exposure import Exposure
from monitor.records.faults import Fault
from monitor.records.figures import Figures
from monitor.records.intervals import joined
from monitor.records.ledger import Periods
from monitor.records.spans import LATEST_NS, Spans
from monitor.records.timeline import History
from monitor.records.values import as_array, as_text
from monitor.settings.root import Settings

ALWAYS_NS = 1 << 62
NOTABLY_EARLIER_NS = 60 * 10**9


def _instruments(settings: Settings, conditions: Conditions) -> list[Instrument]:
    """Kinds that are not configured are not imported, which keeps the start quick."""
    found = [Instrument(partial(GaugeMeter, gauge, settings, conditions)) for gauge in settings.gauges]
    if settings.wheels:
        from monitor.points.wheel.meter import WheelMeter

        found += [Instrument(partial(WheelMeter, wheel, settings, conditions)) for wheel in settings.wheels]
    if settings.rotors or settings.cracks:
        from monitor.points.crack.meter import CrackMeter
        from monitor.points.rotor.meter import RotorMeter

        found += [Instrument(partial(RotorMeter, rotor, settings, conditions)) for rotor in settings.rotors]
        points = {point.id: point for instrument in found for point in instrument.points}
        found += [
            Instrument(partial(CrackMeter, crack, settings, conditions, points)) for crack in settings.cracks
        ]
    return found


class Pipeline:
    """`spread` is `map`, or a thread pool's `map` to feed instruments side by side with identical results.

    Without a store to keep them, the `ledger`'s entries and the spectra need not be made.
    """

    def __init__(
        self, settings: Settings, spread: Callable[..., Iterable[Any]] = map, *, ledger: bool = True
    ):
        self.conditions = Conditions(settings.machine, settings.wheels)
        self.instruments = _instruments(settings, self.conditions)
        self.points = {point.id: point for instrument in self.instruments for point in instrument.points}
        for point in self.points.values():
            point.epoch = 0 if ledger else None
        self.measuring = settings.measuring()
        self.clocks = Clocks(self._counted)
        self.events: list[Event] = []
        self.cursors: dict[str, str] = {}
        self.heard_ns = 0
        """This PC's time when live data last took the record further, which the daemon sets."""
        self.first_run = False
        """Whether all the data until further notice is the record's first, whatever its order."""
        self._numbers: dict[Coverage, int] = {}
        self._next_number, self._told_of_earlier = 0, False
        self._saved_former: dict[Point, Figures] = {}
        self._refusals: dict[Instrument | Conditions, str] = {}
        self._spread = spread

    @property
    def time_ns(self) -> int | None:
        return self.clocks.time_ns

    @property
    def undated_ns(self) -> int:
        return self.clocks.undated_ns

    @property
    def lives(self) -> list[Point]:
        return [life for instrument in self.instruments for life in instrument.lives]

    def restore(self, saved: Checkpoint) -> None:
        """From a store of today's format, or an empty one."""
        if saved.points or saved.states:
            with refusing_missing_state():
                self._restore(saved)

    def _restore(self, saved: Checkpoint) -> None:
        states, self.clocks.time_ns = saved.states, saved.time_ns
        self.conditions.restore(states["conditions"])
        self.conditions.timeline.restore(states["timeline"])
        self.conditions.corrections = restored_corrections(states["corrections"])
        self.clocks.restore(states["clocks"])
        self.cursors = {name: as_text(text) for name, text in states["cursors"].items() if name}
        self.heard_ns, self._next_number = states["cursors"][""].tolist()

        coverages: dict[int, Coverage] = {}

        def covered(life: Point, stored: SavedPoint) -> None:
            number = int(stored.state["coverage"][0])
            if number not in coverages:
                coverages[number] = Coverage.of(states[coverage_key(number)])
            life.coverage = coverages[number]

        stored, ended = {each.id: each for each in saved.points}, defaultdict(list)
        for each in saved.former:
            ended[each.id.rpartition("@")[0]].append(each)
        for instrument in self.instruments:
            for place, point in enumerate(instrument.points):
                for each in ended[point.id]:
                    if each.kind == point.kind:
                        instrument.former[life := point.former(each)] = place
                        covered(life, each)
                        self._saved_former[life] = each.figures
                        if (
                            life.coverage.life.edges.max(initial=0) == LATEST_NS
                        ):  # it was removed, not replaced
                            instrument.former_ends(life, self.undated_ns)
                if point.id in stored and stored[point.id].kind == point.kind:
                    point.restore(stored[point.id])
                    covered(point, stored[point.id])
                elif before := [life.coverage for life, at in instrument.former.items() if at == place]:
                    point.coverage = before[-1].following()
            # A missing state is an error, unless none of its points has been counted under this name.
            if meter_key(instrument.name) in states or any(
                stored[point.id].figures.group == instrument.name
                for point in instrument.points
                if point.id in stored
            ):
                instrument.restore(states[meter_key(instrument.name)])
        self._numbers = {coverage: number for number, coverage in coverages.items()}
        self.begin_epoch()

    def begin_epoch(self) -> None:
        """What is measured from now on is beyond the reach of the corrections made so far."""
        for life in self.lives:
            life.epoch = None if life.epoch is None else len(self.conditions.corrections)

    def has_counted(self) -> Callable[[int, int], bool]:
        """A test, safe on any thread, of whether every life had counted a span when this was called."""
        wanted = Spans()
        for coverage in {life.coverage for life in self.lives}:
            wanted |= coverage.life - coverage.counted
        return lambda start_ns, end_ns: not len(wanted & Spans.between(start_ns, end_ns))

    def _counted(self, block: Block, span: Spans) -> Spans:
        counted = Spans()
        for instrument in self._readers(block):
            if not instrument.meter.holds_ns:
                for coverage in instrument.coverages():
                    counted |= span & coverage.counted
        return counted

    def _readers(self, block: Block) -> list[Instrument]:
        names = block.channels
        return [
            each
            for each in self.instruments
            if not (names.isdisjoint(each.meter.channels) or each.meter.watched)
        ]

    def feed(
        self, block: Block, source: str = "files", *, strict: bool = True, now_ns: int | None = None
    ) -> list[tuple[Block, list[Instrument]]]:
        """Count a block. Gives it as it was placed in time, if it was, with the instruments that it fed.

        Data that an instrument cannot use is an error if `strict`; or else it is noted and the others go on.
        Given this PC's time, data from the future is set aside.
        """
        return [
            (placed, self._count(placed, source, strict))
            for placed in self.clocks.admit(block, source, now_ns)
        ]

    def release(self, now_ns: int | None = None) -> list[tuple[Block, list[Instrument]]]:
        """Count the live blocks that were waiting for their clock to be judged."""
        return [(block, self._count(block, source, False)) for source, block in self.clocks.release(now_ns)]

    def _count(self, block: Block, source: str, strict: bool) -> list[Instrument]:
        start_ns, leaders, timeline = (
            block.time_ns(block.start_s),
            self._readers(block),
            self.conditions.timeline,
        )
        self.events += [note(start_ns, source, text) for text in block.notes]
        if block.cursor is not None:
            self.cursors[source] = block.cursor
        if not block.channels:
            return []

        def offer(taker: Instrument | Conditions) -> bool:
            try:
                taker.feed(block)
            except (InputError, UserError) as error:
                if strict and not isinstance(error, UnusedChannel):
                    raise
                if self._refusals.get(taker) != str(error):
                    self._refusals[taker] = str(error)
                    self.events.append(note(start_ns, source, str(error)))
                return False
            return True

        offer(self.conditions)
        fed = list(compress(leaders, list(self._spread(offer, leaders))))
        self._gather_evidence()
        for follower in (each for each in self.instruments if each.meter.watched):
            if offer(follower) and any(follower.meter.watched in each.points for each in fed):
                fed.append(follower)
        if start_ns >= CALENDAR_FROM_NS and (timeline.first_ns is None or self.first_run):
            timeline.first_ns = min(timeline.first_ns or start_ns, start_ns)
        elif CALENDAR_FROM_NS <= start_ns < (timeline.first_ns or 0) - NOTABLY_EARLIER_NS and fed:
            self._note_earlier(start_ns, source)
        self.clocks.reach(block)
        return fed

    def _note_earlier(self, start_ns: int, source: str) -> None:
        if not (self.conditions.machine.monitored_since or self._told_of_earlier):
            self._told_of_earlier = True
            message = (
                "this is from before the store's first data, and the time between is not charged. "
                "If it should be, set monitored_since in [machine]"
            )
            self.events.append(note(start_ns, source, message))

    def _gather_evidence(self) -> None:
        timeline = self.conditions.timeline
        for meter in (meter for instrument in self.instruments for meter in instrument.meters):
            timeline.running |= meter.ran
            timeline.stopped |= meter.stood
            meter.ran = meter.stood = Spans()

    def finish(self) -> None:
        """The data has ended for now. More may follow."""
        self.release()
        for instrument in self.instruments:
            instrument.finish()

    def break_off(self) -> None:
        """Finish, and enter all that has been measured in the ledger."""
        self.release()
        for instrument in self.instruments:
            instrument.break_off()

    def waiting_intervals(self) -> int:
        return sum(len(rows) for life in self.lives for rows in life.intervals)

    def waiting_classes(self) -> int:
        """Of the ledger's periods. On a random signal they take many times the memory of the intervals."""
        return sum(len(periods.spectrum) for life in self.lives for periods in life.periods)

    def take_events(self) -> list[Event]:
        events = [*self.clocks.events, *self.events, *self.conditions.events]
        self.clocks.events, self.events, self.conditions.events = [], [], []
        return events + [event for instrument in self.instruments for event in instrument.take_events()]

    def settle(self, now_ns: int | None = None) -> History:
        for meter in (meter for instrument in self.instruments for meter in instrument.meters):
            meter.settle()
        self._gather_evidence()
        return self.conditions.history(max(now_ns or 0, self.time_ns or 0))

    def checkpoint(
        self, remembered_ns: int = ALWAYS_NS, starved: Collection[Instrument] = (), now_ns: int | None = None
    ) -> Checkpoint:
        """The whole present state, with the intervals, periods and events since the last checkpoint.

        A fault that has passed lowers a point's quality for `remembered_ns`. The points of `starved`
        instruments, whose data has stopped coming, are bad. Running time is charged up to the latest data,
        or up to `now_ns`.
        """
        history, points, former = self.settle(now_ns), [], []
        states: dict[str, State] = {}
        for instrument in self.instruments:
            exposures = instrument.exposures(history)
            figures = instrument.figures(exposures, remembered_ns, Fault.NO_DATA * (instrument in starved))
            for point, own in yielding_gil(zip(instrument.points, figures, strict=True)):
                points.append(self._saved(point, own, exposures[point.coverage]))
            if watched := instrument.meter.watched:
                points[-1] = replace(
                    points[-1], watched=next(each for each in points if each.id == watched.id)
                )
            for life in instrument.former:
                own = instrument.former_figures(life, exposures[life.coverage], self._saved_former[life])
                if (
                    own != self._saved_former[life]
                    or life.intervals
                    or life.periods
                    or life.coverage not in self._numbers
                ):
                    self._saved_former[life] = own
                    former.append(self._saved(life, own, exposures[life.coverage]))
            states[meter_key(instrument.name)] = instrument.state()
            states |= {coverage_key(self._numbers[each]): each.state() for each in instrument.coverages()}
        judged = {"standing": history.standing.edges, "monitored": history.monitored.edges}
        cursors = {name: as_array(text) for name, text in self.cursors.items()}
        states |= {
            "conditions": self.conditions.state(),
            "timeline": {**self.conditions.timeline.state(), **judged},
            "corrections": corrections_state(self.conditions.corrections),
            "clocks": self.clocks.state(),
            "cursors": cursors | {"": np.array([self.heard_ns, self._next_number])},
        }
        intervals, periods, spectra = {}, {}, {}
        for life in self.lives:
            if life.intervals:
                intervals[life.id], life.intervals = joined(life.intervals), []
            if life.periods:
                periods[life.id], life.periods = Periods.joined(life.periods), []
            if life.spectra:
                spectra[life.id], life.spectra = life.spectra, []
        waveforms = {id: point.waveform for id, point in self.points.items() if point.waveform}
        measured = Checkpoint(self.time_ns, points, states, intervals, self.take_events(), periods, former)
        return replace(measured, spectra=spectra, waveforms=waveforms)

    def _saved(self, life: Point, figures: Figures, exposure: Exposure) -> SavedPoint:
        if life.coverage not in self._numbers:
            self._numbers[life.coverage], self._next_number = self._next_number, self._next_number + 1
        return life.saved(figures, exposure, self._numbers[life.coverage])

    def save_again(self, life: Point) -> None:
        """Make the next checkpoint hold an ended life, even if its figures have not changed."""
        if life in self._saved_former:
            self._saved_former[life] = replace(self._saved_former[life], reason="")


def meter_key(name: str) -> str:
    return f"meter/{name}"


@contextmanager
def refusing_missing_state() -> Iterator[None]:
    try:
        yield
    except KeyError as missing:
        raise UserError(
            f"the store's saved state lacks {missing}, and counting cannot carry on without it. It has "
            "been left as it is: run `bladelife restore BACKUP STORE` with the latest backup"
        ) from None

"""The one pipeline: blocks in, checkpoints out. It knows no sockets, no database and no wall clock."""

import json
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from itertools import compress
from typing import Any

from acquisition.block import Block, InputError
from monitor.errors import UserError
from monitor.gil import yielding_gil
from monitor.points.conditions import Conditions, UnusedChannel
from monitor.points.gauge.meter import GaugeMeter
from monitor.points.meter import Meter
from monitor.points.point import Point
from monitor.records.checkpoint import Checkpoint
from monitor.records.events import Event, note
from monitor.records.faults import Fault
from monitor.records.spans import Spans
from monitor.records.values import as_array, as_text
from monitor.settings.root import Settings

ALWAYS_NS = 1 << 62
KEPT_STREAMS = 64
WORTH_NOTING_NS = 2_000_000_000


def _meters(settings: Settings, conditions: Conditions) -> list[Meter]:
    """Kinds that are not configured are not imported, which keeps the start quick."""
    meters: list[Meter] = [GaugeMeter(gauge, settings, conditions) for gauge in settings.gauges]
    if settings.wheels:
        from monitor.points.wheel.meter import WheelMeter

        meters += [WheelMeter(wheel, settings, conditions) for wheel in settings.wheels]
    if settings.rotors or settings.cracks:
        from monitor.points.crack.meter import CrackMeter
        from monitor.points.rotor.meter import RotorMeter

        meters += [RotorMeter(rotor, settings, conditions) for rotor in settings.rotors]
        points = {point.id: point for meter in meters for point in meter.points}
        meters += [CrackMeter(crack, settings, conditions, points) for crack in settings.cracks]
    return meters


class Pipeline:
    """`spread` is `map`, or a thread pool's `map` to feed meters side by side with identical results."""

    def __init__(self, settings: Settings, spread: Callable[..., Iterable[Any]] = map):
        self.conditions = Conditions(settings.machine, (wheel.once_per_rev for wheel in settings.wheels))
        self.meters = _meters(settings, self.conditions)
        self.points: dict[str, Point] = {point.id: point for meter in self.meters for point in meter.points}
        self.events: list[Event] = []
        self.cursors: dict[str, str] = {}
        self.time_ns: int | None = None
        self._shifts_ns: dict[str, int] = {}
        self._refusals: dict[Meter | Conditions, str] = {}
        self._spread = spread

    def restore(self, saved: Checkpoint) -> None:
        try:
            self._restore(saved)
        except KeyError as missing:
            raise UserError(
                f"the store's saved state lacks {missing}, and counting cannot carry on without it. It has "
                "been left as it is: run `bladelife restore BACKUP STORE` with the latest backup"
            ) from None

    def _restore(self, saved: Checkpoint) -> None:
        self.time_ns = saved.time_ns
        for each in saved.points:
            if each.id in self.points:
                self.points[each.id].restore(each)
        if "conditions" in saved.states:
            self.conditions.restore(saved.states["conditions"])
        if "sources" in saved.states:
            self.cursors, self._shifts_ns = json.loads(as_text(saved.states["sources"]["json"]))
        known = {point.id for point in saved.points}
        for meter in self.meters:
            if state := saved.states.get(meter_key(meter.name)):
                meter.restore(state)
                meter.charge_gaps()
                for point in meter.points:
                    if point.id not in known:
                        point.renew()

    def has_counted(self) -> Callable[[int, int], bool]:
        """A test, safe on any thread, of whether every meter had counted a span when this was called."""
        spans = [Spans(meter.counted.edges) for meter in self.meters]
        return lambda start_ns, end_ns: not any(each.outside(start_ns, end_ns) for each in spans)

    def feed(self, block: Block, source: str = "files", *, strict: bool = True) -> list[Meter]:
        """Count a block, and give the meters that took data from it.

        Data that a meter cannot use is an error if `strict`; otherwise it is noted and the others go on.
        """
        block, leaders = self.timed(block, source), self._readers(block)
        followers = [meter for meter in self.meters if meter.watched and block.channels]
        start_ns = block.time_ns(block.start_s)
        self.events += [note(start_ns, source, text) for text in block.notes]

        def offer(taker: Meter | Conditions) -> bool:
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
        fed += [
            meter for meter in followers if offer(meter) and any(meter.watched in each.points for each in fed)
        ]
        if block.cursor is not None:
            self.cursors[source] = block.cursor
        if block.channels:
            self.time_ns = max(self.time_ns or 0, block.time_ns(block.end_s))
        return fed

    def _readers(self, block: Block) -> list[Meter]:
        names = block.channels
        return [meter for meter in self.meters if not (names.isdisjoint(meter.channels) or meter.watched)]

    def timed(self, block: Block, source: str) -> Block:
        """The block at the time it is counted at. A live clock that was set back is shifted, or its new
        data would pass for counted."""
        if not block.stream:
            return block
        stream = f"{source}/{block.stream}"
        shift_ns = self._shifts_ns.pop(stream, None)
        if shift_ns is None:
            start_ns = block.time_ns(block.start_s)
            reached = [int(meter.counted.edges[-1]) for meter in self._readers(block) if len(meter.counted)]
            shift_ns = max([start_ns, *reached]) - start_ns
            if shift_ns > WORTH_NOTING_NS:
                message = f"the clock went back by {shift_ns / 1e9:.1f} s: times run that far ahead of it"
                self.events.append(note(start_ns + shift_ns, source, message))
        self._shifts_ns[stream] = shift_ns
        if len(self._shifts_ns) > KEPT_STREAMS:
            del self._shifts_ns[next(iter(self._shifts_ns))]
        return replace(block, origin_ns=block.origin_ns + shift_ns, stream="")

    def finish(self) -> None:
        for meter in self.meters:
            meter.finish()

    def waiting_intervals(self) -> int:
        return sum(len(rows) for point in self.points.values() for rows in point.intervals)

    def take_events(self) -> list[Event]:
        events, self.events = self.events, []
        for meter in self.meters:
            events += meter.events
            meter.events.clear()
        return events

    def checkpoint(self, remembered_ns: int = ALWAYS_NS, starved: Collection[Meter] = ()) -> Checkpoint:
        """The whole present state, with the intervals and events since the last checkpoint.

        A fault that has passed lowers a point's quality for `remembered_ns`. The points of `starved`
        meters, whose data has stopped coming, are bad.
        """
        states = {
            "conditions": self.conditions.state(),
            "sources": {"json": as_array(json.dumps([self.cursors, self._shifts_ns]))},
        }
        points = []
        for meter in self.meters:
            meter.charge_gaps()
            meter.settle()
            states[meter_key(meter.name)] = meter.state()
            faults = Fault.NO_DATA * (meter in starved)
            common = [point.figures(remembered_ns, faults) for point in yielding_gil(meter.points)]
            described = zip(meter.points, meter.own_figures(common), strict=True)
            points += [point.save(figures) for point, figures in yielding_gil(described)]
        intervals = {id: rows for id, point in self.points.items() if len(rows := point.take_intervals())}
        return Checkpoint(self.time_ns, points, states, intervals, self.take_events())


def meter_key(name: str) -> str:
    return f"meter/{name}"

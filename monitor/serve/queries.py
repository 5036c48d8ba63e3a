"""The one table of query methods. Every interface is a thin adapter over it."""

import inspect
import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
from pydantic import ConfigDict, Field, ValidationError, validate_call
from pydantic import Json as JsonText

from damage.histogram import NO_CYCLES, Cycles
from damage.sn_curve import SNCurve
from monitor.errors import UserError, did_you_mean
from monitor.records.checkpoint import SavedPoint
from monitor.records.figures import FIGURES, Figures, Kind
from monitor.records.histogram import stored_histogram
from monitor.records.snapshot import Snapshot
from monitor.records.starts import starts_of
from monitor.records.values import Json, time_ns
from monitor.records.wheels import wheels_of
from monitor.rpc import Code, QueryError
from monitor.serve.captures import capture_of, captures_of
from monitor.serve.cycle_views import haigh_of, rainflow_of
from monitor.serve.latest import LatestSnapshot
from monitor.serve.signals import waterfall_of, waveform_of
from monitor.serve.wheel_views import WheelViews
from monitor.settings.load import validate
from monitor.settings.plan import Plan
from monitor.settings.section import Name
from monitor.store.reader import StoreReader

log = logging.getLogger(__name__)

Function = TypeVar("Function", bound=Callable[..., Json])
Rows = Annotated[int, Field(ge=1, le=20_000)]


@dataclass(frozen=True)
class Method:
    run: Callable[..., Json]
    parameters: tuple[str, ...]
    slow: bool
    """It may wait for the store, so an adapter runs it apart from the others."""
    writes: bool


METHODS: dict[str, Method] = {}


def method(*, slow: bool = False, writes: bool = False) -> Callable[[Function], Function]:
    def enter(function: Function) -> Function:
        checked = validate_call(config=ConfigDict(coerce_numbers_to_str=True))(function)
        parameters = tuple(inspect.signature(function).parameters)[1:]
        METHODS[function.__name__] = Method(checked, parameters, slow, writes)
        return function

    return enter


class Queries:
    """Safe to call from any thread. `acknowledge` takes an alarm's id and who asks."""

    def __init__(
        self,
        snapshot: Callable[[], Snapshot],
        reader: StoreReader,
        acknowledge: Callable[[str, str], None] | None = None,
        forecast: Callable[[Plan, str | None], list[Figures]] | None = None,
    ):
        self.latest = LatestSnapshot(snapshot)
        self.reader = reader
        self._acknowledge, self._forecast = acknowledge, forecast

    def call(self, name: str, params: Mapping[str, Any] | Sequence[Any] = ()) -> Json:
        """Whatever goes wrong is a QueryError."""
        if name not in METHODS:
            raise QueryError(Code.UNKNOWN_METHOD, _unknown("method", name, METHODS))
        try:
            return METHODS[name].run(self, **_named(params, METHODS[name].parameters))
        except QueryError:
            raise
        except ValidationError as error:
            problems = "; ".join(f"{problem['loc'][0]}: {problem['msg']}" for problem in error.errors())
            raise QueryError(Code.BAD_PARAMETERS, problems) from None
        except UserError as error:  # the store's
            raise QueryError(Code.UNAVAILABLE, str(error)) from error
        except Exception as error:
            log.exception("the %s query failed", name)
            raise QueryError(Code.INTERNAL, f"{name} failed; the daemon's log says why") from error

    @method()
    def life(self, point: str | None = None) -> Json:
        return _life(self.latest.snapshot(), point and self._known(point))

    @method()
    def status(self) -> Json:
        snapshot = self.latest.snapshot()
        return {"machine": snapshot.machine, "sequence": snapshot.sequence, **snapshot.status.json()}

    @method()
    def alarms(self) -> Json:
        return {"alarms": [alarm.json() for alarm in self.latest.snapshot().alarms]}

    @method()
    def waves(self, wheel: str | None = None) -> Json:
        snapshot = self.latest.snapshot()
        wheels = {each["name"]: each for each in wheels_of(snapshot.points.values())}
        if wheel is not None and wheel not in wheels:
            raise QueryError(Code.BAD_PARAMETERS, _unknown("wheel", wheel, wheels))
        chosen = list(wheels.values()) if wheel is None else [wheels[wheel]]
        return {"stale": snapshot.status.stale, "wheels": chosen}

    @method()
    def figures(self) -> Json:
        return {
            "figures": [
                {
                    "key": figure.key,
                    "label": figure.label,
                    "unit": figure.unit,
                    "kinds": [str(kind) for kind in Kind if kind in figure.kinds],
                    "number": figure.number,
                    "live": figure.live,
                }
                for figure in FIGURES.values()
            ]
        }

    @method()
    def updates(self, since: Annotated[int, Field(ge=-1)] | None = None) -> Json:
        snapshot = self.latest.snapshot()
        return self.update(snapshot, snapshot.sequence if since is None else since)

    def update(self, snapshot: Snapshot, since: int) -> Json:
        """All that a snapshot holds, with the events after sequence number `since`."""
        events, complete = self.latest.events(since, snapshot.sequence)
        ranked = sorted(snapshot.points.values(), key=lambda point: point.urgency)
        return _life(snapshot) | {
            "ranking": [point.id for point in ranked],
            "status": snapshot.status.json(),
            "alarms": [alarm.json() for alarm in snapshot.alarms],
            "complete": complete,
            "events": [event.json() for event in events],
        }

    @method(slow=True)
    def history(
        self, point: str, start: datetime | None = None, end: datetime | None = None, max_rows: Rows = 1000
    ) -> Json:
        span_ns = _span_ns(start, end)
        return {"point": point, **self.reader.history(self._life_of(point), *span_ns, max_rows)}

    @method(slow=True)
    def histogram(self, point: str) -> Json:
        return histogram_of(self.reader.point(self._life_of(point)))

    @method(slow=True)
    def events(
        self,
        kind: Name | None = None,
        subject: str | None = None,
        start: datetime | None = None,
        limit: Rows = 200,
    ) -> Json:
        return {"events": self.reader.events(kind, subject, _ns(start), limit)}

    @method(slow=True)
    def crossings(self, wheel: str | None = None, limit: Rows = 5000) -> Json:
        points = self.latest.snapshot().points
        wheel_of = {id: point.wheel for id, point in points.items() if point.wheel}
        wheels = set(wheel_of.values())
        if wheel is not None and wheel not in wheels:
            raise QueryError(Code.BAD_PARAMETERS, _unknown("wheel", wheel, wheels))
        return {
            "crossings": [
                {"time": event["time"], "point": event["subject"], **event["detail"]}
                for event in self.reader.events("crossing", None, None, limit)
                if wheel is None or wheel_of.get(event["subject"]) == wheel
            ]
        }

    @method(slow=True)
    def all_blade_spectrum(self, wheel: str | None = None, max_rows: Rows = 5000) -> Json:
        return self._views_of(wheel).spectrum(max_rows)

    @method(slow=True)
    def wave_diagram(self, wheel: str | None = None) -> Json:
        return self._views_of(wheel).wave_diagram()

    @method(slow=True)
    def stack(self, wheel: str | None = None) -> Json:
        return self._views_of(wheel).stack()

    def _views_of(self, wheel: str | None) -> WheelViews:
        """Without `wheel`, of the first."""
        blades = [point for point in self.latest.snapshot().points.values() if point.wheel]
        wheels = list(dict.fromkeys(point.group for point in blades))
        if wheel is not None and wheel not in wheels:
            raise QueryError(Code.BAD_PARAMETERS, _unknown("wheel", wheel, wheels))
        wheel = wheel or next(iter(wheels), None)
        own = [point for point in blades if point.group == wheel]
        return WheelViews(wheel, own, self.reader.meter_state(wheel) if wheel else {})

    @method(slow=True)
    def rainflow(self, point: str) -> Json:
        return rainflow_of(self.reader.point(self._life_of(point)))

    @method(slow=True)
    def haigh(self, point: str) -> Json:
        return haigh_of(self.reader.point(self._life_of(point)))

    @method(slow=True)
    def starts(self, point: str | None = None, limit: Rows = 200) -> Json:
        """Without `point`, of the first rotor."""
        rotors = [id for id, each in self.latest.snapshot().points.items() if each.kind is Kind.ROTOR]
        saved = self.reader.point(self._life_of(point or rotors[0])) if point or rotors else None
        if saved is None or saved.kind is not Kind.ROTOR:
            return {"point": point, "kinds": [], "starts": []}
        return starts_of(saved, limit)

    @method(slow=True)
    def operating_map(self, point: str | None = None) -> Json:
        return self.reader.operating_map(self._life_of(point) if point else None)

    @method(slow=True)
    def forecast(
        self,
        hours_per_year: float | None = None,
        starts_per_year: float | None = None,
        loads: list[Json] | JsonText[list[Json]] | None = None,
        point: str | None = None,
    ) -> Json:
        if self._forecast is None:
            raise QueryError(Code.UNAVAILABLE, "this needs the configuration: use `bladelife forecast`")
        try:
            keys = {
                "hours_per_year": hours_per_year,
                "starts_per_year": starts_per_year,
                "loads": loads or [],
            }
            plan = validate(keys, Plan, Path("the plan"))
        except UserError as error:
            raise QueryError(Code.BAD_PARAMETERS, str(error)) from None
        snapshot = self.latest.snapshot()
        points = {}
        for figures in self._forecast(plan, point and self._known(point)):
            served = snapshot.points[figures.id]
            points[figures.id] = replace(figures, quality=served.quality, reason=served.reason)
        ranked = sorted(points.values(), key=lambda each: each.urgency)
        return _life(replace(snapshot, points=points), point) | {"ranking": [each.id for each in ranked]}

    @method(slow=True)
    def corrections(self) -> Json:
        return {"corrections": [correction.json() for correction in self.reader.corrections()]}

    @method(slow=True)
    def coverage(self, point: str, limit: Rows = 500) -> Json:
        return {"point": point, **self.reader.coverage(self._life_of(point), limit)}

    @method(slow=True)
    def waveform(self, point: str) -> Json:
        gauge = self._gauge_of(point)
        return waveform_of(self.reader, gauge, self.latest.snapshot().waveforms.get(gauge))

    @method(slow=True)
    def waterfall(
        self,
        point: str,
        against: Literal["time", "speed"] = "time",
        start: datetime | None = None,
        end: datetime | None = None,
        to_hz: Annotated[float, Field(ge=1e-3, le=1e9)] | None = None,
        max_rows: Annotated[int, Field(ge=1, le=800)] = 200,
        max_lines: Annotated[int, Field(ge=2, le=2048)] = 520,
    ) -> Json:
        span_ns = _span_ns(start, end)
        return waterfall_of(self.reader, self._gauge_of(point), against, span_ns, to_hz, max_rows, max_lines)

    @method(slow=True)
    def captures(self, limit: Annotated[int, Field(ge=0, le=1000)] = 200) -> Json:
        return captures_of(self.reader, self.latest.snapshot().alarms, limit)

    @method(slow=True)
    def capture(
        self,
        alarm: str | None = None,
        subject: str | None = None,
        time: datetime | None = None,
        offset_s: Annotated[float, Field(ge=-3600, le=3600)] = 0.0,
        channel: str | None = None,
    ) -> Json:
        """Without an alarm or an event, of the first that `captures` lists."""
        if alarm is subject is time is None:
            if not (held := self.captures()["captures"]):
                return {"subject": None, "time": None, "spectrum": None}
            subject, time = held[0]["subject"], datetime.fromisoformat(held[0]["time"])
        elif alarm is not None:
            alarms = {each.cause.id: each for each in self.latest.snapshot().alarms}
            if alarm not in alarms:
                raise QueryError(Code.BAD_PARAMETERS, _unknown("alarm", alarm, alarms))
            subject, time = alarms[alarm].cause.subject, datetime.fromisoformat(alarms[alarm].since)
        if subject is None or time is None:
            raise QueryError(Code.BAD_PARAMETERS, "give an alarm, or an event's subject and time")
        return capture_of(self.reader, subject, time_ns(time), offset_s, channel)

    @method(slow=True)
    def fleet(self, limit: Rows = 100) -> Json:
        return {"points": self.reader.fleet(limit)}

    @method(slow=True, writes=True)
    def acknowledge(self, alarm: str, by: Name = "operator") -> Json:
        if self._acknowledge is None:
            raise QueryError(Code.UNAVAILABLE, "alarms cannot be acknowledged here")
        try:
            self._acknowledge(alarm, by)
        except KeyError:
            known = [each.cause.id for each in self.latest.snapshot().alarms]
            raise QueryError(Code.BAD_PARAMETERS, _unknown("alarm", alarm, known)) from None
        return {"acknowledged": alarm}

    def _life_of(self, point: str) -> str:
        """A living point, or a life that has ended, such as `g1@1`."""
        if "@" in point:
            with suppress(KeyError):
                return self.reader.point(point).id
        return self._known(point)

    def _gauge_of(self, point: str) -> str:
        """A mode's signal is that of its gauge."""
        living = self.latest.snapshot().points.get(life := self._life_of(point))
        if (kind := (living or self.reader.point(life).figures).kind) is not Kind.GAUGE:
            raise QueryError(Code.BAD_PARAMETERS, f"{life!r} is a {kind}, and only a gauge has this")
        return living.group if living and living.group else life

    def _known(self, point: str) -> str:
        points = self.latest.snapshot().points
        if point not in points:
            raise QueryError(Code.BAD_PARAMETERS, _unknown("point", point, points))
        return point


def histogram_of(point: SavedPoint) -> Json:
    """A point's classes of cycles with the damage of each, and its S-N curve as a line to plot."""
    constants = point.constants.get("curve")
    curve = SNCurve(**constants) if constants else None
    cycles = stored_histogram(point.state) if curve else NO_CYCLES
    damage = curve.damage(cycles) if curve else cycles.count
    return {
        "point": point.id,
        "amplitude_mpa": cycles.amplitude_mpa.tolist(),
        "mean_mpa": cycles.mean_mpa.tolist(),
        "count": cycles.count.tolist(),
        "damage": damage.tolist(),
        "curve": curve and _sn_line(curve, cycles, damage),
        "constants": point.constants,
    }


def _sn_line(curve: SNCurve, cycles: Cycles, damage: np.ndarray) -> Json | None:
    """The curve at the mean stress where the damage was done; None if that mean is an overload."""
    mean = float(np.average(cycles.mean_mpa, weights=damage)) if damage.any() else 0.0
    limit = float(np.squeeze(curve.limit_mpa(np.array([mean]))))
    if limit == 0:
        return None
    highest = max(2.0, 1.2 * cycles.amplitude_mpa.max(initial=0) / limit)
    amplitude = limit * np.r_[np.geomspace(1 / 8, 1, 36, endpoint=False), np.geomspace(1, highest, 13)]
    per_cycle = curve.damage(Cycles(amplitude, np.full_like(amplitude, mean), np.ones_like(amplitude)))
    shown = per_cycle > 1e-15
    return {
        "mean_mpa": mean,
        "amplitude_mpa": amplitude[shown].tolist(),
        "cycles": (1 / per_cycle[shown]).tolist(),
    }


def _life(snapshot: Snapshot, point: str | None = None) -> Json:
    points = [snapshot.points[point]] if point else snapshot.points.values()
    return {
        "machine": snapshot.machine,
        "sequence": snapshot.sequence,
        "stored": snapshot.status.stored,
        "stale": snapshot.status.stale,
        "points": [each.json for each in points],
        **({} if point else {"wheels": wheels_of(points)}),
    }


def _named(params: Mapping[str, Any] | Sequence[Any], names: Sequence[str]) -> Mapping[str, Any]:
    if not isinstance(params, Mapping):
        if len(params) > len(names):
            raise QueryError(
                Code.BAD_PARAMETERS, f"too many parameters; it takes {', '.join(names) or 'none'}"
            )
        return dict(zip(names, params, strict=False))
    for name in params:
        if name not in names:
            raise QueryError(Code.BAD_PARAMETERS, _unknown("parameter", name, names))
    return params


def _unknown(what: str, name: str, known: Iterable[str]) -> str:
    name, known = name[:200], list(known)
    listed = ", ".join(known[:12]) + (", ..." if len(known) > 12 else "")
    cure = did_you_mean(name, known, f"known: {listed or 'none'}", quoted=False)
    return f"unknown {what} {name!r}; {cure}"


def _span_ns(start: datetime | None, end: datetime | None) -> tuple[int | None, int | None]:
    if start and end and time_ns(start) > time_ns(end):
        raise QueryError(Code.BAD_PARAMETERS, "start is later than end")
    return _ns(start), _ns(end)


def _ns(moment: datetime | None) -> int | None:
    return None if moment is None else time_ns(moment)

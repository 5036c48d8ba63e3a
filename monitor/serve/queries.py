"""The one table of query methods. Every interface is a thin adapter over it."""

from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field
from pydantic import Json as JsonText

from monitor.errors import UserError
from monitor.records.figures import Figures, Kind
from monitor.records.snapshot import Snapshot
from monitor.records.starts import starts_of
from monitor.records.values import Json, time_ns
from monitor.records.wheels import wheels_of
from monitor.rpc import Code, QueryError
from monitor.serve.captures import capture_of, captures_of
from monitor.serve.cycle_views import haigh_of, histogram_of, rainflow_of
from monitor.serve.latest import LatestSnapshot
from monitor.serve.life_views import figure_table, forecast_of, life_of, update_of
from monitor.serve.methods import Methods, Parameters, known, unknown
from monitor.serve.signals import waterfall_of, waveform_of
from monitor.serve.wheel_views import WheelViews
from monitor.settings.load import validate
from monitor.settings.plan import Plan
from monitor.settings.section import Name
from monitor.store.reader import StoreReader

Rows = Annotated[int, Field(ge=1, le=20_000)]

METHODS = Methods()
method = METHODS.enter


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

    def call(self, name: str, params: Parameters = ()) -> Json:
        """Whatever goes wrong is a QueryError."""
        return METHODS.call(self, name, params)

    @method()
    def life(self, point: str | None = None) -> Json:
        return life_of(self.latest.snapshot(), point and self._known(point))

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
        chosen = list(wheels.values()) if wheel is None else [wheels[known("wheel", wheel, wheels)]]
        return {"stale": snapshot.status.stale, "wheels": chosen}

    @method()
    def figures(self) -> Json:
        return {"figures": figure_table()}

    @method()
    def updates(self, since: Annotated[int, Field(ge=-1)] | None = None) -> Json:
        snapshot = self.latest.snapshot()
        return update_of(self.latest, snapshot, snapshot.sequence if since is None else since)

    @method(slow=True)
    def history(
        self, point: str, start: datetime | None = None, end: datetime | None = None, max_rows: Rows = 1000
    ) -> Json:
        span_ns = _span_ns(start, end)
        return {"point": point, **self.reader.history(self._stored(point), *span_ns, max_rows)}

    @method(slow=True)
    def histogram(self, point: str) -> Json:
        return histogram_of(self.reader.point(self._stored(point)))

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
        if wheel is not None:
            known("wheel", wheel, dict.fromkeys(wheel_of.values()))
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

    @method(slow=True)
    def rainflow(self, point: str) -> Json:
        return rainflow_of(self.reader.point(self._stored(point)))

    @method(slow=True)
    def haigh(self, point: str) -> Json:
        return haigh_of(self.reader.point(self._stored(point)))

    @method(slow=True)
    def starts(self, point: str | None = None, limit: Rows = 200) -> Json:
        """Without `point`, of the first rotor."""
        rotors = [id for id, each in self.latest.snapshot().points.items() if each.kind is Kind.ROTOR]
        saved = self.reader.point(self._stored(point or rotors[0])) if point or rotors else None
        if saved is None or saved.kind is not Kind.ROTOR:
            return {"point": point, "kinds": [], "starts": []}
        return starts_of(saved, limit)

    @method(slow=True)
    def operating_map(self, point: str | None = None) -> Json:
        return self.reader.operating_map(self._stored(point) if point else None)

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
        keys = {"hours_per_year": hours_per_year, "starts_per_year": starts_per_year, "loads": loads or []}
        try:
            plan = validate(keys, Plan, Path("the plan"))
        except UserError as error:
            raise QueryError(Code.BAD_PARAMETERS, str(error)) from None
        return forecast_of(self.latest.snapshot(), self._forecast(plan, point and self._known(point)), point)

    @method(slow=True)
    def corrections(self) -> Json:
        return {"corrections": [correction.json() for correction in self.reader.corrections()]}

    @method(slow=True)
    def coverage(self, point: str, limit: Rows = 500) -> Json:
        return {"point": point, **self.reader.coverage(self._stored(point), limit)}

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
            standing = alarms[known("alarm", alarm, alarms)]
            subject, time = standing.cause.subject, datetime.fromisoformat(standing.since)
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
            standing = [each.cause.id for each in self.latest.snapshot().alarms]
            raise unknown("alarm", alarm, standing) from None
        return {"acknowledged": alarm}

    def _views_of(self, wheel: str | None) -> WheelViews:
        """Without `wheel`, of the first."""
        blades = [point for point in self.latest.snapshot().points.values() if point.wheel]
        wheels = dict.fromkeys(point.group for point in blades)
        wheel = next(iter(wheels), None) if wheel is None else known("wheel", wheel, wheels)
        own = [point for point in blades if point.group == wheel]
        return WheelViews(wheel, own, self.reader.state(f"meter/{wheel}") if wheel else {})

    def _stored(self, point: str) -> str:
        """A living point, or a life that has ended, such as `g1@1`."""
        if "@" in point:
            with suppress(KeyError):
                return self.reader.point(point).id
        return self._known(point)

    def _gauge_of(self, point: str) -> str:
        """A mode's signal is that of its gauge."""
        living = self.latest.snapshot().points.get(life := self._stored(point))
        if (kind := (living or self.reader.point(life).figures).kind) is not Kind.GAUGE:
            raise QueryError(Code.BAD_PARAMETERS, f"{life!r} is a {kind}, and only a gauge has this")
        return living.group if living and living.group else life

    def _known(self, point: str) -> str:
        return known("point", point, self.latest.snapshot().points)


def _span_ns(start: datetime | None, end: datetime | None) -> tuple[int | None, int | None]:
    if start and end and time_ns(start) > time_ns(end):
        raise QueryError(Code.BAD_PARAMETERS, "start is later than end")
    return _ns(start), _ns(end)


def _ns(moment: datetime | None) -> int | None:
    return None if moment is None else time_ns(moment)

"""The snapshot as Prometheus metrics, in the base units that Prometheus asks for."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from prometheus_client import generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric

from monitor.records.alarm import AlarmClass, Level
from monitor.records.columns import NUMERIC, Column
from monitor.records.snapshot import Snapshot
from monitor.serve.bare import speed_and_load

MEDIA_TYPE = "text/plain; version=0.0.4; charset=utf-8"


class BaseUnit(NamedTuple):
    key_ending: str
    metric_ending: str
    factor: float


# A figure in any other unit keeps its key and its value.
BASE_UNITS = {
    "1": BaseUnit("", "_ratio", 1),
    "%": BaseUnit("_percent", "_ratio", 0.01),
    "s": BaseUnit("_s", "_seconds", 1),
    "h": BaseUnit("_h", "_seconds", 3600),
    "1/h": BaseUnit("_per_h", "_per_second", 1 / 3600),
    "Hz": BaseUnit("_hz", "_hertz", 1),
    "mm": BaseUnit("_mm", "_meters", 1e-3),
    "MPa": BaseUnit("_mpa", "_pascals", 1e6),
}
AS_IT_IS = BaseUnit("", "", 1)
RELEASED_NAMES = {"depth_mm": "crack_depth_meters"}


def _name_and_factor(column: Column) -> tuple[str, float]:
    unit = BASE_UNITS.get(column.figure.unit, AS_IT_IS)
    name = column.key.removesuffix(unit.key_ending) + unit.metric_ending
    return RELEASED_NAMES.get(column.key, name), unit.factor


def exposition(snapshot: Snapshot) -> bytes:
    return generate_latest(_Collector(snapshot))


@dataclass(frozen=True)
class _Collector:
    snapshot: Snapshot

    def collect(self) -> Iterator[Metric]:
        yield from self._machine()
        yield self._alarms()
        yield from self._points()

    def _machine(self) -> Iterator[Metric]:
        status = self.snapshot.status
        speed_rpm, load_mw = speed_and_load(status)
        updated = status.updated
        for name, value, text in (
            ("stale", status.stale, "1 while no fresh data is coming."),
            ("stuck", status.stuck, "1 while the daemon is not updating its figures."),
            ("stored", status.stored, "1 while every figure served is in the store."),
            (
                "updated_timestamp_seconds",
                updated and datetime.fromisoformat(updated).timestamp(),
                "Last update.",
            ),
            ("speed_hertz", speed_rpm and speed_rpm / 60, "Shaft speed, in revolutions a second."),
            ("load_watts", load_mw and load_mw * 1e6, "Load."),
        ):
            family = GaugeMetricFamily(f"bladelife_{name}", text, labels=["machine"])
            if value is not None:
                family.add_metric([self.snapshot.machine], float(value))
            yield family

    def _alarms(self) -> Metric:
        family = GaugeMetricFamily(
            "bladelife_alarms", "Alarms standing.", labels=["machine", "class", "level"]
        )
        counts = Counter((alarm.cause.alarm_class, alarm.cause.level) for alarm in self.snapshot.alarms)
        for kind in AlarmClass:
            for level in (Level.ALERT, Level.DANGER):
                family.add_metric([self.snapshot.machine, str(kind), str(level)], counts[kind, level])
        return family

    def _points(self) -> Iterator[Metric]:
        names = ["machine", "point", "kind", "group"]
        points = [
            ([self.snapshot.machine, id, str(point.kind), point.group], point)
            for id, point in self.snapshot.points.items()
        ]
        family = GaugeMetricFamily("bladelife_quality", "0 good, 1 uncertain, 2 bad.", labels=names)
        for labels, point in points:
            family.add_metric(labels, point.quality.rank)
        yield family

        for column in NUMERIC:
            name, factor = _name_and_factor(column)
            family = GaugeMetricFamily(f"bladelife_{name}", f"{column.label}.", labels=names)
            for labels, point in points:
                if point.kind in column.figure.kinds and (value := column.bare(point)) is not None:
                    family.add_metric(labels, value * factor)
            yield family

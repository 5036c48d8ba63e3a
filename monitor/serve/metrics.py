"""The snapshot as Prometheus metrics, in the base units that Prometheus asks for."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime

from prometheus_client import generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric

from monitor.records.snapshot import Snapshot
from monitor.serve.present import figure, machine_figure

MEDIA_TYPE = "text/plain; version=0.0.4; charset=utf-8"

# Name, the key of the figure, the factor to the base unit, and the help text.
POINT_METRICS = (
    ("damage", "damage", 1, "Measured damage (Miner's sum)."),
    ("life_used_ratio", "life_used", 1, "Share of life used, with earlier and unobserved damage."),
    ("residual_life_seconds", "residual_life_h", 3600, "At the lifetime rate; +Inf while no damage is seen."),
    ("recent_life_seconds", "recent_life_h", 3600, "Residual life at the recent rate."),
    ("cycles", "cycles", 1, "Cycles counted."),
    ("observed_seconds", "observed_s", 1, "Running time that was observed."),
    ("unobserved_seconds", "unobserved_s", 1, "Running time that was not observed."),
    ("failure_probability_ratio", "failure_probability", 1, "Probability of failure by the configured date."),
    ("amplitude_pascals", "amplitude_mpa", 1e6, "Largest stress amplitude of the latest interval."),
    ("frequency_hertz", "frequency_hz", 1, "Dominant frequency."),
    ("frequency_drift_ratio", "frequency_drift_percent", 0.01, "A blade's drift against its wheel."),
    ("static_shift_meters", "static_shift_mm", 1e-3, "Shift of a blade tip's static position."),
    ("crack_depth_meters", "depth_mm", 1e-3, "Depth of a crack."),
)
QUALITIES = {"good": 0, "uncertain": 1, "bad": 2}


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
        speed_rpm, load_mw = machine_figure(status, "speed_rpm"), machine_figure(status, "load_mw")
        updated = status.get("updated")
        for name, value, text in (
            ("stale", status["stale"], "1 while no fresh data is coming."),
            ("stuck", status["stuck"], "1 while the daemon is not updating its figures."),
            ("stored", status.get("stored"), "1 while every figure served is in the store."),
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
        counts = Counter((alarm["class"], alarm["level"]) for alarm in self.snapshot.alarms)
        for kind in ("machine", "sensor", "system"):
            for level in ("alert", "danger"):
                family.add_metric([self.snapshot.machine, kind, level], counts[kind, level])
        return family

    def _points(self) -> Iterator[Metric]:
        names = ["machine", "point", "kind", "group"]
        points = [
            ([self.snapshot.machine, id, point["kind"], point.get("group", id)], point)
            for id, point in self.snapshot.points.items()
        ]
        family = GaugeMetricFamily("bladelife_quality", "0 good, 1 uncertain, 2 bad.", labels=names)
        for labels, point in points:
            family.add_metric(labels, QUALITIES[point["quality"]])
        yield family

        for name, key, factor, text in POINT_METRICS:
            family = GaugeMetricFamily(f"bladelife_{name}", text, labels=names)
            for labels, point in points:
                if (value := figure(point, key)) is not None:
                    family.add_metric(labels, value * factor)
            yield family

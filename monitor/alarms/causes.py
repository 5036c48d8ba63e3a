"""What is wrong at this moment, before any delay or latching."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from monitor.records.faults import REASONS, SENSOR, Fault
from monitor.records.values import Json
from monitor.records.wording import duration_text
from monitor.settings.alarms import AlarmSettings, Levels

NORMAL, ALERT, DANGER = range(3)
AMPLITUDE_ALERT = 0.8  # of the fatigue limit
SENSOR_FAULTS = {str(fault.name).lower() for fault in SENSOR}

# The key of the settings and of a point's figures, the quantity's name, and how its value is said.
QUANTITIES = {
    "amplitude_mpa": ("amplitude", "stress amplitude {:.0f} MPa"),
    "life_used": ("damage", "{:.0%} of life used"),
    "damage_rate_per_h": ("damage_rate", "damage of {:.2g} an hour"),
    "residual_life_h": ("residual_life", "{} of life left"),
    "frequency_drift_percent": ("frequency_drift", "frequency {:+.2f}% against the wheel"),
    "static_shift_mm": ("static_shift", "tip moved by {:+.2f} mm"),
    "failure_probability": ("failure_probability", "failure probability {:.2g}"),
}


@dataclass(frozen=True)
class Cause:
    """One quantity on one wheel, gauge or other part, however many of its points share it."""

    kind: str
    quantity: str
    subject: str
    level: int
    message: str
    points: tuple[str, ...] = ()
    value: float | None = None
    limit: float | None = None

    @property
    def id(self) -> str:
        return f"{self.subject}:{self.quantity}"


def machine_causes(
    settings: AlarmSettings,
    points: Mapping[str, Json],
    limits_mpa: Mapping[str, float],
    raised: Mapping[str, int],
) -> Iterator[Cause]:
    """`raised` holds the levels of the alarms that are up, which the deadband keeps up."""
    slack = 1 - settings.deadband_percent / 100
    for key, (quantity, wording) in QUANTITIES.items():
        levels: Levels | None = getattr(settings, key)
        falling = key == "residual_life_h"
        beyond = defaultdict(list)
        for id, point in points.items():
            value = (
                point.get("peak_amplitude_mpa", point.get(key)) if key == "amplitude_mpa" else point.get(key)
            )
            if value is None or not (levels or id in limits_mpa):
                continue
            limits = (
                (levels.alert, levels.danger)
                if levels
                else (AMPLITUDE_ALERT * limits_mpa[id], limits_mpa[id])
            )
            up = raised.get(f"{point['group']}:{quantity}", NORMAL) if raised else NORMAL
            for level in (DANGER, ALERT):
                if limit := limits[level - 1]:
                    excess = limit / max(value, 1e-300) if falling else abs(value) / limit
                    if excess >= (slack if up >= level else 1):
                        beyond[point["group"]].append((level, excess, id, value, limit))
                        break
        for group, found in beyond.items():
            level, _, worst, value, limit = max(found)
            said = wording.format(duration_text(value) if falling else value)
            others = f", and {len(found) - 1} more beyond a limit" if len(found) > 1 else ""
            ids = tuple(each[2] for each in sorted(found, reverse=True))
            yield Cause("machine", quantity, group, level, f"{worst}: {said}{others}", ids, value, limit)


def sensor_causes(points: Mapping[str, Json]) -> Iterator[Cause]:
    sick = defaultdict(list)
    for point in points.values():
        if point["quality"] == "bad" or SENSOR_FAULTS.intersection(point["faults"]):
            sick[point["group"]].append(point)
    for group, found in sick.items():
        names = dict.fromkeys(name for point in found for name in point["faults"])
        level = DANGER if any(point["quality"] == "bad" for point in found) else ALERT
        message = f"{group}: {'; '.join(REASONS[Fault[name.upper()]] for name in names)}"
        yield Cause("sensor", "sensor", group, level, message, tuple(point["id"] for point in found))


def system_causes(status: Json) -> Iterator[Cause]:
    if not status["store"]["ok"]:
        yield Cause(
            "system", "store", "store", DANGER, f"damage is not being stored: {status['store']['message']}"
        )
    if status["stale"] and not status["ended"]:
        yield Cause("system", "stale", "data", DANGER, "no data is coming in")
    for source in status["sources"]:
        if source["state"] == "failed":
            yield Cause("system", "source", source["name"], ALERT, f"{source['name']}: {source['message']}")

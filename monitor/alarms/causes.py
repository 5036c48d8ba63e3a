"""What is wrong at this moment, before any delay or latching."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from monitor.records.alarm import AlarmClass, Cause, Level
from monitor.records.faults import REASONS, SENSOR, Quality
from monitor.records.figures import Figures
from monitor.records.status import SourceState, Status
from monitor.records.wording import duration_text
from monitor.settings.alarms import AlarmSettings, Levels

AMPLITUDE_ALERT = 0.8  # of the fatigue limit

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


class _Beyond(NamedTuple):
    """A point beyond a limit. The worst sorts last."""

    level: Level
    excess: float
    id: str
    value: float
    limit: float


def machine_causes(
    settings: AlarmSettings,
    points: Mapping[str, Figures],
    peaks_mpa: Mapping[str, float],
    limits_mpa: Mapping[str, float],
    raised: Mapping[str, Level],
) -> Iterator[Cause]:
    """`raised` holds the levels of the alarms that are up, which the deadband keeps up."""
    slack = 1 - settings.deadband_percent / 100
    for key, (quantity, wording) in QUANTITIES.items():
        levels: Levels | None = getattr(settings, key)
        falling = key == "residual_life_h"
        beyond = defaultdict(list)
        for id, point in points.items():
            value = peaks_mpa.get(id, point.amplitude_mpa) if key == "amplitude_mpa" else getattr(point, key)
            if value is None or not (levels or id in limits_mpa):
                continue
            alert, danger = (
                (levels.alert, levels.danger)
                if levels
                else (AMPLITUDE_ALERT * limits_mpa[id], limits_mpa[id])
            )
            up = raised.get(f"{point.group}:{quantity}", Level.NORMAL) if raised else Level.NORMAL
            for level, limit in ((Level.DANGER, danger), (Level.ALERT, alert)):
                if limit:
                    excess = limit / max(value, 1e-300) if falling else abs(value) / limit
                    if excess >= (slack if up >= level else 1):
                        beyond[point.group].append(_Beyond(level, excess, id, value, limit))
                        break
        for group, found in beyond.items():
            worst = max(found)
            said = wording.format(duration_text(worst.value) if falling else worst.value)
            others = f", and {len(found) - 1} more beyond a limit" if len(found) > 1 else ""
            ids = tuple(each.id for each in sorted(found, reverse=True))
            message = f"{worst.id}: {said}{others}"
            yield Cause(
                AlarmClass.MACHINE, quantity, group, worst.level, message, ids, worst.value, worst.limit
            )


def sensor_causes(points: Mapping[str, Figures]) -> Iterator[Cause]:
    sick = defaultdict(list)
    for point in points.values():
        if point.quality is Quality.BAD or point.faults & SENSOR:
            sick[point.group].append(point)
    for group, found in sick.items():
        faults = dict.fromkeys(fault for point in found for fault in point.faults)
        level = Level.DANGER if any(point.quality is Quality.BAD for point in found) else Level.ALERT
        message = f"{group}: {'; '.join(REASONS[fault] for fault in faults)}"
        yield Cause(AlarmClass.SENSOR, "sensor", group, level, message, tuple(point.id for point in found))


def system_causes(status: Status) -> Iterator[Cause]:
    if not status.store.ok:
        message = f"damage is not being stored: {status.store.message}"
        yield Cause(AlarmClass.SYSTEM, "store", "store", Level.DANGER, message)
    if status.stale and not status.ended:
        yield Cause(AlarmClass.SYSTEM, "stale", "data", Level.DANGER, "no data is coming in")
    for source in status.sources:
        if source.state is SourceState.FAILED:
            yield Cause(
                AlarmClass.SYSTEM, "source", source.name, Level.ALERT, f"{source.name}: {source.message}"
            )

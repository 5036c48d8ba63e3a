"""What is wrong at this moment, before any delay or latching."""

from collections import defaultdict
from collections.abc import Container, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from dsp.tip_timing.flutter import LEAST_OF_LIMIT
from monitor.records.alarm import AlarmClass, Cause, Level
from monitor.records.faults import ABSENT, REASONS, SENSOR, Fault, Quality
from monitor.records.figures import Figures, Kind
from monitor.records.status import SourceState, Status
from monitor.records.wheels import wheels_of
from monitor.records.wording import duration_text
from monitor.settings.alarms import AlarmSettings

# Alert and danger as shares of the fatigue limit. Flutter grows fast, so the least that is told is an alert.
DEFAULT_LEVELS = {"amplitude_mpa": (0.8, 1.0), "flutter_mpa": (LEAST_OF_LIMIT, 0.5)}
OPTIMISTIC_SHARE = 0.9  # of the lives end before the optimistic end of the range

# The key of the settings and of a point's figures, the quantity's name, and how its value is said.
QUANTITIES = {
    "amplitude_mpa": ("amplitude", "stress amplitude {:.0f} MPa"),
    "flutter_mpa": ("flutter", "a wave has grown to {:.0f} MPa"),
    "life_used": ("damage", "{:.0%} of life used"),
    "damage_rate_per_h": ("damage_rate", "damage of {:.2g} an hour"),
    "residual_life_h": ("residual_life", "{} of life left"),
    "frequency_drift_percent": ("frequency_drift", "frequency {:+.2f}% against the wheel"),
    "static_shift_mm": ("static_shift", "tip moved by {:+.2f} mm"),
    "failure_probability": ("failure_probability", "failure probability {:.2g}"),
}
PROVISIONAL_WORDING = {
    "residual_life_h": "{} of life left, even at the optimistic end of a provisional forecast",
    "failure_probability": "failure probability {:.2g}, by a provisional forecast",
}


class _Beyond(NamedTuple):
    """A point beyond a limit. The worst sorts last."""

    level: Level
    excess: float
    id: str
    value: float
    limit: float


class Limits:
    """The levels in force. `fatigue_limits_mpa` give each point's default levels of stress."""

    def __init__(self, settings: AlarmSettings, fatigue_limits_mpa: Mapping[str, float]):
        self._fatigue_limits_mpa = fatigue_limits_mpa
        self._given = {
            key: (levels.alert, levels.danger) for key in QUANTITIES if (levels := getattr(settings, key))
        }
        self.slack = 1 - settings.deadband_percent / 100
        """The share of its level down to which an alarm stays up."""

    def of(self, key: str, id: str) -> tuple[float, float]:
        """Alert and danger, of which 0 is switched off."""
        if key in self._given:
            return self._given[key]
        (alert, danger), limit_mpa = DEFAULT_LEVELS[key], self._fatigue_limits_mpa.get(id, 0.0)
        return alert * limit_mpa, danger * limit_mpa


def machine_cause(
    key: str,
    group: str,
    values: Mapping[str, float],
    limits: Limits,
    up: int,
    provisional: Container[str] = (),
) -> Cause | None:
    """`values` are by point. `up` is the level of the alarm now, which the deadband keeps up."""
    (quantity, wording), falling = QUANTITIES[key], key == "residual_life_h"
    found = []
    for id, value in values.items():
        alert, danger = limits.of(key, id)
        for level, limit in ((Level.DANGER, danger), (Level.ALERT, alert)):
            if limit:
                excess = limit / max(value, 1e-300) if falling else abs(value) / limit
                if excess >= (limits.slack if up >= level else 1):
                    found.append(_Beyond(level, excess, id, value, limit))
                    break
    if not found:
        return None
    worst = max(found)
    if worst.id in provisional and worst.value:
        wording = PROVISIONAL_WORDING.get(key, wording)
    said = wording.format(duration_text(worst.value) if falling else worst.value)
    others = f", and {len(found) - 1} more beyond a limit" if len(found) > 1 else ""
    ids = tuple(each.id for each in sorted(found, reverse=True))
    message = f"{worst.id}: {said}{others}"
    return Cause(AlarmClass.MACHINE, quantity, group, worst.level, message, ids, worst.value, worst.limit)


def figure_causes(
    points: Mapping[str, Figures], limits: Limits, raised: Mapping[str, Level]
) -> Iterator[Cause]:
    """Of every quantity but the amplitude, which is judged on the intervals."""
    heard = {id: point for id, point in points.items() if Fault.SILENT_BLADE not in point.faults}
    provisional = {id for id, point in points.items() if point.provisional}
    for key, (quantity, _) in QUANTITIES.items():
        if key == "amplitude_mpa":
            continue
        groups: dict[str, dict[str, float]] = defaultdict(dict)
        for id, point in heard.items():
            value = getattr(point, key)
            if value is not None and key in PROVISIONAL_WORDING and point.provisional:
                value = _optimistic(point, key, value)
            if value is not None:
                groups[point.group][id] = value
        for group, values in groups.items():
            up = raised.get(f"{group}:{quantity}", 0)
            if cause := machine_cause(key, group, values, limits, up, provisional):
                yield _of_the_wave(cause, points) if key == "flutter_mpa" else cause


def _of_the_wave(cause: Cause, points: Mapping[str, Figures]) -> Cause:
    """Flutter is the whole wheel's, so its message names the wave and not a blade. One probe cannot."""
    mode = points[cause.points[0]].mode
    waves = (
        wave for each in wheels_of(points.values()) if each["name"] == cause.subject for wave in each["waves"]
    )
    wave = next((wave for wave in waves if wave["flutter"] and wave["mode"] == mode), None)
    which = f" of nodal diameter {wave['nodal_diameter']} at {wave['frequency_hz']:.1f} Hz" if wave else ""
    message = f"{cause.subject}: flutter in mode {mode}: a wave{which} has grown to {cause.value:.0f} MPa"
    return replace(cause, message=message)


def _optimistic(point: Figures, key: str, value: float) -> float | None:
    """Of a provisional life only the optimistic end counts, so it must be past the level, or the date."""
    if key == "residual_life_h" and value > 0:
        return point.life_range_h.p90 if point.life_range_h else None
    if key == "failure_probability" and value < OPTIMISTIC_SHARE:
        return None
    return value


def vanished_causes(points: Mapping[str, Figures]) -> Iterator[Cause]:
    """The same probes see the other blades, so this is the machine's alarm and not a sensor's."""
    gone = defaultdict(list)
    for point in points.values():
        if point.kind is Kind.BLADE and Fault.VANISHED_BLADE in point.faults:
            gone[point.group].append(point)
    for group, found in gone.items():
        blades = ", ".join(dict.fromkeys(str(point.blade) for point in found))
        message = f"{group}: no probe meets blade {blades} any more, though they meet the others"
        ids = tuple(point.id for point in found)
        yield Cause(AlarmClass.MACHINE, "vanished_blade", group, Level.DANGER, message, ids)


def sensor_cause(group: str, faults: Mapping[str, Fault], level: Level) -> Cause:
    """`faults` are those of the points that are sick."""
    reasons = dict.fromkeys(REASONS[fault] for each in dict.fromkeys(faults.values()) for fault in each)
    return Cause(AlarmClass.SENSOR, "sensor", group, level, f"{group}: {'; '.join(reasons)}", tuple(faults))


def sensor_causes(points: Mapping[str, Figures]) -> Iterator[Cause]:
    sick = defaultdict(list)
    for point in points.values():
        if (point.quality is Quality.BAD or point.faults & SENSOR) and not point.faults & ABSENT:
            sick[point.group].append(point)
    for group, found in sick.items():
        level = Level.DANGER if any(point.quality is Quality.BAD for point in found) else Level.ALERT
        yield sensor_cause(group, {point.id: point.faults for point in found}, level)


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

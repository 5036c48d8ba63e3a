"""Alarms over time: delay, latching and acknowledgement, after ISA-18.2."""

import json
from collections.abc import Mapping
from itertools import chain

from dsp.state import State
from monitor.alarms.causes import DANGER, NORMAL, Cause, machine_causes, sensor_causes, system_causes
from monitor.records.events import Event
from monitor.records.values import Json, as_array, as_text, iso_time
from monitor.settings.alarms import AlarmSettings

LEVELS = ("normal", "alert", "danger")


class Alarms:
    """`limits_mpa` are the points' fatigue limits, for the default levels of amplitude."""

    def __init__(self, settings: AlarmSettings, limits_mpa: Mapping[str, float]):
        self._settings, self._limits_mpa = settings, limits_mpa
        self._alarms: dict[str, Json] = {}
        self._changing: dict[str, tuple[bool, float]] = {}
        """For each alarm whose cause is at another level: whether that is higher, and since when."""
        self._now_ns = 0

    def update(self, time_s: float, points: Mapping[str, Json], status: Json) -> list[Event]:
        self._now_ns = round(time_s * 1e9)
        raised = {id: LEVELS.index(alarm["level"]) for id, alarm in self._alarms.items() if alarm["active"]}
        found = chain(
            machine_causes(self._settings, points, self._limits_mpa, raised),
            sensor_causes(points),
            system_causes(status),
        )
        causes = {cause.id: cause for cause in found}
        changing, self._changing, events = self._changing, {}, []
        for id in causes | raised:
            cause, alarm = causes.get(id), self._alarms.get(id)
            was, now = raised.get(id, NORMAL), cause.level if cause else NORMAL
            if alarm and now < was and self._unseen(alarm, points):
                continue
            if now == was:
                self._alarms[id] |= _described(causes[id])
                continue
            rising, since_s = changing.get(id, (now > was, time_s))
            since_s = since_s if rising == (now > was) else time_s
            at_once = cause is not None and cause.kind == "system" and now > was
            if time_s - since_s < self._settings.delay_s and not at_once:
                self._changing[id] = now > was, since_s
            elif cause:
                events.append(
                    self._raise(cause, acknowledged=bool(now < was and self._alarms[id]["acknowledged"]))
                )
            else:
                events.append(self._clear(id))
        return events

    @staticmethod
    def _unseen(alarm: Json, points: Mapping[str, Json]) -> bool:
        """A blade has not recovered just because its sensor has died."""
        return alarm["class"] == "machine" and any(
            points.get(id, {}).get("quality") == "bad" for id in alarm["points"]
        )

    def _raise(self, cause: Cause, acknowledged: bool) -> Event:
        earlier = self._alarms.get(cause.id, {})
        since = earlier["since"] if earlier.get("active") else iso_time(self._now_ns)
        alarm = self._alarms[cause.id] = _described(cause) | {
            "since": since,
            "active": True,
            "acknowledged": acknowledged,
        }
        return self._event(alarm, alarm["level"], f"{alarm['level']}: {cause.message}")

    def _clear(self, id: str) -> Event:
        alarm = self._alarms[id]
        alarm["active"] = False
        if alarm["acknowledged"] or not (self._settings.latching and alarm["class"] == "machine"):
            del self._alarms[id]
        return self._event(alarm, "cleared", f"cleared: {alarm['message']}")

    def acknowledge(self, id: str, by: str) -> list[Event]:
        alarm = self._alarms[id]
        if alarm["acknowledged"]:
            return []
        alarm["acknowledged"] = True
        if not alarm["active"]:
            del self._alarms[id]
        return [
            self._event(alarm, "acknowledged", f"acknowledged{by and f' by {by}'}: {alarm['message']}", by=by)
        ]

    def _event(self, alarm: Json, change: str, message: str, **more: str) -> Event:
        detail = {key: alarm[key] for key in ("id", "class", "level", "value", "limit")}
        return Event(self._now_ns, "alarm", alarm["subject"], message, detail | {"change": change} | more)

    def current(self) -> list[Json]:
        """The most urgent first."""
        return sorted(
            map(dict, self._alarms.values()),
            key=lambda alarm: (not alarm["active"], alarm["level"] != LEVELS[DANGER], alarm["acknowledged"]),
        )

    def state(self) -> State:
        return {"json": as_array(json.dumps(self._alarms))}

    def restore(self, state: State) -> None:
        self._alarms = json.loads(as_text(state["json"]))


def _described(cause: Cause) -> Json:
    return {
        "id": cause.id,
        "class": cause.kind,
        "quantity": cause.quantity,
        "level": LEVELS[cause.level],
        "subject": cause.subject,
        "points": list(cause.points),
        "message": cause.message,
        "value": cause.value,
        "limit": cause.limit,
    }

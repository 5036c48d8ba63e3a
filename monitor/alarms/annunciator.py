"""Alarms over time: delay, latching and acknowledgement, after ISA-18.2."""

import json
from collections.abc import Mapping
from dataclasses import replace
from itertools import chain

from dsp.state import State
from monitor.alarms.causes import machine_causes, sensor_causes, system_causes
from monitor.records.alarm import Alarm, AlarmClass, Cause, Level
from monitor.records.events import Event, EventKind
from monitor.records.faults import Quality
from monitor.records.figures import Figures
from monitor.records.status import Status
from monitor.records.values import as_array, as_text, iso_time
from monitor.settings.alarms import AlarmSettings


class Alarms:
    """`limits_mpa` are the points' fatigue limits, for the default levels of amplitude."""

    def __init__(self, settings: AlarmSettings, limits_mpa: Mapping[str, float]):
        self._settings, self._limits_mpa = settings, limits_mpa
        self._alarms: dict[str, Alarm] = {}
        self._changing: dict[str, tuple[bool, float]] = {}
        """For each alarm whose cause is at another level: whether that is higher, and since when."""
        self._now_ns = 0

    def update(
        self, time_s: float, points: Mapping[str, Figures], peaks_mpa: Mapping[str, float], status: Status
    ) -> list[Event]:
        self._now_ns = round(time_s * 1e9)
        raised = {id: alarm.cause.level for id, alarm in self._alarms.items() if alarm.active}
        found = chain(
            machine_causes(self._settings, points, peaks_mpa, self._limits_mpa, raised),
            sensor_causes(points),
            system_causes(status),
        )
        causes = {cause.id: cause for cause in found}
        changing, self._changing, events = self._changing, {}, []
        for id in causes | raised:
            cause, alarm = causes.get(id), self._alarms.get(id)
            was, now = raised.get(id, Level.NORMAL), cause.level if cause else Level.NORMAL
            if alarm and now < was and _unseen(alarm.cause, points):
                continue
            if now == was:
                self._alarms[id] = replace(self._alarms[id], cause=causes[id])
                continue
            rising, since_s = changing.get(id, (now > was, time_s))
            since_s = since_s if rising == (now > was) else time_s
            at_once = cause is not None and cause.alarm_class is AlarmClass.SYSTEM and now > was
            if time_s - since_s < self._settings.delay_s and not at_once:
                self._changing[id] = now > was, since_s
            elif cause:
                events.append(self._raise(cause, acknowledged=now < was and self._alarms[id].acknowledged))
            else:
                events.append(self._clear(id))
        return events

    def _raise(self, cause: Cause, acknowledged: bool) -> Event:
        earlier = self._alarms.get(cause.id)
        since = earlier.since if earlier and earlier.active else iso_time(self._now_ns)
        self._alarms[cause.id] = Alarm(cause, since, acknowledged=acknowledged)
        return self._event(cause, str(cause.level))

    def _clear(self, id: str) -> Event:
        alarm = self._alarms[id] = replace(self._alarms[id], active=False)
        if alarm.acknowledged or not (
            self._settings.latching and alarm.cause.alarm_class is AlarmClass.MACHINE
        ):
            del self._alarms[id]
        return self._event(alarm.cause, "cleared")

    def acknowledge(self, id: str, by: str) -> list[Event]:
        alarm = self._alarms[id]
        if alarm.acknowledged:
            return []
        self._alarms[id] = replace(alarm, acknowledged=True)
        if not alarm.active:
            del self._alarms[id]
        return [self._event(alarm.cause, "acknowledged", by)]

    def _event(self, cause: Cause, change: str, by: str | None = None) -> Event:
        detail = {
            "id": cause.id,
            "class": str(cause.alarm_class),
            "level": str(cause.level),
            "change": change,
        }
        numbers = {"value": cause.value, "limit": cause.limit}
        message = f"{change}{f' by {by}' if by else ''}: {cause.message}"
        who = {} if by is None else {"by": by}
        return Event(self._now_ns, EventKind.ALARM, cause.subject, message, detail | numbers | who)

    def current(self) -> list[Alarm]:
        """The most urgent first."""
        return sorted(
            self._alarms.values(),
            key=lambda alarm: (not alarm.active, -alarm.cause.level, alarm.acknowledged),
        )

    def state(self) -> State:
        return {"json": as_array(json.dumps({id: alarm.json() for id, alarm in self._alarms.items()}))}

    def restore(self, state: State) -> None:
        self._alarms = {
            id: Alarm.from_json(entry) for id, entry in json.loads(as_text(state["json"])).items()
        }


def _unseen(cause: Cause, points: Mapping[str, Figures]) -> bool:
    """A blade has not recovered just because its sensor has died."""
    return cause.alarm_class is AlarmClass.MACHINE and any(
        points[id].quality is Quality.BAD for id in cause.points if id in points
    )

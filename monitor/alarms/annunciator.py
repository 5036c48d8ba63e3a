"""The list of alarms: latching and acknowledgement, after ISA-18.2."""

import json
import time
from dataclasses import replace

import numpy as np

from acquisition.block import CALENDAR_FROM_NS
from dsp.state import State
from monitor.records.alarm import Alarm, AlarmClass, Cause
from monitor.records.events import Event, EventKind
from monitor.records.values import as_array, as_text, iso_time


class Annunciator:
    def __init__(self, latching: bool):
        self._latching = latching
        self.active: dict[str, Alarm] = {}
        self._latched: dict[str, Alarm] = {}
        """The worst of each machine alarm since it was last acknowledged."""
        self._events: list[Event] = []

    def announce(self, cause: Cause, time_ns: int) -> None:
        """An alarm is raised, or changes its level."""
        time_ns, earlier = _dated(time_ns), self.active.get(cause.id)
        known = earlier is not None and earlier.acknowledged and cause.level < earlier.cause.level
        self.active[cause.id] = Alarm(cause, earlier.since if earlier else iso_time(time_ns), True, known)
        self.refresh(cause)
        self._log(time_ns, cause, str(cause.level))

    def announce_late(self, cause: Cause, time_ns: int) -> None:
        """A cause in data older than the present, whose alarm it leaves as it is."""
        time_ns = _dated(time_ns)
        self._latch(Alarm(cause, iso_time(time_ns)))
        self._log(time_ns, cause, str(cause.level), " in late data", late=True)

    def refresh(self, cause: Cause) -> None:
        alarm = self.active[cause.id] = replace(self.active[cause.id], cause=cause)
        if not alarm.acknowledged:
            self._latch(alarm)

    def refresh_late(self, cause: Cause) -> None:
        if cause.id in self._latched:
            self._latch(replace(self._latched[cause.id], cause=cause))

    def clear(self, id: str, time_ns: int) -> None:
        self._log(_dated(time_ns), self.active.pop(id).cause, "cleared")

    def acknowledge(self, id: str, by: str) -> None:
        alarm = self._listed(id)
        if not alarm.acknowledged:
            self._latched.pop(id, None)
            if id in self.active:
                self.active[id] = replace(self.active[id], acknowledged=True)
            self._log(time.time_ns(), alarm.cause, "acknowledged", f" by {by}" if by else "", by=by)

    def _latch(self, alarm: Alarm) -> None:
        if self._latching and alarm.cause.alarm_class is AlarmClass.MACHINE:
            earlier = self._latched.get(alarm.cause.id, alarm)
            if _severity(alarm.cause) >= _severity(earlier.cause):
                self._latched[alarm.cause.id] = replace(alarm, active=False)

    def _log(self, time_ns: int, cause: Cause, change: str, remark: str = "", **more: object) -> None:
        detail = {
            "id": cause.id,
            "class": str(cause.alarm_class),
            "level": str(cause.level),
            "change": change,
            "value": cause.value,
            "limit": cause.limit,
        }
        message = f"{change}{remark}: {cause.message}"
        self._events.append(Event(time_ns, EventKind.ALARM, cause.subject, message, detail | more))

    def take_events(self) -> list[Event]:
        events, self._events = self._events, []
        return events

    def _listed(self, id: str) -> Alarm:
        if id not in self.active:
            return self._latched[id]
        active, latched = self.active[id], self._latched.get(id)
        if latched is None:
            return active
        cause = active.cause
        if latched.cause.level > cause.level:
            cause = replace(
                latched.cause, message=f"{latched.cause.message}; now {cause.level}: {cause.message}"
            )
        return Alarm(cause, active.since)

    def current(self) -> list[Alarm]:
        """The most urgent first."""
        return sorted(
            map(self._listed, self.active | self._latched),
            key=lambda alarm: (not alarm.active, -alarm.cause.level, alarm.acknowledged, alarm.cause.id),
        )

    def state(self) -> State:
        return {"json": _packed(self._latched | self.active), "latched": _packed(self._latched)}

    def restore(self, state: State) -> None:
        listed = _unpacked(state, "json")
        self.active = {alarm.cause.id: alarm for alarm in listed if alarm.active}
        # The first release kept no separate latches.
        for alarm in _unpacked(state, "latched") if "latched" in state else listed:
            if not alarm.acknowledged:
                self._latch(alarm)


def _severity(cause: Cause) -> tuple[int, float]:
    """An amplitude is remembered by its peak, and a slow figure as it was last seen."""
    return cause.level, (cause.value or 0.0) if cause.quantity == "amplitude" else 0.0


def _dated(time_ns: int) -> int:
    """An alarm dated 1970 would be lost at the far end of the log."""
    return time_ns if time_ns >= CALENDAR_FROM_NS else time.time_ns()


def _packed(alarms: dict[str, Alarm]) -> np.ndarray:
    return as_array(json.dumps({id: alarm.json() for id, alarm in alarms.items()}))


def _unpacked(state: State, name: str) -> list[Alarm]:
    return [Alarm.from_json(entry) for entry in json.loads(as_text(state[name])).values()]

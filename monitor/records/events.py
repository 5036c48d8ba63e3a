"""The log of what happened to a machine and to its record."""

import time
from dataclasses import dataclass, field
from enum import StrEnum

from monitor.records.values import Json, iso_time


class EventKind(StrEnum):
    GAP = "gap"
    NOTE = "note"
    CROSSING = "crossing"
    START = "start"
    ALARM = "alarm"
    AUDIT = "audit"


@dataclass(frozen=True)
class Event:
    time_ns: int
    kind: EventKind
    subject: str
    """A point, a wheel, a gauge, a source or an alarm."""
    message: str
    detail: Json = field(default_factory=dict)

    def __str__(self) -> str:
        return f"{self.subject} at {iso_time(self.time_ns)}: {self.message}"

    def json(self) -> Json:
        return {
            "time": iso_time(self.time_ns),
            "kind": str(self.kind),
            "subject": self.subject,
            "message": self.message,
            "detail": self.detail,
        }


def note(time_ns: int, subject: str, message: str, **detail: object) -> Event:
    return Event(time_ns, EventKind.NOTE, subject, message, detail)


def audit(subject: str, message: str, **detail: object) -> Event:
    """A change to the record, dated by this PC's clock."""
    return Event(time.time_ns(), EventKind.AUDIT, subject, message, detail)

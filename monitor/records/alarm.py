"""An alarm, as it is served."""

from dataclasses import dataclass
from enum import IntEnum, StrEnum
from typing import Self

from monitor.records.values import Json


class Level(IntEnum):
    NORMAL = 0
    ALERT = 1
    DANGER = 2

    def __str__(self) -> str:
        return self.name.lower()


class AlarmClass(StrEnum):
    MACHINE = "machine"
    SENSOR = "sensor"
    SYSTEM = "system"


@dataclass(frozen=True)
class Cause:
    """One quantity on one wheel, gauge or other part, however many of its points share it."""

    alarm_class: AlarmClass
    quantity: str
    subject: str
    level: Level
    message: str
    points: tuple[str, ...] = ()
    value: float | None = None
    limit: float | None = None

    @property
    def id(self) -> str:
        return f"{self.subject}:{self.quantity}"


@dataclass(frozen=True)
class Alarm:
    cause: Cause
    """As it was last seen."""
    since: str
    active: bool = True
    """False for a latched alarm whose cause has gone."""
    acknowledged: bool = False

    def json(self) -> Json:
        cause = self.cause
        return {
            "id": cause.id,
            "class": str(cause.alarm_class),
            "quantity": cause.quantity,
            "level": str(cause.level),
            "subject": cause.subject,
            "points": list(cause.points),
            "message": cause.message,
            "value": cause.value,
            "limit": cause.limit,
            "since": self.since,
            "active": self.active,
            "acknowledged": self.acknowledged,
        }

    @classmethod
    def from_json(cls, entry: Json) -> Self:
        cause = Cause(
            AlarmClass(entry["class"]),
            entry["quantity"],
            entry["subject"],
            Level[entry["level"].upper()],
            entry["message"],
            tuple(entry["points"]),
            entry["value"],
            entry["limit"],
        )
        return cls(cause, entry["since"], entry["active"], entry["acknowledged"])

"""What the pipeline hands to the store and the interfaces."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

Json = dict[str, Any]
"""Plain JSON values only: an unknown number is None, never NaN."""

State = Mapping[str, np.ndarray]

INTERVAL = np.dtype(
    [
        ("start_ns", "i8"),
        ("duration_s", "f8"),
        ("observed_s", "f8"),  # running and seen
        ("unobserved_s", "f8"),  # running, but the sensor told nothing
        ("damage", "f8"),
        ("cycles", "f8"),
        ("amplitude_mpa", "f8"),  # the largest; this and the next three are NaN where unknown
        ("frequency_hz", "f8"),
        ("speed_rpm", "f8"),
        ("load_mw", "f8"),
        ("faults", "i8"),
    ]
)

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def number(value: float | None) -> float | None:
    """A figure as JSON holds it."""
    return float(value) if value is not None and math.isfinite(value) else None


def as_array(text: str) -> np.ndarray:
    """Text as a state holds it."""
    return np.frombuffer(text.encode(), np.uint8)


def as_text(array: np.ndarray) -> str:
    return array.tobytes().decode()


def iso_time(time_ns: int) -> str:
    return (EPOCH + timedelta(microseconds=int(time_ns) // 1000)).isoformat().replace("+00:00", "Z")


def time_ns(moment: datetime) -> int:
    """Nanoseconds since 1970. A moment without a zone is UTC."""
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - EPOCH) // timedelta(microseconds=1) * 1000


@dataclass(frozen=True)
class Event:
    """An entry in the log: a `gap`, `note`, `crossing`, `alarm` or `audit`."""

    time_ns: int
    kind: str
    subject: str
    """A point, a wheel, a gauge, a source or an alarm."""
    message: str
    detail: Json = field(default_factory=dict)

    def __str__(self) -> str:
        return f"{self.subject} at {iso_time(self.time_ns)}: {self.message}"


@dataclass(frozen=True)
class SavedPoint:
    id: str
    kind: str
    constants: Json
    """What its damage was worked out with."""
    figures: Json
    """Its entry in the `life` result."""
    state: State
    """Its totals and histogram."""


@dataclass(frozen=True)
class Checkpoint:
    """One transaction. Points and states replace their earlier selves; intervals and events add."""

    time_ns: int | None = None
    """The latest data time reached, if any."""
    points: Sequence[SavedPoint] = ()
    states: Mapping[str, State] = field(default_factory=dict)
    """By owner: each meter, the process values, the sources' cursors, the alarms."""
    intervals: Mapping[str, np.ndarray] = field(default_factory=dict)
    """`INTERVAL` rows by point id."""
    events: Sequence[Event] = ()
    retired: Sequence[str] = ()
    """Points whose life ends first. Their history is kept, and the same id may begin a new life."""
    renamed: Mapping[str, str] = field(default_factory=dict)
    """Old point id to new, applied before `points`."""


@dataclass(frozen=True)
class Snapshot:
    """Everything that is served of the present. It is swapped whole and never changed."""

    machine: str
    sequence: int
    points: Mapping[str, Json]
    status: Json
    alarms: Sequence[Json] = ()
    events: Sequence[Event] = ()
    """Those since the snapshot before."""

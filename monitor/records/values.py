"""Times, numbers and text, as JSON and saved states hold them."""

import math
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

Json = dict[str, Any]
"""Plain JSON values only: an unknown number is None, never NaN."""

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

"""Figures as a person would say them."""

import math
from collections.abc import Iterable, Sequence
from datetime import datetime

from acquisition.block import CALENDAR_FROM_NS
from monitor.records.faults import Fault
from monitor.records.figures import UNLIMITED, Figure, Figures, LifeRange
from monitor.records.values import Json, time_ns

HOURS_A_YEAR = 8766.0
LONGEST_YEARS = 1000
POINTS_NAMED = 3

# Each unit takes over at two of itself, since "36 hours" says more than "1.5 days".
UNITS = (("years", HOURS_A_YEAR), ("days", 24.0), ("hours", 1.0), ("minutes", 1 / 60))


def duration_text(hours: float | None) -> str:
    """Such as "45 seconds", "6.3 days" or "over 1,000 years"."""
    if hours is None:
        return "unknown"
    if hours > LONGEST_YEARS * HOURS_A_YEAR:
        return f"over {LONGEST_YEARS:,} years"
    name, size = next((unit for unit in UNITS if hours >= 2 * unit[1]), ("seconds", 1 / 3600))
    count = hours / size
    text = f"{count:,.0f}" if count >= 10 else f"{count:.2g}"
    return "1 second" if text == "1" else f"{text} {name}"


def is_dated(iso: str) -> bool:
    return time_ns(datetime.fromisoformat(iso)) >= CALENDAR_FROM_NS


def length_text(span: Json) -> str:
    """Of anything with a `from` and a `to`."""
    length = datetime.fromisoformat(span["to"]) - datetime.fromisoformat(span["from"])
    return duration_text(length.total_seconds() / 3600)


def period_text(span: Json) -> str:
    """Likewise, in UTC."""
    if not is_dated(span["to"]):
        return f"undated, {length_text(span)}"
    ends = span["from"], span["to"]
    return " to ".join(iso[:19].replace("T", " ") if is_dated(iso) else "undated" for iso in ends)


def points_text(ids: Sequence[str]) -> str:
    """Those of a correction. One that says what the machine did names none."""
    more = f" and {len(ids) - POINTS_NAMED} more" if len(ids) > POINTS_NAMED else ""
    return ", ".join(ids[:POINTS_NAMED]) + more or "the machine"


def life_text(hours: float | None) -> str:
    """A `Life`, which is 0 once it is used up."""
    if hours == math.inf:
        return "no damage seen"
    return "used up" if hours is not None and hours <= 0 else duration_text(hours)


def what_is_lacking(points: Iterable[Figures]) -> dict[str, list[str]]:
    """Each reason for which lives are provisional, with the ids of the points that it holds for."""
    ids: dict[str, list[str]] = {}
    for point in points:
        if point.provisional and point.life_range_note:
            for reason in point.life_range_note.removeprefix("provisional: ").split("; "):
                ids.setdefault(reason, []).append(point.id)
    return ids


def figure_text(point: Figures, figure: Figure) -> str:
    """Any figure of the table, with its unit."""
    match value := getattr(point, figure.key):
        case None:
            return life_text(None) if figure.key == "residual_life_h" else "–"
        case bool():
            return "yes" if value else "no"
        case Fault():
            return ", ".join(value.names()) or "none"
        case str() if figure.key == "time" and not is_dated(value):
            return "undated"
        case LifeRange():
            return f"{_quantity(value.p10, figure.unit)} to {_quantity(value.p90, figure.unit)}"
        case int() | float():
            return _quantity(value, figure.unit)
    return str(value)


def _quantity(value: float, unit: str) -> str:
    if value == UNLIMITED and unit == "h":
        return life_text(value)
    if unit == "1":
        return f"{100 * value:.5g} %"
    return f"{value:.5g} {unit}".rstrip()

"""Results as tables that a person can read."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.table import Table
from rich.text import Text

from monitor.records.wording import duration_text, life_text

Json = dict[str, Any]

BLADES_SHOWN = 8
QUALITY_STYLES = {"good": "", "uncertain": "yellow", "bad": "bold red"}


def life_table(result: Json, *, every_blade: bool = False) -> Table:
    """The points of a `life` result, shortest life first. Of a wheel, the worst blades are enough."""
    points = sorted(result["points"], key=_urgency)
    shown, hidden = (points, []) if every_blade else _fold_wheels(points)
    table = _table(f"{result['machine']}: shortest life first")
    table.add_column("Point", overflow="fold")
    for heading in ("Damage", "Residual\nlife", "Cycles", "Largest\nMPa", "Hz", "Observed"):
        table.add_column(heading, justify="right", no_wrap=True)
    table.add_column("Quality", no_wrap=True)
    for point in shown:
        table.add_row(
            Text(point["id"]),
            _number(point.get("damage"), ".3g"),
            _life(point),
            _number(point.get("cycles"), ",.1f" if (point.get("cycles") or 0) < 1e6 else ".3g").removesuffix(
                ".0"
            ),
            _number(point.get("max_amplitude_mpa"), ".1f"),
            _number(point.get("frequency_hz"), ".1f"),
            duration_text(point["observed_s"] / 3600).replace("seconds", "s").replace("minutes", "min"),
            Text(point["quality"], QUALITY_STYLES[point["quality"]]),
        )
    table.caption = Text("\n".join(_notes(result, points, hidden)))
    return table


def rows_table(rows: Sequence[Json], title: str | None = None) -> Table:
    table = _table(title)
    keys = list(dict.fromkeys(key for row in rows for key in row))
    for key in keys:
        numeric = all(isinstance(row.get(key), int | float | None) for row in rows)
        table.add_column(
            Text(key.replace("_", " ")),
            justify="right" if numeric else "left",
            overflow="fold",
            no_wrap=key == "id",
        )
    for row in rows:
        table.add_row(*(Text(_cell(row.get(key))) for key in keys))
    return table


def fields_table(fields: Json) -> Table:
    table = Table(box=None, show_header=False, pad_edge=False)
    table.add_column(style="bold")
    table.add_column(overflow="fold")
    for key, value in fields.items():
        table.add_row(Text(key), Text(_cell(value)))
    return table


def _table(title: str | None) -> Table:
    return Table(
        title=title and Text(title, "bold"),
        title_justify="left",
        caption_justify="left",
        caption_style="",
        box=box.SIMPLE_HEAD,
        show_edge=False,
        pad_edge=False,
        collapse_padding=True,
    )


def _urgency(point: Json) -> tuple[float, bool, float]:
    life_h = point.get("residual_life_h")
    return math.inf if life_h is None else life_h, point["quality"] == "good", -(point.get("damage") or 0)


def _life(point: Json) -> str:
    if point.get("residual_life_h") is None:
        return "unknown" if point["quality"] == "bad" or not point["observed_s"] else "no damage"
    return life_text(point["residual_life_h"]).replace("over ", ">")


def _fold_wheels(points: list[Json]) -> tuple[list[Json], list[Json]]:
    seen: Counter[str] = Counter()
    shown: list[Json] = []
    hidden: list[Json] = []
    for point in points:
        wheel = point.get("wheel", "")
        seen[wheel] += 1
        (hidden if point["kind"] == "blade" and seen[wheel] > BLADES_SHOWN else shown).append(point)
    return shown, hidden


def _notes(result: Json, points: list[Json], hidden: list[Json]) -> Iterable[str]:
    for wheel, count in Counter(point.get("wheel", "") for point in hidden).items():
        yield f"{wheel}: {count} more, none with a shorter life; --json lists them all."
    by_reason: dict[str, list[str]] = {}
    for point in points:
        if point["quality"] != "good":
            by_reason.setdefault(f"{point['quality']}: {point.get('reason')}", []).append(point["id"])
    for reason, ids in by_reason.items():
        yield ", ".join(ids[:3]) + (f" and {len(ids) - 3} more" if len(ids) > 3 else "") + f": {reason}"
    if result.get("stale"):
        yield "No fresh data is coming: these are the last figures."


def _number(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def _cell(value: Any) -> str:
    match value:
        case None:
            return "-"
        case bool():
            return "yes" if value else "no"
        case float():
            return f"{value:.5g}"
        case dict():
            return ", ".join(f"{key} {_cell(each)}" for key, each in value.items() if each not in (None, ""))
        case list():
            return ("\n" if any(isinstance(each, dict) for each in value) else ", ").join(map(_cell, value))
    return str(value)

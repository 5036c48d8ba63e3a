"""Results as tables that a person can read."""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import product
from typing import Any

from rich import box
from rich.console import Group
from rich.table import Table
from rich.text import Text

from monitor.records.faults import Quality
from monitor.records.figures import FIGURES_OF, UNLIMITED, Figures, Kind, Life
from monitor.records.values import Json
from monitor.records.wording import (
    duration_text,
    figure_text,
    length_text,
    life_text,
    period_text,
    points_text,
    what_is_lacking,
)
from monitor.settings.plan import Plan

BLADES_SHOWN, WAVES_SHOWN = 8, 4
STALE_NOTE = "No fresh data is coming: these are the last figures."
PROVISIONAL_KEY = "* provisional: too little has been seen to plan on."
QUALITY_STYLES = {Quality.GOOD: "", Quality.UNCERTAIN: "yellow", Quality.BAD: "bold red"}


def life_table(result: Json) -> Group:
    """The points of a `life` result, shortest life first. Of a wheel, the worst blades are enough."""
    shown, hidden = _shown_and_hidden(result)
    table = _table(f"{result['machine']}: shortest life first")
    table.add_column("Point", overflow="fold")
    for heading in ("Damage", "Residual\nlife", "Cycles", "Largest\nMPa", "Hz", "Observed"):
        table.add_column(heading, justify="right", no_wrap=True)
    table.add_column("Quality", no_wrap=True)
    for point in shown:
        table.add_row(
            Text(point.id),
            _number(point.damage, ".3g"),
            _life(point),
            _number(point.cycles, ",.1f" if point.cycles < 1e6 else ".3g").removesuffix(".0"),
            _number(point.max_amplitude_mpa, ".1f"),
            _number(point.frequency_hz, ".1f"),
            duration_text(point.observed_s / 3600).replace("seconds", "s").replace("minutes", "min"),
            Text(point.quality, QUALITY_STYLES[point.quality]),
        )
    ranged = [point for point in shown if point.life_range_h]
    ahead: list[Table | str] = ["", _lives_ahead(ranged, None)] if ranged else []
    waves = wave_tables(result.get("wheels", []), WAVES_SHOWN)
    return Group(table, *ahead, *map(Text, _notes(result, shown, hidden)), *waves)


def wave_tables(wheels: Sequence[Json], most: int | None = None) -> list[Table | str]:
    """Each wheel's waves and torsion, or the `most` strongest of them."""
    tables: list[Table | str] = []
    for wheel, key in product(wheels, ("waves", "torsion")):
        if lines := wheel[key][:most]:
            part = f", the strongest {most} of {len(wheel[key])}" if len(lines) < len(wheel[key]) else ""
            rows = [{name: _rounded(name, value) for name, value in line.items()} for line in lines]
            tables += ["", rows_table(rows, f"{wheel['name']}: {key}{part}")]
    return tables


def _rounded(key: str, value: Any) -> Any:
    """To the digits that a spectrum of some seconds bears out."""
    if not isinstance(value, float):
        return value
    return round(value, 1) if key == "frequency_hz" else float(f"{value:.3g}")


def forecast_table(result: Json) -> Group:
    """The points of a `forecast` result, chosen and ordered as in `life_table`."""
    shown, hidden = _shown_and_hidden(result)
    table = _lives_ahead(shown, f"{result['machine']}: shortest life first, in running time")
    return Group(table, *map(Text, _notes(result, shown, hidden)))


def plan_text(plan: Plan) -> str:
    yearly = {"running hours": plan.hours_per_year, "starts": plan.starts_per_year}
    parts = [f"{number:,g} {what} a year" for what, number in yearly.items() if number is not None]
    parts += [
        f"{100 * each.share:g}% of the hours at {each.from_mw:g} to {each.to_mw:g} MW" for each in plan.loads
    ]
    return (
        f"The plan: {'; '.join(parts)}. All else stays as it has been."
        if parts
        else "The duty stays as it has been."
    )


def _lives_ahead(points: Sequence[Figures], title: str | None) -> Table:
    table = _table(title)
    table.add_column("Point", overflow="fold")
    table.add_column("Residual life", justify="right", no_wrap=True)
    table.add_column("10% to 90%", justify="right")
    table.add_column("End of life", no_wrap=True)
    table.add_column("Costs most", overflow="fold")
    for point in points:
        cells = point.id, _life(point), _range(point), point.end_of_life, point.costliest_state
        table.add_row(*(Text(cell or "-") for cell in cells))
    return table


def figures_table(point: Figures) -> Table:
    """Every figure of the point's kind."""
    return _pairs_table((figure.label, figure_text(point, figure)) for figure in FIGURES_OF[point.kind])


def fleet_table(entries: Sequence[Json]) -> Table:
    """The points of a `fleet` result, in its order."""
    table = Table(box=None, caption_justify="left", caption_style="")
    for heading in ("Machine", "Point", "Residual life", "Life used", "Quality", "Last stored (UTC)"):
        table.add_column(heading, overflow="fold")
    for entry in entries:
        point = Figures.from_json(entry)
        life, used = life_text(point.residual_life_h), f"{100 * point.life_used:.3g}%"
        if point.provisional:
            life, table.caption = f"{life}*", PROVISIONAL_KEY
        stored = entry["stored"][:16].replace("T", " ")
        table.add_row(*map(Text, (entry["machine"], point.id, life, used, str(point.quality), stored)))
    return table


def corrections_table(corrections: Sequence[Json]) -> Table | str:
    rows = [
        {
            "no.": each["number"],
            "action": each["action"]
            + (f" by {each['factor']:g}" if each["factor"] else "")
            + (" (undone)" if each["undone"] else ""),
            "period (UTC)": period_text(each).replace(" to ", " to\n"),
            "points": points_text(each["points"]),
            "why": each["why"] + (f"\nundone: {each['undone_why']}" if each["undone"] else ""),
        }
        for each in corrections
    ]
    return rows_table(rows) if rows else "No corrections."


def coverage_tables(result: Json) -> Group | str:
    spans = [
        {"period (UTC)": period_text(span), "length": length_text(span), "kind": span["kind"]}
        for span in result["spans"]
    ]
    periods = [
        {"data of": period_text(each), "in steps of at most": duration_text(each["longest_s"] / 3600)}
        for each in result["periods"]
    ]
    if not spans:
        return "No coverage is stored yet."
    part = "" if result["complete"] else f": only the latest {len(spans)} stretches"
    return Group(
        rows_table(spans, f"Coverage of {result['point']}{part}"),
        "",
        rows_table(periods, "It can be corrected") if periods else "Nothing can be corrected yet.",
    )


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
    return _pairs_table((key, _cell(value)) for key, value in fields.items())


def _pairs_table(pairs: Iterable[tuple[str, str]]) -> Table:
    table = Table(box=None, show_header=False, pad_edge=False)
    table.add_column(style="bold")
    table.add_column(overflow="fold")
    for name, text in pairs:
        table.add_row(Text(name), Text(text))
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


def _life(point: Figures) -> str:
    return _short(point.residual_life_h) + "*" * point.provisional


def _range(point: Figures) -> str | None:
    spread = point.life_range_h
    return spread and " to ".join(dict.fromkeys(map(_short, (spread.p10, spread.p90))))


def _short(life_h: Life) -> str:
    """To fit a terminal of 80 columns."""
    return "no damage" if life_h == UNLIMITED else life_text(life_h).replace("over ", ">")


def _shown_and_hidden(result: Json) -> tuple[list[Figures], list[Figures]]:
    """The most urgent first. Of each wheel only the worst blades are shown."""
    seen: Counter[str | None] = Counter()
    shown: list[Figures] = []
    hidden: list[Figures] = []
    for point in sorted(map(Figures.from_json, result["points"]), key=lambda point: point.urgency):
        seen[point.wheel] += 1
        (hidden if point.kind is Kind.BLADE and seen[point.wheel] > BLADES_SHOWN else shown).append(point)
    return shown, hidden


def _notes(result: Json, shown: list[Figures], hidden: list[Figures]) -> Iterable[str]:
    """The lines under a table: what is left out, doubtful, provisional or stale."""
    for wheel, count in Counter(point.wheel for point in hidden).items():
        yield f"{wheel}: {count} more, none with a shorter life; --json lists them all."
    by_reason: dict[str, list[str]] = {}
    for point in shown + hidden:
        if point.quality is not Quality.GOOD:
            by_reason.setdefault(f"{point.quality}: {point.reason}", []).append(point.id)
    for reason, ids in by_reason.items():
        yield f"{points_text(ids)}: {reason}"
    if lacking := what_is_lacking(shown):
        yield PROVISIONAL_KEY
        yield from (f"  {points_text(ids)}: {reason}" for reason, ids in lacking.items())
    by_note: dict[str, list[str]] = {}
    for point in shown:
        if point.life_range_h and point.life_range_note and not point.provisional:
            by_note.setdefault(point.life_range_note, []).append(point.id)
    yield from (f"{points_text(ids)}: {note}" for note, ids in by_note.items())
    if result.get("stale"):
        yield STALE_NOTE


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

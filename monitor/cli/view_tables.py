"""The views of a wheel and of a point's cycles, as tables for the terminal."""

from rich.console import Group, RenderableType

from monitor.cli.tables import fields_table, rows_table
from monitor.records.values import Json

MOST_CELLS = 20  # the worst; --json gives all


def wheel_view_tables(result: Json) -> RenderableType:
    if result["time"] is None:
        return "Nothing has been measured for this view."
    heading = fields_table({key: result[key] for key in ("wheel", "time", "speed_rpm")})
    lists = [key for key in ("peaks", "waves", "engine_orders", "stack") if key in result]
    tables = [
        rows_table(result[key], key.replace("_", " ")) if result[key] else f"No {key}." for key in lists
    ]
    return Group(heading, *tables, *["--json gives the spectrum itself."] * ("peaks" in result))


def cells_table(result: Json) -> RenderableType:
    """Of `rainflow` or `haigh`. The second comes worst first."""
    keys = [
        key for key in ("amplitude_mpa", "mean_mpa", "share_of_limit", "count", "damage") if key in result
    ]
    rows: list[Json] = [{key: result[key][n] for key in keys} for n in range(len(result["count"]))]
    if "share_of_limit" not in result:
        rows.sort(key=lambda row: -row["damage"])
    title = f"The worst {MOST_CELLS} of {len(rows)} cells" if len(rows) > MOST_CELLS else None
    return rows_table(rows[:MOST_CELLS], title) if rows else "No cycles yet."

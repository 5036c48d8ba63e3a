"""`bladelife query`: ask a running daemon."""

from pathlib import Path
from typing import Annotated, Any

import typer

from monitor.cli.console import AsJson, out, print_json
from monitor.errors import UserError

WHEEL_VIEWS = ("all_blade_spectrum", "wave_diagram", "stack")
METHOD_HELP = (
    "life, status, alarms, figures, history, histogram, events, crossings, waves, operating_map, fleet, "
    "all_blade_spectrum, wave_diagram, stack, rainflow, haigh, waveform, waterfall, captures, capture, "
    "starts, forecast, corrections, coverage, updates or acknowledge."
)
WHOLE = "--json gives every value."


def query(
    method: Annotated[str, typer.Argument(help=METHOD_HELP)],
    parameters: Annotated[
        list[str] | None,
        typer.Argument(metavar="[KEY=VALUE]...", help="Such as point=g1.", show_default=False),
    ] = None,
    endpoint: Annotated[str, typer.Option(help="The daemon's serve.query.")] = "tcp://127.0.0.1:5570",
    timeout: Annotated[
        float, typer.Option(min=0.001, max=86400, help="Seconds to wait for the answer.")
    ] = 5.0,
    secret_key: Annotated[
        Path | None, typer.Option(help="Your secret key file, if the daemon asks for one.")
    ] = None,
    server_key: Annotated[Path | None, typer.Option(help="The daemon's public key file.")] = None,
    as_json: AsJson = False,
) -> None:
    """Ask a running daemon."""
    from monitor.client import Client

    params = dict(_key_and_value(each, method) for each in parameters or ())
    try:
        with Client(endpoint, timeout, secret_key=secret_key, server_key=server_key) as client:
            result = client.call(method, **params)
    except TimeoutError as error:
        raise UserError(f"{error} Give its serve.query address with --endpoint.") from error
    if as_json:
        print_json(result)
    else:
        out.print(_readable(method, result))


def _key_and_value(parameter: str, method: str) -> tuple[str, str]:
    key, equals, value = parameter.partition("=")
    if not equals:
        of_wheel = method in ("crossings", "waves", *WHEEL_VIEWS)
        key = "alarm" if method == "acknowledge" else "wheel" if of_wheel else "point"
        raise UserError(f"{parameter}: write a parameter as KEY=VALUE, such as {key}={parameter}")
    return key, value


def _readable(method: str, result: dict[str, Any]) -> Any:
    """What is printed of a method's result."""
    from rich.console import Group

    from monitor.cli.tables import (
        STALE_NOTE,
        corrections_table,
        coverage_tables,
        fields_table,
        figures_table,
        fleet_table,
        forecast_table,
        life_table,
        rows_table,
        wave_tables,
    )
    from monitor.cli.view_tables import cells_table, wheel_view_tables
    from monitor.records.figures import Figures

    def table(rows: list[dict[str, Any]], keys: str, nothing: str) -> Any:
        return rows_table([{key: row.get(key) for key in keys.split()} for row in rows]) if rows else nothing

    match method:
        case "life" if len(result["points"]) == 1:
            return Group(life_table(result), "", figures_table(Figures.from_json(result["points"][0])))
        case "life":
            return life_table(result)
        case "forecast":
            return forecast_table(result)
        case "figures":
            return table(result["figures"], "key unit label kinds", "No figures.")
        case "alarms":
            return table(result["alarms"], "id level message active acknowledged", "No alarms.")
        case "events" | "updates":
            return table(result["events"], "time kind subject message", "No events.")
        case "history":
            keys = "time damage cumulative_damage amplitude_mpa frequency_hz quality"
            return table(_rows(result, keys), keys, "Nothing is stored for that time.")
        case "histogram":
            keys = "amplitude_mpa mean_mpa count damage"
            return table(_rows(result, keys), keys, "No cycles yet.")
        case "crossings":
            keys = "time point engine_order speed_rpm amplitude_mpa decrement damage"
            return table(result["crossings"], keys, "No crossings.")
        case "starts":
            keys = "time kind metal_c peak_stress_mpa damage measured"
            return table(
                result["starts"], keys, "No starts. They are kept for a rotor with a transient table."
            )
        case "waves":
            tables = wave_tables(result["wheels"]) or ["No wave stands out."]
            return Group(*tables, *[STALE_NOTE] * result["stale"])
        case view if view in WHEEL_VIEWS:
            return wheel_view_tables(result)
        case "rainflow" | "haigh":
            return cells_table(result)
        case "operating_map":
            return table(result["cells"], "speed_rpm load_mw observed_s damage", "No running time yet.")
        case "corrections":
            return corrections_table(result["corrections"])
        case "coverage":
            return coverage_tables(result)
        case "waveform" | "capture":
            peaks = result["spectrum"]["peaks"] if result["spectrum"] else []
            about = {key: value for key, value in result.items() if not isinstance(value, list | dict)}
            return Group(
                fields_table(about), "", rows_table(peaks) if peaks else "No peak stands out.", WHOLE
            )
        case "waterfall":
            rows = _rows(result, "time speed_rpm amplitude_mpa")
            for row in rows:
                lines = [each or 0 for each in row["amplitude_mpa"]]
                row |= {"peak_mpa": max(lines), "peak_hz": lines.index(max(lines)) * result["step_hz"]}
            return Group(table(rows, "time speed_rpm peak_hz peak_mpa", "No spectra."), WHOLE)
        case "captures":
            return table(result["captures"], "time subject", "No alarm has a capture.")
        case "fleet":
            return fleet_table(result["points"]) if result["points"] else "No points."
    return fields_table(result)


def _rows(columns: dict[str, Any], keys: str) -> list[dict[str, Any]]:
    names = keys.split()
    return [
        dict(zip(names, row, strict=True)) for row in zip(*(columns[name] for name in names), strict=True)
    ]

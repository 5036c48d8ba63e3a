"""`bladelife registers`: print the Modbus register map."""

from pathlib import Path
from typing import Annotated, Any

import typer

from monitor.cli.console import AsJson, out, print_json
from monitor.errors import UserError


def registers(
    config: Annotated[Path, typer.Argument(help="The daemon's configuration file.")], as_json: AsJson = False
) -> None:
    """Print the Modbus register map."""
    from dataclasses import asdict

    from monitor.cli.tables import rows_table
    from monitor.serve.registers import MACHINE, POINT, figure_address, figure_units, id_crc32, slot_address
    from monitor.settings.load import load_settings
    from monitor.store.reader import StoreReader

    settings = load_settings(config)
    if settings.store is None:
        raise UserError(f"{config}: points get their addresses from the store, so add a [store] table")
    numbers = StoreReader(settings.store.location, settings.machine.name).numbers()
    machine, point = ([asdict(each) for each in layout] for layout in (MACHINE, POINT))
    points: list[dict[str, Any]] = [
        {"address": slot_address(numbers[id]), "id": id, "id_crc32": id_crc32(id)}
        for id in sorted(numbers, key=numbers.__getitem__)
    ]
    figures = [
        {"unit_id": unit, "name": figure.key, "unit": figure.unit, "meaning": figure.label}
        for unit, figure in figure_units(settings.serve.modbus_figures_unit).items()
    ]
    if figures:
        points = [each | {"figure_address": figure_address(numbers[each["id"]])} for each in points]
    if as_json:
        return print_json({"machine": machine, "point": point, "figures": figures, "points": points})
    units = "any unit id but those of the figures" if figures else "any unit id"
    out.print(f"Function 3 or 4, {units}. Addresses count from 0. High word first; NaN is unknown.\n")
    out.print(rows_table(machine, "The machine, from address 0"), "")
    out.print(rows_table(point, "Each point, from its address"), "")
    if figures:
        out.print(rows_table(figures, "Each figure: a float32 at every point's figure address"), "")
    out.print(rows_table(points, "Points"))

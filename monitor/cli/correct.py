"""`bladelife correct`."""

from typing import Annotated

import typer

from monitor.cli.amend import OtherStore, moment_ns, settings_with_store
from monitor.cli.console import AsJson, ConfigArgument, out, print_json
from monitor.errors import UserError

ACTIONS = "--strike, --scale, --standstill, --running, --undo and --list"


def correct(
    config: ConfigArgument,
    start: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="ISO 8601, and UTC without a zone.")
    ] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="TIME")] = None,
    why: Annotated[str, typer.Option(help="The reason, for the audit trail.")] = "",
    point: Annotated[
        list[str] | None, typer.Option(help="A point, or all under it. May be repeated. By default, all.")
    ] = None,
    strike: Annotated[bool, typer.Option("--strike", help="Make the period's data unobserved.")] = False,
    scale: Annotated[float | None, typer.Option(metavar="F", help="Multiply the period's stresses.")] = None,
    standstill: Annotated[bool, typer.Option("--standstill", help="The machine stood still.")] = False,
    running: Annotated[bool, typer.Option("--running", help="The machine ran.")] = False,
    undo: Annotated[int | None, typer.Option(metavar="N", help="Take a correction back.")] = None,
    listing: Annotated[bool, typer.Option("--list", help="Show the corrections made.")] = False,
    store: OtherStore = None,
    as_json: AsJson = False,
) -> None:
    """Correct a period of the record, or undo a correction. Nothing is erased."""
    from monitor.cli.tables import corrections_table, life_table
    from monitor.offline import correct as corrections
    from monitor.offline.library import read_store
    from monitor.records.corrections import Action

    actions = {
        Action.STRIKE: strike,
        Action.SCALE: scale is not None,
        Action.STANDSTILL: standstill,
        Action.RUNNING: running,
    }
    if sum(actions.values()) + (undo is not None) + listing != 1:
        raise UserError(f"give one of {ACTIONS}")
    settings = settings_with_store(config, store)
    if settings.store is None:
        raise UserError("there is no store to change: add [store] with its path, or give --store")
    if not (listing or why.strip()):
        raise UserError('give the reason for the audit trail, as in --why "loose terminal"')
    if undo is not None:
        if start or end or point:
            raise UserError("--undo takes back a whole correction: leave out --from, --to and --point")
        corrections.undo(settings, undo, why)
    elif not listing:
        if not (start and end):
            raise UserError("give the period with --from and --to")
        action = max(actions, key=actions.__getitem__)
        corrections.correct(
            settings, action, moment_ns(start, "--from"), moment_ns(end, "--to"), why, point or (), scale
        )
    method = "corrections" if listing else "life"
    result = read_store(settings.store.location, method, machine=settings.machine.name)
    if as_json:
        print_json(result if listing else {key: result[key] for key in ("machine", "points", "wheels")})
    else:
        out.print(corrections_table(result["corrections"]) if listing else life_table(result))

"""Commands that count damage: run and replay."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

import typer

from monitor.cli.console import AsJson, ConfigArgument, err, out, print_json


def run(config: ConfigArgument) -> None:
    """Run the daemon until Ctrl+C or SIGTERM."""
    from monitor.settings.load import load_settings

    settings = load_settings(config)
    from monitor.daemon import run as daemon

    daemon.run(settings, announce)


def announce(addresses: Mapping[str, str]) -> None:
    for name, address in addresses.items():
        err.print(f"{name}: {address}")


def replay(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Recordings, in any order.")],
    config: Annotated[Path, typer.Option("--config", "-c", help="The configuration file.")],
    store: Annotated[
        str | None, typer.Option(metavar="DIR", help="Add the damage to this store. No time counts twice.")
    ] = None,
    as_json: AsJson = False,
    future: Annotated[
        bool, typer.Option("--future", help="Store even data dated over a day ahead of this PC.")
    ] = False,
) -> None:
    """Turn recordings into damage and residual life."""
    from rich.progress import Progress

    from monitor.cli.tables import life_table
    from monitor.settings.load import load_settings

    settings = load_settings(config)
    from monitor.offline.replay import replay_files

    with Progress(
        console=err, transient=True, disable=not err.is_terminal, redirect_stdout=False
    ) as progress:
        task = progress.add_task("Replaying", total=1.0)
        result = replay_files(
            files,
            settings,
            store,
            on_progress=lambda done: progress.update(task, completed=done),
            future=future,
        )
    if as_json:
        print_json(result)
    else:
        out.print(life_table(result))

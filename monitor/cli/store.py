"""Commands that look after a store: export, backup, restore, verify and fleet."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from monitor.cli.console import AsJson, out, print_json
from monitor.errors import UserError

if TYPE_CHECKING:
    from monitor.store.reader import StoreReader

StoreArgument = Annotated[
    str, typer.Argument(metavar="STORE", help="A configuration file, a store's folder or a PostgreSQL URL.")
]
Machine = Annotated[str | None, typer.Option(help="Which machine, where a database holds several.")]


def export(
    store: StoreArgument,
    target: Annotated[Path, typer.Argument(metavar="OUT", help="A new .h5 file, or a folder for CSV files.")],
    point: Annotated[list[str] | None, typer.Option(help="Only this point. May be repeated.")] = None,
    machine: Machine = None,
) -> None:
    """Write figures, histograms and trends to HDF5 or CSV."""
    from monitor.store.export import export

    for file in export(open_reader(store, machine), target, point or ()):
        _say(f"Wrote {file}")


def backup(
    store: StoreArgument,
    target: Annotated[Path, typer.Argument(metavar="OUT", help="A new file, or a folder for a dated one.")],
    machine: Machine = None,
) -> None:
    """Copy a store to one file. Safe while the daemon runs."""
    from monitor.store.backup import back_up

    file, summary = back_up(open_reader(store, machine), target)
    _say(f"Wrote {file}\n{_describe(summary)}")


def restore(
    source: Annotated[str, typer.Argument(metavar="BACKUP", help="A file written by `backup`.")],
    store: StoreArgument,
    replace: Annotated[bool, typer.Option("--replace", help="Even if the store there is sound.")] = False,
) -> None:
    """Put a backup in a store's place. The record that was there is set aside, never deleted."""
    from monitor.store.backup import restore

    location, machine = _locate(store)
    kept, summary = restore(open_reader(source, machine), location, replace)
    _say(f"Restored {_describe(summary)}")
    if kept:
        _say(f"The record that was there is kept as {kept}")


def verify(store: StoreArgument, machine: Machine = None, as_json: AsJson = False) -> None:
    """Read a whole store or backup, and check its structure, checksums and sums."""
    from monitor.store.verify import verify

    summary = verify(open_reader(store, machine))
    if as_json:
        print_json(summary)
    else:
        _say(f"Sound. {_describe(summary)}")


def fleet(
    store: StoreArgument,
    limit: Annotated[int, typer.Option(min=1, max=1_000_000, help="How many points to list.")] = 20,
    as_json: AsJson = False,
) -> None:
    """Rank the points of every machine in a store, shortest residual life first."""
    from monitor.cli.tables import fleet_table
    from monitor.store.reader import fleet

    ranked = fleet(_locate(store)[0], limit)
    if as_json:
        print_json({"points": ranked})
    else:
        out.print(fleet_table(ranked))


def open_reader(store: str, machine: str | None = None) -> "StoreReader":
    from monitor.store.reader import StoreReader

    location, configured = _locate(store)
    return StoreReader(location, machine or configured)


def _locate(store: str) -> tuple[Path | str, str | None]:
    """The store's location, and its machine if a configuration names one."""
    if "://" in store or not store.lower().endswith(".toml"):
        return store, None
    from monitor.settings.load import load_settings

    settings = load_settings(store)
    if settings.store is None:
        raise UserError(f"{store}: it has no [store]; add one, or give the store's folder instead")
    return settings.store.location, settings.machine.name


def _describe(summary: dict[str, Any]) -> str:
    return (
        "{machine}: points {points:,} (and {retired_points:,} retired), trend rows {trend_rows:,}, "
        "events {events:,}, last written {stored:.19}Z"
    ).format_map(summary)


def _say(text: str) -> None:
    out.print(text, soft_wrap=True)

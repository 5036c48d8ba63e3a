"""Commands that record a change at the plant. The daemon must be stopped."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.cli.console import ConfigArgument, out

if TYPE_CHECKING:
    from monitor.records.events import Event
    from monitor.settings.root import Settings

PointName = Annotated[str, typer.Argument(metavar="POINT", help="A point, or all under it: g1, L0/7, L0.")]
Why = Annotated[str, typer.Option(help="A note for the audit entry.")]
OtherStore = Annotated[
    str | None, typer.Option(metavar="DIR", help="Use this store, not the configured one.")
]


def replace(config: ConfigArgument, point: PointName, why: Why = "", store: OtherStore = None) -> None:
    """A part was replaced: begin a new life and keep the old one's history."""
    from monitor.offline.amend import replace_part

    _show(replace_part(settings_with_store(config, store), point, why))


def rename(config: ConfigArgument, old: str, new: str, store: OtherStore = None) -> None:
    """Carry a point's damage over to its new name in the configuration."""
    from monitor.offline.amend import rename

    _show(rename(settings_with_store(config, store), old, new))


def remove(config: ConfigArgument, point: PointName, why: Why = "", store: OtherStore = None) -> None:
    """End the record of a point that is no longer configured. Its history is kept."""
    from monitor.offline.amend import remove

    _show(remove(settings_with_store(config, store), point, why))


def recompute(config: ConfigArgument, store: OtherStore = None) -> None:
    """The S-N constants changed: work stored damage out again from the histograms."""
    from monitor.offline.amend import recompute

    _show(recompute(settings_with_store(config, store)))


def settings_with_store(config: Path, store: str | None) -> "Settings":
    from monitor.settings.load import load_settings, validate
    from monitor.settings.store import StoreSettings

    settings = load_settings(config)
    if store is None:
        return settings
    place = {"url": store} if "://" in store else {"path": Path(store).absolute()}
    return settings.model_copy(update={"store": validate(place, StoreSettings, Path("--store"))})


def _show(audits: Sequence["Event"]) -> None:
    for line in [f"{audit.subject}: {audit.message}" for audit in audits] or ["Nothing needed changing."]:
        out.print(line, soft_wrap=True)

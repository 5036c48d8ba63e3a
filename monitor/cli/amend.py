"""Commands that record a change at the plant. The daemon must be stopped."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.cli.console import ConfigArgument, out
from monitor.errors import UserError

if TYPE_CHECKING:
    from monitor.records.events import Event
    from monitor.settings.root import Settings

PointName = Annotated[str, typer.Argument(metavar="POINT", help="A point, or all under it: g1, L0/7, L0.")]
Why = Annotated[str, typer.Option(help="A note for the audit entry.")]
OtherStore = Annotated[
    str | None, typer.Option(metavar="DIR", help="Use this store, not the configured one.")
]


def replace(
    config: ConfigArgument,
    point: PointName,
    why: Why = "",
    store: OtherStore = None,
    at: Annotated[
        str | None, typer.Option(metavar="TIME", help="When, if later than the store's latest data.")
    ] = None,
) -> None:
    """A part was replaced: begin a new life and keep the old one's history."""
    from monitor.offline.amend import replace_part

    _show(replace_part(settings_with_store(config, store), point, why, moment_ns(at, "--at") if at else None))


def rename(config: ConfigArgument, old: str, new: str, store: OtherStore = None) -> None:
    """Carry a point's damage over to its new name in the configuration."""
    from monitor.offline.amend import rename

    _show(rename(settings_with_store(config, store), old, new))


def remove(config: ConfigArgument, point: PointName, why: Why = "", store: OtherStore = None) -> None:
    """End the record of a point that is no longer configured. Its history is kept."""
    from monitor.offline.amend import remove

    _show(remove(settings_with_store(config, store), point, why))


def recompute(config: ConfigArgument, store: OtherStore = None) -> None:
    """The S-N or low-cycle constants changed: work stored damage out again."""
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


def moment_ns(text: str, option: str) -> int:
    from monitor.records.values import time_ns

    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        moment = None
    if moment is None or not 1970 <= moment.year < 2180:
        raise UserError(
            f"{option}: write a time such as 2026-03-01T14:30:00Z, not {text!r}. Without a zone it is UTC"
        )
    return time_ns(moment)


def _show(audits: Sequence["Event"]) -> None:
    for line in [f"{audit.subject}: {audit.message}" for audit in audits] or ["Nothing needed changing."]:
        out.print(line, soft_wrap=True)

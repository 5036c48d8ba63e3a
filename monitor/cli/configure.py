"""Commands for the configuration file: init, check and notify."""

from pathlib import Path
from typing import Annotated

import typer

from monitor.cli.console import ConfigArgument, out
from monitor.errors import UserError


def init(file: Annotated[Path, typer.Argument(help="The file to write.")] = Path("bladelife.toml")) -> None:
    """Write an annotated configuration to start from."""
    from monitor.settings.examples import EXAMPLES

    try:
        with file.open("xb") as new:
            new.write((EXAMPLES / "bladelife.toml").read_bytes())
    except FileExistsError:
        raise UserError(f"{file} is already there: name another file") from None
    out.print(f"Wrote {file}. Edit it, then run: bladelife check {file}", soft_wrap=True)


def check(config: ConfigArgument) -> None:
    """Validate a configuration and warn of its blind spots."""
    from monitor.alarms.notifier import channels
    from monitor.offline.blind_spots import blind_spots
    from monitor.pipeline.pipeline import Pipeline
    from monitor.settings.load import load_settings

    settings = load_settings(config)
    Pipeline(settings)  # some inputs can only be judged by the model that takes them
    channels(settings)
    for warning in blind_spots(settings):
        out.print(f"warning: {warning}", soft_wrap=True)
    parts = {name: len(getattr(settings, name)) for name in ("gauges", "wheels", "rotors", "cracks")}
    counts = ", ".join(
        f"{count} {name if count > 1 else name[:-1]}" for name, count in parts.items() if count
    )
    out.print(f"{config} is valid: {settings.machine.name}, {counts}.", soft_wrap=True)


def notify(config: ConfigArgument) -> None:
    """Send a test message to everyone who is notified of alarms."""
    from monitor.alarms.notifier import UNDELIVERED, channels
    from monitor.settings.load import load_settings

    configured, failed = channels(load_settings(config)), []
    if not configured:
        raise UserError(f"{config} notifies nobody: add [[alarms.notify]] with a url")
    for channel in configured:
        if channel.send("test", "This is a test of the way that alarms take. It is not an alarm."):
            out.print(f"{channel.name}: sent")
        else:
            failed.append(channel.name)
    if failed:
        raise UserError(f"{', '.join(failed)}: {UNDELIVERED}")

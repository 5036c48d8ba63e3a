"""The command that shows what a file holds."""

from pathlib import Path
from typing import Annotated

import typer
from rich.text import Text

from monitor.cli.console import AsJson, err, out, print_json


def inspect(
    file: Path,
    config: Annotated[
        Path | None, typer.Option("--config", "-c", help="Take its settings for files.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Show the channels of a file."""
    from acquisition.files.contents import FileOptions
    from acquisition.files.summary import summarise
    from monitor.cli.tables import rows_table
    from monitor.records.values import iso_time
    from monitor.settings.load import load_settings

    summary = summarise(file, load_settings(config).file_options() if config else FileOptions())
    start_ns = summary.pop("start_ns")
    start = iso_time(start_ns) if start_ns else None
    for note in summary["notes"]:
        err.print(f"warning: {file}: {note}")
    if as_json:
        print_json({"start_time": start, **summary})
        return
    timed_by: dict[str, list[str]] = {}
    for channel in summary["channels"]:
        if source := channel.pop("rate_from"):
            timed_by.setdefault(source, []).append(channel["name"])
    title = f"{file.name}, from {start}" if start else f"{file.name}, undated"
    out.print(rows_table(summary["channels"], title))
    for source, names in timed_by.items():
        whose = "" if len(names) == len(summary["channels"]) else f" of {', '.join(dict.fromkeys(names))}"
        out.print(Text(f"The rate{whose} is from {source}."))
    if start:
        out.print(Text(f"The start is from {summary['start_from']}."))
    if summary["clock_columns"]:
        out.print(Text(f"Taken as times, not as channels: {', '.join(summary['clock_columns'])}."))

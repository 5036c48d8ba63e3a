"""The command that shows what a file holds."""

from pathlib import Path
from typing import Annotated

import typer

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
    else:
        out.print(
            rows_table(
                summary["channels"], f"{file.name}, from {start}" if start else f"{file.name}, undated"
            )
        )

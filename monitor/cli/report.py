"""`bladelife report`."""

from pathlib import Path
from typing import Annotated

import typer

from monitor.cli.console import out
from monitor.cli.store import Machine, open_reader
from monitor.errors import UserError

RECORDINGS = {".h5", ".hdf5", ".tdms", ".lvm", ".uff", ".mat", ".csv", ".txt"}


def report(
    sources: Annotated[
        list[str],
        typer.Argument(
            metavar="STORE | FILE...",
            help="A configuration file, a store's folder, a backup or a URL; or recordings, with --config.",
        ),
    ],
    target: Annotated[Path, typer.Option("--out", "-o", help="The HTML file to write.")] = Path(
        "report.html"
    ),
    config: Annotated[
        Path | None, typer.Option("--config", "-c", help="Replay recordings with this.")
    ] = None,
    machine: Machine = None,
) -> None:
    """Write one self-contained HTML file for an outage meeting."""
    import tempfile

    from monitor.offline.report import report_html

    if target.suffix.lower() not in (".html", ".htm"):
        raise UserError(f"{target}: the report is a web page; give --out a name that ends in .html")
    if not target.absolute().parent.is_dir():
        raise UserError(f"{target}: there is no such folder")
    if config is None:
        if len(sources) > 1 or Path(sources[0]).suffix.lower() in RECORDINGS:
            raise UserError("a report from recordings needs their configuration: add --config CONFIG")
        page = report_html(open_reader(sources[0], machine))
    else:
        from monitor.offline.replay import replay_files
        from monitor.settings.load import load_settings

        with tempfile.TemporaryDirectory(prefix="bladelife-") as folder:
            replay_files(sources, load_settings(config), folder, future=True)
            page = report_html(open_reader(folder))
    target.write_text(page, encoding="utf-8")
    out.print(f"Wrote {target}", soft_wrap=True)

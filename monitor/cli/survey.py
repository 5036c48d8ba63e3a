"""The command that shows what recordings hold, with no configuration."""

from pathlib import Path
from typing import Annotated

import typer

from monitor.cli.console import AsJson, err, out, print_json
from monitor.errors import UserError


def survey(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Recordings of one machine.")],
    tip_radius_mm: Annotated[
        float | None, typer.Option(help="Of the wheels; it turns pulse times into deflections.")
    ] = None,
    written: Annotated[
        Path | None, typer.Option("--out", metavar="plant.toml", help="Write a configuration, as a new file.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="OUT.html", help="Write the plots, as one page.")
    ] = None,
    config: Annotated[
        Path | None, typer.Option("--config", "-c", help="Take its settings for files; it needs no others.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Find the modes, damping, hum and wheels in recordings, and write a configuration for them."""
    from monitor.offline.survey.configuration import configuration
    from monitor.offline.survey.findings import survey_files
    from monitor.settings.files import FileSettings
    from monitor.settings.load import FILL_IN, load_file_settings

    if tip_radius_mm is not None and not 10 <= tip_radius_mm <= 20_000:
        raise UserError(f"--tip-radius-mm is in millimetres, from 10 to 20000, not {tip_radius_mm:g}")
    if written and written.exists():
        raise UserError(f"{written} is already there: name another file")
    if plot and plot.exists() and plot.suffix.lower() not in (".html", ".htm"):
        raise UserError(f"{plot} is already there, and is not a page: name another file")
    if plot and written and plot.resolve() == written.resolve():
        raise UserError("--out and --plot name the same file: give each its own")
    for target in (written, plot):
        if target and not target.parent.is_dir():
            raise UserError(f"{target}: there is no folder {target.parent}: make it first")

    file_settings = load_file_settings(config) if config else FileSettings()
    findings = survey_files(files, file_settings.options(), tip_radius_mm)
    for note in findings.notes:
        err.print(f"warning: {note}")
    if as_json:
        print_json(findings.json())
    else:
        out.print("\n".join(findings.summary()), soft_wrap=True)
    told = err if as_json else out
    if plot:
        from monitor.offline.survey.page import survey_html

        plot.write_text(survey_html(findings), encoding="utf-8")
        told.print(f"Wrote {plot}.", soft_wrap=True)
    if written:
        text = configuration(findings, file_settings)
        with written.open("x", encoding="utf-8") as new:
            new.write(text)
        told.print(f'Wrote {written}. Replace each "{FILL_IN}" in it, then replay.', soft_wrap=True)

"""The `bladelife` command. Each command imports what it needs when it runs, so help is quick."""

import io
import logging
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from acquisition.file_access import can_write_in
from bladelife import BladelifeError
from monitor.cli import (
    amend,
    assess,
    configure,
    correct,
    crack,
    demo,
    forecast,
    inspect,
    keygen,
    query,
    registers,
    report,
    run,
    simulate,
    store,
    survey,
)
from monitor.cli.console import err

PANELS: dict[str, list[Callable[..., None]]] = {
    "Start here": [
        demo.demo,
        survey.survey,
        configure.init,
        configure.check,
        run.run,
        run.replay,
        query.query,
    ],
    "Data and assessments": [
        forecast.forecast,
        inspect.inspect,
        simulate.simulate,
        assess.assess,
        report.report,
        store.export,
    ],
    "Changes at the plant": [
        correct.correct,
        amend.replace,
        amend.rename,
        amend.remove,
        amend.recompute,
        crack.inspected,
    ],
    "Operations": [
        store.backup,
        store.restore,
        store.verify,
        store.fleet,
        keygen.keygen,
        configure.notify,
        registers.registers,
    ],
}

app = typer.Typer(
    help="Fatigue damage and residual life of steam-turbine blades, rotors and cracks. Advisory only.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for panel, commands in PANELS.items():
    for command in commands:
        app.command(rich_help_panel=panel)(command)


def _print_version(asked: bool) -> None:
    if asked:
        from monitor.records.status import installed_version

        print(f"bladelife {installed_version()}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    pass


def main() -> None:
    logging.basicConfig(format="%(levelname)s: %(message)s", level=logging.WARNING)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name may not fit the console's code page
    _find_kernel_cache()
    try:
        app(prog_name="bladelife")
    except (BladelifeError, OSError) as error:
        err.print(f"error: {error}")
        sys.exit(2)


def _find_kernel_cache() -> None:
    """Numba fails at import if neither the install nor the home folder can hold its compiled kernels."""
    if "NUMBA_CACHE_DIR" in os.environ or can_write_in(Path(__file__).parent):
        return
    home = os.path.expanduser("~")  # noqa: PTH111, as Path.home() may raise
    if sys.platform == "win32" and can_write_in(local := os.environ.get("LOCALAPPDATA", home)):
        # Left to itself Numba tries the install first, with `tempfile`, which there never gives up.
        os.environ["NUMBA_CACHE_DIR"] = str(Path(local, "bladelife", "kernels"))
    elif sys.platform == "win32" or not can_write_in(home):
        import atexit
        import shutil

        # A fresh folder, because Numba runs whatever it finds in its cache.
        os.environ["NUMBA_CACHE_DIR"] = folder = tempfile.mkdtemp(prefix="bladelife-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)

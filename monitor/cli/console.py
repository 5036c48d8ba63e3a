"""Where commands print: results on standard output, everything else on standard error."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console

# Names come from users' files, so nothing in them is read as markup.
out = Console(markup=False, emoji=False, highlight=False)
err = Console(markup=False, emoji=False, highlight=False, stderr=True, soft_wrap=True)

ConfigArgument = Annotated[Path, typer.Argument(metavar="CONFIG", help="The configuration file.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON document instead of a table.")]


def print_json(document: Any) -> None:
    print(json.dumps(document, allow_nan=False))

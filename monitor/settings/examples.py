"""Where the annotated configurations are: inside the package once installed, else in the checkout."""

from pathlib import Path

_PACKAGED = Path(__file__).parents[1] / "examples"
EXAMPLES = _PACKAGED if _PACKAGED.is_dir() else Path(__file__).parents[2] / "config"

"""Where the annotated configurations are: inside the package once installed, else in the checkout."""

from pathlib import Path

_PACKAGED = Path(__file__).parent / "examples"
EXAMPLES = _PACKAGED if _PACKAGED.is_dir() else Path(__file__).parent.parent / "config"

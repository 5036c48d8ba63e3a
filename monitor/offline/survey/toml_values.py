"""Values as TOML writes them."""

import json
from typing import Any


def as_toml(value: Any) -> str:
    """JSON's escapes are TOML's too, but it leaves DEL bare."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{as_toml(key)} = {as_toml(each)}" for key, each in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")

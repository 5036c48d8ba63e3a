"""What a source remembers of its files, as a text that only grows at its end and so is cheap to save."""

import hashlib
import json
from collections.abc import Iterator
from typing import Any


def short_hash(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


class Journal:
    """Lines of `kind key value`, of which the last for each kind and key holds.

    A cursor of format 1 is one line of JSON. It stays as the first line, and is given as `format_1`.
    """

    def __init__(self, text: str | None = None):
        self._text, self._added = text or "", list[str]()
        first, *lines = self._text.split("\n")
        self.format_1: Any = json.loads(first) if first else None
        self._entries: dict[str, dict[str, str]] = {}
        for line in lines:
            kind, key, value = line.split(" ", 2)
            self._entries.setdefault(kind, {})[key] = value

    def get(self, kind: str, key: str) -> str | None:
        return self._entries.get(kind, {}).get(key)

    def items(self, kind: str) -> Iterator[tuple[str, str]]:
        return iter(self._entries.get(kind, {}).items())

    def values(self, kind: str) -> Iterator[str]:
        return iter(self._entries.get(kind, {}).values())

    def set(self, kind: str, key: str, value: str = "") -> None:
        if self.get(kind, key) != value:
            self._entries.setdefault(kind, {})[key] = value
            self._added.append(f"\n{kind} {key} {value}")

    @property
    def text(self) -> str | None:
        """The same object for as long as nothing is added."""
        if self._added:
            self._text += "".join(self._added)
            self._added.clear()
        return self._text or None

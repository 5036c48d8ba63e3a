"""The lines that follow a table: a summary, a count of its rows, or a mark of its end."""

import re
from collections.abc import Iterable, Iterator

from acquisition.files.readers.cells import COMMENT, Table, number_in, split
from acquisition.files.readers.layout import LOOKS_LIKE_TIME

MOST_LINES = 200
# A word, or a rule such as =====. A date with a month's name is neither.
WORDS = re.compile(r"(?!\d{1,4}[-./ ]\w+\.?[-./ ]\d|\w+\.? \d\d?,? \d{4}).*[^\W\d_]{3}.*|\D+")
SUMMARY = re.compile(
    r"(grand )?total|sum|mean|average|avg|min(imum)?|max(imum)?|std ?dev|summe|mittelwert", re.I
)


def without_closing_lines(blocks: Iterable[str], table: Table, notes: list[str]) -> Iterator[str]:
    """Lines that end a block are held back until it is known whether data follow them."""
    held = ""
    for block in blocks:
        text = held + block
        end = len(text)
        for _ in range(MOST_LINES):
            start = text.rfind("\n", 0, max(end - 1, 0)) + 1
            if not end or _is_data(text[start:end], table):
                break
            end = start
        held = text[end:]
        if end:
            yield text[:end]
    lines = [line for line in held.split("\n") if any(split(line, table.delimiter))]
    if left_out := [line for line in lines if not line.startswith(COMMENT)]:
        notes.append(f"its closing lines, from {left_out[0][:40]!r} on, are not data and are left out")


def _is_data(line: str, table: Table) -> bool:
    """By its first filled cell, as a word further on may stand for one reading."""
    cells = split(line.rstrip("\n"), table.delimiter)
    used = [cell for n, cell in enumerate(cells) if cell and n in table.numbers + table.texts]
    if not used or SUMMARY.fullmatch(next(filter(None, cells)).rstrip(": ")):
        return False
    first = used[0]
    is_value = number_in(first, table.decimal) is not None or first.casefold() in table.invalid_words
    return is_value or bool(LOOKS_LIKE_TIME.fullmatch(first)) or not WORDS.fullmatch(first)

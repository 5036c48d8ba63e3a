"""Which channels of a wide table a column of quality, or of times, goes with."""

import re
from collections.abc import Sequence
from dataclasses import replace

from acquisition.files.contents import FileOptions
from acquisition.files.readers.cells import COMMENT, split
from acquisition.files.readers.layout import Layout, name_and_unit
from acquisition.files.readers.quality import QUALITY_NAME, Quality, quality_in
from acquisition.files.time_axis import is_time_name
from acquisition.units import worth

SAMPLE_ROWS = 2000


def bare(label: str) -> str:
    """A column's name without its unit, spaces and marks."""
    return re.sub(r"[\W_]", "", name_and_unit(label)[0].casefold())


def sampled_columns(lines: Sequence[str], delimiter: str, width: int) -> list[list[str]]:
    """The cells of the first rows, and of some from all over the file's head."""
    rest = lines[SAMPLE_ROWS // 2 : -1]
    sample = [*lines[: SAMPLE_ROWS // 2], *rest[:: 2 * len(rest) // SAMPLE_ROWS + 1]]
    rows = (split(line, delimiter) for line in sample if not line.startswith(COMMENT))
    filled = [row + [""] * width for row in rows if any(cell.strip("-") for cell in row)]
    return [[row[n] for row in filled] for n in range(width)]


def is_about(tag: str, label: str) -> bool:
    return bool(bare(tag)) and bare(tag) in (bare(label), bare(label).removesuffix("value"))


def beside(channel: int, companions: list[int], channels: list[int], lead: bool) -> int:
    """A channel's column of times or of quality. Those `lead` or follow, unless the table's ends say no."""
    lead = (
        companions[0] < channels[0] if lead else companions[-1] < channels[-1] and companions[0] < channels[0]
    )
    if lead:
        return max(n for n in companions if n < channel)
    return min((n for n in companions if n > channel), default=-1)


def qualities_among(
    labels: list[str], columns: list[list[str]], options: FileOptions, long: bool
) -> list[Quality]:
    found = (quality_in(n, labels, cells, options.good_qualities, long) for n, cells in enumerate(columns))
    return [quality for quality in found if quality]


def with_qualities(layout: Layout, lines: list[str], options: FileOptions) -> Layout:
    """A wide table that heeds its columns of quality. Each judges the channel that it names or follows."""
    table = replace(layout.table, invalid_words=options.invalid_words)
    labels = layout.labels or [""] * table.width
    all_numbers = len(table.numbers) + len(table.texts) == table.width
    if all_numbers and not any(map(QUALITY_NAME.fullmatch, labels)):
        return replace(layout, table=table)
    columns = sampled_columns(lines[layout.first_line :], table.delimiter, table.width)
    found = {each.column: each for each in qualities_among(labels, columns, options, long=False)}
    channels = [
        n
        for n in table.numbers
        if n not in found
        and not is_time_name(name_and_unit(labels[n])[0])
        and not worth(layout.units[n] or name_and_unit(labels[n])[1], "s")
    ]
    qualities = []
    for n, quality in found.items():
        named = QUALITY_NAME.fullmatch(labels[n])
        judges = [m for m in channels if named and is_about(named["tag"], labels[m])]
        if len(found) == 1:
            judges = judges or channels
        judges = judges or [m for m in channels if beside(m, list(found), channels, lead=False) == n]
        qualities.append(replace(quality, judges=tuple(judges)))
    worded = [n for n in found if not any(re.fullmatch(r"-?[\d.,]+", cell) for cell in columns[n])]
    numbers = tuple(n for n in table.numbers if n not in worded)
    return replace(layout, table=replace(table, numbers=numbers, qualities=tuple(qualities)))

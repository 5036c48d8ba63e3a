"""Recognising historians' exports: long tables, a time column for each tag, the newest row first."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow

from acquisition.block import InputError
from acquisition.files.contents import FileOptions
from acquisition.files.readers.cells import Table, number_in, split
from acquisition.files.readers.closing import SUMMARY
from acquisition.files.readers.companions import bare, beside, is_about, qualities_among, sampled_columns
from acquisition.files.readers.dates import DateColumn
from acquisition.files.readers.layout import LOOKS_LIKE_TIME, Layout, decimal_of
from acquisition.files.readers.preamble import settings_in
from acquisition.files.readers.quality import QUALITY_NAME, Quality
from acquisition.files.time_axis import is_time_name
from acquisition.units import is_unit

HEADER_LINES = 50
# Names without their spaces and marks. Of several columns that may name the tag, the earlier name wins.
TAG_NAMES = (
    "tag(name|path)?|(ip)?(var|variable|point|item|signal|channel|sensor|parameter|attribute)(name|path)?",
    "name|path|displayname|kks|messstelle|datapoint|metric",
    "(tag|node|item|point|value|sensor|channel)id|tagindex",
)
VALUE_NAME = re.compile("(var|tag|real|float|int|raw|num|numeric|iptrend|mess)?(value|val|wert)|reading")
TIME_NAME = re.compile("ts|tstamp|timestring|iptrendtime|datum|(source|local|event|sample)?(date|time)+.*")
UNIT_NAME = re.compile("(eng(ineering)?)?units?(ofmeasure|abbreviation)?|uom|eu|egu|einheit|ipengunits")


@dataclass(frozen=True)
class Export:
    layout: Layout
    clocks: dict[int, tuple[int, ...]]
    """For each column of values its column of times, or of dates and of times."""
    tag: int | None = None
    """The column that names each row's tag, in a long table."""
    unit: int | None = None
    spare_values: tuple[int, ...] = ()
    """Where the value is if its own cell is empty, as Ignition keeps whole numbers apart."""
    qualities: list[Quality] = field(default_factory=list)


def _time_groups(columns: list[list[str]]) -> list[tuple[int, ...]]:
    """Each column of moments alone, and each column of dates with the times of day beside it."""
    firsts = [next(filter(None, cells), "") for cells in columns]
    groups: list[tuple[int, ...]] = []
    for n, cell in enumerate(firsts):
        if not LOOKS_LIKE_TIME.fullmatch(cell):
            continue
        if groups and len(groups[-1]) == 1:
            date, time = sorted((firsts[groups[-1][0]], cell), key=lambda text: ":" in text)
            if ":" not in date and re.match(r"\d+:", time):
                groups[-1] += (n,)
                continue
        groups.append((n,))
    return groups


def _chosen(groups: list[tuple[int, ...]], labels: list[str], options: FileOptions) -> list[tuple[int, ...]]:
    wanted = bare(options.time_column or "")
    return [group for group in groups if wanted and wanted in (bare(labels[n]) for n in group)] or groups


def find_long_table(lines: list[str], options: FileOptions) -> Export | None:
    """By a header that names a tag, a time and a value."""
    for row, line in enumerate(lines[:HEADER_LINES]):
        if not VALUE_NAME.search(line.casefold()):
            continue
        for delimiter in options.delimiter or ",;\t| ":
            labels = split(line.lstrip("#; ") if line.startswith(("#", ";Date")) else line, delimiter)
            names = [bare(label) for label in labels] if len(labels) > 2 else []
            values = [n for n, name in enumerate(names) if VALUE_NAME.fullmatch(name)]
            tags = [n for known in TAG_NAMES for n, name in enumerate(names) if re.fullmatch(known, name)]
            # Several tags side by side, each with its own value, are not a long table.
            if not (values and tags) or len({names[n] for n in values}) < len(values):
                continue
            columns = sampled_columns(lines[row + 1 :], delimiter, len(labels))
            numeric: list[tuple[int, ...]] = [
                (n,)
                for n, name in enumerate(names)
                if (TIME_NAME.fullmatch(name) or is_time_name(name))
                and any(number_in(cell.replace(",", "."), ".") is not None for cell in columns[n][:1])
            ]
            if not (groups := _chosen(_time_groups(columns) or numeric, labels, options)):
                continue
            if groups[0][0] in (tags[0], *values) or not _may_be_tags(columns[tags[0]]):
                continue
            if _has_more_channels(names, columns, tags[0], {*values, *tags, *groups[0]}):
                return None
            cells = [cell for n in (*values, *groups[0]) for cell in columns[n]]
            decimal = options.decimal or decimal_of(cells, delimiter)
            table = Table(delimiter, decimal, len(labels), (), header=frozenset(lines[: row + 1]))
            settings = settings_in((split(each.lstrip("# "), delimiter) for each in lines[:row]), delimiter)
            layout = Layout(table, row + 1, labels, [""] * len(labels), settings)
            return _long(layout, columns, {values[0]: groups[0]}, tags[0], options, tuple(values[1:]))
    return None


def _has_more_channels(names: list[str], columns: list[list[str]], tag: int, known: set[int]) -> bool:
    """Whether it is a wide table that only happens to name one tag: another column's numbers vary."""
    return len({cell for cell in columns[tag] if not SUMMARY.fullmatch(cell)}) == 1 and any(
        len(set(cells)) > 2 and all(re.fullmatch(r"[-+\d.,eE]*", cell) for cell in cells)
        for n, (name, cells) in enumerate(zip(names, columns, strict=True))
        if n not in known
        and not (TIME_NAME.fullmatch(name) or QUALITY_NAME.fullmatch(name) or name in ("", "id"))
    )


def _may_be_tags(cells: list[str]) -> bool:
    """Words, or whole numbers that come again. Other numbers are a channel's, or count the rows."""
    names = set(cells)
    numbers = [name for name in names if re.fullmatch(r"[-+]?[\d.,]+([eE][-+]?\d+)?", name)]
    if 2 * len(numbers) < len(names):
        return True
    return all(map(str.isdigit, numbers)) and 2 * len(names) <= len(cells)


def _long(
    layout: Layout,
    columns: list[list[str]],
    clocks: dict[int, tuple[int, ...]],
    tag: int,
    options: FileOptions,
    spare_values: tuple[int, ...] = (),
) -> Export:
    """A long table, with its columns of units and qualities if it has any."""
    units = (
        n
        for n, cells in enumerate(columns)
        if n != tag
        and (UNIT_NAME.fullmatch(bare(layout.labels[n])) or not layout.labels[n])
        and any(is_unit(cell) for cell in set(cells))
    )
    named = (n for n, label in enumerate(layout.labels) if bare(label) in ("units", "uom", "engunits"))
    qualities = qualities_among(layout.labels, columns, options, long=True)
    return Export(layout, clocks, tag, next(units, next(named, None)), spare_values, qualities)


def find_export(layout: Layout, lines: list[str], options: FileOptions) -> Export | None:
    """A table whose rows are not simply one moment after another."""
    table, first = layout.table, layout.first_line
    if not any(map(LOOKS_LIKE_TIME.search, lines[first : first + 1])):
        return None
    labels = layout.labels or [""] * table.width
    layout = replace(layout, labels=labels)
    columns = sampled_columns(lines[first:], table.delimiter, table.width)
    groups = _time_groups(columns)
    channels = [n for n in table.numbers if not any(n in group for group in groups)]
    if not groups or not channels:
        return None
    groups = _chosen(groups, labels, options)
    stamps = [" ".join(cells) for cells in zip(*(columns[n] for n in groups[0]), strict=True)]
    judging = {quality.column for quality in table.qualities}
    for n in sorted(set(range(table.width)) - {*table.numbers, *table.texts, *judging}):
        if len(groups) == 1 and _names_tags(columns[n], stamps):
            clocks = {m: groups[0] for m in channels if m not in judging and any(columns[m])}
            return _long(layout, columns, clocks, n, options)
    if len(groups) == 1 and len(table.texts) <= len(groups[0]) and not _falls(columns, groups[0], options):
        return None
    by_start, clocks = {group[0]: group for group in groups}, {}
    for n in channels:
        own = [m for m in by_start if is_about(re.sub(r"(?i)(date|time|stamp)", "", labels[m]), labels[n])]
        start = own[0] if own else beside(n, list(by_start), channels, lead=True)
        if len(groups) > 1 and not own and (start < 0 or any(group[-1] + 1 == start for group in groups)):
            names = " or ".join(repr(labels[m] or f"column {m + 1}") for m in by_start)
            raise InputError(f"{labels[n]!r} may be timed by {names}: set [files] time_column")
        clocks[n] = by_start.get(start, groups[0])
    return Export(layout, clocks)


def _names_tags(cells: list[str], stamps: list[str]) -> bool:
    """Whether the same moments come again under other words."""
    rows = [row for row in zip(stamps, cells, strict=True) if all(row)]
    return len(set(rows)) > 1.4 * len({stamp for stamp, _ in rows}) and len(set(cells)) < len(rows) / 2


def _falls(columns: list[list[str]], group: tuple[int, ...], options: FileOptions) -> bool:
    try:
        texts = [pyarrow.array([cell or None for cell in columns[n]], pyarrow.string()) for n in group]
        seconds = DateColumn(replace(options, time_zone=None)).seconds(texts)
    except InputError:
        return False  # the reader of plain tables says why
    steps_s = np.diff(seconds)
    return bool((steps_s < 0).sum() > (steps_s > 0).sum())

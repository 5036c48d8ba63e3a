"""Historians' exports: long tables of tag, time and value, a time column for each tag, newest first."""

import re
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from itertools import chain, pairwise
from pathlib import Path

import numpy as np
import pyarrow
import pyarrow.compute as compute

from acquisition.block import InputError
from acquisition.files.contents import UNKNOWN, Contents, FileOptions, Series, slices, without
from acquisition.files.readers.cells import (
    COMMENT,
    Table,
    is_marker,
    number_in,
    split,
    text_blocks,
    whole_lines,
)
from acquisition.files.readers.closing import SUMMARY, without_closing_lines
from acquisition.files.readers.dates import DateColumn
from acquisition.files.readers.layout import LOOKS_LIKE_TIME, Layout, decimal_of, name_and_unit
from acquisition.files.readers.preamble import settings_in, stated_zone
from acquisition.files.readers.quality import QUALITY_NAME, Quality, quality_in
from acquisition.files.readers.tags import DAY_S, Tags
from acquisition.files.readers.zones import with_stated_zone
from acquisition.files.time_axis import DAY_NUMBERS, clock_of, is_time_name, unit_of
from acquisition.units import is_unit, worth

HEADER_LINES, SAMPLE_ROWS = 50, 2000
# Names without their spaces and marks. Of several columns that may name the tag, the earlier name wins.
TAG_NAMES = (
    "tag(name|path)?|(ip)?(var|variable|point|item|signal|channel|sensor|parameter|attribute)(name|path)?",
    "name|path|displayname|kks|messstelle|datapoint|metric",
    "(tag|node|item|point|value|sensor|channel)id|tagindex",
)
VALUE_NAME = re.compile("(var|tag|real|float|int|raw|num|numeric|iptrend|mess)?(value|val|wert)|reading")
TIME_NAME = re.compile("ts|tstamp|timestring|iptrendtime|datum|(source|local|event|sample)?(date|time)+.*")
UNIT_NAME = re.compile("(eng(ineering)?)?units?(ofmeasure|abbreviation)?|uom|eu|egu|einheit|ipengunits")
PLAIN_NUMBER = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
WINCC_MESSAGE = "$RT_"  # begins the tag of a row that is no reading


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


def _bare(label: str) -> str:
    return re.sub(r"[\W_]", "", name_and_unit(label)[0].casefold())


def _columns(lines: Sequence[str], delimiter: str, width: int) -> list[list[str]]:
    """The cells of the first rows, and of some from all over the file's head."""
    rest = lines[SAMPLE_ROWS // 2 : -1]
    sample = [*lines[: SAMPLE_ROWS // 2], *rest[:: 2 * len(rest) // SAMPLE_ROWS + 1]]
    rows = (split(line, delimiter) for line in sample if not line.startswith(COMMENT))
    filled = [row + [""] * width for row in rows if any(cell.strip("-") for cell in row)]
    return [[row[n] for row in filled] for n in range(width)]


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
    wanted = _bare(options.time_column or "")
    return [group for group in groups if wanted and wanted in (_bare(labels[n]) for n in group)] or groups


def _qualities(
    labels: list[str], columns: list[list[str]], options: FileOptions, long: bool
) -> list[Quality]:
    found = (quality_in(n, labels, cells, options.good_qualities, long) for n, cells in enumerate(columns))
    return [quality for quality in found if quality]


def find_long_table(lines: list[str], options: FileOptions) -> Export | None:
    """By a header that names a tag, a time and a value."""
    for row, line in enumerate(lines[:HEADER_LINES]):
        if not VALUE_NAME.search(line.casefold()):
            continue
        for delimiter in options.delimiter or ",;\t| ":
            labels = split(line.lstrip("#; ") if line.startswith(("#", ";Date")) else line, delimiter)
            names = [_bare(label) for label in labels] if len(labels) > 2 else []
            values = [n for n, name in enumerate(names) if VALUE_NAME.fullmatch(name)]
            tags = [n for known in TAG_NAMES for n, name in enumerate(names) if re.fullmatch(known, name)]
            # Several tags side by side, each with its own value, are not a long table.
            if not (values and tags) or len({names[n] for n in values}) < len(values):
                continue
            columns = _columns(lines[row + 1 :], delimiter, len(labels))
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
    units = (
        n
        for n, cells in enumerate(columns)
        if n != tag
        and (UNIT_NAME.fullmatch(_bare(layout.labels[n])) or not layout.labels[n])
        and any(is_unit(cell) for cell in set(cells))
    )
    named = (n for n, label in enumerate(layout.labels) if _bare(label) in ("units", "uom", "engunits"))
    qualities = _qualities(layout.labels, columns, options, long=True)
    return Export(layout, clocks, tag, next(units, next(named, None)), spare_values, qualities)


def without_invalid_words(lines: list[str], options: FileOptions) -> list[str]:
    """So that a column which begins with such words, or holds little else, is still one of numbers."""
    if not options.invalid_words:
        return lines
    words = "|".join(map(re.escape, options.invalid_words))
    return re.sub(rf'(?im)(?<![^\s,;|"])({words})(?![^\s,;|"])', "NaN", "\n".join(lines)).split("\n")


def with_qualities(layout: Layout, lines: list[str], options: FileOptions) -> Layout:
    """A wide table that heeds its columns of quality. Each judges the channel that it names or follows."""
    table = replace(layout.table, invalid_words=options.invalid_words)
    labels = layout.labels or [""] * table.width
    all_numbers = len(table.numbers) + len(table.texts) == table.width
    if all_numbers and not any(map(QUALITY_NAME.fullmatch, labels)):
        return replace(layout, table=table)
    columns = _columns(lines[layout.first_line :], table.delimiter, table.width)
    found = {each.column: each for each in _qualities(labels, columns, options, long=False)}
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
        judges = [m for m in channels if named and _is_about(named["tag"], labels[m])]
        if len(found) == 1:
            judges = judges or channels
        judges = judges or [m for m in channels if _beside(m, list(found), channels, lead=False) == n]
        qualities.append(replace(quality, judges=tuple(judges)))
    worded = [n for n in found if not any(re.fullmatch(r"-?[\d.,]+", cell) for cell in columns[n])]
    numbers = tuple(n for n in table.numbers if n not in worded)
    return replace(layout, table=replace(table, numbers=numbers, qualities=tuple(qualities)))


def _is_about(tag: str, label: str) -> bool:
    return bool(_bare(tag)) and _bare(tag) in (_bare(label), _bare(label).removesuffix("value"))


def _beside(channel: int, companions: list[int], channels: list[int], lead: bool) -> int:
    """A channel's column of times or of quality. Those `lead` or follow, unless the table's ends say no."""
    lead = (
        companions[0] < channels[0] if lead else companions[-1] < channels[-1] and companions[0] < channels[0]
    )
    if lead:
        return max(n for n in companions if n < channel)
    return min((n for n in companions if n > channel), default=-1)


def find_export(layout: Layout, lines: list[str], options: FileOptions) -> Export | None:
    """A table whose rows are not simply one moment after another."""
    table, first = layout.table, layout.first_line
    if not any(map(LOOKS_LIKE_TIME.search, lines[first : first + 1])):
        return None
    labels = layout.labels or [""] * table.width
    layout = replace(layout, labels=labels)
    columns = _columns(lines[first:], table.delimiter, table.width)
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
        own = [m for m in by_start if _is_about(re.sub(r"(?i)(date|time|stamp)", "", labels[m]), labels[n])]
        start = own[0] if own else _beside(n, list(by_start), channels, lead=True)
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


def read_export(path: Path, export: Export, options: FileOptions, stack: ExitStack) -> Contents:
    """Always whole, since any tag and the oldest reading may come last."""
    reader = _Reader(export, options, stack)
    table, first = export.layout.table, export.layout.first_line
    blocks = text_blocks(path, options.encoding, glance=False)
    rows: Iterable[str] = chain([next(blocks).split("\n", first)[-1]], blocks)
    if export.tag is None:
        rows = without_closing_lines(rows, table, reader.notes)
    line = first + 1
    for text in rows:
        reader.add(whole_lines(text, table.delimiter, reader.notes), line)
        line += text.count("\n")
    return reader.contents()


class _Reader:
    def __init__(self, export: Export, options: FileOptions, stack: ExitStack):
        layout = export.layout
        self.notes = [each.note for each in export.qualities or layout.table.qualities if each.note]
        clocks = map(layout.heading, export.clocks.values())
        options = with_stated_zone(options, clocks, stated_zone(layout.settings), self.notes)
        self._export, self._options, self._labels = export, options, export.layout.labels
        self._tags, self._dates = Tags(options, stack), DateColumn(replace(options, time_zone=None))
        self._units: dict[str, str] = {}
        self._spellings: dict[str, str] = {}
        self._dated: bool | None = None
        texts = {n for group in export.clocks.values() for n in group}
        self._table = replace(export.layout.table, numbers=tuple(export.clocks), texts=tuple(texts))
        if export.tag is not None:
            texts |= {export.tag, *export.clocks, *export.spare_values, *(q.column for q in export.qualities)}
            texts |= set() if export.unit is None else {export.unit}
            self._table = replace(self._table, numbers=(), texts=tuple(texts), qualities=())

    def add(self, text: str, first_line: int) -> None:
        columns = self._table.parse(text, first_line)
        if self._export.tag is not None:
            self._add_long(columns, self._export.tag)
            return
        clocks = self._export.clocks
        times_s = {
            group: self._seconds([columns[n] for n in group]) for group in dict.fromkeys(clocks.values())
        }
        for n, group in clocks.items():
            self._tags.add("", n, times_s[group], columns[n])

    def _add_long(self, columns: dict[int, pyarrow.Array], tag: int) -> None:
        export = self._export
        columns = {n: compute.utf8_trim(cells, ' \t"') for n, cells in columns.items()}
        columns = {n: compute.if_else(compute.equal(cells, ""), None, cells) for n, cells in columns.items()}
        no_reading = rf"^(-*|{re.escape(self._labels[tag])}|{re.escape(WINCC_MESSAGE)}.*)$"
        tags = columns[tag].dictionary_encode()
        wanted = compute.invert(compute.match_substring_regex(tags.dictionary, no_reading)).take(tags.indices)
        columns, tags = {n: cells.filter(wanted) for n, cells in columns.items()}, tags.filter(wanted)
        if not len(tags):
            return
        times_s = self._seconds([columns[n] for n in next(iter(export.clocks.values()))])
        # Historians, like the configuration, do not tell tags apart by letter case.
        spelt = [self._spellings.setdefault(each.casefold(), each) for each in tags.dictionary.to_pylist()]
        names = pyarrow.array(spelt).dictionary_encode()
        codes = names.indices.take(tags.indices).to_numpy()
        order = np.argsort(codes, kind="stable")
        edges = codes[order].searchsorted(np.arange(len(names.dictionary) + 1))
        rows_of = {
            name: order[start:stop]
            for name, (start, stop) in zip(names.dictionary.to_pylist(), pairwise(edges), strict=True)
        }
        for n in export.clocks:
            values = self._numbers(compute.coalesce(*(columns[m] for m in (n, *export.spare_values))))
            for quality in export.qualities:
                values = np.where(quality.is_bad(columns[quality.column]), UNKNOWN, values)
            for name, rows in rows_of.items():
                self._tags.add(name, n, times_s[rows], values[rows])
        if export.unit is not None:
            for name, rows in rows_of.items():
                self._note_units(name, columns[export.unit].take(rows).unique().to_pylist())

    def _note_units(self, tag: str, units: Iterable[str | None]) -> None:
        for unit in filter(None, units):
            if (known := self._units.setdefault(tag, unit)).casefold() != unit.casefold():
                raise InputError(
                    f"the unit of {tag!r} changes from {known!r} to {unit!r}: split the file there"
                )

    def _numbers(self, cells: pyarrow.Array) -> np.ndarray:
        """A row with a tag and a time, but with no number, says that the value is unknown."""
        decimal, pattern = self._table.decimal, PLAIN_NUMBER.replace(r"\.", f"[{self._table.decimal}]")
        plain = compute.match_substring_regex(cells, pattern).fill_null(False)
        numbers = (
            cells.filter(plain)
            if decimal == "."
            else compute.replace_substring(cells.filter(plain), ",", ".")
        )
        values, is_plain = np.empty(len(cells)), plain.to_numpy(zero_copy_only=False)
        values[is_plain] = numbers.cast(pyarrow.float64()).to_numpy()
        others = cells.filter(compute.invert(plain)).fill_null("").dictionary_encode()
        read = [number_in(cell, decimal) for cell in others.dictionary.to_pylist()]
        for cell, number in zip(others.dictionary.to_pylist(), read, strict=True):
            if number is None and re.fullmatch(r"[-+]?\d*[.,]\d+", cell):
                raise InputError(f"{cell!r} is not a number: mend it, or set [files] decimal")
        values[~is_plain] = np.array(read, float)[others.indices.to_numpy()]
        return np.where(np.isnan(values) | is_marker(values), UNKNOWN, values)

    def _seconds(self, columns: list[pyarrow.Array]) -> np.ndarray:
        if self._dated is None and len(known := columns[0].drop_null()):
            self._dated = LOOKS_LIKE_TIME.fullmatch(known[0].as_py().strip()) is not None
        return self._dates.seconds(columns) if self._dated else self._numbers(columns[0])

    def contents(self) -> Contents:
        origin_ns = self._dates.origin_ns if self._dated else None
        local_origin_ns = None if self._dates.has_zone else origin_ns
        series = [self._tags.in_order(self._series(*key), local_origin_ns) for key in self._tags.spools]
        if not series:
            raise InputError("none of its rows has a time and a value")
        ends = np.array(
            [[each.times(n, n + 1)[0] for n in (0, each.length - 1)] for each in series if each.times]
        )
        first, factor = float(ends.min()), 1.0
        if not self._dated:
            origin_ns, factor = self._counted_from(np.unique(ends))
        elif origin_ns is None and np.ptp(ends) > DAY_S / 2:
            raise InputError("its times of day do not tell which day they are of: export the dates too")
        elif origin_ns is not None:
            origin_ns += round(first * 1e6) * 1000
        zero = first if self._dated or origin_ns is not None else 0.0
        names = [each.name for each in series]
        series = [
            replace(each, name=f"{each.name} ({each.other_names[1]})") if names.count(each.name) > 1 else each
            for each in series
        ]
        clocks = sorted({n for group in self._export.clocks.values() for n in group})
        return Contents(
            [_counting(each, zero, factor) for each in series],
            origin_ns,
            self.notes + self._dates.notes,
            start_from="its oldest reading",
            clock_columns=tuple(self._labels[n] or f"column {n + 1}" for n in clocks),
        )

    def _counted_from(self, counts: np.ndarray) -> tuple[int | None, float]:
        """Of times that are numbers: the date of the first, if it is one, and the seconds in one unit."""
        label = self._labels[next(iter(self._export.clocks.values()))[0]]
        name, unit = name_and_unit(label)
        clock = Series(name, unit, 2, slices(counts), other_names=(label,))
        if not unit_of(clock, self._options) and any(a < counts[0] < b for a, b in DAY_NUMBERS):
            raise InputError(
                f"{label!r} may hold seconds or dates as numbers: set its [files] units to s or d"
            )
        two = np.array([counts[0], counts[0] + (apart := max(np.ptp(counts), 1))])
        seconds, origin_ns = clock_of(replace(clock, read=slices(two)), self._options)
        return origin_ns, float(f"{np.ptp(seconds(0, 2)) / apart:.9g}")

    def _series(self, tag: str, column: int) -> Series:
        spool, label = self._tags.spools[tag, column], self._labels[column]
        name, unit = name_and_unit(label)
        unit, name = self._export.layout.units[column].strip("-") or unit, name or f"column {column + 1}"
        others: tuple[str, ...] = (label, f"column {column + 1}")
        if tag:
            alone = all(other == tag for other, _ in self._tags.spools)
            others = (tag, tag, name, *others) if alone else (tag, tag)
            if len(self._export.clocks) > 1:
                name, others = f"{tag}/{name}", others[2:]
            else:
                name, unit = name_and_unit(tag) if is_unit(name_and_unit(tag)[1]) else (tag, unit)
            unit = self._units.get(tag, unit)
        markers = self._export.layout.markers
        read = without(spool.reader(1), markers) if markers else spool.reader(1)
        return Series(name, unit, len(spool), read, times=spool.reader(0), other_names=others)


def _counting(series: Series, zero: float, factor: float) -> Series:
    times = series.times
    assert times
    return replace(series, times=lambda start, stop: (times(start, stop) - zero) * factor)

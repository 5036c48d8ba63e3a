"""Reading a historian's export, once `exports.py` has found its layout."""

import re
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain, pairwise
from pathlib import Path

import numpy as np
import pyarrow
import pyarrow.compute as compute

from acquisition.block import InputError
from acquisition.files.contents import UNKNOWN, Contents, FileOptions, Series, slices, told_apart, without
from acquisition.files.readers.cells import is_marker, number_in, text_blocks, whole_lines
from acquisition.files.readers.closing import without_closing_lines
from acquisition.files.readers.dates import DateColumn
from acquisition.files.readers.exports import Export
from acquisition.files.readers.layout import LOOKS_LIKE_TIME, name_and_unit
from acquisition.files.readers.preamble import stated_zone
from acquisition.files.readers.scales import with_header_scale
from acquisition.files.readers.tags import Tags
from acquisition.files.readers.zones import with_stated_zone
from acquisition.files.time_axis import DAY_NUMBERS, DAY_S, clock_of, unit_of
from acquisition.units import is_unit

PLAIN_NUMBER = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
WINCC_MESSAGE = "$RT_"  # begins the tag of a row that is no reading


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
        """Sort a stretch of rows by tag. Every cell is still text."""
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
        """Each tag oldest first, with all times counted from the oldest reading if that has a date."""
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
        clocks = sorted({n for group in self._export.clocks.values() for n in group})
        return Contents(
            [_counting(each, zero, factor) for each in told_apart(series)],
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
        """`tag` is empty in a wide table, where the column's heading names the channel."""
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
        series = Series(name, unit, len(spool), read, times=spool.reader(0), other_names=others)
        return with_header_scale(series, column, self._export.layout, self.notes)


def _counting(series: Series, zero: float, factor: float) -> Series:
    times = series.times
    assert times
    return replace(series, times=lambda start, stop: (times(start, stop) - zero) * factor)

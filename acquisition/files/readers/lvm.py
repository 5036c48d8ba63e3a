"""LabVIEW measurement files, in one segment or many."""

import re
from collections.abc import Iterator
from contextlib import ExitStack
from datetime import datetime
from decimal import Decimal
from pathlib import Path

import numpy as np

from acquisition.block import InputError
from acquisition.files.contents import Contents, FileOptions, Series
from acquisition.files.readers.cells import Spool, Table, split, text_blocks, whole_lines
from acquisition.files.time_axis import moment_ns, tidy_rate

HEADER_LINE = re.compile(r"^(?!NaN|Inf)[A-Za-z*].*\n?", re.MULTILINE)


def read_lvm(path: Path, options: FileOptions, stack: ExitStack, glance: bool) -> Contents:
    reader = _Reader(options, Spool(stack))
    for line, is_header, text in _parts(text_blocks(path, options.encoding, glance)):
        if is_header:
            reader.add_header(text.rstrip("\n"))
        elif text.strip(" \t\n,"):
            reader.add_rows(text, line)
    return reader.contents()


def _parts(blocks: Iterator[str]) -> Iterator[tuple[int, bool, str]]:
    """Header lines one by one and the rows between them together, each with its line number."""
    line = 1
    for text in blocks:
        start = 0
        for header in HEADER_LINE.finditer(text):
            yield line, False, text[start : header.start()]
            line += text.count("\n", start, header.start())
            yield line, True, header[0]
            line, start = line + 1, header.end()
        yield line, False, text[start:]
        line += text.count("\n", start)


class _Reader:
    """Spools each channel with a time column: its own, or one made from its segment's header."""

    def __init__(self, options: FileOptions, spool: Spool):
        self._options, self._spool = options, spool
        self._delimiter = ""
        self._fields: dict[str, list[str]] = {}
        self._names: list[str] = []
        self._channels: list[int] = []
        self._origin_ns: int | None = None
        self._segment_rows = 0
        self._notes: list[str] = []
        self._shifts_s: dict[int, float] = {}
        self._ends_s: dict[int, float] = {}

    def add_header(self, line: str) -> None:
        if line.casefold().startswith("separator"):
            self._delimiter = line[len("separator")]
        key, *values = split(line, self._delimiter or "\t")
        self._fields[key.casefold()] = values
        if key.casefold() == "x_value":
            names = [name for name in (key, *values) if name]
            names = names[:-1] if names[-1].casefold() == "comment" else names
            if self._names and names != self._names:
                raise InputError("its segments hold different channels: save each to its own file")
            self._names, self._segment_rows, self._shifts_s = names, 0, {}
            self._channels = [n for n, name in enumerate(names) if name.casefold() != "x_value"]
            if self._origin_ns is None:
                self._origin_ns = self._segment_ns(self._channels[0])

    def _field(self, key: str, column: int = 1, default: str = "") -> str:
        values = self._fields.get(key, [])
        return (values[column - 1] if column <= len(values) else "") or default

    def _segment_ns(self, column: int) -> int | None:
        try:
            day, time = (
                self._field("date", column).replace("/", "-"),
                self._field("time", column).replace(",", "."),
            )
            moment = datetime.fromisoformat(f"{day}T{time}")
            return moment_ns(moment, self._options.time_zone, self._options.second_pass)
        except ValueError:
            return None

    def _rate_hz(self, column: int) -> float | None:
        step = Decimal(self._field("delta_x", column, "0").replace(",", "."))
        half_digit = 10.0 ** int(step.as_tuple().exponent) / 2
        return tidy_rate(1 / float(step), half_digit / float(step)) if step > 0 else None

    def add_rows(self, text: str, line: int) -> None:
        if not self._names:
            raise InputError(f"line {line}: there are numbers before the X_Value heading")
        width, decimal = len(self._names), self._field("decimal_separator", default=".")
        table = Table(self._delimiter or "\t", decimal, width, tuple(range(width)), ends_in_comment=True)
        columns = table.parse(whole_lines(text, table.delimiter, self._notes), line)
        spooled = []
        for n in self._channels:
            spooled += [
                columns[n],
                self._times(n, columns[max(x for x in range(n) if x not in self._channels)]),
            ]
        self._spool.add(spooled)
        self._segment_rows += len(columns[0])

    def _times(self, column: int, written: np.ndarray) -> np.ndarray:
        rate_hz = self._rate_hz(column)
        if np.isnan(written).all() and rate_hz and self._field("x_columns").casefold() == "no":
            first_s = float(self._field("x0", column, "0").replace(",", "."))
            written = first_s + (self._segment_rows + np.arange(len(written))) / rate_hz
        if not len(known := written[np.isfinite(written)]):
            return written
        if column not in self._shifts_s:
            # A segment whose times start again goes by its time stamp, but never before the last one's end.
            end_s, shift_s = self._ends_s.get(column, -np.inf), 0.0
            if known[0] <= end_s:
                stamp_s = ((self._segment_ns(column) or 0) - (self._origin_ns or 0)) / 1e9
                step_s = known[1] - known[0] if len(known) > 1 else 1 / (rate_hz or 1)
                shift_s = max(stamp_s, end_s + step_s - known[0])
            self._shifts_s[column] = shift_s
        self._ends_s[column] = known[-1] + self._shifts_s[column]
        return written + self._shifts_s[column]

    def contents(self) -> Contents:
        series = []
        for place, n in enumerate(self._channels):
            if self._field("x_dimension", n, "Time").casefold() != "time":
                raise InputError(f"{self._names[n]} runs along {self._field('x_dimension', n)}, not time")
            values, times = self._spool.reader(2 * place), self._spool.reader(2 * place + 1)
            length = 0 if self._field("samples", n) == "0" else len(self._spool)
            unit = self._field("y_unit_label", n)
            series.append(Series(self._names[n], unit, length, values, self._rate_hz(n), times=times))
        return Contents(series, self._origin_ns, self._notes)

"""LabVIEW measurement files, in one segment or many."""

import re
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal, InvalidOperation
from pathlib import Path

import numpy as np

from acquisition.block import InputError
from acquisition.files.contents import Contents, FileOptions, Series, StatedRate
from acquisition.files.readers.cells import Spool, Table, split, text_blocks, whole_lines
from acquisition.files.stated_rates import rate_of_step
from acquisition.files.time_axis import FROM_1904_TO_1970_S, moment_ns

HEADER_LINE = re.compile(r"^(?!NaN|Inf)[A-Za-z*].*\n?", re.MULTILINE)
RESTARTS = "its times start again under one header, so its records are joined with no time between them"
ABSOLUTE_S = 2.7e9  # times beyond this count from 1904: it is 1989, and longer than any recording


def read_lvm(path: Path, options: FileOptions, stack: ExitStack, glance: bool) -> Contents:
    reader = _Reader(options, Spool(stack))
    in_special_block = False
    for line, is_header, text in _parts(text_blocks(path, options.encoding, glance)):
        if in_special_block or text.startswith("***Start_Special***"):
            in_special_block = not text.startswith("***End_Special***")
        elif is_header:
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


@dataclass
class _Record:
    """A stretch of one channel in which the written times rise."""

    first_s: float
    shift_s: float
    last_s: float = 0.0
    rows: int = 0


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
        self._records: dict[int, _Record] = {}
        self._zero_s: float | None = None
        self._timed: set[int] = set()
        """The channels whose times do more than count their rows."""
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
            self._names, self._segment_rows, self._records = names, 0, {}
            self._channels = [n for n, name in enumerate(names) if name.casefold() != "x_value"]
            if not self._channels:
                raise InputError("its X_Value heading names no channel")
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

    def _rate(self, column: int) -> StatedRate | None:
        try:
            step = Decimal(written := self._field("delta_x", column, "0").replace(",", "."))
        except InvalidOperation:
            raise InputError(f"its Delta_X, {written!r}, is not a number") from None
        if not 1e-15 < float(step) < 1e15:
            return None
        rate_hz, rounding = rate_of_step(step)
        return StatedRate("the header's Delta_X", rate_hz, "placeholder" if step == 1 else "sure", rounding)

    def _decimal(self, rows: str) -> str:
        """Files before version 2 do not state it."""
        numbers = self._field("delta_x") + self._field("x0") or rows[:1000]
        seen = "," if self._delimiter != "," and re.search(r"\d,\d", numbers) else "."
        if (decimal := self._field("decimal_separator", default=seen)) not in (".", ","):
            raise InputError(f"its Decimal_Separator is {decimal!r}: mend it to a point or a comma")
        return decimal

    def add_rows(self, text: str, line: int) -> None:
        if not self._names:
            raise InputError(
                f"line {line}: there are numbers before the X_Value heading, or text that LabVIEW does not "
                "write: give the file as LabVIEW saved it"
            )
        width, decimal = len(self._names), self._decimal(text)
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
        """A channel's seconds: those `written` in its X column, or else from X0 and Delta_X."""
        rate = self._rate(column)
        if np.isnan(written).all() and rate and self._field("x_columns").casefold() == "no":
            first_s = self._since_zero(float(self._field("x0", column, "0").replace(",", ".")))
            times = first_s + (self._segment_rows + np.arange(len(written))) / rate.rate_hz
        elif len(known := written[np.isfinite(written)]):
            times = (
                written - known[0] + self._since_zero(known[0]) if known[0] > ABSOLUTE_S else written.copy()
            )
            steps = np.diff(known, prepend=known[0] - 1)
            if ((abs(steps - 1) > 1e-6) & (steps > 0)).any() or (len(known) == 1 and known[0] % 1):
                self._timed.add(column)
        else:
            return written
        rows = np.flatnonzero(np.isfinite(times))
        if len(rows):
            times[rows] = self._in_order(column, times[rows], rate.rate_hz if rate else 1)
        return times

    def _since_zero(self, time_s: float) -> float:
        if self._zero_s is None:
            self._zero_s = time_s if time_s > ABSOLUTE_S else 0.0
        return time_s - self._zero_s

    def _in_order(self, column: int, times: np.ndarray, rate_hz: float) -> np.ndarray:
        """Times may start again with each record, whether or not that has a header."""
        if column not in self._records:
            # A segment whose times start again goes by its time stamp, but never before the last one's end.
            end_s, shift_s = self._ends_s.get(column, -np.inf), 0.0
            if times[0] <= end_s:
                stamp_s = ((self._segment_ns(column) or 0) - (self._origin_ns or 0)) / 1e9
                step_s = times[1] - times[0] if len(times) > 1 else 1 / rate_hz
                shift_s = max(stamp_s, end_s + step_s - times[0])
            self._records[column] = _Record(times[0], shift_s, times[0])
        record, parts = self._records[column], []
        restarts = np.flatnonzero((times == record.first_s) & (np.diff(times, prepend=record.last_s) < 0))
        for n, part in enumerate(np.split(times, restarts)):
            if n:
                record.shift_s += (record.last_s - record.first_s) * record.rows / (record.rows - 1)
                record.rows = 0
            if len(part):
                record.last_s, record.rows = part[-1], record.rows + len(part)
                parts.append(part + record.shift_s)
        if len(restarts) and RESTARTS not in self._notes:
            self._notes.append(RESTARTS)
        self._ends_s[column] = record.last_s + record.shift_s
        return np.concatenate(parts)

    def contents(self) -> Contents:
        """Units and rates are those of the last segment's header."""
        series = []
        for place, n in enumerate(self._channels):
            if self._field("x_dimension", n, "Time").casefold() != "time":
                raise InputError(f"{self._names[n]} runs along {self._field('x_dimension', n)}, not time")
            values, times = self._spool.reader(2 * place), self._spool.reader(2 * place + 1)
            length = 0 if self._field("samples", n) == "0" else len(self._spool)
            unit, rate = self._field("y_unit_label", n), self._rate(n)
            counted = rate and rate.standing == "placeholder" and n not in self._timed
            series.append(
                Series(
                    self._names[n],
                    unit,
                    length,
                    values,
                    times=None if counted else times,
                    stated_rates=(rate,) if rate else (),
                    times_from="the header's Delta_X"
                    if self._field("x_columns") == "No"
                    else "its X_Value column",
                )
            )
        if self._zero_s:
            origin_ns = round((self._zero_s - FROM_1904_TO_1970_S) * 1e6) * 1000
            return Contents(series, origin_ns, self._notes, start_from="its times, which count from 1904")
        return Contents(series, self._origin_ns, self._notes)

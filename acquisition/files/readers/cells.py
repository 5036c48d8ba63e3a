"""Lines of delimited text to numbers: quickly where they are regular, and carefully where not."""

import codecs
import copy
import csv
import io
import re
import tempfile
from collections.abc import Collection, Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pyarrow
import pyarrow.csv

from acquisition.block import InputError
from acquisition.files.contents import UNKNOWN, Read
from acquisition.files.readers.quality import STATUS_WORD, Quality
from acquisition.text_encoding import encoding_of

HEAD_BYTES, BLOCK_BYTES, LONGEST_LINE = 1 << 19, 1 << 22, 1 << 17
PARTS, SMALLEST_PART = 32, 1 << 13
COMMENT = ("#", "%", "//", "!")
MISSING = {"", "nan", "-nan", "na", "n/a", "null", "none", "-", "--", "---", "?", "invalid"}
MISSING |= {"#n/a", "#value!", "#div/0!"}  # a spreadsheet's
INVALID_MARKER, OVERFLOW_MARKER = -1e6, 9e36  # catman's, and the 9.9e37 of SCPI instruments
NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?|[-+]?inf(inity)?", re.IGNORECASE | re.ASCII)
# What loggers and oscilloscopes write for a value beyond the range or a broken wire.
OUT_OF_RANGE = re.compile(
    r"[-+]?(∞|over(flow|load)?|under(flow)?|burn ?out|o\.?[fl]\.?)|\+{3,}|-{3,}",
    re.IGNORECASE,
)
GROUPED = {
    decimal: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{other}' \u00a0\u202f]\d{{3}})+([{decimal}]\d*)?")
    for decimal, other in (".,", ",.")
}
WORDS = re.compile(r"[^\W\d]\D*")
DATE_THEN_TIME = re.compile(r"(\d[-./]\d{2,4}) +(\d{1,2}:\d\d)")


def text_blocks(path: Path, encoding: str | None, glance: bool) -> Iterator[str]:
    """Whole lines ending in \\n. Only the last block may end without one. The first is the file's head."""
    with path.open("rb") as file:
        data = file.read(HEAD_BYTES)
        found = encoding or encoding_of(data)
        # A file may be plain ASCII for megabytes before its first cp1252 letter, in a comment.
        decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(found)("replace"), translate=True)
        rest = ""
        while data:
            following = file.read(BLOCK_BYTES if not glance else 1)
            text = rest + decoder.decode(data, final=not following)
            end = text.rfind("\n") + 1 if following else len(text)
            if len(rest := text[end:]) > LONGEST_LINE:
                raise InputError(f"a line is longer than {LONGEST_LINE:,} characters")
            yield text[:end] if following else text.rstrip("\0\x1a")
            data = b"" if glance else following


def number_in(cell: str, decimal: str) -> float | None:
    """NaN for a cell that says it has no value, and None for one that is no number."""
    cell = cell.strip().replace("−", "-")
    if cell.lower() in MISSING:
        return np.nan
    if cell[1:2] == " " and cell[0] in "+-":
        cell = cell[0] + cell[1:].lstrip()  # Graphtec aligns its signs
    if not cell[-1].isdigit() and STATUS_WORD.fullmatch(cell):
        return UNKNOWN
    if GROUPED[decimal].fullmatch(cell):
        cell = re.sub(f"[^-+0-9{decimal}]", "", cell)
    elif decimal == "," and "." in cell:
        return None
    cell = cell.replace(decimal, ".")
    if NUMBER.fullmatch(cell):
        return float(cell)
    return np.nan if OUT_OF_RANGE.fullmatch(cell) else None


def is_marker(values: np.ndarray) -> np.ndarray:
    return (values == INVALID_MARKER) | (np.abs(values) > OVERFLOW_MARKER)


def split(line: str, delimiter: str) -> list[str]:
    if len(line) > LONGEST_LINE:
        raise InputError(f"a line is longer than {LONGEST_LINE:,} characters")
    if delimiter == " ":
        line = DATE_THEN_TIME.sub(r"\1T\2", line.strip().replace("\t", " "))
    if '"' in line:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    return line.split() if delimiter == " " else [cell.strip() for cell in line.split(delimiter)]


def _single_spaced(text: str) -> np.ndarray:
    """The bytes of a text with its cells as `split` finds them between spaces, one space apart."""
    codes = np.frombuffer(f"\n{text}\n\n\n".replace("\t", " ").encode(), np.uint8)
    space, end = codes == ord(" "), codes == ord("\n")
    codes = codes[1:][~(space[1:] & (space | end)[:-1])]
    codes = codes[:-1][(codes[:-1] != ord(" ")) | (codes[1:] != ord("\n"))]
    colons = np.flatnonzero(codes == ord(":"))
    for before in (colons - 2, colons - 3):
        gaps = before[codes.take(before, mode="clip") == ord(" ")]
        marks = np.isin(codes.take([gaps - 3, gaps - 5], mode="clip"), list(b"-./")).any(axis=0)
        codes[gaps[marks]] = ord("T")
    return codes


def whole_lines(text: str, delimiter: str, notes: list[str]) -> str:
    """Without a last line that has no end and is narrower, or has fewer decimals, than all just before it."""
    if text.endswith("\n"):
        return text
    *before, last = (split(line, delimiter) for line in text.rsplit("\n", 21)[-21:])
    if not any(last) or not (before := [cells for cells in before if any(cells)]):
        return text

    def tail(cells: list[str]) -> int:
        return len(re.sub(r"^[-+]?\d*", "", cells[len(last) - 1])) if len(cells) >= len(last) else 0

    tails = set(map(tail, before))
    if (
        len(last) < min(map(len, before[-2:]))
        or re.search(r"\d[eE][-+]?$|^[-+]$", last[-1])
        or (len(before) == 20 and len(tails) == 1 and last[-1] and tail(last) < min(tails))
    ):
        notes.append("its last line is cut off, and is left out")
        return text[: text.rfind("\n") + 1]
    return text


@dataclass(frozen=True)
class Table:
    delimiter: str
    decimal: str
    width: int
    numbers: tuple[int, ...]
    texts: tuple[int, ...] = ()
    """The columns of dates and times."""
    header: Collection[str] = ()
    """Lines that may come again, where files were joined."""
    ends_in_comment: bool = False
    invalid_words: Collection[str] = ()
    qualities: tuple[Quality, ...] = ()

    def parse(self, text: str, first_line: int) -> dict[int, np.ndarray | pyarrow.Array]:
        worded = tuple(each.column for each in self.qualities if each.column not in self.numbers)
        columns = replace(self, texts=self.texts + worded)._parse_in_parts(text, first_line)
        for quality in self.qualities:
            if (bad := quality.is_bad(columns[quality.column])).any():
                columns |= {
                    n: np.where(bad, UNKNOWN, columns[n]) for n in quality.judges if n in self.numbers
                }
        for column in self.numbers:
            values = columns[column]
            if (invalid := is_marker(values)).any():
                columns[column] = np.where(invalid, np.nan, values)
        return columns

    def _parse_in_parts(self, text: str, first_line: int) -> dict[int, np.ndarray | pyarrow.Array]:
        """One odd line, such as a comment, costs only its neighbours the slow way."""
        with suppress(pyarrow.ArrowException):
            return self._parse_regular(text)
        ends = sorted({text.find("\n", len(text) * n // PARTS) + 1 for n in range(1, PARTS)} | {0, len(text)})
        if len(text) < SMALLEST_PART or len(ends) < 3:
            return self._parse_carefully(text, first_line)
        parts = []
        for start, stop in pairwise(ends):
            parts.append(self._parse_in_parts(text[start:stop], first_line))
            first_line += text.count("\n", start, stop)
        return {
            n: (pyarrow.concat_arrays if n in self.texts else np.concatenate)([part[n] for part in parts])
            for n in parts[0]
        }

    def _parse_regular(self, text: str) -> dict[int, np.ndarray | pyarrow.Array]:
        """By pyarrow, which raises `ArrowException` for whatever needs the careful way."""
        if '"' in text and text.count('"') % 2:
            raise pyarrow.ArrowInvalid("an open quote would swallow lines")
        types = {f"f{column}": pyarrow.float64() for column in self.numbers}
        types |= {f"f{column}": pyarrow.string() for column in self.texts}
        table = pyarrow.csv.read_csv(
            pyarrow.py_buffer(_single_spaced(text) if self.delimiter == " " else text.encode()),
            pyarrow.csv.ReadOptions(
                autogenerate_column_names=True, use_threads=False, block_size=4 * BLOCK_BYTES
            ),
            pyarrow.csv.ParseOptions(delimiter=self.delimiter),
            pyarrow.csv.ConvertOptions(
                column_types=types, decimal_point=self.decimal, strings_can_be_null=True
            ),
        )
        used = sorted(self.numbers + self.texts)
        for column in range(table.num_columns, self.width if self.delimiter != " " else 0):
            table = table.append_column(name := f"f{column}", pyarrow.nulls(len(table), types.get(name)))
        beyond = table.columns[self.width :] if not self.ends_in_comment else []
        if table.num_columns <= used[-1] or any(column.null_count < len(column) for column in beyond):
            raise pyarrow.ArrowInvalid("the rows are not as wide as the header")
        if all(table.column(column).null_count for column in used):
            empty = np.logical_and.reduce([table.column(column).is_null().to_numpy() for column in used])
            if empty.any():
                raise pyarrow.ArrowInvalid("there may be empty rows")
        columns = {column: table.column(column).combine_chunks() for column in used}
        return {
            n: each if n in self.texts else each.to_numpy(zero_copy_only=False) for n, each in columns.items()
        }

    def _with_words(self, row: list[float | None], cells: list[str]) -> list[float | None]:
        """Beside a date, any word is a historian's state. Elsewhere it may as well be a broken line."""
        dated = any(re.match(r"\d.*:\d\d", cells[column]) for column in self.texts)

        def is_word(cell: str) -> bool:
            return cell.casefold() in self.invalid_words or (dated and WORDS.fullmatch(cell) is not None)

        return [
            UNKNOWN if value is None and is_word(cells[column]) else value
            for value, column in zip(row, self.numbers, strict=True)
        ]

    def _parse_carefully(self, text: str, first_line: int) -> dict[int, np.ndarray | pyarrow.Array]:
        """Line by line, passing over comments and repeated headers, and naming the line of any fault."""
        numbers: list[list[float | None]] = []
        texts: list[list[str | None]] = []
        for number, line in enumerate(text.split("\n"), first_line):
            cells = split(line, self.delimiter)
            if (
                not any(cells)
                or line in self.header
                or (cells[0].startswith(COMMENT) and cells[0].lower() not in MISSING)
            ):
                continue
            too_many = any(cells[self.width :]) and not self.ends_in_comment
            if too_many or (self.delimiter == " " and len(cells) < self.width):
                raise InputError(
                    f"line {number} has {len(cells)} cells where {self.width} are expected: mend it, "
                    "write NaN in empty cells, or set [files] delimiter and decimal"
                )
            cells += [""] * (self.width - len(cells))
            row = [number_in(cells[column], self.decimal) for column in self.numbers]
            numbers.append(row := self._with_words(row, cells) if None in row else row)
            if None in row:
                raise InputError(
                    f"line {number}: {cells[self.numbers[row.index(None)]][:40]!r} is not a number: "
                    "mend it, start the line with #, or set [files] decimal or invalid_values"
                )
            texts.append([cells[column] or None for column in self.texts])
        values = np.array(numbers, float).reshape(len(numbers), len(self.numbers))
        dated = {
            column: pyarrow.array([row[n] for row in texts], pyarrow.string())
            for n, column in enumerate(self.texts)
        }
        return dict(zip(self.numbers, values.T, strict=True)) | dated


class Spool:
    """Parsed columns, kept in a temporary file so that memory does not grow with the text's length."""

    def __init__(self, stack: ExitStack):
        self._file = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        self._rows = [0]
        self._offsets: list[int] = []

    def another(self) -> "Spool":
        """An empty one in the same file, as there may be more tags than a process can have files."""
        other = copy.copy(self)
        other._rows, other._offsets = [0], []
        return other

    def __len__(self) -> int:
        return self._rows[-1]

    def add(self, columns: list[np.ndarray]) -> None:
        self._offsets.append(self._file.seek(0, io.SEEK_END))
        for column in columns:
            self._file.write(np.ascontiguousarray(column, float).data)
        self._rows.append(self._rows[-1] + len(columns[0]))

    def reader(self, column: int) -> Read:
        rows = np.array(self._rows)

        def read(start: int, stop: int) -> np.ndarray:
            values = np.empty(stop - start)
            for part in range(int(rows.searchsorted(start, "right")) - 1, int(rows.searchsorted(stop))):
                first, last = max(start, rows[part]), min(stop, rows[part + 1])
                self._file.seek(
                    self._offsets[part] + 8 * (column * (rows[part + 1] - rows[part]) + first - rows[part])
                )
                self._file.readinto(values[first - start : last - start].data)
            return values

        return read

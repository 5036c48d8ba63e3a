"""An xlsx workbook's sheet of data, as delimited text."""

import csv
import html
import re
import zipfile
from contextlib import ExitStack
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from pathlib import Path

from python_calamine import CalamineError, CalamineWorkbook

from acquisition.block import InputError
from acquisition.files.contents import Contents, FileOptions
from acquisition.files.readers.packed import members_of, scratch
from acquisition.files.readers.text import read_text
from acquisition.units import worth

MOST_BYTES, MOST_CELLS = 200_000_000, 4_000_000  # a sheet is read whole, its empty cells too
MOSTLY_NOTES = 0.05  # of the numbers of the fullest sheet
NUMBER_WITH_UNIT = re.compile(r"[#0?,.]+(?:E[-+]0+)?\s*([^\W\d]+)\.?\s*")
TOO_LARGE = f"it is over {MOST_CELLS:,} cells or {MOST_BYTES // 10**6} MB unpacked: save it as CSV"


def read_workbook(path: Path, archive: zipfile.ZipFile, options: FileOptions, stack: ExitStack) -> Contents:
    """Sheets with few numbers are taken for notes. Just one other may be left."""
    _check_size(archive)
    try:
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
    except CalamineError as error:
        raise InputError(f"it is not a sound workbook: {error}") from error
    numbers = {
        name: sum(isinstance(cell, int | float) for row in sheet.iter_rows() for cell in row)
        if sheet.height
        else 0
        for name, sheet in sheets.items()
    }
    filled = [name for name in sheets if sheets[name].height]
    if not filled:
        raise InputError("its sheets are empty")
    chosen = [name for name in filled if numbers[name] >= MOSTLY_NOTES * max(numbers.values())]
    if len(chosen) > 1:
        raise InputError(
            f"its sheets {' and '.join(map(repr, chosen[:4]))} all hold data: save each by itself"
        )
    text = scratch(stack, "sheet.txt")
    with text.open("w", encoding="utf-8", newline="") as out:
        rows = ([_as_text(cell) for cell in row] for row in sheets[chosen[0]].iter_rows())
        csv.writer(out, delimiter="\t", lineterminator="\n").writerows(rows)
    decimal = "." if numbers[chosen[0]] else options.decimal
    contents = read_text(
        text, replace(options, delimiter="\t", decimal=decimal, encoding="utf-8"), stack, False
    )
    notes = [f"only its sheet {chosen[0]!r} is read"] * (len(filled) > 1)
    standings = {each.times_standing for each in contents.series if each.times}
    settled = any(worth(unit, "s") for unit in options.units.values())
    if standings - {"sure"} and not settled and (unit := _shown_time_unit(archive)):
        doubt = f"it shows numbers in {unit} by their cell format, which is not read"
        cure = "give the time column's unit in its heading or in [files] units"
        if "unitless" in standings:
            raise InputError(f"{doubt}, and its times have no unit: {cure}")
        notes.append(f"{doubt}: {cure}")
    return replace(contents, notes=[*notes, *contents.notes])


def _shown_time_unit(archive: zipfile.ZipFile) -> str | None:
    """A unit of time other than the second in a number format, such as `0.0" ms"`."""
    if "xl/styles.xml" not in archive.namelist():
        return None
    styles = archive.read("xl/styles.xml").decode(errors="replace")
    for _, code in re.findall(r"""formatCode=(["'])(.{1,255}?)\1""", styles):
        shown = re.sub(r'["\\]|_.|\[[^]]*]', "", html.unescape(code)).partition(";")[0]
        found = NUMBER_WITH_UNIT.fullmatch(shown.replace("General", "0"))
        if found and worth(found[1], "s") not in (None, 1):
            return found[1]
    return None


def _check_size(archive: zipfile.ZipFile) -> None:
    """By the furthest cell that each sheet names, before any of it is loaded."""
    members, cells = members_of(archive), 0
    if sum(each.file_size for each in members) > MOST_BYTES:
        raise InputError(TOO_LARGE)
    for each in members:
        if each.filename.startswith("xl/worksheets/"):
            rows = columns = 0
            with archive.open(each) as sheet:
                piece = b""
                while more := sheet.read(1 << 22):
                    piece = piece[-16:] + more
                    rows = max([rows, *map(int, re.findall(rb"""r=["'][A-Z]*(\d{1,12})""", piece))])
                    names = set(re.findall(rb"""r=["']([A-Z]{1,8})\d""", piece))
                    columns = max([columns, *map(_column_number, names)])
            cells += rows * columns
    if cells > MOST_CELLS:
        raise InputError(TOO_LARGE)


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))


def _as_text(cell: object) -> str:
    if isinstance(cell, date):  # midnight comes as a date alone
        moment = cell if isinstance(cell, datetime) else datetime.combine(cell, time())
        return moment.isoformat(" ", "microseconds")
    if isinstance(cell, time):
        return cell.isoformat("microseconds")
    if isinstance(cell, timedelta):
        return repr(cell.total_seconds())
    if isinstance(cell, int | float):
        return repr(float(cell)).removesuffix(".0")
    return " ".join(str(cell).split())

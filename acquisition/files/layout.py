"""Working out from a text file's head how it is laid out. What is ambiguous is refused."""

import re
from collections import Counter
from dataclasses import dataclass

from acquisition.block import InputError
from acquisition.files.cells import COMMENT, MISSING, Table, number_in, split
from acquisition.files.contents import MOST_CHANNELS, FileOptions
from acquisition.units import is_unit

SAMPLE_LINES = 400
LOOKS_LIKE_DATA = re.compile(r"""["\s;,|]*[-+−]?[.,]?\d|.*[\t;,|]\s*"?[-+−]?[.,]?\d""")
LOOKS_LIKE_TIME = re.compile(
    r"\d{1,4}[-./](\d{1,2}|[A-Za-z]{3})[-./]\d{2,4}([-T ,]+\d{1,2}:\d\d.*)?|\d{1,2}:\d\d:\d\d.*"
)
COMMA_NUMBER = re.compile(r"[-+−]?\d*(,\d+)?([eE][-+]?\d+)?")
LABEL = re.compile(
    r"(?P<name>.*?)\s*(\((?P<round>[^()]*)\)|\[(?P<square>[^\[\]]*)\]|\s(/|in)\s(?P<plain>\S+))"
)


@dataclass(frozen=True)
class Layout:
    table: Table
    first_line: int
    """The index of the first line of data."""
    labels: list[str]
    """Empty without a header."""
    units: list[str]


def name_and_unit(label: str) -> tuple[str, str]:
    if (
        (found := LABEL.fullmatch(label))
        and found["name"]
        and (not found["plain"] or is_unit(found["plain"]))
    ):
        return found["name"], (found["round"] or found["square"] or found["plain"] or "").strip()
    name, _, ending = label.rpartition("_")
    return label, ending if name and len(ending) > 1 and is_unit(ending) else ""


def find_layout(lines: list[str], options: FileOptions) -> Layout:
    sample = [line for line in lines if LOOKS_LIKE_DATA.match(line) and not line.startswith(COMMENT)]
    sample = sample[len(sample) // 3 :]
    sample = sample[:: len(sample) // SAMPLE_LINES + 1]
    if not sample:
        raise InputError("no line of it holds numbers")
    delimiter = options.delimiter or _delimiter(sample, lines, options)
    rows = [split(line, delimiter) for line in sample]
    usual = Counter(map(len, rows)).most_common(1)[0][0]
    if usual > MOST_CHANNELS + 1:
        raise InputError(f"it has more than {MOST_CHANNELS} columns")
    decimal = options.decimal or _decimal([cell for row in rows for cell in row], delimiter)
    kinds = [_kind([row[column] for row in rows if column < len(row)], decimal) for column in range(usual)]

    def is_data(line: str) -> bool:
        cells = split(line, delimiter)
        pairs = [(kind, cell) for kind, cell in zip(kinds, cells, strict=False) if cell and kind != "text"]
        fits = (
            LOOKS_LIKE_TIME.fullmatch(c) if k == "time" else number_in(c, decimal) is not None
            for k, c in pairs
        )
        return (
            2 * len(cells) > usual and any(char.isdigit() for _, cell in pairs for char in cell) and all(fits)
        )

    filled = (
        [n for n, line in enumerate(lines) if any(split(line[:2000], delimiter))]
        if len(lines) < 999
        else None
    )
    filled = filled or [n for n, line in enumerate(lines[:5000]) if line.strip(f" \t{delimiter}")]
    plain = [n for n in filled if not lines[n].startswith(COMMENT)]
    first = next(
        (
            n
            for n, then in zip(plain, [*plain[1:], plain[-1]], strict=True)
            if is_data(lines[n]) and is_data(lines[then])
        ),
        None,
    )
    if first is None:
        raise InputError("no table of numbers was found in it: set [files] delimiter and decimal")
    above = [n for n in filled if n < first]
    while (
        above
        and all(cell.lower() in MISSING for cell in split(lines[above[-1]], delimiter))
        and len(above) > 1
    ):
        first = above.pop()  # rows of NaN are data too
    used = max(column for column, kind in enumerate(kinds) if kind != "empty") + 1
    labels, units = _header([lines[n] for n in above], delimiter, used)
    if bad := next(
        (n for n in above if is_data(lines[n]) and (not labels or n > above[0] + 1) and n == above[-2:][0]),
        None,
    ):
        raise InputError(f"line {above[-1] + 1} is not a row of numbers, but line {bad + 1} is: mend it")
    width = max(used, len(labels))
    kinds = (kinds + ["empty"] * width)[:width]
    numbers = tuple(n for n, kind in enumerate(kinds) if kind in ("number", "empty"))
    times = tuple(n for n, kind in enumerate(kinds) if kind == "time")
    table = Table(delimiter, decimal, width, numbers, times, frozenset(lines[:first]))
    return Layout(table, first, labels and (labels + [""] * width)[:width], (units + [""] * width)[:width])


def _delimiter(sample: list[str], lines: list[str], options: FileOptions) -> str:
    def mostly(passes: list[bool]) -> bool:
        return sum(passes) > 0.7 * len(passes)

    for delimiter in ";|\t":
        if mostly([delimiter in line.strip() for line in sample]):
            return delimiter
    cells = [split(line, " ") for line in sample]
    if not any("," in re.sub(r'"[^"]*"', "", line) for line in sample):
        return " " if mostly([len(row) > 1 for row in cells]) else "\t"
    spaced = (
        all(
            COMMA_NUMBER.fullmatch(cell)
            or LOOKS_LIKE_TIME.fullmatch(cell)
            and cell.count(",") < 2
            and len(row) > 1
            for cell in row
        )
        for row in cells
    )
    if options.decimal == "." or not mostly(list(spaced)):
        return ","
    if mostly([len(row) > 1 for row in cells]):
        return " "
    # Lines such as 12,5 are one number or two.
    header = [
        line
        for line in lines[:200]
        if line.strip() and not LOOKS_LIKE_DATA.match(line) and not line.startswith(COMMENT)
    ]
    fraction = any(re.search(r",0\d|^-0,", line) for line in sample) or not all(
        "," in line for line in sample
    )
    if options.decimal == "," or fraction or (header and "," not in header[-1]):
        return "\t"
    if header:
        return ","
    raise InputError(f'{sample[0].strip()!r} may be one number or two: set [files] decimal to "," or "."')


def _decimal(cells: list[str], delimiter: str) -> str:
    only_point = [cell for cell in cells if number_in(cell, ",") is None and number_in(cell, ".") is not None]
    only_comma = [cell for cell in cells if number_in(cell, ".") is None and number_in(cell, ",") is not None]
    if only_point or only_comma:
        return "," if len(only_comma) > len(only_point) else "."
    if either := next((cell for cell in cells if "," in cell and number_in(cell, ",") is not None), None):
        raise InputError(
            f'the comma in {either} may mark decimals or thousands: set [files] decimal to "," or "."'
        )
    either = next((cell for cell in cells if "." in cell and number_in(cell, ".") is not None), None)
    if either and delimiter == ";":
        raise InputError(
            f'the point in {either} may mark decimals or thousands: set [files] decimal to "." or ","'
        )
    return "."


def _kind(cells: list[str], decimal: str) -> str:
    filled = [cell for cell in cells if cell]
    if not filled:
        return "empty"
    if 2 * sum(number_in(cell, decimal) is not None for cell in filled) > len(filled):
        return "number"
    return (
        "time"
        if 2 * sum(LOOKS_LIKE_TIME.fullmatch(cell) is not None for cell in filled) > len(filled)
        else "text"
    )


def _header(lines: list[str], delimiter: str, width: int) -> tuple[list[str], list[str]]:
    """The names are the row above the units or, without those, the last row as wide as the data."""
    rows = []
    for line in lines:
        text = line.lstrip("#%! ") if line.startswith(COMMENT) else line
        cells = split(text, delimiter)
        if delimiter == " " and len(cells) > width:
            cells = re.findall(r"[^\s(\[]+(?:\s*(?:\([^)]*\)|\[[^\]]*\]))?", text)
            cells = cells if len(cells) == width else re.split(r"\s{2,}", text.strip())
        while cells and not cells[-1]:
            cells.pop()
        rows.append((cells, line.startswith(COMMENT)))

    def fits(cells: list[str]) -> bool:
        return (
            len(cells) >= width
            and sum(map(bool, cells)) >= width - 1
            and (delimiter != " " or len(cells) == width)
        )

    for (names, _), (units, _) in zip(rows, rows[1:], strict=False):
        known = [is_unit(cell) or cell[0] + cell[-1] in ("[]", "()") for cell in units if cell]
        if fits(names) and known and 2 * sum(known) >= len(known) and len(units) <= len(names):
            return names, [unit.strip("[]()") for unit in units]
    for commented in (False, True):
        for cells, is_comment in reversed(rows):
            if is_comment == commented and fits(cells):
                return cells, []
    return [], []

"""Which of the rows above a table name its columns, and which give their units."""

import re
from dataclasses import dataclass
from itertools import pairwise

from acquisition.files.readers.cells import COMMENT, split
from acquisition.files.readers.preamble import (
    NAME_KEYS,
    UNIT_KEY,
    Setting,
    as_setting,
    is_setting,
    lone_unit,
    settings_in,
    time_unit,
)
from acquisition.files.stated_rates import plain
from acquisition.files.time_axis import is_time_name
from acquisition.units import is_unit, worth

COUNTER = re.compile(r"(?i)(.*[ _])?(index|id|no\.?|nr\.?|number|record|sequence|samples?|n|x|#)")
NUMERIC = re.compile(r"[-+]?[.,]?\d[\d.,:/ eE+-]*")

Row = list[str]


@dataclass(frozen=True)
class Header:
    labels: Row
    """Empty if nothing names the columns."""
    units: Row
    settings: list[Setting]
    aliases: Row
    """What the columns are called if every row is taken for names or units. Configurations may say so."""
    is_campbell: bool


def read_header(lines: list[str], delimiter: str, width: int) -> Header:
    """`width` is that of the data."""
    rows = [_cells(line, delimiter, width) for line in lines]
    commented = [line.startswith(COMMENT) for line in lines]
    aliases, _ = _by_shape(rows, commented, delimiter, width)
    if width == 1:
        rows = [as_setting(cells[0]) if len(cells) == 1 else cells for cells in rows]
    settings = settings_in(rows, delimiter)
    # Campbell's four rows are the logger, names, units and what was done to each column.
    if is_campbell := len(rows) > 3 and (rows[-4][:1] == ["TOA5"] or rows[-2][:2] == ["TS", "RN"]):
        labels, units = rows[-3], rows[-2]
    else:
        labels, units = _by_shape(_without_settings(rows), commented, delimiter, width)
        labels, units = _by_keys(rows, labels, units, width)
    if (
        len(rows) > 1
        and list(map(plain, rows[-2][width:])) == ["start", "increment"]
        and len(rows[-1]) == width + 2
    ):
        # Rigol puts these beside the names, and their values beside the units.
        settings.append(Setting("Increment", (f"{rows[-1][-1]} s",)))
        labels, units = ["Sequence", *rows[-2][1:width]], ["", *rows[-1][1:width]]
    settings += settings_in([[cell] for cell in labels[width:]], delimiter)
    while len(labels) > width and "=" in labels[-1]:
        labels = labels[:-1]
    return Header(labels, _with_stated_units(labels, units, settings, width), settings, aliases, is_campbell)


def _cells(line: str, delimiter: str, width: int) -> Row:
    text = line.lstrip("#%! ") if line.startswith(COMMENT) else line
    cells = split(text, delimiter)
    if delimiter == " " and len(cells) > width:
        cells = re.findall(r"[^\s(\[]+(?:\s*(?:\([^)]*\)|\[[^\]]*\]))?", text)
        cells = cells if len(cells) == width else re.split(r"\s{2,}", text.strip())
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _without_settings(rows: list[Row]) -> list[Row]:
    """With the rows of settings emptied. A column too may be called "Unit", but beside other names."""

    def is_plainly_one(cells: Row) -> bool:
        key, *value = re.split("[:=]", cells[0])
        valued = any(value) or any(NUMERIC.match(cell) or is_unit(cell) for cell in cells[1:])
        return is_setting(key) and (valued or (len(cells) == 2 and cells is not rows[-1]))

    if not any(map(is_plainly_one, filter(None, rows))):
        return rows

    def is_one(cells: Row) -> bool:
        numbered = cells is not rows[-1] and plain(cells[0]) not in (*NAME_KEYS, "xaxis")
        return (
            is_plainly_one(cells)
            or cells[0].endswith(":")
            or (numbered and len(cells) > 1 and all(map(NUMERIC.fullmatch, cells[1:])))
        )

    return [[] if cells and is_one(cells) else cells for cells in rows]


def _are_units(cells: Row, share: float) -> bool:
    known = [is_unit(cell) or cell[0] + cell[-1] in ("[]", "()") for cell in cells if cell]
    return any(known) and sum(known) >= share * len(known)


def _by_shape(rows: list[Row], commented: list[bool], delimiter: str, width: int) -> tuple[Row, Row]:
    """The names are the row next to the units or, without those, the last row as wide as the data."""

    def fits(cells: Row) -> bool:
        return (
            len(cells) >= width
            and sum(map(bool, cells)) >= width - 1
            and (delimiter != " " or len(cells) == width)
        )

    def bare(units: Row) -> Row:
        return [unit.strip("[]()") for unit in units]

    upper, last = [[], [], *rows][-2:]
    if fits(last) and _are_units(upper, 1) and len(upper) == len(last) and not _are_units(last, 1):
        repeats = len(set(last)) < len(last) or any(map(NUMERIC.fullmatch, last))
        timed = len(rows) > 2 and any(map(is_time_name, rows[-3]))
        if not repeats and not timed and (len(rows) == 2 or is_time_name(last[0])) and width > 1:
            return last, bare(upper)
    for names, units in pairwise(rows):
        if fits(names) and _are_units(units, 0.5) and len(units) <= len(names):
            return names, bare(units)
    # Most of a logger's units may be of its own making, as for its alarms and counters.
    has_time = any(re.search(r"(?i)time\b|timestamp", cell) for cell in upper)
    are_names = fits(upper) and has_time and not any(map(NUMERIC.match, upper))
    if are_names and _are_units(last, 0) and not is_time_name(last[0]):
        return upper, bare(last)
    for wanted in (False, True):
        for cells, is_comment in zip(reversed(rows), reversed(commented), strict=True):
            if is_comment == wanted and fits(cells):
                return cells, cells if width > 1 and worth(cells[0], "s") and _are_units(cells, 1) else []
    return [], []


def _by_keys(rows: list[Row], labels: Row, units: Row, width: int) -> tuple[Row, Row]:
    """Rows that say what they are, such as `CH Name,g1,g2` and `Unit,µε,µε`, outrank the others."""
    keyed = {
        plain(cells[0]): ["", *cells[1:]][-width:]
        for cells in rows
        if len(cells) in (width, width + 1) and len(cells) > 1
    }
    stated = next((cells for key, cells in keyed.items() if UNIT_KEY.fullmatch(key)), [])
    names = next((keyed[key] for key in NAME_KEYS if key in keyed and all(keyed[key][1:])), [])
    if not (_are_units(stated, 0) or (stated and names and not any(map(NUMERIC.fullmatch, stated)))):
        return labels, units
    key = plain(labels[0]) if labels else ""
    heads_the_data = labels in rows[-2:] and key not in ("", *NAME_KEYS) and not is_setting(key)
    if names and not (heads_the_data and not any(map(NUMERIC.fullmatch, labels))):
        labels, units = names, units if labels[1:] == names[1:] else []
    units = (units + [""] * width)[:width]
    return labels, [own if is_unit(own) else unit for own, unit in zip(units, stated, strict=True)]


def _with_stated_units(labels: Row, units: Row, settings: list[Setting], width: int) -> Row:
    """A unit that is stated once is that of the only column which neither counts nor times the rows."""
    units = units + [""] * (width - len(units))
    names = (labels + [""] * width)[:width]
    values = [
        n
        for n, name in enumerate(names)
        if not (is_time_name(name) or worth(units[n], "s") or COUNTER.fullmatch(name))
        and (name or n > 0 or width == 1)
    ]
    if len(values) == 1 and not is_unit(units[values[0]]) and not re.search(r"[(\[]", names[values[0]]):
        units[values[0]] = lone_unit(settings) or units[values[0]]
    if not units[0] and 0 not in values and not COUNTER.fullmatch(names[0]):
        units[0] = time_unit(settings)
    return units

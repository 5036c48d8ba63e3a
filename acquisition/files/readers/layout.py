"""Working out from a text file's head how it is laid out. What is ambiguous is refused."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

from acquisition.block import InputError
from acquisition.files.contents import MOST_CHANNELS, FileOptions, StatedRate
from acquisition.files.readers.cells import COMMENT, Table, number_in, split
from acquisition.files.readers.header import read_header
from acquisition.files.readers.preamble import (
    SCALE_NAME,
    Setting,
    is_setting,
    lone_unit,
    rates_of_columns,
    settings_in,
    time_unit,
)
from acquisition.units import is_unit, worth

SAMPLE_LINES, LONGEST_HEADER = 400, 5000
CAMPBELL_MARKERS = (-7999.0, 7999.0, -6999.0)  # the ends of its two-byte numbers
SETTINGS_LINES = 50
SCOPE_SETTING = re.compile(r'"?(?:record length|sample interval)"? *([,;\t|])', re.IGNORECASE)
FULL_WIDTH_BRACKETS = str.maketrans("（）［］", "()[]")
LOOKS_LIKE_DATA = re.compile(r"""["\s;,|]*[-+−]?[.,]?\d|.*[\t;,|]\s*"?[-+−]?[.,]?\d""")
LOOKS_LIKE_DATA_START = re.compile(r'["\s]*[-+−]?\d')
LOOKS_LIKE_TIME = re.compile(
    r"\d{1,4}([-./]\d{1,2}[-./]|[-./ ][A-Za-zÀ-ž]{3,10}\.?[-./ ])\d{2,4}([-T ,]+\d{1,2}:\d\d.*)?"
    r"|\d{1,2}:\d\d(:\d\d.*|[.,]\d+)"
)
# Accountants' negatives and Fortran's exponents: such a column is refused at its line.
NEARLY_NUMBER = re.compile(r"\([\d.,]+\)|[\d.,]+-|[-+]?[\d.,]+D[-+]\d+")
COMMA_NUMBER = re.compile(r"[-+−]?\d*(,\d+)?([eE][-+]?\d+)?")
LABEL = re.compile(
    r"(?P<name>.*?)\s*(\((?P<round>[^()]*(\([ag]\))?)\)|\[(?P<square>[^\[\]]*)\]|\s(/|in)\s(?P<plain>\S+))"
)
OTHER_BRACKETS = re.compile(r"[{<]([^{}<>]*)[}>]$")
# Words that make something else of the unit after them.
PREFIX = re.compile(r"(?i)micro|milli|nano|kilo|mega|giga|[µμ]")
QUALIFIER = re.compile(r"(?i)per|pro|/|[muµμ]v|%|pct|percent|[x×*]10+|x?(1?e|10\^|10e)[-+]?\d+")


@dataclass(frozen=True)
class Layout:
    table: Table
    first_line: int
    """The index of the first line of data."""
    labels: list[str]
    """Empty without a header."""
    units: list[str]
    settings: list[Setting] = field(default_factory=list)
    aliases: list[str] = field(default_factory=list)
    markers: tuple[float, ...] = ()
    """What its maker writes for a missing value."""

    def heading(self, columns: tuple[int, ...]) -> str:
        """The names and units above these columns."""
        return " ".join(row[n] for row in (self.labels, self.units) if row for n in columns)

    @cached_property
    def rates(self) -> dict[int, tuple[StatedRate, ...]]:
        """What its settings state for each column of numbers."""
        return rates_of_columns(self.settings, self.table.numbers, self.table.decimal)

    @cached_property
    def scales(self) -> list[Setting]:
        return [each for each in self.settings if SCALE_NAME.fullmatch(each.key)]


def name_and_unit(label: str) -> tuple[str, str]:
    label = label.translate(FULL_WIDTH_BRACKETS)
    label = OTHER_BRACKETS.sub(lambda found: f"[{found[1]}]" if is_unit(found[1]) else found[0], label)
    if (found := LABEL.fullmatch(label)) and found["name"]:
        if not found["plain"]:
            return found["name"], (found["round"] or found["square"] or "").strip()
        if is_unit(found["plain"]):
            is_ratio = found[2].strip().startswith("/") and not _whole_unit(found["name"], found["plain"])
            return (label, "") if is_ratio else (found["name"], found["plain"])
    name, _, ending = label.rpartition(" ")
    # "Bending strain" names no unit.
    if name and (worth(ending, "strain") == 1e-6 or ending == "MPa") and len(ending) > 1:
        return label, _whole_unit(name, ending)
    name, _, ending = label.rpartition("_")
    return label, _whole_unit(name, ending) if name and len(ending) > 1 and is_unit(ending) else ""


def _whole_unit(name: str, ending: str) -> str:
    """The unit that ends a name, with its prefix. Nothing if it may be only a part, as in `mV_per_MPa`."""
    *before, word = re.split("[ _]+", name.strip(" _"))
    if PREFIX.fullmatch(word):
        return word + ending if is_unit(word + ending) else ""
    # The letter in g1_u_strain is a prefix, or else a gauge's.
    may_be_prefix = word.lower() in ("u", "m", "k") and is_unit(word + ending)
    return "" if before and (may_be_prefix or QUALIFIER.fullmatch(word)) else ending


def _without_invalid_words(lines: list[str], options: FileOptions) -> list[str]:
    """So that a column which begins with such words, or holds little else, is still one of numbers."""
    if not options.invalid_words:
        return lines
    words = "|".join(map(re.escape, options.invalid_words))
    return re.sub(rf'(?im)(?<![^\s,;|"])({words})(?![^\s,;|"])', "NaN", "\n".join(lines)).split("\n")


def find_layout(lines: list[str], options: FileOptions) -> Layout:
    """Of a wide table: its delimiter and decimal mark, what each column holds, and where its data begin."""
    lines = _without_invalid_words(lines, options)
    if beside := _settings_beside(lines):
        return _layout_beside(lines, *beside, options)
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
    decimal = options.decimal or decimal_of([cell for row in rows for cell in row], delimiter)
    kinds = [_kind([row[column] for row in rows if column < len(row)], decimal) for column in range(usual)]

    # Yokogawa names its settings in a first column that the data leave empty.
    keyed = kinds[0] == "empty" and any(
        is_setting(line.partition(delimiter)[0]) for line in lines[:SETTINGS_LINES]
    )

    def share_of_data(line: str) -> float:
        """How many of its cells are what their columns hold."""
        cells = split(line, delimiter)
        pairs = [(kind, cell) for kind, cell in zip(kinds, cells, strict=False) if cell and kind != "text"]
        if keyed and cells[0]:
            return 0
        if 2 * len(cells) <= usual or not any(
            re.search(r"\d|^nan$", cell, re.IGNORECASE) for _, cell in pairs
        ):
            return 0
        return sum(_kind([cell], decimal) == kind or kind == "empty" for kind, cell in pairs) / len(pairs)

    filled = [n for n, line in enumerate(lines[:LONGEST_HEADER]) if line.strip(f' \t"{delimiter}')]
    plain = [n for n in filled if not lines[n].startswith(COMMENT)]
    starts = (
        n
        for n, then in pairwise(plain + plain[-1:])
        if share_of_data(lines[n]) == share_of_data(lines[then]) == 1
    )
    if (first := next(starts, None)) is None:
        raise InputError("no table of numbers was found in it: set [files] delimiter and decimal")
    above = [n for n in filled if n < first]
    # A fault in the first rows must not make a header of them.
    for n in [n for n in above[-2:] if n in plain and len(split(lines[n], delimiter)) == usual > 1]:
        if share_of_data(lines[n]) >= 0.5 and (LOOKS_LIKE_DATA_START.match(lines[n]) or above == [0, n]):
            raise InputError(
                f"line {above[-1] + 1} is neither a header nor a row of numbers: "
                f"mend {lines[above[-1]][:60]!r}, or start it with #"
            )
    used = max(column for column, kind in enumerate(kinds) if kind != "empty") + 1
    header = read_header([lines[n] for n in above], delimiter, used)
    labels, units = header.labels, header.units
    width = max(used, len(labels))
    kinds = (kinds + ["empty"] * width)[:width]
    numbers = tuple(n for n, kind in enumerate(kinds) if kind in ("number", "empty"))
    times = tuple(n for n, kind in enumerate(kinds) if kind == "time")
    table = Table(delimiter, decimal, width, numbers, times, frozenset(lines[:first]))
    labels, units = labels and (labels + [""] * width)[:width], (units + [""] * width)[:width]
    markers = CAMPBELL_MARKERS if header.is_campbell else ()
    return Layout(table, first, labels, units, header.settings, header.aliases, markers)


def _delimiter(sample: list[str], lines: list[str], options: FileOptions) -> str:
    """By the `sample` of data lines. A comma comes last, since it may be the decimal mark."""

    def mostly(passes: list[bool]) -> bool:
        return sum(passes) > 0.7 * len(passes)

    for delimiter in ";|\t":
        if mostly([delimiter in line.strip() for line in sample]):
            return delimiter
    cells = [split(line, " ") for line in sample]
    if not any("," in re.sub(r'"[^"]*"', "", line) for line in sample):
        return " " if mostly([len(row) > 1 for row in cells]) else "\t"
    numbers = [row[1:] if len(row) > 1 and LOOKS_LIKE_TIME.fullmatch(row[0]) else row for row in cells]
    if options.decimal == "." or not mostly([all(map(COMMA_NUMBER.fullmatch, row)) for row in numbers]):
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


def decimal_of(cells: list[str], delimiter: str) -> str:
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
    numbers = sum(
        number_in(cell, decimal) is not None or bool(NEARLY_NUMBER.fullmatch(cell)) for cell in filled
    )
    if 2 * numbers > len(filled):
        return "number"
    return (
        "time"
        if 2 * sum(LOOKS_LIKE_TIME.fullmatch(cell) is not None for cell in filled) > len(filled)
        else "text"
    )


def _settings_beside(lines: list[str]) -> tuple[list[int], str] | None:
    """The columns in which Tektronix and Siglent list settings left of the data, and the delimiter."""
    for n, line in enumerate(lines[:SETTINGS_LINES]):
        if found := SCOPE_SETTING.match(line):
            cells, later = (
                split(each, found[1]) for each in (line, lines[(n + len(lines[:SAMPLE_LINES])) // 2])
            )
            starts = [at for at, cell in enumerate(cells) if cell == cells[0] and any(cells[at + 3 :])]
            if starts and any(later[3:]) and (not later[0] or later[0][0].isalpha()):
                return starts, found[1]
    return None


def _layout_beside(lines: list[str], starts: list[int], delimiter: str, options: FileOptions) -> Layout:
    """Each block of settings is followed by a column of times and by its channel."""
    rows = [split(line, delimiter) for line in lines[:SAMPLE_LINES]]
    aside = {start + n for start in starts for n in range(3)}
    blanked = [delimiter.join("" if n in aside else cell for n, cell in enumerate(row)) for row in rows]
    layout = find_layout(blanked, replace(options, delimiter=delimiter))
    labels, units, settings = [""] * layout.table.width, [""] * layout.table.width, []
    above = [row + [""] * len(labels) for row in rows[: layout.first_line]]
    if above and any(LOOKS_LIKE_DATA_START.match(cell) for n, cell in enumerate(above[-1]) if n not in aside):
        raise InputError(f"line {len(above)} is neither a header nor a row of numbers: mend it")
    for start, stop in pairwise([*starts, len(labels)]):
        own = settings_in([row[start : start + 2] for row in rows], delimiter)
        time, *channels = [n for n in layout.table.numbers if start + 3 <= n < stop] or [start]
        labels[time], units[time] = "Time", time_unit(own) or "s"
        sources = [each.values[0] for each in own if each.key == "source"]
        for n in channels:
            cells = [row[n] for row in above if row[n]] or (sources if n == time + 1 else [])
            labels[n] = next((cell for cell in cells if not is_unit(cell)), "")
            units[n] = next(filter(is_unit, cells), lone_unit(own) if n == time + 1 else "")
            settings += [replace(each, column=n) for each in own]
    numbers = tuple(n for n in layout.table.numbers if n not in aside)
    return Layout(replace(layout.table, numbers=numbers), layout.first_line, labels, units, settings)

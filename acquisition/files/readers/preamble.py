"""The settings that loggers and oscilloscopes write above or beside their data: rate, start and units."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal

import pyarrow

from acquisition.block import InputError
from acquisition.files.contents import FileOptions, Series, StatedRate
from acquisition.files.readers.cells import number_in, split
from acquisition.files.readers.dates import DateColumn
from acquisition.files.stated_rates import (
    DECIMATION_NAME,
    THOUSANDS_OR_DECIMALS,
    decimated,
    hertz_in,
    plain,
    rate_name,
    rate_of_step,
)
from acquisition.units import is_unit, worth

# Keys are spelled as by `plain`. Those of channels' names come best first.
NAME_KEYS = ("chname", "channelname", "signalname", "tracename", "name", "chno", "channel", "ch", "source")
UNIT_KEY = re.compile(r"(v|y|vertical|engineering|phys(ical)?)?units?|einheit")
TIME_UNIT_KEY = re.compile(r"(h|x|horizontal|time)units?")
# A bare "Date" or "Time" is as often that of the export, and would lay a day's files on top of each other.
START_KEY = re.compile(r"t0|start(date)?(time)?|startzeit|trigger(date)?time|testdate")
ZONE_KEY = re.compile(r"timezone|tz|utcoffset|zeitzone")
OTHER_KEY = re.compile(
    r"(h|v|x|y|horizontal|vertical)(offset|scale|position|org|resolution)|offset|range|calcoef|recordlength"
    r"|blocksize|model(number)?|serialnumber|(software|firmware)version|probeatten(uation)?"
)
SCALE_NAME = re.compile(
    r"(y|units?|data|adc)?(scal(e|ing)(factor)?|gain|slope|sensitivity|mult(iplier)?|factor|lsb(size|value)?"
    r"|(conv(ersion)?|cal(ib(ration)?)?)(factor)?)|yinc(rement)?|verticalgain|\w+per(count|bit|lsb|digit)"
)
SYNONYMS = {"hresolution": "dt", "xinc": "dt", "tinc": "dt", "abtastrate": "fs", "messrate": "fs"}
BRACKETS = re.compile(r"[(\[](.*?)[)\]]")
KEY_AND_VALUE = re.compile(r"([^\W\d][^:=]*?)\s*[:=]\s*(.*)")
QUANTITY = re.compile(r"(?:\w+:)?\s*\+?([.,]?\d(?:[\d.,' ]*\d)?(?:e[-+]?\d+)?)\s*(\D*)", re.IGNORECASE)


@dataclass(frozen=True)
class Setting:
    name: str
    values: tuple[str, ...]
    """The cells after its name: one for the file, or one for each channel."""
    column: int | None = None
    """The only column that it speaks of, if there is one."""

    @property
    def key(self) -> str:
        return SYNONYMS.get(key := plain(BRACKETS.sub("", self.name)), key)

    @property
    def source(self) -> str:
        return f"the header's {self.name.strip(' :')}"

    def by_column(self, columns: Sequence[int]) -> dict[int, str]:
        """The quantity that it gives to each column of numbers. Nothing if that cannot be told."""
        values, spoken_of = self.values, columns if self.column is None else [self.column]
        if len(values) == 2 and not QUANTITY.fullmatch(values[1]):
            values = (" ".join(values),)
        if len(set(values)) == 1:
            values = values[:1] * len(spoken_of)
        elif len(values) > len(spoken_of) or not all(map(QUANTITY.fullmatch, values)) or "000" in values:
            return {}
        # A row's first cell is its name, so its values stand over the last columns.
        return dict(zip(reversed(spoken_of), reversed(values), strict=False))


def is_setting(cell: str) -> bool:
    """Whether a row that starts with this cell is a setting, and so neither names nor units of columns."""
    key = Setting(cell, ()).key
    known = any(
        each.fullmatch(key) for each in (UNIT_KEY, TIME_UNIT_KEY, SCALE_NAME, DECIMATION_NAME, OTHER_KEY)
    )
    return known or (rate_name(key) is not None and key not in ("dt", "rate"))


def as_setting(line: str) -> list[str]:
    """The cells of a line above a lone column, whose data have no delimiter to tell what parts them."""
    # After a semicolon, 1.000 may be a thousand or one.
    if found := re.match(r'([^,;:=]+)(,|;(?![ "]*[1-9]\d{0,2}\.\d{3}(?!\d)))', line):
        key = Setting(found[1], ()).key
        if is_setting(key) or rate_name(key) or START_KEY.fullmatch(key) or ZONE_KEY.fullmatch(key):
            return list(filter(None, split(line, found[2])))
    return [line]


def stated_zone(settings: Sequence[Setting]) -> str:
    return next((each.values[0] for each in settings if ZONE_KEY.fullmatch(each.key)), "")


def settings_in(rows: Iterable[list[str]], delimiter: str) -> list[Setting]:
    """From rows such as `Sample rate,1000`, `Sample rate: 1 kHz`, and catman's `dt =1 ms` in each column."""
    settings = []
    for cells in filter(any, rows):
        if delimiter == " " or len(cells) == 1:
            line = re.sub(r"^([^\d:=]+) (?=\d)", r"\1: ", " ".join(cells))
            cells = [line] if KEY_AND_VALUE.fullmatch(line) else cells
        pairs = [(n, found) for n, cell in enumerate(cells) if (found := KEY_AND_VALUE.fullmatch(cell))]
        if len(pairs) > 1 or (pairs and pairs[0][0] > 0):
            per_column = len({found[1] for _, found in pairs}) == 1 < len(pairs)
            settings += [Setting(found[1], (found[2],), n if per_column else None) for n, found in pairs]
        if not pairs or pairs[0][0] > 0:
            settings.append(Setting(cells[0], tuple(filter(None, cells[1:]))))
        elif len(pairs) == 1:
            name, value = pairs[0][1].groups()
            # The delimiter may have cut a value such as 1,000 Hz in two.
            whole = (delimiter.join([value, *cells[1:]]),) if value and delimiter == "," else None
            settings.append(Setting(name, whole or tuple(filter(None, [value, *cells[1:]]))))
    return [setting for setting in settings if setting.values]


def time_unit(settings: Sequence[Setting]) -> str:
    unit = next((each.values[0] for each in settings if TIME_UNIT_KEY.fullmatch(each.key)), "")
    if worth(unit, "Hz"):
        raise InputError(f"it runs along {unit}, not time: export the waveform in place of its spectrum")
    return unit if worth(unit, "s") else ""


def lone_unit(settings: Sequence[Setting]) -> str:
    """The unit of the values, if just one is stated. "Unit: 3" is a power station's."""
    stated = {value for each in settings if UNIT_KEY.fullmatch(each.key) for value in each.values}
    units = [unit for value in stated if is_unit(unit := value.rpartition(":")[2].strip(" ,"))]
    return units[0] if len(units) == 1 else ""


def rates_of_columns(
    settings: Sequence[Setting], columns: Sequence[int], decimal: str
) -> dict[int, tuple[StatedRate, ...]]:
    rates: dict[int, tuple[StatedRate, ...]] = dict.fromkeys(columns, ())
    step_unit = time_unit(settings)
    for setting in (each for each in settings if rate_name(each.key)):
        for n, value in setting.by_column(columns).items():
            if n in rates and (rate := _rate(setting, value, step_unit, decimal)):
                rates[n] += (rate,)
    return rates


def with_decimation(series: Series, settings: Sequence[Setting]) -> Series:
    """A header's rate may be from before its decimation or after. Only a column of times tells which."""
    if series.times and series.times_standing != "guessed":
        return series
    rates = series.stated_rates
    for setting in (each for each in settings if DECIMATION_NAME.fullmatch(each.key)):
        for value in dict.fromkeys(setting.values):
            rates += decimated(series.stated_rates, setting.name.strip(" :"), value.strip(" ,"))
    return replace(series, stated_rates=rates)


def _rate(setting: Setting, value: str, step_unit: str, decimal: str) -> StatedRate | None:
    """Its unit says whether it is a rate or a step, as loggers also write "Sampling rate: 10 ms"."""
    meaning, found = rate_name(setting.key), QUANTITY.fullmatch(value.strip(" ,"))
    if not meaning or not found:
        return None
    ours, vague, ending = meaning
    number = _exactly(found[1], decimal)
    if number is None or not 1e-15 < number < 1e15:
        return None
    # 1.000 with no unit may be a thousand.
    vague |= (
        not found[2] and number < 1000 and bool(THOUSANDS_OR_DECIMALS.fullmatch(found[1].replace(".", ",")))
    )
    unit = found[2].strip(" ()[]") or "".join(BRACKETS.findall(setting.name)) or ending
    unit = unit or (step_unit if ours == "s" else "Hz")
    if unit_hz := hertz_in(unit):
        return StatedRate(setting.source, float(number) * unit_hz, "vague" if vague else "sure")
    # A bare step of 10 is as likely in ms as in s.
    unit_s = worth(unit, "s") if unit else 1.0 if number < 1 else None
    if not unit_s:
        return None
    rate_hz, rounding = rate_of_step(number * Decimal(str(unit_s)).normalize())
    return StatedRate(setting.source, rate_hz, "vague" if vague else "sure", rounding)


def _exactly(text: str, decimal: str) -> Decimal | None:
    """With the digits that were written. A header need not have the decimal mark of the data."""
    for mark in (decimal, "." if decimal == "," else ","):
        if number_in(text, mark) is not None:
            return Decimal(re.sub(f"[^-+0-9eE{mark}]", "", text).replace(mark, "."))
    return None


def stated_start(
    settings: Sequence[Setting], options: FileOptions, notes: list[str]
) -> tuple[int | None, str]:
    """The moment of time 0 and where it was found. A start that cannot be read leaves the file undated."""
    starts = [each for each in settings if START_KEY.fullmatch(each.key)]
    days = [each.values[0] for each in starts if each.key == "startdate"]
    for setting in sorted(starts, key=lambda each: not each.key.startswith("trigger")):
        text = " ".join(dict.fromkeys(setting.values)).strip(" ,")
        text = re.sub(r"^'(?=\d\d-)", "20", text)  # Hioki's '24-03-15
        text = f"{days[0]} {text}" if days and re.match(r"\d+:", text) else text
        if not re.search(r"\d[-./ ]\w+[-./ ]\d.*\d:\d\d:\d\d", text):
            continue
        dates = DateColumn(options)
        try:
            dates.seconds([pyarrow.array([text])])
        except (InputError, ValueError) as error:
            if setting.key == "t0":
                raise
            notes.append(f"it counts as undated, as its {setting.name} cannot be used: {error}")
            break
        notes += dates.notes
        return dates.origin_ns, setting.source
    return None, ""

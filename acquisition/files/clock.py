"""Chooses each channel's rate from all the evidence, whatever the format: times, headers and the user.

Which column holds a channel's times is the business of `time_columns.py`.
"""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from acquisition.block import InputError
from acquisition.files.contents import FileOptions, Series, StatedRate
from acquisition.files.recording import attribute_text
from acquisition.files.time_axis import tidy_rate
from acquisition.units import is_unit, worth

# The names of settings, as `plain` spells them. A unit may follow each.
RATE_NAME = re.compile(
    r"(?:sampl(?:e|ing)|scan|acquisition)(?:rate|freq(?:uency)?)|fs|fsamp|srate|sfreq|ratehz"
)
STEP_NAME = re.compile(
    r"(?:wf|x)increment|dt|delta[tx]|[tx]delta|(?:sampl(?:e|ing)|time|t)(?:interval|period|step|increment)"
)
VAGUE_RATE_NAME = re.compile(r"rate|sr|datarate")  # or a shaft's speed, a stress ratio, a line's speed
VAGUE_STEP_NAME = re.compile(r"delta|increment|interval|dx")
AXIS_UNITS = ("wfxunitstring", "xunit", "xunits")
TIME_UNITS = ("timeunit", "timeunits", "tunit", "tunits")
AXIS_LABELS = ("wfxname", "xlabel")
UNIT_ENDING = r"(k?hz|[mun]?s|sec)?"
NUMBER_AND_UNIT = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?)\s*(\D*)", re.IGNORECASE)
SAMPLES_PER_SECOND = re.compile(r"(?:s|sa|samples?|scans?) ?(?:/|per) ?s(?:ec|econd)?$|sps$", re.IGNORECASE)
THOUSANDS_OR_DECIMALS = re.compile(r"[1-9]\d{0,2},\d{3}")
SINGLE_PRECISION = 1e-7
SAME_RATE = 0.005  # relative; a life is no truer than this
SAME_PACE = 0.05  # relative; rounded times and a computer's stamps are no steadier over a few rows
SLOWEST_HZ, FASTEST_HZ = 1e-6, 1e12
SETTING = "[files] sample_rate_hz"
OVERRULE = "to overrule the file, set [files] time_column = false and sample_rate_hz"


@dataclass(frozen=True)
class Rate:
    hz: float | None
    source: str | None
    overrules_times: bool = False


def plain(name: object) -> str:
    """A setting's name in lower case and without punctuation."""
    return re.sub(r"[^a-z0-9]", "", re.sub("[µμ]", "u", str(name).lower()))


def rate_name(key: str) -> tuple[str, bool, str] | None:
    """For a `plain` name of a rate or a step: Hz or s, whether it is vague, and the unit that it ends in."""
    for pattern, ours, vague in (
        (RATE_NAME, "Hz", False),
        (STEP_NAME, "s", False),
        (VAGUE_RATE_NAME, "Hz", True),
        (VAGUE_STEP_NAME, "s", True),
    ):
        if found := re.fullmatch(f"(?:{pattern.pattern}){UNIT_ENDING}", key):
            return ours, vague, found[1] or ""
    return None


def time_unit(values: Mapping[str, Any]) -> str:
    """The unit that settings, by their `plain` names, give to times in general."""
    units = [attribute_text(values[key]).strip() for key in TIME_UNITS if key in values]
    return next((unit for unit in units if worth(unit, "s") or not is_unit(unit)), "")  # T may be in °C


def step_unit(values: Mapping[str, Any]) -> str:
    """The unit of a step that has none of its own. Two that differ are given together, which is no unit."""
    units = [attribute_text(values[key]).strip() for key in AXIS_UNITS if key in values]
    units = [unit for unit in units if unit][:1]
    for label in (attribute_text(values[key]) for key in AXIS_LABELS if key in values):
        *name, last = re.findall(r"[^\W_]+", label) or [""]
        if name and (worth(last, "s") or worth(last, "Hz")):
            units.append(last)
    if len({worth(unit, "s") for unit in units}) > 1:
        return " or ".join(units)
    return units[0] if units else time_unit(values).partition(" since ")[0]


def stated_rates(settings: Mapping[str, Any], where: str) -> tuple[StatedRate, ...]:
    """The rates among a header's settings or an array's attributes. `where` is such as "the header's".

    A unit may follow the number, end the name or stand in a setting beside it.
    """
    values = {plain(name): value for name, value in settings.items()}
    rates = []
    for name, value in settings.items():
        if not (meaning := rate_name(key := plain(name))) or not (text := attribute_text(value).strip()):
            continue
        ours, vague, ending = meaning
        axis_units = [each for each in AXIS_UNITS if ours == "s" and each in values]
        units = (attribute_text(values[each]) for each in (f"{key}unit", f"{key}units") if each in values)
        number = _quantity(text, ending or next(units, step_unit(values) if ours == "s" else ""), ours)
        standing: Literal["sure", "vague", "placeholder"] = "vague" if vague and not axis_units else "sure"
        if key in ("wfincrement", "deltax") and number == 1:
            standing = "placeholder"
        if 0 < number < math.inf:
            rate_hz = number if ours == "Hz" else tidy_rate(1 / number, SINGLE_PRECISION)
            rates.append(StatedRate(f"{where} {name}", rate_hz, standing))
        elif number and not vague:
            rates.append(StatedRate(f"{where} {name} ({text[:40]!r})", math.nan))
    return tuple(rates)


def _quantity(text: str, unit: str, ours: str) -> float:
    """In Hz or s, and NaN if it is neither."""
    found = NUMBER_AND_UNIT.fullmatch(text)
    if not found or THOUSANDS_OR_DECIMALS.fullmatch(found[1]):
        return math.nan
    unit = SAMPLES_PER_SECOND.sub("Hz", found[2].strip() or unit)
    factor = worth(unit, ours) if unit.strip("-") else 1.0
    return float(found[1].replace(",", ".")) * (factor or math.nan)


def choose_rate(series: Series, measured_hz: float | None, options: FileOptions, notes: list[str]) -> Rate:
    """`measured_hz` is the rate of the channel's times, if it has any.

    Times outrank a stated rate, and that a vaguely named one. The user's rate settles whatever is in doubt,
    and with `time_column = false` it outranks everything.
    """
    stated = [*series.stated_rates, *([StatedRate("its header", series.rate_hz)] if series.rate_hz else [])]
    given = StatedRate(SETTING, options.sample_rate_hz) if options.sample_rate_hz else None
    measured = StatedRate(series.times_from, measured_hz) if measured_hz else None
    sure = [each for each in stated if each.standing == "sure"]
    vague = [each for each in stated if each.standing == "vague"]
    said: list[str] = []
    chosen: StatedRate | None
    if given and options.time_column is False:
        chosen = given
    elif measured and series.times_standing != "guessed":
        rivals = [each for each in sure + vague if _casts_doubt(each, measured, series)]
        chosen = _undisputed(series, [measured, *rivals], given)
    elif sure:
        # Passing over a slower rate can only shorten a life. A faster one has to be settled.
        faster = [each for each in vague if each.rate_hz > sure[0].rate_hz]
        chosen = _undisputed(series, sure + faster, given)
    elif given:
        chosen = given
    elif vague:
        chosen = _undisputed(series, [measured, *vague] if measured else vague, None)
        if len(vague) == 1 and not measured:
            said.append(f"{_told(chosen)} is taken as the sample rate: if it is not, set {SETTING}")
    elif not (chosen := measured) and stated:
        said.append(f"{stated[0].source} is 1, which LabVIEW writes when it knows no step: set {SETTING}")
    if chosen and measured and _agree(chosen, measured):
        chosen = measured
    if chosen:
        _check_range(chosen)
        for other in (measured, *sure, *vague, given):
            if other and other.rate_hz > 0 and not _agree(other, chosen):
                cure = "" if chosen is given else f": {OVERRULE}"
                said.append(f"{_told(chosen)} is used, not {_told(other)}{cure}")
    notes += [note for note in said if note not in notes]
    if not chosen:
        return Rate(None, None)
    return Rate(chosen.rate_hz, chosen.source, overrules_times=bool(measured) and chosen is not measured)


def _agree(one: StatedRate, other: StatedRate) -> bool:
    return abs(one.rate_hz / other.rate_hz - 1) <= SAME_RATE + one.rounding + other.rounding


def _casts_doubt(stated: StatedRate, measured: StatedRate, series: Series) -> bool:
    """A header often keeps the rate from before the data were thinned, so plain times outrank it.

    Times without a unit do not where they look like row numbers, or like thousandths and so on of a second.
    """
    if math.isnan(stated.rate_hz) or _agree(stated, measured):
        return False
    thousands = math.log(stated.rate_hz / measured.rate_hz, 1000)
    other_unit = measured.rate_hz == 1 or abs(thousands - round(thousands)) < 1e-3
    if series.times_standing == "unitless":
        return other_unit and stated.standing == "sure"
    return series.times_standing == "loose" and abs(stated.rate_hz / measured.rate_hz - 1) > SAME_PACE


def _undisputed(series: Series, rates: list[StatedRate], given: StatedRate | None) -> StatedRate:
    if all(_agree(each, rates[0]) for each in rates):
        return min(rates, key=lambda each: each.rounding)
    if given:
        return given
    if len(rates) == 1:
        raise InputError(
            f"{series.name}: {rates[0].source} is not understood as a sample rate: set {SETTING}"
        )
    raise InputError(f"the clock of {series.name!r} is in doubt, between {listed(rates)}: set {SETTING}")


def _check_range(rate: StatedRate) -> None:
    if not SLOWEST_HZ <= rate.rate_hz <= FASTEST_HZ:
        raise InputError(
            f"{_told(rate)} is no sample rate, as those lie from {SLOWEST_HZ:g} to {FASTEST_HZ:g} Hz: "
            + OVERRULE
        )


def _told(rate: StatedRate) -> str:
    return rate.source if math.isnan(rate.rate_hz) else f"{rate.rate_hz:g} Hz from {rate.source}"


def listed(rates: Iterable[StatedRate]) -> str:
    return " and ".join(map(_told, rates))

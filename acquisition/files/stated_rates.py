"""The sample rates that headers and attributes state: the names, units and rounding of those settings."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Any, Literal

from acquisition.files.contents import StatedRate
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
DECIMATION_NAME = re.compile(r"(decimat(e|ion)|(down|sub)sampl(e|ing))(factor|ratio|rate)?")
AXIS_UNITS = ("wfxunitstring", "xunit", "xunits")
TIME_UNITS = ("timeunit", "timeunits", "tunit", "tunits")
AXIS_LABELS = ("wfxname", "xlabel")
UNIT_ENDING = r"(k?hz|[mun]?s|sec)?"
NUMBER_AND_UNIT = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?)\s*(\D*)", re.IGNORECASE)
THOUSANDS_OR_DECIMALS = re.compile(r"[1-9]\d{0,2},\d{3}")
SINGLE_PRECISION = 1e-7
PER_SECOND = re.compile(r"([kMG]?)(?i:hz|sps|(?:sa?|samples?|scans?) ?(?:/|per) ?s(?:ec|econd)?)")
PREFIXES = {"": 1.0, "k": 1e3, "M": 1e6, "G": 1e9}
# Sigma-delta converters divide 51.2 kHz, and analysers sample in powers of two.
BINARY_RATES_HZ = [51_200 / n for n in range(1, 32)] + [2.0**n * m for n in range(7, 18) for m in (1, 10)]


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


def hertz_in(unit: str) -> float | None:
    """Of a unit of rate, such as kHz or MSa/s."""
    found = PER_SECOND.fullmatch(unit.replace("K", "k"))
    return PREFIXES[found[1]] if found else worth(unit, "Hz")


def rate_of_step(step_s: Decimal) -> tuple[float, float]:
    """The rate that a rounded step stands for, and its relative uncertainty: 0.000195 s is 5,120 Hz."""
    rate_hz, digits = float(1 / step_s), step_s.normalize().as_tuple().digits
    # Steps such as 3 ms, 1.5 ms and 12 s were chosen, not rounded.
    if digits[1:] in ((), (5,)) or step_s > 1 or rate_hz.is_integer():
        return tidy_rate(rate_hz, 0), 0.0
    rounding = 10.0 ** int(step_s.as_tuple().exponent) / 2 * rate_hz
    if len(digits) > 2:
        for binary_hz in BINARY_RATES_HZ:
            if abs(rate_hz / binary_hz - 1) <= rounding:
                return binary_hz, rounding
    return tidy_rate(rate_hz, rounding), rounding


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


def _unit_of(key: str, values: Mapping[str, Any]) -> str:
    """From a setting that is named for it, as `dt_unit` is for `dt`."""
    return next(
        (attribute_text(values[each]) for each in (f"{key}unit", f"{key}units") if each in values), ""
    )


def stated_rates(settings: Mapping[str, Any]) -> tuple[StatedRate, ...]:
    """The rates among an array's attributes.

    A unit may follow the number, end the name or stand in a setting beside it.
    """
    values = {plain(name): value for name, value in settings.items()}
    rates = []
    for name, value in settings.items():
        if not (meaning := rate_name(key := plain(name))) or not (text := attribute_text(value).strip()):
            continue
        ours, vague, ending = meaning
        written, unit = number_and_unit(text)
        unit = unit or ending or _unit_of(key, values).strip()
        bare_step = (key, written) if ours == "s" and not unit else None
        unit = step_unit(values) if bare_step else unit
        factor = 1.0 if not unit.strip("-") else hertz_in(unit) if ours == "Hz" else worth(unit, "s")
        number = written * (factor or math.nan)
        on_axis = ours == "s" and any(each in values for each in AXIS_UNITS)
        standing: Literal["sure", "vague", "placeholder"] = "vague" if vague and not on_axis else "sure"
        if key in ("wfincrement", "deltax") and number == 1:
            standing = "placeholder"
        if 0 < number < math.inf:
            rate_hz = number if ours == "Hz" else tidy_rate(1 / number, SINGLE_PRECISION)
            rates.append(StatedRate(f"the attribute {name}", rate_hz, standing, bare_step=bare_step))
        elif number and not vague:
            rates.append(StatedRate(f"the attribute {name} ({text[:40]!r})", math.nan))
    return tuple(rates)


def in_inner_unit(rate: StatedRate, inner: Mapping[str, Any]) -> StatedRate:
    """A group's step that has no unit of its own, in the one that something inside the group gives to it."""
    if not rate.bare_step:
        return rate
    key, step = rate.bare_step
    unit = _unit_of(key, inner).strip() or step_unit(inner)
    if not unit or (is_unit(unit) and not worth(unit, "s")):
        return rate
    rate_hz = tidy_rate(1 / step / (worth(unit, "s") or math.nan), SINGLE_PRECISION)
    if rate_hz == rate.rate_hz:
        return rate
    standing = "sure" if rate.standing == "placeholder" else rate.standing
    return replace(rate, source=f"{rate.source} in {unit[:40]}", rate_hz=rate_hz, standing=standing)


def decimated(rates: Sequence[StatedRate], name: str, text: str) -> tuple[StatedRate, ...]:
    """What the rates come to if they are from before a decimation, such as `10` or `1:10`."""
    factor = number_and_unit(re.sub(r"^(1 ?[:/]|x) ?| ?: ?1$", "", text))[0]
    if factor <= 1 or not re.search(r"\d", text):
        return ()
    return tuple(
        replace(each, source=f"{each.source} over its {name}", rate_hz=each.rate_hz / factor or math.nan)
        for each in rates
    )


def number_and_unit(text: str) -> tuple[float, str]:
    """NaN for what is no number, or may be one in two ways."""
    found = NUMBER_AND_UNIT.fullmatch(text)
    if not found or THOUSANDS_OR_DECIMALS.fullmatch(found[1]):
        return math.nan, ""
    return float(found[1].replace(",", ".")), found[2].strip()

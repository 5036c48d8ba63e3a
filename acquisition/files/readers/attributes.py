"""What the attributes of an array, and of the groups around it, say of its rate and its start."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np

from acquisition.block import InputError
from acquisition.files.clock import SAME_RATE
from acquisition.files.contents import FileOptions, Series, StatedRate
from acquisition.files.readers.zones import with_stated_zone
from acquisition.files.recording import attribute_text
from acquisition.files.stated_rates import (
    DECIMATION_NAME,
    RATE_NAME,
    STEP_NAME,
    TIME_UNITS,
    VAGUE_RATE_NAME,
    decimated,
    in_inner_unit,
    plain,
    rate_name,
    stated_rates,
    step_unit,
)
from acquisition.files.time_axis import datetime64_ns, epoch_ns, moment_ns
from acquisition.units import worth

# Attribute names, in lower case and without punctuation.
UNITS = ("unit", "units", "unitstring", "niunitdescription", "engineeringunits", "yunit")
NAMES = ("channelnames", "channels", "columnnames", "columns", "names", "labels")
STARTS = ("wfstarttime", "starttime", "start", "t0", "timestamp")
ZONES = ("timezone", "tz", "starttimezone", "utcoffset")
MARKED_RATE_NAME = re.compile(rf"(\w*?)({RATE_NAME.pattern}|{STEP_NAME.pattern})(\w*)")  # fs2, g1_dt
RATES = "statedrates"  # under which `nearest` keeps those that it has found
NEVER_NS = 10**17  # LabVIEW writes 1904 for "no time"


def nearest(*levels: Mapping[str, Any]) -> dict[str, Any]:
    """Attributes from the outermost level in. An inner one outranks an outer, however each is spelt."""
    merged: dict[str, Any] = {}
    for level in levels:
        own = {plain(key): value for key, value in level.items() if not isinstance(value, str) or value}
        for family in (UNITS, NAMES, STARTS, ZONES):
            if not own.keys().isdisjoint(family):
                merged = {key: value for key, value in merged.items() if key not in family}
        units = {
            key: merged[key] for key in TIME_UNITS if key in merged and own.keys().isdisjoint(TIME_UNITS)
        }
        inner = level[RATES] if RATES in level else stated_rates({**units, **level})
        outer = () if any(each.standing == "sure" for each in inner) else merged.get(RATES, ())
        restated = tuple(in_inner_unit(each, own) for each in outer)
        # Where a unit was given further out too, the two must agree.
        outer = tuple(dict.fromkeys((*outer, *restated))) if step_unit(merged) else restated
        if inner and any(map(VAGUE_RATE_NAME.fullmatch, own)):
            # One has the better name and the other the nearer place, so they must agree.
            outer = tuple(
                replace(each, standing="vague") if each.standing == "sure" else each for each in outer
            )
        merged |= own | {RATES: (*inner, *outer)}
    return merged


def first_of(attributes: Mapping[str, Any], keys: tuple[str, ...]) -> Any:
    return next((attributes[key] for key in keys if key in attributes), None)


def texts_of(value: Any, count: int) -> list[str] | None:
    """One for each of `count` columns, from a list or from text with commas."""
    texts = [] if value is None else [attribute_text(each).strip() for each in np.ravel(value)]
    texts = [each.strip() for each in re.split("[,;]", texts[0])] if len(texts) == 1 and count > 1 else texts
    return texts if len(texts) == count else None


def number_of(attributes: Mapping[str, Any], key: str, name: str) -> float | None:
    if key not in attributes:
        return None
    try:
        return float(text := attribute_text(attributes[key]))
    except ValueError:
        raise InputError(f"{name}: its attribute {key} should be a number, not {text!r}") from None


def seconds_per_step(attributes: Mapping[str, Any]) -> float:
    """Of a waveform's increment and start offset."""
    return worth(step_unit(attributes), "s") or 1.0


def start_offset_s(attributes: Mapping[str, Any], name: str) -> float:
    return (number_of(attributes, "wfstartoffset", name) or 0.0) * seconds_per_step(attributes)


def rates_of(
    series: Series, name: str, attributes: Mapping[str, Any], lengths: set[int], notes: list[str]
) -> tuple[StatedRate, ...]:
    """Beside the common rate there may be one for this channel: `fs_g2` is, and `fs2` may be.

    `name` is its own without path or unit, and `lengths` are those of all the channels.
    """
    common: tuple[StatedRate, ...] = attributes.get(RATES, ())
    name, others = plain(name), lengths - {series.length}
    for key, value in attributes.items():
        if key == RATES or not (found := MARKED_RATE_NAME.fullmatch(key)) or rate_name(key):
            continue
        settings = {each: attributes[each] for each in TIME_UNITS if each in attributes}
        settings[f"{found[2]}unit"] = first_of(attributes, (f"{key}unit", f"{key}units"))
        settings = {each: unit for each, unit in settings.items() if unit is not None} | {found[2]: value}
        rates = [] if isinstance(value, dict) else stated_rates(settings)
        if not rates or not rates[0].rate_hz > 0:
            continue
        rate, mark = replace(rates[0], source=f"the attribute {key}"), found[1] + found[3]
        if mark == name:
            return (rate,)
        if not common or not abs(rate.rate_hz / common[0].rate_hz - 1) > SAME_RATE:
            continue
        numbered = mark.isdigit() and re.findall(r"\d+$", name) == [mark]
        length = series.length / rate.rate_hz * common[0].rate_hz  # of as long a record at the common rate
        fits = any(abs(length / other - 1) <= SAME_RATE for other in others if other)
        if numbered and fits:
            return (rate,)
        if fits or (numbered and others):
            return (*common, rate)
        if numbered:
            notes.append(f"{rate.source} is not taken as the rate of {series.name}")
    return common


def rates_if_decimated(
    rates: tuple[StatedRate, ...], attributes: Mapping[str, Any]
) -> tuple[StatedRate, ...]:
    """An array's rate is nearly always that of what it holds, so these are vague, and only draw a warning."""
    return tuple(
        replace(rate, standing="vague")
        for key in filter(DECIMATION_NAME.fullmatch, attributes)
        for rate in decimated(rates, key, attribute_text(attributes[key]).strip())
        if rate.standing == "sure"
    )


def stated_start_ns(attributes: Mapping[str, Any], options: FileOptions, notes: list[str]) -> int | None:
    """From a date, a count since 1970 or 1904, or ISO 8601 text."""
    value = first_of(attributes, STARTS)
    if isinstance(value, np.datetime64):
        start_ns = datetime64_ns(value)
        return start_ns if start_ns > NEVER_NS else None
    text = attribute_text(value)
    with suppress(ValueError):
        return epoch_ns(float(text))
    with suppress(ValueError):
        moment = datetime.fromisoformat(text)
        if not moment.tzinfo and (zone := first_of(attributes, ZONES)) is not None:
            options = with_stated_zone(options, (), attribute_text(zone), notes)
        start_ns = moment_ns(moment, options.time_zone, options.second_pass)
        return start_ns if start_ns > NEVER_NS else None
    if value is not None:
        notes.append(f"its start {text[:40]!r} is not an ISO 8601 time, and is not used")
    return None

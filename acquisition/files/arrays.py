"""Channels from a tree of named arrays with attributes, as HDF5, MAT and TDMS files hold them."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import numpy as np

from acquisition.block import InputError
from acquisition.files.contents import MOST_CHANNELS, Contents, FileOptions, Read, Series
from acquisition.files.formats import answers_to, without
from acquisition.files.timing import (
    SINCE_1970_S,
    clock_of,
    is_time_name,
    moment_ns,
    seconds_per_unit,
    tidy_rate,
)
from acquisition.recording import attribute_text

# Attribute names, in lower case and without punctuation.
RATES = (
    "sampleratehz",
    "samplerate",
    "samplingrate",
    "samplingratehz",
    "samplingfrequency",
    "samplefrequency",
)
RATES += ("samplingfrequencyhz", "fs", "fshz", "ratehz", "rate", "sr")
STEPS = ("wfincrement", "dt", "dts", "deltat", "deltax", "sampleinterval", "samplinginterval", "sampleperiod")
UNITS = ("unit", "units", "unitstring", "niunitdescription", "engineeringunits", "yunit")
NAMES = ("channelnames", "channels", "columnnames", "columns", "names", "labels")
STARTS = ("wfstarttime", "starttime", "start", "t0", "timestamp")
NEVER_NS = 10**17  # LabVIEW writes 1904 for "no time"


@dataclass(frozen=True)
class Array:
    path: str
    data: Any
    """Has `dtype` and `shape`, and is read by slicing."""
    attributes: Mapping[str, Any]
    """Its own and those of the groups around it, by `plain_keys`."""


def plain_keys(attributes: Mapping[str, Any]) -> dict[str, Any]:
    return {re.sub(r"[^a-z0-9]", "", str(key).lower()): value for key, value in attributes.items()}


def _first(attributes: Mapping[str, Any], keys: tuple[str, ...]) -> Any:
    return next((attributes[key] for key in keys if key in attributes), None)


def _texts(value: Any, count: int) -> list[str] | None:
    """One for each of `count` columns, from a list or from text with commas."""
    texts = [] if value is None else [attribute_text(each).strip() for each in np.ravel(value)]
    texts = [each.strip() for each in re.split("[,;]", texts[0])] if len(texts) == 1 and count > 1 else texts
    return texts if len(texts) == count else None


def _columns(array: Array) -> Iterator[Series]:
    data, path, shape = array.data, array.path, array.data.shape
    if data.dtype.names and len(shape) == 1:
        names = list(data.dtype.names)
        picks: list[Any] = names
    elif len(shape) == 2 and min(shape) > 1:
        if min(shape) > MOST_CHANNELS:
            raise InputError(f"{path} has more than {MOST_CHANNELS} channels")
        names, picks = _texts(_first(array.attributes, NAMES), min(shape)) or [], list(range(min(shape)))
    else:
        names, picks = [], [None] if 0 < len(shape) <= 2 and min(shape) else []
    unit = _first(array.attributes, UNITS)
    units = _texts(unit, len(picks)) or (_texts(unit, 1) or [""]) * len(picks)
    for index, pick in enumerate(picks):
        if (data.dtype[pick] if isinstance(pick, str) else data.dtype).kind not in "fiuM":
            continue
        leaf = path.rpartition("/")[2]
        short, full = (names[index], f"{path}/{names[index]}") if names else (leaf, path)
        if pick is not None and not names:
            short, full = f"{leaf}[{pick}]", f"{path}[{pick}]"
        yield Series(full, units[index], max(shape), _reader(data, pick), other_names=(short, full))


def _reader(data: Any, pick: str | int | None) -> Read:
    if isinstance(pick, str):
        return lambda start, stop: data[start:stop][pick]
    if len(data.shape) == 1:
        return lambda start, stop: data[start:stop]
    if data.shape[0] >= data.shape[1]:
        return lambda start, stop: data[start:stop, pick or 0]
    return lambda start, stop: data[pick or 0, start:stop]


def _number(attributes: Mapping[str, Any], keys: tuple[str, ...], name: str) -> float | None:
    if (value := _first(attributes, keys)) is None:
        return None
    try:
        return float(attribute_text(value).removesuffix("Hz"))
    except ValueError:
        raise InputError(
            f"{name}: {attribute_text(value)!r} is not a number, as its {keys[0]} should be"
        ) from None


def _described(series: Series, attributes: Mapping[str, Any]) -> Series:
    rate_hz, step_s = _number(attributes, RATES, series.name), _number(attributes, STEPS, series.name)
    if not rate_hz and step_s:
        step_s *= seconds_per_unit(series.name, attribute_text(attributes.get("wfxunitstring", "")))
        rate_hz = tidy_rate(1 / step_s, 1e-7)
    if rate_hz and not 0 < rate_hz < np.inf:
        raise InputError(f"{series.name}: {rate_hz} is no sample rate")
    read = series.read
    if (marker := _number(attributes, ("fillvalue", "missingvalue"), series.name)) is not None:
        read = without(read, [marker])
    scale = _number(attributes, ("scalefactor",), series.name) or 1.0
    offset = _number(attributes, ("addoffset",), series.name) or 0.0
    start_s = _number(attributes, ("wfstartoffset",), series.name) or 0.0
    scaled = read if (scale, offset) == (1, 0) else lambda start, stop: read(start, stop) * scale + offset
    return replace(series, read=scaled, rate_hz=rate_hz or None, start_s=start_s)


def _start_ns(attributes: Mapping[str, Any], options: FileOptions) -> int | None:
    value = _first(attributes, STARTS)
    if isinstance(value, np.datetime64):
        start_ns = int(value.astype("M8[us]").astype(np.int64)) * 1000
    elif isinstance(value, int | float | np.number):
        start_ns = round(float(value) * 1e6) * 1000 if SINCE_1970_S[0] < float(value) < SINCE_1970_S[1] else 0
    else:
        try:
            start_ns = moment_ns(datetime.fromisoformat(attribute_text(value)), options.time_zone)
        except ValueError:
            start_ns = 0
    return start_ns if start_ns > NEVER_NS else None


def assemble(arrays: list[Array], options: FileOptions, notes: list[str]) -> Contents:
    """Each channel is timed by the nearest time array of its length, or by its attributes."""
    columns = [(series, array) for array in arrays for series in _columns(array)]
    clocks = {
        series.name: (series, *clock_of(series, options))
        for series, array in columns
        if array.data.dtype.kind == "M"
        or (
            answers_to(series, options.time_column)
            if options.time_column
            else is_time_name(series.other_names[0])
        )
    }
    timed = []
    for series, array in columns:
        if series.name not in clocks:
            series, start_ns = _described(series, array.attributes), _start_ns(array.attributes, options)
            fitting = [
                name
                for name, (clock, *_) in clocks.items()
                if clock.length == series.length and series.name.startswith(name.rpartition("/")[0])
            ]
            if fitting:
                _, times, clock_ns = clocks[max(fitting, key=len)]
                series, start_ns = replace(series, times=times), clock_ns or start_ns
            timed.append((series, start_ns))
    origin_ns = min((start_ns for _, start_ns in timed if start_ns), default=None)
    leaves = [series.other_names[0] for series, _ in timed]
    return Contents(
        [
            _shifted(
                series, (start_ns - origin_ns) / 1e9 if start_ns and origin_ns else 0, leaves.count(leaf) == 1
            )
            for (series, start_ns), leaf in zip(timed, leaves, strict=True)
        ],
        origin_ns,
        notes,
    )


def _shifted(series: Series, shift_s: float, unique: bool) -> Series:
    """It goes by its short name where no other has that."""
    series = replace(
        series, name=series.other_names[0] if unique else series.name, start_s=series.start_s + shift_s
    )
    if shift_s and (times := series.times):
        return replace(series, times=lambda start, stop: times(start, stop) + shift_s)
    return series

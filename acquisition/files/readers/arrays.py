"""Channels from a tree of named arrays with attributes, as HDF5, MAT and TDMS files hold them."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import numpy as np

from acquisition.block import InputError
from acquisition.files.contents import MOST_CHANNELS, Contents, FileOptions, Read, Series, without
from acquisition.files.readers.layout import name_and_unit
from acquisition.files.recording import attribute_text
from acquisition.files.time_axis import clock_of, epoch_ns, is_clock, moment_ns, seconds_per_unit, tidy_rate
from acquisition.units import is_unit, worth

# Attribute names, in lower case and without punctuation.
RATES: tuple[str, ...] = ("sampleratehz", "samplerate", "samplingrate", "samplingratehz")
RATES += ("samplingfrequency", "samplefrequency", "samplingfrequencyhz")
RATES += ("fs", "fshz", "ratehz", "rate", "sr")
STEPS = ("wfincrement", "dt", "dts", "deltat", "deltax", "sampleinterval", "samplinginterval", "sampleperiod")
UNITS = ("unit", "units", "unitstring", "niunitdescription", "engineeringunits", "yunit")
NAMES = ("channelnames", "channels", "columnnames", "columns", "names", "labels")
STARTS = ("wfstarttime", "starttime", "start", "t0", "timestamp")
SCALES = ("scale", "scaling", "scalingfactor", "gain", "slope", "sensitivity", "calibrationfactor")
SLAB_BYTES = 1 << 23
NEVER_NS = 10**17  # LabVIEW writes 1904 for "no time"


@dataclass(frozen=True)
class Array:
    path: str
    data: Any
    """Has `dtype` and `shape`, and is read by slicing."""
    attributes: Mapping[str, Any]
    """Its own and those of the groups around it, by `nearest`."""


def nearest(*levels: Mapping[str, Any]) -> dict[str, Any]:
    """Attributes from the outermost level in. An inner one outranks an outer, however each is spelt."""
    merged: dict[str, Any] = {}
    for level in levels:
        own = {re.sub(r"[^a-z0-9]", "", str(key).lower()): value for key, value in level.items()}
        own = {key: value for key, value in own.items() if not isinstance(value, str) or value}
        for family in (RATES + STEPS, UNITS, NAMES, STARTS):
            if not own.keys().isdisjoint(family):
                merged = {key: value for key, value in merged.items() if key not in family}
        merged |= own
    return merged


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
        bare, unit = name_and_unit(short)
        bare, unit = (bare, unit) if is_unit(unit) else (short, "")
        yield Series(
            full, units[index] or unit, max(shape), _reader(data, pick), other_names=(short, full, bare)
        )


def _reader(data: Any, pick: str | int | None) -> Read:
    if isinstance(pick, str):
        return _in_slabs(lambda start, stop: data[start:stop][pick], data.dtype.itemsize)
    if len(data.shape) == 1:
        return lambda start, stop: data[start:stop]
    column = pick or 0
    if data.shape[0] < data.shape[1]:
        return lambda start, stop: data[column, start:stop]
    # HDF5 is far quicker at whole rows of a chunk than at one column of it.
    width = (getattr(data, "chunks", None) or data.shape)[1]
    beside = slice(left := column // width * width, left + width)
    return _in_slabs(
        lambda start, stop: data[start:stop, beside][:, column - left], width * data.dtype.itemsize
    )


def _in_slabs(read: Read, row_bytes: int) -> Read:
    """Keeps the memory for one column of a wide table bounded."""
    rows = max(SLAB_BYTES // row_bytes, 1)
    return lambda start, stop: np.concatenate(
        [read(first, min(first + rows, stop)).copy() for first in range(start, stop, rows) or [start]]
    )


def _number(attributes: Mapping[str, Any], keys: tuple[str, ...], name: str, ours: str = "") -> float | None:
    """With `ours`, a unit may follow the number or stand in an attribute beside it."""
    if (key := next((key for key in keys if key in attributes), None)) is None:
        return None
    text = attribute_text(attributes[key]) + attribute_text(
        _first(attributes, (f"{key}unit", f"{key}units")) or ""
    )
    parts = re.fullmatch(r"(.*\d)\s*([^\d\s]+)", text) if ours else None
    try:
        return float(parts[1]) * (worth(parts[2], ours) or float(text)) if parts else float(text)
    except ValueError:
        raise InputError(f"{name}: its attribute {key} should be a number, not {text!r}") from None


def _described(series: Series, attributes: Mapping[str, Any], notes: list[str]) -> Series:
    rate_hz, step_s = (
        _number(attributes, RATES, series.name, "Hz"),
        _number(attributes, STEPS, series.name, "s"),
    )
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
    # Only scale_factor has a convention. Other names may multiply or divide, or may be applied already.
    doubtful = [key for key in SCALES if attribute_text(attributes.get(key, 1)) not in ("1", "1.0")]
    if doubtful and scale == 1 and series.length and read(0, 1).dtype.kind in "iu":
        notes.append(f"{series.name} holds whole numbers, and its {doubtful[0]} attribute is not applied")
        series = replace(series, unit="counts")
    scaled = read if (scale, offset) == (1, 0) else lambda start, stop: read(start, stop) * scale + offset
    return replace(series, read=scaled, rate_hz=rate_hz or None, start_s=start_s)


def _start_ns(attributes: Mapping[str, Any], options: FileOptions, notes: list[str]) -> int | None:
    value = _first(attributes, STARTS)
    if isinstance(value, np.datetime64):
        start_ns = int(value.astype("M8[us]").astype(np.int64)) * 1000
        return start_ns if start_ns > NEVER_NS else None
    text = attribute_text(value)
    with suppress(ValueError):
        return epoch_ns(float(text))
    with suppress(ValueError):
        start_ns = moment_ns(datetime.fromisoformat(text), options.time_zone, options.second_pass)
        return start_ns if start_ns > NEVER_NS else None
    if value is not None:
        notes.append(f"its start {text[:40]!r} is not an ISO 8601 time, and is not used")
    return None


def _clocks(
    columns: list[tuple[Series, Array]], options: FileOptions
) -> dict[str, tuple[int, Read, int | None]]:
    """The length, seconds and origin of each time array."""
    clocks = {}
    for series, array in columns:
        if array.data.dtype.kind == "M" or is_clock(series, series.other_names[2], options):
            # The unit of a whole group or table is that of its signals.
            own = worth(series.unit, "s") or not is_unit(series.unit)
            clock = series if own else replace(series, unit=name_and_unit(series.other_names[0])[1])
            clocks[series.name] = (series.length, *clock_of(clock, options))
    if options.time_column and not clocks:
        raise InputError(f"there is no time column {options.time_column!r}: check [files] time_column")
    return clocks


def assemble(arrays: list[Array], options: FileOptions, notes: list[str]) -> Contents:
    """Each channel is timed by the nearest time array of its length, or by its attributes."""
    columns = [(series, array) for array in arrays for series in _columns(array)]
    clocks, timed = _clocks(columns, options), []
    for series, array in columns:
        if series.name in clocks:
            continue
        series = _described(series, array.attributes, notes)
        start_ns = _start_ns(array.attributes, options, notes)
        folders = {
            name[: name.rfind("/") + 1]: name for name in reversed(clocks) if clocks[name][0] == series.length
        }
        if around := [folder for folder in folders if series.name.startswith(folder)]:
            _, times, clock_ns = clocks[folders[max(around, key=len)]]
            series, start_ns = replace(series, times=times), clock_ns or start_ns
        timed.append((series, start_ns))
    origin_ns = min((start_ns for _, start_ns in timed if start_ns), default=0)
    leaves = Counter({series.name: series.other_names[0] for series, _ in timed}.values())
    channels = [
        _shifted(series, ((start_ns or origin_ns) - origin_ns) / 1e9, leaves[series.other_names[0]] == 1)
        for series, start_ns in timed
    ]
    return Contents(channels, origin_ns or None, list(dict.fromkeys(notes)))


def _shifted(series: Series, shift_s: float, unique: bool) -> Series:
    """It goes by its short name where no other has that."""
    series = replace(
        series, name=series.other_names[0] if unique else series.name, start_s=series.start_s + shift_s
    )
    if shift_s and (times := series.times):
        return replace(series, times=lambda start, stop: times(start, stop) + shift_s)
    return series

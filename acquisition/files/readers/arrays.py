"""Channels from a tree of named arrays with attributes, as HDF5, MAT and TDMS files hold them."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import numpy as np

from acquisition.block import InputError
from acquisition.files.clock import VAGUE_RATE_NAME, plain, stated_rates
from acquisition.files.contents import MOST_CHANNELS, Contents, FileOptions, Read, Series, without
from acquisition.files.readers.layout import name_and_unit
from acquisition.files.recording import attribute_text
from acquisition.files.time_axis import clock_of, epoch_ns, moment_ns
from acquisition.files.time_columns import Clock, candidate, clock_among, credible, note_guesses, shifted
from acquisition.units import is_unit, worth

# Attribute names, in lower case and without punctuation.
UNITS = ("unit", "units", "unitstring", "niunitdescription", "engineeringunits", "yunit")
NAMES = ("channelnames", "channels", "columnnames", "columns", "names", "labels")
STARTS = ("wfstarttime", "starttime", "start", "t0", "timestamp")
SCALES = ("scale", "scaling", "scalingfactor", "gain", "slope", "sensitivity", "calibrationfactor")
RATES = "statedrates"  # under which `nearest` keeps those that it has found
SLAB_BYTES = 1 << 23
NEVER_NS = 10**17  # LabVIEW writes 1904 for "no time"


@dataclass(frozen=True)
class Array:
    path: str
    data: Any
    """Has `dtype` and `shape`, and is read by slicing."""
    attributes: Mapping[str, Any]
    """Its own and those of the groups around it, by `nearest`."""
    title: str = ""
    """A better name than its path, if the file has one."""


def nearest(*levels: Mapping[str, Any]) -> dict[str, Any]:
    """Attributes from the outermost level in. An inner one outranks an outer, however each is spelt."""
    merged: dict[str, Any] = {}
    for level in levels:
        own = {plain(key): value for key, value in level.items() if not isinstance(value, str) or value}
        for family in (UNITS, NAMES, STARTS):
            if not own.keys().isdisjoint(family):
                merged = {key: value for key, value in merged.items() if key not in family}
        inner = level[RATES] if RATES in level else stated_rates(level, "the attribute")
        outer = () if any(each.standing == "sure" for each in inner) else merged.get(RATES, ())
        if inner and any(map(VAGUE_RATE_NAME.fullmatch, own)):
            # One has the better name and the other the nearer place, so they must agree.
            outer = tuple(
                replace(each, standing="vague") if each.standing == "sure" else each for each in outer
            )
        merged |= own | {RATES: (*inner, *outer)}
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
        known_as: tuple[str, ...] = (short, full, bare)
        if array.title and pick is None:
            known_as = (array.title, full, array.title, short, bare)
        yield Series(full, units[index] or unit, max(shape), _reader(data, pick), other_names=known_as)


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


def _number(attributes: Mapping[str, Any], keys: tuple[str, ...], name: str) -> float | None:
    if (key := next((key for key in keys if key in attributes), None)) is None:
        return None
    try:
        return float(text := attribute_text(attributes[key]))
    except ValueError:
        raise InputError(f"{name}: its attribute {key} should be a number, not {text!r}") from None


def _described(series: Series, attributes: Mapping[str, Any], notes: list[str]) -> Series:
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
    return replace(series, read=scaled, stated_rates=attributes.get(RATES, ()), start_s=start_s)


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


def _candidates(columns: list[tuple[Series, Array]], options: FileOptions) -> dict[int, Clock]:
    """By their places among the columns."""
    clocks, names = {}, [series.other_names[2] for series, _ in columns]
    for n, (series, array) in enumerate(columns):
        # The unit of a whole group or table is that of its signals.
        if is_unit(series.unit) and not (worth(series.unit, "s") or worth(series.unit, "°C")):
            series = replace(series, unit=name_and_unit(series.other_names[0])[1])
        if array.data.dtype.kind == "M":
            clocks[n] = Clock(series.name, series.length, *clock_of(series, options))
            continue
        first = series.name.endswith("[0]") and len(array.data.shape) == 2
        if clock := candidate(replace(series, named=not first), names[n], options, names, first=first):
            clocks[n] = replace(clock, name=array.title or series.name)
    if options.time_column and not clocks:
        raise InputError(f"there is no time column {options.time_column!r}: check [files] time_column")
    return clocks


def _clocks(
    columns: list[tuple[Series, Array]], options: FileOptions
) -> tuple[dict[int, Clock | None], list[Clock]]:
    """The clock of each channel, from the nearest folder that has one of its length; and all the clocks."""
    candidates = _candidates(columns, options)
    folders: dict[int, dict[str, list[Clock]]] = defaultdict(lambda: defaultdict(list))
    for n, clock in candidates.items():
        path = columns[n][0].name
        folders[clock.length][path[: path.rfind("/") + 1]].append(clock)

    def around(series: Series) -> list[Clock]:
        """Its own, then those further out."""
        near = folders[series.length]
        paths = sorted((path for path in near if series.name.startswith(path)), key=len, reverse=True)
        kept = credible([clock for path in paths for clock in near[path]])
        rivals: list[Clock] = []
        for path in paths:
            if all(clock.standing == "loose" for clock in rivals):
                rivals += [clock for clock in near[path] if clock in kept]
        return rivals

    rivals = {n: around(series) for n, (series, _) in enumerate(columns) if n not in candidates}
    serving = {clock for clocks in rivals.values() for clock in clocks}
    # What times no channel is one itself, such as pulse times, unless it is plainly a time.
    taken = {
        n: clock
        for n, clock in candidates.items()
        if clock in serving or (clock.standing in ("sure", "unitless") and not clock.owner)
    }
    chosen: dict[int, Clock | None] = {}
    for n, (series, _) in enumerate(columns):
        if n not in taken:
            near = rivals[n] if n in rivals else [clock for clock in around(series) if clock in serving]
            chosen[n] = clock_among(series.other_names[2], near, options) if near else None
    return chosen, list(taken.values())


def assemble(arrays: list[Array], options: FileOptions, notes: list[str]) -> Contents:
    """Each channel is timed by the nearest time array of its length, or by its attributes."""
    columns = [(series, array) for array in arrays for series in _columns(array)]
    chosen, clocks = _clocks(columns, options)
    note_guesses(clocks, notes)
    timed, starts = [], {}
    for n, clock in chosen.items():
        series, array = columns[n]
        series = _described(series, array.attributes, notes)
        start_ns = _start_ns(array.attributes, options, notes)
        source = f"the attribute {next((key for key in STARTS if key in array.attributes), '')}"
        if clock and clock.origin_ns:
            start_ns, source = clock.origin_ns, clock.source
        timed.append((clock.timing(series) if clock else series, start_ns))
        starts[start_ns] = source
    origin_ns = min((start_ns for start_ns in starts if start_ns), default=0)
    leaves = Counter({series.name: series.other_names[0] for series, _ in timed}.values())
    channels = []
    for series, start_ns in timed:
        # It goes by its short name where no other has that.
        name = series.other_names[0] if leaves[series.other_names[0]] == 1 else series.name
        channels.append(shifted(replace(series, name=name), ((start_ns or origin_ns) - origin_ns) / 1e9))
    return Contents(
        channels,
        origin_ns or None,
        list(dict.fromkeys(notes)),
        start_from=starts.get(origin_ns, ""),
        clock_columns=tuple(dict.fromkeys(clock.name for clock in clocks)),
    )

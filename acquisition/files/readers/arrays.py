"""Channels from a tree of named arrays with attributes, as HDF5, MAT and TDMS files hold them."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta, timezone, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from acquisition.block import InputError
from acquisition.files.clock import (
    NUMBER_AND_UNIT,
    RATE_NAME,
    SAME_RATE,
    STEP_NAME,
    TIME_UNITS,
    VAGUE_RATE_NAME,
    plain,
    rate_name,
    stated_rates,
    step_unit,
    time_unit,
)
from acquisition.files.contents import (
    MOST_CHANNELS,
    Contents,
    FileOptions,
    Read,
    Series,
    StatedRate,
    answers_to,
    without,
)
from acquisition.files.readers.layout import name_and_unit
from acquisition.files.recording import attribute_text
from acquisition.files.time_axis import clock_of, epoch_ns, is_time_name, moment_ns, seconds_per_unit
from acquisition.files.time_columns import (
    TIME_WORD,
    Clock,
    candidate,
    clock_among,
    credible,
    note_guesses,
    shifted,
    ticks,
)
from acquisition.units import is_unit, worth

# Attribute names, in lower case and without punctuation.
UNITS = ("unit", "units", "unitstring", "niunitdescription", "engineeringunits", "yunit")
NAMES = ("channelnames", "channels", "columnnames", "columns", "names", "labels")
STARTS = ("wfstarttime", "starttime", "start", "t0", "timestamp")
ZONES = ("timezone", "tz", "starttimezone", "utcoffset")
SCALES = ("scale", "scaling", "scalingfactor", "gain", "slope", "sensitivity", "calibrationfactor")
SCALE_NAME = re.compile(
    r"(y|units?|data|adc)?(scal(e|ing)(factor)?|gain|slope|sensitivity|mult(iplier)?|factor|lsb(size|value)?"
    r"|(conv(ersion)?|cal(ib(ration)?)?)(factor)?)|yinc(rement)?|verticalgain|\w+per(count|bit|lsb|digit)"
)
MARKED_RATE_NAME = re.compile(rf"(\w*?)({RATE_NAME.pattern}|{STEP_NAME.pattern})(\w*)")  # fs2, g1_dt
UTC_OFFSET = re.compile(r"(?:UTC|GMT)? ?([-+])(0?\d|1[0-4])(?::?([0-5]\d))?")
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
    own: Mapping[str, Any] = field(default_factory=dict)
    """The attributes that it shares with no other array, by `nearest`."""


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
        inner = level[RATES] if RATES in level else stated_rates({**units, **level}, "the attribute")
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
        dtype = data.dtype[pick] if isinstance(pick, str) else data.dtype
        if dtype.kind not in "fiuMm":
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
        series = Series(full, units[index] or unit, max(shape), _reader(data, pick), other_names=known_as)
        yield _in_seconds(series, dtype) if dtype.kind == "m" else series


def _in_seconds(durations: Series, dtype: np.dtype) -> Series:
    if np.datetime_data(dtype)[0] in ("generic", "Y", "M"):
        raise InputError(f"{durations.name} holds durations of no fixed unit: save them as seconds")
    return replace(durations, unit="s", read=lambda a, b: durations.read(a, b) / np.timedelta64(1, "s"))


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


def _packing(series: Series, attributes: Mapping[str, Any]) -> tuple[float, float]:
    scale, offset = (_number(attributes, (key,), series.name) for key in ("scalefactor", "addoffset"))
    return scale or 1.0, offset or 0.0


def _unpacked(series: Series, attributes: Mapping[str, Any]) -> Series:
    """By the CF convention."""
    numbers = (_number(attributes, (key,), series.name) for key in ("fillvalue", "missingvalue"))
    markers = [marker for marker in numbers if marker is not None]
    read = without(series.read, markers) if markers else series.read
    scale, offset = _packing(series, attributes)
    scaled = read if (scale, offset) == (1, 0) else lambda start, stop: read(start, stop) * scale + offset
    return replace(series, read=scaled)


def _is_whole(series: Series) -> bool:
    return bool(series.length) and series.read(0, 1).dtype.kind in "iu"


def _other_scale(series: Series, attributes: Mapping[str, Any]) -> str | None:
    """Only scale_factor has a convention. Other names may multiply or divide, or may be applied already."""
    if _packing(series, attributes)[0] != 1:
        return None
    for key in filter(SCALE_NAME.fullmatch, attributes):
        text = attribute_text(attributes[key]).strip()
        number = text.startswith("[") or NUMBER_AND_UNIT.fullmatch(text)  # `calibration` may be a date
        if text not in ("1", "1.0") and (number or (key in SCALES and _is_whole(series))):
            return key
    return None


def _described(series: Series, array: Array, shared_by_whole: bool, notes: list[str]) -> Series:
    """`shared_by_whole` says that the file has whole numbers which a group's scale may be meant for."""
    attributes, own = array.attributes, array.own
    if key := _other_scale(series, attributes):
        whole = _is_whole(series)
        held = "holds whole numbers" if whole else "is taken as scaled already"
        notes.append(f"{series.name} {held}, and its {key} attribute is not applied")
        series = replace(series, unit="counts") if whole else series
    if _packing(series, attributes) != _packing(series, own) and not _is_whole(series):
        has_unit = _first(own, UNITS) is not None or is_unit(name_and_unit(series.other_names[0])[1])
        if shared_by_whole and has_unit:
            notes.append(
                f"the scale_factor or add_offset around {series.name} may be meant only for the whole "
                "numbers beside it, and is not applied: set its [files] units, or mpa_per_unit"
            )
            series = replace(series, unit="counts")
            attributes = {**attributes, "scalefactor": 1, "addoffset": 0, **own}
        else:
            notes.append(f"{series.name} is scaled by the scale_factor or add_offset of its group or file")
    start_s = (_number(attributes, ("wfstartoffset",), series.name) or 0.0) * seconds_per_step(attributes)
    return replace(_unpacked(series, attributes), start_s=start_s)


def seconds_per_step(attributes: Mapping[str, Any]) -> float:
    """Of a waveform's increment and start offset."""
    return worth(step_unit(attributes), "s") or 1.0


def _rates(series: Series, array: Array, lengths: set[int], notes: list[str]) -> tuple[StatedRate, ...]:
    """Beside the common rate there may be one for this channel: `fs_g2` is, and `fs2` may be."""
    common: tuple[StatedRate, ...] = array.attributes.get(RATES, ())
    name, others = plain(series.other_names[2]), lengths - {series.length}
    for key, value in array.attributes.items():
        if key == RATES or not (found := MARKED_RATE_NAME.fullmatch(key)) or rate_name(key):
            continue
        settings = {each: array.attributes[each] for each in TIME_UNITS if each in array.attributes}
        settings[f"{found[2]}unit"] = _first(array.attributes, (f"{key}unit", f"{key}units"))
        settings = {each: unit for each, unit in settings.items() if unit is not None} | {found[2]: value}
        rates = [] if isinstance(value, dict) else stated_rates(settings, "")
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


def _zone(attributes: Mapping[str, Any], options: FileOptions, notes: list[str]) -> tzinfo | None:
    """The file's own. The user's outranks a name such as EST, which is often written for summer too."""
    if (value := _first(attributes, ZONES)) is None:
        return None
    if found := UTC_OFFSET.fullmatch(text := attribute_text(value).strip()):
        ahead = timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
        return timezone(-ahead if found[1] == "-" else ahead)
    if "/" in text or text == "UTC" or not options.time_zone:
        with suppress(KeyError, ValueError, OSError):
            return ZoneInfo(text)
    if not options.time_zone:
        notes.append(f"its time zone {text[:40]!r} is not understood, and UTC is used: set [files] time_zone")
    return None


def _start_ns(attributes: Mapping[str, Any], options: FileOptions, notes: list[str]) -> int | None:
    value = _first(attributes, STARTS)
    if isinstance(value, np.datetime64):
        start_ns = int(value.astype("M8[us]").astype(np.int64)) * 1000
        return start_ns if start_ns > NEVER_NS else None
    text = attribute_text(value)
    with suppress(ValueError):
        return epoch_ns(float(text))
    with suppress(ValueError):
        moment = datetime.fromisoformat(text)
        moment = moment.replace(tzinfo=moment.tzinfo or _zone(attributes, options, notes))
        start_ns = moment_ns(moment, options.time_zone, options.second_pass)
        return start_ns if start_ns > NEVER_NS else None
    if value is not None:
        notes.append(f"its start {text[:40]!r} is not an ISO 8601 time, and is not used")
    return None


def _unit_beside(series: Series, attributes: Mapping[str, Any], options: FileOptions, first: bool) -> str:
    """For what may be a time and has no unit: an attribute such as `time_units`."""
    name = series.other_names[2]
    chosen = bool(options.time_column and answers_to(series, options.time_column))
    named = is_time_name(name) or TIME_WORD.search(name)
    if not (chosen or named or ((first or name == "x") and ticks(series))) or seconds_per_unit(name, "") != 1:
        return ""
    if (unit := _first(attributes, (f"{plain(name)}unit", f"{plain(name)}units"))) is not None:
        return attribute_text(unit).strip()
    return time_unit(attributes) if name != "T" or chosen or series.read(0, 1)[0] == 0 else ""


def _check_times(series: Series, array: Array, options: FileOptions) -> None:
    settled = any(answers_to(series, key) for key in options.units)
    if _is_whole(series) and (key := _other_scale(series, array.own)) and not settled:
        raise InputError(
            f"the times {series.name!r} have a {key} attribute, which may multiply or divide: set their "
            "[files] units, or time_column = false and sample_rate_hz"
        )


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
        if series.length and not series.unit:
            series = replace(series, unit=_unit_beside(series, array.attributes, options, first))
        # So is its scale.
        if len(array.data.shape) == 1 and not array.data.dtype.names:
            series = _unpacked(series, array.own)
        if " since " in series.unit and series.length and np.isnan(series.read(0, 1)[0]):
            if options.time_column is None and is_time_name(names[n]):
                raise InputError(
                    f"the first time of {series.name!r} is missing: cut off the rows without one"
                )
            continue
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
    for n in taken:
        _check_times(*columns[n], options)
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
    timed, starts, lengths = [], {}, {columns[n][0].length for n in chosen}
    shared_by_whole = any(
        _packing(series, array.attributes) != _packing(series, array.own) and _is_whole(series)
        for series, array in columns
    )
    for n, clock in chosen.items():
        series, array = columns[n]
        series = replace(series, stated_rates=_rates(series, array, lengths, notes))
        series = _described(series, array, shared_by_whole, notes)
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

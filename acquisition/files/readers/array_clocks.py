"""Which arrays of a tree hold times, and which of those times each channel."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from acquisition.block import InputError
from acquisition.files.contents import FileOptions, Series, answers_to
from acquisition.files.readers.array_columns import Column, bare_name, label_of
from acquisition.files.readers.attributes import first_of
from acquisition.files.readers.layout import name_and_unit
from acquisition.files.readers.scales import check_times, unpacked
from acquisition.files.recording import attribute_text
from acquisition.files.stated_rates import plain, time_unit
from acquisition.files.time_axis import clock_of, is_time_name, seconds_per_unit
from acquisition.files.time_columns import TIME_WORD, Clock, candidate, clock_among, credible, ticks
from acquisition.units import is_unit, worth


def _folder(series: Series) -> str:
    return series.name[: series.name.rfind("/") + 1]


def _unit_beside(
    series: Series, attributes: Mapping[str, Any], signals_unit: str, options: FileOptions, first: bool
) -> str:
    """For what may be a time and has no unit: an attribute such as `time_units`, or else the signals'."""
    name = bare_name(series)
    chosen = bool(options.time_column and answers_to(series, options.time_column))
    named = is_time_name(name) or TIME_WORD.search(name)
    if not (chosen or named or ((first or name == "x") and ticks(series))) or seconds_per_unit(name, "") != 1:
        return ""
    if (unit := first_of(attributes, (f"{plain(name)}unit", f"{plain(name)}units"))) is not None:
        return attribute_text(unit).strip()
    return (
        (time_unit(attributes) or signals_unit) if name != "T" or chosen or series.read(0, 1)[0] == 0 else ""
    )


def _candidates(columns: list[Column], options: FileOptions) -> dict[int, Clock]:
    """By their places among the columns."""
    clocks, names = {}, [bare_name(series) for series, _ in columns]
    time_units: dict[tuple[str, int], set[str]] = defaultdict(set)
    for series, array in columns:
        if unit := time_unit(array.own):
            time_units[_folder(series), series.length].add(unit)
    for n, (series, array) in enumerate(columns):
        # The unit of a whole group or table is that of its signals.
        if is_unit(series.unit) and not (worth(series.unit, "s") or worth(series.unit, "°C")):
            series = replace(series, unit=name_and_unit(label_of(series))[1])
        if array.data.dtype.kind == "M":
            clocks[n] = Clock(series.name, series.length, *clock_of(series, options))
            continue
        first = series.name.endswith("[0]") and len(array.data.shape) == 2
        if series.length and not series.unit:
            signals_unit = " or ".join(sorted(time_units[_folder(series), series.length]))
            series = replace(
                series, unit=_unit_beside(series, array.attributes, signals_unit, options, first)
            )
        # So is its scale.
        if len(array.data.shape) == 1 and not array.data.dtype.names:
            series = unpacked(series, array.own)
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


def clocks_of(columns: list[Column], options: FileOptions) -> tuple[dict[int, Clock | None], list[Clock]]:
    """The clock of each channel, from the nearest folder that has one of its length; and all the clocks."""
    candidates = _candidates(columns, options)
    folders: dict[int, dict[str, list[Clock]]] = defaultdict(lambda: defaultdict(list))
    for n, clock in candidates.items():
        folders[clock.length][_folder(columns[n][0])].append(clock)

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
        check_times(*columns[n], options)
    chosen: dict[int, Clock | None] = {}
    for n, (series, _) in enumerate(columns):
        if n not in taken:
            near = rivals[n] if n in rivals else [clock for clock in around(series) if clock in serving]
            chosen[n] = clock_among(bare_name(series), near, options) if near else None
    return chosen, list(taken.values())

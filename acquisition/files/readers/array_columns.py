"""The columns of numbers in a named array, whether it is 1-D, 2-D or compound."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from acquisition.block import InputError
from acquisition.files.contents import MOST_CHANNELS, Read, Series, slices
from acquisition.files.readers.attributes import NAMES, UNITS, first_of, texts_of
from acquisition.files.readers.layout import name_and_unit
from acquisition.units import is_unit

SLAB_BYTES = 1 << 23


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


Column = tuple[Series, Array]
"""A series, and the array that it is of."""


def label_of(series: Series) -> str:
    """Of a series from `columns_of`: its name without its path."""
    return series.other_names[0]


def bare_name(series: Series) -> str:
    """Without its unit too."""
    return series.other_names[2]


def columns_of(array: Array) -> Iterator[Series]:
    """Each is named by its whole path. The longer side of a 2-D array runs along time."""
    data, path, shape = array.data, array.path, array.data.shape
    if data.dtype.names and len(shape) == 1:
        names = list(data.dtype.names)
        picks: list[Any] = names
    elif len(shape) == 2 and min(shape) > 1:
        if min(shape) > MOST_CHANNELS:
            raise InputError(f"{path} has more than {MOST_CHANNELS} channels")
        names, picks = texts_of(first_of(array.attributes, NAMES), min(shape)) or [], list(range(min(shape)))
    else:
        names, picks = [], [None] if 0 < len(shape) <= 2 and min(shape) else []
    unit = first_of(array.attributes, UNITS)
    units = texts_of(unit, len(picks)) or (texts_of(unit, 1) or [""]) * len(picks)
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
        return slices(data)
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

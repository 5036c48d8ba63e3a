"""NumPy, WAV and classic NetCDF files, which hold plain arrays."""

import struct
import warnings
import zipfile
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from acquisition.block import InputError
from acquisition.files.contents import MOST_CHANNELS, Contents, FileOptions
from acquisition.files.readers.arrays import Array, assemble, nearest
from acquisition.files.readers.packed import members_of, unpack

MOST_WHOLE_BYTES = 150_000_000  # of a file that cannot be read in pieces
NETCDF_FILL = 9.969209968386869e36


class Mapped:
    """An array in a file, which is mapped only while a piece is taken, so that memory stays bounded."""

    def __init__(self, mapping: Callable[[], np.ndarray]):
        self._mapping, array = mapping, mapping()
        self.dtype, self.shape = array.dtype.newbyteorder("="), array.shape

    def __getitem__(self, piece: Any) -> np.ndarray:
        return np.array(self._mapping()[piece], self.dtype)


def _npy(path: Path) -> Mapped:
    return Mapped(partial(np.load, path, mmap_mode="r", allow_pickle=False))


def _unnamed(array: Array, options: FileOptions, notes: list[str]) -> Contents:
    contents = assemble([array], options, notes)
    return replace(
        contents, series=[replace(each, named=bool(array.data.dtype.names)) for each in contents.series]
    )


def read_npy(path: Path, options: FileOptions) -> Contents:
    return _unnamed(Array("data", _npy(path), {}), options, [])


def read_npz(archive: zipfile.ZipFile, options: FileOptions, stack: ExitStack) -> Contents:
    """A lone value or a text, such as `fs` or `unit`, describes the arrays."""
    if len(members := members_of(archive)) > MOST_CHANNELS:
        raise InputError(f"it has more than {MOST_CHANNELS} arrays")
    arrays = {}
    for each in members:
        with archive.open(each) as source:
            arrays[each.filename.removesuffix(".npy")] = _npy(unpack(source, each.compress_size, "", stack))
    facts = {
        name: np.squeeze(data[()])[()]
        for name, data in arrays.items()
        if np.prod(data.shape) <= (MOST_CHANNELS if data.dtype.kind in "SU" else 1)
    }
    attributes = nearest(facts)
    return assemble(
        [Array(name, data, attributes) for name, data in arrays.items() if name not in facts], options, []
    )


def read_wav(path: Path, options: FileOptions) -> Contents:
    """Whole numbers are counts of the converter."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            rate_hz, first = scipy.io.wavfile.read(path, mmap=True)
            data: Any = Mapped(partial(np.memmap, path, first.dtype, "r", _offset(first), first.shape))
        except (UnboundLocalError, ZeroDivisionError):  # SciPy's, where a header is missing or empty
            raise InputError("cannot read it: its WAV header is not whole") from None
        except ValueError:  # it has three bytes a sample, or is cut off
            _check_whole(path)
            rate_hz, data = scipy.io.wavfile.read(path)
            data = data >> 8 if _sample_bits(path) == 24 else data
    notes = ["it is cut off, and what is whole is read" for each in caught if "EOF" in str(each.message)]
    attributes = {"sample_rate": rate_hz} | ({"unit": "counts"} if data.dtype.kind in "iu" else {})
    attributes |= {"add_offset": -128.0} if data.dtype.kind == "u" else {}
    return _unnamed(Array("data", data, nearest(attributes)), options, notes)


def _offset(mapped: Any) -> int:
    return int(mapped.offset)


def _sample_bits(path: Path) -> int:
    """Of the room that a sample takes."""
    with path.open("rb") as file:
        head = file.read(1 << 16)
    order = ">" if head.startswith(b"RIFX") else "<"
    _, channels, _, _, frame_bytes = struct.unpack_from(order + "HHIIH", head, head.index(b"fmt ") + 8)
    return int(8 * frame_bytes // channels)


def _check_whole(path: Path) -> None:
    if path.stat().st_size > MOST_WHOLE_BYTES:
        raise InputError(
            f"such a file is read whole, up to {MOST_WHOLE_BYTES // 10**6} MB: split it, or save it as HDF5"
        )


def read_netcdf(path: Path, options: FileOptions) -> Contents:
    _check_whole(path)
    arrays = []
    try:
        with scipy.io.netcdf_file(path, mmap=False) as file:
            for name, variable in file.variables.items():
                data = variable.data.astype(variable.data.dtype.newbyteorder("="))
                unwritten = {"_FillValue": NETCDF_FILL} if data.dtype.kind == "f" else {}
                arrays.append((name, data, unwritten | variable._attributes))
            facts = {name: data.ravel()[0] for name, data, _ in arrays if data.size == 1}
            around = nearest(file._attributes, facts)
    except TypeError as error:
        raise InputError(f"it is not a sound NetCDF file: {error}") from error
    return assemble(
        [
            Array(name, data, nearest(around, own), own=nearest(own))
            for name, data, own in arrays
            if name not in facts
        ],
        options,
        [],
    )

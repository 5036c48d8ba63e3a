"""Opens a file with the reader that its first bytes call for, and finds the channels asked for."""

import re
import struct
import zipfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from os import SEEK_END
from pathlib import Path
from typing import BinaryIO

import numpy as np

from acquisition.block import InputError
from acquisition.files.contents import MOST_CHANNELS, Contents, FileOptions, Read, Series, answers_to, without
from acquisition.files.readers.foreign import advice_on
from acquisition.files.readers.packed import from_gzip, from_zip
from acquisition.text_encoding import encoding_of
from acquisition.units import pressure_doubt

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
GZIP, ZIP, DEEPEST_PACKING = b"\x1f\x8b\x08", b"PK\x03\x04", 2
PLAIN_ARRAYS = re.compile(rb"\x93NUMPY|(RIFF|RIFX|RF64)....WAVE|CDF[\x01\x02]", re.DOTALL)
UFF_START = re.compile(r"\s*-1\s*[\r\n]\s{1,5}(15|55|58|82|151|164|18|1858|24\d\d)b?(\s|$)")
# It is the first line, unless a spreadsheet or a person has put quotes around it or lines above.
LVM_START = re.compile(r'(?ims)\A\s*labview measurement|^"?labview measurement.*^"?\*+end_of_header')
UNREADABLE = (
    OSError,
    ValueError,
    LookupError,
    RuntimeError,
    EOFError,
    OverflowError,
    struct.error,
    zlib.error,
    zipfile.BadZipFile,
    MemoryError,
)
NINES = re.compile(r"(-999|-[67]999|-?9999+)(\.9+)?")


@contextmanager
def open_file(path: Path, options: FileOptions, *, glance: bool = False) -> Iterator[Contents]:
    """With `glance`, names and start times are right but the data may be only its beginning.

    Whatever goes wrong with the file meanwhile is an `InputError` that names it.
    """
    with naming(path), ExitStack() as stack:
        contents = _read(path, options, stack, glance)
        if not contents.series:
            raise InputError("it holds no channel of numbers")
        if len({series.name for series in contents.series}) > MOST_CHANNELS:
            raise InputError(f"it has more than {MOST_CHANNELS} channels")
        series = [_with_options(each, options, contents.is_recording) for each in contents.series]
        doubts = (pressure_doubt(each.name, each.unit) for each in series if each.kind == "process")
        notes = [f"{doubt} in [files] units" for doubt in dict.fromkeys(doubts) if doubt]
        yield replace(contents, series=series, notes=contents.notes + notes)


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Turns what goes wrong in reading a file into an `InputError` that names it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except UNREADABLE as error:
        cause = (
            error.strerror
            if isinstance(error, FileNotFoundError | PermissionError | IsADirectoryError)
            else error
        )
        raise InputError(f"{path}: cannot read it: {cause}") from error


def _is_hdf5(file: BinaryIO) -> bool:
    """Its signature may follow a user block, whose size is a power of two from 512 bytes up."""
    for offset in (0, *(1 << n for n in range(9, file.seek(0, SEEK_END).bit_length()))):
        file.seek(offset)
        if file.read(len(HDF5_SIGNATURE)) == HDF5_SIGNATURE:
            return True
    return False


def _read(path: Path, options: FileOptions, stack: ExitStack, glance: bool, depth: int = 0) -> Contents:
    """Each reader is imported only when it is needed, as their libraries are slow to load."""
    with path.open("rb") as file:
        head, is_hdf5 = file.read(4096), _is_hdf5(file)
    if not head:
        raise InputError("it is empty")
    if advice := advice_on(path, head):
        raise InputError(f"it is {advice}")
    if head.startswith((GZIP, ZIP)):
        return _read_packed(path, head, options, stack, glance, depth)
    if head.startswith(b"PAR1") and b"\0" in head:
        from acquisition.files.readers.parquet import read_parquet

        return read_parquet(path, options, stack)
    if PLAIN_ARRAYS.match(head):
        from acquisition.files.readers.mapped import read_netcdf, read_npy, read_wav

        return {b"\x93": read_npy, b"R": read_wav, b"C": read_netcdf}[head[:1]](path, options)
    if is_hdf5:
        from acquisition.files.readers.hdf5 import read_hdf5

        return read_hdf5(path, options, stack)
    if head.startswith(b"TDSm"):
        from acquisition.files.readers.tdms import read_tdms

        return read_tdms(path, options, stack)
    if head.startswith(b"MATLAB") or path.suffix.lower() == ".mat":
        from acquisition.files.readers.matlab import read_matlab

        return read_matlab(path, options)
    text = head.decode(encoding_of(head), "replace")
    if UFF_START.match(text) and ("58" in text.split()[1] or path.suffix.lower() in (".uff", ".unv")):
        from acquisition.files.readers.uff import read_uff

        return read_uff(path)
    if "\0" in text.rstrip("\0"):
        raise InputError(
            "its format is not known: HDF5, TDMS, LVM, UFF 58, MAT, NetCDF, Parquet, xlsx, NumPy, WAV and "
            "delimited text are"
        )
    if LVM_START.search(text):
        from acquisition.files.readers.lvm import read_lvm

        return read_lvm(path, options, stack, glance)
    from acquisition.files.readers.text import read_text

    return read_text(path, options, stack, glance)


def _read_packed(
    path: Path, head: bytes, options: FileOptions, stack: ExitStack, glance: bool, depth: int
) -> Contents:
    """Workbooks and NumPy's npz are zip files too. Any other archive holds one file, which is read."""
    if depth == DEEPEST_PACKING:
        raise InputError("it is packed over and over: unpack it first")
    if head.startswith(GZIP):
        return _read(from_gzip(path, stack), options, stack, glance, depth + 1)
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
        if "xl/workbook.xml" in names:
            from acquisition.files.readers.workbook import read_workbook

            return read_workbook(path, archive, options, stack)
        if all(name.endswith(".npy") for name in names) and (len(names) > 1 or path.suffix.lower() == ".npz"):
            from acquisition.files.readers.mapped import read_npz

            return read_npz(archive, options, stack)
        return _read(from_zip(archive, stack), options, stack, glance, depth + 1)


def _with_options(series: Series, options: FileOptions, own: bool) -> Series:
    unit = next((unit for name, unit in options.units.items() if answers_to(series, name)), series.unit)
    series = replace(series, unit=unit)
    if options.invalid_values:
        series = replace(series, read=without(series.read, options.invalid_values))
    if options.time_column is False and series.kind == "sampled":
        series = replace(series, times=None)
    if series.kind == "sampled" and any(answers_to(series, name) for name in options.arrivals):
        return replace(series, kind="arrivals")
    if series.kind == "sampled" and not own:
        series = replace(series, read=_without_nines(series.read))
    if series.kind == "sampled" and any(answers_to(series, name) for name in options.process):
        return replace(series, kind="process")
    return series


def _without_nines(read: Read) -> Read:
    """Loggers write -9999 and the like for "no value". A true sample of that size has others near it."""

    def read_valid(start: int, stop: int) -> np.ndarray:
        values = read(start, stop)
        for extreme in (np.fmin.reduce(values), np.fmax.reduce(values)) if len(values) else ():
            if NINES.fullmatch(f"{extreme:.7g}"):
                marked = values == extreme
                if not (values[~marked] / extreme > 0.8).any():
                    values = np.where(marked, np.nan, values)
        return values

    return read_valid


def find_channels(
    contents: Contents, names: Collection[str], options: FileOptions
) -> dict[str, list[Series]]:
    """The pieces of each of `names` that the file has."""
    found = {}
    for name in names:
        pieces = [series for series in contents.series if series.name == name]
        pieces = pieces or [series for series in contents.series if answers_to(series, name)]
        if len(rivals := sorted({series.name for series in pieces})) > 1:
            raise InputError(
                f"{name!r} could be {' or '.join(map(repr, rivals))}: give the channel's full name"
            )
        if pieces:
            found[name] = pieces
    sampled = [name for name in names if name not in options.process]
    if not found and len(sampled) == len(contents.series) == 1 and not contents.series[0].named:
        [lone], [name] = contents.series, sampled
        return {name: [replace(lone, unit=options.units.get(name, lone.unit))]}
    return found

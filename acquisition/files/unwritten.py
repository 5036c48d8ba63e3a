"""Finding the zeros of a copy that has set its size and not yet written all of its data."""

import hashlib
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from acquisition.block import InputError
from acquisition.files.contents import FileOptions, Series
from acquisition.files.open import find_channels, open_file

READ_BYTES, READ_VALUES = 1 << 22, 1 << 20
SECTOR_BYTES = 512  # the smallest hole that a copy leaves
PAGE_BYTES = 4096  # more zeros than HDF5's own tables hold
TAIL_BYTES = 16  # more than a last value that happens to be 0

Rows = tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class FileBytes:
    digest: str
    text: bool
    zeros_at_end: int
    """Counted up to `TAIL_BYTES`."""
    zero_sector: bool
    zero_page: bool


@dataclass(frozen=True)
class Unwritten:
    likely: bool = False
    """Whether to wait for the rest."""
    rows: dict[int, Rows] = field(default_factory=dict)
    """The samples that are no data, by the place of their series in the file."""


def read_bytes(path: Path) -> FileBytes:
    digest, window, sector, page = hashlib.sha256(), b"", False, False
    with path.open("rb") as file:
        head = file.read(256).rstrip(b"\0")
        file.seek(0)
        while data := file.read(READ_BYTES):
            digest.update(data)
            window = window[-PAGE_BYTES:] + data
            sector = sector or bytes(SECTOR_BYTES) in window
            page = page or (sector and bytes(PAGE_BYTES) in window)
    tail = window[-TAIL_BYTES:]
    text = b"\0\0" not in head and not head.startswith(b"MATLAB")
    return FileBytes(digest.hexdigest()[:16], text, len(tail) - len(tail.rstrip(b"\0")), sector, page)


def find_unwritten(path: Path, found: FileBytes, options: FileOptions, names: Collection[str]) -> Unwritten:
    """Text never holds zero bytes. Whole binary files do, so there the values must show them too."""
    zero_tail = found.zeros_at_end == TAIL_BYTES
    if found.text and (found.zero_sector or found.zeros_at_end > 1):
        likely = True
    elif found.zero_sector or zero_tail:
        likely = False
    else:
        return Unwritten()
    torn, rows, working = zero_tail or found.zero_page, {}, False
    try:
        with open_file(path, options) as contents:
            wanted = {
                id(each) for pieces in find_channels(contents, names, options).values() for each in pieces
            }
            for place, series in enumerate(contents.series):
                if id(series) not in wanted or series.length < 2:
                    continue
                # A scale's offset turns zeros into another constant.
                flat = _flat_rows(series, any_value=torn and series.kind == "sampled", at_end=zero_tail)
                timeless = series.times and not series.times(series.length - 2, series.length).any()
                if timeless or (flat and series.kind == "arrivals"):
                    raise InputError(f"the times of {series.name!r} are zeros, as in an unfinished copy")
                if series.kind == "process":
                    likely |= torn and bool(flat)  # but a standstill reads the same
                elif flat:
                    rows[place] = flat
                    # A dead channel must not hold up the others. If it is filled later, it is counted then.
                    likely |= flat != ((0, series.length),) or contents.origin_ns is None
                else:
                    working = True
    except InputError as error:
        if likely:
            raise InputError(f"{error} (it holds zero bytes, as an unfinished copy does)") from error
        raise
    return Unwritten(likely or (bool(rows) and not working), rows)


def _flat_rows(series: Series, any_value: bool, at_end: bool) -> Rows:
    """Runs of zeros that fill a sector or, `at_end`, end the series, and a torn value on each side."""
    runs: list[list[int]] = []
    for first in range(0, series.length - 1, READ_VALUES):
        values = series.read(first, min(first + READ_VALUES + 1, series.length))
        flat = (values[1:] == values[:-1]) & (any_value | (values[1:] == 0))
        edges = np.flatnonzero(np.diff(flat, prepend=False, append=False)).reshape(-1, 2)
        fewest = SECTOR_BYTES // values.itemsize - 2
        kept = (edges[:, 1] - edges[:, 0] >= fewest) | (edges[:, 0] == 0) | (edges[:, 1] == len(flat))
        for start, last in (edges[kept] + first).tolist():
            if runs and runs[-1][1] == start:
                runs[-1][1] = last
            else:
                runs.append([start, last])
    return tuple(
        (max(start - 1, 0), min(last + 2, series.length))
        for start, last in runs
        if last - start >= fewest or (at_end and last == series.length - 1)
    )

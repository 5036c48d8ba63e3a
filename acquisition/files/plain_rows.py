"""Long reads of an uncompressed HDF5 row of numbers, straight from its file.

HDF5 takes half as long again, and lets only one thread read at a time.
"""

import os
from functools import cached_property
from itertools import pairwise
from typing import Any

import h5py
import numpy as np

LEAST_CHUNK, LEAST_READ = 1 << 10, 1 << 16  # values
NOWHERE = -(1 << 62)


class _PlainRow:
    """It stands in for its dataset, to which it leaves whatever is not plainly in the file."""

    def __init__(self, data: h5py.Dataset):
        self._data, self._file, self.dtype, self.shape = data, data.file.id, data.dtype, data.shape
        self._chunk = (data.chunks or data.shape)[0]

    @cached_property
    def _offsets(self) -> np.ndarray:
        """Where each chunk lies in the file."""
        offsets = np.full(-(-self.shape[0] // self._chunk), NOWHERE)

        def note(chunk: Any) -> None:
            number, rest = divmod(chunk.chunk_offset[0], self._chunk)
            if number < len(offsets) and not rest and chunk.size == self._chunk * self.dtype.itemsize:
                offsets[number] = chunk.byte_offset if chunk.byte_offset < -NOWHERE else NOWHERE

        if self._data.chunks:
            self._data.id.chunk_iter(note)
        else:
            offsets[0] = self._data.id.get_offset() or NOWHERE
        return offsets

    def _runs(self, start: int, stop: int) -> dict[int, int]:
        """The values at which it leaps to another place in the file, with that place."""
        first, size, runs, following = start // self._chunk, self.dtype.itemsize, {}, None
        for number, offset in enumerate(self._offsets[first : -(-stop // self._chunk)].tolist(), first):
            if offset != following:
                begin = max(number * self._chunk, start)
                runs[begin] = offset + begin % self._chunk * size
            following = offset + self._chunk * size
        return runs

    def __getitem__(self, part: slice) -> np.ndarray:
        start, stop, step = part.indices(self.shape[0])
        if step != 1 or stop - start < LEAST_READ:
            return self._data[part]
        values, runs = np.empty(stop - start, self.dtype), self._runs(start, stop)
        for begin, end in pairwise([*runs, stop]):
            piece, offset = values[begin - start : end - start], runs[begin]
            if (
                offset < 0
                or os.preadv(self._file.get_vfd_handle(), [piece.view("u1").data], offset) < piece.nbytes
            ):
                return self._data[part]
        return values


def quickly_read(data: h5py.Dataset) -> Any:
    """The dataset, or something quicker that has its `dtype` and `shape` and is sliced as it is."""
    if data.ndim != 1 or data.dtype.kind not in "fiu" or len(data) < LEAST_READ:
        return data
    file, made = data.file, data.id.get_create_plist()
    # With a user block, what an offset counts from depends on the version of HDF5.
    direct = hasattr(os, "preadv") and file.driver == "sec2" and not file.userblock_size
    plain = not (made.get_nfilters() or made.get_external_count() or data.is_virtual)
    found = not data.chunks or (data.chunks[0] >= LEAST_CHUNK and hasattr(data.id, "chunk_iter"))
    as_in_memory = data.id.get_type() == h5py.h5t.py_create(data.dtype)
    return _PlainRow(data) if direct and plain and found and as_in_memory else data

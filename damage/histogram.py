"""Cycles, and the amplitude-by-mean histogram from which their damage can be worked out again."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros

from damage.jit import add_to_row, inline, kernel, unsigned


@dataclass(frozen=True)
class Cycles:
    """Stress cycles as three float64 arrays of one length. A half cycle has a count of 0.5."""

    amplitude_mpa: np.ndarray
    mean_mpa: np.ndarray
    count: np.ndarray

    def __len__(self) -> int:
        return len(self.count)

    @classmethod
    def of(cls, *tables: np.ndarray) -> Self:
        """All the cycles of tables whose rows are amplitude, mean and count, as a `CycleCounter` gives."""
        return cls(*np.hstack(tables))

    def table(self) -> np.ndarray:
        """The three arrays as the rows of one, so that `Cycles(*table)` gives them back."""
        return np.array([self.amplitude_mpa, self.mean_mpa, self.count])


NO_CYCLES = Cycles(*np.empty((3, 0)))

# A cell is four float64: its key, its count, and the sums of amplitudes and of means.
KEY, COUNT, AMPLITUDES, MEANS = range(4)
# A slot of the index holds a key, and in its lowest bits the row of that key's cell; or 0.
ROW_BITS = unsigned(28)
SLOTS_A_CELL = 4
MEAN_CLASS_MPA = 4.0
MEAN_CLASSES = 1 << 16
FINE_SPAN = 8.0
COARSE_SPAN = 512.0
BATCH = 512  # cycles whose classes are found together, which the compiler can vectorise


@inline
def _key(amplitude: float, mean: float, reference: float) -> np.uint64:
    """A float's exponent and leading mantissa bits are its logarithmic class: 64 or 8 an octave."""
    coarse = amplitude * FINE_SPAN < reference
    amplitude_class = np.float64(max(amplitude, reference / COARSE_SPAN)).view(np.int64) >> 46
    mean_class = int(min(max(mean / MEAN_CLASS_MPA + MEAN_CLASSES / 2 + 0.5, 0.0), MEAN_CLASSES - 1.0))
    mean_class = (mean_class >> 4) + MEAN_CLASSES if coarse else mean_class
    return unsigned((mean_class + 1 << 18) + (amplitude_class >> 3 if coarse else amplitude_class))


@inline
def _first_slot(key: np.uint64, slots: int) -> np.uint64:
    """Fibonacci hashing keeps neighbouring classes apart, so the first slot tried is nearly always right."""
    return key * unsigned(0x9E3779B97F4A7C15) >> unsigned(leading_zeros(slots - 1))


@inline
def _slot(index: np.ndarray, key: np.uint64) -> np.uint64:
    slot = _first_slot(key, len(index))
    while index[slot] and index[slot] >> ROW_BITS != key:
        slot = (slot + unsigned(1)) & unsigned(len(index) - 1)
    return slot


@inline
def _first_beyond(values: np.ndarray, bound: float) -> int:
    i = 0
    while not values[i] > bound:
        i += 1
    return i


@kernel
def _indexed(filled: np.ndarray, rows: int) -> tuple[np.ndarray, np.ndarray]:
    """A longer table of these cells, and its index."""
    cells, index = np.zeros((rows, 4)), np.zeros(SLOTS_A_CELL * rows, np.uint64)
    for row, cell in enumerate(filled):
        for column in range(4):
            cells[row, column] = cell[column]
        index[_slot(index, unsigned(cell[KEY]))] = unsigned(cell[KEY]) << ROW_BITS | unsigned(row)
    return cells, index


@kernel
def _add(
    cells: np.ndarray,
    index: np.ndarray,
    filled: int,
    largest: float,
    limit: float,
    start: int,
    amplitude: np.ndarray,
    mean: np.ndarray,
    count: np.ndarray,
) -> tuple[int, float, int]:
    """Add cycles until they end or the table is full. The last result is where it stopped."""
    wanted, slots = np.empty(BATCH, np.uint64), np.empty(BATCH, np.uint64)
    while start < len(count):
        largest, larger = max(largest, amplitude[start]), 0
        sizes, means, counts = amplitude[start : start + BATCH], mean[start:], count[start:]
        for i in range(len(sizes)):
            key = _key(sizes[i], means[i], min(largest, limit))
            wanted[i], slots[i] = key << ROW_BITS, _first_slot(key, len(index))
            larger += sizes[i] > largest
        taken = _first_beyond(sizes, largest) if larger else len(sizes)  # there the classes may change
        for i in range(taken):
            row = index[slots[i]] ^ wanted[i]
            if row >> ROW_BITS:
                slot = _slot(index, wanted[i] >> ROW_BITS)
                if not index[slot]:
                    if filled == len(cells):
                        return filled, largest, start + i
                    index[slot], cells[filled, KEY] = wanted[i] | unsigned(filled), wanted[i] >> ROW_BITS
                    filled += 1
                row = index[slot] ^ wanted[i]
            add_to_row(cells, row, (0.0, 1.0, sizes[i], means[i]), counts[i])
        start += taken
    return filled, largest, start


class Histogram:
    """A sparse histogram whose classes each keep their centroid.

    Cycles above an eighth of the fatigue limit (or of the largest amplitude so far, if that is less)
    fall in classes 1/64 of an octave by 4 MPa of mean: fine enough for an exponent of 42. Smaller ones,
    mostly noise, share wider classes, which keeps the histogram small.
    """

    def __init__(self, fatigue_limit_mpa: float, cells: np.ndarray | None = None, largest_mpa: float = 0.0):
        cells = np.empty((0, 4)) if cells is None else np.array(cells)
        self.largest_mpa = float(largest_mpa)
        self._limit_mpa = float(fatigue_limit_mpa)
        self._filled = len(cells)
        self._cells, self._index = _indexed(cells, 1 << (len(cells) + 8).bit_length())

    def add(self, cycles: Cycles) -> Self:
        done, columns = 0, (cycles.amplitude_mpa, cycles.mean_mpa, cycles.count)
        while done < len(cycles.count):
            if self._filled == len(self._cells):
                self._cells, self._index = _indexed(self._cells, 2 * len(self._cells))
            self._filled, self.largest_mpa, done = _add(
                self._cells, self._index, self._filled, self.largest_mpa, self._limit_mpa, done, *columns
            )
        return self

    def cells(self) -> np.ndarray:
        """The filled classes, in no order: what to save, with `largest_mpa`."""
        return self._cells[: self._filled].copy()

    def cycles(self) -> Cycles:
        """One entry a class, at its centroid, by rising amplitude."""
        filled = self._cells[: self._filled]
        _, count, amplitudes, means = filled[filled[:, COUNT] > 0].T
        amplitude, mean = amplitudes / count, means / count
        order = np.lexsort((mean, amplitude))
        return Cycles(amplitude[order], mean[order], count[order])

"""Cycles, and the amplitude-by-mean histogram from which their damage can be worked out again."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from damage.jit import inline, kernel, unsigned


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

# A cell is four float64: its key (0 while empty), its count, and the sums of amplitudes and of means.
KEY, COUNT, AMPLITUDES, MEANS = range(4)
CELL = unsigned(4)
MEAN_CLASS_MPA = 4.0
MEAN_CLASSES = 1 << 16
FINE_SPAN = 8.0
COARSE_SPAN = 512.0
BATCH = 512  # cycles whose classes are found together, which the compiler can vectorise


@inline
def _key(amplitude: float, mean: float, reference: float) -> np.int64:
    """A float's exponent and leading mantissa bits are its logarithmic class: 64 or 8 an octave."""
    coarse = amplitude * FINE_SPAN < reference
    amplitude_class = np.float64(max(amplitude, reference / COARSE_SPAN)).view(np.int64) >> 46
    mean_class = int(min(max(mean / MEAN_CLASS_MPA + MEAN_CLASSES / 2 + 0.5, 0.0), MEAN_CLASSES - 1.0))
    mean_class = (mean_class >> 4) + MEAN_CLASSES if coarse else mean_class
    return (mean_class + 1 << 18) + (amplitude_class >> 3 if coarse else amplitude_class)


@inline
def _first_slot(key: np.int64, size: int) -> np.uint64:
    """Fibonacci hashing keeps neighbouring classes apart, so the first slot tried is nearly always right."""
    return (unsigned(key) * unsigned(0x9E3779B97F4A7C15) >> unsigned(32)) * unsigned(size) >> unsigned(32)


@inline
def _slot(cells: np.ndarray, key: float, slot: np.uint64) -> np.uint64:
    while cells[slot, KEY] != key and cells[slot, KEY] != 0:
        slot = (slot + unsigned(1)) & unsigned(len(cells) - 1)
    return slot


@inline
def _first_beyond(values: np.ndarray, bound: float) -> int:
    i = 0
    while not values[i] > bound:
        i += 1
    return i


@kernel
def _spread(filled: np.ndarray, size: int) -> np.ndarray:
    cells = np.zeros((size, 4))
    for cell in filled:
        if cell[KEY] != 0:
            slot = _slot(cells, cell[KEY], _first_slot(np.int64(cell[KEY]), size))
            for column in range(4):
                cells[slot, column] = cell[column]
    return cells


@kernel
def _add(
    cells: np.ndarray,
    filled: int,
    largest: float,
    limit: float,
    start: int,
    amplitude: np.ndarray,
    mean: np.ndarray,
    count: np.ndarray,
) -> tuple[int, float, int]:
    """Add cycles until they end or the table is half full. The last result is where it stopped."""
    keys, places = np.empty(BATCH), np.empty(BATCH, np.uint64)
    flat, last = cells.reshape(-1), unsigned(cells.size - 1)
    held, wanted = flat.view(np.int64), keys.view(np.int64)  # integers are quicker to compare
    while start < len(count):
        largest, larger = max(largest, amplitude[start]), 0
        sizes, means, counts = amplitude[start : start + BATCH], mean[start:], count[start:]
        for i in range(len(sizes)):
            key = _key(sizes[i], means[i], min(largest, limit))
            keys[i], places[i] = key, CELL * _first_slot(key, len(cells))
            larger += sizes[i] > largest
        taken = _first_beyond(sizes, largest) if larger else len(sizes)  # there the classes may change
        for i in range(taken):
            # Most classes that are not in their first slot are in the next, and this takes no branch.
            at = (places[i] + CELL * unsigned(held[places[i]] != wanted[i])) & last
            if held[at] != wanted[i]:
                at = CELL * _slot(cells, keys[i], places[i] // CELL)
                if held[at] == 0:
                    if 2 * filled >= len(cells):
                        return filled, largest, start + i
                    flat[at], filled = keys[i], filled + 1
            size, middle, many = sizes[i], means[i], counts[i]
            flat[at + unsigned(COUNT)] += many
            flat[at + unsigned(AMPLITUDES)] += many * size
            flat[at + unsigned(MEANS)] += many * middle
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
        self._cells = _spread(cells, 1 << (2 * len(cells) + 16).bit_length())

    def add(self, cycles: Cycles) -> Self:
        done, columns = 0, (cycles.amplitude_mpa, cycles.mean_mpa, cycles.count)
        while done < len(cycles.count):
            if 2 * self._filled >= len(self._cells):
                self._cells = _spread(self._cells, 2 * len(self._cells))
            self._filled, self.largest_mpa, done = _add(
                self._cells, self._filled, self.largest_mpa, self._limit_mpa, done, *columns
            )
        return self

    def cells(self) -> np.ndarray:
        """The filled classes, in no order: what to save, with `largest_mpa`."""
        return self._cells.compress(self._cells[:, KEY] != 0, axis=0)

    def cycles(self) -> Cycles:
        """One entry a class, at its centroid, by rising amplitude."""
        _, count, amplitudes, means = self._cells[self._cells[:, COUNT] > 0].T
        amplitude, mean = amplitudes / count, means / count
        order = np.lexsort((mean, amplitude))
        return Cycles(amplitude[order], mean[order], count[order])

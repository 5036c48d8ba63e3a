"""The first samples of each interval, which are left where they are if that can be done."""

from typing import NamedTuple

import numpy as np
from numba import njit

from dsp.jit import inline, prefetch
from dsp.lanes import WIDTH

STRETCH = 1024


class Table(NamedTuple):
    first: np.ndarray
    """The first stretch, which may have begun in an earlier block."""
    values: np.ndarray
    starts: np.ndarray
    """Of the others, among the `values`."""
    lengths: np.ndarray


@njit(inline="always")  # so that a leaf can use it
def stretch_of(table: Table, run: int) -> np.ndarray:
    return (table.values[table.starts[run] :] if run else table.first)[: table.lengths[run]]


@inline
def fetch_ahead(table: Table, run: int, third: int) -> None:
    """A part of the next stretch but one, since the processor cannot foresee such leaps."""
    for i in range(third * WIDTH, STRETCH + WIDTH, 3 * WIDTH):
        prefetch(table.values, table.starts[min(run + 2, len(table.starts) - 1)] + i)

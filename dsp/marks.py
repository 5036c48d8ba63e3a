"""From a vectorised test of every element to the few that passed it, with hardly a branch."""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from dsp.jit import inner, unsigned

SPARE = 64
"""An array of marks is this much longer than its most marks, and a multiple of eight long."""

GATHER_BITS = unsigned(0x0102040810204080)  # a product with it holds the low bit of each byte in its top byte


@inner
def list_marked(marks: np.ndarray, size: int, places: np.ndarray) -> np.int64:
    """Put the indices of the ones among `size` bytes in `places`, and return how many there are.

    Marks are packed 64 to a word first, since one mispredicted branch costs as much as twenty of them.
    """
    eights, found = marks.view(np.uint64), unsigned(0)
    for i in range(SPARE):
        marks[unsigned(size + i)] = 0
    for word in range((size + 63) // 64):
        bits = unsigned(0)
        for byte in range(8):
            bits |= (eights[unsigned(8 * word + byte)] * GATHER_BITS >> unsigned(56)) << unsigned(8 * byte)
        while bits:
            places[found] = unsigned(64 * word) + trailing_zeros(bits)
            found += unsigned(1)
            bits &= bits - unsigned(1)
    return np.int64(found)

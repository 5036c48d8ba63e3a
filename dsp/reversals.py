"""Turning points of a sampled signal, and the true peaks that lie between the samples."""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from dsp.doubling import (
    BOX,
    EIGHTHS,
    FAST,
    MARGIN,
    ROWS,
    TAPS,
    UNRESOLVED,
    double,
    judge,
    rough_bits,
)
from dsp.jit import copy, inline, inner, kernel
from dsp.lanes import WIDTH, bits, load, own_bits
from dsp.neighbours import REACH
from dsp.peaks import how_many_within, list_turns, raise_turns
from dsp.rainflow import NO_ENDS
from dsp.state import Stage

LAG = MARGIN
"""The delay before a turning point is reported."""
CHUNK = 2048  # small enough for every pass to stay in the first-level cache
ROOM = CHUNK + 2 * LAG + 2 * WIDTH
LEAST_STRIDE = 64  # samples that are taken at once where roughness begins; then more and more
MOST_DOUBLED = CHUNK // 2 - 1
# Of the amplitude that does damage. A smaller eighth difference moves a peak by under 0.03% of that.
LEAST_EIGHTH, LEAST_UNRESOLVED = 1 / 8, 1 / 20
SPOT = np.dtype([("place", "i8"), ("amplitude", "f8")])


@inline
def _run_length(fast: np.ndarray, first: int, most: int) -> int:
    """How many from `first` on, up to `most`, are marked as that is."""
    for i in range(0, most, WIDTH):
        others = bits(load(fast, first + i) != fast[first])
        if others:
            return min(i + trailing_zeros(others), most)
    return most


@inline
def _spot(squares: np.ndarray, size: int, least: float, start: int, spots: np.ndarray, spotted: int) -> int:
    for first in range(0, size, WIDTH):
        if bits(load(squares, first) > least):
            for i in range(first, min(first + WIDTH, size)):
                if squares[i] > np.float32(least):
                    spots[spotted].place, spots[spotted].amplitude = start + i, np.sqrt(squares[i])
                    spotted += 1
    return spotted


@inner
def _at_an_end(
    history: np.ndarray, samples: np.ndarray, start: int, size: int, window: np.ndarray
) -> np.ndarray:
    """So many samples from `start`, after the `2 * LAG` before them, in a `window` with room to spare."""
    for i in range(2 * LAG):
        window[i] = samples[start + i - 2 * LAG] if start + i >= 2 * LAG else history[start + i]
    copy(samples[start:], window[2 * LAG :], size)
    return window


@inner
def _with_room(array: np.ndarray, used: int, more: int) -> np.ndarray:
    if used + more <= len(array):
        return array
    larger = np.empty(2 * (used + more), array.dtype)
    copy(array, larger, used)
    return larger


@inline
def _find_while_smooth(
    window: np.ndarray,
    size: int,
    rebuild: bool,
    scale: float,
    least: float,
    peaks: np.ndarray,
    places: np.ndarray,
) -> tuple[int, int]:
    """Gives how many it found, and in how many of the `size` samples: those before any near a rough one."""
    if rebuild and rough_bits(window, 1 - BOX, least) & own_bits(BOX):
        return 0, 0
    part = window[LAG - REACH :]
    listed = list_turns(part, size + BOX, places)
    found = raise_turns(part, listed, rebuild, False, scale, least, peaks, places)
    smooth = size if found == listed else max(int(np.int64(places[found])) - BOX, 0)
    return how_many_within(smooth, places, found), smooth


@inline
def _find_among_rough(
    window: np.ndarray,
    size: int,
    room: np.ndarray,
    doubled: np.ndarray,
    scale: float,
    peaks: np.ndarray,
    places: np.ndarray,
) -> int:
    """The turning points of samples that have been judged in `room`. `window` has `LAG` more on each side."""
    fast, first, total = room[FAST], 0, 0
    while first < size:
        twice = fast[first + 1] > 0
        length = _run_length(fast, first + 1, min(size - first, MOST_DOUBLED if twice else size))
        part, own, early = window[LAG + first - REACH :], places[total:], 0
        if twice:
            # Each sample has the midpoint after it, and the first of a run the one before it too.
            double(window[LAG + first - REACH // 2 - TAPS :], length + REACH + 1, room[EIGHTHS], doubled)
            early = int(fast[first] == 0)
            part = doubled[1 - early :]
        among = (length << twice) + early
        found = raise_turns(
            part, list_turns(part, among, own), True, twice, scale, np.inf, peaks[total:], own
        )
        for i in range(found):
            own[i] = first + (max(np.int64(own[i]) - early, 0) >> twice)
        total, first = total + found, first + length
    return total


@kernel
def find_reversals(
    samples: np.ndarray,
    history: np.ndarray,
    rebuild: bool,
    scale: float,
    least_eighth: float,
    least_unresolved: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The turning points and their places; and each `SPOT` that is unresolved."""
    most = len(samples) // 3 + 2 * ROOM
    peaks, places, spots = np.empty(most), np.empty(most, np.uint32), np.empty(0, SPOT)
    ends, doubled = np.zeros(4 * (LAG + WIDTH), samples.dtype), np.zeros(ROOM, samples.dtype)
    room = np.empty((ROWS, ROOM), np.float32)
    start = total = spotted = 0
    stride = CHUNK
    while start < len(samples):
        size = min(stride, len(samples) - start - 2 * WIDTH)
        if start >= 2 * LAG and size > 0:
            window = samples[start - 2 * LAG :]
        else:
            size = min(2 * LAG, len(samples) - start)
            window = _at_an_end(history, samples, start, size, ends)
        peaks, places = _with_room(peaks, total, 2 * ROOM), _with_room(places, total, 2 * ROOM)
        own, stride = places[total:], min(4 * stride, CHUNK)
        found, smooth = _find_while_smooth(window, size, rebuild, scale, least_eighth, peaks[total:], own)
        if min(size, LEAST_STRIDE) <= smooth < size:
            size, stride = smooth, LEAST_STRIDE
        elif smooth < size:
            judge(window, size, least_eighth, room)
            spots = _with_room(spots, spotted, size)
            spotted = _spot(room[UNRESOLVED, 1:], size, least_unresolved**2, start, spots, spotted)
            found = _find_among_rough(window, size, room, doubled, scale, peaks[total:], own)
        for i in range(found):
            own[i] += start
        total, start = total + found, start + size
    last = _at_an_end(history, samples, len(samples), 0, ends)
    for i in range(2 * LAG):
        history[i] = last[i]
    return peaks[:total], places[:total], spots[:spotted]


@kernel
def _by_interval(
    places: np.ndarray, spots: np.ndarray, edges: np.ndarray, carried: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    ends, largest = np.empty(len(edges), np.int64), np.empty(len(edges))
    end = spot = step = 0
    for run in range(len(edges) + 1):
        while spot < len(spots) and (run == len(edges) or spots[spot].place < edges[run]):
            carried[0], spot = max(carried[0], spots[spot].amplitude), spot + 1
        if run < len(edges):
            # Intervals are much alike, so the search starts as far on as the last one ended.
            guess = min(end + step, len(places))
            while guess > end and places[guess - 1] >= edges[run]:
                guess -= 1
            while guess < len(places) and places[guess] < edges[run]:
                guess += 1
            ends[run], largest[run], carried[0], step, end = guess, carried[0], 0.0, guess - end, guess
    return ends, largest


def as_floats(samples: np.ndarray) -> np.ndarray:
    """The samples, exactly, as one of the two types that kernels are compiled for. Uncopied if they are."""
    samples = np.asarray(samples)
    if samples.ndim != 1:
        raise ValueError(f"expected a 1-D array of samples, got shape {samples.shape}")
    fits_single = samples.itemsize <= (4 if samples.dtype.kind == "f" else 2)
    floats = np.ascontiguousarray(samples, np.float32 if fits_single else np.float64)
    return floats if floats.flags.behaved else floats.copy()


class Turns(NamedTuple):
    values: np.ndarray
    places: np.ndarray
    """For each, the index of the sample `LAG` after it."""
    ends: np.ndarray
    """Where each interval ends among them."""
    unresolved: np.ndarray
    """For each interval, the largest amplitude that was too fast to rebuild."""


class Reversals(Stage):
    """Finds every turning point. The ends of plateaus and of unbroken runs of samples are given too.

    Samples miss the peaks: at eight samples a cycle by up to 8%, which at an S-N exponent of 42 hides
    half the damage. With `rebuild`, each peak is taken from the polynomial through nine samples.
    Where the signal is too fast for that, its rate is doubled first, if that matters beside a `damaging`
    amplitude. Nothing is rebuilt next to a missing sample, or where the samples are too rough for a peak.
    """

    SAVED = {"reversals": "history", "unresolved": "_unresolved"}

    def __init__(self, rebuild: bool, damaging: float = 0.0):
        self.rebuild, self.damaging = rebuild, damaging
        self.history, self._unresolved = np.full(2 * LAG, np.nan), np.zeros(1)

    def _find(self, samples: np.ndarray, history: np.ndarray, scale: float) -> tuple[np.ndarray, ...]:
        damaging = self.damaging / abs(scale)
        limits = LEAST_EIGHTH * damaging, LEAST_UNRESOLVED * damaging or np.inf
        return find_reversals(as_floats(samples), history, self.rebuild, scale, *limits)

    def feed(self, samples: np.ndarray, edges: np.ndarray = NO_ENDS, scale: float = 1.0) -> Turns:
        """Take samples among which intervals end at `edges`. A sample is worth `scale` of a value."""
        peaks, places, spots = self._find(samples, self.history, scale)
        ends, unresolved = _by_interval(places, spots, edges, self._unresolved)
        return Turns(peaks, places, ends, unresolved * abs(scale))

    def peek(self, samples: np.ndarray, scale: float = 1.0) -> np.ndarray:
        """The values that `feed` would give. Nothing changes."""
        return self._find(samples, self.history.copy(), scale)[0]

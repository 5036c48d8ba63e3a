"""Turning points of a sampled signal, and the true peaks that lie between the samples."""

import math
from typing import NamedTuple

import numpy as np

from dsp.doubling import HIGHEST, MARGIN, TAPS, double, mark_fast, mark_rough
from dsp.jit import copy, inline, inner, kernel, prefetch, unsigned
from dsp.lanes import (
    WIDTH,
    Lanes,
    bits,
    cast,
    columns,
    count,
    larger,
    load,
    load_some,
    own_bits,
    smaller,
    store,
    where,
)
from dsp.rainflow import NO_ENDS
from dsp.state import Stage, State

REACH = 4
"""Samples used on each side of a turning point."""
LAG = MARGIN
"""The delay before one is reported."""
CHUNK = 2048  # small enough for every pass to stay in the first-level cache
ROOM = CHUNK + 2 * LAG + WIDTH
AHEAD = 256
MOST_DOUBLED = CHUNK // 2 - 1
# Of the amplitude that does damage. A smaller eighth difference moves a peak by under 0.03% of that.
LEAST_EIGHTH, LEAST_UNRESOLVED = 1 / 8, 1 / 20

# Eighth difference over second: (2 sin(π f / f_s))^6 for a sine, 35 for a step, 64 for alternating samples.
SMOOTH = 16.0
TIED = 0.25  # of that, for a crest between two equal samples


def _lagrange_weights() -> np.ndarray:
    """Row k gives the coefficient of t^k in the polynomial through the samples at t = −4 … 4."""
    nodes = np.arange(-REACH, REACH + 1.0)
    others = [np.delete(nodes, i) for i in range(len(nodes))]
    return np.array(
        [np.poly(rest)[::-1] / np.prod(node - rest) for node, rest in zip(nodes, others, strict=True)]
    ).T


def _band_weights() -> np.ndarray:
    """The same, fitted to every sine of a doubled signal. Lagrange's lose 0.05% of the fastest."""
    turns, orders = np.linspace(0, np.pi * HIGHEST, 200)[:, None], np.arange(2 * REACH + 1)
    pairs, series = (
        np.exp(1j * turns * np.arange(1, REACH + 1)),
        (1j * turns) ** orders / [math.factorial(n) for n in orders],
    )
    even = np.linalg.lstsq(2 * pairs.real - 2, series.real, rcond=None)[0]
    return (even + np.linalg.lstsq(2 * pairs.imag, series.imag, rcond=None)[0]).T


# The correction to a sample is small, so single precision is ample, and twice as many fit in a vector.
single = np.float32
WEIGHTS = np.array([_lagrange_weights()[:, REACH + 1 :], _band_weights()], single)
"""By `band`: 0 for the samples as they are, and 1 for doubled ones."""
EIGHTH_DIFFERENCE = 0
WEIGHTS[:, EIGHTH_DIFFERENCE] = -56, 28, -8, 1  # the row is free: the constant term is the sample itself


SET_BITS = np.argsort(
    ~np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], 1, bitorder="little"), 1, "stable"
)
SET_BITS = SET_BITS.astype(np.uint32).ravel()
"""Eight for each byte: which of its bits are set, and then the others."""


@inline
def _list(window: np.ndarray, size: int, places: np.ndarray) -> int:
    """List the samples that are neither missing, nor inside a slope, nor inside a plateau."""
    found = 0
    for i in range(0, size, WIDTH):
        before, here, after = (
            load(window, i + REACH - 1),
            load(window, i + REACH),
            load(window, i + REACH + 1),
        )
        prefetch(window, i + CHUNK)
        slope = ((before < here) & (here < after)) | ((before > here) & (here > after))
        marks = bits((here == here) & ~(slope | ((before == here) & (here == after)))) & own_bits(size - i)
        for first in range(0, WIDTH, 8):
            byte = marks >> first & 255
            store(places, found, load_some(SET_BITS, 8 * byte, 8) + (i + first))
            found += count(byte)
    return found


@inline
def _weigh(weights: np.ndarray, row: int, pairs: tuple[Lanes, ...]) -> Lanes:
    return (
        weights[4 * row] * pairs[0]
        + weights[4 * row + 1] * pairs[1]
        + weights[4 * row + 2] * pairs[2]
        + weights[4 * row + 3] * pairs[3]
    )


@inline
def _within(values: Lanes, limit: float) -> Lanes:
    return smaller(larger(values, -limit), limit)


@inline
def _rise(left: tuple[Lanes, ...], right: tuple[Lanes, ...], weights: np.ndarray) -> Lanes:
    """From the differences between turning points and their neighbours, nearest first: how far the
    polynomial through them rises above each, or 0 if they resolve no peak."""
    (l1, l2, l3, l4), (r1, r2, r3, r4) = left, right
    even, odd = (r1 + l1, r2 + l2, r3 + l3, r4 + l4), (r1 - l1, r2 - l2, r3 - l3, r4 - l4)

    # From the parabola's vertex, one Newton step reaches the extreme.
    t = _within(-0.5 * _weigh(weights, 1, odd) / _weigh(weights, 2, even), 0.6)
    half_bend = _weigh(weights, 8, even)
    value = half_bend * t + _weigh(weights, 7, odd)
    slope, value = half_bend * t + value, value * t + _weigh(weights, 6, even)
    for order in range(5, 0, -1):
        half_bend, slope = half_bend * t + slope, slope * t + value
        value = value * t + _weigh(weights, order, odd if order % 2 else even)
    half_bend, slope, value = half_bend * t + slope, slope * t + value, value * t
    rise = value - slope * _within(0.25 * slope / half_bend, 0.2)

    tie = (r1 == 0) & (l1 * r2 > 0)
    roughest = abs(even[0]) * SMOOTH
    smooth = abs(_weigh(weights, EIGHTH_DIFFERENCE, even)) < where(tie, roughest * TIED, roughest)
    return where(((l1 * r1 > 0) | tie) & smooth & (rise * l1 < 0), rise, 0)


@inline
def _from(here: Lanes, a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> tuple[Lanes, ...]:
    return cast(a - here, single), cast(b - here, single), cast(c - here, single), cast(d - here, single)


@inline
def _find(
    window: np.ndarray,
    size: int,
    rebuild: bool,
    weights: np.ndarray,
    scale: float,
    peaks: np.ndarray,
    places: np.ndarray,
) -> int:
    """The turning points among `size` samples, which `window` has `REACH` more than on each side."""
    found = _list(window, size, places)
    for i in range(found, found + WIDTH):
        places[unsigned(i)] = 0
    for i in range(0, found, WIDTH):
        prefetch(peaks, i + AHEAD)
        prefetch(peaks, i + AHEAD + WIDTH // 2)
        here = columns(window, places, i, REACH)[0]
        peak = cast(here, np.float64)
        if rebuild:
            l4, l3, l2, l1 = columns(window, places, i, 0)
            r1, r2, r3, r4 = columns(window, places, i, REACH + 1)
            rise = _rise(_from(here, l1, l2, l3, l4), _from(here, r1, r2, r3, r4), weights)
            peak = peak + cast(rise, np.float64)
        store(peaks, i, peak * scale)
    return found


@inner
def _end_of_run(fast: np.ndarray, first: int, last: int) -> int:
    """The last place, up to `last`, that is marked as `first` is. Eight are compared at once."""
    eights, alike = fast.view(np.uint64), unsigned(0x0101010101010101) * unsigned(fast[first])
    place = first + 1
    while place <= last and fast[place] == fast[first]:
        place += 1
        while place % 8 == 0 and place + 8 <= last and eights[place // 8] == alike:
            place += 8
    return place - 1


@inner
def _spot(squares: np.ndarray, least: float, start: int, spots: np.ndarray) -> int:
    found, some = 0, False
    for i in range(len(squares)):
        some |= squares[i] > single(least)
    for i in range(len(squares) if some else 0):
        if squares[i] > single(least):
            spots[found, 0], spots[found, 1] = start + i, np.sqrt(squares[i])
            found += 1
    return found


@inner
def _at_an_end(
    history: np.ndarray, samples: np.ndarray, start: int, size: int, window: np.ndarray
) -> np.ndarray:
    """So many samples from `start`, after the `2 * LAG` before them, in a `window` with room to spare."""
    for i in range(2 * LAG):
        window[i] = samples[start + i - 2 * LAG] if start + i >= 2 * LAG else history[start + i]
    copy(samples[start:], window[2 * LAG :], size)
    return window


@kernel
def find_reversals(
    samples: np.ndarray,
    history: np.ndarray,
    rebuild: bool,
    scale: float,
    least_eighth: float,
    least_unresolved: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The turning points and their places; and rows of the place and amplitude of what is unresolved."""
    peaks, places = np.empty(2 * len(samples) + 2 * WIDTH), np.empty(2 * len(samples) + 2 * WIDTH, np.uint32)
    ends, doubled = np.zeros(ROOM, samples.dtype), np.zeros(ROOM, samples.dtype)
    fast, room = np.empty(CHUNK + 8, np.uint8), np.empty((7, ROOM), single)
    spots, total, spotted = np.empty((len(samples), 2)), 0, 0
    for start in range(0, len(samples), CHUNK):
        length = min(CHUNK, len(samples) - start)
        if 2 * LAG <= start <= len(samples) - CHUNK - WIDTH:
            window = samples[start - 2 * LAG :]
        else:
            window = _at_an_end(history, samples, start, length, ends)
        mixed, first = False, 0
        if rebuild and mark_rough(window, length, least_eighth, room):
            mixed = mark_fast(length, room, fast, room[6])
            spotted += _spot(room[6, 1 : length + 1], least_unresolved**2, start, spots[spotted:])
        while first < length:
            stop, twice = length, mixed and fast[first + 1] > 0
            if mixed:
                stop = _end_of_run(fast, first + 1, min(first + MOST_DOUBLED, stop) if twice else stop)
            part, size, early = window[LAG + first - REACH :], stop - first, 0
            if twice:
                # Each sample has the midpoint after it, and the first of a run the one before it too.
                double(window[LAG + first - REACH // 2 - TAPS :], size + REACH + 1, room[0], doubled)
                early = int(fast[first] == 0)
                part, size = doubled[1 - early :], 2 * size + early
            own = places[total:]
            found = _find(part, size, rebuild, WEIGHTS[int(twice)].ravel(), scale, peaks[total:], own)
            for i in range(found if twice else 0):
                own[i] = max(int(own[i]) - early, 0) // 2
            for i in range(found):
                own[i] += start + first
            total, first = total + found, stop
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
        while spot < len(spots) and (run == len(edges) or spots[spot, 0] < edges[run]):
            carried[0], spot = max(carried[0], spots[spot, 1]), spot + 1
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

    def restore(self, state: State) -> None:
        """A store of format 1 kept `REACH` samples a side. The last one reported stands for the rest."""
        if len(history := state["reversals"]) == 2 * REACH:
            self.history = np.pad(history[REACH - 1 :], (2 * LAG - REACH - 1, 0), "edge")
        else:
            super().restore(state)

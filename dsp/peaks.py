"""The turning points in a window of samples, each raised to the polynomial through its neighbours."""

import math

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from dsp.doubling import HIGHEST
from dsp.jit import inline, leaf, single, unsigned
from dsp.lanes import (
    WIDTH,
    Lanes,
    bits,
    cast,
    columns,
    count,
    fused,
    larger,
    load,
    load_some,
    smaller,
    store,
    where,
)
from dsp.neighbours import REACH, Neighbours, eighth_difference, less, too_rough, turning

ORDER = 6  # so near a sample, the polynomial's higher terms come to under 0.001% of a peak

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


WEIGHTS = np.array([_lagrange_weights()[:, REACH + 1 :], _band_weights()], single)[:, : ORDER + 1].copy()
"""For the samples as they are, and for doubled ones."""

SET_BITS = np.array(
    [sorted(range(8), key=lambda n: ~byte >> n & 1) for byte in range(256)], np.uint32
).ravel()
"""Eight for each byte: which of its bits are set, and then the others."""


@inline
def _turn_bits(window: np.ndarray, i: int) -> int:
    """Which of `WIDTH` samples from `i` on are `turning`. That is quicker to tell if none is missing."""
    before, here, after = load(window, i - 1), load(window, i), load(window, i + 1)
    low, high = smaller(before, after), larger(after, before)
    if bits(~(low <= high)):
        return bits(turning(before, here, after))
    return bits((low < here) ^ (here < high))


@leaf
def list_turns(window: np.ndarray, size: int, places: np.ndarray) -> int:
    """Those among `size` samples, of which `window` has `REACH` more on each side. Gives their number."""
    found = 0
    for i in range(0, size, WIDTH):
        marks = _turn_bits(window, REACH + i)
        for first in range(0, WIDTH, 8):
            byte = marks >> first & 255
            store(places, found, load_some(SET_BITS, 8 * byte, 8) + (i + first))
            found += count(byte)
    return how_many_within(size, places, found)


@inline
def how_many_within(size: int, places: np.ndarray, found: int) -> int:
    """How many of those `found` lie among the first `size` samples."""
    while found and places[unsigned(found - 1)] >= size:
        found -= 1
    return found


@inline
def _weigh(weights: np.ndarray, row: int, pairs: tuple[Lanes, ...]) -> Lanes:
    far = fused(weights[row, 2], pairs[2], weights[row, 3] * pairs[3])
    return fused(weights[row, 0], pairs[0], fused(weights[row, 1], pairs[1], far))


@inline
def _within(values: Lanes, limit: float) -> Lanes:
    return smaller(larger(values, -limit), limit)


@inline
def _rise(left: Neighbours, right: Neighbours, weights: np.ndarray) -> Lanes:
    """How far the polynomial through them rises above each turning point, or 0 if they resolve no peak."""
    (l1, l2, l3, l4), (r1, r2, r3, r4) = left, right
    even, odd = (r1 + l1, r2 + l2, r3 + l3, r4 + l4), (r1 - l1, r2 - l2, r3 - l3, r4 - l4)

    # From the vertex of the parabola through three, one Newton step with its bend reaches the extreme.
    reach = -0.5 / even[0]
    t = reach * odd[0]
    slope = _weigh(weights, ORDER, even)
    value = fused(slope, t, _weigh(weights, ORDER - 1, odd))
    for order in range(ORDER - 2, 0, -1):
        term = _weigh(weights, order, odd if order % 2 else even)
        slope, value = fused(slope, t, value), fused(value, t, term)
    slope = fused(slope, t, value)
    rise = fused(slope, _within(slope * reach, 0.2), value * t)

    tie = (r1 == 0) & (l1 * r2 > 0)
    roughest = abs(even[0]) * SMOOTH
    smooth = abs(eighth_difference(left, right)) < where(tie, roughest * TIED, roughest)
    return where(((l1 * r1 > 0) | tie) & smooth & (rise * l1 < 0), rise, 0)


@leaf
def raise_turns(
    window: np.ndarray,
    found: int,
    rebuild: bool,
    doubled: bool,
    scale: float,
    least: float,
    peaks: np.ndarray,
    places: np.ndarray,
) -> int:
    """Put the values of the turning points that were `found`, times `scale`, in `peaks`.

    It stops at the first that is `too_rough` beside `least`, and gives how many came before that.
    """
    weights = WEIGHTS[int(doubled)]
    for i in range(found, found + WIDTH):
        places[unsigned(i)] = 0
    for i in range(0, found, WIDTH):
        here, rough = columns(window, places, i, REACH)[0], 0
        peak = cast(here, np.float64)
        if rebuild:
            l4, l3, l2, l1 = columns(window, places, i, 0)
            r1, r2, r3, r4 = columns(window, places, i, REACH + 1)
            left, right = less(here, l1, l2, l3, l4), less(here, r1, r2, r3, r4)
            rough = bits(too_rough(left, right, least))
            peak = peak + cast(_rise(left, right, weights), np.float64)
        store(peaks, i, peak * scale)
        if rough:
            return min(i + trailing_zeros(rough), found)
    return found

"""The turning points in a window of samples, each raised to the polynomial through its neighbours."""

import math

import numpy as np

from dsp.doubling import HIGHEST
from dsp.jit import inline, leaf, prefetch, unsigned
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

REACH = 4
"""Samples used on each side of a turning point."""
ORDER = 6  # so near a sample, the polynomial's higher terms come to under 0.001% of a peak
AHEAD = 2048  # samples that are fetched before they are needed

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
"""For the samples as they are, and for doubled ones."""
EIGHTH_DIFFERENCE = 0
WEIGHTS[:, EIGHTH_DIFFERENCE] = -56, 28, -8, 1  # the row is free: the constant term is the sample itself


SET_BITS = np.array(
    [sorted(range(8), key=lambda n: ~byte >> n & 1) for byte in range(256)], np.uint32
).ravel()
"""Eight for each byte: which of its bits are set, and then the others."""


@inline
def turn_bits(window: np.ndarray, i: int, whole: bool) -> int:
    """Which of `WIDTH` samples from `i` on are neither missing, nor inside a slope, nor inside a plateau.

    That is quicker to tell if they are known to be `whole`, with none missing.
    """
    before, here, after = load(window, i - 1), load(window, i), load(window, i + 1)
    prefetch(window, i + AHEAD)
    low, high = smaller(before, after), larger(before, after)
    if whole:
        return bits((low < here) ^ (here < high))
    return bits((here == here) & ~(((low < here) & (here < high)) | ((before == here) & (here == after))))


@inline
def list_turns(marks: int, i: int, places: np.ndarray, found: int) -> int:
    """Add the places of those that are marked among `WIDTH` samples from `i` on."""
    for first in range(0, WIDTH, 8):
        byte = marks >> first & 255
        store(places, found, load_some(SET_BITS, 8 * byte, 8) + (i + first))
        found += count(byte)
    return found


@inline
def _weigh(weights: np.ndarray, row: int, pairs: tuple[Lanes, ...]) -> Lanes:
    far = fused(weights[row, 2], pairs[2], weights[row, 3] * pairs[3])
    return fused(weights[row, 0], pairs[0], fused(weights[row, 1], pairs[1], far))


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
    half_bend = _weigh(weights, ORDER, even)
    value = fused(half_bend, t, _weigh(weights, ORDER - 1, odd))
    slope, value = fused(half_bend, t, value), fused(value, t, _weigh(weights, ORDER - 2, even))
    for order in range(ORDER - 3, 0, -1):
        half_bend, slope = fused(half_bend, t, slope), fused(slope, t, value)
        value = fused(value, t, _weigh(weights, order, odd if order % 2 else even))
    half_bend, slope, value = fused(half_bend, t, slope), fused(slope, t, value), value * t
    rise = value - slope * _within(0.25 * slope / half_bend, 0.2)

    tie = (r1 == 0) & (l1 * r2 > 0)
    roughest = abs(even[0]) * SMOOTH
    smooth = abs(_weigh(weights, EIGHTH_DIFFERENCE, even)) < where(tie, roughest * TIED, roughest)
    return where(((l1 * r1 > 0) | tie) & smooth & (rise * l1 < 0), rise, 0)


@inline
def _from(here: Lanes, a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> tuple[Lanes, ...]:
    return cast(a - here, single), cast(b - here, single), cast(c - here, single), cast(d - here, single)


@leaf
def raise_turns(
    window: np.ndarray,
    size: int,
    found: int,
    rebuild: bool,
    doubled: bool,
    scale: float,
    peaks: np.ndarray,
    places: np.ndarray,
) -> int:
    """Of the `found` turning points that are listed, take those among the first `size` samples.

    `window` has `REACH` more on each side. The values, times `scale`, go in `peaks`. Gives how many they are.
    """
    weights = WEIGHTS[int(doubled)]
    while found and places[unsigned(found - 1)] >= size:
        found -= 1
    for i in range(found, found + WIDTH):
        places[unsigned(i)] = 0
    for i in range(0, found, WIDTH):
        here = columns(window, places, i, REACH)[0]
        peak = cast(here, np.float64)
        if rebuild:
            l4, l3, l2, l1 = columns(window, places, i, 0)
            r1, r2, r3, r4 = columns(window, places, i, REACH + 1)
            rise = _rise(_from(here, l1, l2, l3, l4), _from(here, r1, r2, r3, r4), weights)
            peak = peak + cast(rise, np.float64)
        store(peaks, i, peak * scale)
    return found

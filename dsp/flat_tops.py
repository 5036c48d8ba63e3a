"""Finds clipping that leaves no two samples equal, as when an amplifier saturates before the converter.

A smooth crest has twice as many samples in a thick layer beneath its top as in a thin one. A clipped crest
has hardly more.
"""

import numpy as np

from dsp.jit import inline
from dsp.lanes import WIDTH, bits, count, load

THIN, THICK = 0.004, 0.024  # of the range
RIPPLE, DEEP = 0.024, 0.1  # the same two, for tops that are not quite flat
FIRST_LOOK, LEAST_RIPPLED = 128, 0.28  # samples, and their share in the thin two of those. A sine has 0.2
FLAT = 0.8  # of the samples in the thick layer. A sine has 0.41 of them in the thin one
LEAST_SAMPLES, LEAST_VISITS = 6, 3
LONG_RUN, LONE_RUN = 3, 16  # samples in the thin layer; the second if it is visited less often
FINE = 2e-5  # of the range: a step of 16 bits is less
ROUNDING = 1e-5  # of the range
VARIED = 0.2  # of the range, between the steps into the layer. A tone's differ by 0.13 at most


@inline
def _outside(values: np.ndarray, low: float, high: float) -> int:
    found = 0
    for i in range(0, len(values) - WIDTH + 1, WIDTH):
        found += count(bits((load(values, i) < low) | (load(values, i) > high)))
    return found


@inline
def _in_layer(values: np.ndarray, rail: float, way: float, depth: float) -> int:
    return _outside(values, -np.inf, rail - depth) if way > 0 else _outside(values, rail + depth, np.inf)


@inline
def _lands_between(values: np.ndarray, rail: float, way: float, size: float, low: float, high: float) -> bool:
    """Whether any step into the thin layer is from a depth between these two."""
    for i in range(1, len(values)):
        if (rail - values[i]) * way < THIN * size and low < (rail - values[i - 1]) * way / size < high:
            return True
    return False


@inline
def _lands_flat(values: np.ndarray, rail: float, way: float, size: float) -> bool:
    """Two healthy signals crowd the thin layer too. A tone in step with the sampling always comes there in
    one of two ways, for two samples at most. And a coarse converter has no value in between."""
    entries = exits = run = longest = 0
    gentlest, steepest, fine = np.inf, 0.0, False
    for i in range(1, len(values)):
        depth, before = (rail - values[i]) * way / size, (rail - values[i - 1]) * way / size
        run = run + 1 if depth < THIN else 0
        longest, entries, exits = (
            max(longest, run),
            entries + (depth < THICK <= before),
            exits + (before < THICK <= depth),
        )
        if run and before >= THICK:
            gentlest, steepest = min(gentlest, before), max(steepest, before)
        fine |= 0 < abs(depth - before) < THIN or ROUNDING < depth < THIN
    if min(entries, exits) < LEAST_VISITS:
        return fine and min(entries, exits) > 0 and longest >= LONE_RUN
    low, high = (3 * gentlest + steepest) / 4, (gentlest + 3 * steepest) / 4
    varied = steepest - gentlest > VARIED and _lands_between(values, rail, way, size, low, high)
    return fine and (longest >= LONG_RUN or varied)


@inline
def _ripples_flat(values: np.ndarray, high: float, low: float) -> bool:
    """The same on a larger scale, for tops that a filter has rippled or noise has roughened. A healthy signal
    may rest at one end of its range, so both must be flat, and be reached by turns."""
    size, side, turns, run, longest = high - low, 0, 0, 0, 0
    for rail, way in ((high, 1.0), (low, -1.0)):
        if not _in_layer(values, rail, way, RIPPLE * size) > FLAT * _in_layer(values, rail, way, DEEP * size):
            return False
    for value in values:
        now = (value > high - RIPPLE * size) - (value < low + RIPPLE * size)
        run = run + 1 if now and now == side else abs(now)
        longest, turns, side = max(longest, run), turns + (now * side < 0), now or side
    return turns >= 2 * LEAST_VISITS and longest >= 2 * LONG_RUN


@inline
def flat_tops(values: np.ndarray, high: float, low: float) -> bool:
    """Whether a stretch is clipped at the highest value of its interval, or at the lowest."""
    size = high - low
    rippled = _outside(values[:FIRST_LOOK], low + RIPPLE * size, high - RIPPLE * size)
    if rippled > LEAST_RIPPLED * FIRST_LOOK and _ripples_flat(values, high, low):
        return True
    if _outside(values, low + THIN * size, high - THIN * size) < LEAST_SAMPLES:
        return False
    for rail, way in ((high, 1.0), (low, -1.0)):
        thin = _in_layer(values, rail, way, THIN * size)
        crowded = thin >= LEAST_SAMPLES and thin > FLAT * _in_layer(values, rail, way, THICK * size)
        if crowded and _lands_flat(values, rail, way, size):
            return True
    return False


@inline
def finely_spaced(values: np.ndarray, high: float, low: float) -> bool:
    """Whether any two differ by as little as a fine converter's step. Rounding makes less of a difference."""
    step = FINE * (high - low)
    if step / 20 < np.finfo(np.float32).eps * max(high, -low):
        return False
    for first in range(len(values)):
        for i in range(first + 1, len(values) - WIDTH + 1, WIDTH):
            gaps = abs(load(values, i) - values[first])
            if bits((gaps > step / 20) & (gaps < step)):
                return True
    return False

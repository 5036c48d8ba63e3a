"""Sets aside the samples of a gauge that no blade can produce, and notes signs of a sick sensor."""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from dsp.drop_outs import (
    DELAY,
    HELD,
    HISTORY,
    LEAST_EDGE,
    LEAST_MOTION,
    LEAST_STALLED,
    NEIGHBOURS,
    STEEP,
    STEP,
    WIDEST_SPIKE,
    find_drop_out,
    freezes,
    stalls,
)
from dsp.jit import bare, inline, inner, prefetch, unsigned
from dsp.lanes import (
    WIDTH,
    Lanes,
    bits,
    count,
    extremes,
    filled,
    larger,
    load,
    own_bits,
    smaller,
    store,
)
from dsp.reversals import CHUNK, as_floats
from dsp.state import Stage

HEALTH = np.dtype(
    [(name, "i8") for name in ("valid", "impossible", "spikes")]
    # For the highest value and the lowest: how many samples lie on it, in how many runs, and the largest
    # step onto a run of two or more.
    + [("rail", "f8", 2), ("hits", "i8", 2), ("runs", "i8", 2), ("steepest", "f8", 2)]
)
JUMPS = np.dtype(
    [(name, "i8") for name in ("counted", "dropped", "frozen", "stalls")]
    # For each rail: the smallest and the largest step onto it, and how often either has changed.
    + [("landings", "f8", (2, 2)), ("new_landings", "i8", 2)]
)
"""How many spikes, drop-outs and steps were counted as stress, how many samples drop-outs took, how many
were frozen, and how often that cannot have been clipping."""
HELD_VALUE, USUAL_STEP, FROZEN_VALUE = range(3)
"""What is kept of the last drop-out: its value while that lasts, and the steepest step before it. And the
value at which the signal is frozen."""


@inline
def _admit(
    raw: np.ndarray, samples: np.ndarray, size: int, impossible: float
) -> tuple[int, int, float, float]:
    """Copy them, and blank what is impossible. Gives how many are valid and were impossible, and the highest
    and lowest."""
    highs, lows = filled(raw.dtype.type(-np.inf)), filled(raw.dtype.type(np.inf))
    whole, valid, beyond = size - size % WIDTH, size, 0
    for i in range(0, whole, WIDTH):
        some = load(raw, i)
        if bits(~(abs(some) <= impossible)):
            whole = i
            break
        store(samples, i, some)
        highs, lows = larger(some, highs), smaller(some, lows)
    high, low = extremes(highs, lows)
    for i in range(unsigned(whole), unsigned(size)):
        if abs(raw[i]) <= impossible:
            samples[i], high, low = raw[i], max(high, raw[i]), min(low, raw[i])
        else:
            samples[i], valid, beyond = np.nan, valid - 1, beyond + (raw[i] == raw[i])
    return valid, beyond, high, low


@inline
def _note_landing(step: float, first: bool, side: int, jumps: np.void) -> None:
    landings = jumps["landings"][side]
    if first:
        landings[0], landings[1], jumps["new_landings"][side] = step, step, 0
    elif step < landings[0] or step > landings[1]:
        landings[0], landings[1] = min(landings[0], step), max(landings[1], step)
        jumps["new_landings"][side] += 1


@inline
def _note_rail(window: np.ndarray, own: int, side: int, health: np.void, jumps: np.void) -> None:
    """For those of `WIDTH` samples that are `own`. `window` starts two before. `side` 0 is the highest."""
    rail = window.dtype.type(health["rail"][side])
    on = bits(load(window, 2) == rail) & own
    health["hits"][side] += count(on)
    on &= bits((load(window, 0) != rail) | (load(window, 1) != rail))
    while on:  # the first two samples of each run
        i, on = trailing_zeros(on), on & on - 1
        if window[i + 1] == rail:
            health["steepest"][side] = max(health["steepest"][side], abs(rail - window[i]))
        else:
            _note_landing(abs(rail - window[i + 1]), not health["runs"][side], side, jumps)
            health["runs"][side] += 1


@inline
def _note_rails(
    window: np.ndarray, size: int, high: float, low: float, health: np.void, jumps: np.void
) -> None:
    """`window` starts two samples before the `size` to look at."""
    for side in range(2):
        if low < health["rail"][1] if side else high > health["rail"][0]:
            health["rail"][side], health["hits"][side], health["runs"][side] = low if side else high, 0, 0
            health["steepest"][side] = 0.0
    for first in range(0, size if high == health["rail"][0] or low == health["rail"][1] else 0, WIDTH):
        some = load(window, first + 2)
        if bits((some == high) | (some == low)):
            for side in range(2):
                if (low if side else high) == health["rail"][side]:
                    _note_rail(window[first:], own_bits(size - first), side, health, jumps)


@inline
def _beyond(here: Lanes, high: Lanes, low: Lanes, least: float) -> Lanes:
    return ~(larger(here - high, low - here) <= larger(least, high - low))


@inline
def _sticks_out(window: np.ndarray, i: int, least: float, brisk: bool) -> int:
    """Which of the samples from `i` on pass the test for a spike, a drop-out or a freeze, roughly.

    Most fail on the size of their step. If the signal is `brisk`, with large swings and no sample missing,
    that is held against those before: the step to a spike or a drop-out exceeds any two of them in a row.
    """
    here, c, d = load(window, i), load(window, i - 1), load(window, i + WIDEST_SPIKE)
    step, stays = abs(here - c), (here == d) & (here == load(window, i + 1))
    g, bound = load(window, i - 3), filled(least)
    if brisk:
        bound = larger(larger(abs(c - g), abs(g - load(window, i - 5))), bound)
    if not bits(~(step <= bound) | stays):
        return 0
    b, h = load(window, i - 4), load(window, i - 2)
    high, low = larger(larger(b, d), c), smaller(smaller(b, d), c)
    if not bits(_beyond(here, high, low, least) | (step > LEAST_EDGE * least) | stays):
        return 0
    a, e, f = load(window, i - 7), load(window, i + WIDEST_SPIKE + 2), load(window, i + WIDEST_SPIKE + 7)
    spike = _beyond(
        here, larger(larger(a, e), larger(f, high)), smaller(smaller(a, e), smaller(f, low)), least
    )
    # A missing neighbour is passed over.
    usual = larger(abs(c - h), larger(abs(h - g), larger(abs(g - b), least * (LEAST_EDGE / STEEP))))
    stops = (step > least * (LEAST_MOTION / 2)) & (here == load(window, i + LEAST_STALLED))
    rests = stays & (here != c) & ((here == 0) | stops)
    return bits((here == here) & (spike | (step * (1 / STEEP) > usual) | rests))


@inline
def _whole(window: np.ndarray, start: int) -> bool:
    """Whether none is missing of the earlier samples that a `brisk` look from `start` on reaches back to."""
    last = start + HISTORY - WIDTH
    sums = load(window, last) + load(window, last - WIDTH)
    return not bits(sums != sums)


@inline
def _next_marks(
    raw: np.ndarray, window: np.ndarray, start: int, end: int, least: float, brisk: bool
) -> tuple[int, int]:
    for first in range(start, end, WIDTH):
        prefetch(raw, first + CHUNK)
        marks = _sticks_out(window, first + NEIGHBOURS, least, brisk)
        if marks:
            return first, marks
    return end, 0


@inner
def _find_spike(window: np.ndarray, least: float) -> tuple[int, bool]:
    """The width of a spike after the first `NEIGHBOURS` samples, or 0; and whether what follows is in sight.

    A spike lies beyond its neighbours' range by more than that range's width. A real overload cannot,
    because the blade rings on after it.
    """
    for end in range(NEIGHBOURS + 1, DELAY + 1):
        high, low, seen, seen_after = -np.inf, np.inf, 0, 0
        for i in range(end + NEIGHBOURS):
            if not (NEIGHBOURS <= i < end or np.isnan(window[i])):
                high, low = max(high, window[i]), min(low, window[i])
                seen += 1
                seen_after += i >= end
        margin = (high - low) / 2 + max(high - low, least)
        first, last = window[NEIGHBOURS] - (high + low) / 2, window[end - 1] - (high + low) / 2
        if 2 * seen >= NEIGHBOURS and abs(first) > margin and abs(last) > margin:
            return end - NEIGHBOURS, 2 * seen_after >= NEIGHBOURS
    return 0, False


@inner
def _judge(
    window: np.ndarray, least: float, set_aside: bool, last: np.ndarray, health: np.void, jumps: np.void
) -> bool:
    """Judge the sample after the first `NEIGHBOURS` of `window`. Says whether the next ones need it too."""
    here = window[NEIGHBOURS]
    if here == last[HELD_VALUE]:
        window[NEIGHBOURS] = np.nan
        jumps["dropped"] += 1
        return True
    if here == last[FROZEN_VALUE]:
        jumps["frozen"] += 1
        return True
    last[HELD_VALUE] = last[FROZEN_VALUE] = np.nan
    if np.isnan(here):
        return False
    width, sure = _find_spike(window, least)
    if not width:
        width, usual = find_drop_out(window, least, last[USUAL_STEP])
        if not width:
            stalled = stalls(window, least)
            jumps["stalls"] += stalled
            if stalled or freezes(window, least):
                last[FROZEN_VALUE] = here
            return here == last[FROZEN_VALUE]
        sure = width != STEP
        if sure and set_aside:
            last[USUAL_STEP] = usual
            if width == HELD:
                last[HELD_VALUE], width = here, 1
                jumps["dropped"] += 1
            elif width > WIDEST_SPIKE:
                jumps["dropped"] += width
    health["spikes"] += width != STEP
    if not (sure and set_aside):
        jumps["counted"] += 1
        return False
    for i in range(NEIGHBOURS, NEIGHBOURS + width):
        window[i] = np.nan
    return True


@bare
def _screen(
    raw: np.ndarray,
    edges: np.ndarray,
    limits: np.ndarray,
    set_aside: bool,
    window: np.ndarray,
    last: np.ndarray,
    health: np.ndarray,
    jumps: np.ndarray,
) -> None:
    impossible, least_spike = limits
    start, stale = 0, int(not (np.isnan(last[HELD_VALUE]) and np.isnan(last[FROZEN_VALUE])))
    for run in range(len(edges) + 1):
        end = edges[run] if run < len(edges) else len(raw)
        while start < end:
            size, admitted = min(CHUNK, end - start), window[HISTORY + start :]
            valid, beyond, high, low = _admit(raw[start:], admitted, size, impossible)
            health[run].valid += valid
            health[run].impossible += beyond
            _note_rails(window[HISTORY + start - 2 :], size, high, low, health[run], jumps[run])
            first, brisk = start, high - low > least_spike and valid == size and _whole(window, start)
            while first < start + size:
                if first >= stale:
                    first, marks = _next_marks(raw, window, first, start + size, least_spike, brisk)
                else:
                    marks = _sticks_out(window, first + NEIGHBOURS, least_spike, False)
                for i in range(first, min(first + WIDTH, start + size)):
                    # The marks before `stale` saw samples that have since been set aside.
                    if (marks >> i - first & 1 or i < stale) and _judge(
                        window[i:], least_spike, set_aside, last, health[run], jumps[run]
                    ):
                        stale = i + HISTORY
                first += WIDTH
            start += size


BLANK = np.zeros(1, HEALTH)
BLANK["rail"] = -np.inf, np.inf


class Screen(Stage):
    """`least_spike` is the smallest excursion worth calling one; beyond ±`impossible` nothing is believed."""

    SAVED = {"history": "history", "health": "health", "jumps": "jumps", "drop_out": "drop_out"}

    def __init__(self, impossible: float, least_spike: float):
        self._limits = np.array([impossible, least_spike], float)
        self.history = np.full(HISTORY, np.nan)
        self.health, self.jumps = BLANK.copy(), np.zeros(1, JUMPS)
        self.drop_out = np.full(3, np.nan)

    def feed(
        self, raw: np.ndarray, edges: np.ndarray, scale: float, set_aside: bool
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The samples, `DELAY` late, and the `HEALTH` and `JUMPS` of each interval that ends at `edges`.

        They stay in the samples' own unit, which is worth `scale` of the limits' unit.
        """
        raw = as_floats(raw)
        room = np.empty(HISTORY + len(raw) + WIDTH, raw.dtype)
        window = room[:-WIDTH]
        window[:HISTORY] = self.history
        health = BLANK.repeat(len(edges) + 1)
        health[0] = self.health[0]
        jumps, self.drop_out = np.zeros(len(health), JUMPS), self.drop_out.copy()
        jumps[0] = self.jumps[0]
        limits = (self._limits / abs(scale)).astype(raw.dtype)
        _screen(raw, edges, limits, set_aside, window, self.drop_out, health, jumps)
        self.jumps = jumps[-1:].copy()
        self.history, self.health = window[-HISTORY:].astype(float), health[-1:].copy()
        return window[NEIGHBOURS:-DELAY], health[:-1], jumps[:-1]

"""Sets aside the samples of a gauge that no blade can produce, and notes signs of a sick sensor."""

import numpy as np
from numba import njit

from dsp.drop_outs import (
    DELAY,
    HELD,
    HISTORY,
    LEAST_EDGE,
    NEIGHBOURS,
    STEEP,
    STEP,
    WIDEST_SPIKE,
    find_drop_out,
)
from dsp.jit import inner, kernel
from dsp.reversals import CHUNK, as_floats
from dsp.state import Stage

HEALTH = np.dtype(
    [(name, "i8") for name in ("valid", "impossible", "spikes")]
    # For the highest value and the lowest: how many samples lie on it, in how many runs, and the largest
    # step onto a run of two or more.
    + [("rail", "f8", 2), ("hits", "i8", 2), ("runs", "i8", 2), ("steepest", "f8", 2)]
)
JUMPS = np.dtype([("counted", "i8"), ("dropped", "i8")])
"""How many spikes, drop-outs and steps were counted as stress, and how many samples drop-outs took."""
HELD_VALUE, USUAL_STEP = 0, 1
"""What is kept of the last drop-out: its value while that lasts, and the steepest step before it."""


@inner
def _admit(raw: np.ndarray, impossible: float, admitted: np.ndarray) -> tuple[np.int32, np.int32]:
    valid = beyond = np.int32(0)
    for i in range(len(raw)):
        valid = np.int32(valid + (abs(raw[i]) <= impossible))
        beyond = np.int32(beyond + (abs(raw[i]) > impossible))
        admitted[i] = raw[i]
    for i in range(len(raw) if beyond else 0):
        if abs(raw[i]) > impossible:
            admitted[i] = np.nan
    return valid, beyond


@njit(fastmath=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)
def _extremes(values: np.ndarray) -> tuple[float, float]:
    """Of values that hold no NaN, which lets the compiler take eight at a time."""
    high = low = values[0]
    for i in range(len(values)):
        high, low = max(high, values[i]), min(low, values[i])
    return high, low


@inner
def _note_rails(window: np.ndarray, valid: int, health: np.void) -> None:
    """`window` starts two samples before those to look at, of which `valid` are not missing."""
    samples = window[2:]
    high, low = _extremes(samples if valid == len(samples) else samples[~np.isnan(samples)])
    highs = lows = repeats = np.int32(0)
    for i in range(len(samples)):
        highs, lows = np.int32(highs + (samples[i] == high)), np.int32(lows + (samples[i] == low))
        repeats = np.int32(repeats + (samples[i] == window[i + 1]))
    for side, (rail, hits) in enumerate(((high, highs), (low, lows))):
        if rail > health["rail"][0] if side == 0 else rail < health["rail"][1]:
            health["rail"][side], health["hits"][side], health["runs"][side] = rail, 0, 0
            health["steepest"][side] = 0.0
        if rail == health["rail"][side]:
            health["hits"][side] += hits
            health["runs"][side] += hits
            for i in range(len(samples) if repeats else 0):
                if samples[i] == rail and window[i + 1] == rail:
                    health["runs"][side] -= 1
                    health["steepest"][side] = max(health["steepest"][side], abs(rail - window[i]))


@inner
def _sticks_out(window: np.ndarray, least: float, marks: np.ndarray) -> bool:
    """Mark the samples that pass the test for a spike or a drop-out against a few neighbours. Few do."""
    marked = False
    least_step, share = window.dtype.type(LEAST_EDGE * least / STEEP), window.dtype.type(1 / STEEP)
    for i in range(len(window) - HISTORY):
        a, b, c = window[i + NEIGHBOURS - 7], window[i + NEIGHBOURS - 4], window[i + NEIGHBOURS - 1]
        d, e, f = window[i + DELAY], window[i + DELAY + 2], window[i + DELAY + 7]
        high, low, here = max(a, b, c, d, e, f), min(a, b, c, d, e, f), window[i + NEIGHBOURS]
        spike = ~(max(here - high, low - here) <= max(high - low, least))
        g, h, gentle = window[i + NEIGHBOURS - 3], window[i + NEIGHBOURS - 2], abs(here - c) * share
        edge = (gentle > least_step) & ~(
            (gentle <= abs(c - h)) | (gentle <= abs(h - g)) | (gentle <= abs(g - b))
        )
        marks[i] = mark = (here == here) & (spike | edge | ((here == 0) & (d == 0) & (c != 0)))
        marked |= mark
    return marked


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
    """Whether samples were set aside, from the one after the first `NEIGHBOURS` of `window` on."""
    here = window[NEIGHBOURS]
    if here == last[HELD_VALUE]:
        window[NEIGHBOURS] = np.nan
        jumps["dropped"] += 1
        return True
    last[HELD_VALUE] = np.nan
    if np.isnan(here):
        return False
    width, sure = _find_spike(window, least)
    if not width:
        width, usual = find_drop_out(window, least, last[USUAL_STEP])
        if not width:
            return False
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


@kernel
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
    marks = np.empty(CHUNK, np.bool_)
    start = 0
    for run in range(len(edges) + 1):
        end = edges[run] if run < len(edges) else len(raw)
        while start < end:
            stop = min(start + CHUNK, end)
            valid, beyond = _admit(raw[start:stop], impossible, window[HISTORY + start :])
            health[run].valid += valid
            health[run].impossible += beyond
            if valid:
                _note_rails(window[HISTORY + start - 2 : HISTORY + stop], valid, health[run])
            held = not np.isnan(last[HELD_VALUE])
            if _sticks_out(window[start : HISTORY + stop], least_spike, marks) or held:
                stale = int(held)  # the marks before this saw samples that have since been set aside
                for i in range(stop - start):
                    if (marks[i] or i < stale) and _judge(
                        window[start + i :], least_spike, set_aside, last, health[run], jumps[run]
                    ):
                        stale = i + HISTORY
            start = stop


BLANK = np.zeros(1, HEALTH)
BLANK["rail"] = -np.inf, np.inf


class Screen(Stage):
    """`least_spike` is the smallest excursion worth calling one; beyond ±`impossible` nothing is believed."""

    SAVED = {"history": "history", "health": "health", "jumps": "jumps", "drop_out": "drop_out"}

    def __init__(self, impossible: float, least_spike: float):
        self._limits = np.array([impossible, least_spike], float)
        self.history = np.full(HISTORY, np.nan)
        self.health, self.jumps = BLANK.copy(), np.zeros(1, JUMPS)
        self.drop_out = np.full(2, np.nan)

    def feed(
        self, raw: np.ndarray, edges: np.ndarray, scale: float, set_aside: bool
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The samples, `DELAY` late, and the `HEALTH` and `JUMPS` of each interval that ends at `edges`.

        They stay in the samples' own unit, which is worth `scale` of the limits' unit.
        """
        raw = as_floats(raw)
        window = np.empty(HISTORY + len(raw), raw.dtype)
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


def clipped(health: np.ndarray) -> np.ndarray:
    """Whether each interval dwells on its highest or lowest value more than a smooth crest can.

    A crest may repeat a value once, so only an uneven mix of single hits and runs, or longer runs, count.
    A finely sampled crest dwells on one step of the converter, but briefly and after small steps.
    """
    hits, runs = health["hits"], health["runs"]
    steep = 100 * health["steepest"] > (health["rail"][:, 0] - health["rail"][:, 1])[:, None]
    mixed = steep & (hits - runs >= 3) & (np.abs(2 * runs - hits) >= 3)
    dwelling = (hits - 2 * runs >= 3) & (20 * hits > health["valid"][:, None])
    return (mixed | dwelling).any(axis=1)

"""Sets aside the samples of a gauge that no blade can produce, and notes signs of a sick sensor."""

import numpy as np
from numba import njit

from dsp.jit import inner, kernel
from dsp.reversals import CHUNK, as_floats
from dsp.state import Stage

NEIGHBOURS = 24
WIDEST_SPIKE = 3
DELAY = NEIGHBOURS + WIDEST_SPIKE
HISTORY = NEIGHBOURS + DELAY

HEALTH = np.dtype(
    [(name, "i8") for name in ("valid", "impossible", "spikes")]
    # For the highest value and the lowest: how many samples lie on it, in how many runs, and the largest
    # step onto a run of two or more.
    + [("rail", "f8", 2), ("hits", "i8", 2), ("runs", "i8", 2), ("steepest", "f8", 2)]
)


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
    """Mark the samples that pass the test for a spike against six of their neighbours. Few do."""
    marked = False
    for i in range(len(window) - HISTORY):
        a, b, c = window[i + NEIGHBOURS - 7], window[i + NEIGHBOURS - 4], window[i + NEIGHBOURS - 1]
        d, e, f = window[i + DELAY], window[i + DELAY + 2], window[i + DELAY + 7]
        high, low, here = max(a, b, c, d, e, f), min(a, b, c, d, e, f), window[i + NEIGHBOURS]
        marks[i] = mark = (here == here) & ~(max(here - high, low - here) <= max(high - low, least))
        marked |= mark
    return marked


@inner
def _judge(window: np.ndarray, least: float, set_aside: bool) -> bool:
    """Whether a spike starts after the first `NEIGHBOURS` samples of `window`.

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
            if set_aside and 2 * seen_after >= NEIGHBOURS:
                for i in range(NEIGHBOURS, end):
                    window[i] = np.nan
            return True
    return False


@kernel
def _screen(
    raw: np.ndarray,
    edges: np.ndarray,
    limits: np.ndarray,
    set_aside: bool,
    window: np.ndarray,
    health: np.ndarray,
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
            if _sticks_out(window[start : HISTORY + stop], least_spike, marks):
                for i in range(stop - start):
                    if marks[i]:
                        health[run].spikes += _judge(window[start + i :], least_spike, set_aside)
            start = stop


BLANK = np.zeros(1, HEALTH)
BLANK["rail"] = -np.inf, np.inf


class Screen(Stage):
    """`least_spike` is the smallest excursion worth calling one; beyond ±`impossible` nothing is believed."""

    SAVED = {"history": "history", "health": "health"}

    def __init__(self, impossible: float, least_spike: float):
        self._limits = np.array([impossible, least_spike], float)
        self.history = np.full(HISTORY, np.nan)
        self.health = BLANK.copy()

    def feed(
        self, raw: np.ndarray, edges: np.ndarray, scale: float, set_aside: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """The samples, `DELAY` late, and the `HEALTH` of each interval that ends at one of `edges`.

        Both stay in the samples' own unit, which is worth `scale` of the limits' unit.
        """
        raw = as_floats(raw)
        window = np.empty(HISTORY + len(raw), raw.dtype)
        window[:HISTORY] = self.history
        health = BLANK.repeat(len(edges) + 1)
        health[0] = self.health[0]
        _screen(raw, edges, (self._limits / abs(scale)).astype(raw.dtype), set_aside, window, health)
        self.history, self.health = window[-HISTORY:].astype(float), health[-1:].copy()
        return window[NEIGHBOURS:-DELAY], health[:-1]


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

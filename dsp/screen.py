"""Scales a gauge's samples, sets aside those that no blade can produce, and notes signs of a sick sensor."""

import numpy as np

from dsp.jit import kernel
from dsp.reversals import CHUNK, as_floats

NEIGHBOURS = 24
WIDEST_SPIKE = 3
DELAY = NEIGHBOURS + WIDEST_SPIKE
HISTORY = NEIGHBOURS + DELAY

HEALTH = np.dtype(
    [(name, "i8") for name in ("valid", "impossible", "spikes", "repeats")]
    # For the highest value and the lowest: how many samples lie on it, and in how many runs.
    + [("rail", "f8", 2), ("hits", "i8", 2), ("runs", "i8", 2)]
)


@kernel
def _scale(raw: np.ndarray, scale: float, impossible: float, scaled: np.ndarray) -> tuple[int, int]:
    valid = beyond = 0
    for i in range(len(raw)):
        value = raw[i] * scale
        valid += abs(value) <= impossible
        beyond += abs(value) > impossible
        scaled[i] = value if abs(value) <= impossible else np.nan
    return valid, beyond


@kernel
def _note_rails(scaled: np.ndarray, health: np.void) -> None:
    """`scaled` starts with the sample before those to look at."""
    high, low, repeats = health["rail"][0], health["rail"][1], 0
    for value in scaled[1:]:
        high = value if value > high else high
        low = value if value < low else low
    for i in range(len(scaled) - 1):
        repeats += scaled[i + 1] == scaled[i]
    health["repeats"] += repeats
    for side, rail in enumerate((high, low)):
        if rail != health["rail"][side]:
            health["rail"][side], health["hits"][side], health["runs"][side] = rail, 0, 0
        hits = 0
        for i in range(len(scaled) - 1):
            hits += scaled[i + 1] == rail
        health["hits"][side] += hits
        health["runs"][side] += hits
        for i in range(len(scaled) - 1 if repeats else 0):
            health["runs"][side] -= scaled[i] == rail == scaled[i + 1]


@kernel
def _jumps(window: np.ndarray, i: int, least: float) -> bool:
    """A quick test that the first sample of every spike passes, and few others do."""
    here, last = window[i + NEIGHBOURS], window[i + NEIGHBOURS - 1]
    jump = abs(here - last)
    usual = (jump <= abs(last - window[i + NEIGHBOURS - 3])) | (jump <= abs(last - window[i + NEIGHBOURS - 5]))
    return (here == here) & ~((jump <= least) | usual)


@kernel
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
def _find_spikes(window: np.ndarray, least: float, set_aside: bool) -> int:
    jumps = spikes = 0
    for i in range(len(window) - HISTORY):
        jumps += _jumps(window, i, least)
    for i in range(len(window) - HISTORY if jumps else 0):
        if _jumps(window, i, least):
            spikes += _judge(window[i:], least, set_aside)
    return spikes


@kernel
def _screen(
    raw: np.ndarray,
    edges: np.ndarray,
    scale: float,
    impossible: float,
    least_spike: float,
    set_aside: bool,
    scaled: np.ndarray,
    health: np.ndarray,
) -> None:
    start = 0
    for run in range(len(edges) + 1):
        end = edges[run] if run < len(edges) else len(raw)
        while start < end:
            stop = min(start + CHUNK, end)
            valid, beyond = _scale(raw[start:stop], scale, impossible, scaled[HISTORY + start :])
            health[run].valid += valid
            health[run].impossible += beyond
            _note_rails(scaled[HISTORY + start - 1 : HISTORY + stop], health[run])
            health[run].spikes += _find_spikes(scaled[start : HISTORY + stop], least_spike, set_aside)
            start = stop


BLANK = np.zeros(1, HEALTH)
BLANK["rail"] = -np.inf, np.inf


class Screen:
    """`least_spike` is the smallest excursion worth calling one; beyond ±`impossible` nothing is believed."""

    def __init__(self, impossible: float, least_spike: float):
        self._impossible, self._least_spike = float(impossible), float(least_spike)
        self.history = np.full(HISTORY, np.nan)
        self.health = BLANK.copy()

    def feed(
        self, raw: np.ndarray, edges: np.ndarray, scale: float, set_aside: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """The scaled samples, `DELAY` late, and the `HEALTH` of each interval that ends at one of `edges`."""
        scaled = np.empty(HISTORY + len(raw))
        scaled[:HISTORY] = self.history
        health = BLANK.repeat(len(edges) + 1)
        health[0] = self.health[0]
        _screen(as_floats(raw), edges, scale, self._impossible, self._least_spike, set_aside, scaled, health)
        self.history, self.health = scaled[-HISTORY:].copy(), health[-1:].copy()
        return scaled[NEIGHBOURS:-DELAY], health[:-1]


def clipped(health: np.ndarray) -> np.ndarray:
    """Whether each interval dwells on its highest or lowest value more than a smooth crest can.

    A crest may repeat a value once, so only an uneven mix of single hits and runs, or longer runs, count.
    A finely sampled crest dwells on one step of the converter, but only briefly.
    """
    hits, runs = health["hits"], health["runs"]
    mixed = (hits - runs >= 3) & (2 * runs - hits >= 3)
    dwelling = (hits - 2 * runs >= 3) & (20 * hits > health["valid"][:, None])
    return (mixed | dwelling).any(axis=1)

"""Shaft angle from the once-per-rev pulses, of which some are lost and some false."""

import numpy as np

from dsp.jit import kernel

TOLERANCE = 0.1  # of a period
MOST_LOST_IN_A_ROW = 4


@kernel
def _walk(pulses: np.ndarray, anchor: int, period: float, way: int, turns: np.ndarray) -> None:
    """From `anchor`, number the pulse nearest to where each next revolution is due."""
    last, missed = anchor, 0
    while missed <= MOST_LOST_IN_A_ROW:
        due, best, i = pulses[last] + way * period * (missed + 1), -1, last + way
        while 0 <= i < len(pulses) and way * (pulses[i] - due) < TOLERANCE * period:
            if abs(pulses[i] - due) < (TOLERANCE * period if best < 0 else abs(pulses[best] - due)):
                best = i
            i += way
        if best < 0:
            missed += 1
        else:
            period = abs(pulses[best] - pulses[last]) / (missed + 1)
            turns[best], last, missed = turns[last] + way * (missed + 1), best, 0


def revolutions(pulses_s: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """When each revolution starts; and the times of the pulses that were lost, and of the false ones."""
    periods = np.diff(pulses_s)
    if len(periods) < 3:
        return np.empty(0), np.empty(0), np.empty(0)
    usual = np.sort(periods)[len(periods) // 2]
    misfit = np.abs(periods - usual)
    anchor = int(np.argmin(misfit[:-1] + misfit[1:]))
    turns = np.full(len(pulses_s), np.nan)
    turns[anchor] = 0
    for way in (1, -1):
        _walk(pulses_s, anchor, max(periods[anchor], 1e-6), way, turns)
    real = ~np.isnan(turns)
    known, known_s = (turns[real] - turns[real][0]).astype(int), pulses_s[real]
    starts_s = np.full(known[-1] + 1, np.nan)
    starts_s[known] = known_s
    lost = np.flatnonzero(np.isnan(starts_s))
    for turn in lost:
        near = np.argsort(np.abs(known - turn), kind="stable")[:4]
        starts_s[turn] = np.polyfit(known[near] - turn, known_s[near], min(2, len(near) - 1))[-1]
    return starts_s, starts_s[lost], pulses_s[~real]


@kernel
def angles(pulses_s: np.ndarray, starts_s: np.ndarray) -> np.ndarray:
    """In turns since the first start, with constant acceleration within each revolution. NaN outside."""
    turns = np.full(len(pulses_s), np.nan)
    last, i = len(starts_s) - 2, np.searchsorted(pulses_s, starts_s[0])
    for turn in range(last + 1):
        before, after = max(turn - 1, 0), min(turn + 1, last)
        slowing = (starts_s[after + 1] - starts_s[after]) - (starts_s[before + 1] - starts_s[before])
        speed = 1 / (starts_s[turn + 1] - starts_s[turn])
        bow = slowing * speed / (2 * max(after - before, 1))
        while i < len(pulses_s) and pulses_s[i] < starts_s[turn + 1]:
            share = (pulses_s[i] - starts_s[turn]) * speed
            turns[i] = turn + share + bow * share * (1 - share)
            i += 1
    return turns

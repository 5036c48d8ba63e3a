"""Shaft angle from the once-per-rev pulses, of which some are lost and some false."""

import numpy as np

from dsp.jit import inner, kernel

TOLERANCE = 0.1  # of a period
MOST_LOST_IN_A_ROW = 4
LEAST_STARTS = 4
UNUSUAL = 8.0  # times the usual change from one period to the next
BETTER_FIT = 4  # how much nearer a later pulse must be to its due time to show this one false
NEIGHBOURS = 4  # a lost pulse is put on a parabola through so many, which allows for acceleration


@inner
def _nearest(pulses: np.ndarray, due: float) -> tuple[int, float]:
    i = min(int(np.searchsorted(pulses, due)), len(pulses) - 1)
    i -= i > 0 and due - pulses[i - 1] < pulses[i] - due
    return i, abs(pulses[i] - due)


@inner
def _walk(pulses: np.ndarray, anchor: int, step: float, usual_change: float, turns: np.ndarray) -> None:
    """From `anchor`, number the pulse nearest to where each next revolution is due."""
    last, ahead, way = anchor, 1, np.sign(step)
    while ahead <= MOST_LOST_IN_A_ROW + 1:
        due = pulses[last] + step * ahead
        best, miss = _nearest(pulses, due)
        # Had the speed changed, the next pulses would miss by more. If they do not, this one is false.
        false = miss > UNUSUAL * usual_change and miss > BETTER_FIT * min(
            _nearest(pulses, due + step)[1], _nearest(pulses, due + 2 * step)[1]
        )
        if false or not miss < TOLERANCE * abs(step):
            ahead += 1
        else:
            step, turns[best] = (pulses[best] - pulses[last]) / ahead, turns[last] + way * ahead
            last, ahead = best, 1


@kernel
def _number(pulses: np.ndarray, usual_period: float, usual_change: float) -> np.ndarray:
    """Each pulse's revolution, from the most regular pulse outwards. NaN for a false one."""
    periods = pulses[1:] - pulses[:-1]
    misfit = np.abs(periods - usual_period)
    anchor = np.argmin(misfit[:-1] + misfit[1:])
    period, turns = max(periods[anchor], 1e-6), np.full(len(pulses), np.nan)
    turns[anchor] = 0
    for step in (period, -period):
        _walk(pulses, anchor, step, usual_change + 1e-6 * period, turns)
    return turns


def revolutions(pulses_s: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """When each revolution starts; and the times of the pulses that were lost, and of the false ones."""
    nothing = pulses_s[:0], pulses_s[:0], pulses_s[:0]
    if len(pulses_s) < LEAST_STARTS:
        return nothing
    periods = pulses_s[1:] - pulses_s[:-1]
    changes = np.abs(periods[1:] - periods[:-1])
    turns = _number(pulses_s, np.sort(periods)[len(periods) // 2], np.sort(changes)[len(changes) // 2])
    real = ~np.isnan(turns)
    if np.count_nonzero(real) < LEAST_STARTS:
        return nothing
    known, known_s = (turns[real] - turns[real][0]).astype(int), pulses_s[real]
    starts_s = np.full(known[-1] + 1, np.nan)
    starts_s[known] = known_s
    lost = np.isnan(starts_s).nonzero()[0]
    for turn in lost:
        near = np.argsort(np.abs(known - turn), kind="stable")[:NEIGHBOURS]
        starts_s[turn] = np.polyfit(known[near] - turn, known_s[near], min(2, len(near) - 1))[-1]
    return starts_s, starts_s[lost], pulses_s[~real]


@inner
def _acceleration(starts_s: np.ndarray, turn: int) -> float:
    """In turns/s², between two revolutions: the one before `turn` and that, or the nearest two."""
    turn = min(max(turn, 1), len(starts_s) - 2)
    before, after = starts_s[turn] - starts_s[turn - 1], starts_s[turn + 1] - starts_s[turn]
    return 2 * (1 / after - 1 / before) / (before + after)


@kernel
def roughness(starts_s: np.ndarray) -> np.ndarray:
    """The change of acceleration across each revolution but the outer two, in turns: a third difference."""
    changes = np.empty(max(len(starts_s) - 3, 0))
    for turn in range(1, len(starts_s) - 2):
        period_s = starts_s[turn + 1] - starts_s[turn]
        changes[turn - 1] = (_acceleration(starts_s, turn + 1) - _acceleration(starts_s, turn)) * period_s**2
    return changes


@kernel
def angles(pulses_s: np.ndarray, starts_s: np.ndarray, most_error: float) -> np.ndarray:
    """In turns since the first start, with constant acceleration within each revolution.

    NaN outside the revolutions, and in one whose uneven acceleration may cost `most_error` turns.
    """
    turns, i = np.full(len(pulses_s), np.nan), np.searchsorted(pulses_s, starts_s[0])
    for turn in range(len(starts_s) - 1):
        speed = 1 / (starts_s[turn + 1] - starts_s[turn])
        early, late = _acceleration(starts_s, turn) / speed**2, _acceleration(starts_s, turn + 1) / speed**2
        bow = -(early + late) / 4 if abs(late - early) / 16 < most_error else np.nan
        while i < len(pulses_s) and pulses_s[i] < starts_s[turn + 1]:
            share = (pulses_s[i] - starts_s[turn]) * speed
            turns[i] = turn + share + bow * share * (1 - share)
            i += 1
    return turns

"""Tells a drop-out of the telemetry, and a step, from the stress of a blade.

A blade that is struck rings on, so after its first steep step most others are steep too. A drop-out has
a steep edge at each end and calm after it; a step has one edge, and a new level.
"""

import numpy as np

from dsp.jit import inner

NEIGHBOURS = 24
WIDEST_SPIKE = 3
DELAY = NEIGHBOURS + WIDEST_SPIKE
HISTORY = NEIGHBOURS + DELAY

STEEP = 2.0  # an edge is this much steeper than any step before it, which vibration does not become at once
LEAST_EDGE = 2.0  # in least spikes. A smaller jump does no damage
CALM = 1 / 8  # of the edge: ringing has few steps so small
ALIKE = 0.6  # of the edge: the edges of its neighbours in a cluster
LEAST_AFTER = 6  # steps that must be in sight to say that nothing rings
WIDEST_DROP_OUT = DELAY - LEAST_AFTER - 1
LEAST_FROZEN, LEAST_STALLED = 23, 7  # equal samples; primes, so that a tone is seldom at the same value then
LEAST_MOTION, BRISK_MOTION = 1 / 200, 1 / 20  # in least spikes, of each of the last two steps before either
NOTHING, STEP, HELD = 0, -1, -2


@inner
def _before(window: np.ndarray) -> tuple[float, float, float, int]:
    """The highest and lowest of the first `NEIGHBOURS` samples, their steepest step, and how many steps."""
    high, low, steepest, steps = -np.inf, np.inf, 0.0, 0
    for i in range(NEIGHBOURS):
        if not np.isnan(window[i]):
            high, low = max(high, window[i]), min(low, window[i])
            if i and not np.isnan(window[i - 1]):
                steepest, steps = max(steepest, abs(window[i] - window[i - 1])), steps + 1
    return high, low, steepest, steps


@inner
def _steps_over(window: np.ndarray, start: int, size: float) -> tuple[int, int]:
    """How many steps from sample `start` on exceed `size`, and how many there are."""
    over = steps = 0
    for i in range(start + 1, HISTORY):
        step = abs(window[i] - window[i - 1])
        over, steps = over + (step > size), steps + (step == step)
    return over, steps


@inner
def _width(window: np.ndarray, high: float, low: float, usual: float, calm: float, least: float) -> int:
    """Of an excursion from the range `low` to `high` that ends as abruptly as it began, or 0."""
    middle, half = (high + low) / 2, (high - low) / 2
    edge = abs(window[NEIGHBOURS] - window[NEIGHBOURS - 1])
    excursion, ragged = 0.0, False
    for width in range(1, WIDEST_DROP_OUT + 1):
        end = NEIGHBOURS + width
        away, step = abs(window[end - 1] - middle), abs(window[end] - window[end - 1])
        if not away > half or (window[end - 1] > middle) != (window[NEIGHBOURS] > middle):
            return 0
        excursion += away / width - excursion / width
        back = abs(window[end] - middle) <= half + max(least, min(width * usual, edge / 3))
        if back and step > max(edge / 3, calm) and abs(window[end + 1] - window[end]) <= calm:
            steep, steps = _steps_over(window, end, calm)
            if steps < LEAST_AFTER or 3 * steep > steps or (ragged and (steep or steps < 2 * LEAST_AFTER)):
                return 0
            if width > WIDEST_SPIKE:
                return width if excursion > 1.5 * half else 0
            # Noise has lone samples like this, so only one that another hides from the test for spikes.
            # Its edges are as steep as this one, where ringing dies away through steps of every size.
            edges = _steps_over(window, end, max(STEEP * usual, ALIKE * edge))[0]
            hidden = not ragged and 0 < edges == _steps_over(window, end, min(calm, edge / 4))[0]
            return width if hidden and excursion > 3.5 * half else 0
        ragged |= step > calm
    return 0


@inner
def _among_others(window: np.ndarray, high: float, low: float, least: float) -> int:
    """The width of a spike that others just after it hide, or 0. Ringing that dies would pass through all the
    sizes between theirs and the range `low` to `high`."""
    middle, half = (high + low) / 2, (high - low) / 2
    width = wild = usual = 0
    for i in range(NEIGHBOURS, HISTORY):
        away = abs(window[i] - middle)
        if away > half + max(half, least):
            width, wild = width + (i == NEIGHBOURS + width), wild + 1
        elif away > half + max(half, least) / 4:
            return 0
        else:
            usual += away == away
    return width if width <= WIDEST_SPIKE and usual >= 2 * wild + LEAST_AFTER else 0


@inner
def find_drop_out(window: np.ndarray, least: float, last_usual: float) -> tuple[int, float]:
    """What starts after the first `NEIGHBOURS` of `HISTORY` samples, and the steepest step before it.

    That is the width of a drop-out, `HELD` for one that lasts while the value stays, `STEP` or `NOTHING`.
    `last_usual` is the steepest step before the last drop-out, which may have left few samples to go by.
    """
    here = window[NEIGHBOURS]
    high, low, usual, steps = _before(window)
    if 2 * steps < NEIGHBOURS:
        if np.isnan(last_usual) or not steps:
            return NOTHING, usual
        usual = max(usual, last_usual)
    held = 1
    while held < DELAY and window[NEIGHBOURS + held] == here:
        held += 1
    jump = here - window[NEIGHBOURS - 1]
    if here == 0 and jump != 0 and held > WIDEST_SPIKE and min(abs(high), abs(low)) > least / 4:
        return HELD, usual  # not a converter that clips at zero: the crests before would have come near it
    if not abs(jump) > max(STEEP * usual, LEAST_EDGE * least):
        return NOTHING, usual
    if held > WIDEST_DROP_OUT and usual > 0 and not low <= here <= high:
        return HELD, usual
    calm = min(max(STEEP * usual, CALM * abs(jump)), abs(jump) / STEEP)
    width = _width(window, high, low, usual, calm, least) or _among_others(window, high, low, least)
    if width:
        return width, usual
    steep, steps = _steps_over(window, NEIGHBOURS, calm)
    shift, beyond = 0.0, 0
    for i in range(NEIGHBOURS, HISTORY):
        if not np.isnan(window[i]):
            shift += (window[i] - (high + low) / 2) / jump
            beyond += max(window[i] - high, low - window[i]) > high - low
    moved = 2 * shift > steps or beyond > WIDEST_SPIKE
    return STEP if steps >= LEAST_AFTER and 3 * steep <= steps and moved else NOTHING, usual


@inner
def _stops_dead(window: np.ndarray, samples: int, least_step: float) -> bool:
    here, before, earlier = window[NEIGHBOURS], window[NEIGHBOURS - 1], window[NEIGHBOURS - 2]
    for i in range(NEIGHBOURS + 1, NEIGHBOURS + samples + 1):
        if window[i] != here:
            return False
    # A converter's last bit may flicker there and back before it rests.
    return abs(here - before) > least_step and abs(before - earlier) > least_step and here != earlier


@inner
def freezes(window: np.ndarray, least: float) -> bool:
    """Whether a signal stops dead after the first `NEIGHBOURS` samples, as no blade does unless clipped."""
    return _stops_dead(window, LEAST_FROZEN, LEAST_MOTION * least)


@inner
def stalls(window: np.ndarray, least: float) -> bool:
    """The same for a shorter time, in brisk motion and short of its last crests, where nothing clips."""
    if not _stops_dead(window, LEAST_STALLED, BRISK_MOTION * least):
        return False
    high, low, _, _ = _before(window)
    return low < window[NEIGHBOURS] < high

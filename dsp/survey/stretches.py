"""Which part of a recording's pulses to survey."""

from collections.abc import Mapping

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter, minimum_filter1d

from dsp.survey.runs import true_runs

MOST_PULSES = 600_000  # of one channel, which bounds time and memory: two minutes of 100 blades at 50 Hz
CHUNK = 4096  # pulses whose rate is taken together
TOP_QUANTILE, NEAR_TOP = 0.95, 0.97  # the highest rate that is held for a while, and what counts as at it
AT_SPEED = 0.4  # of a stretch that must be cut; the rest is the run-up before it
STOP_STEPS, LEAST_STOP_S = 30, 0.25  # a pause of so many usual steps, and so long, ends a run
STEADY, STEADY_S = 0.005, 2.0  # from the lowest speed to the highest: lines then move by about a bin
LEAST_STEADY, MOST_STEADY = 32, 2048  # revolutions
OVERSPEED, BRIEF = 1.12, 0.5  # a speed so little above another, and held so briefly beside it, is a swing
JITTER_REVOLUTIONS = 9


def running_stretch(arrivals: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """One unbroken run that reaches the highest speed, with as much of the way there as fits."""
    busiest_s = max(arrivals.values(), key=len)
    first, stop = 0, len(busiest_s)
    if stop > MOST_PULSES:
        steps_s = np.diff(busiest_s[::CHUNK])
        at_top = median_filter(steps_s, 5) * NEAR_TOP <= np.quantile(steps_s, 1 - TOP_QUANTILE)
        reached = int(at_top.argmax()) * CHUNK
        first = int(np.clip(reached - (1 - AT_SPEED) * MOST_PULSES, 0, stop - MOST_PULSES))
        stop = first + MOST_PULSES
    if stop > 2:
        steps_s = np.diff(busiest_s[first:stop])
        stops = np.flatnonzero(steps_s > max(STOP_STEPS * np.median(steps_s), LEAST_STOP_S))
        edges = np.r_[0, stops + 1, stop - first]
        fast = np.r_[0, np.cumsum(steps_s <= np.median(steps_s)), 0]
        run = int((fast[edges[1:] - 1] - fast[edges[:-1]]).argmax())
        first, stop = first + edges[run], first + edges[run + 1]
    span_s = busiest_s[first] if first else -np.inf, busiest_s[stop - 1] if stop < len(busiest_s) else np.inf
    cut = {name: times_s[slice(*times_s.searchsorted(span_s))] for name, times_s in arrivals.items()}
    return {name: np.unique(each[np.isfinite(each)][:MOST_PULSES]) for name, each in cut.items()}


def steadiest(marks_s: np.ndarray) -> tuple[np.ndarray, bool]:
    """The marks of the highest steady speed, and True; or else those of the least change, and False."""
    speeds_hz = median_filter(1 / np.diff(marks_s), JITTER_REVOLUTIONS, mode="mirror")
    length = min(max(LEAST_STEADY, round(STEADY_S * float(np.median(speeds_hz)))), len(speeds_hz))
    whole = slice(length // 2, len(speeds_hz) - (length - 1) // 2)
    lowest_hz = minimum_filter1d(speeds_hz, length)[whole]
    changes = maximum_filter1d(speeds_hz, length)[whole] / lowest_hz - 1
    steady = changes < STEADY
    if not steady.any():
        first = int(changes.argmin())
        return marks_s[first : first + length + 1], False
    levels_hz = np.sort(lowest_hz[steady])
    held = np.arange(1, len(levels_hz) + 1) - levels_hz.searchsorted((1 - STEADY) * levels_hz)
    longest = (held * (levels_hz * OVERSPEED > levels_hz[-1])).max()
    top_hz = levels_hz[held >= BRIEF * longest][-1]
    top = np.flatnonzero(steady & (lowest_hz > (1 - STEADY) * top_hz) & (lowest_hz <= top_hz))
    level_hz = np.median(speeds_hz[whole][top])
    near = np.abs(speeds_hz / level_hz - 1) < STEADY / 2
    starts, stops = true_runs(near).T
    run = (stops - starts).argmax()
    if stops[run] - starts[run] < length:
        return marks_s[top[0] : top[0] + length + 1], True
    corner = min(stops[run] - starts[run] - length, length) // 2  # where a ramp ends or begins
    first, stop = starts[run] + corner * (starts[run] > 0), stops[run] - corner * (stops[run] < len(near))
    return marks_s[first : min(stop, first + MOST_STEADY) + 1], True

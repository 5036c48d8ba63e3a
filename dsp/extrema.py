"""Extrema counting: each local extreme is half a cycle about the mean. For one narrow band only.

M. Balda, "An estimation of the residual life of blades".
"""

import numpy as np

from dsp.jit import kernel
from dsp.rainflow import NO_ENDS
from dsp.state import Stage

MEMORY = 512
"""The mean is that of the midpoints of successive extremes, over about this many."""

STATE = np.dtype([(name, "f8") for name in ("top", "heading", "extreme", "mean", "midpoints")])


@kernel
def _count(
    points: np.ndarray, ends: np.ndarray, gate: float, state: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    cycles, cycle_ends = np.empty((3, 2 * len(points))), np.empty(len(ends), np.int64)
    now = state[0]
    start = closed = 0
    for run in range(len(ends) + 1):
        end = ends[run] if run < len(ends) else len(points)
        for point in points[start:end]:
            step = point - now.top
            if np.isnan(step) or step * now.heading > 0:
                now.top = point
            elif abs(step) > gate:
                if now.heading != 0:
                    if not np.isnan(now.extreme):
                        now.midpoints = min(now.midpoints + 1, MEMORY)
                        now.mean += ((now.top + now.extreme) / 2 - now.mean) / now.midpoints
                        # The very first extreme has waited for a mean.
                        for extreme in (now.extreme, now.top):
                            if extreme == now.top or now.midpoints == 1:
                                cycles[0, closed], cycles[1, closed] = abs(extreme - now.mean), now.mean
                                cycles[2, closed] = 0.5
                                closed += 1
                    now.extreme = now.top
                now.top, now.heading = point, 1.0 if step > 0 else -1.0
        if run < len(ends):
            cycle_ends[run], start = closed, end
    return cycles[:, :closed], cycle_ends


class Extrema(Stage):
    """Used as `Rainflow` is."""

    SAVED = {"counter": "_running"}

    def __init__(self, gate: float = 0.0):
        self._gate = float(gate)
        self._running = np.array([(np.nan, 0, np.nan, 0, 0)], STATE)

    def feed(self, points: np.ndarray, ends: np.ndarray = NO_ENDS) -> tuple[np.ndarray, ...]:
        return *_count(points, ends, self._gate, self._running), np.empty((3, 0)), np.zeros_like(ends)

    def residue(self, last_points: np.ndarray) -> np.ndarray:
        return _count(last_points, NO_ENDS, self._gate, self._running.copy())[0]

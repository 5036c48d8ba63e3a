"""The cycles of a slow load, in the order that a crack feels them.

A crack advances while its load rises. So each step up lengthens a cycle from one range to a larger one, and
rainflow's rule says from which valley that range counts. Nothing stays open, and a fall costs nothing.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from damage.fracture.propagation import Ranges
from damage.jit import kernel

DECIMALS = 4  # of rated speed², far finer than a speed is kept


@kernel
def _steps_up(values: np.ndarray) -> np.ndarray:
    """Rows of the step's place, the range before it and the range after."""
    steps, count = np.empty((2 * len(values), 3)), 0
    turns, size = np.empty(len(values)), 0  # the open turning points, and then the present value
    for place, value in enumerate(values):
        if size and value == turns[size - 1]:
            continue
        reached, rising = turns[size - 1] if size else value, size > 0 and value > turns[size - 1]
        size -= size > 1 and (turns[size - 1] > turns[size - 2]) == rising
        # Past the turning point before last, a cycle has closed, and the move before it goes on.
        while size > 2 and (value >= turns[size - 2] if rising else value <= turns[size - 2]):
            if (turns[size - 3] > turns[size - 1]) == rising and turns[size - 3] != turns[size - 1]:
                break  # the move before was the shorter, as at the start of a history
            if rising:
                steps[count] = float(place), reached - turns[size - 1], turns[size - 2] - turns[size - 1]
                reached, count = turns[size - 2], count + 1
            size -= 2
        if rising and value > reached:
            steps[count] = float(place), reached - turns[size - 1], value - turns[size - 1]
            count += 1
        turns[size], size = value, size + 1
    return steps[:count]


@dataclass(frozen=True)
class Rises:
    times_ns: np.ndarray
    before: np.ndarray
    after: np.ndarray

    @classmethod
    def of(cls, *stretches: tuple[np.ndarray, np.ndarray]) -> Self:
        """From the times and the values of stretches that are in order, and have no cycle in common."""
        times, ranges = [np.empty(0, np.int64)], [np.empty((0, 2))]
        for times_ns, values in stretches:
            steps = _steps_up(np.ascontiguousarray(values))
            times.append(times_ns[steps[:, 0].astype(int)])
            ranges.append(steps[:, 1:].round(DECIMALS))
        return cls(np.concatenate(times), *np.concatenate(ranges).T)

    def between(self, after_ns: int, until_ns: int) -> "Rises":
        chosen = slice(*self.times_ns.searchsorted([after_ns, until_ns], "right"))
        return Rises(self.times_ns[chosen], self.before[chosen], self.after[chosen])

    def weights(self) -> np.ndarray:
        """What each step is worth at a usual exponent, for telling how much of a history is new."""
        return self.after**3 - self.before**3

    def steps(self) -> Ranges:
        """Two ranges for each step, in order."""
        sizes = np.column_stack([self.before, self.after]).ravel()
        return Ranges(sizes, np.tile([-1.0, 1.0], len(self.before)))

    def cycles(self) -> Ranges:
        """What the steps add up to."""
        steps = self.steps()
        sizes, places = np.unique(steps.sizes, return_inverse=True)
        counts = np.bincount(places, steps.counts, len(sizes))
        kept = (counts != 0) & (sizes > 0)
        return Ranges(sizes[kept], counts[kept])

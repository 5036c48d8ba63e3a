"""Streaming rainflow counting (ASTM E1049, section 5.4.4) in bounded memory.

Cycles come as an array of three rows: amplitude, mean and count.
"""

import numpy as np

from dsp.jit import kernel

DEPTH = 4096
NO_ENDS = np.empty(0, np.int64)


@kernel
def put_cycle(cycles: np.ndarray, index: int, one: float, other: float, count: float) -> int:
    place = np.uint64(index)
    cycles[0, place], cycles[1, place], cycles[2, place] = abs(one - other) / 2, (one + other) / 2, count
    return index + 1


@kernel
def _thin(stack: np.ndarray, cycles: np.ndarray, closed: int) -> int:
    """Make room in a full stack by closing a quarter of it, from the middle.

    Only a long ring-down fills the stack. These cycles are the very ones that the next large swing
    would close, and the outer points, which that swing pairs with, stay.
    """
    for i in range(DEPTH // 2, 3 * DEPTH // 4, 2):
        closed = put_cycle(cycles, closed, stack[i], stack[i + 1], 1.0)
    for i in range(DEPTH // 2, 3 * DEPTH // 4):
        stack[i] = stack[i + DEPTH // 4]
    return closed


@kernel
def _push(
    points: np.ndarray, gate: float, stack: np.ndarray, depth: int, cycles: np.ndarray, closed: int
) -> tuple[int, int]:
    at = np.uint64  # an unsigned index spares the check for a negative one
    top = stack[depth - 1] if depth else np.nan
    heading = 1.0 if depth > 1 and top > stack[depth - 2] else -1.0
    for point in points:
        if depth < 2:
            if point != top:
                heading = 1.0 if point > top else -1.0
                stack[at(depth)] = top = point
                depth += 1
            continue
        retreat = (top - point) * heading
        if retreat > gate:
            if depth == DEPTH:
                closed, depth = _thin(stack, cycles, closed), depth - DEPTH // 4
            depth += 1
            heading = -heading
        elif retreat >= 0:
            continue
        top = point
        while depth > 2 and (point - stack[at(depth - 3)]) * heading >= 0:
            one, other = stack[at(depth - 3)], stack[at(depth - 2)]
            if depth == 3:
                closed = put_cycle(cycles, closed, one, other, 0.5)
                stack[0], depth = other, 2
            else:
                closed = put_cycle(cycles, closed, one, other, 1.0)
                depth -= 2
        stack[at(depth - 1)] = point
    return depth, closed


@kernel
def _residue_change(stacks: np.ndarray, depths: np.ndarray, changes: np.ndarray, changed: int) -> int:
    """List the half cycles that the residue has gained (+0.5) and lost (−0.5) since it was last listed."""
    same = 0
    while same < min(depths[0], depths[1]) and stacks[0, same] == stacks[1, same]:
        same += 1
    for which in range(2):
        for i in range(max(same, 1), depths[which]):
            changed = put_cycle(changes, changed, stacks[which, i - 1], stacks[which, i], 0.5 - which)
    for i in range(same, depths[0]):
        stacks[1, i] = stacks[0, i]
    depths[1] = depths[0]
    return changed


@kernel
def _count(
    points: np.ndarray, ends: np.ndarray, gate: float, stacks: np.ndarray, depths: np.ndarray
) -> tuple[np.ndarray, ...]:
    cycles, cycle_ends = np.empty((3, len(points) + depths[0])), np.empty(len(ends), np.int64)
    room = 6 * len(points) + 2 * len(ends) + 3 * DEPTH if len(ends) else 0
    changes, change_ends = np.empty((3, room)), np.empty(len(ends), np.int64)
    start = closed = changed = np.int64(0)
    for run in range(len(ends) + 1):
        end = ends[run] if run < len(ends) else len(points)
        depths[0], closed = _push(points[start:end], gate, stacks[0], depths[0], cycles, closed)
        if run < len(ends):
            changed = _residue_change(stacks, depths, changes, changed)
            cycle_ends[run], change_ends[run], start = closed, changed, end
    return cycles[:, :closed], cycle_ends, changes[:, :changed], change_ends


class Rainflow:
    """Counts cycles in a stream of turning points. A reversal of at most `gate` (a range) is ignored."""

    def __init__(self, gate: float = 0.0):
        self._gate = float(gate)
        # The residue now, and as it was at the last interval's end.
        self._stacks = np.zeros((2, DEPTH))
        self._depths = np.zeros(2, np.int64)

    def feed(self, points: np.ndarray, ends: np.ndarray = NO_ENDS) -> tuple[np.ndarray, ...]:
        """Count `points`, in which an interval ends at each index of `ends`.

        Gives the cycles closed and where each interval ends among them; then the same two for the
        change of the residue, which belongs in a trend because a ring-down closes no cycle at all.
        """
        return _count(points, ends, self._gate, self._stacks, self._depths)

    def residue(self) -> np.ndarray:
        """The half cycles still open."""
        stack = self._stacks[0, : self._depths[0]]
        swings = np.diff(stack)
        return np.array([np.abs(swings) / 2, stack[:-1] + swings / 2, np.full(len(swings), 0.5)])

    @property
    def state(self) -> np.ndarray:
        return np.concatenate([self._depths, self._stacks[:, : self._depths.max()].ravel()])

    @state.setter
    def state(self, saved: np.ndarray) -> None:
        self._depths[:] = saved[:2]
        self._stacks[:, : self._depths.max()] = saved[2:].reshape(2, -1)

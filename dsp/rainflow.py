"""Streaming rainflow counting (ASTM E1049, section 5.4.4) in bounded memory.

Cycles come as an array of three rows: amplitude, mean and count.
"""

import numpy as np

from dsp.jit import inner, kernel, unsigned
from dsp.state import Stage, State

DEPTH = 4096
CUT = DEPTH // 2
MARK = DEPTH  # a slot past the stack's end holds the point that follows the cut
OPEN, LISTED = range(2)
"""The two stacks: the residue, and the residue as it was at the last interval's end."""
NO_ENDS, NO_POINTS = np.empty(0, np.int64), np.empty(0)


@inner
def _put(cycles: np.ndarray, index: int, one: float, other: float, count: float) -> int:
    place = unsigned(index)
    cycles[0, place], cycles[1, place], cycles[2, place] = abs(one - other) / 2, (one + other) / 2, count
    return index + 1


@inner
def _thin(stack: np.ndarray, cycles: np.ndarray, closed: int) -> int:
    """Make room in a full stack, which only a long ring-down brings about.

    A quarter of it, from the middle, is counted as the half cycles that it stands for, and the step left
    across the cut is marked as no cycle. The outer points stay, for the next large swing to pair with.
    That swing counts the step after all, which errs on the safe side by less than one cycle.
    """
    for i in range(CUT + (stack[CUT] == stack[MARK]), CUT + DEPTH // 4 + 1):
        closed = _put(cycles, closed, stack[i - 1], stack[i], 0.5)
    for i in range(CUT, 3 * DEPTH // 4):
        stack[i] = stack[i + DEPTH // 4]
    stack[MARK] = stack[CUT]
    return closed


@inner
def _close(stack: np.ndarray, depth: int, cycles: np.ndarray, closed: int) -> tuple[int, int]:
    """Count the range below the top: as half a cycle if it starts the record, and otherwise as a whole."""
    one, other = stack[unsigned(depth - 3)], stack[unsigned(depth - 2)]
    if depth == 3:
        stack[0] = other
        return 2, _put(cycles, closed, one, other, 0.5)
    return depth - 2, _put(cycles, closed, one, other, 1.0)


@inner
def _push(
    points: np.ndarray, gate: float, stack: np.ndarray, depth: int, cycles: np.ndarray, closed: int
) -> tuple[int, int]:
    top = stack[depth - 1] if depth else np.nan
    rising = depth > 1 and top > stack[depth - 2]
    for point in points:
        if depth < 2:
            if point != top:
                rising = point > top
                stack[unsigned(depth)] = top = point
                depth += 1
            continue
        retreat = top - point if rising else point - top
        if retreat > gate:
            if depth == DEPTH:
                closed, depth = _thin(stack, cycles, closed), depth - DEPTH // 4
            depth, rising = depth + 1, not rising
        elif retreat >= 0:
            continue
        # A loop for each way: a plain comparison settles these hard-to-predict branches soonest.
        if rising:
            while depth > 2 and point >= stack[unsigned(depth - 3)]:
                depth, closed = _close(stack, depth, cycles, closed)
        else:
            while depth > 2 and point <= stack[unsigned(depth - 3)]:
                depth, closed = _close(stack, depth, cycles, closed)
        stack[unsigned(depth - 1)] = top = point
    return depth, closed


@inner
def close_cycles(points: np.ndarray, gate: float, stacks: np.ndarray, depths: np.ndarray) -> np.ndarray:
    """For a kernel that has no intervals to tell apart."""
    cycles = np.empty((3, len(points) + depths[OPEN] + 1))
    depths[OPEN], closed = _push(points, gate, stacks[OPEN], depths[OPEN], cycles, np.int64(0))
    return cycles[:, :closed]


@inner
def _residue_change(stacks: np.ndarray, depths: np.ndarray, changes: np.ndarray, changed: int) -> int:
    """List the half cycles that the residue has gained (+0.5) and lost (−0.5) since it was last listed."""
    same = 0
    while same < min(depths[OPEN], depths[LISTED]) and stacks[OPEN, same] == stacks[LISTED, same]:
        same += 1
    for which, count in ((OPEN, 0.5), (LISTED, -0.5)):
        for i in range(max(same, 1), depths[which]):
            changed = _put(changes, changed, stacks[which, i - 1], stacks[which, i], count)
    for i in range(same, depths[OPEN]):
        stacks[LISTED, i] = stacks[OPEN, i]
    depths[LISTED] = depths[OPEN]
    return changed


@inner
def _doubled(rows: np.ndarray) -> np.ndarray:
    wider = np.empty((len(rows), 2 * rows.shape[1]))
    for place in np.ndindex(rows.shape):
        wider[place] = rows[place]
    return wider


@kernel
def _count(
    points: np.ndarray, ends: np.ndarray, gate: float, stacks: np.ndarray, depths: np.ndarray
) -> tuple[np.ndarray, ...]:
    cycles, cycle_ends = np.empty((3, len(points) + depths[OPEN] + 1)), np.empty(len(ends), np.int64)
    room = len(points) // 2 + 2 * DEPTH if len(ends) else 0
    changes, change_ends = np.empty((3, room)), np.empty(len(ends), np.int64)
    start = closed = changed = np.int64(0)
    for run in range(len(ends) + 1):
        end = ends[run] if run < len(ends) else np.int64(len(points))
        depths[OPEN], closed = _push(points[start:end], gate, stacks[OPEN], depths[OPEN], cycles, closed)
        if run < len(ends):
            if changed + depths[OPEN] + depths[LISTED] > changes.shape[1]:
                changes = _doubled(changes)
            changed = _residue_change(stacks, depths, changes, changed)
            cycle_ends[run], change_ends[run], start = closed, changed, end
    return cycles[:, :closed], cycle_ends, changes[:, :changed], change_ends


class Rainflow(Stage):
    """Counts cycles in a stream of turning points. A reversal of at most `gate` (a range) is ignored."""

    def __init__(self, gate: float = 0.0):
        self.gate = float(gate)
        self.stacks, self.depths = np.empty((2, DEPTH + 1)), np.zeros(2, np.int64)
        self.stacks[OPEN, MARK] = np.nan

    def feed(self, points: np.ndarray, ends: np.ndarray = NO_ENDS) -> tuple[np.ndarray, ...]:
        """Count `points`, in which an interval ends at each index of `ends`.

        Gives the cycles closed and where each interval ends among them; then the same two for the
        change of the residue, which belongs in a trend because a ring-down closes no cycle at all.
        """
        return _count(points, ends, self.gate, self.stacks, self.depths)

    def residue(self, last_points: np.ndarray = NO_POINTS) -> np.ndarray:
        """All the cycles not yet given, were the signal to end with `last_points`. Nothing changes."""
        ended = Rainflow(self.gate)
        ended.restore(self.state())
        closed = ended.feed(last_points)[0]
        stack = ended.stacks[OPEN, : ended.depths[OPEN]]
        swings = stack[1:] - stack[:-1]
        halves = np.array([np.abs(swings) / 2, stack[:-1] + swings / 2, np.full(len(swings), 0.5)])
        if len(stack) > CUT and stack[CUT] == ended.stacks[OPEN, MARK]:
            halves = np.delete(halves, CUT - 1, axis=1)
        return np.concatenate([closed, halves], axis=1)

    def state(self) -> State:
        used = (stack[:depth] for stack, depth in zip(self.stacks, self.depths, strict=True))
        return {"counter": np.concatenate([self.depths, self.stacks[OPEN, MARK:], *used])}

    def restore(self, state: State) -> None:
        saved = state["counter"]
        self.depths[:], self.stacks[OPEN, MARK], start = saved[:2], saved[2], 3
        for stack, depth in zip(self.stacks, self.depths.tolist(), strict=True):
            stack[:depth] = saved[start : start + depth]
            start += depth

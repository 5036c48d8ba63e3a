"""Streaming rainflow counting (ASTM E1049, section 5.4.4) in bounded memory.

Cycles come as an array of three rows: amplitude, mean and count.
"""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from dsp.jit import inline, inner, kernel, pick, unsigned
from dsp.lanes import WIDTH, bits, filled, load, store
from dsp.state import Stage, State

DEPTH = 4096
CUT = DEPTH // 2
MARK = DEPTH  # a slot past the stack's end holds the point that follows the cut
OPEN, LISTED = range(2)
"""The two stacks: the residue, and the residue as it was at the last interval's end."""
NO_ENDS, NO_POINTS = np.empty(0, np.int64), np.empty(0)
ALTERNATING = (-1.0) ** np.arange(WIDTH + 1)
ALL_BUT_SIGN = (1 << 63) - 1
BELOW = 2  # spare ranks under a stack, which are read and never used
ONE, OTHER, PLACE = range(3)
"""Of a pair: its two ranks, and where the point that closed it lay. That is negative for half a cycle."""


@inline
def _put(cycles: np.ndarray, index: int, one: float, other: float, count: float) -> int:
    place = unsigned(index)
    cycles[0, place], cycles[1, place], cycles[2, place] = abs(one - other) / 2, (one + other) / 2, count
    return index + 1


@inline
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


@inline
def _append(points: np.ndarray, gate: float, stack: np.ndarray, size: int) -> tuple[int, int]:
    """Put the true reversals among the points on a stack of two or more, until one finds it full.

    Gives its size, and how many points were taken.
    """
    top, rising, taken = stack[size - 1], stack[size - 1] > stack[size - 2], 0
    # Mostly each point is one, which is quicker to check than to assume nothing.
    if (top - points[0] if rising else points[0] - top) > gate:
        last = min(len(points), DEPTH - size) - WIDTH - 1
        for first in range(0, last + WIDTH if last >= 0 else 0, WIDTH):
            i = min(first, last)
            some = load(points, i)
            if bits(~(load(ALTERNATING, rising + i & 1) * (some - load(points, i + 1)) > gate)):
                break
            store(stack, size + i, some)
            taken = i + WIDTH
        size, rising = size + taken, rising != taken & 1
        top = stack[size - 1]
    for i in range(taken, len(points)):
        point = points[unsigned(i)]
        retreat = top - point if rising else point - top
        if retreat > gate:
            if size == DEPTH:
                return size, i
            size, rising = size + 1, not rising
        elif retreat >= 0:
            continue
        stack[unsigned(size - 1)] = top = point
    return size, len(points)


@inline
def _ordered(bits: int) -> int:
    """A float's bits as an integer that compares as the float does, and back again."""
    return bits ^ (bits >> 63 & ALL_BUT_SIGN)


@inline
def _rank(value: float, falling: int) -> int:
    """The further a point reaches its own way, the higher. Adding 0 makes 0 of −0."""
    return _ordered(np.float64(value + 0.0).view(np.int64)) ^ -(falling & 1)


@inline
def _value(rank: int, falling: int) -> float:
    return np.int64(_ordered(rank ^ -(falling & 1))).view(np.float64)


@inline
def _pair_off(ranks: np.ndarray, depth: int, size: int, pairs: np.ndarray) -> tuple[int, int, int]:
    """Push the reversals from `depth` to `size` on the stack before them, and list the `pairs` they close.

    Whether a reversal closes the pair below it is a toss-up, and each wrong guess costs the processor
    as much as four steps. So a step prepares for both, and picks. Gives where the stack then starts and
    ends, and how many pairs there are.
    """
    bottom, i, found = BELOW, depth, 0
    one, other, point = ranks[depth - 2], ranks[depth - 1], ranks[i]
    while i < size:
        pairs[ONE, unsigned(found)], pairs[OTHER, unsigned(found)] = one, other
        pairs[PLACE, unsigned(found)] = depth
        ranks[unsigned(depth)] = point
        if depth - 2 > bottom:
            closes = point >= one
            one = pick(closes, ranks[unsigned(depth - 4)], other)
            other = pick(closes, ranks[unsigned(depth - 3)], point)
            point = pick(closes, point, ranks[unsigned(i + 1)])
            i, depth, found = i + 1 - closes, pick(closes, depth - 2, depth + 1), found + closes
        else:
            if depth - 2 == bottom and point >= one:  # it starts the record, and is half a cycle
                pairs[PLACE, unsigned(found)] = -depth
                bottom, found = bottom + 1, found + 1
            one, other, point, i, depth = other, point, ranks[unsigned(i + 1)], i + 1, depth + 1
    return bottom, depth, found


@inline
def _close(
    stack: np.ndarray, settled: int, size: int, cycles: np.ndarray, closed: int, room: np.ndarray
) -> tuple[int, int]:
    """Count the cycles that the reversals after the first `settled` close. Gives the depth that is left."""
    ranks, pairs, odd = room[0], room[1:], np.int64(stack[0] < stack[1])
    for i in range(size):
        ranks[i + BELOW] = _rank(stack[i], i + odd)
    bottom, depth, found = _pair_off(ranks, settled + BELOW, size + BELOW, pairs)
    for i in range(found):
        place = pairs[PLACE, i]
        one, other = _value(pairs[ONE, i], place + odd), _value(pairs[OTHER, i], place + odd + 1)
        _put(cycles, closed + i, one, other, 1.0 if place > 0 else 0.5)
    for i in range(depth - bottom):
        stack[i] = _value(ranks[unsigned(bottom + i)], bottom + i + odd)
    return depth - bottom, closed + found


@inline
def _push(
    points: np.ndarray,
    gate: float,
    stack: np.ndarray,
    depth: int,
    cycles: np.ndarray,
    closed: int,
    room: np.ndarray,
) -> tuple[int, int]:
    start = 0
    while depth < 2 and start < len(points):
        if not depth or points[start] != stack[0]:
            stack[depth], depth = points[start], depth + 1
        start += 1
    while start < len(points):
        size, taken = _append(points[start:], gate, stack, depth)
        (depth, closed), start = _close(stack, depth - 1, size, cycles, closed, room), start + taken
        if depth == DEPTH and start < len(points):
            closed, depth = _thin(stack, cycles, closed), depth - DEPTH // 4
    return depth, closed


@inner
def _room() -> np.ndarray:
    """For `_close`. Its rows begin at different places in the processor's cache."""
    return np.empty((4, DEPTH + 136), np.int64)


@inner
def close_cycles(
    points: np.ndarray, gate: float, stacks: np.ndarray, depths: np.ndarray
) -> tuple[np.ndarray, int]:
    """For a kernel that has no intervals to tell apart. Gives also how many of the columns are filled."""
    cycles = np.empty((3, len(points) + depths[OPEN] + 1))
    depths[OPEN], closed = _push(points, gate, stacks[OPEN], depths[OPEN], cycles, np.int64(0), _room())
    return cycles, closed


@inline
def _residue_change(stacks: np.ndarray, depths: np.ndarray, changes: np.ndarray, changed: int) -> int:
    """List the half cycles that the residue has gained (+0.5) and lost (−0.5) since it was last listed."""
    same = min(depths[OPEN], depths[LISTED])
    for i in range(0, same, WIDTH):
        others = bits(load(stacks[OPEN], i) != load(stacks[LISTED], i))
        if others:
            same = min(i + trailing_zeros(others), same)
            break
    for which, count in ((OPEN, 0.5), (LISTED, -0.5)):
        for i in range(max(same, 1), depths[which], WIDTH):
            one, other = load(stacks[which], i - 1), load(stacks[which], i)
            store(changes[0], changed, abs(one - other) * 0.5)
            store(changes[1], changed, (one + other) * 0.5)
            store(changes[2], changed, filled(count))
            changed += min(WIDTH, depths[which] - i)
    for i in range(same, depths[OPEN], WIDTH):
        store(stacks[LISTED], i, load(stacks[OPEN], i))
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
    most_changes = len(points) // 4 + 2 * (DEPTH + WIDTH) if len(ends) else 0
    changes, change_ends, room = np.empty((3, most_changes)), np.empty(len(ends), np.int64), _room()
    start = closed = changed = np.int64(0)
    for run in range(len(ends) + 1):
        end = ends[run] if run < len(ends) else np.int64(len(points))
        depths[OPEN], closed = _push(
            points[start:end], gate, stacks[OPEN], depths[OPEN], cycles, closed, room
        )
        if run < len(ends):
            if changed + depths[OPEN] + depths[LISTED] + WIDTH > changes.shape[1]:
                changes = _doubled(changes)
            changed = _residue_change(stacks, depths, changes, changed)
            cycle_ends[run], change_ends[run], start = closed, changed, end
    return cycles[:, :closed], cycle_ends, changes[:, :changed], change_ends


class Rainflow(Stage):
    """Counts cycles in a stream of turning points. A reversal of at most `gate` (a range) is ignored."""

    def __init__(self, gate: float = 0.0):
        self.gate = float(gate)
        self.stacks, self.depths = np.zeros((2, DEPTH + WIDTH)), np.zeros(2, np.int64)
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
        return {"counter": np.concatenate([self.depths, self.stacks[OPEN, MARK : MARK + 1], *used])}

    def restore(self, state: State) -> None:
        saved = state["counter"]
        self.depths[:], self.stacks[OPEN, MARK], start = saved[:2], saved[2], 3
        for stack, depth in zip(self.stacks, self.depths.tolist(), strict=True):
            stack[:depth] = saved[start : start + depth]
            start += depth

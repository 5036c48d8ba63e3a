"""What the nearest samples tell of one: whether the signal turns there, and how rough it is."""

import numpy as np

from dsp.jit import inline, single
from dsp.lanes import Lanes, cast, fused, larger, smaller

REACH = 4
"""Samples used on each side."""
Neighbours = tuple[Lanes, ...]
"""Those on one side, nearest first, less the sample itself. Single precision is ample for such differences,
and twice as many fit in a vector."""
# A sine's eighth difference passes this mix of its second and first at 0.15 of the rate.
BEND, SLOPE = np.float32(0.5), np.float32(0.3)


@inline
def less(here: Lanes, a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> Neighbours:
    return cast(a - here, single), cast(b - here, single), cast(c - here, single), cast(d - here, single)


@inline
def turning(before: Lanes, here: Lanes, after: Lanes) -> Lanes:
    """Those that are neither missing, nor inside a slope, nor inside a plateau."""
    sloping = (smaller(before, after) < here) & (here < larger(after, before))
    return (here == here) & ~(sloping | ((before == here) & (here == after)))


@inline
def eighth_difference(left: Neighbours, right: Neighbours) -> Lanes:
    (l1, l2, l3, l4), (r1, r2, r3, r4) = left, right
    return fused(-56, r1 + l1, fused(28, r2 + l2, fused(-8, r3 + l3, r4 + l4)))


@inline
def too_rough(left: Neighbours, right: Neighbours, least: float) -> Lanes:
    """For the polynomial through them. A difference below `least` is too small to matter.

    The eighth difference is blind to a fast wave that crosses zero at the sample, but the seventh is not.
    Of such a wave that is about half as large.
    """
    (l1, l2, l3, l4), (r1, r2, r3, r4) = left, right
    seventh = fused(14, (r2 - l2) - (r1 - l1), fused(-6, r3 - l3, r4 - l4))
    allowed = fused(BEND, abs(r1 + l1), fused(SLOPE, abs(r1 - l1), least))
    return larger(2 * abs(seventh), abs(eighth_difference(left, right))) > allowed

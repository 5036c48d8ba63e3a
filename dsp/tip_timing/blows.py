"""Blows: a blade's motion leaps within a revolution, which a model of steady excitation smooths away.

They are found in the deflections themselves, so that no estimator can hide one.
"""

import numpy as np

from dsp.jit import inner, kernel

# Over the blade's level before it: a blow's first deflection and two others, and its largest.
ONSET, LEAP = 2.0, 3.0
FADING = 0.985  # the level is the largest deflection of late, which fades by this at each arrival
OF_HIGHEST = 0.7  # but no more than this of the highest so far: steady motion need not leap as far
OVER_NEXT = 1.3  # no deflection counts for more than so many times the next largest
LEAST_SPAN = 4  # with fewer arrivals, all may meet the blade near its rest
# What the other blades show at the same time is a jolt of the shaft, or a slip of its mark.
AT_ONCE_TURNS, SHARED = 1 / 8, 0.7


def span(probes: int) -> int:
    """The arrivals that it takes to see an amplitude."""
    return max(probes, LEAST_SPAN)


def find_blows(x: np.ndarray, t: np.ndarray, probes: int, speed_hz: float) -> np.ndarray:
    """In the form of the deflections `x`: 0, but for a blow's size at the arrival with which it begins."""
    blows, found = _leaps(x, span(probes))
    if found and _shared(x, t, blows, AT_ONCE_TURNS / speed_hz) > SHARED:
        blows[:] = 0
    return blows


@kernel
def _leaps(x: np.ndarray, span: int) -> tuple[np.ndarray, bool]:
    """The blows of each blade on its own, and whether there are any."""
    blows, found, sizes = np.zeros_like(x), False, np.empty(x.shape[1])
    for blade in range(len(x)):
        total, largest, ready = 0.0, 0.0, 0
        for k, value in enumerate(x[blade]):
            sizes[k] = size = 0.0 if np.isnan(value) else abs(value)
            total, largest = total + size, max(size, largest)
        # The least that is recent, or the end of every lull would be a blow.
        usual = total / max(len(sizes), 1)
        recent, highest = usual, usual * np.pi / 2  # that of a sine
        if largest <= LEAP * usual:
            continue
        for k in range(span, len(sizes)):
            size = sizes[k - span]  # so far back, that a blow's own first deflections do not hide it
            # It grows by steps, so that a false pulse does not hide one either.
            recent = max(max(FADING * recent, usual), min(size, ONSET * recent))
            highest = max(highest, recent)
            level = min(recent, OF_HIGHEST * highest)
            if sizes[k] > ONSET * level and k >= ready:
                blows[blade, k] = _size(sizes[k : k + 2 * span], level)
                if blows[blade, k]:
                    ready, found = k + 2 * span, True
    return blows, found


@inner
def _size(sizes: np.ndarray, level: float) -> float:
    """Of the blow with which these deflections begin, or 0. One or two may be false pulses; three are not."""
    first = second = third = 0.0
    for size in sizes:
        if size > third:
            first, second, third = max(size, first), min(max(size, second), first), min(size, second)
    largest = min(first, OVER_NEXT * min(second, OVER_NEXT * third))
    return largest if largest > LEAP * level and third > ONSET * level else 0.0


@kernel
def _shared(x: np.ndarray, t: np.ndarray, blows: np.ndarray, within_s: float) -> float:
    """The other blades' mean deflection as the blows begin, over the struck ones' own, by least squares."""
    products = squares = 0.0
    for blade, k in np.ndindex(x.shape):
        if not blows[blade, k]:
            continue
        total, count = 0.0, 0
        for other in range(len(x)):
            first = np.searchsorted(t[other], t[blade, k] - within_s)
            for value in x[other, first : np.searchsorted(t[other], t[blade, k] + within_s)]:
                if other != blade and not np.isnan(value):
                    total, count = total + value, count + 1
        products += x[blade, k] * total / max(count, 1)
        squares += x[blade, k] ** 2
    return products / squares

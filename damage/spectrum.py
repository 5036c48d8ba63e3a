"""A period's cycles in few numbers, from which its damage can be worked out again at another scale.

A stress is what was measured plus a static part that follows the speed. Both are carried, since a change of
calibration multiplies only the first. Rainflow's count of a history is that of the cycles which close within
each of its periods, plus that of the periods' residues in a row (Amzallag and others, "Standardization of the
rainflow counting method for fatigue analysis"). So any period can be left out, or scaled, afterwards.
"""

import numpy as np

from damage.histogram import Cycles
from damage.jit import inline, kernel, unsigned

# A spectrum has a row for each class of cycles, and a residue a row for each turning point.
COUNT, AMPLITUDE, MEAN, STATIC_AMPLITUDE, STATIC_MEAN = range(5)
STRESS, STATIC = range(2)
NO_SPECTRUM, NO_RESIDUE = np.empty((0, 5)), np.empty((0, 2))

STEEP_SPAN = 1.5  # this near the largest cycle or the knee, an exponent of 42 needs 64 classes an octave
MIDDLE_SPAN, LOWEST_SPAN = 4.0, 32.0  # of the smaller of those two: 16 classes an octave, and then 4
MOST_CLASSES, SLOTS = 256, 4096


@inline
def _close(cycles: np.ndarray, closed: int, stack: np.ndarray, first: int, gate: float) -> int:
    """Count the two points from `first` as a whole cycle."""
    one, other, cycle = stack[unsigned(first)], stack[unsigned(first + 1)], cycles[unsigned(closed)]
    half, static_half = (one[STRESS] - other[STRESS]) / 2, (one[STATIC] - other[STATIC]) / 2
    cycle[COUNT], cycle[AMPLITUDE], cycle[MEAN] = 1.0, abs(half), one[STRESS] - half
    cycle[STATIC_AMPLITUDE], cycle[STATIC_MEAN] = static_half * np.sign(half), one[STATIC] - static_half
    return closed + (2 * abs(half) > gate)


@inline
def _close_run(
    points: np.ndarray, stack: np.ndarray, cycles: np.ndarray, closed: int, gate: float
) -> tuple[int, int]:
    """Leaves the residue on the `stack`. Gives its length, and how many cycles there now are."""
    top, way, last = 0, 0.0, np.nan
    for i in range(len(points)):
        point = points[i, STRESS]
        if point == last:
            continue
        if (point - last) * way > 0:
            top -= 1
        elif top:
            way = -way if way else np.sign(point - last)
        # The two points below it close if they lie within the swing from the third to this one.
        while (
            top > 2
            and (point - stack[unsigned(top - 2), STRESS]) * way >= 0
            and (stack[unsigned(top - 1), STRESS] - stack[unsigned(top - 3), STRESS]) * way >= 0
        ):
            closed, top = _close(cycles, closed, stack, top - 2, gate), top - 2
        stack[unsigned(top), STRESS], stack[unsigned(top), STATIC] = point, points[i, STATIC]
        top, last = top + 1, point
    return top, closed


@inline
def _shorten(
    stack: np.ndarray, most_open: int, cycles: np.ndarray, closed: int, gate: float
) -> tuple[int, int]:
    """Close the pairs that lie far from a residue's widest swing. Gives the same as `_close_run`."""
    widest, swing = 0, 0.0
    for i in range(len(stack) - 1):
        if abs(stack[i, STRESS] - stack[i + 1, STRESS]) > swing:
            widest, swing = i, abs(stack[i, STRESS] - stack[i + 1, STRESS])
    kept = i = 1
    while i < len(stack):
        if i + 2 < len(stack) and abs(i - widest) > most_open // 2:
            closed, i = _close(cycles, closed, stack, i, gate), i + 2
        else:
            stack[kept, STRESS], stack[kept, STATIC] = stack[i, STRESS], stack[i, STATIC]
            kept, i = kept + 1, i + 1
    return kept, closed


@kernel
def close_within(
    points: np.ndarray, ends: np.ndarray, gate: float, most_open: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Four-point rainflow of each run of points by itself: the cycles and the residue, each with its ends.

    A ring-down closes nothing. Past `most_open` points, pairs far from the largest swing are closed at once,
    as a later swing would close them.
    """
    cycles, cycle_ends = np.empty((len(points) // 2 + 1, 5)), np.empty(len(ends), np.int64)
    stack, stack_ends = np.empty((len(points), 2)), np.empty(len(ends), np.int64)
    start = closed = base = np.int64(0)
    for run in range(len(ends)):
        size, closed = _close_run(points[start : ends[run]], stack[base:], cycles, closed, gate)
        if size > most_open:
            size, closed = _shorten(stack[base : base + size], most_open, cycles, closed, gate)
        cycle_ends[run], stack_ends[run], start, base = closed, base + size, ends[run], base + size
    return cycles[:closed], cycle_ends, stack[:base], stack_ends


@inline
def _class_of(amplitude: float, mean: float, largest: float, knee: float, mean_class_mpa: float) -> np.int64:
    """A float's exponent and leading mantissa bits are its logarithmic class."""
    reference = min(largest, knee)
    steep = amplitude * STEEP_SPAN > largest or knee / STEEP_SPAN < amplitude < knee * STEEP_SPAN
    dropped_bits = 0 if steep else 2 if amplitude * MIDDLE_SPAN > reference else 4
    amplitude = max(amplitude, reference / LOWEST_SPAN, largest / 65536)
    amplitude_class = np.float64(amplitude).view(np.int64) >> 46 + dropped_bits << dropped_bits
    mean_class = int(min(max(mean / (mean_class_mpa * (1 if steep else 8)) + 32768.5, 0.0), 65535.0))
    return ((mean_class + 1) * 8 + dropped_bits << 18) + amplitude_class


@kernel
def condense(
    cycles: np.ndarray, ends: np.ndarray, knee_mpa: float, mean_class_mpa: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each run of cycles as classes at their centroids. Too many classes are widened in the mean."""
    classes, class_ends = np.empty((len(cycles), 5)), np.empty(len(ends), np.int64)
    keys, places, used = np.zeros(SLOTS, np.int64), np.empty(SLOTS, np.int64), np.empty(SLOTS, np.int64)
    start = base = 0
    for run in range(len(ends)):
        largest, width = 0.0, mean_class_mpa
        for i in range(start, ends[run]):
            largest = max(largest, cycles[i, AMPLITUDE])
        while True:
            filled, most = 0, MOST_CLASSES if width < 1e6 else SLOTS - 2
            for i in range(unsigned(start), unsigned(ends[run])):
                count = cycles[i, COUNT]
                if count <= 0 or filled > most:
                    continue
                key = _class_of(cycles[i, AMPLITUDE], cycles[i, MEAN], largest, knee_mpa, width)
                slot = unsigned(key + (key >> 18) * 389 & SLOTS - 1)
                while keys[slot] != key and keys[slot] != 0:
                    slot = slot + unsigned(1) & unsigned(SLOTS - 1)
                if keys[slot] == 0:
                    keys[slot], places[slot], used[filled] = key, base + filled, slot
                    for column in range(5):
                        classes[base + filled, column] = 0.0
                    filled += 1
                sums = classes[unsigned(places[slot])]
                sums[COUNT] += count
                for column in range(1, 5):
                    sums[column] += count * cycles[i, column]
            for n in range(filled):
                keys[used[n]] = 0
            if filled <= most:
                break
            width *= 4
        for n in range(base, base + filled):
            for column in range(1, 5):
                classes[n, column] /= classes[n, COUNT]
        start, base = ends[run], base + filled
        class_ends[run] = base
    return classes[:base], class_ends


def as_cycles(spectrum: np.ndarray) -> Cycles:
    return Cycles(*(np.ascontiguousarray(spectrum[:, column], float) for column in (AMPLITUDE, MEAN, COUNT)))


def as_spectrum(cycles: Cycles, static_mean_mpa: np.ndarray | float) -> np.ndarray:
    spectrum = np.zeros((len(cycles), 5))
    spectrum[:, COUNT], spectrum[:, AMPLITUDE], spectrum[:, MEAN] = (
        cycles.count,
        cycles.amplitude_mpa,
        cycles.mean_mpa,
    )
    spectrum[:, STATIC_MEAN] = static_mean_mpa
    return spectrum


def half_cycles(points: np.ndarray) -> Cycles:
    """The swing from each point of a residue to the next."""
    swings = np.diff(points)
    return Cycles(np.abs(swings) / 2, points[:-1] + swings / 2, np.full(len(swings), 0.5))


def scaled(total: np.ndarray, static: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Stresses whose measured part is multiplied."""
    return np.where(factors == 1, total, (total - static) * factors + static)

"""A period's cycles in few numbers, from which its damage can be worked out again at another scale.

A stress is what was measured plus a static part that follows the speed. Both are carried, since a change of
calibration multiplies only the first. Rainflow's count of a history is that of the cycles which close within
each of its periods, plus that of the periods' residues in a row (Amzallag and others, "Standardization of the
rainflow counting method for fatigue analysis"). So any period can be left out, or scaled, afterwards.
"""

import numpy as np

from damage.histogram import Cycles
from damage.jit import kernel

# A spectrum has a row for each class of cycles, and a residue a row for each turning point.
COUNT, AMPLITUDE, MEAN, STATIC_AMPLITUDE, STATIC_MEAN = range(5)
STRESS, STATIC = range(2)
NO_SPECTRUM, NO_RESIDUE = np.empty((0, 5)), np.empty((0, 2))

STEEP_SPAN = 1.5  # this near the largest cycle or the knee, an exponent of 42 needs 64 classes an octave
MIDDLE_SPAN, LOWEST_SPAN = 4.0, 32.0  # of the smaller of those two: 16 classes an octave, and then 4
MOST_CLASSES, SLOTS = 256, 4096


@kernel
def _close(cycles: np.ndarray, closed: int, stack: np.ndarray, first: int, gate: float) -> int:
    """Count the two points from `first` as a whole cycle."""
    half = (stack[first, STRESS] - stack[first + 1, STRESS]) / 2
    static_half = (stack[first, STATIC] - stack[first + 1, STATIC]) / 2
    cycles[closed, COUNT], cycles[closed, AMPLITUDE] = 1.0, abs(half)
    cycles[closed, MEAN] = stack[first, STRESS] - half
    cycles[closed, STATIC_AMPLITUDE] = static_half if half > 0 else -static_half
    cycles[closed, STATIC_MEAN] = stack[first, STATIC] - static_half
    return closed + (2 * abs(half) > gate)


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
    start = closed = base = 0
    for run in range(len(ends)):
        top = base
        for i in range(start, ends[run]):
            point = points[i, STRESS]
            if top > base and point == stack[top - 1, STRESS]:
                continue
            if top - base > 1 and (point > stack[top - 1, STRESS]) == (
                stack[top - 1, STRESS] > stack[top - 2, STRESS]
            ):
                top -= 1
            while top - base > 2:
                before, one, other = stack[top - 3, STRESS], stack[top - 2, STRESS], stack[top - 1, STRESS]
                if abs(one - other) > min(abs(before - one), abs(point - other)):
                    break
                closed, top = _close(cycles, closed, stack, top - 2, gate), top - 2
            stack[top, STRESS], stack[top, STATIC] = point, points[i, STATIC]
            top += 1
        if top - base > most_open:
            widest = base
            for i in range(base, top - 1):
                if abs(stack[i, STRESS] - stack[i + 1, STRESS]) > abs(
                    stack[widest, STRESS] - stack[widest + 1, STRESS]
                ):
                    widest = i
            kept, i = base + 1, base + 1
            while i < top:
                if i + 2 < top and abs(i - widest) > most_open // 2:
                    closed, i = _close(cycles, closed, stack, i, gate), i + 2
                else:
                    stack[kept, STRESS], stack[kept, STATIC] = stack[i, STRESS], stack[i, STATIC]
                    kept, i = kept + 1, i + 1
            top = kept
        cycle_ends[run], stack_ends[run], start, base = closed, top, ends[run], top
    return cycles[:closed], cycle_ends, stack[:base], stack_ends


@kernel
def _class_of(amplitude: float, mean: float, largest: float, knee: float, mean_class_mpa: float) -> np.int64:
    """A float's exponent and leading mantissa bits are its logarithmic class."""
    reference = min(largest, knee)
    steep = amplitude * STEEP_SPAN > largest or knee / STEEP_SPAN < amplitude < knee * STEEP_SPAN
    dropped_bits = 0 if steep else 2 if amplitude * MIDDLE_SPAN > reference else 4
    amplitude = max(amplitude, reference / LOWEST_SPAN, largest / 65536)
    amplitude_class = np.float64(amplitude).view(np.int64) >> 46 + dropped_bits << dropped_bits
    mean_class = int(min(max(mean / mean_class_mpa / (1 if steep else 8) + 32768.5, 0.0), 65535.0))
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
            for i in range(start, ends[run]):
                count = cycles[i, COUNT]
                if count <= 0 or filled > most:
                    continue
                key = _class_of(cycles[i, AMPLITUDE], cycles[i, MEAN], largest, knee_mpa, width)
                slot = (key + (key >> 18) * 389) % SLOTS
                while keys[slot] != key and keys[slot] != 0:
                    slot = (slot + 1) % SLOTS
                if keys[slot] == 0:
                    keys[slot], places[slot], used[filled] = key, base + filled, slot
                    for column in range(5):
                        classes[base + filled, column] = 0.0
                    filled += 1
                classes[places[slot], COUNT] += count
                for column in range(1, 5):
                    classes[places[slot], column] += count * cycles[i, column]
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

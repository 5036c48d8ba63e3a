"""The vibration that a crack feels: that of the point which it watches, less the static stress.

A crack grows while a cycle is still open, as all those of a ring-down stay. So a range here has two counts:
what it adds to the closed cycles, and what it adds to the growth, which also follows the open ones' changes.
"""

from dataclasses import replace

import numpy as np

from damage.fracture.propagation import Ranges
from damage.histogram import Cycles
from damage.spectrum import AMPLITUDE, STATIC, STATIC_AMPLITUDE, STRESS, as_cycles
from dsp.rainflow import Rainflow
from monitor.records.ledger import Periods

COUNTED, GROWING = range(2)
NO_VIBRATION = Ranges(np.empty(0), np.empty((2, 0)))
SLOW_ABOVE = 1.5  # times the largest vibration: such a cycle is a change of the static stress


def felt(cycles: Cycles, stress_ratio: float, counted: bool, growing: bool) -> Ranges:
    return Ranges(2 * stress_ratio * cycles.amplitude_mpa, np.outer([counted, growing], cycles.count))


def counted_cycles(vibration: Ranges) -> Cycles:
    kept = vibration.counts[COUNTED] > 0
    return Cycles(vibration.sizes[kept] / 2, np.zeros(kept.sum()), vibration.counts[COUNTED, kept])


def growing_ranges(vibration: Ranges) -> Ranges:
    return Ranges(vibration.sizes, vibration.counts[GROWING])


def ranges_of(cycles: Cycles) -> Ranges:
    return Ranges(2 * cycles.amplitude_mpa, cycles.count)


def interleaved(
    first: Ranges, first_ends: np.ndarray, second: Ranges, second_ends: np.ndarray
) -> tuple[Ranges, np.ndarray]:
    """Interval by interval, with where each ends. What follows the last interval stays last."""
    in_each = np.diff(second_ends, prepend=0, append=len(second.sizes))
    places = np.append(first_ends, len(first.sizes)).repeat(in_each)
    columns = (np.insert(one, places, other, axis=-1) for one, other in zip(first, second, strict=True))
    return Ranges(*columns), first_ends + second_ends


def without_starts(ranges: Ranges, largest_mpa: np.ndarray | float) -> Ranges:
    """A point with a `mean_stress_mpa` counts its starts, which the crack has from the timeline. Of such a
    cycle, the vibration that it began and ended with is left."""
    slow = ranges.sizes > SLOW_ABOVE * 2 * largest_mpa
    return Ranges(np.where(slow, 2 * largest_mpa, ranges.sizes), ranges.counts)


def of_ledger(periods: Periods, stress_ratio: float) -> tuple[Ranges, np.ndarray, np.ndarray]:
    """The vibration in order, where each period's ends, and each period's largest amplitude."""
    spectrum, residue = periods.spectrum.copy(), periods.residue.copy()
    spectrum[:, AMPLITUDE] = np.abs(spectrum[:, AMPLITUDE] - spectrum[:, STATIC_AMPLITUDE])
    residue[:, STRESS] -= residue[:, STATIC]
    across, across_ends, changes, change_ends = Rainflow().feed(
        residue[:, STRESS].copy(), periods.ends("points")
    )
    within = felt(as_cycles(spectrum), stress_ratio, True, True), periods.ends("classes")
    closed = interleaved(*within, felt(Cycles(*across), stress_ratio, True, True), across_ends)
    vibration, ends = interleaved(*closed, felt(Cycles(*changes), stress_ratio, False, True), change_ends)
    return vibration, ends, stress_ratio * replace(periods, spectrum=spectrum, residue=residue).largest_mpa()

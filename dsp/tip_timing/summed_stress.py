"""The cycles of a place that several modes stress at once.

Each mode's amplitude and phase are known once a revolution. From one to the next,

    s(τ) = Σ A cos(φ + τ Δφ)        for τ from 0 to 1

Δφ is the change of phase, with as many whole turns as bring it nearest to the mode's frequency. Each half
cycle has the A of the revolution nearest to its crest. Interpolating A would smooth away the largest
amplitudes, and a third of the damage of a shrouded wheel.
"""

import numpy as np

from dsp.jit import inner, kernel
from dsp.rainflow import Rainflow

STEPS_A_CYCLE = 12  # of the fastest mode. A cubic between such steps finds a steady peak within 0.02%


@inner
def _peak(before: float, after: float, rise_before: float, rise_after: float) -> float:
    """Of the cubic through two values, whose slopes, in stress a step, have opposite signs."""
    at, change = rise_before / (rise_before - rise_after), after - before
    bend = (1 - at) * (rise_before - change) + at * (change - rise_after)
    return before + at * (change + (1 - at) * bend)


@kernel
def turning_points(amplitude_mpa: np.ndarray, phase: np.ndarray, cycles: np.ndarray) -> np.ndarray:
    """Of one blade's sum, among the values at which revolutions meet. Tables are by mode and revolution."""
    modes, rows = amplitude_mpa.shape
    steps = int(STEPS_A_CYCLE * (cycles.max() + 0.5)) + 1
    points, count = np.empty(rows * (steps + 1) + 1), 0
    stress, rise = np.zeros(steps + 1), np.zeros(steps + 1)
    for row in range(rows):
        following = min(row + 1, rows - 1)  # the last revolution goes on as it began
        stress[:], rise[:] = 0, 0
        for m in range(modes):
            turns = cycles[m, row]
            if following > row:
                seen = (phase[m, following] - phase[m, row]) / (2 * np.pi)
                turns = seen + np.rint(turns - seen)
            angle = 2 * np.pi * turns / steps
            # The phase, nearest to halfway, at which the mode passes through zero.
            crossing = (np.rint(phase[m, row] / np.pi + turns - 0.5) + 0.5) * np.pi
            pointer, turn = np.exp(1j * phase[m, row]), np.exp(1j * angle)
            for step in range(steps + 1):
                size = amplitude_mpa[m, row if phase[m, row] + step * angle < crossing else following]
                stress[step] += size * pointer.real
                rise[step] -= size * angle * pointer.imag
                pointer *= turn
        points[count], count = stress[0], count + 1
        for step in range(steps):
            if (rise[step] > 0) != (rise[step + 1] > 0):
                points[count] = _peak(stress[step], stress[step + 1], rise[step], rise[step + 1])
                count += 1
    points[count] = stress[steps]
    return points[: count + 1]


def summed_cycles(amplitude_mpa: np.ndarray, phase: np.ndarray, cycles: np.ndarray) -> np.ndarray:
    """Rows of amplitude, mean and count, were the frame to repeat (ASTM E1049, section 5.4.5).

    That closes its largest ranges, as the frames around it would. As half cycles they would read low.
    """
    points = turning_points(amplitude_mpa, phase, cycles)
    highest = points.argmax()
    return Rainflow().residue(np.concatenate([points[highest:], points[: highest + 1]]))

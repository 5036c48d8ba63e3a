"""Whether the once-per-rev sensor's marks can be used, or the blades must stand in for it."""

import numpy as np

from dsp.tip_timing.shaft import MOST_LOST_IN_A_ROW, angles, roughness

SLACK = MOST_LOST_IN_A_ROW + 1  # revolutions, by which its pulses may begin and end after the probes'
OVERHANG = 2  # revolutions: the last that starts in a frame reaches so far beyond it at the last probe
MOST_JITTER_MM, CURED_JITTER_MM = 0.3, 0.2  # at the tips; two levels, so that the marks do not flap
MOST_STEP_MM = 2.0  # more than that jitter gives
MOST_CHANGE = 1.2  # of the period from one frame to the next, beyond which the pulses may be doubled


def covers(sensor_s: np.ndarray, probes_s: list[np.ndarray], after_s: float, until_s: float) -> bool:
    """Whether its marks reach across a span, as far as the probes' pulses do."""
    if not len(sensor_s):
        return False
    first_s = min((pulses[0] for pulses in probes_s if len(pulses)), default=np.inf)
    last_s = max((pulses[-1] for pulses in probes_s if len(pulses)), default=-np.inf)
    early_s, late_s = sensor_s[1] - sensor_s[0], sensor_s[-1] - sensor_s[-2]
    begun = sensor_s[0] <= max(after_s, first_s + SLACK * early_s)
    return begun and sensor_s[-1] >= min(until_s + OVERHANG * late_s, last_s - SLACK * late_s)


def smooth(sensor_s: np.ndarray, last_period_s: float, turn_mm: float) -> bool:
    """Marks that are not may yet be true to a shaft whose speed has changed. Only the blades can tell."""
    change = (sensor_s[1] - sensor_s[0]) / last_period_s
    jumped = change > MOST_CHANGE or change < 1 / MOST_CHANGE
    return not jumped and np.abs(roughness(sensor_s)).max() * turn_mm < MOST_STEP_MM


def agrees(sensor_s: np.ndarray, blades_s: np.ndarray, turn_mm: float, *, suspect: bool) -> bool:
    """Whether it keeps step with the blades' marks, which are themselves in doubt where they are rough."""
    inner_s = sensor_s[(sensor_s > blades_s[1]) & (sensor_s < blades_s[-2])]
    if len(inner_s) < 2:
        return True
    doubt = np.interp(inner_s[:-1], blades_s[1:-2], np.abs(roughness(blades_s)))
    steps_mm = np.maximum(np.abs(np.diff(angles(inner_s, blades_s, np.inf)) - 1) - doubt, 0) * turn_mm
    jitter_mm = np.sqrt(steps_mm @ steps_mm / (2 * len(steps_mm)))
    return steps_mm.max() < MOST_STEP_MM and jitter_mm < (CURED_JITTER_MM if suspect else MOST_JITTER_MM)

"""Whether the once-per-rev sensor's marks can be used, or the blades must stand in for it."""

import numpy as np

from dsp.tip_timing.shaft import LEAST_STARTS, angles, roughness

SLACK = 7  # revolutions at either end of the pulses: those from rest or to it are too uneven to be marked
OVERHANG = 2  # revolutions: the last that starts in a frame reaches so far beyond it at the last probe
MOST_JITTER_MM, CURED_JITTER_MM = 0.3, 0.2  # at the tips; two levels, so that the marks do not flap
MOST_STEP_MM = 2.0  # more than that jitter gives
MOST_CHANGE = 1.2  # of the period from one frame to the next, beyond which the pulses may be doubled


def covers(
    sensor_s: np.ndarray, probes_s: list[np.ndarray], blades: int, after_s: float, until_s: float
) -> bool:
    """Whether its marks reach across a span, as far as the probes' pulses do."""
    if not len(sensor_s):
        return False
    first_s, last_s = sensor_s[0], sensor_s[-1]
    begun = first_s <= after_s or all(each.searchsorted(first_s) <= SLACK * blades for each in probes_s)
    return begun and (
        last_s >= until_s + OVERHANG * (last_s - sensor_s[-2])
        or all(len(each) - each.searchsorted(last_s) <= SLACK * blades for each in probes_s)
    )


def crawling(pulses_s: np.ndarray, probes_s: list[np.ndarray], blades: int) -> bool:
    """Whether a sensor that gives pulses but no marks may lack only the revolutions for them."""
    return len(pulses_s) > 0 and max(map(len, probes_s)) <= (SLACK + LEAST_STARTS) * blades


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

"""A few seconds of one probe's pulses as tip deflections, for looking at. It needs no once-per-rev."""

import numpy as np
from scipy.interpolate import make_lsq_spline
from scipy.ndimage import median_filter

LEAST_REVOLUTIONS = 8
KNOT_REVOLUTIONS = 8  # the shaft's speed may change over so many; faster motion is taken for the blades'
KNOT_PITCHES = 64  # at least, or on a wheel of few blades one lost pulse would bend the fit
USUAL_OF_PITCHES = 31
FITS = 6  # of the shaft's motion and the blades' uneven places, in turn
CROWDED = 1.4  # pitches, within which three pulses cannot all be blades
FURTHEST, LEAST_SEEN = 0.3, 0.7  # of a pitch, and of the passings; beyond these the numbering is in doubt


def passing_deflections(pulses_s: np.ndarray, blades: int) -> tuple[np.ndarray, np.ndarray] | None:
    """When each blade in turn was due, and by what angle in radians it led its own mean place.

    The angle is NaN for a blade that gave no pulse. None if the pulses are too few or too irregular.
    """
    if len(pulses_s) < max(LEAST_REVOLUTIONS * blades, USUAL_OF_PITCHES) or (np.diff(pulses_s) <= 0).any():
        return None
    pitch_s = np.pad(median_filter(np.diff(pulses_s), USUAL_OF_PITCHES, mode="mirror"), (0, 1), "edge")
    sound = np.r_[False, pulses_s[2:] - pulses_s[:-2] > CROWDED * pitch_s[1:-1], False]
    pulses_s, pitch_s = pulses_s[sound], pitch_s[sound]
    steps = np.rint(np.diff(pulses_s) / pitch_s[:-1])
    if len(steps) < LEAST_SEEN * max(steps.sum(), len(sound)):
        return None
    numbers = np.append(0, steps.cumsum()).astype(int)
    every, blade = np.arange(numbers[-1] + 1), numbers % blades
    knots = np.linspace(
        0, numbers[-1], max(numbers[-1] // max(KNOT_REVOLUTIONS * blades, KNOT_PITCHES), 1) + 1
    )
    knots, places = np.pad(knots, 3, "edge"), np.zeros(blades)  # the latter in pitches
    due_s = np.interp(every, numbers, pulses_s)
    for _ in range(FITS):
        due_s[numbers] = pulses_s - places[blade] * pitch_s
        shaft = make_lsq_spline(every, due_s, knots)
        due_s, pitch_s = shaft(every), shaft(numbers, 1)
        late = (pulses_s - due_s[numbers]) / pitch_s
        places = np.bincount(blade, late, blades) / np.bincount(blade, minlength=blades).clip(1)
    lead = np.full(len(every), np.nan)
    lead[numbers] = places[blade] - late
    return None if np.nanmax(np.abs(lead)) > FURTHEST else (due_s, lead * 2 * np.pi / blades)

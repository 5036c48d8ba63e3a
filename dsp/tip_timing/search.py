"""Finding a blade's frequency among unevenly spaced arrivals: a least-squares periodogram."""

import numpy as np

from dsp.jit import kernel
from dsp.tip_timing.smoother import cos_sin

NARROW, WIDE = 0.07, 0.25  # of the expected frequency, on each side
GRID_HZ = 0.4  # under half the width of a peak in a frame of one second
ABOVE_CHANCE = 16.0  # noise variances: noise alone passes this at about one frequency in e⁸
CHANCE_A_FRAME = 4  # more for each frame summed: twice what noise adds on average
DOMINANT_SHARE = 0.6  # of the sum of squares; no second sine can then explain as much
OUTLIER = 6.0  # times the mean deflection: clipped there, a false pulse cannot make a peak
RIDGE = 1e-3  # for each arrival: keeps the fit finite where the probes see only one quadrature
STILL_MM2 = 1e-7  # the rounding of times to nanoseconds gives less

Parts = list[tuple[np.ndarray, np.ndarray]]
"""Deflections and their times, a frame at a time."""


@kernel
def explained(x: np.ndarray, t: np.ndarray, grid_hz: np.ndarray) -> np.ndarray:
    """For each frequency, the sum of squares of `x` that the best sine accounts for, in mm².

    With c = cos 2πft and s = sin 2πft, it is (s·s (x·c)² − 2 c·s x·c x·s + c·c (x·s)²) / (c·c s·s − (c·s)²),
    which is Lomb's periodogram without its normalisation.
    """
    size = len(grid_hz)
    xc, xs, cc, cs = np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size)
    count = 0
    for k in range(len(x)):
        if not np.isnan(x[k]):
            value, time, count = np.float64(x[k]), np.float64(t[k]), count + 1
            for i in range(len(grid_hz)):
                cosine, sine = cos_sin(grid_hz[i] * time)
                xc[i] += value * cosine
                xs[i] += value * sine
                cc[i] += cosine * cosine
                cs[i] += cosine * sine
    ridge = RIDGE * count + 1e-9  # above zero even with no arrivals
    for i in range(len(grid_hz)):
        c, s = cc[i] + ridge, count - cc[i] + ridge
        xc[i] = (s * xc[i] ** 2 - 2 * cs[i] * xc[i] * xs[i] + c * xs[i] ** 2) / (c * s - cs[i] ** 2)
    return xc


def _without(x: np.ndarray, t: np.ndarray, taken_hz: list[float]) -> np.ndarray:
    """What the sines of these frequencies that fit best leave over."""
    phases, seen = 2 * np.pi * np.outer(t, taken_hz), np.isfinite(x)
    sines = np.hstack([np.cos(phases), np.sin(phases)])
    known = sines[seen]
    ridge = RIDGE * len(x) * np.eye(sines.shape[1])
    return (x - sines @ np.linalg.solve(known.T @ known + ridge, known.T @ x[seen])).astype(x.dtype)


def find_hz(parts: Parts, known_hz: np.ndarray, expected_hz: np.ndarray, speed_hz: float) -> np.ndarray:
    """One blade's frequencies. NaN, in `known_hz` and in the result, is a mode that is not known.

    Every mode has aliases near the others, which are weaker than itself. So the strongest is found first,
    and taken out of the data before the next is looked for.
    """
    known = _known(parts)
    reach = OUTLIER * np.abs(known).mean() if len(known) else 0
    parts = [(x.clip(-reach, reach), t) for x, t in parts]
    found_hz = known_hz.copy()
    while unknown := np.flatnonzero(np.isnan(found_hz)).tolist():
        taken_hz = np.delete(found_hz, unknown).tolist()
        rest = [(_without(x, t, taken_hz), t) for x, t in parts] if taken_hz else parts
        _, hz, mode = max((*strongest(rest, expected_hz, mode, speed_hz), mode) for mode in unknown)
        if not hz:
            break
        found_hz[mode] = hz
    return found_hz


def _known(parts: Parts) -> np.ndarray:
    return np.concatenate([x[np.isfinite(x)] for x, _ in parts])


def strongest(parts: Parts, expected_hz: np.ndarray, mode: int, speed_hz: float) -> tuple[float, float]:
    """The power and frequency of the best sine near a mode; zeros unless it stands out."""
    known, found = _known(parts), (0.0, 0.0)
    total = float(known @ known)
    if not total > STILL_MM2 * len(known):
        return found
    chance = total / len(known) * (ABOVE_CHANCE + CHANCE_A_FRAME * len(parts))
    near_hz, others_hz = expected_hz[mode], np.delete(expected_hz, mode)
    room = min([WIDE, *np.abs(others_hz / near_hz - 1) / 2])
    step_hz = speed_hz / np.ceil(speed_hz / GRID_HZ)  # so that every alias of a grid point is one too
    # The wide search is believed only if one sine is most of the motion.
    for span, needed in ((min(NARROW, room), chance), (room, max(chance, DOMINANT_SHARE * total))):
        grid_hz = np.arange(near_hz * (1 - span) // step_hz, near_hz * (1 + span) / step_hz) * step_hz
        power = np.sum([explained(x, t, grid_hz) for x, t in parts], axis=0)
        # Of aliases that fit alike, the one nearer the expected frequency wins.
        merit = power * (1 - np.abs(grid_hz / near_hz - 1) / 2)
        best = merit.argmax()
        if power[best] > needed:
            found = float(merit[best]), float(grid_hz[best])
            if len(others_hz) or power[best] > DOMINANT_SHARE * total:
                break
    return found

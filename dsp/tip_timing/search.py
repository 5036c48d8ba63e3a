"""Finding a blade's frequency among unevenly spaced arrivals: a least-squares periodogram."""

import numpy as np

from dsp.jit import kernel
from dsp.tip_timing.smoother import cos_sin

NARROW, WIDE = 0.07, 0.25  # of the expected frequency, on each side
GRID_HZ = 0.4
ABOVE_CHANCE = 16.0
MOST = 0.6
WILD = 6.0
STILL_MM2 = 1e-7  # the rounding of times to nanoseconds gives less


@kernel
def explained(x: np.ndarray, t: np.ndarray, grid_hz: np.ndarray) -> np.ndarray:
    """For each frequency, the sum of squares of `x` that the best sine accounts for."""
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
    ridge = 1e-3 * count + 1e-9  # for frequencies at which the probes see only one quadrature
    for i in range(len(grid_hz)):
        c, s = cc[i] + ridge, count - cc[i] + ridge
        xc[i] = (s * xc[i] ** 2 - 2 * cs[i] * xc[i] * xs[i] + c * xs[i] ** 2) / (c * s - cs[i] ** 2)
    return xc


def find_hz(
    parts: list[tuple[np.ndarray, np.ndarray]], expected_hz: np.ndarray, mode: int, speed_hz: float
) -> float | None:
    """A mode's frequency in some seconds of one blade's deflections and times, if it stands out."""
    known = np.concatenate([x[np.isfinite(x)] for x, _ in parts])
    if not known @ known > STILL_MM2 * len(known):
        return None
    reach = WILD * np.abs(known).mean()
    total = float((known.clip(-reach, reach) ** 2).sum())
    chance = total / len(known) * (ABOVE_CHANCE + 4 * len(parts))
    near_hz, others_hz = expected_hz[mode], np.delete(expected_hz, mode)
    room, found_hz = min([WIDE, *np.abs(others_hz / near_hz - 1) / 2]), None
    step_hz = speed_hz / np.ceil(speed_hz / GRID_HZ)  # so that every alias of a grid point is one too
    # The wide search is believed only if one sine is most of the motion.
    for span, needed in ((min(NARROW, room), chance), (room, max(chance, MOST * total))):
        grid_hz = np.arange(near_hz * (1 - span) // step_hz, near_hz * (1 + span) / step_hz) * step_hz
        power = np.sum([explained(x.clip(-reach, reach), t, grid_hz) for x, t in parts], axis=0)
        # Of aliases that fit alike, the one nearer the expected frequency wins.
        best = np.argmax(power * (1 - np.abs(grid_hz / near_hz - 1) / 2))
        if power[best] > needed:
            found_hz = grid_hz[best]
            if len(others_hz) or power[best] > MOST * total:
                break
    return found_hz

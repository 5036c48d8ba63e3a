"""Finds a mode so near half the sample rate that no interpolator can rebuild its peaks."""

import numpy as np

from dsp.jit import inline
from dsp.lanes import WIDTH, fused, load, store

REACH, FIRST_LOOK = 32, 16
LAG = 24  # samples, over which the noise of this band has forgotten itself and a mode has not
LEAST_SHARE = 0.007  # of the amplitude: a weaker mode hides about 2% of the damage at most
MOST_UNEXPLAINED = 0.15  # of the power, by a sine. Noise leaves about all of it

_OFFSETS = np.arange(-REACH, REACH + 1)
# It takes 50 dB off all up to 0.405 of the rate, and passes all from 0.45.
HIGH_PASS = (0.145 * np.sinc(0.145 * _OFFSETS) * np.kaiser(len(_OFFSETS), 4.8) * (-1.0) ** _OFFSETS).astype(
    "f4"
)


@inline
def _power(values: np.ndarray, size: int, passed: np.ndarray) -> float:
    """Of `size` filtered values, which are left in `passed`. The filter is symmetric."""
    zero, total = values[0], np.float32(0)
    for start in range(0, size, WIDTH):
        i = min(start, size - WIDTH)
        some = HIGH_PASS[REACH] * (load(values, i + REACH) - zero)
        for k in range(REACH):
            some = fused(
                HIGH_PASS[k], load(values, i + k) + load(values, i + 2 * REACH - k) - (zero + zero), some
            )
        store(passed, i, some)
    for i in range(size):
        total += passed[i] * passed[i]
    return float(total / size)


@inline
def too_fast(values: np.ndarray, amplitude: float, passed: np.ndarray) -> bool:
    """Whether a stretch of such an `amplitude` holds such a mode. `passed` is room for as many values."""
    size, enough = len(values) - 2 * REACH, (LEAST_SHARE * amplitude) ** 2 / 2
    if size < 6 * LAG or not (
        _power(values, FIRST_LOOK, passed) > enough / 2 and _power(values, size, passed) > enough
    ):
        return False
    # A sine is in proportion to the sum of its values at any one distance before and after.
    own = around = both = 0.0
    for i in range(LAG, size - LAG):
        pair = passed[i - LAG] + passed[i + LAG]
        own, around, both = own + passed[i] ** 2, around + pair**2, both + passed[i] * pair
    steady = _power(values[size - FIRST_LOOK :], FIRST_LOOK, passed) > enough / 2  # unlike a step's ringing
    return steady and own > enough * (size - 2 * LAG) and around - both**2 / own < 2 * MOST_UNEXPLAINED * own

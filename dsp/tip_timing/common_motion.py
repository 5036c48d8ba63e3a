"""Motion that all blades share at one moment: jitter of the once-per-rev pulse, and torsion of the shaft."""

import numpy as np

from dsp.jit import inner, kernel

ARRIVALS_A_BIN = 16  # enough for the mean to have a quarter of the noise
LEAST_IN_A_BIN = ARRIVALS_A_BIN / 4
LEAST_BLADES = 6  # with fewer, one blade's own motion passes for common
SIGNIFICANT = 2.5  # the variance between bins, over what chance gives
STEP = 0.6  # a whole step would overshoot, as each residual also mirrors its neighbours' errors


@inner
def _bin(after_s: float, rate: float, bins: int) -> np.uint32:
    return np.uint32(min(max(after_s * rate, 0), bins - 1))


@kernel
def remove_common_motion(
    x: np.ndarray, t: np.ndarray, residuals: np.ndarray, first: int, bin_s: float
) -> float:
    """Take from `x` most of the mean residual in each bin of time, if those means are beyond chance.

    Residuals are what the blades' own modes do not explain, so real vibration stays, even if all blades
    move in phase. They are known from column `first` on. Returns the variance of what was taken.
    """
    start_s, rate = np.float64(t[0, 0]), 1 / bin_s
    bins = int((t[-1, -1] - start_s) * rate) + 1
    sums, counts, squares = np.zeros(bins), np.zeros(bins), 0.0
    for blade in range(len(x)):
        for k in range(first, x.shape[1]):
            residual = residuals[blade, k]
            if not np.isnan(residual):
                place = _bin(t[blade, k] - start_s, rate, bins)
                sums[place] += residual
                counts[place] += 1
                squares += residual * residual
    shared = used = 0.0
    for n in range(bins):
        if counts[n] < LEAST_IN_A_BIN:
            sums[n] = 0.0
        else:
            shared, used = shared + sums[n] ** 2 / counts[n], used + 1
            sums[n] /= counts[n]
    if not shared / used > SIGNIFICANT * squares / counts.sum():
        return 0.0
    for blade in range(len(x)):
        for k in range(x.shape[1]):
            x[blade, k] -= STEP * sums[_bin(t[blade, k] - start_s, rate, bins)]
    return shared / counts.sum()

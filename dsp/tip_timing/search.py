"""Finding a blade's frequency among unevenly spaced arrivals: a least-squares periodogram."""

import numpy as np

from dsp.jit import kernel
from dsp.tip_timing.smoother import cos_sin


@kernel
def explained(x: np.ndarray, t: np.ndarray, grid_hz: np.ndarray) -> np.ndarray:
    """For each frequency, the sum of squares of `x` that the best sine accounts for."""
    xc, xs, cc, cs = (
        np.zeros(len(grid_hz)),
        np.zeros(len(grid_hz)),
        np.zeros(len(grid_hz)),
        np.zeros(len(grid_hz)),
    )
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

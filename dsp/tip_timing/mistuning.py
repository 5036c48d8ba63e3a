"""Steady response to an engine order, from the mistuning of free-standing blades.

One force drives all blades, and each answers by its own distance from the order. So the positions that the
probes see differ from blade to blade in step with the blades' frequencies, which no static position does.
"""

import numpy as np

from dsp.tip_timing.engine_orders import FAR, USUAL_FORCE, Response
from dsp.tip_timing.frame import Frame

LEAST_BLADES = 6  # with frequencies of their own
LEAST_SCATTER_MM = 0.01  # of a blade's position from probe to probe
FREQUENCY_ERROR = 5e-4  # of a tracker's, over the frequency
MOST_GAIN = 50.0  # which a blade has 1% from the order
BY_MASS = 0.3  # the share of the mistuning that may be of mass, which alters a gain less than stiffness does
HISTORY_READS_LOW = 4.0  # times its variance: it takes a part of the response at the start for a position
CAUTION = 0.5  # standard errors added to a force, as a life that reads too long is the worse mistake
ROUNDS = 3  # of the fit, as its weights depend on the force
SIGNIFICANT = 8.0  # times its variance: the square of a force that is believed


def with_mistuning(
    response: Response,
    frame: Frame,
    behind: np.ndarray,
    own_hz: np.ndarray,
    damping: np.ndarray,
    ringing_mm2: np.ndarray,
    scale_mm: np.ndarray,
) -> Response:
    """The `response`, bettered by what one frame at steady speed shows.

    `own_hz` is NaN where unknown. `ringing_mm2` is the power of the random vibration in a mean position.
    """
    means_mm, speed_hz = frame.means_mm, frame.speed_hz
    if not (np.abs(response.orders * speed_hz / own_hz - 1) < FAR).any():
        return response
    working = np.isfinite(means_mm).mean(axis=0) > 0.5
    seen = np.isfinite(means_mm[:, working]).all(axis=1)
    known = np.isfinite(own_hz) & seen[:, None]
    near = known & (np.abs(response.orders * speed_hz / own_hz - 1) < FAR)
    nearest = {
        (mode, order)
        for mode in np.flatnonzero(near.sum(axis=0) >= LEAST_BLADES).tolist()
        for order in set(response.orders[near[:, mode], mode].tolist())
    }
    if working.sum() < 2 or not nearest:
        return response
    modes, orders = np.array(sorted(nearest)).T
    known, hz = known[seen][:, modes], own_hz[seen][:, modes]
    hz = np.where(known, hz, np.nanmedian(hz, axis=0))
    gain = (np.median(hz, axis=0) / hz) ** 2 / (1 - (orders * speed_hz / hz) ** 2 + 2j * damping[modes])
    error = 2 * np.hypot(FREQUENCY_ERROR, damping[modes] / 3) * np.abs(gain) ** 2
    # In resonance, or with a frequency that is not known, a blade's gain may be anything.
    known &= np.abs(gain) < MOST_GAIN
    gain, error = np.where(known, gain, 0), np.where(known, error, 2 * np.maximum(np.abs(gain), MOST_GAIN))
    tips_mm, variance = _fit(
        means_mm[seen][:, working],
        behind[working],
        orders,
        gain,
        error,
        ringing_mm2[seen][:, modes],
        scale_mm[modes],
    )

    tips, variances = response.tips_mm.copy(), response.variance_mm2.copy()
    for column, (mode, order) in enumerate(zip(modes, orders, strict=True)):
        before = HISTORY_READS_LOW * variances[seen, mode]
        weight = before / (before + variance[:, column]) * (response.orders[seen, mode] == order)
        tips[seen, mode] += weight * (tips_mm[:, column] - tips[seen, mode])
        variances[seen, mode] = np.minimum(variances[seen, mode], before * (1 - weight))
    return Response(response.orders, tips, variances)


def _fit(
    means_mm: np.ndarray,
    behind: np.ndarray,
    orders: np.ndarray,
    gain: np.ndarray,
    error: np.ndarray,
    ringing_mm2: np.ndarray,
    scale_mm: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Each blade's response and its variance, by weighted least squares of

    position = the blade's seat + the probe's angle + Re(force × gain × the order's pattern) + scatter.
    """
    (blades, probes), modes = means_mm.shape, len(orders)
    pattern = np.exp(2j * np.pi * np.outer(behind, orders))
    pattern -= pattern.mean(axis=0)  # the seats take the rest
    rest = means_mm - means_mm.mean(axis=1, keepdims=True)
    shown = gain[:, None] * pattern
    design = np.concatenate([shown.real, -shown.imag], axis=2)
    prior = np.diag(np.tile(USUAL_FORCE * scale_mm, 2) ** -2.0)
    force_mm2, scatter = (USUAL_FORCE * scale_mm / 10) ** 2, LEAST_SCATTER_MM**2
    for _ in range(ROUNDS):
        doubt = force_mm2 * error**2 + ringing_mm2
        relative = 1 / (1 + doubt.sum(axis=1) / 2 / scatter)
        x, y = (each - np.average(each, axis=0, weights=relative) for each in (design, rest))
        weighted = x * relative[:, None, None]
        covariance = np.linalg.inv(np.tensordot(weighted, x, ((0, 1), (0, 1))) / scatter + prior)
        fitted = covariance @ np.tensordot(weighted, y, ((0, 1), (0, 1))) / scatter
        left = y - x @ fitted
        free = max((blades - 1) * (probes - 1) - 2 * modes, 1)
        scatter = max(relative @ (left**2).sum(axis=1) / free, LEAST_SCATTER_MM**2)
        force = fitted[:modes] + 1j * fitted[modes:]
        force_variance = covariance.diagonal().reshape(2, -1).sum(axis=0)
        force_mm2 = np.abs(force) ** 2 + force_variance

    believed = np.abs(force) ** 2 > SIGNIFICANT * force_variance
    force, left = force * believed, y - x @ (fitted * np.tile(believed, 2))
    # What the force leaves of a blade's own pattern is its response too, as far as its gain is in doubt.
    doubt = np.tile(force_mm2 * error**2 + ringing_mm2, 2) / 2
    quadratures = np.hstack([pattern.real, -pattern.imag])
    own = np.linalg.inv(quadratures.T @ quadratures / scatter + np.eye(2 * modes) / doubt[:, None])
    extra = (own @ (left @ quadratures / scatter)[..., None])[..., 0]
    typical = np.abs(np.average(gain, axis=0, weights=relative)) ** 2
    variance = own.diagonal(axis1=1, axis2=2).reshape(blades, 2, modes).sum(axis=1)
    variance = variance + force_variance * np.maximum(typical, np.minimum(np.abs(gain) ** 2, 2 * typical))
    variance += np.abs(force) ** 2 * BY_MASS**2  # the gain times its distance from resonance is 1
    force *= 1 + CAUTION * np.sqrt(force_variance / 2) / (np.abs(force) + 1e-300)
    return force * gain + extra[:, :modes] + 1j * extra[:, modes:], variance

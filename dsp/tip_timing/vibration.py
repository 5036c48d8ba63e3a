"""From a blade's motion and its response to engine orders to the cycles that it goes through."""

import numpy as np

from dsp.jit import kernel
from dsp.tip_timing.engine_orders import Response
from dsp.tip_timing.window import Motion, Vibration, Window

STANDS_OUT = 3.0  # times the noise, for a response to give the blade a frequency


@kernel
def _cycles(
    free_mm: np.ndarray, forced_mm: np.ndarray, variance_mm2: np.ndarray, hz: np.ndarray, order_hz: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Amplitudes, and the frequencies weighted by power.

    Smoothing errs low. So amplitudes lie one standard deviation above and below the estimate in turn,
    which gives the damage expected under the posterior, whatever the S-N curve.
    """
    amplitude, mean_hz = np.empty(free_mm.shape), np.empty(hz.shape)
    for blade, mode in np.ndindex(hz.shape):
        free = forced = 1e-300
        for row in range(free_mm.shape[2]):
            one, other = free_mm[blade, mode, row], forced_mm[blade, mode, row]
            power = (one + other).real ** 2 + (one + other).imag ** 2
            variance = max(variance_mm2[blade, mode, row], 0.0)
            amplitude[blade, mode, row] = np.sqrt(
                power + variance + (2 * (row & 1) - 1) * np.sqrt(2 * power * variance)
            )
            free, forced = free + one.real**2 + one.imag**2 + variance, forced + other.real**2 + other.imag**2
        mean_hz[blade, mode] = (free * hz[blade, mode] + forced * order_hz[blade, mode]) / (free + forced)
    return amplitude, mean_hz


def vibration_of(motion: Motion, forced_mm: np.ndarray, response: Response, window: Window) -> Vibration:
    """`forced_mm` is the `response` in the form of the motion's `tips_mm`."""
    free_mm, variance_mm2, hz = (
        np.array(each, order="C") for each in (motion.tips_mm, motion.variance_mm2, motion.hz)
    )
    if window.ramping and window.probes == 2:
        # They may miss a quadrature of a resonance, of which some is presumed.
        variance_mm2 += np.minimum(response.variance_mm2[..., None], np.abs(forced_mm) ** 2) / 2
    amplitude_mm, hz = _cycles(free_mm, forced_mm, variance_mm2, hz, response.orders * window.speed_hz)
    clear = motion.clear | (np.abs(forced_mm[..., forced_mm.shape[2] // 2]) > STANDS_OUT * motion.misfit_mm)
    return Vibration(
        amplitude_mm,
        hz[..., None] * window.periods_s,
        np.where(clear, hz, np.nan),
        motion.blind,
        motion.misfit_mm,
        motion.misfit_mm.min(axis=1) / np.sqrt(2),
        free_mm + forced_mm,
        np.sqrt(np.maximum(variance_mm2.mean(axis=2), 0)),
        motion.assumed_mm,
    )

"""What may be wrong with a frame of a wheel."""

import numpy as np

from dsp.tip_timing.statics import LEAST_WITNESSES, off_order_hz
from dsp.tip_timing.tracker import Tracker
from dsp.tip_timing.window import Vibration, Window
from dsp.tip_timing.z_transform import ZTransform
from monitor.records.faults import Fault

IMPRECISE, NOTABLE, GARBLED = 0.1, 0.25, 0.5  # of the fatigue limit
WHOLE_WHEEL = 0.25
SYNCHRONOUS_HZ, WIDE_RESONANCE, WIDEST_HZ = 0.5, 0.015, 3.0
FEW_REVOLUTIONS = 8


def model_faults(
    window: Window,
    vibration: Vibration,
    estimator: Tracker | ZTransform,
    limit_mm: np.ndarray,
    pulses: np.ndarray,
) -> np.ndarray:
    """By blade and mode. `limit_mm` is the amplitude at the fatigue limit, and `pulses` their faults."""
    doubt = vibration.misfit_mm / limit_mm
    if isinstance(estimator, Tracker):
        blind = vibration.blind & (len(window.periods_s) > FEW_REVOLUTIONS)
        # However large real vibration is, it stays narrow in band and so keeps its lock.
        garbled, doubtful = (doubt > GARBLED) & ~estimator.locked, Fault.POOR_FIT
        garbled |= garbled.mean() > WHOLE_WHEEL  # then a sensor is at fault, and the other blades fit by luck
    else:
        blind, doubtful = vibration.blind, Fault.LONG_SUB_INTERVAL
        garbled = (pulses & Fault.BAD_PULSES > 0) & (vibration.amplitude_mm.max(axis=2) > limit_mm)
    return (
        blind * int(Fault.BLIND)
        | (vibration.spread_mm > IMPRECISE * limit_mm) * int(Fault.IMPRECISE)
        | np.where(garbled, int(Fault.GARBLED), (doubt > NOTABLE) * int(doubtful))
        | (_synchronous(estimator.hz_at(window.speed_hz), window.speed_hz) & (not window.ramping))
        * int(Fault.SYNCHRONOUS)
    )


def _synchronous(hz: np.ndarray, speed_hz: float) -> np.ndarray:
    """The zone is wider where too few blades are clear of it to show the others' static positions."""
    detuning_hz = off_order_hz(hz, speed_hz)
    near = detuning_hz < np.minimum(WIDE_RESONANCE * hz, WIDEST_HZ)
    return (detuning_hz < SYNCHRONOUS_HZ) | (near & ((~near).sum(axis=0) < LEAST_WITNESSES))

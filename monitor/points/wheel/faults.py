"""What may be wrong with a frame of a wheel."""

import numpy as np

from dsp.tip_timing.analysis import Measured
from dsp.tip_timing.deflections import Frame
from dsp.tip_timing.statics import WATCHED, off_order_hz
from dsp.tip_timing.window import Vibration
from monitor.records.faults import Fault

MANY_BAD_PULSES = 0.05
SILENT = 0.9
IMPRECISE, NOTABLE, GARBLED = 0.1, 0.25, 0.5  # of the fatigue limit
MOST_SPREAD, MOST_BIAS = 0.15, 0.07  # of a frame's largest amplitude
WHOLE_WHEEL = 0.25
SYNCHRONOUS_HZ, RESONANCE = 0.5, 0.015  # the second of the frequency
UNTOLD, UNTOLD_ON_A_RAMP = 0.15, 0.3  # of the fatigue limit
FEW_REVOLUTIONS = 8


def pulse_faults(frame: Frame, complete: bool) -> np.ndarray:
    """By blade. A frame that is not `complete` ends with the data, so its last pulses were never due."""
    blades, revolutions, _ = frame.lead_mm.shape
    due = np.append(1, np.full(len(frame.lost) - 1, blades)) * revolutions
    silent = frame.lost >= SILENT * due
    spoilt = (frame.lost + frame.false > MANY_BAD_PULSES * due + 3) & ~silent
    shared = Fault.FEWER_PROBES * bool(silent[1:].any()) | Fault.BAD_PULSES * bool(spoilt.any())
    return np.where(frame.seen, int(shared), int(Fault.SILENT_PROBE)) * (complete or revolutions > 40)


def model_faults(measured: Measured, tracked: bool, limit_mm: np.ndarray, pulses: np.ndarray) -> np.ndarray:
    """By blade and mode. `limit_mm` is the amplitude at the fatigue limit, and `pulses` their faults."""
    window, vibration = measured.window, measured.vibration
    doubt = vibration.misfit_mm / limit_mm
    if tracked:
        blind = vibration.blind & (len(window.periods_s) > FEW_REVOLUTIONS)
        # However large real vibration is, it stays narrow in band and so keeps its lock.
        garbled, doubtful = (doubt > GARBLED) & np.isnan(vibration.frequency_hz), Fault.POOR_FIT
        garbled |= garbled.mean() > WHOLE_WHEEL  # then a sensor is at fault, and the other blades fit by luck
    else:
        blind, doubtful = vibration.blind, Fault.LONG_SUB_INTERVAL
        garbled = (pulses & Fault.BAD_PULSES > 0) & (vibration.amplitude_mm.max(axis=2) > limit_mm)
    return (
        blind * int(Fault.BLIND)
        | _imprecise(vibration, limit_mm) * int(Fault.IMPRECISE)
        | np.where(garbled, int(Fault.GARBLED), (doubt > NOTABLE) * int(doubtful))
        | _on_an_order(measured, limit_mm) * int(Fault.SYNCHRONOUS)
        | (measured.found_instead_hz > 0) * int(Fault.WRONG_FREQUENCY)
    )


def _imprecise(vibration: Vibration, limit_mm: np.ndarray) -> np.ndarray:
    peak_mm = vibration.amplitude_mm.max(axis=2)
    scattered = vibration.spread_mm > np.maximum(IMPRECISE * limit_mm, MOST_SPREAD * peak_mm)
    return scattered | ((vibration.bias_mm > MOST_BIAS * peak_mm) & (peak_mm > NOTABLE * limit_mm))


def untold(measured: Measured, limit_mm: np.ndarray) -> np.ndarray:
    """Where an engine order is near a mode, and its response cannot be told from a static position."""
    return (measured.off_order < WATCHED) & (measured.response.variance_mm2 > (UNTOLD * limit_mm) ** 2)


def _on_an_order(measured: Measured, limit_mm: np.ndarray) -> np.ndarray:
    window, variance_mm2 = measured.window, measured.response.variance_mm2
    if window.ramping:
        return (measured.off_order < RESONANCE) & (variance_mm2 > (UNTOLD_ON_A_RAMP * limit_mm) ** 2)
    dwelling = off_order_hz(measured.own_hz, window.speed_hz) < SYNCHRONOUS_HZ
    return dwelling | ((measured.off_order < RESONANCE) & untold(measured, limit_mm))

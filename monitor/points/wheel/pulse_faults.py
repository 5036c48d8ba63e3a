"""What may be wrong with a frame's pulses."""

import numpy as np

from dsp.tip_timing.deflections import Frame
from monitor.records.faults import Fault

MANY_BAD_PULSES = 0.05
SILENT = 0.9


def pulse_faults(frame: Frame, complete: bool) -> np.ndarray:
    """By blade. A frame that is not `complete` ends with the data, so its last pulses were never due."""
    blades, revolutions, _ = frame.lead_mm.shape
    due = np.append(1, np.full(len(frame.lost) - 1, blades)) * revolutions
    silent = frame.lost >= SILENT * due
    spoilt = (frame.lost + frame.false > MANY_BAD_PULSES * due + 3) & ~silent
    shared = Fault.FEWER_PROBES * bool(silent[1:].any()) | Fault.BAD_PULSES * bool(spoilt.any())
    return np.where(frame.seen, int(shared), int(Fault.SILENT_PROBE)) * (complete or revolutions > 40)

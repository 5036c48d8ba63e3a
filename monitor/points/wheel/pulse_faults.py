"""What may be wrong with a frame's pulses."""

import numpy as np

from dsp.tip_timing.frame import Frame
from dsp.tip_timing.leads import SILENT
from dsp.tip_timing.numbering import Numbering
from monitor.records.faults import Fault

MANY_BAD_PULSES, FEW_BAD_PULSES = 0.05, 3  # a share, and a number that the ends of the data can cost
ENOUGH_PROBES = 4  # for all that is asked of the estimators
ENOUGH_REVOLUTIONS = 40  # to outweigh those that the end of the data cuts short


def blade_faults(numbering: Numbering) -> np.ndarray:
    """By blade: those that last, whether the wheel turns or not."""
    absent = np.where(numbering.silent, int(Fault.SILENT_BLADE), int(Fault.VANISHED_BLADE))
    return np.where(numbering.missing, absent, Fault.UNCONFIRMED_NUMBERS * numbering.unconfirmed)


def pulse_faults(frame: Frame, complete: bool, numbering: Numbering, has_once_per_rev: bool) -> np.ndarray:
    """By blade. A frame that is not `complete` ends with the data, so its last pulses were never due."""
    blades, revolutions, _ = frame.lead_mm.shape
    shared = Fault.UNCONFIRMED_NUMBERS * frame.unconfirmed
    shared |= Fault.ONCE_PER_REV_UNUSED * (frame.from_blades and has_once_per_rev)
    whole = complete or revolutions > ENOUGH_REVOLUTIONS
    unseen, present = np.array(Fault.SILENT_PROBE * whole), blades
    if not frame.seen.all():
        unseen = np.where(numbering.missing, blade_faults(numbering), unseen)
        present -= np.count_nonzero(numbering.missing & ~frame.seen)
    if whole and not frame.from_blades and _many(frame.lost[0] + frame.false[0], revolutions):
        shared |= Fault.BAD_PULSES
    if whole:
        shared |= _probe_faults(frame.lost[1:].tolist(), frame.false[1:].tolist(), present * revolutions)
    return np.where(frame.seen, int(shared), unseen)


def _many(bad: int, due: int) -> bool:
    return bad > MANY_BAD_PULSES * due + FEW_BAD_PULSES


def _probe_faults(lost: list[int], false: list[int], due: int) -> Fault:
    """A probe that only loses pulses, as one that is dying does, misleads no more than a silent one."""
    faults, sound, misleading = Fault(0), 0, False
    for own_lost, own_false in zip(lost, false, strict=True):
        if own_lost >= SILENT * due:
            faults |= Fault.FEWER_PROBES
        elif _many(own_lost + own_false, due):
            faults |= Fault.BAD_PULSES
            misleading |= _many(own_false, due)
        else:
            sound += 1
    if faults and sound >= ENOUGH_PROBES:
        return Fault.BAD_PULSES if misleading else Fault.PROBE_UNUSED
    return faults

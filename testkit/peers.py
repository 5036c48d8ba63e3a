"""Other rainflow counters, each fed in blocks through its own streaming interface.

Each function counts, and returns another that is not timed and gives the cycles found.
"""

from functools import partial
from itertools import chain

import numpy as np
import openrainflow
import rainflow
import rfcnt
import typhoon
from pylife.stress.rainflow import FourPointDetector, LoopValueRecorder

from damage.histogram import Cycles

RFCNT_CLASSES = 1000  # it has no way to count without classes, and at most 1,024


def _cycles(starts, ends, counts, residue):
    ranges = np.abs(np.concatenate([np.subtract(ends, starts, dtype=float), np.diff(residue)]))
    counts = np.concatenate([counts, np.full(max(len(residue) - 1, 0), 0.5)])
    return Cycles(ranges / 2, np.zeros(len(ranges)), counts)


def count_typhoon(blocks, bin_size=0.0):
    context = typhoon.RainflowContext(bin_size=bin_size)
    for block in blocks:
        context.process(block)

    def found():
        counts = context.to_dict()
        return _cycles(*np.array(list(counts)).T, list(counts.values()), context.get_last_peaks())

    return found


def count_pylife(blocks):
    # A recorder grows by copying, so each block gets a fresh one: its quickest use.
    detector, recorders = FourPointDetector(recorder=LoopValueRecorder()), []
    for block in blocks:
        detector._recorder = LoopValueRecorder()
        recorders.append(detector.process(block).recorder)

    def found():
        starts = np.concatenate([recorder.values_from for recorder in recorders])
        ends = np.concatenate([recorder.values_to for recorder in recorders])
        return _cycles(starts, ends, np.ones(len(starts)), detector.residuals)

    return found


def count_rfcnt(blocks, reach_mpa=1000.0):
    width = 2 * reach_mpa / RFCNT_CLASSES
    counter = rfcnt.RFC(class_width=width, class_count=RFCNT_CLASSES, class_offset=-reach_mpa)
    for block in blocks:
        counter.feed(block)

    def found():
        ranges, counts = counter.rp_as(rfcnt.ResidualMethod.HALFCYCLES).T
        return Cycles(ranges / 2, np.zeros(len(ranges)), counts.copy())

    return found


def count_rainflow(blocks):
    cycles = list(rainflow.extract_cycles(chain.from_iterable(block.tolist() for block in blocks)))

    def found():
        ranges, means, counts = np.array(cycles).T[:3].copy()
        return Cycles(ranges / 2, means, counts)

    return found


def count_openrainflow(records):
    """It has no streaming interface, so each record is counted by itself."""
    cycles = [openrainflow.rainflow_count(record, remove_zeros=False) for record in records]

    def found():
        joined = np.concatenate(cycles)
        return Cycles(joined["range"] / 2, joined["mean"].copy(), joined["count"].copy())

    return found


PEERS = {
    "typhoon-rainflow": count_typhoon,
    "typhoon, 1 MPa classes": partial(count_typhoon, bin_size=1.0),
    "pyLife": count_pylife,
    "rfcnt": count_rfcnt,
    "rainflow": count_rainflow,
}

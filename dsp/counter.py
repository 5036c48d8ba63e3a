"""Samples to rainflow cycles in one object, for use as a library."""

import numpy as np

from dsp.jit import kernel
from dsp.rainflow import Rainflow, close_cycles
from dsp.reversals import LAG, LEAST_EIGHTH, Reversals, as_floats, find_reversals

STRETCH = 1 << 16
"""No fatigue limit is known here. So the largest cycle of each stretch of so many samples says, for the
next, which peaks are too small to be worth doubling the rate."""


@kernel
def _count(
    samples: np.ndarray,
    history: np.ndarray,
    rebuild: bool,
    damaging: float,
    gate: float,
    stacks: np.ndarray,
    depths: np.ndarray,
    largest: float,
) -> tuple[np.ndarray, float]:
    """Both stages in one call, since each array handed to Python costs as much as 200 samples."""
    peaks = find_reversals(samples, history, rebuild, 1.0, LEAST_EIGHTH * damaging, np.inf)[0]
    cycles, closed = close_cycles(peaks, gate, stacks, depths)
    # Amplitudes are not negative, so their bits rank as they do. Only integers' maximum is vectorised.
    top = np.float64(largest).view(np.int64)
    for amplitude in cycles[0, : closed * rebuild].view(np.int64):
        top = max(top, amplitude)
    return cycles[:, :closed], np.int64(top).view(np.float64)


class CycleCounter:
    """Streaming rainflow counting. How the samples are split into blocks changes nothing.

    `peaks` is "interpolated", which rebuilds each peak between the samples, or "sampled", which is
    ASTM E1049 on the samples as they are. A reversal of at most `gate`, a range, is ignored. Cycles
    come as an array of three rows: amplitude, mean and count.
    """

    def __init__(self, peaks: str = "interpolated", gate: float = 0.0):
        if peaks not in ("interpolated", "sampled"):
            raise ValueError(f'expected peaks to be "interpolated" or "sampled", got {peaks!r}')
        if not gate >= 0:
            raise ValueError(f"expected a gate of 0 or more, got {gate}")
        self._reversals, self._rainflow = Reversals(peaks == "interpolated"), Rainflow(gate)
        self._left, self._largest = STRETCH, 0.0

    def feed(self, samples: np.ndarray) -> np.ndarray:
        """The cycles that these samples close. NaN marks a missing sample."""
        samples, closed = as_floats(samples), []
        while len(samples) >= self._left:
            closed.append(self._count(samples[: self._left]))
            samples, self._left = samples[self._left :], STRETCH
            self._reversals.damaging, self._largest = self._largest, 0.0
        self._left -= len(samples)
        last = self._count(samples)
        return np.concatenate([*closed, last], axis=1) if closed else last

    def _count(self, samples: np.ndarray) -> np.ndarray:
        finder, counter = self._reversals, self._rainflow
        cycles, self._largest = _count(
            samples,
            finder.history,
            finder.rebuild,
            finder.damaging,
            counter.gate,
            counter.stacks,
            counter.depths,
            self._largest,
        )
        return cycles

    def open_cycles(self) -> np.ndarray:
        """What completes the count if the signal ends here. More may still be fed."""
        return self._rainflow.residue(self._reversals.peek(np.full(LAG, np.nan)))

"""Samples to rainflow cycles in one object, for use as a library."""

import numpy as np

from dsp.jit import kernel
from dsp.rainflow import Rainflow, close_cycles
from dsp.reversals import LAG, Reversals, as_floats, find_reversals


@kernel
def _count(
    samples: np.ndarray,
    history: np.ndarray,
    rebuild: bool,
    gate: float,
    stacks: np.ndarray,
    depths: np.ndarray,
) -> np.ndarray:
    """Both stages in one call, since each array handed to Python costs as much as 200 samples."""
    return close_cycles(find_reversals(samples, history, rebuild, 1.0, 0.0, np.inf)[0], gate, stacks, depths)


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

    def feed(self, samples: np.ndarray) -> np.ndarray:
        """The cycles that these samples close. NaN marks a missing sample."""
        finder, counter = self._reversals, self._rainflow
        return _count(
            as_floats(samples), finder.history, finder.rebuild, counter.gate, counter.stacks, counter.depths
        )

    def open_cycles(self) -> np.ndarray:
        """What completes the count if the signal ends here. More may still be fed."""
        return self._rainflow.residue(self._reversals.peek(np.full(LAG, np.nan)))

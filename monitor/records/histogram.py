"""The cycles of a saved point."""

import math

import numpy as np

from damage.histogram import Cycles, Histogram
from dsp.state import State


def stored_histogram(state: State) -> Cycles:
    """All that a saved point has counted, the cycles still open included."""
    return Histogram(math.inf, state["cells"]).add(Cycles(*np.array(state["pending"]))).cycles()

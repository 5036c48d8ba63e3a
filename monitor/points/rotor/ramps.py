"""Changes of temperature that came within one or two readings, and so may have been much faster."""

import numpy as np

from damage.jit import kernel
from monitor.points.rotor.thermocouple import SPIKE_K

LEAST_STEP_K = SPIKE_K / 2
RESOLVED_STEPS = 2.5  # a ramp's rate is known once it changes by so many times its largest step
FASTEST_K_PER_S = 1.0  # as in a quench by wet steam

RAMP = np.dtype([("from_ns", "i8"), ("until_ns", "i8"), ("change_k", "f8"), ("largest_k", "f8")])
"""Large steps in a row that all go one way."""


@kernel
def unresolved_ramps(steps: np.ndarray, open_ramp: np.ndarray, longest_ns: int, found: np.ndarray) -> int:
    """Fills in those that have ended among these steps, and gives how many. A gap is part of none."""
    ramp, n = open_ramp[0], 0
    for step in steps:
        change_k = step.to_c - step.from_c
        large = abs(change_k) > LEAST_STEP_K and step.to_ns - step.from_ns <= longest_ns
        if ramp.change_k and not (large and change_k * ramp.change_k > 0):
            size_k, lasted_s = abs(ramp.change_k), (ramp.until_ns - ramp.from_ns) / 1e9
            if SPIKE_K < size_k < min(RESOLVED_STEPS * ramp.largest_k, FASTEST_K_PER_S * lasted_s):
                found[n], n = open_ramp[0], n + 1
            ramp.change_k = ramp.largest_k = 0.0
        if large:
            ramp.from_ns, ramp.until_ns = ramp.from_ns if ramp.change_k else step.from_ns, step.to_ns
            ramp.change_k, ramp.largest_k = ramp.change_k + change_k, max(ramp.largest_k, abs(change_k))
    return n

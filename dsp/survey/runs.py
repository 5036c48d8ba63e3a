"""Unbroken runs in a row of truth values."""

import numpy as np


def true_runs(marked: np.ndarray) -> np.ndarray:
    """A row for each: its first index, and that after its last."""
    return np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)

"""What a set of probe angles can tell apart."""

from collections.abc import Collection

import numpy as np

TRIALS = 20_000
LEAST_APART_DEG = 5


def likeness(probes_deg: np.ndarray, harmonics: Collection[int]) -> np.ndarray:
    """|mean of exp(ikθ)| over the probes, for each k.

    At 1 the probes cannot tell apart two frequencies whose sum or difference is k times the speed. So
    order n looks static where k = n gives 1, and shows only one of its quadratures where k = 2n does.
    """
    phases = np.radians(probes_deg)[..., None] * np.array(list(harmonics))
    return np.abs(np.exp(1j * phases).mean(axis=-2))


def best_angles(probes: int, harmonics: Collection[int]) -> list[int]:
    """Whole degrees whose greatest likeness is the least of many seeded trials."""
    trials = np.sort(np.random.default_rng(0).integers(360, size=(TRIALS // probes, probes)), axis=1)
    trials -= trials[:, :1]
    crowded = np.diff(trials, append=360).min(axis=1) < LEAST_APART_DEG
    return trials[np.argmin(likeness(trials, harmonics).max(axis=1) + crowded)].tolist()

"""Which of a gauge's samples can be used, and whether it clips."""

import numpy as np

from dsp.survey.runs import true_runs

FLAT_SAMPLES = 1000  # a live gauge never holds one value for so long
BRIDGED = 0.01  # of a stretch: a shorter drop-out barely changes a peak, and cutting there would widen it
LEAST_CLIPPED = 5
PILED_UP = 3  # times the count of the next level in, which the crests of a quantised sine do not reach


def live_stretches(values: np.ndarray) -> list[np.ndarray]:
    """Cut where values are stuck or long missing. Short drop-outs are bridged."""
    missing = ~np.isfinite(values)
    flat, gaps = true_runs(values[1:] == values[:-1]), true_runs(missing)
    dead = np.zeros(len(values), bool)
    for first, stop in flat[np.diff(flat)[:, 0] >= min(FLAT_SAMPLES, len(values) - 1)]:
        dead[first : stop + 1] = True
    for first, stop in gaps[np.diff(gaps)[:, 0] > BRIDGED * len(values)]:
        dead[first:stop] = True
    if missing.any() and not missing.all():
        values = values.copy()
        values[missing] = np.interp(np.flatnonzero(missing), np.flatnonzero(~missing), values[~missing])
    return [values[first:stop] for first, stop in true_runs(~dead)]


def clipped_samples(values: np.ndarray) -> int:
    """How many are piled up at the highest or the lowest value."""
    clipped = 0
    for signed in (values, -values):
        at_limit = signed == signed.max()
        next_level = signed.max(where=~at_limit, initial=-np.inf)
        if (count := int(at_limit.sum())) >= max(LEAST_CLIPPED, PILED_UP * np.sum(signed == next_level) + 1):
            clipped += count
    return clipped

"""Miner's sum and the residual life that follows from it."""

import math
import sys

import numpy as np

from damage.jit import kernel


@kernel
def add_exactly(total: np.ndarray, term: float) -> None:
    """Add to a sum kept as [value, rounding error], so that no term is too small to count (Neumaier)."""
    value = total[0] + term
    total[1] += (total[0] - value) + term if abs(total[0]) >= abs(term) else (term - value) + total[0]
    total[0] = value


@kernel
def sum_runs(terms: np.ndarray, ends: np.ndarray, carry: np.ndarray) -> np.ndarray:
    """Sum `terms` up to each of `ends`. The rest waits in `carry[0]` for the next call.

    Terms are added strictly in order, so how they were split into calls changes no bit.
    """
    sums = np.empty(len(ends))
    start, total = 0, carry[0]
    for run in range(len(ends) + 1):
        end = ends[run] if run < len(ends) else len(terms)
        for term in terms[start:end]:
            total += term
        if run < len(ends):
            sums[run], start, total = total, end, 0.0
    carry[0] = total
    return sums


def run_lengths(ends: np.ndarray) -> np.ndarray:
    """Of runs that follow each other from 0 on. For a few, `np.diff` is much slower."""
    lengths = ends.copy()
    lengths[1:] -= ends[:-1]
    return lengths


def residual_life_h(used: float, rate_per_s: float, k_d: float = 1.0) -> float:
    """(k_d − D) / rate, for damage D `used` so far: 0 once life is used up, infinite at no rate.

    The rate is ΣD_n / ΣT_n. Balda's equations 6 and 7 add up the intervals' lives T_n / D_n instead,
    which lets the quietest interval decide.
    """
    if used >= k_d:
        return 0.0
    return min((k_d - used) / rate_per_s / 3600, sys.float_info.max) if rate_per_s > 0 else math.inf

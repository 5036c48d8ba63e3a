"""The spread of a fatigue life, from scatter in the fatigue limit, the stress calibration and k_d.

Each is a lognormal factor of median 1. The first two enter only through their ratio, so damage is a
rising function D(u) of one standard normal value, and k_d(v) is a function of a second one.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from damage.histogram import Cycles
from damage.sn_curve import SNCurve

GRID = np.linspace(-8, 8, 641)
GRID_WEIGHTS = np.exp(-(GRID**2) / 2) / np.exp(-(GRID**2) / 2).sum()
# Sobol's points give quantiles no better (0.007 standard deviations for both), and importing scipy.stats
# would cost every monitor that shows a life range 0.8 s and 48 MB.
LATTICE_STEP, LATTICE_POINTS = 2584, 4181  # successive Fibonacci numbers
LATTICE = ndtri(
    (np.outer((1, LATTICE_STEP), np.arange(LATTICE_POINTS)) % LATTICE_POINTS + 0.5) / LATTICE_POINTS
)
"""Fibonacci's lattice: pairs (u, v) that are all equally likely."""
TINY = 1e-300


def log_sd(*variations: float) -> float:
    """Of a product of lognormal factors with these coefficients of variation."""
    return math.sqrt(sum(math.log1p(variation**2) for variation in variations))


def damage_factors(curve: SNCurve, cycles: Cycles, ratio_log_sd: float) -> np.ndarray:
    """D(u) / D(0) along `GRID`, with each amplitude over its limit scaled by exp(u `ratio_log_sd`)."""
    limit = np.broadcast_to(curve.limit_mpa(cycles.mean_mpa), len(cycles))
    damage = np.full(len(GRID), TINY + cycles.count[limit == 0].sum())
    kept = (limit > 0) & (cycles.amplitude_mpa > 0)
    knee, above, below = curve.slopes(cycles.mean_mpa[kept])
    log_ratio, log_count = np.log(cycles.amplitude_mpa[kept] / limit[kept]), np.log(cycles.count[kept] / knee)
    shifts = ratio_log_sd * GRID
    # A class follows the lower slope up to the place on the grid where it passes the knee.
    passes = shifts.searchsorted(-log_ratio)
    for exponents, beyond_knee in ((above, True), (below, False)):
        terms = np.exp(np.minimum(log_count + exponents * log_ratio, 300))
        # Between rows of `by_mean` every mean has its own exponent. Rounding it here keeps the groups few.
        rounded = np.exp(np.round(np.log(exponents), 2)) if curve.by_mean else exponents
        for exponent in np.unique(rounded):
            sums = np.bincount(passes, terms * (rounded == exponent), len(GRID) + 1)
            reached = sums.cumsum()[:-1] if beyond_knee else sums[::-1].cumsum()[-2::-1]
            damage += reached * np.exp(np.minimum(exponent * shifts, 300))
    return np.maximum.accumulate(damage / damage[len(GRID) // 2])


@dataclass(frozen=True)
class LifeDistribution:
    """Life ends when earlier damage + rate × factor(u) × (hours run + hours to come) reaches k_d(v)."""

    damage_per_h: float
    run_h: float
    earlier_damage: float
    k_d: float
    k_d_log_sd: float
    factors: np.ndarray

    def quantiles_h(self, *probabilities: float) -> np.ndarray:
        u, v = LATTICE
        hours = np.exp(np.minimum(self._log_reserve(v) - np.interp(u, GRID, self._log_rates()), 700))
        places = (np.array(probabilities) * len(hours)).astype(int)
        return np.maximum(np.partition(hours, places)[places] - self.run_h, 0)

    def failure_probability(self, within_h: float) -> float:
        log_damage = self._log_rates() + math.log(self.run_h + within_h)
        # The wider of the two scatters is integrated exactly, which leaves a smooth sum over the other.
        if self.k_d_log_sd > (log_damage[-1] - log_damage[0]) / (GRID[-1] - GRID[0]):
            used = np.log((np.exp(np.minimum(log_damage, 600)) + self.earlier_damage) / self.k_d)
            return min(float(GRID_WEIGHTS @ ndtr(used / self.k_d_log_sd)), 1.0)
        u = np.interp(self._log_reserve(GRID), log_damage, GRID, left=-np.inf, right=np.inf)
        return min(float(GRID_WEIGHTS @ ndtr(-u)), 1.0)

    def _log_rates(self) -> np.ndarray:
        return math.log(self.damage_per_h) + np.log(np.maximum(self.factors, TINY))

    def _log_reserve(self, v: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(self.k_d * np.exp(self.k_d_log_sd * v) - self.earlier_damage, 0))

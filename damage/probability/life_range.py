"""The spread of a fatigue life: the doubt about its rate of damage, and scatter in the fatigue limit, the
stress calibration and k_d.

Each scatter is a lognormal factor of median 1. The first two enter only through their ratio, so damage is a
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
THIRD_SHARES = (np.arange(LATTICE_POINTS) * 1151 % LATTICE_POINTS + 0.5) / LATTICE_POINTS
"""For each pair, which draw of the rate goes with it."""
ONE_ABOVE = int(GRID.searchsorted(1.0))
SUMMED_EVERY = 10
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
    """Life ends when earlier damage + factor(u) × (damage so far + rate × hours to come) reaches k_d(v)."""

    damage_per_h: np.ndarray
    """Equally likely draws."""
    damage_so_far: np.ndarray
    """In each draw, with that of the unobserved time."""
    earlier_damage: float
    k_d: float
    k_d_log_sd: float
    factors: np.ndarray

    def quantiles_h(self, *probabilities: float) -> np.ndarray:
        draws = self.damage_per_h.argsort(kind="stable")
        u = v = np.zeros(1)
        if self.k_d_log_sd or self.factors[0] != self.factors[-1]:
            (u, v), draws = LATTICE, draws[(THIRD_SHARES * len(draws)).astype(int)]
        reserve = np.exp(np.minimum(self._log_reserve(v) - np.interp(u, GRID, self._log_factors()), 700))
        with np.errstate(over="ignore"):
            hours = np.maximum(reserve - self.damage_so_far[draws], 0) / np.maximum(
                self.damage_per_h[draws], TINY
            )
        places = (np.array(probabilities) * len(hours)).astype(int)
        return np.minimum(np.partition(hours, places)[places], 1 / TINY)

    def failure_probability(self, within_h: float) -> float:
        """That log damage(z) + log factor(u) − log reserve(v) reaches 0, with z the draws' normal score.

        The widest of the three is integrated exactly, which leaves a smooth sum over the other two.
        """
        draws = np.sort(np.log(np.maximum(self.damage_so_far + self.damage_per_h * within_h, TINY)))
        scores = ndtri((np.arange(len(draws)) + 0.5) / len(draws))
        low, middle, high = np.interp([-1, 0, 1], scores, draws)
        beyond = np.minimum(GRID - scores[0], 0) * (middle - low) + np.maximum(GRID - scores[-1], 0) * (
            high - middle
        )
        terms = [
            np.interp(GRID, scores, draws) + beyond,
            self._log_factors(),
            -np.maximum(self._log_reserve(-GRID), -700),
        ]
        *others, widest = sorted(terms, key=lambda term: term[ONE_ABOVE] - term[-ONE_ABOVE - 1])
        sums, weights = np.zeros(1), np.ones(1)
        for term in others:
            steps = slice(None, None, SUMMED_EVERY if term[0] != term[-1] else len(GRID))
            sums, weights = (
                np.add.outer(sums, term[steps]).ravel(),
                np.outer(weights, GRID_WEIGHTS[steps]).ravel(),
            )
        needed = np.interp(-sums, widest, GRID, left=-np.inf, right=np.inf)
        return min(float(weights @ ndtr(-needed) / weights.sum()), 1.0)

    def _log_factors(self) -> np.ndarray:
        return np.log(np.maximum(self.factors, TINY))

    def _log_reserve(self, v: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(self.k_d * np.exp(self.k_d_log_sd * v) - self.earlier_damage, 0))

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from damage.histogram import Cycles
from damage.probability.life_range import GRID, LifeDistribution, damage_factors, log_sd
from damage.sn_curve import SNCurve

CURVES = [
    SNCurve(400, 5e6, 6, 42),
    SNCurve(400, 5e6, 6, 42, 900, 1.0, ((300, 2e6, 5, 20),)),
    SNCurve(400, 5e6, 6, 42, 250),
]


@pytest.mark.parametrize("curve", CURVES)
def test_damage_factors_are_those_of_scaled_cycles(curve):
    random = np.random.default_rng(0)
    cycles = Cycles(random.rayleigh(90, 500), random.uniform(0, 300, 500), random.uniform(1, 1e5, 500))
    damage = [
        curve.damage(Cycles(cycles.amplitude_mpa * np.exp(0.07 * u), cycles.mean_mpa, cycles.count)).sum()
        for u in GRID[160:-160:20]
    ]
    assert damage_factors(curve, cycles, 0.07)[160:-160:20] == approx(damage / damage[8], rel=0.02)


@pytest.mark.parametrize(
    ("ratio_cov", "k_d_cov"), [(0.05, 0.3), (0.05, 0), (0, 0.3), (0.001, 0.5), (0.1, 0.01)]
)
def test_one_slope_gives_a_lognormal_life_into_the_far_tail(ratio_cov, k_d_cov):
    factors = np.exp(6 * log_sd(ratio_cov) * GRID)
    lives = LifeDistribution(np.array([1e-4]), np.array([1e-3]), 0, 2, log_sd(k_d_cov), factors)
    exact = stats.lognorm(np.hypot(6 * log_sd(ratio_cov), log_sd(k_d_cov)), loc=-10, scale=2e4)
    assert lives.quantiles_h(0.1, 0.5, 0.9) == approx(exact.ppf([0.1, 0.5, 0.9]), rel=0.005)
    for probability in (1e-9, 1e-3, 0.7):
        assert lives.failure_probability(exact.ppf(probability)) == approx(probability, rel=0.005, abs=0)


def test_the_doubt_about_the_rate_adds_to_the_scatter():
    rates = 1e-4 * np.exp(stats.norm.ppf((np.arange(256) + 0.5) / 256))
    lives = LifeDistribution(rates, 0 * rates, 0, 1, log_sd(0.5), np.exp(6 * log_sd(0.05) * GRID))
    exact = stats.lognorm(np.linalg.norm([1, 6 * log_sd(0.05), log_sd(0.5)]), scale=1e4)
    assert lives.quantiles_h(0.1, 0.5, 0.9) == approx(exact.ppf([0.1, 0.5, 0.9]), rel=0.03)
    for probability in (1e-5, 1e-2, 0.7):
        assert lives.failure_probability(exact.ppf(probability)) == approx(probability, rel=0.05)

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from damage.histogram import Cycles, Histogram
from damage.life import add_exactly, residual_life_h
from damage.sn_curve import SNCurve

REFERENCE = SNCurve(400.0, 5e6, 6, 42)


def cycles(amplitude, mean=0.0, count=1.0):
    return Cycles(*np.array(np.broadcast_arrays(np.atleast_1d(amplitude), mean, count), float))


@given(st.floats(1, 3000), st.sampled_from([(6, 42), (5.5, 9.25), (1, 100)]))
def test_a_cycle_adds_one_over_its_life(amplitude, exponents):
    life = 5e6 * (400 / amplitude) ** exponents[amplitude < 400]
    assert SNCurve(400, 5e6, *exponents).damage(cycles(amplitude)) == pytest.approx(
        [1 / life], rel=1e-12, abs=0
    )


@pytest.mark.parametrize(("rms", "rate"), [(100, 1.7315e-8), (150, 1.9175e-6)])
def test_rayleigh_amplitudes_give_the_known_damage_rate(rms, rate):
    amplitude = np.arange(0.005, 2000, 0.01)
    share = amplitude / rms**2 * np.exp(-(amplitude**2) / (2 * rms**2)) * 0.01
    assert REFERENCE.damage(cycles(amplitude, 0, 127 * share)).sum() == pytest.approx(rate, rel=1e-4)


def test_a_tensile_mean_lowers_the_limit_and_a_compressive_one_earns_nothing():
    curve = SNCurve(400, 5e6, 6, 42, mean_stress_limit_mpa=1000, mean_stress_exponent=0.5)
    assert curve.damage(cycles([200, 400], [750, -300])) == pytest.approx([2e-7, 2e-7])


def test_a_mean_at_the_strength_is_an_overload_that_uses_the_life():
    curve, overload = SNCurve(400, 5e6, 6, 42, mean_stress_limit_mpa=1000), cycles([1, 400], [1000, 0])
    assert curve.overloaded(overload)
    assert curve.damage(overload) == pytest.approx([1, 2e-7])


def test_constants_follow_the_mean_through_a_table():
    curve = SNCurve(400, 1e6, 6, 42, by_mean=((200, 1e8, 8, 42),))
    assert curve.damage(cycles(800, [100, 500])) == pytest.approx([2**7 / 1e7, 2**8 / 1e8])


def test_life_is_what_is_left_over_the_rate():
    assert residual_life_h(0.3, 1e-6, k_d=0.8) == pytest.approx(0.5e6 / 3600)
    assert residual_life_h(0.3, 0) == np.inf
    assert residual_life_h(1.2, 0) == 0
    assert math.isfinite(residual_life_h(0, 5e-324))


def test_tiny_increments_are_not_lost_against_a_large_total():
    total = np.array([0.5, 0.0])
    for _ in range(100_000):
        add_exactly(total, 1e-19)
    assert total.sum() - 0.5 == pytest.approx(1e-14, rel=0.02, abs=0)


@given(st.integers(0, 100), st.sampled_from([0.5, 30, 100, 150]), st.floats(200, 800))
def test_the_histogram_gives_the_damage_of_other_constants_within_five_per_cent(seed, rms, limit):
    random = np.random.default_rng(seed)
    counted = cycles(random.rayleigh(rms, 20_000), random.normal(300, 40, 20_000))
    kept = Histogram(400).add(counted).cycles()
    other = SNCurve(limit, 5e6, 6, 42, mean_stress_limit_mpa=900)
    assert other.damage(kept).sum() == pytest.approx(other.damage(counted).sum(), rel=0.05, abs=0)
    assert kept.count.sum() == 20_000


def test_a_histogram_carries_on_from_its_saved_cells():
    first, second = (cycles(np.random.default_rng(seed).rayleigh(100, 5000)) for seed in (1, 2))
    unbroken = Histogram(400).add(first)
    restored = Histogram(400, unbroken.cells(), unbroken.largest_mpa)
    assert np.array_equal(restored.add(second).cycles().table(), unbroken.add(second).cycles().table())

"""Expected values are Mitrović and Živković's, or come from closed forms and IAPWS-IF97 on their inputs."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from damage.assessments.rotor_creep import STRIP_WIDTH, STRIPS, strip_areas
from damage.errors import AssessmentError
from damage.probability.distributions import Lognormal, Normal
from damage.rotor import steam
from damage.rotor.creep import von_mises
from testkit.published_cases import FROM_STEAM, ROTOR

# The paper's table, from k = −3.75 to 3.75.
AREAS = np.array([0.0002, 0.0011, 0.0047, 0.016, 0.045, 0.092, 0.149, 0.192])[np.r_[0:8, 7:-1:-1]]
BORE_C, STRESS_MPA, LIFE_H = np.array(
    [
        (475.005, 20.547, 8.37e15),
        (476.820, 21.056, 5.08e15),
        (478.639, 21.562, 3.12e15),
        (480.462, 22.065, 1.93e15),
        (482.289, 22.565, 1.21e15),
        (484.120, 23.061, 7.63e14),
        (485.954, 23.555, 4.86e14),
        (487.792, 24.045, 3.12e14),
        (489.634, 24.533, 2.02e14),
        (491.479, 25.017, 1.32e14),
        (493.327, 25.499, 8.68e13),
        (495.178, 25.977, 5.75e13),
        (497.032, 26.452, 3.84e13),
        (498.890, 26.925, 2.58e13),
        (500.750, 27.395, 1.74e13),
        (502.784, 27.643, 1.28e13),
    ]
).T
SURFACE_C = 504.8881 + 4.4444 * STRIPS


def test_the_life_law_gives_the_published_lives_and_their_sum():
    rates = ROTOR.creep_per_h(SURFACE_C, STRESS_MPA)
    assert 1 / rates == approx(LIFE_H, rel=0.005)
    assert approx(4.13344e-11, rel=0.001, abs=0) == AREAS @ (7267 / LIFE_H)
    assert 7267 * AREAS @ rates == approx(4.142e-11, rel=0.002, abs=0)
    assert 7267 * strip_areas(STRIPS, STRIP_WIDTH) @ rates == approx(4.147e-11, rel=0.002, abs=0)


@pytest.mark.parametrize(
    ("radius_mm", "expected"), [(200, (-9.484, -21.311, -29.844, 17.709)), (50, (0, 46.431, 32.911, 41.363))]
)
def test_stresses_of_one_strip(radius_mm, expected):
    stresses = replace(ROTOR, pressure_mpa=9.484).stresses_mpa(radius_mm, SURFACE_C[8] - BORE_C[8])
    assert (*stresses, von_mises(*stresses)) == approx(expected, abs=0.01)


def test_the_strip_sum_at_bore_and_surface():
    figures = ROTOR.assess().figures
    assert figures["damage_surface"] == approx(1.443e-12, rel=0.01, abs=0)
    assert figures["damage_bore"] == approx(1.770e-9, rel=0.01, abs=0)


def test_metal_temperatures_from_steam():
    reynolds, prandtl = steam.flow_numbers(9.484, 506.385, 3000, 0.2)[:2]
    assert (reynolds, prandtl) == approx((2.448e7, 0.977), rel=0.015)
    assert steam.rotor_film_w_m2_k(9.484, 506.385, 3000, 0.2, 0.69) == approx(4798, rel=0.015)
    figures = FROM_STEAM.assess().figures
    assert figures["surface_temperature_c"] == approx(505.998, abs=0.002)
    assert figures["bore_temperature_c"] == approx(488.84, abs=0.3)


def test_plain_numbers_give_the_time_fraction_and_starts_add_to_it():
    rotor = replace(ROTOR, pressure_mpa=9.484, surface_temperature_c=506.0, surface_minus_bore_k=16.365)
    figures = replace(rotor, running_h=1e12, starts=50, starts_to_crack=1000).assess().figures
    life_h = math.exp(2300 * math.log(41.363 / 50000) / (-0.285 * (489.635 + 273)) - 46)
    assert figures["damage_bore"] == approx(1e12 / life_h, rel=0.002)
    assert figures["combined_damage"] == approx(figures["damage_bore"] + 0.05)


def test_a_doubtful_constant_gives_a_probability_and_leaves_the_damage_alone():
    figures = replace(ROTOR, starts=500, starts_to_crack=Lognormal(1000, 300)).assess().figures
    exact = stats.lognorm(math.sqrt(math.log(1.09)), scale=1000 / math.sqrt(1.09)).cdf(500)
    assert figures["failure_probability"] == approx(exact, rel=0.01)
    assert figures["damage_bore"] == ROTOR.assess().figures["damage_bore"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"life_law_stress_mpa": (10, 28)}, "bore the life law is used at .* at least 10 and at most 28"),
        ({"surface_temperature_c": Normal(500, 40)}, "more damage"),
    ],
)
def test_flags(change, message):
    [warning] = replace(ROTOR, **change).assess().warnings
    assert re.search(message, warning)


@pytest.mark.parametrize(
    ("rotor", "message"),
    [
        (replace(FROM_STEAM, steam_temperature_c=300), "wet .* above 307.1"),
        (replace(FROM_STEAM, steam_temperature_c=Normal(340, 10)), "wet"),
        (replace(FROM_STEAM, casing_temperature_c=-40), "the metal reaches"),
        (replace(FROM_STEAM, load_fraction=None), "also needs load_fraction"),
        (replace(ROTOR, bore_radius_mm=250), "must fit inside"),
        (replace(ROTOR, life_law_b=0.285), "life_law_b: 0.285 is outside its range"),
    ],
)
def test_refusals(rotor, message):
    with pytest.raises(AssessmentError, match=message):
        rotor.assess()

"""Rusin's inputs at an assumed width. Expected values come from closed forms, quadrature and OpenTURNS."""

import math
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

from damage.errors import AssessmentError
from damage.fracture.edge_crack import geometry_factor
from damage.probability.distributions import Lognormal, Normal
from testkit.published_cases import CRACK, STARTED


def test_geometry_factor():
    assert geometry_factor(np.array([0.05, 0.35, 0.5])) == approx([1.1473, 1.8565, 2.8266], abs=0.0002)


def test_the_crack_tip_at_one_millimetre():
    figures = STARTED.assess().figures
    expected = {
        "intensity_mpa_sqrt_m": 6.591,
        "reference_stress_mpa": 93.73,
        "c_star_mpa_m_per_h": 3.294e-8,
        "creep_mm_per_h": 2.082e-6,
        "fatigue_mm_per_start": 8.591e-6,
    }
    assert {key: figures[key] for key in expected} == approx(expected, rel=0.002)


@pytest.mark.parametrize(("constraint", "hold_h"), [(2 / math.sqrt(3), 4.13), (1.5, 23.1)])
def test_the_hold_at_which_creep_equals_fatigue(constraint, hold_h):
    crack = replace(STARTED, constraint_factor=constraint)
    assert crack.mm_per_start(1.0) / crack.creep_mm_per_h(1.0) == approx(hold_h, rel=0.005)


@pytest.mark.parametrize(
    ("change", "life_h"),
    [
        ({"crack_depth_mm": 0.5}, 807520),
        ({}, 446130),
        ({"crack_depth_mm": 2}, 163860),
        ({"crack_depth_mm": 3}, 62036),
        ({"constraint_factor": 1.5}, 2499100),
        ({"constraint_factor": 1}, 173000),
        ({"width_mm": 15}, 306260),
        ({"width_mm": 30}, 670540),
        ({"incubation_h": 1e5}, 546130),
    ],
)
def test_creep_life(change, life_h):
    assert replace(CRACK, **change).assess().figures["life_at_means_h"] == approx(life_h, rel=0.003)


@pytest.mark.parametrize(
    ("hold_h", "plane_strain", "printed"),
    [(0, 114000, 114000), (10, 31743, 77143), (20, 18537, 58741), (600, 738.5, 4012)],
)
def test_starts_to_the_critical_depth(hold_h, plane_strain, printed):
    crack = replace(STARTED, hold_h=hold_h, service_h=None, service_starts=1000)
    assert crack.assess().figures["starts_at_means"] == approx(plane_strain, rel=0.005)
    assert replace(crack, constraint_factor=1.5).assess().figures["starts_at_means"] == approx(
        printed, rel=0.005
    )


@pytest.mark.parametrize(
    ("sds", "mean_value", "form", "probability"),
    [
        ((0.1, 0.1, 0), 3.042, 3.832, 6.4e-5),
        ((0.1, 0.7, 0), 3.042, 3.831, 6.6e-5),
        ((0.2, 0.1, 0), 1.521, 1.916, 0.0277),
        ((0.1, 0.1, 2.5), 1.420, 1.749, 0.0397),
    ],
)
def test_the_four_variants(sds, mean_value, form, probability):
    first, last, stress = map(Normal, (1, 7, 102.5), sds)
    figures = replace(CRACK, crack_depth_mm=first, critical_depth_mm=last, stress_mpa=stress).assess().figures
    assert (figures["mean_value_beta"], figures["beta"]) == approx((mean_value, form), abs=0.005)
    assert figures["failure_probability"] == approx(probability, rel=0.05)


def test_starts_grow_the_crack_while_creep_incubates():
    def critical(_, depth):
        return depth[0] - 7

    critical.terminal = True
    stepped = solve_ivp(
        lambda hours, depth: STARTED.mm_per_start(depth) / 10 + (hours > 4e5) * STARTED.creep_mm_per_h(depth),
        (0, 1e7),
        [1.0],
        events=critical,
        rtol=1e-8,
    )
    assert replace(STARTED, incubation_h=4e5).assess().figures["life_at_means_h"] == approx(
        stepped.t[-1], rel=1e-3
    )
    assert replace(STARTED, incubation_h=1e8).assess().figures["starts_at_means"] == approx(114000, rel=0.005)


@pytest.mark.parametrize("incubation_h", [0, 4e5, 1e8])
def test_a_callers_own_law_of_fatigue_gives_the_same_life(incubation_h):
    crack = replace(STARTED, incubation_h=incubation_h).at_means()
    assert crack.life(crack.mm_per_start, 10, panels=2) == approx(crack.starts(), rel=1e-6)


def test_critical_depth_from_toughness():
    toughness = 102.5 * math.sqrt(math.pi * 0.007) * 1.8565
    crack = replace(CRACK, critical_depth_mm=None, toughness_mpa_sqrt_m=toughness)
    assert crack.assess().figures["critical_depth_mm"] == approx(7, rel=1e-3)
    tough = replace(crack, toughness_mpa_sqrt_m=200).assess()
    assert tough.figures["critical_depth_mm"] == approx(10.9)
    assert "0.545 of the width" in tough.warnings[0]


@pytest.mark.parametrize(
    ("change", "life_h", "probability", "warning"),
    [
        ({"stress_mpa": 0}, math.inf, 0, "does not grow"),
        ({"critical_depth_mm": 0.9}, 0, 1, "already critical"),
    ],
)
def test_cracks_that_never_or_already_fail(change, life_h, probability, warning):
    result = replace(CRACK, crack_depth_mm=Lognormal(1, 0.02), **change).assess()
    assert result.figures["life_at_means_h"] == life_h
    assert result.figures["failure_probability"] == approx(probability, abs=1e-9)
    assert warning in result.warnings[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"critical_depth_mm": 12}, r"critical_depth_mm: 12 .* at most 10.9 .*0.545"),
        ({"crack_depth_mm": Normal(1, 1)}, "16% of its distribution"),
        ({"paris_mm_per_cycle": 3e-8}, "also needs paris_exponent"),
        ({"paris_mm_per_cycle": 3e-8, "paris_exponent": 3}, "hold_h"),
        ({"hold_h": 0}, "service_starts"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(AssessmentError, match=message):
        replace(CRACK, **change).assess()

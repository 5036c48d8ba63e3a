"""Expected values are Tipton, Singh and Shepherd's, or come from quadrature and OpenTURNS on their inputs."""

import math
from dataclasses import replace

import pytest
from pytest import approx

from damage.assessments.weld_repair import WeldRepair, geometry_factor
from damage.errors import AssessmentError
from damage.probability.distributions import Lognormal, Normal
from damage.probability.reliability import reliability

MPA_SQRT_M = 1.098843e-3  # in one psi√in
ROTOR_1 = WeldRepair(
    loading="torsion",
    radius_in=1.75,
    crack_depth_in=0.0625,
    stress_range_psi=Normal(15686, 196),
    threshold_psi_sqrt_in=Lognormal(1985, 24.8),
    toughness_psi_sqrt_in=Lognormal(18000, 225),
    paris_in_per_cycle=0.182e-16,
    paris_exponent=2.62,
)
ROTOR_2 = replace(ROTOR_1, radius_in=3.25, stress_range_psi=Normal(16921, 16921 * 196 / 15686))
BENDING = replace(
    ROTOR_1,
    loading="bending",
    stress_range_psi=Normal(526, 6.28),
    threshold_psi_sqrt_in=Lognormal(3440, 435),
    toughness_psi_sqrt_in=Lognormal(30000, 375),
)


def growth(rotor, depth_in):
    return reliability(replace(rotor, crack_depth_in=depth_in), lambda x: x.metric().growth())


def tail(probability, fraction):
    return approx(probability, abs=fraction * min(probability, 1 - probability))


def test_geometry_factors():
    factors = [geometry_factor(loading, 0.1) for loading in ("torsion", "bending", "tension")]
    assert factors == approx([1.1145, 1.2093, 1.1529], abs=0.0002)


@pytest.mark.parametrize(
    ("depth_in", "exact", "beta", "sorm", "sampled"),
    [
        (0.0046, 0.003079, 2.737, 0.003095, 0.00310),
        (0.0050, 0.3623, 0.350, 0.3626, 0.3624),
        (0.0056, 0.99784, -2.856, 0.99785, 0.99786),
    ],
)
def test_growth_probability_of_rotor_1(depth_in, exact, beta, sorm, sampled):
    result = growth(ROTOR_1, depth_in)
    assert result.probability == tail(exact, 0.01)
    assert result.beta == approx(beta, abs=0.005)
    assert result.sorm_probability == tail(sorm, 0.03)
    assert result.sampled_probability == tail(sampled, 0.03)


@pytest.mark.parametrize(("rotor", "band_in"), [(ROTOR_1, (0.0046, 0.0056)), (ROTOR_2, (0.0039, 0.0049))])
def test_published_growth_bands(rotor, band_in):
    assert growth(rotor, band_in[0]).probability < 0.01
    assert growth(rotor, band_in[1]).probability > 0.99


def test_life_of_rotor_1():
    figures = ROTOR_1.assess().figures
    assert figures["threshold_depth_in"] == approx(0.005063, rel=0.002)
    assert figures["intensity_range_mpa_sqrt_m"] / MPA_SQRT_M == approx(7196, rel=0.003)
    assert figures["critical_depth_in"] == approx(0.2830, rel=0.003)
    assert figures["cycles_at_means"] == approx(286650, rel=0.003)
    lives = [figures["cycles_if_growing"][key] for key in ("p1", "p50", "p99")]
    assert lives == approx([261500, 286600, 314500], rel=0.003)


def test_rotor_2():
    assert growth(ROTOR_2, 0.0039).probability == tail(0.00069, 0.05)
    assert growth(ROTOR_2, 0.0049).probability == tail(0.99947, 0.05)
    lives = ROTOR_2.assess().figures["cycles_if_growing"]
    assert [lives["p1"], lives["p50"], lives["p99"]] == approx([241800, 266800, 294700], rel=0.005)


def test_bending_does_not_grow_the_crack():
    figures = BENDING.assess().figures
    assert figures["intensity_range_mpa_sqrt_m"] / MPA_SQRT_M == approx(267.6, rel=0.002)
    assert figures["beta"] == approx(20.13, rel=0.002)
    assert 0 < figures["growth_probability"] < 1e-80
    assert figures["cycles_at_means"] == math.inf
    assert figures["threshold_depth_in"] == approx(0.965, rel=0.003)
    assert replace(BENDING, stress_range_psi=1052).assess().figures["threshold_depth_in"] == approx(
        0.715, rel=0.003
    )


def test_metric_inputs_give_the_same_life():
    metric = WeldRepair(
        loading="torsion",
        radius_mm=44.45,
        crack_depth_mm=1.5875,
        stress_range_mpa=108.151,
        threshold_mpa_sqrt_m=1985 * MPA_SQRT_M,
        toughness_mpa_sqrt_m=18000 * MPA_SQRT_M,
        paris_mm_per_cycle=0.182e-16 * 25.4 / MPA_SQRT_M**2.62,
        paris_exponent=2.62,
    )
    figures = metric.assess().figures
    assert (figures["cycles_at_means"], figures["growth_probability"]) == (approx(286650, rel=0.003), 1)


def test_one_shaft_in_a_hundred_fractures_before_the_first_percentile():
    assert replace(ROTOR_1, required_cycles=261500).assess().figures["fracture_probability"] == approx(
        0.01, rel=0.05
    )


def test_a_critical_crack_has_no_life():
    result = replace(ROTOR_1, crack_depth_in=0.3, required_cycles=10).assess()
    assert result.figures["cycles_at_means"] == 0
    assert result.figures["fracture_probability"] > 0.95
    assert "already critical" in result.warnings[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"crack_depth_in": 2}, "below the radius of 44.45 mm"),
        ({"radius_mm": 40}, "one of radius_mm and radius_in"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(AssessmentError, match=message):
        replace(ROTOR_1, **change).assess()

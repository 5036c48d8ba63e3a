"""Expected values are Hwang, Kim and Kim's, or come from closed forms and OpenTURNS on their inputs."""

import math
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from damage.assessments.blade_reliability import BladeReliability, BladeSection
from damage.errors import AssessmentError
from damage.probability.distributions import Normal, Weibull
from damage.probability.reliability import reliability
from damage.probability.sampling import Spread

LIMIT = Weibull(523.1, 14.3, 3)
BLADE = BladeReliability(
    stress_mpa=215.4,
    rated_speed_rpm=1800,
    speed_rpm=Normal(1800, 180),
    fatigue_limit_mpa=LIMIT,
    size_factor=0.8,
    tensile_strength_mpa=993,
)
LOADS = {
    "blades": 145,
    "pressure_drop_kpa": 101.6,
    "steam_density_kg_m3": 0.1,
    "axial_speed_m_s": 900,
    "swirl_change_m_s": 10.005,
}


def tapered(tip_over_root, angle_deg=0.0, **loads):
    """Its section moduli are 2e6 mm³ about x and 1e6 mm³ about y."""
    sections = [
        BladeSection(radius, 1000 * area, 2e7, 2e7, 20, 10, angle_deg)
        for radius, area in ((1215, 1), (2380, tip_over_root))
    ]
    return replace(
        BLADE,
        stress_mpa=None,
        rated_speed_rpm=None,
        speed_rpm=1800,
        sections=sections,
        density_kg_m3=7700,
        **loads,
    )


@pytest.mark.parametrize(
    ("variation", "published", "fitted"), [(0.01, 17.121, 17.1205), (0.1, 1.715, 1.7149)]
)
def test_the_published_indices_follow_from_fitted_scatter(variation, published, fitted):
    blade = replace(
        BLADE,
        speed_rpm=1800,
        fatigue_limit_mpa=Normal(298, 0.28),
        stress_mpa=Normal(215.4, math.sqrt(5) * variation * 215.4),
    )
    result = reliability(blade, lambda x: (x.fatigue_limit_mpa, x.peak_stress_mpa()))
    assert result.mean_value_beta == approx(published, abs=0.002)
    assert result.mean_value_beta == approx(fitted, abs=0.001)
    if variation == 0.1:
        assert 100 * result.form_probability == approx(4.316, abs=0.005)
        assert 100 * result.form_probability == approx(4.318, abs=0.002)


def test_fatigue_limit_and_goodmans_strength():
    quantiles = LIMIT.at(np.array([0, -2.326348]))
    assert (LIMIT.mean, LIMIT.sd, *quantiles) == approx((535.870, 4.641, 535.755, 526.186), abs=0.005)
    assert replace(BLADE, fatigue_limit_mpa=532).strength_mpa() == approx(297.9, abs=0.1)
    spread = Spread.of(BLADE, BladeReliability.strength_mpa)
    weights = np.diff(spread.cumulative, prepend=0)
    mean = weights @ spread.values
    assert (mean, math.sqrt(weights @ (spread.values - mean) ** 2)) == approx((299.42, 1.811), abs=0.01)


def test_speed_alone_against_a_fixed_strength():
    result = reliability(replace(BLADE, fatigue_limit_mpa=532), lambda x: (298, x.peak_stress_mpa()))
    assert (result.mean_value_beta, result.beta) == approx((1.9174, 1.7621), abs=0.001)


def test_ten_percent_scatter_in_speed():
    figures = BLADE.assess().figures
    assert (figures["mean_value_beta"], figures["beta"]) == approx((1.949, 1.788), abs=0.003)
    assert figures["sensitivities"] == approx({"speed_rpm": 0.9993, "fatigue_limit_mpa": -0.037}, abs=0.003)
    assert figures["most_important_input"] == "speed_rpm"
    percents = [100 * figures[f"{kind}_probability"] for kind in ("form", "sorm", "failure")]
    assert percents == approx([3.688, 3.684, 3.681], abs=0.01)


def test_one_percent_scatter_in_speed():
    figures = replace(BLADE, speed_rpm=Normal(1800, 18)).assess().figures
    found = figures["mean_value_beta"], figures["beta"], figures["sensitivities"]["fatigue_limit_mpa"]
    assert found == approx((17.98, 17.29, -0.160), abs=0.02)
    assert figures["sensitivities"]["speed_rpm"] > 0.98


@pytest.mark.parametrize(("tip_over_root", "root_mpa"), [(1, 572.9), (0.5, 414.2), (0.25, 334.9)])
def test_centrifugal_stress_of_a_tapered_blade(tip_over_root, root_mpa):
    assert tapered(tip_over_root).stresses_mpa()[1][0] == approx(root_mpa, rel=0.001)


def test_steam_bending_at_the_root():
    pressure_alone = tapered(1, **LOADS | {"swirl_change_m_s": 0})
    assert pressure_alone.stresses_mpa()[2][0] * 1000 == approx(5950, rel=0.001)
    swirl_n_m = 0.1 * 900 * 10.005 * 8.4922 / 145
    assert tapered(1, **LOADS | {"pressure_drop_kpa": 0}).stresses_mpa()[2][0] == approx(
        swirl_n_m / 2000, rel=0.001
    )
    assert tapered(1, 90, **LOADS).stresses_mpa()[2][0] == approx(5950 / 2000 + swirl_n_m / 1000, rel=0.001)


def test_the_density_of_water_is_refused():
    with pytest.raises(AssessmentError, match=r"steam_density_kg_m3: 983 .* at most 200"):
        tapered(1, **LOADS | {"steam_density_kg_m3": 983}).assess()

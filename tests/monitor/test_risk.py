import numpy as np
import pytest
from pytest import approx

from monitor.records.histogram import stored_histogram
from testkit import gauges
from testkit.gauges import forecast_of

SCATTER = "scatter = { fatigue_limit_cov = 0.05, k_d_cov = 0.3, stress_cov = 0.04 }"


def assessed(values, **parts):
    [point] = gauges.counted(gauges.block(values), **parts).points
    return point, forecast_of(point, gauges.settings(**parts))


@pytest.mark.parametrize(("amplitude_mpa", "earlier"), [(450, 0), (450, 0.4), (370, 0)])
def test_the_life_range_of_a_tone_agrees_with_brute_force_sampling(amplitude_mpa, earlier):
    parts = {"material": SCATTER, "gauge": f"earlier_damage = {earlier}\nk_d = 0.8"}
    point, figures = assessed(amplitude_mpa * np.sin(2 * np.pi * 127 * np.arange(20_000) / 1000), **parts)
    random, cycles = np.random.default_rng(0), stored_histogram(point.state)
    limit, k_d, scale = (random.lognormal(0, np.log1p(cov**2) ** 0.5, 200_000) for cov in (0.05, 0.3, 0.04))
    damage = np.zeros(len(limit))
    for amplitude, count in zip(cycles.amplitude_mpa, cycles.count, strict=True):
        if amplitude > 200:
            ratio = amplitude * scale / (400 * limit)
            damage += count * np.where(ratio >= 1, ratio**6, ratio**42) / 5e6
    lives_h = np.maximum(0.8 * k_d - earlier - damage, 0) / damage * 20 / 3600
    assert list(figures["life_range_h"].values()) == approx(np.percentile(lives_h, [10, 50, 90]), rel=0.03)
    assert figures["failure_probability"] == approx(np.mean(lives_h < 8760), abs=0.005)


def test_without_scatter_the_range_holds_the_doubt_about_the_rate_alone():
    _, figures = assessed(gauges.blade(60))
    assert figures["life_range_h"]["p10"] < figures["residual_life_h"] < figures["life_range_h"]["p90"]
    assert "no scatter" in figures["life_range_note"]


def test_a_dead_gauge_gets_no_probability():
    assert assessed(np.zeros(5000), material=SCATTER)[1]["failure_probability"] is None


@pytest.mark.parametrize(("outage", "by"), [("2026-03-01", "2026-03-01"), ("2025-03-01", "2027-01-01")])
def test_the_probability_looks_to_the_next_outage_or_a_year_ahead(outage, by):
    _, figures = assessed(gauges.blade(), material=SCATTER, gauge=f"[risk]\nnext_outage = {outage}")
    assert figures["failure_probability_by"] == by

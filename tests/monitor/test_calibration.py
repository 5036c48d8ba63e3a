"""A share of the rows that `python -m benchmarks.calibration` prints, and harder duties."""

import pytest
from pytest import approx
from scipy.special import gamma

from testkit.calibration import Row, measured
from testkit.duties import GaugeDuty, rice_mean, two_modes_per_s


def rows(duty, seconds, records):
    settings, points = measured(duty, seconds, records)
    return [Row.of(duty, settings, each) for each in points.values()]


def test_the_truths_agree_with_rayleighs_closed_form():
    closed = (80 * 2**0.5 / 400) ** 6 * gamma(4)
    assert rice_mean(0.0, 80, 6) == approx(closed, rel=1e-4)
    assert two_modes_per_s(((127, 80), (53.3, 1e-3)), 6) == approx(127 * closed, rel=0.01)


@pytest.mark.parametrize("modes", [((127, 80),), ((53.3, 64), (127.1, 48))])
def test_the_range_of_a_minute_of_random_vibration_holds_the_true_life(modes):
    for row in rows(GaugeDuty(modes), 60, 60):
        assert row.holds.mean() >= 0.7 and row.below.mean() <= 0.15


def test_the_range_of_a_wandering_tone_holds_the_true_life():
    for row in rows(GaugeDuty(((31.1, 3),), 0.012, tone_mpa=300, rate_hz=200), 60, 30):
        assert row.meets(widest=2) and not row.provisional.any()


@pytest.mark.parametrize(
    "duty",
    [
        GaugeDuty(((31, 45),), 0.012, bursts_per_h=3, burst_mpa=330, rate_hz=200),
        GaugeDuty(((31, 50),), 0.012, low_load_gain=2.2, rate_hz=200),
    ],
    ids=["bursts in a loud duty", "two states with no load signal"],
)
def test_ten_minutes_of_a_duty_that_comes_and_goes_are_provisional(duty):
    assert all(row.misses_are_provisional for row in rows(duty, 600, 10))


@pytest.mark.slow
@pytest.mark.parametrize("rms_mpa", [10, 80])
def test_ten_hours_of_steady_vibration_are_not_provisional(rms_mpa):
    duty = GaugeDuty(((31, rms_mpa),), 0.012, rate_hz=200)
    assert not any(row.provisional.any() for row in rows(duty, 36_000, 1)[:2])

"""A share of the rows that `python -m benchmarks.calibration` prints, and harder duties."""

import numpy as np
import pytest
from pytest import approx
from scipy.special import gamma

from damage.forecast.loading import LOADING, NO_OPEN_CLASSES, add_loading, new_run
from damage.forecast.rate import rate_of
from damage.histogram import Cycles
from damage.sn_curve import SNCurve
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


def test_a_firm_range_holds_the_doubt_of_a_level_that_wanders():
    for row in rows(GaugeDuty(((31, 100),), 0.06, wander_log_sd=0.2, rate_hz=200), 600, 30):
        assert (row.below & ~row.provisional).mean() <= 0.15 and row.holds.mean() >= 0.7


def test_the_range_of_two_dozen_bursts_on_a_tone_holds_the_true_rate():
    curve = SNCurve(fatigue_limit_mpa=400, knee_cycles=1, exponent=8, exponent_below_knee=8)
    hz, seconds, scores = 20, 7200, np.linspace(-6, 9, 301)
    shape = (times := np.arange(8 * hz) / hz) * np.exp(1 - times)
    more = (((80 + np.outer(120 * np.exp(0.3 * scores), shape)) / 400) ** 8 - 0.2**8).sum(axis=1)
    true_per_s = hz * 0.2**8 + 24 / seconds * np.average(more, weights=np.exp(-(scores**2) / 2))
    ranges, zeros, each = [], np.zeros(seconds * hz), np.ones(seconds)
    for random in np.random.default_rng(0).spawn(200):
        amplitude, table = zeros + 80, np.zeros(1, LOADING)
        for first in random.integers(len(zeros) - len(shape), size=random.poisson(24)):
            amplitude[first : first + len(shape)] += 120 * np.exp(0.3 * random.normal()) * shape
        cycles = amplitude, zeros, zeros + 1, curve.damage(Cycles(amplitude, zeros, zeros + 1))
        intervals = (
            hz * np.arange(1, seconds + 1),
            np.zeros(seconds, int),
            each,
            amplitude.reshape(-1, hz).max(1),
            each,
        )
        add_loading(table, new_run(), NO_OPEN_CLASSES, *cycles, *intervals)
        ranges.append(np.quantile(rate_of(table, curve).per_s, [0.1, 0.9]))
    low, high = np.transpose(ranges)
    assert (high < true_per_s).mean() <= 0.15 and ((low < true_per_s) & (true_per_s < high)).mean() >= 0.7


@pytest.mark.slow
@pytest.mark.parametrize("rms_mpa", [10, 80])
def test_ten_hours_of_steady_vibration_are_not_provisional(rms_mpa):
    duty = GaugeDuty(((31, rms_mpa),), 0.012, rate_hz=200)
    assert not any(row.provisional.any() for row in rows(duty, 36_000, 1)[:2])

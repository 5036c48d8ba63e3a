"""Modes, lines and faults that a survey finds in one gauge."""

import numpy as np
import pytest
import scipy
from pytest import approx

from monitor.offline.survey.gauges import survey_gauge
from monitor.offline.survey.recordings import Gauge
from testkit.gauge_responses import random_response, ring_downs, tone


@pytest.fixture
def random():
    return np.random.default_rng(7)


def surveyed(values, rate_hz=1000, speeds_rpm=None):
    return survey_gauge(Gauge("g1", "MPa", rate_hz, [values.astype(np.float32)]), speeds_rpm)


def assert_modes(found, *modes):
    assert [mode.frequency_hz for mode in found.modes] == approx([mode[0] for mode in modes], abs=0.5)
    assert [mode.decrement for mode in found.modes] == approx([mode[1] for mode in modes], rel=0.4)


@pytest.mark.parametrize(
    ("rate_hz", "seconds", "modes"),
    [
        (1000, 300, [(127, 0.002)]),
        (1000, 120, [(390, 0.1)]),
        (1000, 120, [(100, 0.005), (50, 0.02)]),  # where hum would be
        (1000, 120, [(127, 0.01), (130, 0.01)]),
        (1000, 120, [(127, 0.05), (131, 0.05)]),
        (50_000, 30, [(910, 0.005), (127, 0.03), (4200, 0.002)]),
    ],
)
def test_random_responses_under_noise_and_drift(rate_hz, seconds, modes, random):
    values = sum(random_response(*mode, rate_hz, seconds, random, 0.6**n) for n, mode in enumerate(modes))
    values += 0.2 * random.normal(size=len(values)) + 300 * np.exp(-np.linspace(0, 5, len(values)))
    assert_modes(surveyed(values, rate_hz), *modes)


def test_a_mass_on_a_spring_integrated_in_time(random):
    natural = 2 * np.pi * 127
    blade = scipy.signal.cont2discrete(([natural**2], [1, 0.02 / np.pi * natural, natural**2]), 1 / 20_000)
    values = scipy.signal.lfilter(blade[0][0], blade[1], random.normal(size=1_200_000))[::10]
    assert_modes(surveyed(values * 1e-9, 2000), (127, 0.02))


@pytest.mark.parametrize("noise", [0, 0.02])
@pytest.mark.parametrize(
    ("decrement", "seconds", "blows_s"),
    [
        (0.002, 5, [0]),
        (0.002, 20, [1]),
        (0.1, 2, [0.5]),
        (0.02, 20, range(0, 20, 2)),
        (0.01, 20, [1, 4.3, 11]),
    ],
)
def test_ring_downs(decrement, seconds, blows_s, noise, random):
    values = ring_downs(127.3, decrement, 2000, seconds, blows_s)
    assert_modes(surveyed(values + noise * random.normal(size=len(values)), 2000), (127.3, decrement))


def test_a_short_record_gives_a_frequency_and_says_why_no_decrement(random):
    [mode] = surveyed(random_response(127, 0.003, 1000, 3, random)).modes
    assert mode.frequency_hz == approx(127, abs=0.5) and mode.decrement is None and "short" in mode.note


def test_a_forced_tone_has_no_decrement(random):
    [line] = surveyed(tone(127.31, 1000, 20) + 0.3 * random.normal(size=20_000)).modes
    assert line.decrement is None and "forced" in line.note and line.rms == approx(0.5**0.5, rel=0.05)


@pytest.mark.parametrize("mains_hz", [50, 60])
@pytest.mark.slow
def test_hum_that_wanders_is_no_mode(mains_hz, random):
    hum = sum(3 / n * tone(n * mains_hz, 1000, 60, wander=0.001) for n in (1, 3, 5))
    found = surveyed(hum + random_response(127, 0.01, 1000, 60, random) + 0.1 * random.normal(size=60_000))
    assert_modes(found, (127, 0.01))
    assert (found.mains_hz, list(found.hum.values())) == (mains_hz, [1, 3, 5])


def test_engine_orders_are_told_from_modes_by_the_speed(random):
    orders = sum(tone(n * 41.3, 1000, 60, wander=0.0005) / n for n in (1, 2, 4))
    found = surveyed(orders + random_response(127, 0.01, 1000, 60, random), speeds_rpm=(2477, 2479))
    assert_modes(found, (127, 0.01))
    assert list(found.orders.values()) == [1, 2, 4]


def test_noise_has_no_modes_whatever_its_colour(random):
    noise = random.normal(size=60_000)
    filtered = scipy.signal.sosfilt(scipy.signal.ellip(10, 0.1, 90, 0.6, output="sos"), noise)
    assert [surveyed(each).state for each in (noise, filtered, noise.cumsum())] == ["noise", "noise", "slow"]


@pytest.mark.slow
def test_dead_clipped_and_broken_channels(random):
    values = random_response(127, 0.01, 1000, 60, random)
    assert [surveyed(np.full(5000, each)).state for each in (3.0, np.nan)] == ["dead", "dead"]
    assert surveyed(values.clip(-2, 2)).clipped_share == approx(np.mean(abs(values) >= 2))
    assert not surveyed(np.round(100 * tone(127.31, 1000, 20))).clipped_share
    values[random.integers(0, 60_000, 50)], values[45_000:] = np.nan, 0
    assert_modes(broken := surveyed(values), (127, 0.01))
    assert "25% of its samples" in broken.warnings[0]


def test_whether_the_rate_is_high_enough(random):
    judged = [surveyed(random_response(hz, 0.01, 1000, 20, random)).rate_is_enough for hz in (380, 430)]
    assert judged == [True, False]

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from dsp import estimate_sine
from dsp.tip_timing.pulses import PulseFinder
from dsp.tip_timing.shaft import angles, revolutions


@pytest.mark.parametrize("rate_hz", [50, 100, 200, 1000])
def test_the_z_transform_returns_a_pure_sine_exactly_even_from_its_alias(rate_hz):
    samples = 100 * np.sin(2 * np.pi * 127 * np.arange(16) / rate_hz + 0.7)
    assert estimate_sine(samples, rate_hz, expected_hz=130) == approx((100, 127), rel=1e-12)


def test_127_hz_sampled_at_50_hz_shows_as_23_hz():
    assert estimate_sine(np.sin(2 * np.pi * 127 * np.arange(16) / 50), 50, expected_hz=20)[1] == approx(23)


@pytest.mark.parametrize("hz", [125, 125.3, 150])
def test_the_z_transform_gives_no_number_in_a_blind_zone(hz):
    assert np.isnan(estimate_sine(np.cos(2 * np.pi * hz * np.arange(64) / 50), 50, hz)).all()


def accelerating(turns):
    """The times at which a shaft that starts at 20 rev/s and gains 3 rev/s² has made so many turns."""
    return (np.sqrt(20**2 + 2 * 3 * turns) - 20) / 3


def test_shaft_angle_follows_the_speed_within_a_revolution():
    turns = np.linspace(1, 39, 500)
    found = angles(accelerating(turns), accelerating(np.arange(41.0)), 1e-6)
    assert np.abs(found - turns).max() < 1e-9  # a steady speed in each revolution would be 9e-4 out


@given(lost=st.sets(st.integers(4, 55), max_size=2), false=st.floats(4, 55))
def test_lost_and_false_once_per_rev_pulses_are_mended_and_counted(lost, false):
    false += 0.05 * (abs(false - round(false)) < 0.02)
    true_s = 0.02 * np.arange(60.0)
    starts_s, lost_s, false_s = revolutions(np.sort([*np.delete(true_s, list(lost)), 0.02 * false]))
    assert starts_s == approx(true_s, abs=1e-9)
    assert (len(lost_s), false_s.tolist()) == (len(lost), [0.02 * false])


def test_a_sudden_change_of_speed_loses_no_revolution():
    true_s = np.cumsum(np.append(np.full(40, 0.02), 0.02 * 1.004 ** np.arange(30)))
    assert revolutions(true_s)[0].tolist() == true_s.tolist()


@pytest.mark.parametrize("sign", [1, -1])
def test_pulses_are_timed_between_samples_whatever_their_height_and_the_block_size(sign):
    random = np.random.default_rng(0)
    centres = 700.0 * np.arange(1, 150) + random.uniform(0, 1, 149)
    shapes = np.exp(-(((np.arange(105_000) - centres[:, None]) / 12) ** 2))
    volts = 3 + sign * random.uniform(1, 3, 149) @ shapes + random.normal(0, 0.002, 105_000)
    whole, parts = PulseFinder().feed(volts, 5e5, last=True), PulseFinder()
    assert whole == approx(centres, abs=0.1)
    found = [parts.feed(part, 5e5) for part in np.array_split(volts, 17)]
    assert np.concatenate([*found, parts.feed(volts[:0], 5e5, last=True)]).tolist() == whole.tolist()


def test_the_five_measured_pulses_are_found(reference):
    times_s, volts = np.loadtxt(
        reference / "data/tip_timing/probe_waveform_1200rpm.csv", delimiter=",", skiprows=1
    ).T
    found_ms = 1000 * (times_s[0] + PulseFinder().feed(volts, 5e5, last=True) / 5e5)
    assert found_ms == approx([9.97, 19.98, 29.93, 39.95, 49.99], abs=0.03)

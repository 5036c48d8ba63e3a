"""Clipping that noise has roughened, or that has left little of the signal."""

import numpy as np
import pytest
from scipy.signal import resample_poly

from acquisition.block import Block, Samples
from testkit.continuous import blade_spectrum, sample
from testkit.gauges import block, figures

SECONDS = 10


def tone(hz, rate_hz, phase=0.0):
    return np.sin(2 * np.pi * hz * np.arange(SECONDS * rate_hz) / rate_hz + phase)


def reason(values, rate_hz, noise_mpa):
    noise = np.random.default_rng(0).normal(0, noise_mpa, len(values))
    return figures(block((values + noise).astype("f4"), rate_hz=rate_hz)).get("reason", "")


@pytest.mark.parametrize("noise_mpa", [1e-4, 0.05, 0.3])
@pytest.mark.parametrize(
    ("hz", "rate_hz"), [(11.3, 2000), (127, 1000), (127, 2000), (127, 50_000), (331, 1000)]
)
@pytest.mark.parametrize("low_mpa", [-300, -np.inf])
def test_an_amplifier_that_saturates_before_the_converter(hz, rate_hz, noise_mpa, low_mpa):
    assert "clipping" in reason(np.clip(450 * tone(hz, rate_hz), low_mpa, 300), rate_hz, noise_mpa)


@pytest.mark.parametrize(("rail_mpa", "noise_mpa"), [(10, 0), (45, 0), (200, 0.05), (300, 0.05)])
def test_random_vibration_that_is_cut_off(rail_mpa, noise_mpa):
    values = sample(blade_spectrum(SECONDS, decrement=0.05), SECONDS, 2000)
    assert "clipping" in reason(np.clip(values, -rail_mpa, rail_mpa), 2000, noise_mpa)


def test_the_end_of_an_integer_converter_however_little_is_left():
    counts = np.minimum(50 * (850 + 200 * tone(127.3, 2000)), 32767).astype("i2")
    found = figures(Block(0, 0.0, SECONDS, {"g1": Samples(counts, 2000.0, 0.0)}), gauge="mpa_per_unit = 0.02")
    assert "clipping" in found["faults"]


@pytest.mark.parametrize("seed", range(40))
def test_smooth_crests_are_not_clipped(seed):
    """In step with the sampling or nearly, and flattened by a harmonic."""
    random = np.random.default_rng(seed)
    hz = 2000 / random.integers(12, 60) + random.choice([0, 0.03, 1.7])
    harmonic = random.uniform(0, 0.3) * tone(random.integers(2, 4) * hz, 2000, random.uniform(0, 7))
    values = 200 * (tone(hz, 2000, random.uniform(0, 7)) + harmonic)
    assert "clipping" not in reason(values, 2000, random.choice([0.01, 0.3, 2]))


def burst(hz, at_s, rate_hz=1000):
    times_s = np.arange(rate_hz * SECONDS) / rate_hz
    return tone(hz, rate_hz) * (90 + 360 * np.exp(-0.5 * ((times_s - at_s) / 0.08) ** 2))


@pytest.mark.parametrize("at_s", [5.0, 5.2, 5.45, 5.7])
def test_a_noisy_clipped_burst_is_found_wherever_it_falls_in_its_interval(at_s):
    assert "clipping" in reason(np.clip(burst(105.3, at_s), -300, 300), 1000, 0.2)


@pytest.mark.parametrize("at_s", [5.3, 5.62, 5.99])
@pytest.mark.parametrize("rate_hz", [2000, 10_000, 50_000])
@pytest.mark.parametrize("size", [777, 1_000_000])
def test_and_however_many_samples_its_interval_has(rate_hz, at_s, size):
    noise = np.random.default_rng(0).normal(0, 0.05, SECONDS * rate_hz)
    for limit_mpa in (300, 500):
        values = (burst(251.7, at_s, rate_hz).clip(-limit_mpa, limit_mpa) + noise)[5 * rate_hz : 7 * rate_hz]
        blocks = (block(values[i : i + size], i / rate_hz, rate_hz) for i in range(0, len(values), size))
        assert ("clipping" in figures(*blocks).get("reason", "")) == (limit_mpa == 300)


@pytest.mark.parametrize("hz", [251.7, 333.1, 375.2])
def test_a_fast_burst_that_comes_to_its_rail_from_much_the_same_place(hz):
    noisy = burst(hz, 5.5) + np.random.default_rng(1).normal(0, 0.2, 1000 * SECONDS)
    assert "clipping" in reason(np.clip(noisy, -350, 350), 1000, 0)
    assert "clipping" not in reason(noisy, 1000, 0)


def through_a_filter(hz, amplitude_mpa):
    return resample_poly(np.clip(amplitude_mpa * tone(hz, 32_000), -300, 300), 1, 32)[100:-100]


@pytest.mark.parametrize(("hz", "noise_mpa"), [(11.3, 0.2), (31.3, 0.2), (11.3, 2)])
def test_a_slow_mode_that_is_clipped_before_the_anti_alias_filter(hz, noise_mpa):
    assert "clipping" in reason(through_a_filter(hz, 450), 1000, noise_mpa)


@pytest.mark.parametrize("hz", [31.3, 127.3, 285.3])
@pytest.mark.parametrize(("amplitude_mpa", "clipped"), [(280, False), (310, True), (450, True)])
def test_any_mode_that_reaches_a_known_limit_of_the_amplifier(hz, amplitude_mpa, clipped):
    found = figures(block(through_a_filter(hz, amplitude_mpa)), gauge="clips_at_mpa = 300")
    assert ("clipping" in found.get("reason", "")) == clipped


@pytest.mark.parametrize("sign", [1, -1])
def test_a_known_limit_is_seen_in_an_interval_that_also_has_a_drop_out(sign):
    values = sign * (150 + 40 * tone(31.3, 1000) + 0.3 * burst(31.3, 5.3))
    values[5050:5060] = 0
    reason = figures(block(values), gauge="clips_at_mpa = 300")["reason"]
    assert "clipping" in reason and "spike" in reason


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("hz", [214.2833, 300])
def test_a_tone_whose_crests_are_sampled_on_either_side_is_not_clipped(hz, seed):
    phase = np.random.default_rng(seed).uniform(0, 7) * bool(seed)
    assert "clipping" not in reason(300 * tone(hz, 1000, phase), 1000, 0.2 * bool(seed))

"""A band that cuts off so much of its mode that the damage reads low must say so."""

import numpy as np
import pytest

from testkit import gauges
from testkit.continuous import blade_spectrum, reference_damage, sample, true_extremes

SECONDS = 100
TIMES_S = np.arange(1000 * SECONDS) / 1000


def mode_figures(values, half_hz):
    mode = f'[[gauges.modes]]\nname = "1F"\nmaterial = "steel"\nband_hz = [{127 - half_hz}, {127 + half_hz}]'
    return gauges.counted(gauges.block(values), gauge=mode).points[1].figures


def at_random(decrement, half_hz, seed):
    """Its figures, and the share of the true damage that it finds."""
    spectrum = blade_spectrum(SECONDS, [(127, 100)], seed, decrement=decrement)
    found = mode_figures(sample(spectrum, SECONDS, 1000), half_hz)
    return found, found.damage / reference_damage(true_extremes(spectrum, SECONDS))


@pytest.mark.parametrize(("decrement", "half_hz"), [(0.003, 2), (0.01, 4), (0.01, 8), (0.03, 8), (0.1, 15)])
def test_a_band_too_narrow_for_random_vibration_is_flagged(decrement, half_hz):
    figures, shares = zip(*(at_random(decrement, half_hz, seed) for seed in range(5)), strict=True)
    assert np.median(shares) < 0.75
    assert all("edge of the mode's band" in each.reason for each in figures)


@pytest.mark.parametrize(("decrement", "half_hz"), [(0.003, 30), (0.01, 60)])
@pytest.mark.parametrize("seed", range(3))
def test_a_wide_band_is_good_and_right(decrement, half_hz, seed):
    found, share = at_random(decrement, half_hz, seed)
    assert (found.quality, share) == ("good", pytest.approx(1, abs=0.15))


@pytest.mark.parametrize(("decrement", "half_hz"), [(0.01, 2), (0.03, 8), (0.1, 2), (0.1, 15)])
def test_blows_that_die_before_the_filter_follows_them_are_flagged(decrement, half_hz):
    since_s = (TIMES_S - 4.5) % 17.3
    found = mode_figures(380 * np.exp(-decrement * 127 * since_s) * np.sin(798 * since_s), half_hz)
    assert found.max_amplitude_mpa < 0.97 * 380
    assert "edge of the mode's band" in found.reason


@pytest.mark.parametrize(
    ("amplitude_mpa", "others", "half_hz"),
    [
        (300, 0, 2),
        (20 + 300 / np.hypot(1, (TIMES_S - 30) / 0.5), 0, 4),  # through a resonance
        (np.where(TIMES_S > 20.6, 300, 30), 0, 15),
        (200, 100 * np.sin(2 * np.pi * 135 * TIMES_S), 30),
        (200, 200 * np.sin(2 * np.pi * 250 * TIMES_S), 30),
    ],
    ids=["steady", "passage", "step", "beats", "neighbour"],
)
def test_tones_that_the_band_holds_are_good(amplitude_mpa, others, half_hz):
    assert mode_figures(amplitude_mpa * np.sin(798 * TIMES_S) + others, half_hz).quality == "good"


@pytest.mark.parametrize("struck_s", [0.05, 0.7, 1.5, 1.95, 2.5, 8.95, 9.3, 9.6])
@pytest.mark.parametrize(("decrement", "half_hz"), [(0.01, 2), (0.03, 8), (0.1, 15)])
def test_a_lone_blow_as_the_record_begins_or_ends_is_flagged_too(decrement, half_hz, struck_s):
    since_s = (TIMES_S[:10_000] - struck_s).clip(0)
    blow = 380 * np.exp(-decrement * 127 * since_s) * np.sin(798 * since_s)
    found = mode_figures(blow + 10 * np.sin(798 * TIMES_S[:10_000]), half_hz)
    assert found.max_amplitude_mpa < 0.97 * 380
    assert "edge of the mode's band" in found.reason


@pytest.mark.parametrize("struck_s", [50.1, 50.5, 50.7])
def test_a_steady_tone_does_not_hide_a_blow_that_the_band_cuts_off(struck_s):
    blow = 200 * np.exp(-0.03 * 127 * (TIMES_S - struck_s).clip(0)) * (struck_s <= TIMES_S)
    found = mode_figures((150 + blow) * np.sin(798 * TIMES_S), 5)
    assert found.max_amplitude_mpa < 0.97 * 350
    assert "edge of the mode's band" in found.reason


@pytest.mark.parametrize("struck_s", [0.6, 1.3, 5.5, 9.7])
@pytest.mark.parametrize(("tone_mpa", "blow_mpa"), [(240, 400), (280, 110), (420, 300)])
def test_nor_does_it_hide_a_brief_one_at_any_time_or_on_either_slope(tone_mpa, blow_mpa, struck_s):
    times_s = TIMES_S[:10_000]
    blow = blow_mpa * np.exp(-0.1 * 127 * (times_s - struck_s).clip(0)) * (struck_s <= times_s)
    found = mode_figures((tone_mpa + blow) * np.sin(798 * times_s), 8)
    assert found.max_amplitude_mpa < 0.97 * (tone_mpa + blow_mpa)
    assert "edge of the mode's band" in found.reason


@pytest.mark.parametrize("half_hz", [2, 8, 40])
@pytest.mark.parametrize("seed", range(3))
def test_the_filter_s_own_start_on_a_noisy_tone_is_no_blow(half_hz, seed):
    random = np.random.default_rng(seed)
    values = 300 * np.sin(798 * TIMES_S[:10_000] + random.uniform(0, 7)) + random.normal(0, 1, 10_000)
    assert mode_figures(values, half_hz).quality == "good"

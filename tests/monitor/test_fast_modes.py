"""Modes up to 0.4 of the sample rate, against the continuous signal."""

from itertools import pairwise

import numpy as np
import pytest
from pytest import approx
from scipy.signal import fftconvolve, firwin, resample

from dsp import CycleCounter
from dsp.reversals import LAG, Reversals
from monitor.offline.survey.gauges import survey_gauge
from monitor.offline.survey.recordings import Gauge
from monitor.records.histogram import stored_histogram
from testkit import gauges
from testkit.continuous import blade_spectrum, peer_cycles, reference_damage, sample, true_extremes

SECONDS = 20


def tones(*lines):
    spectrum = np.zeros(500 * SECONDS, complex)
    for n, (hz, amplitude_mpa) in enumerate(lines):
        spectrum[round(hz * SECONDS)] = amplitude_mpa / 2 * np.exp(1j * (n + 0.4))
    return spectrum


def random_modes(*modes):
    return blade_spectrum(SECONDS, modes, seed=1, cut_off_hz=410)


def figures_of(spectrum, noise_mpa=0.0, **parts):
    values = sample(spectrum, SECONDS, 1000) + np.random.default_rng(0).normal(0, noise_mpa, 1000 * SECONDS)
    return gauges.counted(gauges.block(values.astype("f4")), **parts).points


@pytest.mark.parametrize(
    "spectrum",
    [tones((hz, 350)) for hz in (170, 200, 250, 320.35, 1000 / 3, 399.35, 400)]
    + [random_modes((hz, 100)) for hz in (200, 320, 395)]
    + [tones((127.1, 350 - weak), (hz, weak)) for hz in (250, 399.35) for weak in (1, 5, 30, 150)]
    + [random_modes((127, 90), (395, 30)), random_modes((310, 60), (390, 60))],
)
def test_the_damage_is_that_of_the_continuous_signal(spectrum):
    [point] = figures_of(spectrum)
    assert point.figures.damage == approx(
        reference_damage(true_extremes(spectrum, SECONDS, 32_000)), rel=0.02
    )
    assert point.figures.quality == "good"


@pytest.mark.parametrize("hz", [420.35, 430.35, 450.35, 480.35, 499])
@pytest.mark.parametrize("weak_mpa", [30, 350])
def test_a_faster_mode_is_flagged_but_not_at_a_mode_that_filters_it_out(hz, weak_mpa):
    mode = '[[gauges.modes]]\nname = "1F"\nmaterial = "steel"\nband_hz = [100, 160]'
    whole, first = figures_of(tones((127.1, 350 - weak_mpa), (hz, weak_mpa)), noise_mpa=0.5, gauge=mode)
    assert "too few samples a cycle" in whole.figures.reason
    assert "too few samples a cycle" not in (first.figures.reason or "")


@pytest.mark.parametrize("hz", np.arange(402.35, 440, 4))
def test_between_rebuilt_and_flagged_no_frequency_is_left_out(hz):
    spectrum = tones((127.1, 340), (hz, 10))
    figures, truth = (
        figures_of(spectrum)[0].figures,
        reference_damage(true_extremes(spectrum, SECONDS, 32_000)),
    )
    assert figures.quality != "good" or figures.damage == approx(truth, rel=0.02)


def blows(hz, decrement, rate_hz):
    """Every two seconds, from 0.7 s on, beside a slow tone."""
    times = np.arange(SECONDS * rate_hz) / rate_hz
    since = (times - 0.7) % 2.0003
    return 380 * np.sin(2 * np.pi * hz * since) * np.exp(-decrement * hz * since) + 60 * np.sin(460 * times)


@pytest.mark.parametrize(("hz", "decrement"), [(127, 0.1), (250, 0.03), (300, 0.03), (300, 0.1), (380, 0.01)])
def test_the_first_crests_after_a_blow_are_rebuilt(hz, decrement):
    """What the samples hold of a kink is found by resampling all of them at once."""
    values = blows(hz, decrement, 1000)
    amplitudes, _, counts = peer_cycles(resample(values, 32 * len(values)))
    found = stored_histogram(gauges.counted(gauges.block(values)).points[0].state)
    assert found.count @ found.amplitude_mpa**8 == approx(counts @ amplitudes**8, rel=0.05)


@pytest.mark.parametrize("hz", [430, 460, 490])
def test_a_ring_down_that_is_too_fast_is_flagged(hz):
    assert "too few samples a cycle" in gauges.figures(gauges.block(blows(hz, 0.03, 1000)))["reason"]


@pytest.mark.parametrize("hz", [250, 300, 350, 370])
@pytest.mark.parametrize("decrement", [0.1, 0.2])
def test_fast_blows_are_right_behind_an_anti_alias_filter_and_flagged_without(hz, decrement):
    struck = blows(hz, decrement, 32_000)
    assert "too few samples a cycle" in gauges.figures(gauges.block(struck[::32]))["reason"]
    filtered = fftconvolve(struck, firwin(1921, 450, fs=32_000), "same")
    found, slope = gauges.figures(gauges.block(filtered[::32])), np.diff(filtered)
    truth = reference_damage(filtered[1:-1][slope[1:] * slope[:-1] < 0])
    assert (found["quality"], found["damage"]) == ("good", approx(truth, rel=0.03))


@pytest.mark.parametrize("noise_mpa", [1, 3, 10])
def test_noise_is_not_taken_for_a_fast_mode(noise_mpa):
    assert figures_of(random_modes((127, 100)), noise_mpa)[0].figures.quality == "good"


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_block_edges_change_no_peak(dtype):
    random = np.random.default_rng(3)
    fast = sample(tones((391, 60)), SECONDS, 1000) * np.repeat(random.random(200) < 0.5, 100)
    values = (sample(random_modes((127, 100)), SECONDS, 1000) + fast + random.normal(0, 2, len(fast))).astype(
        dtype
    )
    values[random.choice(len(values), 20)] = np.nan
    edges, finder = (
        [0, *np.sort(random.choice(len(values), 2000, replace=False)), len(values)],
        Reversals(True),
    )
    parts = [(*finder.feed(values[start:stop])[:2], start) for start, stop in pairwise(edges)]
    peaks, places = Reversals(True).feed(values)[:2]
    assert np.array_equal(np.concatenate([each for each, _, _ in parts]), peaks)
    assert np.array_equal(np.concatenate([each + start for _, each, start in parts]), places)


def test_a_step_is_not_made_to_ring():
    counter, values = CycleCounter(), np.tile(np.repeat([0.0, 100.0], 40), 10)
    amplitudes = np.hstack([counter.feed(values), counter.open_cycles()])[0]
    assert set(amplitudes) == {50}


def test_sampled_peaks_are_the_samples_whatever_the_frequency():
    spectrum = tones((127.1, 200), (399.35, 150))
    values = sample(spectrum, SECONDS, 1000)
    counter = CycleCounter("sampled")
    amplitudes, _, counts = np.hstack([counter.feed(values), counter.open_cycles()])
    expected, _, expected_counts = peer_cycles(values)
    assert counts @ amplitudes**6 == approx(expected_counts @ expected**6, rel=1e-12)


@pytest.mark.parametrize("tone_mpa", [0, 60])
def test_a_survey_tells_of_short_bursts_that_are_too_fast(tone_mpa):
    times = np.arange(1000 * SECONDS) / 1000
    bursts = 450 * np.exp(-(((times % 2 - 0.7) / 0.02) ** 2)) * np.sin(2 * np.pi * 490 * times + 1)
    values = bursts + tone_mpa * np.sin(460 * times) + np.random.default_rng(0).normal(0, 2, len(times))
    found = survey_gauge(Gauge("g1", "MPa", 1000.0, [values.astype("f4")], len(values)), None)
    assert found.state == "vibrating" and not found.rate_is_enough
    assert any("rate" in line for line in found.warnings + found.undecided)


@pytest.mark.parametrize("hz", [230.35, 310.35, 395.35])
@pytest.mark.parametrize("weak_mpa", [1, 5, 20])
def test_each_peak_is_right_whatever_the_phase_of_a_fast_wave_on_it(hz, weak_mpa):
    spectrum = tones((61.1, 300), (hz, weak_mpa))
    values, dense = sample(spectrum, SECONDS, 1000), sample(spectrum, SECONDS, 32_000)
    turns = Reversals(True, 400.0).feed(values)
    places = turns.places.astype(int) - LAG
    crests = np.rint(1000 * (np.arange(10, 1200) - 0.4 / (2 * np.pi)) / 61.1).astype(int)
    found = [turns.values[abs(places - crest) <= 6].max() for crest in crests]
    assert found == approx([dense[32 * (crest - 6) : 32 * (crest + 6)].max() for crest in crests], rel=0.002)


@pytest.mark.parametrize("seed", range(10))
def test_where_roughness_comes_and_goes_block_edges_change_no_bit(seed):
    random = np.random.default_rng(seed)
    bursts = np.convolve(random.random(1000 * SECONDS) < 0.003, np.hanning(40), "same")
    values = sample(tones((61.1, 300)), SECONDS, 1000) + bursts * sample(tones((350, 20)), SECONDS, 1000)
    values[random.integers(0, len(values), 10)] = np.nan
    finder, blocks = Reversals(True, 400.0), np.split(values, np.sort(random.integers(0, len(values), 300)))
    cut = np.concatenate([finder.feed(block).values for block in blocks])
    assert np.array_equal(cut, Reversals(True, 400.0).feed(values).values)


@pytest.mark.parametrize("hz", [200, 250, 300, 350, 390])
def test_blows_that_ring_on_are_not_flagged(hz):
    assert gauges.figures(gauges.block(blows(hz, 0.02, 1000)))["quality"] == "good"

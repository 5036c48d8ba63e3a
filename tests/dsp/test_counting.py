import json
from collections import Counter
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from damage.histogram import Cycles
from damage.sn_curve import SNCurve
from dsp.band_pass import BandPass
from dsp.counter import STRETCH, CycleCounter
from dsp.extrema import Extrema
from dsp.rainflow import DEPTH, Rainflow
from dsp.reversals import Reversals
from testkit.continuous import blade_spectrum, peer_cycles, reference_damage, sample, true_extremes

CURVE = SNCurve(400.0, 5e6, 6, 42)
levels = st.lists(st.integers(-6, 6) | st.just(np.nan), max_size=80).map(lambda x: np.array(x, float))
cuts = st.lists(st.integers(0, 80), max_size=6).map(sorted)


def count(values, cuts=(), peaks="sampled", gate=0.0):
    counter = CycleCounter(peaks, gate)
    closed = []
    for block in np.split(np.asarray(values, float), cuts):
        closed.append(counter.feed(block))
        counter.open_cycles()
    return np.hstack([*closed, counter.open_cycles()])


def by_range(amplitude, _mean, counts):
    totals = Counter()
    for each, n in zip(amplitude, counts, strict=True):
        if each:
            totals[round(2 * each, 9)] += n
    return totals


def test_the_known_hard_cases_hold_under_every_split(reference):
    for case in json.loads((reference / "cases/rainflow.json").read_text())["cases"]:
        values = np.array(case["samples"], float)
        for chosen in product((False, True), repeat=len(values) - 1):
            found = by_range(*count(values, np.flatnonzero(chosen) + 1))
            assert found == dict(case["cycles_by_range"]), case["name"]


@given(levels.filter(lambda values: np.isfinite(values).sum() > 2), cuts)
def test_sampled_counts_are_those_of_the_rainflow_package(values, cuts):
    assert by_range(*count(values, cuts)) == by_range(*peer_cycles(values[np.isfinite(values)]))


def test_means_are_those_of_the_rainflow_package():
    values = np.random.default_rng(3).normal(size=20_000).cumsum()
    ours, theirs = count(values), np.array(peer_cycles(values))
    np.testing.assert_allclose(ours[:, np.lexsort(ours)], theirs[:, np.lexsort(theirs)], rtol=1e-12)


@given(st.integers(0, 1000), st.lists(st.integers(0, 3000), max_size=8).map(sorted), st.sampled_from([0, 20]))
def test_block_edges_change_no_bit_of_rebuilt_cycles(seed, cuts, gate):
    random = np.random.default_rng(seed)
    values = np.round(sample(blade_spectrum(3, seed=seed), 3, 1000) + random.normal(0, 5, 3000))
    values[random.integers(0, 3000, 5)] = np.nan
    assert np.array_equal(count(values, cuts, "interpolated", gate), count(values, (), "interpolated", gate))


def test_a_long_record_is_counted_alike_in_any_blocks_and_its_fast_mode_is_rebuilt_after_an_overload():
    spectrum = blade_spectrum(300, [(127, 100), (350, 60)], cut_off_hz=400)
    values, extremes = sample(spectrum, 300, 1000), true_extremes(spectrum, 300, 16_000)
    cycles = count(values, (), "interpolated")
    assert np.array_equal(count(values, [1, STRETCH, STRETCH + 1, 200_000], "interpolated"), cycles)
    assert CURVE.damage(Cycles(*cycles)).sum() == pytest.approx(reference_damage(extremes), rel=0.02)
    overloaded = count(np.append([0, 3000, -3000, 3001, *np.zeros(50)], values), (), "interpolated")
    assert CURVE.damage(Cycles(*overloaded[:, overloaded[0] < 1000])).sum() == pytest.approx(
        reference_damage(extremes), rel=0.02
    )


@given(st.integers(0, 1000))
def test_a_gate_removes_the_small_cycles_and_no_other(seed):
    values = np.concatenate([[-100, 100], np.random.default_rng(seed).normal(0, 5, 300), [-100]])
    large = {size: n for size, n in by_range(*peer_cycles(values)).items() if size > 6}
    assert by_range(*count(values, gate=6)) == large


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("modes", "mean"),
    [
        ([(127, 100)], 0),
        ([(127, 150)], 0),
        ([(127, 150)], 200),
        ([(93, 100), (181, 100)], 0),
        ([(93, 60), (181, 60)], 0),
    ],
)
def test_rebuilt_peaks_find_the_damage_of_the_continuous_signal(modes, mean, seed):
    spectrum = blade_spectrum(65.536, modes, seed)
    truth = reference_damage(true_extremes(spectrum, 65.536))
    cycles = Cycles(*count(sample(spectrum, 65.536, 1000) + mean, peaks="interpolated"))
    assert CURVE.damage(cycles).sum() == pytest.approx(truth, rel=0.02, abs=0)


@pytest.mark.parametrize(
    "period",
    [[0] * 9 + [5] * 9, [1, -1], [0, 3, 5, 5, 5, 3, 0, -3, -5, -5, -5, -3], [0] * 9 + [7], [0] * 9 + [7, 7]],
)
def test_peaks_that_the_samples_do_not_resolve_keep_their_value(period):
    values = np.tile(period, 10)
    assert by_range(*count(values, peaks="interpolated")) == by_range(*count(values))


def test_a_crest_between_two_equal_samples_is_rebuilt():
    values = np.round(np.sin(np.arange(1000) * 2 * np.pi / 10), 6)
    assert np.median(count(values, peaks="interpolated")[0]) == pytest.approx(1, abs=1e-4)


@given(st.integers(0, 1000), st.sampled_from([1, 10, 1e6]), st.sampled_from([-3.0, 0.0]))
def test_long_records_close_their_cycles_in_the_rainflow_package_s_order(seed, steps, growth):
    """Long enough to fill the stack's room twice over, with ties, zeros of both signs and half cycles."""
    random = np.random.default_rng(seed)
    swings = (2 + np.sin(np.arange(9000) / 300 + growth) + random.normal(0, 0.3, 9000)) * np.resize(
        [1, -1], 9000
    )
    values = np.round(swings * steps) / steps
    ours = count(values, np.sort(random.integers(0, 9000, 2)))
    np.testing.assert_allclose(ours, np.array(peer_cycles(values)), atol=1e-12)


RING_DOWN = 500 * np.exp(-2e-5 * np.arange(20 * DEPTH)) * (-1) ** np.arange(20 * DEPTH)


def test_a_ring_down_longer_than_the_stack_is_counted_exactly():
    assert by_range(*count(RING_DOWN)) == by_range(*peer_cycles(RING_DOWN))


def test_an_overload_after_a_long_ring_down_errs_high_by_less_than_one_cycle():
    values = np.append(RING_DOWN, [900, -900])
    excess = CURVE.damage(Cycles(*count(values))).sum() - reference_damage(values)
    assert 0 <= excess < (500 / 400) ** 6 / 5e6


@given(st.integers(0, 1000))
def test_changes_of_the_residue_add_up_to_it(seed):
    random = np.random.default_rng(seed)
    counter = Rainflow()
    ends = np.append(np.sort(random.integers(0, 500, 9)), 500)
    changes = counter.feed(random.normal(size=500) * np.linspace(3, 1, 500), ends)[2]
    assert by_range(*changes) == by_range(*counter.residue())


def test_extrema_are_half_cycles_about_the_mean():
    extremes = true_extremes(blade_spectrum(30), 30)
    amplitude, mean, counts = Extrema().feed(extremes + 80)[0]
    assert len(amplitude) == len(extremes) - 2
    np.testing.assert_allclose(amplitude[10:], np.abs(extremes[11:-1]), atol=1)  # once it has a mean
    assert np.sum(counts * amplitude**6) == pytest.approx(np.sum(extremes[1:-1] ** 6) / 2, rel=1e-3)
    assert np.median(mean) == pytest.approx(80, abs=0.1)


def test_the_band_pass_keeps_one_mode_and_does_not_ring_after_a_gap():
    time_s = np.arange(4000) / 1000
    band = BandPass((70, 120), 1000)
    passed = band.feed(500 + 100 * np.sin(2 * np.pi * 93 * time_s) + 100 * np.sin(2 * np.pi * 240 * time_s))
    assert np.abs(Reversals(True).feed(passed)[0][100:]) == pytest.approx(100, rel=0.005)
    assert band.passes(np.array([70, 93, 120])) == pytest.approx([0.5**0.5, 1, 0.5**0.5])
    assert np.nanmax(np.abs(BandPass((70, 120), 1000).feed(np.repeat([5.0, np.nan, 900.0], 50)))) == 0

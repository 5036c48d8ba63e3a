import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dsp.reversals import Reversals
from dsp.swings import Swings


def measured(values, rate_hz, cuts=(), interval=None):
    """Amplitudes and frequencies, with a restart at each cut."""
    reversals, swings, found, start = Reversals(True), Swings(), [], 0
    edges = np.arange(interval or rate_hz, len(values) + 1, interval or rate_hz)
    for part in np.split(values, cuts):
        turns = reversals.feed(part, edges[(edges > start) & (edges <= start + len(part))] - start)
        found.append(swings.feed(turns.values, turns.places, turns.ends, len(part), float(rate_hz)))
        state, swings, start = swings.state(), Swings(), start + len(part)
        swings.restore(state)
    return np.hstack(found)


@pytest.mark.parametrize(("hz", "rate_hz"), [(5.3, 200), (31, 1000), (127, 1000), (383, 1000), (127, 50_000)])
@pytest.mark.parametrize("mean", [0, -300])
def test_a_tone_gives_its_amplitude_and_frequency(hz, rate_hz, mean):
    amplitude, frequency = measured(
        mean + 80 * np.sin(2 * np.pi * hz * np.arange(9 * rate_hz) / rate_hz), rate_hz
    )
    np.testing.assert_allclose(amplitude[1:], 80, rtol=1e-3)
    np.testing.assert_allclose(frequency[4:], hz, rtol=2 / rate_hz)  # a sample at each end


@pytest.mark.parametrize("hz", [0.6, 0.7, 1.3])
def test_a_tone_with_few_turning_points_in_an_interval_keeps_its_frequency(hz):
    frequency = measured(200 * np.sin(2 * np.pi * hz * np.arange(60_000) / 2000 + 0.3), 2000)[1]
    assert np.nanmedian(frequency) == pytest.approx(hz, rel=1e-3)


@pytest.mark.parametrize("hz", [127, 380])
def test_the_noise_after_a_ring_down_does_not_move_its_frequency(hz):
    since_s = np.arange(60_000) / 1000 % 7.3
    rings = 300 * np.exp(-0.05 * hz * since_s) * np.sin(2 * np.pi * hz * since_s)
    amplitude, frequency = measured(rings + np.random.default_rng(0).normal(0, 1, len(rings)), 1000)
    assert np.median(frequency[amplitude > 200]) == pytest.approx(hz, rel=0.02)


def test_a_tone_is_timed_at_once_after_weeks_without_a_turning_point():
    swings, points, places = Swings(), np.resize([50.0, -50.0], 500), np.arange(0, 2000, 4, dtype=np.uint32)
    swings.feed(points, places, np.array([500]), 2 * 10**9, 1000.0)
    assert swings.feed(points, places, np.array([250]), 2000, 1000.0)[1] == pytest.approx([125])


@given(st.integers(0, 99), st.lists(st.integers(0, 4000), max_size=8).map(sorted), st.integers(64, 900))
def test_neither_block_edges_nor_restarts_change_a_bit(seed, cuts, interval):
    random = np.random.default_rng(seed)
    values = 50 * np.sin(np.arange(4000) * random.uniform(0.05, 2)) + random.normal(100, seed % 30, 4000)
    values[1000 : 1000 + 9 * seed] = np.nan
    whole = measured(values, 1000, interval=interval)
    np.testing.assert_array_equal(measured(values, 1000, cuts, interval), whole)

"""A gauge's health, judged by what its signal holds."""

from itertools import pairwise

import numpy as np
import pytest
from scipy import signal
from scipy.signal import butter, lfilter

from monitor.points.gauge.health import GaugeHealth
from monitor.records.faults import Fault
from monitor.records.intervals import blank_intervals
from testkit.gauges import blade, block, figures, settings

NOISE = Fault.ONLY_NOISE | Fault.LOUD_NOISE


def noise(seconds, rms, rate_hz=1000, seed=1):
    return np.random.default_rng(seed).normal(0, rms, round(seconds * rate_hz))


def sine(seconds, amplitude, rate_hz=1000, frequency_hz=127):
    return amplitude * np.sin(2 * np.pi * frequency_hz * np.arange(round(seconds * rate_hz)) / rate_hz)


def new_health(rate_hz):
    plant = settings()
    health = GaugeHealth(plant.gauges[0], plant.machine, 400.0)
    health.tune(rate_hz, 1.0)
    return health


def judged(*parts, rate_hz=1000, cuts=(), running=True):
    """Each second's faults, share seen and vibration; and the samples to count. Restarts at each cut."""
    values, state, found = np.concatenate(parts), new_health(rate_hz).state(), []
    ends = np.arange(rate_hz, len(values) + 1, rate_hz)
    for start, end in pairwise([0, *cuts, len(values)]):
        health = new_health(rate_hz)
        health.restore(state)
        edges = ends[(ends > start) & (ends <= end)] - start
        screened, rows = health.screen(values[start:end], edges), blank_intervals(len(edges))
        rows["duration_s"], rows["observed_s"], rows["speed_rpm"] = 1, running, 3000
        seen = health.judge(screened, rows, np.full(len(rows), rate_hz), []) if len(rows) else []
        found.append((rows["faults"], seen, screened.content["vibrating"], screened.samples))
        state = health.state()
    return [np.concatenate(each) for each in zip(*found, strict=True)]


def test_a_well_damped_mode_in_a_lull_is_not_taken_for_a_dead_gauge():
    pole = np.exp(2 * np.pi * (-0.01 + 1j) * 41.3 / 500)
    mode = lfilter([1], [1, -pole], noise(7200, 1, 1000).view(complex)).real
    mode = lfilter(*butter(4, 91, fs=500), mode)
    assert not (judged(50 * mode / mode.std(), rate_hz=500)[0] & NOISE).any()


def test_a_dead_gauge_does_not_lengthen_the_life():
    found = figures(block(np.append(blade(20), noise(200, 0.3))))
    assert (found["quality"], found["faults"]) == ("bad", ["only_noise"])
    assert found["observed_s"] == pytest.approx(20, abs=1)


@pytest.mark.parametrize("rate_hz", [100, 1000, 5000, 50_000])
@pytest.mark.parametrize("kind", ["white", "filtered", "hum"])
@pytest.mark.parametrize(("rms", "fault"), [(0.3, Fault.ONLY_NOISE), (600, Fault.LOUD_NOISE)])
def test_noise_in_place_of_the_modes_is_flagged_until_they_return(rate_hz, kind, rms, fault):
    alive, broken = sine(5, 200, rate_hz, min(127, rate_hz / 5.3)), noise(20, rms, rate_hz)
    if kind == "filtered":
        broken = signal.sosfilt(signal.butter(6, 0.5, output="sos"), broken)
    broken += sine(20, 1, rate_hz, 50.02) * (kind == "hum")
    faults, seen, vibrating, _ = judged(alive, broken, alive, rate_hz=rate_hz)
    assert np.mean(faults[5:25] & NOISE == fault) >= 0.9
    assert not (faults[:5] & NOISE).any() and not (faults[25:] & NOISE).any()
    assert np.array_equal(seen == 0, faults & Fault.ONLY_NOISE > 0)
    assert vibrating.tolist() == [True] * 5 + [False] * 20 + [True] * 5


@pytest.mark.parametrize(
    ("rate_hz", "later"),
    [(1000, (1, 127)), (1000, (100, 211)), (1000, (100, 50)), (50_000, (0.5, 127)), (50_000, (2, 3100))],
)
def test_a_calm_blade_or_another_mode_is_alive(rate_hz, later):
    values = np.append(sine(3, 100, rate_hz), sine(40, later[0], rate_hz, later[1])) + noise(43, 1, rate_hz)
    assert not (judged(values, rate_hz=rate_hz)[0] & NOISE).any()


def test_rests_at_the_usual_floor_are_observed_but_a_long_quiet_is_not_and_teaches_nothing():
    burst = sine(20, 300) * np.exp(-np.arange(20_000) / 300)
    values = np.concatenate([burst] * 3 + [np.zeros(300_000), burst, np.zeros(100_000)]) + noise(480, 0.3)
    seen = judged(values)[1]
    assert seen[:60].all() and seen[360:380].all()
    assert seen[100:360].mean() < 0.02 and seen[420:].mean() < 0.02


def test_noise_from_the_first_sample_is_flagged_only_while_running():
    assert (judged(noise(20, 0.3))[0][5:] == Fault.ONLY_NOISE).all()
    assert not judged(noise(20, 0.3), running=False)[0].any()


def test_broad_band_strain_is_neither_noise_nor_a_jump():
    assert not (judged(signal.lfilter([1], [1, -0.99], noise(100, 20)))[0] & (NOISE | Fault.JUMP)).any()


@pytest.mark.parametrize("apart", [600, 16])
@pytest.mark.parametrize("kind", ["offset", "rail", "zero"])
def test_drop_outs_are_set_aside(kind, apart):
    clean = blade(20) + 900 * (kind == "zero")
    values, lost = clean.copy(), np.zeros(len(clean), bool)
    for n in range(30):
        lost[1000 + n * apart :][: 4 + n % 8] = True
    values[lost] = {"offset": clean[lost] + 1500, "rail": -1500, "zero": 0}[kind]
    found = figures(block(values))
    assert found["damage"] == pytest.approx(
        figures(block(np.where(lost, np.nan, clean)))["damage"], abs=0, rel=0.01
    )
    assert "spike" in found["reason"] and "jump" not in found["reason"]


@pytest.mark.parametrize("value", [0, 2000])
@pytest.mark.parametrize("width", [15, 23, 400])
def test_a_plateau_is_unobserved(value, width):
    values = sine(3, 300)
    values[1200 : 1200 + width] = value
    faults, seen, _, samples = judged(values)
    assert (faults[1], seen[1], np.nanmax(samples) <= 300) == (Fault.SPIKE, 1 - width / 1000, True)


def test_a_step_with_vibration_on_it_is_counted_and_flagged():
    values = blade(10)
    values[5000:5200] += 3000
    found = figures(block(values))
    assert "jump" in found["reason"] and found["max_amplitude_mpa"] > 1500


def test_a_spike_that_is_counted_is_a_jump():
    values = sine(3, 100)
    values[1500] = 3000
    assert "jump" in figures(block(values), gauge='spikes = "count"')["reason"]


def test_no_overload_that_rings_loses_a_sample():
    random, time_s = np.random.default_rng(0), np.arange(500) / 1000
    for _ in range(500):
        frequency_hz, decrement = random.uniform(10, 450), random.uniform(0.005, 0.5)
        ring = np.sin(2 * np.pi * frequency_hz * time_s + random.uniform(0, 7))
        ring *= random.uniform(300, 3000) * np.exp(-decrement * frequency_hz * time_s)
        values = sine(1, random.uniform(1, 300), 1000, frequency_hz) + np.append(0 * ring, ring)
        assert not np.isnan(judged(values)[3][27:]).any()


def test_steps_spikes_and_drift_are_not_vibration():
    time_s = np.arange(3000) / 1000
    for values in (500 * time_s, 900.0 * (time_s % 1 > 0.5), 900.0 * (np.arange(3000) % 500 == 490)):
        assert not judged(values + noise(3, 1))[2].any()


@pytest.mark.parametrize("rate_hz", [1000, 5000])
def test_neither_blocks_nor_restarts_change_a_verdict(rate_hz):
    values = np.concatenate([sine(4, 300, rate_hz), noise(3, 0.3, rate_hz), noise(3, 600, rate_hz)])
    values[1500:1900], values[2500:2507], values[2510:2515], values[3000:3200] = 2000, 1500, -1500, 0
    cuts = np.unique(np.random.default_rng(0).integers(1, len(values), 400))
    for whole, cut in zip(
        judged(values, rate_hz=rate_hz), judged(values, rate_hz=rate_hz, cuts=cuts), strict=True
    ):
        np.testing.assert_array_equal(whole, cut)


def test_a_state_of_format_1_is_upgraded():
    health = new_health(1000)
    old = {key: health.state()[key] for key in ("zeros_mpa", "history", "health")}
    health.restore(health.upgraded(old))


@pytest.mark.parametrize("hz", [1611, 1237, 1903])
def test_a_fast_mode_that_is_clipped_for_single_samples_is_flagged(hz):
    faults = judged(sine(4, 400, 5000, hz).clip(-240, 240), rate_hz=5000, cuts=[777, 5003])[0]
    assert (faults & Fault.CLIPPING).all()


@pytest.mark.parametrize("hz", [1611, 1250, 1000, 613])
@pytest.mark.parametrize("step_mpa", [1e-6, 0.1, 4.0])
def test_a_fast_mode_that_only_comes_back_to_its_crest_is_not(hz, step_mpa):
    assert not judged(np.round(sine(4, 400, 5000, hz) / step_mpa) * step_mpa, rate_hz=5000)[0].any()


@pytest.mark.parametrize("rate_hz", [1000, 5000, 50_000])
def test_the_time_for_which_a_gauge_freezes_is_not_seen(rate_hz):
    values = sine(4, 200, rate_hz)
    for start in (rate_hz * np.array([1.2, 2.31])).astype(int):
        values[start : start + rate_hz * 2 // 5] = values[start]
    faults, seen = judged(values, rate_hz=rate_hz, cuts=[int(1.3 * rate_hz)])[:2]
    assert seen == pytest.approx([1, 0.6, 0.6, 1], abs=0.01)
    assert faults.tolist() == [0, Fault.MISSING, Fault.MISSING, 0]


def test_a_ring_down_that_fades_into_a_coarse_converter_s_last_bit_is_seen():
    noise = np.random.default_rng(0).normal(0, 0.3, 5000)
    values = np.round((sine(1, 200, 5000) * np.exp(-np.arange(5000) / 200) + noise) / 2) * 2
    assert (judged(values, values, rate_hz=5000)[1] == 1).all()


def test_a_spike_in_the_first_second_does_not_set_the_gauge_s_zero():
    values = sine(4, 200, 5000)
    values[2000] = 1500
    assert judged(values, rate_hz=5000)[0].tolist() == [Fault.SPIKE, 0, 0, 0]


@pytest.mark.parametrize("hz", [127.3, 283.3])
@pytest.mark.parametrize(
    "spikes", [{0: 1500, 3: 1500}, {0: 1500, 6: -1500}, {0: 1500, 1: 1500, 9: 1400, 17: 1600}]
)
def test_spikes_that_hide_each_other_in_strong_vibration_are_set_aside(hz, spikes):
    values = 300 * np.sin(2 * np.pi * hz * np.arange(5000) / 1000)
    clean = figures(block(values))
    values[2700 + np.array(list(spikes))] = list(spikes.values())
    found = figures(block(values))
    assert found["damage"] == pytest.approx(clean["damage"], rel=0.02)
    assert "spikes" in found["reason"]


@pytest.mark.parametrize(("held", "every"), [(8, 16), (20, 40), (40, 1000), (12, 7000)])
def test_telemetry_that_repeats_its_last_value_for_a_moment_is_flagged(held, every):
    values = 300 * np.sin(0.798 * np.arange(10_000)) + np.random.default_rng(0).normal(0, 0.2, 10_000)
    starts = range(1130, 9900, every)
    for first in starts:
        values[first : first + held] = values[first - 1]
    found = figures(block(values))
    assert "missing samples" in found["reason"]
    assert 0.5 < found["unobserved_s"] / (len(starts) * held / 1000) < 1.05

"""Plant histories of a crack, against quadrature and against growing it cycle by cycle."""

from collections import defaultdict
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import rainflow
from pytest import approx
from scipy import stats
from scipy.integrate import quad
from scipy.optimize import brentq

from damage.probability.distributions import Normal
from monitor.pipeline.forecast.life import forecast
from monitor.pipeline.pipeline import Pipeline
from monitor.records.corrections import Action, Correction
from monitor.settings.plan import Plan
from testkit import gauges
from testkit.crack_truth import STRESS_MPA, creep_per_h, depth_at, life, per_cycle, speed_cycles, unit_k
from testkit.gauges import forecast_of
from testkit.published_cases import STARTED
from testkit.rotors_and_cracks import CRACK, CREEP, MACHINE, ORIGIN_NS, configured, counted, readings

SCATTERED = "{ normal = { mean = 1.0, sd = 0.2 } }"
PLAIN, FEELS = CRACK.replace(SCATTERED, "1.0"), 'vibration = "g1"\n'
HOURLY = MACHINE + "stale_after_s = 3600\n"
STARTS_TO_FAIL = life(lambda depth: per_cycle(depth, STRESS_MPA))


def ahead(text, blocks):
    return forecast_of(counted(text, blocks), configured(text))


def sine(seconds, amplitude_mpa):
    return amplitude_mpa * np.sin(2 * np.pi * 100 * np.arange(round(1000 * seconds)) / 1000)


def at_speed(values, start_s=0.0):
    seconds = start_s + np.arange(len(values) // 1000)
    return gauges.block(values, start_s, speed=(seconds, np.full(len(seconds), 3000)))


def runs(count, values, stop_s=20):
    """The speed is logged throughout, and the gauge only while the machine runs."""
    run_s = len(values) // 1000
    for start_s in np.arange(count) * (run_s + stop_s):
        yield at_speed(values, start_s)
        seconds = start_s + run_s + np.arange(stop_s)
        stopped = gauges.block(np.zeros(1000 * stop_s), seconds[0], speed=(seconds, np.zeros(stop_s)))
        yield replace(stopped, sampled={})


def test_a_ring_down_grows_it_though_it_closes_no_cycle():
    decay = np.exp(-np.arange(60_000) / 1000 * 100 * 0.005)
    text = gauges.toml() + PLAIN + FEELS + "threshold_mpa_sqrt_m = 3"
    depth = 1.0
    for amplitude in 80 * decay[5::10]:
        depth += per_cycle(depth, 2 * amplitude, 3)
    grown = counted(text, [at_speed(sine(60, 80) * decay)]).figures.depth_mm - 1
    assert grown == approx(depth - 1, rel=0.02)


@pytest.mark.parametrize("gauge", ["", "mean_stress_mpa = 250.0"])
def test_starts_that_its_gauge_did_not_see_count_once(gauge):
    text = gauges.toml(gauge=gauge) + PLAIN + FEELS + "threshold_mpa_sqrt_m = 3"
    figures = ahead(text, runs(20, sine(30, 2)))
    assert figures["starts"] == 19
    assert figures["depth_mm"] - 1 == approx(19 * per_cycle(1, STRESS_MPA), rel=0.002)
    assert figures["residual_life_h"] == approx((STARTS_TO_FAIL - 19) / 19 * 600 / 3600, rel=0.005)


def test_a_start_that_its_gauge_counts_as_a_static_cycle_counts_once():
    text = gauges.toml(gauge="mean_stress_mpa = 250.0") + PLAIN + FEELS + "threshold_mpa_sqrt_m = 3"
    speed = np.repeat([0, 3000] * 6, 20)
    values = sine(240, 2) * np.repeat(speed > 0, 1000) + np.random.default_rng(0).normal(0, 0.05, 240_000)
    figures = ahead(text, [gauges.block(values, speed=(np.arange(240), speed))])
    assert figures["depth_mm"] - 1 == approx(6 * per_cycle(1, STRESS_MPA), rel=0.002)
    assert figures["residual_life_h"] == approx(STARTS_TO_FAIL / 6 * 120 / 3600, rel=0.02)


@pytest.mark.parametrize(("low", "high", "run_h"), [(200, 3000, 200), (0, 3300, 180), (1500, 3000, 200)])
def test_speed_cycles_have_their_real_size(low, high, run_h):
    speed = np.tile([low] + [high] * 9, 20)
    figures = ahead(HOURLY + PLAIN + "interval_s = 3600", readings(200, 3600.0, speed=speed))
    cycles = life(lambda depth: per_cycle(depth, STRESS_MPA * (high**2 - low**2) / 3000**2))
    assert figures["residual_life_h"] == approx((cycles - 20) * run_h / 20, rel=0.002)
    assert (figures["quality"], figures["provisional"], figures["costliest_state"]) == (
        "good",
        False,
        "starts",
    )


@pytest.mark.parametrize(("hours", "printed"), [(120_000, 0.933), (240_000, 0.998)])
def test_samples_age_on_after_the_mean_crack_has_failed(hours, printed):
    text = (
        HOURLY + CRACK.replace("mean = 1.0, sd = 0.2", "mean = 3.0, sd = 0.5") + CREEP + "interval_s = 3600"
    )
    survivor_mm = brentq(lambda depth: life(creep_per_h, depth) - hours - 8760, 0.5, 6)
    assert stats.norm.sf(survivor_mm, 3, 0.5) == approx(printed, abs=0.001)
    assert ahead(text, readings(hours, 3600.0, speed=3000))["failure_probability"] == approx(
        printed, abs=0.002
    )


def test_an_assessment_integrates_up_to_a_threshold_exactly():
    case = replace(STARTED, threshold_mpa_sqrt_m=6.7, hold_h=0.01)
    starts = life(
        lambda depth: per_cycle(depth, STRESS_MPA, 6.7) + 0.01 * creep_per_h(depth),
        jumps=[depth_at(6.7 / STRESS_MPA)],
    )
    assert starts == approx(1_577_686, rel=1e-5)
    assert case.assess().figures["starts_at_means"] == approx(starts, rel=1e-5)


@pytest.mark.parametrize("threshold", [6.0, 7.0, 8.5])
def test_an_assessment_samples_where_form_has_no_design_point(threshold):
    changes = {"hold_h": 0, "service_h": None, "service_starts": 2e5, "threshold_mpa_sqrt_m": threshold}
    figures = replace(STARTED, crack_depth_mm=Normal(1, 0.1), **changes).assess().figures
    expected = stats.norm.sf(depth_at(threshold / STRESS_MPA), 1, 0.1)
    assert figures["failure_probability"] == approx(expected, rel=0.02)


def test_the_range_holds_a_life_that_ends_when_vibration_passes_the_threshold():
    narrow = CRACK.replace("sd = 0.2", "sd = 0.001")
    figures = ahead(gauges.toml() + narrow + FEELS + "threshold_mpa_sqrt_m = 2.87", runs(21, sine(30, 22)))

    def per_h(depth):
        return 20 / (630 / 3600) * per_cycle(depth, STRESS_MPA, 2.87) + 360_000 * per_cycle(depth, 44, 2.87)

    expected_h = life(per_h, figures["depth_mm"], jumps=[depth_at(2.87 / 44)])
    assert figures["residual_life_h"] == approx(expected_h, rel=0.03)
    assert figures["life_range_h"]["p10"] < expected_h < figures["life_range_h"]["p90"]
    assert "the vibration on top" in figures["life_range_note"]


@pytest.mark.parametrize(("amplitude_mpa", "broken"), [(40, True), (25, False)])
def test_the_peak_stress_breaks_it(amplitude_mpa, broken):
    crack = PLAIN.replace("= 1.0", "= 5.5").replace("critical_depth_mm = 7.0", "toughness_mpa_sqrt_m = 28")
    figures = ahead(
        gauges.toml() + crack + FEELS + "threshold_mpa_sqrt_m = 20", [at_speed(sine(2, amplitude_mpa))]
    )
    assert figures["critical_depth_mm"] == approx(depth_at(28 / (STRESS_MPA + amplitude_mpa)), rel=0.002)
    assert (figures["life_used"] == 1, figures["residual_life_h"] == 0) == (broken, broken)


def test_an_overspeed_breaks_it():
    crack = PLAIN.replace("= 1.0", "= 6.5").replace("critical_depth_mm = 7.0", "toughness_mpa_sqrt_m = 28")
    assert unit_k(6.5) * STRESS_MPA < 28 < unit_k(6.5) * STRESS_MPA * 1.21
    figures = ahead(MACHINE + crack, readings(30, 1.0, speed=[3000] * 10 + [3300] + [3000] * 19))
    assert (figures["life_used"], figures["failure_probability"]) == (1, 1)


def rayleigh_per_h(depth_mm, sigma_mpa, threshold, hz=127):
    least_mpa = threshold / unit_k(depth_mm) / 2
    each = quad(
        lambda a: stats.rayleigh.pdf(a, scale=sigma_mpa) * per_cycle(depth_mm, 2 * a),
        least_mpa,
        12 * sigma_mpa,
    )
    return 3600 * hz * each[0]


@pytest.mark.slow
def test_the_vibration_not_yet_seen_is_in_its_life():
    sigma_mpa = 3 / unit_k(1) / 2 / 3.3
    text = gauges.toml() + PLAIN + FEELS + "threshold_mpa_sqrt_m = 3"
    truth_h = life(lambda depth: rayleigh_per_h(depth, sigma_mpa, 3))
    records = (gauges.blade(65, seed=seed, modes=((127, sigma_mpa),)) for seed in range(20))
    ranges = [ahead(text, [at_speed(values)])["life_range_h"] for values in records]
    assert all(each["p50"] for each in ranges)
    assert np.median([each["p50"] for each in ranges]) == approx(truth_h, rel=0.3)
    assert np.mean([each["p10"] < truth_h < (each["p90"] or np.inf) for each in ranges]) >= 0.7


def test_a_gauges_calibration_reaches_its_crack():
    text = gauges.toml(material="scatter = { stress_cov = 0.1 }") + PLAIN + FEELS
    figures = ahead(text, [at_speed(sine(30, 5))])
    assert figures["life_range_h"]["p90"] / figures["life_range_h"]["p10"] == approx(
        np.exp(2 * 1.2816 * 3 * np.log1p(0.01) ** 0.5), rel=0.03
    )


def test_a_plan_changes_the_starts_and_a_record_without_one_says_so():
    text = HOURLY + PLAIN + "interval_s = 3600"
    point = counted(text, readings(100, 3600.0, speed=np.tile([2950, 3000], 50)))
    assert "no start has come" in forecast(point, configured(text)).life_range_note
    planned = forecast(point, configured(text), Plan(hours_per_year=6000, starts_per_year=200))
    assert (planned.residual_life_h, planned.provisional) == (approx(STARTS_TO_FAIL * 30, rel=0.001), False)


def test_incubation_counts_hot_hours_whatever_the_speed():
    text = HOURLY + PLAIN + CREEP + "interval_s = 3600\nincubation_h = 100000"
    expected_h = 99_000 + life(lambda depth: creep_per_h(depth, 1.21 * STRESS_MPA))
    assert ahead(text, readings(1000, 3600.0, speed=3300))["residual_life_h"] == approx(expected_h, rel=1e-4)


def test_cold_metal_under_load_is_not_believed():
    text = HOURLY + PLAIN + CREEP + 'interval_s = 3600\ntemperature_channel = "steam"\nhot_above_c = 450'
    figures = ahead(text, readings(1000, 3600.0, speed=3000, load=250, steam=np.repeat([540, 0], [100, 900])))
    assert "contradiction" in figures["faults"] and figures["unobserved_s"] == approx(900 * 3600)
    assert figures["residual_life_h"] == approx(life(creep_per_h) - 1000, rel=1e-4)


def test_hours_without_a_speed_do_not_dilute_the_starts():
    text, speed = HOURLY + PLAIN + "interval_s = 3600", np.tile([3000] * 5 + [0] + [3000] * 5, 1000)
    first, _, last = readings(len(speed), 3600.0, cuts_s=(110 * 3600, 10_890 * 3600), speed=speed)
    figures = ahead(text, [first, last])
    assert figures["residual_life_h"] == approx((STARTS_TO_FAIL - 20) * 10 - 10_780, rel=0.01)
    assert "without a speed are estimated" in figures["life_range_note"]


def test_a_gate_that_hides_growing_cycles_is_named():
    crack = PLAIN.replace("= 1.0", "= 5.0") + FEELS + "threshold_mpa_sqrt_m = 2"
    notes = [
        ahead(gauges.toml(gauge=f"gate_mpa = {gate}") + crack, [at_speed(sine(30, 9))])["life_range_note"]
        for gate in (20, 2)
    ]
    assert ["gate_mpa" in note for note in notes] == [True, False]


def test_a_short_record_cannot_tell_how_often_it_will_be_hot():
    text = MACHINE + PLAIN + CREEP + 'temperature_channel = "steam"\nhot_above_c = 450'
    figures = ahead(text, readings(20, speed=3000, steam=np.repeat([400, 500], [18, 2])))
    assert "will be hot" in figures["life_range_note"]


def test_a_crack_that_is_found_to_have_grown_has_no_incubation_left():
    pipeline = Pipeline(configured(HOURLY + PLAIN + CREEP + "interval_s = 3600\nincubation_h = 1e5"))
    pipeline.feed(next(readings(100, 3600.0, speed=3000)))
    pipeline.points["c1"].inspected(pipeline.checkpoint().points[0].figures, 3.0, None)
    assert pipeline.checkpoint().points[0].figures.measured_life_h == approx(life(creep_per_h, 3.0), rel=1e-4)


def test_a_start_in_the_first_minute_is_no_rate_to_alarm_on():
    figures = ahead(MACHINE + PLAIN, readings(90, 1.0, speed=np.repeat([0, 3000], [30, 60])))
    assert figures["damage"] == approx(1 / STARTS_TO_FAIL, rel=1e-3)
    assert figures["damage_rate_per_h"] == approx(figures["damage"] / 24, rel=1e-3)


def test_a_deeper_sample_is_not_grown_by_vibration_that_came_while_it_was_shallow():
    """Starts take every sample past the depth at which the early vibration would have grown it."""
    crack = CRACK.replace("sd = 0.2", "sd = 0.02").replace("3e-8", "3e-5")
    text = gauges.toml() + crack + FEELS + "threshold_mpa_sqrt_m = 3"
    later = (replace(block, origin_ns=block.origin_ns + 30 * 10**9) for block in runs(31, sine(2, 1), 12))
    figures = ahead(text, [at_speed(sine(30, 21)), *later])
    assert depth_at(3 / 42) < figures["depth_mm"] < 1.5
    assert figures["life_range_h"]["p10"] > 0


def random_history(random):
    """By the second, the speed; and by the cycle of 125 Hz, the amplitude."""
    speeds, amplitudes, burst_odds = [], [], random.choice([0, 0.5, 0.5])
    for _ in range(random.integers(15, 30)):
        rpm, seconds = random.choice([0, 200, 1500, 3000, 3000, 3000, 3300]), random.integers(12, 20)
        envelope = np.full(125 * seconds, random.uniform(3, 8) * (rpm > 0))
        if rpm > 1000 and random.random() < burst_odds:
            first, length = random.integers(100, 400), random.integers(200, 1000)
            shape = np.exp(-np.arange(length) * random.choice([0, 0.001, 0.005]))
            envelope[first : first + length] += random.uniform(10, 45) * shape
        speeds.append(np.full(seconds, rpm))
        amplitudes.append(envelope)
    return np.concatenate(speeds), np.concatenate(amplitudes)


@pytest.mark.parametrize("seed", range(12))
def test_it_grows_as_it_does_cycle_by_cycle(seed):
    random = np.random.default_rng(seed)
    (rpm, amplitudes), threshold = random_history(random), random.choice([0, 2.5, 4, 6])
    paris, norton_b = 3e-7, 1.94e-24 * 10 ** random.uniform(3, 6.5)
    depth, squared = 1.0, (rpm / 3000) ** 2
    by_second = defaultdict(list)
    for size, _, count, _, end in rainflow.extract_cycles(np.outer(amplitudes, [1, -1]).ravel()):
        by_second[end // 250].append((end, size, count))
    for second in range(len(rpm)):
        if second and rpm[second] > rpm[second - 1]:
            before, after = (
                sum(
                    per_cycle(depth, STRESS_MPA * size, threshold, paris)
                    for size in speed_cycles(squared[:end])
                )
                for end in (second, second + 1)
            )
            depth = min(depth + after - before, 7)
        for _, size, count in sorted(by_second[second]):
            depth = min(depth + count * per_cycle(depth, size, threshold, paris), 7)
        depth = min(depth + creep_per_h(depth, STRESS_MPA * squared[second], norton_b) / 3600, 7)

    crack = PLAIN.replace("3e-8", str(paris)) + CREEP.replace("1.94e-24", str(norton_b))
    text = gauges.toml() + crack + FEELS + f"threshold_mpa_sqrt_m = {threshold}"
    values = np.outer(amplitudes, np.sin(np.arange(8) * np.pi / 4)).ravel() + random.normal(
        0, 0.01, 1000 * len(rpm)
    )
    edges = [0, *np.sort(random.choice(len(values), 6, replace=False)), len(values)]
    speed = np.arange(len(rpm)), rpm
    blocks = [gauges.block(values[a:b], a / 1000, speed=speed) for a, b in pairwise(edges)]
    assert counted(text, blocks, restarting=seed % 2).figures.depth_mm - 1 == approx(depth - 1, rel=0.02)


@pytest.mark.parametrize("starts_left", [10, 0])
def test_the_growth_of_stops_that_are_disproved_is_taken_back(starts_left):
    """The load, replayed later, shows that it ran through all but the first of 20 stops."""
    text = HOURLY + PLAIN.replace("3e-8", "3e-5") + "interval_s = 3600"
    speed = np.tile([3000] * 5 + [0] + [3000] * 4, 20)
    load = np.where(np.arange(200) < 10 * starts_left, speed / 15, 200)
    figures = counted(text, [*readings(200, 3600.0, speed=speed), *readings(200, 3600.0, load=load)]).figures

    def rate(depth):
        return per_cycle(depth, STRESS_MPA, paris=3e-5)

    depth = brentq(lambda depth: life(rate, 1, depth) - starts_left, 1, 2)
    assert (figures.starts, figures.depth_mm) == (starts_left, approx(depth, rel=1e-5))
    assert figures.damage == approx(life(rate, 1, depth) / life(rate), abs=1e-5)


def two_shifts(days):
    """By the hour, the speed and the load: it stands for the first 8 hours of each day."""
    running = np.tile(np.arange(24) >= 8, days)
    return 3000 * running, 200 * running


@pytest.mark.parametrize("load_later", [False, True])
def test_the_starts_that_a_frozen_tachometer_hides_are_charged_and_flagged(load_later):
    speed, load = two_shifts(20)
    speed[3 * 24 :] = 3000
    replays = [{"speed": speed}, {"load": load}] if load_later else [{"speed": speed, "load": load}]
    blocks = [block for each in replays for block in readings(len(speed), 3600.0, **each)]
    figures = ahead(HOURLY + PLAIN + "interval_s = 3600", blocks)
    assert (figures["starts"], figures["quality"], figures["faults"]) == (20, "uncertain", ["contradiction"])
    assert figures["depth_mm"] - 1 == approx(20 * per_cycle(1, STRESS_MPA), rel=0.002)
    running_h = 3 * 16 + 17 * 24  # as the tachometer has it
    assert figures["residual_life_h"] == approx(STARTS_TO_FAIL / 20 * running_h, rel=0.005)


@pytest.mark.parametrize(("action", "starts"), [(Action.STANDSTILL, 1), (Action.RUNNING, 0)])
def test_saying_what_the_machine_did_settles_the_doubt_about_its_tachometer(action, starts):
    pipeline = Pipeline(configured(HOURLY + PLAIN))
    pipeline.feed(next(readings(30, 3600.0, speed=3000, load=np.repeat([200, 0, 200], 10))))
    assert pipeline.checkpoint().points[0].figures.quality == "uncertain"
    from_ns, to_ns = (ORIGIN_NS + hours * 3600 * 10**9 for hours in (10, 20))
    pipeline.conditions.corrections.append(Correction(1, action, from_ns, to_ns, "the log book", 0))
    figures = pipeline.checkpoint().points[0].figures
    assert (figures.starts, figures.faults.names()) == (starts, [])
    assert figures.depth_mm - 1 == approx(starts * per_cycle(1, STRESS_MPA), rel=0.002, abs=1e-12)


def test_hours_of_idling_after_a_start_that_was_read_hide_none():
    speed, load = two_shifts(10)
    load[np.arange(len(load)) % 24 < 14] = 0
    figures = ahead(HOURLY + PLAIN, readings(len(speed), 3600.0, speed=speed, load=load))
    assert (figures["starts"], figures["quality"]) == (10, "good")


def test_a_tachometer_that_is_frozen_at_half_speed_under_load_spares_no_creep():
    pipeline = Pipeline(configured(HOURLY + PLAIN + CREEP + "interval_s = 3600"))
    pipeline.feed(next(readings(1000, 3600.0, speed=np.repeat([3000, 1500], [100, 900]), load=250)))
    saved = pipeline.checkpoint()
    figures = saved.points[0].figures
    assert figures.measured_life_h == approx(life(creep_per_h) - 1000, rel=1e-4)
    assert figures.faults.names() == ["contradiction"] and "without the speed" in saved.events[-1].message

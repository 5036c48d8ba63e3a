"""Wheels whose once-per-rev is absent, dead, unsteady or moved, and blades that give no pulse."""

import tomllib
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from pytest import approx
from scipy.interpolate import CubicSpline

from acquisition.block import Block, Samples
from acquisition.simulators.wheel import SimulatedMode, SimulatedWheel
from dsp.tip_timing.deflections import Deflections
from dsp.tip_timing.framing import Framer
from monitor.alarms.annunciator import Annunciator
from monitor.alarms.judge import Judge
from monitor.pipeline.pipeline import Pipeline
from monitor.records.status import Status
from monitor.settings.alarms import AlarmSettings
from monitor.settings.root import Settings
from monitor.sources.simulation import turbine_for
from testkit.hard_wheels import Scenario, line, simulate
from testkit.wheel_scenarios import measured_like
from testkit.wheel_scores import replayed, score
from testkit.wheels import MACHINE, ORIGIN_NS, column, counted, cut, simulated, wheel_toml

WHEEL = SimulatedWheel(blades=16)
SECONDS, PERIOD_S = 20.0, 0.02
PITCH_S = PERIOD_S / WHEEL.blades
STOOD_IN = "the blades stand in"


@cache
def recorded(wheel=WHEEL, seconds=SECONDS):
    """The pulses by channel, and each blade's true damage."""
    blocks, damage, _, _ = simulated(wheel, seconds)
    return {name: np.concatenate([each.arrivals[name] for each in blocks]) for name in wheel.channels}, damage


def configured(wheel=WHEEL, sensor=True, keys="", more="", blades=None, hz=127.0):
    text = wheel_toml(blades or wheel.blades, wheel.probes_deg, [hz], wheel=keys, mode=more)
    text = text if sensor else text.replace('once_per_rev = "opr"\n', "")
    return Settings.model_validate(tomllib.loads(MACHINE + text))


def block(pulses, seconds=SECONDS, **changed):
    arrivals = {name: np.sort(each) for name, each in (pulses | changed).items() if each is not None}
    return cut(Block(ORIGIN_NS, 0.0, seconds, arrivals=arrivals), [])[0]


def without_blades(pulses, blades, from_s=0.0, wheel=WHEEL):
    """The simulated shaft starts at −0.01 turns, and blade 1 is 0.4 pitches behind the mark."""
    kept = dict(pulses)
    for name, deg in zip(wheel.channels[1:], wheel.probes_deg, strict=True):
        turns = pulses[name] / PERIOD_S - 0.01 - deg / 360
        blade = np.rint(turns * wheel.blades - 0.4).astype(int) % wheel.blades + 1
        kept[name] = pulses[name][~(np.isin(blade, blades) & (pulses[name] >= from_s))]
    return kept


def alike(found, expected, within=1.25):
    """Blades' damages differ by far more than this, so it holds only if each has its own number."""
    return np.abs(np.log(found / expected)).max() < np.log(within)


def alarms(settings, blocks, restart_before=None):
    """Those that are up at the end, and the last checkpoint."""
    pipeline, annunciator = Pipeline(settings), Annunciator(latching=False)
    quiet = {key: {} for key in ("amplitude_mpa", "life_used", "damage_rate_per_h", "residual_life_h")}
    judge, raised = Judge(AlarmSettings(**quiet), {}, {}, annunciator), set()
    for n, each in enumerate(blocks):
        if n == restart_before:
            saved, pipeline = pipeline.checkpoint(), Pipeline(settings)
            pipeline.restore(saved)
        pipeline.feed(each)
        saved = pipeline.checkpoint()
        judge.update(n, {point.id: point.figures for point in saved.points}, saved.intervals, Status())
        raised |= {alarm.cause.id for alarm in annunciator.current()}
    causes = {alarm.cause.id: alarm.cause for alarm in annunciator.current()}
    assert raised == set(causes), "an alarm came and went"
    return causes, saved


def seconds_of(whole):
    return cut(whole, np.arange(1.0, whole.end_s))


@pytest.mark.parametrize(
    "change",
    [
        {"once_per_rev": False},
        {"dies_s": {"opr": 6.3}, "lost": 0.01, "false": 0.005},
        {"jitter_mm": 0.5, "blades": 37, "probes_deg": (0.0, 47.0, 131.0, 250.0)},
        {"jitter_mm": 2.0, "rpm": line((4, 3000), (5, 3180), (6.5, 3240), (12, 3160))},
        {"once_per_rev": False, "blades": 7, "lost": 0.01, "false": 0.005},
        {"once_per_rev": False, "dies_s": {"p1": 5.5}, "probes_deg": (0.0, 37.0, 101.0, 222.0, 300.0)},
    ],
    ids=["none", "dies", "0.5 mm", "2 mm and a load rejection", "seven blades", "a probe dies"],
)
def test_the_blades_stand_in_for_the_once_per_rev(change):
    found = score(simulate(replace(Scenario(seconds=12.0, blades=16), **change)))
    assert found.total == approx(1, rel=0.1)
    assert found.near_and_good >= 0.85 * found.points and not found.silent


@pytest.mark.parametrize(
    "spoil",
    [
        lambda t: t[t < 9.37],
        lambda t: t[(t < 7.2) | (t > 12.6)],
        lambda t: np.append(t, t[500:650] + 0.01),
        lambda t: np.append(t[(t < 8) | (t > 12)], np.random.default_rng(0).uniform(8, 12, 300)),
        lambda t: t + 20e-6 * (t > 10.4),
        lambda t: t + PITCH_S * (t > 10.4),
        lambda t: t + 6.5 * PITCH_S * (t > 10.4),
    ],
    ids=["dies", "returns", "doubles", "chatters", "is nudged", "moves a pitch", "moves far"],
)
def test_a_failing_once_per_rev_changes_no_blades_figures_and_gives_notice(spoil):
    pulses, _ = recorded()
    expected, result = (
        counted(configured(), [block(pulses, opr=opr)]) for opr in (pulses["opr"], spoil(pulses["opr"]))
    )
    assert alike(column(result, "damage"), column(expected, "damage"), 1.2)
    assert column(result, "static_shift_mm") == approx(0, abs=0.1)
    assert column(result, "observed_s") == approx(SECONDS)
    assert set(column(result, "quality")) == {"good"}
    assert all(STOOD_IN in reason for reason in column(result, "reason"))


def test_changing_marks_either_way_leaves_no_step_in_the_leads():
    wheel = replace(WHEEL, modes=(SimulatedMode(rms_mm=0.0),), speed_rpm=((0, 2500.0), (20, 3000.0)))
    pulses = dict(recorded(wheel)[0])
    sensor_s = pulses["opr"]
    moved_s = CubicSpline(np.arange(len(sensor_s)), sensor_s)(np.arange(len(sensor_s) - 1) + 0.355)
    pulses["opr"] = np.append(sensor_s[sensor_s < 6.5], moved_s[moved_s > 12.5])
    framer = Framer(Deflections(wheel.blades, wheel.tip_radius_mm, list(wheel.probes_deg)), len(pulses))
    framer.add([np.rint(each * 1e9).astype(np.int64) for each in pulses.values()], 20 * 10**9)
    frames = [frame for _, _, frame in framer.frames(last=True)]
    assert [n for n, frame in enumerate(frames) if frame.from_blades] == list(range(6, 13))
    lead_mm = np.concatenate([frame.lead_mm for frame in frames], axis=1)[:, :-1]
    assert lead_mm.shape[1] == approx(len(sensor_s), abs=3)
    assert np.abs(lead_mm - lead_mm[:, :40].mean(axis=1, keepdims=True)).max() < 6 * wheel.noise_mm


@pytest.mark.parametrize("moved_pitches", [None, 0.0, 0.5, 1.0, -5.3])
def test_after_a_gap_the_blades_are_known_by_their_pattern(moved_pitches):
    pulses, _ = recorded()
    expected = counted(configured(), cut(block(pulses), [9.0, 11.107])[::2])
    sensor = moved_pitches is not None
    opr = pulses["opr"] + moved_pitches * PITCH_S * (pulses["opr"] > 10) if sensor else None
    result = counted(configured(sensor=sensor), cut(block(pulses, opr=opr), [9.0, 11.107])[::2])
    assert alike(column(result, "damage"), column(expected, "damage"))
    assert set(column(result, "reason")) == set(column(expected, "reason"))


@pytest.mark.parametrize("how", ["older data", "a new frequency_hz"])
def test_a_fresh_meter_keeps_the_numbers(how):
    def fed(sensor):
        early, _, late = cut(block(recorded()[0]), [9.0, 10.011])
        first, second = (late, early) if how == "older data" else (early, late)
        pipeline, after = (
            Pipeline(configured()),
            Pipeline(configured(sensor=sensor, hz=127.0 + (first is early))),
        )
        pipeline.feed(first)
        pipeline.finish()
        after.restore(pipeline.checkpoint())
        after.feed(cut(second, [second.start_s + 0.007])[1])
        after.finish()
        return column(after.checkpoint(), "damage")

    assert alike(fed(sensor=False), fed(sensor=True))


def test_numbers_that_no_pattern_confirms_are_uncertain_unless_the_sensor_vouches():
    pulses, _ = recorded(replace(WHEEL, uneven_pitch=0.0))
    for sensor in (False, True):
        result = counted(configured(sensor=sensor), cut(block(pulses), [9.0, 11.107])[::2])
        assert {"which blade is which" in reason for reason in column(result, "reason")} == {not sensor}


@pytest.mark.parametrize("blades", [8, 15, 17, 32])
def test_a_wrong_count_of_blades_is_never_good_without_a_once_per_rev(blades):
    result = counted(configured(sensor=False, blades=blades), [block(recorded()[0], 10.0, opr=None)])
    assert "good" not in column(result, "quality")


def test_neither_block_edges_nor_restarts_change_a_bit():
    wheel = replace(WHEEL, lost=0.01, false=0.005, speed_rpm=((0, 2300.0), (8, 2800.0)))
    pulses, _ = recorded(wheel)
    opr = pulses["opr"]
    strays = [5.3, 5.9, 6.4, 6.6, 7.7, 8.1, 8.8]
    whole = block(pulses, opr=np.concatenate([opr[opr < 4.4], strays, opr[opr > 13.3] + 0.004]))
    settings = configured(more="mean_stress_mpa = 100.0")
    pipeline = Pipeline(settings)
    for n, each in enumerate(cut(whole, np.sort(np.random.default_rng(0).uniform(0, SECONDS, 90)))):
        pipeline.feed(each)
        if n % 4 == 0:
            saved, pipeline = pipeline.checkpoint(), Pipeline(settings)
            pipeline.restore(saved)
    pipeline.finish()
    found, expected = pipeline.checkpoint(), counted(settings, [whole])
    assert [point.figures.json for point in found.points] == [point.figures.json for point in expected.points]
    for key, array in expected.states["timeline"].items():
        np.testing.assert_array_equal(found.states["timeline"][key], array)
    assert np.nanmin(found.states["timeline"]["speed_rpm"]) > 2290


def test_a_last_frame_of_one_revolution_is_not_taken_for_a_still_wheel():
    pulses, _ = recorded()
    ends = (counted(configured(), [block(pulses, seconds)]) for seconds in (9.7, 9.745))
    assert alike(*(column(each, "damage") for each in ends))


def test_a_sound_once_per_rev_is_used_from_rest_to_rest():
    wheel = replace(
        WHEEL, blades=60, modes=(SimulatedMode(rms_mm=0.01),), speed_rpm=((1, 0.0), (11, 1500.0), (21, 0.0))
    )
    reasons = str(column(counted(configured(wheel), [block(recorded(wheel, 23.0)[0], 23.0)]), "reason"))
    assert STOOD_IN not in reasons and "which blade" not in reasons


@pytest.mark.parametrize("sensor", ["absent", "dead"])
def test_the_machines_starts_and_running_time_come_from_the_blades(sensor):
    profile = (0, 30.0), (6, 30.0), (26, 3000.0), (29, 3000.0), (49, 30.0), (65, 30.0), (85, 3000.0)
    wheel = replace(WHEEL, modes=(SimulatedMode(rms_mm=0.001),), speed_rpm=profile)
    pulses, _ = recorded(wheel, 90.0)
    gauge = '[[gauges]]\nname = "g1"\nmaterial = "steel"'
    settings = configured(sensor=sensor == "dead", more=f"mean_stress_mpa = 900.0\n{gauge}")
    noise = Samples(np.random.default_rng(0).normal(size=90_000), 1000.0, 0.0, "MPa")
    whole = block(pulses, 90.0, opr=pulses["opr"][:200] if sensor == "dead" else None)
    result = counted(settings, [replace(whole, sampled={"g1": noise})])
    # Up, down and up again, from 0 to 900 MPa; and it runs above 120 rpm for 41.8 and 24.4 s.
    assert column(result, "damage")[1:] == approx(1.5 * (450 / 400) ** 6 / 5e6, rel=0.1)
    assert column(result, "observed_s") + column(result, "unobserved_s") == approx(66.2, abs=5)
    assert not any("which blade" in str(reason) for reason in column(result, "reason"))


def test_a_dead_once_per_rev_and_a_spare_probe_that_fails_raise_an_alert_and_no_more():
    wheel = replace(WHEEL, probes_deg=(0.0, 37.0, 101.0, 160.0, 222.0, 300.0))
    pulses, _ = recorded(wheel)
    weak = pulses["p1"][np.random.default_rng(0).random(len(pulses["p1"])) < 0.03]
    whole = block(pulses, opr=pulses["opr"][:400], p1=weak, p4=pulses["p4"][:5000])
    causes, saved = alarms(configured(wheel), seconds_of(whole))
    assert {id: str(cause.level) for id, cause in causes.items()} == {"L0:sensor": "alert"}
    assert set(column(saved, "quality")) == {"good"}
    assert saved.points[0].figures.json["faults"] == ["once_per_rev_unused", "probe_unused"]
    plain = block(pulses, p1=weak[:0], p4=pulses["p4"][:5000])
    found, expected = (column(counted(configured(wheel), [each]), "damage") for each in (whole, plain))
    assert alike(found, expected)


@pytest.mark.parametrize("sensor", [True, False])
def test_silent_blades_fix_the_numbers_and_raise_nothing(sensor):
    pulses, _ = recorded()
    damage = column(counted(configured(), [block(pulses)]), "damage")
    random, silent = np.random.default_rng(0), np.isin(np.arange(1, 17), [3, 4, 11])
    pulses = without_blades(pulses, [3, 4, 11])
    pulses |= {name: np.append(pulses[name], random.uniform(0, SECONDS, 80)) for name in WHEEL.channels[1:]}
    whole = cut(block(pulses), [0.013])[1]
    settings = configured(sensor=sensor, keys="silent_blades = [3, 4, 11]")
    assert not alarms(settings, seconds_of(whole))[0]
    result = counted(settings, [whole])
    assert alike(column(result, "damage")[~silent], damage[~silent])
    assert set(column(result, "quality")[~silent]) == {"good"} and column(result, "lost_pulses")[0] < 100
    for blade in np.flatnonzero(silent):
        found = result.points[blade].figures.json
        assert (found["quality"], found["faults"], found["life_state"]) == (
            "bad",
            ["silent_blade"],
            "unknown",
        )
        assert (found["observed_s"], found["unobserved_s"]) == approx((0, SECONDS), abs=0.1)
        assert found["reason"] == "this blade is listed in silent_blades, and gives no pulse"


@pytest.mark.parametrize("sensor", [True, False])
def test_a_wheel_like_a_measured_one_has_no_fault_of_its_pulses_but_a_notice(sensor):
    result = replayed(measured_like(once_per_rev=sensor, silent_declared=True))
    reasons = column(result, "reason")
    assert [n for n, reason in enumerate(reasons, 1) if "listed" in reason] == [34, 71, 72]
    assert not any("lost or false" in reason or "which blade" in reason for reason in reasons)
    assert "probe_unused" in result.points[0].figures.json["faults"]


def test_the_sensor_may_be_moved_during_a_stop():
    profile = (0, 3000.0), (7, 3000.0), (27, 0.0), (33, 0.0), (53, 3000.0)
    wheel = replace(WHEEL, speed_rpm=profile, untwist_mm=1.0)
    pulses, _ = recorded(wheel, 60.0)
    sensor_s = pulses["opr"]
    later_s = sensor_s[sensor_s > 30]
    moved_s = 33 + np.sqrt((later_s - 33) ** 2 + 2 * 0.41 / 2.5)  # by 0.41 turns, at 2.5 turns/s² from rest
    moved_s = np.where(moved_s < 53, moved_s, np.maximum(later_s, 53) + 0.41 / 50 - (53 - later_s).clip(0))
    expected, *results = (
        counted(configured(sensor=opr is not None), [block(pulses, 60.0, opr=opr)])
        for opr in (sensor_s, np.append(sensor_s[sensor_s < 30], moved_s), None)
    )
    for result in results:
        assert column(result, "current_frequency_hz") == approx(
            column(expected, "current_frequency_hz"), abs=0.2
        )
        assert column(result, "static_shift_mm") == approx(0, abs=0.15)
        assert "which blade" not in str(column(result, "reason"))


def test_a_listed_blade_that_gives_pulses_is_measured_and_an_unlisted_silent_one_is_a_sensors_fault():
    pulses, damage = recorded()
    settings, whole = configured(keys="silent_blades = [5]"), block(without_blades(pulses, [9]))
    causes, _ = alarms(settings, seconds_of(whole))
    assert list(causes) == ["L0:sensor"]
    result = counted(settings, [whole])
    assert alike(column(result, "damage")[4], damage[4]) and "listed" not in str(column(result, "reason")[4])
    assert result.points[8].figures.json["faults"][0] == "silent_probe"


@pytest.mark.parametrize("sensor", [True, False])
def test_a_blade_that_vanishes_is_a_machine_alarm_through_a_restart_and_a_silence(sensor):
    pulses = without_blades(recorded()[0], [7], from_s=8.4)
    blocks = seconds_of(block(pulses))
    causes, saved = alarms(configured(sensor=sensor), blocks, restart_before=15)
    [cause] = causes.values()
    assert (cause.id, cause.alarm_class, str(cause.level)) == ("L0:vanished_blade", "machine", "danger")
    assert cause.points == ("L0/7/1F",) and saved.points[6].figures.json["faults"] == ["vanished_blade"]
    assert "L0:vanished_blade" in alarms(configured(sensor=sensor), seconds_of(block(pulses, 32.0)), 24)[0]


def test_probes_that_all_fall_silent_are_no_machine_alarm():
    pulses, _ = recorded()
    dead = {name: pulses[name][pulses[name] < 8.1] for name in WHEEL.channels[1:]}
    assert list(alarms(configured(), seconds_of(block(pulses, **dead)))[0]) == ["L0:sensor"]


@pytest.mark.parametrize(
    ("blades", "keys", "cure"),
    [
        (5, "", "add once_per_rev"),
        (7, "silent_blades = [1, 2]", "add once_per_rev"),
        (16, "silent_blades = [17]", "count them from 1"),
        (16, "silent_blades = [3, 3]", "give each once"),
    ],
)
def test_a_wheel_that_cannot_work_is_refused(blades, keys, cure):
    with pytest.raises(ValueError, match=cure):
        configured(sensor=False, blades=blades, keys=keys)


def test_the_simulated_turbine_gives_no_once_per_rev_where_none_is_configured():
    first = next(turbine_for(configured(sensor=False)).blocks(ORIGIN_NS))
    assert list(first.arrivals) == WHEEL.channels[1:]

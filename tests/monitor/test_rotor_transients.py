"""Thermal stress, low-cycle fatigue and starts, against closed forms and finite differences."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from pydantic import ValidationError
from pytest import approx

from monitor import UserError, load_settings
from monitor.offline.amend import recompute, replace_part
from monitor.offline.correct import correct, undo
from monitor.offline.replay import replay_files
from monitor.pipeline.forecast.life import forecast
from monitor.pipeline.pipeline import Pipeline
from monitor.records.corrections import Action
from monitor.records.faults import REASONS, Fault
from monitor.records.starts import starts_of
from monitor.settings.plan import Plan
from monitor.store.reader import StoreReader
from testkit.commands import write
from testkit.rotor_starts import (
    BORE_M,
    CAPACITY,
    CONDUCTIVITY,
    MPA_PER_K,
    OUTER_M,
    finite_differences,
    miner,
    two_shifting,
)
from testkit.rotors_and_cracks import (
    CASING,
    MACHINE,
    METAL,
    ORIGIN_NS,
    ROTOR,
    TRANSIENT,
    configured,
    counted,
    readings,
    record,
)

ONLY_THERMAL = ROTOR.replace("starts_to_crack = 1000", "starts_to_crack = 1e15")
TEXT = MACHINE + ONLY_THERMAL + TRANSIENT
FILM = "heat_transfer_w_m2_k = 3000\n"
STANDSTILLS_H = (120, 8, 40)
COLD_ROLLS, HOT_ROLLS = 120 * 60, 144 * 60
STEADY = {"speed": 3000, "load": 200, "steam": 505.0, "casing": 496.4, "pressure": 9.484}


def blocks(values, cuts_s=()):
    return list(readings(len(values["steam"]), 60.0, cuts_s, **values))


def without(values, first, last, channels=None):
    """Blocks in which these minutes are missing: of some channels, or altogether."""
    before, during, after = blocks(values, [60 * first, 60 * last])
    kept = {name: each for name, each in during.process.items() if channels and name not in channels}
    return [before, replace(during, process=kept), after]


def ramp(times_min, values_c, step_s, text=TEXT):
    times = np.arange(0, 60 * times_min[-1] + 1, step_s)
    steam = np.interp(times / 60, times_min, values_c)
    return counted(text, readings(len(times), step_s, steam=steam, speed=3000, load=0, pressure=1.0)).figures


@cache
def week():
    return counted(TEXT, blocks(two_shifting(STANDSTILLS_H)))


@cache
def true_week_mpa():
    steam = two_shifting(STANDSTILLS_H)["steam"]
    _, surface, mean, _ = finite_differences(60.0 * np.arange(len(steam)), steam, step_s=20.0, nodes=61)
    return MPA_PER_K * (surface - mean)


@pytest.mark.parametrize("step_s", [1.0, 300.0])
@pytest.mark.parametrize("rise_k", [400, -400])
def test_a_steady_ramp_gives_the_closed_form_at_surface_and_bore(step_s, rise_k):
    figures = ramp([0, 300], [300 - rise_k / 2, 300 + rise_k / 2], step_s)
    a2, b2, log = BORE_M**2, OUTER_M**2, np.log(OUTER_M / BORE_M)
    scale = MPA_PER_K * rise_k / 18_000 * CAPACITY / CONDUCTIVITY / 8
    surface = scale * (b2 - 3 * a2 + 4 * a2**2 * log / (b2 - a2))
    assert figures.thermal_stress_mpa == approx(surface, rel=0.002)
    assert figures.max_thermal_stress_mpa == approx(abs(surface), rel=0.002)
    assert figures.bore_thermal_stress_mpa == approx(
        surface - 2 * scale * (b2 - a2 - 2 * a2 * log), rel=0.002
    )


@pytest.mark.parametrize("step_s", [1.0, 300.0])
@pytest.mark.parametrize(
    ("from_c", "minutes", "mpa"), [(480, 30, 27), (300, 60, 126), (50, 240, 71), (50, 30, 500)]
)
def test_the_four_starts(step_s, from_c, minutes, mpa):
    figures = ramp([0, 10, 10 + minutes], [from_c, from_c, 505], step_s)
    assert figures.max_thermal_stress_mpa == approx(mpa, rel=0.02)
    assert "temperature_jump" not in figures.faults.names()


@pytest.mark.parametrize("step_s", [1.0, 300.0])
def test_steam_behind_a_film_agrees_with_finite_differences_and_no_peak_is_missed(step_s):
    minutes, steam = np.array([0, 5, 10, 15, 90, 95, 200]), [200, 200, 450, 505, 505, 400, 400]
    _, surface, mean, _ = finite_differences(60 * minutes, steam, 3000)
    stress = MPA_PER_K * (surface - mean)
    figures = ramp(minutes, steam, step_s, TEXT + FILM)
    assert figures.max_thermal_stress_mpa == approx(stress.max(), rel=0.003)
    assert figures.thermal_damage == approx(miner(stress), rel=0.02)


def test_each_start_is_logged_with_its_kind_peak_and_cost():
    point, stress = week(), true_week_mpa()
    starts = starts_of(point, 10)["starts"][::-1]
    assert (point.figures.quality, point.figures.starts) == ("good", 3)
    assert [each["kind"] for each in starts] == ["cold", "hot", "warm"]
    assert point.figures.fatigue_damage == approx(miner(stress), rel=0.02)
    rolls = 180 * (np.cumsum(STANDSTILLS_H) + np.array([0, 16, 32]))
    assert [each["peak_stress_mpa"] for each in starts] == approx(
        [stress[n : n + 1000].max() for n in rolls], rel=0.01
    )
    assert starts[0]["damage"] == approx(miner(stress[: rolls[1]]), rel=0.02)
    assert sum(each["damage"] for each in starts) == approx(point.figures.fatigue_damage, rel=1e-3)


def test_the_log_tells_of_each_start_once():
    pipeline = Pipeline(configured(TEXT))
    for block in blocks(two_shifting(STANDSTILLS_H), range(1000, 770_000, 50_000)):
        pipeline.feed(block)
    events = pipeline.checkpoint().events
    assert [(each.kind, each.message.split()[0]) for each in events] == [
        ("start", kind) for kind in ("cold", "hot", "warm")
    ]


def test_speed_cycles_are_charged_beside_the_thermal_ones():
    figures = counted(MACHINE + ROTOR + TRANSIENT, blocks(two_shifting(STANDSTILLS_H))).figures
    assert figures.fatigue_damage == approx(0.003 + week().figures.thermal_damage, rel=1e-12)
    assert figures.damage == approx(figures.creep_damage + figures.fatigue_damage, rel=1e-12)


@pytest.mark.parametrize("route", [METAL, CASING])
def test_the_table_changes_nothing_in_steady_running(route):
    plain, modelled = (
        counted(MACHINE + ROTOR + route + table, readings(100, **STEADY)).figures for table in ("", TRANSIENT)
    )
    assert modelled.damage == approx(plain.damage, rel=1e-9, abs=0)


def test_a_bore_that_is_still_cold_creeps_at_its_own_temperature():
    minutes = np.arange(91)
    steam = np.interp(minutes, [0, 30], [300, 505])
    bore_c = finite_differences(60 * minutes, steam)[3][::12]
    figures = counted(TEXT, readings(91, **STEADY | {"steam": steam})).figures
    soaked = counted(
        MACHINE + ROTOR + "surface_minus_bore_k = 0\n", readings(91, **STEADY | {"steam": bore_c})
    )
    assert figures.creep_damage_bore == approx(soaked.figures.creep_damage_bore, rel=0.02, abs=0)


@pytest.mark.parametrize("text", [TEXT, MACHINE + ROTOR + CASING + TRANSIENT + FILM])
def test_block_edges_and_restarts_change_no_bit(text):
    random, values = np.random.default_rng(2), two_shifting((30, 2, 5), running_h=14)
    values["steam"] += random.normal(0, 2, len(values["steam"]))
    values["casing"] = values["steam"] - 10
    values["steam"][[2000, 2100]], values["steam"][2740:2800] = (900, 0), np.nan
    cuts = np.sort(np.r_[random.uniform(0, 60 * len(values["steam"]), 40), 60 * 2000.5, 60 * 1830])
    whole, cut = counted(text, blocks(values)), counted(text, blocks(values, cuts), restarting=True)
    assert cut.figures.json == whole.figures.json
    assert starts_of(cut, 10) == starts_of(whole, 10)


@pytest.mark.parametrize(
    ("minutes", "value", "fault"),
    [
        (1, 900, "temperature_jump"),
        (1, 300, "temperature_jump"),
        (1, 0, "contradiction"),
        (200, 0, "contradiction"),
        (200, 150, "contradiction"),
        (200, np.nan, "stale_process"),
        (3, 9999, "outside_model"),
    ],
)
def test_false_readings_are_flagged_and_are_no_thermal_shock(minutes, value, fault):
    values = two_shifting(STANDSTILLS_H)
    values["steam"][COLD_ROLLS + 400 :][:minutes] = value
    figures = counted(TEXT, blocks(values)).figures
    assert REASONS[Fault.named([fault])] in figures.reason
    assert figures.quality == "uncertain"
    assert figures.damage == approx(week().figures.damage, rel=1e-3)
    assert figures.max_thermal_stress_mpa == week().figures.max_thermal_stress_mpa


def test_a_thermocouple_that_is_dead_at_first_gives_no_shock_when_it_is_mended():
    figures = counted(TEXT, readings(100, **STEADY | {"steam": [0] * 50 + [505] * 50})).figures
    assert (figures.max_thermal_stress_mpa, figures.unobserved_s) == (0, 3000)


def test_a_lasting_jump_is_counted_beyond_the_table_and_doubted():
    figures = counted(TEXT, readings(100, **STEADY | {"steam": [505] * 50 + [900] * 5 + [505] * 45})).figures
    assert figures.thermal_damage > 1e-3 and "outside the range" in figures.reason
    assert figures.faults.names() == ["doubtful_damage"]


def test_whole_degrees_and_a_deadband_change_little():
    values = two_shifting(STANDSTILLS_H)
    [block] = blocks(values | {"steam": values["steam"].round()})
    steam = block.process["steam"]
    kept = np.r_[True, np.diff(steam.values) != 0] | np.r_[np.diff(steam.values) != 0, True]
    sparse = replace(steam, times_s=steam.times_s[kept], values=steam.values[kept])
    point = counted(TEXT, [replace(block, process={**block.process, "steam": sparse})])
    assert point.figures.thermal_damage == approx(week().figures.thermal_damage, rel=0.05)
    assert point.state["starts"]["measured"].all()


def logged_while_running(values):
    [block] = blocks(values)
    kept = np.convolve(values["speed"] > 120, np.ones(3), "same") > 0
    process = {
        name: replace(each, times_s=each.times_s[kept], values=each.values[kept])
        for name, each in block.process.items()
    }
    return [replace(block, start_s=process["steam"].times_s[0], process=process)]


def test_a_historian_that_logs_only_while_running_loses_nothing_of_the_metal():
    values = {name: each[COLD_ROLLS:] for name, each in two_shifting(STANDSTILLS_H).items()}
    point, always = counted(TEXT, logged_while_running(values)), counted(TEXT, blocks(values))
    assert point.figures.thermal_damage == approx(always.figures.thermal_damage, rel=0.02)
    assert [each["kind"] for each in starts_of(point, 9)["starts"]] == ["warm", "hot", "cold"]


def test_steam_that_is_hot_when_the_log_resumes_does_not_make_a_cold_start_free():
    values = two_shifting((1, 120))
    figures = counted(
        TEXT + FILM, logged_while_running(values | {"steam": 0 * values["steam"] + 505})
    ).figures
    _, surface, mean, _ = finite_differences([0, 1, 3600], [73, 505, 505], 3000)
    assert figures.max_thermal_stress_mpa == approx(MPA_PER_K * (surface - mean).max(), rel=0.1)
    assert "its cost is an estimate" in figures.reason


@pytest.mark.parametrize("channels", [None, ["steam"], "nan"])
def test_a_start_in_a_gap_is_flagged_and_costs_what_its_like_did(channels):
    values, first = two_shifting((120, 120, 120)), 136 * 60 + COLD_ROLLS - 30
    whole = counted(TEXT, blocks(values)).figures
    if channels == "nan":
        values["steam"][first : first + 300] = np.nan
    point = counted(
        TEXT, blocks(values) if channels == "nan" else without(values, first, first + 300, channels)
    )
    assert [each["measured"] for each in starts_of(point, 9)["starts"]] == [True, False, True]
    assert point.figures.thermal_damage == approx(whole.thermal_damage, rel=0.1)
    assert "unseen_start" in point.figures.faults.names()


def test_the_only_start_is_not_free_for_being_hidden():
    figures = counted(TEXT, without(two_shifting([120]), COLD_ROLLS - 30, COLD_ROLLS + 600)).figures
    assert figures.thermal_damage > 0.5 * starts_of(week(), 9)["starts"][-1]["damage"]


@pytest.mark.parametrize("order", [(0, 2, 1), (2, 1, 0)])
def test_data_that_fills_a_gap_takes_the_estimate_back(order):
    parts = blocks(two_shifting(STANDSTILLS_H), [60 * (COLD_ROLLS - 30), 60 * (COLD_ROLLS + 1100)])
    point = counted(TEXT, [parts[n] for n in order])
    assert point.state["starts"]["measured"].tolist() == [True] * 3
    assert point.figures.thermal_damage == approx(week().figures.thermal_damage, rel=0.05)


def test_future_starts_cost_what_the_mix_has_cost():
    point, settings = week(), configured(TEXT)
    for starts in (50, 200):
        figures = forecast(point, settings, Plan(hours_per_year=6000, starts_per_year=starts))
        assert figures.residual_life_h == approx(6000 / starts / (miner(true_week_mpa()) / 3), rel=0.02)
        assert figures.costliest_state == "starts" and "few have been measured" in figures.life_range_note
        assert figures.life_range_h.p10 < 0.7 * figures.residual_life_h


def test_swings_of_temperature_under_load_are_charged_by_the_hour():
    steam = 455 + 50 * np.cos(np.arange(6000) * 2 * np.pi / 60)
    point = counted(TEXT, readings(6000, **STEADY | {"steam": steam}))
    figures = forecast(point, configured(TEXT), Plan(starts_per_year=0))
    assert figures.residual_life_h == approx(100 / point.figures.damage, rel=0.01)


def test_a_life_without_a_measured_start_says_so():
    figures = forecast(counted(TEXT, readings(100, **STEADY)), configured(TEXT))
    assert figures.provisional and "no start has been measured" in figures.life_range_note


class Stored:
    def __init__(self, folder):
        self.folder = folder

    def settings(self, text=TEXT):
        return load_settings(write(self.folder / "plant.toml", text + '[store]\npath = "var"\n'))

    def replay(self, values, text=TEXT):
        path = record(self.folder / f"{len(list(self.folder.iterdir()))}.h5", len(values["steam"]), **values)
        replay_files([path], self.settings(text), self.folder / "var")

    @property
    def point(self):
        return StoreReader(self.folder / "var").point("HP")


def test_false_heat_is_struck_out_and_given_back(tmp_path):
    store, values = Stored(tmp_path), two_shifting(STANDSTILLS_H)
    values["steam"][HOT_ROLLS + 800 :][:5] = 800
    store.replay(values)
    spoilt, hour_ns = store.point.figures, 3600 * 10**9
    correct(store.settings(), Action.STRIKE, ORIGIN_NS + 157 * hour_ns, ORIGIN_NS + 159 * hour_ns, "a test")
    assert store.point.figures.thermal_damage == approx(week().figures.thermal_damage, rel=0.01)
    assert store.point.figures.max_thermal_stress_mpa == approx(week().figures.max_thermal_stress_mpa)
    assert store.point.figures.residual_life_h > 0.3 * forecast(week(), configured(TEXT)).residual_life_h
    with pytest.raises(UserError, match="not measured, nor rescaled"):
        correct(store.settings(), Action.SCALE, ORIGIN_NS, ORIGIN_NS + hour_ns, "a test", ["HP"], 2.0)
    undo(store.settings(), 1, "a test")
    assert store.point.figures.damage == approx(spoilt.damage, rel=1e-4)


def test_a_changed_notch_is_refused_until_it_is_recomputed_and_counting_goes_on(tmp_path):
    store, values = Stored(tmp_path), two_shifting(STANDSTILLS_H)
    store.replay({name: each[: COLD_ROLLS + 300] for name, each in values.items()})
    sharper = TEXT.replace("stress_concentration = 1.5", "stress_concentration = 2")
    with pytest.raises(UserError, match="bladelife recompute"):
        store.replay(values, sharper)
    recompute(store.settings(sharper))
    store.replay(values, sharper)
    assert store.point.figures.fatigue_damage == approx(miner(true_week_mpa(), 2), rel=0.02)
    assert store.point.state["starts"]["counted"].sum() == approx(miner(true_week_mpa(), 2), rel=0.02)
    replace_part(store.settings(sharper), "HP", "a test")
    assert (store.point.figures.damage, store.point.figures.max_thermal_stress_mpa) == (0, 0)


def test_the_table_may_be_added_to_a_store_whose_earlier_starts_are_then_estimated(tmp_path):
    store, values = Stored(tmp_path), two_shifting((120, 120))
    plain = MACHINE + ONLY_THERMAL + "surface_minus_bore_k = 0\n"
    store.replay({name: each[: 140 * 60] for name, each in values.items()}, plain)
    store.replay(values, plain + TRANSIENT)
    assert store.point.state["starts"]["measured"].tolist() == [False, True]
    assert store.point.figures.thermal_damage == approx(
        2 * starts_of(week(), 9)["starts"][-1]["damage"], rel=0.02
    )


@pytest.mark.parametrize(
    "wrong", [("1e3", "1e7"), ("= 1000, c", "= 300, c"), (", { stress_range_mpa = 1000, cycles = 1e3 }", "")]
)
def test_a_table_that_is_no_curve_is_refused(wrong):
    with pytest.raises(ValidationError, match="low_cycle needs"):
        configured(MACHINE + ROTOR + TRANSIENT.replace(*wrong))

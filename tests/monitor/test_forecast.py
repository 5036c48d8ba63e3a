"""Tones, whose damage has a closed form, in histories of load and of starts."""

import json
import re
import shutil
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from pytest import approx

from monitor import UserError, load_settings, read_store, replay_files
from monitor.daemon import forecaster as forecaster_module
from monitor.daemon.committer import Committer
from monitor.daemon.forecaster import Forecaster
from monitor.offline.amend import recompute
from monitor.offline.correct import correct
from monitor.offline.forecast import forecast_store
from monitor.pipeline.forecast.life import forecast
from monitor.pipeline.pipeline import Pipeline
from monitor.records.corrections import Action
from monitor.records.status import Status
from monitor.settings.load import validate
from monitor.settings.plan import Plan
from monitor.store import ledger
from monitor.store.writer import Store
from testkit import gauges
from testkit.checkpoints import tidy_fully
from testkit.commands import bladelife, write

BEGINNING_NS = 1_767_225_600 * 10**9
STORE = '[store]\npath = "var"\n'
LOW_LOAD = {"from_mw": 0, "to_mw": 80}


def tone(*stretches):
    """Of 127 Hz, from pairs of seconds and amplitude."""
    envelope = np.concatenate([np.full(round(1000 * seconds), float(mpa)) for seconds, mpa in stretches])
    return envelope * np.sin(2 * np.pi * 127 * np.arange(len(envelope)) / 1000)


def per_h(amplitude_mpa, below_knee=42):
    return 3600 * 127 / 5e6 * (amplitude_mpa / 400) ** (6 if amplitude_mpa >= 400 else below_knee)


def stored(folder, values, text=None, **process):
    """Process values are pairs of seconds and value, read each second."""
    settings = load_settings(write(folder / "plant.toml", (text or gauges.toml()) + STORE))
    with h5py.File(gauges.record(folder / "a.h5", values), "a") as file:
        for name, stretches in process.items():
            readings = np.concatenate([np.broadcast_to(value, seconds) for seconds, value in stretches])
            table = np.column_stack([np.arange(len(readings)), readings]).astype(float)
            file.create_dataset(f"process/{name}", data=table).attrs["unit"] = {"load": "MW", "speed": "rpm"}[
                name
            ]
    return settings, replay_files([folder / "a.h5"], settings, folder / "var")["points"][0]


def planned(settings, **keys):
    return forecast_store(settings, validate(keys, Plan, Path("plan")))["points"][0]


@pytest.mark.parametrize("noise_mpa", [0, 0.3])
@pytest.mark.parametrize("amplitude_mpa", [256, 300, 352, 399, 420, 600])
def test_a_steady_tone_keeps_its_exact_life_in_a_narrow_range(tmp_path, amplitude_mpa, noise_mpa):
    values = tone((60, amplitude_mpa)) + np.random.default_rng(0).normal(0, noise_mpa, 60_000)
    _, point = stored(tmp_path, values)
    assert point["residual_life_h"] == approx(1 / per_h(amplitude_mpa) - 1 / 60, rel=0.05)
    assert point["life_range_h"]["p90"] < 1.5 * point["life_range_h"]["p10"]
    assert not point["provisional"]


def test_a_minute_of_random_vibration_is_provisional_and_keeps_its_measured_figures(tmp_path):
    _, point = stored(tmp_path, gauges.blade(60, modes=((127, 80),)))
    assert (point["provisional"], point["quality"]) == (True, "good")
    assert "open by a factor" in point["life_range_note"]
    assert point["measured_life_h"] == approx((1 - point["damage"]) / point["damage"] / 60)
    assert point["residual_life_h"] == point["life_range_h"]["p50"] < point["measured_life_h"]


@pytest.mark.parametrize("lag_s", [0, 0.6, -0.6])
@pytest.mark.parametrize("repeats", [1, 4])
def test_five_times_the_hours_at_the_damaging_load_give_a_fifth_of_the_life(tmp_path, repeats, lag_s):
    values = tone((45 + lag_s, 100), (10, 380), (45 - lag_s, 100))
    settings, point = stored(
        tmp_path, np.tile(values, repeats), load=[(45, 200), (10, 50), (45, 200)] * repeats
    )
    assert point["residual_life_h"] == approx(10 / per_h(380), rel=0.05)
    ahead = planned(settings, loads=[LOW_LOAD | {"share": 0.5}], hours_per_year=4383)
    assert ahead["residual_life_h"] == approx(point["residual_life_h"] / 5, rel=0.02)
    assert (ahead["costliest_state"], ahead["provisional"]) == (
        "50 to 60 MW",
        repeats == 1,
    )  # 10 s are too few
    days = (np.datetime64(ahead["end_of_life"]) - np.datetime64("2026-01-01")).astype(int)
    assert days == approx(2 * ahead["residual_life_h"] / 24, abs=1)
    assert planned(settings, loads=[LOW_LOAD | {"share": 0.0}])["residual_life_h"] > 1e15


def test_unobserved_time_is_charged_at_the_rate_of_its_own_state(tmp_path):
    _, point = stored(tmp_path, tone((10, 380), (90, 100)), load=[(10, 50), (90, 200), (3600, 50)])
    assert point["unobserved_damage"] == approx(per_h(380), rel=0.01)
    assert point["residual_life_h"] == approx((1 / per_h(380) - 1) * 3700 / 3610, rel=0.02)


def test_a_state_that_was_never_measured_is_named(tmp_path):
    settings, point = stored(tmp_path, tone((60, 380)), load=[(60, 200), (600, 50)])
    assert point["provisional"] and "50 to 60 MW" in point["life_range_note"]
    note = planned(settings, loads=[{"from_mw": 300, "to_mw": 400, "share": 0.4}], starts_per_year=9)[
        "life_range_note"
    ]
    assert "rests on 300 to 400 MW" in note and "rests on starts" in note


def test_one_start_in_the_first_hour_does_not_set_the_life_and_a_plan_charges_each(tmp_path):
    speed = [(5, 0), (30, np.linspace(200, 2950, 30)), (600, 3000), (30, np.linspace(2950, 200, 30)), (5, 0)]
    values = tone((19, 1), (2, 600), (14, 1), (600, 250), (14, 1), (2, 600), (19, 1))
    settings, point = stored(tmp_path, values, speed=speed)
    each = 4 / 3600 * per_h(600)
    assert point["measured_life_h"] < 200 and point["residual_life_h"] == approx(200 / each, rel=0.25)
    assert point["provisional"] and point["costliest_state"] == "starts"
    ahead = planned(settings, hours_per_year=6000, starts_per_year=200)
    assert ahead["residual_life_h"] == approx(30 / each, rel=0.05)


def ramp(from_rpm, to_rpm):
    """At 50 rpm a second."""
    return np.arange(from_rpm, to_rpm, 50.0 * np.sign(to_rpm - from_rpm))


def driven(folder, rpm, amplitude_mpa, load_mw=None):
    """From a value of each for every second."""
    process = {"speed": [(len(rpm), rpm)]} | ({} if load_mw is None else {"load": [(len(rpm), load_mw)]})
    return stored(folder, tone(*((1, each) for each in amplitude_mpa)), **process)


STOOD, RUNNING = np.zeros(5), np.full(100, 3000.0)
STARTS = {"hours_per_year": 6000, "starts_per_year": 200}
ALL_LOADED = [{"from_mw": 150, "to_mw": 300, "share": 1.0}]


@pytest.mark.parametrize(("soak_rpm", "load_signal"), [(1850, True), (1850, False), (2975, True)])
def test_a_long_soak_belongs_to_the_start(tmp_path, soak_rpm, load_signal):
    soak = np.full(2400, soak_rpm)
    rpm = np.r_[STOOD, ramp(0, soak_rpm), soak, ramp(soak_rpm, 3000), RUNNING, ramp(3000, 0), STOOD]
    amplitude_mpa = np.where(rpm > 0, 250, 0)
    amplitude_mpa[1000:1004] = 600
    settings, _ = driven(tmp_path, rpm, amplitude_mpa, 200 * (rpm == 3000) if load_signal else None)
    each = 4 / 3600 * per_h(600)
    for starts in (200, 5):
        keys = STARTS | {"starts_per_year": starts, "loads": ALL_LOADED if load_signal else []}
        assert planned(settings, **keys)["residual_life_h"] == approx(6000 / starts / each, rel=0.05)


@pytest.mark.parametrize("load_mw", [0, 200])
def test_running_at_another_speed_is_charged_by_the_hour_and_no_plan_drops_it(tmp_path, load_mw):
    rpm = np.r_[STOOD, ramp(0, 3000), RUNNING, np.full(1000, 2500), RUNNING]
    slow = (rpm == 2500) & (np.arange(len(rpm)) > 100)
    loads_mw = np.where(slow, load_mw, 200 * (rpm == 3000))
    settings, point = driven(tmp_path, rpm, np.where(slow, 380, 250 * (rpm > 0)), loads_mw)
    for life in (point, planned(settings, starts_per_year=0, loads=ALL_LOADED)):
        assert life["residual_life_h"] == approx(1.2 / per_h(380), rel=0.05)


@pytest.mark.parametrize("stop", [False, True])
def test_a_record_that_begins_in_a_run_up_is_charged_by_the_start(tmp_path, stop):
    rpm = np.r_[ramp(2100 if stop else 1500, 3000), RUNNING, *([ramp(3000, 0), STOOD] if stop else [])]
    settings, point = driven(tmp_path, rpm, np.where(abs(rpm - 1925) < 50, 600, 250 * (rpm > 0)))
    assert ("passes through 300 to 1500 rpm" in point["life_range_note"]) != stop
    up_and_down = 4 / 3600 * per_h(600)
    assert planned(settings, **STARTS)["residual_life_h"] == approx(30 / up_and_down, rel=0.05)
    assert not planned(settings, starts_per_year=0)["provisional"]


@pytest.mark.parametrize("missing_rpm", [(0, 2800), (1800, 2100), (1900, 2000), None])
def test_a_life_is_provisional_until_every_speed_of_a_start_has_been_measured(tmp_path, missing_rpm):
    rpm = np.tile(np.r_[STOOD, ramp(0, 3000), RUNNING, ramp(3000, 0)], 6)
    low, high = missing_rpm or (0, 0)
    _, point = driven(tmp_path, rpm, np.where((rpm >= low) & (rpm < high), np.nan, 380 * (rpm > 0)))
    assert point["provisional"] == bool(missing_rpm)
    if missing_rpm:
        named = re.search(r"passes through (\d+) to (\d+) rpm", point["life_range_note"]).groups()
        assert list(map(int, named)) == approx([max(low, 300), high], abs=50)


def test_a_state_that_was_only_touched_cannot_carry_a_plan(tmp_path):
    settings, point = stored(tmp_path, tone((200, 300)), load=[(100, 200), (1, 78), (99, 200)])
    ahead = planned(settings, loads=[LOW_LOAD | {"share": 0.4}])
    assert ahead["provisional"] and not point["provisional"]
    assert "60 to 80 MW stands for 40% of the hours" in ahead["life_range_note"]


def test_the_note_names_the_state_that_leaves_the_rate_open(tmp_path):
    values = np.append(tone((100, 250)), gauges.blade(4, modes=((127, 110),)))
    _, point = stored(tmp_path, values, load=[(100, 200), (400, 50)])
    assert "after 4 seconds of data at 50 to 60 MW, the rate" in point["life_range_note"]


def test_a_plan_for_a_part_of_a_state_is_not_said_to_be_unmeasured(tmp_path):
    settings, _ = stored(tmp_path, tone((100, 300)), load=[(20, 205), (80, 245)])
    note = planned(settings, loads=[{"from_mw": 200, "to_mw": 210, "share": 1.0}])["life_range_note"]
    assert "the rest of 200 to 250 MW, measured at 237 MW" in note and "never" not in note


@pytest.mark.parametrize("beat_s", [300, 600, 1800])
@pytest.mark.parametrize("order", [1, -1])
def test_a_minute_of_a_slow_beat_is_provisional(tmp_path, beat_s, order):
    phase = 2 * np.pi * np.arange(60_000) / 1000
    _, point = stored(
        tmp_path, (300 * np.sin(127 * phase) - 80 * np.sin((127 + 1 / beat_s) * phase))[::order]
    )
    assert point["provisional"]


def measured_for_a_minute():
    pipeline = Pipeline(gauges.settings())
    pipeline.feed(gauges.block(tone((60, 600))))
    return pipeline.checkpoint()


def test_a_restart_has_every_forecast_before_alarms_are_judged(tmp_path, monkeypatch):
    monkeypatch.setattr(forecaster_module, "MOST_AT_ONCE_S", 0.0)
    with Store(tmp_path / "var", "TG1") as store:
        committer = Committer(gauges.settings(), store, measured_for_a_minute(), None, Status)
    assert committer.snapshot.points["g1"].life_range_h.p50 == approx(1 / per_h(600) - 1 / 60, rel=0.05)


@pytest.mark.parametrize("made_before", [False, True])
def test_a_forecast_that_fails_keeps_a_range_and_shows_in_the_status(monkeypatch, made_before):
    forecaster = Forecaster(gauges.settings())
    forecaster.refresh(measured_for_a_minute().points if made_before else [])
    with monkeypatch.context() as patch:
        patch.setattr(forecaster_module, "forecast", lambda *_: 1 / 0)
        forecaster.refresh(points := measured_for_a_minute().points, every=True)
    figures = forecaster.added_to(points[0]).figures
    assert figures.provisional and figures.life_range_h.p90 == approx(1 / per_h(600) - 1 / 60, rel=0.1)
    assert "g1: division by zero" in forecaster.failures()[0].message
    forecaster.refresh(measured_for_a_minute().points, every=True)
    assert not forecaster.failures()


def test_forecasts_that_outrun_their_share_come_in_batches_and_keep_to_it(monkeypatch):
    clock = SimpleNamespace(now_s=0, used_s=0.0)
    clock.monotonic, clock.thread_time = lambda: clock.now_s, lambda: clock.used_s

    def costly(point, _):
        clock.used_s += 0.01
        return point.figures

    monkeypatch.setattr(forecaster_module, "time", clock)
    monkeypatch.setattr(forecaster_module, "forecast", costly)
    [point], forecaster = measured_for_a_minute().points, Forecaster(gauges.settings())
    points, batches = [replace(point, id=f"g{n}") for n in range(2000)], 0
    for clock.now_s in range(200):
        batches += forecaster.refresh(points)
    assert clock.used_s == approx(0.05 * 200, abs=0.6)
    assert 30 < batches <= 41


def test_block_edges_and_restarts_change_no_forecast():
    values, speed = gauges.blade(90, modes=((127, 90),)), (np.arange(90), np.repeat([3000, 2500, 3000], 30))
    settings, found = gauges.settings(), []
    for edges in ([0, 90_000], [0, *np.sort(np.random.default_rng(0).choice(90_000, 40)), 90_000]):
        pipeline = Pipeline(settings)
        for first, stop in pairwise(edges):
            pipeline.feed(gauges.block(values[first:stop], first / 1000, speed=speed))
            saved, pipeline = pipeline.checkpoint(), Pipeline(settings)
            pipeline.restore(saved)
        pipeline.finish()
        found.append(forecast(pipeline.checkpoint().points[0], settings))
    assert found[0] == found[1]


@pytest.mark.parametrize("merged", [False, True])
def test_a_forecast_follows_a_strike_a_rescale_and_new_constants(tmp_path, monkeypatch, merged):
    values = np.tile(tone((20, 38), (70, 10)), 8)
    values[200_400:200_600] += 3000
    settings, _ = stored(tmp_path, values, load=[(20, 50), (70, 200)] * 8)
    if merged:
        monkeypatch.setattr(ledger, "TIERS", ((0, 20, 60), *ledger.TIERS[1:]))
        with Store(tmp_path / "var", "TG1") as store:
            tidy_fully(store)
    correct(settings, Action.STRIKE, BEGINNING_NS + 200 * 10**9, BEGINNING_NS + 201 * 10**9, "a test")
    correct(settings, Action.SCALE, BEGINNING_NS, BEGINNING_NS + 10**12, "a test", factor=10)
    half = [LOW_LOAD | {"share": 0.5}]
    assert planned(settings, loads=half)["residual_life_h"] == approx(2 / per_h(380), rel=0.1)
    settings = load_settings(write(tmp_path / "plant.toml", gauges.toml().replace("= 42", "= 12") + STORE))
    recompute(settings)
    assert planned(settings, loads=half)["residual_life_h"] == approx(2 / per_h(380, 12), rel=0.1)


def test_between_two_forecasts_a_life_shortens_by_what_is_used():
    settings = gauges.settings()
    pipeline, forecaster = Pipeline(settings), Forecaster(settings)
    pipeline.feed(gauges.block(tone((40, 600))))
    forecaster.refresh(before := pipeline.checkpoint().points)
    pipeline.feed(gauges.block(tone((400, 600)), 40))
    first, later = (forecaster.added_to(point).figures for point in (*before, *pipeline.checkpoint().points))
    assert first.residual_life_h - later.residual_life_h == approx(400 / 3600, rel=0.02)


def test_a_store_of_format_1_gets_a_forecast_and_is_only_read(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "fixtures" / "format-1", tmp_path / "plant")
    before = read_store(folder / "var")["points"]
    arguments = "forecast", folder / "plant.toml", "--store", folder / "var", "--json"
    for was, now in zip(before, json.loads(bladelife(*arguments).stdout)["points"], strict=True):
        assert now["damage"] == approx(was["damage"], rel=1e-9, abs=0)
        if now["kind"] in ("gauge", "blade"):
            assert now["provisional"] and now["life_range_h"]["p10"] < now["life_range_h"]["p90"]
            assert now["measured_life_h"] == approx(was["residual_life_h"], rel=0.01)
    assert read_store(folder / "var")["points"] == before


@pytest.mark.parametrize(
    ("keys", "cure"),
    [
        ({"hours_per_yr": 1}, "did you mean hours_per_year"),
        ({"loads": [LOW_LOAD | {"share": 40}]}, "share"),
        ({"loads": [LOW_LOAD | {"share": 0.2}, {"from_mw": 70, "to_mw": 90, "share": 0.2}]}, "overlap"),
        ({"loads": [LOW_LOAD | {"share": 0.7}, {"from_mw": 80, "to_mw": 90, "share": 0.7}]}, "more than 1"),
        ({"hours_per_year": 1e-300, "starts_per_year": 10_000}, "hours_per_year"),
        ({"hours_per_year": 2, "starts_per_year": 10_000}, "do not fit"),
    ],
)
def test_a_plan_that_cannot_be_is_refused_with_the_cure(keys, cure):
    with pytest.raises(UserError, match=cure):
        validate(keys, Plan, Path("plan.toml"))

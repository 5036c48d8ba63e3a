"""A rotor's data as historians give it: compressed, coarse, frozen, in pieces and out of order."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from pytest import approx

from monitor import load_settings
from monitor.offline.correct import correct
from monitor.offline.replay import replay_files
from monitor.pipeline.forecast.life import forecast
from monitor.pipeline.pipeline import Pipeline
from monitor.records.corrections import Action
from monitor.settings.plan import Plan
from testkit.commands import write
from testkit.rotor_starts import MPA_PER_K, finite_differences, miner
from testkit.rotors_and_cracks import (
    CASING,
    MACHINE,
    ORIGIN_NS,
    ROTOR,
    TRANSIENT,
    configured,
    counted,
    readings,
    record,
)

DAYS = 6
MINUTES = np.arange(DAYS * 1440)
HOUR = MINUTES / 60 % 24
ALL = MINUTES >= 0
DAILY = {
    "steam": np.interp(HOUR, [0, 4, 5, 19, 20, 24], [350, 330, 520, 520, 480, 350]),
    "speed": np.interp(HOUR, [4, 4.2, 20, 20.4], [0, 3000, 3000, 0]),
    "load": np.interp(HOUR, [4.25, 5, 19, 19.95], [0, 200, 200, 0]),
    "pressure": np.interp(HOUR, [4, 5, 19, 20], [0.1, 10, 10, 0.1]),
}


def text(stale_s=60):
    return f"{MACHINE}stale_after_s = {stale_s}\n" + ROTOR.replace("crack = 1000", "crack = 1e15") + TRANSIENT


def true_damage(steam):
    _, surface, mean, _ = finite_differences(60.0 * np.arange(len(steam)), steam, step_s=20.0, nodes=41)
    return miner(MPA_PER_K * (surface - mean))


@cache
def daily_damage():
    return true_damage(DAILY["steam"])


def blocks(values=DAILY, kept=ALL, channels=DAILY, cuts_s=()):
    """Of `channels`, only the minutes that are `kept`."""
    for block in readings(len(MINUTES), 60.0, cuts_s, **values):
        process = dict(block.process)
        for name in channels:
            own = kept[(process[name].times_s / 60).astype(int)]
            process[name] = replace(
                process[name], times_s=process[name].times_s[own], values=process[name].values[own]
            )
        yield replace(block, process={name: each for name, each in process.items() if len(each.values)})


def deadband(values, band_k=1.0):
    kept, last = ~ALL, np.inf
    for n, value in enumerate(values):
        if abs(value - last) >= band_k:
            kept[n], last = True, value
    return kept


def in_turn(*replays, table=""):
    pipeline = Pipeline(settings := configured(text() + table))
    for each in replays:
        for block in each:
            pipeline.feed(block)
        pipeline.finish()
        saved, pipeline = pipeline.checkpoint(), Pipeline(settings)
        pipeline.restore(saved)
    return saved.points[0]


def daily_files(hour, order):
    files = list(blocks(cuts_s=3600 * (hour + 24 * np.arange(DAYS))))
    return in_turn(*([files[n]] for n in order))


@pytest.mark.parametrize("hours", [[7, 7.25, 8, 8.25], [17, 17.25, 18, 18.25]])
def test_swings_between_a_start_and_its_stop_belong_to_the_hours(hours):
    swings = np.interp(HOUR, hours, [0, 130, 130, 0])
    point = counted(text(), blocks(DAILY | {"steam": DAILY["steam"] - swings}))
    figures = forecast(point, configured(text()), Plan(hours_per_year=6000, starts_per_year=1))
    per_h = true_damage(520 - swings) / (point.figures.observed_s / 3600)
    assert figures.residual_life_h == approx(1 / per_h, rel=0.15)
    assert point.state["starts"]["counted"].sum() < 1.2 * daily_damage()


def test_the_range_holds_the_doubt_about_how_often_starts_come():
    point, settings = counted(text(), blocks()), configured(text())
    free, planned = (
        forecast(point, settings, plan).life_range_h for plan in (Plan(), Plan(starts_per_year=365))
    )
    assert free.p90 / free.p50 == approx(np.exp(1.2816 / DAYS**0.5), rel=0.1)
    assert planned.p90 / planned.p50 < 1.2


def test_the_bore_goes_on_soaking_while_a_compressed_reading_holds():
    whole, kept = counted(text(), blocks()).figures, deadband(DAILY["steam"])
    figures = counted(text(86_400), blocks(kept=kept, channels=["steam"])).figures
    assert figures.creep_damage_bore == approx(whole.creep_damage_bore, rel=0.02, abs=0)
    assert (figures.thermal_damage, figures.quality) == (approx(daily_damage(), rel=0.03), "good")


def test_a_step_after_a_long_hold_is_no_ramp_of_hours():
    steam = DAILY["steam"] - 60 * ((HOUR >= 12) & (HOUR < 15))
    figures = counted(text(86_400), blocks(DAILY | {"steam": steam}, deadband(steam), ["steam"])).figures
    assert figures.thermal_damage == approx(
        counted(text(), blocks(DAILY | {"steam": steam})).figures.thermal_damage, rel=0.02
    )
    assert figures.thermal_damage == approx(true_damage(steam), rel=0.15)


def test_block_edges_and_restarts_change_no_bit_of_compressed_data():
    steam = DAILY["steam"] - 60 * ((HOUR >= 12) & (HOUR < 15))
    arguments = DAILY | {"steam": steam}, deadband(steam), ["steam"]
    cuts_s = 3600 * np.array([4.5, 12.01, 22, 28.7, 39.02, 70])
    whole = counted(text(86_400), blocks(*arguments))
    assert (
        counted(text(86_400), blocks(*arguments, cuts_s), restarting=True).figures.json == whole.figures.json
    )


@pytest.mark.parametrize(("minutes", "resolved"), [(5, True), (15, True), (30, False), (60, False)])
def test_a_ramp_within_one_or_two_readings_is_doubted(minutes, resolved):
    point = counted(text(90 * minutes), blocks(kept=MINUTES % minutes == 0))
    figures = forecast(point, configured(text(90 * minutes)))
    assert figures.faults.names() == ([] if resolved else ["unresolved_ramp"])
    assert figures.provisional != resolved


@pytest.mark.parametrize(("from_c", "minutes"), [(480, 30), (300, 60), (50, 240), (50, 30)])
def test_the_four_starts_are_resolved_by_readings_five_minutes_apart(from_c, minutes):
    steam = np.interp(5 * np.arange(80), [12, 12 + minutes], [from_c, 505])
    figures = counted(text(400), readings(80, 300.0, steam=steam, speed=3000, load=0, pressure=1.0)).figures
    assert "unresolved_ramp" not in figures.faults.names() and "jump" not in (figures.reason or "")


def test_a_dip_of_one_half_hourly_reading_is_counted_and_doubted():
    steam = DAILY["steam"] - np.interp(HOUR, [11.5, 12, 12.5], [0, 150, 0])
    figures = counted(text(2000), blocks(DAILY | {"steam": steam}, MINUTES % 30 == 0)).figures
    assert figures.thermal_damage == approx(true_damage(steam), rel=0.03)
    assert "doubtful_damage" in figures.faults.names()


def test_one_reading_hotter_than_any_steam_is_a_spike_however_slow_the_readings():
    steam = np.where(MINUTES == 720, 900, DAILY["steam"])
    figures = counted(text(2000), blocks(DAILY | {"steam": steam}, MINUTES % 30 == 0)).figures
    assert figures.damage == approx(daily_damage(), rel=0.03)


@pytest.mark.parametrize(("channel", "value"), [("steam", 520), ("speed", 3000)])
def test_a_sensor_that_is_frozen_through_stops_is_a_contradiction(channel, value):
    point = counted(text(), blocks(DAILY | {channel: np.where(MINUTES > 2160, value, DAILY[channel])}))
    assert point.figures.quality == "uncertain" and "contradict" in point.figures.reason
    assert point.figures.thermal_damage > 0.7 * daily_damage()


@pytest.mark.parametrize("order", [(6, 5, 4, 3, 2, 1, 0), (0, 2, 4, 6, 1, 3, 5), (6, 0, 1, 2, 3, 4, 5)])
@pytest.mark.parametrize("hour", [12, 23])
def test_files_out_of_order_give_the_count_of_the_whole_history(hour, order):
    point = daily_files(hour, order)
    assert point.figures.thermal_damage == approx(daily_damage(), rel=0.03)
    assert not point.figures.faults and point.state["starts"]["measured"].all()


def test_starts_that_were_cut_before_their_metal_was_known_are_estimated_and_stay_flagged():
    point = daily_files(4.5, range(DAYS, -1, -1))
    assert not point.state["starts"]["measured"].any()
    assert {"unseen_start", "unresolved_ramp"} <= set(point.figures.faults.names())
    assert point.figures.thermal_damage > 0.5 * daily_damage()
    assert forecast(point, configured(text())).provisional


def test_an_archive_that_is_cut_in_its_starts_carries_on_from_file_to_file():
    files = list(blocks(cuts_s=3600 * np.array([4.5, 28.5, 52.5, 84])))
    figures = in_turn(*([files[n]] for n in (4, 0, 1, 2, 3))).figures
    assert (figures.thermal_damage, figures.faults.names()) == (approx(daily_damage(), rel=0.03), [])


@pytest.mark.parametrize("until_h", [4.7, 9])
def test_a_complete_file_fills_the_holes_of_another(until_h):
    holed = list(blocks(kept=(HOUR <= 4.3) | (until_h <= HOUR)))
    assert "its cost is an estimate" in in_turn(holed).figures.reason
    point = in_turn(holed, holed, blocks())
    assert (point.figures.quality, point.figures.unobserved_s) == ("good", 0)
    assert point.figures.thermal_damage == approx(daily_damage(), rel=0.05)
    assert forecast(point, configured(text())).provisional == (until_h > 5)  # no one meter saw those starts


@pytest.mark.parametrize("film", ["", "heat_transfer_w_m2_k = 1000\n"])
@pytest.mark.parametrize(("from_h", "until_h"), [(14, 19.75), (3, 19.4), (4.3, 6)])
def test_the_creep_that_followed_a_gap_is_put_right_when_the_gap_is_filled(film, from_h, until_h):
    holed = blocks(kept=(from_h > HOUR) | (until_h <= HOUR))
    filled, whole = in_turn(holed, blocks(), table=film).figures, counted(text() + film, blocks()).figures
    for key in ("creep_damage_bore", "creep_damage_surface"):
        assert getattr(filled, key) == approx(getattr(whole, key), rel=0.003, abs=0)


def test_a_casing_that_is_still_warming_after_a_gap_is_no_steady_flow_of_heat():
    lagging = np.convolve(np.pad(DAILY["steam"], (59, 0), "edge"), np.ones(60) / 60, "valid") - 10
    values, by_day = DAILY | {"casing": lagging}, (HOUR > 5.2) & (HOUR < 19)
    filled = in_turn(blocks(values, by_day, values), blocks(values), table=CASING).figures
    whole = counted(text() + CASING, blocks(values)).figures
    assert filled.creep_damage == approx(whole.creep_damage, rel=0.15, abs=0)


def test_time_that_lacked_a_channel_is_filled_as_the_log_says(tmp_path, caplog):
    settings = load_settings(write(tmp_path / "plant.toml", text() + '[store]\npath = "var"\n'))

    def replay(*names):
        path = record(tmp_path / f"{len(names)}{names[0]}.h5", len(MINUTES), **{n: DAILY[n] for n in names})
        return replay_files([path], settings, tmp_path / "var")["points"][0]

    replay("steam", "pressure")
    apart = replay("speed", "load")
    assert "strike the time out" in caplog.text and "unseen_start" not in apart["faults"]
    assert apart["thermal_damage"] == approx(daily_damage(), rel=0.03)
    correct(settings, Action.STRIKE, ORIGIN_NS, ORIGIN_NS + DAYS * 86_400 * 10**9, "a test")
    mended, whole = replay(*DAILY), counted(text(), blocks()).figures
    assert mended["creep_damage"] == approx(whole.creep_damage, rel=0.01, abs=0)
    assert (mended["thermal_damage"], mended["quality"]) == (approx(daily_damage(), rel=0.03), "good")

import subprocess
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import numpy as np
import pytest
from pytest import approx

from acquisition.block import Block, Readings
from damage.probability.distributions import Normal
from monitor.errors import UserError
from monitor.offline.replay import replay_files
from monitor.pipeline.pipeline import Pipeline
from monitor.store.reader import StoreReader
from testkit import gauges
from testkit.daemon_process import BLADELIFE
from testkit.gauges import forecast_of
from testkit.published_cases import CRACK as HELD
from testkit.published_cases import STARTED
from testkit.rotors_and_cracks import CRACK, CREEP, MACHINE, configured, counted, readings, record

HOURLY = MACHINE + "stale_after_s = 3600\n" + CRACK + CREEP + "interval_s = 3600\n"
VIBRATING = gauges.toml() + CRACK + 'vibration = "g1"\n'
RUNNING = (np.arange(100), np.full(100, 3000))


def hours(count, **values):
    return readings(count, 3600.0, **values)


def sine(seconds, amplitude_mpa):
    return amplitude_mpa * np.sin(2 * np.pi * 100 * np.arange(1000 * seconds) / 1000)


@pytest.mark.parametrize("incubation_h", [0, 50_000, 150_000])
def test_starts_and_holds_give_the_life_of_the_assessment(incubation_h):
    speed = np.tile([0] + [3000] * 20, 5000)
    figures = counted(f"{HOURLY}incubation_h = {incubation_h}", hours(len(speed), speed=speed)).figures.json
    assessed = replace(STARTED, hold_h=20, incubation_h=incubation_h)
    assert (figures["starts"], figures["hot_h"]) == (5000, 100_000)
    assert figures["residual_life_h"] + 100_000 == approx(
        assessed.assess().figures["life_at_means_h"], rel=0.001
    )
    assert replace(assessed, critical_depth_mm=figures["depth_mm"]).hours() == approx(100_000, rel=0.002)


def test_probability_and_inspection_date_are_those_of_the_assessment():
    settings = configured(HOURLY + f"allowed_probability = 0.0277\n[risk]\nhorizon_days = {200_000 / 24}")
    figures = forecast_of(counted(HOURLY, hours(100_000, speed=3000)), settings)
    assessed = replace(HELD, crack_depth_mm=Normal(1, 0.2)).assess().figures
    assert figures["failure_probability"] == approx(assessed["failure_probability"], rel=0.02)
    assert figures["life_range_h"]["p10"] + 100_000 == approx(assessed["life_h"]["p10"], rel=0.002)
    due = datetime.fromisoformat(figures["next_inspection"]).replace(tzinfo=UTC) - datetime(
        2026, 1, 1, tzinfo=UTC
    )
    assert due / timedelta(hours=1) == approx(300_000, rel=0.002)


def test_a_crack_stops_at_its_critical_depth_with_no_life():
    point = counted(HOURLY, hours(60_000, speed=3600))
    assert [point.figures.json[key] for key in ("depth_mm", "residual_life_h", "life_used")] == approx(
        [7, 0, 1]
    )
    assert forecast_of(point, configured(HOURLY))["failure_probability"] == approx(1, abs=1e-3)


def test_cold_hours_do_not_creep_and_a_gap_is_charged():
    text = HOURLY + 'temperature_channel = "steam"\nhot_above_c = 450'
    blocks = list(hours(30_000, cuts_s=(3.6e7, 7.2e7), speed=3000, steam=np.tile([600, 300], 15_000)))
    whole, broken = counted(text, blocks).figures.json, counted(text, blocks[::2]).figures.json
    assert whole["residual_life_h"] == approx(2 * 446_130 - 30_000, rel=0.001)
    assert broken["unobserved_s"] == 3.6e7
    assert broken["residual_life_h"] == approx(whole["residual_life_h"], rel=1e-4)
    assert broken["depth_mm"] == approx(whole["depth_mm"], rel=1e-4)


def test_measured_vibration_grows_it_by_paris_law():
    figures = counted(VIBRATING, [gauges.block(sine(100, 102.5 / 2), speed=RUNNING)]).figures.json
    assert figures["quality"] == "good"
    assert figures["depth_mm"] > 1.08
    assert figures["cycles"] + figures["residual_life_h"] * 3600 * 100 == approx(114_000, rel=0.005)


def test_vibration_below_the_threshold_grows_only_the_deeper_of_the_possible_cracks():
    text = VIBRATING + "threshold_mpa_sqrt_m = 7.24"  # reached at a depth of 1.2 mm
    point = counted(text, [gauges.block(sine(10, 102.5 / 2), speed=RUNNING)])
    assert (point.figures.json["depth_mm"], point.figures.json["residual_life_h"]) == (1, None)
    risk = forecast_of(point, configured(text))
    assert risk["failure_probability"] == approx(0.16, abs=0.03)
    assert risk["life_range_h"]["p10"] < 1 and risk["life_range_h"]["p50"] is None


@pytest.mark.parametrize("restarting", [False, True])
def test_block_edges_and_restarts_change_nothing(restarting):
    text, values = VIBRATING + CREEP + "threshold_mpa_sqrt_m = 9", gauges.blade(40) / 2
    values *= np.repeat([0.01, 1] * 5, 4000)
    speed = (4 * np.arange(10), [0, 3000] * 5)
    whole = counted(text, [gauges.block(values, speed=speed)])
    edges = [0, *np.sort(np.random.default_rng(2).choice(40_000, 30, replace=False)), 40_000]
    blocks = [gauges.block(values[a:b], a / 1000, speed=speed) for a, b in pairwise(edges)]
    assert whole.figures.json["depth_mm"] > 1.01 and whole.figures.json["starts"] == 5
    assert counted(text, blocks, restarting).figures.json == whole.figures.json


def test_a_crack_whose_gauge_is_silent_is_bad():
    later = replace(next(readings(10, speed=3000)), origin_ns=gauges.ORIGIN_NS + 10**10)
    assert (
        counted(VIBRATING, [gauges.block(sine(10, 50), speed=RUNNING), later]).figures.json["quality"]
        == "bad"
    )


def test_an_unknown_point_to_watch_is_refused():
    with pytest.raises(UserError, match="did you mean 'g1'"):
        Pipeline(configured(VIBRATING.replace('vibration = "g1"', 'vibration = "g11"')))


@pytest.mark.slow
def test_an_inspection_resets_the_depth_with_an_audit_entry(tmp_path):
    config, store = tmp_path / "plant.toml", tmp_path / "var"
    config.write_text(HOURLY + '[store]\npath = "var"')
    recording = record(tmp_path / "hours.h5", 1000, 3600.0, speed=3000)
    replay_files([recording], configured(HOURLY), store)

    def inspected(depth):
        command = [*BLADELIFE, "inspected", config, "c1", "--depth-mm", depth, "--why", "spring outage"]
        return subprocess.run(command, capture_output=True, text=True)

    refused = inspected("15")
    assert refused.returncode == 2 and "at most 10.9" in refused.stderr
    assert inspected("2").returncode == 0
    [audit] = StoreReader(store).events("audit")
    assert "spring outage" in audit["message"] and audit["detail"]["depth_mm"] == 2
    assert StoreReader(store).point("c1").figures.json["life_range_h"]["p50"] == approx(163_860, rel=0.02)
    [crack] = replay_files([recording], configured(HOURLY), store)["points"]
    assert (crack["depth_mm"], crack["measured_life_h"]) == (2, approx(163_860, rel=0.003))
    with pytest.raises(UserError, match="bladelife inspected"):
        replay_files([recording], configured(HOURLY.replace("mean = 1.0", "mean = 1.5")), store)


def test_other_data_does_not_pass_for_the_vibration_that_a_crack_waits_for():
    pipeline = Pipeline(configured(gauges.toml() + CRACK + 'vibration = "g1"'))
    [(_, fed)] = pipeline.feed(gauges.block(gauges.blade(1)))
    assert [each.name for each in fed] == ["g1", "c1"]
    [(_, fed)] = pipeline.feed(
        Block(0, 0, 1, process={"speed": Readings(np.zeros(1), np.full(1, 3000.0), "rpm")})
    )
    assert not fed

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from damage.errors import AssessmentError
from damage.probability.distributions import Normal
from monitor.offline.replay import replay_files
from monitor.pipeline.pipeline import Pipeline
from testkit.gauges import forecast_of
from testkit.published_cases import FROM_STEAM
from testkit.rotors_and_cracks import (
    CASING,
    MACHINE,
    METAL,
    ROTOR,
    configured,
    counted,
    readings,
    record,
)

YEAR = 365 * 24 * 60
STEADY = {"speed": 3000, "load": 200, "steam": 506.385, "casing": 496.4, "pressure": 9.484}


def test_a_replayed_year_of_scattered_steam_gives_the_strip_sum(tmp_path):
    k = np.random.default_rng(0).standard_normal(YEAR)
    scattered = {"steam": 505.27 + 4.461 * k, "casing": 495.3 + 4.2 * k, "pressure": 9.4195 + 0.258 * k}
    year = record(tmp_path / "year.h5", YEAR, **STEADY | scattered)
    [rotor] = replay_files([year], configured(MACHINE + ROTOR + CASING))["points"]
    strips = replace(
        FROM_STEAM,
        steam_temperature_c=Normal(505.27, 4.461),
        casing_temperature_c=Normal(495.3, 4.2),
        pressure_mpa=Normal(9.4195, 0.258),
        running_h=8760,
    ).assess()
    assert (rotor["kind"], rotor["quality"], rotor["observed_s"]) == (
        "rotor",
        "good",
        approx(60 * YEAR, abs=60),
    )
    assert rotor["damage"] == approx(strips.figures["damage_bore"], rel=0.03, abs=0)
    assert rotor["creep_damage_surface"] == approx(strips.figures["damage_surface"], rel=0.03, abs=0)


def test_starts_are_counted_once_each_and_standstill_does_not_creep():
    speed = [3000, 0, 130, 110, 130, 2000, 3000, 1000, 3000, 0, np.nan, 3000]
    figures = counted(
        MACHINE + ROTOR + METAL, readings(12, **STEADY | {"speed": speed, "load": 0})
    ).figures.json
    assert (figures["starts"], figures["fatigue_damage"]) == (2, 0.002)
    assert (figures["observed_s"], figures["unobserved_s"]) == (8 * 60, 60)
    assert figures["damage"] == approx(figures["creep_damage"] + 0.002, rel=1e-12)


@pytest.mark.parametrize("restarting", [False, True])
def test_block_edges_and_restarts_change_nothing(restarting):
    random = np.random.default_rng(1)
    speed = np.repeat(random.choice([0, 3000], 20), 25)
    values = STEADY | {"speed": speed, "load": speed / 15, "steam": random.normal(505, 2, 500)}
    values["steam"][100:130] = np.nan
    whole = counted(MACHINE + ROTOR + CASING, readings(500, 7.0, **values))
    cuts = np.sort(random.uniform(0, 3500, 60))
    cut = counted(MACHINE + ROTOR + CASING, readings(500, 7.0, cuts, **values), restarting)
    assert whole.figures.json["starts"] > 1
    assert cut.figures.json == whole.figures.json


def test_channels_may_come_in_blocks_of_their_own_and_no_time_counts_twice():
    [together] = readings(500, **STEADY)
    apart = [replace(together, process={name: each}) for name, each in together.process.items()]
    expected = counted(MACHINE + ROTOR + CASING, [together]).figures.json
    assert counted(MACHINE + ROTOR + CASING, apart).figures.json == expected
    assert counted(MACHINE + ROTOR + CASING, [together, together]).figures.json == expected


@pytest.mark.parametrize(
    ("channel", "value", "fault", "note"),
    [
        ("steam", 290, "outside_model", "wet"),
        ("pressure", -9999, "outside_model", "at least 0 and at most 100"),
        ("pressure", np.nan, "stale_process", ""),
    ],
)
def test_unusable_readings_are_flagged_and_charged_at_the_average_rate(channel, value, fault, note):
    pipeline = Pipeline(configured(MACHINE + ROTOR + CASING))
    pipeline.feed(next(readings(10, **STEADY | {channel: [STEADY[channel]] * 5 + [value] * 5})))
    pipeline.finish()
    saved = pipeline.checkpoint()
    figures = saved.points[0].figures.json
    assert (figures["quality"], figures["faults"]) == ("uncertain", [fault])
    assert figures["unobserved_damage"] == approx(figures["damage"], abs=0)
    assert note in " ".join(event.message for event in saved.events)


@pytest.mark.parametrize(("channel", "fault"), [("pressure", "stale_process"), ("steam", "no_data")])
def test_a_channel_that_falls_silent_is_noticed_while_the_others_go_on(channel, fault):
    pipeline = Pipeline(configured(MACHINE + ROTOR + METAL))
    for block in readings(20, cuts_s=range(60, 1200, 60), **STEADY):
        if block.start_s > 300:
            del block.process[channel]
        pipeline.feed(block)
    assert pipeline.checkpoint().points[0].figures.json["faults"] == [fault]


def test_scatter_in_k_d_gives_a_range():
    text = MACHINE + ROTOR + METAL + "k_d_cov = 0.5\n"
    point = counted(text, readings(10, **STEADY))
    lives = forecast_of(point, configured(text))["life_range_h"]
    assert lives["p10"] / point.figures.json["residual_life_h"] == approx(
        np.exp(-1.2816 * np.log(1.25) ** 0.5), rel=0.01
    )


def test_constants_outside_their_range_are_refused():
    with pytest.raises(AssessmentError, match="rotor 'HP': life_law_b"):
        Pipeline(configured(MACHINE + ROTOR.replace("-0.285", "0.285") + METAL))

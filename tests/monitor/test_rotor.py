from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from damage.errors import AssessmentError
from damage.probability.distributions import Normal
from monitor.offline.replay import replay_files
from monitor.pipeline.forecast.life import forecast
from monitor.pipeline.pipeline import Pipeline
from monitor.settings.plan import Plan
from testkit.gauges import forecast_of
from testkit.published_cases import FROM_STEAM
from testkit.rotor_starts import two_shifting
from testkit.rotors_and_cracks import (
    CASING,
    MACHINE,
    METAL,
    ROTOR,
    TRANSIENT,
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


def life_of(text, count, step_s=60.0, plan=None, **values):
    return forecast(
        counted(text, readings(count, step_s, **STEADY | values)), configured(text), plan or Plan()
    )


@pytest.mark.parametrize("table", ["", TRANSIENT])
@pytest.mark.parametrize(
    ("channel", "value"), [("steam", 0), ("steam", 150), ("speed", 0), ("speed", 1500), ("pressure", 0)]
)
def test_a_reading_that_the_load_contradicts_for_900_of_1000_hours_is_charged_as_unobserved(
    table, channel, value
):
    text = MACHINE + ROTOR.replace("-0.285", "-0.4") + "surface_minus_bore_k = 16.365\n" + table
    false = np.where(np.arange(60_000) < 6000, STEADY[channel], value)
    figures = life_of(text, 60_000, load=250, **{channel: false})
    # The published bore: 41.363 MPa, and 16.365 K below the surface.
    life_h = np.exp(2300 * np.log(41.363 / 50_000) / (-0.4 * (506.385 - 16.365 + 273)) - 46)
    assert figures.life_used == approx(1000 / life_h, rel=0.005)
    assert figures.unobserved_s == approx(900 * 3600, abs=60)
    assert "contradiction" in figures.faults.names() and figures.starts == 0


@pytest.mark.parametrize("table", ["", TRANSIENT])
def test_a_casing_hotter_than_its_steam_is_flagged(table):
    figures = life_of(MACHINE + ROTOR + CASING + table, 100, steam=450, casing=500)
    assert (figures.faults.names(), figures.observed_s) == (["contradiction"], 0)


@pytest.mark.parametrize("route", [METAL, METAL + TRANSIENT, CASING + TRANSIENT])
def test_starts_stops_trips_and_turning_gear_contradict_nothing(route):
    values = two_shifting((120, 8, 40), heating_min=120)
    values["casing"] = np.convolve(np.pad(values["steam"], (59, 0), "edge"), np.ones(60) / 60, "valid") - 10
    trip = 130 * 60  # the pressure is read a minute before the load is
    values["pressure"][trip : 136 * 60], values["load"][trip + 1 : 136 * 60] = 0, 0
    values["speed"][trip : 136 * 60] = np.maximum(3000 - 100 * np.arange(360), 3)
    figures = counted(MACHINE + ROTOR + route, readings(len(values["steam"]), **values)).figures
    if TRANSIENT in route:
        assert (figures.quality, figures.unobserved_s) == ("good", 0)
    else:
        assert (figures.reason, figures.unobserved_s) == (
            "earlier, an input lies outside the range of the formula",
            0,
        )


@pytest.mark.parametrize(
    ("minutes", "faults"), [(30, ["outside_model"]), (240, ["outside_model"]), (1500, [])]
)
def test_without_the_table_a_fast_change_of_temperature_is_outside_the_model(minutes, faults):
    figures = life_of(MACHINE + ROTOR + METAL, minutes, load=0, steam=np.linspace(50, 505, minutes))
    assert (figures.faults.names(), figures.thermal_stress_mpa, figures.unobserved_s) == (faults, None, 0)


@pytest.mark.parametrize(
    ("key", "cov"), [("", 1.0), ("life_law_cov = 0.4\n", 0.4), ("life_law_cov = 0\n", 0)]
)
def test_the_range_holds_the_scatter_of_the_creep_law(key, cov):
    figures = life_of(MACHINE + ROTOR + METAL + key, 10)
    factor = np.exp(1.2816 * np.log1p(cov**2) ** 0.5)
    assert figures.life_range_h == approx(figures.measured_life_h * factor ** np.array([-1, 0, 1]), rel=0.01)
    assert ("is assumed" in (figures.life_range_note or "")) == (not key) and not figures.provisional


def test_a_plans_loads_weigh_the_creep_measured_at_each():
    text, low = MACHINE + ROTOR + METAL, {"load": 70, "steam": 490.0, "pressure": 4.0}
    mixed = {name: np.repeat([value, STEADY[name]], 100) for name, value in low.items()}
    per_h = [1 / life_of(text, 10, **each).residual_life_h for each in (low, {})]
    plan = Plan(loads=[{"from_mw": 0, "to_mw": 80, "share": 0.9}])
    figures = life_of(text, 200, plan=plan, **mixed)
    assert 1 / figures.residual_life_h == approx(0.9 * per_h[0] + 0.1 * per_h[1], rel=1e-6, abs=0)
    assert not figures.provisional and "rests on 0 to 80 MW" in life_of(text, 100, plan=plan).life_range_note

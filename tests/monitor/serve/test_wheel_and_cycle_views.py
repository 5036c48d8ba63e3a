"""The views of a wheel and of a point's cycles, from the store of a replay of known signals."""

import json

import numpy as np
import pytest
from pytest import approx

from acquisition.simulators.wheel import SimulatedWheel
from damage.histogram import Cycles, Histogram
from monitor import load_settings, read_store, replay_files
from monitor.records.checkpoint import SavedPoint
from monitor.records.figures import Kind
from monitor.rpc import QueryError
from monitor.serve.cycle_views import haigh_of, rainflow_of
from monitor.serve.wheel_views import WheelViews
from testkit import known_wheel as known
from testkit import wheels
from testkit.commands import write


def replayed(folder, **troubles):
    settings = load_settings(write(folder / "plant.toml", known.config()))
    replay_files([known.record(folder / "plant.h5", **troubles)], settings, folder / "var")
    return lambda method, **params: json.loads(
        json.dumps(read_store(folder / "var", method, **params), allow_nan=False)
    )


@pytest.fixture(scope="module")
def ask(tmp_path_factory):
    return replayed(tmp_path_factory.mktemp("known"))


@pytest.mark.parametrize("max_rows", [5000, 100])
def test_each_wave_peaks_at_its_amplitude_where_the_probes_see_it(ask, max_rows):
    spectrum = ask("all_blade_spectrum", max_rows=max_rows)
    hz, um = np.array([spectrum["frequency_hz"], spectrum["amplitude_um"]])
    assert len(hz) <= max_rows and spectrum["speed_rpm"] == approx(3000)
    assert spectrum["time"] > "2026-01-01T00:00:30"
    for (diameter, wave_hz, mm), peak in zip(known.WAVES, spectrum["peaks"], strict=True):
        seen_hz = abs(wave_hz - diameter * known.SPEED_HZ)
        top = np.argmax(um * (np.abs(hz - seen_hz) < 10))
        assert (hz[top], um[top]) == (approx(seen_hz, abs=0.5), approx(1000 * mm, rel=0.05))
        assert (peak["nodal_diameter"], peak["seen_hz"]) == (diameter, approx(seen_hz, abs=0.2))


def test_the_wave_diagram_has_the_waves_and_the_orders_around_them(ask):
    diagram = ask("wave_diagram", wheel="L0")
    found = [(wave["nodal_diameter"], wave["frequency_hz"]) for wave in diagram["waves"]]
    assert found == [(diameter, approx(hz, abs=0.2)) for diameter, hz, _ in known.WAVES]
    assert [tuple(each.values()) for each in diagram["engine_orders"]] == [
        (k, k, approx(50 * k)) for k in (1, 2, 3, 4)
    ]
    with pytest.raises(QueryError, match="unknown wheel"):
        ask("stack", wheel="L1")


def test_the_stack_shows_one_blade_leaning_from_its_baseline_and_one_silent(ask):
    result = ask("stack")
    silent = result["stack"].pop(known.SILENT - 1)
    assert (silent["state"], silent["position_mm"], silent["shift_mm"]) == ("silent", [None] * 4, None)
    level_mm = np.delete(known.STATIC_MM, known.SILENT - 1).mean()
    for row in result["stack"]:
        was_mm, lean_mm = known.STATIC_MM[row["blade"] - 1] - level_mm, 0.6 * (row["blade"] == known.LEANING)
        assert row["position_mm"] == approx([was_mm + lean_mm] * 4, abs=0.03)
        assert (row["baseline_mm"], row["shift_mm"]) == approx((was_mm, lean_mm), abs=0.03)


def test_a_dead_probe_and_a_vanished_blade_keep_no_old_position(tmp_path):
    result = replayed(tmp_path, dead_from_s=30, vanished_from_s=34)("stack")
    assert result["probes_deg"] == list(known.PROBES_DEG)
    assert [each is None for each in result["stack"][0]["position_mm"]] == [False, True, False, False]
    assert {row["blade"]: row["state"] for row in result["stack"] if row["state"] != "seen"} == {
        3: "unseen",
        known.SILENT: "silent",
    }


def test_on_a_ramp_untwist_is_not_shown_as_a_shift():
    wheel = SimulatedWheel(6, speed_rpm=((0, 2000), (6, 2000), (14, 2600)), untwist_mm=3.0)
    counted = wheels.counted(wheels.settings_of(wheel), wheels.simulated(wheel, 12)[0])
    stack = WheelViews("L0", [point.figures for point in counted.points], counted.states["meter/L0"]).stack()
    assert {(row["state"], row["baseline_mm"], row["shift_mm"]) for row in stack["stack"]} == {
        ("seen", None, None)
    }


def test_the_matrix_holds_each_tone_in_its_cell_and_all_the_damage(ask):
    matrix = ask("rainflow", point="g1")
    for amplitude, mean in known.TONES:
        n = min(
            np.flatnonzero(np.array(matrix["count"]) > 300), key=lambda n: abs(matrix["mean_mpa"][n] - mean)
        )
        assert abs(matrix["amplitude_mpa"][n] - amplitude) <= matrix["amplitude_step_mpa"] / 2
        assert (matrix["mean_mpa"][n], matrix["count"][n]) == (mean, approx(400, abs=2))
    assert sum(matrix["damage"]) == approx(ask("life", point="g1")["points"][0]["damage"], rel=1e-3)


def saved(cycles, **curve):
    constants = {"fatigue_limit_mpa": 400, "knee_cycles": 1e7, "exponent": 6, "exponent_below_knee": 6}
    cells = Histogram(400).add(Cycles(*np.array(cycles, float).reshape(-1, 3).T.copy())).cells()
    state = {"cells": cells, "pending": np.empty((3, 0))}
    return SavedPoint("g1", Kind.GAUGE, {"curve": constants | curve}, None, state)


def test_the_matrix_of_a_broad_load_is_its_two_dimensional_histogram():
    random = np.random.default_rng(0)
    amplitude, mean = random.uniform(60, 700, 20_000), random.uniform(-200, 600, 20_000)
    matrix = rainflow_of(saved(np.column_stack([amplitude, mean, np.ones(20_000)])))
    assert (matrix["amplitude_step_mpa"], matrix["mean_step_mpa"]) == (16, 20)
    edges = np.arange(0, 721, 16), np.arange(-210, 611, 20)
    found = np.histogram2d(matrix["amplitude_mpa"], matrix["mean_mpa"], edges, weights=matrix["count"])[0]
    assert np.array_equal(found, np.histogram2d(amplitude, mean, edges)[0])


@pytest.mark.parametrize(
    ("curve", "shares", "limit_at_400", "knee_at_400"),
    [
        ({}, [0.75, 0.5, 0.25], 400, 1e7),
        ({"mean_stress_limit_mpa": 800}, [None, 1.0, 0.75], 200, 1e7),
        ({"mean_stress_limit_mpa": 800, "mean_stress_exponent": 2}, [None, 2.0, 0.75], 100, 1e7),
        ({"by_mean": [[400, 1e5, 5, 5]]}, [0.75, 0.5, 0.25], 400, 1e5),
    ],
)
def test_cycles_stand_on_the_haigh_diagram_worst_first(curve, shares, limit_at_400, knee_at_400):
    haigh = haigh_of(saved([(300, -100, 5), (200, 400, 7), (100, 900, 1)], **curve))
    limit = haigh["limit"]
    assert haigh["share_of_limit"] == shares
    assert haigh["cycles_above_limit"] == (8 if None in shares else 0)
    assert dict(zip(haigh["mean_mpa"], haigh["count"], strict=True)) == {-100: 5, 400: 7, 900: 1}
    assert np.interp(400, limit["mean_mpa"], limit["amplitude_mpa"]) == approx(limit_at_400)
    assert np.interp(400, limit["mean_mpa"], limit["knee_cycles"]) == approx(knee_at_400)
    assert limit["mean_mpa"][0] < -100 and limit["mean_mpa"][-1] > 900 and limit["amplitude_mpa"][0] == 400


def test_a_point_without_cycles_has_only_its_limit():
    assert rainflow_of(saved([]))["count"] == haigh_of(saved([]))["count"] == []
    assert haigh_of(saved([]))["limit"]["amplitude_mpa"][0] == 400

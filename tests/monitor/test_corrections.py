"""The expected damage is always that of a new store, given the data as it should have been."""

import itertools
import json
import shutil
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from monitor import UserError, load_settings, read_store, replay_files
from monitor.offline.amend import recompute, replace_part
from monitor.offline.correct import correct, undo
from monitor.records.corrections import Action
from monitor.records.values import time_ns
from monitor.store import ledger
from monitor.store.reader import StoreReader
from monitor.store.verify import verify
from monitor.store.writer import Store
from testkit import rotors_and_cracks, wheels
from testkit.checkpoints import tidy_fully
from testkit.commands import bladelife, write
from testkit.gauges import blade, record, toml

BEGINNING = datetime(2026, 1, 1, tzinfo=UTC)
STORE = '\n[store]\npath = "var"\n'
MODE = '[[gauges.modes]]\nname = "1F"\nmaterial = "steel"\nband_hz = [100, 160]\n'
MEAN = {"gauge": "mean_stress_mpa = 250.0", "material": "mean_stress_limit_mpa = 900.0"}


def at(seconds):
    return time_ns(BEGINNING + timedelta(seconds=seconds))


class Plant:
    def __init__(self, folder, text):
        self.folder, self._files = folder, itertools.count()
        self.configure(text)

    def configure(self, text):
        self.settings = load_settings(write(self.folder / "plant.toml", text + STORE))

    def file(self, values, start_s=0):
        start = (BEGINNING + timedelta(seconds=start_s)).isoformat()
        return record(self.folder / f"{next(self._files)}.h5", values, start)

    def add(self, values, start_s=0):
        replay_files([self.file(values, start_s)], self.settings, self.folder / "var")
        return self.point()

    def correct(self, action, from_s, to_s, *names, factor=None):
        correct(self.settings, action, at(from_s), at(to_s), "a test", names, factor)
        return self.point()

    def undo(self, number):
        undo(self.settings, number, "a test")
        return self.point()

    def point(self, n=0):
        verify(StoreReader(self.folder / "var"))
        return read_store(self.folder / "var")["points"][n]

    def anew(self, *stretches, n=0):
        """Without the store, from pairs of values and their start."""
        return replay_files([self.file(*each) for each in stretches], self.settings)["points"][n]


def loose_terminal(values, at_s):
    values = values.copy()
    values[round(1000 * at_s) : round(1000 * at_s) + 200] += 3000
    return values


@pytest.mark.parametrize("parts", [{}, MEAN, {"gauge": "gate_mpa = 20.0"}], ids=["plain", "mean", "gate"])
@pytest.mark.parametrize(("rms_mpa", "at_s"), [(60, 30.4), (150, 30.795), (100, 0.0), (100, 59.8)])
def test_a_strike_gives_the_damage_of_a_run_without_the_period(tmp_path, parts, rms_mpa, at_s):
    plant, values, second = Plant(tmp_path, toml(**parts)), blade(60, modes=((127, rms_mpa),)), int(at_s)
    spoilt = plant.add(loose_terminal(values, at_s))
    rest = [(values[: 1000 * second], 0), (values[1000 * second + 1000 :], second + 1)]
    rest = [each for each in rest if len(each[0])]

    struck = plant.correct(Action.STRIKE, second, second + 1)
    assert struck["damage"] == approx(plant.anew(*rest)["damage"], rel=0.02, abs=0)
    assert struck["max_amplitude_mpa"] == approx(plant.anew(*rest)["max_amplitude_mpa"], rel=0.01)
    assert (struck["observed_s"], struck["unobserved_s"]) == approx((59, 1))
    assert "doubtful_damage" in spoilt["faults"] or not at_s
    assert "doubtful_damage" not in struck["faults"]
    trend = read_store(tmp_path / "var", "history", point="g1")
    assert trend["damage"][second] == 0 and max(filter(None, trend["amplitude_mpa"])) < 700

    restored = plant.undo(1)
    for key in ("damage", "cycles", "observed_s", "unobserved_s"):
        assert restored[key] == approx(spoilt[key], rel=1e-9, abs=0)

    plant.correct(Action.STRIKE, second, second + 1)
    plant.configure(toml(**parts).replace("exponent_below_knee = 42", "exponent_below_knee = 12"))
    recompute(plant.settings)
    assert plant.point()["damage"] == approx(plant.anew(*rest)["damage"], rel=0.02, abs=0)


def test_a_struck_extreme_pairs_with_no_later_swing_and_good_data_fills_its_place(tmp_path):
    plant, values = Plant(tmp_path, toml()), blade(40)
    plant.add(loose_terminal(values[:20_000], 10.3))
    plant.correct(Action.STRIKE, 10, 11)
    plant.add(values[20_000:], 20)
    filled = plant.add(values)
    assert filled["damage"] == approx(plant.anew((values, 0))["damage"], rel=0.02)
    assert (filled["observed_s"], filled["unobserved_s"], filled["quality"]) == (40, 0, "good")
    with pytest.raises(UserError, match="count twice"):
        plant.undo(1)


@pytest.mark.parametrize("parts", [{}, MEAN], ids=["plain", "mean"])
@pytest.mark.parametrize("wrong", [10, 0.1])
def test_a_wrong_calibration_is_rescaled_and_later_data_is_left_alone(tmp_path, parts, wrong):
    plant, values = Plant(tmp_path, toml(**parts)), blade(60, modes=((127, 80),))
    before = plant.add(np.append(values[:10_000], wrong * values[10_000:40_000]))
    plant.correct(Action.SCALE, 10, 3600, factor=1 / wrong)
    assert plant.undo(1)["damage"] == approx(before["damage"], rel=1e-9, abs=0)
    plant.correct(Action.SCALE, 10, 3600, factor=1 / wrong)
    plant.add(values[40_000:], 40)
    plant.correct(Action.SCALE, 0, 1, factor=1.0)  # counts it all again
    assert plant.point()["damage"] == approx(plant.anew((values, 0))["damage"], rel=0.05, abs=0)


def test_overlapping_strikes_are_undone_in_any_order(tmp_path):
    plant = Plant(tmp_path, toml())
    whole = plant.add(blade(30))
    plant.correct(Action.STRIKE, 5, 15)
    assert plant.correct(Action.STRIKE, 10, 20)["unobserved_s"] == 15
    assert plant.undo(1)["unobserved_s"] == 10
    assert plant.undo(2)["damage"] == approx(whole["damage"], rel=0.01)
    assert plant.point()["unobserved_s"] == 0


def test_one_point_is_struck_and_filled_without_its_neighbours(tmp_path):
    plant, values = Plant(tmp_path, toml() + MODE), blade(20)
    gauge, mode = plant.add(values), plant.point(1)
    assert plant.correct(Action.STRIKE, 5, 10, "g1/1F")["observed_s"] == 20
    assert plant.point(1)["observed_s"] == 15
    assert plant.add(values)["damage"] == approx(gauge["damage"], rel=1e-12)
    assert (plant.point(1)["damage"], plant.point(1)["observed_s"]) == approx((mode["damage"], 20), rel=0.03)


def test_a_crack_loses_the_growth_of_its_gauges_false_cycles(tmp_path):
    plant = Plant(tmp_path, toml() + rotors_and_cracks.CRACK + 'vibration = "g1"\n')
    values = blade(20, modes=((127, 30),))
    plant.add(loose_terminal(values, 10.4))
    plant.correct(Action.STRIKE, 10, 11, "g1")
    expected = plant.anew((values[:10_000], 0), (values[11_000:], 11), n=1)
    assert plant.point(1)["depth_mm"] - 1 == approx(expected["depth_mm"] - 1, rel=0.02)
    assert plant.point(1)["unobserved_s"] == approx(1)


def test_the_life_that_was_replaced_is_corrected_and_not_its_successor(tmp_path):
    plant, values = Plant(tmp_path, toml()), blade(20)
    plant.add(loose_terminal(values, 5.5))
    replace_part(plant.settings, "g1", "")
    # It ends in missing samples. A correction books the last ones held back, which rounds their sum anew.
    new = plant.add(np.append(values, np.full(200, np.nan)), 20)
    assert plant.correct(Action.STRIKE, 5, 6, "g1")["damage"] == new["damage"]
    expected = plant.anew((values[:5000], 0), (values[6000:], 6))["damage"]
    assert StoreReader(tmp_path / "var").point("g1@1").figures.damage == approx(expected, rel=0.02)


def test_merged_periods_keep_their_damage_and_a_notable_second_stays_apart(tmp_path, monkeypatch):
    monkeypatch.setattr(ledger, "TIERS", ((0, 20, 60), (60, 2, 3600), *ledger.TIERS[2:]))
    monkeypatch.setattr(ledger, "PAGE_PERIODS", 2)
    plant, values = Plant(tmp_path, toml(**MEAN)), blade(660, modes=((127, 50),))
    plant.add(loose_terminal(values, 100.5))
    with Store(tmp_path / "var", "TG1") as store:
        tidy_fully(store)
        assert len(store.periods("g1")) < 40
    with pytest.raises(UserError, match=r"only within longer periods: correct it from 2026-01-01T00:00:00Z"):
        plant.correct(Action.SCALE, 20, 30, factor=2)
    expected = plant.anew((values[:100_000], 0), (values[101_000:], 101))["damage"]
    assert plant.correct(Action.STRIKE, 100, 101)["damage"] == approx(expected, rel=0.02, abs=0)
    expected = plant.anew((3 * values[:100_000], 0), (3 * values[101_000:], 101))["damage"]
    assert plant.correct(Action.SCALE, 0, 660, factor=3)["damage"] == approx(expected, rel=0.05)
    assert [each["longest_s"] for each in read_store(tmp_path / "var", "coverage", point="g1")["periods"]][
        -1
    ] == 1


def test_a_declared_standstill_is_not_charged_and_is_a_start(tmp_path):
    plant = Plant(tmp_path, toml())
    plant.add(blade(10))
    assert plant.add(blade(10), 1000)["unobserved_s"] == 990
    assert plant.correct(Action.STANDSTILL, 100, 900)["unobserved_s"] == 190
    assert plant.correct(Action.RUNNING, 200, 300)["unobserved_s"] == 290
    assert plant.undo(1)["unobserved_s"] == 990


def test_a_rotors_false_heat_is_struck_out(tmp_path):
    plant = Plant(tmp_path, rotors_and_cracks.MACHINE + rotors_and_cracks.ROTOR + rotors_and_cracks.METAL)
    steam = np.full(600, 505.0)
    healthy = rotors_and_cracks.record(tmp_path / "a.h5", 600, speed=3000, pressure=9.4, steam=steam)
    steam[120:180] = 560
    spoilt = rotors_and_cracks.record(tmp_path / "b.h5", 600, speed=3000, pressure=9.4, steam=steam)
    [expected] = replay_files([healthy], plant.settings)["points"]
    replay_files([spoilt], plant.settings, tmp_path / "var")
    struck = plant.correct(Action.STRIKE, 7200, 10_800)
    assert (struck["life_used"], struck["unobserved_s"]) == approx((expected["life_used"], 3600), rel=1e-6)


def test_a_wheel_is_rescaled_blade_by_blade(tmp_path):
    text = wheels.MACHINE + wheels.wheel_toml(8, (0, 37, 101, 222), [127.0])
    plant = Plant(tmp_path, text)
    bladelife("simulate", tmp_path / "wheel.h5", "--config", tmp_path / "plant.toml", "--seconds", 25)
    replay_files([tmp_path / "wheel.h5"], plant.settings, tmp_path / "var")
    other = plant.point(1)["damage"]
    correct(plant.settings, Action.SCALE, at(0), at(4e9), "a test", ["L0/1"], 1.0)
    correct(plant.settings, Action.SCALE, at(0), at(4e9), "a test", ["L0/1"], 2.0)
    mpa_per_mm = plant.settings.wheels[0].modes[0].mpa_per_mm
    plant.configure(text.replace(f"mpa_per_mm = {mpa_per_mm}", f"mpa_per_mm = {2 * mpa_per_mm}"))
    expected = replay_files([tmp_path / "wheel.h5"], plant.settings)["points"][0]["damage"]
    assert (plant.point()["damage"], plant.point(1)["damage"]) == approx((expected, other), rel=0.05, abs=0)


@pytest.mark.slow
def test_a_store_of_format_1_keeps_its_figures_and_is_corrected_only_as_a_whole(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "fixtures" / "format-1", tmp_path / "plant")
    config, before = folder / "plant.toml", read_store(folder / "var")["points"]
    [gauge] = [point for point in before if point["kind"] == "gauge"][:1]
    end = datetime.fromisoformat(gauge["time"])
    common = "correct", config, "--store", folder / "var", "--why", "a test", "--json"
    part = "--from", end - timedelta(seconds=2), "--to", end
    assert "only within longer periods" in bladelife(*common, "--scale", 2, *part, status=2).stderr
    whole = "--from", "2000-01-01", "--to", "2100-01-01"
    assert all(
        point["damage"] == 0
        for point in json.loads(bladelife(*common, "--strike", *whole).stdout)["points"]
        if point["kind"] != "crack"
    )
    for was, now in zip(before, json.loads(bladelife(*common, "--undo", 1).stdout)["points"], strict=True):
        for key in ("damage", "observed_s", "unobserved_s"):
            assert now[key] == approx(was[key], rel=1e-6, abs=0 if key == "damage" else 1e-5), (
                was["id"],
                key,
            )
    [listed] = json.loads(bladelife("correct", config, "--store", folder / "var", "--list", "--json").stdout)[
        "corrections"
    ]
    assert (listed["number"], listed["action"], listed["undone_why"]) == (1, "strike", "a test")
    messages = [event["message"] for event in read_store(folder / "var", "events", kind="audit")["events"]]
    assert any("only as a whole" in message for message in messages) and "undone" in messages[0]
    bladelife("verify", folder / "var")


@pytest.mark.parametrize(
    ("arguments", "cure"),
    [
        ("--strike --from 2026-01-01 --to 2026-01-02", "--why"),
        ("--why x --from 2026-01-01 --to 2026-01-02", "give one of"),
        ("--why x --strike --from monday --to 2026-01-02", "write a time"),
        ("--why x --strike --from 2026-01-02 --to 2026-01-01", "later than"),
        ("--why x --strike --from 2025-01-01 --to 2025-01-02", "no data is stored"),
        ("--why x --scale -1 --from 2026-01-01 --to 2026-01-02", "above 0"),
        ("--why x --strike --point g2 --from 2026-01-01 --to 2026-01-02", "no point 'g2'"),
        ("--why x --undo 1", "no correction 1"),
    ],
)
def test_a_mistake_gets_its_cure_and_changes_nothing(tmp_path, arguments, cure):
    plant = Plant(tmp_path, toml())
    before = plant.add(blade(2))
    assert cure in bladelife("correct", tmp_path / "plant.toml", *arguments.split(), status=2).stderr
    assert plant.point() == before


SHAKEN = toml() + rotors_and_cracks.CRACK + 'vibration = "g1"\n'


def test_a_crack_keeps_the_growth_from_a_gauge_that_was_replaced(tmp_path):
    plant, values = Plant(tmp_path, SHAKEN), blade(20, modes=((127, 30),))
    plant.add(values)
    replace_part(plant.settings, "g1", "")
    plant.add(values, 20)
    before = plant.point(0)
    plant.correct(Action.SCALE, 25, 26, "g1", factor=1.001)
    assert (before["id"], plant.point(0)["depth_mm"] - 1) == ("c1", approx(before["depth_mm"] - 1, rel=0.02))
    assert sum(read_store(tmp_path / "var", "history", point="g1@1")["observed_s"]) == approx(20)


def test_a_crack_that_grew_with_other_constants_keeps_its_depth_and_says_so(tmp_path, caplog):
    plant, values = Plant(tmp_path, SHAKEN), blade(20, modes=((127, 30),))
    plant.add(values)
    plant.configure(SHAKEN + "vibration_stress_ratio = 0.5\n")
    plant.add(values, 20)
    before = plant.point(1)["depth_mm"]
    plant.correct(Action.SCALE, 25, 26, "g1", factor=1.001)
    assert plant.point(1)["depth_mm"] == approx(before, rel=1e-4) and "keeps its depth" in caplog.text


def test_an_archive_from_before_an_inspection_does_not_grow_the_crack(tmp_path):
    plant, values = Plant(tmp_path, SHAKEN), blade(20, modes=((127, 30),))
    plant.add(values)
    plant.add(values, 40)
    bladelife("inspected", tmp_path / "plant.toml", "c1", "--depth-mm", 2)
    plant.add(values, 20)
    assert plant.point(1)["depth_mm"] == approx(2, abs=0.002)

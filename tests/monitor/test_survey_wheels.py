"""The survey of pulses, on wheels whose simulator shares no code with it."""

import json
import tomllib
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from pydantic import ValidationError
from pytest import approx

from dsp.survey import stretches
from monitor.offline.survey.wheels import survey_wheels
from monitor.settings.root import Settings
from testkit.hard_wheels import Family, Scenario, Wave, line, simulate
from testkit.unlabelled import unlabelled
from testkit.wheel_scenarios import INSTABILITY, SHROUDED, TORSION_UM, measured_like
from testkit.wheel_scores import block_of
from testkit.wheels import column, counted

FREE = Scenario(seconds=6.0, blades=24)
SLOW = pytest.mark.slow


@cache
def free_wheel():
    return simulate(FREE)


def only_wheel(record, radius_mm=1700.0):
    found = survey_wheels(record.arrivals, radius_mm)
    (wheel,) = found.json
    return wheel, found


def frequencies(wheel):
    return [mode["frequency_hz"] for mode in wheel["modes"]]


def assert_placed(wheel, record, names):
    """`names` are those of the record's probes, in its order."""
    true_deg = dict(zip(names, record.probes_deg, strict=True))
    first_deg = true_deg[wheel["probes"][0]["channel"]]
    for probe in wheel["probes"] + wheel["dead_probes"]:
        assert probe["angle_deg"] == approx((true_deg[probe["channel"]] - first_deg) % 360, abs=0.1)


@pytest.mark.parametrize(
    ("seed", "counts", "changes"),
    [
        (1, (96, 96, 96), {}),
        (2, (73, 120, 73), {"probes_deg": (20.0, 31.0, 47.0, 58.0, 77.0, 95.0), "lost": 0.02, "false": 0.02}),
        *(pytest.param(seed, (96, 96, 96), {}, marks=SLOW) for seed in range(3, 9)),
    ],
)
def test_three_wheels_in_one_file_are_told_apart(seed, counts, changes):
    records = [measured_like(10 * seed + n, blades=blades, **changes) for n, blades in enumerate(counts)]
    if changes:  # the second sensor is moved by interpolation, which needs every pulse
        records[1].arrivals["opr"] = measured_like(10 * seed + 1, blades=72).arrivals["opr"]
    arrivals, names = unlabelled(records, seed)
    found = survey_wheels(arrivals, 1500.0)
    assert len(found.json) == 3 and found.speed_rpm == approx(3000, abs=2)
    for n, record in enumerate(records):
        probes = [names[n, f"p{k}"] for k in range(1, 7)]
        (wheel,) = (each for each in found.json if each["probes"][0]["channel"] == probes[0])
        assert {wheel["once_per_rev"], *wheel["other_once_per_revs"]} == {names[0, "opr"], names[1, "opr"]}
        assert wheel["blades"] == counts[n] and wheel["coupled"]
        assert [each["channel"] for each in wheel["probes"]] == probes[:2] + probes[3:]
        assert [each["channel"] for each in wheel["dead_probes"]] == [probes[2]]
        assert_placed(wheel, record, probes)

        mark = 0.37 * (wheel["once_per_rev"] == names[1, "opr"])
        pitches = (
            0.4 + (record.probes_deg[0] / 360 - mark) * counts[n]
        )  # from the mark to the simulator's first
        assert wheel["silent_blades"] == sorted(
            (b - 1 + int(pitches // 1)) % counts[n] + 1 for b in (34, 71, 72)
        )

        for true in record.waves[:10]:
            wave = next(each for each in wheel["waves"] if each["nodal_diameter"] == true.nodal_diameter)
            assert wave["frequency_hz"] == approx(true.frequency_hz, abs=1)
            assert wave["amplitude_um"] == approx(true.amplitude_um, rel=0.3)
        assert frequencies(wheel) == [approx(172, rel=0.04)]
        assert sorted(each["frequency_hz"] for each in wheel["shaft_lines"]) == approx(
            list(TORSION_UM), abs=0.3
        )
    json.dumps(found.json, allow_nan=False)
    assert len(found.plots) == 1 + 3 * 3


@pytest.mark.parametrize(
    "scenario",
    [
        replace(FREE, silent_blades=(5, 6), probes_deg=(300.0, 337.0, 41.0, 110.0), lost=0.01, false=0.01),
        replace(FREE, silent_blades=(9,), once_per_rev=False),
        replace(SHROUDED, seconds=6.0),
    ],
    ids=["free-standing", "no once-per-rev", "shrouded"],
)
def test_the_written_tables_replay_to_the_true_damage_once_filled_in(scenario):
    record = simulate(scenario)
    wheel, found = only_wheel(record)
    assert_placed(wheel, record, ["p1", "p2", "p3", "p4"])
    with pytest.raises(ValidationError, match="mpa_per_mm"):
        Settings.model_validate(tomllib.loads(replace(record, wheel_toml=found.toml).toml()))
    filled = replace(record, wheel_toml=found.toml.replace('"FILL IN"', "200.0"))
    result = counted(Settings.model_validate(tomllib.loads(filled.toml())), [block_of(record)])
    damage, good = np.nan_to_num(column(result, "damage")), column(result, "quality") == "good"
    assert (np.flatnonzero(damage == 0) + 1).tolist() == wheel["silent_blades"]
    assert len(wheel["silent_blades"]) == len(scenario.silent_blades)
    assert good.sum() >= 0.9 * (scenario.blades - len(scenario.silent_blades))
    true = np.delete(record.damage["mild"], np.array(scenario.silent_blades, int) - 1)
    assert damage.sum() == approx(true.sum(), rel=0.25)


def test_free_standing_blades_give_their_true_frequencies_strongest_first():
    families = (Family(hz=113.0, rms_mpa=40), Family("2F", 283.0, 250.0, rms_mpa=100))
    wheel, found = only_wheel(simulate(replace(FREE, families=families)))
    assert frequencies(wheel) == approx([283, 113], rel=0.015)
    assert wheel["coupled"] is False and not wheel["waves"] and not found.undecided


def test_a_forced_wave_is_not_taken_for_the_mode_beside_it():
    wheel, _ = only_wheel(simulate(replace(INSTABILITY, seconds=6.0, blades=32)))
    assert frequencies(wheel) == [approx(127, rel=0.02)]
    assert wheel["waves"][0]["frequency_hz"] == approx(2.31 * 50, abs=1)


@pytest.mark.parametrize("probes_deg", [(0.0,), (0.0, 180.0), (0.0, 90.0, 180.0, 270.0)])
def test_probes_that_cannot_tell_aliases_apart_give_the_candidates(probes_deg):
    wheel, found = only_wheel(simulate(replace(FREE, probes_deg=probes_deg, families=(Family(hz=113.0),))))
    assert not wheel["modes"] and 'frequency_hz = "FILL IN"' in found.toml
    assert approx(113, abs=2) in wheel["undecided_modes"][0]["candidates_hz"]
    assert any("cannot tell which" in doubt for doubt in found.undecided)


def test_a_run_up_gives_the_resonances_and_the_frequency_at_rest():
    family = Family(hz=120.0, at_rest_hz=88.0, rms_mpa=20, waves=(Wave(3, 3, 480), Wave(4, 4, 400)))
    scenario = replace(FREE, families=(family,), seconds=22.0, rpm=line((1, 1300), (18, 3000)), blades=12)
    wheel, found = only_wheel(simulate(scenario))
    assert sorted(each["engine_orders"] for each in wheel["crossings"]) == [[3], [4]]
    (mode,) = wheel["modes"]
    assert (mode["frequency_hz"], mode["frequency_at_rest_hz"]) == approx((120, 88), rel=0.04)
    assert found.speed_rpm == approx(3000, abs=3)


def test_an_overspeed_is_not_the_rated_speed():
    rpm = line((6, 3000), (7, 3200), (9.5, 3205), (12, 3050))
    assert only_wheel(simulate(replace(FREE, seconds=12.0, blades=8, rpm=rpm)))[1].speed_rpm == approx(
        3000, abs=3
    )


def test_the_pretoria_run_up_shows_its_mode(reference):
    table = np.loadtxt(
        reference / "data/tip_timing/run_up_3probe_blade1.csv",
        delimiter=",",
        skiprows=1,
        usecols=range(4),
        max_rows=1401,
    )
    found = survey_wheels(dict(zip("cadb", table.T, strict=True)), 162.0)
    (wheel,) = found.json
    assert (wheel["once_per_rev"], wheel["blades"]) == ("c", 1)
    assert [probe["angle_deg"] for probe in wheel["probes"]] == approx([0, 10, 20], abs=0.3)
    assert frequencies(wheel) == [approx(126.3, abs=0.7)]
    assert wheel["modes"][0]["amplitude_um"] == approx(532, rel=0.1)


def test_a_blade_that_stops_giving_pulses_is_not_declared_silent():
    wheel, found = only_wheel(simulate(replace(FREE, gone_s={7: 1.0})))
    assert (wheel["silent_blades"], wheel["vanished_blades"]) == ([], [7])
    assert "STOPPED" in "".join(found.summary)


def test_without_a_radius_amplitudes_are_angles():
    (known, _), (wheel, found) = only_wheel(free_wheel()), only_wheel(free_wheel(), None)
    assert wheel["modes"][0]["amplitude_um"] is None
    assert wheel["modes"][0]["amplitude_urad"] * 1.7 == approx(known["modes"][0]["amplitude_um"], abs=0.1)
    assert known["modes"][0]["amplitude_um"] == approx(1000 * 2**0.5 * 120 / 200, rel=0.15)
    assert tomllib.loads(found.toml)["wheels"][0]["tip_radius_mm"] == "FILL IN"


def test_strays_are_named_and_a_channel_name_stays_text():
    arrivals = {f'"{name}"\\\n🌀': each for name, each in free_wheel().arrivals.items()}
    noise_s = np.sort(np.random.default_rng(0).uniform(0, 6, 3000))
    strays = {"noise": noise_s, "empty": np.empty(0), "clock": np.arange(0, 6, 0.1)}
    found = survey_wheels(arrivals | strays, 1700.0)
    (table,) = tomllib.loads(found.toml)["wheels"]
    assert {table["once_per_rev"], *(probe["channel"] for probe in table["probes"])} == set(arrivals)
    assert [doubt.split(":")[0] for doubt in found.undecided] == list(strays)


@pytest.mark.parametrize("seconds", [0.0, 0.03, 0.1, 0.19, 0.25, 0.4, 1.0])
@pytest.mark.parametrize("dropped", [None, "opr"])
def test_a_short_record_says_less_but_nothing_wrong(seconds, dropped):
    arrivals = {name: each[each < seconds] for name, each in free_wheel().arrivals.items() if name != dropped}
    found = survey_wheels(arrivals, 1700.0)
    for wheel in found.json:
        assert wheel["blades"] == 24 and frequencies(wheel) in ([], [approx(127, rel=0.03)])
    assert (found.json and found.json[0]["modes"]) or (found.undecided and seconds < 1)


def test_a_long_recording_with_a_standstill_is_surveyed_in_one_run(monkeypatch):
    monkeypatch.setattr(stretches, "MOST_PULSES", 20_000)
    runs = {
        name: [each[each < 1] * 4, *(each + 100 * n for n in range(1, 6))]
        for name, each in free_wheel().arrivals.items()
    }
    found = survey_wheels({name: np.concatenate(each) for name, each in runs.items()}, 1700.0)
    assert frequencies(found.json[0]) == [approx(127, rel=0.015)]
    assert any("Only the pulses from" in doubt for doubt in found.undecided)


def test_the_rounding_of_a_clock_is_no_pattern_of_blades():
    even_s = np.round((np.arange(20_000) + 0.3) / 2400 * 1e7) / 1e7  # repeats after three pitches
    assert not survey_wheels({"a": even_s}, 1700.0).json
    (wheel,) = survey_wheels({"a": even_s, "b": np.arange(416) / 50}, 1700.0).json
    assert (wheel["once_per_rev"], wheel["blades"], wheel["modes"]) == ("b", 48, [])

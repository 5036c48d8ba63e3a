"""Modes that stress one place. The truth is the rainflow count of the simulator's continuous stress."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError
from pytest import approx

from acquisition.files.recording import RecordingWriter
from monitor import load_settings, read_store, replay_files
from monitor.offline.amend import replace_part
from monitor.offline.blind_spots import blind_spots
from monitor.offline.correct import correct, undo
from monitor.offline.report import report_html
from monitor.pipeline.pipeline import Pipeline
from monitor.pipeline.reconcile import resume
from monitor.records.corrections import Action
from monitor.settings.root import Settings
from monitor.store.reader import StoreReader
from monitor.store.verify import verify
from testkit.commands import write
from testkit.hard_wheels import Family, Scenario, simulate
from testkit.rotors_and_cracks import CRACK
from testkit.wheel_scenarios import FEW_DIAMETERS, SCENARIOS
from testkit.wheel_scores import ORIGIN_NS, block_of
from testkit.wheels import MACHINE, counted, cut, wheel_toml

ROOT = 'critical_point = "root"\n'
TWO_MODES = Family(), Family("2F", 233.0, 205.0, 350.0, rms_mpa=90)


def configured(text):
    return Settings.model_validate(tomllib.loads(text))


def at_root(text, keys=""):
    return text.replace("mpa_per_mm", f"{ROOT}{keys}mpa_per_mm")


def figures(checkpoint, ending="root"):
    return [point.figures for point in checkpoint.points if point.id.endswith(ending)]


def damage(checkpoint, ending="root"):
    return np.array([point.damage for point in figures(checkpoint, ending)])


@pytest.fixture(scope="module")
def record():
    return simulate(Scenario(TWO_MODES, seconds=14.0, blades=12))


def test_two_modes_give_the_damage_of_their_summed_stress(record):
    end = counted(configured(at_root(record.toml())), [block_of(record)])
    true = record.damage_together["mild"]
    assert true.sum() > 4 * record.damage["mild"].sum()
    assert np.abs(np.log(damage(end) / true)).max() < np.log(1.25)
    assert [(point.id, point.blade) for point in figures(end)] == [(f"W/{n}/root", n) for n in range(1, 13)]
    for root, *modes in zip(*(figures(end, name) for name in ("root", "1F", "2F")), strict=True):
        assert root.quality.rank == max(mode.quality.rank for mode in modes)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_two_modes_in_stall(seed):
    record = simulate(SCENARIOS["2-stall-2-modes"], seed)
    end = counted(configured(at_root(record.toml())), [block_of(record)])
    assert 0.8 < damage(end).sum() / record.damage_together["mild"].sum() < 1.25


def test_a_family_entered_by_nodal_diameter_is_made_whole():
    record, [family] = simulate(replace(FEW_DIAMETERS, seconds=12.0)), FEW_DIAMETERS.families
    text = record.toml().split("[[wheels.modes]]")[0] + "".join(
        f'[[wheels.modes]]\nname = "ND{n}"\nmaterial = "steel"\nmpa_per_mm = 200.0\n'
        f"frequency_hz = {family.diameter_hz(n):.1f}\n"
        for n in family.diameters
    )
    end = counted(configured(at_root(text)), [block_of(record)])
    assert 0.8 < damage(end).sum() / record.damage_together["mild"].sum() < 1.25
    assert {"split_family" in point.faults.names() for point in figures(end)} == {False}
    assert {"split_family" in point.faults.names() for point in figures(end, "ND4")} == {True}
    partly = Pipeline(configured(at_root(text).replace(ROOT, "", 1))).checkpoint()
    assert {"split_family" in point.faults.names() for point in figures(partly)} == {True}


def test_a_sum_is_unobserved_while_one_of_its_modes_is():
    """One probe meets 2F, at four and a half times the speed, in only one quadrature."""
    families = Family(hz=113.0), Family("2F", 225.0, 205.0, 350.0, mistuning=0.0, rms_mpa=90)
    record = simulate(Scenario(families, seconds=10.0, blades=6, probes_deg=(0.0,), silent_blades=(3,)))
    end = counted(configured(at_root(record.toml())), [block_of(record)])
    assert figures(end)[2].quality == "bad" and figures(end)[2].residual_life_h is None
    some_alone = False
    for blade in range(1, 7):
        one, other, root = (end.intervals[f"W/{blade}/{name}"] for name in ("1F", "2F", "root"))
        unseen = (one["observed_s"] == 0) | (other["observed_s"] == 0)
        assert (root["observed_s"] == 0).tolist() == unseen.tolist() and not root["damage"][unseen].any()
        assert root["faults"].tolist() == (one["faults"] | other["faults"]).tolist()
        some_alone |= (one["observed_s"] != other["observed_s"]).any()
    assert some_alone


def restarted(settings, pipeline):
    saved, pipeline = pipeline.checkpoint(), Pipeline(settings)
    resume(pipeline, saved)
    return pipeline


def test_blocks_and_restarts_change_no_bit_of_it_or_of_a_crack_that_watches_it(record):
    crack = CRACK + 'vibration = "W/7/root"\n'
    settings, block = configured(at_root(record.toml()) + crack), block_of(record)
    whole, pipeline = counted(settings, [block]), Pipeline(settings)
    for part in cut(block, [0.3, 2.71, 7.0, 7.01, 9.5, 12.2]):
        pipeline.feed(part)
        pipeline = restarted(settings, pipeline)
    pipeline.finish()
    end = pipeline.checkpoint()
    assert [(each.figures.damage, each.figures.cycles) for each in end.points] == [
        (each.figures.damage, each.figures.cycles) for each in whole.points
    ]
    of_a_mode = counted(configured(record.toml() + crack.replace("root", "1F")), [block])
    assert damage(whole, "c1") > damage(of_a_mode, "c1") > 0


@pytest.mark.parametrize("archive", [False, True])
def test_adding_the_key_loses_nothing_and_the_archive_fills_the_time_before(record, archive):
    plain, summed, block = configured(record.toml()), configured(at_root(record.toml())), block_of(record)
    early, late = cut(block, [8.4])
    ends = []
    for settings in (plain, summed):
        pipeline = Pipeline(plain)
        if archive:  # newer data first, so that the change meets the meter of the past at work
            pipeline.feed(replace(block, origin_ns=ORIGIN_NS + 14 * 10**9 + 10**8))
        pipeline.feed(early)
        pipeline = restarted(settings, pipeline)
        pipeline.feed(late)
        pipeline.finish()
        ends.append(pipeline.checkpoint())
    assert damage(ends[1], "F") == approx(damage(ends[0], "F"), rel=0.1 * archive, abs=0)
    assert figures(ends[1], "F")[0].observed_s == approx(figures(ends[0], "F")[0].observed_s, abs=0.05)
    if not archive:
        root = figures(ends[1])[0]
        assert root.unobserved_s > 5 and root.observed_s + root.unobserved_s == approx(14, abs=0.1)
        pipeline.feed(block)
        pipeline.finish()
        filled, fresh = pipeline.checkpoint(), counted(summed, [block])
        assert figures(filled)[0].cycles == approx(figures(fresh)[0].cycles, rel=0.03)
        assert damage(filled).sum() == approx(damage(fresh).sum(), rel=0.05)
        assert damage(filled, "F").tolist() == damage(ends[1], "F").tolist()


def test_it_is_rescaled_struck_reported_and_replaced_like_any_point(record, tmp_path):
    text = at_root(record.toml(), "mean_stress_mpa = 250.0\nearlier_damage = 0.01\n")
    text = (
        text.replace("knee_cycles", "mean_stress_limit_mpa = 900.0\nknee_cycles") + '[store]\npath = "var"\n'
    )
    settings, store = load_settings(write(tmp_path / "plant.toml", text)), tmp_path / "var"
    with RecordingWriter(tmp_path / "wheel.h5", ORIGIN_NS) as writer:
        writer.write(block_of(record))
    replay_files([tmp_path / "wheel.h5"], settings, store)

    def root():
        verify(StoreReader(store))
        return read_store(store, point="W/7/root")["points"][0]

    before = root()
    assert before["earlier_damage"] == 0.02 and before["residual_life_h"] > 0
    assert before["damage"] == approx(record.damage_together["mild"][6] / (1 - 250 / 900) ** 8, rel=0.25)
    assert "<td>W/7/root</td>" in report_html(StoreReader(store))
    period = ORIGIN_NS - 10**9, ORIGIN_NS + 20 * 10**9
    correct(settings, Action.SCALE, *period, "a test", ["W/7"], 1.2)
    larger = text.replace("mpa_per_mm = 200.0", "mpa_per_mm = 240.0").replace("mm = 350.0", "mm = 420.0")
    anew = counted(configured(larger.split("[store]")[0]), [block_of(record)])
    assert root()["damage"] == approx(damage(anew)[6], rel=0.02)
    correct(settings, Action.STRIKE, *period, "a test", ["W/7"])
    assert root()["observed_s"] == 0
    for number in (2, 1):
        undo(settings, number, "a test")
    assert root()["damage"] == approx(before["damage"], rel=1e-9)
    replace_part(settings, "W/7", "a test")
    assert root()["life_used"] == 0 and read_store(store, point="W/8/root")["points"][0]["damage"] > 0


def wheel(frequencies_hz=(127.0, 227.0), **parts):
    return MACHINE + wheel_toml(8, (0, 37, 101, 222), frequencies_hz, **parts)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (wheel(mode=ROOT) + "notch_factor = 2.0", "differ in notch_factor.*mpa_per_mm"),
        (wheel(mode=ROOT) + "mean_stress_mpa = 200.0", "1F and 2F .* differ in mean_stress_mpa"),
        (wheel(mode=ROOT).replace('"steel"', '"iron"', 1), "differ in material"),
        (wheel(mode='critical_point = "2F"'), "also the name of a mode"),
        (wheel([127.0], mode=ROOT, wheel='estimator = "z-transform"'), "no phase"),
        (wheel(mode=ROOT) + '[[gauges]]\nname = "L0/7/root"\nmaterial = "steel"', "used 2 times"),
    ],
    ids=["factor", "mean", "material", "mode", "z-transform", "gauge"],
)
def test_contradictions_are_refused(text, said):
    with pytest.raises(ValidationError, match=said):
        configured(text)


@pytest.mark.parametrize(
    ("text", "said", "count"),
    [
        (wheel() + ROOT, "no other mode names", 1),
        (wheel(mode=ROOT), "no other mode names", 0),
        (wheel([122.0, 129.0]), "enter a family as one mode", 2),
        (wheel([122.0, 129.0], mode=ROOT), "enter a family as one mode", 0),
        (wheel([165.0]), "engine order 3 lies within 10%", 1),
        (wheel([168.0]), "lies within", 0),
    ],
    ids=["alone", "shared", "split", "summed", "near", "clear"],
)
def test_check_warns(text, said, count):
    assert sum(said in warning for warning in blind_spots(configured(text))) == count

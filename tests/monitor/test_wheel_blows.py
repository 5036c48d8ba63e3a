"""Blades that get a sudden blow and ring down. The truth is the damage of their continuous motion."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from acquisition.block import Block
from monitor.pipeline.pipeline import Pipeline
from monitor.settings.root import Settings
from testkit.hard_wheels import Family, Scenario, line, simulate
from testkit.wheel_scenarios import TWO, one_family, ringing
from testkit.wheel_scores import by_blade_and_mode, replayed, score
from testkit.wheels import MACHINE, MPA_PER_MM, ORIGIN_NS, column, counted, cut, wheel_toml

BLADES, PROBES_DEG, HZ, SPEED_HZ = 24, (0, 37, 101, 170), 127.0, 50
SETTINGS = Settings.model_validate(tomllib.loads(MACHINE + wheel_toml(BLADES, PROBES_DEG, [HZ])))
ALL, ONE = np.ones(BLADES, bool), np.arange(BLADES) == 5
SHORT = Scenario(blades=BLADES, seconds=8.0)


def decaying(decrement):
    return lambda since_s: np.exp(-decrement * HZ * since_s)


def struck(shape, blades=ALL, at_s=6.3, steady_mm=0.1, seconds=9):
    """A block and each blade's true damage. At `at_s` the amplitude steps to 3.5 mm, and follows `shape`."""
    random = np.random.default_rng(1)
    hz, phase = HZ * random.uniform(0.98, 1.02, BLADES), random.uniform(0, 2 * np.pi, BLADES)
    seats = (np.arange(BLADES) + random.uniform(0.47, 0.53, BLADES)) / BLADES

    def amplitude_mm(t):
        return steady_mm + (3.5 - steady_mm) * blades * (t > at_s) * shape(np.maximum(t - at_s, 0))

    turns = np.arange(seconds * SPEED_HZ)
    pulses = {"opr": turns / SPEED_HZ}
    for n, deg in enumerate(PROBES_DEG, 1):
        due = (turns[:, None] + seats + deg / 360) / SPEED_HZ
        lead_mm = amplitude_mm(due) * np.cos(2 * np.pi * hz * due + phase) + random.normal(0, 0.02, due.shape)
        times = (due - lead_mm / (2 * np.pi * 1500 * SPEED_HZ)).ravel()
        pulses[f"p{n}"] = times[times < seconds]
    step_s = 2e-4
    ratio = amplitude_mm(np.arange(0, seconds, step_s)[:, None]) * MPA_PER_MM / 400
    damage = (ratio ** np.where(ratio >= 1, 6, 42)).sum(axis=0) * step_s * hz / 5e6
    return Block(ORIGIN_NS, 0.0, float(seconds), arrivals=pulses), damage


def judged(block, damage):
    """By blade: the damage found over the true one, and whether it is `good`."""
    result = counted(SETTINGS, [block])
    return column(result, "damage") / damage, column(result, "quality") == "good"


@pytest.mark.parametrize("at_s", [6.3, 6.67, 6.72], ids=["mid-frame", "at its end", "at its start"])
@pytest.mark.parametrize("blades", [ALL, ONE], ids=["all", "one"])
class TestABlow:
    def test_a_long_ring_down_is_counted_and_good(self, blades, at_s):
        ratio, good = judged(*struck(decaying(0.01), blades, at_s))
        assert ratio[blades].mean() == approx(1, rel=0.1) and good.all()

    @pytest.mark.parametrize(
        ("shape", "factor"),
        [(decaying(0.03), 1.2), (decaying(0.1), 2), (lambda since_s: since_s < 0.05, 1.5)],
        ids=["decrement 0.03", "decrement 0.1", "50 ms"],
    )
    def test_a_brief_one_is_nearly_counted_and_never_far_off_yet_good(self, blades, at_s, shape, factor):
        ratio, good = judged(*struck(shape, blades, at_s))
        assert 1 / factor < ratio[blades].mean() < factor
        assert (np.abs(np.log2(ratio[blades & good])) < 1).all() and good[~blades].all()

    def test_one_that_is_over_in_a_revolution_is_flagged(self, blades, at_s):
        assert (judged(*struck(decaying(0.3), blades, at_s))[1] == ~blades).all()


@pytest.mark.parametrize("steady_mm", [0.1, 0.7])
def test_the_doubt_outlasts_running_that_does_no_damage(steady_mm):
    assert (judged(*struck(decaying(0.1), ONE, steady_mm=steady_mm, seconds=40))[1] == ~ONE).all()


def test_the_doubt_ends_when_other_damage_outweighs_it():
    def shape(since_s):
        return decaying(0.1)(since_s) + 0.7 * np.clip((since_s - 1) / 3, 0, 1)

    ratio, good = judged(*struck(shape, ONE, seconds=14))
    assert ratio[ONE] == approx(1, rel=0.1) and good.all()


@pytest.mark.parametrize(
    ("family", "probes"),
    [({}, {}), ({}, TWO), ({"spread": 0.2, "mistuning": 0.003}, {})],
    ids=["free-standing", "two probes", "shrouded"],
)
@pytest.mark.parametrize("decrement", [0.03, 0.1])
def test_oscillators_that_are_kicked_for_3_ms_are_never_far_off_yet_good(family, probes, decrement):
    kick = line((5.3, 1), (5.301, 300), (5.303, 300), (5.304, 1))
    kicked = Family(decrement=decrement, rms_mpa=8, level=kick, **family)
    found = score(simulate(replace(SHORT, families=(kicked,), **probes)))
    assert found.points > BLADES / 2 and not found.silent


@pytest.mark.parametrize(
    "changes",
    [{"torsion_mm": ringing(5.3, 17.0, 0.5, 2.0)}, {"lost": 0.02, "false": 0.02}],
    ids=["a jolt of the shaft", "false pulses"],
)
def test_what_bends_no_blade_is_no_blow(changes):
    record = simulate(one_family(replace(SHORT, **changes), rms_mpa=20))
    result = replayed(record)
    assert not score(record, result).points
    assert (by_blade_and_mode(record, result, "quality", object) == "good").all()


def test_neither_block_edges_nor_restarts_change_a_bit():
    whole, pipeline = struck(decaying(0.1), at_s=6.67, seconds=12)[0], Pipeline(SETTINGS)
    for block in cut(whole, np.sort(np.random.default_rng(0).uniform(0, 12, 30))):
        pipeline.feed(block)
        saved, pipeline = pipeline.checkpoint(), Pipeline(SETTINGS)
        pipeline.restore(saved)
    pipeline.finish()
    found, expected = pipeline.checkpoint(), counted(SETTINGS, [whole])
    assert [point.figures for point in found.points] == [point.figures for point in expected.points]

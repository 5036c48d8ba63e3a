"""Tip timing on simulated service, whose truth is the rainflow count of each blade's continuous stress."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from pytest import approx

from monitor.pipeline.pipeline import Pipeline
from monitor.records.wheels import wheels_of
from testkit.hard_wheels import Family, Scenario, Wave, line, simulate
from testkit.wheel_scenarios import SCENARIOS, TORSION_UM, measured_like, one_family, rebuilt, ringing
from testkit.wheel_scores import block_of, by_blade_and_mode, replayed, score, settings_for
from testkit.wheels import counted, cut

OTHER_WHEEL = 37, (0.0, 51.0, 135.0, 169.0)
FACTORS = {
    1.25: "0-plain 1-shrouded-20% 1-shrouded-25%-4-diameters 2-stall-1-mode 2-stall-2-modes 3-flutter-fast "
    "4-instability-15% 9-two-shrouded 9-two-instability",
    1.5: "5-order-3% 5-order-6% 5-order-10% 5-run-up-to-6% 6-dwell 6-run-up-slow 6-run-up-shrouded",
    2.0: "9-two-stall",
    2.5: "7-grid-fault-100Hz 7-grid-fault-118Hz 7-grid-fault-shrouded",
}


@cache
def brief(name, seconds=8.0, **changes):
    return simulate(replace(rebuilt(SCENARIOS[name], blades=24), seconds=seconds, **changes))


def qualities(record, checkpoint):
    return set(by_blade_and_mode(record, checkpoint, "quality", object).ravel())


def wheel_of(checkpoint):
    [wheel] = wheels_of([point.figures for point in checkpoint.points])
    return wheel


@pytest.mark.slow
@pytest.mark.parametrize("wheel", [(), OTHER_WHEEL], ids=["48 blades", "37 blades"])
@pytest.mark.parametrize(
    ("name", "factor"), [(name, f) for f, names in FACTORS.items() for name in names.split()]
)
def test_a_wheel_in_service_gets_its_damage_or_says_that_it_may_not(name, factor, wheel):
    found = score(simulate(rebuilt(SCENARIOS[name], *wheel)))
    assert 1 / factor < found.total < factor
    assert found.silent <= 0.04 * found.points and not found.drifting


@pytest.mark.parametrize("pulses", [{}, {"lost": 0.02, "false": 0.005}], ids=["all pulses", "bad pulses"])
@pytest.mark.parametrize("name", ["1-shrouded-25%-4-diameters", "9-two-shrouded", "4-instability-15%"])
def test_blades_are_rebuilt_from_their_waves_and_have_no_frequency_of_their_own(name, pulses):
    record = brief(name, **pulses)
    result = replayed(record)
    found = score(record, result)
    assert found.total == approx(1, rel=0.15) and found.near >= 0.9 * found.points and not found.silent
    assert qualities(record, result) == {"good"}
    for key in ("current_frequency_hz", "frequency_drift_percent", "frequency_drift_error_percent"):
        assert np.isnan(by_blade_and_mode(record, result, key)).all()


def test_a_steady_response_to_an_engine_order_is_found_from_the_mistuning():
    record = brief("5-order-6%", blades=48)
    result = replayed(record)
    assert by_blade_and_mode(record, result, "max_amplitude_mpa") == approx(record.peak_mpa, rel=0.08)
    assert qualities(record, result) == {"good"}


@pytest.mark.parametrize("name", ["5-order-shrouded", "5-order-6%-two-probes"])
def test_a_response_that_looks_like_a_static_position_is_flagged_from_the_first_seconds(name):
    record = brief(name, 4.0)
    reasons = by_blade_and_mode(record, replayed(record), "reason", object).ravel()
    assert all("engine order" in reason for reason in reasons)


def test_a_force_that_comes_at_steady_speed_is_seen_on_a_shrouded_disc():
    load = Wave(3, 3, 380, level=line((4, 0), (7, 1)))
    scenario = one_family(replace(SCENARIOS["5-order-shrouded"], blades=24, seconds=12.0), waves=(load,))
    assert score(simulate(scenario)).total == approx(1, rel=0.25)


def test_a_step_of_load_that_shifts_all_tips_is_no_vibration():
    record = brief("8-quiet", axial_mm=line((4, 0), (4.5, 1.5)))
    assert by_blade_and_mode(record, replayed(record), "max_amplitude_mpa").max() < 40


@pytest.mark.parametrize("hz", [100.0, 118.0])
def test_ringing_in_phase_is_counted_without_the_twist_of_the_disc(hz):
    torsion_mm = ringing(4.3, hz, 1.0, 0.7 if hz == 100 else 0.16)
    record = simulate(one_family(Scenario(blades=24, seconds=9.0, torsion_mm=torsion_mm), rms_mpa=30))
    assert 0.67 < score(record).total < 1.5


@pytest.mark.parametrize("decrement", [0.01, 0.03])
def test_a_crossing_gives_its_damping_however_the_sweep_widens_it(decrement):
    family = Family(hz=120.0, at_rest_hz=88.0, decrement=decrement, rms_mpa=5, waves=(Wave(3, 3, 400),))
    record = simulate(Scenario((family,), 16.0, line((1, 1750), (15, 2450)), blades=12))
    found = [event.detail["decrement"] for event in replayed(record).events if event.kind == "crossing"]
    assert len(found) == 12 and np.median(found) == approx(decrement, rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["11-cracks", "11-cracks-quiet"])
def test_a_fall_of_0_7_percent_singles_out_its_blade_and_the_error_is_true_to_the_others(name):
    record = simulate(replace(SCENARIOS[name], retuned={31: line((15, 1), (20, 0.993))}))
    result = replayed(record)
    assert score(record, result).drifting == (31,)
    drift, error = (
        by_blade_and_mode(record, result, f"frequency_drift{key}_percent") for key in ("", "_error")
    )
    assert 0.5 < np.nanstd(np.delete(drift / error, 30)) < 1.5


@pytest.mark.parametrize("seed", [1, 2])
def test_five_seconds_of_a_quiet_disc_give_its_waves_and_its_torsion(seed):
    record = measured_like(seed)
    result = replayed(record)
    assert [point.figures.quality for point in result.points].count("good") == 93
    wheel = wheel_of(result)
    strongest = {wave["nodal_diameter"]: wave for wave in reversed(wheel["waves"])}
    for wave in record.waves:
        assert strongest[wave.nodal_diameter]["frequency_hz"] == approx(wave.frequency_hz, abs=1)
    found = [strongest[wave.nodal_diameter]["amplitude_um"] / wave.amplitude_um for wave in record.waves]
    assert np.median(found) == approx(1, rel=0.15)
    for hz in TORSION_UM:
        assert min(abs(each["frequency_hz"] - hz) for each in wheel["torsion"]) < 0.5


def test_a_longer_record_gives_the_waves_damping():
    waves = wheel_of(replayed(brief("1-shrouded-4-diameters", 20.0, blades=48)))["waves"]
    diameters = [wave["nodal_diameter"] for wave in waves]
    assert len(set(diameters)) == len(diameters), "one family has one wave a diameter: the rest are ripples"
    waves = waves[:8]
    assert {abs(wave["nodal_diameter"]) for wave in waves} == {2, 4, 7, 12}
    assert np.median([wave["decrement"] for wave in waves]) == approx(0.02, rel=0.3)


@pytest.mark.parametrize("configured_hz", [120.0, 230.0])
def test_a_mode_that_sees_only_an_alias_says_where_the_wheel_moves(configured_hz):
    seen = [
        point.figures
        for point in replayed(measured_like(1, configured_hz)).points
        if point.figures.observed_s > 1
    ]
    assert {figures.quality for figures in seen} == {"uncertain"}
    assert all(
        164 < each.found_frequency_hz < 182 and f"{each.found_frequency_hz:.0f} Hz" in each.reason
        for each in seen
    )


@pytest.mark.parametrize("hz", [90.0, 175.0, 331.0])
def test_so_does_one_of_free_standing_blades_that_hardly_move(hz):
    record = simulate(one_family(Scenario(blades=24, seconds=6.0), rms_mpa=10, configured_hz=hz))
    assert by_blade_and_mode(record, replayed(record), "found_frequency_hz") == approx(127, abs=3)


def test_a_calibration_changes_the_stress_and_nothing_that_is_measured():
    record = brief("5-order-6%", blades=48)
    doubled = replace(
        record, wheel_toml=record.wheel_toml.replace("mpa_per_mm = 200.0", "mpa_per_mm = 400.0")
    )
    one, two = (by_blade_and_mode(each, replayed(each), "max_amplitude_mpa") for each in (record, doubled))
    assert two == approx(2 * one, rel=1e-12)


@pytest.mark.parametrize("name", ["1-shrouded-20%", "5-order-6%"])
def test_neither_block_edges_nor_restarts_change_a_bit(name):
    scenario = replace(rebuilt(SCENARIOS[name], blades=24), seconds=16.0, lost=0.01)
    record = simulate(replace(scenario, rpm=line((0, 2800), (6, 3000))))
    settings, whole = settings_for(record), block_of(record)
    pipeline = Pipeline(settings)
    for n, block in enumerate(cut(whole, np.sort(np.random.default_rng(0).uniform(0, 15, 30)))):
        pipeline.feed(block)
        if n % 2:
            saved, pipeline = pipeline.checkpoint(), Pipeline(settings)
            pipeline.restore(saved)
    pipeline.finish()
    found, expected = pipeline.checkpoint(), counted(settings, [whole])
    assert [point.figures for point in found.points] == [point.figures for point in expected.points]


def test_an_order_near_the_measured_family_is_flagged_wherever_that_was_configured():
    record = simulate(
        one_family(
            replace(SCENARIOS["1-shrouded-10%"], blades=24, seconds=5.0), hz=142.0, configured_hz=134.0
        )
    )
    assert all(
        "engine order" in each
        for each in by_blade_and_mode(record, replayed(record), "reason", object).ravel()
    )


def test_a_wave_outside_the_modes_band_is_a_poor_fit():
    record = simulate(
        one_family(replace(SCENARIOS["1-shrouded-10%"], blades=24, seconds=5.0), waves=(Wave(3.4, 7, 200),))
    )
    assert all(
        "do not explain" in each
        for each in by_blade_and_mode(record, replayed(record), "reason", object).ravel()
    )


def test_a_weak_wave_is_no_drift_of_the_blades_near_it():
    wave = Wave(2.52, 5, 150, level=line((14, 0), (15, 1)))
    assert not score(
        simulate(one_family(Scenario(blades=24, seconds=26.0), rms_mpa=40, waves=(wave,)))
    ).drifting

import tomllib
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from acquisition.block import Block, Readings, Samples
from acquisition.simulators.wheel import SimulatedCrack, SimulatedMode, SimulatedWheel
from monitor.offline.blind_spots import blind_spots
from monitor.pipeline.pipeline import Pipeline
from monitor.settings.root import Settings
from testkit.wheels import (
    MACHINE,
    ORIGIN_NS,
    column,
    counted,
    cut,
    integrated,
    settings_of,
    simulated,
    wheel_toml,
)

SMALL = SimulatedWheel(blades=12)
RESONANT = SimulatedMode(rms_mm=0.02, resonances=((3, 8.0),), stiffening=1.0)


def assert_true_to(result, damage, hz):
    found = column(result, "damage")
    assert np.mean(np.abs(np.log(found / damage)) < np.log(1.25)) >= 0.9
    assert found.sum() == approx(damage.sum(), rel=0.1)
    assert column(result, "frequency_hz") == approx(hz, abs=0.3)
    assert column(result, "observed_s") == approx(60, abs=0.1)


def without(blocks, channel, from_s):
    return [
        replace(block, arrivals={**block.arrivals, channel: np.empty(0)})
        if block.start_s >= from_s
        else block
        for block in blocks
    ]


@pytest.mark.parametrize(
    "wheel",
    [
        SimulatedWheel(),
        SimulatedWheel(lost=0.01, false=0.005, seed=1),
        SimulatedWheel(jitter_mm=0.2, torsion=(17.0, 0.3), seed=2),
        SimulatedWheel(blades=24, modes=(SimulatedMode(), SimulatedMode(331.0)), seed=3),
        SimulatedWheel(blades=24, speed_rpm=((0, 2600.0), (60, 3000.0)), untwist_mm=1.0, seed=4),
    ],
    ids=["reference", "bad pulses", "jitter and torsion", "two modes", "ramp"],
)
def test_each_simulated_blade_gets_its_true_damage_and_frequency(wheel):
    blocks, damage, hz, _ = simulated(wheel, 60)
    result = counted(settings_of(wheel), blocks)
    assert_true_to(result, damage, hz)
    assert set(column(result, "quality")) == {"good"}
    assert (column(result, "lost_pulses")[0] > 5000) == (wheel.lost > 0)


def test_so_do_blades_whose_random_vibration_lies_on_an_engine_order():
    wheel = SimulatedWheel(modes=(SimulatedMode(149.0),))
    blocks, damage, hz, _ = simulated(wheel, 60)
    assert_true_to(counted(settings_of(wheel), blocks), damage, hz)


@pytest.mark.parametrize(
    ("blades", "rpm", "nominal_hz", "probes_deg"),
    [(37, 3600, 211.0, (10.0, 47.0, 131.0, 250.0)), (24, 1500, 127.0, (0.0, 51.0, 135.0, 169.0))],
)
def test_so_do_blades_of_other_wheels_from_an_independent_model(blades, rpm, nominal_hz, probes_deg):
    block, damage, hz = integrated(blades, rpm, nominal_hz, probes_deg, seed=0, lost=0.01, false=0.005)
    wheel = SimulatedWheel(blades, probes_deg=probes_deg, modes=(SimulatedMode(nominal_hz),))
    assert_true_to(counted(settings_of(wheel), [block]), damage, hz)


@pytest.mark.parametrize("estimator", ["tracker", "z-transform"])
def test_neither_block_edges_nor_restarts_change_a_bit(estimator):
    ramp = (0, 2300.0), (8, 2800.0)
    wheel = replace(SMALL, lost=0.01, false=0.005, speed_rpm=ramp, modes=(replace(RESONANT, rms_mm=0.4),))
    whole, _ = one_block(wheel, 16.0)
    settings = settings_of(wheel, wheel=f'estimator = "{estimator}"', mode="mean_stress_mpa = 100.0")
    pipeline = Pipeline(settings)
    for n, block in enumerate(cut(whole, np.sort(np.random.default_rng(0).uniform(0, 16, 50)))):
        pipeline.feed(block)
        if n % 3 == 0:
            saved, pipeline = pipeline.checkpoint(), Pipeline(settings)
            pipeline.restore(saved)
    pipeline.finish()
    expected = [point.figures.json for point in counted(settings, [whole]).points]
    assert [point.figures.json for point in pipeline.checkpoint().points] == expected


def test_a_one_percent_fall_in_frequency_singles_out_that_blade():
    wheel = SimulatedWheel(crack=SimulatedCrack(17, 25, 35, frequency_fall=0.01, lean_mm=0.5))
    result = counted(settings_of(wheel), simulated(wheel, 50)[0])
    cracked = np.arange(1, 61) == 17
    assert column(result, "frequency_drift_percent") == approx(-1.0 * cracked, abs=0.2)
    assert column(result, "static_shift_mm") == approx(0.5 * cracked, abs=0.05)


@pytest.mark.parametrize("diameter", [0, 7, -3])
def test_a_travelling_wave_keeps_its_amplitude_and_tells_its_nodal_diameter(diameter):
    wheel = SimulatedWheel(
        blades=24, modes=(SimulatedMode(rms_mm=0.01, mistuning=0.0, wave=(diameter, 2.2)),)
    )
    blocks, damage, _, _ = simulated(wheel, 10)
    result = counted(settings_of(wheel), blocks)
    assert column(result, "damage") == approx(damage, rel=0.03)
    assert set(column(result, "nodal_diameter")) == {diameter}


@pytest.mark.parametrize(("start_rpm", "end_rpm", "direction"), [(2100, 3000, "up"), (3000, 2100, "down")])
def test_each_blades_resonance_is_found_with_its_order_speed_and_damage(start_rpm, end_rpm, direction):
    wheel = replace(SMALL, modes=(RESONANT,), speed_rpm=((0, start_rpm), (30, end_rpm)), untwist_mm=1.0)
    blocks, damage, _, peak_mm = simulated(wheel, 30)
    result = counted(settings_of(wheel, mode=f"frequency_at_rest_hz = {(127**2 - 50**2) ** 0.5}"), blocks)
    crossings = {event.subject: event.detail for event in result.events if event.kind == "crossing"}
    details = [crossings[point.id] for point in result.points]
    assert {(each["engine_order"], each["direction"]) for each in details} == {(3, direction)}
    # 9 s² = 127² + (s² − 50²) at 2,476 rpm; the blades are mistuned, and a sweep peaks late.
    assert [each["speed_rpm"] for each in details] == approx([2476] * 12, rel=0.045)
    assert [each["amplitude_mm"] for each in details] == approx(peak_mm, rel=0.07)
    assert sum(each["damage"] for each in details) == approx(damage.sum(), rel=0.15)


def test_a_start_and_stop_is_one_cycle_and_standstill_is_not_running_time():
    profile = (0, 0.0), (3, 0.0), (23, 3000.0), (28, 3000.0), (48, 6.0)
    wheel = replace(SMALL, modes=(SimulatedMode(rms_mm=0.001),), speed_rpm=profile)
    result = counted(settings_of(wheel, mode="mean_stress_mpa = 900.0"), simulated(wheel, 90)[0])
    assert column(result, "damage") == approx((450 / 400) ** 6 / 5e6, rel=0.1)
    assert column(result, "observed_s") == approx(43.4, abs=2.5)
    rows = result.intervals["L0/1/1F"]
    assert not rows["observed_s"][49:].any() and not rows["unobserved_s"][49:].any()
    assert rows["speed_rpm"][55:80] == approx(6, rel=0.05)


@pytest.mark.parametrize(
    ("blades", "channel", "quality", "reason"),
    [(12, "p2", "uncertain", "a probe is silent"), (5, "opr", "bad", "once-per-rev")],
)
def test_a_silent_sensor_is_named(blades, channel, quality, reason):
    wheel = replace(SMALL, blades=blades)
    result = counted(settings_of(wheel), without(simulated(wheel, 20)[0], channel, 10))
    assert set(column(result, "quality")) == {quality}
    assert all(reason in each for each in column(result, "reason"))


@pytest.mark.parametrize(
    "wrong", [{"blades": 13}, {"blades": 6}, {"blades": 24}, {"frequencies_hz": [260.0]}]
)
def test_a_wheel_that_is_not_as_configured_never_reads_as_good(wrong):
    assert "good" not in column(counted(settings_of(SMALL, **wrong), simulated(SMALL, 10)[0]), "quality")


def steady(probes_deg, hz):
    mode = SimulatedMode(hz, rms_mm=0.0, mistuning=0.0, wave=(1, 2.5))
    wheel = SimulatedWheel(5, probes_deg=probes_deg, modes=(mode,), noise_mm=0.0)
    return counted(settings_of(wheel, wheel='estimator = "z-transform"'), simulated(wheel, 16)[0])


@pytest.mark.parametrize("probes_deg", [(0.0,), (0.0, 90.0, 180.0, 270.0), (0.0, 37.0)])
def test_the_z_transform_measures_a_steady_blade_through_the_pipeline(probes_deg):
    result = steady(probes_deg, 137.0)
    assert column(result, "damage") == approx(137 * 16 * (500 / 400) ** 6 / 5e6, rel=0.05)
    assert column(result, "frequency_hz") == approx(137, abs=0.05)


def test_the_z_transform_flags_its_blind_zone_and_a_sub_interval_that_is_too_long():
    blind = steady((0.0,), 125.2)
    assert set(column(blind, "quality")) == {"bad"} and not column(blind, "damage").any()
    wheel = replace(SMALL, probes_deg=(0.0, 90.0, 180.0, 270.0))
    settings = settings_of(wheel, wheel='estimator = "z-transform"\nsub_interval_s = 5.12')
    assert all("too long" in each for each in column(counted(settings, simulated(wheel, 60)[0]), "reason"))


def test_raw_voltages_give_what_their_pulse_times_give():
    wheel = SimulatedWheel(5, probes_deg=(0.0, 37.0, 101.0), modes=(SimulatedMode(rms_mm=1.5),))
    blocks, rate_hz, sampled = simulated(wheel, 3)[0], 1e6, {}
    for name in wheel.channels:
        places = np.concatenate([block.arrivals[name] for block in blocks]) * rate_hz
        near, volts = places.astype(int)[:, None] + np.arange(-60, 60), np.zeros(3_000_100)
        volts[near] = (
            np.exp(-(((near - places[:, None]) / 15) ** 2)) * (1 + np.arange(len(near)) % 2)[:, None]
        )
        sampled[name] = Samples(volts[:3_000_000], rate_hz, 0.0, "V")
    from_volts = counted(settings_of(wheel), [Block(ORIGIN_NS, 0.0, 3.0, sampled)])
    expected = column(counted(settings_of(wheel), blocks), "max_amplitude_mpa")
    assert column(from_volts, "max_amplitude_mpa") == approx(expected, rel=0.005)


def test_check_names_what_a_layout_cannot_see_and_its_suggestion_sees_it():
    *blind, suggestion = blind_spots(settings_of(replace(SMALL, probes_deg=(0.0, 90.0, 180.0, 270.0))))
    assert blind == ["L0/1F: the probes cannot measure resonance with engine order 4, 6, 8"]
    angles = [float(word.strip(",")) for word in suggestion.split() if word[0].isdigit()]
    assert len(angles) == 4 and not list(blind_spots(settings_of(replace(SMALL, probes_deg=angles))))
    assert any(
        "blind to a blade near 125 Hz" in each
        for each in blind_spots(settings_of(replace(SMALL, probes_deg=(0.0,))))
    )


def one_block(wheel, seconds):
    blocks, damage, _, _ = simulated(wheel, seconds)
    pulses = {name: np.concatenate([block.arrivals[name] for block in blocks]) for name in wheel.channels}
    return Block(ORIGIN_NS, 0.0, seconds, arrivals=pulses), damage


@pytest.mark.parametrize(
    ("channel", "spoil"),
    [
        ("p2", lambda t: t + 20e-6 * (t > 10)),
        ("p2", lambda t: np.append(t[(t < 10) | (t > 13)], np.random.default_rng(0).uniform(10, 13, 1800))),
    ],
    ids=["probe moves", "probe misfires"],
)
def test_a_misfiring_sensor_is_flagged_and_uses_up_no_life(channel, spoil):
    block, damage = one_block(SMALL, 40.0)
    spoilt = replace(block, arrivals=block.arrivals | {channel: np.sort(spoil(block.arrivals[channel]))})
    result = counted(settings_of(SMALL), [spoilt])
    assert column(result, "damage").sum() < 1.25 * damage.sum()
    set_aside = np.array(["set aside" in str(reason) for reason in column(result, "reason")])
    assert set_aside.any() and (column(result, "unobserved_s")[set_aside] > 0).all()


def test_a_real_overload_is_not_set_aside():
    wheel = replace(SMALL, crack=SimulatedCrack(3, 10.2, 10.21, frequency_fall=0, amplification=10))
    blocks, damage, _, _ = simulated(wheel, 20)
    result = counted(settings_of(wheel), blocks)
    assert column(result, "damage")[2] == approx(damage[2], rel=0.1) and damage[2] > 0.1
    assert not column(result, "unobserved_s").any()


def test_dwelling_on_a_resonance_is_measured_while_the_shaft_twists():
    mode = SimulatedMode(rms_mm=0.0, mistuning=0.0, resonances=((4, 2.5),))
    wheel = replace(SMALL, modes=(mode,), speed_rpm=((0, 1700.0), (20, 1905.0)))
    block, damage = one_block(wheel, 100.0)
    block.arrivals["opr"] += 1e-5 * np.clip(block.arrivals["opr"] / 50 - 1, 0, 1)  # 3 mm at the tips
    result = counted(settings_of(wheel), [block])
    assert column(result, "damage") == approx(damage, rel=0.2)
    assert set(column(result, "quality")) == {"uncertain"}


def test_frames_held_back_when_the_layout_changes_become_a_gap_that_can_be_filled():
    blocks, before = simulated(SMALL, 20)[0], Pipeline(settings_of(SMALL))
    for block in blocks[:8]:
        before.feed(block)
    after = Pipeline(settings_of(SMALL, frequencies_hz=[127.5]))
    after.restore(before.checkpoint())
    for block in blocks:
        after.feed(block)
    after.finish()
    assert column(after.checkpoint(), "observed_s") == approx(20)


def test_a_speed_channel_that_reads_zero_is_outvoted_by_the_pulses():
    block, _ = one_block(SMALL, 10.0)
    gauge = Samples(300 * np.sin(np.arange(10_000) * 0.8), 1000.0, 0.0, "MPa")
    speed = Readings(np.arange(10.0), np.where(np.arange(10) < 3, 3000.0, 0.0), "rpm")
    settings = settings_of(SMALL, mode='[[gauges]]\nname = "g1"\nmaterial = "steel"')
    found = (
        counted(settings, [replace(block, sampled={"g1": gauge}, process={"speed": speed})])
        .points[0]
        .figures.json
    )
    assert (found["id"], found["observed_s"], found["faults"]) == ("g1", approx(10), ["speed_conflict"])


def test_a_life_that_depends_on_speed_needs_the_rated_speed():
    text = MACHINE.replace("rated_speed_rpm = 3000.0", "") + wheel_toml(
        5, [0], [127.0], mode="mean_stress_mpa = 9.0"
    )
    with pytest.raises(ValueError, match="add rated_speed_rpm"):
        Settings.model_validate(tomllib.loads(text))


@pytest.mark.slow
def test_four_modes_are_not_taken_for_one_anothers_aliases():
    modes = tuple(SimulatedMode(hz) for hz in (127.0, 331.0, 570.0, 912.0))
    wheel = replace(SMALL, probes_deg=(0.0, 24.0, 97.0, 227.0, 300.0, 331.0), modes=modes)
    blocks, damage, hz, _ = simulated(wheel, 60)
    assert_true_to(counted(settings_of(wheel), blocks), damage, hz)
    assert "L0: the probes can confuse modes 2F and 3F" in blind_spots(
        settings_of(replace(SMALL, modes=modes))
    )


def test_modes_that_the_probes_cannot_part_are_not_called_good():
    alike = tuple(SimulatedMode(hz, mistuning=0.0) for hz in (137.0, 263.0))  # their sum is 8 times the speed
    wheel = replace(SMALL, probes_deg=(0.0, 45.0, 135.0, 225.0), modes=alike)
    result = counted(settings_of(wheel), simulated(wheel, 10)[0])
    assert all("show this mode poorly" in reason for reason in column(result, "reason"))

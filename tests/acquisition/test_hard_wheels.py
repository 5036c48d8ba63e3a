"""The test kit's wheels are what they say they are."""

import tomllib
from dataclasses import replace

import numpy as np
from pytest import approx

from testkit.all_blade_spectrum import band, leads_mm
from testkit.hard_wheels import Scenario, simulate
from testkit.wheel_scenarios import SCENARIOS, measured_like, rebuilt

SMALL = Scenario(blades=10, seconds=4.0)


def test_the_measured_like_wheel_shows_its_true_waves():
    record = measured_like(1, silent_blades=(), noise_mm=0.0, torsion_mm=None)
    lead_mm = leads_mm(record.arrivals["p1"], 96, 1500.0, 50.0)
    assert len(record.waves) == 14
    for wave in record.waves:
        seen_hz = abs(wave.frequency_hz - wave.nodal_diameter * 50)
        others_hz = [abs(w.frequency_hz - w.nodal_diameter * 50) for w in record.waves if w is not wave]
        if np.abs(np.subtract(others_hz, seen_hz)).min() > 6:  # one probe cannot part nearer ones
            hz, amplitude_mm = band(lead_mm, 96 * 50, seen_hz, 3)
            assert hz == approx(seen_hz, abs=0.5)
            assert 1000 * amplitude_mm == approx(wave.amplitude_um, rel=0.15)


def test_faults_of_the_sensors_change_only_which_pulses_there_are():
    whole = simulate(SMALL)
    faulty = simulate(replace(SMALL, lost=0.1, false=0.05, gives={"p2": 0.5}, silent_blades=(3,)))
    assert np.array_equal(faulty.damage["mild"], whole.damage["mild"])
    for channel, share in (("p1", 0.9), ("p2", 0.45)):
        given = np.isin(whole.arrivals[channel], faulty.arrivals[channel]).reshape(-1, 10)
        assert not given[:, 2].any() and np.delete(given, 2, axis=1).mean() == approx(share, abs=0.04)
        assert len(faulty.arrivals[channel]) - given.sum() == approx(0.05 * 0.9 * given.size, abs=2)


def test_a_scenario_can_be_rebuilt_on_another_wheel():
    scenario = rebuilt(replace(SCENARIOS["11-cracks-quiet"], seconds=1.0), 13, (0.0, 50.0, 120.0))
    [wheel] = tomllib.loads(simulate(scenario).toml())["wheels"]
    assert wheel["blades"] == 13 and [probe["angle_deg"] for probe in wheel["probes"]] == [0, 50]
    assert set(scenario.retuned) == {7, 5}

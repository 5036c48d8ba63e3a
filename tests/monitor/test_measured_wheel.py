"""The University of Pretoria's laboratory rotor, from D. H. Diamond's Bladesight tutorial."""

import threading

import numpy as np
from pytest import approx

from acquisition.block import Block
from acquisition.simulators.wheel import SimulatedWheel
from monitor.sources.files import open_recordings
from testkit.wheels import ORIGIN_NS, counted, settings_of

RADIUS_MM = 162.0


def crossings(result):
    return {event.detail["engine_order"]: event.detail for event in result.events if event.kind == "crossing"}


def assert_as_published(crossing):
    assert crossing["speed_rpm"] == approx(949, abs=5)
    assert crossing["frequency_hz"] == approx(126.3, abs=0.7)
    assert 0.43 < crossing["amplitude_mm"] < 0.73


def test_a_run_up_shows_its_resonances_and_not_its_static_drift(reference):
    settings = settings_of(SimulatedWheel(1, RADIUS_MM, (0.0, 10.0, 20.0)))
    files = open_recordings([reference / "data/tip_timing/run_up_3probe_blade1.csv"], settings)
    result = counted(settings, files.blocks(threading.Event()))
    assert_as_published(crossings(result)[8])
    assert crossings(result)[7]["speed_rpm"] == approx(1083, abs=5)
    rows = result.intervals["L0/1/1F"]
    between = rows[(rows["speed_rpm"] > 1120) & (rows["speed_rpm"] < 1200)]
    assert 0 < between["amplitude_mpa"].max() / 200 < 0.2  # by then a probe has drifted by 0.5 mm


def test_a_short_record_of_one_resonance_shows_it_too(reference):
    table = np.loadtxt(
        reference / "data/tip_timing/eo8_resonance_4probe_blade1.csv", delimiter=",", skiprows=1
    )
    periods_s, probes_deg = 60 / table[:, 1], 19.34 * np.arange(4)
    pulses = {"opr": np.append(0, periods_s.cumsum())}
    for n, angle in enumerate(probes_deg):
        turns = (30 + angle) / 360 - table[:, 2 + n] / 1000 / (2 * np.pi * RADIUS_MM)
        pulses[f"p{n + 1}"] = np.interp(
            np.arange(len(table)) + turns, np.arange(len(table) + 1), pulses["opr"]
        )
    block = Block(ORIGIN_NS, 0.0, periods_s.sum() + 0.001, arrivals=pulses)
    result = counted(settings_of(SimulatedWheel(1, RADIUS_MM, probes_deg.tolist())), [block])
    assert_as_published(crossings(result)[8])

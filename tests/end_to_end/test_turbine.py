"""Gauges and a wheel together, in real processes."""

import re
import subprocess
import time

import h5py
import pytest

from monitor.client import Client
from testkit.all_blade_spectrum import band, leads_mm
from testkit.commands import bladelife, replay, write
from testkit.daemon_process import BLADELIFE
from testkit.kills import survive
from testkit.wheels import MACHINE, wheel_toml


@pytest.mark.slow
def test_kills_at_random_moments_change_no_bit_of_damage(tmp_path):
    found, expected, share_done = survive(tmp_path, kills=3)
    assert found == expected and share_done > 0


@pytest.mark.slow
def test_the_demo_runs_up_through_a_resonance_and_singles_out_a_cracking_blade():
    command = [*BLADELIFE, "demo", "--free-ports"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as demo:
        try:
            endpoint = re.fullmatch(r"query: (\S+)\n", demo.stderr.readline())[1]
            with Client(endpoint, timeout_s=60) as client:
                while not (drifting := [a for a in client.call("alarms")["alarms"] if "drift" in a["id"]]):
                    time.sleep(0.2)
                crossings = client.call("crossings")["crossings"]
                alarms, [start] = client.call("alarms")["alarms"], client.call("starts")["starts"]
        finally:
            demo.terminate()
    assert demo.returncode == 0 and {alarm["class"] for alarm in alarms} == {"machine"}
    assert start["kind"] == "hot" and start["peak_stress_mpa"] > 10
    assert len(alarms) <= 4, "more would bury the one that matters"
    assert drifting[0]["points"] == ["L0/18/1F"]
    assert {crossing["engine_order"] for crossing in crossings} == {3}


@pytest.mark.slow
def test_the_fluttering_demo_raises_the_alarm_and_serves_the_wave():
    command = [*BLADELIFE, "demo", "--free-ports", "--flutter", "--seconds", "90"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as demo:
        try:
            endpoint = re.fullmatch(r"query: (\S+)\n", demo.stderr.readline())[1]
            with Client(endpoint, timeout_s=60) as client:
                while not (found := [a for a in client.call("alarms")["alarms"] if a["id"] == "L0:flutter"]):
                    time.sleep(0.2)
            printed = bladelife("query", "waves", "wheel=L0", "--endpoint", endpoint).stdout
        finally:
            demo.terminate()
    assert found[0]["class"] == "machine" and "nodal diameter 12 at" in found[0]["message"]
    assert re.search(r"^ +12 .* 1F +yes", printed, re.MULTILINE)


def test_a_simulated_shrouded_wheel_flutters_only_if_asked(tmp_path):
    config = write(tmp_path / "plant.toml", MACHINE + wheel_toml(20, [0], [127.0]))
    amplitudes_mm = []
    for option in ("--shrouded", "--flutter"):
        recording = tmp_path / f"{option}.h5"
        bladelife("simulate", recording, "-c", config, "--seconds", 26, option)
        with h5py.File(recording) as file:
            lead_mm = leads_mm(file["arrivals/p1"][-3000:], 20, 1500.0, 50.0)
        amplitudes_mm.append(band(lead_mm, 20 * 50, 4 * 50 - 123.0, 3)[1])
    assert amplitudes_mm == pytest.approx([0, 1.2 * 400 / 200], abs=0.2)


def test_a_shroud_without_a_wheel_is_refused_with_the_cure(tmp_path):
    assert "[[wheels]]" in bladelife("simulate", tmp_path / "out.h5", "--shrouded", status=2).stderr
    assert not (tmp_path / "out.h5").exists()


def test_a_file_for_each_probe_is_refused_with_the_cure(tmp_path):
    config = write(tmp_path / "plant.toml", MACHINE + wheel_toml(5, [0], [127.0]))
    files = [write(tmp_path / f"{name}.csv", f"{name}\n0.1\n0.2\n0.3\n") for name in ("opr", "p1")]
    assert "in the same file" in bladelife("replay", *files, "-c", config, status=2).stderr


@pytest.mark.slow
def test_one_command_renames_a_mode_of_every_blade_and_one_replaces_a_blade(tmp_path):
    text = MACHINE + '[store]\npath = "var"\n' + wheel_toml(3, [0, 37, 101], [127.0])
    config, recording = write(tmp_path / "plant.toml", text), tmp_path / "wheel.h5"
    bladelife("simulate", recording, "-c", config, "--seconds", 4)
    before = [point["damage"] for point in replay(config, recording, "--store", tmp_path / "var")]
    write(config, text.replace("1F", "M1"))
    bladelife("rename", config, "L0/*/1F", "L0/*/M1")
    bladelife("replace", config, "L0/2")
    after = {point["id"]: point["damage"] for point in replay(config, recording, "--store", tmp_path / "var")}
    assert after == {"L0/1/M1": before[0], "L0/2/M1": 0, "L0/3/M1": before[2]} and all(before)

"""Gauges and a wheel together, in real processes."""

import re
import subprocess
import time

import pytest

from monitor.client import Client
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
                alarms = client.call("alarms")["alarms"]
        finally:
            demo.terminate()
    assert demo.returncode == 0 and {alarm["class"] for alarm in alarms} == {"machine"}
    assert len(alarms) <= 4, "more would bury the one that matters"
    assert drifting[0]["points"] == ["L0/18/1F"]
    assert {crossing["engine_order"] for crossing in crossings} == {3}


def test_a_file_for_each_probe_is_refused_with_the_cure(tmp_path):
    config = write(tmp_path / "plant.toml", MACHINE + wheel_toml(5, [0], [127.0]))
    files = [write(tmp_path / f"{name}.csv", f"{name}\n0.1\n0.2\n0.3\n") for name in ("opr", "p1")]
    assert "in the same file" in bladelife("replay", *files, "-c", config, status=2).stderr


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

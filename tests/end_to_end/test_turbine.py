"""Gauges and a wheel together, in real processes."""

import re
import subprocess
import time

from benchmarks.daemon_process import BLADELIFE
from benchmarks.kills import survive
from monitor.client import Client


def test_kills_at_random_moments_change_no_bit_of_damage(tmp_path):
    found, expected, share_done = survive(tmp_path, kills=3)
    assert found == expected and share_done > 0


def test_the_demo_runs_up_through_a_resonance_and_singles_out_a_cracking_blade():
    command = [*BLADELIFE, "demo", "--free-ports"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as demo:
        try:
            endpoint = re.fullmatch(r"query: (\S+)\n", demo.stderr.readline())[1]
            with Client(endpoint, timeout_s=60) as client:
                while not (drifting := [a for a in client.call("alarms")["alarms"] if "drift" in a["id"]]):
                    time.sleep(0.2)
                crossings = client.call("crossings")["crossings"]
                classes = {alarm["class"] for alarm in client.call("alarms")["alarms"]}
        finally:
            demo.terminate()
    assert demo.returncode == 0 and classes == {"machine"}
    assert drifting[0]["points"] == ["L0/18/1F"]
    assert {crossing["engine_order"] for crossing in crossings} == {3}

"""The real daemon, with its store failing under it."""

import json
import os
import shutil
import socket
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import h5py
import numpy as np
import psutil
import pytest

import monitor
from monitor.offline.replay import replay_files
from monitor.settings.load import load_settings
from monitor.store.reader import StoreReader
from monitor.store.verify import verify
from testkit.daemon_process import BLADELIFE, FREE_PORTS, DaemonProcess
from testkit.postgresql import Relay, fresh_database

pytestmark = pytest.mark.slow

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")
SECONDS = 240
FAST = 1e4


class Plant:
    def __init__(self, folder, recording):
        self.folder, self.recording, self.store = folder, recording, folder / "var"

    def config(self, speed=20.0, url=None):
        (path := self.folder / "plant.toml").write_text(
            f"""
            machine.name = "TG1"
            source = {{ kind = "replay", path = '{self.recording}', speed = {speed} }}
            store = {{ {f"url = '{url}'" if url else "path = 'var'"} }}
            materials.steel = {{ fatigue_limit_mpa = 400.0, knee_cycles = 5e6, exponent = 6 }}
            gauges = [{{ name = "g1", material = "steel" }}]
            {FREE_PORTS}"""
        )
        return path

    def finish_as_if_unbroken(self, url=None):
        with DaemonProcess(self.config(FAST, url)) as daemon:
            [point] = daemon.until_ended()["points"]
        [unbroken] = replay_files([self.recording], load_settings(self.config()))["points"]
        for figure in ("damage", "cycles", "observed_s", "unobserved_s"):
            assert point[figure] == pytest.approx(unbroken[figure], rel=1e-12, abs=0)
        reader = StoreReader(url or self.store)
        assert reader.history("g1")["duration_s"] == [1] * SECONDS
        assert verify(reader)["points"] == 1


@pytest.fixture
def plant(tmp_path):
    time_s = np.arange(SECONDS * 1000) / 1000
    stress = (300 + 150 * np.sin(0.7 * time_s)) * np.sin(2 * np.pi * 127.3 * time_s)
    with h5py.File(tmp_path / "recording.h5", "w") as file:
        file.attrs.update(format="bladelife-recording", version=1, start_time="2025-03-01T00:00:00Z")
        file.create_dataset("sampled/g1", data=stress).attrs.update(sample_rate_hz=1000.0, unit="MPa")
    return Plant(tmp_path, tmp_path / "recording.h5")


def damage(present):
    return present["points"][0]["damage"]


def bladelife(*arguments, prefix=()):
    return subprocess.run([*prefix, *BLADELIFE, *map(str, arguments)], capture_output=True, text=True)


def ride_out(daemon, begin, end, says):
    """It must go on measuring, raise an alarm, and catch up."""
    daemon.until(damage)
    begin()
    away = daemon.until(lambda present: not present["status"]["store"]["ok"])
    assert not away["stored"]
    assert says in away["status"]["store"]["message"]
    later = daemon.until(
        lambda present: (
            damage(present) > damage(away) and any(alarm["subject"] == "store" for alarm in present["alarms"])
        )
    )
    end()
    assert damage(daemon.until(lambda present: present["stored"])) >= damage(later)
    assert daemon.call("events", kind="alarm", subject="store")["events"]


def test_after_kill_9_the_store_holds_every_figure_served(plant):
    served = 0
    for _ in range(3):
        with DaemonProcess(plant.config()) as daemon:
            assert damage(daemon.call("life")) >= served
            served = damage(daemon.until(lambda present, before=served: damage(present) > before))
        assert StoreReader(plant.store).point("g1").figures.json["damage"] >= served
    plant.finish_as_if_unbroken()


@linux_only
def test_a_full_disk_is_ridden_out(plant):
    with DaemonProcess(plant.config(speed=5.0)) as daemon:

        def allow(size):
            psutil.Process(daemon.process.pid).rlimit(psutil.RLIMIT_FSIZE, (size, psutil.RLIM_INFINITY))

        ride_out(daemon, lambda: allow(0), lambda: allow(psutil.RLIM_INFINITY), "disk")
    plant.finish_as_if_unbroken()


def test_a_locked_database_is_ridden_out(plant):
    with DaemonProcess(plant.config(speed=5.0)) as daemon:
        daemon.until(damage)
        with closing(sqlite3.connect(plant.store / "bladelife.db")) as other:
            ride_out(daemon, lambda: other.execute("BEGIN IMMEDIATE"), other.rollback, "locked")
    plant.finish_as_if_unbroken()


def test_a_server_lost_in_the_middle_of_a_commit_is_ridden_out(plant):
    with fresh_database() as url, Relay(url) as relay:
        with DaemonProcess(plant.config(5.0, relay.url)) as daemon:
            lose, mend = (lambda state=state: setattr(relay, "state", state) for state in ("deaf", "up"))
            ride_out(daemon, lose, mend, "postgresql://")
            told = json.dumps([daemon.call("updates"), daemon.call("events")])
        assert url.partition("@")[0].rpartition(":")[2] not in told + daemon.log
        plant.finish_as_if_unbroken(url)


def test_a_backup_of_a_running_store_mends_it_after_damage(plant):
    config, backup = plant.config(speed=5.0), plant.folder / "backup.db"
    with DaemonProcess(config) as daemon:
        served = damage(daemon.until(damage))
        assert bladelife("backup", config, backup).returncode == 0
        assert "already in use" in bladelife("restore", backup, config, "--replace").stderr
        assert daemon.stop() == 0
    assert StoreReader(backup).point("g1").figures.json["damage"] >= served

    os.truncate(plant.store / "bladelife.db", 0)
    for command in ("run", "verify"):
        refusal = bladelife(command, config)
        assert refusal.returncode == 2
        assert "bladelife restore" in refusal.stderr
        assert "Traceback" not in refusal.stderr
    assert (plant.store / "bladelife.db").stat().st_size == 0

    assert "Restored TG1" in bladelife("restore", backup, config).stdout
    plant.finish_as_if_unbroken()


@linux_only
def test_systemd_hears_of_the_start_the_progress_and_the_stop(plant):
    with tempfile.TemporaryDirectory() as short, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"{short}/notify")
        systemd.settimeout(120)
        with DaemonProcess(
            plant.config(), NOTIFY_SOCKET=f"{short}/notify", WATCHDOG_USEC="2000000"
        ) as daemon:
            assert [systemd.recv(99) for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]
            assert daemon.stop() == 0
        while (message := systemd.recv(99)) == b"WATCHDOG=1":
            pass
        assert message == b"STOPPING=1"


@pytest.fixture
def read_only():
    """Takes the write permission from a folder, and gives the prefix that makes even root heed that."""
    if os.geteuid() == 0 and not shutil.which("setpriv"):
        pytest.skip("root writes anywhere, and setpriv is absent")
    folders = []

    def protect(folder):
        folders.append(folder)
        subprocess.run(["chmod", "-R", "a-w", folder], check=True)
        return ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-all"] if os.geteuid() == 0 else []

    yield protect
    subprocess.run(["chmod", "-R", "u+w", *folders], check=True)


@linux_only
def test_it_starts_from_a_read_only_install_and_reads_a_read_only_store(plant, read_only):
    install = plant.folder / "install"
    for package in ("acquisition", "bladelife", "damage", "dsp", "monitor"):
        source = Path(monitor.__file__).parents[1] / package
        shutil.copytree(source, install / package, ignore=shutil.ignore_patterns("*.nb?"))
    prefix = [*read_only(install), "env", "--unset=NUMBA_CACHE_DIR", "--unset=XDG_CACHE_HOME"]
    with DaemonProcess(plant.config(FAST), prefix, cwd=install, HOME=str(install)) as daemon:
        final = damage(daemon.until_ended())
        assert daemon.stop() == 0
    assert not list(install.rglob("*.nbi"))

    ranked = bladelife("fleet", plant.store, "--json", prefix=read_only(plant.store))
    assert damage(json.loads(ranked.stdout)) == final > 0

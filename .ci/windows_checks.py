"""What `.ci/windows.sh` tries: `windows_checks.py FOLDER [CHECK ...]`, all on loopback.

On Linux it writes recordings and their figures into the folder. On Windows it runs the checks against them.
"""

import asyncio
import json
import logging
import math
import os
import shutil
import socket
import struct
import subprocess
import sys
import tempfile
import time
import traceback
import urllib.request
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from acquisition.block import InputError
from acquisition.files.contents import FileOptions
from acquisition.files.open import open_file
from monitor.client import Client
from testkit.daemon_process import BLADELIFE, FREE_PORTS, DaemonProcess, replayed
from testkit.recordings import gauge_toml, write_gauges
from testkit.wheels import wheel_toml

FOLDER = Path(sys.argv[1])
CASES = Path(__file__).parents[1] / "tests/cases/files"
COMPARED = "damage", "cycles", "observed_s", "max_amplitude_mpa"
CHECKS = "secrets", "formats", "replay", "interfaces", "locked_file", "kill_and_backup"
TOLERANCE = 1e-6  # the two systems' sines and powers differ in their last bits
SECONDS, FILE_SECONDS, RATE_HZ = 20, 10, 8000
ABORTED, IDLE = 20, 600  # connections to each port; Windows' `select` takes 512
PLANT = gauge_toml(2) + wheel_toml(24, (0, 37, 101, 222), [127.0])
NAME = "Schaufel ü 叶片"  # no one code page of Windows' Western locales has all of it
# Wine has no console to send Ctrl+C through, so the daemon raises its signal when a file appears.
INTERRUPTIBLE = """
import os, signal, sys, threading, time
def interrupt():
    while not os.path.exists("stop"):
        time.sleep(0.1)
    signal.raise_signal(signal.SIGINT)
threading.Thread(target=interrupt, daemon=True).start()
del sys.argv[1:4]
from monitor.cli import main; main()
"""


def bladelife(*arguments, status=0):
    done = subprocess.run([*BLADELIFE, *map(str, arguments)], input=b"", capture_output=True, timeout=300)
    said = (done.stdout + done.stderr).decode(errors="replace")
    assert done.returncode == status and "Traceback" not in said, f"{arguments}: {done.returncode}\n{said}"
    return said


def prepare():
    config = FOLDER / "plant.toml"
    config.write_text(PLANT)
    bladelife("simulate", FOLDER / "plant.h5", "--config", config, "--seconds", SECONDS)
    (FOLDER / "linux.json").write_text(json.dumps(replayed(FOLDER / "plant.h5", config)))
    (FOLDER / "cases.json").write_text(json.dumps(read_cases()))


def read_cases():
    """What the readers make of each sample file."""
    found = {}
    for path in sorted(CASES.iterdir()):
        try:
            with open_file(path, FileOptions()) as contents:
                found[path.name] = [contents.origin_ns] + [
                    [each.name, each.unit, each.length, f"{each.rate_hz or 0:.9g}", total(each)]
                    for each in contents.series
                ]
        except InputError:
            found[path.name] = "refused"
    return found


def total(series):
    return f"{np.nansum(np.abs(series.read(0, series.length)), dtype=float):.6g}"


def configure(folder, text):
    config = folder / "plant.toml"
    config.write_text(f'[store]\npath = "var"\n{text}', encoding="utf-8")
    return config


def replaying(speed):
    return f'[source]\nkind = "replay"\npath = "../plant.h5"\nspeed = {speed}\n'


def assert_as_on_linux(points):
    expected = json.loads((FOLDER / "linux.json").read_text())
    assert any(point["damage"] for point in expected)
    worst = 0.0
    for here, there in zip(points, expected, strict=True):
        for key in COMPARED:
            assert math.isclose(here[key], there[key], rel_tol=TOLERANCE), (here["id"], key, here, there)
            worst = max(worst, abs(here[key] / there[key] - 1) if there[key] else 0)
    print(f"  {len(points)} points within {worst:.1e} of Linux")


def check_replay(folder):
    assert_as_on_linux(replayed(FOLDER / "plant.h5", FOLDER / "plant.toml"))
    bladelife("report", FOLDER / "plant.h5", "--config", FOLDER / "plant.toml", "--out", folder / "life.html")


def check_formats(folder):
    tempfile.tempdir = str(folder)
    here, there = read_cases(), json.loads((FOLDER / "cases.json").read_text())
    tempfile.tempdir = None
    assert here == there, [(name, here[name], there[name]) for name in there if here[name] != there[name]]
    assert not list(folder.iterdir()), "a temporary file was still open when it was to be deleted"
    print(f"  {sum(each != 'refused' for each in here.values())} files read as on Linux")


def check_secrets(folder):
    from acquisition.file_access import can_write_in, write_secret

    write_secret(secret := folder / "secret", b"one\n")
    assert secret.read_bytes() == b"one\n"
    try:
        write_secret(secret, b"two\n")
    except FileExistsError:
        pass
    else:
        raise AssertionError("a secret was overwritten")
    (plain := folder / "plain").touch()
    assert "WD" in trustees(plain) and "WD" not in trustees(secret), (trustees(plain), trustees(secret))
    assert can_write_in(folder) and not can_write_in(folder / "absent")
    assert sorted(folder.iterdir()) == [plain, secret]


def trustees(path):
    """Those whom the file's access list names. WD is everyone."""
    import ctypes

    security, access_list = ctypes.windll.advapi32, 4
    descriptor, size, text = ctypes.create_string_buffer(4096), ctypes.c_ulong(), ctypes.c_wchar_p()
    assert security.GetFileSecurityW(str(path), access_list, descriptor, 4096, ctypes.byref(size))
    describe = security.ConvertSecurityDescriptorToStringSecurityDescriptorW
    assert describe(descriptor, 1, access_list, ctypes.byref(text), None)
    return [entry.rpartition(";")[2] for entry in text.value.split(")")[:-1]]


def connect(address):
    port = int(address.rstrip("/").rpartition(":")[2])
    return socket.create_connection(("127.0.0.1", port), timeout=30)


def http_get(daemon, path):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    return direct.open(daemon.address("http") + path, timeout=30)


def damage_by_http(daemon):
    with http_get(daemon, "/api/life") as reply:
        return json.load(reply)["points"][0]["damage"]


def damage_by_modbus(daemon):
    with connect(daemon.address("modbus")) as peer, peer.makefile("rb") as reply:
        peer.sendall(struct.pack(">HHHBBHH", 1, 0, 6, 1, 4, 102, 2))
        return struct.unpack(">f", reply.read(13)[9:])[0]


async def damage_by_opcua(daemon):
    import asyncua

    logging.getLogger("asyncua").setLevel(logging.ERROR)
    async with asyncua.Client(daemon.address("opcua"), timeout=30, watchdog_intervall=30) as client:
        return await (await client.nodes.objects.get_child(["2:TG1", "2:g0", "2:damage"])).read_value()


def check_interfaces(folder):
    for name in ("daemon", "allowed/known", "stranger"):
        bladelife("keygen", folder / name)
    serve = 'modbus = "127.0.0.1:*"\nopcua = "opc.tcp://127.0.0.1:*"\n'
    serve += 'secret_key = "daemon.key_secret"\nallowed_clients = "allowed"\n'
    config = configure(folder, gauge_toml(2) + replaying(1e6) + FREE_PORTS + serve)

    def client(name, timeout_s):
        keys = {"secret_key": folder / f"{name}.key_secret", "server_key": folder / "daemon.key"}
        return Client(daemon.address("query"), timeout_s, **keys)

    def assert_all_answer():
        with client("allowed/known", 30) as known:
            damage = known.call("life")["points"][0]["damage"]
        others = damage_by_http(daemon), damage_by_modbus(daemon), asyncio.run(damage_by_opcua(daemon))
        assert damage > 0 and all(math.isclose(each, damage, rel_tol=1e-6) for each in others), others

    with DaemonProcess(config, (sys.executable, "-c", INTERRUPTIBLE), cwd=folder) as daemon:
        addresses = [daemon.address(name) for name in ("http", "modbus", "opcua", "query", "publish")]
        with client("allowed/known", 30) as known:
            next(each for each in known.follow(addresses[-1]) if each["status"].get("ended"))
        time.sleep(2)  # OPC UA's nodes follow the figures
        assert_all_answer()
        assert_published(folder, addresses[-1])
        with client("stranger", 2) as stranger:
            try:
                stranger.call("life")
            except TimeoutError:
                pass
            else:
                raise AssertionError("a stranger's key was admitted")
        for address in addresses * ABORTED:
            with connect(address) as peer:
                # Where Windows documents WSAECONNRESET for a reset before `accept`, Wine gives WSAENOTCONN,
                # on which libzmq aborts. So its ports are reset once it has greeted.
                if address.startswith("tcp://"):
                    peer.recv(1)
                peer.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("HH", 1, 0))
        assert_all_answer()
        with ExitStack() as idle:
            for _ in range(IDLE):
                idle.enter_context(connect(daemon.address("modbus")))
            assert damage_by_modbus(daemon) > 0
        assert_all_answer()
        (second := folder / "second").mkdir()
        taken = FREE_PORTS.replace("tcp://127.0.0.1:*", daemon.address("query"), 1)
        rival = configure(second, gauge_toml(2) + replaying(1).replace("..", "../..") + taken)
        assert "already in use" in bladelife("run", rival, status=2)
        (folder / "stop").touch()
        assert daemon.wait() == 0 and "Traceback" not in daemon.log, daemon.log


def assert_published(folder, address):
    import zmq

    from acquisition.zmq_security import secure_client

    with zmq.Context.instance().socket(zmq.SUB) as subscription:
        subscription.linger = 0
        secure_client(subscription, folder / "allowed/known.key_secret", folder / "daemon.key")
        subscription.subscribe("")
        subscription.connect(address)
        assert subscription.poll(30_000), "nothing was published"


@contextmanager
def locked(path):
    """Open as a DAQ program has it, shared with nobody."""
    import _winapi

    handle = _winapi.CreateFile(str(path), _winapi.GENERIC_WRITE, 0, 0, _winapi.OPEN_EXISTING, 0, 0)
    try:
        yield
    finally:
        _winapi.CloseHandle(handle)


def check_locked_file(folder):
    import h5py

    def recording(path, number):
        seconds = np.arange(RATE_HZ * FILE_SECONDS) / RATE_HZ
        write_gauges(path, (300 + number) * np.sin(2 * np.pi * 127 * seconds), RATE_HZ)
        with h5py.File(path, "r+") as file:
            file.attrs["start_time"] = f"2026-01-01T00:00:{number * FILE_SECONDS:02}Z"
        os.utime(path, (1e9 + number, 1e9 + number))
        return path

    def until_counted(files):
        daemon.until(lambda now: now["points"] and now["points"][0]["observed_s"] > files * FILE_SECONDS - 2)

    (watched := folder / NAME).mkdir()
    first, second = recording(watched / "0.h5", 0), recording(watched / "1.h5", 1)
    source = f'[source]\nkind = "folder"\npath = "{NAME}"\nsettle_s = 0.5\n'
    with ExitStack() as lock:
        lock.enter_context(locked(first))
        with DaemonProcess(configure(folder, gauge_toml(1) + source + FREE_PORTS)) as daemon:
            until_counted(1)
            daemon.until(lambda _: "has it locked" in json.dumps(daemon.call("events")))
            lock.close()
            until_counted(2)
            shutil.copy2(recording(folder / "2.h5", 2), second)  # of the same size, and dated in the past
            until_counted(3)
            first.unlink()  # which Windows refuses if the daemon still has it open


def check_kill_and_backup(folder):
    from monitor.store.reader import StoreReader

    config = configure(folder, PLANT + replaying(1) + FREE_PORTS)
    with DaemonProcess(config) as daemon:
        daemon.until(lambda now: now["points"] and now["points"][0]["observed_s"] > 2)
        served_s = daemon.call("life")["points"][0]["observed_s"]
    assert served_s <= StoreReader(folder / "var").point("g0").figures.json["observed_s"] < SECONDS - 1
    with DaemonProcess(configure(folder, PLANT + replaying(1e6) + FREE_PORTS)) as daemon:
        points = daemon.until_ended()["points"]
        assert_as_on_linux(points)
        bladelife("backup", config, backup := folder / f"{NAME}.db")
        assert "already in use" in bladelife("restore", backup, config, "--replace", status=2)
    bladelife("restore", backup, config, "--replace")
    bladelife("verify", config)
    bladelife("export", config, folder / "export.h5")
    restored = StoreReader(folder / "var")
    assert all(restored.point(each["id"]).figures.json["damage"] == each["damage"] for each in points)


def run_checks(names):
    failed = 0
    for name in names:
        began, verdict = time.monotonic(), "ok"
        (folder := FOLDER / name).mkdir()
        try:
            globals()[f"check_{name}"](folder)
        except Exception:
            traceback.print_exc()
            failed, verdict = failed + 1, "FAILED"
        print(f"{name}: {verdict} in {time.monotonic() - began:.0f} s")
    print(f"{len(names) - failed} passed, {failed} failed")
    return bool(failed)


if sys.platform == "win32":
    sys.exit(run_checks(sys.argv[2:] or CHECKS))
prepare()

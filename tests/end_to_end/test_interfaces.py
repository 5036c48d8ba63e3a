"""One real daemon with every interface on, asked by real clients and by the commands."""

import asyncio
import json
import re
import shutil
import subprocess
import sys
import urllib.request

import h5py
import numpy as np
import pytest
from typer.testing import CliRunner

from monitor.cli import app
from monitor.serve.queries import METHODS
from testkit.daemon_process import BLADELIFE, FREE_PORTS, DaemonProcess

asyncua = pytest.importorskip("asyncua")
pytest.importorskip("pymodbus")

CONFIG = f"""
machine.name = "TG1"
source = {{ kind = "replay", path = "square.h5", speed = 100.0 }}
store.path = "var"
materials.steel = {{ fatigue_limit_mpa = 400.0, knee_cycles = 5e6, exponent = 6, exponent_below_knee = 42 }}
gauges = [{{ name = "g1", material = "steel", peaks = "sampled" }}]
{FREE_PORTS}
opcua = "opc.tcp://127.0.0.1:0"
modbus = "127.0.0.1:0"
secret_key = "keys/daemon.key_secret"
allowed_clients = "keys/clients"
"""
DAMAGE = 200 / 5e6 * (500 / 400) ** 6


def command(*words):
    result = CliRunner().invoke(app, [str(word) for word in words], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def keygen(stem):
    return re.findall(r"^\w+: (.*)$", command("keygen", stem), re.MULTILINE)


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plant")
    with h5py.File(folder / "square.h5", "w") as file:
        file.attrs.update(format="bladelife-recording", version=1, start_time="2026-01-01T00:00:00Z")
        file["sampled/g1"] = 500 * np.cos(np.pi * np.arange(4001) / 10)
        file["sampled/g1"].attrs.update(sample_rate_hz=1000.0, unit="MPa")
    (folder / "plant.toml").write_text(CONFIG)
    server_key, _ = keygen(folder / "keys/daemon")
    public_key, secret_key = keygen(folder / "keys/me")
    (folder / "keys/clients").mkdir()
    shutil.copy(public_key, folder / "keys/clients")
    with DaemonProcess(folder / "plant.toml") as daemon:
        access = "--endpoint", daemon.address("query"), "--secret-key", secret_key, "--server-key", server_key
        daemon.config = folder / "plant.toml"
        daemon.query = lambda *words: command("query", *words, *access, "--timeout", 30)
        daemon.call = lambda method: json.loads(daemon.query(method, "--json"))
        daemon.until_ended()
        yield daemon
        assert daemon.stop() == 0
        assert "Traceback" not in daemon.log


def test_zeromq_http_prometheus_and_opc_ua_give_the_same_damage(daemon):
    def get(path):
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
            daemon.address("http") + path
        ) as reply:
            return reply.read().decode()

    async def from_opc_ua():
        async with asyncua.Client(daemon.address("opcua"), timeout=30) as client, asyncio.timeout(30):
            while not await client.get_node("ns=2;s=heartbeat").read_value() >= life["sequence"]:
                await asyncio.sleep(0.05)
            return await client.get_node("ns=2;s=g1.damage").read_value()

    life = daemon.call("life")
    damage = life["points"][0]["damage"]
    assert damage == pytest.approx(DAMAGE)
    assert json.loads(get("/api/life"))["points"][0]["damage"] == damage
    assert float(re.search(r"^bladelife_damage\S+ (\S+)", get("/metrics"), re.MULTILINE)[1]) == damage
    assert asyncio.run(from_opc_ua()) == damage


@pytest.mark.skipif(not shutil.which("mbpoll"), reason="mbpoll is not installed")
def test_mbpoll_finds_the_damage_where_the_printed_map_says(daemon):
    assert re.search(r"100 +g1", command("registers", daemon.config))
    printed = json.loads(command("registers", daemon.config, "--json"))
    offset = next(each["offset"] for each in printed["point"] if each["name"] == "damage")
    host, port = daemon.address("modbus").split(":")
    address = str(printed["points"][0]["address"] + offset)
    read = subprocess.check_output(
        ["mbpoll", "-1", "-0", "-B", "-t", "3:float", "-r", address, "-p", port, host]
    )
    assert float(read.split()[-1]) == pytest.approx(DAMAGE, rel=1e-5)


def test_every_reading_method_prints_something_readable(daemon):
    for name, method in METHODS.items():
        if not method.writes:
            printed = daemon.query(name, *["point=g1"] * ("point" in method.parameters))
            assert printed.strip() and "{" not in printed
    assert "0.000153" in daemon.query("life")


def test_a_query_without_a_key_gets_one_message_and_no_figures(daemon):
    words = "query", "life", "--endpoint", daemon.address("query"), "--timeout", "0.3"
    ran = subprocess.run([*BLADELIFE, *words], capture_output=True, text=True)
    assert (ran.returncode, ran.stdout, ran.stderr.count("\n")) == (2, "", 1)


def test_the_client_imports_nothing_heavy():
    check = (
        "import sys, monitor.client; sys.exit(bool({'numpy', 'pydantic', 'sqlalchemy'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0

import json
import signal
import socket

import numpy as np
import pytest
import zmq

from monitor.store.reader import StoreReader
from testkit.commands import bladelife, replay, write
from testkit.continuous import reference_damage
from testkit.daemon_process import FREE_PORTS, DaemonProcess
from testkit.gauges import blade, record, toml

DAEMON = '[source]\nkind = "replay"\npath = "a.h5"\nspeed = 8.0\n[store]\npath = "var"\n'
FIFTH_POWER = """
[machine]
name = "bridge"
[materials.unit]
fatigue_limit_mpa = 0.5
knee_cycles = 1
exponent = 5
[[gauges]]
name = "DMS_CN"
material = "unit"
mpa_per_unit = 1.0
peaks = "sampled"
"""


@pytest.mark.parametrize(
    ("name", "cycles", "largest_range", "fifth_powers"),
    [
        ("bridge_strain_100hz.csv", 22_347, 10.458252, 2.8537365679e5),
        ("long_series.csv", 2363.5, 4950, 2.4398974263e18),
    ],
)
def test_real_strain_gives_the_known_counts(reference, tmp_path, name, cycles, largest_range, fifth_powers):
    (point,) = replay(write(tmp_path / "c.toml", FIFTH_POWER), reference / "data/strain" / name)
    assert point["cycles"] == cycles
    assert 2 * point["max_amplitude_mpa"] == pytest.approx(largest_range, abs=1e-6)
    assert point["damage"] == pytest.approx(fifth_powers, rel=1e-10)


def ask(daemon, request):
    with zmq.Context() as context, context.socket(zmq.REQ) as bare:
        bare.rcvtimeo, bare.linger = 30_000, 0
        bare.connect(daemon.address("query"))
        bare.send(request)
        return bare.recv_json()


@pytest.mark.slow
def test_a_restarted_daemon_finds_the_damage_of_an_unbroken_replay(tmp_path):
    recording = record(tmp_path / "a.h5", blade(60))
    config = write(tmp_path / "c.toml", toml() + DAEMON + FREE_PORTS)
    with DaemonProcess(config) as daemon:
        daemon.until(lambda present: present["points"][0]["observed_s"] > 5)
        assert ask(daemon, b"{not json")["error"]["code"] == -32700
        assert (
            "in use"
            in bladelife("replay", recording, "-c", config, "--store", tmp_path / "var", status=2).stderr
        )
        daemon.process.send_signal(signal.SIGINT)
        assert daemon.wait() == 0
    with DaemonProcess(config) as daemon:
        daemon.until_ended()
        (served,) = ask(daemon, b'{"jsonrpc": "2.0", "id": 1, "method": "life"}')["result"]["points"]
        assert daemon.stop() == 0
    (unbroken,) = replay(config, recording)
    assert all(
        served[key] == unbroken[key] for key in ("damage", "cycles", "observed_s", "frequency_hz", "quality")
    )


@pytest.mark.slow
def test_a_store_counts_no_time_twice(tmp_path):
    values, config, store = blade(30), write(tmp_path / "c.toml", toml()), ("--store", tmp_path / "var")
    first = record(tmp_path / "a.h5", values[:20_000])
    second = record(tmp_path / "b.h5", values[10_000:], "2026-01-01T00:00:10Z")
    (whole,) = replay(config, record(tmp_path / "whole.h5", values))
    replay(config, first, *store)
    for files in ((second, first), (second,)):
        assert replay(config, *files, *store)[0]["damage"] == pytest.approx(whole["damage"], rel=1e-12)
    undated = write(
        tmp_path / "d.csv", "time,g1 (MPa)\n" + "".join(f"{n / 1000},{x}\n" for n, x in enumerate(values))
    )
    assert [replay(config, undated, *store)[0]["observed_s"] for _ in range(2)] == pytest.approx([60, 60])


@pytest.mark.slow
def test_mistakes_get_one_clear_message_and_harm_nothing_stored(tmp_path):
    good, store = record(tmp_path / "a.h5", blade(5)), tmp_path / "var"
    before = replay(write(tmp_path / "c.toml", toml()), good, "--store", store)
    later = record(tmp_path / "b.h5", blade(5), "2026-01-02T00:00:00Z")
    furlongs = record(tmp_path / "f.h5", blade(5), "2026-01-03T00:00:00Z", unit="furlong")
    for text, files, cause in [
        (toml(gauge='peeks = "sampled"'), [good], "gauges[1].peeks: unknown key; did you mean peaks?"),
        (
            toml().replace("400.0", "-4"),
            [good],
            "materials.steel.fatigue_limit_mpa: should be greater than 0",
        ),
        (toml().replace('= "steel"', '= "stel"'), [good], "did you mean 'steel'?"),
        (toml(gauge='channel = "g7"'), [good], "no channel 'g7'. There are: 'g1'"),
        (toml(), [later, furlongs], "'furlong' is not a known stress or strain: set mpa_per_unit"),
        (toml(), [later, write(tmp_path / "junk.h5", "\0\1\2")], "junk.h5"),
        (toml().replace("400.0", "380.0"), [later], "bladelife recompute"),
        (toml(name="g2", gauge='channel = "g1"'), [later], "bladelife rename"),
    ]:
        done = bladelife(
            "replay", *files, "-c", write(tmp_path / "bad.toml", text), "--store", store, status=2
        )
        assert cause in done.stderr
        assert len(done.stderr.splitlines()) == 1
    with socket.create_server(("127.0.0.1", 0)) as busy:
        serve = f'[serve]\nquery = "tcp://127.0.0.1:{busy.getsockname()[1]}"\npublish = false\nhttp = false\n'
        assert (
            "in use"
            in bladelife("run", write(tmp_path / "bad.toml", toml() + DAEMON + serve), status=2).stderr
        )
    assert replay(tmp_path / "c.toml", good, "--store", store) == before


@pytest.mark.slow
def test_changes_at_the_plant_keep_the_record_and_are_audited(tmp_path):
    values, config, store = blade(60, modes=[(127, 100)]), tmp_path / "c.toml", ("--store", tmp_path / "var")
    recording, sampled = (
        record(tmp_path / "a.h5", values),
        'channel = "g1"\npeaks = "sampled"\nearlier_damage = 0.2',
    )
    replay(write(config, toml(gauge=sampled)), recording, *store)

    bladelife("recompute", write(config, toml(gauge=sampled).replace("400.0", "450.0")), *store)
    (recomputed,) = replay(config, recording, *store)
    assert recomputed["damage"] == pytest.approx(reference_damage(values, 450), rel=0.05, abs=0)

    bladelife(
        "rename",
        write(config, toml(gauge=sampled, name="root").replace("400.0", "450.0")),
        "g1",
        "root",
        *store,
    )
    assert replay(config, recording, *store)[0]["damage"] == recomputed["damage"]

    bladelife("replace", config, "root", "--why", "new blade", *store)
    (new,) = replay(
        config, recording, record(tmp_path / "b.h5", values[:5000], "2026-01-01T00:01:00Z"), *store
    )
    assert (new["observed_s"], new["earlier_damage"]) == (pytest.approx(5), 0)
    assert new["damage"] == pytest.approx(reference_damage(values[:5000], 450), abs=0, rel=1e-9)

    bladelife("remove", write(config, toml()), "root", *store)
    reader = StoreReader(tmp_path / "var")
    assert reader.point("root@1").figures.json["damage"] == recomputed["damage"]
    audits = [event["message"].split()[0] for event in reader.events("audit", None, None, None)]
    assert audits == ["removed", "replaced", "renamed", "damage"]


@pytest.mark.slow
def test_several_gauges_give_what_each_gives_alone(tmp_path):
    rows = np.column_stack([np.arange(9000) / 1000, blade(9, 1), blade(9, 2)])
    np.savetxt(tmp_path / "d.csv", rows, delimiter=",", header="time,g1 (MPa),g2 (MPa)", comments="")
    both = write(tmp_path / "c.toml", toml() + '[[gauges]]\nname = "g2"\nmaterial = "steel"\n')
    assert replay(both, tmp_path / "d.csv")[1] == replay(write(both, toml(name="g2")), tmp_path / "d.csv")[0]
    assert (
        json.loads(bladelife("inspect", tmp_path / "d.csv", "--json").stdout)["channels"][1]["samples"]
        == 9000
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_configuration_saved_on_windows_is_read(tmp_path, encoding):
    (tmp_path / "c.toml").write_bytes(toml().replace("TG1", "Plzeö").replace("\n", "\r\n").encode(encoding))
    assert "Plzeö, 1 gauge" in bladelife("check", tmp_path / "c.toml").stdout

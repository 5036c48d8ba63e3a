import json
import socket
import subprocess
import sys
from contextlib import contextmanager
from datetime import UTC, datetime

import pytest
import zmq
from asyncua import ua
from asyncua.sync import Server

from acquisition.zmq_security import make_keys, secure_client
from testkit.commands import bladelife, replay, write
from testkit.daemon_process import FREE_PORTS, DaemonProcess
from testkit.gauges import START, blade, block, figures, record, toml
from testkit.ni_stand_in import Device, serving

pytestmark = pytest.mark.slow

VALUES = blade(10)
ZEROMQ = '[[source]]\nkind = "zeromq"\nendpoint = "tcp://127.0.0.1:*"\n'


@pytest.fixture(scope="module")
def damage():
    return pytest.approx(figures(block(VALUES))["damage"], rel=1e-9)


def configured(folder, source, **parts):
    return write(folder / "c.toml", toml(**parts) + '[store]\npath = "var"\n' + FREE_PORTS + source)


def observed(daemon, seconds):
    return daemon.until(lambda present: present["points"][0]["observed_s"] > seconds - 1e-6)["points"][0]


def noted(daemon, words):
    return daemon.until(lambda _: any(words in event["message"] for event in daemon.call("events")["events"]))


@contextmanager
def sender(daemon, *keys):
    with zmq.Context() as context, context.socket(zmq.PUSH) as push:
        push.linger = 0
        if keys:
            secure_client(push, *keys)
        push.connect(daemon.address("zeromq"))
        yield push


def message(second, stream="a", **changes):
    header = {"version": 1, "type": "samples", "stream": stream, "sequence": second, "start_time": START}
    header |= {
        "channels": ["g1"],
        "unit": "MPa",
        "sample_rate_hz": 1000,
        "first_sample": 1000 * second,
        "dtype": "float64",
    }
    return [json.dumps(header | changes).encode(), VALUES[1000 * second : 1000 * second + 1000]]


def test_pushed_data_gives_the_same_damage_whatever_its_order_and_is_captured(tmp_path, damage):
    config = configured(tmp_path, ZEROMQ + '[captures]\npath = "captures"\nabove_mpa = 50.0\n')
    with DaemonProcess(config) as daemon, sender(daemon) as push:
        for frames in (
            [b"junk"],
            message(0, version=2),
            message(0, channels=["x"] * 1025),
            message(0, channels=list("abc")),
        ):
            push.send_multipart(frames)
        for second in (1, 0, 2, 2, 4, 3, 5, 6, 7, 8, 9, 5):
            push.send_multipart(message(second))
        assert observed(daemon, 10)["damage"] == damage
        for words in ("refused", "out of order", "twice"):
            noted(daemon, words)
        assert daemon.stop() == 0
    assert replay(config, *(tmp_path / "captures").iterdir())[0]["damage"] == damage


def test_a_lost_message_is_a_gap_a_restarted_sender_is_counted_and_silence_is_bad(tmp_path):
    with (
        DaemonProcess(configured(tmp_path, ZEROMQ, machine="stale_after_s = 2.0")) as daemon,
        sender(daemon) as push,
    ):
        other_data = [[message(second, "b")[0], message(second + 5)[1]] for second in (0, 1)]
        for frames in (message(0), message(2), *other_data):
            push.send_multipart(frames)
        assert observed(daemon, 4)["unobserved_s"] == pytest.approx(1)
        noted(daemon, "lost")
        noted(daemon, "restarted")
        present = daemon.until(lambda present: present["points"][0]["quality"] == "bad" and present["stale"])
        assert "data:stale" in [alarm["id"] for alarm in present["alarms"]]


def test_only_a_listed_key_can_send_data(tmp_path):
    (server, _), (_, friend), (_, stranger) = (
        make_keys(tmp_path / name) for name in ("server", "allowed/daq", "other")
    )
    config = configured(tmp_path, ZEROMQ + 'secret_key = "server.key_secret"\nallowed_clients = "allowed"\n')
    with (
        DaemonProcess(config) as daemon,
        sender(daemon) as keyless,
        sender(daemon, stranger, server) as unlisted,
    ):
        for second, push in enumerate((keyless, unlisted), 1):
            if push.poll(200, zmq.POLLOUT):
                push.send_multipart(message(second, f"stranger {second}"), zmq.NOBLOCK)
        with sender(daemon, friend, server) as push:
            push.send_multipart(message(0))
            observed(daemon, 1)
        assert daemon.stop() == 0
    assert (
        replay(config, record(tmp_path / "a.h5", VALUES[:1000]), "--store", tmp_path / "var")[0]["observed_s"]
        == 1
    )
    open_to_all = configured(tmp_path, ZEROMQ.replace("127.0.0.1", "0.0.0.0"))
    assert "insecure" in bladelife("check", open_to_all, status=2).stderr


def test_the_example_sender_works(tmp_path, pytestconfig):
    with DaemonProcess(configured(tmp_path, ZEROMQ)) as daemon:
        example = pytestconfig.rootpath / "examples/zeromq_sender.py"
        subprocess.run([sys.executable, example, daemon.address("zeromq"), "2"], check=True)
        assert observed(daemon, 2)["frequency_hz"] == pytest.approx(127, abs=0.2)
        assert daemon.call("status")["speed_rpm"] == 3000


def test_a_folder_counts_each_file_once_across_a_kill(tmp_path):
    (folder := tmp_path / "in").mkdir()
    config = configured(tmp_path, '[source]\nkind = "folder"\npath = "in"\nsettle_s = 0.6\n')
    record(folder / "b.h5", VALUES[:3000])
    record(folder / "a.h5", VALUES[3000:6000], "2026-01-01T00:00:03Z")
    write(folder / "notes.txt", "not data")
    with DaemonProcess(config) as daemon:
        observed(daemon, 6)
        noted(daemon, "notes.txt")
    with DaemonProcess(config) as daemon:
        lines = ["time,g1 (MPa)\n", *(f"{n / 1000},{x}\n" for n, x in enumerate(VALUES[6000:]))]
        write(folder / "undated.csv", "".join(lines[:2001]))
        observed(daemon, 8)
        write(folder / "undated.csv", "".join(lines))
        point = observed(daemon, 10)
        # Undated data is a history of its own, so no cycle spans the two.
        damage = sum(figures(block(part))["damage"] for part in (VALUES[:6000], VALUES[6000:]))
        assert (point["damage"], point["observed_s"]) == pytest.approx((damage, 10))


NI = """
[source]
kind = "nidaqmx"
sample_rate_hz = 990.0
grpc = "{}"
[[source.strain]]
name = "g1"
input = "Dev1/ai0"
bridge = "quarter-1"
resistance_ohm = 120.0
excitation_v = 2.0
gauge_factor = 2.1
"""


def test_ni_acquisition_uses_the_real_rate_and_carries_on_after_an_overrun(tmp_path, damage):
    device = Device([(VALUES / 2e5, -200279), ([], -50103), (VALUES[:2000] / 2e8, -50103)])
    with serving(device) as address:
        config = configured(tmp_path, NI.format(address), material="youngs_modulus_mpa = 2e5")
        with DaemonProcess(config) as daemon:
            point = observed(daemon, 12)
            assert point["frequency_hz"] == pytest.approx(127, abs=0.3)
            assert point["damage"] == pytest.approx(damage.expected, rel=1e-3)
            noted(daemon, "overrun")
            noted(daemon, "runs at 1000 Hz")
            assert daemon.stop() == 0
    assert (device.channel.nominal_gage_resistance, device.channel.gage_factor) == (120, 2.1)


def test_speed_comes_from_opc_ua_beside_another_source_and_is_marked_when_it_fails(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        endpoint = f"opc.tcp://127.0.0.1:{free.getsockname()[1]}"
    server = Server()
    server.set_endpoint(endpoint)
    speed = server.nodes.objects.add_variable(ua.NodeId("Speed", 1), "1:Speed", 49.5)
    source = f'[[source]]\nkind = "opcua"\nendpoint = "{endpoint}"\nperiod_s = 0.1\n'
    source += 'values = [{ name = "speed", node = "ns=1;s=Speed", unit = "Hz" }]\n'
    with server, DaemonProcess(configured(tmp_path, ZEROMQ + source)) as daemon, sender(daemon) as push:
        daemon.until(lambda present: present["status"]["speed_rpm"] == 2970)
        seconds, now = iter(range(1000)), datetime.now(UTC).isoformat()

        def send_until(holds):
            def sent_and_holds(present):
                if present["points"][0]["observed_s"] >= sent[0] - 1e-6:
                    second = next(seconds)
                    push.send_multipart([message(second, start_time=now)[0], VALUES[:1000]])
                    sent[0] += 1
                return holds(present)

            return daemon.until(sent_and_holds)

        sent = [0]
        send_until(lambda _: 2970 in daemon.call("history", point="g1")["speed_rpm"])
        speed.write_value(
            ua.DataValue(ua.Variant(49.5), StatusCode=ua.StatusCode(ua.StatusCodes.BadSensorFailure))
        )
        present = send_until(lambda present: "stale_process" in present["points"][0]["faults"])
        assert present["status"]["sources"][1]["state"] == "failed"
        assert daemon.stop() == 0

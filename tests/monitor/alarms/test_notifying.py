"""Real daemons and real servers, on loopback."""

import email
import email.policy
import json
import queue
import socket
import socketserver
import subprocess
import sys
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler

import numpy as np
import pytest
import zmq

from monitor.alarms.notifier import MOST_WAITING, Notifier, channels
from monitor.errors import UserError
from monitor.records.events import Event, EventKind
from monitor.settings.load import load_settings
from testkit.commands import write
from testkit.daemon_process import BLADELIFE, FREE_PORTS, DaemonProcess
from testkit.gauges import START, record, toml

pytest.importorskip("apprise")
SECRET = "hunter2"


class Mail(socketserver.StreamRequestHandler):
    def handle(self):
        self.wfile.write(b"220 ready\r\n")
        for line in self.rfile:
            if line.upper().startswith(b"DATA"):
                self.wfile.write(b"354 go on\r\n")
                text = b"".join(iter(self.rfile.readline, b".\r\n"))
                self.server.got.put(email.message_from_bytes(text, policy=email.policy.default))
            self.wfile.write(b"250 ok\r\n")


class Hook(BaseHTTPRequestHandler):
    def do_POST(self):
        message, status = json.loads(self.rfile.read(int(self.headers["Content-Length"]))), self.server.status
        if status == 200:
            self.server.got.put(message)
        self.send_response(status)
        self.end_headers()

    def log_message(self, *_):
        pass


@contextmanager
def serving(handler, url):
    with socketserver.TCPServer(("127.0.0.1", 0), handler) as server:
        server.got, server.status, server.url = queue.Queue(), 200, url.format(server.server_address[1])
        threading.Thread(target=server.serve_forever, args=[0.02]).start()
        try:
            yield server
        finally:
            server.shutdown()


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@pytest.fixture
def mail():
    with serving(Mail, "mailto://127.0.0.1:{}?from=tg1@example.com&to=shift@example.com") as server:
        yield server


@pytest.fixture
def hook():
    with serving(Hook, f"json://user:{SECRET}@127.0.0.1:{{}}/{SECRET}") as server:
        yield server


def notify(url, more=""):
    return f'\n[[alarms.notify]]\nurl = "{url}"\n{more}\n'


def change(id, to, level=None, kind="machine"):
    detail = {"id": id, "class": kind, "level": level or to, "change": to}
    return Event(0, EventKind.ALARM, id, f"{to}: {id}", detail)


@pytest.mark.parametrize(("kind", "seconds"), [("folder", 300), ("replay", 1)])
@pytest.mark.slow
def test_a_burst_in_a_file_is_latched_and_sent_whatever_other_channels_do(
    tmp_path, mail, hook, kind, seconds
):
    t = np.arange(500_000) / 1000
    envelope = np.interp(t, [100, 100.1, 99.9 + seconds, 100 + seconds], [100, 520, 520, 100])
    (tmp_path / "in").mkdir()
    record(tmp_path / "in/a.h5", envelope * np.sin(2 * np.pi * 127 * t))
    source = {"folder": 'path = "in"\nsettle_s = 0.1', "replay": 'path = "in/a.h5"\nspeed = 0.0'}[kind]
    hook.status = 500
    with socket.create_server(("127.0.0.1", 0)) as mute:
        urls = mail.url, hook.url, f"json://127.0.0.1:{mute.getsockname()[1]}/{SECRET}?rto=900"
        plant = toml() + f'[source]\nkind = "{kind}"\n{source}\n[store]\npath = "var"\n' + FREE_PORTS
        with DaemonProcess(write(tmp_path / "plant.toml", plant + "".join(map(notify, urls)))) as daemon:

            def alarms(present):
                return {alarm["id"]: alarm for alarm in present["alarms"]}

            present = daemon.until(
                lambda now: "notify 2:source" in alarms(now) and not alarms(now)["g1:amplitude"]["active"]
            )
            alarm = alarms(present)["g1:amplitude"]
            assert (alarm["level"], alarm["since"]) == ("danger", "2026-01-01T00:01:40Z")
            assert alarm["value"] == pytest.approx(520, rel=0.02)
            assert "TG1: danger g1:" in mail.got.get(timeout=60)["Subject"]
            hook.status = 200
            assert "00:01:40Z danger: g1: stress amplitude" in hook.got.get(timeout=60)["message"]
            daemon.until(lambda now: "notify 2:source" not in alarms(now))
            served = json.dumps([present, daemon.call("events")])
            assert daemon.stop() == 0
    assert SECRET not in daemon.log + served and "notify 3: stopping with" in daemon.log


def sent(tmp_path, server, events, more=""):
    notifier = Notifier(load_settings(write(tmp_path / "plant.toml", toml() + notify(server.url, more))))
    notifier.offer(events)
    notifier.start()
    message = server.got.get(timeout=60)
    notifier.close()
    return message


def test_a_channel_hears_its_level_and_classes_and_how_those_alarms_end(tmp_path, hook):
    events = [change("a", "alert"), change("b", "danger", kind="sensor"), change("c", "danger")]
    events += [change("c", "alert"), change("c", "cleared", "alert"), change("c", "alert")]
    message = sent(tmp_path, hook, events, 'level = "danger"\nclasses = ["machine"]')["message"]
    assert [line.split(" ", 1)[1] for line in message.splitlines()] == ["danger: c", "alert: c", "cleared: c"]


def test_a_flood_is_one_message_that_keeps_the_rare_alarm(tmp_path, hook):
    events = [change("rare", "danger")] + [change("often", "danger") for _ in range(MOST_WAITING + 9)]
    message = sent(tmp_path, hook, events)["message"]
    assert "rare" in message and "10 more changes" in message


def test_names_stay_text(tmp_path, mail):
    message = sent(tmp_path, mail, [change("<b>Ž</b>\r\nBcc: x@example.com", "danger")])
    assert message["Bcc"] is None and "<b>Ž</b> Bcc: x@example.com" in message["Subject"]
    assert message.get_content_type() == "text/plain"


def test_the_test_message_says_which_channel_failed(tmp_path, mail, hook):
    hook.status = 403
    config = write(tmp_path / "plant.toml", toml() + notify(mail.url) + notify(hook.url))
    done = subprocess.run([*BLADELIFE, "notify", config], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (2, "notify 1: sent\n")
    assert "notify 2" in done.stderr and SECRET not in done.stderr
    assert mail.got.get_nowait()["Subject"] == "bladelife TG1: test"


@pytest.mark.parametrize(
    "text", [notify(f"nothing://{SECRET}"), notify(SECRET), f'[alarms]\nnotify = "json://{SECRET}"']
)
def test_a_wrong_url_is_refused_and_not_shown(tmp_path, caplog, text):
    with pytest.raises(UserError, match=r"alarms\.notify") as refusal:
        channels(load_settings(write(tmp_path / "plant.toml", toml() + text)))
    assert SECRET not in str(refusal.value) + caplog.text


def test_the_missing_extra_is_named(tmp_path, monkeypatch, hook):
    monkeypatch.setitem(sys.modules, "apprise", None)
    with pytest.raises(UserError, match=r"bladelife\[notify]"):
        channels(load_settings(write(tmp_path / "plant.toml", toml() + notify(hook.url))))


def test_one_live_second_of_danger_is_latched_and_sent(tmp_path, hook):
    plant = toml() + '[source]\nkind = "zeromq"\nendpoint = "tcp://127.0.0.1:*"\n[store]\npath = "var"\n'
    t = np.arange(12_000) / 1000
    stress = np.where((t >= 4) & (t < 5), 520, 100) * np.sin(2 * np.pi * 127 * t)
    header = {"version": 1, "type": "samples", "stream": "a", "start_time": START, "channels": ["g1"]}
    header |= {"unit": "MPa", "sample_rate_hz": 1000, "dtype": "float64"}
    config = write(tmp_path / "plant.toml", plant + FREE_PORTS + notify(hook.url))
    with DaemonProcess(config) as daemon, zmq.Context() as context, context.socket(zmq.PUSH) as push:
        push.linger = 0
        push.connect(daemon.address("zeromq"))
        for second, samples in enumerate(stress.reshape(12, -1)):
            place = {"sequence": second, "first_sample": 1000 * second}
            push.send_multipart([json.dumps(header | place).encode(), samples])
        assert "00:00:04Z danger: g1: stress amplitude" in hook.got.get(timeout=120)["message"]
        latched = {"id": "g1:amplitude", "level": "danger", "active": False}
        daemon.until(lambda now: any(latched.items() <= alarm.items() for alarm in now["alarms"]))

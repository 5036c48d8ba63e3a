import os
import shutil
import socket
import subprocess
import uuid
from pathlib import Path
from xml.etree import ElementTree

import pytest

from monitor.daemon.systemd import notify, watchdog_period_s

DEPLOY = Path(__file__).parents[2] / "deploy"


@pytest.mark.skipif(os.name != "posix", reason="needs Unix sockets")
def test_a_notification_reaches_an_abstract_socket_and_never_blocks_or_fails(monkeypatch):
    name = f"bladelife-test-{uuid.uuid4().hex}"
    monkeypatch.setenv("NOTIFY_SOCKET", f"@{name}")
    notify("nobody listens")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(f"\0{name}")
        for _ in range(2000):
            notify("READY=1")
        assert listener.recv(99) == b"READY=1"


@pytest.mark.parametrize(
    ("allowed_us", "pid", "period_s"),
    [("30000000", os.getpid(), 15), ("30000000", 1, None), ("0", os.getpid(), None), ("", os.getpid(), None)],
    ids=["watched", "another process", "zero", "unset"],
)
def test_the_watchdog_is_fed_twice_in_its_time(monkeypatch, allowed_us, pid, period_s):
    monkeypatch.setenv("WATCHDOG_USEC", allowed_us)
    monkeypatch.setenv("WATCHDOG_PID", str(pid))
    assert watchdog_period_s() == period_s


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd-analyze is absent")
def test_systemd_accepts_every_line_of_the_unit():
    command = ["systemd-analyze", "verify", "--recursive-errors=no", DEPLOY / "bladelife.service"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")


def test_the_windows_service_restarts_and_is_not_localsystem():
    service = ElementTree.parse(DEPLOY / "bladelife-service.xml").getroot()
    assert service.findtext("arguments").startswith("run ")
    assert service.findtext("serviceaccount/user") == "LocalService"
    assert service.find("onfailure").get("action") == "restart"

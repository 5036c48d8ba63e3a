"""Who is let in, and what happens when an interface cannot open."""

import base64
import os
import shutil
import socket
import ssl
import threading

import pytest
import zmq
from pydantic import ValidationError

from acquisition.zmq_security import make_keys, secure_client
from monitor.client import Client
from monitor.errors import UserError
from monitor.serve.credentials import make_certificate, make_token
from monitor.settings.serve import EXAMPLES, ServeSettings


def test_only_loopback_is_on_by_default():
    addresses = ServeSettings().addresses()
    assert {name: address.host for name, address in addresses.items()} == dict.fromkeys(
        ["query", "publish", "http"], "127.0.0.1"
    )


@pytest.mark.parametrize("interface", EXAMPLES)
@pytest.mark.parametrize("host", ["*", "0.0.0.0", "[::]", "192.0.2.1", "127.0.0.1.example"])
def test_any_other_address_needs_an_opt_out(interface, host):
    address = {interface: EXAMPLES[interface].replace("127.0.0.1", host)}
    with pytest.raises(ValidationError, match="open to anyone"):
        ServeSettings(**address, insecure=[other for other in EXAMPLES if other != interface])
    assert not ServeSettings(**address, insecure=[interface]).addresses()[interface].loopback


@pytest.mark.parametrize(
    ("interface", "keys"),
    [
        ("query", ["secret_key", "allowed_clients"]),
        ("http", ["certificate", "private_key", "token_file"]),
        ("opcua", ["certificate", "private_key", "opcua_clients"]),
    ],
)
def test_or_every_one_of_its_credentials(interface, keys):
    assert interface in ServeSettings(**{interface: "*:1"}, **dict.fromkeys(keys, "file")).addresses()
    for missing in keys:
        with pytest.raises(ValidationError, match=missing):
            ServeSettings(**{interface: "*:1"}, **{key: "file" for key in keys if key != missing})


@pytest.mark.parametrize("address", [True, 8570, "", "127.0.0.1", "127.0.0.1:70000", "udp://127.0.0.1:1"])
def test_a_bad_address_is_shown_a_good_one(address):
    with pytest.raises(ValidationError, match=r'such as "127\.0\.0\.1:8570"'):
        ServeSettings(http=address)


def test_zeromq_serves_only_listed_keys(plant, tmp_path):
    server, known, stranger = (make_keys(tmp_path / name) for name in ("server", "known", "stranger"))
    (tmp_path / "clients").mkdir()
    shutil.copy(known[0], tmp_path / "clients")
    address = plant.serve("query", "publish", secret_key=server[1], allowed_clients=tmp_path / "clients")

    with Client(address, 20, secret_key=known[1], server_key=server[0]) as client:
        assert client.call("life")["machine"] == "TG1"
    for keys in ({}, {"secret_key": stranger[1], "server_key": server[0]}):
        with Client(address, 0.3, **keys) as client, pytest.raises(TimeoutError):
            client.call("life")

    with zmq.Context() as context, context.socket(zmq.SUB) as outside, context.socket(zmq.SUB) as inside:
        for subscriber, (_, secret) in ((outside, stranger), (inside, known)):
            secure_client(subscriber, secret, server[0])
            subscriber.linger = 0
            subscriber.subscribe("")
            subscriber.connect(plant.interfaces.addresses["publish"])
        while not inside.poll(50):
            plant.advance()
        plant.advance()
        assert not outside.poll(200)


def test_http_serves_only_the_token_over_tls_and_never_logs_it(plant, tmp_path, caplog):
    pytest.importorskip("cryptography")
    caplog.set_level("DEBUG")
    certificate, key = make_certificate(tmp_path / "server")
    token_file = make_token(tmp_path / "http")
    token = token_file.read_text().strip()
    assert plant.serve("http", certificate=certificate, private_key=key, token_file=token_file).startswith(
        "https"
    )
    tls = ssl.create_default_context(cafile=certificate)
    tls.verify_flags |= ssl.VERIFY_X509_STRICT

    def status(path, authorization):
        return plant.fetch(path, headers={"Authorization": authorization}, tls=tls).status

    for path in ("/", "/api/life", "/metrics"):
        assert status(path, f"Bearer {token}") == 200
        assert status(path, "Basic " + base64.b64encode(f"anyone:{token}".encode()).decode()) == 200
        assert {
            status(path, wrong) for wrong in ("", "Bearer", f"Bearer {token}x", "Basic é", "Bearer é")
        } == {401}
    with pytest.raises(ConnectionError):
        plant.fetch("/api/life")
    assert token not in caplog.text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_token_may_be_saved_by_a_windows_editor(plant, tmp_path, encoding):
    (tmp_path / "token").write_bytes("0123456789abcdef\r\n".encode(encoding))
    plant.serve("http", token_file=tmp_path / "token")
    assert plant.fetch("/api/life", headers={"Authorization": "Bearer 0123456789abcdef"}).status == 200


@pytest.mark.parametrize(
    ("interface", "keys", "says"),
    [
        ("http", ["token_file"], "16 or more"),
        ("http", ["certificate", "private_key"], "PEM"),
        ("opcua", ["certificate", "private_key", "opcua_clients"], "folder"),
    ],
)
def test_an_unusable_credential_stops_the_start(plant, tmp_path, interface, keys, says):
    (tmp_path / "short").write_text("hunter2")
    with pytest.raises(UserError, match=says) as raised:
        plant.serve(interface, **dict.fromkeys(keys, tmp_path / "short"))
    assert "hunter2" not in str(raised.value)


def test_a_secret_is_its_owners_alone_and_is_never_overwritten(tmp_path):
    path = make_token(tmp_path / "new" / "http")
    assert os.name == "nt" or path.stat().st_mode & 0o077 == 0
    with pytest.raises(UserError, match="exists"):
        make_token(tmp_path / "new" / "http")


@pytest.mark.parametrize("interface", EXAMPLES)
def test_a_busy_port_is_named_and_nothing_is_left_running(plant, interface, caplog):
    before = set(threading.enumerate())
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        with pytest.raises(UserError, match=f"{address}.*already in use.*serve.{interface}"):
            plant.serve("query", "publish", "http", **{interface: address})
    for thread in set(threading.enumerate()) - before:
        thread.join(5)
        assert not thread.is_alive()
    assert not caplog.text

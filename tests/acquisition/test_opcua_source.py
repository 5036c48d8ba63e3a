"""The source against asyncua's server, which is told to check certificates as the standard asks."""

import asyncio
import socket
import threading
from contextlib import closing
from itertools import islice

import numpy as np
import pytest
from asyncua import ua
from asyncua.common.callback import CallbackType
from asyncua.crypto.validator import CertificateValidator
from asyncua.sync import Server
from cryptography.hazmat.primitives import serialization

from acquisition.block import InputError
from acquisition.live import opcua
from monitor.serve.credentials import make_certificate

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    (ours, key), (theirs, their_key) = make_certificate(folder / "us"), make_certificate(folder / "dcs")
    secret = serialization.load_pem_private_key(key.read_bytes(), None)
    lock = serialization.BestAvailableEncryption(b"sesame")
    locked = folder / "locked.key"
    locked.write_bytes(
        secret.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, lock)
    )
    return {"ours": ours, "key": key, "locked": locked, "theirs": theirs, "their_key": their_key}


@pytest.fixture(scope="module")
def server(files):
    with socket.create_server(("127.0.0.1", 0)) as free:
        endpoint = f"opc.tcp://127.0.0.1:{free.getsockname()[1]}"
    server = Server()
    server.set_endpoint(endpoint)
    server.load_certificate(str(files["theirs"]))
    server.load_private_key(str(files["their_key"]))
    server.aio_obj.set_certificate_validator(CertificateValidator())
    for name, value in {"Speed": 49.5, "Text": "49.5", "Doubt": 1.0, "Array": [1.0, 2.0]}.items():
        server.nodes.objects.add_variable(ua.NodeId(name, 1), f"1:{name}", value)
    doubtful = ua.StatusCode(ua.StatusCodes.UncertainLastUsableValue)
    server.get_node("ns=1;s=Doubt").write_value(ua.DataValue(ua.Variant(1.0), StatusCode=doubtful))
    server.url = endpoint
    with server:
        yield server


def poll(endpoint, node="Speed", login=None, times=1):
    """Each poll's value and notes."""
    source = opcua.OpcuaSource(endpoint, {"x": (f"ns=1;s={node}", "Hz")}, 0.05, login or opcua.Login())
    stop = threading.Event()
    with closing(source.blocks(stop)) as blocks:
        polls = [(block.process["x"].values[0], block.notes) for block in islice(blocks, times)]
        stop.set()
        assert not list(blocks)
    return polls


@pytest.mark.parametrize(("key", "password"), [("key", None), ("locked", "sesame")])
def test_a_server_that_checks_the_certificate_admits_the_source(server, files, key, password):
    login = opcua.Login(certificates=(files["ours"], files[key], files["theirs"]), key_password=password)
    assert poll(server.url, login=login) == [(49.5, ())]


@pytest.mark.parametrize(
    ("key", "password", "words"),
    [
        ("locked", None, "has a passphrase: .* private_key_password"),
        ("locked", "wrong", "does not open"),
        ("their_key", None, "needs the RSA key of"),
        ("ours", None, "not a private key"),
    ],
)
def test_an_unusable_key_is_refused_at_the_start(files, key, password, words):
    login = opcua.Login(certificates=(files["ours"], files[key], files["theirs"]), key_password=password)
    with pytest.raises(InputError, match=words):
        opcua.OpcuaSource("opc.tcp://127.0.0.1:1", {}, 1.0, login)


@pytest.mark.parametrize(
    ("node", "words"),
    [
        ("Sped", "no node ns=1;s=Sped"),
        ("Text", "of type String"),
        ("Doubt", "UncertainLastUsableValue"),
        ("Array", "an array"),
    ],
)
def test_each_kind_of_unusable_value_is_named(server, node, words):
    [(value, notes)] = poll(server.url, node)
    assert np.isnan(value)
    assert words in notes[0]


def test_replies_slower_than_a_second_keep_the_session(server):
    async def delay(*_):
        await asyncio.sleep(1.3)

    server.aio_obj.subscribe_server_callback(CallbackType.PreRead, delay)
    try:
        assert poll(server.url, times=3) == [(49.5, ())] * 3
    finally:
        server.aio_obj.unsubscribe_server_callback(CallbackType.PreRead, delay)


def test_a_silent_server_is_said_to_be_silent(monkeypatch):
    monkeypatch.setattr(opcua, "TIMEOUT_S", 0.2)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        [(_, notes)] = poll(f"opc.tcp://127.0.0.1:{silent.getsockname()[1]}")
    assert notes[0].endswith("no answer in 0.2 s")

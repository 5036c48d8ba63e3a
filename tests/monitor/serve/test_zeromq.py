import json
import threading
import time

import pytest
import zmq

from monitor.client import Client, QueryError
from monitor.records.events import Event

LIFE = {"jsonrpc": "2.0", "id": 1, "method": "life"}
NOTIFICATION = {"jsonrpc": "2.0", "method": "acknowledge", "params": ["g1:amplitude"]}


@pytest.mark.parametrize("kind", [zmq.REQ, zmq.DEALER])
def test_a_bare_socket_is_told_of_each_mistake_and_then_served(plant, kind):
    plant.serve("query")
    client = plant.connect(kind)
    for body, code in [
        (b"", -32700),
        (b"\xff{", -32700),
        (b"[" * 50_000, -32700),
        (b'{"jsonrpc": "2.0", "id": NaN, "method": "life"}', -32700),
        (b" " * 100_000, -32600),
        (b"[]", -32600),
        (b"7", -32600),
        (b'{"id": 1, "method": "life"}', -32600),
        (b'{"jsonrpc": "2.0", "method": 1}', -32600),
        (b'{"jsonrpc": "2.0", "id": 1, "method": "life", "params": "g1"}', -32600),
        (b'{"jsonrpc": "2.0", "id": 1, "method": "drop"}', -32601),
    ]:
        client.send(body)
        assert client.recv_json()["error"]["code"] == code
    client.send_multipart([b"two", b"frames"])
    assert client.recv_json()["error"]["code"] == -32600
    client.send_json(LIFE)
    assert client.recv_json()["result"]["points"][0]["damage"] == pytest.approx(plant.damage)


def test_the_whole_envelope_comes_back(plant):
    plant.serve("query")
    client = plant.connect(zmq.DEALER)
    client.send_multipart([b"tag", b"", json.dumps(LIFE).encode()])
    assert client.recv_multipart()[:2] == [b"tag", b""]


def test_a_batch_is_answered_but_for_its_notifications(plant):
    plant.serve("query")
    client = plant.connect(zmq.REQ)
    client.send_json([LIFE, NOTIFICATION, 5, LIFE | {"id": None, "method": "alarms"}])
    replies = client.recv_json()
    assert [(reply["id"], "result" in reply) for reply in replies] == [(1, True), (None, False), (None, True)]
    assert plant.acknowledged == [("g1:amplitude", "operator")]


def test_a_notification_gets_no_reply_but_frees_a_req_socket(plant):
    plant.serve("query")
    dealer, req = plant.connect(zmq.DEALER), plant.connect(zmq.REQ)
    for request in ({"jsonrpc": "2.0", "method": "life"}, LIFE):
        dealer.send_multipart([b"", json.dumps(request).encode()])
    assert json.loads(dealer.recv_multipart()[1])["id"] == 1
    req.send_json(NOTIFICATION)
    assert req.recv() == b""


def test_life_is_answered_while_histories_wait_for_the_store(plant, monkeypatch):
    release = threading.Event()
    monkeypatch.setattr(plant.queries.reader, "history", lambda *_: {"released": release.wait(20)})
    plant.serve("query")
    client = plant.connect(zmq.DEALER)
    for _ in range(10):
        client.send_json(LIFE | {"id": "slow", "method": "history", "params": ["g1"]})
    client.send_json(LIFE)
    assert client.recv_json()["id"] == 1
    release.set()
    assert all(client.recv_json()["result"]["released"] for _ in range(10))


def test_polling_flat_out_is_slowed_and_never_refused(plant):
    with Client(plant.serve("query", requests_per_s=50)) as client:
        began = time.monotonic()
        assert all(client.call("status") for _ in range(80))
    assert time.monotonic() - began > 0.5


def test_a_flood_is_refused_while_others_are_served(plant):
    address = plant.serve("query", requests_per_s=2)
    flooder = plant.connect(zmq.DEALER)
    for id in range(100):
        flooder.send_json(LIFE | {"id": id})
    codes = [flooder.recv_json().get("error", {}).get("code") for _ in range(50)]
    assert -32001 in codes
    with Client(address) as client:
        assert client.call("life")["machine"] == "TG1"


def test_messages_are_numbered_and_carry_their_own_events(plant):
    plant.serve("publish")
    subscriber = plant.connect(zmq.SUB, "publish")
    subscriber.subscribe("life")
    while not subscriber.poll(50):
        plant.advance()
    plant.advance(events=[Event(0, "note", "g1", "hello")])
    updates = []
    while not updates or updates[-1]["sequence"] < plant.snapshot.sequence:
        updates.append(json.loads(subscriber.recv_multipart()[1]))
    assert [update["sequence"] - updates[0]["sequence"] for update in updates] == list(range(len(updates)))
    assert [event["message"] for update in updates for event in update["events"]] == ["hello"]
    assert updates[-1]["points"] == plant.queries.call("life")["points"]


def test_following_fetches_what_was_missed(plant):
    with Client(plant.serve("query", "publish"), timeout_s=1) as client:
        updates = client.follow(plant.interfaces.addresses["publish"])
        assert next(updates)["sequence"] == plant.snapshot.sequence
        interfaces, plant.interfaces = plant.interfaces, None
        plant.advance(events=[Event(0, "note", "g1", "unpublished")])
        plant.queries.call("status")
        plant.interfaces = interfaces
        plant.advance(events=[Event(0, "note", "g1", "published")])
        assert [event["message"] for event in next(updates)["events"]] == ["unpublished", "published"]


def test_the_client_raises_the_daemons_error_and_outlives_a_time_out(plant, monkeypatch):
    release = threading.Event()
    monkeypatch.setattr(plant.queries.reader, "fleet", lambda _: release.wait(20))
    with Client(plant.serve("query"), timeout_s=0.1) as client:
        with pytest.raises(TimeoutError, match="no answer"):
            client.call("fleet")
        release.set()
        client.timeout_s = 20
        assert client.call("life", point="g1")["points"][0]["id"] == "g1"
        with pytest.raises(QueryError, match="unknown point") as raised:
            client.call("life", point="x")
    assert raised.value.code == -32602

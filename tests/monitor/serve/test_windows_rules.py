"""What Windows does differently, as far as it can be shown anywhere. `.ci/windows.sh` has the rest."""

import asyncio
import select
import selectors
import socket
from contextlib import ExitStack, nullcontext

import zmq
import zmq.asyncio

from acquisition.zmq_security import make_keys, secure_client, secure_server
from monitor.serve import event_loop
from monitor.serve.listening import on_own_thread


def test_servers_do_not_run_on_the_default_event_loop(monkeypatch):
    monkeypatch.setattr(asyncio.events, "new_event_loop", None)
    with on_own_thread("server", nullcontext("serving")) as entered:
        assert entered == "serving"


def test_curve_admits_a_client_where_the_event_loop_cannot_watch_zeromq(tmp_path, monkeypatch):
    monkeypatch.setattr(zmq.asyncio, "Poller", None)
    server, client = make_keys(tmp_path / "server"), make_keys(tmp_path / "allowed/client")
    with zmq.Context() as context, context.socket(zmq.PULL) as inlet, context.socket(zmq.PUSH) as sender:
        sender.linger = 0
        with secure_server(inlet, server[1], tmp_path / "allowed"):
            secure_client(sender, client[1], server[0])
            sender.connect(f"tcp://127.0.0.1:{inlet.bind_to_random_port('tcp://127.0.0.1')}")
            sender.send(b"admitted")
            assert inlet.poll(20_000)


def test_more_sockets_are_watched_than_select_takes(monkeypatch):
    def limited(_, readers, writers, errors, timeout):
        assert len(readers) <= 4
        return select.select(readers, writers, errors, timeout)

    monkeypatch.setattr(event_loop, "MOST_SELECTED", 4)
    monkeypatch.setattr(selectors.SelectSelector, "_select", limited)
    with ExitStack() as stack, event_loop.BatchSelector() as selector:
        pairs = [[stack.enter_context(end) for end in socket.socketpair()] for _ in range(10)]
        for number, (near, _) in enumerate(pairs):
            selector.register(near, selectors.EVENT_READ, number)
        assert selector.select(0) == []
        for number in (0, 4, 9):
            pairs[number][1].send(b"x")
        assert [key.data for key, _ in selector.select(1)] == [0, 4, 9]

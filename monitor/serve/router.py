"""JSON-RPC on a ZeroMQ ROUTER socket, for REQ and DEALER clients alike."""

import heapq
import itertools
import math
import queue
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import zmq

from monitor import rpc
from monitor.rpc import Code, QueryError
from monitor.serve.pace import Pace
from monitor.serve.queries import METHODS, Queries

WORKERS = 3
MOST_WAITING_BYTES = 1 << 24
OVERHEAD_BYTES = 1 << 12


@dataclass(frozen=True)
class _Request:
    envelope: list[zmq.Frame]
    document: Any
    size: int

    @property
    def client(self) -> bytes:
        return self.envelope[0].bytes

    @property
    def slow(self) -> bool:
        if not isinstance(self.document, dict):
            return True
        method = METHODS.get(str(self.document.get("method")))
        return method is not None and method.slow


class Router:
    """Answers from the snapshot at once, and leaves whatever needs the store to workers."""

    def __init__(self, bound: zmq.Socket, queries: Queries, pace: Pace):
        self._socket, self._queries, self._pace = bound, queries, pace
        self._held: list[tuple[float, int, _Request]] = []
        self._order = itertools.count()
        self._waiting_bytes = 0
        self._answered: queue.SimpleQueue[tuple[_Request, bytes]] = queue.SimpleQueue()
        self._stopping = False

    def __enter__(self) -> Self:
        self._bell, self._ringer = socket.socketpair()
        self._workers = ThreadPoolExecutor(WORKERS, "query")
        self._thread = threading.Thread(target=self._run, name="router", daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._stopping = True
        self._ringer.send(b"!")
        self._thread.join()
        self._workers.shutdown(wait=False, cancel_futures=True)
        self._bell.close()
        self._ringer.close()

    def _run(self) -> None:
        poller = zmq.Poller()
        poller.register(self._socket, zmq.POLLIN)
        poller.register(self._bell.fileno(), zmq.POLLIN)
        while not self._stopping:
            wait_ms = max(math.ceil(1000 * (self._held[0][0] - time.monotonic())), 0) if self._held else None
            for ready, _ in poller.poll(wait_ms):
                if ready is self._socket:
                    self._receive(self._socket.recv_multipart(copy=False))
                else:
                    self._bell.recv(4096)
            while self._held and self._held[0][0] <= time.monotonic():
                self._start(heapq.heappop(self._held)[2])
            while not self._answered.empty():
                self._finish(*self._answered.get())

    def _receive(self, frames: list[zmq.Frame]) -> None:
        # REQ ends its envelope with an empty frame; DEALER need not.
        body_at = next((at + 1 for at, frame in enumerate(frames[:-1]) if not len(frame)), 1)
        envelope, body = frames[:body_at], frames[body_at:]
        try:
            if len(body) > 1:
                raise QueryError(Code.BAD_REQUEST, "a request is one frame")
            document = rpc.decode(body[0].bytes)
        except QueryError as error:
            return self._send(envelope, rpc.failure(error))
        request = _Request(envelope, document, sum(map(len, frames)) + OVERHEAD_BYTES)
        wait_s = self._pace.wait_s(request.client, len(document) if isinstance(document, list) else 1)
        if wait_s is None or ((wait_s or request.slow) and self._waiting_bytes > MOST_WAITING_BYTES):
            return self._send(envelope, rpc.answer(document, _refuse))
        self._waiting_bytes += request.size
        heapq.heappush(self._held, (time.monotonic() + wait_s, next(self._order), request))

    def _start(self, request: _Request) -> None:
        if request.slow:
            self._workers.submit(self._work, request)
        else:
            self._finish(request, rpc.answer(request.document, self._queries.call))

    def _work(self, request: _Request) -> None:
        self._answered.put((request, rpc.answer(request.document, self._queries.call)))
        with suppress(OSError):  # closed meanwhile
            self._ringer.send(b"!")

    def _finish(self, request: _Request, reply: bytes) -> None:
        self._waiting_bytes -= request.size
        self._pace.sent(request.client, len(reply))
        self._send(request.envelope, reply)

    def _send(self, envelope: list[zmq.Frame], reply: bytes) -> None:
        if reply or _needs_a_reply(envelope):
            self._socket.send_multipart([*envelope, reply])


def _needs_a_reply(envelope: list[zmq.Frame]) -> bool:
    """A REQ socket cannot go on without one, so its notifications get an empty frame."""
    try:
        return envelope[-1].get("Socket-Type") == "REQ"
    except zmq.ZMQError:
        return False


def _refuse(method: str, params: Any) -> Any:
    raise QueryError(Code.BUSY, "too many requests; wait for the replies before sending more")

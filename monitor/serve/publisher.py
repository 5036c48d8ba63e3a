"""Every snapshot as one numbered message on a ZeroMQ publishing socket."""

import threading
from collections import deque
from typing import Self

import zmq

from monitor.records.snapshot import Snapshot
from monitor.rpc import encode
from monitor.serve.latest import LatestSnapshot
from monitor.serve.life_views import update_of

TOPIC = b"life"
MOST_WAITING = 64


class Publisher:
    """The socket is an XPUB, which tells who listens, so that nothing is encoded for nobody."""

    def __init__(self, bound: zmq.Socket, latest: LatestSnapshot):
        self._socket, self._latest = bound, latest
        self._waiting: deque[Snapshot] = deque(maxlen=MOST_WAITING)
        self._wake = threading.Event()
        self._stopping = False
        self._thread = threading.Thread(target=self._run, name="publisher", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._stopping = True
        self._wake.set()
        self._thread.join()

    def publish(self, snapshot: Snapshot) -> None:
        self._waiting.append(snapshot)
        self._wake.set()

    def _run(self) -> None:
        prefixes: set[bytes] = set()
        while not self._stopping or self._waiting:
            self._wake.wait(1.0)
            self._wake.clear()
            while self._socket.poll(0):
                notice = self._socket.recv()
                if TOPIC.startswith(notice[1:]):
                    (prefixes.add if notice[:1] == b"\x01" else prefixes.discard)(notice[1:])
            while self._waiting:
                snapshot = self._waiting.popleft()
                if prefixes:
                    update = update_of(self._latest, snapshot, snapshot.sequence - 1)
                    self._socket.send_multipart([TOPIC, encode(update)])

"""Data that other programs push over ZeroMQ."""

import threading
import time
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import zmq

from acquisition.block import Block, InputError, Source
from acquisition.live.wire import LARGEST_DATA, unpack
from acquisition.zmq_security import secure_server

POLL_MS = 100
WAIT_FOR_MISSING_S, MOST_HELD = 1.0, 16
MOST_STREAMS = 32
NOTE_EVERY_S, TROUBLE_LASTS_S = 5.0, 10.0


@dataclass
class _Stream:
    name: str
    expected: int
    held: dict[int, Block] = field(default_factory=dict)
    waiting_since: float = 0.0
    behind: list["_Stream"] = field(default_factory=list)
    """Earlier streams of its channels that awaited a message when it began. Their data goes first."""


class ZeromqSource(Source):
    """Binds a PULL socket. Messages that overtook one another are put back in order.

    A stream is known by its name and its start time, so a sender that restarts begins a new one.
    """

    can_wait = False

    def __init__(self, endpoint: str, channels: Collection[str], keys: tuple[Path, Path] | None = None):
        self._channels = set(channels)
        self._streams: dict[str, _Stream] = {}
        self._sender_of: dict[str, _Stream] = {}
        self._notes: Counter[str] = Counter()
        self._noted_at = self._refused_at = -float("inf")
        self._keys = keys
        self._listen(endpoint)

    def _listen(self, endpoint: str) -> None:
        with ExitStack() as stack:
            self._socket = socket = stack.enter_context(stack.enter_context(zmq.Context()).socket(zmq.PULL))
            socket.linger, socket.maxmsgsize, socket.rcvhwm = 0, LARGEST_DATA, 64
            socket.rcvtimeo, socket.ipv6 = POLL_MS, "[" in endpoint
            if self._keys:
                stack.enter_context(secure_server(socket, *self._keys))
            try:
                socket.bind(endpoint)
            except zmq.ZMQError as error:
                raise InputError(
                    f"source: cannot listen on {endpoint}: {zmq.strerror(error.errno or 0)}"
                ) from error
            self.address = socket.getsockopt_string(zmq.LAST_ENDPOINT)
            self._claimed = stack.pop_all()

    def close(self) -> None:
        self._claimed.close()

    def blocks(self, stop: threading.Event) -> Iterator[Block]:
        if self._socket.closed:
            self._listen(str(self.address))
        try:
            yield from self._receive(stop)
        except Exception:
            self.close()
            raise

    def _receive(self, stop: threading.Event) -> Iterator[Block]:
        """Each turn takes one message, gives up on those that are overdue, and passes on the notes."""
        while not stop.is_set():
            try:
                yield from self._admit(
                    *unpack([frame.buffer for frame in self._socket.recv_multipart(copy=False)])
                )
            except zmq.Again:
                pass
            except InputError as error:
                self.trouble, self._refused_at = f"a message was refused: {error}", time.monotonic()
                self._note(self.trouble)
            now = time.monotonic()
            if now - self._refused_at > TROUBLE_LASTS_S:
                self.trouble = None
            for stream in self._waiting():
                if now - stream.waiting_since > WAIT_FOR_MISSING_S or len(stream.held) > MOST_HELD:
                    yield from self._give_up(stream)
                else:
                    yield from _in_order(stream)
            if self._notes and now - self._noted_at > NOTE_EVERY_S:
                notes = tuple(note if n == 1 else f"{note} ({n} times)" for note, n in self._notes.items())
                self._notes, self._noted_at = Counter(), now
                yield Block(time.time_ns(), 0, 0, notes=notes)
        for stream in self._waiting():
            yield from self._give_up(stream)

    def _waiting(self) -> list[_Stream]:
        return sorted(
            (each for each in self._streams.values() if each.held), key=lambda each: each.waiting_since
        )

    def _note(self, note: str, times: int = 1) -> None:
        self._notes[note if len(self._notes) < 10 or note in self._notes else "further trouble"] += times

    def _admit(self, sequence: int, block: Block) -> Iterator[Block]:
        """Hold a block until those before it in its stream have come, and yield all that are then due."""
        if not block.channels <= self._channels:
            wanted: dict[str, Any] = {
                kind: {name: data for name, data in getattr(block, kind).items() if name in self._channels}
                for kind in ("sampled", "arrivals", "process")
            }
            block = replace(block, **wanted)
        name = block.stream
        block = replace(block, stream=f"{name}@{block.origin_ns}", received_ns=time.time_ns())
        if block.stream not in self._streams:
            yield from self._begin(block.stream, name, sequence, block.channels)
        stream = self._streams[block.stream] = self._streams.pop(block.stream)
        if sequence < stream.expected or sequence in stream.held:
            self._note(f"stream {name!r}: a message came twice or late; its time counts once")
            if not block.process:
                yield block
            return
        if not stream.held:
            stream.waiting_since = time.monotonic()
        elif sequence < max(stream.held):
            self._note(f"stream {name!r}: a message came out of order, and was put back")
        stream.held[sequence] = block
        yield from _in_order(stream)

    def _begin(self, key: str, name: str, sequence: int, channels: set[str]) -> Iterator[Block]:
        stream = _Stream(name, 0 if sequence <= MOST_HELD else sequence)
        senders = {id(each): each for channel, each in self._sender_of.items() if channel in channels}
        for earlier in senders.values():
            self._note(f"the sender restarted, or sends a backlog: stream {name!r} follows {earlier.name!r}")
            stream.behind.append(earlier)
        self._sender_of |= dict.fromkeys(channels, stream)
        if len(self._streams) >= MOST_STREAMS:
            yield from self._give_up(self._streams.pop(next(iter(self._streams))))
        self._streams[key] = stream

    def _give_up(self, stream: _Stream) -> Iterator[Block]:
        stream.behind.clear()
        while stream.held:
            if lost := min(stream.held) - stream.expected:
                self._note(f"stream {stream.name!r}: a message was lost", lost)
            stream.expected = min(stream.held)
            yield from _in_order(stream)


def _in_order(stream: _Stream) -> Iterator[Block]:
    stream.behind = [earlier for earlier in stream.behind if earlier.held]
    while not stream.behind and stream.expected in stream.held:
        yield stream.held.pop(stream.expected)
        stream.expected += 1

"""A small client for a running daemon."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

import zmq

from monitor.errors import UserError
from monitor.rpc import QueryError, encode

__all__ = ["Client", "QueryError"]


class Client:
    """Use it from one thread. For CURVE, give the files of your secret key and the daemon's public key."""

    def __init__(
        self,
        endpoint: str = "tcp://127.0.0.1:5570",
        timeout_s: float = 5.0,
        *,
        secret_key: Path | str | None = None,
        server_key: Path | str | None = None,
    ):
        if (secret_key is None) != (server_key is None):
            raise UserError("CURVE needs both your secret key and the daemon's public key")
        self.endpoint, self.timeout_s = endpoint, timeout_s
        self._keys = (Path(secret_key), Path(server_key)) if secret_key and server_key else None
        self._socket = self._connect(zmq.REQ, endpoint)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        self._socket.close()

    def call(self, method: str, /, **params: Any) -> dict[str, Any]:
        """Raises QueryError if the daemon refuses, and TimeoutError if it is silent."""
        request = encode({"jsonrpc": "2.0", "id": 1, "method": method, "params": params})
        wait_ms = round(1000 * self.timeout_s)
        if self._socket.poll(wait_ms, zmq.POLLOUT):
            self._socket.send(request)
            if self._socket.poll(wait_ms):
                reply = json.loads(self._socket.recv())
                if "error" in reply:
                    raise QueryError(reply["error"]["code"], reply["error"]["message"])
                return reply["result"]
        # A new socket, so that neither the request nor its reply turns up later.
        self._socket.close()
        self._socket = self._connect(zmq.REQ, self.endpoint)
        raise TimeoutError(
            f"no answer from {self.endpoint} in {self.timeout_s:g} s: "
            "no daemon runs there, or it does not admit this client's key."
        )

    def follow(self, publisher: str = "tcp://127.0.0.1:5571") -> Iterator[dict[str, Any]]:
        """The present, then every update. What the subscription misses is fetched with `updates`."""
        with self._connect(zmq.SUB, publisher) as subscription:
            subscription.subscribe("life")
            last = self.call("updates")
            yield last
            while True:
                if subscription.poll(round(1000 * self.timeout_s)):
                    update = json.loads(subscription.recv_multipart()[1])
                else:
                    update = self.call("updates", since=last["sequence"])
                if update["status"].get("started") != last["status"].get("started"):
                    update = self.call("updates", since=-1) | {"complete": False}
                elif update["sequence"] > last["sequence"] + 1:
                    update = self.call("updates", since=last["sequence"])
                elif update["sequence"] <= last["sequence"] and not update["status"]["stuck"]:
                    continue
                yield (last := update)

    def _connect(self, kind: int, endpoint: str) -> zmq.Socket:
        socket: zmq.Socket = zmq.Context.instance().socket(kind)
        socket.linger, socket.ipv6 = 0, "[" in endpoint
        if self._keys:
            from acquisition.zmq_security import secure_client

            secure_client(socket, *self._keys)
        try:
            socket.connect(endpoint if "://" in endpoint else f"tcp://{endpoint}")
        except zmq.ZMQError as error:
            socket.close()
            raise UserError(f"{endpoint}: not an address such as tcp://127.0.0.1:5570") from error
        return socket

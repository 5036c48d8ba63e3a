"""Opens every configured interface, or none."""

from collections.abc import Callable
from contextlib import AbstractAsyncContextManager, ExitStack
from typing import Self

import zmq

from monitor.errors import UserError
from monitor.records.snapshot import Snapshot
from monitor.serve.listening import cannot_listen, on_own_thread
from monitor.serve.pace import Pace
from monitor.serve.publisher import Publisher
from monitor.serve.queries import Queries
from monitor.serve.router import Router
from monitor.settings.serve import Address, ServeSettings

# Over this, ZeroMQ drops the connection without a word; up to it, a request can be told it is too large.
LARGEST_FRAME_BYTES = 1 << 21
SOCKET_OPTIONS = {
    "query": {zmq.TYPE: zmq.ROUTER, zmq.MAXMSGSIZE: LARGEST_FRAME_BYTES, zmq.RCVHWM: 16},
    "publish": {zmq.TYPE: zmq.XPUB, zmq.MAXMSGSIZE: 4096, zmq.SNDHWM: 32},
}

Serve = Callable[[ServeSettings, Address, Queries], AbstractAsyncContextManager[str]]


class Interfaces:
    """Each runs on threads of its own. `addresses` tells where, once entered."""

    def __init__(self, settings: ServeSettings, queries: Queries):
        self._settings, self._queries = settings, queries
        self._publisher: Publisher | None = None
        self.addresses: dict[str, str] = {}

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            for name, address in self._settings.addresses().items():
                if name == "query":
                    bound = self._bind(stack, name, address)
                    stack.enter_context(Router(bound, self._queries, Pace(self._settings.requests_per_s)))
                elif name == "publish":
                    bound = self._bind(stack, name, address)
                    self._publisher = stack.enter_context(Publisher(bound, self._queries.latest))
                else:
                    server = _server(name)(self._settings, address, self._queries)
                    self.addresses[name] = stack.enter_context(on_own_thread(name, server))
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *error: object) -> None:
        self._stack.close()

    def publish(self, snapshot: Snapshot) -> None:
        """Call with every new snapshot. It never waits."""
        shown = self._queries.latest.admit(snapshot)
        if self._publisher:
            self._publisher.publish(shown)

    def _bind(self, stack: ExitStack, name: str, address: Address) -> zmq.Socket:
        context = stack.enter_context(zmq.Context())
        options = dict(SOCKET_OPTIONS[name])
        bound = stack.enter_context(context.socket(options.pop(zmq.TYPE)))
        for option, value in (options | {zmq.LINGER: 100, zmq.IPV6: ":" in address.host}).items():
            bound.set(option, value)
        if self._settings.secret_key and self._settings.allowed_clients:
            from acquisition.zmq_security import secure_server

            stack.enter_context(
                secure_server(bound, self._settings.secret_key, self._settings.allowed_clients)
            )
        try:
            bound.bind(f"tcp://{address}")
        except zmq.ZMQError as error:
            raise cannot_listen(name, address, error.errno, error.strerror) from error
        self.addresses[name] = bound.getsockopt_string(zmq.LAST_ENDPOINT)
        return bound


def _server(name: str) -> Serve:
    if name == "http":
        from monitor.serve.http import serve_http

        return serve_http
    try:
        if name == "opcua":
            from monitor.serve.opcua import serve_opcua

            return serve_opcua
        from monitor.serve.modbus import serve_modbus

        return serve_modbus
    except ModuleNotFoundError as error:
        raise UserError(f'serve.{name} needs {error.name}: pip install "bladelife[{name}]"') from error

"""What the servers share: taking a port, and a thread to run on."""

import asyncio
import errno
import socket
import threading
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import AbstractAsyncContextManager, contextmanager
from typing import TypeVar

import zmq

from monitor.errors import UserError
from monitor.serve.event_loop import new_event_loop
from monitor.settings.serve import Address

Entered = TypeVar("Entered")
STOP_WAIT_S = 5.0


def cannot_listen(interface: str, address: Address, code: int | None, problem: str | None) -> UserError:
    if code in (errno.EADDRINUSE, zmq.EADDRINUSE):  # two numbers on Windows
        problem = "the port is already in use (is another bladelife running?)"
    return UserError(f"cannot listen on {address}: {problem}. Change serve.{interface}, or set it to false.")


def listen(interface: str, address: Address) -> socket.socket:
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    try:
        listener = socket.create_server((address.host, address.port), family=family)
    except OSError as error:
        raise cannot_listen(interface, address, error.errno, error.strerror) from error
    # Connections inherit this. Without it a reply sent in two parts waits 40 ms for an acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


@contextmanager
def on_own_thread(name: str, server: AbstractAsyncContextManager[Entered]) -> Iterator[Entered]:
    """Run an asyncio server with a loop to itself, so that none can hold up another."""
    started: Future[Entered] = Future()
    stop: Future[None] = Future()

    async def run() -> None:
        try:
            async with server as entered:
                started.set_result(entered)
                await asyncio.wrap_future(stop)
        except Exception as error:
            if started.done():
                raise
            started.set_exception(error)

    def run_loop() -> None:
        with asyncio.Runner(loop_factory=new_event_loop) as runner:
            runner.run(run())

    thread = threading.Thread(target=run_loop, name=name, daemon=True)
    thread.start()
    try:
        yield started.result()
    finally:
        stop.set_result(None)
        thread.join(STOP_WAIT_S)

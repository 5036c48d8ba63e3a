"""The event loop of the servers.

Windows' default loop closes a listening socket for good when one accept fails, as it does if a client
resets its connection early (CPython's gh-93821). The selector loop, the default elsewhere, carries on.
"""

import asyncio
import errno
import selectors
import sys
import time
from typing import Any

MOST_SELECTED = 500  # Windows' `select` raises beyond 512 sockets, which would end the loop
CROWDED_REST_S = 0.02


class BatchSelector(selectors.SelectSelector):
    """Polls its sockets in batches while there are too many to wait for at once."""

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if len(self.get_map()) <= MOST_SELECTED:
            return super().select(timeout)
        keys, ready = list(self.get_map().values()), []
        for first in range(0, len(keys), MOST_SELECTED):
            with selectors.SelectSelector() as batch:
                for key in keys[first : first + MOST_SELECTED]:
                    batch.register(key.fileobj, key.events, key.data)
                ready += batch.select(0)
        if not ready:
            time.sleep(CROWDED_REST_S if timeout is None else min(max(timeout, 0), CROWDED_REST_S))
        return ready


def new_event_loop() -> asyncio.AbstractEventLoop:
    loop = asyncio.SelectorEventLoop(BatchSelector() if sys.platform == "win32" else None)
    loop.set_exception_handler(_log_unless_client_left)
    return loop


def _log_unless_client_left(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """A failed accept is the client's affair, and a port scan must not fill the log with tracebacks."""
    if getattr(context.get("exception"), "errno", None) not in (errno.ECONNRESET, errno.ENOTCONN):
        loop.default_exception_handler(context)

"""The bound on each client's rate of requests."""

import time
from collections.abc import Hashable

BURST_S = 1.0
LONGEST_WAIT_S = 5.0
BYTES_PER_REQUEST = 20_000
CLIENTS_KEPT = 4096


class Pace:
    """Makes a hasty client wait, and refuses only one that is far ahead. For use on one thread.

    Each client has a time at which its requests so far are paid for; it may owe `BURST_S`.
    """

    def __init__(self, requests_per_s: float):
        self._cost_s = 1 / requests_per_s
        self._paid_at: dict[Hashable, float] = {}

    def wait_s(self, client: Hashable, requests: int = 1) -> float | None:
        """How long to hold back a new request, or None to refuse it."""
        wait_s = self._paid_at.get(client, 0.0) - BURST_S - time.monotonic()
        if wait_s > LONGEST_WAIT_S:
            return None
        self._charge(client, requests * self._cost_s)
        return max(wait_s, 0.0)

    def sent(self, client: Hashable, size: int) -> None:
        """A large reply counts as many requests, but never for so many that the next is refused."""
        self._charge(client, min(size // BYTES_PER_REQUEST * self._cost_s, BURST_S))

    def _charge(self, client: Hashable, cost_s: float) -> None:
        self._paid_at[client] = max(self._paid_at.pop(client, 0.0), time.monotonic()) + cost_s
        if len(self._paid_at) > CLIENTS_KEPT:
            del self._paid_at[next(iter(self._paid_at))]

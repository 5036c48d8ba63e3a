"""Long loops that let go of the interpreter's lock, so that queries are answered meanwhile."""

import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

Item = TypeVar("Item")
WORK_S, PAUSE_S = 0.002, 0.0005


def yielding_gil(items: Iterable[Item]) -> Iterator[Item]:
    """A loop that drops the interpreter's lock for microseconds at a time, as small kernels do, takes it back
    before a waiting thread has woken, and so starves it. This one pauses now and then for long enough."""
    due = time.monotonic() + WORK_S
    for item in items:
        yield item
        if time.monotonic() > due:
            time.sleep(PAUSE_S)
            due = time.monotonic() + WORK_S

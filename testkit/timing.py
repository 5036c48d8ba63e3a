"""Timing that other work on the machine disturbs as little as possible."""

import os
import time
from pathlib import Path

CORES = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None


def use_one_core():
    if CORES:
        os.sched_setaffinity(0, {max(CORES)})


def on_every_core(work):
    if CORES:
        os.sched_setaffinity(0, CORES)
    try:
        return work()
    finally:
        use_one_core()


def best_s(work, *arguments, rounds=5, clock=time.process_time):
    times = []
    for _ in range(rounds):
        began = clock()
        work(*arguments)
        times.append(clock() - began)
    return min(times)


def bring_into_memory(path):
    """Read a file through, so that the disk is not timed with it."""
    with Path(path).open("rb", buffering=0) as file:
        room = bytearray(1 << 20)
        while file.readinto(room):
            pass

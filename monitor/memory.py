"""Hints to glibc's allocator. They do nothing on other systems."""

import ctypes
import sys

import numpy as np

LARGEST_HEAP_BYTES = 31 << 20  # it takes no notice of an array over 32 MB
M_ARENA_MAX = -8

_libc = ctypes.CDLL(None) if sys.platform == "linux" else None


def share_one_heap() -> None:
    """Among the threads yet to start. Each would get its own, and what it frees there no other could use."""
    if _libc and hasattr(_libc, "mallopt"):
        _libc.mallopt(M_ARENA_MAX, 1)


def keep_freed_memory() -> None:
    """It hands memory back to the system once twice as much is free as the largest array yet freed.
    That would be after every block, and mapping it in again takes as long as counting it."""
    np.empty(LARGEST_HEAP_BYTES, np.uint8)


def release_freed_memory() -> None:
    """The heap would otherwise stay as large as it has ever been."""
    if _libc and hasattr(_libc, "malloc_trim"):
        _libc.malloc_trim(0)

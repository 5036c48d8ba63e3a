"""Two hints to glibc's allocator. They do nothing on other systems."""

import ctypes
import sys

import numpy as np

LARGEST_HEAP_BYTES = 31 << 20  # it takes no notice of an array over 32 MB

_trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


def keep_freed_memory() -> None:
    """It hands memory back to the system once twice as much is free as the largest array yet freed.
    That would be after every block, and mapping it in again takes as long as counting it."""
    np.empty(LARGEST_HEAP_BYTES, np.uint8)


def release_freed_memory() -> None:
    """Each thread's heap would otherwise stay as large as it has ever been."""
    if _trim:
        _trim(0)

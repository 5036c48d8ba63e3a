"""An interval: what one point measured in about a second. Trends are made of them."""

from collections.abc import Sequence

import numpy as np

INTERVAL = np.dtype(
    [
        ("start_ns", "i8"),
        ("duration_s", "f8"),
        ("observed_s", "f8"),  # running and seen
        ("unobserved_s", "f8"),  # running, but the sensor told nothing
        ("damage", "f8"),
        ("cycles", "f8"),
        ("amplitude_mpa", "f8"),  # the largest; this and the next three are NaN where unknown
        ("frequency_hz", "f8"),
        ("speed_rpm", "f8"),
        ("load_mw", "f8"),
        ("faults", "i8"),
    ]
)


_BLANK = np.array([(0, 0, 0, 0, 0, 0, np.nan, np.nan, np.nan, np.nan, 0)], INTERVAL)


def blank_intervals(count: int) -> np.ndarray:
    return _BLANK.repeat(count)


def ends_ns(rows: np.ndarray) -> np.ndarray:
    return rows["start_ns"] + np.rint(rows["duration_s"] * 1e9).astype(np.int64)


def copied(rows: np.ndarray) -> np.ndarray:
    """Here and in `joined`, bytes are many times quicker than structured arrays."""
    return np.frombuffer(bytearray(rows.tobytes()), INTERVAL)


def joined(parts: Sequence[np.ndarray], dtype: np.dtype = INTERVAL) -> np.ndarray:
    if len(parts) == 1:
        return parts[0]
    return np.frombuffer(bytearray().join(map(np.ndarray.tobytes, parts)), dtype)

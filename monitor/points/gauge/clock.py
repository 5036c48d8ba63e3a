"""A gauge's sample clock, and where its intervals begin and end."""

import math

import numpy as np

from dsp.jit import kernel

CLOCK = np.dtype(
    [(name, "i8") for name in ("anchor_ns", "fed", "booked", "rate_assumed")]  # samples count from the anchor
    + [("rate_hz", "f8"), ("scale", "f8"), ("spin", "f8")]  # the last is (speed / rated speed)²
)
LEAST_INTERVAL_SAMPLES = 64


@kernel
def interval_edges(clocks: np.ndarray, interval_s: float, size: int) -> np.ndarray:
    """Where among the next `size` samples intervals end. They end at whole multiples of their length."""
    anchor_ns, fed, rate_hz = clocks[0].anchor_ns, clocks[0].fed, clocks[0].rate_hz
    length_ns = round(interval_s * np.ceil(LEAST_INTERVAL_SAMPLES / rate_hz / interval_s) * 1e9)
    into_ns = anchor_ns % length_ns
    first = int(fed / rate_hz * 1e9 + into_ns) // length_ns
    last = int((fed + size) / rate_hz * 1e9 + into_ns) // length_ns
    edges, found = np.empty(last + 2 - first, np.int64), 0
    for number in range(first, last + 2):
        edges[found] = math.ceil((number * length_ns - into_ns) * rate_hz / 1e9 - 1e-3) - fed
        found += 0 < edges[found] <= size
    return edges[:found]


@kernel
def interval_starts(clocks: np.ndarray, edges: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """When each interval starts and how many samples it has, up to the one that is left open."""
    clock, first = clocks[0], clocks[0].booked
    starts_ns, sizes = np.empty(len(edges) + 1, np.int64), np.empty(len(edges) + 1, np.int64)
    for i in range(len(sizes)):
        stop = clock.fed + (edges[i] if i < len(edges) else size)
        starts_ns[i] = clock.anchor_ns + round(first * 1e9 / clock.rate_hz)
        sizes[i], first = stop - first, stop
    return starts_ns, sizes

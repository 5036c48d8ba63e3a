"""Turning points of a sampled signal, and the true peaks that lie between the samples."""

import numpy as np

from dsp.jit import kernel

REACH = 4
"""Samples used on each side of a turning point, and so the delay before one is reported."""
CHUNK = 1024  # small enough for every pass to stay in the first-level cache

# Eighth difference over second: (2 sin(π f / f_s))^6 for a sine, 35 for a step, 64 for alternating samples.
SMOOTH = 16.0
SMOOTH_TIE = 4.0


def _lagrange_weights() -> np.ndarray:
    """Row k gives the coefficient of t^k in the polynomial through the samples at t = −4 … 4."""
    nodes = np.arange(-REACH, REACH + 1.0)
    others = [np.delete(nodes, i) for i in range(len(nodes))]
    return np.array([np.poly(rest)[::-1] / np.prod(node - rest) for node, rest in zip(nodes, others, strict=True)]).T


WEIGHTS = _lagrange_weights()[:, REACH + 1 :].copy()


@kernel
def _mark(window: np.ndarray, marks: np.ndarray, size: int) -> None:
    """Mark each sample that is neither missing, nor inside a slope, nor inside a plateau."""
    for i in range(size):
        before, here, after = window[i + REACH - 1], window[i + REACH], window[i + REACH + 1]
        rising = (before < here) & (here < after)
        falling = (before > here) & (here > after)
        level = (before == here) & (here == after)
        marks[i] = (here == here) & ~(rising | falling | level)


@kernel
def _coefficient(order: int, pairs: tuple[float, float, float, float]) -> float:
    weights = WEIGHTS[order]
    return weights[0] * pairs[0] + weights[1] * pairs[1] + weights[2] * pairs[2] + weights[3] * pairs[3]


@kernel
def _rebuild(around: np.ndarray, peaks: np.ndarray) -> None:
    """Put each peak at the extreme of the polynomial through its nine samples, if they resolve one."""
    for i in range(len(peaks)):
        here = around[4, i]
        l1, l2, l3, l4 = around[3, i] - here, around[2, i] - here, around[1, i] - here, around[0, i] - here
        r1, r2, r3, r4 = around[5, i] - here, around[6, i] - here, around[7, i] - here, around[8, i] - here
        even, odd = (r1 + l1, r2 + l2, r3 + l3, r4 + l4), (r1 - l1, r2 - l2, r3 - l3, r4 - l4)
        c1, c3, c5, c7 = _coefficient(1, odd), _coefficient(3, odd), _coefficient(5, odd), _coefficient(7, odd)
        c2, c4, c6, c8 = _coefficient(2, even), _coefficient(4, even), _coefficient(6, even), _coefficient(8, even)

        # From the parabola's vertex, one Newton step reaches the extreme.
        t = min(max(-c1 / (2 * c2), -0.6), 0.6)
        rise = t * (c1 + t * (c2 + t * (c3 + t * (c4 + t * (c5 + t * (c6 + t * (c7 + t * c8)))))))
        slope = c1 + t * (2 * c2 + t * (3 * c3 + t * (4 * c4 + t * (5 * c5 + t * (6 * c6 + t * 7 * c7)))))
        bend = 2 * c2 + t * (6 * c3 + t * (12 * c4 + t * 20 * c5))
        rise -= slope * min(max(slope / bend, -0.4), 0.4) / 2

        eighth_difference = even[3] - 8 * even[2] + 28 * even[1] - 56 * even[0]
        tie = (r1 == 0) & (l1 * r2 > 0)
        smooth = abs(eighth_difference) < (SMOOTH_TIE if tie else SMOOTH) * abs(even[0])
        resolved = ((l1 * r1 > 0) | tie) & smooth & (rise * l1 < 0)
        peaks[i] = here + rise if resolved else here


@kernel
def _find(samples: np.ndarray, history: np.ndarray, rebuild: bool) -> tuple[np.ndarray, np.ndarray]:
    values, places = np.empty(len(samples)), np.empty(len(samples), np.int32)
    window, marks = np.empty(CHUNK + 2 * REACH), np.empty(CHUNK, np.uint8)
    marked, around = np.empty(CHUNK + 1, np.uint32), np.empty((2 * REACH + 1, CHUNK + 8))
    total = 0
    for start in range(0, len(samples), CHUNK):
        chunk = samples[start : start + CHUNK]
        for i in range(2 * REACH):
            window[i] = history[i]
        for i in range(len(chunk)):
            window[i + 2 * REACH] = chunk[i]
        for i in range(2 * REACH):
            history[i] = window[i + len(chunk)]

        # No branch depends on the data: a mispredicted one costs as much as twenty samples.
        _mark(window, marks, len(chunk))
        found = np.uint64(0)
        for i in range(len(chunk)):
            marked[found] = i
            found += marks[i]

        peaks, peak_places = values[total : total + np.int64(found)], places[total:]
        for i in range(len(peaks)):
            peak_places[i] = start + marked[i]
        if rebuild:
            for i in range(len(peaks)):
                for k in range(2 * REACH + 1):
                    around[k, i] = window[marked[i] + k]
            _rebuild(around, peaks)
        else:
            for i in range(len(peaks)):
                peaks[i] = window[marked[i] + REACH]
        total += len(peaks)
    return values[:total], places[:total]


def as_floats(samples: np.ndarray) -> np.ndarray:
    """The samples as one of the two array types that kernels are compiled for, uncopied if they are."""
    samples = np.asarray(samples)
    if samples.ndim != 1:
        raise ValueError(f"expected a 1-D array of samples, got shape {samples.shape}")
    return np.require(samples, np.float32 if samples.dtype == np.float32 else np.float64, "CAW")


class Reversals:
    """Finds every turning point. The ends of plateaus and of unbroken runs of samples are given too.

    Samples miss the peaks: at eight samples a cycle by up to 8%, which at an S-N exponent of 42 hides
    half the damage. With `rebuild`, each peak is taken from the polynomial through nine samples.
    Nothing is rebuilt next to a missing sample, or where the samples are too rough to resolve a peak.
    """

    def __init__(self, rebuild: bool):
        self.rebuild = rebuild
        self.state = np.full(2 * REACH, np.nan)

    def feed(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The turning points' values, and for each the index of the sample `REACH` after it."""
        return _find(as_floats(samples), self.state, self.rebuild)

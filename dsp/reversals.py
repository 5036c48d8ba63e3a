"""Turning points of a sampled signal, and the true peaks that lie between the samples."""

import numpy as np

from dsp.jit import inner, kernel, unsigned
from dsp.marks import SPARE, list_marked
from dsp.state import Stage

REACH = 4
"""Samples used on each side of a turning point, and so the delay before one is reported."""
CHUNK = 2048  # small enough for every pass to stay in the first-level cache
ROW = CHUNK + 16

# Eighth difference over second: (2 sin(π f / f_s))^6 for a sine, 35 for a step, 64 for alternating samples.
SMOOTH = 16.0
SMOOTH_TIE = 4.0


def _lagrange_weights() -> np.ndarray:
    """Row k gives the coefficient of t^k in the polynomial through the samples at t = −4 … 4."""
    nodes = np.arange(-REACH, REACH + 1.0)
    others = [np.delete(nodes, i) for i in range(len(nodes))]
    return np.array(
        [np.poly(rest)[::-1] / np.prod(node - rest) for node, rest in zip(nodes, others, strict=True)]
    ).T


# The correction to a sample is small, so single precision is ample, and twice as many fit in a vector.
single = np.float32
WEIGHTS = _lagrange_weights()[:, REACH + 1 :].astype(single)
EIGHTH_DIFFERENCE = 0
WEIGHTS[EIGHTH_DIFFERENCE] = -56, 28, -8, 1  # the row is free: the constant term is the sample itself


@inner
def _mark(window: np.ndarray, marks: np.ndarray, size: int) -> None:
    """Mark each sample that is neither missing, nor inside a slope, nor inside a plateau."""
    for i in range(size):
        before, here, after = window[i + REACH - 1], window[i + REACH], window[i + REACH + 1]
        steady = ((before <= here) & (here <= after)) | ((before >= here) & (here >= after))
        marks[i] = (here == here) & ~(steady & ((before == here) == (here == after)))


@inner
def _weigh(row: int, pairs: tuple[float, float, float, float]) -> float:
    return (
        WEIGHTS[row, 0] * pairs[0]
        + WEIGHTS[row, 1] * pairs[1]
        + WEIGHTS[row, 2] * pairs[2]
        + WEIGHTS[row, 3] * pairs[3]
    )


@inner
def _rises(around: np.ndarray, size: int) -> None:
    """From the differences between turning points and their neighbours, row by row, find how far the
    polynomial through them rises above each, or 0 if they resolve no peak. That goes in the middle row."""
    for i in range(size):
        l4, l3, l2, l1 = around[i], around[i + ROW], around[i + 2 * ROW], around[i + 3 * ROW]
        r1, r2, r3, r4 = around[i + 5 * ROW], around[i + 6 * ROW], around[i + 7 * ROW], around[i + 8 * ROW]
        even, odd = (r1 + l1, r2 + l2, r3 + l3, r4 + l4), (r1 - l1, r2 - l2, r3 - l3, r4 - l4)

        # From the parabola's vertex, one Newton step reaches the extreme.
        t = min(max(single(-0.5) * _weigh(1, odd) / _weigh(2, even), single(-0.6)), single(0.6))
        value, slope, half_bend = _weigh(8, even), single(0), single(0)
        for order in range(7, -1, -1):
            half_bend = half_bend * t + slope
            slope = slope * t + value
            value = value * t + (_weigh(order, odd if order % 2 else even) if order else single(0))
        rise = value - slope * min(max(single(0.25) * slope / half_bend, single(-0.2)), single(0.2))

        tie = (r1 == single(0)) & (l1 * r2 > single(0))
        smooth = abs(_weigh(EIGHTH_DIFFERENCE, even)) < single(SMOOTH_TIE if tie else SMOOTH) * abs(even[0])
        resolved = ((l1 * r1 > single(0)) | tie) & smooth & (rise * l1 < single(0))
        around[i + REACH * ROW] = rise if resolved else single(0)


@kernel
def find_reversals(samples: np.ndarray, history: np.ndarray, rebuild: bool) -> tuple[np.ndarray, np.ndarray]:
    all_peaks, all_places = np.empty(len(samples)), np.empty(len(samples), np.uint32)
    window, marks = np.empty(CHUNK + 2 * REACH, samples.dtype), np.empty(CHUNK + SPARE, np.uint8)
    around = np.empty((2 * REACH + 1) * ROW, single)
    total = 0
    for start in range(0, len(samples), CHUNK):
        chunk = samples[start : start + CHUNK]
        for i in range(2 * REACH):
            window[i] = history[i]
        for i in range(len(chunk)):
            window[i + 2 * REACH] = chunk[i]
        for i in range(2 * REACH):
            history[i] = window[i + len(chunk)]

        peaks, places = all_peaks[total:], all_places[total:]
        _mark(window, marks, len(chunk))
        found = list_marked(marks, len(chunk), places)
        for i in range(found):
            peaks[i] = window[places[i] + unsigned(REACH)]
        if rebuild:
            for i in range(found):
                place = unsigned(places[i])
                here = window[place + unsigned(REACH)]
                for k in range(2 * REACH + 1):
                    around[i + k * ROW] = window[place + unsigned(k)] - here
            _rises(around, found)
            for i in range(found):
                peaks[i] += around[i + REACH * ROW]
        for i in range(found):
            places[i] += start
        total += found
    return all_peaks[:total], all_places[:total]


def as_floats(samples: np.ndarray) -> np.ndarray:
    """The samples, exactly, as one of the two types that kernels are compiled for. Uncopied if they are."""
    samples = np.asarray(samples)
    if samples.ndim != 1:
        raise ValueError(f"expected a 1-D array of samples, got shape {samples.shape}")
    fits_single = samples.itemsize <= (4 if samples.dtype.kind == "f" else 2)
    floats = np.ascontiguousarray(samples, np.float32 if fits_single else np.float64)
    return floats if floats.flags.behaved else floats.copy()


class Reversals(Stage):
    """Finds every turning point. The ends of plateaus and of unbroken runs of samples are given too.

    Samples miss the peaks: at eight samples a cycle by up to 8%, which at an S-N exponent of 42 hides
    half the damage. With `rebuild`, each peak is taken from the polynomial through nine samples.
    Nothing is rebuilt next to a missing sample, or where the samples are too rough to resolve a peak.
    """

    SAVED = {"reversals": "history"}

    def __init__(self, rebuild: bool):
        self.rebuild = rebuild
        self.history = np.full(2 * REACH, np.nan)

    def feed(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The turning points' values, and for each the index of the sample `REACH` after it."""
        return find_reversals(as_floats(samples), self.history, self.rebuild)

    def peek(self, samples: np.ndarray) -> np.ndarray:
        """The values that `feed` would give. Nothing changes."""
        return find_reversals(as_floats(samples), self.history.copy(), self.rebuild)[0]

"""Turning points of a sampled signal, and the true peaks that lie between the samples."""

import math

import numpy as np

from dsp.doubling import HIGHEST, MARGIN, TAPS, double, mark_fast, mark_rough
from dsp.jit import inner, kernel, unsigned
from dsp.marks import SPARE, list_marked
from dsp.state import Stage, State

REACH = 4
"""Samples used on each side of a turning point."""
LAG = MARGIN
"""The delay before one is reported."""
CHUNK = 2048  # small enough for every pass to stay in the first-level cache
ROW = CHUNK + 16
MOST_DOUBLED = CHUNK // 2 - 1
# Of the amplitude that does damage. A smaller eighth difference moves a peak by under 0.03% of that.
LEAST_EIGHTH, LEAST_UNRESOLVED = 1 / 8, 1 / 20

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


def _band_weights() -> np.ndarray:
    """The same, fitted to every sine of a doubled signal. Lagrange's lose 0.05% of the fastest."""
    turns, orders = np.linspace(0, np.pi * HIGHEST, 200)[:, None], np.arange(2 * REACH + 1)
    pairs, series = (
        np.exp(1j * turns * np.arange(1, REACH + 1)),
        (1j * turns) ** orders / [math.factorial(n) for n in orders],
    )
    even = np.linalg.lstsq(2 * pairs.real - 2, series.real, rcond=None)[0]
    return (even + np.linalg.lstsq(2 * pairs.imag, series.imag, rcond=None)[0]).T


# The correction to a sample is small, so single precision is ample, and twice as many fit in a vector.
single = np.float32
WEIGHTS = np.array([_lagrange_weights()[:, REACH + 1 :], _band_weights()], single)
"""By `band`: 0 for the samples as they are, and 1 for doubled ones."""
EIGHTH_DIFFERENCE = 0
WEIGHTS[:, EIGHTH_DIFFERENCE] = -56, 28, -8, 1  # the row is free: the constant term is the sample itself


@inner
def _mark(window: np.ndarray, marks: np.ndarray, size: int) -> None:
    """Mark each sample that is neither missing, nor inside a slope, nor inside a plateau."""
    for i in range(size):
        before, here, after = window[i + REACH - 1], window[i + REACH], window[i + REACH + 1]
        steady = ((before <= here) & (here <= after)) | ((before >= here) & (here >= after))
        marks[i] = (here == here) & ~(steady & ((before == here) == (here == after)))


@inner
def _weigh(band: int, row: int, pairs: tuple[float, float, float, float]) -> float:
    return (
        WEIGHTS[band, row, 0] * pairs[0]
        + WEIGHTS[band, row, 1] * pairs[1]
        + WEIGHTS[band, row, 2] * pairs[2]
        + WEIGHTS[band, row, 3] * pairs[3]
    )


@inner
def _rises(around: np.ndarray, size: int, band: int) -> None:
    """From the differences between turning points and their neighbours, row by row, find how far the
    polynomial through them rises above each, or 0 if they resolve no peak. That goes in the middle row."""
    for i in range(size):
        l4, l3, l2, l1 = around[i], around[i + ROW], around[i + 2 * ROW], around[i + 3 * ROW]
        r1, r2, r3, r4 = around[i + 5 * ROW], around[i + 6 * ROW], around[i + 7 * ROW], around[i + 8 * ROW]
        even, odd = (r1 + l1, r2 + l2, r3 + l3, r4 + l4), (r1 - l1, r2 - l2, r3 - l3, r4 - l4)

        # From the parabola's vertex, one Newton step reaches the extreme.
        t = min(max(single(-0.5) * _weigh(band, 1, odd) / _weigh(band, 2, even), single(-0.6)), single(0.6))
        value, slope, half_bend = _weigh(band, 8, even), single(0), single(0)
        for order in range(7, -1, -1):
            half_bend = half_bend * t + slope
            slope = slope * t + value
            value = value * t + (_weigh(band, order, odd if order % 2 else even) if order else single(0))
        rise = value - slope * min(max(single(0.25) * slope / half_bend, single(-0.2)), single(0.2))

        tie = (r1 == single(0)) & (l1 * r2 > single(0))
        smooth = abs(_weigh(band, EIGHTH_DIFFERENCE, even)) < single(SMOOTH_TIE if tie else SMOOTH) * abs(
            even[0]
        )
        resolved = ((l1 * r1 > single(0)) | tie) & smooth & (rise * l1 < single(0))
        around[i + REACH * ROW] = rise if resolved else single(0)


@inner
def _find(
    window: np.ndarray,
    size: int,
    rebuild: bool,
    band: int,
    marks: np.ndarray,
    around: np.ndarray,
    peaks: np.ndarray,
    places: np.ndarray,
) -> np.int64:
    """The turning points among `size` samples, which `window` has `REACH` more than on each side."""
    _mark(window, marks, size)
    found = list_marked(marks, size, places)
    for i in range(found):
        peaks[i] = window[places[i] + unsigned(REACH)]
    if rebuild:
        for i in range(found):
            place = unsigned(places[i])
            here = window[place + unsigned(REACH)]
            for k in range(2 * REACH + 1):
                around[i + k * ROW] = window[place + unsigned(k)] - here
        _rises(around, found, band)
        for i in range(found):
            peaks[i] += around[i + REACH * ROW]
    return found


@inner
def _end_of_run(fast: np.ndarray, first: int, last: int) -> int:
    """The last place, up to `last`, that is marked as `first` is. Eight are compared at once."""
    eights, alike = fast.view(np.uint64), unsigned(0x0101010101010101) * unsigned(fast[first])
    place = first + 1
    while place <= last and fast[place] == fast[first]:
        place += 1
        while place % 8 == 0 and place + 8 <= last and eights[place // 8] == alike:
            place += 8
    return place - 1


@inner
def _spot(squares: np.ndarray, least: float, start: int, spots: np.ndarray) -> int:
    found, some = 0, False
    for i in range(len(squares)):
        some |= squares[i] > single(least)
    for i in range(len(squares) if some else 0):
        if squares[i] > single(least):
            spots[found, 0], spots[found, 1] = start + i, np.sqrt(squares[i])
            found += 1
    return found


@kernel
def find_reversals(
    samples: np.ndarray, history: np.ndarray, rebuild: bool, least_eighth: float, least_unresolved: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The turning points and their places; and rows of the place and amplitude of what is unresolved."""
    peaks, places = np.empty(2 * len(samples) + 1), np.empty(2 * len(samples) + 1, np.uint32)
    window, doubled = np.empty(CHUNK + 2 * LAG, samples.dtype), np.empty(CHUNK + 4 * REACH, samples.dtype)
    marks, fast = np.empty(CHUNK + SPARE, np.uint8), np.empty(CHUNK + 8, np.uint8)
    around, room = np.empty((2 * REACH + 1) * ROW, single), np.empty((7, CHUNK + 2 * LAG), single)
    spots, total, spotted = np.empty((len(samples), 2)), 0, 0
    for start in range(0, len(samples), CHUNK):
        chunk = samples[start : start + CHUNK]
        for i in range(2 * LAG):
            window[i] = history[i]
        for i in range(len(chunk)):
            window[i + 2 * LAG] = chunk[i]
        for i in range(2 * LAG):
            history[i] = window[i + len(chunk)]

        mixed, first = False, 0
        if rebuild and mark_rough(window, len(chunk), least_eighth, room):
            mixed = mark_fast(len(chunk), room, fast, room[6])
            spotted += _spot(room[6, 1 : len(chunk) + 1], least_unresolved**2, start, spots[spotted:])
        while first < len(chunk):
            stop, twice = len(chunk), mixed and fast[first + 1] > 0
            if mixed:
                stop = _end_of_run(fast, first + 1, min(first + MOST_DOUBLED, stop) if twice else stop)
            part, size, early = window[LAG + first - REACH :], stop - first, 0
            if twice:
                # Each sample has the midpoint after it, and the first of a run the one before it too.
                double(window[LAG + first - REACH // 2 - TAPS :], size + REACH + 1, room[0], doubled)
                early = int(fast[first] == 0)
                part, size = doubled[1 - early :], 2 * size + early
            own = places[total:]
            found = _find(part, size, rebuild, int(twice), marks, around, peaks[total:], own)
            for i in range(found if twice else 0):
                own[i] = max(int(own[i]) - early, 0) // 2
            for i in range(found):
                own[i] += start + first
            total, first = total + found, stop
    return peaks[:total], places[:total], spots[:spotted]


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
    Where the signal is too fast for that, its rate is doubled first, if that matters beside a `damaging`
    amplitude. Nothing is rebuilt next to a missing sample, or where the samples are too rough for a peak.
    """

    SAVED = {"reversals": "history", "unresolved": "_unresolved"}

    def __init__(self, rebuild: bool, damaging: float = 0.0):
        self.rebuild, self.damaging = rebuild, damaging
        self.history, self._unresolved, self._spots = np.full(2 * LAG, np.nan), np.zeros(1), np.empty((0, 2))

    def _find(self, samples: np.ndarray, history: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        limits = LEAST_EIGHTH * self.damaging, LEAST_UNRESOLVED * self.damaging or np.inf
        return find_reversals(as_floats(samples), history, self.rebuild, *limits)

    def feed(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The turning points' values, and for each the index of the sample `LAG` after it."""
        peaks, places, self._spots = self._find(samples, self.history)
        return peaks, places

    def unresolved(self, edges: np.ndarray) -> np.ndarray:
        """For each interval that ends among the samples just fed, the largest amplitude that was too fast."""
        largest = np.append(self._unresolved, np.zeros(len(edges)))
        if len(self._spots):
            np.maximum.at(largest, edges.searchsorted(self._spots[:, 0], "right"), self._spots[:, 1])
        self._unresolved = largest[-1:]
        return largest[:-1]

    def peek(self, samples: np.ndarray) -> np.ndarray:
        """The values that `feed` would give. Nothing changes."""
        return self._find(samples, self.history.copy())[0]

    def restore(self, state: State) -> None:
        """A store of format 1 kept `REACH` samples a side. The last one reported stands for the rest."""
        if len(history := state["reversals"]) == 2 * REACH:
            self.history = np.pad(history[REACH - 1 :], (2 * LAG - REACH - 1, 0), "edge")
        else:
            super().restore(state)

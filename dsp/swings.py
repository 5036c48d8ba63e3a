"""Amplitude and frequency of each interval, from its turning points."""

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros, trailing_zeros

from dsp.jit import Record, inline, kernel, single, unsigned
from dsp.lanes import (
    WIDTH,
    Lanes,
    bits,
    cast,
    count,
    extremes,
    filled,
    fused,
    larger,
    load,
    smaller,
    store,
    total,
)
from dsp.state import Stage, State

SETTLING_S = 0.5  # of the running mean: many periods of any blade mode
LEAST_SETTLING_SAMPLES = 64.0  # the same at a low sampling rate
SLOW = 4  # it lasts so many usual half periods, and up to so many times as long for that
HYSTERESIS = 0.5
BATCH = 64  # points that are judged together, one to each bit of an integer
# The usual half period moves by this factor towards each one, and so to their median.
STEP = 1.1
STEPS = STEP ** np.arange(BATCH + 1)
MISSED = 2.1  # a half period this much longer than usual hides crossings too small to see
BURST = 2.0  # a batch with this many times the running spread weighs by its own
LONGEST_WAIT = 1 << 20  # samples before a batch, so that single precision can still tell its times apart
NEVER = -(1 << 60)

# `halves` and `span` are the half periods' number and time, weighted by power; `timed` is their plain number.
STATE = np.dtype(
    [(name, "f8") for name in ("high", "low", "level", "spread", "side", "halves", "span", "half")]
    + [(name, "i8") for name in ("clock", "last_point", "last_crossing", "timed")]
)
VALUES, TIMES = range(2)
"""The rows of a batch, whose times count from the point before it."""
FIRST, LAST = WIDTH, WIDTH + BATCH - 1  # its columns. Those before are 0, and those after are spare


@inline
def _take(points: np.ndarray, places: np.ndarray, batch: np.ndarray, column: int, now: Record) -> None:
    highs, lows, whole = filled(now.high), filled(now.low), len(points) - len(points) % WIDTH
    if column == FIRST:
        now.last_point = max(now.last_point, now.clock + places[0] - LONGEST_WAIT)
    shift = float(now.clock - now.last_point)
    for i in range(0, whole, WIDTH):
        some = load(points, i)
        highs, lows = larger(some, highs), smaller(some, lows)
        store(batch[VALUES], column + i, cast(some, single))
        store(batch[TIMES], column + i, cast(cast(load(places, i), np.float64) + shift, single))
    high, low = extremes(highs, lows)
    for i in range(unsigned(whole), unsigned(len(points))):
        high, low = max(high, points[i]), min(low, points[i])
        batch[VALUES, unsigned(column) + i], batch[TIMES, unsigned(column) + i] = points[i], places[i] + shift
    now.high, now.low = high, low


@inline
def _steps(times: np.ndarray, i: int) -> Lanes:
    return load(times, FIRST + i) - load(times, FIRST + i - 1)


@inline
def _settle(values: np.ndarray, times: np.ndarray, settling: float, now: Record) -> float:
    """Move the level and the spread about it towards the batch's own. Gives the batch's spread.

    Points are weighted by time, or the many small reversals of noise on a crest would drag the level along.
    """
    level, elapsed = now.level if now.last_point >= 0 else values[FIRST], times[LAST]
    offsets, spreads = filled(single(0)), filled(single(0))
    for i in range(0, BATCH, WIDTH):
        some, steps = load(values, FIRST + i) - level, _steps(times, i)
        offsets, spreads = fused(some, steps, offsets), fused(abs(some), steps, spreads)
    # Were the mean to follow a slow swing, that would never cross it.
    memory = min(max(settling, SLOW * now.half), SLOW * settling, now.last_point + elapsed + 1)
    weight = 1 / max(memory, elapsed)
    now.level = level + weight * total(offsets)
    now.spread = now.spread * (1 - weight * elapsed) + weight * total(spreads)
    return total(spreads) / max(elapsed, 1.0)


@inline
def _crossings(values: np.ndarray, now: Record) -> np.uint64:
    """A bit for each point that is the first beyond the hysteresis on its side."""
    above, below, reach = unsigned(0), unsigned(0), HYSTERESIS * now.spread
    for i in range(0, BATCH, WIDTH):
        some = load(values, FIRST + i)
        above |= unsigned(bits(some > now.level + reach) << i)
        below |= unsigned(bits(some < now.level - reach) << i)
    # In this sum a carry starts at each point above, and runs on up to the next one below.
    came_from_above = (~below + above + unsigned(now.side > 0)) ^ ~below ^ above
    if above | below:
        now.side = 1.0 if above > below else -1.0
    return (above & ~came_from_above) | (below & came_from_above)


@inline
def _time_of_last(times: np.ndarray, crossings: np.uint64, now: Record) -> np.int64:
    if not crossings:
        return now.last_crossing
    return now.last_point + np.int64(times[unsigned(LAST) - leading_zeros(crossings)])


@inline
def _time_halves(times: np.ndarray, crossings: np.uint64, power: float, now: Record) -> None:
    """A half period of the usual length, from one point to the very next, can hide nothing. Those are taken
    all together, and only the others one by one."""
    lengthy = unsigned(0)
    for i in range(0, BATCH, WIDTH):
        lengthy |= unsigned(bits(_steps(times, i) > MISSED * now.half) << i)
    plain = crossings & (crossings << unsigned(1) | unsigned(now.last_crossing == now.last_point)) & ~lengthy
    others, last = crossings & ~plain, _time_of_last(times, crossings, now)
    plain_halves, plain_span, halves, span = count(np.int64(plain)), last - now.last_crossing, 0, 0
    while others:
        i, others = trailing_zeros(others), others & others - unsigned(1)
        earlier = crossings & (unsigned(1) << i) - unsigned(1)
        since = now.last_point + np.int64(times[unsigned(FIRST) + i]) - _time_of_last(times, earlier, now)
        if since <= MISSED * now.half:
            halves, span = halves + 1, span + since
        now.half, plain_span = now.half * (STEP if since > now.half else 1 / STEP), plain_span - since
    if plain:
        most = STEPS[plain_halves]
        now.half = min(max(plain_span / plain_halves, now.half / most, 0.5), now.half * most)
    halves, span = halves + plain_halves, span + plain_span
    now.halves, now.span = now.halves + power * halves, now.span + power * span
    now.timed, now.last_crossing = now.timed + halves, last


@inline
def _judge(batch: np.ndarray, size: int, settling: float, now: Record) -> None:
    """A batch that is not full is filled up with its last point, which changes nothing."""
    values, times = batch[VALUES], batch[TIMES]
    for i in range(FIRST + size, FIRST + BATCH, WIDTH):
        store(values, i, filled(values[FIRST + size - 1]))
        store(times, i, filled(times[FIRST + size - 1]))
    spread = _settle(values, times, settling, now)
    _time_halves(times, _crossings(values, now), max(spread / BURST, now.spread) ** 2, now)
    now.last_point += np.int64(times[LAST])


@kernel
def _measure(
    points: np.ndarray,
    places: np.ndarray,
    ends: np.ndarray,
    samples: int,
    rate_hz: float,
    state: np.ndarray,
    batch: np.ndarray,
    size: int,
) -> tuple[np.ndarray, np.ndarray, int]:
    """The `batch` holds `size` points so far. The last result is how many it is left with."""
    amplitude, frequency = np.empty(len(ends)), np.empty(len(ends))
    now, start, settling = state[0], 0, max(SETTLING_S * rate_hz, LEAST_SETTLING_SAMPLES)
    for run in range(len(ends) + 1):
        end = ends[run] if run < len(ends) else len(points)
        while start < end or (size and run < len(ends)):
            stop = min(start + BATCH - size, end)
            _take(points[start:stop], places[start:stop], batch, FIRST + size, now)
            size, start = size + stop - start, stop
            if size == BATCH or run < len(ends):
                _judge(batch, size, settling, now)
                size = 0
        if run < len(ends):
            amplitude[run] = max(now.high - now.low, 0.0) / 2
            frequency[run] = rate_hz * now.halves / (2 * now.span) if now.timed >= 2 else np.nan
            now.high, now.low, now.halves, now.span, now.timed = -np.inf, np.inf, 0.0, 0.0, 0
    now.clock += samples
    return amplitude, frequency, size


class Swings(Stage):
    """Amplitude is half the interval's overall range. Frequency is that of crossings of the running mean,
    with a hysteresis of half the usual peak, which follows the strongest mode and ignores noise.
    Half periods weigh by the power about them, so the quiet after a ring-down does not count."""

    def __init__(self) -> None:
        self._running = np.array([(-np.inf, np.inf, 0, 0, 1, 0, 0, 1000, 0, -1, NEVER, 0)], STATE)
        self._batch, self._size = np.zeros((2, FIRST + BATCH + WIDTH), single), 0

    def feed(
        self, points: np.ndarray, places: np.ndarray, ends: np.ndarray, samples: int, rate_hz: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Take the turning points of `samples` more samples; give figures for each interval in `ends`."""
        amplitude, frequency, self._size = _measure(
            points, places, ends, samples, rate_hz, self._running, self._batch, self._size
        )
        return amplitude, frequency

    def state(self) -> State:
        return {"swings": self._running.copy(), "unjudged": self._batch[:, FIRST : FIRST + self._size].copy()}

    def restore(self, state: State) -> None:
        self._running, self._size = state["swings"].copy(), state["unjudged"].shape[1]
        self._batch[:, FIRST : FIRST + self._size] = state["unjudged"]

"""Amplitude and frequency of each interval, from its turning points."""

import numpy as np

from dsp.jit import Record, inline, kernel, pick
from dsp.lanes import WIDTH, extremes, filled, larger, load, smaller
from dsp.state import Stage

SETTLING_S = 0.5  # of the running mean: many periods of any blade mode
LEAST_SETTLING_SAMPLES = 64.0  # the same at a low sampling rate
HYSTERESIS = 0.5
BITS, ONE = 10, 1 << 10  # of a sample, in the usual half period
# The usual half period moves by one of these factors towards each one, and so to their median.
LONGER, SHORTER = round(1.1 * ONE), round(ONE / 1.1)
BATCH = 512  # points whose weights are worked out together
NEVER = -(1 << 60)
MISSED = round(2.5 * ONE)  # a half period this much longer than usual hides crossings too small to see

STATE = np.dtype(
    [(name, "f8") for name in ("high", "low", "level", "spread", "side", "halves", "span", "half")]
    + [(name, "i8") for name in ("clock", "last_point", "last_crossing")]
)


@inline
def _weigh(places: np.ndarray, settling: float, now: Record, weights: np.ndarray) -> None:
    """By time, or the many small reversals of noise on a crest would drag the level along."""
    clock, before = now.clock, now.last_point
    weights[0] = min((clock + places[0] - before) * (1 / settling), 1.0)
    for i in range(len(places) - 1):
        weights[i + 1] = min(np.int32(places[i + 1] - places[i]) * (1 / settling), 1.0)
    for i in range(len(places)):
        time = clock + places[i]
        if time >= settling:
            break
        weights[i], before = (time - before) / (time + 1.0), time
    now.last_point = clock + places[-1]


@inline
def _widen(points: np.ndarray, now: Record) -> None:
    highs, lows, whole = filled(now.high), filled(now.low), len(points) - len(points) % WIDTH
    for i in range(0, whole, WIDTH):
        highs, lows = larger(load(points, i), highs), smaller(load(points, i), lows)
    high, low = extremes(highs, lows)
    for point in points[whole:]:
        high, low = max(high, point), min(low, point)
    now.high, now.low = high, low


@inline
def _follow(points: np.ndarray, places: np.ndarray, weights: np.ndarray, now: Record) -> None:
    """The usual half period is in whole numbers here, since each point must wait for the last one's."""
    level, spread, side = now.level, now.spread, now.side / HYSTERESIS
    last_crossing = now.last_crossing - now.clock
    halves, span, half = 0, 0, round(now.half * ONE)
    for i in range(len(points)):
        offset, kept = points[i] - level, 1 - weights[i]
        crossed = offset * side + spread < 0
        level = level * kept + weights[i] * points[i]
        spread = spread * kept + weights[i] * kept * abs(offset)
        if crossed:
            side, since, last_crossing = -side, places[i] - last_crossing, np.int64(places[i])
            if since <= half * MISSED >> 2 * BITS:
                halves, span = halves + 1, span + since
            half = pick(since > half >> BITS, half * LONGER, half * SHORTER) >> BITS
    now.level, now.spread, now.side = level, spread, side * HYSTERESIS
    now.last_crossing = last_crossing + now.clock
    now.halves, now.span, now.half = now.halves + halves, now.span + span, half / ONE


@kernel
def _measure(
    points: np.ndarray, places: np.ndarray, ends: np.ndarray, samples: int, rate_hz: float, state: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    amplitude, frequency = np.empty(len(ends)), np.empty(len(ends))
    weights = np.empty(BATCH)
    now, start, settling = state[0], 0, max(SETTLING_S * rate_hz, LEAST_SETTLING_SAMPLES)
    for run in range(len(ends) + 1):
        end = ends[run] if run < len(ends) else len(points)
        _widen(points[start:end], now)
        for first in range(start, end, BATCH):
            stop = min(first + BATCH, end)
            _weigh(places[first:stop], settling, now, weights)
            _follow(points[first:stop], places[first:stop], weights, now)
        if run < len(ends):
            amplitude[run] = max(now.high - now.low, 0.0) / 2
            frequency[run] = rate_hz * now.halves / (2 * now.span) if now.halves >= 2 else np.nan
            now.high, now.low, now.halves, now.span, start = -np.inf, np.inf, 0.0, 0.0, end
    now.clock += samples
    return amplitude, frequency


class Swings(Stage):
    """Amplitude is half the interval's overall range. Frequency is that of crossings of the running mean,
    with a hysteresis of half the usual peak, which follows the strongest mode and ignores noise."""

    SAVED = {"swings": "_running"}

    def __init__(self) -> None:
        self._running = np.array([(-np.inf, np.inf, 0, 0, 1, 0, 0, 1000, 0, -1, NEVER)], STATE)

    def feed(
        self, points: np.ndarray, places: np.ndarray, ends: np.ndarray, samples: int, rate_hz: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Take the turning points of `samples` more samples; give figures for each interval in `ends`."""
        return _measure(points, places, ends, samples, rate_hz, self._running)

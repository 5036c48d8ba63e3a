"""Amplitude and frequency of each interval, from its turning points."""

import numpy as np

from dsp.jit import kernel, unsigned
from dsp.state import Stage

SETTLING_S = 0.5  # of the running mean: many periods of any blade mode
LEAST_SETTLING_SAMPLES = 64.0  # the same at a low sampling rate
HYSTERESIS = 0.5
EASING = 1.1  # the usual half period moves by this factor towards each one, and so to their median
NEVER = -(1 << 60)
MISSED = 2.5  # a half period this much longer than usual hides crossings too small to see

STATE = np.dtype(
    [(name, "f8") for name in ("high", "low", "level", "spread", "side", "halves", "span", "half")]
    + [(name, "i8") for name in ("clock", "last_point", "last_crossing")]
)


@kernel
def _measure(
    points: np.ndarray, places: np.ndarray, ends: np.ndarray, rate_hz: float, state: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    amplitude, frequency = np.empty(len(ends)), np.empty(len(ends))
    now = state[0]
    high, low, level, spread, side = now.high, now.low, now.level, now.spread, now.side
    halves, clock, last_point, last_crossing = now.halves, now.clock, now.last_point, now.last_crossing
    span, half = now.span, now.half
    settling = max(SETTLING_S * rate_hz, LEAST_SETTLING_SAMPLES)
    start = 0
    for run in range(len(ends) + 1):
        end = ends[run] if run < len(ends) else len(points)
        for i in range(unsigned(start), unsigned(end)):
            point, time = points[i], clock + places[i]
            high, low = max(high, point), min(low, point)
            # Weighted by time, or the many small reversals of noise on a crest would drag the level along.
            weight = min((time - last_point) * (1 / settling), 1.0)
            if time < settling:
                weight = (time - last_point) / (time + 1.0)
            offset, last_point = point - level, time
            crossed = offset * side < -HYSTERESIS * spread
            level = level * (1 - weight) + weight * point
            spread = spread * (1 - weight) + weight * (1 - weight) * abs(offset)
            since = np.float64(time - last_crossing)
            if crossed:
                side = -side
                if since < MISSED * half:
                    halves, span = halves + 1, span + since
                half, last_crossing = half * (EASING if since > half else 1 / EASING), time
        if run < len(ends):
            amplitude[run] = max(high - low, 0.0) / 2
            frequency[run] = rate_hz * halves / (2 * span) if halves >= 2 else np.nan
            high, low, halves, span, start = -np.inf, np.inf, 0.0, 0.0, end
    now.high, now.low, now.level, now.spread, now.side = high, low, level, spread, side
    now.halves, now.last_point, now.last_crossing = halves, last_point, last_crossing
    now.span, now.half = span, half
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
        figures = _measure(points, places, ends, rate_hz, self._running)
        self._running["clock"] += samples
        return figures

"""What each interval of a gauge holds, from a stretch at its start: oscillation, or only noise.

Most intervals plainly swing, which a few dozen samples show. Only the others need a spectrum.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from dsp.collector import Table, stretch_of
from dsp.flat_tops import finely_spaced, flat_tops
from dsp.jit import bare, copy, inline, kernel
from dsp.stretch_spectra import SPECTRUM, spectra_of
from dsp.too_fast import too_fast

LEAST_STRETCH = 32
ENOUGH = 512  # values of a stretch, to find a mode in. Only clipping is looked for in all of it
COMPARED = 64  # samples, which makes it a five-sigma chance that noise seems to swing
HALF_PERIODS = np.array([4, 3, 5, 2, 6, 1, 8, 10, 12, 15, 19, 24, 30, 38, 48, 60])  # the likeliest first
HUM_HALF_PERIOD_S = 0.006  # a slower swing may be the mains


class Least(NamedTuple):
    """The amplitudes below which nothing is looked for."""

    swing: float
    slow_swing: float
    """For one that is slow enough to be the mains."""
    too_fast: float
    flat_tops: float


class Signs(NamedTuple):
    """For each interval."""

    swing: np.ndarray
    """Its amplitude if it plainly oscillates; else 0."""
    too_fast: np.ndarray
    """Whether it holds a mode whose peaks cannot be rebuilt."""
    flat_tops: np.ndarray
    """Whether its crests are clipped."""
    fine: np.ndarray
    """Whether its values are known to be finely spaced."""


@kernel
def _rows(stretches: Table, wanted: np.ndarray, length: int) -> np.ndarray:
    rows = np.empty((len(wanted), length), np.float32)
    for row, run in enumerate(wanted):
        copy(stretch_of(stretches, run), rows[row], length)
    return rows


@njit(fastmath={"reassoc"}, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False)
def _swing(values: np.ndarray, lag: int) -> float:
    """The amplitude of values that are far nearer themselves two `lag` on than one; else 0.

    Noise, drift and steps never come back like that.
    """
    half, whole = values[lag:], values[2 * lag :]
    across = back = np.float32(0)
    for i in range(len(whole)):
        across += abs(values[i] - half[i])
        back += abs(values[i] - whole[i])
    if not 2 * back < across:
        return 0.0
    mean, wide = np.float32(across / len(whole)), np.int32(0)
    for i in range(len(whole)):
        wide = np.int32(wide + (abs(values[i] - half[i]) > np.float32(0.5) * mean))
    return float(mean * np.pi / 4) if 2 * wide > len(whole) else 0.0  # not the work of a few wild samples


@inline
def _plain_swing(values: np.ndarray, least: Least, hum_lag: float) -> float:
    for lag in HALF_PERIODS:
        start = len(values) - max(COMPARED, 6 * lag) - 2 * lag
        amplitude = _swing(values[start:], lag) if start >= 0 else 0.0
        if 0 < amplitude <= least.slow_swing:  # perhaps only a lull
            amplitude = max(amplitude, _swing(values, lag))
        if amplitude > (least.swing if lag < hum_lag else least.slow_swing):
            return amplitude
    return 0.0


@inline
def _has_flat_tops(values: np.ndarray, high: float, low: float, least: float) -> bool:
    return high - low > 2 * least and flat_tops(values, high, low)


@bare
def _look_at_tops(stretches: Table, rails: np.ndarray, least: float, found: np.ndarray) -> None:
    for run in range(len(rails)):
        found[run] |= _has_flat_tops(stretch_of(stretches, run), rails[run, 0], rails[run, 1], least)


@bare
def _look(
    stretches: Table,
    rails: np.ndarray,
    repeated: np.ndarray,
    span: int,
    scale: float,
    least: Least,
    hum_lag: float,
    room: np.ndarray,
    signs: Signs,
) -> None:
    """A value of the stretches is the sum of `span` samples, and is worth `scale`."""
    least = Least(least[0] / scale, least[1] / scale, least[2] / scale, least[3] / scale)
    for run in range(len(rails)):
        values, high, low = stretch_of(stretches, run), span * rails[run, 0], span * rails[run, 1]
        amplitude = (high - low) / 2
        signs.flat_tops[run] |= _has_flat_tops(values, high, low, least.flat_tops)
        values = values[:ENOUGH]
        if span == 1:
            signs.too_fast[run] = amplitude > least.too_fast and too_fast(values, amplitude, room)
            signs.fine[run] = (repeated[run, 0] or repeated[run, 1]) and finely_spaced(values, high, low)
        signs.swing[run] = max(signs.swing[run], scale * _plain_swing(values, least, hum_lag))


class Stretches:
    """Those of the intervals that have ended, at one rate. A sample is worth `scale` of the results' unit."""

    def __init__(self, table: Table, span: int, rate_hz: float, scale: float):
        self._table, self._span, self._rate_hz, self._scale = table, span, rate_hz / span, scale / span

    def look(self, rails: np.ndarray, repeated: np.ndarray, least: Least, signs: Signs) -> None:
        """Add to the `signs` of the intervals, whose highest and lowest samples are their `rails`.

        Whether its values are `fine` is told only of one in which either of those is `repeated`.
        """
        hum_lag, room = HUM_HALF_PERIOD_S * self._rate_hz, np.empty(ENOUGH, np.float32)
        _look(self._table, rails, repeated, self._span, self._scale, least, hum_lag, room, signs)

    def look_at_tops(self, rails: np.ndarray, least: Least, signs: Signs) -> None:
        """The same for clipping alone, in stretches of single samples."""
        _look_at_tops(self._table, rails, least.flat_tops / self._scale, signs.flat_tops)

    def spectra(self, wanted: np.ndarray) -> np.ndarray:
        """The `SPECTRUM` of those at these indices; all 0 for one that is too short."""
        found, lengths = np.zeros(len(wanted), SPECTRUM), np.minimum(self._table.lengths[wanted], ENOUGH)
        for length in set(lengths.tolist()):
            if length >= LEAST_STRETCH:
                alike = lengths == length
                found[alike] = spectra_of(
                    _rows(self._table, wanted[alike], length), self._rate_hz, self._scale
                )
        return found

"""A gauge's record, cut into segments of one length, and their mean periodogram.

No taper is used. On its own Fourier grid, the bare periodogram of a random response, of a ring-down and of a
steady tone is a resonance curve with the true pole, which a taper would widen.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy

SHORTEST_SEGMENT = 128
LEAST_CYCLES = 10  # in a segment: slower motion is drift
FINEST_CELL = 2e-5  # of the frequency: a sixteenth of the half-width of a decrement of 0.002
DRIFT_DEGREE, DRIFT_POINTS = 3, 64
ROUNDING = 1e-14  # of the mean density: below it lies only the rounding of single precision

BLOW_BAND = 0.08  # of the frequency: the envelope then rises within RISE_CYCLES
RISE_CYCLES = 8
QUIET_CYCLES = 60  # longer than the nulls of a beat or of a random response
BLOW_RISE = 5.0  # in power, over the most in the quiet before
WEAKEST_BLOW = 0.02  # in power, of the strongest
RUNG_DOWN = 4.0  # power in the first fifth after a blow, over that in the last


@dataclass(frozen=True)
class Spectrum:
    """One-sided density in cells that touch. Each is the mean of `counts` periodogram values."""

    frequency_hz: np.ndarray
    density: np.ndarray
    width_hz: np.ndarray
    counts: np.ndarray

    def pooled(self, firsts: np.ndarray) -> "Spectrum":
        """In wider cells, that begin at these of its own."""
        counts = np.add.reduceat(self.counts, firsts)
        return Spectrum(
            np.add.reduceat(self.frequency_hz * self.counts, firsts) / counts,
            np.add.reduceat(self.density * self.counts, firsts) / counts,
            np.add.reduceat(self.width_hz, firsts),
            counts,
        )

    def cells_of(self, relative_width: float) -> np.ndarray:
        """Where cells begin that are this share of their frequency wide, or as narrow as they can be."""
        steps = np.floor(np.log(self.frequency_hz) / relative_width)
        return np.flatnonzero(np.diff(steps, prepend=-np.inf))


@dataclass(frozen=True)
class Transforms:
    """The Fourier transforms of the segments, one a row, scaled so that |X|² is a one-sided density."""

    rows: np.ndarray
    bin_hz: float

    def spectrum(self) -> Spectrum:
        density = np.mean(abs(self.rows[:, LEAST_CYCLES:-1]) ** 2, axis=0, dtype=float)
        density += ROUNDING * density.mean() + np.finfo(np.float32).tiny
        frequency_hz = (LEAST_CYCLES + np.arange(len(density))) * self.bin_hz
        ones = np.ones(len(density))
        bins = Spectrum(frequency_hz, density, ones * self.bin_hz, ones * len(self.rows))
        return bins.pooled(bins.cells_of(FINEST_CELL))

    def tapered_share(self, low_hz: float, high_hz: float) -> float:
        """How much of a band's density Hann's taper leaves: none of what only leaks in from elsewhere."""
        band = self.rows[:, max(round(low_hz / self.bin_hz) - 1, 0) : round(high_hz / self.bin_hz) + 2]
        tapered = band[:, 1:-1] - (band[:, :-2] + band[:, 2:]) / 2
        return float(np.mean(abs(tapered) ** 2) / 1.5 / np.mean(abs(band[:, 1:-1]) ** 2))

    def band_power(self, low_hz: float, high_hz: float) -> np.ndarray:
        """The squared envelope of a band through each segment. Its mean is the band's mean square."""
        band = self.rows[:, max(round(low_hz / self.bin_hz), 1) : round(high_hz / self.bin_hz) + 1]
        return abs(scipy.fft.ifft(band.astype(complex), norm="forward")) ** 2 * self.bin_hz


def transforms_of(stretches: Sequence[np.ndarray], rate_hz: float) -> Transforms:
    """Of unbroken stretches. Ring-downs are taken one by one: together they would make a comb of lines."""
    ring_downs = [piece for stretch in stretches for piece in _ring_downs(stretch)]
    if ring_downs and 2 * sum(map(len, ring_downs)) > sum(map(len, stretches[1:])):
        length = _usual_length(ring_downs)
        segments = [piece[:length] for piece in ring_downs if len(piece) >= length]
    else:
        length = _usual_length(stretches)
        segments = [
            stretch[first : first + length]
            for stretch in stretches
            for first in range(0, len(stretch) - length + 1, length)
        ]
    rows = np.array([scipy.fft.rfft(_without_drift(segment)) for segment in segments])
    rows *= np.sqrt(2 / (rate_hz * length))
    return Transforms(rows, rate_hz / length)


def _usual_length(pieces: Sequence[np.ndarray]) -> int:
    """A length quick to transform, that the pieces with three quarters of the samples reach."""
    lengths = np.sort([len(piece) for piece in pieces])
    usual = lengths[np.searchsorted(lengths.cumsum(), lengths.sum() / 4)]
    return scipy.fft.prev_fast_len(int(usual), real=True)


def _without_drift(values: np.ndarray) -> np.ndarray:
    size = len(values) // DRIFT_POINTS
    means = values[: size * DRIFT_POINTS].reshape(-1, size).mean(axis=1, dtype=float)
    centres = np.arange(DRIFT_POINTS) * size + (size - 1) / 2
    drift = np.polynomial.Polynomial.fit(centres, means, DRIFT_DEGREE)
    level = np.empty(len(values), np.float32)
    for first in range(0, len(values), step := 1 << 16):
        stop = min(first + step, len(values))
        level[first:stop] = values[first:stop] - drift(np.arange(first, stop))
    return level


def _ring_downs(values: np.ndarray) -> list[np.ndarray]:
    """The pieces from just before each blow up to the next, if the strongest band dies away in them."""
    length = scipy.fft.prev_fast_len(len(values), real=True)
    transform = scipy.fft.rfft(_without_drift(values[:length]))
    if len(transform) <= 2 * QUIET_CYCLES:
        return []
    cycles = QUIET_CYCLES + int(np.argmax(abs(transform[QUIET_CYCLES:])))
    bins = np.arange(cycles // 2, min(cycles // 2 + cycles, len(transform)))
    band = transform[bins] * np.exp(-0.5 * ((bins / cycles - 1) / BLOW_BAND) ** 2)
    power = abs(scipy.fft.ifft(band, cycles)) ** 2  # one value a cycle

    # The transform is circular, so the record's last cycles hold the rise of its first.
    power = power[:-RISE_CYCLES]
    before = scipy.ndimage.maximum_filter1d(
        power, QUIET_CYCLES, origin=(QUIET_CYCLES - 1) // 2, mode="constant"
    )
    after = power[RISE_CYCLES:]
    rising = (after > BLOW_RISE * before[:-RISE_CYCLES]) & (after > WEAKEST_BLOW * power.max())
    found = np.flatnonzero(rising)
    blows = found[np.diff(found, prepend=-QUIET_CYCLES) >= QUIET_CYCLES].tolist()

    def dies_away(first: int, stop: int) -> bool:
        fifth = max((stop - first) // 5, 1)
        return bool(power[first : first + fifth].mean() > RUNG_DOWN * power[stop - fifth : stop].mean())

    spans = list(pairwise([*blows, len(power)]))
    if not spans or 2 * sum(dies_away(*span) for span in spans) <= len(spans):
        return []
    if blows[0] > QUIET_CYCLES and dies_away(0, blows[0]):
        spans.insert(0, (0, blows[0]))
    pieces = [values[first * length // cycles : stop * length // cycles] for first, stop in spans]
    return [piece for piece in pieces if len(piece) >= SHORTEST_SEGMENT]

"""The all-blade spectrum: each probe's arrivals, blade after blade, taken as one series.

A wave of n nodal diameters at ν cycles a revolution shows there at ν − n, and its phase advances by n times
the angle from one probe to the next.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft
from scipy.special import gammaincinv

from dsp.jit import kernel
from dsp.tip_timing.window import Window

SPAN_S = 1.75  # at the least: a frame, and on each side a margin in which the taper falls
SHORTEST = 64  # revolutions
NEIGHBOURS, ABOVE_NEIGHBOURS = 4, 8.0  # an arrival so far beyond the mean size of those around it is false
LEAST_SEEN = 0.5  # of a probe's or a blade's arrivals; with fewer it is left out
UNEVEN, LEAST_UNEVEN_MM2 = 2.5, 0.01  # one probe's power over the next's, and beyond it
QUIET_SHARE = 0.1  # of the spectrum, which is taken to hold only noise
LEAST_NOISE_MM2 = 1e-8


def length_at(speed_hz: float) -> int:
    """In revolutions: 64, 96, 128, 192 and so on, so that no usual speed lies at a step."""
    octave = SHORTEST * 2 ** max(int(np.log2(SPAN_S * speed_hz / SHORTEST)), 0)
    return next(length for length in (octave, octave * 3 // 2, octave * 2) if length >= SPAN_S * speed_hz)


@kernel
def _series(
    x: np.ndarray, behind: np.ndarray, own: tuple[int, int], length: int
) -> tuple[np.ndarray, np.ndarray]:
    """By probe, the tapered series, with NaN for a lost or false pulse; and the taper by revolution."""
    (blades, steps), probes = x.shape, len(behind)
    rows, series, tapers = steps // probes, np.zeros((probes, length * blades)), np.zeros(length)
    size, reach = np.zeros(steps + 1), NEIGHBOURS * probes
    rise, fall = 1 / max(own[0] - 1, 1e-9), 1 / max(rows - own[1] - 1, 1e-9)
    for blade in range(blades):
        for k in range(steps):
            size[k + 1] = size[k] + (0.0 if np.isnan(x[blade, k]) else abs(x[blade, k]))
        for row in range(rows):
            for probe in range(probes):
                k, turn = row * probes + probe, row + blade / blades + behind[probe]
                ramp = min(
                    (turn - 1) * rise if own[0] else 1.0, (rows - turn) * fall if rows > own[1] else 1.0
                )
                ramp = min(max(ramp, 0.0), 1.0)
                taper, value = ramp * ramp * (3 - 2 * ramp), x[blade, k]
                first, stop = max(k - reach, 0), min(k + reach + 1, steps)
                around = size[stop] - size[first] - abs(value)
                false = abs(value) * (stop - first - 1) > ABOVE_NEIGHBOURS * around
                series[probe, row * blades + blade] = np.nan if false else taper * value
                tapers[row] += taper
    return series, tapers / (blades * probes)


@lru_cache(maxsize=16)
def _delays(behind: tuple[float, ...], bins: int, length: int) -> np.ndarray:
    return np.exp(-2j * np.pi * np.outer(behind, np.arange(bins) / length))


@dataclass(frozen=True)
class AllBlade:
    series_mm: np.ndarray
    """By working probe."""
    missing: tuple[np.ndarray, ...]
    """Where in it a pulse was lost or false, and a guess stands."""
    behind: tuple[float, ...]
    """Turns from the first probe to each working one."""
    blades: int
    seen_share: float
    """Of the blades. The others count as still."""
    taper: np.ndarray
    """By revolution."""
    speed_hz: float

    @classmethod
    def of(cls, window: Window) -> "AllBlade | None":
        """None if no probe works, or one sees far more motion than the others, which no wave gives."""
        blades, length = len(window.deflections_mm), length_at(window.speed_hz)
        if window.deflections_mm.shape[1] > length * window.probes:
            return None
        series, taper = _series(window.deflections_mm, window.behind, window.own, length)
        lost = np.isnan(series)
        series[lost] = 0
        seen = ~lost.reshape(window.probes, length, blades)[:, slice(*window.own)]
        shares = seen.mean(axis=1)
        visible = shares.max(axis=0) > LEAST_SEEN
        working = shares[:, visible].sum(axis=1) > LEAST_SEEN * visible.sum()
        if not working.any():
            return None
        powers = np.einsum("pk,pk->p", series, series)[working]
        least = LEAST_UNEVEN_MM2 * series.shape[1]
        if len(powers) > 1 and powers.max() > UNEVEN * np.sort(powers)[-2] + least:
            return None
        missing = (
            np.nonzero(lost[working] & np.tile(visible, length)) if lost.any() else (np.empty(0, int),) * 2
        )
        behind = tuple(window.behind[working].tolist())
        return cls(series[working], missing, behind, blades, visible.mean(), taper, window.speed_hz)

    @cached_property
    def fill(self) -> float:
        return float(self.taper @ self.taper) / len(self.taper)

    @property
    def length(self) -> int:
        """In revolutions, which is also the number of bins to an engine order."""
        return self.series_mm.shape[1] // self.blades

    def _turned(self) -> np.ndarray:
        return _delays(self.behind, self.series_mm.shape[1] // 2 + 1, self.length)

    @cached_property
    def spectrum_mm(self) -> np.ndarray:
        """By probe and bin, with each probe's delay taken out, so that motion in phase is alike at all."""
        return fft.rfft(self.series_mm, norm="forward") * self._turned() / np.sqrt(self.fill)

    def series_of(self, spectrum_mm: np.ndarray) -> np.ndarray:
        """The inverse of `spectrum_mm`."""
        turned = spectrum_mm * self._turned().conj() * np.sqrt(self.fill)
        return fft.irfft(turned, self.series_mm.shape[1], norm="forward")

    @cached_property
    def power_mm2(self) -> np.ndarray:
        parts = self.spectrum_mm.view(float)
        squares = np.einsum("pb,pb->b", parts, parts)
        return (squares[::2] + squares[1::2]) / len(parts)

    @cached_property
    def noise_mm2(self) -> float:
        """In one bin."""
        probes, quiet = len(self.behind), int(QUIET_SHARE * len(self.power_mm2))
        found = np.partition(self.power_mm2, quiet)[quiet] * probes / gammaincinv(probes, QUIET_SHARE)
        return float(found + LEAST_NOISE_MM2 / self.series_mm.shape[1])

    def patterns(self, diameters: np.ndarray) -> np.ndarray:
        """By diameter and probe: the phases that a wave leaves."""
        return np.exp(2j * np.pi * np.outer(diameters, self.behind))

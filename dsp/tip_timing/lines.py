"""The lines of a wheel's all-blade spectrum, averaged over some seconds, and the waves that cause them.

The phases between the probes give each line its nodal diameter, and so its true frequency. No configured
frequency is needed for that, which is why they can be checked here.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter

from dsp.state import Stage
from dsp.tip_timing.all_blade import AllBlade
from dsp.tip_timing.disc import BAND, band_hz

MEMORY = 0.9  # the share that is carried to the next frame
SAME_SPEED = 0.003  # a change by which the lines move a bin, so that the past fades
ABOVE_NOISE = 6.0  # the power of a line
PROMINENT = 12.0  # of a wave, over the other diameters at its frequency
SIDE_LOBE = 0.02  # of the power of a stronger line nearby
ABOVE_SKIRT = 8.0  # in power; the ripples of a random wave, averaged over a few frames, stay below it
FLANK = 0.25  # of its frequency: how far the skirt of a wave is taken to reach
HALF_WIDTH = 6  # bins that belong to a line on each side
PEAK_BINS = 3  # hold nearly all of a steady line's power, wherever it lies between them
MOST_WAVES, MOST_PEAKS, STRONGEST_BINS = 24, 96, 32
LEAST_ORDERS, HIGHEST_OF_MODES = 12, 3  # frequencies are looked for up to the larger of these
WHIRL_ORDERS = 0.6  # one diameter, turning no faster than this, is the shaft's sideways motion
DECISIVE = 9.0  # noise variances by which one reading of a line must beat another
NEAR, LEAST_NEAR = 0.1, 0.02  # of its frequency: a mode must have this share of the motion so near it
FAR, LEAST_NEAR_IF_FAR = 0.2, 0.1  # a forced wave may outweigh its mode, but not so far from it
GATHERED, TOGETHER = 0.6, 0.15  # motion elsewhere is believed if this share lies so close together
LAGS = np.array([0.1, 0.3])  # of a block: the fall of a wave's autocorrelation between them is its decay


class Line(NamedTuple):
    nodal_diameter: int
    frequency_hz: float
    amplitude_mm: float
    """Of a steady sine with the same power."""
    decrement: float


class Elsewhere(NamedTuple):
    """Motion that is not where the modes are."""

    instead_hz: np.ndarray
    """By mode: where the wheel moves if it does not move near that mode, and otherwise NaN."""
    beyond_mm: float
    """The amplitude of what lies outside all their bands, and may be taken for motion within."""


def signed_diameter(diameter: int, blades: int) -> int:
    """The one nearest to zero that so many blades cannot tell from it."""
    return (diameter + blades // 2) % blades - blades // 2


class Lines(Stage):
    SAVED = {
        "power": "power_mm2",
        "phases": "phases",
        "taper": "taper",
        "sums": "sums",
        "behind": "behind",
        "speed_hz": "speed_hz",
    }

    def __init__(self, blades: int):
        self._blades = blades
        self.power_mm2, self.phases = np.empty(0, np.float32), np.empty((0, 0), np.complex64)
        """Weighted sums by bin. The second is by probe too: its spectrum times the first one's conjugate."""
        self.taper = np.zeros(len(LAGS))
        """The same of the taper's own autocorrelation."""
        self.sums = np.zeros(3)
        """Of the weight, the noise and the share of blades seen."""
        self.behind, self.speed_hz = np.empty(0), np.full(1, np.nan)

    def add(self, block: AllBlade) -> None:
        """Average a frame's spectrum in. Other probes or another length begin the average anew."""
        # A Hann window on top of the block's own taper keeps a strong line's side lobes down.
        taper = block.taper * np.sin(np.pi * np.arange(block.length) / block.length) ** 2
        plain, weight = block.spectrum_mm.astype(np.complex64), float(taper @ taper) / block.length
        spectrum = np.zeros_like(plain)
        spectrum[:, 1:-1] = 2 * plain[:, 1:-1] - plain[:, :-2] - plain[:, 2:]
        spectrum *= float(np.sqrt(block.fill / weight) / 4)
        if spectrum.shape != self.phases.shape or not np.allclose(block.behind, self.behind, atol=1e-3):
            self.power_mm2, self.phases = np.zeros(spectrum.shape[1], np.float32), np.zeros_like(spectrum)
            self.sums, self.taper, self.speed_hz = 0 * self.sums, 0 * self.taper, np.array([block.speed_hz])
        kept = float(MEMORY * np.exp(-(((block.speed_hz / self.speed_hz[0] - 1) / SAME_SPEED) ** 2)))
        self.power_mm2 = kept * self.power_mm2 + weight * (spectrum.real**2 + spectrum.imag**2).mean(axis=0)
        self.phases = kept * self.phases + spectrum * (weight * spectrum[0].conj())
        self.sums = kept * self.sums + weight * np.array([1, block.noise_mm2, block.seen_share])
        lags = np.rint(LAGS * block.length).astype(int)
        self.taper = kept * self.taper + [taper[lag:] @ taper[:-lag] for lag in lags]
        self.speed_hz = self.speed_hz + (block.speed_hz - self.speed_hz) * weight / self.sums[0]
        self.behind = np.array(block.behind)

    @property
    def _length(self) -> int:
        return 2 * (len(self.power_mm2) - 1) // self._blades

    @property
    def bin_hz(self) -> float:
        return float(self.speed_hz[0]) / self._length

    def amplitudes_mm(self) -> np.ndarray:
        """By bin: that of a sine with the power of the `PEAK_BINS` around it, so a peak reads its wave's."""
        weight, _, seen = self.sums
        return 2 * np.sqrt(np.convolve(self.power_mm2, np.ones(PEAK_BINS), "same") * weight) / seen

    def _readings(self, bins: np.ndarray, modes_hz: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The diameters that each bin may be of; and by bin and diameter, the signed frequency and how badly
        it fits the phases, in noise variances."""
        highest = max(LEAST_ORDERS, HIGHEST_OF_MODES * modes_hz.max() / self.speed_hz[0])
        diameters = np.arange(-int(highest) - self._blades // 2, int(highest) + 1)
        orders, phases = bins[:, None] / self._length + diameters, self.phases[:, bins].T.astype(complex)
        fitting = np.abs(phases @ np.exp(-2j * np.pi * np.outer(self.behind, diameters))) ** 2
        misfit = (np.abs(phases) ** 2).sum(axis=1, keepdims=True) - fitting / len(self.behind)
        misfit /= self.power_mm2[bins, None] * self.sums[1] / max(self.sums[0], 1)
        misfit[(np.abs(orders) > highest) & (diameters != 0)] = np.inf
        return diameters, orders * self.speed_hz, misfit

    def elsewhere(self, modes_hz: np.ndarray) -> Elsewhere:
        """The strongest bins are enough, unless they put a mode in doubt."""
        strongest = np.argpartition(self.power_mm2, -STRONGEST_BINS)[-STRONGEST_BINS:]
        found = self._elsewhere(strongest[: STRONGEST_BINS * (len(self.behind) > 1)], modes_hz)
        if (found.instead_hz > 0).any():
            return self._elsewhere(np.arange(len(self.power_mm2)), modes_hz)
        return found

    def _elsewhere(self, bins: np.ndarray, modes_hz: np.ndarray) -> Elsewhere:
        """By those of these bins whose phases fit a frequency away from all modes decisively better."""
        bins = bins[self.power_mm2[bins] > ABOVE_NOISE * self.sums[1]]
        found_hz = np.full(len(modes_hz), np.nan)
        diameters, signed_hz, misfit = self._readings(bins, modes_hz)
        of_shaft = (diameters == 0) | (
            (np.abs(diameters) == 1) & (bins[:, None] <= WHIRL_ORDERS * self._length)
        )
        of_shaft = of_shaft | (np.abs(signed_hz) < WHIRL_ORDERS * self.speed_hz)
        near = np.abs(np.abs(signed_hz) / modes_hz[:, None, None] - 1) < NEAR
        others = np.where(near.any(axis=0) | of_shaft, np.inf, misfit)
        expected, other = np.where(np.isinf(others), misfit, np.inf).min(axis=1), others.min(axis=1)
        strays, power = _beats(other, expected), self.power_mm2[bins].astype(float)
        if not strays.any():
            return Elsewhere(found_hz, 0.0)
        hz, stray_mm2 = np.abs(signed_hz[np.arange(len(bins)), others.argmin(axis=1)])[strays], power[strays]
        middle_hz = np.quantile(hz, 0.5, weights=stray_mm2, method="inverted_cdf")
        if stray_mm2 @ (np.abs(hz / middle_hz - 1) < TOGETHER) > GATHERED * stray_mm2.sum():
            own = ~_beats(misfit.min(axis=1), np.where(near, misfit, np.inf).min(axis=2))
            least = np.where(np.abs(middle_hz / modes_hz - 1) > FAR, LEAST_NEAR_IF_FAR, LEAST_NEAR)
            found_hz[own @ power < least * stray_mm2.sum()] = middle_hz
        beyond = (np.abs(hz[:, None] - modes_hz) > band_hz(modes_hz, self.speed_hz[0])).all(axis=1)
        return Elsewhere(found_hz, 2 * float(np.sqrt(stray_mm2 @ beyond / self.sums[0])))

    def lines(self, modes_hz: np.ndarray) -> list[Line]:
        """Those that stand out, the strongest first. Where the probes cannot decide, the modes do."""
        if len(self.behind) < 2:
            return []
        power, length, (weight, noise, seen) = self.power_mm2.astype(float), self._length, self.sums
        alike = np.median(
            np.append(power, power[-2:0:-1])[: self._blades * length].reshape(-1, length), axis=0
        )
        least = np.maximum(ABOVE_NOISE * noise, PROMINENT * alike[np.arange(len(power)) % length])
        least = np.maximum(least, SIDE_LOBE * maximum_filter1d(power, 4 * HALF_WIDTH))
        least = np.maximum(least, 2 * (1 - seen / weight) ** 2 * power.max())  # silent blades give echoes
        bins = np.flatnonzero((power == maximum_filter1d(power, HALF_WIDTH + 1)) & (power > least))
        bins = bins[(bins >= HALF_WIDTH) & (bins < len(power) - HALF_WIDTH)]
        bins = bins[np.argsort(-power[bins])[:MOST_PEAKS]]
        diameters, signed_hz, misfit = self._readings(bins, modes_hz)
        away = np.abs(np.abs(signed_hz) / modes_hz[:, None, None] - 1).min(axis=0)
        # A mode's wave is likelier than torsion.
        away = np.where(diameters == 0, np.minimum(away, BAND), away)
        best = np.where(_beats(misfit.min(axis=1, keepdims=True), misfit), np.inf, away).argmin(axis=1)
        hz = signed_hz[np.arange(len(bins)), best]
        kept = _without_ripples(power, bins, diameters[best], hz)
        found = [self._line(bins[row], bins[kept], diameters[best[row]], hz[row]) for row in kept]
        return sorted(found, key=lambda line: -line.amplitude_mm)

    def _line(self, bin: int, peaks: np.ndarray, diameter: int, signed_hz: float) -> Line:
        """From the bins around one of the `peaks` that lie nearer to it than to another."""
        length, speed_hz, (weight, noise, seen) = self._length, self.speed_hz[0], self.sums
        offsets = np.arange(-HALF_WIDTH, HALF_WIDTH + 1)
        own = peaks[np.abs((bin + offsets)[:, None] - peaks).argmin(axis=1)] == bin
        shape = np.maximum(self.power_mm2[bin + offsets].astype(float) - noise, 0) * own
        hz = signed_hz + shape**2 @ offsets / (shape @ shape) * speed_hz / length
        lags = np.rint(LAGS * length) / length
        early, late = np.abs(np.exp(2j * np.pi * np.outer(lags, offsets)) @ shape) / self.taper
        cycles = abs(hz) * np.diff(lags)[0] * length / speed_hz
        return Line(
            signed_diameter(int(diameter * np.sign(hz)), self._blades),
            float(abs(hz)),
            float(2 * np.sqrt(shape.sum() * weight) / seen),
            max(float(np.log(early / late) / cycles), 0.0),
        )


def _without_ripples(power: np.ndarray, bins: np.ndarray, diameters: np.ndarray, hz: np.ndarray) -> list[int]:
    """Which peaks, given strongest first, stand out of the skirt of each stronger one of their diameter.

    A skirt only falls, so a ripple on it is little higher than the lowest level on the way there.
    """
    level = median_filter(power, 2 * HALF_WIDTH + 1)
    kept: list[int] = []
    for row, bin in enumerate(bins):
        stronger = [
            bins[other]
            for other in kept
            if diameters[other] == diameters[row] and abs(hz[row] - hz[other]) < FLANK * abs(hz[other])
        ]
        skirt = max((level[min(bin, at) : max(bin, at) + 1].min() for at in stronger), default=0.0)
        if power[bin] > ABOVE_SKIRT * skirt:
            kept.append(row)
    return kept[:MOST_WAVES]


def _beats(misfit: np.ndarray, other: np.ndarray) -> np.ndarray:
    return other > 2 * misfit + DECISIVE

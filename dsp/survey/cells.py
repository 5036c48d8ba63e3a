"""The spectra of a wheel at steady speed, and the frequencies that each of their cells may be of.

A probe meets each blade once a revolution, so its spectrum folds into one engine order. That is taken by
blade, or by nodal diameter, which is the all-blade spectrum. In either, a *cell* seldom holds more than one
motion, and the phases exp(2πi ν θ) that it leaves at probes θ turns apart tell which of its *readings*, ν
cycles a revolution, is the true one.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.signal import windows
from scipy.special import gammainccinv, gammaincinv

from dsp.tip_timing.all_blade import QUIET_SHARE
from dsp.tip_timing.lines import LEAST_ORDERS

SEGMENT_S, SHORTEST = 2.5, 16  # the latter in revolutions
TAPERED = 0.3  # of a segment: with more, a short record's ends count for too little in the amplitudes
SHAFT_ORDERS = 0.04  # the speed itself changes more slowly; what is faster is jitter or torsion
OUTLIER = 10.0  # mean sizes of the deflections in the revolution: beyond it a pulse is false
STATIC_BINS = 2  # so near an engine order, vibration is not told from drift
FALSE_ALARM, ABOVE_NOISE = 1e-8, 2.0  # for a cell; and its least power, however long the record
USUAL_HZ, MOST_ORDERS = 600.0, 40  # a reading above the first is taken only if none below it fits
DECISIVE, MODEL_ERROR = 12.0, 0.002  # noise variances, and a share of the power, by which a reading must lose
MIXED, MIXED_IF_HIGH = 0.15, 0.03  # the share of a cell that its best reading may leave unexplained
MOST_CELLS = 4000  # that are read, the strongest first
ROUNDING = 1e-10  # turns: a line so low is of the arithmetic


class Readings(NamedTuple):
    """By cell and reading."""

    orders: np.ndarray
    """Signed. Each differs from the cell's own by a whole number."""
    fits: np.ndarray
    best: np.ndarray
    """By cell."""
    unexplained: np.ndarray
    """By cell: the share of its power, beyond noise, that the best reading leaves."""


def usual_orders(speed_hz: float) -> float:
    """Up to which a frequency is a candidate as soon as it fits."""
    return min(max(LEAST_ORDERS, USUAL_HZ / speed_hz), MOST_ORDERS)


def power_of(cells: np.ndarray) -> np.ndarray:
    """By place."""
    return (cells.real**2 + cells.imag**2).mean(axis=(0, 1))


def _deflections(leads: np.ndarray) -> np.ndarray:
    """Without static positions and false pulses, and with 0 where none came."""
    for _ in range(2):
        seen = np.isfinite(leads)
        leads = leads - np.nansum(leads, axis=1, keepdims=True) / seen.sum(axis=1, keepdims=True).clip(1)
        sizes = np.abs(np.nan_to_num(leads))
        usual = np.maximum(np.median(sizes, axis=(0, 2), keepdims=True), np.median(sizes, axis=(0, 1)))
        leads = np.where(sizes > OUTLIER * usual, np.nan, leads)
    seen = np.isfinite(leads).mean(axis=(1, 2), keepdims=True, dtype=np.float32)
    return np.nan_to_num(leads) / seen.clip(QUIET_SHARE)


class Spectra:
    """Welch's segments of the all-blade series. Cells are by segment, probe and place, and a place is
    `length` times a diameter or a blade, plus the bin within an engine order."""

    def __init__(self, leads: np.ndarray, behind: np.ndarray, speed_hz: float):
        probes, rows, self.blades = leads.shape
        self.behind, self.speed_hz = behind, speed_hz
        self.length = length = min(max(round(SEGMENT_S * speed_hz), 4 * SHORTEST), rows)
        self.seen = np.isfinite(leads).any(axis=(0, 1))
        series, size = _deflections(leads).reshape(probes, -1), length * self.blades
        taper = windows.tukey(size, TAPERED).astype(np.float32)
        taper /= np.sqrt(np.mean(taper**2))
        self.bandwidth = 1 / float(taper.mean()) ** 2  # in bins
        starts = np.linspace(0, rows - length, int(np.ceil(2 * rows / length)) - 1).astype(int) * self.blades
        self.cells = np.array([fft.fft(series[:, i : i + size] * taper, norm="forward") for i in starts])
        self.segments = 1 + 1.8 * (rows / length - 1)  # as many independent ones would do as well
        power, freedom = power_of(self.cells), self.segments * probes
        self.noise = (
            np.quantile(power, QUIET_SHARE) * freedom / gammaincinv(freedom, QUIET_SHARE) + ROUNDING**2
        )
        self.least = self.noise * max(gammainccinv(freedom, FALSE_ALARM) / freedom, ABOVE_NOISE)
        bins = np.arange(size) % length
        self.moving = np.minimum(bins, length - bins) > STATIC_BINS

    def by_blade(self, cells: np.ndarray) -> np.ndarray:
        """The same motion by blade, each with a phase of its own."""
        table = cells.reshape(*cells.shape[:2], self.blades, self.length)
        return fft.ifft(table, axis=2, norm="ortho").reshape(cells.shape)

    def strongest_diameter(self, cells: np.ndarray) -> np.ndarray:
        """By place: whether it is of that diameter, or of its mirror image."""
        rows = np.arange(cells.shape[-1]) // self.length
        row = np.bincount(rows, power_of(cells) * self.moving).argmax()
        return (rows == row) | (rows == self.blades - 1 - row)

    def is_coupled(self, by_diameter: np.ndarray) -> bool:
        """By Whittle's likelihood, which is the greater where the power lies in fewer cells."""
        seen = self.moving & np.repeat(self.seen, self.length)
        as_disc = np.log(power_of(by_diameter)[self.moving] + self.least).mean()
        scale = self.seen.mean()  # silent blades leave all the power to the others
        return bool(as_disc < np.log(power_of(self.by_blade(by_diameter))[seen] * scale + self.least).mean())

    def read(self, cells: np.ndarray, places: np.ndarray) -> Readings:
        """Fit each reading of these `places` to the phases between the probes."""
        probes, fraction = len(self.behind), places % self.length / self.length
        whole = np.arange(-MOST_ORDERS, MOST_ORDERS)
        orders = fraction[:, None] + whole
        turned = cells[..., places] * np.exp(-2j * np.pi * np.outer(self.behind, fraction))
        cross = np.einsum("spc,sqc->cpq", turned, turned.conj()) / len(cells)
        steering = np.exp(2j * np.pi * np.outer(self.behind, whole))
        total = np.einsum("cpp->c", cross).real[:, None]
        misfit = total - (steering.conj() * (cross @ steering)).sum(axis=1).real / probes
        excess = (misfit - (probes - 1) * self.noise).clip(0)
        usual = np.abs(orders) <= usual_orders(self.speed_hz)
        fits_usual = (usual & (excess < MIXED * total)).any(axis=1, keepdims=True)
        clean = (excess < MIXED_IF_HIGH * total) & (probes > 2)
        near_usual = (fits_usual & self._near(misfit, total) & usual).any(axis=1, keepdims=True)
        only_high = clean.any(axis=1, keepdims=True) & ~near_usual
        misfit = np.where(usual | only_high, misfit, np.inf)
        unexplained = (misfit.min(axis=1) - (probes - 1) * self.noise) / total[:, 0]
        fits = self._near(misfit, total) & (fits_usual | only_high)
        return Readings(orders, fits, misfit.argmin(axis=1), unexplained)

    def _near(self, misfit: np.ndarray, total: np.ndarray) -> np.ndarray:
        """Which readings the best does not beat. What it leaves unexplained may have misled it."""
        best, others = misfit.min(axis=1, keepdims=True), len(self.behind) - 1
        noise = np.maximum(self.noise, best / max(others, 1))
        unexplained = (best - others * self.noise).clip(0)
        return misfit <= best + unexplained + DECISIVE * noise / self.segments + MODEL_ERROR * total

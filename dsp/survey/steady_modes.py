"""A wheel's modes at steady speed. Each cell votes with its power for every frequency that fits it."""

from typing import NamedTuple

import numpy as np

from dsp.survey.cells import MIXED_IF_HIGH, MOST_CELLS, MOST_ORDERS, SHAFT_ORDERS, Spectra, power_of
from dsp.survey.waves import SKIRT
from dsp.tip_timing.disc import band_hz
from dsp.tip_timing.lines import WHIRL_ORDERS

MOST_MODES = 8
GRID_POINTS = 400  # frequencies that are voted on
MISTUNED = 0.1  # of their frequency: free-standing blades so near it belong to one mode
RIVAL = 0.6  # of a mode's motion: another frequency that fits so much of it is a candidate too
LEAST_MODE = 0.01  # of the strongest mode's power; less may be its echo
CLEAR, LEAST_CELLS = 8.0, 4  # a cell's power over the noise; and the cells of one line and its mirror image
PLAIN = 0.3  # a mode is sure if so much of it is in clear cells that it fits, or it is so much of all motion
MANY_CELLS = 40  # so many clear ones are no mimicry, whatever their share
ONE_WAVE = 0.5  # of a mode's power, in one diameter
LEAST_READ = 0.2  # of the motion: if no more can be read, the readings are chance


class SteadyMode(NamedTuple):
    candidates_hz: tuple[float, ...]
    """Just one if the probes can tell."""
    range_hz: tuple[float, float]
    amplitude_turns: float
    one_wave: bool
    """It may then be a forced response."""
    sure: bool
    """False if it rests on cells that are faint, or in which several motions may mimic it."""


class _Votes:
    """`hz` and `fits` are by cell and reading, and `weights` by cell."""

    def __init__(self, hz: np.ndarray, fits: np.ndarray, speed_hz: float):
        self._hz, self._fits = hz, fits
        self._grid_hz = np.geomspace(WHIRL_ORDERS, MOST_ORDERS, GRID_POINTS) * speed_hz
        self._reach_hz = np.minimum(MISTUNED * self._grid_hz, speed_hz / 4)  # short of the next alias
        cell, reading = np.nonzero(fits)
        self._table = np.zeros((GRID_POINTS, len(hz)), bool)
        for row, (middle, reach) in enumerate(zip(self._grid_hz, self._reach_hz, strict=True)):
            self._table[row, cell[np.abs(hz[cell, reading] - middle) < reach]] = True

    def support(self, weights: np.ndarray) -> np.ndarray:
        """For each frequency of the grid."""
        return self._table @ weights

    def nearest(self, middle_hz: float, reach_hz: float, weights: np.ndarray) -> tuple[np.ndarray, ...]:
        """Which cells fit a frequency so near, and those frequencies."""
        away = np.where(self._fits, np.abs(self._hz - middle_hz), np.inf)
        own = (away.min(axis=1) < reach_hz) & (weights > 0)
        return own, self._hz[own, away[own].argmin(axis=1)]

    def gathered(self, middle_hz: float, reach_hz: float, weights: np.ndarray) -> tuple[np.ndarray, ...]:
        """The same cells, and the 5%, 50% and 95% points of their frequencies."""
        own, own_hz = self.nearest(middle_hz, reach_hz, weights)
        return own, np.quantile(own_hz, [0.05, 0.5, 0.95], weights=weights[own], method="inverted_cdf")

    def candidates(self, top: int, weights: np.ndarray) -> tuple[np.ndarray, list[float]]:
        """The cells that vote for a point of the grid; and their frequency, followed by its rivals."""
        grid_hz, reach_hz = self._grid_hz, self._reach_hz
        core, (_, middle_hz, _) = self.gathered(grid_hz[top], reach_hz[top], weights)
        found_hz, rivals = [float(middle_hz)], self.support(weights * core)
        needed = RIVAL * rivals[top]
        rivals[np.abs(grid_hz - middle_hz) < 2 * reach_hz] = 0
        while rivals[rival := int(rivals.argmax())] > needed:
            _, (_, middle_hz, _) = self.gathered(grid_hz[rival], reach_hz[rival], weights * core)
            found_hz.append(float(middle_hz))
            rivals[np.abs(grid_hz - middle_hz) < 2 * reach_hz] = 0
            rivals[rival] = 0
        return core, found_hz


def vote_on_modes(spectra: Spectra, cells: np.ndarray, coupled: bool) -> tuple[list[SteadyMode], bool]:
    """The modes, the strongest first; and whether there is vibration of which too little can be read."""
    power, speed_hz = power_of(cells), spectra.speed_hz
    places = np.flatnonzero((power > spectra.least) & spectra.moving)
    places = places[np.argsort(-power[places])[:MOST_CELLS]]
    if not len(places):
        return [], False
    orders, fits, _, unexplained = spectra.read(cells, places)
    drift = (fits & (np.abs(orders) < 2 * SHAFT_ORDERS)).any(axis=1) & (len(spectra.behind) > 1)
    fits, weights = fits & (np.abs(orders) > WHIRL_ORDERS), (power[places] - spectra.noise) * ~drift
    total = weights.sum()
    if weights @ fits.any(axis=1) < LEAST_READ * total:
        return [], True
    clean = (unexplained < MIXED_IF_HIGH) & (power[places] > CLEAR * spectra.noise)
    diameters = np.minimum(places, len(power) - places) // spectra.length

    votes, found, least = _Votes(np.abs(orders) * speed_hz, fits, speed_hz), list[SteadyMode](), 0.0
    while len(found) < MOST_MODES and (support := votes.support(weights)).max() > least:
        core, candidates_hz = votes.candidates(int(support.argmax()), weights)
        first_hz = candidates_hz[0]
        family_hz = float(band_hz(np.array(first_hz), speed_hz)) if coupled else MISTUNED * first_hz
        own, (low_hz, middle_hz, high_hz) = votes.gathered(first_hz, family_hz, weights)
        if len(candidates_hz) == 1:  # a family's median lies high, where its diameters crowd
            bulk, own_hz = votes.nearest(middle_hz, (MISTUNED if coupled else SKIRT) * middle_hz, weights)
            candidates_hz = [float(np.average(own_hz, weights=weights[bulk]))]
        by_diameter = np.bincount(diameters[own], weights[own])
        found.append(
            SteadyMode(
                tuple(sorted(candidates_hz)),
                (float(low_hz), float(high_hz)),
                float(np.sqrt(2 * weights[own].sum())),
                bool(coupled and by_diameter.max() > ONE_WAVE * by_diameter.sum()),
                _is_sure(weights[own], clean[own], unexplained[own], total),
            )
        )
        least = max(least, LEAST_MODE * weights[own].sum())
        weights = weights * ~(own | core)
    return sorted(found, key=lambda mode: -mode.amplitude_turns), False


def _is_sure(weights: np.ndarray, clean: np.ndarray, unexplained: np.ndarray, total: float) -> bool:
    """Of one mode's cells. `total` is the weight of all."""
    plain = clean.sum() >= LEAST_CELLS and weights @ clean > PLAIN * weights.sum()
    mixed = np.average(unexplained, weights=weights) > MIXED_IF_HIGH
    bulky = len(weights) >= LEAST_CELLS / PLAIN and weights.sum() > PLAIN * total and not mixed
    return bool(plain or bulky or clean.sum() >= MANY_CELLS)

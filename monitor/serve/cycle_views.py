"""A point's cycles: against its S-N curve, as a rainflow matrix, and on the Haigh diagram."""

import math
from typing import NamedTuple

import numpy as np

from damage.histogram import MEAN_CLASS_MPA, NO_CYCLES, Cycles
from damage.sn_curve import SNCurve
from monitor.records.checkpoint import SavedPoint
from monitor.records.histogram import stored_histogram
from monitor.records.values import Json, number

MOST_CLASSES = 48  # along each side
MEAN_STEPS = (1, 3, 5, 15, 25)  # of the stored class: odd, so that none of those is cut in two
LINE_POINTS = 65
BEYOND_CYCLES = 1.1  # the limit line reaches so far past the outermost mean


class Matrix(NamedTuple):
    amplitude_step_mpa: float
    mean_step_mpa: float
    cells: np.ndarray
    """The filled cells' middles, as rows of amplitude and mean."""
    cell_of: np.ndarray
    """By class of cycles."""

    @classmethod
    def of(cls, cycles: Cycles) -> "Matrix":
        """The stored classes of amplitude part each octave evenly, so a power of two cuts none of them."""
        largest_mpa = cycles.amplitude_mpa.max(initial=0) or MOST_CLASSES
        amplitude_step = 2.0 ** math.ceil(math.log2(largest_mpa / MOST_CLASSES))
        needed = np.ptp(cycles.mean_mpa) / MOST_CLASSES / MEAN_CLASS_MPA if len(cycles) else 0
        mean_step = MEAN_CLASS_MPA * next((n for n in MEAN_STEPS if n >= needed), math.ceil(needed) | 1)
        amplitude = (np.floor(cycles.amplitude_mpa / amplitude_step) + 0.5) * amplitude_step
        mean = np.floor(cycles.mean_mpa / mean_step + 0.5) * mean_step
        cells, cell_of = np.unique(amplitude + 1j * mean, return_inverse=True)
        return cls(amplitude_step, mean_step, np.array([cells.real, cells.imag]), cell_of)

    def summed(self, values: np.ndarray) -> list[float]:
        return np.bincount(self.cell_of, values).tolist()


def histogram_of(point: SavedPoint) -> Json:
    """A point's classes of cycles with the damage of each, and its S-N curve as a line to plot."""
    curve, cycles, damage = _counted(point)
    return {
        "point": point.id,
        "amplitude_mpa": cycles.amplitude_mpa.tolist(),
        "mean_mpa": cycles.mean_mpa.tolist(),
        "count": cycles.count.tolist(),
        "damage": damage.tolist(),
        "curve": curve and _sn_line(curve, cycles, damage),
        "constants": point.constants,
    }


def rainflow_of(point: SavedPoint) -> Json:
    _, cycles, damage = _counted(point)
    matrix = Matrix.of(cycles)
    return {
        "point": point.id,
        "amplitude_step_mpa": matrix.amplitude_step_mpa,
        "mean_step_mpa": matrix.mean_step_mpa,
        "amplitude_mpa": matrix.cells[0].tolist(),
        "mean_mpa": matrix.cells[1].tolist(),
        "count": matrix.summed(cycles.count),
        "damage": matrix.summed(damage),
    }


def haigh_of(point: SavedPoint) -> Json:
    """Each cell of the rainflow matrix stands where its cycles came nearest to the limit, the worst first."""
    curve, cycles, damage = _counted(point)
    matrix = Matrix.of(cycles)
    with np.errstate(divide="ignore", invalid="ignore"):
        limit = curve.limit_mpa(cycles.mean_mpa) if curve else 1.0
        share = np.where(limit == 0, np.inf, cycles.amplitude_mpa / limit)
    ranked = np.argsort(-share, kind="stable")
    worst = ranked[np.sort(np.unique(matrix.cell_of[ranked], return_index=True)[1])]
    counts, damages = (np.take(matrix.summed(each), matrix.cell_of[worst]) for each in (cycles.count, damage))
    return {
        "point": point.id,
        "amplitude_mpa": cycles.amplitude_mpa[worst].tolist(),
        "mean_mpa": cycles.mean_mpa[worst].tolist(),
        "share_of_limit": list(map(number, share[worst].tolist())),
        "count": counts.tolist(),
        "damage": damages.tolist(),
        "cycles_above_limit": float(cycles.count[share >= 1].sum()),
        "limit": curve and _limit_line(curve, cycles.mean_mpa),
    }


def _counted(point: SavedPoint) -> tuple[SNCurve | None, Cycles, np.ndarray]:
    if not (constants := point.constants.get("curve")):
        return None, NO_CYCLES, NO_CYCLES.count
    curve, cycles = SNCurve(**constants), stored_histogram(point.state)
    return curve, cycles, curve.damage(cycles)


def _sn_line(curve: SNCurve, cycles: Cycles, damage: np.ndarray) -> Json | None:
    """The curve at the mean stress where the damage was done; None if that mean is an overload."""
    mean = float(np.average(cycles.mean_mpa, weights=damage)) if damage.any() else 0.0
    limit = float(np.squeeze(curve.limit_mpa(np.array([mean]))))
    if limit == 0:
        return None
    highest = max(2.0, 1.2 * cycles.amplitude_mpa.max(initial=0) / limit)
    amplitude = limit * np.r_[np.geomspace(1 / 8, 1, 36, endpoint=False), np.geomspace(1, highest, 13)]
    per_cycle = curve.damage(Cycles(amplitude, np.full_like(amplitude, mean), np.ones_like(amplitude)))
    shown = per_cycle > 1e-15
    return {
        "mean_mpa": mean,
        "amplitude_mpa": amplitude[shown].tolist(),
        "cycles": (1 / per_cycle[shown]).tolist(),
    }


def _limit_line(curve: SNCurve, means_mpa: np.ndarray) -> Json:
    """`by_mean` moves the knee's number of cycles along the line, and not the line."""
    rows = [row[0] for row in curve.by_mean]
    end = curve.mean_stress_limit_mpa or BEYOND_CYCLES * max([curve.fatigue_limit_mpa, *rows])
    beyond = BEYOND_CYCLES * np.array([means_mpa.min(initial=0), means_mpa.max(initial=0)])
    mean = np.unique([*np.linspace(0, end, LINE_POINTS), *rows, beyond[0], max(beyond[1], end)])
    return {
        "mean_stress_limit_mpa": curve.mean_stress_limit_mpa,
        "by_mean_mpa": rows,
        "mean_mpa": mean.tolist(),
        "amplitude_mpa": np.broadcast_to(curve.limit_mpa(mean), mean.shape).tolist(),
        "knee_cycles": np.broadcast_to(curve.slopes(mean)[0], mean.shape).tolist(),
    }

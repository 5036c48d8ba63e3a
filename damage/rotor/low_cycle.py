"""Low-cycle fatigue at a notch, from a table of stress ranges and their cycles to a crack."""

from dataclasses import dataclass

import numpy as np

LEAST = 1e-300


@dataclass(frozen=True)
class LowCycleCurve:
    """Straight between its rows on log-log axes, and straight on beyond both ends: it has no fatigue limit.

    Its methods take nominal ranges, which `stress_concentration` turns into those of the table.
    """

    ranges_mpa: tuple[float, ...]
    """Rising."""
    cycles: tuple[float, ...]
    stress_concentration: float

    @property
    def highest_mpa(self) -> float:
        return self.ranges_mpa[-1] / self.stress_concentration

    def damage(self, range_mpa: np.ndarray) -> np.ndarray:
        """1 / N. One cycle uses a whole life at most."""
        per_cycle = 1 / np.array(self.cycles)
        return np.minimum(_log_log(self.stress_concentration * range_mpa, self.ranges_mpa, per_cycle), 1.0)

    def range_mpa(self, damage: np.ndarray) -> np.ndarray:
        """Of the one cycle that does this damage."""
        return _log_log(damage, 1 / np.array(self.cycles), self.ranges_mpa) / self.stress_concentration


def _log_log(
    x: np.ndarray, xs: np.ndarray | tuple[float, ...], ys: np.ndarray | tuple[float, ...]
) -> np.ndarray:
    log_x, log_xs, log_ys = np.log(np.maximum(x, LEAST)), np.log(xs), np.log(ys)
    row = log_xs[1:-1].searchsorted(log_x)
    slopes = np.diff(log_ys) / np.diff(log_xs)
    return np.exp(np.minimum(log_ys[row] + slopes[row] * (log_x - log_xs[row]), 700)) * (x > 0)

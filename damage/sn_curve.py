"""The two-slope S-N curve with the generalised Haigh correction for mean stress.

M. Balda, "An estimation of the residual life of blades".
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from damage.histogram import Cycles
from damage.jit import inline, kernel

WHOLE_BITS = 6
MOST_DAMAGE = 1e100  # keeps sums finite whatever the constants


@inline
def _whole_power(base: float, exponent: int) -> float:
    """base ** exponent by repeated squaring, in a fixed number of steps so that it vectorises."""
    power = 1.0
    for bit in range(WHOLE_BITS):
        power = power * base if exponent >> bit & 1 else power
        base *= base
    return power


@kernel
def _whole_exponents(
    stress: np.ndarray, limit: float, count: np.ndarray, knee: float, above: int, below: int
) -> np.ndarray:
    damage = np.empty(len(stress))
    for i in range(len(stress)):
        power = _whole_power(stress[i] * (1 / limit), above if stress[i] >= limit else below)
        damage[i] = count[i] * min(power * (1 / knee), MOST_DAMAGE)
    return damage


@dataclass(frozen=True)
class SNCurve:
    """N = N_c (s_cm / s)^w at amplitude s, where s_cm = s_c (1 − s_m / s_F)^k_H at mean s_m.

    `fatigue_limit_mpa` is the real part's s_c, with size, surface and notch factors applied. Without
    `mean_stress_limit_mpa` (s_F) the mean is ignored, and a compressive mean earns no credit. Rows of
    `by_mean` are (s_m, N_c, w above the knee, w below it), by rising s_m; they are interpolated from
    the constants at zero mean, N_c logarithmically.
    """

    fatigue_limit_mpa: float
    knee_cycles: float
    exponent: float
    exponent_below_knee: float
    mean_stress_limit_mpa: float | None = None
    mean_stress_exponent: float = 1.0
    by_mean: tuple[tuple[float, float, float, float], ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "by_mean", tuple(map(tuple, self.by_mean)))

    def limit_mpa(self, mean_mpa: np.ndarray) -> np.ndarray | float:
        """The fatigue limit at each mean, which is 0 at an overload."""
        if self.mean_stress_limit_mpa is None:
            return self.fatigue_limit_mpa
        reserve = np.clip(1 - mean_mpa / self.mean_stress_limit_mpa, 0, 1)
        return self.fatigue_limit_mpa * reserve**self.mean_stress_exponent

    def overloaded(self, cycles: Cycles) -> bool:
        return self.mean_stress_limit_mpa is not None and bool(
            (cycles.mean_mpa >= self.mean_stress_limit_mpa).any()
        )

    def damage(self, cycles: Cycles) -> np.ndarray:
        """Miner's count / N of each entry. One cycle about an overloaded mean uses a whole life."""
        if self.mean_stress_limit_mpa is None:
            return self._damage(cycles.amplitude_mpa, float(self.fatigue_limit_mpa), cycles)
        limit = self.limit_mpa(cycles.mean_mpa)
        overloaded = limit == 0
        ratio = cycles.amplitude_mpa / np.where(overloaded, 1, limit)
        return np.where(overloaded, cycles.count, self._damage(ratio, 1.0, cycles))

    def slopes(self, mean_mpa: np.ndarray) -> tuple[Any, Any, Any]:
        """N_c and the exponents above and below the knee: numbers, or with `by_mean` one for each mean."""
        at_zero = self.knee_cycles, self.exponent, self.exponent_below_knee
        if not self.by_mean:
            return at_zero
        means, knees, aboves, belows = np.array([(0, *at_zero), *self.by_mean]).T
        knee = np.exp(np.interp(mean_mpa, means, np.log(knees)))
        return knee, np.interp(mean_mpa, means, aboves), np.interp(mean_mpa, means, belows)

    @cached_property
    def _whole_slopes(self) -> tuple[float, int, int] | None:
        above, below = self.exponent, self.exponent_below_knee
        whole = not self.by_mean and above % 1 == below % 1 == 0 and max(above, below) < 1 << WHOLE_BITS
        return (float(self.knee_cycles), int(above), int(below)) if whole else None

    def _damage(self, stress: np.ndarray, limit: float, cycles: Cycles) -> np.ndarray:
        if self._whole_slopes:
            return _whole_exponents(stress, limit, cycles.count, *self._whole_slopes)
        knee, above, below = self.slopes(cycles.mean_mpa)
        with np.errstate(over="ignore"):
            power = (stress / limit) ** np.where(stress >= limit, above, below)
        return cycles.count * np.minimum(power / knee, MOST_DAMAGE)

"""Growing a crack under measured loads in the order that they came, and forecasting from their average."""

from dataclasses import dataclass

import numpy as np

from damage.fracture.edge_crack import EdgeCrack
from damage.fracture.growth import OfDepth, depth_after, paris_rate
from damage.histogram import Cycles
from damage.jit import kernel
from damage.probability.case import Value

STEPS = 8192
SHALLOWEST = 1e-4  # of the critical depth; a shallower crack grows at the rate of this one
PANELS = 40
EDGE, UNIT_INTENSITY, PER_START, PER_HOUR = range(4)

_compiled_paris_rate = kernel(paris_rate)


@kernel
def _advance(
    steps: np.ndarray,
    step: int,
    depth: float,
    paris: tuple[float, float, float],
    stress_range: float,
    count: float,
    starts: float,
    hot_h: float,
) -> tuple[int, float]:
    """Spend one load on as many steps of depth as it reaches."""
    coefficient, exponent, threshold = paris
    left = 1.0
    while step < len(steps):
        growth = starts * steps[step, PER_START] + hot_h * steps[step, PER_HOUR]
        intensity = stress_range * steps[step, UNIT_INTENSITY]
        if intensity > threshold:
            growth += _compiled_paris_rate(count * coefficient, exponent, intensity)
        room = steps[step, EDGE] - depth
        if left * growth <= room:
            return step, depth + left * growth
        left, depth, step = left - room / growth, steps[step, EDGE], step + 1
    return step, depth


@kernel
def _grow(
    steps: np.ndarray,
    step: int,
    depth: float,
    paris: tuple[float, float, float],
    ranges: np.ndarray,
    counts: np.ndarray,
    ends: np.ndarray,
    starts: np.ndarray,
    hot_h: np.ndarray,
) -> np.ndarray:
    depths, first = np.empty(len(ends) + 1), 0
    for row in range(len(depths)):
        last = ends[row] if row < len(ends) else len(counts)
        for i in range(first, last):
            step, depth = _advance(steps, step, depth, paris, ranges[i], counts[i], 0.0, 0.0)
        if row < len(ends):
            step, depth = _advance(steps, step, depth, paris, 0.0, 0.0, starts[row], hot_h[row])
        depths[row], first = depth, last
    return depths


class GrowthTable:
    """The growth rates of a crack with plain inputs, in steps of 0.1% of its depth."""

    def __init__(self, crack: EdgeCrack):
        self.critical_mm = float(crack.final_depth_mm())
        edges = np.geomspace(SHALLOWEST * self.critical_mm, self.critical_mm, STEPS + 1)
        middles = np.sqrt(edges[1:] * edges[:-1])
        unit, creep = crack.unit_intensity(middles), crack.creep_mm_per_h(middles)
        self._steps = np.column_stack([edges[1:], unit, crack.mm_per_start(middles), creep])
        self._paris = (
            float(crack.paris_mm_per_cycle),
            float(crack.paris_exponent),
            float(crack.threshold_mpa_sqrt_m),
        )
        self._edges = edges
        self._fractions = []
        for rate in (unit**crack.paris_exponent, creep) if np.all(creep) else (unit**crack.paris_exponent,):
            left = np.append((np.diff(edges) / rate)[::-1].cumsum()[::-1], 0)
            if whole := np.interp(crack.crack_depth_mm, edges, left):
                self._fractions.append(1 - left / whole)

    def grow(
        self, depth_mm: float, cycles: Cycles, ends: np.ndarray, starts: np.ndarray, hot_h: np.ndarray
    ) -> np.ndarray:
        """The depth after each interval, and last after the cycles beyond them; at most the critical depth.

        Interval k has the cycles before `ends[k]`, then its starts and its hot hours.
        """
        step = int(self._edges[1:].searchsorted(depth_mm))
        ranges = 2 * cycles.amplitude_mpa
        return _grow(
            self._steps, step, float(depth_mm), self._paris, ranges, cycles.count, ends, starts, hot_h
        )

    def life_fraction(self, depth_mm: Value) -> np.ndarray:
        """The share of the whole growth life that is gone, by fatigue or by creep, whichever is more."""
        shares = [np.interp(depth_mm, self._edges, fraction) for fraction in self._fractions]
        return np.max(shares, axis=0).clip(0) if shares else np.ones_like(depth_mm)


@dataclass(frozen=True)
class Duty:
    """What an average running hour brings. `vibration` rises in amplitude, and its counts are per hour."""

    vibration: Cycles
    starts: float
    hot_h: float

    def fatigue(self, crack: EdgeCrack) -> OfDepth:
        """Growth in mm/h against depth: C (K/σ)ᵐ Σ n Δσᵐ, over the ranges that pass the threshold there."""
        ranges = 2 * self.vibration.amplitude_mpa
        above = np.append((self.vibration.count * ranges**crack.paris_exponent)[::-1].cumsum()[::-1], 0)

        def mm_per_h(depth_mm: Value) -> Value:
            unit = crack.unit_intensity(depth_mm)
            moment = above[ranges.searchsorted(crack.threshold_mpa_sqrt_m / unit, "right")]
            moment = moment + self.starts * crack.stress_mpa**crack.paris_exponent * (
                crack.stress_mpa * unit > crack.threshold_mpa_sqrt_m
            )
            return paris_rate(crack.paris_mm_per_cycle, crack.paris_exponent, unit) * moment

        return mm_per_h

    @np.errstate(all="ignore")
    def life_h(self, crack: EdgeCrack, panels: int = PANELS) -> Value:
        return np.maximum(crack.life(self.fatigue(crack), self.hot_h, panels), 0)

    @np.errstate(all="ignore")
    def depth_after_mm(self, crack: EdgeCrack, hours: float) -> float:
        """No credit is taken for incubation."""
        fatigue = self.fatigue(crack)
        return float(
            depth_after(
                lambda depth: fatigue(depth) + self.hot_h * crack.creep_mm_per_h(depth),
                crack.crack_depth_mm,
                crack.final_depth_mm(),
                hours,
            )
        )

"""Fitness for service of a weld-repaired shaft with a ring-shaped crack that inspection could miss.

Tipton, Singh and Shepherd, "Applying the Probabilistic Fitness-for-Service Concept for Assessing
Reliability of Weld Repaired Steam Turbine Rotors". The geometry factors are Benthem and Koiter's.
"""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, Literal, Self

import numpy as np

from damage.errors import AssessmentError
from damage.fracture.growth import depth_where, paris_rate, time_between
from damage.probability.case import NOT_NEGATIVE, POSITIVE, Assessment, Case, Input, Range, Value
from damage.probability.reliability import failure_figures, reliability
from damage.probability.sampling import Spread

Loading = Literal["torsion", "bending", "tension"]

MM_PER_IN = 25.4
MPA_PER_PSI = 4.4482216152605 / MM_PER_IN**2
K_PER_PSI_SQRT_IN = MPA_PER_PSI * math.sqrt(MM_PER_IN / 1000)
IMPERIAL = {
    "radius_mm": ("radius_in", MM_PER_IN),
    "crack_depth_mm": ("crack_depth_in", MM_PER_IN),
    "stress_range_mpa": ("stress_range_psi", MPA_PER_PSI),
    "threshold_mpa_sqrt_m": ("threshold_psi_sqrt_in", K_PER_PSI_SQRT_IN),
    "toughness_mpa_sqrt_m": ("toughness_psi_sqrt_in", K_PER_PSI_SQRT_IN),
    "paris_mm_per_cycle": ("paris_in_per_cycle", MM_PER_IN),
}
CHECKED_UP_TO = 0.5
DEEPEST = 1 - 1e-6
SHALLOWEST = 1e-9


def geometry_factor(loading: Loading, depth_over_radius: Value) -> Value:
    """Y in K = Y S √(πa), where S is the nominal stress of the uncracked section."""
    x = 1 - depth_over_radius
    if loading == "tension":
        return (1 + x * (1 / 2 + x * (3 / 8 + x * (-0.363 + x * 0.731)))) / (2 * x * np.sqrt(x))
    last = {"torsion": 0.208, "bending": 0.537}[loading]
    series = 1 + x * (1 / 2 + x * (3 / 8 + x * (5 / 16 + x * (35 / 128 + x * last))))
    return 3 / 8 * series / (x * x * np.sqrt(x))


@dataclass(frozen=True, kw_only=True)
class WeldRepair(Case):
    """Each dimensioned input is given in one of its two units. A cycle runs from zero to the stress range."""

    loading: Loading
    paris_exponent: Input
    radius_mm: Input = None
    crack_depth_mm: Input = None
    stress_range_mpa: Input = None
    threshold_mpa_sqrt_m: Input = None
    toughness_mpa_sqrt_m: Input = None
    paris_mm_per_cycle: Input = None
    radius_in: Input = None
    crack_depth_in: Input = None
    stress_range_psi: Input = None
    threshold_psi_sqrt_in: Input = None
    toughness_psi_sqrt_in: Input = None
    paris_in_per_cycle: Input = None
    """Takes K in psi√in."""
    required_cycles: Input = None

    RANGES: ClassVar = {
        "paris_exponent": Range(POSITIVE.low, 20),
        **dict.fromkeys(("stress_range_mpa", "stress_range_psi"), NOT_NEGATIVE),
        **dict.fromkeys(("threshold_mpa_sqrt_m", "threshold_psi_sqrt_in"), NOT_NEGATIVE),
    }

    def metric(self) -> Self:
        """A realised case with all its metric inputs filled in."""
        converted = {
            name: getattr(self, other) * factor
            for name, (other, factor) in IMPERIAL.items()
            if getattr(self, name) is None
        }
        if "paris_mm_per_cycle" in converted:
            converted["paris_mm_per_cycle"] = (
                converted["paris_mm_per_cycle"] / K_PER_PSI_SQRT_IN**self.paris_exponent
            )
        return replace(self, **converted)

    def intensity(self, depth_mm: Value) -> Value:
        factor = geometry_factor(self.loading, np.minimum(depth_mm / self.radius_mm, DEEPEST))
        return factor * self.stress_range_mpa * np.sqrt(np.pi * depth_mm / 1000)

    def depth_at(self, intensity: Value) -> Value:
        return depth_where(self.intensity, intensity, SHALLOWEST * self.radius_mm, DEEPEST * self.radius_mm)

    def growth(self) -> tuple[Value, Value]:
        """The threshold, and the stress intensity range that it has to withstand."""
        return self.threshold_mpa_sqrt_m, self.intensity(self.crack_depth_mm)

    def cycles_if_growing(self) -> Value:
        """N = ∫ da / (C ΔKⁿ) up to the depth at which K is the toughness; negative beyond that depth."""
        return time_between(
            lambda depth: paris_rate(self.paris_mm_per_cycle, self.paris_exponent, self.intensity(depth)),
            self.crack_depth_mm,
            self.depth_at(self.toughness_mpa_sqrt_m),
        )

    def cycles(self) -> Value:
        """Cycles to fracture: 0 for a critical crack, and infinite for one below the threshold."""
        threshold, intensity = self.growth()
        life = np.where(intensity > threshold, self.cycles_if_growing(), np.inf)
        return np.where(intensity >= self.toughness_mpa_sqrt_m, 0.0, life)

    def assess(self) -> Assessment:
        """The probability that the crack grows, and the cycles to fracture if it does."""
        for name, (other, _) in IMPERIAL.items():
            self.either(name, other)
        warnings = self.check()
        means = self.at_means().metric()
        if means.crack_depth_mm >= means.radius_mm:
            raise AssessmentError(
                f"the crack's depth is outside its range, below the radius of {means.radius_mm:g} mm"
            )
        with np.errstate(all="ignore"):
            cycles = float(means.cycles())
        depths = {"threshold_depth": means.threshold_mpa_sqrt_m, "critical_depth": means.toughness_mpa_sqrt_m}
        depths = {name: float(means.depth_at(intensity)) for name, intensity in depths.items()}
        unit, mm = ("mm", 1.0) if self.crack_depth_in is None else ("in", MM_PER_IN)
        growth = reliability(self, lambda x: x.metric().growth())
        lives = Spread.of(self, lambda x: np.maximum(x.metric().cycles_if_growing(), 0))
        figures = {
            "cycles_at_means": cycles,
            **failure_figures(growth, "growth_probability"),
            "intensity_range_mpa_sqrt_m": float(means.growth()[1]),
            **{f"{name}_mm": depth for name, depth in depths.items()},
            **{f"{name}_{unit}": depth / mm for name, depth in depths.items()},
            "cycles_if_growing": lives.percentiles(1, 10, 50, 90, 99),
        }
        if self.required_cycles is not None:
            figures["fracture_probability"] = self._fracture_probability(growth.probability)
        if cycles == 0:
            warnings.append("At the mean inputs the crack is already critical.")
        elif cycles == math.inf:
            warnings.append("At the mean inputs the crack is below the threshold and does not grow.")
        deepest_mm = means.crack_depth_mm
        if cycles < math.inf:
            deepest_mm = max(deepest_mm, depths["critical_depth"])
        if deepest_mm > CHECKED_UP_TO * means.radius_mm:
            warnings.append(
                f"The crack passes the range in which its geometry factor was checked, "
                f"0 to {CHECKED_UP_TO} of the radius. The remaining section may yield before it fractures."
            )
        thresholds = Spread.of(self, lambda x: (m := x.metric()).depth_at(m.threshold_mpa_sqrt_m) / mm)
        curves = [
            thresholds.curve("Probability that a crack grows", f"Crack depth, {unit}"),
            lives.curve("Probability of fracture, if the crack grows", "Cycles"),
        ]
        return Assessment(figures, warnings, curves)

    def _fracture_probability(self, growth_probability: float) -> float:
        """A bound: fracture needs a short life and, unless it is immediate, a crack that grows."""
        short = reliability(self, lambda x: (x.metric().cycles_if_growing(), x.required_cycles))
        at_once = reliability(self, lambda x: ((m := x.metric()).toughness_mpa_sqrt_m, m.growth()[1]))
        return min(short.probability, growth_probability + at_once.probability)

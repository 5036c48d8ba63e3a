"""Creep and fatigue growth of an edge crack in a hot blade.

A. Rusin, "Crack Propagation under Steady Operating Conditions". The geometry factor is Tada's.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from damage.errors import AssessmentError
from damage.fracture.growth import OfDepth, depth_after, depth_where, paris_rate, time_between
from damage.probability.case import NOT_NEGATIVE, POSITIVE, Case, Input, Range, Value

DEEPEST = 0.545
"""The depth over the width up to which the limit load is fitted."""
SHALLOWEST = 1e-9  # of the deepest: where the search for the critical depth begins
PLANE_STRAIN = 2 / math.sqrt(3)
CREEP = ("norton_b_per_h", "norton_exponent", "creep_growth_mm_per_h", "creep_growth_exponent")


def geometry_factor(depth_over_width: Value) -> Value:
    """F in K = σ √(πa) F."""
    angle = np.pi / 2 * depth_over_width
    sine, cosine = np.sin(angle), np.cos(angle)
    return (
        np.sqrt(sine / (cosine * angle)) * (0.752 + 2.02 * depth_over_width + 0.37 * (1 - sine) ** 3) / cosine
    )


@dataclass(frozen=True, kw_only=True)
class EdgeCrack(Case):
    """A crack in a strip under tension, and the laws by which it grows."""

    width_mm: Input
    stress_mpa: Input
    crack_depth_mm: Input
    critical_depth_mm: Input = None
    toughness_mpa_sqrt_m: Input = None
    constraint_factor: Input = PLANE_STRAIN
    norton_b_per_h: Input = None
    norton_exponent: Input = None
    creep_growth_mm_per_h: Input = None
    creep_growth_exponent: Input = None
    incubation_h: Input = 0.0
    paris_mm_per_cycle: Input = None
    paris_exponent: Input = None
    threshold_mpa_sqrt_m: Input = 0.0

    RANGES: ClassVar = {
        **dict.fromkeys(("norton_exponent", "paris_exponent"), Range(POSITIVE.low, 40)),
        "creep_growth_exponent": Range(POSITIVE.low, 3),
        **dict.fromkeys(
            (
                "stress_mpa",
                "norton_b_per_h",
                "creep_growth_mm_per_h",
                "incubation_h",
                "paris_mm_per_cycle",
                "threshold_mpa_sqrt_m",
                "hold_h",
            ),
            NOT_NEGATIVE,
        ),
    }

    def range_of(self, name: str) -> Range:
        if name not in ("crack_depth_mm", "critical_depth_mm"):
            return super().range_of(name)
        deepest_mm = round(DEEPEST * float(self.at_means().width_mm), 12)
        return Range(POSITIVE.low, deepest_mm, f"the limit load is fitted up to {DEEPEST} of the width")

    def check(self) -> list[str]:
        self.either("critical_depth_mm", "toughness_mpa_sqrt_m")
        creeps = self.given(*CREEP)
        fatigues = self.given("paris_mm_per_cycle", "paris_exponent")
        if not (creeps or fatigues):
            raise AssessmentError(
                f"give the creep constants ({', '.join(CREEP)}), the Paris constants, or both"
            )
        warnings, means = super().check(), self.at_means()
        if self.critical_depth_mm is None and means.final_depth_mm() > 0.999999 * DEEPEST * means.width_mm:
            warnings.append(
                f"The toughness is not reached within the limit load's range, 0 to {DEEPEST} of the width. "
                "The end of that range is taken as the critical depth."
            )
        return warnings

    def unit_intensity(self, depth_mm: Value) -> Value:
        """K for a stress of 1 MPa, in √m."""
        return np.sqrt(np.pi * depth_mm / 1000) * geometry_factor(self._fraction(depth_mm))

    def reference_stress_mpa(self, depth_mm: Value) -> Value:
        x = self._fraction(depth_mm)
        return self.stress_mpa / (self.constraint_factor * (1 - x * (1 + x * (1.232 - x))))

    def c_star(self, depth_mm: Value) -> Value:
        """C* = σ_ref ε̇_ref (K / σ_ref)² in MPa·m/h, with Norton's ε̇_ref = B σ_refⁿ."""
        reference = np.maximum(self.reference_stress_mpa(depth_mm), POSITIVE.low)
        intensity = self.stress_mpa * self.unit_intensity(depth_mm)
        return self.norton_b_per_h * reference ** (self.norton_exponent - 1) * intensity**2

    def creep_mm_per_h(self, depth_mm: Value) -> Value:
        """D (C*)^φ."""
        if self.norton_b_per_h is None:
            return np.zeros_like(depth_mm)
        return self.creep_growth_mm_per_h * self.c_star(depth_mm) ** self.creep_growth_exponent

    def mm_per_start(self, depth_mm: Value) -> Value:
        """A ΔK^m for a cycle from zero to the steady stress, where ΔK is above the threshold."""
        if self.paris_mm_per_cycle is None:
            return np.zeros_like(depth_mm)
        intensity = self.stress_mpa * self.unit_intensity(depth_mm)
        rate = paris_rate(self.paris_mm_per_cycle, self.paris_exponent, intensity)
        return rate * (intensity > self.threshold_mpa_sqrt_m)

    def final_depth_mm(self) -> Value:
        """The critical depth: as given, or where K under the steady stress reaches the toughness."""
        deepest = DEEPEST * self.width_mm
        if self.critical_depth_mm is not None:
            return np.minimum(self.critical_depth_mm, deepest)
        return depth_where(
            lambda depth: self.stress_mpa * self.unit_intensity(depth),
            self.toughness_mpa_sqrt_m,
            SHALLOWEST * deepest,
            deepest,
        )

    def life(self, fatigue: OfDepth, hot_h: Value, panels: int = 1) -> Value:
        """The time to the critical depth, which is negative for a crack already past it.

        In each unit of time the crack grows by `fatigue`, and creeps for `hot_h` once it has incubated.
        """

        def rate(depth: Value) -> Value:
            return fatigue(depth) + hot_h * self.creep_mm_per_h(depth)

        first, last = self.crack_depth_mm, self.final_depth_mm()
        life = time_between(rate, first, last, panels)
        if not np.any(self.incubation_h):
            return life
        wait = np.where(self.incubation_h > 0, self.incubation_h / hot_h, 0)
        unaided = time_between(fatigue, first, last, panels)
        depth = depth_after(fatigue, first, last, wait, panels)
        return np.where(
            first >= last, life, np.minimum(unaided, wait + time_between(rate, depth, last, panels))
        )

    def _fraction(self, depth_mm: Value) -> Value:
        return np.minimum(depth_mm / self.width_mm, DEEPEST)

"""Creep and fatigue growth of an edge crack in a hot blade.

A. Rusin, "Crack Propagation under Steady Operating Conditions". The geometry factor is Tada's.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from damage.errors import AssessmentError
from damage.fracture.growth import depth_where, paris_rate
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


def unit_intensity(depth_mm: Value, width_mm: Value) -> Value:
    """K for a stress of 1 MPa, in √m."""
    return np.sqrt(np.pi * depth_mm / 1000) * geometry_factor(np.minimum(depth_mm / width_mm, DEEPEST))


def reference_stress_mpa(stress_mpa: Value, constraint_factor: Value, depth_over_width: Value) -> Value:
    x = np.minimum(depth_over_width, DEEPEST)
    return stress_mpa / (constraint_factor * (1 - x * (1 + x * (1.232 - x))))


def c_star(norton_b_per_h: Value, norton_exponent: Value, reference_mpa: Value, intensity: Value) -> Value:
    """C* = σ_ref ε̇_ref (K / σ_ref)² in MPa·m/h, with Norton's ε̇_ref = B σ_refⁿ."""
    return norton_b_per_h * np.maximum(reference_mpa, 1e-60) ** (norton_exponent - 1) * intensity**2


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
        return unit_intensity(depth_mm, self.width_mm)

    def reference_stress_mpa(self, depth_mm: Value) -> Value:
        return reference_stress_mpa(self.stress_mpa, self.constraint_factor, depth_mm / self.width_mm)

    def c_star(self, depth_mm: Value) -> Value:
        intensity = self.stress_mpa * self.unit_intensity(depth_mm)
        return c_star(
            self.norton_b_per_h, self.norton_exponent, self.reference_stress_mpa(depth_mm), intensity
        )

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

    def final_depth_mm(self, peak_mpa: Value | None = None) -> Value:
        """The critical depth: as given, or where K reaches the toughness at the peak (or steady) stress."""
        deepest = DEEPEST * self.width_mm
        if self.critical_depth_mm is not None:
            return np.minimum(self.critical_depth_mm, deepest)
        stress_mpa = self.stress_mpa if peak_mpa is None else peak_mpa
        return depth_where(
            lambda depth: stress_mpa * self.unit_intensity(depth),
            self.toughness_mpa_sqrt_m,
            SHALLOWEST * deepest,
            deepest,
        )

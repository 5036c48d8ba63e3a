"""The probability that a blade's running stress exceeds its fatigue strength.

Hwang, Kim and Kim, "Reliability Estimation of Steam Turbine Blade Using First Order Reliability Method".
"""

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from typing import ClassVar

import numpy as np

from damage.errors import AssessmentError
from damage.probability.case import NOT_NEGATIVE, POSITIVE, Assessment, Case, Curve, Input, Range, Value
from damage.probability.reliability import failure_figures, reliability

STATIONS = 61
STEAM_LOADS = ("blades", "pressure_drop_kpa", "steam_density_kg_m3", "axial_speed_m_s", "swirl_change_m_s")


@dataclass(frozen=True)
class BladeSection:
    """A cross-section, in its principal axes. At `angle_deg` = 0, the pressure drop bends it about y."""

    radius_mm: float
    area_mm2: float
    i_xx_mm4: float
    i_yy_mm4: float
    x_max_mm: float
    y_max_mm: float
    angle_deg: float = 0.0


@dataclass(frozen=True, kw_only=True)
class BladeReliability(Case):
    """The stress is `stress_mpa` at `rated_speed_rpm`, or follows from `sections` and the steam loads."""

    speed_rpm: Input
    fatigue_limit_mpa: Input
    size_factor: Input
    tensile_strength_mpa: Input
    stress_mpa: Input = None
    rated_speed_rpm: Input = None
    sections: Sequence[BladeSection] | None = None
    density_kg_m3: Input = None
    blades: Input = None
    pressure_drop_kpa: Input = None
    steam_density_kg_m3: Input = None
    axial_speed_m_s: Input = None
    swirl_change_m_s: Input = None

    RANGES: ClassVar = {
        **dict.fromkeys(("speed_rpm", "stress_mpa", "pressure_drop_kpa", "axial_speed_m_s"), NOT_NEGATIVE),
        "swirl_change_m_s": Range(),
        "steam_density_kg_m3": Range(POSITIVE.low, 200, "steam, not liquid water"),
    }

    def strength_mpa(self) -> Value:
        """Goodman's strength at a stress ratio of 0: k e S_u / (k e + S_u)."""
        limit = self.size_factor * self.fatigue_limit_mpa
        return limit * self.tensile_strength_mpa / (limit + self.tensile_strength_mpa)

    def peak_stress_mpa(self) -> Value:
        if self.sections is None:
            return self.stress_mpa * (self.speed_rpm / self.rated_speed_rpm) ** 2
        _, centrifugal, bending = self.stresses_mpa()
        return (centrifugal + bending).max(axis=-1)

    def stresses_mpa(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Radii in mm, and along them the centrifugal and the largest bending stress.

        Between sections the area and the angle change linearly, and the section moduli geometrically.
        """
        assert self.sections is not None
        radii, areas, i_xx, i_yy, x_max, y_max, angles = np.array([astuple(each) for each in self.sections]).T
        r = np.union1d(radii, np.linspace(radii[0], radii[-1], STATIONS))
        area, angle = np.interp(r, radii, areas), np.radians(np.interp(r, radii, angles))
        # ∫ A x dx over each step, which Simpson's rule gives exactly.
        steps = np.diff(r) / 6 * (area[:-1] * (2 * r[:-1] + r[1:]) + area[1:] * (r[:-1] + 2 * r[1:]))
        pull_m2 = np.append(steps[::-1].cumsum()[::-1], 0) / area * 1e-6
        centrifugal = (
            np.multiply.outer(self.density_kg_m3 * (self.speed_rpm * np.pi / 30) ** 2, pull_m2) * 1e-6
        )
        if self.blades is None:
            return r, centrifugal, np.zeros_like(r)
        lever_mm3 = np.pi / 3 * (r[-1] - r) ** 2 * (2 * r[-1] + r)
        swirl_mpa = self.steam_density_kg_m3 * self.axial_speed_m_s * self.swirl_change_m_s * 1e-6
        m_z = np.multiply.outer(swirl_mpa / self.blades, lever_mm3)
        m_theta = np.multiply.outer(self.pressure_drop_kpa * 1e-3 / self.blades, lever_mm3)
        w_xx, w_yy = (np.exp(np.interp(r, radii, np.log(moduli))) for moduli in (i_xx / y_max, i_yy / x_max))
        bending = (
            np.abs(m_z * np.cos(angle) + m_theta * np.sin(angle)) / w_xx
            + np.abs(m_theta * np.cos(angle) - m_z * np.sin(angle)) / w_yy
        )
        return r, centrifugal, bending

    def check(self) -> list[str]:
        self.either("stress_mpa", "sections")
        self.given("stress_mpa", "rated_speed_rpm")
        self.given("sections", "density_kg_m3")
        loaded, warnings = self.given(*STEAM_LOADS), super().check()
        if self.sections is None:
            if loaded:
                raise AssessmentError("steam loads need sections to act on: stress_mpa already includes them")
        elif len(self.sections) < 2 or min(np.diff([each.radius_mm for each in self.sections])) <= 0:
            raise AssessmentError("sections: give two or more, from the hub to the tip")
        elif not all(0 < size < math.inf for each in self.sections for size in astuple(each)[:-1]):
            raise AssessmentError("sections: every size must be above 0")
        elif not loaded:
            warnings.append("No steam loads are given, so the stress is the centrifugal stress alone.")
        return warnings

    def assess(self) -> Assessment:
        """The probability of failure, and the stresses at the mean inputs."""
        warnings, means = self.check(), self.at_means()
        figures = failure_figures(reliability(self, lambda x: (x.strength_mpa(), x.peak_stress_mpa())))
        figures |= {"stress_mpa": float(means.peak_stress_mpa()), "strength_mpa": float(means.strength_mpa())}
        speeds = np.linspace(0, 1.5 * means.speed_rpm, 46)
        lines = {
            "stress_mpa": np.asarray(replace(means, speed_rpm=speeds).peak_stress_mpa()),
            "strength_mpa": np.full_like(speeds, figures["strength_mpa"]),
        }
        curves = [Curve("Stress and strength at the mean inputs", "Speed, rpm", "MPa", speeds, lines)]
        if self.sections is not None:
            radii, centrifugal, bending = means.stresses_mpa()
            figures["peak_radius_mm"] = float(radii[(centrifugal + bending).argmax()])
            lines = {
                "centrifugal_mpa": centrifugal,
                "bending_mpa": bending,
                "total_mpa": centrifugal + bending,
            }
            curves.append(Curve("Stress along the blade", "Radius, mm", "MPa", radii, lines))
        return Assessment(figures, warnings, curves)

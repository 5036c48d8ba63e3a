"""Creep and start-stop fatigue of a bored high-pressure rotor, taken as a long hollow cylinder.

Mitrović and Živković, "Estimated Consumption of Working Life of High Pressure Steam Turbine Rotor in
Stationary Work".
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from damage.errors import AssessmentError
from damage.probability.case import NOT_NEGATIVE, POSITIVE, Case, Input, Range, Value
from damage.rotor import steam

METAL_C = Range(-50, 1000)
METAL = ("surface_temperature_c", "surface_minus_bore_k")
CASING_OPERATION = ("steam_temperature_c", "casing_temperature_c", "load_fraction")
CASING_DIAMETERS = ("casing_inner_diameter_mm", "casing_outer_diameter_mm")
CASING = (*CASING_OPERATION, *CASING_DIAMETERS, "casing_conductivity_w_m_k", "rotor_conductivity_w_m_k")
OPERATION = ("speed_rpm", "pressure_mpa", *METAL, *CASING_OPERATION)
"""The inputs that change while the rotor runs."""


def von_mises(radial: Value, hoop: Value, axial: Value) -> Value:
    return np.sqrt(((radial - hoop) ** 2 + (hoop - axial) ** 2 + (axial - radial) ** 2) / 2)


def creep_factor(per_h: Value, temperature_c: Value, warmer_k: Value) -> Value:
    """How many times faster metal creeps if it is so much warmer, by the law of `Rotor.creep_per_h`."""
    exponent = 46 - np.log(np.maximum(per_h, POSITIVE.low))
    return np.exp(exponent * warmer_k / (temperature_c + warmer_k + 273))


@dataclass(frozen=True, kw_only=True)
class Rotor(Case):
    """A rotor and its running state. Metal temperatures are given, or follow from steam and casing."""

    bore_radius_mm: Input
    outer_radius_mm: Input
    density_kg_m3: Input
    poisson_ratio: Input
    expansion_per_k: Input
    youngs_modulus_mpa: Input
    life_law_a_mpa: Input
    life_law_b: Input
    life_law_stress_mpa: tuple[float, float] | None = None
    life_law_temperature_c: tuple[float, float] | None = None
    """With `life_law_stress_mpa`, the range over which the life law was fitted."""
    speed_rpm: Input
    pressure_mpa: Input
    surface_temperature_c: Input = None
    surface_minus_bore_k: Input = None
    steam_temperature_c: Input = None
    casing_temperature_c: Input = None
    load_fraction: Input = None
    casing_inner_diameter_mm: Input = None
    casing_outer_diameter_mm: Input = None
    casing_conductivity_w_m_k: Input = None
    rotor_conductivity_w_m_k: Input = None

    RANGES: ClassVar = {
        **dict.fromkeys(("speed_rpm", "running_h", "starts"), NOT_NEGATIVE),
        **dict.fromkeys(("surface_temperature_c", "steam_temperature_c", "casing_temperature_c"), METAL_C),
        "pressure_mpa": Range(0, steam.PRESSURES_MPA.high),
        "surface_minus_bore_k": Range(-500, 500),
        "load_fraction": Range(0, 1.5),
        "poisson_ratio": Range(0, 0.5),
        "expansion_per_k": Range(0, 1e-3),
        "life_law_b": Range(-100, -1e-3, "negative, so that life falls as stress rises"),
    }

    def check(self) -> list[str]:
        self.either("surface_temperature_c", "steam_temperature_c")
        self.given(*METAL)
        nested = ["bore_radius_mm", "outer_radius_mm"]
        if self.given(*CASING):
            nested += CASING_DIAMETERS
        warnings, means = super().check(), self.at_means()
        radii = [getattr(means, name) / (2 if "diameter" in name else 1) for name in nested]
        if min(np.diff(radii)) <= 0:
            raise AssessmentError(f"each of these must fit inside the next: {', '.join(nested)}")
        return warnings

    def dry(self) -> Value:
        """Where the metal temperatures can be worked out."""
        return self.steam_temperature_c is None or steam.is_dry(self.pressure_mpa, self.steam_temperature_c)

    def metal_temperatures_c(self) -> tuple[Value, Value]:
        """At the bore and at the surface. The steam must be dry."""
        if self.steam_temperature_c is None:
            return self.surface_temperature_c - self.surface_minus_bore_k, self.surface_temperature_c
        radius_m, casing_m = self.outer_radius_mm / 1000, self.casing_inner_diameter_mm / 1000
        film = steam.casing_film_w_m2_k(self.load_fraction) * casing_m
        wall = 2 * self.casing_conductivity_w_m_k / np.log(self.casing_outer_diameter_mm / 1000 / casing_m)
        surface = (film * self.steam_temperature_c + wall * self.casing_temperature_c) / (film + wall)
        flux = (self.steam_temperature_c - surface) * steam.rotor_film_w_m2_k(
            self.pressure_mpa, self.steam_temperature_c, self.speed_rpm, radius_m, casing_m / 2
        )
        drop = (
            flux
            * radius_m
            * np.log(self.outer_radius_mm / self.bore_radius_mm)
            / self.rotor_conductivity_w_m_k
        )
        return surface - drop, surface

    def stresses_mpa(self, radius_mm: Value, surface_minus_bore_k: Value) -> tuple[Value, Value, Value]:
        """Radial, hoop and axial stress from pressure, rotation and a logarithmic temperature profile."""
        bore, outer, here = ((r / 1000) ** 2 for r in (self.bore_radius_mm, self.outer_radius_mm, radius_mm))
        nu, log_wall, log_here = self.poisson_ratio, np.log(outer / bore) / 2, np.log(outer / here) / 2
        pressure = -self.pressure_mpa * outer / (outer - bore)
        rotation = self.density_kg_m3 * (self.speed_rpm * np.pi / 30) ** 2 * 1e-6 / (8 * (1 - nu))
        heat = (
            -self.expansion_per_k * self.youngs_modulus_mpa * surface_minus_bore_k / (2 * (1 - nu) * log_wall)
        )
        h = log_wall * bore / (outer - bore)
        return (
            pressure * (1 - bore / here)
            + rotation * (3 - 2 * nu) * (bore + outer - bore * outer / here - here)
            + heat * (-log_here - h * (1 - outer / here)),
            pressure * (1 + bore / here)
            + rotation * ((3 - 2 * nu) * (bore + outer + bore * outer / here) - (1 + 2 * nu) * here)
            + heat * (1 - log_here - h * (1 + outer / here)),
            pressure + 2 * rotation * nu * (bore + outer - 2 * here) + heat * (1 - 2 * log_here - 2 * h),
        )

    def equivalent_stresses_mpa(self, surface_minus_bore_k: Value) -> list[Value]:
        """At the bore and at the surface."""
        radii_mm = self.bore_radius_mm, self.outer_radius_mm
        return [von_mises(*self.stresses_mpa(radius, surface_minus_bore_k)) for radius in radii_mm]

    def metal(self) -> tuple[np.ndarray, np.ndarray]:
        """Temperatures and equivalent stresses, each with the bore and the surface along its first axis."""
        bore, surface = self.metal_temperatures_c()
        stresses = self.equivalent_stresses_mpa(surface - bore)
        values = np.array(np.broadcast_arrays(bore, surface, *stresses, self.life_law_a_mpa, self.life_law_b))
        return values[:2], values[2:4]

    def creep_per_h(self, temperature_c: Value, stress_mpa: Value) -> np.ndarray:
        """1 / t_L, with t_L = exp[2300 ln(σ / a) / (b T) − 46] h. The law's constants take T = °C + 273."""
        ratio = np.maximum(stress_mpa, POSITIVE.low) / self.life_law_a_mpa
        return np.exp(np.minimum(46 - 2300 * np.log(ratio) / (self.life_law_b * (temperature_c + 273)), 46))

    def fitted(self) -> tuple[Range, Range]:
        """The temperatures and the stresses at which the life law holds."""
        stresses = self.life_law_stress_mpa or (0, float(np.min(self.life_law_a_mpa)))
        temperatures = Range(*self.life_law_temperature_c) if self.life_law_temperature_c else METAL_C
        return temperatures, Range(*stresses)

"""Heat transfer from steam to a rotor and its casing, with steam properties from IAPWS-IF97.

Mitrović and Živković, "Estimated Consumption of Working Life of High Pressure Steam Turbine Rotor in
Stationary Work".
"""

import numpy as np
import seuif97

from damage.probability.case import Range, Value

PRESSURES_MPA = Range(0.001, 100)
HOTTEST_C = 800.0
CRITICAL_MPA = 22.064
CRITICAL_C = 373.946
TEMPERATURE, DENSITY, HEAT_CAPACITY, VISCOSITY, CONDUCTIVITY = 1, 2, 8, 24, 26  # seuif97's numbers

_property = np.vectorize(seuif97.pt, otypes=[float])
_saturated = np.vectorize(seuif97.px, otypes=[float])


def saturation_c(pressure_mpa: Value) -> Value:
    """Steam is dry above this temperature."""
    boiling = _saturated(np.clip(pressure_mpa, PRESSURES_MPA.low, CRITICAL_MPA - 1e-3), 1.0, TEMPERATURE)
    return np.where(pressure_mpa < CRITICAL_MPA, boiling, CRITICAL_C)


def is_dry(pressure_mpa: Value, temperature_c: Value) -> Value:
    """Whether it is superheated steam within the tables. Outside them seuif97 returns codes as values."""
    tabulated = PRESSURES_MPA.holds(pressure_mpa) & (temperature_c <= HOTTEST_C)
    return tabulated & (temperature_c > saturation_c(np.where(tabulated, pressure_mpa, 1.0)))


def flow_numbers(
    pressure_mpa: Value, temperature_c: Value, speed_rpm: Value, radius_m: Value
) -> tuple[Value, Value, Value]:
    """Re and Pr at the rotor's surface, and the conductivity λ. The steam must be dry."""
    density, heat_capacity, viscosity, conductivity = (
        _property(pressure_mpa, temperature_c, which)
        for which in (DENSITY, HEAT_CAPACITY, VISCOSITY, CONDUCTIVITY)
    )
    reynolds = np.pi * speed_rpm * (2 * radius_m) ** 2 * density / (60 * viscosity)
    return reynolds, viscosity * heat_capacity * 1000 / conductivity, conductivity


def rotor_film_w_m2_k(
    pressure_mpa: Value, temperature_c: Value, speed_rpm: Value, radius_m: Value, casing_radius_m: Value
) -> Value:
    """α = λ Nu / d, with Nu = 0.038 [(Re / 2) √(gap / r)]^0.8 Pr^0.33."""
    reynolds, prandtl, conductivity = flow_numbers(pressure_mpa, temperature_c, speed_rpm, radius_m)
    nusselt = 0.038 * (reynolds / 2 * np.sqrt(casing_radius_m / radius_m - 1)) ** 0.8 * prandtl**0.33
    return conductivity * nusselt / (2 * radius_m)


def casing_film_w_m2_k(load_fraction: Value) -> Value:
    return 360 + 6540 * load_fraction**0.8

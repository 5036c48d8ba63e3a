"""`[[rotors]]`."""

from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, model_validator

from monitor.settings.risk import Interval, WideVariation
from monitor.settings.section import Name, NotNegative, Positive, Section
from monitor.settings.uncertain import Number


class CasingSettings(Section):
    temperature_channel: Name
    inner_diameter_mm: Positive
    outer_diameter_mm: Positive
    conductivity_w_m_k: Positive
    rotor_conductivity_w_m_k: Positive
    maximum_load_mw: Positive


class LowCycleRow(Section):
    stress_range_mpa: Positive
    cycles: Positive


class TransientSettings(Section):
    conductivity_w_m_k: Positive
    specific_heat_j_kg_k: Positive
    heat_transfer_w_m2_k: Positive | None = None
    stress_concentration: Annotated[float, Field(ge=1, le=20, strict=True)] = 1.0
    low_cycle: tuple[LowCycleRow, ...]

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        rows = sorted((row.stress_range_mpa, row.cycles) for row in self.low_cycle)
        if len(rows) < 2 or any(low[0] == high[0] or low[1] <= high[1] for low, high in pairwise(rows)):
            raise ValueError(
                "low_cycle needs two or more rows, with fewer cycles at each higher stress_range_mpa"
            )
        return self


class RotorSettings(Section):
    name: Name
    temperature_channel: Name
    pressure_channel: Name
    bore_radius_mm: Positive
    outer_radius_mm: Positive
    density_kg_m3: Positive
    poisson_ratio: Number
    expansion_per_k: Positive
    youngs_modulus_mpa: Positive
    life_law_a_mpa: Positive
    life_law_b: Number
    life_law_stress_mpa: tuple[Number, Number] | None = None
    life_law_temperature_c: tuple[Number, Number] | None = None
    life_law_cov: WideVariation | None = None
    starts_to_crack: Positive
    surface_minus_bore_k: Number | None = None
    casing: CasingSettings | None = None
    transient: TransientSettings | None = None
    k_d: Positive = 1.0
    k_d_cov: WideVariation = 0.0
    earlier_damage: NotNegative = 0.0
    interval_s: Interval = 60.0

    @model_validator(mode="after")
    def _has_one_way_to_metal_temperatures(self) -> Self:
        ways = (self.surface_minus_bore_k is not None) + (self.casing is not None)
        if ways > 1 or not (ways or self.transient):
            raise ValueError("give either surface_minus_bore_k or a [rotors.casing] table")
        return self

    def process_channels(self) -> set[str]:
        casing = {self.casing.temperature_channel} if self.casing else set()
        return {self.temperature_channel, self.pressure_channel} | casing

"""`[[cracks]]`."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from monitor.settings.risk import Interval
from monitor.settings.section import Name, NotNegative, Positive, Section
from monitor.settings.uncertain import Number, Uncertain


class CrackSettings(Section):
    name: Name
    width_mm: Positive
    stress_mpa: Uncertain
    """The steady stress at rated speed."""
    crack_depth_mm: Uncertain
    critical_depth_mm: Uncertain | None = None
    toughness_mpa_sqrt_m: Uncertain | None = None
    paris_mm_per_cycle: Uncertain
    paris_exponent: Positive
    threshold_mpa_sqrt_m: Uncertain | None = None
    vibration: Name | None = None
    """The id of the gauge or blade point whose cycles the crack feels."""
    vibration_stress_ratio: Positive = 1.0
    constraint_factor: Uncertain | None = None
    norton_b_per_h: Uncertain | None = None
    norton_exponent: Positive | None = None
    creep_growth_mm_per_h: Uncertain | None = None
    creep_growth_exponent: Positive | None = None
    incubation_h: NotNegative = 0.0
    temperature_channel: Name | None = None
    hot_above_c: Number | None = None
    allowed_probability: Annotated[float, Field(ge=1e-5, le=0.5, strict=True)] = 1e-3
    interval_s: Interval = 60.0

    @model_validator(mode="after")
    def _knows_when_it_is_hot(self) -> Self:
        if (self.temperature_channel is None) != (self.hot_above_c is None):
            raise ValueError("give temperature_channel and hot_above_c together")
        return self

    def process_channels(self) -> set[str]:
        return {self.temperature_channel} if self.temperature_channel else set()

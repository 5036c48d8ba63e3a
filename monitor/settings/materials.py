"""`[materials.NAME]`, and the keys shared by every place where fatigue damage accumulates."""

from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, model_validator

from monitor.settings.risk import Scatter
from monitor.settings.section import Name, NotNegative, Positive, Section

Exponent = Annotated[float, Field(ge=1, le=100, strict=True)]


class Slopes(Section):
    knee_cycles: Positive
    exponent: Exponent
    exponent_below_knee: Exponent | None = None

    def constants(self) -> tuple[float, float, float]:
        return self.knee_cycles, self.exponent, self.exponent_below_knee or self.exponent


class SlopesAtMean(Slopes):
    mean_mpa: Positive


class Material(Slopes):
    fatigue_limit_mpa: Positive
    youngs_modulus_mpa: Annotated[float, Field(ge=1000, le=1e6, strict=True)] | None = None
    mean_stress_limit_mpa: Positive | None = None
    mean_stress_exponent: Positive = 1.0
    by_mean: tuple[SlopesAtMean, ...] = ()
    scatter: Scatter | None = None

    @model_validator(mode="after")
    def _mean_stress_constants_fit(self) -> Self:
        if "mean_stress_exponent" in self.model_fields_set and self.mean_stress_limit_mpa is None:
            raise ValueError("mean_stress_exponent has no effect without mean_stress_limit_mpa: give both")
        if any(low.mean_mpa >= high.mean_mpa for low, high in pairwise(self.by_mean)):
            raise ValueError("list the rows of by_mean by rising mean_mpa")
        return self


class CriticalPoint(Section):
    material: Name
    size_factor: Positive = 1.0
    surface_factor: Positive = 1.0
    notch_factor: Annotated[float, Field(ge=1, strict=True)] = 1.0
    mean_stress_mpa: NotNegative = 0.0
    """Centrifugal stress at rated speed that the sensor does not see."""
    k_d: Positive = 1.0
    earlier_damage: NotNegative = 0.0
    scatter: Scatter | None = None

"""`[[wheels]]` and their `[[wheels.modes]]`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from monitor.settings.materials import CriticalPoint
from monitor.settings.section import Name, Positive, Section


class ProbeSettings(Section):
    channel: Name
    angle_deg: Annotated[float, Field(ge=-360, le=360, strict=True)]


class WheelMode(CriticalPoint):
    name: Name
    frequency_hz: Annotated[float, Field(ge=1, le=50_000, strict=True)]
    """Approximate, at rated speed."""
    frequency_at_rest_hz: Positive | None = None
    mpa_per_mm: Positive

    @model_validator(mode="after")
    def _speed_stiffens(self) -> Self:
        if (self.frequency_at_rest_hz or 0) > self.frequency_hz:
            raise ValueError("frequency_at_rest_hz must not exceed frequency_hz, which is at rated speed")
        return self

    def stiffening(self, rated_speed_rpm: float) -> float:
        """B in f² = f₀² + B (rev/s)²."""
        at_rest_hz = self.frequency_at_rest_hz or self.frequency_hz
        return (self.frequency_hz**2 - at_rest_hz**2) / (rated_speed_rpm / 60) ** 2


class WheelSettings(Section):
    name: Name
    blades: Annotated[int, Field(ge=1, le=1000, strict=True)]
    tip_radius_mm: Annotated[float, Field(ge=10, le=20_000, strict=True)]
    once_per_rev: Name
    probes: Annotated[tuple[ProbeSettings, ...], Field(min_length=1, max_length=32)]
    estimator: Literal["tracker", "z-transform"] = "tracker"
    sub_interval_s: Annotated[float, Field(ge=0.01, le=100, strict=True)] = 0.32
    modes: Annotated[tuple[WheelMode, ...], Field(min_length=1, max_length=8)]

    @model_validator(mode="after")
    def _parts_fit(self) -> Self:
        if len(set(map(str.lower, self.channels))) < len(self.channels):
            raise ValueError("give each probe, and the once-per-rev sensor, a channel of its own")
        if len({probe.angle_deg % 360 for probe in self.probes}) < len(self.probes):
            raise ValueError("two probes have the same angle_deg: give each its place around the casing")
        if self.estimator == "z-transform" and len(self.modes) > 1:
            raise ValueError('the z-transform follows one mode: for several, use estimator = "tracker"')
        if self.estimator == "tracker" and "sub_interval_s" in self.model_fields_set:
            raise ValueError('sub_interval_s has no effect without estimator = "z-transform"')
        return self

    @property
    def channels(self) -> list[str]:
        """The once-per-rev, then the probes."""
        return [self.once_per_rev, *(probe.channel for probe in self.probes)]

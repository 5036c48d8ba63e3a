"""`[[gauges]]` and their `[[gauges.modes]]`."""

from typing import Literal, Self

from pydantic import model_validator

from monitor.settings.materials import CriticalPoint
from monitor.settings.section import Name, NotNegative, Positive


class GaugeMode(CriticalPoint):
    name: Name
    band_hz: tuple[Positive, Positive]
    stress_ratio: Positive = 1.0
    """Stress at this mode's critical point over stress at the gauge."""

    @model_validator(mode="after")
    def _band_rises(self) -> Self:
        if self.band_hz[0] >= self.band_hz[1]:
            raise ValueError("band_hz is [lowest, highest]")
        return self


class GaugeSettings(CriticalPoint):
    name: Name
    channel: Name | None = None
    mpa_per_unit: float | None = None
    counting: Literal["rainflow", "extrema"] = "rainflow"
    peaks: Literal["interpolated", "sampled"] = "interpolated"
    gate_mpa: NotNegative = 0.0
    spikes: Literal["set-aside", "count"] = "set-aside"
    impossible_mpa: Positive = 20_000.0
    clips_at_mpa: Positive | None = None
    drift_mpa: Positive | None = None
    modes: tuple[GaugeMode, ...] = ()

    @model_validator(mode="after")
    def _scale_is_not_zero(self) -> Self:
        if self.mpa_per_unit == 0:
            raise ValueError("mpa_per_unit = 0 would hide all damage: give the gauge's real scale")
        return self

    @property
    def channel_name(self) -> str:
        return self.channel or self.name

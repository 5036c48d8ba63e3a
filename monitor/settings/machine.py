"""`[machine]`: the turbine, and where its speed and load come from."""

from datetime import datetime
from typing import Annotated

from pydantic import Field, field_validator

from monitor.settings.section import Name, NotNegative, Positive, Section


class MachineSettings(Section):
    name: Name
    rated_speed_rpm: Positive = 3000.0
    running_above_rpm: NotNegative = 120.0
    speed_channel: Name = "speed"
    load_channel: Name = "load"
    stale_after_s: Positive = 60.0
    interval_s: Annotated[float, Field(ge=0.1, le=3600, strict=True)] = 1.0
    recent_h: Positive = 24.0
    monitored_since: datetime | None = None
    """Running time counts from then. By default it does from the first dated data that the store counted."""

    @field_validator("monitored_since", mode="before")
    @classmethod
    def _is_a_date(cls, given: object) -> object:
        if isinstance(given, int | float):
            raise ValueError("write a date or a time, such as 2026-01-01T00:00:00Z")
        return given

    @field_validator("monitored_since")
    @classmethod
    def _is_in_the_calendar(cls, moment: datetime | None) -> datetime | None:
        if moment and not 1990 <= moment.year < 2200:
            raise ValueError("should lie between 1990 and 2200; earlier_damage covers the time before")
        return moment

    def required_channels(self) -> set[str]:
        """Speed and load are used where they are found, and required only if named."""
        return {
            getattr(self, key) for key in ("speed_channel", "load_channel") if key in self.model_fields_set
        }

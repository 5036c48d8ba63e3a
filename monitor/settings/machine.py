"""`[machine]`: the turbine, and where its speed and load come from."""

from typing import Annotated

from pydantic import Field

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

    def required_channels(self) -> set[str]:
        """Speed and load are used where they are found, and required only if named."""
        return {
            getattr(self, key) for key in ("speed_channel", "load_channel") if key in self.model_fields_set
        }

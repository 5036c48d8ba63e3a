"""`[alarms]`: the levels at which an operator is called."""

from typing import Annotated, Literal, Self

from pydantic import Field, SecretStr, model_validator

from monitor.settings.section import NotNegative, Positive, Section


class Levels(Section):
    """`false` switches a level off. A table that is given replaces its default whole."""

    alert: Positive | Literal[False] = False
    danger: Positive | Literal[False] = False


class Notify(Section):
    """Where alarms are sent, and which."""

    url: SecretStr
    level: Literal["alert", "danger"] = "alert"
    """The least."""
    classes: Annotated[tuple[Literal["machine", "sensor", "system"], ...], Field(min_length=1)] = (
        "machine",
        "sensor",
        "system",
    )


class AlarmSettings(Section):
    delay_s: NotNegative = 3.0
    deadband_percent: Annotated[float, Field(ge=0, lt=100, strict=True)] = 5.0
    latching: bool = True
    amplitude_mpa: Levels | None = None
    """By default, 80% and 100% of each point's fatigue limit."""
    flutter_mpa: Levels | None = None
    """By default, any flutter and half of the mode's fatigue limit."""
    life_used: Levels = Levels(alert=0.5, danger=0.8)
    damage_rate_per_h: Levels = Levels(alert=1e-4, danger=1e-3)
    residual_life_h: Levels = Levels(alert=8760.0, danger=720.0)
    frequency_drift_percent: Levels = Levels(alert=0.5, danger=1.0)
    static_shift_mm: Levels = Levels(alert=0.5, danger=1.0)
    failure_probability: Levels = Levels(alert=1e-3, danger=1e-2)
    notify: tuple[Notify, ...] = ()

    @model_validator(mode="after")
    def _alert_comes_first(self) -> Self:
        for name, levels in self:
            if not (isinstance(levels, Levels) and levels.alert and levels.danger):
                continue
            if levels.alert < levels.danger if name == "residual_life_h" else levels.alert > levels.danger:
                raise ValueError(f"{name}: danger would come before alert; swap them")
        return self

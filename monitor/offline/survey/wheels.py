"""What a recording's pulses show of its wheels."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from monitor.records.values import Json

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


@dataclass(frozen=True)
class WheelsSurvey:
    json: list[Json]
    summary: list[str]
    undecided: list[str]
    toml: str
    speed_rpm: float | None

    @cached_property
    def plots(self) -> list["Figure"]:
        return []


def survey_wheels(arrivals: Mapping[str, np.ndarray], tip_radius_mm: float | None) -> WheelsSurvey:
    return WheelsSurvey([], [], [f"{name}: it belongs to no wheel" for name in arrivals], "", None)

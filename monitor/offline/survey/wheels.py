"""What a recording's pulses show of its wheels."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from dsp.survey.probes import Probe, Wheel
from dsp.survey.pulses import SurveyedShaft, SurveyedWheel, survey_pulses
from monitor.offline.survey.wheel_tables import wheel_table
from monitor.offline.survey.wheel_words import shaft_doubts, shaft_summary, wheel_doubts, wheel_summary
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
    """The highest steady speed."""
    shaft: SurveyedShaft | None = field(default=None, repr=False, compare=False)
    tip_radius_mm: float | None = None

    @cached_property
    def plots(self) -> list["Figure"]:
        from monitor.offline.survey.wheel_plots import wheel_plots  # plotly is slow to import

        return wheel_plots(self.shaft, self.json, self.tip_radius_mm) if self.shaft else []


def survey_wheels(arrivals: Mapping[str, np.ndarray], tip_radius_mm: float | None) -> WheelsSurvey:
    """Of pulse times in seconds from one origin, by channel and in order."""
    shaft = survey_pulses(arrivals)
    doubts = list(shaft_doubts(shaft, arrivals))
    if shaft is None:
        return WheelsSurvey([], [], doubts, "", None)
    wheels = [_wheel(f"W{n}", wheel, shaft, tip_radius_mm) for n, wheel in enumerate(shaft.wheels, 1)]
    for found, wheel in zip(shaft.wheels, wheels, strict=True):
        doubts += [f"{wheel['name']}: {doubt}" for doubt in wheel_doubts(found, wheel, shaft)]
    return WheelsSurvey(
        wheels,
        [*shaft_summary(shaft), *(line for wheel in wheels for line in wheel_summary(wheel))],
        doubts,
        "\n".join(wheel_table(wheel, tip_radius_mm) for wheel in wheels),
        _rpm(shaft.steady_hz),
        shaft,
        tip_radius_mm,
    )


def _rpm(speed_hz: float | None) -> float | None:
    return round(60 * speed_hz, 1) if speed_hz else None


def _probe(probe: Probe, layout: Wheel) -> Json:
    angle_deg = round(360 * float(layout.behind(probe)), 3)
    return {"channel": probe.channel, "angle_deg": angle_deg, "pulse_share": round(probe.share, 4)}


def _wheel(name: str, wheel: SurveyedWheel, shaft: SurveyedShaft, tip_radius_mm: float | None) -> Json:
    """As `--json` gives it. The words and the configuration are made from this too."""

    def amplitude(turns: float) -> Json:
        urad = 2e6 * np.pi * float(turns)
        um = round(urad * tip_radius_mm / 1000, 1) if tip_radius_mm else None
        return {"amplitude_um": um, "amplitude_urad": round(urad, 2)}

    layout, steady = wheel.layout, wheel.steady
    waves, in_phase = (
        [
            {"nodal_diameter": diameter, "frequency_hz": round(hz, 2)} | amplitude(turns)
            for diameter, hz, turns in lines
        ]
        for lines in ((steady.waves, steady.in_phase) if steady else ((), ()))
    )
    return {
        "name": name,
        "once_per_rev": next(iter(shaft.once_per_revs), None),
        "other_once_per_revs": list(shaft.once_per_revs[1:]),
        "speed_rpm": _rpm(shaft.steady_hz or 1 / float(np.median(np.diff(shaft.rotation.marks_s)))),
        "steady": shaft.steady_hz is not None,
        "blades": layout.blades,
        "silent_blades": list(layout.silent_blades),
        "vanished_blades": list(layout.vanished_blades),
        "probes": [_probe(probe, layout) for probe in layout.probes],
        "dead_probes": [_probe(probe, layout) for probe in layout.dead_probes],
        "coupled": steady.coupled if steady and steady.modes and layout.blades > 1 else None,
        "modes": [
            {
                "frequency_hz": round(mode.frequency_hz, 1),
                "speed_rpm": _rpm(mode.speed_hz),
                "frequency_at_rest_hz": mode.at_rest_hz and round(mode.at_rest_hz, 1),
                "range_hz": mode.range_hz and [round(hz, 1) for hz in mode.range_hz],
            }
            | amplitude(mode.amplitude_turns)
            for mode in wheel.modes
        ],
        "undecided_modes": [
            {
                "candidates_hz": [round(each.frequency_hz, 1) for each in candidates],
                "speed_rpm": _rpm(candidates[0].speed_hz),
            }
            | amplitude(candidates[0].amplitude_turns)
            for candidates in wheel.undecided
        ],
        "waves": waves,
        "shaft_lines": in_phase,
        "crossings": [
            {"speed_rpm": _rpm(each.speed_hz), "engine_orders": list(each.orders)}
            | amplitude(each.amplitude_turns)
            for each in wheel.crossings
        ],
    }

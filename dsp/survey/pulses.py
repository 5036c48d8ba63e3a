"""The survey of a recording's pulses, stage by stage."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from dsp.survey.campbell import Mode, Sighting, find_modes
from dsp.survey.crossings import Crossing, find_crossings
from dsp.survey.probes import Wheel, find_wheels
from dsp.survey.rotation import Rotation, find_rotation
from dsp.survey.steady import Steady, smoothed, steady_vibration
from dsp.survey.stretches import running_stretch, steadiest
from dsp.tip_timing.statics import LEAST_PROBES

MOST_CHANGE = 0.02  # of the speed, within the revolutions of a spectrum


@dataclass(frozen=True)
class SurveyedWheel:
    layout: Wheel
    steady: Steady | None
    crossings: list[Crossing]
    modes: list[Mode]
    undecided: list[list[Sighting]]


@dataclass(frozen=True)
class SurveyedShaft:
    rotation: Rotation
    once_per_revs: tuple[str, ...]
    """Those of `rotation` that were not taken for the probes of a single blade."""
    steady_hz: float | None
    wheels: list[SurveyedWheel]


def survey_pulses(arrivals: Mapping[str, np.ndarray]) -> SurveyedShaft | None:
    """Of times in seconds, in order. None if they show no revolutions."""
    if not arrivals:
        return None
    arrivals = running_stretch(arrivals)
    if not (rotation := find_rotation(arrivals)):
        return None
    marks_s, sensors = rotation.marks_s, rotation.once_per_revs
    layouts = find_wheels({n: arrivals[n] for n in arrivals if n not in sensors}, marks_s, bool(sensors))
    if not layouts and len(sensors) >= LEAST_PROBES:  # one blade's arrivals, which its vibration roughens
        layouts, sensors = find_wheels({n: arrivals[n] for n in sensors[1:]}, marks_s, True), sensors[:1]
    steady_s, is_steady = steadiest(marks_s)
    periods_s = np.diff(steady_s)
    speed_hz = float(1 / periods_s.mean())
    nearly_steady = np.ptp(periods_s) * speed_hz < MOST_CHANGE
    wheels = []
    for layout in layouts:
        behind = np.array([layout.behind(probe) for probe in layout.probes])
        crossings = find_crossings(layout.leads(arrivals, marks_s), 1 / np.diff(marks_s), behind, not sensors)
        steady = None
        if is_steady or (nearly_steady and not crossings):
            steady = steady_vibration(layout.leads(arrivals, smoothed(steady_s)), behind, speed_hz)
        campbell = find_modes(steady, crossings, speed_hz if is_steady else None)
        wheels.append(SurveyedWheel(layout, steady, crossings, *campbell))
    return SurveyedShaft(rotation, sensors, speed_hz if is_steady else None, wheels)

"""The whole survey of some files."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from acquisition.files.contents import FileOptions
from acquisition.units import worth
from monitor.offline.survey.channels import is_stress_or_strain
from monitor.offline.survey.gauges import GaugeSurvey, survey_gauge
from monitor.offline.survey.recordings import Process, read_recordings
from monitor.offline.survey.wheels import WheelsSurvey, survey_wheels
from monitor.records.values import Json

USUAL_PERCENTILES = (2, 98)  # of the speed, so that a stray reading does not widen its range


@dataclass(frozen=True)
class Findings:
    files: Sequence[Path]
    gauges: list[GaugeSurvey]
    wheels: WheelsSurvey | None
    process: list[Process]
    speeds_rpm: tuple[float, float] | None
    notes: list[str]

    def undecided(self) -> list[str]:
        of_gauges = [f"{gauge.channel}: {doubt}" for gauge in self.gauges for doubt in gauge.undecided]
        return of_gauges + (self.wheels.undecided if self.wheels else [])

    def json(self) -> Json:
        return {
            "gauges": [gauge.json() for gauge in self.gauges],
            "wheels": self.wheels.json if self.wheels else [],
            "process": [
                {"channel": each.name, "unit": each.unit, "quantity": each.quantity}
                | dict(zip(("min", "max"), _range(each), strict=True))
                for each in self.process
            ],
            "undecided": self.undecided(),
            "notes": self.notes,
        }

    def process_summary(self) -> list[str]:
        return [
            f"Process value {each.name} ({each.quantity}): "
            + ("{:.5g} to {:.5g} ".format(*_range(each)) + each.unit if len(each.values) else "no readings")
            for each in self.process
        ]

    def summary(self) -> list[str]:
        lines = [line for gauge in self.gauges for line in gauge.summary()]
        lines += [*(self.wheels.summary if self.wheels else []), *self.process_summary()]
        if undecided := self.undecided():
            lines += ["What the data cannot decide:", *(f"  {doubt}" for doubt in undecided)]
        return lines


def survey_files(paths: Sequence[Path], options: FileOptions, tip_radius_mm: float | None) -> Findings:
    """The wheels come first, as their speed tells the engine orders among the gauges' peaks."""
    recordings = read_recordings(paths, options)
    wheels = survey_wheels(recordings.arrivals, tip_radius_mm) if recordings.arrivals else None
    process = list(recordings.process.values())
    speeds_rpm = None
    if speed := channel_of(process, "speed", "rpm"):
        slowest, fastest = np.percentile(speed.values, USUAL_PERCENTILES) * (worth(speed.unit, "rpm") or 1)
        speeds_rpm = (float(slowest), float(fastest)) if fastest > 0 else None
        if not speed.unit:
            recordings.notes.append(f"{speed.name} has no unit, and is taken as rpm: give it [files] units")
    elif wheels and wheels.speed_rpm:
        speeds_rpm = wheels.speed_rpm, wheels.speed_rpm
    gauges = []
    for gauge in recordings.gauges.values():
        found = survey_gauge(gauge, speeds_rpm)
        if found.state == "slow" and not is_stress_or_strain(gauge.unit) and len(recordings.gauges) > 1:
            process.append(Process(gauge.name, gauge.unit, "other", found.extremes.ravel()))
        else:
            gauges.append(found)
    return Findings(paths, gauges, wheels, process, speeds_rpm, recordings.notes)


def channel_of(process: Sequence[Process], quantity: str, unit: str) -> Process | None:
    """The machine's speed or load: the channel of that very name, or else the first that can be it."""
    usable = [
        each
        for each in process
        if each.quantity == quantity and len(each.values) and (not each.unit or worth(each.unit, unit))
    ]
    return min(usable, key=lambda each: each.name.lower() != quantity, default=None)


def _range(process: Process) -> tuple[float | None, float | None]:
    return (float(process.values.min()), float(process.values.max())) if len(process.values) else (None, None)

"""Telling a file's gauges, pulses and process values apart, from a glance at its beginning."""

import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from acquisition.files.contents import Contents, FileOptions, Series
from acquisition.files.open import open_file
from acquisition.files.time_axis import is_time_name
from acquisition.units import worth

GLANCED = 1 << 16
LEAST_PULSES = 8
RISING = 0.99  # of the steps: a few that go back are a fault of pulses, which the reader then names

PROCESS_UNITS = {"rpm": "speed", "MW": "load", "°C": "temperature"}
PROCESS_NAMES = {
    "speed": "speed|rpm|drehzahl",
    "load": "load|power|mw|leistung",
    "temperature": "temp|temperature?",
    "pressure": "pressure|vacuum|druck",
    "flow": "flow",
}


class Channels(NamedTuple):
    pulses: list[str]
    gauges: set[str]
    has_process: bool


def channels_of(path: Path, options: FileOptions) -> Channels:
    """Pulses are columns that only ever rise, and are not the time of other columns.

    A file with pulses is looked at again, as naming them changes how its other columns are read.
    """
    with open_file(path, options, glance=True) as contents:
        pulses = [each.name for each in contents.series if _are_times(each, LEAST_PULSES)]
        if not pulses or contents.is_recording:
            return _sorted(contents)
        timed = any(
            each.times and not _are_times(each, 0) and not quantity_of(each) for each in contents.series
        )
    if not timed:
        # Beside pulses, a first column that passed for the time is pulses too, and an empty one a dead probe.
        with open_file(path, replace(options, arrivals=pulses, time_column=False), glance=True) as contents:
            pulses = [each.name for each in contents.series if _are_times(each, 0)]
    with open_file(path, replace(options, arrivals=pulses), glance=True) as contents:
        return _sorted(contents)._replace(pulses=pulses)


def _sorted(contents: Contents) -> Channels:
    pulses = [each.name for each in contents.series if each.kind == "arrivals"]
    gauges = {each.name for each in contents.series if each.kind == "sampled" and not quantity_of(each)}
    has_process = any(each.kind != "arrivals" and each.name not in gauges for each in contents.series)
    return Channels(pulses, gauges, has_process)


def is_stress_or_strain(unit: str) -> bool:
    return bool(worth(unit, "MPa") or worth(unit, "strain"))


def quantity_of(series: Series) -> str | None:
    """What a process value measures, by its unit or else by its name. None for a gauge."""
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", series.name).lower())
    named = [
        quantity for quantity, names in PROCESS_NAMES.items() if any(re.fullmatch(names, w) for w in words)
    ]
    if is_stress_or_strain(series.unit) and series.kind != "process":
        return "pressure" if "pressure" in named or "bar" in series.unit.lower() else None
    by_unit = [quantity for unit, quantity in PROCESS_UNITS.items() if worth(series.unit, unit)]
    if by_unit == ["speed"] and worth(series.unit, "Hz") and "speed" not in named:
        return "frequency"
    if by_unit or named:
        return (by_unit or named)[0]
    if series.kind == "process":
        return "other"
    steps = np.diff(series.read(0, min(series.length, GLANCED)))
    return "row number" if len(steps) and (steps == 1).all() else None


def _are_times(series: Series, least: int) -> bool:
    if series.kind != "sampled" or is_time_name(series.name.rpartition("/")[2]):
        return series.kind == "arrivals"
    if series.unit and not worth(series.unit, "s"):
        return False
    values = np.asarray(series.read(0, min(series.length, GLANCED)), float)
    values = np.trim_zeros(values[np.isfinite(values)], "b")
    if len(values) < 2:
        return len(values) >= least and not (series.rate_hz or series.stated_rates)
    timed = series.rate_hz or series.stated_rates or series.times
    is_other = quantity_of(series) in (("row number", *PROCESS_NAMES) if timed else ("row number",))
    return len(values) >= least and np.mean(np.diff(values) > 0) >= RISING and not is_other

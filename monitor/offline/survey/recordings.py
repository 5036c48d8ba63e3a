"""Sorting the channels of files into gauges, pulses and process values, and reading a bounded part."""

import re
import threading
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from acquisition.files.contents import FileOptions, Series
from acquisition.files.cursors import Timer
from acquisition.files.open import open_file
from acquisition.files.stream import FileStream
from acquisition.files.time_axis import Run, is_time_name
from acquisition.units import worth

MOST_SAMPLES = 1 << 23  # of one gauge
MOST_SAMPLES_IN_ALL = 1 << 26
SPREAD_OVER = 4  # stretches of a long recording, since the machine may stand at its start
MOST_PULSES = 1 << 22
MOST_READINGS = 1 << 12  # of a process value in a file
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


@dataclass
class Gauge:
    name: str
    unit: str
    rate_hz: float | None
    stretches: list[np.ndarray] = field(default_factory=list)
    samples: int = 0
    """In the files, of which `stretches` may be a part."""


@dataclass
class Process:
    name: str
    unit: str
    quantity: str
    values: np.ndarray


@dataclass
class Recordings:
    gauges: dict[str, Gauge] = field(default_factory=dict)
    process: dict[str, Process] = field(default_factory=dict)
    arrivals: dict[str, np.ndarray] = field(default_factory=dict)
    """Seconds from one origin."""
    notes: list[str] = field(default_factory=list)


def is_stress_or_strain(unit: str) -> bool:
    return bool(worth(unit, "MPa") or worth(unit, "strain"))


def read_recordings(paths: Sequence[Path], options: FileOptions) -> Recordings:
    pulses: dict[Path, list[str]] = {}
    gauges: dict[Path, set[str]] = {}
    for path in paths:
        pulses[path] = _pulse_channels(path, options)
        with open_file(path, replace(options, arrivals=pulses[path]), glance=True) as contents:
            gauges[path] = {
                each.name for each in contents.series if each.kind == "sampled" and not _quantity(each)
            }
    files_with = Counter(name for names in gauges.values() for name in names)
    most = min(MOST_SAMPLES, MOST_SAMPLES_IN_ALL // max(len(files_with), 1))

    found = Recordings()
    seen: Counter[str] = Counter()
    for path, names in gauges.items():
        shares = {name: _share(seen[name], files_with[name], most, path) for name in names}
        seen.update(names)
        _read_file(path, replace(options, arrivals=pulses[path]), shares, found)
    if names := {name for each in pulses.values() for name in each}:
        _read_pulses([path for path in pulses if pulses[path]], replace(options, arrivals=names), found)
    found.notes = list(dict.fromkeys(found.notes))
    return found


def _share(number: int, files: int, most: int, path: Path) -> int:
    """Samples to take from one of a gauge's files. Of many large ones, a few are read, evenly spread."""
    read = min(files, max(SPREAD_OVER, 4 * most // path.stat().st_size))
    return most // read if number * read % files < read else 0


def _quantity(series: Series) -> str | None:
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
    is_other = _quantity(series) in (("row number", *PROCESS_NAMES) if timed else ("row number",))
    return len(values) >= least and np.mean(np.diff(values) > 0) >= RISING and not is_other


def _pulse_channels(path: Path, options: FileOptions) -> list[str]:
    """Columns that only ever rise, and are not the time of other columns."""
    with open_file(path, options, glance=True) as contents:
        sure = [each.name for each in contents.series if _are_times(each, LEAST_PULSES)]
        if not sure or contents.is_recording:
            return [each.name for each in contents.series if each.kind == "arrivals"]
        if any(each.times and not _are_times(each, 0) and not _quantity(each) for each in contents.series):
            return sure
    # Beside pulses, a first column that passed for the time is pulses too, and an empty one is a dead probe.
    with open_file(path, replace(options, arrivals=sure, time_column=False), glance=True) as contents:
        return [each.name for each in contents.series if _are_times(each, 0)]


def _read_file(path: Path, options: FileOptions, shares: dict[str, int], found: Recordings) -> None:
    with open_file(path, options, glance=True) as contents:
        has_process = any(each.kind != "arrivals" and each.name not in shares for each in contents.series)
    if not any(shares.values()) and not (has_process and not shares):
        return
    with open_file(path, options) as contents:
        notes = list(contents.notes)
        timer = Timer(options, notes)
        lengths: Counter[str] = Counter()
        for series in contents.series:
            lengths[series.name] += series.length
        for series in contents.series:
            if series.name in shares:
                rate_hz, runs = timer.runs(series) if series.length else (series.rate_hz, [])
                gauge = found.gauges.setdefault(series.name, Gauge(series.name, series.unit, rate_hz))
                if series.unit != gauge.unit or not np.isclose(rate_hz or 0, gauge.rate_hz or 0, 1e-4):
                    notes.append(f"{series.name} has another rate or unit than before: survey it apart")
                    continue
                share = shares[series.name] * series.length // max(lengths[series.name], 1)
                gauge.samples += series.length
                gauge.stretches += [_single(series.read(*span)) for span in _spans(runs, share)]
            elif series.kind != "arrivals":
                _read_process(series, found)
    found.notes += [f"{path.name}: {note}" for note in notes]


def _single(values: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        return np.array(values, np.float32)


def _spans(runs: Sequence[Run], most: int) -> Iterator[tuple[int, int]]:
    """All the runs, or evenly spread parts of them with `most` samples in all."""
    total = sum(run.stop - run.first for run in runs)
    if total <= most:
        yield from ((run.first, run.stop) for run in runs)
        return
    # One long stretch gives a damping better than several short ones, unless it leaves much unseen.
    parts = 1 if total < 2 * most else SPREAD_OVER
    for first in np.linspace(runs[0].first, runs[-1].stop - most // parts, parts).astype(int).tolist():
        spans = ((max(run.first, first), min(run.stop, first + most // parts)) for run in runs)
        yield from (span for span in spans if span[0] < span[1])


def _read_process(series: Series, found: Recordings) -> None:
    process = found.process.setdefault(
        series.name, Process(series.name, series.unit, _quantity(series) or "other", np.empty(0))
    )
    for first, stop in _spans([Run(0, series.length, 0.0)], MOST_SAMPLES // SPREAD_OVER):
        values = np.asarray(series.read(first, stop), float)
        values = values[np.isfinite(values)]
        process.values = np.append(process.values, values[:: len(values) // MOST_READINGS + 1])


def _read_pulses(paths: Sequence[Path], options: FileOptions, found: Recordings) -> None:
    parts: dict[str, list[np.ndarray]] = defaultdict(list)
    origin_ns, count = None, 0
    for block in FileStream(paths, options, options.arrivals).blocks(threading.Event()):
        origin_ns = block.origin_ns if origin_ns is None else origin_ns
        found.notes += block.notes
        for name, times_s in block.arrivals.items():
            parts[name].append(times_s + (block.origin_ns - origin_ns) / 1e9)
            count += len(times_s)
        if count > MOST_PULSES:
            found.notes.append(f"only the first {count:,} pulses are surveyed")
            break
    # Files that overlap give their shared pulses twice.
    found.arrivals = {
        name: np.unique(np.concatenate([[], *parts[name]])) for name in sorted(options.arrivals)
    }

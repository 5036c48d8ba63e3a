"""Reading a bounded part of the gauges, pulses and process values of some files."""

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
from acquisition.files.time_axis import Run
from monitor.offline.survey.channels import channels_of, quantity_of

MOST_SAMPLES = 1 << 23  # of one gauge
MOST_SAMPLES_IN_ALL = 1 << 26
SPREAD_OVER = 4  # stretches of a long recording, since the machine may stand at its start
MOST_PULSES = 1 << 22
MOST_READINGS = 1 << 12  # of a process value in a file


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


def read_recordings(paths: Sequence[Path], options: FileOptions) -> Recordings:
    """Channels of one name in several files are one channel."""
    files = {path: channels_of(path, options) for path in paths}
    files_with = Counter(name for channels in files.values() for name in channels.gauges)
    most = min(MOST_SAMPLES, MOST_SAMPLES_IN_ALL // max(len(files_with), 1))

    found, seen, left_out = Recordings(), Counter[str](), 0
    for path, (pulses, gauges, has_process) in files.items():
        shares = {name: _share(seen[name], files_with[name], most, path) for name in gauges}
        seen.update(gauges)
        if any(shares.values()) or (has_process and not gauges):
            _read_file(path, replace(options, arrivals=pulses), shares, found)
        elif gauges:
            left_out += 1
    if left_out:
        found.notes.append(f"the gauges in {left_out} of the {len(files)} files are not surveyed")
    if names := {name for channels in files.values() for name in channels.pulses}:
        _read_pulses([path for path in files if files[path].pulses], replace(options, arrivals=names), found)
    found.notes = list(dict.fromkeys(found.notes))
    return found


def _share(number: int, files: int, most: int, path: Path) -> int:
    """Samples to take from one of a gauge's files. Of many large ones, a few are read, evenly spread."""
    read = min(files, max(SPREAD_OVER, 4 * most // path.stat().st_size))
    return most // read if number * read % files < read else 0


def _read_file(path: Path, options: FileOptions, shares: dict[str, int], found: Recordings) -> None:
    """Add its process values to what is `found`, and so many samples of each gauge as `shares` say."""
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
        series.name, Process(series.name, series.unit, quantity_of(series) or "other", np.empty(0))
    )
    for first, stop in _spans([Run(0, series.length, 0.0)], MOST_SAMPLES // SPREAD_OVER):
        values = np.asarray(series.read(first, stop), float)
        values = values[np.isfinite(values)]
        process.values = np.append(process.values, values[:: len(values) // MOST_READINGS + 1])


def _read_pulses(paths: Sequence[Path], options: FileOptions, found: Recordings) -> None:
    """From the start, as the monitor would read them."""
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

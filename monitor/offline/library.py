"""Reading a file or a store from Python."""

import threading
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from acquisition.files.contents import FileOptions
from acquisition.files.open import open_file
from acquisition.files.stream import FileStream
from monitor.records.snapshot import Snapshot
from monitor.records.status import Status
from monitor.records.values import Json, iso_time
from monitor.settings.root import Settings


@dataclass(frozen=True)
class Channel:
    times_s: np.ndarray
    """After `start_time`. They jump at a gap, and are NaN if the file gives no sample rate."""
    values: np.ndarray
    """NaN where one is missing. Pulses have none."""
    unit: str
    start_time: str | None
    """ISO 8601, or None for an undated file."""


def read_file(path: Path | str, settings: Settings | None = None) -> dict[str, Channel]:
    """Every channel of a recording, whole, by name. `settings` may say what the file does not."""
    options = settings.file_options() if settings else FileOptions()
    with open_file(Path(path), options, glance=True) as contents:
        start_time = None if contents.origin_ns is None else iso_time(contents.origin_ns)
    times, values, units = defaultdict(list), defaultdict(list), {}
    for block in FileStream([Path(path)], options).blocks(threading.Event()):
        for name, samples in block.sampled.items():
            step_s = np.nan if samples.rate_assumed else 1 / samples.rate_hz
            times[name].append(samples.start_s + np.arange(len(samples.values)) * step_s)
            values[name].append(samples.values.copy())
            units[name] = samples.unit
        for name, readings in block.process.items():
            times[name].append(readings.times_s.copy())
            values[name].append(readings.values.copy())
            units[name] = readings.unit
        for name, pulses_s in block.arrivals.items():
            times[name].append(pulses_s.copy())
            values[name].append(np.empty(0))
            units[name] = ""
    return {
        name: Channel(np.concatenate(times[name]), np.concatenate(values[name]), unit, start_time)
        for name, unit in units.items()
    }


def read_store(store: Path | str, method: str = "life", /, machine: str | None = None, **params: Any) -> Json:
    """Ask a store's folder, a backup or a PostgreSQL URL what a `Client` would ask its daemon."""
    from monitor.serve.queries import Queries
    from monitor.store.reader import StoreReader

    reader = StoreReader(store, machine)
    points = {point.id: point.figures for point in reader.points()}
    snapshot = Snapshot(reader.machine, 0, points, Status(stale=True, ended=True))
    return Queries(lambda: snapshot, reader).call(method, params)

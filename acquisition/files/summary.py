"""What a file holds."""

from pathlib import Path
from typing import Any

import numpy as np

from acquisition.files.clock import Rate
from acquisition.files.contents import FileOptions, Series
from acquisition.files.cursors import Timer
from acquisition.files.open import open_file
from acquisition.files.time_axis import CHUNK, Run


def summarise(path: Path, options: FileOptions) -> dict[str, Any]:
    with open_file(path, options) as contents:
        notes = list(contents.notes)
        timer = Timer(options, notes)
        return {
            "start_ns": contents.origin_ns,
            "start_from": contents.start_from if contents.origin_ns else None,
            "clock_columns": list(contents.clock_columns),
            "channels": [_channel(series, timer) for series in contents.series],
            "notes": notes,
        }


def _channel(series: Series, timer: Timer) -> dict[str, Any]:
    """Its rate and gaps, and the range of its values, for which all of them are read."""
    rate, runs = Rate(None, None), list[Run]()
    if series.kind == "sampled" and series.length:
        rate, (_, runs) = timer.rate(series), timer.runs(series)
    elif series.kind != "arrivals" and not series.times:
        rate = timer.rate(series)
    length = runs[-1].stop if runs else series.length
    valid, extremes = 0, list[float]()
    for start in range(0, length, CHUNK):
        values = series.read(start, min(start + CHUNK, length))
        if len(values := values[np.isfinite(values)]):
            valid += len(values)
            extremes += [float(values.min()), float(values.max())]
    return {
        "name": series.name,
        "unit": series.unit,
        "sample_rate_hz": rate.hz and float(rate.hz),
        "samples": length,
        "invalid": length - valid,
        "min": min(extremes, default=None),
        "max": max(extremes, default=None),
        "gaps": max(len(runs) - 1, 0),
        "rate_from": rate.source,
    }

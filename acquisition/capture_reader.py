"""Reading one channel back from the ring of captures, while it is being written."""

from bisect import bisect
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import datetime
from functools import lru_cache
from pathlib import Path

import h5py
import numpy as np

from acquisition.block import InputError, Samples
from acquisition.captures import LONGEST_FILE_NS, PATTERN
from acquisition.files.contents import Series
from acquisition.files.recording import read_recording
from acquisition.files.time_axis import moment_ns

UNREADABLE = (OSError, RuntimeError, KeyError, ValueError, InputError)
"""The ring may delete a file at any moment, and a kill may have left one half written."""
LATE_NS = 10 * 10**9  # by which one source may lag the one that a file is named after
SAME_RATE = 1e-3  # a clock that is being steered changes by less


class CaptureReader:
    """Of the files that are there when it is made."""

    def __init__(self, folder: Path):
        named = sorted(
            (start_ns, path) for path in folder.glob(PATTERN) if (start_ns := _named_ns(path.name))
        )
        self._starts_ns, self._paths = [each[0] for each in named], [each[1] for each in named]

    def holding(self, channels: Sequence[str], start_ns: int, end_ns: int) -> list[str]:
        """Those of the channels of which it has any of this time."""
        held = set().union(*self._files(start_ns, end_ns).values())
        return [channel for channel in channels if channel.lstrip("/") in held]

    def samples(self, channel: str, moment_ns: int, reach_s: float, most: int) -> Samples | None:
        """Up to `most` within `reach_s` of a moment, from which `start_s` counts. NaN fills a gap."""
        parts = []
        for series, origin_s in self._series(channel, moment_ns, reach_s):
            if rate_hz := series.rate_hz:
                start_s, near_s = origin_s + series.start_s, min(reach_s, most / 2 / rate_hz)
                first, stop = (
                    int(np.clip(np.ceil((at - start_s) * rate_hz), 0, series.length))
                    for at in (-near_s, near_s)
                )
                with suppress(*UNREADABLE):
                    if first < stop:
                        values = series.read(first, stop)
                        parts.append(Samples(values, rate_hz, start_s + first / rate_hz, series.unit))
        if not parts:
            return None
        nearest = min(parts, key=lambda part: max(part.start_s, -part.end_s))
        parts = [
            part
            for part in parts
            if part.unit == nearest.unit and abs(part.rate_hz / nearest.rate_hz - 1) < SAME_RATE
        ]
        start_s = min(part.start_s for part in parts)
        places = [(round((part.start_s - start_s) * nearest.rate_hz), part.values) for part in parts]
        joined = np.full(max(first + len(values) for first, values in places), np.nan)
        for first, values in places:
            joined[first : first + len(values)] = values
        return replace(nearest, values=joined, start_s=start_s)

    def pulses_s(self, channel: str, moment_ns: int, reach_s: float) -> np.ndarray:
        """Those within `reach_s` of a moment, counted from it."""
        parts = [np.empty(0)]
        for series, origin_s in self._series(channel, moment_ns, reach_s):
            with suppress(*UNREADABLE):
                if series.kind == "arrivals":
                    parts.append(series.read(0, series.length) + origin_s)
        pulses_s = np.unique(np.concatenate(parts))
        return pulses_s[np.abs(pulses_s) <= reach_s]

    def reading(self, channel: str, moment_ns: int, reach_s: float) -> tuple[float, str] | None:
        """A process value and its unit, from the readings within `reach_s` of the moment."""
        parts, unit = [np.empty((0, 2))], ""
        for series, origin_s in self._series(channel, moment_ns, reach_s):
            with suppress(*UNREADABLE):
                if series.times:
                    times_s, unit = series.times(0, series.length) + origin_s, series.unit
                    parts.append(np.column_stack([times_s, series.read(0, series.length)]))
        rows = np.unique(np.concatenate(parts), axis=0)
        times_s, values = rows[np.abs(rows[:, 0]) <= reach_s].T
        return (float(np.interp(0, times_s, values)), unit) if len(values) else None

    def _series(self, channel: str, moment_ns: int, reach_s: float) -> Iterator[tuple[Series, float]]:
        """In each file near the moment, with that file's origin in seconds after the moment."""
        reach_ns = round(reach_s * 1e9)
        for path in self._files(moment_ns - reach_ns, moment_ns + reach_ns):
            with suppress(*UNREADABLE), _opened(path) as (origin_ns, channels):
                yield channels[channel.lstrip("/")], (origin_ns - moment_ns) / 1e9

    def _files(self, start_ns: int, end_ns: int) -> dict[Path, set[str]]:
        """Those with any of this time, and their channels that have it."""
        first = max(bisect(self._starts_ns, start_ns - LONGEST_FILE_NS) - 1, 0)
        found = {}
        for path in self._paths[first : bisect(self._starts_ns, end_ns + LATE_NS)]:
            with suppress(*UNREADABLE):
                stat = path.stat()
                spans = _spans(path, stat.st_size, stat.st_mtime_ns).items()
                if names := {name for name, span in spans if span[0] <= end_ns and start_ns <= span[1]}:
                    found[path] = names
        return found


@lru_cache(maxsize=1 << 15)
def _named_ns(name: str) -> int | None:
    try:
        return moment_ns(datetime.fromisoformat(name.removeprefix("capture-").removesuffix(".h5")))
    except ValueError:
        return None


@contextmanager
def _opened(path: Path) -> Iterator[tuple[int, dict[str, Series]]]:
    """Through a file of Python's, so that HDF5 neither meets the writer's lock nor shares its handle."""
    with path.open("rb") as raw, h5py.File(raw, "r") as file:
        contents = read_recording(file)
        yield contents.origin_ns or 0, {each.name: each for each in contents.series}


@lru_cache(maxsize=1024)
def _spans(path: Path, *version: int) -> dict[str, tuple[int, int]]:
    """The first and last moment of each channel."""
    spans = {}
    with _opened(path) as (origin_ns, channels):
        for name, each in channels.items():
            if each.length and each.kind != "process":
                if each.rate_hz:
                    ends_s = each.start_s, each.start_s + each.length / each.rate_hz
                else:
                    ends_s = each.read(0, 1)[0], each.read(each.length - 1, each.length)[0]
                spans[name] = origin_ns + round(ends_s[0] * 1e9), origin_ns + round(ends_s[1] * 1e9)
    return spans

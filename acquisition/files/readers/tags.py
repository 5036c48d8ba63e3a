"""Readings gathered tag by tag, and put in order of time, in bounded memory."""

from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pyarrow

from acquisition.block import InputError
from acquisition.files.contents import MOST_CHANNELS, FileOptions, Read, Series, answers_to
from acquisition.files.readers.cells import Spool
from acquisition.files.readers.dates import LocalTime
from acquisition.files.time_axis import CHUNK, DAY_S, HOUR_S

MOST_SORTED = 4_000_000  # readings of one tag that are sorted in memory: 200 MB at the peak
FIRST_SUNDAY = 3  # in days since 1970


class Tags:
    def __init__(self, options: FileOptions, stack: ExitStack):
        self._options = options
        self._first = Spool(stack)
        self.spools: dict[tuple[str, int], Spool] = {}
        """Times and values, by tag and column."""

    def add(self, tag: str, column: int, times_s: np.ndarray, values: np.ndarray) -> None:
        if (timed := np.isfinite(times_s)).any():
            if (tag, column) not in self.spools:
                if len(self.spools) == MOST_CHANNELS:
                    raise InputError(f"it has more than {MOST_CHANNELS} tags: export fewer")
                self.spools[tag, column] = self._first.another()
            self.spools[tag, column].add([times_s[timed], values[timed]])

    def in_order(self, series: Series, local_origin_ns: int | None) -> Series:
        """Oldest first, without readings given twice. Times after `local_origin_ns` become true seconds."""
        assert series.times
        steps_s = (np.diff(series.times(a, b)) for a, b in _chunks(series.length, overlap=1))
        if sum(np.sign(each).sum() for each in steps_s) < 0:
            times, read = _reversed(series.times, series.length), _reversed(series.read, series.length)
            series = replace(series, times=times, read=read)
        if local_origin_ns is not None and self._options.time_zone:
            series = self._without_clock_changes(series, local_origin_ns)
        assert series.times
        goes_back, repeats, differs = False, False, False
        for start, stop in _chunks(series.length, overlap=1):
            times_s, values = series.times(start, stop), series.read(start, stop)
            step_s = np.diff(times_s)
            if local_origin_ns is not None and not self._options.time_zone:
                _refuse_repeated_hour(series.name, times_s + local_origin_ns / 1e9)
            goes_back |= bool((step_s < 0).any())
            repeats |= bool((step_s == 0).any())
            differs |= bool(((step_s == 0) & (abs(np.diff(values)) > 0)).any())
        # Sorting would shuffle a gauge's samples where its clock was set back, and so make up cycles.
        sort = goes_back and any(answers_to(series, name) for name in self._options.process)
        # A stamp that repeats with other values is a coarse clock's, or marks a step.
        if series.length > MOST_SORTED or not (sort or (repeats and not differs and not goes_back)):
            return series
        times_s, values = series.times(0, series.length), series.read(0, series.length)
        order = np.argsort(times_s, kind="stable")
        order = order[np.append(np.diff(times_s[order]) > 0, True)]
        (spool := self._first.another()).add([times_s[order], values[order]])
        return replace(series, length=len(spool), times=spool.reader(0), read=spool.reader(1))

    def _without_clock_changes(self, series: Series, origin_ns: int) -> Series:
        """Each tag passes through the hour that comes twice by itself. The origin is taken as UTC."""
        assert series.times
        local, spool = LocalTime(self._options), self._first.another()
        for start, stop in _chunks(series.length):
            moments_ns = origin_ns + np.round(series.times(start, stop) * 1e9).astype(np.int64)
            spool.add([(local.utc_ns(pyarrow.array(moments_ns, pyarrow.timestamp("ns"))) - origin_ns) / 1e9])
        return replace(series, times=spool.reader(0))


def _chunks(length: int, overlap: int = 0) -> list[tuple[int, int]]:
    return [(start, min(start + CHUNK + overlap, length)) for start in range(0, length, CHUNK)]


def _reversed(read: Read, length: int) -> Read:
    return lambda start, stop: read(length - stop, length - start)[::-1].copy()


def _refuse_repeated_hour(name: str, local_s: np.ndarray) -> None:
    """Clocks go back by an hour, early on a Sunday. Sorting would mix the two passes."""
    step_s, (day, second) = np.diff(local_s), np.divmod(local_s[1:], DAY_S)
    if ((step_s < 0) & (step_s >= -HOUR_S) & (day % 7 == FIRST_SUNDAY) & (second < 4 * HOUR_S)).any():
        raise InputError(f"the time of {name!r} goes back as when summer time ends: set [files] time_zone")

"""Handing out a channel's data one window of time after another."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from typing import cast

import numpy as np

from acquisition.block import InputError, Readings, Samples
from acquisition.files.clock import Rate, choose_rate
from acquisition.files.contents import FileOptions, Series, is_unknown
from acquisition.files.time_axis import Run, find_runs, single_precision_s
from acquisition.files.unread import OpenFile, Unread
from acquisition.units import convert

ASSUMED_RATE_HZ = 1.0
READ_AHEAD = 1 << 16
COARSEST_PULSE_S = 1.5e-6  # half a millimetre or more at a last-stage tip
SLOWEST_PULSE_S = 5.0
LONGEST_S = 4.2e9  # 133 years, which from 2100 still fit nanoseconds in 64 bits


class Timer:
    """Gives each series its rate and runs, working through a time column only once for all its channels."""

    def __init__(self, options: FileOptions, notes: list[str]):
        self._options, self._notes = options, notes
        self._known: dict[object, tuple[float | None, list[Run]]] = {}

    def rate(self, series: Series) -> Rate:
        measured_hz = self._measured(series)[0] if series.times else None
        return choose_rate(series, measured_hz, self._options, self._notes)

    def runs(self, series: Series) -> tuple[float | None, list[Run]]:
        rate, runs = self.rate(series), [Run(0, series.length, series.start_s)]
        if series.times and not rate.overrules_times:
            runs = self._measured(series)[1]
            stop = runs[-1].stop if runs else 0
            ahead = min(stop + READ_AHEAD, series.length)
            if stop < ahead and np.isfinite(series.read(stop, ahead)).any():
                note = f"the rows after data row {stop} have no time, and are left out"
                self._notes += [note] * (note not in self._notes)
        if runs:
            # A column may count from far back, as day numbers do.
            last, from_s = runs[-1], runs[0].start_s if series.times else 0
            _check_reach(
                series, abs(last.start_s - from_s) + (last.stop - last.first) / (rate.hz or math.inf)
            )
        return rate.hz, runs

    def _measured(self, series: Series) -> tuple[float | None, list[Run]]:
        assert series.times
        if series.times not in self._known:
            self._known[series.times] = find_runs(series.times, series.length, self._notes)
        return self._known[series.times]


def _check_reach(series: Series, time_s: float) -> None:
    if not time_s < LONGEST_S:
        raise InputError(
            f"the times of {series.name!r} reach {time_s:.3g} s, which is over 130 years: "
            "check its rate, and the [files] units of its times"
        )


def _written(run: Run, series: Series) -> Iterator[Run]:
    """The parts of a run that hold data."""
    first = run.first
    for stop, following in (*series.unwritten, (run.stop, run.stop)):
        if (stop := min(stop, run.stop)) > first:
            yield Run(first, stop, run.start_s + (first - run.first) / (series.rate_hz or 1))
        first = max(first, following)


class SampleCursor:
    def __init__(self, pieces: list[Series], timer: Timer):
        runs = []
        self.rate_assumed = False
        self.left_in: OpenFile | None = None
        """Its file, if the samples are to be given `Unread`."""
        for series in pieces:
            rate_hz, found = timer.runs(series)
            self.rate_assumed |= rate_hz is None
            timed = replace(series, rate_hz=rate_hz or ASSUMED_RATE_HZ)
            runs += [(part, timed) for run in found for part in _written(run, timed)]
        self._runs = deque(sorted(runs, key=lambda each: each[0].start_s))
        self._taken = 0
        self.size = sum(run.stop - run.first for run, _ in runs)
        self.rate_hz = max((series.rate_hz or 0 for _, series in runs), default=0)
        self.end_s = max(
            (run.start_s + (run.stop - run.first) / (s.rate_hz or 1) for run, s in runs), default=-math.inf
        )

    @property
    def next_s(self) -> float:
        if not self._runs:
            return math.inf
        run, series = self._runs[0]
        return run.start_s + self._taken / (series.rate_hz or 1)

    @property
    def break_s(self) -> float:
        """Where the next run starts. A block holds one run of a channel, so it must end by then."""
        return self._runs[1][0].start_s if len(self._runs) > 1 else math.inf

    def take(self, until_s: float, *, skip: bool = False) -> Samples | None:
        if not self._runs:
            return None
        (run, series), start_s, first = self._runs[0], self.next_s, self._taken
        rate_hz, size = series.rate_hz or 1, run.stop - run.first
        self._taken = stop = max(min(math.ceil((until_s - run.start_s) * rate_hz - 1e-6), size), first)
        if stop == size:
            self._runs.popleft()
            self._taken = 0
        if skip or stop == first:
            return None
        part = run.first + first, run.first + stop
        values = (
            cast(np.ndarray, Unread(self.left_in, series.read, *part)) if self.left_in else series.read(*part)
        )
        return Samples(values, rate_hz, start_s, series.unit, self.rate_assumed)


def _doubts(series: Series, times_s: np.ndarray) -> Iterator[str]:
    """Pulse times that read well and yet give wrong deflections."""
    if len(steps_s := np.diff(times_s)) < 100:
        return
    if not series.unit and np.median(steps_s) > SLOWEST_PULSE_S:
        yield f"{series.name} is read as seconds, and so barely turns: if it is not, set [files] units"
    decimals = [
        1 / per_s for per_s in (1e3, 1e4, 1e5) if (np.round(times_s * per_s) / per_s == times_s).all()
    ]
    resolution_s = max([single_precision_s(times_s), *decimals])
    flickers = np.isclose(abs(np.diff(steps_s)), resolution_s, rtol=0.5, atol=0).any()
    if resolution_s > COARSEST_PULSE_S and flickers:
        yield (
            f"the pulse times of {series.name} are rounded to {resolution_s:.2g} s, "
            "which reads as vibration: export them in double precision, to 9 decimals"
        )


class EventCursor:
    """For pulse times and process values."""

    break_s = math.inf

    def __init__(self, pieces: list[Series], options: FileOptions, notes: list[str]):
        self._pieces, self._read = deque(pieces), 0
        self._options, self._notes, self._unit = options, notes, pieces[0].unit
        self.pulses = pieces[0].kind == "arrivals"
        self.size = sum(series.length for series in pieces)
        self._held, self._last_s = np.empty((2, 0)), -math.inf
        self.end_s = -math.inf
        for stop in range(pieces[-1].length, 0, -READ_AHEAD):
            if len(times := self._rows(pieces[-1], max(stop - READ_AHEAD, 0), stop)[0]):
                self.end_s = float(times.max()) + 1e-6
                notes += _doubts(pieces[-1], times) if self.pulses else []
                break
        self._fill(-math.inf)
        if self._held.size:
            _check_reach(pieces[0], self.end_s - (0 if self.pulses else self.next_s))

    def _rows(self, series: Series, start: int, stop: int) -> np.ndarray:
        times = values = np.asarray(series.read(start, stop), float)
        if self.pulses:
            times = convert(values, series.unit or "s", "s")
        elif series.times:
            times = series.times(start, stop)
        elif rate_hz := choose_rate(series, None, self._options, self._notes).hz:
            times = series.start_s + np.arange(start, stop) / rate_hz
        else:
            raise InputError(f"the process value {series.name!r} has no times: set [files] sample_rate_hz")
        kept = np.isfinite(times) & (np.isfinite(values) | series.nan_is_a_reading | is_unknown(values))
        return np.array([times[kept], values[kept]])

    def _fill(self, until_s: float) -> None:
        parts = [self._held]
        while self._pieces and self._last_s <= until_s:
            series = self._pieces[0]
            stop = min(self._read + READ_AHEAD, series.length)
            parts.append(rows := self._rows(series, self._read, stop))
            if (back := np.diff(rows[0], prepend=self._last_s) < 0).any():
                raise InputError(
                    f"the times of {series.name!r} do not rise, at {rows[0][back][0]:.9g} s: "
                    "if that is padding, add it to [files] invalid_values"
                )
            self._read, self._last_s = stop, rows[0, -1] if rows.size else self._last_s
            if stop == series.length:
                self._pieces.popleft()
                self._read = 0
        self._held = np.hstack(parts) if len(parts) > 1 else self._held

    @property
    def next_s(self) -> float:
        return float(self._held[0, 0]) if self._held.size else math.inf

    def take(self, until_s: float, *, skip: bool = False) -> Readings:
        self._fill(until_s)
        taken, self._held = np.split(self._held, [self._held[0].searchsorted(until_s)], axis=1)
        return Readings(taken[0].copy(), taken[1].copy(), self._unit)

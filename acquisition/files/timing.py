"""From a column of times to a sample rate and the unbroken runs of samples."""

import math
import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from acquisition.block import InputError
from acquisition.files.contents import FileOptions, Read, Series
from acquisition.units import worth

CHUNK = 1 << 18
MOST_RUNS = 1_000_000
TIME_NAME = re.compile(
    r"(t|x_value|secs?|seconds|elapsed.*|(rel(ative)?|abs(olute)?|date|utc|unix)?[ _/-]*time([ _-]?stamp|[ _].*)?"
    r"|zeit(stempel|[ _].*)?|temps|tiempo)([ _](?P<unit>[mun]?s))?",
    re.IGNORECASE,
)
SINCE_1970_S = (6e8, 4.2e9)  # from 1989 on, and longer than any recording


@dataclass(frozen=True)
class Run:
    first: int
    stop: int
    start_s: float


def is_time_name(name: str) -> bool:
    return TIME_NAME.fullmatch(name.strip()) is not None


def seconds_per_unit(name: str, unit: str) -> float:
    """Of a time column. Its unit may end its name, as in `time_ms`, and is seconds if not given."""
    ending = re.split("[ _]", name)[-1]
    factor = worth(unit, "s") if unit not in ("", "-") else (ending != name and worth(ending, "s")) or 1.0
    if factor is None:
        raise InputError(
            f"the unit {unit!r} of the time column {name!r} is not understood: set [files] units"
        )
    return factor


def clock_of(series: Series, options: FileOptions) -> tuple[Read, int | None]:
    """A time array's seconds, and the moment that they count from if it holds dates."""
    first = series.read(0, 1)[0]
    if isinstance(first, np.datetime64):
        return lambda a, b: (series.read(a, b) - first) / np.timedelta64(1, "s"), int(
            first.astype("M8[ns]").astype(int)
        )
    name = series.name.rpartition("/")[2]
    unit = options.units.get(name, series.unit)
    factor = seconds_per_unit(name, unit)
    if not unit and factor == 1:
        factor = next((f for f in (1e-3, 1e-6, 1e-9) if SINCE_1970_S[0] < first * f < SINCE_1970_S[1]), 1.0)
    if SINCE_1970_S[0] < first * factor < SINCE_1970_S[1]:
        return lambda a, b: (series.read(a, b) - first) * factor, round(float(first) * factor * 1e6) * 1000
    return lambda a, b: np.asarray(series.read(a, b), float) * factor, None


def moment_ns(moment: datetime, zone: str | None = None) -> int:
    """A moment without a zone of its own is in `zone`, or UTC."""
    aware = moment.replace(tzinfo=moment.tzinfo or (ZoneInfo(zone) if zone else UTC))
    return (aware - datetime.fromtimestamp(0, UTC)) // timedelta(microseconds=1) * 1000


def tidy_rate(rate_hz: float, uncertainty: float) -> float:
    """The rate of fewest digits within a relative uncertainty: steps of 1.52588e-5 s are 65,536 Hz."""
    for digits in range(1, 13):
        rounded = float(f"{rate_hz:.{digits}g}")
        if abs(rounded / rate_hz - 1) <= min(uncertainty, 5e-3) + 1e-12:
            return rounded
    return rate_hz


def find_runs(times: Read, length: int) -> tuple[float | None, list[Run]]:
    """A jump in the times ends a run. Rounding and jitter do not, even if times repeat because of it."""
    starts: list[tuple[int, float]] = []
    steps = span_s = roughness = 0.0
    last_row, last_s = np.empty(0, int), np.empty(0)
    for first in range(0, length, CHUNK):
        chunk = np.asarray(times(first, min(first + CHUNK, length)), float)
        known = np.flatnonzero(np.isfinite(chunk))
        rows, seconds = np.concatenate([last_row, first + known]), np.concatenate([last_s, chunk[known]])
        if not starts and len(rows):
            starts.append((0, float(seconds[0])))
        last_row, last_s = rows[-1:], seconds[-1:]
        step = np.diff(seconds) / np.diff(rows)
        if (step < 0).any():
            back = int(np.argmax(step < 0))
            raise InputError(
                f"time goes back by {seconds[back] - seconds[back + 1]:.6g} s at data row {rows[back + 1] + 1}. Split the "
                "file there, set [files] time_zone if the clocks changed, or set time_column = false and sample_rate_hz"
            )
        if not step.any():
            continue
        usual, long = np.percentile(step[step > 0], [50, 90 if len(step) > 20 else 50], method="lower")
        jump = step > max(1.5 * usual, 1.25 * long if long < 2.5 * usual else 0)
        starts += zip(rows[1:][jump].tolist(), seconds[1:][jump].tolist(), strict=True)
        if len(starts) > MOST_RUNS:
            raise InputError(f"the time column jumps more than {MOST_RUNS:,} times: it is not evenly sampled")
        steady = ~jump
        if 2 * np.count_nonzero(step) < len(step) and np.count_nonzero(step) > 1:
            # Where a coarse clock ticks, the time is known to a sample.
            ticks = np.flatnonzero(step)
            steady[: ticks[0] + 1] = steady[ticks[-1] + 1 :] = False
            roughness = max(roughness, usual * len(ticks) / len(step))
        else:
            roughness = max(roughness, float(np.ptp(step[steady])))
        steps, span_s = steps + np.diff(rows)[steady].sum(), span_s + np.diff(seconds)[steady].sum()
    stops = [row for row, _ in starts[1:]] + [int(last_row[0]) + 1] if starts else []
    runs = [Run(row, stop, start_s) for (row, start_s), stop in zip(starts, stops, strict=True)]
    return (tidy_rate(steps / span_s, roughness * math.sqrt(len(runs)) / span_s) if span_s else None), runs

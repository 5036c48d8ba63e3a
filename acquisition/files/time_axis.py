"""From a column of times to a sample rate and the unbroken runs of samples."""

import math
import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from itertools import repeat
from zoneinfo import ZoneInfo

import numpy as np

from acquisition.block import InputError
from acquisition.files.contents import FileOptions, Read, Series, answers_to
from acquisition.units import worth

CHUNK = 1 << 18
MOST_RUNS = 1_000_000
HOUR_S, DAY_S = 3600, 86400
EPOCH = datetime.fromtimestamp(0, UTC)
TIME_NAME = re.compile(
    r"(t|x_value|secs?|seconds([ _]elapsed)?|elapsed.*|zeit(stempel|[ _].*)?|temps|tiempo"
    r"|(rel(ative)?|abs(olute)?|date|utc|unix)?[ _/-]*time([ _-]?stamp|[ _].*)?)"
    r"([ _/][mun]?s|(?<=\w\w)[mun]s)?",
    re.IGNORECASE,
)
SINCE_1970_S = (6e8, 4.2e9)  # from 1989 on, and longer than any recording
SINCE_1904_S, FROM_1904_TO_1970_S = 3e9, 2_082_844_800  # LabVIEW's count, which is 1999 or else 2065
DAY_NUMBERS = ((36_526, 73_051), (730_486, 767_011))  # 2000 to 2100, in spreadsheets and in MATLAB
DAYS_TO_1970 = (25_569, 719_529)  # in the same two counts
# .NET counts ticks of 100 ns from the year 1. These are 2000 to 2100, which as ns since 1970 would be 1990.
DOTNET_TICKS, TICK_S, FROM_YEAR_1_TO_1970_S = (6.3082e17, 6.6238e17), 1e-7, 62_135_596_800
STRETCH = 256
# Words in the name of a clock that say nothing of its unit.
CLOCK_WORD = re.compile(
    r"t|x|value|axis|index|unnamed|column|time|stamp|elapsed|zeit|stempel|temps|tiempo|rel(ative)?|abs(olute)?"
    r"|date|utc|unix|epoch|local|in|of|day|since|from|start|ch|default|standard|slow|fast|sample|rate"
    r"|langsame|schnelle|messrate|\d+"
)
MULTIPLE = re.compile(r"(?i)(?<![a-z\d])((x ?)?10+|0[.,]\d+|1e-?\d+) ?[mµμun]?s(ec)?(?![a-z])|[ *]x ?10+\b")
# The CF convention of NetCDF, as in "seconds since 2024-3-15 10:00:00 +1:00".
SINCE = re.compile(
    r"(?P<unit>\w+) since (?P<year>\d{1,4})-(?P<month>\d\d?)-(?P<day>\d\d?)"
    r"(?:[T ]+(?P<hour>\d\d?)(?::(?P<minute>\d\d?)(?::(?P<second>\d\d?(?:\.\d*)?))?)?)?"
    r" ?(?:Z|UTC|GMT)?(?:(?P<sign>[-+]?)(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Run:
    first: int
    stop: int
    start_s: float


def is_time_name(name: str) -> bool:
    return TIME_NAME.fullmatch(name.strip()) is not None


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(time|stamp|elapsed|zeit)(in(?=[mnuµμs]))?", r"\1 ", name.lower())
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(milli|micro|nano)[ _-](?=sec)|of[ _-]?day", r"\1", spaced))


def _seconds_in(word: str) -> float | None:
    return worth(word, "s") or (worth(f"{word}s", "s") if len(word) > 2 else None)


def _units_in(name: str) -> set[float]:
    """The seconds in each unit that a name holds. A single letter is one only at its end."""
    words = _words(name)
    units = [word for word in words[:-1] if len(word) > 1] + words[1:][-1:]
    return {factor for word in units if (factor := _seconds_in(word))}


def unknown_words(name: str) -> list[str]:
    """Those that may be the unit of a clock whose name holds no known one."""
    words = [] if _units_in(name) else _words(name)
    return [word for word in words if not (CLOCK_WORD.fullmatch(word) or _seconds_in(word))]


def seconds_per_unit(name: str, unit: str) -> float:
    """Of a time column. Its unit may stand in its name, as in `time_ms`, and is seconds if not given."""
    if unit in ("", "-"):
        if len(factors := _units_in(name)) > 1 or MULTIPLE.search(name):
            raise InputError(
                f"the unit in the name of the time column {name!r} is unclear: set [files] units"
            )
        return factors.pop() if factors else 1.0
    factor = _seconds_in(unit)
    if factor is None:
        raise InputError(
            f"the unit {unit!r} of the time column {name!r} is not understood: set [files] units"
        )
    return factor


def unit_of(series: Series, options: FileOptions) -> str:
    return next((unit for key, unit in options.units.items() if answers_to(series, key)), series.unit)


def _reference_ns(since: re.Match[str]) -> int:
    """The moment that a CF time counts from, which is in UTC unless it says otherwise."""
    day = datetime(int(since["year"]), int(since["month"]), int(since["day"]), tzinfo=UTC)
    hour, minute, second, hours, minutes = (
        float(since[part] or 0) for part in ("hour", "minute", "second", "hours", "minutes")
    )
    ahead_s = (3600 * hours + 60 * minutes) * (-1 if since["sign"] == "-" else 1)
    return moment_ns(day) + round((3600 * hour + 60 * minute + second - ahead_s) * 1e6) * 1000


def clock_of(series: Series, options: FileOptions) -> tuple[Read, int | None]:
    """A time array's seconds, and the moment that they count from if it holds dates."""
    first = series.read(0, 1)[0]
    if isinstance(first, np.datetime64):
        return lambda a, b: (series.read(a, b) - first) / np.timedelta64(1, "s"), datetime64_ns(first)
    unit_s, origin_ns = _unit_and_origin(series, first, options)
    if origin_ns is None:
        return lambda a, b: np.asarray(series.read(a, b), float) * unit_s, None
    return lambda a, b: np.asarray(series.read(a, b) - first, float) * unit_s, origin_ns


def _unit_and_origin(series: Series, first: float, options: FileOptions) -> tuple[float, int | None]:
    """Of times that are numbers: the seconds in one unit, and the moment of the first if it is a date."""

    def local_ns(since_1970: timedelta) -> int:
        wall_clock = (EPOCH + since_1970).replace(tzinfo=None)
        return moment_ns(wall_clock, options.time_zone, options.second_pass)

    name, unit = series.other_names[0] or series.name, unit_of(series, options)
    if since := SINCE.fullmatch(unit.strip()) or SINCE.fullmatch(series.unit.strip()):
        unit_s = seconds_per_unit(name, since["unit"].lower() if since.string == unit.strip() else unit)
        return unit_s, _reference_ns(since) + round(float(first) * unit_s * 1e6) * 1000
    unit_s = seconds_per_unit(name, unit)
    if not unit and unit_s == 1:
        if DOTNET_TICKS[0] < first < DOTNET_TICKS[1]:
            return TICK_S, local_ns(timedelta(seconds=-FROM_YEAR_1_TO_1970_S, microseconds=int(first) // 10))
        unit_s = _epoch_factor(first)
        if first * unit_s > SINCE_1970_S[1] or _may_be_days(series):
            raise InputError(
                f"{name!r} may hold seconds or dates as numbers: set its [files] units, such as s or d"
            )
    for (earliest, latest), days_to_1970 in zip(DAY_NUMBERS, DAYS_TO_1970, strict=True):
        if unit_s == DAY_S and earliest < first < latest:
            return unit_s, local_ns(timedelta(seconds=round((float(first) - days_to_1970) * DAY_S, 4)))
    return unit_s, epoch_ns(float(first) * unit_s)


def datetime64_ns(moment: np.datetime64) -> int:
    return int(moment.astype("M8[us]").astype(np.int64)) * 1000


def _epoch_factor(count: float) -> float:
    return next((f for f in (1e-3, 1e-6, 1e-9) if SINCE_1970_S[0] < count * f < SINCE_1970_S[1]), 1.0)


def epoch_ns(count: float) -> int | None:
    """The moment that a count of seconds, or of their thousandths and so on, stands for if it is a date."""
    seconds = count * _epoch_factor(count)
    if DOTNET_TICKS[0] < count < DOTNET_TICKS[1]:
        return round((count * TICK_S - FROM_YEAR_1_TO_1970_S) * 1e6) * 1000
    if not SINCE_1970_S[0] < seconds < SINCE_1970_S[1]:
        return None
    return round((seconds - FROM_1904_TO_1970_S * (seconds > SINCE_1904_S)) * 1e6) * 1000


def _may_be_days(clock: Series) -> bool:
    values = clock.read(0, min(clock.length, 100))
    dated = any(first < values[0] < last for first, last in DAY_NUMBERS)
    if not dated or np.ptp(values) < 2e-5 * len(values):
        return dated
    # A historian's minutes are no round fractions of a day, as a logger's steps are of a second.
    step = np.median(np.diff(values))
    minutes = step * 1440
    return minutes > 0.5 and abs(minutes - round(minutes)) < 0.02 and abs(step - round(step, 3)) > 2e-5


def zone_named(zone: str) -> tzinfo:
    """From a name such as Europe/Prague, or an offset such as +01:00."""
    if zone[0] not in "+-":
        return ZoneInfo(zone)
    return timezone(timedelta(hours=int(zone[:3]), minutes=int(zone[0] + zone[-2:])))


def moment_ns(moment: datetime, zone: str | None = None, second_pass: bool = False) -> int:
    """A moment without a zone of its own is in `zone`, or UTC."""
    aware = moment.replace(tzinfo=moment.tzinfo or (zone_named(zone) if zone else UTC), fold=second_pass)
    return (aware - EPOCH) // timedelta(microseconds=1) * 1000


def tidy_rate(rate_hz: float, uncertainty: float) -> float:
    """The rate of fewest digits within a relative uncertainty: steps of 1.52588e-5 s are 65,536 Hz."""
    for digits in range(1, 13):
        rounded = float(f"{rate_hz:.{digits}g}")
        if abs(rounded / rate_hz - 1) <= min(uncertainty, 5e-3) + 1e-12:
            return rounded
    return rate_hz


def find_runs(times: Read, length: int, notes: list[str]) -> tuple[float | None, list[Run]]:
    """A jump in the times ends a run. Rounding and jitter do not, even if times repeat because of it."""
    runs: list[Run] = []
    next_tick: dict[int, tuple[int, float]] = {}
    steps = span_s = roughness_s = 0.0
    shortest_s, longest_s, stop = math.inf, 0.0, 0
    rows, seconds = np.empty(0, int), np.empty(0)
    for first in range(0, length, CHUNK):
        chunk = np.asarray(times(first, min(first + CHUNK, length)), float)
        if not len(known := np.flatnonzero(np.isfinite(chunk))):
            continue
        rows, seconds = np.append(rows[-1:], first + known), np.append(seconds[-1:], chunk[known])
        runs, stop = runs or [Run(0, 0, float(seconds[0]))], int(rows[-1]) + 1
        ticks = np.append(True, _steps(rows, seconds) > 0)
        rows, seconds = rows[ticks], seconds[ticks]
        if len(rows) < 2:
            continue
        rise_s, counts = np.diff(seconds), np.diff(rows)
        jump = _jumps(rise_s, counts, single_precision_s(seconds))
        runs += map(Run, rows[1:][jump].tolist(), repeat(0), seconds[1:][jump].tolist())
        if len(runs) > MOST_RUNS:
            raise InputError(f"the time column jumps more than {MOST_RUNS:,} times: it is not evenly sampled")
        steady, opening = ~jump, ~jump & np.append(not span_s, jump[:-1])
        if counts.mean() > 2 and (steady & ~opening).any():
            # A run begins somewhere within a coarse clock's tick, and only the next tick tells where.
            for n in np.flatnonzero(opening):
                next_tick[int(rows[n])] = int(counts[n]), float(seconds[n + 1])
            steady &= ~opening
        rise_s, counts = rise_s[steady], counts[steady]
        if not len(counts):
            continue
        step_s = rise_s.sum() / counts.sum()
        steps, span_s = steps + counts.sum(), span_s + rise_s.sum()
        roughness_s = max(roughness_s, float(np.ptp(rise_s - counts * step_s)), step_s * (counts.max() > 1))
        if len(edges := np.arange(0, len(counts) - STRETCH + 1, STRETCH)):
            paces_s = np.add.reduceat(rise_s, edges) / np.add.reduceat(counts, edges)
            shortest_s, longest_s = min(shortest_s, paces_s.min()), max(longest_s, paces_s.max())
    if longest_s > 1.1 * shortest_s:
        notes.append(
            f"its rate varies from {1 / longest_s:.4g} to {1 / shortest_s:.4g} Hz and the mean is used, "
            "so frequencies are wrong: split the file where the rate changes"
        )
    rate_hz = tidy_rate(steps / span_s, roughness_s * math.sqrt(len(runs)) / span_s) if span_s else None

    def start_s(run: Run) -> float:
        count, tick_s = next_tick.get(run.first, (0, run.start_s))
        return max(run.start_s, tick_s - count / (rate_hz or 1))

    stops = [run.first for run in runs[1:]] + [stop]
    return rate_hz, [Run(run.first, stop, start_s(run)) for run, stop in zip(runs, stops, strict=False)]


def _steps(rows: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    steps = np.diff(seconds)
    if len(back := np.flatnonzero(steps < 0)):
        if len(back) > max(1, (steps > 0).sum()):
            raise InputError("time goes back from row to row, as it is newest first: export it oldest first")
        raise InputError(
            f"time goes back by {-steps[back[0]]:.6g} s at data row {rows[back[0] + 1] + 1}. Split the file "
            "there, set [files] time_zone if the clocks changed, "
            "or set time_column = false and sample_rate_hz"
        )
    return steps


def single_precision_s(seconds: np.ndarray) -> float:
    """The resolution of times that were kept in single precision, and 0 for others."""
    single = seconds.astype(np.float32)
    return float(np.spacing(abs(single[-1]))) if (single == seconds).all() else 0.0


def _jumps(rise_s: np.ndarray, counts: np.ndarray, resolution_s: float) -> np.ndarray:
    """A jump is long both as a tick of the clock and for the number of rows that it spans."""
    if rise_s.max() < 1.5 * rise_s.min():
        return np.zeros(len(rise_s), bool)
    usual, long = np.percentile(rise_s, [50, 90 if len(rise_s) > 20 else 50], method="lower")
    limit_s = max(1.5 * usual, 1.25 * long if long < 2.5 * usual else 0, usual + 1.25 * resolution_s)
    pace_s = rise_s / counts
    jump = (rise_s > limit_s) & (pace_s > 1.5 * np.percentile(pace_s, 50, method="lower"))
    # Rounded times of a rate just under the clock's, such as 960 Hz in ms, skip a tick at even intervals.
    skips = np.flatnonzero(jump & (rise_s < 2.1 * usual))
    if len(apart := np.diff(skips)) > 5 and np.mean(abs(apart - np.median(apart)) <= 1) > 0.8:
        jump[skips] = False
    return jump

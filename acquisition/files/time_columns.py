"""Judges columns by name, unit and values, to find which holds each channel's times. For every format."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from acquisition.block import InputError
from acquisition.files.clock import SAME_PACE, listed
from acquisition.files.contents import FileOptions, Read, Series, StatedRate, TimesStanding, answers_to
from acquisition.files.stated_rates import plain
from acquisition.files.time_axis import (
    HOUR_S,
    SINCE,
    clock_of,
    find_runs,
    is_time_name,
    seconds_per_unit,
    unit_of,
    unknown_words,
)
from acquisition.units import is_unit, worth

# As `plain` spells them. Other names with "time" in them may be counters, durations or pulse times.
PLAIN_TIME_NAME = re.compile(
    r"(t|xvalue|secs?|seconds(elapsed)?|elapsed(time|seconds)?|zeit(stempel)?|temps|tiempo"
    r"|(rel(ative)?|abs(olute)?|date|utc|unix)?time(stamp|elapsed)?)"
    r"(\d*((default|standard|slow|fast|langsame|schnelle)(samplerate|messrate)?)?(ch\d+)?)"
    r"(in)?([mun]?s|[mu]?secs?|(milli|micro)?seconds|millis|micros|min|h)?"
)
TIME_WORD = re.compile(r"(?<![a-z])(time(stamps?)?|t|zeit)(?![a-z])", re.IGNORECASE)
NO_CLOCK_WORD = re.compile(r"cycles|revolutions|service|remaining|probe|arrival|pulse", re.IGNORECASE)
AXIS_NAMES = ("x", "xaxis", "index", "unnamed0")
HEAD = 1 << 14  # rows that a column is judged by


@dataclass(frozen=True, eq=False)
class Clock:
    """A column that may hold times. `times` are seconds, after `origin_ns` if it holds dates."""

    name: str
    length: int
    times: Read
    origin_ns: int | None
    standing: TimesStanding = "sure"
    owner: str = ""
    """The channel that it is named for, as `plain` spells it."""
    counts_hours: bool = False
    unknown_words: tuple[str, ...] = ()
    """What its name holds in place of a known unit."""

    @property
    def source(self) -> str:
        return f"the column {self.name!r}"

    @cached_property
    def head(self) -> np.ndarray:
        return np.asarray(self.times(0, min(self.length, HEAD)), float)

    @cached_property
    def rate_hz(self) -> float:
        """At its beginning. NaN if it does not rise."""
        try:
            return find_runs(lambda start, stop: self.head[start:stop], len(self.head), [])[0] or math.nan
        except InputError:
            return math.nan

    @property
    def rises(self) -> bool:
        return self.rate_hz > 0

    def timing(self, series: Series) -> Series:
        return replace(series, times=self.times, times_from=self.source, times_standing=self.standing)


def candidate(
    series: Series, name: str, options: FileOptions, channels: Iterable[str] = (), *, first: bool = False
) -> Clock | None:
    """The column as a clock, unless it clearly is none.

    `name` is without its unit, `channels` are the names beside it, and `first` says that it opens a table.
    """
    if not series.length or any(answers_to(series, other) for other in (*options.arrivals, *options.process)):
        return None
    label, unit = series.other_names[0] or series.name, unit_of(series, options)
    if options.time_column and answers_to(series, options.time_column):
        return Clock(label, series.length, *clock_of(series, options))
    if options.time_column is not None or (is_unit(unit) and unit != "-" and not worth(unit, "s")):
        return None
    owner = plain(TIME_WORD.sub("", name, count=1)) if TIME_WORD.search(name) else ""
    owner = owner if owner and owner in map(plain, channels) else ""
    has_unit = bool(worth(unit, "s") or SINCE.fullmatch(unit))
    standing: TimesStanding
    if name == "T" and not has_unit:  # a temperature as often as a time, but seldom one that starts at 0
        standing = "unitless" if series.read(0, 1)[0] == 0 else "guessed"
    elif owner or SINCE.fullmatch(unit):
        standing = "sure"
    elif PLAIN_TIME_NAME.fullmatch(plain(name)) and (is_time_name(name) or plain(name).startswith("time")):
        sure = has_unit or seconds_per_unit(label, unit) != 1
        clock = Clock(label, series.length, *clock_of(series, options))
        return clock if sure or clock.origin_ns else replace(clock, standing="unitless")
    elif NO_CLOCK_WORD.search(name):
        return None
    elif is_time_name(name) or (first and has_unit and ticks(series)):
        standing = "loose"
    elif (
        (plain(name) in AXIS_NAMES or (first and not series.named)) and not options.arrivals and ticks(series)
    ):
        standing = "sure" if has_unit else "guessed"
    else:
        return None
    try:
        clock = Clock(label, series.length, *clock_of(series, options), standing, owner)
    except InputError:
        return None
    clock = replace(clock, counts_hours=(worth(unit, "s") or 0) >= HOUR_S)
    if standing == "loose" and not has_unit and not clock.origin_ns:
        beside = {word for each in channels if each != name for word in unknown_words(each)}
        clock = replace(
            clock, unknown_words=tuple(each for each in unknown_words(name) if each not in beside)
        )
    if standing == "guessed":
        return clock if ticks(series) else None
    # One step back is a fault of a clock, to be told later. A signal falls about as often as it rises.
    steps = np.diff(clock.head[np.isfinite(clock.head)])
    return clock if (steps > 0).sum() > 10 * (steps < 0).sum() or (has_unit and not len(steps)) else None


def ticks(series: Series) -> bool:
    """Whether it rises in even steps, and not in the whole steps of a row number."""
    steps = np.diff(np.asarray(series.read(0, min(series.length, 100)), float))
    return (
        len(steps) > 1
        and steps.min() > 0
        and steps.max() < 1.5 * steps.min()
        and bool(series.unit or (steps % 1).any())
    )


def agree(one: Clock, other: Clock) -> bool:
    """Whether they keep the same pace, as far as the coarser of them can tell."""
    if abs(one.rate_hz / other.rate_hz - 1) < SAME_PACE or not (one.rises and other.rises):
        return True
    if (both := np.isfinite(one.head) & np.isfinite(other.head)).sum() < 2:
        return False
    steps_s = [np.diff(clock.head[both]) for clock in (one, other)]
    tick_s = sum(steps.max() for steps in steps_s if np.median(steps) == 0)
    spans_s = [steps.sum() for steps in steps_s]
    return bool(abs(spans_s[0] - spans_s[1]) <= tick_s + SAME_PACE * min(spans_s))


def credible(clocks: Sequence[Clock], dates: Clock | None = None) -> list[Clock]:
    """Without those that are clearly no clocks beside a better one: hour meters, ramps and constants."""
    every = [*clocks, *([dates] if dates else [])]
    plain_ones = [each for each in every if each.rises and each.standing in ("sure", "unitless")]
    named = [each for each in every if each.rises and each.standing != "guessed"]

    def outranked(clock: Clock) -> bool:
        if clock.standing == "guessed" or np.nanmax(clock.head, initial=-np.inf) == clock.head[0]:
            return bool(named)
        if clock.standing == "loose" and clock.counts_hours:
            return bool(plain_ones)
        return False

    return [each for each in clocks if not outranked(each)]


def undisputed(clocks: Sequence[Clock], options: FileOptions) -> Clock:
    """The first of clocks that agree. Else the one that keeps the user's rate."""
    if all(agree(clocks[0], other) for other in clocks[1:]):
        return next((each for each in clocks if each.standing != "loose"), clocks[0])
    for clock in clocks:
        if options.sample_rate_hz and abs(clock.rate_hz / options.sample_rate_hz - 1) < SAME_PACE:
            return clock
    rates = [StatedRate(each.source, each.rate_hz) for each in clocks]
    raise InputError(
        f"its clock is in doubt, between {listed(rates)}: name the right one in [files] time_column, "
        "or mend a wrong unit in [files] units"
    )


def clock_among(name: str, clocks: Sequence[Clock], options: FileOptions) -> Clock:
    """For the channel `name`, where the order of the columns says nothing."""
    own = [each for each in clocks if each.owner and each.owner == plain(name)]
    if common := own or [each for each in clocks if not each.owner]:
        return undisputed(common, options)
    return replace(undisputed(clocks, options), standing="loose")


def time_table(
    columns: Sequence[Series], dates: Clock | None, options: FileOptions, notes: list[str], *, headed: bool
) -> tuple[list[Series], list[Clock]]:
    """The channels of a table with their times, and the clocks that give those.

    Seconds beside dates are the finer of the two, so they time the data and the dates only place it.
    """
    names = [each.name for each in columns]
    found = [
        candidate(
            each, each.name, options, names, first=each.other_names[1] == "column 1" and len(columns) > 1
        )
        for each in columns
    ]
    if options.time_column and not any(found) and not dates:
        raise InputError(f"there is no time column {options.time_column!r}: check [files] time_column")
    if options.time_column and any(found):
        dates = None
    if not (headed or dates or options.arrivals or any(found[1:])) and len(columns) > 1 and ticks(columns[0]):
        in_seconds = replace(columns[0], unit="s")
        found[0] = Clock(columns[0].name, in_seconds.length, *clock_of(in_seconds, options), "unitless")
        notes.append("its first column is taken as the time in seconds")
    kept = credible([each for each in found if each], dates)
    if dates and kept and not any(agree(dates, each) for each in kept):
        chosen = undisputed([dates, *kept], options)
        kept = [] if chosen is dates else [chosen]
    clocks = {n: each for n, each in enumerate(found) if each and each in kept}
    channels, used = [], []
    for n, series in enumerate(columns):
        if n not in clocks:
            clock = _clock_beside(n, columns, clocks, options) if clocks else dates
            channels.append(clock.timing(series) if clock else series)
            used += [clock] if clock else []
    note_guesses(kept, notes)
    # All times count from one moment: that of the dates, or else of the first clock that has one.
    if dates and used and used[0] is not dates:
        first_ns = round(float(np.nan_to_num(used[0].head[0])) * 1e9)
        dates = replace(dates, origin_ns=dates.origin_ns and dates.origin_ns - first_ns)
    every = list(dict.fromkeys([*([dates] if dates else []), *used, *kept]))
    if not dates and used and (origin_ns := used[0].origin_ns):
        shifts_s = [((each.origin_ns or origin_ns) - origin_ns) / 1e9 for each in used]
        channels = [shifted(each, shift_s) for each, shift_s in zip(channels, shifts_s, strict=True)]
    return channels, every


def _clock_beside(n: int, columns: Sequence[Series], clocks: dict[int, Clock], options: FileOptions) -> Clock:
    """A table with several clocks has each before its channels, or each after them."""
    if any(each.owner == plain(columns[n].name) for each in clocks.values() if each.owner):
        return clock_among(columns[n].name, list(clocks.values()), options)
    places, every = list(clocks), list(clocks.values())
    before = max((at for at in places if at < n), default=places[0])
    if all(agree(every[0], other) for other in every[1:]) and places[-1] < len(columns) - 1:
        return clocks[before]
    leads = all(_numbers_rows(each) for each in columns[: places[0]])
    trails = places[-1] == len(columns) - 1
    apart = all(right > left + 1 or agree(clocks[left], clocks[right]) for left, right in pairwise(places))
    alike = len({each.standing == "loose" for each in every}) == 1
    if apart and alike and leads != trails:
        return clocks[before if leads else min(at for at in places if at > n)]
    return undisputed([clocks[before], *(clocks[at] for at in places if at != before)], options)


def _numbers_rows(series: Series) -> bool:
    return bool((np.diff(series.read(0, min(series.length, 100))) == 1).all())


def note_guesses(clocks: Iterable[Clock], notes: list[str]) -> None:
    for each in clocks:
        if each.standing == "guessed":
            notes.append(
                f"{each.source} rises evenly, and is taken as the time in seconds unless a rate is given"
            )
        elif each.unknown_words:
            notes.append(
                f"{each.source} is taken to be in seconds, as {' '.join(each.unknown_words)!r} "
                "is no known unit of time: if it is not, set [files] units"
            )


def shifted(series: Series, shift_s: float) -> Series:
    series = replace(series, start_s=series.start_s + shift_s)
    if shift_s and (times := series.times):
        return replace(series, times=lambda start, stop: times(start, stop) + shift_s)
    return series

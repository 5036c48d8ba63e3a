"""What every reader makes of a file."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from acquisition.block import InputError

Read = Callable[[int, int], np.ndarray]
"""Gives the values from one index up to another."""

MOST_CHANNELS = 4096
UNKNOWN = float(np.uint64(0x7FF8_0000_0BAD_0000).view(float))
"""A NaN for a reading that is marked as bad. An empty cell's NaN only says that there is no new reading."""
MOST_SAMPLES = 10**11  # of one channel: three weeks at 50 kHz
LATEST_START_NS = 4_102_444_800 * 10**9  # the year 2100; nanoseconds in 64 bits end in 2262

TimesStanding = Literal["sure", "unitless", "loose", "guessed"]
"""A column is plainly a time, or is so but has no unit, or only has "time" in its name, or only rises."""


@dataclass(frozen=True)
class FileOptions:
    """What a file may not say for itself. Those before `arrivals` come from the keys of `[files]`."""

    sample_rate_hz: float | None = None
    units: Mapping[str, str] = field(default_factory=dict)
    invalid_values: tuple[float, ...] = ()
    invalid_words: tuple[str, ...] = ()
    good_qualities: tuple[float | str, ...] = ()
    time_column: str | Literal[False] | None = None
    time_zone: str | None = None
    date_order: Literal["day-first", "month-first"] | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    arrivals: Collection[str] = ()
    process: Collection[str] = ()
    second_pass: bool = False
    """Whether a start in the hour that local time has twice is in the later of the two."""


@dataclass(frozen=True)
class StatedRate:
    """A sample rate that a header or an attribute gives. `clock.py` weighs it against the other evidence."""

    source: str
    """For the user, such as "the header's Delta_X"."""
    rate_hz: float
    """NaN if it cannot be understood."""
    standing: Literal["sure", "vague", "placeholder"] = "sure"
    """A vague name, such as `rate`, may mean something else. LabVIEW's step of 1 is a placeholder."""
    rounding: float = 0.0
    """Relative, of a step that is written with few digits."""
    bare_step: tuple[str, float] | None = None
    """The `plain` name and the number of a step that has no unit of its own."""


@dataclass(frozen=True)
class Series:
    """One channel, or one piece of it. It is timed by `times` (seconds), else by `rate_hz`, if at all."""

    name: str
    unit: str
    length: int
    read: Read
    rate_hz: float | None = None
    start_s: float = 0.0
    times: Read | None = None
    kind: Literal["sampled", "arrivals", "process"] = "sampled"
    other_names: tuple[str, ...] = ()
    named: bool = True
    nan_is_a_reading: bool = False
    """Of a process value: that NaN says "unknown from here on", and is not just an empty cell."""
    unwritten: tuple[tuple[int, int], ...] = ()
    """Rising ranges of samples that are no data, and so a gap."""
    stated_rates: tuple[StatedRate, ...] = ()
    """Every rate that the file states for it. `rate_hz` is short for one that is sure, in its header."""
    times_from: str = "its time column"
    times_standing: TimesStanding = "sure"

    def __post_init__(self) -> None:
        if self.length > MOST_SAMPLES:
            raise InputError(f"{self.name} has more than {MOST_SAMPLES:,} samples: split the file")


@dataclass(frozen=True)
class Contents:
    series: list[Series]
    origin_ns: int | None = None
    notes: list[str] = field(default_factory=list)
    is_recording: bool = False
    """Of bladelife's own, where only NaN is missing and pulses were listened for from time 0."""
    start_from: str = "its header"
    """Where `origin_ns` was found."""
    clock_columns: tuple[str, ...] = ()
    """The columns that were taken as times, and so are no channels."""
    side_by_side: bool = False
    """Whether several threads may read at once. The channels of most files share a position in it."""

    def __post_init__(self) -> None:
        if (self.origin_ns or 0) >= LATEST_START_NS:
            raise InputError(f"by {self.start_from} it starts in the year 2100 or later: mend that date")


def is_unknown(values: np.ndarray) -> np.ndarray:
    return values.view(np.uint64) == np.float64(UNKNOWN).view(np.uint64)


def slices(data: np.ndarray) -> Read:
    return lambda start, stop: data[start:stop]


def without(read: Read, markers: Collection[float]) -> Read:
    def read_valid(start: int, stop: int) -> np.ndarray:
        values = read(start, stop)
        marked = np.logical_or.reduce([values == marker for marker in markers])
        return np.where(marked, np.nan, values) if marked.any() else values

    return read_valid


def told_apart(columns: list[Series]) -> list[Series]:
    """Columns of a table that share a name get their place after it, as in `g1 (column 2)`."""
    counts = Counter(each.name for each in columns)
    return [
        replace(each, name=f"{each.name} ({each.other_names[1]})", other_names=(*each.other_names, each.name))
        if counts[each.name] > 1
        else each
        for each in columns
    ]


def _loosely(name: str) -> str:
    return " ".join(name.casefold().split()).strip("/")


def answers_to(series: Series, name: str) -> bool:
    return _loosely(name) in map(_loosely, (series.name, *series.other_names))

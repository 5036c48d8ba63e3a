"""The timed block in which every source hands over its data."""

import threading
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from bladelife import BladelifeError

CALENDAR_FROM_NS = 631_152_000 * 10**9
"""1990. No data is older, so the time before it is given to data that has no date."""
UNDATED_FROM_NS = 86_400 * 10**9


class InputError(BladelifeError):
    """Data that cannot be used as it is. The message names the file, the place and the cure."""


@dataclass(frozen=True)
class Samples:
    """Evenly spaced values of one channel, of any numeric type. NaN marks a missing one."""

    values: np.ndarray
    rate_hz: float
    start_s: float
    unit: str = ""
    rate_assumed: bool = False
    """Nothing gave the rate, so cycles can be counted but time cannot."""

    @property
    def end_s(self) -> float:
        return self.start_s + len(self.values) / self.rate_hz


@dataclass(frozen=True)
class Readings:
    """Process values at rising times. NaN says that the value is unknown from then on."""

    times_s: np.ndarray
    values: np.ndarray
    unit: str = ""


@dataclass(frozen=True)
class Block:
    """All that a stream holds, for the channels named, from `start_s` up to `end_s`.

    Times are seconds after `origin_ns` (nanoseconds since 1970, UTC), because float64 seconds since
    1970 are too coarse for tip timing. A pulse channel with an empty array was listened to and silent.
    Time that no block covers is a gap.
    """

    origin_ns: int
    start_s: float
    end_s: float
    sampled: Mapping[str, Samples] = field(default_factory=dict)
    arrivals: Mapping[str, np.ndarray] = field(default_factory=dict)
    process: Mapping[str, Readings] = field(default_factory=dict)
    stream: str = ""
    """Names one unbroken run of a live clock. Empty for recorded data, whose times are believed."""
    notes: tuple[str, ...] = ()
    """What an engineer should know about this data or the gap before it, such as an overrun."""
    received_ns: int | None = None
    """When the end of a live block reached this PC, by its clock."""
    cursor: str | None = None
    """What the source needs to carry on after this block. It is stored with the block's damage."""

    @property
    def channels(self) -> set[str]:
        return {*self.sampled, *self.arrivals, *self.process}

    def time_ns(self, offset_s: float) -> int:
        return self.origin_ns + round(offset_s * 1e9)

    def times_ns(self, offsets_s: np.ndarray) -> np.ndarray:
        return self.origin_ns + np.rint(np.asarray(offsets_s, float) * 1e9).astype(np.int64)


class Source(Protocol):
    """Somewhere blocks come from. Making one claims what it needs, or raises `InputError`."""

    can_wait: bool
    """Whether the data stays there while nobody reads it, as a file's does."""
    restarts: bool = True
    """Whether `blocks` is called again after it has raised. It then opens anew what it needs."""
    trouble: str | None = None
    """What keeps it from its data just now."""
    address: str | None = None
    """Where it listens, if it does."""

    def blocks(self, stop: threading.Event) -> Iterator[Block]:
        """Yield blocks until the data ends or `stop` is set. A block's arrays last until the next."""

    def close(self) -> None:
        """Give up what it has claimed."""
        return

"""A process value over the machine's whole history, in few steps."""

from dataclasses import dataclass

import numpy as np

from damage.jit import kernel
from monitor.records.spans import Spans

SETTLED_NS = 600 * 10**9
FINER = 10  # once a value has been held that long, a change of this much less is kept


@dataclass(frozen=True)
class Trace:
    """Each value holds until the next. NaN is unknown, as is all before the first and after the last."""

    times_ns: np.ndarray
    values: np.ndarray

    def at(self, times_ns: np.ndarray) -> np.ndarray:
        if not len(self.values):
            return np.full(len(times_ns), np.nan)
        return self.values[self.times_ns.searchsorted(times_ns, "right") - 1]

    def where(self, chosen: np.ndarray) -> Spans:
        """The time of the steps chosen."""
        edges_ns = self.times_ns[np.flatnonzero(np.diff(chosen[:-1], prepend=False, append=False))]
        return Spans.of(edges_ns[::2], edges_ns[1::2])

    def merged(self, other: "Trace") -> "Trace":
        """The higher of the two wherever both are known, since that costs more life."""
        first = max(int(self.times_ns.searchsorted(other.times_ns[0])) - 1, 0)
        last = int(self.times_ns.searchsorted(other.times_ns[-1], "right"))
        times = np.union1d(self.times_ns[first:last], other.times_ns)
        middle = Trace(times, np.fmax(self.at(times), other.at(times))).changes()
        return Trace(
            np.concatenate([self.times_ns[:first], middle.times_ns, self.times_ns[last:]]),
            np.concatenate([self.values[:first], middle.values, self.values[last:]]),
        )

    def changes(self) -> "Trace":
        before, after = self.values[:-1], self.values[1:]
        kept = np.append(True, (before != after) & ~(np.isnan(before) & np.isnan(after)))
        return Trace(self.times_ns[kept], self.values[kept])


NO_TRACE = Trace(np.empty(0, np.int64), np.empty(0))

LATEST = np.dtype([("time_ns", "i8"), ("value", "f8"), ("until_ns", "i8"), ("kept_ns", "i8"), ("kept", "f8")])
"""A channel's latest reading, when it goes stale, and the last value that its trace has kept."""


def no_reading() -> np.ndarray:
    return np.array([(0, np.nan, 0, 0, np.nan)], LATEST)


@kernel
def steps_of(
    times_ns: np.ndarray, values: np.ndarray, holds_ns: np.ndarray, deadband: float, latest: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The times, exact values and kept values of steps from the `latest` reading to the last of these.

    The readings must not be earlier than `latest`. The last is only known to hold for its own nanosecond.
    """
    now, size = latest[0], 0
    times = np.empty(2 * len(values) + 2, np.int64)
    exact, kept = np.empty(len(times)), np.empty(len(times))
    for i in range(len(values)):
        if not np.isnan(now.value) and times_ns[i] > now.time_ns:
            times[size], exact[size], kept[size] = now.time_ns, now.value, now.kept
            size += 1
            if now.until_ns < times_ns[i]:
                times[size], exact[size], kept[size] = now.until_ns, np.nan, np.nan
                size, now.kept = size + 1, np.nan
            elif np.isnan(values[i]):
                times[size], exact[size], kept[size] = times_ns[i], np.nan, np.nan
                size += 1
        band = deadband / FINER if times_ns[i] - now.kept_ns > SETTLED_NS else deadband
        if not abs(values[i] - now.kept) <= band:
            now.kept, now.kept_ns = values[i], times_ns[i]
        now.time_ns, now.value, now.until_ns = times_ns[i], values[i], times_ns[i] + holds_ns[i]
    if len(values) and not np.isnan(now.value):
        times[size], exact[size], kept[size] = now.time_ns, now.value, now.kept
        times[size + 1], exact[size + 1], kept[size + 1] = now.time_ns + 1, np.nan, np.nan
        size += 2
    return times[:size], exact[:size], kept[:size]

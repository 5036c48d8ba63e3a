"""A set of times, kept as sorted spans that do not touch."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator

import numpy as np

EARLIEST_NS, LATEST_NS = -(1 << 62) + 1, (1 << 62) + (1 << 61)


class Spans:
    """Times are whole nanoseconds, and `edges` is [start, end, start, end, …]. It is never changed."""

    def __init__(self, edges: np.ndarray | tuple[int, ...] = ()):
        self.edges = np.asarray(edges, np.int64)

    @classmethod
    def between(cls, start: int, end: int) -> "Spans":
        return cls((start, end) if end > start else ())

    @classmethod
    def of(cls, starts: np.ndarray, ends: np.ndarray) -> "Spans":
        """The union of any spans."""
        order = np.flatnonzero(ends > starts)
        if not len(order):
            return cls()
        order = order[starts[order].argsort(kind="stable")]
        starts, reached = starts[order], np.maximum.accumulate(ends[order])
        first = np.append(True, starts[1:] > reached[:-1])
        return cls(np.column_stack([starts[first], reached[np.roll(first, -1)]]).ravel())

    @property
    def starts(self) -> np.ndarray:
        return self.edges[::2]

    @property
    def ends(self) -> np.ndarray:
        return self.edges[1::2]

    def __len__(self) -> int:
        return len(self.edges) // 2

    def __iter__(self) -> Iterator[tuple[int, int]]:
        return zip(self.starts.tolist(), self.ends.tolist(), strict=True)

    def __or__(self, other: "Spans") -> "Spans":
        if len(other) == 1:
            return self._with(*other.edges.tolist(), held=True)
        return self._changed(other, np.logical_or) if len(self) else other

    def __sub__(self, other: "Spans") -> "Spans":
        if len(other) == 1:
            return self._with(*other.edges.tolist(), held=False)
        return self._changed(other, np.greater) if len(self) else self

    def __and__(self, other: "Spans") -> "Spans":
        if not (len(self) and len(other)):
            return Spans()
        if len(self) == len(other) == 1:
            (start, end), (other_start, other_end) = self.edges.tolist(), other.edges.tolist()
            return Spans.between(max(start, other_start), min(end, other_end))
        return Spans(_combined(self.edges[self._near(other)], other.edges[other._near(self)], np.logical_and))

    def _with(self, start: int, end: int, *, held: bool) -> "Spans":
        """With one span `held`, or not. Every block of data does this, and the general way is slow."""
        if end <= start:
            return self
        first, last = bisect_left(self.edges, start), bisect_right(self.edges, end)
        new = np.array([start] * (first % 2 != held) + [end] * (last % 2 != held), np.int64)
        return Spans(np.concatenate([self.edges[:first], new, self.edges[last:]]))

    def _changed(self, other: "Spans", rule: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> "Spans":
        """Only the spans near the other's are looked at, since years may have left very many."""
        if not len(other):
            return self
        near = self._near(other)
        middle = _combined(self.edges[near], other.edges, rule)
        return Spans(np.concatenate([self.edges[: near.start], middle, self.edges[near.stop :]]))

    def _near(self, other: "Spans") -> slice:
        first, last = (
            self.edges.searchsorted(other.edges[0]),
            self.edges.searchsorted(other.edges[-1], "right"),
        )
        return slice(first - first % 2, last + last % 2)

    def holds(self, times: np.ndarray) -> np.ndarray:
        return self.edges.searchsorted(times, "right") % 2 == 1

    def longer_than(self, length_ns: int) -> "Spans":
        return Spans(self.edges[np.repeat(self.ends - self.starts > length_ns, 2)])

    def total_ns(self) -> int:
        return int((self.ends - self.starts).sum())

    def holes(self) -> "Spans":
        """What lies between the spans."""
        return Spans(self.edges[1:-1])

    def overlap_ns(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        return self._before(ends) - self._before(starts)

    def _before(self, times: np.ndarray) -> np.ndarray:
        if not len(self):
            return np.zeros_like(times)
        lengths = self.ends - self.starts
        span = np.maximum(self.starts.searchsorted(times) - 1, 0)
        return (lengths.cumsum() - lengths)[span] + np.clip(times - self.starts[span], 0, lengths[span])


def _combined(one: np.ndarray, other: np.ndarray, rule: Callable[..., np.ndarray]) -> np.ndarray:
    cuts = np.sort(np.concatenate([one, other]), kind="stable")
    inside = rule(one.searchsorted(cuts, "right") & 1, other.searchsorted(cuts, "right") & 1)
    changes = inside.copy()
    changes[1:] ^= inside[:-1]
    return cuts[changes]

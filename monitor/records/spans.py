"""A set of times, kept as sorted spans that do not touch."""

import numpy as np


class Spans:
    """Times are whole nanoseconds. `edges` is [start, end, start, end, …]."""

    def __init__(self, edges: np.ndarray | None = None):
        self.edges = np.empty(0, np.int64) if edges is None else np.array(edges, np.int64)

    def __len__(self) -> int:
        return len(self.edges) // 2

    def add(self, start: int, end: int) -> None:
        self._set(start, end, inside=True)

    def remove(self, start: int, end: int) -> None:
        self._set(start, end, inside=False)

    def _set(self, start: int, end: int, inside: bool) -> None:
        if end > start:
            first, last = int(self.edges.searchsorted(start)), int(self.edges.searchsorted(end, "right"))
            new = [edge for edge, index in ((start, first), (end, last)) if index % 2 != inside]
            self.edges = np.concatenate([self.edges[:first], np.array(new, np.int64), self.edges[last:]])

    def outside(self, start: int, end: int) -> list[tuple[int, int]]:
        """The parts of a span that are not in the set."""
        first, last = int(self.edges.searchsorted(start, "right")), int(self.edges.searchsorted(end))
        cuts = [start, *self.edges[first:last].tolist(), end][first % 2 :]
        return [span for span in zip(cuts[::2], cuts[1::2], strict=False) if span[1] > span[0]]

    def total_ns(self) -> int:
        return int(np.diff(self.edges)[::2].sum())

    def holes(self) -> tuple[np.ndarray, np.ndarray]:
        """The starts and the ends of what lies between the spans."""
        return self.edges[1:-1:2], self.edges[2::2]

    def overlap_ns(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        return self._before(ends) - self._before(starts)

    def _before(self, times: np.ndarray) -> np.ndarray:
        if not len(self):
            return np.zeros_like(times)
        starts, lengths = self.edges[::2], np.diff(self.edges)[::2]
        span = np.maximum(starts.searchsorted(times) - 1, 0)
        return (lengths.cumsum() - lengths)[span] + np.clip(times - starts[span], 0, lengths[span])

"""What the timeline's speeds mean to one crack."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from damage.fracture.propagation import Ranges
from damage.fracture.rises import Rises
from monitor.records.spans import Spans
from monitor.records.timeline import SpeedHistory


@dataclass(frozen=True, eq=False)
class Speeds:
    history: SpeedHistory
    lived: Spans
    hidden_starts_ns: np.ndarray
    """Each is taken as a stop and a start within a moment."""

    @classmethod
    def none(cls) -> Self:
        never = np.empty(0, np.int64)
        return cls(SpeedHistory(never, never, np.empty(0), 0.0), Spans(), never)

    def renewed(self, history: SpeedHistory, lived: Spans, hidden_starts_ns: np.ndarray) -> "Speeds":
        """Itself, with all that it has worked out, unless something has changed."""
        same = (
            history is self.history
            and np.array_equal(lived.edges, self.lived.edges)
            and np.array_equal(hidden_starts_ns, self.hidden_starts_ns)
        )
        return self if same else Speeds(history, lived, hidden_starts_ns)

    @cached_property
    def rises(self) -> Rises:
        steps = self._with_hidden_starts().squared(self.lived)
        return Rises.of(*((times_ns, squared) for times_ns, _, squared in steps))

    def _with_hidden_starts(self) -> SpeedHistory:
        history, times_ns = self.history, self.hidden_starts_ns.repeat(2)
        places = history.times_ns.searchsorted(times_ns, "right")
        shares = np.append(1.0, history.shares)[places]
        shares[::2] = 0
        return replace(
            history,
            times_ns=np.insert(history.times_ns, places, times_ns),
            ends_ns=np.insert(history.ends_ns, places, times_ns),
            shares=np.insert(history.shares, places, shares),
        )

    @cached_property
    def cycles(self) -> Ranges:
        return self.rises.cycles()

    @cached_property
    def highest(self) -> float:
        """Of (speed / rated speed)²."""
        return max((float(squared.max()) for *_, squared in self.history.squared(self.lived)), default=0.0)

    def centrifugal_at(self, times_ns: np.ndarray) -> np.ndarray:
        """That of rated speed where the speed is unknown."""
        steps = self.history.times_ns.searchsorted(times_ns, "right")
        known = times_ns < np.append(0, self.history.ends_ns)[steps]
        return np.where(known, np.append(1.0, self.history.shares)[steps] ** 2, 1.0)

"""What the timeline's speeds mean to one crack."""

from dataclasses import dataclass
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

    @classmethod
    def none(cls) -> Self:
        return cls(SpeedHistory(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0), 0.0), Spans())

    def renewed(self, history: SpeedHistory, lived: Spans) -> "Speeds":
        """Itself, with all that it has worked out, unless something has changed."""
        same = history is self.history and np.array_equal(lived.edges, self.lived.edges)
        return self if same else Speeds(history, lived)

    @cached_property
    def rises(self) -> Rises:
        return Rises.of(*((times_ns, squared) for times_ns, _, squared in self.history.squared(self.lived)))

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

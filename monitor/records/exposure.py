"""What the timeline says of one life."""

from dataclasses import dataclass, field

import numpy as np

from damage.histogram import NO_CYCLES, Cycles
from monitor.records.operating_states import UnobservedTime
from monitor.records.passages import Passages
from monitor.records.timeline import SpeedHistory


@dataclass(frozen=True, eq=False)
class Exposure:
    observed_s: float = 0.0
    unobserved_s: float = 0.0
    speed_cycles: Cycles = NO_CYCLES
    """Of (speed / rated speed)², as far as its own signal does not hold them."""
    starts_ns: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    stops: int = 0
    gap_ns: int = 0
    """When its latest gap ended."""
    behind: bool = False
    """The machine has run on since its last data."""
    conflict_ns: int = 0
    """When the evidence of running last disagreed."""
    unobserved: UnobservedTime | None = None
    passages: Passages | None = None
    speeds: SpeedHistory | None = None
    running_share: float = 1.0
    """Of the calendar time that it has been monitored for."""

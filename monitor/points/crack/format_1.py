"""A crack's state in a store of format 1."""

import numpy as np

from damage.fracture.crack_history import NO_CHAPTERS, with_periods
from damage.histogram import Cycles
from dsp.state import State
from monitor.points.crack.growth import RECORD
from monitor.points.crack.vibration import ranges_of
from monitor.records.spans import EARLIEST_NS


def upgraded_crack(old: np.void, cycles: Cycles, time_ns: int) -> State:
    """The time of its last inspection was not kept, so all that it had measured counts as before that."""
    record = np.zeros(1, RECORD)
    for name in set(old.dtype.names or ()).intersection(RECORD.names or ()):
        record[name] = old[name]
    record["then_ns"], record["risen_ns"], record["earlier_starts"] = time_ns, EARLIEST_NS, old["starts"]
    record["peak_centrifugal"] = 1
    record["largest_mpa"] = record["peak_vibration_mpa"] = cycles.amplitude_mpa.max(initial=0)
    chapters = NO_CHAPTERS
    if not old["found_mm"]:
        depths_mm, ends = np.array([old["configured_mm"], old["depth_mm"]]), np.array([len(cycles)])
        chapters = with_periods(
            chapters, depths_mm, np.zeros(1, np.int64), np.zeros(1), ranges_of(cycles), ends
        )
    return {"crack": record, "chapters": chapters, "waiting": np.empty((3, 0)), "open": np.empty((3, 0))}

"""What the load says of a tachometer that may have frozen, and so hides the starts that grow a crack."""

from typing import NamedTuple

import numpy as np

from monitor.points.conditions import LOADED_MW, Conditions
from monitor.points.contradictions import AT_SPEED, LONGEST_IDLING_NS, SLOWEST_UNDER_LOAD
from monitor.records.corrections import Action
from monitor.records.spans import EARLIEST_NS, LATEST_NS, Spans
from monitor.records.timeline import SpeedHistory


class FalseSpeeds(NamedTuple):
    idling: Spans
    """Hours at rated speed without load, in a pause of the load in which no stop was read."""
    too_slow: Spans
    """For the load."""
    hidden_starts_ns: np.ndarray
    """When the load came back after such a pause."""


NO_FALSE_SPEEDS = FalseSpeeds(Spans(), Spans(), np.empty(0, np.int64))


def false_speeds(conditions: Conditions, speeds: SpeedHistory, lived: Spans) -> FalseSpeeds:
    """By the whole timeline, so that it plays no part whether speed or load came first."""
    speed, load, machine = conditions.timeline.speed_rpm, conditions.timeline.load_mw, conditions.machine
    if not len(load.values):
        return NO_FALSE_SPEEDS
    for correction in conditions.corrections:
        if correction.undone_ns is None and correction.action in (Action.RUNNING, Action.STANDSTILL):
            lived -= Spans.between(correction.from_ns, correction.to_ns)
    loaded, shares = load.where(load.values > LOADED_MW), speed.values / machine.rated_speed_rpm
    slow = speed.where((shares < SLOWEST_UNDER_LOAD) & (speed.values >= machine.running_above_rpm))
    too_slow = (loaded & slow & lived).longer_than(round(machine.stale_after_s * 1e9))

    unloaded = load.where(np.abs(load.values) <= LOADED_MW)
    idling = (unloaded & speed.where(shares > AT_SPEED) & lived).longer_than(LONGEST_IDLING_NS)
    pauses = loaded.starts.searchsorted(idling.ends)
    from_ns, until_ns = (
        np.append(EARLIEST_NS, loaded.ends)[pauses],
        np.append(loaded.starts, LATEST_NS)[pauses],
    )
    read_ns = np.union1d(speeds.starts_ns, speeds.stops_ns)
    unread = read_ns.searchsorted(from_ns) == read_ns.searchsorted(until_ns, "right")
    starts_ns = np.unique(until_ns[unread])
    return FalseSpeeds(Spans(idling.edges[unread.repeat(2)]), too_slow, starts_ns[lived.holds(starts_ns)])

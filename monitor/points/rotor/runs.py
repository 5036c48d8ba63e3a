"""Sharing a rotor's thermal damage among its runs. A run lasts from the coldest moment of one standstill
to that of the next, and holds the damage of its start and of its stop. What is left belongs to the hours.

A start is all the heating until the rotor is first cooled again, and a stop is the last cooling.
"""

import numpy as np

from damage.jit import kernel
from monitor.records.timeline import STARTED_ABOVE

HOUR_NS = 3600 * 10**9
START_LASTS_NS = 12 * HOUR_NS  # the slowest cold start has soaked by then
STOP_PAUSE_NS = HOUR_NS  # unloading may pause for this long; a pause of twice that ends it
GATE_MPA = 10.0  # 3 K: the noise and the steps of a thermocouple's readings are no cycles
OVER_AFTER_NS, OVER_BELOW = HOUR_NS // 2, 0.1  # a start is over once its stress is this share of the peak

RUN = np.dtype(
    [
        ("from_ns", "i8"),
        ("up_ns", "i8"),  # the end of the interval in which it had run up; 0 is no run
        ("until_ns", "i8"),
        ("metal_c", "f8"),
        ("peak_mpa", "f8"),
        ("damage", "f8"),
        ("epoch", "i8"),  # how many corrections had been made before it
        ("widest_mpa", "f8"),  # the range of all the starts and stops that its meter had seen by then
        ("blind", "?"),  # its run-up was not seen
        ("unseen_rise", "?"),  # part of its heating lay in a gap, or may have
        ("heating", "?"),  # its start has not ended
        ("to_log", "?"),  # the timeline has counted its start, which is not yet over
    ]
)
RUNNING, COMING = range(2)
"""The two that are open: the latest run, and while the shaft is slow, the next."""
LATE = np.dtype(
    [
        ("reached_ns", "i8"),
        ("since_ns", "i8"),
        ("damage", "f8", 2),  # this and the next: since then, and in the hour or the cooling before
        ("trough_mpa", "f8", 2),
        ("cooling", "?"),
        ("highest_mpa", "f8"),  # this and the next are of all starts and stops
        ("lowest_mpa", "f8"),
    ]
)
"""The latest cooling in running, which is the stop's if one follows."""
ROW = np.dtype(
    [
        ("start_ns", "i8"),
        ("end_ns", "i8"),
        ("speed_share", "f8"),
        ("mean_c", "f8"),
        ("highest_mpa", "f8"),  # this and the next two are NaN where no reading came
        ("lowest_mpa", "f8"),
        ("last_mpa", "f8"),
        ("damage", "f8"),
        ("started", "?"),
        ("started_unseen", "?"),  # in a gap just before it
        ("known", "?"),
        ("unseen_rise", "?"),
    ]
)


@kernel
def _keep_for_a_stop(
    lates: np.ndarray, end_ns: int, last_mpa: float, lowest_mpa: float, damage: float
) -> None:
    late = lates[0]
    if last_mpa > GATE_MPA or end_ns - late.since_ns > 2 * STOP_PAUSE_NS:
        late.since_ns, late.damage[:], late.trough_mpa[:] = end_ns, 0.0, 0.0
    elif end_ns - late.since_ns > STOP_PAUSE_NS:
        late.damage[1], late.trough_mpa[1] = late.damage[0], late.trough_mpa[0]
        late.since_ns, late.damage[0], late.trough_mpa[0] = end_ns, 0.0, 0.0
    if last_mpa < -GATE_MPA:
        late.since_ns = end_ns
    if last_mpa <= GATE_MPA:
        late.damage[0] += damage
        late.trough_mpa[0] = min(late.trough_mpa[0], lowest_mpa)


@kernel
def share_out(
    rows: np.ndarray,
    open_runs: np.ndarray,
    lates: np.ndarray,
    longest_ns: int,
    epoch: int,
    ended: np.ndarray,
    over: np.ndarray,
) -> tuple[int, int]:
    """Fills in the runs that have `ended`, and those whose start is `over`, and gives how many of each."""
    run, coming, late = open_runs[RUNNING], open_runs[COMING], lates[0]
    endings = overs = 0
    for row in rows:
        slow = row.speed_share < STARTED_ABOVE
        after_gap = late.reached_ns > 0 and row.start_ns - late.reached_ns > longest_ns
        restarted = row.started and row.start_ns - run.up_ns > longest_ns
        stops = not coming.from_ns and (slow or restarted or (after_gap and row.started_unseen))
        run.unseen_rise = run.unseen_rise or (after_gap and run.to_log)
        if stops:
            run.damage += late.damage.sum()
            late.lowest_mpa = min(late.lowest_mpa, late.trough_mpa.min())
            late.damage[:], late.trough_mpa[:], coming.damage = 0.0, 0.0, 0.0
        # A standstill that is hotter after a gap is another one.
        anew = (slow and row.unseen_rise) or not row.mean_c > coming.metal_c
        if stops or (coming.from_ns and anew):
            run.damage += coming.damage
            coming.from_ns = late.reached_ns if after_gap else row.start_ns
            coming.metal_c, coming.peak_mpa, coming.damage = row.mean_c, 0.0, 0.0
            coming.epoch, coming.blind, coming.unseen_rise = epoch, False, False
            run.until_ns = coming.from_ns
        late.reached_ns = row.end_ns

        size_mpa = max(abs(row.highest_mpa), abs(row.lowest_mpa))
        read, cooling, up_for_ns = (
            not np.isnan(row.last_mpa),
            row.last_mpa < -GATE_MPA,
            row.end_ns - run.up_ns,
        )
        if cooling and not late.cooling and up_for_ns > OVER_AFTER_NS:
            run.heating = False
        late.cooling = cooling if read else late.cooling
        faded = up_for_ns > OVER_AFTER_NS and size_mpa <= OVER_BELOW * run.peak_mpa
        if run.to_log and (stops or faded or not run.heating or up_for_ns > START_LASTS_NS):
            run.to_log = False
            over[overs], overs = open_runs[RUNNING], overs + 1

        if coming.from_ns and (row.started or row.speed_share >= STARTED_ABOVE):
            ended[endings], endings = open_runs[RUNNING], endings + (run.up_ns > 0)
            coming.blind = coming.blind or not row.known or (after_gap and not row.started)
            coming.up_ns, coming.to_log, coming.heating = row.end_ns, False, True
            open_runs[RUNNING], coming.from_ns = open_runs[COMING], 0
        own = open_runs[COMING if coming.from_ns else RUNNING]
        own.until_ns, own.to_log = row.end_ns, own.to_log or row.started
        if not read:
            continue
        if coming.from_ns or run.heating:
            own.damage, own.unseen_rise = own.damage + row.damage, own.unseen_rise or row.unseen_rise
            # Once the start is over, cooling is that of the stop.
            own.peak_mpa = max(own.peak_mpa, size_mpa if coming.from_ns or own.to_log else row.highest_mpa)
            late.highest_mpa = max(late.highest_mpa, row.highest_mpa)
            late.lowest_mpa = min(late.lowest_mpa, row.lowest_mpa)
            run.widest_mpa = late.highest_mpa - late.lowest_mpa
            run.heating = run.heating and row.end_ns - run.up_ns <= START_LASTS_NS
        else:
            _keep_for_a_stop(lates, row.end_ns, row.last_mpa, row.lowest_mpa, row.damage)
    return endings, overs

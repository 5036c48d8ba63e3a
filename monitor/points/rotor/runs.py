"""Sharing a rotor's thermal damage among its runs. A run lasts from the coldest moment of one standstill
to that of the next, and holds the damage of its start and of its stop. What is left belongs to the hours."""

import numpy as np

from damage.jit import kernel
from monitor.records.timeline import STARTED_ABOVE

HOUR_NS = 3600 * 10**9
START_LASTS_NS = 12 * HOUR_NS  # the slowest cold start has soaked by then
STOP_LASTS_NS = 3 * HOUR_NS  # so long before a stop, and at most twice that, is its unloading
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
        ("blind", "?"),  # its temperatures were not all seen
        ("to_log", "?"),  # the timeline has counted its start, which is not yet over
    ]
)
RUNNING, COMING = range(2)
"""The two that are open: the latest run, and while the shaft is slow, the next."""
LATE = np.dtype([("reached_ns", "i8"), ("since_ns", "i8"), ("newer", "f8"), ("older", "f8")])
"""The damage of the last hours of running, which is the stop's if one follows."""
ROW = np.dtype(
    [
        ("start_ns", "i8"),
        ("end_ns", "i8"),
        ("speed_share", "f8"),
        ("mean_c", "f8"),
        ("highest_mpa", "f8"),  # this and the next are NaN where no reading came
        ("lowest_mpa", "f8"),
        ("damage", "f8"),
        ("started", "?"),
        ("known", "?"),
        ("unseen_rise", "?"),
    ]
)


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
        stops = not coming.from_ns and (slow or after_gap or restarted)
        if stops:
            run.damage += late.newer + late.older
            late.newer = late.older = coming.damage = 0.0
        # A standstill that is hotter after a gap is another one.
        anew = (slow and row.unseen_rise) or not row.mean_c > coming.metal_c
        if stops or (coming.from_ns and anew):
            run.damage += coming.damage
            coming.from_ns = late.reached_ns if after_gap else row.start_ns
            coming.metal_c, coming.peak_mpa, coming.damage = row.mean_c, 0.0, 0.0
            coming.epoch, coming.blind = epoch, False
            run.until_ns = coming.from_ns
        late.reached_ns = row.end_ns

        size_mpa = max(abs(row.highest_mpa), abs(row.lowest_mpa))
        faded = row.end_ns - run.up_ns > OVER_AFTER_NS and size_mpa <= OVER_BELOW * run.peak_mpa
        if run.to_log and (stops or faded or row.end_ns - run.up_ns > START_LASTS_NS):
            run.to_log = False
            over[overs], overs = open_runs[RUNNING], overs + 1

        if coming.from_ns and (row.started or row.speed_share >= STARTED_ABOVE):
            ended[endings], endings = open_runs[RUNNING], endings + (run.up_ns > 0)
            coming.blind = coming.blind or not row.known or (after_gap and not row.started)
            coming.up_ns, coming.to_log = row.end_ns, False
            open_runs[RUNNING], coming.from_ns = open_runs[COMING], 0
        own = open_runs[COMING if coming.from_ns else RUNNING]
        own.until_ns, own.to_log = row.end_ns, own.to_log or row.started
        if coming.from_ns or row.end_ns - run.up_ns <= START_LASTS_NS:
            own.damage, own.blind = own.damage + row.damage, own.blind or row.unseen_rise
            # Once the start is over, cooling is that of the stop.
            peak_mpa = size_mpa if coming.from_ns or own.to_log else row.highest_mpa
            own.peak_mpa = peak_mpa if peak_mpa > own.peak_mpa else own.peak_mpa
        else:
            if row.end_ns - late.since_ns > STOP_LASTS_NS:
                late.since_ns, late.older, late.newer = row.end_ns, late.newer, 0.0
            late.newer += row.damage
    return endings, overs

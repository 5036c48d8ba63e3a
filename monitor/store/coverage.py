"""Which time a stored life has data for, and how finely that data can be corrected."""

from sqlalchemy import Connection

from monitor.records.coverage import LEAST_GAP_NS, Coverage, coverage_key
from monitor.records.spans import Spans
from monitor.records.values import Json, iso_time
from monitor.store import ledger, points
from monitor.store.states import load_states

LAG_NS = 2 * 10**9  # a channel may be this far behind the others without a gap being shown


def coverage_of(connection: Connection, place: object, machine: int, key: int, most_spans: int) -> Json:
    """`corrections` are the numbers of the strikes and rescalings that reached it, under any name."""
    point = points.load_point(connection, place, key)
    if "coverage" not in point.state:  # format 1, until it is next counted with
        return {"monitored_since": None, "spans": [], "complete": True, "periods": [], "corrections": []}
    owner = coverage_key(int(point.state["coverage"][0]))
    states = load_states(connection, place, machine, "timeline", owner)
    standing, monitored = (Spans(states["timeline"][name]) for name in ("standing", "monitored"))
    # One more than is wanted of each kind tells whether any are left out.
    spans = sorted(
        (start, end, kind)
        for kind, each in _kinds_of_time(Coverage.of(states[owner]), standing, monitored).items()
        for start, end in Spans(each.longer_than(LEAST_GAP_NS).edges[-2 * (most_spans + 1) :])
    )
    return {
        "monitored_since": iso_time(monitored.edges[0]) if len(monitored) else None,
        "spans": [
            {"from": iso_time(start), "to": iso_time(end), "kind": kind}
            for start, end, kind in spans[-most_spans:]
        ],
        "complete": len(spans) <= most_spans,
        "periods": ledger.resolution(connection, place, key),
        "corrections": point.state["corrections"]["number"].tolist(),
    }


def _kinds_of_time(coverage: Coverage, standing: Spans, monitored: Spans) -> dict[str, Spans]:
    time = coverage.running_time(standing, monitored, Spans(), LAG_NS)
    struck = (coverage.heard - coverage.counted) - standing
    lived = ((monitored | coverage.heard) & coverage.life) | coverage.undated
    return {
        "observed": time.observed,
        "unobserved": time.unobserved - struck,
        "struck": struck,
        "standstill": standing & lived,
    }

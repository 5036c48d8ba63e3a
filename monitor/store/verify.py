"""Reading a whole record to see that it is sound."""

import logging
import math
from collections.abc import Mapping, Sequence

from sqlalchemy import Connection, Table, func, select

from dsp.state import State
from monitor.records.checkpoint import SavedPoint
from monitor.records.coverage import coverage_key
from monitor.records.values import Json, iso_time
from monitor.store import points
from monitor.store.errors import StoreDamaged
from monitor.store.ledger import load_periods
from monitor.store.packing import from_json
from monitor.store.reader import StoreReader
from monitor.store.record import load_record
from monitor.store.schema import events, machines, operating, trends
from monitor.store.spectra import count_damaged

MACHINE_STATES = ("timeline", "corrections", "clocks", "cursors")
ROUNDING = 1e-7
"""Two sums of the same billion numbers, added in different orders, cannot differ by more."""

log = logging.getLogger(__name__)


def verify(reader: StoreReader) -> Json:
    """Says what the record holds, or raises `StoreDamaged`."""
    with reader.snapshot() as connection:
        return verify_snapshot(reader, connection)


def verify_snapshot(reader: StoreReader, connection: Connection) -> Json:
    place, machine = reader.place, reader.key
    place.check(connection, thorough=True)
    record = load_record(connection, place, machine)
    living, retired = record.points, record.former
    _check_states(place, living, record.states)
    keys = points.every_key(connection, machine)
    trend_rows = sum(_check_sums(connection, place, keys[point.id], point) for point in (*living, *retired))
    details = connection.scalars(select(events.c.detail).where(events.c.machine == machine))
    try:
        event_count = len([bool(from_json(detail)) for detail in details])
    except (ValueError, TypeError):
        raise StoreDamaged(place, "an entry in the event log is unreadable") from None
    if damaged := count_damaged(connection, machine):
        log.warning(
            "%s: %d spectra or waveforms fail their checksums and are not shown. "
            "No figure depends on them, but check the disk",
            place,
            damaged,
        )

    row = connection.execute(select(machines).where(machines.c.id == machine)).one()
    return {
        "machine": reader.machine,
        "stored": iso_time(row.written_ns),
        "data_time": None if row.time_ns is None else iso_time(row.time_ns),
        "points": len(living),
        "retired_points": len(retired),
        "trend_rows": trend_rows,
        "events": event_count,
    }


def _check_states(place: object, living: Sequence[SavedPoint], states: Mapping[str, State]) -> None:
    """All that counting needs in order to carry on must be there."""
    for point in living:
        if "totals" in point.state:
            coverage = point.state.get("coverage")
            owners = ["conditions", f"meter/{point.figures.group}"]
            owners += ["sources"] if coverage is None else [*MACHINE_STATES, coverage_key(int(coverage[0]))]
            if missing := [owner for owner in owners if owner not in states]:
                raise StoreDamaged(place, f"the state of {missing[0]!r} is missing")


def _check_sums(connection: Connection, place: object, key: int, point: SavedPoint) -> int:
    """The trends, the operating map and the ledger must each hold all of the point's time. Gives its rows."""
    count, duration_s, cycles, *by_time = _sums(
        connection, trends, key, "duration_s", "cycles", "damage", "observed_s"
    )
    pairs = {
        "operating classes and the trends": zip(
            by_time, _sums(connection, operating, key, "damage", "observed_s")[1:], strict=True
        )
    }
    if "totals" in point.state:
        total = point.state["totals"][0]
        if "booked_s" in total.dtype.names:
            pairs["trends"] = zip([duration_s], [total["booked_s"]], strict=True)
        else:  # format 1 did not sum its trends' time
            pairs["trends"] = zip([cycles], [total["cycles"].sum()], strict=True)
        if "logged_s" in total.dtype.names:
            logged_s = load_periods(connection, place, key).rows["duration_s"].sum()
            pairs["ledger's periods"] = zip([logged_s], [total["logged_s"]], strict=True)
    for what, sums in pairs.items():
        if not all(math.isclose(one, other, rel_tol=ROUNDING, abs_tol=1e-300) for one, other in sums):
            raise StoreDamaged(place, f"the {what} of {point.id!r} do not add up to its totals")
    return int(count)


def _sums(connection: Connection, table: Table, key: int, *names: str) -> list[float]:
    query = select(func.count(), *(func.sum(table.c[name]) for name in names))
    return [each or 0.0 for each in connection.execute(query.where(table.c.point == key)).one()]

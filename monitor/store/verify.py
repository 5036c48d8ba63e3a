"""Reading a whole record to see that it is sound."""

import math

from sqlalchemy import Connection, Table, func, select

from monitor.records.values import Json, iso_time
from monitor.store import points
from monitor.store.errors import StoreDamaged
from monitor.store.packing import from_json
from monitor.store.reader import StoreReader
from monitor.store.schema import events, machines, operating, trends

ROUNDING = 1e-7
"""Two sums of the same billion numbers, added in different orders, cannot differ by more."""


def verify(reader: StoreReader) -> Json:
    """Says what the record holds, or raises `StoreDamaged`."""
    with reader.snapshot() as connection:
        return verify_snapshot(reader, connection)


def verify_snapshot(reader: StoreReader, connection: Connection) -> Json:
    place, machine = reader.place, reader.key
    place.check(connection, thorough=True)
    living, retired = (points.load_points(connection, place, machine, ended) for ended in (False, True))
    points.load_states(connection, place, machine)

    trend_rows = 0
    for ended in (False, True):
        for point_id, key in points.point_keys(connection, machine, ended).items():
            count, *by_time = _sums(connection, trends, key)
            _, *by_class = _sums(connection, operating, key)
            for one, other in zip(by_time, by_class, strict=True):
                if not math.isclose(one or 0, other or 0, rel_tol=ROUNDING, abs_tol=1e-300):
                    raise StoreDamaged(place, f"the trends of {point_id!r} do not add up to its totals")
            trend_rows += count

    details = connection.scalars(select(events.c.detail).where(events.c.machine == machine))
    try:
        event_count = len([bool(from_json(detail)) for detail in details])
    except (ValueError, TypeError):
        raise StoreDamaged(place, "an entry in the event log is unreadable") from None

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


def _sums(connection: Connection, table: Table, key: int) -> tuple:
    query = select(func.count(), func.sum(table.c.damage), func.sum(table.c.observed_s))
    return tuple(connection.execute(query.where(table.c.point == key)).one())

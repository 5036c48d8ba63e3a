"""The event log."""

from collections.abc import Sequence

from sqlalchemy import Connection, delete, insert, select

from monitor.records.events import Event
from monitor.records.values import Json, iso_time
from monitor.store.packing import from_json, storable, to_json
from monitor.store.schema import events

KEPT_FOR_EVER = ("audit", "crossing")
MOST_OF_A_KIND = 50_000
"""Each other kind is bounded by itself, so that a flood of gaps cannot push the alarms out."""
LONGEST_MESSAGE = 2000


def add_events(connection: Connection, machine: int, new: Sequence[Event]) -> None:
    rows = [
        {
            "machine": machine,
            "time_ns": int(event.time_ns),
            "kind": str(event.kind),
            "subject": storable(event.subject),
            "message": storable(event.message[: None if event.kind == "audit" else LONGEST_MESSAGE]),
            "detail": to_json(event.detail),
        }
        for event in new
    ]
    if rows:
        connection.execute(insert(events), rows)


def trim(connection: Connection, machine: int, kind: str) -> None:
    """Drop those written first. Their times may be a wrong clock's."""
    if kind not in KEPT_FOR_EVER:
        alike = (events.c.machine == machine) & (events.c.kind == kind)
        newest_dropped = select(events.c.id).where(alike).order_by(events.c.id.desc()).offset(MOST_OF_A_KIND)
        if last := connection.scalar(newest_dropped.limit(1)):
            connection.execute(delete(events).where(alike, events.c.id <= last))


def latest_events(
    connection: Connection,
    machine: int,
    kind: str | None,
    subject: str | None,
    start_ns: int,
    limit: int | None,
) -> list[Json]:
    """The newest first."""
    query = select(events).where(events.c.machine == machine, events.c.time_ns >= start_ns)
    for column, wanted in ((events.c.kind, kind), (events.c.subject, subject)):
        if wanted is not None:
            query = query.where(column == storable(wanted))
    return [
        {
            "time": iso_time(row.time_ns),
            "kind": row.kind,
            "subject": row.subject,
            "message": row.message,
            "detail": from_json(row.detail),
        }
        for row in connection.execute(
            query.order_by(events.c.time_ns.desc(), events.c.id.desc()).limit(limit)
        )
    ]

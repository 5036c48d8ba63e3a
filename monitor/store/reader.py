"""Reading a store or a backup, also while the daemon writes."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sqlalchemy import Connection, select

from dsp.state import State
from monitor.records.checkpoint import Checkpoint, SavedPoint
from monitor.records.corrections import Correction
from monitor.records.figures import Figures
from monitor.records.values import Json, iso_time
from monitor.store import events, operating_map, points, schema, trends
from monitor.store.coverage import coverage_of
from monitor.store.location import locate, machine_names, machine_row, other_machine
from monitor.store.packing import from_json
from monitor.store.record import load_record
from monitor.store.states import load_corrections, load_state

EARLIEST_NS, LATEST_NS = -(2**63) + 1, 2**63 - 1


class StoreReader:
    """One machine's record. `machine` may be left out where the store holds only one.

    Each call has a connection of its own, so any thread may call and there is nothing to close.
    An unknown point raises `KeyError`.
    """

    def __init__(self, location: Path | str, machine: str | None = None):
        self.place = locate(location)
        with self.place.explaining():
            self._engine = self.place.reading()
        with self.snapshot() as connection:
            self.place.check(connection, thorough=False)
            names = machine_names(connection)
            name = names[0] if machine is None and len(names) == 1 else machine
            if name is None or not (row := machine_row(connection, name)):
                raise other_machine(self.place, machine, names)
        self.machine: str = row.name
        self.key: int = row.id

    @contextmanager
    def snapshot(self) -> Iterator[Connection]:
        """A connection that sees the store as it was at one moment."""
        with self.place.explaining(), self._engine.connect() as connection:
            yield connection

    def points(self, retired: bool = False) -> list[SavedPoint]:
        """The living points, or the retired ones. `g1@2` is the second to have ended its life as `g1`."""
        with self.snapshot() as connection:
            return points.load_points(connection, self.place, self.key, retired)

    def point(self, point_id: str) -> SavedPoint:
        with self.snapshot() as connection:
            key = points.point_key(connection, self.key, point_id)
            return points.load_point(connection, self.place, key)

    def record(self) -> Checkpoint:
        with self.snapshot() as connection:
            return load_record(connection, self.place, self.key)

    def numbers(self) -> dict[str, int]:
        """Each living point's number, from 0, which lasts through renaming and replacement."""
        with self.snapshot() as connection:
            return points.point_numbers(connection, self.key)

    def history(
        self, point_id: str, start_ns: int | None = None, end_ns: int | None = None, max_rows: int = 1000
    ) -> Json:
        """A list for each column, oldest first. `cumulative_damage` counts from the start of the record."""
        with self.snapshot() as connection:
            key = points.point_key(connection, self.key, point_id)
            return trends.history(connection, key, *storable_span(start_ns, end_ns), max_rows)

    def events(
        self,
        kind: str | None = None,
        subject: str | None = None,
        start_ns: int | None = None,
        limit: int | None = 1000,
    ) -> list[Json]:
        """Newest first."""
        with self.snapshot() as connection:
            start_ns, _ = storable_span(start_ns, None)
            return events.latest_events(connection, self.key, kind, subject, start_ns, limit)

    def operating_map(self, point_id: str | None = None) -> Json:
        with self.snapshot() as connection:
            key = None if point_id is None else points.point_key(connection, self.key, point_id)
            return operating_map.operating_map(connection, self.key, key)

    def corrections(self) -> list[Correction]:
        with self.snapshot() as connection:
            return load_corrections(connection, self.place, self.key)

    def state(self, owner: str) -> State:
        """Empty if there is none."""
        with self.snapshot() as connection:
            return load_state(connection, self.place, self.key, owner)

    def coverage(self, point_id: str, most_spans: int = 500) -> Json:
        """The latest spans of each kind of time in a life, and how finely its data can be corrected."""
        with self.snapshot() as connection:
            key = points.point_key(connection, self.key, point_id)
            return coverage_of(connection, self.place, self.key, key, most_spans)

    def fleet(self, limit: int = 100) -> list[Json]:
        with self.snapshot() as connection:
            return _ranking(connection, limit)


def fleet(location: Path | str, limit: int) -> list[Json]:
    """The living points of every machine in a store, shortest residual life first."""
    place = locate(location)
    with place.explaining(), place.reading().connect() as connection:
        place.check(connection, thorough=False)
        return _ranking(connection, limit)


def _ranking(connection: Connection, limit: int) -> list[Json]:
    machine, point, total = schema.machines.c, schema.points.c, schema.totals.c
    rows = connection.execute(
        select(machine.name.label("machine"), machine.written_ns, point.name, total.figures)
        .select_from(schema.totals.join(schema.points).join(schema.machines))
        .where(point.life == schema.LIVING, machine.replaced_ns.is_(None))
        .order_by(total.residual_life_h.nulls_last(), total.life_used.desc().nulls_last(), point.id)
        .limit(limit)
    )
    found = [(Figures.from_json(from_json(row.figures) | {"id": row.name}), row) for row in rows]
    return [
        {"machine": row.machine, **figures.json, "stored": iso_time(row.written_ns)}
        for figures, row in sorted(found, key=lambda each: each[0].urgency)
    ]


def storable_span(start_ns: int | None, end_ns: int | None) -> tuple[int, int]:
    """Within a database's 64 bits. None leaves an end open."""
    ends = EARLIEST_NS if start_ns is None else start_ns, LATEST_NS if end_ns is None else end_ns
    first, last = (min(max(int(end), EARLIEST_NS), LATEST_NS) for end in ends)
    return first, last

"""The one writer of a machine's record."""

import time
from collections import Counter, deque
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Self

import numpy as np
from sqlalchemy import Connection, insert, select, update
from sqlalchemy.exc import SQLAlchemyError

from damage.sn_curve import SNCurve
from monitor.errors import UserError
from monitor.records.checkpoint import Checkpoint
from monitor.records.intervals import joined
from monitor.records.ledger import Periods
from monitor.store import events, ledger, migrations, operating_map, points, trends
from monitor.store.errors import StoreUnavailable
from monitor.store.folder import Folder
from monitor.store.loadings import LoadingWriter
from monitor.store.location import locate, machine_names, machine_row, other_machine
from monitor.store.record import load_record
from monitor.store.revision import Revision, revise
from monitor.store.schema import machines
from monitor.store.spectra import SignalWriter
from monitor.store.states import StateWriter, load_corrections

__all__ = ["Store", "StoreUnavailable"]

PAGE_BYTES = 4096
INSERTED_AT_ONCE = 8192
TIDY_EVERY_NS = 600 * 10**9
TIDY_ROWS = 20_000
VISIT_COSTS_ROWS = 500
TRIM_EVERY_EVENTS = 1000


class Store:
    """Claims a machine's record in a folder or at a PostgreSQL URL, and begins one if there is none.

    It may be used from any thread, but from one at a time.
    """

    def __init__(self, location: Path | str, machine: str):
        self.machine = machine
        self._place = locate(location)
        self._connection: Connection | None = None
        self._within_transaction = False
        self._keys: dict[str, int] | None = None
        self._writers: tuple[StateWriter, LoadingWriter, SignalWriter] | None = None
        self._unconfirmed: tuple[tuple[int, int], Checkpoint] | None = None
        self._landed: Checkpoint | None = None
        self._untidy: deque[int] = deque()
        self._now_ns = self._tidied_ns = self._new_rows = 0
        self._new_events: Counter[str] = Counter()
        try:
            self._open()
        except BaseException:
            self.close()
            raise

    def _open(self) -> None:
        """Claim the record, bring its tables up to date, and note which commit it is at."""
        with self._place.explaining():
            self._engine = self._place.writing()
            self._connection = connection = self._engine.connect()
            self._place.claim(connection, self.machine)
            migrations.upgrade(connection, self._place)
            if not (row := machine_row(connection, self.machine)):
                if isinstance(self._place, Folder) and (names := machine_names(connection)):
                    raise other_machine(self._place, self.machine, names)
                new = insert(machines).values(name=self.machine, commits=0, written_ns=time.time_ns())
                connection.execute(new)
                row = machine_row(connection, self.machine)
            assert row
            connection.commit()
        self._key, self._version, self._now_ns = row.id, (row.commits, row.written_ns), row.time_ns or 0
        self._place.note(row.commits)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if self._connection:
            with suppress(SQLAlchemyError):
                self._connection.close()
        self._connection = None
        self._place.close()

    def load(self) -> Checkpoint:
        """The points, the ended lives and the states, as last committed."""
        with self._writing() as connection:
            return load_record(connection, self._place, self._key)

    def commit(self, checkpoint: Checkpoint) -> int:
        """Write all of it or nothing, and return roughly how many bytes that took.

        After `StoreUnavailable`, commit the same object again before any other: if the failed try did
        reach the database, it is then recognised and not added twice.
        """
        with self._writing() as connection:
            size = 0 if checkpoint is self._landed else self._write(connection, checkpoint)
        self._landed = None
        return size

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Make the commits within it one: if anything fails, none of them is kept."""
        connection = self._begin()
        self._within_transaction = True
        try:
            yield
            if not connection.in_transaction():
                raise StoreUnavailable(f"{self._place}: a write failed, so none of this run was stored")
            with self._place.explaining():
                connection.commit()
            version = self._unconfirmed[0] if self._unconfirmed else self._version
            self._place.note(version[0])
            self._version, self._unconfirmed = version, None
        except BaseException:
            self._abandon()
            raise
        finally:
            self._within_transaction = False

    def tidy(self) -> bool:
        """Roll up some aged trends and trim the log. Returns whether there is more to do.

        A step is short, but always larger than what was committed since the last, so it keeps up.
        """
        aged = abs(self._now_ns - self._tidied_ns) >= TIDY_EVERY_NS
        if not (self._untidy or aged or self._new_events.total() >= TRIM_EVERY_EVENTS):
            return False
        with self._writing() as connection:
            for kind in self._new_events:
                events.trim(connection, self._key, kind)
            if aged and not self._untidy:
                self._untidy.extend(self._point_keys(connection).values())
                self._tidied_ns = self._now_ns
            allowed = TIDY_ROWS + len(trends.TIERS) * self._new_rows
            while self._untidy and allowed > 0:
                moved, finished = trends.roll_up(connection, self._untidy[0], self._now_ns, allowed)
                merged = self._merge_ledger(connection, self._untidy[0])
                allowed -= moved + merged + VISIT_COSTS_ROWS
                if finished and not merged:
                    self._untidy.popleft()
        self._new_rows = 0
        self._new_events.clear()
        return bool(self._untidy)

    @contextmanager
    def _writing(self) -> Iterator[Connection]:
        with nullcontext() if self._within_transaction else self.transaction():
            if not (self._connection and self._connection.in_transaction()):
                raise StoreUnavailable(f"{self._place}: an earlier write of this transaction failed")
            try:
                with self._place.explaining():
                    yield self._connection
            except BaseException:
                self._abandon()
                raise

    def _begin(self) -> Connection:
        """Reconnect if need be, and make sure that the record is the one that we left."""
        try:
            with self._place.explaining():
                if self._connection is None:
                    self._connection = self._engine.connect()
                    self._place.claim(self._connection, self.machine)
                    self._connection.commit()
                self._connection.begin()
                version = select(machines.c.commits, machines.c.written_ns).where(
                    machines.c.id == self._key, machines.c.replaced_ns.is_(None)
                )
                stored = tuple(self._connection.execute(version).first() or ())
        except StoreUnavailable:
            self._abandon(reconnect=not isinstance(self._place, Folder))
            raise
        if self._unconfirmed and stored == self._unconfirmed[0]:
            self._version, self._landed = self._unconfirmed
        self._unconfirmed = None
        if stored != self._version:
            self._abandon()
            raise UserError(
                f"{self._place}: the record of {self.machine!r} was changed or restored by another program "
                "while this one was cut off from it. Start again, to carry on from what the store now holds"
            )
        return self._connection

    def _abandon(self, reconnect: bool = False) -> None:
        self._keys = self._writers = None
        if connection := self._connection:
            try:
                connection.rollback()
            except SQLAlchemyError:
                reconnect = True
            # SQLAlchemy would quietly reconnect, without our claim.
            if reconnect or connection.invalidated:
                connection.invalidate()
                self._connection = None

    def _write(self, connection: Connection, checkpoint: Checkpoint) -> int:
        """Returns the bytes written."""
        for point_id in checkpoint.retired:
            points.retire(connection, self._key, point_id)
        for old, new in checkpoint.renamed.items():
            points.rename(connection, self._key, old, new)
        if checkpoint.retired or checkpoint.renamed:
            self._keys = None
        keys = self._point_keys(connection)
        if unknown := [point for point in checkpoint.points if point.id not in keys]:
            points.add_points(connection, self._key, unknown)
            self._keys = None
            keys = self._point_keys(connection)
        lives = [*checkpoint.points, *checkpoint.former]
        self._writers = self._writers or (StateWriter(self._key), LoadingWriter(), SignalWriter())
        states, loadings, signals = self._writers
        size = points.save_points(connection, keys, lives) + loadings.save(connection, keys, lives)
        size += states.save(connection, checkpoint.states)
        size += ledger.add_periods(connection, keys, checkpoint.periods, self._commits)
        size += self._add_intervals(connection, keys, checkpoint.intervals)
        size += signals.save(connection, keys, checkpoint)
        events.add_events(connection, self._key, checkpoint.events)
        self._new_events.update(event.kind for event in checkpoint.events)

        version = (self._commits, time.time_ns())
        changes = {"commits": version[0], "written_ns": version[1]}
        if checkpoint.time_ns is not None:
            changes["time_ns"] = int(checkpoint.time_ns)
        connection.execute(update(machines).where(machines.c.id == self._key).values(changes))
        self._unconfirmed = (version, checkpoint)
        return size

    @property
    def _commits(self) -> int:
        """The number of the commit being written. Those within one transaction each have their own."""
        last = self._unconfirmed[0] if self._within_transaction and self._unconfirmed else self._version
        return last[0] + 1

    def _merge_ledger(self, connection: Connection, key: int) -> int:
        """Returns how many periods were merged."""
        if not (crowded := ledger.crowded_tiers(connection, key)):
            return 0
        constants = points.load_point(connection, self._place, key).constants.get("curve")
        curve = SNCurve(**constants) if constants else None
        corrections = load_corrections(connection, self._place, self._key)
        return sum(
            ledger.merge_oldest(
                connection, self._place, key, tier_s, min(excess, TIDY_ROWS), curve, corrections
            )
            for tier_s, excess in crowded.items()
        )

    def periods(self, point_id: str) -> Periods:
        """A life's whole ledger, in time order."""
        with self._writing() as connection:
            return ledger.load_periods(connection, self._place, self._point_keys(connection)[point_id])

    def revise_trends(self, point_id: str, revision: Revision) -> None:
        with self._writing() as connection:
            revise(connection, self._point_keys(connection)[point_id], revision)

    def _point_keys(self, connection: Connection) -> dict[str, int]:
        if self._keys is None:
            self._keys = points.every_key(connection, self._key)
        return self._keys

    def _add_intervals(
        self, connection: Connection, keys: Mapping[str, int], intervals: Mapping[str, np.ndarray]
    ) -> int:
        rows = joined(list(intervals.values()))
        if not len(rows):
            return 0
        owners = np.repeat([keys[name] for name in intervals], [len(each) for each in intervals.values()])
        # Age follows the rows now arriving and not the latest ever seen, so a wrong clock is forgotten.
        self._now_ns = int(rows["start_ns"].max())
        recent = np.flatnonzero(~trends.add_aged(connection, owners, rows, self._now_ns))
        for first in range(0, len(recent), INSERTED_AT_ONCE):
            part = recent[first : first + INSERTED_AT_ONCE]
            trends.add_intervals(connection, owners[part], rows[part])
        operating_map.add_intervals(connection, owners, rows)
        self._new_rows += len(rows)
        return rows.nbytes + PAGE_BYTES * len(intervals)

"""Backup and restore. A backup is one SQLite file with one machine's record, whatever it came from."""

import time
from collections.abc import Iterator, Sequence
from contextlib import closing
from datetime import UTC, datetime
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

from sqlalchemy import Connection, Row, Table, insert, select, update

from monitor.errors import UserError
from monitor.records.events import Event, audit
from monitor.records.values import Json
from monitor.store import schema
from monitor.store.bulk import upsert
from monitor.store.durable import flush_folder, make_folder, move_into_place
from monitor.store.errors import StoreUnavailable
from monitor.store.events import add_events
from monitor.store.folder import Folder, make_database
from monitor.store.ledger import has_ledger
from monitor.store.location import locate, machine_row
from monitor.store.reader import StoreReader
from monitor.store.verify import verify, verify_snapshot

if TYPE_CHECKING:
    from monitor.store.server import Server


def back_up(reader: StoreReader, target: Path) -> tuple[Path, Json]:
    """Copy the record as it is at one moment to a new file, or under a dated name into a folder.

    Returns the file and what it holds. A damaged record is refused, so that it never passes for a backup.
    """
    target = target.absolute()
    if target.is_dir():
        target /= f"bladelife-{_stamp()}.db"
    if target.exists():
        raise UserError(f"{target} exists, and a backup never overwrites; give a new name or a folder")
    with reader.snapshot() as source:
        summary = verify_snapshot(reader, source)
        with Folder(target).explaining():
            make_folder(target.parent)
            move_into_place(make_database(target, lambda copy: _copy(reader, source, copy)), target)
    return target, summary


def restore(backup: StoreReader, location: Path | str, replace: bool = False) -> tuple[str | None, Json]:
    """Make the backup's record the store's. Returns where the one before is kept, and what was restored."""
    place = locate(location)
    with backup.snapshot() as source:
        summary = verify_snapshot(backup, source)
        message = f"restored from {backup.place}, which was last written at {summary['stored']}"
        entry = audit("store", message, action="restore")
        with place.explaining():
            if isinstance(place, Folder):
                return _restore_folder(backup, source, place, entry, replace), summary
            return _restore_server(backup, source, place, entry, replace), summary


def _restore_folder(
    backup: StoreReader, source: Connection, folder: Folder, entry: Event, replace: bool
) -> str | None:
    with closing(folder):
        folder.lock()
        if not replace and _holds_sound_points(folder):
            raise _sound(folder)
        draft = make_database(folder.database, lambda new: _copy(backup, source, new, entry))
        kept = folder.path / f"replaced-{_stamp()}"
        # The count stays until the end: a restore cut short must not look like a fresh folder.
        for file in (folder.database, folder.log, Path(f"{folder.database}-shm")):
            if file.exists():
                make_folder(kept)
                file.rename(kept / file.name)
        if kept.exists():
            # The old log must be gone for good before the new database can be paired with it.
            flush_folder(kept)
            flush_folder(folder.path)
        move_into_place(draft, folder.database)
        folder.note(0)
    return str(kept) if kept.exists() else None


def _holds_sound_points(folder: Folder) -> bool:
    try:
        summary = verify(StoreReader(folder.path))
    except StoreUnavailable:
        raise
    except UserError:
        return False
    return bool(summary["points"] or summary["retired_points"])


def _restore_server(
    backup: StoreReader, source: Connection, server: "Server", entry: Event, replace: bool
) -> str | None:
    kept = None
    with server.writing().begin() as connection:
        server.claim(connection, backup.machine)
        if row := machine_row(connection, backup.machine):
            if not replace:
                raise _sound(server)
            kept = f"{backup.machine} replaced-{_stamp()}"
            aside = update(schema.machines).where(schema.machines.c.id == row.id)
            connection.execute(aside.values(name=kept, replaced_ns=time.time_ns()))
        _copy(backup, source, connection, entry)
    return kept and f"the machine {kept!r}"


def _sound(place: object) -> UserError:
    return UserError(
        f"{place} already holds a record, and going back to a backup forgets the damage counted since. "
        "If that is meant, add --replace"
    )


def _copy(reader: StoreReader, source: Connection, target: Connection, *added: Event) -> None:
    """Keys are made anew, since the target may hold other machines."""

    def copy_row(table: Table, row: Row, **changes: object) -> int:
        inserted = target.execute(insert(table), _without_key(row, **changes))
        assert inserted.inserted_primary_key
        return inserted.inserted_primary_key[0]

    def rows(table: Table, column: str, key: int) -> Iterator[Sequence[Row]]:
        query = select(table).where(table.c[column] == key).order_by(*table.primary_key)
        with reader.place.explaining():
            yield from source.execute(query).partitions(8192)

    newer = [schema.ledger, schema.loadings, schema.spectra, schema.waveforms] if has_ledger(source) else []
    [[record]] = rows(schema.machines, "id", reader.key)
    machine = copy_row(schema.machines, record, replaced_ns=None)
    for part in rows(schema.states, "machine", reader.key):
        upsert(target, schema.states, [(machine, *row[1:]) for row in part])
    for point in chain.from_iterable(rows(schema.points, "machine", reader.key)):
        key = copy_row(schema.points, point, machine=machine)
        for table in (schema.totals, schema.trends, schema.operating, *newer):
            for part in rows(table, "point", point.id):
                upsert(target, table, [(key, *row[1:]) for row in part])
    for part in rows(schema.events, "machine", reader.key):
        target.execute(insert(schema.events), [_without_key(row, machine=machine) for row in part])
    add_events(target, machine, added)


def _without_key(row: Row, **changes: object) -> dict[str, object]:
    return {name: value for name, value in row._asdict().items() if name != "id"} | changes


def _stamp() -> str:
    return f"{datetime.now(UTC):%Y%m%dT%H%M%S.%f}"[:-3] + "Z"

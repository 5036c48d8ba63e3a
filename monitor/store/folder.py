"""A store in a folder: one SQLite database, a lock, and a count of commits kept outside the database."""

import os
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import quote

from sqlalchemy import Connection, Engine, NullPool, create_engine, event
from sqlalchemy.exc import DBAPIError

from acquisition.file_access import can_write_in
from monitor.errors import UserError
from monitor.store import migrations
from monitor.store.durable import make_folder, move_into_place
from monitor.store.errors import StoreDamaged, StoreUnavailable

DATABASE = "bladelife.db"
OLDEST_SQLITE = (3, 30)  # for FILTER on aggregates, and NULLS LAST
LOCK_WAIT_S = 2.0
CHECKED_AT_START_BYTES = 256 << 20
"""A larger database takes too long to read through at every start: its checksums have to do."""

CURES = {
    sqlite3.SQLITE_BUSY: "another program holds it; close that program",
    sqlite3.SQLITE_FULL: "free some space",
    sqlite3.SQLITE_IOERR: "the disk may be full or failing",
    sqlite3.SQLITE_READONLY: "check the folder's permissions",
    sqlite3.SQLITE_CANTOPEN: "check the folder's permissions",
}


class Folder:
    """For reading, the path may also be a database file, such as a backup."""

    def __init__(self, path: Path):
        self.path = path.absolute()
        self.database = self.path if self.path.is_file() else self.path / DATABASE
        self.log = Path(f"{self.database}-wal")
        self.count = self.database.with_suffix(".commits")
        self._lock: sqlite3.Connection | None = None

    def __str__(self) -> str:
        return str(self.path)

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Turn the database's errors into ones that name the store and the cure."""
        try:
            yield
        except (DBAPIError, sqlite3.Error) as error:
            cause = getattr(error, "orig", error)
            code = getattr(cause, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
            if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR):
                raise StoreDamaged(self, ascii(str(cause))[1:-1][:200]) from error
            cure = CURES.get(code, "run `bladelife verify` on it")
            raise StoreUnavailable(f"{self}: cannot use the store: {cause} ({cure})") from error
        except UnicodeDecodeError as error:
            raise StoreDamaged(self, "its table definitions are unreadable") from error
        except OSError as error:
            raise StoreUnavailable(f"{self}: cannot use the store: {error.strerror}") from error

    def exists(self) -> bool:
        """Whether there is a store here, or ever was."""
        return self.database.exists() or self.log.exists() or self.count.exists()

    def reading(self) -> Engine:
        if not self.exists():
            raise UserError(f"{self}: there is no store here; `run` and `replay --store` make one")
        # SQLite would take an empty file for a new database, and delete the log beside it.
        if not self.database.exists():
            raise StoreDamaged(self, f"{self.database.name} is missing")
        if not self.database.stat().st_size:
            raise StoreDamaged(self, f"{self.database.name} is empty")
        return _engine(self._connect_to_read, "BEGIN")

    def _connect_to_read(self) -> sqlite3.Connection:
        # Where SQLite cannot make its log, it reads only on a promise that nobody is writing.
        at_rest = not self.log.exists() and not can_write_in(self.database.parent)
        return _connect(self.database, "immutable=1" if at_rest else "mode=ro")

    def writing(self) -> Engine:
        """Take the lock, make the store if there never was one, and refuse one that is unsound."""
        self.lock()
        if not self.exists():
            move_into_place(make_database(self.database), self.database)
        with self.reading().connect() as connection:
            self.check(connection, thorough=self.database.stat().st_size < CHECKED_AT_START_BYTES)
        return _engine(self._connect_to_write, "BEGIN IMMEDIATE")

    def _connect_to_write(self) -> sqlite3.Connection:
        connection = _connect(self.database, "mode=rw")
        for pragma in ("journal_mode=WAL", "synchronous=FULL", "journal_size_limit=67108864"):
            connection.execute(f"PRAGMA {pragma}")
        return connection

    def lock(self) -> None:
        """SQLite's own lock on a spare file works on every system, and dies with its process."""
        if self.path.is_file():
            raise UserError(f"{self}: a store is a folder, and this is a file")
        make_folder(self.path)
        self._lock = _connect(self.path / "bladelife.lock", "mode=rwc", wait_s=0.5)
        try:
            self._lock.executescript("PRAGMA journal_mode=OFF; BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise
            raise UserError(
                f"{self}: the store is already in use by another bladelife process; stop that one, "
                "or give this one a store of its own"
            ) from None

    def close(self) -> None:
        if self._lock:
            self._lock.close()

    def claim(self, connection: Connection, machine: str) -> None:
        """The folder's lock covers its one machine."""

    def check(self, connection: Connection, thorough: bool) -> None:
        counted = self._counted()  # before the database, which a running daemon writes first
        if migrations.stored_revision(connection, self) is None:
            raise StoreDamaged(self, f"{self.database.name} holds none of bladelife's tables")
        page_bytes = connection.exec_driver_sql("PRAGMA page_size").scalar_one()
        if self.database.stat().st_size % page_bytes and not (self.log.exists() and self.log.stat().st_size):
            raise StoreDamaged(self, f"{self.database.name} is cut short")
        if thorough and (found := connection.exec_driver_sql("PRAGMA integrity_check(1)").scalar()) != "ok":
            raise StoreDamaged(self, str(found).splitlines()[-1])
        commits = connection.exec_driver_sql("SELECT max(commits) FROM machines").scalar() or 0
        if commits < counted:
            raise StoreDamaged(
                self,
                f"it holds {commits} of its {counted} commits: {self.log.name} was lost or the database was "
                f"swapped for an older copy; to go on without the rest, delete {self.count.name}",
            )

    def note(self, commits: int) -> None:
        """SQLite silently forgets what a lost log held. Only a count kept elsewhere can tell."""
        if not self.database.exists():
            raise StoreUnavailable(f"{self}: {DATABASE} has been moved or deleted; put it back")
        # Written in place, which needs no space on a full disk.
        with suppress(OSError), self.count.open("r+b" if self.count.exists() else "wb") as file:
            file.write(b"%020d\n" % commits)

    def _counted(self) -> int:
        with suppress(FileNotFoundError, ValueError):
            return int(self.count.read_bytes())
        return 0


def make_database(file: Path, fill: Callable[[Connection], object] | None = None) -> Path:
    """Build a database beside `file` and return its path, so that a half-made one never bears the name."""
    draft = Path(f"{file}.new")
    draft.unlink(missing_ok=True)
    try:
        with _engine(lambda: _connect(draft, "mode=rwc"), "BEGIN").begin() as connection:
            migrations.upgrade(connection, file)
            if fill:
                fill(connection)
    except BaseException:
        draft.unlink(missing_ok=True)
        raise
    return draft


class _BitOr:
    """PostgreSQL's aggregate of the same name."""

    bits = 0

    def step(self, value: int) -> None:
        self.bits |= value

    def finalize(self) -> int:
        return self.bits


def _connect(file: Path, options: str, wait_s: float = LOCK_WAIT_S) -> sqlite3.Connection:
    if sqlite3.sqlite_version_info < OLDEST_SQLITE:
        raise UserError(
            f"this Python has SQLite {sqlite3.sqlite_version}, and a store or backup needs "
            f"{'.'.join(map(str, OLDEST_SQLITE))} or later: use a Python with a newer one"
        )
    # Not `as_uri`, which makes a Windows share's server the URI's host, and SQLite refuses a host.
    uri = f"file://{'/' if file.drive.endswith(':') else ''}{quote(os.fsencode(file.as_posix()), '/:')}"
    # A cached statement keeps a copy of the values it last ran with, which for states are megabytes.
    connection = sqlite3.connect(
        f"{uri}?{options}",
        wait_s,
        uri=True,
        isolation_level=None,
        check_same_thread=False,
        cached_statements=0,
    )
    connection.create_aggregate("bit_or", 1, _BitOr)
    return connection


def _engine(connect: Callable[[], sqlite3.Connection], begin: str) -> Engine:
    engine = create_engine("sqlite://", creator=connect, poolclass=NullPool)
    # Left to itself, the driver opens no transaction for a SELECT or a CREATE TABLE.
    event.listen(engine, "begin", lambda connection: connection.exec_driver_sql(begin))
    return engine

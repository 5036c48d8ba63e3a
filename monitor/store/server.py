"""A store in a PostgreSQL database, which any number of machines may share."""

import hashlib
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sqlalchemy import URL, Connection, Engine, NullPool, create_engine, func, make_url, select
from sqlalchemy.exc import ArgumentError, DBAPIError

from monitor.errors import UserError
from monitor.store import migrations
from monitor.store.errors import StoreUnavailable

try:
    import psycopg
    from psycopg.conninfo import conninfo_to_dict
except ImportError:
    raise UserError('a store on PostgreSQL needs: pip install "bladelife[postgresql]"') from None

WRITER_PATIENCE_S = 8.0
READER_PATIENCE_S = 300.0
DEFAULTS = {"connect_timeout": "3", "application_name": "bladelife", "client_encoding": "utf8"}
WRITER_SETTINGS = {
    "lock_timeout": "2s",
    "synchronous_commit": "on",
    # So that the server drops a vanished writer, and its claim, in half a minute and not two hours.
    "tcp_keepalives_idle": "15",
    "tcp_keepalives_interval": "5",
    "tcp_keepalives_count": "3",
    "tcp_user_timeout": "30s",  # no keepalive is sent while an answer waits to be acknowledged
}
SEVERAL_HOSTS = re.compile(r"[^/]*://(?:[^@]*@)?(?P<hosts>[^/?@,]*,[^/?@]*)(?:[/?][^@]*)?")
PRIVILEGE_CURE = (
    "a role that writes must own the database (ALTER DATABASE name OWNER TO role) and its tables, "
    "and one that reads needs SELECT on them"
)


class Server:
    def __init__(self, url: str):
        misspelt = UserError(
            "the store's URL should read postgresql://USER:PASSWORD@HOST:PORT/DATABASE, "
            "with any @ in the user or password written as %40"
        )
        # SQLAlchemy cannot parse a list of hosts, so libpq is given that part.
        several = SEVERAL_HOSTS.fullmatch(url)
        hosts = several["hosts"] if several else ""
        try:
            parsed = make_url(url[: several.start("hosts")] + url[several.end("hosts") :] if several else url)
            self._hosts = conninfo_to_dict(f"postgresql://{hosts}")
        except (ArgumentError, ValueError, psycopg.Error):
            raise misspelt from None
        if parsed.get_backend_name() not in ("postgresql", "postgres") or url.count("@") > 1:
            raise misspelt
        defaults = DEFAULTS | ({"target_session_attrs": "primary"} if several else {})
        self._url = parsed.set(drivername="postgresql+psycopg", query=defaults | dict(parsed.query))
        server = URL.create(parsed.drivername, parsed.username, parsed.password, parsed.host, parsed.port)
        database = f"/{parsed.database}" if parsed.database else ""
        self._shown = server.render_as_string(hide_password=True) + hosts + database

    def __str__(self) -> str:
        return self._shown

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Turn the database's errors into ones that name the store, but never the password."""
        try:
            yield
        except (DBAPIError, psycopg.Error) as error:
            cause = getattr(error, "orig", error)
            problem = str(cause).strip().partition("\n")[0]
            if isinstance(cause, psycopg.errors.InsufficientPrivilege):
                problem += f"; {PRIVILEGE_CURE}"
            if self._url.password:
                problem = problem.replace(self._url.password, "***")
            raise StoreUnavailable(f"{self}: cannot use the store: {problem}") from None

    def reading(self) -> Engine:
        engine = self._engine(READER_PATIENCE_S)
        return engine.execution_options(isolation_level="REPEATABLE READ", postgresql_readonly=True)

    def writing(self) -> Engine:
        engine = self._engine(WRITER_PATIENCE_S)
        with self._engine(READER_PATIENCE_S).begin() as connection:
            # Two machines may start at once on an empty database.
            connection.execute(select(func.pg_advisory_xact_lock(_lock_key("schema"))))
            migrations.upgrade(connection, self)
        return engine

    def claim(self, connection: Connection, machine: str) -> None:
        """Become the machine's only writer for as long as the connection lasts."""
        connection.execute(select(*(func.set_config(*each, False) for each in WRITER_SETTINGS.items())))
        try:
            connection.execute(select(func.pg_advisory_lock(_lock_key(f"machine {machine}"))))
        except DBAPIError as error:
            if isinstance(error.orig, psycopg.errors.LockNotAvailable):
                raise StoreUnavailable(
                    f"{self}: the record of {machine!r} is already in use by another bladelife process; "
                    "stop that one, or give this machine a name of its own"
                ) from None
            raise

    def close(self) -> None:
        """The claim ends with its connection."""

    def check(self, connection: Connection, thorough: bool) -> None:
        """The server looks after its own files."""
        if migrations.stored_revision(connection, self) is None:
            raise UserError(f"{self}: there is no store here; `run` and `replay --store` make one")

    def note(self, commits: int) -> None:
        """There is nothing beside the database to keep a count in."""

    def _engine(self, patience_s: float) -> Engine:
        def connect() -> _ImpatientConnection:
            options = {**engine.dialect.create_connect_args(self._url)[1], **self._hosts}
            connection = _ImpatientConnection.connect(**options)
            connection.patience_s = patience_s
            return connection

        engine = create_engine("postgresql+psycopg://", creator=connect, poolclass=NullPool)
        return engine


class _ImpatientConnection(psycopg.Connection):
    """libpq waits for ever on a server that keeps the connection open but no longer answers."""

    patience_s = READER_PATIENCE_S

    def wait(self, gen: Any, interval: float = 0.1, timeout: float | None = None) -> Any:
        allowed_s, began = timeout or self.patience_s, time.monotonic()
        try:
            return super().wait(gen, interval, allowed_s)
        except psycopg.OperationalError as error:
            # A time-out has no public class. It is the error that comes at the end, and not from the server.
            if error.sqlstate or time.monotonic() - began < allowed_s - interval:
                raise
            self.pgconn.finish()
            raise psycopg.OperationalError(f"the server gave no answer in {allowed_s:g} s") from None


def _lock_key(name: str) -> int:
    return int.from_bytes(hashlib.sha256(f"bladelife {name}".encode()).digest()[:8], signed=True)

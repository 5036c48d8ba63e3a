"""Where a store is, and which machine in it is meant."""

from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from sqlalchemy import Connection, Row, select

from monitor.errors import UserError
from monitor.store.folder import Folder
from monitor.store.schema import machines

if TYPE_CHECKING:
    from monitor.store.server import Server

Backend: TypeAlias = "Folder | Server"


def locate(location: Path | str) -> Backend:
    if isinstance(location, str) and "://" in location:
        from monitor.store.server import Server

        return Server(location)
    return Folder(Path(location))


def machine_names(connection: Connection) -> list[str]:
    return sorted(connection.scalars(select(machines.c.name).where(machines.c.replaced_ns.is_(None))))


def machine_row(connection: Connection, name: str) -> Row | None:
    return connection.execute(select(machines).where(machines.c.name == name)).first()


def other_machine(place: Backend, wanted: str | None, names: list[str]) -> UserError:
    held = ", ".join(map(repr, names)) or "no machine yet"
    if wanted is None:
        return UserError(f"{place}: the store holds {held}; name one with --machine")
    return UserError(
        f"{place}: the store holds {held}, not {wanted!r}. Correct the machine's name, or give this "
        "machine a store of its own"
    )

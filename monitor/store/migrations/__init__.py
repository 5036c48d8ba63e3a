"""Which schema a store has, and bringing it up to date."""

from pathlib import Path

from sqlalchemy import Connection, inspect

from monitor.errors import UserError
from monitor.store.errors import StoreDamaged
from monitor.store.schema import REVISION


def stored_revision(connection: Connection, place: object) -> str | None:
    """None for a database without a store. One that this version cannot know is refused."""
    tables = inspect(connection).get_table_names()
    if "alembic_version" not in tables:
        if "trends" in tables:
            raise StoreDamaged(place, "it does not say which version wrote it")
        return None
    revision = connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar()
    if revision is None:
        raise StoreDamaged(place, "it does not say which version wrote it")
    if revision not in {f"{number + 1:04}" for number in range(int(REVISION))}:
        raise UserError(
            f"{place}: the store was written by a newer version of bladelife (its schema is {revision}, and "
            f"this version knows up to {REVISION}). It has been left as it is. Upgrade bladelife, or run "
            "`bladelife restore BACKUP STORE` with a backup that this version made."
        )
    return str(revision)


def upgrade(connection: Connection, place: object) -> None:
    """Create or migrate the tables, within the connection's transaction."""
    if stored_revision(connection, place) == REVISION:
        return
    # Alembic is slow to import, and most starts have nothing to migrate.
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(Path(__file__).parent).replace("%", "%%"))
    command.upgrade(config, REVISION)

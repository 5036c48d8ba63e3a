"""Writing many rows at once, in SQL that both engines share."""

from collections.abc import Mapping, Sequence
from itertools import chain

from sqlalchemy import Connection, Table

# SQLite's driver gives up the interpreter lock at every statement, and under busy clients waits
# milliseconds to get it back. Many rows a statement keep a commit short.
SQLITE_BATCH = 64


def upsert(
    connection: Connection, table: Table, rows: Sequence[Sequence], merge: Mapping[str, str] | None = None
) -> None:
    """Insert whole rows. One whose key is taken replaces the old row, or is merged into it."""
    batch, mark = (SQLITE_BATCH, "?") if connection.dialect.name == "sqlite" else (1, "%s")
    if merge is None:
        merge = {column.name: f"excluded.{column.name}" for column in table.c if not column.primary_key}
    marks = f"({','.join([mark] * len(table.c))})"
    whole = len(rows) - len(rows) % batch
    for size, part in ((batch, rows[:whole]), (len(rows) - whole, rows[whole:])):
        if part:
            connection.exec_driver_sql(
                insertion(table, f"VALUES {','.join([marks] * size)}", merge),
                [tuple(chain.from_iterable(part[i : i + size])) for i in range(0, len(part), size)],
            )


def insertion(table: Table, source: str, merge: Mapping[str, str]) -> str:
    """`merge` gives each column's new value in SQL, from the table's own row and the `excluded` one."""
    columns, key = ",".join(table.c.keys()), ",".join(table.primary_key.columns.keys())
    changes = ",".join(f"{column}={value}" for column, value in merge.items())
    return f"INSERT INTO {table.name} ({columns}) {source} ON CONFLICT ({key}) DO UPDATE SET {changes}"

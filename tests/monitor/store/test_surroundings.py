"""What PostgreSQL, SQLite and the file system ask of the store."""

import os
import socket
import sqlite3
import uuid
from pathlib import Path

import pytest
from sqlalchemy import make_url

from monitor.errors import UserError
from monitor.store.backup import back_up, restore
from monitor.store.reader import StoreReader
from monitor.store.writer import Store
from testkit.checkpoints import checkpoint, engine, rows


def test_a_role_that_may_not_make_tables_is_told_to_own_the_database(url):
    role, parsed = f"role_{uuid.uuid4().hex}", make_url(url)
    as_role = parsed.set(username=role, password="word").render_as_string(hide_password=False)
    with engine(url).execution_options(isolation_level="AUTOCOMMIT").connect() as admin:
        admin.exec_driver_sql(f"CREATE ROLE {role} LOGIN PASSWORD 'word'")
        try:
            with pytest.raises(UserError, match=r"ALTER DATABASE .* OWNER TO"), Store(as_role, "TG1"):
                pass
            admin.exec_driver_sql(f"ALTER DATABASE {parsed.database} OWNER TO {role}")
            with Store(as_role, "TG1") as store:
                store.commit(checkpoint(rows(1)))
        finally:
            admin.exec_driver_sql(f"REASSIGN OWNED BY {role} TO CURRENT_USER")
            admin.exec_driver_sql(f"DROP ROLE {role}")


def test_of_several_hosts_the_one_that_answers_is_used(url):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        several = url.replace("@", f"@127.0.0.1:{closed.getsockname()[1]},")
        with Store(several, "TG1") as store:
            store.commit(checkpoint(rows(1)))
        reader = StoreReader(several)
        assert reader.history("g1")["duration_s"] == [1]
    assert str(reader.place) == several.replace(make_url(url).password, "***")


def test_the_server_gives_up_on_a_writer_that_acknowledges_nothing(url):
    with Store(url, "TG1") as store:
        store.commit(checkpoint(rows(1)))
        assert store._connection.exec_driver_sql("SHOW tcp_user_timeout").scalar() == "30000"


def test_an_old_sqlite_is_not_called_a_damaged_store(folder, monkeypatch):
    with Store(folder, "TG1") as store:
        store.commit(checkpoint(rows(1)))
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 26, 0))
    for use in (lambda: Store(folder, "TG1").load(), lambda: StoreReader(folder).history("g1")):
        with pytest.raises(UserError, match=r"needs 3\.30 or later"):
            use()


@pytest.mark.skipif(os.name != "posix", reason="Windows cannot flush a folder")
def test_every_renamed_file_is_flushed_before_and_its_folder_after(folder, tmp_path, monkeypatch):
    steps, fsync, replace = [], os.fsync, Path.replace

    def flush(descriptor):
        steps.append(os.fstat(descriptor).st_ino)
        fsync(descriptor)

    def rename(draft, file):
        steps.append((draft.stat().st_ino, file.parent.stat().st_ino))
        return replace(draft, file)

    monkeypatch.setattr(os, "fsync", flush)
    monkeypatch.setattr(Path, "replace", rename)
    with Store(folder, "TG1") as store:
        store.commit(checkpoint(rows(1)))
    backup, _ = back_up(StoreReader(folder), tmp_path / "backups/one.db")
    restore(StoreReader(backup), folder, replace=True)
    renames = [at for at, step in enumerate(steps) if isinstance(step, tuple)]
    assert len(renames) == 3
    assert all(steps[at] == (steps[at - 1], steps[at + 1]) for at in renames)

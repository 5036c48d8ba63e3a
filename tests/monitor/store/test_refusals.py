"""A store that cannot be trusted is refused and left as it is."""

import os
import shutil

import numpy as np
import pytest

from monitor.errors import UserError
from monitor.store.errors import StoreDamaged
from monitor.store.reader import StoreReader
from monitor.store.verify import verify
from monitor.store.writer import Store
from testkit.checkpoints import checkpoint, rows, sql


def fill(location):
    with Store(location, "TG1") as store:
        store.commit(checkpoint(rows(2000), states={"meter": {"x": np.arange(9)}}))


def overwrite(file, offset, data):
    with file.open("r+b") as opened:
        opened.seek(offset)
        opened.write(data)


HARMS = {
    "missing": lambda file: file.unlink(),
    "empty": lambda file: os.truncate(file, 0),
    "one byte": lambda file: os.truncate(file, 1),
    "one page": lambda file: os.truncate(file, 4096),
    "cut in half": lambda file: os.truncate(file, file.stat().st_size // 8192 * 4096),
    "cut by a few bytes": lambda file: os.truncate(file, file.stat().st_size - 9),
    "header": lambda file: overwrite(file, 0, b"not a database at all"),
    "a page of trends": lambda file: overwrite(file, file.stat().st_size - 5 * 4096, bytes(4096)),
    "zeros": lambda file: overwrite(file, 0, bytes(file.stat().st_size)),
}


@pytest.mark.parametrize("harm", HARMS)
def test_a_damaged_database_is_refused_and_never_replaced(folder, harm):
    fill(folder)
    database = folder / "bladelife.db"
    HARMS[harm](database)
    before = database.exists() and database.read_bytes()
    for _ in range(2):
        with pytest.raises(StoreDamaged, match="bladelife restore"):
            Store(folder, "TG1")
    assert (database.exists() and database.read_bytes()) == before


def test_no_flipped_bit_changes_a_total_unnoticed(folder, tmp_path):
    with Store(folder, "TG1") as store:
        store.commit(checkpoint(rows(5), states={"meter": {"x": np.arange(9)}}))
    sound = (folder / "bladelife.db").read_bytes()
    refused = 0
    for offset in np.random.default_rng(2).choice(np.flatnonzero(np.frombuffer(sound, np.uint8)), 150):
        copy = shutil.copytree(folder, tmp_path / str(offset), dirs_exist_ok=True)
        overwrite(copy / "bladelife.db", offset, bytes([sound[offset] ^ 1 << offset % 8]))
        try:
            with Store(copy, "TG1") as store:
                loaded = store.load()
        except UserError:
            refused += 1
        else:
            assert [(each.id, each.figures.json["damage"]) for each in loaded.points] == [
                ("g1", 5 * 2.0**-30)
            ]
            assert loaded.states["meter"]["x"].tolist() == list(range(9))
    assert refused > 50


def test_a_lost_log_is_noticed_though_the_database_is_sound(folder, tmp_path):
    fill(folder)
    with Store(folder, "TG1") as store:
        store.commit(checkpoint(rows(1), "g2"))
        copy = shutil.copytree(folder, tmp_path / "copy", ignore=shutil.ignore_patterns("*-wal", "*-shm"))
    with pytest.raises(StoreDamaged, match=r"holds 1 of its 2 commits.*delete bladelife\.commits"):
        Store(copy, "TG1")
    (copy / "bladelife.commits").unlink()
    with Store(copy, "TG1") as store:
        assert [saved.id for saved in store.load().points] == ["g1"]


def test_a_start_killed_before_the_store_was_made_is_no_damage(folder):
    folder.mkdir()
    (folder / "bladelife.lock").touch()
    (folder / "bladelife.db.new").write_bytes(b"half made")
    fill(folder)
    assert verify(StoreReader(folder))["trend_rows"] == 2000


@pytest.mark.parametrize(
    "change",
    [
        "UPDATE totals SET figures = replace(figures, 'e-06', 'e-07')",
        "UPDATE states SET owner = 'other'",
        "DELETE FROM totals",
    ],
)
def test_changed_values_fail_their_checksum(location, change):
    fill(location)
    sql(location, change)
    with pytest.raises(StoreDamaged, match="checksum"), Store(location, "TG1") as store:
        store.load()
    with pytest.raises(StoreDamaged, match="checksum"):
        verify(StoreReader(location))


def test_verify_finds_a_missing_trend_row(location):
    fill(location)
    sql(location, "DELETE FROM trends WHERE start_ns = (SELECT min(start_ns) FROM trends)")
    with pytest.raises(StoreDamaged, match="trends of 'g1'"):
        verify(StoreReader(location))


@pytest.mark.parametrize("opening", [Store, StoreReader])
def test_a_newer_store_is_refused(location, opening):
    fill(location)
    sql(location, "UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(UserError, match=r"newer version.*Upgrade bladelife"):
        opening(location, "TG1")
    assert sql(location, "SELECT count(*) FROM trends") == [(2000,)]


def test_a_second_writer_is_refused_until_the_first_has_gone(store, location):
    with pytest.raises(UserError, match="already in use"):
        Store(location, "TG1")
    store.commit(checkpoint(rows(1)))
    store.close()
    with Store(location, "TG1") as second:
        assert len(second.load().points) == 1


@pytest.mark.parametrize("opening", [Store, StoreReader])
def test_another_machines_folder_is_refused(folder, opening):
    fill(folder)
    with pytest.raises(UserError, match="holds 'TG1', not 'TG2'"):
        opening(folder, "TG2")


def test_reading_makes_no_store(location):
    for _ in range(2):
        with pytest.raises(UserError, match="no store here"):
            StoreReader(location)


def test_a_file_is_not_taken_for_a_folder(tmp_path):
    (tmp_path / "notes").write_text("mine")
    for path in (tmp_path / "notes", tmp_path / "notes" / "var"):
        with pytest.raises(UserError, match="notes"):
            Store(path, "TG1")
    assert (tmp_path / "notes").read_text() == "mine"


def test_any_folder_name_will_do(tmp_path):
    folder = tmp_path / "50% #1 ü&mode=memory"
    fill(folder)
    assert (folder / "bladelife.db").exists()
    assert len(StoreReader(folder).points()) == 1

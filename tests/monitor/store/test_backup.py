import os
import threading

import numpy as np
import pytest

from monitor.errors import UserError
from monitor.records.events import Event
from monitor.store.backup import back_up, restore
from monitor.store.errors import StoreDamaged
from monitor.store.reader import StoreReader, fleet
from monitor.store.verify import verify
from monitor.store.writer import Store
from testkit.checkpoints import DAY, SECOND, START, checkpoint, rows, sql, tidy_fully


def fill(location, machine="TG1"):
    with Store(location, machine) as store:
        store.commit(checkpoint(rows(200), events=[Event(START, "alarm", "g1", "high", {"a": 1})]))
        store.commit(checkpoint(rows(70, START + DAY), retired=["g1"], states={"m": {"x": np.arange(3)}}))
        tidy_fully(store)


def contents(location):
    reader = StoreReader(location, "TG1")
    return [
        reader.numbers(),
        reader.events("alarm"),
        *(
            (
                each.id,
                each.figures.json,
                each.constants,
                reader.history(each.id),
                reader.operating_map(each.id),
            )
            for each in reader.points() + reader.points(retired=True)
        ),
    ]


@pytest.fixture
def backup(tmp_path):
    fill(tmp_path / "original")
    return back_up(StoreReader(tmp_path / "original"), tmp_path / "backup.db")[0]


def test_a_record_goes_through_backup_and_restore_whole(backup, location, tmp_path):
    kept, summary = restore(StoreReader(backup), location)
    assert kept is None
    assert (summary["points"], summary["retired_points"], summary["trend_rows"]) == (1, 1, 4 + 70)
    again, _ = back_up(StoreReader(location), tmp_path)
    assert contents(tmp_path / "original") == contents(backup) == contents(location) == contents(again)
    assert "restored from" in StoreReader(location).events("audit")[0]["message"]
    with Store(location, "TG1") as store:
        assert store.load().states["m"]["x"].tolist() == [0, 1, 2]
        store.commit(checkpoint(rows(1), "g2", events=[Event(START, "note", "g2", "goes on")]))


def test_a_backup_taken_during_commits_is_of_one_moment(store, location, tmp_path):
    stop = threading.Event()

    def write():
        for count in range(1, 10**6):
            store.commit(checkpoint(rows(1, START + count * SECOND, damage=count)))
            if stop.wait(0.001):
                return

    store.commit(checkpoint(rows(1, damage=0)))
    writing = threading.Thread(target=write)
    writing.start()
    try:
        files = [back_up(StoreReader(location), tmp_path / f"{i}.db")[0] for i in range(4)]
    finally:
        stop.set()
        writing.join()
    reached = [StoreReader(file).point("g1").figures.json["damage"] for file in files]
    assert reached[-1] > reached[0]
    assert [verify(StoreReader(file))["trend_rows"] - 1 for file in files] == reached


def test_a_sound_record_is_replaced_only_on_request_and_is_kept(backup, location):
    with Store(location, "TG1") as store:
        store.commit(checkpoint(rows(5), "newer"))
        with pytest.raises(UserError, match="already in use"):
            restore(StoreReader(backup), location, replace=True)
    with pytest.raises(UserError, match="--replace"):
        restore(StoreReader(backup), location)
    kept, _ = restore(StoreReader(backup), location, replace=True)
    assert contents(location) == contents(backup)
    assert [entry["id"] for entry in fleet(location, 9)] == ["g1"]
    old = StoreReader(location, kept.split("'")[1]) if isinstance(location, str) else StoreReader(kept)
    assert [saved.id for saved in old.points()] == ["newer"]


def test_a_damaged_store_is_restored_and_its_remains_kept(backup, folder):
    fill(folder)
    os.truncate(folder / "bladelife.db", 5000)
    restore(StoreReader(backup), folder)
    assert contents(folder) == contents(backup)
    assert [file.stat().st_size for file in folder.glob("replaced-*/bladelife.db")] == [5000]


def test_restoring_one_machine_leaves_the_others_alone(backup, url):
    fill(url, "TG2")
    before = verify(StoreReader(url, "TG2"))
    restore(StoreReader(backup), url)
    assert verify(StoreReader(url, "TG2")) == before
    assert contents(url) == contents(backup)


def test_damage_is_neither_backed_up_nor_restored(backup, folder, tmp_path):
    fill(folder)
    sql(folder, "UPDATE totals SET constants = '{}'")
    with pytest.raises(StoreDamaged):
        back_up(StoreReader(folder), tmp_path / "bad.db")
    assert not list(tmp_path.glob("bad.db*"))
    with pytest.raises(StoreDamaged):
        restore(StoreReader(folder), tmp_path / "original", replace=True)
    assert contents(tmp_path / "original") == contents(backup)


def test_a_backup_never_overwrites(backup):
    with pytest.raises(UserError, match="never overwrites"):
        back_up(StoreReader(backup), backup)

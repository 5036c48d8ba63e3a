import sqlite3
import time
import traceback
from contextlib import closing

import numpy as np
import pytest
from sqlalchemy import make_url

from monitor.errors import UserError
from monitor.records.checkpoint import Checkpoint
from monitor.records.events import Event
from monitor.store.backlog import Backlog
from monitor.store.reader import StoreReader, fleet
from monitor.store.writer import Store, StoreUnavailable
from testkit.checkpoints import SECOND, START, checkpoint, engine, point, rows, sql
from testkit.postgresql import Relay


def flush_eventually(backlog, store):
    """The server needs a moment to notice that the old connection has gone."""
    for _ in range(50):
        try:
            return backlog.flush(store)
        except StoreUnavailable:
            time.sleep(0.1)
    raise AssertionError("the store never came back")


def test_a_locked_database_is_waited_out(location):
    with Store(location, "TG1") as store, engine(location).connect() as other:
        backlog = Backlog()
        backlog.add(checkpoint(rows(1)))
        other.exec_driver_sql("UPDATE machines SET commits = commits")
        with pytest.raises(StoreUnavailable, match="lock"):
            backlog.flush(store)
        backlog.add(checkpoint(rows(2, START + SECOND)))
        other.rollback()
        assert backlog.flush(store) > 0
        assert not backlog
    assert StoreReader(location).history("g1")["duration_s"] == [1, 1, 1]


def test_a_full_disk_loses_nothing(folder):
    with Store(folder, "TG1") as store:
        store.commit(checkpoint(rows(1)))
        database = store._connection.connection.driver_connection
        database.execute("PRAGMA max_page_count = 1")
        large = checkpoint(rows(5000, START + SECOND))
        with pytest.raises(StoreUnavailable, match="full"):
            store.commit(large)
        database.execute("PRAGMA max_page_count = 100000")
        store.commit(large)
    assert StoreReader(folder).history("g1", max_rows=1)["duration_s"] == [5001]


def test_a_database_deleted_under_the_writer_is_reported(folder):
    with Store(folder, "TG1") as store:
        (folder / "bladelife.db").unlink()
        with pytest.raises(StoreUnavailable, match="moved or deleted"):
            store.commit(checkpoint(rows(1)))


def test_a_reader_neither_waits_for_the_writer_nor_stops_it(folder):
    with Store(folder, "TG1") as store, closing(sqlite3.connect(folder / "bladelife.db")) as other:
        reader = StoreReader(folder)
        with reader.snapshot() as held:
            assert held.exec_driver_sql("SELECT count(*) FROM trends").scalar() == 0
            store.commit(checkpoint(rows(1)))
            assert held.exec_driver_sql("SELECT count(*) FROM trends").scalar() == 0
        other.execute("BEGIN IMMEDIATE")
        assert len(reader.points()) == 1


@pytest.mark.parametrize("failure", ["down", "deaf", "frozen"])
def test_a_lost_server_loses_nothing_and_counts_nothing_twice(url, failure, monkeypatch):
    monkeypatch.setattr("monitor.store.server.WRITER_PATIENCE_S", 1.0)
    with Relay(url) as relay, Store(relay.url, "TG1") as store:
        backlog = Backlog()
        backlog.add(checkpoint(rows(1), events=[Event(START, "audit", "g1", "once")]))
        relay.state = failure
        with pytest.raises(StoreUnavailable):
            backlog.flush(store)
        assert len(StoreReader(url).points()) == (failure == "deaf")
        backlog.add(checkpoint(rows(2, START + SECOND)))
        relay.state = "up"
        flush_eventually(backlog, store)
        claims = "pg_locks JOIN pg_database ON oid = database WHERE datname = current_database()"
        assert sql(url, f"SELECT count(*) FROM {claims} AND locktype = 'advisory'") == [(1,)]
    reader = StoreReader(url)
    assert reader.history("g1")["duration_s"] == [1, 1, 1]
    assert len(reader.events()) == 1


def test_a_writer_that_was_cut_off_never_overwrites_its_successor(url):
    with Relay(url) as relay, Store(relay.url, "TG1") as first:
        relay.state = "down"
        with pytest.raises(StoreUnavailable):
            first.commit(checkpoint(rows(1)))
        with Store(url, "TG1") as second:
            second.commit(checkpoint(rows(7)))
        relay.state = "up"
        with pytest.raises(UserError, match="changed or restored by another program"):
            first.commit(checkpoint(rows(1)))
    assert StoreReader(url).point("g1").figures.json["damage"] == 7 * 2.0**-30


def test_a_long_outage_coarsens_trends_evenly_and_keeps_every_sum(folder):
    made = rows(20_000, damage=np.random.default_rng(3).integers(1, 999, 20_000) * 2.0**-40)
    made["amplitude_mpa"][123] = 777
    backlog = Backlog(most_rows=1000, most_events=100)
    for i, part in enumerate(np.split(made, 200)):
        log = [
            Event(START, kind, "g1", str(i)) for kind in ["gap"] * 5 + ["audit", "crossing"] * (i % 10 == 0)
        ]
        backlog.add(checkpoint(part, events=log))
    with Store(folder, "TG1") as store:
        backlog.flush(store)
    reader = StoreReader(folder)
    history = reader.history("g1", max_rows=10**6)
    assert 250 < len(history["time"]) <= 1000
    assert max(history["duration_s"]) == 64
    assert history["cumulative_damage"][-1] == made["damage"].sum()
    assert max(history["amplitude_mpa"]) == 777
    assert history["speed_rpm"][0] == 3000
    assert [len(reader.events(kind)) for kind in ("audit", "crossing")] == [20, 20]
    gaps = len(reader.events("gap"))
    assert gaps <= 60
    assert reader.events("note")[0]["message"].startswith(f"{1000 - gaps} events were dropped")


def test_the_backlog_keeps_an_old_life_apart_from_the_new(folder):
    backlog = Backlog()
    backlog.add(checkpoint(rows(3)))
    backlog.add(checkpoint(rows(1, START + 3 * SECOND), retired=["g1"]))
    backlog.add(checkpoint(rows(1, START + 4 * SECOND)))
    with Store(folder, "TG1") as store:
        backlog.flush(store)
    assert [len(StoreReader(folder).history(name)["time"]) for name in ("g1@1", "g1")] == [3, 2]


def test_machines_share_a_database_and_are_ranked_together(url):
    with Store(url, "TG1") as one, Store(url, "TG2") as two:
        one.commit(
            Checkpoint(
                points=[point("a", residual_life_h=500.0), point("b"), point("c", residual_life_h=1.0)]
            )
        )
        one.commit(Checkpoint(retired=["c"]))
        two.commit(Checkpoint(points=[point("a", residual_life_h=20.0), point("b", residual_life_h=0.0)]))
        assert len(one.load().points) == 2
    ranked = [(entry["machine"], entry["id"]) for entry in fleet(url, 10)]
    assert ranked == [("TG2", "b"), ("TG2", "a"), ("TG1", "a"), ("TG1", "b")]
    assert len(StoreReader(url, "TG1").fleet(2)) == 2
    with pytest.raises(UserError, match="'TG1', 'TG2'; name one with --machine"):
        StoreReader(url)


@pytest.mark.parametrize(
    "form",
    [
        "postgresql://bladelife:{secret}@{server}/postgres",
        "postgresql://bladelife@{server}/postgres?password={secret}",
        "postgresql://bladelife:at@{secret}@{server}/postgres",
        "postgresql://bladelife:{secret}/postgres",
        "mysql://bladelife:{secret}@{server}/postgres",
    ],
)
def test_no_error_shows_the_password(url, form):
    parsed, secret = make_url(url), "-".join(["open", "sesame"])
    with pytest.raises(UserError) as refusal:
        Store(form.format(secret=secret, server=f"{parsed.host}:{parsed.port}"), "TG1")
    assert secret not in "".join(traceback.format_exception(refusal.value))

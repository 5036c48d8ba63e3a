import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp

from monitor.errors import UserError
from monitor.records.checkpoint import Checkpoint
from monitor.records.events import Event
from monitor.store import events, migrations, schema
from monitor.store.packing import pack, unpack
from monitor.store.reader import StoreReader
from monitor.store.writer import Store, StoreUnavailable
from testkit.checkpoints import SECOND, START, checkpoint, engine, point, rows

PLAIN = hnp.scalar_dtypes() | hnp.unicode_string_dtypes()
ARRAYS = hnp.arrays(PLAIN | hnp.array_dtypes(allow_subarrays=True), hnp.array_shapes(min_dims=0, min_side=0))


@given(st.dictionaries(st.text(), ARRAYS, max_size=4))
def test_any_plain_arrays_come_back_bit_for_bit(state):
    back = unpack(pack({name: array.T for name, array in state.items()}))
    assert list(back) == list(state)
    for name, array in state.items():
        assert (back[name].dtype, back[name].shape) == (array.dtype, array.T.shape)
        assert back[name].tobytes() == array.T.tobytes()
        assert back[name].flags.writeable


def test_python_objects_are_not_stored():
    with pytest.raises(TypeError, match="plain arrays"):
        pack({"a": np.array([{}])})


def test_a_reopened_store_gives_the_last_commit(location):
    name = "'); DROP TABLE points; -- :x %s ü"
    with Store(location, "TG1") as store:
        assert store.load() == Checkpoint(None, [], {}, former=[])
        store.commit(
            Checkpoint(
                1, [point(name, 0.1), point("b")], {"m": {"x": np.arange(3)}, "gone": {"x": np.ones(1)}}
            )
        )
        store.commit(Checkpoint(2, [point(name, 0.1 + 0.2)], {"gone": {}}))
    with Store(location, "TG1") as store:
        loaded = store.load()
    assert loaded.time_ns == 2
    assert [saved.figures.json for saved in loaded.points] == [
        point(name, 0.1 + 0.2).figures.json,
        point("b").figures.json,
    ]
    assert loaded.points[0].state["total"][0] == 0.1 + 0.2
    assert {owner: state["x"].tolist() for owner, state in loaded.states.items()} == {"m": [0, 1, 2]}


def test_a_commit_that_fails_half_way_leaves_nothing(store, location):
    with pytest.raises(KeyError):
        store.commit(Checkpoint(1, [point("g1")], intervals={"never saved": rows(1)}))
    assert store.load().points == []
    store.commit(checkpoint(rows(2)))
    assert len(StoreReader(location).history("g1")["time"]) == 2


def test_a_failed_transaction_undoes_all_its_commits(store, location):
    store.commit(checkpoint(rows(1)))
    with pytest.raises(ZeroDivisionError), store.transaction():
        store.commit(checkpoint(rows(5, START + SECOND)))
        store.commit(checkpoint(rows(5, START + 10**6 * SECOND), "g2"))
        store.tidy()
        raise ZeroDivisionError
    reader = StoreReader(location)
    assert [saved.id for saved in reader.points()] == ["g1"]
    with store.transaction():
        store.commit(checkpoint(rows(2, START + SECOND)))
        store.commit(checkpoint(rows(1), "g2"))
        assert len(reader.history("g1")["time"]) == 1
    assert len(reader.history("g1")["time"]) == 3


def test_a_transaction_cannot_be_finished_after_a_failure_within_it(store):
    with pytest.raises(StoreUnavailable, match="none of this run"), store.transaction():
        store.commit(checkpoint(rows(1)))
        with pytest.raises(KeyError):
            store.commit(Checkpoint(intervals={"never saved": rows(1)}))
    assert store.load().points == []


def test_a_replaced_point_begins_anew_and_its_old_life_stays_readable(store, location):
    store.commit(checkpoint(rows(3)))
    store.commit(checkpoint(rows(2, START + 3 * SECOND), retired=["g1"]))
    store.commit(checkpoint(rows(1, START + 5 * SECOND), retired=["g1"]))
    reader = StoreReader(location)
    assert [saved.id for saved in store.load().points] == ["g1"]
    assert [saved.figures.json["id"] for saved in reader.points(retired=True)] == ["g1@1", "g1@2"]
    assert [len(reader.history(name)["time"]) for name in ("g1@1", "g1@2", "g1")] == [3, 2, 1]
    for unknown in ("g1@3", "g1@0", "g\0", "\ud800"):
        with pytest.raises(KeyError):
            reader.point(unknown)


def test_a_renamed_point_takes_its_history_and_crossings_along(store, location):
    store.commit(checkpoint(rows(3), events=[Event(START, "crossing", "g1", "EO 8")]))
    store.commit(Checkpoint(points=[point("other")], renamed={"g1": "root"}))
    reader = StoreReader(location)
    assert len(reader.history("root")["time"]) == 3
    assert reader.point("root").figures.json["id"] == "root"
    assert len(reader.events("crossing", "root")) == 1
    with pytest.raises(UserError, match="already has a point 'other'"):
        store.commit(Checkpoint(renamed={"root": "other"}))


def test_numbers_outlast_renaming_and_replacement_and_are_never_reused(store, location):
    store.commit(Checkpoint(points=[point(name) for name in "abc"]))
    store.commit(Checkpoint(points=[point("d"), point("a")], retired=["a", "c"], renamed={"b": "x"}))
    store.commit(Checkpoint(points=[point("a")], renamed={"a": "y"}))
    assert StoreReader(location).numbers() == {"y": 0, "x": 1, "d": 3, "a": 4}


def test_the_log_is_bounded_but_for_audit_entries_and_crossings(store, location, monkeypatch):
    monkeypatch.setattr(events, "MOST_OF_A_KIND", 10)
    kinds = ("gap", "alarm", "audit", "crossing")
    store.commit(Checkpoint(events=[Event(i, kind, "s", str(i)) for i in range(300) for kind in kinds]))
    store.tidy()
    reader = StoreReader(location)
    assert [len(reader.events(kind)) for kind in kinds] == [10, 10, 300, 300]
    assert [event["message"] for event in reader.events("gap", limit=2)] == ["299", "298"]
    assert len(reader.events("audit", start_ns=295)) == 5


def test_odd_text_and_numbers_cannot_block_the_record(store, location):
    odd = Event(np.int64(1), "note", "a\0b", "file \udcff.csv", {"x": np.float32(2), "y": float("nan")})
    store.commit(Checkpoint(np.int64(1), [point(residual_life_h=float("inf"))], events=[odd]))
    [event] = StoreReader(location).events()
    assert (event["subject"], event["message"]) == ("a\\0b", "file \\udcff.csv")
    assert event["detail"] == {"x": 2, "y": None}


def test_the_migrations_build_the_declared_schema(store, location):
    assert ScriptDirectory(str(Path(migrations.__file__).parent)).get_current_head() == schema.REVISION
    with engine(location).connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), schema.metadata) == []


def test_an_up_to_date_store_opens_without_importing_alembic(folder):
    Store(folder, "TG1").close()
    script = (
        "import sys; from monitor.store.writer import Store; Store(sys.argv[1], 'TG1'); print(*sys.modules)"
    )
    modules = subprocess.check_output([sys.executable, "-c", script, folder], text=True).split()
    assert "sqlalchemy" in modules
    assert "alembic" not in modules

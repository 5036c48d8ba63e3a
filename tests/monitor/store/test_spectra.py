"""Spectra are kept within a bound, and survive what the record survives."""

from dataclasses import replace

import numpy as np

from monitor import read_store
from monitor.records.checkpoint import Checkpoint
from monitor.store.backlog import Backlog
from monitor.store.backup import back_up, restore
from monitor.store.reader import StoreReader
from monitor.store.spectra import list_spectra
from testkit import gauges
from testkit.signals import START_NS, tone

DAY_NS = 86_400 * 10**9


def test_years_fit_with_the_last_run_up_whole_and_the_loudest_moment_kept(store, location):
    first = gauges.counted(gauges.block(tone(2)))
    store.commit(replace(first, spectra={}))
    one, end_ns = first.spectra["g1"][0], START_NS + 1000 * DAY_NS
    run_up_ns = START_NS + 900 * DAY_NS + np.arange(200) * 3 * 10**9
    for day in range(0, 1000, 100):
        times_ns = (START_NS + day * DAY_NS + np.arange(1, 401) * DAY_NS // 4).tolist()
        spectra = [
            replace(one, time_ns=at, peak_mpa=500.0 if at == START_NS + 50 * DAY_NS else 9.0)
            for at in times_ns
        ]
        spectra += [
            replace(one, time_ns=int(at) + (day - 900) * DAY_NS + 1, transient=True) for at in run_up_ns
        ]
        store.commit(Checkpoint(spectra={"g1": spectra}))
    with StoreReader(location).snapshot() as connection:
        held = list_spectra(connection, 1, 0, end_ns)
    assert (
        len(held) <= 1600 and np.isin(run_up_ns + 1, held["time_ns"]).all() and held["peak_mpa"].max() == 500
    )
    assert (held["time_ns"] > end_ns - 10 * DAY_NS).sum() == 40
    assert np.diff(held["time_ns"]).max() < 30 * DAY_NS


def test_signals_come_back_from_a_backup(store, location, tmp_path):
    store.commit(replace(gauges.counted(gauges.block(tone(5), speed=([0], [3000])))))
    before = [read_store(location, method, point="g1") for method in ("waveform", "waterfall")]
    backup, _ = back_up(StoreReader(location), tmp_path / "backup.db")
    store.close()
    restore(StoreReader(backup), location, replace=True)
    assert before[0]["spectrum"] and set(before[1]["speed_rpm"]) == {3000}
    assert before == [read_store(location, method, "TG1", point="g1") for method in ("waveform", "waterfall")]


def test_an_outage_holds_a_bounded_number_of_spectra(store, location):
    backlog, first = Backlog(), gauges.counted(gauges.block(tone(2)))
    backlog.add(first)
    one = first.spectra["g1"][0]
    for minute in range(1, 1000):
        backlog.add(Checkpoint(spectra={"g1": [replace(one, time_ns=one.time_ns + minute * 60 * 10**9)]}))
    backlog.flush(store)
    result = read_store(location, "waterfall", point="g1", max_rows=800)
    assert 200 < result["kept"] <= 241 and [
        each[11:16] for each in result["time"][:: result["kept"] - 1]
    ] == ["00:00", "16:39"]
    assert read_store(location, "waveform", point="g1")["spectrum"]

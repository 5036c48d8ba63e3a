import math

import numpy as np
import pytest

from monitor.records.checkpoint import Checkpoint
from monitor.records.faults import Fault
from monitor.records.values import iso_time
from monitor.store import writer
from monitor.store.reader import StoreReader
from testkit.checkpoints import DAY, SECOND, START, checkpoint, point, rows, sql, tidy_fully


def test_a_minute_rolls_up_to_sums_a_maximum_weighted_means_and_all_faults(store, location):
    minute = rows(
        3,
        step_s=20,
        duration_s=[10, 20, 30],
        damage=[1e-3, 2e-3, 4e-3],
        amplitude_mpa=[np.nan, 300, 200],
        speed_rpm=[1000, np.nan, 3000],
        faults=[Fault.SPIKE, Fault.DRIFT, Fault.SPIKE],
    )
    store.commit(checkpoint(minute))
    store.commit(checkpoint(rows(1, START + DAY)))
    tidy_fully(store)
    columns = "start_ns, duration_s, damage, amplitude_mpa, speed_rpm, load_mw, faults"
    assert sql(location, f"SELECT {columns} FROM trends WHERE tier_s = 60") == [
        (START, 60, pytest.approx(7e-3), 300, 2500, None, Fault.SPIKE | Fault.DRIFT)
    ]


@pytest.mark.parametrize("start_ns", [START, -400 * DAY], ids=["now", "across 1970"])
def test_three_years_off_the_grid_and_out_of_order_keep_exact_totals(store, location, start_ns, monkeypatch):
    monkeypatch.setattr(writer, "TIDY_ROWS", 700)
    random = np.random.default_rng(1)
    made = rows(3000, damage=random.integers(1, 1 << 20, 3000) * 2.0**-40)
    ages = np.exp(random.uniform(np.log(SECOND), np.log(1100 * DAY), 3000)).astype(np.int64)
    made["start_ns"] = end_ns = start_ns + 1100 * DAY
    made["start_ns"] -= ages
    for part in np.array_split(made, 5):
        store.commit(checkpoint(part))
        store.tidy()
    store.commit(checkpoint(rows(1, end_ns + 700 * SECOND, damage=0)))
    tidy_fully(store)

    stored = sql(location, "SELECT tier_s, start_ns, damage FROM trends")
    assert {tier_s for tier_s, _, _ in stored} == {0, 60, 3600, 86400}
    for tier_s, start, _ in stored:
        assert start % max(tier_s * SECOND, 1) == 0
        assert end_ns - start < {0: 0.26, 60: 7.05, 3600: 731, 86400: 1101}[tier_s] * DAY
    for day in {start // DAY for _, start, _ in stored}:
        expected = made["damage"][made["start_ns"] // DAY == day].sum()
        assert sum(damage for _, start, damage in stored if start // DAY == day) == expected


def test_one_tidy_a_commit_keeps_up_with_a_replay(store, location, monkeypatch):
    monkeypatch.setattr(writer, "TIDY_ROWS", 100)
    for day in range(12):
        intervals = {name: rows(288, START + day * DAY, step_s=300) for name in "ab"}
        store.commit(Checkpoint(points=[point(name) for name in "ab"], intervals=intervals))
        store.tidy()
    [(raw,)] = sql(location, "SELECT count(*) FROM trends WHERE tier_s = 0")
    assert raw <= 2 * 2 * 288


def test_a_clock_far_in_the_future_costs_only_resolution_and_only_until_then(store, location):
    for start_ns in (START, START + 36500 * DAY, START + 100 * SECOND):
        store.commit(checkpoint(rows(100, start_ns)))
        tidy_fully(store)
    history = StoreReader(location).history("g1")
    assert history["duration_s"] == [100] + [1] * 200
    assert history["cumulative_damage"][-1] == 300 * 2.0**-30


def test_history_merges_to_the_rows_asked_for_and_counts_earlier_damage(store, location):
    made = rows(1000, amplitude_mpa=np.arange(1000), faults=np.arange(1000) == 150)
    store.commit(checkpoint(made))
    history = StoreReader(location).history("g1", START + 100 * SECOND, START + 500 * SECOND, 4)
    assert history["time"] == [iso_time(START + s * SECOND) for s in (100, 200, 300, 400)]
    assert history["amplitude_mpa"] == [199, 299, 399, 499]
    assert history["quality"] == ["bad", "good", "good", "good"]
    assert history["cumulative_damage"] == [n * 2.0**-30 for n in (200, 300, 400, 500)]
    assert history["load_mw"] == [None] * 4


def test_history_within_a_rolled_up_day_gives_that_day(store, location):
    store.commit(checkpoint(rows(24, step_s=3600)))
    store.commit(checkpoint(rows(1, START + 1000 * DAY)))
    tidy_fully(store)
    reader = StoreReader(location)
    assert reader.history("g1", START + DAY // 2, START + DAY // 2 + SECOND)["duration_s"] == [86400]
    assert reader.history("g1", START + DAY, START + 2 * DAY)["time"] == []
    assert len(reader.history("g1", -(10**30), 10**30)["time"]) == 2


def test_the_operating_map_puts_damage_where_it_was_done(store, location):
    made = rows(4, speed_rpm=[2995, 3004, 949, np.nan], load_mw=[201, 209, 3, np.nan], damage=[1, 2, 4, 8])
    store.commit(checkpoint(made[:1]))
    store.commit(checkpoint(made[1:]))
    store.commit(checkpoint(rows(1, speed_rpm=3000, load_mw=205, damage=16), "g2"))
    reader = StoreReader(location)
    assert [tuple(cell.values()) for cell in reader.operating_map("g1")["cells"]] == [
        (None, None, 1, 8),
        (940, 5, 1, 4),
        (3000, 205, 2, 3),
    ]
    assert reader.operating_map()["cells"][-1]["damage"] == 16


def test_the_tiniest_damage_survives_both_engines(store, location):
    store.commit(checkpoint(rows(2, damage=5e-324, load_mw=math.inf)))
    assert StoreReader(location).history("g1", max_rows=1)["damage"] == [1e-323]

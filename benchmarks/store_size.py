"""The size of a store after ten years, the time to read a ten-year trend, and the cost of a commit.

Every tier is filled to the age at which its rows leave it, for every point, and the store then rolls
up as it does in service. To save time the oldest rows go in a day or an hour at a time, not a second.
"""

import argparse
import tempfile
import time
from itertools import pairwise
from pathlib import Path

import numpy as np

from monitor.records.checkpoint import Checkpoint, SavedPoint
from monitor.records.figures import Figures, Kind
from monitor.records.intervals import INTERVAL
from monitor.store.reader import StoreReader
from monitor.store.verify import verify
from monitor.store.writer import Store

HOUR_S, DAY_S = 3600, 86400
END_S = 20_000 * DAY_S
AGES = ((3653 * DAY_S, DAY_S), (730 * DAY_S, HOUR_S), (7 * DAY_S, 60), (6 * HOUR_S + 600, 1), (0, 1))
"""From each age on, the step between rows."""
random = np.random.default_rng(7)


def intervals(starts_s: np.ndarray, step_s: int) -> np.ndarray:
    """No whole numbers, which SQLite would store in fewer bytes."""
    rows = np.zeros(len(starts_s), INTERVAL)
    for name in ("observed_s", "unobserved_s", "damage", "cycles", "amplitude_mpa", "frequency_hz"):
        rows[name] = random.random(len(rows))
    rows["start_ns"], rows["duration_s"] = starts_s * 10**9, step_s
    rows["speed_rpm"] = random.normal(3000, 5, len(rows))
    rows["load_mw"] = 300 + 200 * np.sin(starts_s / DAY_S)
    return rows


def saved(names: list[str], classes: int) -> list[SavedPoint]:
    figures = Figures(id="L0/1/1F", kind=Kind.BLADE, group="L0", damage=random.random())
    return [
        SavedPoint(name, Kind.BLADE, {}, figures, {"cells": random.random((classes, 4))}) for name in names
    ]


def fill(folder: Path, count: int) -> float:
    """Returns the damage given to the last point."""
    names, damage = [f"p{i}" for i in range(count)], 0.0
    with Store(folder, "TG1") as store:
        store.commit(Checkpoint(points=saved(names, 4000)))
        for (age_s, step_s), (next_age_s, _) in pairwise(AGES):
            starts_s = np.arange(END_S - age_s, END_S - next_age_s, step_s)
            for part in np.array_split(starts_s, len(starts_s) // 3000 + 1):
                rows = intervals(part, step_s)
                store.commit(Checkpoint(intervals=dict.fromkeys(names, rows)))
                store.tidy()
                damage += rows["damage"].sum()
        while store.tidy():
            pass
    return damage


def commit_cost(folder: Path, count: int = 550, period_s: int = 10) -> float:
    """The share of a core that commits and roll-ups take once the seconds have begun to roll up."""
    names, spent_s = [f"p{i}" for i in range(count)], 0.0
    with Store(folder, "TG1") as store:
        old = intervals(np.arange(END_S - 6 * HOUR_S, END_S - 6 * HOUR_S + 600), 1)
        store.commit(Checkpoint(points=saved(names, 300), intervals=dict.fromkeys(names, old)))
        store.tidy()
        for start_s in range(END_S + 600, END_S + 1200, period_s):
            rows = intervals(np.arange(start_s, start_s + period_s), 1)
            checkpoint = Checkpoint(points=saved(names, 300), intervals=dict.fromkeys(names, rows))
            began = time.process_time()
            store.commit(checkpoint)
            store.tidy()
            spent_s += time.process_time() - began
    return spent_s / 600


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=50, help="200 takes a few minutes")
    count = parser.parse_args().points
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "years")
        damage = fill(folder, count)
        size_gb = sum(file.stat().st_size for file in folder.iterdir()) / 1e9
        reader = StoreReader(folder)
        print(f"ten years of {count} points: {size_gb:.2f} GB, {verify(reader)['trend_rows']:,} trend rows")
        if count != 200:
            print(f"  in proportion, 200 points: {size_gb * 200 / count:.2f} GB (--points 200 measures it)")
        times_s = []
        for i in range(0, count, max(count // 10, 1)):
            began = time.perf_counter()
            history = reader.history(f"p{i}", max_rows=1000)
            times_s.append(time.perf_counter() - began)
        print(f"ten-year trend: median {np.median(times_s) * 1e3:.0f} ms, worst {max(times_s) * 1e3:.0f} ms")
        print(f"its total against the damage put in: {history['cumulative_damage'][-1] / damage - 1:+.1e}")
        print(f"550 points committed every 10 s: {commit_cost(Path(scratch, 'commits')):.1%} of a core")


if __name__ == "__main__":
    main()

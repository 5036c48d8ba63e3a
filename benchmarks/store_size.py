"""The size of a store after ten years, the time to read a trend and to correct it, and the cost of a commit.

Half of the points are gauges and half are blades. A pipeline measures two minutes of random vibration, and
those periods, at wandering levels, are merged into the minutes, hours, days and weeks of a full ledger. Every
tier of the trends is filled too. To save time, one gauge and one blade are stored and rolled up as in
service, and the other points are given copies of their rows.
"""

import argparse
import tempfile
import time
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
from sqlalchemy import insert, literal, select

from acquisition.block import Samples
from acquisition.simulators.wheel import SimulatedMode, SimulatedWheel, WheelSimulator
from damage.sn_curve import SNCurve
from monitor.offline.correct import correct
from monitor.pipeline.pipeline import Pipeline
from monitor.records.checkpoint import Checkpoint, SavedPoint
from monitor.records.corrections import Action
from monitor.records.figures import Figures, Kind
from monitor.records.intervals import INTERVAL
from monitor.records.ledger import Periods
from monitor.records.spans import Spans
from monitor.settings.load import load_settings
from monitor.settings.root import Settings
from monitor.store import ledger, schema
from monitor.store.location import locate
from monitor.store.points import point_keys
from monitor.store.reader import StoreReader
from monitor.store.verify import verify
from monitor.store.writer import Store
from testkit.checkpoints import tidy_fully
from testkit.gauges import blade
from testkit.recordings import gauge_toml
from testkit.wheels import wheel_toml

HOUR_S, DAY_S = 3600, 86400
LIFE_S, END_S = 3653 * DAY_S, 20_005 * DAY_S  # so that the life begins with one of the ledger's weeks
AGES = ((LIFE_S, DAY_S), (730 * DAY_S, HOUR_S), (7 * DAY_S, 60), (6 * HOUR_S + 600, 1), (0, 1))
"""From each age on, the step between the rows of a trend."""
MEASURED_S, RATE_HZ = 120, 1000
DIFFERENT_PERIODS = 60  # of each length
WANDER = 0.1  # of the stress, between the periods that make up a longer one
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


def measure(folder: Path, count: int) -> tuple[Settings, Pipeline]:
    """A plant of so many points, which has measured the last minutes of its ten years."""
    wheel = SimulatedWheel(count // 2, modes=(SimulatedMode(rms_mm=0.5),))
    gauges, strain = count - wheel.blades, blade(MEASURED_S, modes=((127, 80),))
    text = gauge_toml(gauges) + wheel_toml(wheel.blades, wheel.probes_deg, [wheel.modes[0].frequency_hz])
    (config := folder / "plant.toml").write_text(text + '[store]\npath = "years"\n')
    pipeline = Pipeline(settings := load_settings(config))
    for block in WheelSimulator(wheel).blocks((END_S - MEASURED_S) * 10**9, MEASURED_S):
        values = strain[round(RATE_HZ * block.start_s) : round(RATE_HZ * block.end_s)]
        sampled = {f"g{n}": Samples(values, RATE_HZ, block.start_s, "MPa") for n in range(gauges)}
        pipeline.feed(replace(block, sampled=sampled))
    pipeline.break_off()
    return settings, pipeline


def drawn(pool: Periods, start_s: int, end_s: int, span_s: int) -> Periods:
    """Random periods of the pool, laid end to end."""
    starts_ns = np.arange(start_s, end_s, span_s) * 10**9
    periods = pool.take(random.integers(len(pool), size=len(starts_ns)))
    periods.rows["start_ns"], periods.rows["end_ns"] = starts_ns, starts_ns + span_s * 10**9
    return periods


def full_ledger(measured: Periods, curve: SNCurve) -> Periods:
    """Ten years, with as many periods in each tier as it keeps."""
    pool = measured.take(np.flatnonzero(abs(measured.rows["duration_s"] - 1) < 0.05))
    tiers, end_s = [], END_S
    for tier_s, kept, next_s in ledger.TIERS:
        span_s = tier_s or 1
        start_s = (end_s - kept * span_s) // next_s * next_s
        tiers.append(drawn(pool, start_s, end_s, span_s))
        parts = drawn(pool, 0, DIFFERENT_PERIODS * next_s, span_s)
        parts = parts.scaled(random.lognormal(0, WANDER, len(parts)))
        pool, end_s = parts.merged(np.arange(0, len(parts), next_s // span_s), curve), start_s
    return Periods.joined([drawn(pool, END_S - LIFE_S, end_s, ledger.TIERS[-1][2]), *reversed(tiers)])


def fill(folder: Path, count: int) -> tuple[Settings, float]:
    """Returns the settings, and the damage in each point's trend."""
    settings, pipeline = measure(folder, count)
    life, timeline = Spans.between((END_S - LIFE_S) * 10**9, END_S * 10**9), pipeline.conditions.timeline
    timeline.running, timeline.first_ns = life, int(life.edges[0])
    for point in pipeline.lives:
        point.coverage.counted = life
    last, damage = pipeline.checkpoint(), 0.0
    models = {point.kind: point.id for point in last.points}
    ledgers = {id: full_ledger(last.periods[id], pipeline.points[id].curve) for id in models.values()}
    for point in last.points:
        totals = point.state["totals"]
        totals["booked_s"], totals["logged_s"] = LIFE_S, ledgers[models[point.kind]].rows["duration_s"].sum()

    with Store(settings.store.location, settings.machine.name) as store:
        store.commit(replace(last, intervals={}, periods=ledgers))
        for (age_s, step_s), (next_age_s, _) in pairwise(AGES):
            rows = intervals(np.arange(END_S - age_s, END_S - next_age_s, step_s), step_s)
            store.commit(Checkpoint(intervals=dict.fromkeys(ledgers, rows)))
            tidy_fully(store)
            damage += rows["damage"].sum()
    copy_rows(settings, {point.id: models[point.kind] for point in last.points if point.id not in ledgers})
    return settings, damage


def copy_rows(settings: Settings, model_of: dict[str, str]) -> None:
    machine, place = StoreReader(settings.store.location).key, locate(settings.store.location)
    with place.writing().begin() as connection:
        keys = point_keys(connection, machine)
        for id, model in model_of.items():
            for table in (schema.trends, schema.operating, schema.ledger):
                columns = [literal(keys[id]) if column.name == "point" else column for column in table.c]
                rows = select(*columns).where(table.c.point == keys[model])
                connection.execute(insert(table).from_select(table.c.keys(), rows))
    place.close()


def time_corrections(settings: Settings) -> None:
    day_s, life_s = (END_S - 700 * DAY_S, END_S - 699 * DAY_S), (END_S - LIFE_S, END_S + 1)
    for what, action, (from_s, to_s), names, factor in [
        ("a day 700 days ago struck out, on all points", Action.STRIKE, day_s, [], None),
        ("one point's whole life rescaled", Action.SCALE, life_s, ["g0"], 1.1),
        ("all points' whole lives rescaled", Action.SCALE, life_s, [], 1.1),
    ]:
        began, began_cpu = time.perf_counter(), time.process_time()
        correct(settings, action, from_s * 10**9, to_s * 10**9, "benchmark", names, factor)
        print(f"{what}: {time.perf_counter() - began:.1f} s ({time.process_time() - began_cpu:.1f} s of CPU)")


def size_gb(folder: Path) -> float:
    return sum(file.stat().st_size for file in folder.iterdir()) / 1e9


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
    parser.add_argument("--points", type=int, default=20, help="200 takes a few minutes, and 5 GB of disk")
    count = parser.parse_args().points
    with tempfile.TemporaryDirectory() as scratch:
        settings, damage = fill(Path(scratch), count)
        reader = StoreReader(folder := Path(scratch, "years"))
        print(f"ten years of {count} points: {size_gb(folder):.2f} GB")
        times_s = []
        for point in reader.points()[:: max(count // 10, 1)]:
            began = time.perf_counter()
            history = reader.history(point.id, max_rows=1000)
            times_s.append(time.perf_counter() - began)
        print(f"ten-year trend: median {np.median(times_s) * 1e3:.0f} ms, worst {max(times_s) * 1e3:.0f} ms")
        print(f"its total against the damage put in: {history['cumulative_damage'][-1] / damage - 1:+.1e}")
        time_corrections(settings)
        print(f"then {size_gb(folder):.2f} GB, verified, with {verify(reader)['trend_rows']:,} trend rows")
        print(f"550 points committed every 10 s: {commit_cost(Path(scratch, 'commits')):.1%} of a core")


if __name__ == "__main__":
    main()

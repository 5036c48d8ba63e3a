"""Checkpoints to store, and ways to look at a store that bypass the code under test."""

import numpy as np
from sqlalchemy import NullPool, create_engine

from monitor.records.checkpoint import Checkpoint, SavedPoint
from monitor.records.figures import Figures, Kind
from monitor.records.intervals import INTERVAL

SECOND = 10**9
DAY = 86400 * SECOND
START = 20_000 * DAY


def rows(count, start_ns=START, step_s=1.0, **columns):
    made = np.zeros(count, INTERVAL)
    made["start_ns"] = start_ns + np.arange(count) * round(step_s * SECOND)
    usual = {"duration_s": step_s, "observed_s": step_s, "damage": 2.0**-30, "cycles": 127.0}
    usual |= {"amplitude_mpa": 100.0, "frequency_hz": 127.0, "speed_rpm": 3000.0, "load_mw": np.nan}
    for name, values in (usual | columns).items():
        made[name] = values
    return made


def point(name="g1", damage=0.0, **figures):
    figures = Figures(id=name, kind=Kind.GAUGE, group=name, damage=damage, **figures)
    return SavedPoint(name, Kind.GAUGE, {"k_d": 1.0}, figures, {"total": np.array([damage])})


def checkpoint(intervals, name="g1", **more):
    saved = point(name, float(intervals["damage"].sum()))
    return Checkpoint(int(intervals["start_ns"].max()), [saved], intervals={name: intervals}, **more)


def engine(location):
    if isinstance(location, str):
        return create_engine(location.replace("postgresql:", "postgresql+psycopg:"), poolclass=NullPool)
    return create_engine(f"sqlite:///{location / 'bladelife.db'}", poolclass=NullPool)


def sql(location, statement):
    with engine(location).begin() as connection:
        result = connection.exec_driver_sql(statement)
        return [tuple(row) for row in result] if result.returns_rows else None


def tidy_fully(store):
    while store.tidy():
        pass

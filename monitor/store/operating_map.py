"""Damage and time by speed and load, kept apart from the trends because a roll-up would blur them."""

import numpy as np
from sqlalchemy import Connection, func, select

from monitor.records.values import Json
from monitor.store.bulk import upsert
from monitor.store.schema import LIVING, operating, points

SPEED_STEP_RPM = 20
LARGE_LOAD_MW = 100
"""Load classes are 1 MW wide below this and 10 MW from it on, which suits small and large machines."""
LARGEST = 500_000
UNKNOWN = -1_000_000

_MERGED = {name: f"operating.{name} + excluded.{name}" for name in ("observed_s", "damage")}


def add_intervals(connection: Connection, keys: np.ndarray, rows: np.ndarray) -> None:
    """A speed class is stored as its centre, and a load class as its lower edge."""
    speed = np.round(rows["speed_rpm"] / SPEED_STEP_RPM) * SPEED_STEP_RPM
    load = np.floor(rows["load_mw"])
    load = np.where(load < LARGE_LOAD_MW, load, np.floor(load / 10) * 10)
    cells = np.array([keys, *(np.where(abs(x) < LARGEST, x, UNKNOWN) for x in (speed, load))], np.int64)
    order = np.lexsort(cells[::-1])
    cells = cells[:, order]
    firsts = np.flatnonzero(np.r_[True, np.diff(cells).any(axis=0)])
    sums = [np.add.reduceat(np.nan_to_num(rows[name][order]), firsts).tolist() for name in _MERGED]
    upsert(connection, operating, list(zip(*cells[:, firsts].tolist(), *sums, strict=True)), _MERGED)


def operating_map(connection: Connection, machine: int, key: int | None) -> Json:
    """One point's classes; or for the machine, the most that any living point has in each class."""
    living = select(points.c.id).where(points.c.machine == machine, points.c.life == LIVING)
    chosen = operating.c.point.in_(living) if key is None else operating.c.point == key
    speed, load = operating.c.speed_rpm, operating.c.load_mw
    load_step = 10 if (connection.scalar(select(func.max(load)).where(chosen)) or 0) >= LARGE_LOAD_MW else 1
    edge = ((load - UNKNOWN) // load_step * load_step + UNKNOWN).label("edge")
    each = (
        select(speed, edge, *(func.sum(operating.c[name]).label(name) for name in _MERGED))
        .where(chosen)
        .group_by(operating.c.point, speed, "edge")
        .subquery()
    )
    classes = each.c.speed_rpm, each.c.edge
    rows = connection.execute(
        select(*classes, func.max(each.c.observed_s), func.max(each.c.damage))
        .group_by(*classes)
        .order_by(*classes)
    )
    cells = [
        {
            "speed_rpm": None if centre == UNKNOWN else centre,
            "load_mw": None if lower == UNKNOWN else lower + load_step / 2,
            "observed_s": observed_s,
            "damage": damage,
        }
        for centre, lower, observed_s, damage in rows
    ]
    return {"speed_step_rpm": SPEED_STEP_RPM, "load_step_mw": load_step, "cells": cells}

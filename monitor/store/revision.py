"""Bringing a point's trends and its operating map in line with its corrected ledger."""

from dataclasses import dataclass

import numpy as np
from sqlalchemy import Connection, func, select, update

from monitor.records.intervals import ends_ns
from monitor.store import operating_map
from monitor.store.schema import operating, trends

SAME_TIME_NS = 1_000_000
REVISED = ("observed_s", "unobserved_s", "damage", "cycles", "amplitude_mpa")
ROW = np.dtype(
    [("tier_s", "i8"), ("start_ns", "i8")]
    + [(name, "f8") for name in ("duration_s", *REVISED, "speed_rpm", "load_mw")]
)
REACH_NS = 8 * 86400 * 10**9  # longer than any period of the ledger


@dataclass(frozen=True)
class Revision:
    """Of a point's whole ledger: each period's time, and what it now counts for."""

    starts_ns: np.ndarray
    ends_ns: np.ndarray
    changed: np.ndarray
    seen_s: np.ndarray
    """The running time that it observed."""
    damage: np.ndarray
    cycles: np.ndarray
    amplitude_mpa: np.ndarray


def revise(connection: Connection, key: int, revision: Revision) -> None:
    """Trends and ledger are merged at different ages, so rows and periods that overlap are taken together.

    Within each such group the trend keeps its shape, if it still has one.
    """
    if not revision.changed.any():
        return
    first_ns, last_ns = revision.starts_ns[revision.changed].min(), revision.ends_ns[revision.changed].max()
    old = _rows(connection, key, int(first_ns) - REACH_NS, int(last_ns) + REACH_NS)
    tiers_s = old["tier_s"]

    starts = np.append(old["start_ns"], revision.starts_ns)
    ends = np.append(np.where(tiers_s, old["start_ns"] + tiers_s * 10**9, ends_ns(old)), revision.ends_ns)
    order = starts.argsort(kind="stable")
    groups = np.empty(len(order), int)
    groups[order] = np.append(
        0, (starts[order][1:] >= np.maximum.accumulate(ends[order])[:-1] - SAME_TIME_NS).cumsum()
    )
    of_rows, of_periods, size = groups[: len(old)], groups[len(old) :], groups.max() + 1
    touched = np.bincount(of_periods, revision.changed, size)[of_rows] > 0
    old, of_rows = old[touched], of_rows[touched]
    if not len(old):
        return

    def shared(name: str, amounts: np.ndarray) -> np.ndarray:
        weights = np.where(np.bincount(of_rows, old[name], size)[of_rows] > 0, old[name], old["duration_s"])
        return np.bincount(of_periods, amounts, size)[of_rows] * (
            weights / np.bincount(of_rows, weights, size)[of_rows]
        )

    new, running_s = old.copy(), old["observed_s"] + old["unobserved_s"]
    new["damage"], new["cycles"] = shared("damage", revision.damage), shared("cycles", revision.cycles)
    new["observed_s"] = np.minimum(shared("observed_s", revision.seen_s), running_s)
    new["unobserved_s"] = running_s - new["observed_s"]
    was, now = np.full((2, size), np.nan)
    np.fmax.at(was, of_rows, old["amplitude_mpa"])
    np.fmax.at(now, of_periods, revision.amplitude_mpa)
    new["amplitude_mpa"] = now[of_rows] * np.where(
        was[of_rows] > 0, old["amplitude_mpa"] / np.fmax(was[of_rows], 1e-300), 1
    )

    _update(connection, key, new)
    _revise_map(connection, key, old, new)


def _rows(connection: Connection, key: int, first_ns: int, last_ns: int) -> np.ndarray:
    """Straight from the driver's cursor, as a whole life has some 50,000 rows."""
    query = f"SELECT {','.join(ROW.names or ())} FROM trends WHERE point = {key}"
    with connection.exec_driver_sql(f"{query} AND start_ns BETWEEN {first_ns} AND {last_ns}") as result:
        return np.fromiter(result.cursor, ROW)  # type: ignore[call-overload]


def _update(connection: Connection, key: int, rows: np.ndarray) -> None:
    mark = "?" if connection.dialect.name == "sqlite" else "%s"
    changes = ", ".join(f"{name} = {mark}" for name in REVISED)
    columns = [np.where(np.isnan(rows[name]), None, rows[name]).tolist() for name in REVISED]  # type: ignore[call-overload]
    connection.exec_driver_sql(
        f"UPDATE trends SET {changes} WHERE point = {key} AND tier_s = {mark} AND start_ns = {mark}",
        list(zip(*columns, rows["tier_s"].tolist(), rows["start_ns"].tolist(), strict=True)),
    )


def _revise_map(connection: Connection, key: int, old: np.ndarray, new: np.ndarray) -> None:
    """Merged rows have only a mean speed and load, so the classes are made to add up to the trends again."""
    taken = old.copy()
    taken["damage"], taken["observed_s"] = -old["damage"], -old["observed_s"]
    own = operating.c.point == key
    operating_map.add_intervals(connection, np.full(len(old), key), taken)
    for name in ("damage", "observed_s"):
        connection.execute(update(operating).where(own, operating.c[name] < 0).values({name: 0.0}))
    for name in ("damage", "observed_s"):
        total = connection.scalar(select(func.sum(trends.c[name])).where(trends.c.point == key)) or 0
        rest = total - new[name].sum()
        held = connection.scalar(select(func.sum(operating.c[name])).where(own))
        if held:
            connection.execute(
                update(operating).where(own).values({name: operating.c[name] / held * max(float(rest), 0.0)})
            )
        elif rest > 0:  # it was lost in the rounding of a far larger sum
            new[name][0] += rest
    operating_map.add_intervals(connection, np.full(len(new), key), new)

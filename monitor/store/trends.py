"""Each point's intervals, which roll up with age. Sums stay sums, so no damage is lost on the way."""

import numpy as np
from sqlalchemy import Connection, text

from monitor.records.faults import quality
from monitor.records.intervals import INTERVAL
from monitor.records.values import Json, iso_time
from monitor.store.bulk import insertion, upsert
from monitor.store.schema import trends

SECOND_NS = 10**9
DAY_S = 86400
TIERS = ((0, 6 * 3600, 60), (60, 7 * DAY_S, 3600), (3600, 730 * DAY_S, DAY_S))
"""Each tier's span, the age at which its rows leave it, and the next tier's span, in seconds."""

SUMS = ("duration_s", "observed_s", "unobserved_s", "damage", "cycles")
MEANS = ("frequency_hz", "speed_rpm", "load_mw")

_MERGED = {
    **{name: f"trends.{name} + excluded.{name}" for name in SUMS},
    "amplitude_mpa": "CASE WHEN trends.amplitude_mpa IS NULL OR excluded.amplitude_mpa > trends.amplitude_mpa"
    " THEN excluded.amplitude_mpa ELSE trends.amplitude_mpa END",
    **{
        name: f"coalesce((trends.{name} * trends.duration_s + excluded.{name} * excluded.duration_s)"
        f" / nullif(trends.duration_s + excluded.duration_s, 0), trends.{name}, excluded.{name})"
        for name in MEANS
    },
    "faults": "trends.faults | excluded.faults",
}
_GROUPED = ",".join(
    [
        *(f"sum({name})" for name in SUMS),
        "max(amplitude_mpa)",
        *(
            f"sum({name} * duration_s) / nullif(sum(duration_s) FILTER (WHERE {name} IS NOT NULL), 0)"
            for name in MEANS
        ),
        "bit_or(DISTINCT faults)",
    ]
)
_OLDEST = text(
    "SELECT count(*), max(start_ns) FROM (SELECT start_ns FROM trends WHERE point = :key AND tier_s = :tier"
    " AND start_ns < :before ORDER BY start_ns LIMIT :most) AS oldest"
)


def add_intervals(connection: Connection, keys: np.ndarray, rows: np.ndarray, tier_s: int = 0) -> None:
    """`keys` gives each row's point."""
    columns = [keys.tolist(), [tier_s] * len(rows), rows["start_ns"].tolist()]
    columns += [np.nan_to_num(rows[name]).tolist() for name in SUMS]
    for name in ("amplitude_mpa", *MEANS):
        values = rows[name].astype(object)
        values[~np.isfinite(rows[name])] = None
        columns.append(values.tolist())
    upsert(connection, trends, list(zip(*columns, rows["faults"].tolist(), strict=True)), _MERGED)


def add_aged(connection: Connection, keys: np.ndarray, rows: np.ndarray, now_ns: int) -> np.ndarray:
    """Enter the rows that are due to be hours as hours, and say which they were.

    Rolling a year of minutes up in the database takes longer than all the rest of its replay.
    """
    _, age_s, tier_s = TIERS[1]
    hours = rows["start_ns"] // (tier_s * SECOND_NS)
    aged = hours < (now_ns - age_s * SECOND_NS) // (tier_s * SECOND_NS)
    if aged.any():
        order = np.flatnonzero(aged)[np.lexsort((hours[aged], keys[aged]))]
        firsts = np.flatnonzero(np.append(True, np.diff(hours[order]) | np.diff(keys[order])))
        merged = _merged(rows[order], firsts)
        merged["start_ns"] = hours[order][firsts] * tier_s * SECOND_NS
        add_intervals(connection, keys[order][firsts], merged, tier_s)
    return aged


def roll_up(connection: Connection, key: int, now_ns: int, most_rows: int) -> tuple[int, bool]:
    """Move one point's aged rows to coarser tiers. Returns how many, and whether that was all of them."""
    moved = 0
    for tier_s, age_s, next_s in TIERS:
        width_ns = next_s * SECOND_NS
        before_ns = (now_ns - age_s * SECOND_NS) // width_ns * width_ns
        aged = {"key": key, "tier": tier_s, "before": before_ns, "most": most_rows - moved}
        count, last_ns = connection.execute(_OLDEST, aged).one()
        if count:
            rows = f"FROM trends WHERE point = {key} AND tier_s = {tier_s} AND start_ns"
            # Both engines round a remainder towards zero, which is wrong before 1970.
            start = f"start_ns - (start_ns % {width_ns} + {width_ns}) % {width_ns}"
            merged = f"SELECT {key}, {next_s}, {start}, {_GROUPED} {rows} <= :last GROUP BY 3"
            connection.execute(text(insertion(trends, merged, _MERGED)), {"last": last_ns})
            connection.execute(text(f"DELETE {rows} <= :last"), {"last": last_ns})
        moved += count
        if moved >= most_rows:
            return moved, False
    return moved, True


def duration_s(connection: Connection, key: int) -> float:
    return connection.scalar(text(f"SELECT sum(duration_s) FROM trends WHERE point = {key}")) or 0.0


def intervals(connection: Connection, key: int) -> np.ndarray:
    """All of a point's rows as they are stored, in time order."""
    columns = ",".join(INTERVAL.names or ())
    rows = connection.execute(text(f"SELECT {columns} FROM trends WHERE point = {key} ORDER BY start_ns"))
    return np.fromiter(map(tuple, rows), INTERVAL)


def history(connection: Connection, key: int, start_ns: int, end_ns: int, most_rows: int) -> Json:
    """The rows that touch a span, merged into even steps if they are too many."""
    ended = f"start_ns < :start AND start_ns + tier_s * CAST({SECOND_NS} AS BIGINT) <= :start"
    within = f"FROM trends WHERE point = {key} AND start_ns < :end AND NOT ({ended})"
    span = {"start": start_ns, "end": end_ns}
    earlier = connection.scalar(text(f"SELECT sum(damage) FROM trends WHERE point = {key} AND {ended}"), span)
    extent = text(f"SELECT count(*), min(start_ns), max(start_ns) {within}")
    count, first_ns, last_ns = connection.execute(extent, span).one()
    step_ns = 1 if count <= most_rows else (last_ns - first_ns) // most_rows + 1
    steps = f"SELECT min(start_ns), {_GROUPED} {within} GROUP BY (start_ns - :first) / :step ORDER BY 1"
    merged = connection.execute(text(steps), span | {"first": first_ns or 0, "step": step_ns}).all()
    columns = {name: [row[i] for row in merged] for i, name in enumerate(INTERVAL.names or ())}
    return {
        "time": [iso_time(start) for start in columns.pop("start_ns")],
        "quality": [str(quality(faults)) for faults in columns.pop("faults")],
        "cumulative_damage": (np.cumsum(columns["damage"]) + (earlier or 0.0)).tolist(),
        **columns,
    }


def coarsen(rows: np.ndarray, most_rows: int) -> np.ndarray:
    """Merge neighbours, as a roll-up does, into at most so many rows of about equal duration."""
    elapsed_s = np.r_[0, np.cumsum(rows["duration_s"][:-1])]
    # A power of two, so that the steps of one merging nest within those of the next.
    step_s = 2.0 ** np.frexp(elapsed_s[-1] / most_rows)[1]
    return _merged(rows, np.unique(elapsed_s // step_s, return_index=True)[1])


def _merged(rows: np.ndarray, firsts: np.ndarray) -> np.ndarray:
    merged = rows[firsts]
    for name in SUMS:
        merged[name] = np.add.reduceat(rows[name], firsts)
    merged["amplitude_mpa"] = np.fmax.reduceat(rows["amplitude_mpa"], firsts)
    merged["faults"] = np.bitwise_or.reduceat(rows["faults"], firsts)
    for name in MEANS:
        weights = rows["duration_s"] * np.isfinite(rows[name])
        weighted = np.add.reduceat(np.nan_to_num(rows[name]) * weights, firsts)
        with np.errstate(invalid="ignore"):
            merged[name] = weighted / np.add.reduceat(weights, firsts)
    return merged

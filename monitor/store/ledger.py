"""Each point's ledger, in pages of periods. As more comes, the older periods are merged into longer ones."""

import struct
import zlib
from collections.abc import Mapping, Sequence

import numpy as np
from sqlalchemy import ColumnElement, Connection, delete, func, inspect, select

from acquisition.block import CALENDAR_FROM_NS
from damage.sn_curve import SNCurve
from monitor.records.corrections import Correction
from monitor.records.ledger import MANY_INTERVALS, PERIOD, Periods
from monitor.records.values import Json, iso_time
from monitor.store.bulk import upsert
from monitor.store.errors import StoreDamaged
from monitor.store.schema import ledger
from monitor.store.trends import DAY_S

TIERS = ((0, 3600, 60), (60, 1440, 3600), (3600, 720, DAY_S), (DAY_S, 730, 7 * DAY_S))
"""Each tier's span in seconds, how many of a point's latest periods it keeps, and the next tier's span."""
PAGE_PERIODS = 300
NOTABLE_DAMAGE, NOTABLE_SHARE = 1e-4, 0.1
"""A period that did this much of a life, and of the damage of those about it, is never merged with them."""
HEADER = struct.Struct("<5i")
"""The number of periods, then the rows and columns of the spectrum and of the residue."""


def has_ledger(connection: Connection) -> bool:
    """A store of format 1 that has only been read has none."""
    return inspect(connection).has_table(ledger.name)


def _packed(rows: np.ndarray, spectrum: np.ndarray, residue: np.ndarray) -> bytes:
    """The columns of the static stress are left out where there is none."""
    spectrum = spectrum if spectrum[:, 3:].any() else spectrum[:, :3]
    residue = residue if residue[:, 1:].any() else residue[:, :1]
    header = HEADER.pack(len(rows), *spectrum.shape, *residue.shape)
    return b"".join(
        [header, rows.tobytes(), spectrum.astype("<f4").tobytes(), residue.astype("<f4").tobytes()]
    )


def _unpacked(pages: Sequence[bytes]) -> Periods:
    headers = [HEADER.unpack_from(page) for page in pages]
    spectrum, residue = (
        np.zeros((sum(each[1] for each in headers), 5)),
        np.zeros((sum(each[3] for each in headers), 2)),
    )
    rows, classes_done, points_done = [], 0, 0
    for page, (count, classes, class_columns, points, point_columns) in zip(pages, headers, strict=True):
        offset = HEADER.size + count * PERIOD.itemsize
        rows.append(page[HEADER.size : offset])
        numbers, split = np.frombuffer(page, "<f4", offset=offset), classes * class_columns
        spectrum[classes_done : classes_done + classes, :class_columns] = numbers[:split].reshape(
            classes, class_columns
        )
        residue[points_done : points_done + points, :point_columns] = numbers[split:].reshape(
            points, point_columns
        )
        classes_done, points_done = classes_done + classes, points_done + points
    return Periods(np.frombuffer(b"".join(rows), PERIOD), spectrum, residue)


def _pages(key: int, tier_s: int, first_page: int, periods: Periods) -> list[tuple]:
    class_ends, point_ends = (np.append(0, periods.ends(column)) for column in ("classes", "points"))
    pages: list[tuple] = []
    for first in range(0, len(periods), PAGE_PERIODS):
        last = min(first + PAGE_PERIODS, len(periods))
        page = _packed(
            periods.rows[first:last],
            periods.spectrum[class_ends[first] : class_ends[last]],
            periods.residue[point_ends[first] : point_ends[last]],
        )
        pages.append((key, tier_s, first_page + len(pages), last - first, zlib.crc32(page), page))
    return pages


def add_periods(
    connection: Connection, keys: Mapping[str, int], new: Mapping[str, Periods], commit: int
) -> int:
    """Returns the bytes written."""
    pages = [page for id, periods in new.items() for page in _pages(keys[id], 0, commit << 24, periods)]
    upsert(connection, ledger, pages)
    return sum(len(page[-1]) for page in pages)


def load_periods(connection: Connection, place: object, key: int, *where: ColumnElement[bool]) -> Periods:
    """In time order."""
    query = select(ledger.c.checksum, ledger.c.periods).where(ledger.c.point == key, *where)
    pages = connection.execute(query.order_by(ledger.c.tier_s.desc(), ledger.c.page)).all()
    if not all(isinstance(page, bytes) and zlib.crc32(page) == checksum for checksum, page in pages):
        raise StoreDamaged(place, "a page of the ledger fails its checksum")
    periods = _unpacked([page for _, page in pages])
    starts_ns = periods.rows["start_ns"]
    return periods if (np.diff(starts_ns) >= 0).all() else periods.take(starts_ns.argsort(kind="stable"))


def resolution(connection: Connection, place: object, key: int) -> list[Json]:
    """For each tier, the time that it holds and the length of its longest period, the oldest first."""
    found = []
    for tier_s in (TIERS[-1][2], *(span_s for span_s, _, _ in reversed(TIERS))):
        rows = load_periods(connection, place, key, ledger.c.tier_s == tier_s).rows
        whole = rows["intervals"] >= MANY_INTERVALS
        undated = rows["start_ns"] < CALENDAR_FROM_NS
        for part in (rows[whole], rows[~whole & undated], rows[~whole & ~undated]):
            if len(part):
                times = {"from": iso_time(part["start_ns"].min()), "to": iso_time(part["end_ns"].max())}
                found.append(
                    times | {"longest_s": round(float((part["end_ns"] - part["start_ns"]).max()) / 1e9, 3)}
                )
    return sorted(found, key=lambda each: each["from"])


def crowded_tiers(connection: Connection, key: int) -> dict[int, int]:
    """How many periods too many each tier holds, where they are enough to be worth merging."""
    query = (
        select(ledger.c.tier_s, func.sum(ledger.c.count))
        .where(ledger.c.point == key)
        .group_by(ledger.c.tier_s)
    )
    held = {tier_s: int(count) for tier_s, count in connection.execute(query)}
    return {tier_s: held[tier_s] - kept for tier_s, kept, _ in TIERS if held.get(tier_s, 0) > 1.1 * kept}


def merge_oldest(
    connection: Connection,
    place: object,
    key: int,
    tier_s: int,
    excess: int,
    curve: SNCurve | None,
    corrections: Sequence[Correction],
) -> int:
    """Move about so many of the periods that were written first to the next tier. Returns how many."""
    [next_s] = [next_s for span_s, _, next_s in TIERS if span_s == tier_s]
    in_tier = (ledger.c.point == key) & (ledger.c.tier_s == tier_s)
    pages, counts = np.array(
        connection.execute(select(ledger.c.page, ledger.c.count).where(in_tier).order_by(ledger.c.page)).all()
    ).T
    whole = int(counts.cumsum().searchsorted(excess, "right"))
    if not whole:
        return 0
    oldest = ledger.c.page <= int(pages[whole - 1])
    periods = load_periods(connection, place, key, ledger.c.tier_s == tier_s, oldest)
    periods = periods.take(periods.rows["epoch"].argsort(kind="stable"))
    merged = periods.merged(_firsts(periods, next_s, curve, corrections), curve)
    last_page = connection.scalar(
        select(func.max(ledger.c.page)).where(ledger.c.point == key, ledger.c.tier_s == next_s)
    )
    upsert(connection, ledger, _pages(key, next_s, (last_page or 0) + 1, merged))
    connection.execute(delete(ledger).where(in_tier, oldest))
    return len(periods)


def _firsts(
    periods: Periods, span_s: int, curve: SNCurve | None, corrections: Sequence[Correction]
) -> np.ndarray:
    """Where the merged periods begin. None reaches across the edge of a correction, undone or not."""
    rows, middles = periods.rows, periods.middles_ns
    cuts = np.sort([edge for correction in corrections for edge in (correction.from_ns, correction.to_ns)])
    classes = np.array([middles // (span_s * 10**9), rows["epoch"], cuts.searchsorted(middles, "right")])
    begins = np.append(True, np.diff(classes).any(axis=0))
    damage = rows["damage"] + (periods.residue_damage(curve) if curve else 0)
    around = np.add.reduceat(damage, np.flatnonzero(begins))[begins.cumsum() - 1]
    apart = (damage >= np.maximum(NOTABLE_DAMAGE, NOTABLE_SHARE * around)) | (
        rows["end_ns"] - rows["start_ns"] > span_s * 10**9
    )
    return np.flatnonzero(begins | apart | np.roll(apart, 1))

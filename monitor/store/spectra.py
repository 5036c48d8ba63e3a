"""Each gauge's spectra, thinned to a fixed number, and its latest waveform.

No figure depends on them, so one that fails its checksum is passed over and stops nothing.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from sqlalchemy import ColumnElement, Connection, Row, delete, func, inspect, select

from monitor.records.checkpoint import Checkpoint
from monitor.records.signals import Spectrum, Waveform, thinned
from monitor.store.bulk import upsert
from monitor.store.packing import checksum, intact
from monitor.store.schema import points, spectra, waveforms

MOST_OF_A_SERIES, THINNED_TO = 800, 700
"""Steady running and changes of speed are each a series, so that neither crowds out the other."""
WAVEFORM_EVERY_NS = 900 * 10**9  # the daemon serves the very latest from memory

LISTED = np.dtype([("time_ns", "i8"), ("epoch", "i8"), ("speed_rpm", "f8"), ("peak_mpa", "f8")])


class SignalWriter:
    """It remembers what it has written, so make a new one whenever a transaction has failed."""

    def __init__(self) -> None:
        self._written: dict[int, tuple[int, bool]] = {}

    def save(self, connection: Connection, keys: Mapping[str, int], checkpoint: Checkpoint) -> int:
        """Returns the bytes written."""
        rows = []
        for point_id, each in checkpoint.waveforms.items():
            key, mark = keys[point_id], (each.start_ns, each.last)
            before = self._written.get(key)
            if not before or (
                mark != before and (each.last or abs(mark[0] - before[0]) >= WAVEFORM_EVERY_NS)
            ):
                packed = each.stress_mpa.astype("<f4").tobytes()
                about = each.start_ns, each.epoch, each.rate_hz, each.speed_rpm
                rows.append((key, *about, checksum(packed, repr(about)), packed))
                self._written[key] = mark
        upsert(connection, waveforms, rows)
        return sum(len(row[-1]) for row in rows) + _add_spectra(connection, keys, checkpoint.spectra)


def _add_spectra(
    connection: Connection, keys: Mapping[str, int], new: Mapping[str, Sequence[Spectrum]]
) -> int:
    rows = {}
    for point_id, each in ((point_id, each) for point_id, some in new.items() for each in some):
        packed = each.amplitudes_mpa.tobytes()
        about = each.time_ns, int(each.transient), each.epoch, each.rate_hz, each.size, each.speed_rpm
        row = keys[point_id], *about, each.peak_mpa, checksum(packed, repr(about)), packed
        rows[row[:2]] = row
    if not rows:
        return 0
    upsert(connection, spectra, list(rows.values()))
    series = spectra.c.point, spectra.c.transient
    own = select(*series).where(spectra.c.point.in_([keys[point_id] for point_id in new]))
    for key, transient in connection.execute(
        own.group_by(*series).having(func.count() > MOST_OF_A_SERIES)
    ).all():
        held = _listed(connection, spectra.c.point == key, spectra.c.transient == transient)
        dropped = np.delete(held["time_ns"], thinned(held["time_ns"], held["peak_mpa"], THINNED_TO)).tolist()
        for first in range(0, len(dropped), MOST_OF_A_SERIES):  # a statement takes only so many values
            some = spectra.c.time_ns.in_(dropped[first : first + MOST_OF_A_SERIES])
            connection.execute(delete(spectra).where(spectra.c.point == key, some))
    return sum(len(row[-1]) for row in rows.values())


def has_signals(connection: Connection) -> bool:
    """A store of format 1 that has only been read has none."""
    return inspect(connection).has_table(spectra.name)


def list_spectra(connection: Connection, key: int, start_ns: int, end_ns: int) -> np.ndarray:
    """`LISTED` rows, oldest first."""
    if not has_signals(connection):
        return np.empty(0, LISTED)
    return _listed(connection, spectra.c.point == key, spectra.c.time_ns.between(start_ns, end_ns))


def _listed(connection: Connection, *conditions: ColumnElement[bool]) -> np.ndarray:
    query = select(*(spectra.c[name] for name in LISTED.names or ())).where(*conditions)
    return np.array(list(map(tuple, connection.execute(query.order_by(spectra.c.time_ns)))), LISTED)


def load_spectra(connection: Connection, key: int, times_ns: Sequence[int]) -> dict[int, Spectrum]:
    """By their times."""
    rows = connection.execute(select(spectra).where(spectra.c.point == key, spectra.c.time_ns.in_(times_ns)))
    return {row.time_ns: each for row in rows if (each := _spectrum(row))}


def load_waveform(connection: Connection, key: int) -> Waveform | None:
    row = (
        has_signals(connection)
        and connection.execute(select(waveforms).where(waveforms.c.point == key)).first()
    )
    return _waveform(row) if row else None


def count_damaged(connection: Connection, machine: int) -> int:
    if not has_signals(connection):
        return 0
    return sum(
        read(row) is None
        for table, read in ((spectra, _spectrum), (waveforms, _waveform))
        for key in connection.scalars(
            select(points.c.id).where(points.c.machine == machine, points.c.kind == "gauge")
        ).all()
        for row in connection.execute(select(table).where(table.c.point == key))
    )


def _spectrum(row: Row) -> Spectrum | None:
    about = row.time_ns, row.transient, row.epoch, row.rate_hz, row.size, row.speed_rpm
    if not intact(row.checksum, row.amplitudes, repr(about)):
        return None
    return Spectrum(*about, row.peak_mpa, np.frombuffer(row.amplitudes, "<f2"))


def _waveform(row: Row) -> Waveform | None:
    if not intact(row.checksum, row.samples, repr((row.start_ns, row.epoch, row.rate_hz, row.speed_rpm))):
        return None
    return Waveform(row.start_ns, row.rate_hz, np.frombuffer(row.samples, "<f4"), row.epoch, row.speed_rpm)

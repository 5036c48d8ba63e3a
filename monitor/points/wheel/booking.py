"""Handing a wheel's frames to its points. Many go to a point in one call, which matters to a replay."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from damage.histogram import Cycles
from damage.spectrum import as_spectrum
from monitor.gil import yielding_gil
from monitor.points.point import Point
from monitor.points.wheel.critical_points import Summed
from monitor.records.intervals import joined


class Unbooked(NamedTuple):
    """One frame."""

    rows: np.ndarray
    """The `INTERVAL` of each mode's point."""
    cycles: np.ndarray
    """Amplitude, mean and count, by those points and revolution."""
    sums: list[Summed]
    """For the points that follow them."""


def book(frames: Sequence[Unbooked], points: Sequence[Point], lane: int) -> np.ndarray:
    """Gives the intervals that tell nothing of any point."""
    rows = joined([frame.rows for frame in frames]).reshape(len(frames), -1)
    cycles = np.concatenate([frame.cycles for frame in frames], axis=2)
    ends = np.cumsum([frame.cycles.shape[2] for frame in frames])
    unusable = (rows["observed_s"] == 0).all(axis=1)

    def enter(point: Point, own: np.ndarray, counted: Cycles, ends: np.ndarray, static: np.ndarray) -> None:
        point.count(lane, counted, ends, own)
        point.book(own, unusable)
        if point.epoch is not None and point.curve:
            periods, spectrum = point.ledger_rows(own, unusable), as_spectrum(counted, static)
            point.log(point.tallies[lane].of_cycles(periods, point.curve, spectrum, ends))

    of_modes, of_sums = points[: rows.shape[1]], points[rows.shape[1] :]
    for point, own, amplitude, mean, count in yielding_gil(
        zip(of_modes, rows.T.copy(), *cycles, strict=True)
    ):
        enter(point, own, Cycles(amplitude, mean, count), ends, mean)
    for point, *sums in yielding_gil(zip(of_sums, *(frame.sums for frame in frames), strict=True)):
        own, lengths = joined([each.row for each in sums]).copy(), [len(each.cycles) for each in sums]
        counted = Cycles.of(*(each.cycles.table() for each in sums))
        enter(point, own, counted, np.cumsum(lengths), np.repeat([each.static_mpa for each in sums], lengths))
    return rows[unusable, 0]

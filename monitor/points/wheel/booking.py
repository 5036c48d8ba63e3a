"""Handing a wheel's frames to its points. Many go to a point in one call, which matters to a replay."""

from collections.abc import Sequence

import numpy as np

from damage.histogram import Cycles
from damage.spectrum import as_spectrum
from monitor.gil import yielding_gil
from monitor.points.point import Point
from monitor.records.intervals import joined


def book(frames: Sequence[tuple[np.ndarray, np.ndarray]], points: Sequence[Point], lane: int) -> np.ndarray:
    """Each frame is its `INTERVAL` of each point, and its cycles by point. Gives those that tell nothing."""
    rows = joined([each for each, _ in frames]).reshape(len(frames), -1)
    cycles = np.concatenate([each for _, each in frames], axis=2)
    ends = np.cumsum([each.shape[2] for _, each in frames])
    unusable = (rows["observed_s"] == 0).all(axis=1)
    for point, own, *columns in yielding_gil(zip(points, rows.T.copy(), *cycles, strict=True)):
        counted = Cycles(*columns)
        point.count(lane, counted, ends, own)
        point.book(own, unusable)
        if point.epoch is not None and point.curve:
            spectrum = as_spectrum(counted, counted.mean_mpa)
            point.log(
                point.tallies[lane].of_cycles(point.ledger_rows(own, unusable), point.curve, spectrum, ends)
            )
    return rows[unusable, 0]

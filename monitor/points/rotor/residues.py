"""The open cycles of each unbroken stretch of a rotor's record. Stretches that came out of order were counted
apart, and these give the cycles that lie across them."""

from typing import ClassVar

import numpy as np

from damage.life import run_lengths
from damage.rotor.low_cycle import LowCycleCurve
from damage.spectrum import AMPLITUDE, STRESS, close_within
from dsp.state import Stage
from monitor.points.rotor.runs import GATE_MPA
from monitor.points.rotor.thermal_fatigue import RECOUNTED
from monitor.records.ledger import Periods

OPEN_POINT = np.dtype([("count_ns", "i8"), ("from_ns", "i8"), ("until_ns", "i8"), ("stress_mpa", "f8")])
"""A turning point, with the count that took it and the time of its stretch."""


class Residues(Stage):
    SAVED: ClassVar = {"points": "_points"}

    def __init__(self, longest_ns: int):
        self._longest_ns, self._points = longest_ns, np.empty(0, OPEN_POINT)

    def add(self, count_ns: int, from_ns: int, until_ns: int, residue: np.ndarray) -> None:
        """The turning points of a time without a gap."""
        since_ns = from_ns - self._points["until_ns"]
        goes_on = (self._points["count_ns"] == count_ns) & (np.abs(since_ns) <= self._longest_ns)
        before = self._points[goes_on]
        stress_mpa = np.append(before["stress_mpa"], residue[:, STRESS])
        left = _closed(stress_mpa, np.array([len(stress_mpa)]))[2]
        new = np.empty(len(left), OPEN_POINT)
        new["count_ns"], new["from_ns"] = count_ns, before["from_ns"].min(initial=from_ns)
        new["until_ns"], new["stress_mpa"] = until_ns, left[:, STRESS]
        self._points = np.concatenate([self._points[~goes_on], new])

    def rebuild(self, periods: Periods) -> None:
        """These periods of the ledger have been counted as one history."""
        self._points = np.empty(0, OPEN_POINT)
        if not len(periods):
            return
        starts_ns, ends_ns = periods.rows["start_ns"], periods.rows["end_ns"]
        lasts = np.flatnonzero(np.append(starts_ns[1:] - ends_ns[:-1] > self._longest_ns, True))
        _, _, left, ends = _closed(periods.residue[:, STRESS], periods.ends("points")[lasts])
        sizes, new = run_lengths(ends), np.empty(len(left), OPEN_POINT)
        new["count_ns"], new["from_ns"] = RECOUNTED, starts_ns[np.append(0, lasts[:-1] + 1)].repeat(sizes)
        new["until_ns"], new["stress_mpa"] = ends_ns[lasts].repeat(sizes), left[:, STRESS]
        self._points = new

    def across(self, curve: LowCycleCurve) -> float:
        """The damage of the stretches in time order, less that which their counts have charged."""
        points = self._points
        if (points["count_ns"] == points["count_ns"][:1]).all():
            return 0.0
        points = points[points["from_ns"].argsort(kind="stable")]
        # What fills a brief hole within a stretch has no place between two.
        points = points[points["until_ns"] == np.maximum.accumulate(points["until_ns"])]
        counted = points[points["count_ns"].argsort(kind="stable")]
        ends = np.flatnonzero(np.append(np.diff(counted["count_ns"]) != 0, True)) + 1
        whole = _damage(points["stress_mpa"], ends[-1:], curve)
        return whole - _damage(counted["stress_mpa"], ends, curve)


def _closed(stress_mpa: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, ...]:
    points = np.column_stack([stress_mpa, np.zeros(len(stress_mpa))])
    return close_within(points, ends, GATE_MPA, len(points))


def _damage(stress_mpa: np.ndarray, ends: np.ndarray, curve: LowCycleCurve) -> float:
    """Of each run of turning points, were it the whole history."""
    cycles, _, left, left_ends = _closed(stress_mpa, ends)
    swings_mpa = np.abs(np.delete(np.diff(left[:, STRESS]), left_ends[:-1] - 1))
    return float(curve.damage(2 * cycles[:, AMPLITUDE]).sum() + curve.damage(swings_mpa).sum() / 2)

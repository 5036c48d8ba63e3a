"""The ledger: what a point measured in each period of its life. Nothing in it is ever erased."""

import json
import zlib
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from functools import lru_cache

import numpy as np

from damage import spectrum
from damage.histogram import Cycles
from damage.life import run_lengths, sum_runs
from damage.sn_curve import SNCurve
from damage.spectrum import NO_RESIDUE, NO_SPECTRUM, STRESS, as_cycles, close_within, condense, half_cycles
from monitor.records.intervals import ends_ns, joined

MANY_INTERVALS = 1 << 31  # marks the one period that holds all that a store of format 1 had counted
MOST_OPEN_POINTS = 64
MEAN_CLASS_MPA, IDLE_MEAN_CLASS_MPA = 8.0, 128.0  # the second where the curve takes no notice of the mean

PERIOD = np.dtype(
    [
        ("start_ns", "i8"),
        ("end_ns", "i8"),
        ("duration_s", "f8"),  # of its intervals, which may have had gaps between them
        ("lost_s", "f8"),  # running time of those that this point alone did not see
        ("damage", "f8"),  # of the cycles that closed within it
        ("doubted_damage", "f8"),
        ("terms", "f8", 3),  # what a rotor or a crack sums
        ("faults", "i8"),
        ("curve", "u4"),  # the checksum of the S-N curve that gave its damage
        ("epoch", "u4"),  # how many corrections had been made before it was measured
        ("intervals", "u4"),
        ("classes", "u4"),  # its rows of the spectrum
        ("points", "u4"),  # and of the residue
    ]
)
SUMS = ("duration_s", "lost_s", "damage", "doubted_damage", "terms", "intervals")


@dataclass(frozen=True)
class Periods:
    rows: np.ndarray
    spectrum: np.ndarray
    residue: np.ndarray

    def __len__(self) -> int:
        return len(self.rows)

    @classmethod
    def joined(cls, parts: Sequence["Periods"]) -> "Periods":
        if len(parts) == 1:
            return parts[0]
        return cls(
            joined([part.rows for part in parts], PERIOD),
            np.concatenate([NO_SPECTRUM, *(part.spectrum for part in parts)]),
            np.concatenate([NO_RESIDUE, *(part.residue for part in parts)]),
        )

    @property
    def middles_ns(self) -> np.ndarray:
        return self.rows["start_ns"] + (self.rows["end_ns"] - self.rows["start_ns"]) // 2

    def ends(self, column: str) -> np.ndarray:
        """Where each period's `classes` or `points` end."""
        return self.rows[column].cumsum(dtype=np.int64)

    def take(self, chosen: np.ndarray) -> "Periods":
        """The periods at these indices, in that order."""
        rows = self.rows[chosen]

        def gathered(table: np.ndarray, column: str) -> np.ndarray:
            sizes = rows[column].astype(np.int64)
            shifts = np.repeat(self.ends(column)[chosen] - sizes.cumsum(), sizes)
            return table.take(np.arange(len(shifts)) + shifts, axis=0)

        return Periods(rows, gathered(self.spectrum, "classes"), gathered(self.residue, "points"))

    def scaled(self, factors: np.ndarray) -> "Periods":
        """With the measured stresses of each period multiplied. Their damage is then no curve's."""
        if (factors == 1).all():
            return self
        rows, classes, residue = self.rows.copy(), self.spectrum.copy(), self.residue.copy()
        rows["curve"][factors != 1] = 0
        by_class, by_point = factors.repeat(rows["classes"]), factors.repeat(rows["points"])
        amplitude, mean = classes[:, spectrum.AMPLITUDE], classes[:, spectrum.MEAN]
        amplitude[:] = np.abs(spectrum.scaled(amplitude, classes[:, spectrum.STATIC_AMPLITUDE], by_class))
        mean[:] = spectrum.scaled(mean, classes[:, spectrum.STATIC_MEAN], by_class)
        residue[:, STRESS] = spectrum.scaled(residue[:, STRESS], residue[:, spectrum.STATIC], by_point)
        return Periods(rows, classes, residue)

    def closed_damage(self, curve: SNCurve) -> np.ndarray:
        """Each period's own exact figure while that holds, and otherwise that of its classes."""
        current = self.rows["curve"] == checksum_of(curve)
        if current.all():
            return self.rows["damage"]
        by_classes = sum_runs(curve.damage(as_cycles(self.spectrum)), self.ends("classes"), np.zeros(1))
        return np.where(current, self.rows["damage"], by_classes)

    def residue_damage(self, curve: SNCurve) -> np.ndarray:
        """Of each period's residue, were it the whole history."""
        if not len(self.residue):
            return np.zeros(len(self))
        ends = self.ends("points")
        halves = np.append(curve.damage(half_cycles(self.residue[:, STRESS])), 0.0)
        halves[ends[ends > 0] - 1] = 0  # the step to the next period
        return sum_runs(halves, ends, np.zeros(1))

    def all_cycles(self) -> tuple[Cycles, np.ndarray]:
        """Each period's closed cycles and the half cycles of its residue, with the period that each is of."""
        numbers = np.arange(len(self))
        of_points = numbers.repeat(self.rows["points"])
        within = of_points[1:] == of_points[:-1]
        table = np.hstack(
            [as_cycles(self.spectrum).table(), half_cycles(self.residue[:, STRESS]).table()[:, within]]
        )
        owners = np.append(numbers.repeat(self.rows["classes"]), of_points[1:][within])
        order = owners.argsort(kind="stable")
        return Cycles(*np.ascontiguousarray(table[:, order])), owners[order]

    def largest_mpa(self) -> np.ndarray:
        """Each period's amplitude, or NaN if it has none."""

        def highest(values: np.ndarray, column: str) -> np.ndarray:
            sizes = self.rows[column]
            found = np.maximum.reduceat(np.append(values, -np.inf), self.ends(column) - sizes)
            return np.where(sizes > 0, found, np.nan)

        stress = self.residue[:, STRESS]
        swing = (highest(stress, "points") + highest(-stress, "points")) / 2
        return np.fmax(highest(self.spectrum[:, spectrum.AMPLITUDE], "classes"), swing)

    def merged(self, firsts: np.ndarray, curve: SNCurve | None) -> "Periods":
        """One period for each run of them that starts at one of `firsts`."""
        lasts = np.append(firsts[1:], len(self)) - 1
        rows = self.rows[firsts]
        for name in SUMS:
            rows[name] = np.add.reduceat(self.rows[name], firsts)
        rows["end_ns"] = np.maximum.reduceat(self.rows["end_ns"], firsts)
        rows["faults"] = np.bitwise_or.reduceat(self.rows["faults"], firsts)
        closed, closed_ends, residue, residue_ends = close_within(
            self.residue, self.ends("points")[lasts], 0.0, MOST_OPEN_POINTS
        )
        if curve:
            rows["curve"] = checksum_of(curve)
            rows["damage"] = np.add.reduceat(self.closed_damage(curve), firsts)
            rows["damage"] += sum_runs(curve.damage(as_cycles(closed)), closed_ends, np.zeros(1))
        class_ends = self.ends("classes")[lasts]
        together = np.insert(self.spectrum, class_ends.repeat(run_lengths(closed_ends)), closed, axis=0)
        classes, class_ends = condensed(together, class_ends + closed_ends, curve)
        rows["classes"], rows["points"] = run_lengths(class_ends), run_lengths(residue_ends)
        return Periods(rows, classes, residue)


NO_PERIODS = Periods(np.empty(0, PERIOD), NO_SPECTRUM, NO_RESIDUE)


def periods_of(intervals: np.ndarray) -> np.ndarray:
    """A `PERIOD` row for each interval, as yet without cycles."""
    rows = np.zeros(len(intervals), PERIOD)
    rows["start_ns"], rows["end_ns"], rows["intervals"] = intervals["start_ns"], ends_ns(intervals), 1
    rows["duration_s"], rows["faults"] = intervals["duration_s"], intervals["faults"]
    return rows


def condensed(cycles: np.ndarray, ends: np.ndarray, curve: SNCurve | None) -> tuple[np.ndarray, np.ndarray]:
    by_mean = curve is not None and (curve.mean_stress_limit_mpa or curve.by_mean)
    knee_mpa = float(curve.fatigue_limit_mpa) if curve else np.inf
    return condense(cycles, ends, knee_mpa, MEAN_CLASS_MPA if by_mean else IDLE_MEAN_CLASS_MPA)


@lru_cache(maxsize=256)
def checksum_of(curve: SNCurve) -> int:
    return zlib.crc32(json.dumps(astuple(curve)).encode())

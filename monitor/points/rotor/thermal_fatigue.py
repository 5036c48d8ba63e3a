"""The rainflow count of a rotor's thermal stress, and what each start has cost."""

from dataclasses import dataclass

import numpy as np

from damage.life import run_lengths, sum_runs
from damage.rotor.low_cycle import LowCycleCurve
from damage.spectrum import AMPLITUDE, COUNT, STRESS, close_within
from dsp.rainflow import Rainflow
from dsp.state import State
from monitor.points.rotor.metal import MetalRows
from monitor.points.rotor.runs import GATE_MPA, LATE, ROW, RUN, RUNNING, share_out
from monitor.records.intervals import ends_ns
from monitor.records.ledger import MOST_OPEN_POINTS, PERIOD, Periods
from monitor.records.values import Json

UNNAMED, RECOUNTED = -1, 0
"""A count is named by the time at which it began, unless it goes on from the whole ledger."""


@dataclass(frozen=True)
class ThermalRows:
    damage: np.ndarray
    """In each interval, with the growth of the open cycles."""
    beyond_table: np.ndarray
    cycles: Periods
    """For the ledger, in nominal stress. Only the rows' `classes` and `points` are set."""
    runs: np.ndarray
    """Those that have changed."""
    starts_over: np.ndarray
    count_ns: int
    """Which count they belong to."""
    metal: MetalRows


def curve_of(constants: Json) -> LowCycleCurve | None:
    """From the constants of a point."""
    if not (table := constants.get("transient")):
        return None
    rows = sorted((row["stress_range_mpa"], row["cycles"]) for row in table["low_cycle"])
    ranges_mpa, cycles = zip(*rows, strict=True)
    return LowCycleCurve(ranges_mpa, cycles, table["stress_concentration"])


def count(
    rainflow: Rainflow, curve: LowCycleCurve, stress_mpa: np.ndarray, ends: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The damage that each interval adds, and whether it adds a cycle beyond the curve's table."""
    damage, beyond = np.zeros((2, len(ends)))
    closed, closed_ends, changes, change_ends = rainflow.feed(stress_mpa, ends)
    for (amplitude, _, counts), own_ends in ((closed, closed_ends), (changes, change_ends)):
        damage += sum_runs(counts * curve.damage(2 * amplitude), own_ends, np.zeros(1))
        beyond += sum_runs(1.0 * ((2 * amplitude > curve.highest_mpa) & (counts > 0)), own_ends, np.zeros(1))
    return damage, beyond > 0


def recount(periods: Periods, curve: LowCycleCurve) -> tuple[np.ndarray, np.ndarray]:
    """The damage of each period of a ledger, and the turning points that are left open."""
    ranges_mpa = 2 * periods.spectrum[:, AMPLITUDE]
    closed = periods.spectrum[:, COUNT] * curve.damage(ranges_mpa) * (ranges_mpa > GATE_MPA)
    across = count(Rainflow(GATE_MPA), curve, periods.residue[:, STRESS].copy(), periods.ends("points"))[0]
    every = len(periods.residue)
    residue = close_within(periods.residue, np.array([every]), GATE_MPA, every)[2]
    return sum_runs(closed, periods.ends("classes"), np.zeros(1)) + across, residue[:, STRESS].copy()


def _rows_of(intervals: np.ndarray, metal: MetalRows, rated_rpm: float) -> np.ndarray:
    """A `ROW` for each, as yet without its damage and its starts."""
    rows, firsts = np.zeros(len(intervals), ROW), np.append(0, metal.ends[:-1])
    rows["start_ns"], rows["end_ns"] = intervals["start_ns"], ends_ns(intervals)
    rows["speed_share"] = intervals["speed_rpm"] / rated_rpm
    rows["mean_c"], rows["known"], rows["unseen_rise"] = metal.mean_c, metal.known, metal.unseen_rise
    read, stress_mpa = metal.ends > firsts, np.append(metal.stress_mpa, np.nan)
    rows["last_mpa"] = np.where(read, stress_mpa[metal.ends - 1], np.nan)
    rows["highest_mpa"] = np.where(read, np.fmax.reduceat(stress_mpa, firsts), np.nan)
    rows["lowest_mpa"] = np.where(read, np.fmin.reduceat(stress_mpa, firsts), np.nan)
    return rows


class ThermalFatigue:
    """What a meter keeps of the count between intervals."""

    def __init__(self, rated_rpm: float, longest_ns: int):
        self._rated_rpm, self._longest_ns = rated_rpm, longest_ns
        self._rainflow, self.open_runs, self._late = Rainflow(GATE_MPA), np.zeros(2, RUN), np.zeros(1, LATE)
        self._count_ns = np.array([UNNAMED])

    @property
    def reached_ns(self) -> int:
        """0 before its first interval."""
        return int(self._late[0]["reached_ns"])

    def reopen(self, residue_mpa: np.ndarray) -> None:
        """Go on from turning points whose half cycles have been charged."""
        self._rainflow = Rainflow(GATE_MPA)
        self._rainflow.feed(residue_mpa, np.array([len(residue_mpa)]))
        self._late["damage"], self._count_ns[0] = 0, RECOUNTED

    def feed(
        self,
        rows: np.ndarray,
        starts: np.ndarray,
        started_unseen: bool,
        metal: MetalRows,
        curve: LowCycleCurve,
        epoch: int,
    ) -> ThermalRows:
        """`started_unseen` is whether the machine was started between the rows before and these."""
        if self._count_ns[0] == UNNAMED:
            self._count_ns[0] = rows["start_ns"][0]
        damage, beyond = count(self._rainflow, curve, metal.stress_mpa, metal.ends)
        points = np.column_stack([metal.stress_mpa, np.zeros(len(metal.stress_mpa))])
        closed, closed_ends, residue, residue_ends = close_within(
            points, metal.ends, GATE_MPA, MOST_OPEN_POINTS
        )
        periods = np.zeros(len(rows), PERIOD)
        periods["classes"] = run_lengths(closed_ends)
        periods["points"] = run_lengths(residue_ends)

        own = _rows_of(rows, metal, self._rated_rpm)
        own["damage"], own["started"], own["started_unseen"][0] = damage, starts > 0, started_unseen
        ended, over = np.empty((2, len(rows) + 1), RUN)
        endings, overs = share_out(own, self.open_runs, self._late, self._longest_ns, epoch, ended, over)
        ended[endings] = self.open_runs[RUNNING]
        runs = ended[: endings + bool(ended[endings]["up_ns"])]
        cycles = Periods(periods, closed.copy(), residue.copy())
        return ThermalRows(damage, beyond, cycles, runs, over[:overs], int(self._count_ns[0]), metal)

    def state(self) -> State:
        own = {"runs": self.open_runs, "late": self._late, "count_ns": self._count_ns}
        return {**self._rainflow.state(), **{key: each.copy() for key, each in own.items()}}

    def restore(self, state: State) -> None:
        self._rainflow.restore(state)
        self.open_runs, self._late, self._count_ns = (
            state[key].copy() for key in ("runs", "late", "count_ns")
        )

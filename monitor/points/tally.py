"""What a meter has counted for a point and not yet closed: the open interval, and its entry in the ledger."""

from dataclasses import dataclass

import numpy as np

from damage.forecast.loading import NO_OPEN_CLASSES, new_run
from damage.histogram import NO_CYCLES, Cycles
from damage.jit import kernel, unsigned
from damage.life import run_lengths, sum_runs
from damage.sn_curve import SNCurve
from damage.spectrum import NO_RESIDUE, NO_SPECTRUM, as_cycles, close_within
from dsp.state import State
from monitor.records.faults import DOUBTED
from monitor.records.intervals import joined
from monitor.records.ledger import MOST_OPEN_POINTS, PERIOD, Periods, checksum_of, condensed

PRESENT, PAST = range(2)
"""A point has a tally for the meter that follows the present, and one for that which fills in the past."""
DAMAGE, CYCLES, PERIOD_DAMAGE = range(3)


@kernel
def add_to_rows(
    rows: np.ndarray, damage: np.ndarray, count: np.ndarray, ends: np.ndarray, sums: np.ndarray
) -> np.ndarray:
    """Add cycles to the `INTERVAL` rows in which they closed, strictly in order. The rest wait in a tally's
    `sums`. Gives whether each row saw the machine run."""
    seen, start = np.empty(len(ends), np.bool_), unsigned(0)
    for run in range(len(ends) + 1):
        end = unsigned(ends[run] if run < len(ends) else len(count))
        own_damage, own_count = sums[DAMAGE, 0], sums[CYCLES, 0]
        for i in range(start, end):
            own_damage, own_count = own_damage + damage[i], own_count + count[i]
        if run < len(ends):
            row = rows[run]
            row.damage, row.cycles = row.damage + own_damage, row.cycles + own_count
            seen[run], own_damage, own_count = row.observed_s > 0 and row.amplitude_mpa >= 0, 0.0, 0.0
        sums[DAMAGE, 0], sums[CYCLES, 0], start = own_damage, own_count, end
    return seen


@dataclass(frozen=True)
class Pending:
    """What belongs in a point's figures but in no interval yet. Its meter sets it for each checkpoint."""

    cycles: Cycles = NO_CYCLES
    """They may yet change, as a rainflow residue does."""
    faults: int = 0
    """Present, whatever the last interval said."""
    change: Cycles | None = None
    """Of the cycles since the last interval, in signed counts, if its watchers are told of each change."""

    @property
    def untold(self) -> Cycles:
        """What its watchers lack."""
        return self.cycles if self.change is None else self.change


class Tally:
    def __init__(self) -> None:
        self.pending = Pending()
        self.sums = np.zeros((3, 1))
        """Of the closed cycles that are in no interval, or no period, yet."""
        self.run, self.open_classes = new_run(), NO_OPEN_CLASSES
        """Where it has got to in the point's loadings."""
        self._spectrum, self._residue = NO_SPECTRUM, NO_RESIDUE
        self._waiting, self._due = np.empty(0, PERIOD), np.empty(0, np.int64)
        """Periods whose last turning points are still to come, and within how many samples they will."""

    def of_cycles(self, rows: np.ndarray, curve: SNCurve, cycles: np.ndarray, ends: np.ndarray) -> Periods:
        """The `PERIOD` rows with their closed cycles, a spectrum in which each row's end at one of `ends`."""
        rows["curve"] = checksum_of(curve)
        rows["damage"] = sum_runs(curve.damage(as_cycles(cycles)), ends, self.sums[PERIOD_DAMAGE])
        rows["doubted_damage"] = rows["damage"] * (rows["faults"] & DOUBTED > 0)
        cycles, ends = np.concatenate([self._spectrum, cycles]), ends + len(self._spectrum)
        classes, ends = condensed(cycles, np.append(ends, len(cycles)), curve)
        rows["classes"] = run_lengths(ends[:-1])
        closed = rows["classes"].sum()
        self._spectrum = classes[closed:].copy()
        return Periods(rows, classes[:closed].copy(), NO_RESIDUE)

    def of_signal(
        self,
        rows: np.ndarray,
        curve: SNCurve,
        points: np.ndarray,
        places: np.ndarray,
        due: np.ndarray,
        size: int,
        gate: float,
    ) -> Periods:
        """The periods that end among `size` samples, whose turning `points` were found at `places`.

        The last point of each of `rows` is found by its place in `due`, which may lie in the samples to come.
        """
        rows, due = joined([self._waiting, rows], PERIOD), np.concatenate([self._due, due])
        ready = int(due.searchsorted(size, "right"))
        rows, self._waiting, self._due = rows[:ready], rows[ready:], due[ready:] - size
        ends = places.searchsorted(due[:ready].astype(places.dtype)) + len(self._residue)
        points = np.concatenate([self._residue, points])
        cycles, cycle_ends, residue, ends = close_within(
            points, np.append(ends, len(points)), gate, MOST_OPEN_POINTS
        )
        rows["points"] = run_lengths(ends[:-1])
        closed = rows["points"].sum()
        self._residue = residue[closed:].copy()
        periods = Periods(
            rows, self.of_cycles(rows, curve, cycles, cycle_ends[:-1]).spectrum, residue[:closed].copy()
        )
        if (doubted := rows["faults"] & DOUBTED > 0).any():
            rows["doubted_damage"] += periods.residue_damage(curve) * doubted
        return periods

    def last_periods(self, curve: SNCurve) -> Periods:
        """Those still waiting, as the signal has broken off."""
        self._due = np.zeros_like(self._due)
        none = np.empty(0, np.int64)
        return self.of_signal(np.empty(0, PERIOD), curve, NO_RESIDUE, none, none, 0, 0.0)

    def state(self) -> State:
        return {
            "sums": self.sums.copy(),
            "pending": self.pending.cycles.table(),
            "untold": self.pending.untold.table(),
            "run": self.run.copy(),
            "open_classes": self.open_classes,
            "spectrum": self._spectrum,
            "residue": self._residue,
            "waiting": self._waiting,
            "due": self._due,
        }

    def restore(self, state: State) -> None:
        self.sums = state["sums"].copy()
        self.pending = Pending(Cycles(*np.array(state["pending"])), change=Cycles(*np.array(state["untold"])))
        self._spectrum, self._residue = state["spectrum"], state["residue"]
        self.run, self.open_classes = state["run"].copy(), state["open_classes"]
        self._waiting, self._due = state["waiting"], state["due"]

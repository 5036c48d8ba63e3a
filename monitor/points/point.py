"""A point: one place where damage accumulates, whatever measures it."""

import json
import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from damage.histogram import NO_CYCLES, Cycles, Histogram
from damage.life import residual_life_h, sum_runs
from damage.sn_curve import SNCurve
from dsp.state import State
from monitor.points.totals import FAULT_BITS, TOTALS, add_intervals
from monitor.records.checkpoint import SavedPoint
from monitor.records.faults import Fault, Quality, quality, reasons
from monitor.records.figures import Figures, Kind
from monitor.records.intervals import blank_intervals, joined
from monitor.records.values import Json, iso_time, number
from monitor.settings.materials import CriticalPoint

if TYPE_CHECKING:
    from monitor.settings.root import Settings

Watcher = Callable[[Cycles, np.ndarray, np.ndarray], None]
"""Is given the arguments of every `Point.count`."""


@dataclass(frozen=True)
class Pending:
    """What belongs in a point's figures but in no interval yet. Its meter sets it for each checkpoint."""

    cycles: Cycles = NO_CYCLES
    """They may yet change, as a rainflow residue does."""
    observed_s: float = 0.0
    faults: int = 0
    """Present, whatever the last interval said."""


class Point:
    """Its meter calls `count` and `book` as data comes, and sets `pending` before a checkpoint."""

    def __init__(
        self,
        id: str,
        kind: Kind,
        *,
        group: str | None = None,
        curve: SNCurve | None = None,
        k_d: float = 1.0,
        earlier_damage: float = 0.0,
        constants: Json | None = None,
        recent_h: float = 24.0,
    ):
        self.id, self.kind, self.group = id, kind, group or id
        self.curve, self.k_d, self.earlier_damage = curve, k_d, earlier_damage
        own = {"curve": asdict(curve) if curve else None, "k_d": k_d, "earlier_damage": earlier_damage}
        self.constants: Json = json.loads(json.dumps(own | (constants or {})))
        self.watchers: list[Watcher] = []
        self._recent_s = recent_h * 3600
        self.intervals: list[np.ndarray] = []
        """Booked, and not yet taken for a checkpoint."""
        self.gaps_s = 0.0
        self.renew()

    @classmethod
    def of_material(
        cls, id: str, kind: Kind, group: str, place: CriticalPoint, settings: "Settings", **constants: object
    ) -> Self:
        material = settings.materials[place.material]
        curve = SNCurve(
            material.fatigue_limit_mpa * place.size_factor * place.surface_factor / place.notch_factor,
            *material.constants(),
            material.mean_stress_limit_mpa,
            material.mean_stress_exponent,
            tuple((row.mean_mpa, *row.constants()) for row in material.by_mean),
        )
        scatter = place.scatter or material.scatter
        constants |= {
            "material": place.material,
            "mean_stress_mpa": place.mean_stress_mpa,
            "scatter": scatter and scatter.model_dump(mode="json", exclude_none=True),
        }
        return cls(
            id,
            kind,
            group=group,
            curve=curve,
            k_d=place.k_d,
            earlier_damage=place.earlier_damage,
            constants=constants,
            recent_h=settings.machine.recent_h,
        )

    def renew(self, fresh_part: bool = False) -> None:
        """Begin a record. The configured earlier damage is that of the old part, not of a `fresh_part`."""
        self._totals = np.zeros(1, TOTALS)
        self._totals["amplitude_mpa"], self._totals["earlier_gaps_s"] = np.nan, self.gaps_s
        self._totals["replaced_damage"] = self.earlier_damage if fresh_part else 0
        self._histogram = Histogram(self._limit_mpa)
        self.pending = Pending()

    @property
    def _limit_mpa(self) -> float:
        return self.curve.fatigue_limit_mpa if self.curve else math.inf

    def count(self, cycles: Cycles, ends: np.ndarray, rows: np.ndarray) -> None:
        """Count closed cycles. Those before `ends[k]` go to the damage and cycles of `rows[k]`.

        The cycles after the last end wait for the next call's first row, but are in the total at once.
        """
        assert self.curve is not None
        total = self._totals[0]
        self._histogram.add(cycles)
        if self.curve.overloaded(cycles):
            total["overloaded"] = 1
        rows["damage"] += sum_runs(self.curve.damage(cycles), ends, total["open_damage"])
        rows["cycles"] += sum_runs(cycles.count, ends, total["open_cycles"])
        for watcher in self.watchers:
            watcher(cycles, ends, rows)

    def book(self, rows: np.ndarray, unsettled: np.ndarray | None = None) -> None:
        """Take over finished `INTERVAL` rows. `unsettled` is the change of the pending damage in each."""
        if len(rows):
            add_intervals(
                self._totals, rows, np.zeros(len(rows)) if unsettled is None else unsettled, self._recent_s
            )
            self.intervals.append(rows)

    def note_fault(self, fault: Fault, time_ns: int) -> None:
        """Remember a fault that belongs to no interval."""
        self._totals["fault_ns"][0, fault.bit_length() - 1] = time_ns

    def close_pending(self) -> None:
        """Count the pending cycles for good, because the state that they came from is given up."""
        if self.curve:
            self.count(self.pending.cycles, np.empty(0, np.int64), blank_intervals(0))
        self._totals["observed_s"][0, 0] += self.pending.observed_s
        self.pending = Pending()

    def recompute(self) -> None:
        """Work the damage out again from the histogram, with the curve now in force."""
        assert self.curve is not None
        total = self._totals[0]
        before = total["damage"].sum() + total["open_damage"][0]
        after = self.curve.damage(self._histogram.cycles()).sum()
        total["damage"], total["open_damage"] = (after, 0), 0
        total["overloaded"] = self.curve.overloaded(self._histogram.cycles())
        total["recent_damage"] *= after / before if before else 1

    def take_intervals(self) -> np.ndarray:
        taken, self.intervals = self.intervals, []
        return joined(taken)

    def figures(self, remembered_ns: int, faults: int = 0) -> Figures:
        """Those of every kind of point. A fault that has passed lowers its quality for `remembered_ns`."""
        total, pending = self._totals[0], self.pending
        damage = float(total["damage"].sum() + total["open_damage"][0])
        cycles = float(total["cycles"].sum() + total["open_cycles"][0])
        largest = self._histogram.largest_mpa
        overloaded = bool(total["overloaded"])
        if self.curve and len(pending.cycles):
            damage += float(self.curve.damage(pending.cycles).sum())
            cycles += float(pending.cycles.count.sum())
            largest = max(largest, float(pending.cycles.amplitude_mpa.max()))
            overloaded |= self.curve.overloaded(pending.cycles)
        observed_s = float(total["observed_s"].sum()) + pending.observed_s
        unobserved_s = float(total["unobserved_s"].sum() + max(self.gaps_s - total["earlier_gaps_s"], 0))
        rate = damage / observed_s if observed_s else 0.0
        recent_rate = float(total["recent_damage"] / total["recent_s"]) if total["recent_s"] else rate
        earlier = 0.0 if self.earlier_damage == total["replaced_damage"] else self.earlier_damage
        used = earlier + damage + rate * unobserved_s
        present, passed = self._faults(faults | pending.faults | Fault.OVERLOAD * overloaded, remembered_ns)
        return Figures(
            id=self.id,
            kind=self.kind,
            group=self.group,
            time=iso_time(total["time_ns"]) if total["time_ns"] else None,
            quality=quality(present) if present or not passed else Quality.UNCERTAIN,
            reason="; ".join(reasons(present) + [f"earlier, {reason}" for reason in reasons(passed)]) or None,
            faults=Fault(present),
            damage=damage,
            unobserved_damage=rate * unobserved_s,
            earlier_damage=earlier,
            life_used=used / self.k_d,
            damage_rate_per_h=recent_rate * 3600,
            cycles=cycles,
            observed_s=observed_s,
            unobserved_s=unobserved_s,
            residual_life_h=residual_life_h(used, rate, self.k_d),
            recent_life_h=residual_life_h(used, recent_rate, self.k_d),
            amplitude_mpa=number(total["amplitude_mpa"]),
            max_amplitude_mpa=largest,
            frequency_hz=float(total["tone_hz"][total["tone_weight"].argmax()]) or None,
        )

    def _faults(self, standing: int, remembered_ns: int) -> tuple[int, int]:
        """Those that are present, and those that have passed and are still remembered."""
        total = self._totals[0]
        present = int(total["faults"]) | standing
        if not (total["time_ns"] or self.pending.observed_s or present):
            present = Fault.NO_DATA
        if not total["fault_ns"].any():
            return present, 0
        remembered = total["fault_ns"] > max(int(total["time_ns"]) - remembered_ns, 0)
        return present, int(remembered @ (1 << np.arange(FAULT_BITS))) & ~int(present | Fault.LEARNING)

    def state(self) -> State:
        self._totals["largest_mpa"] = self._histogram.largest_mpa
        return {
            "totals": self._totals.copy(),
            "cells": self._histogram.cells(),
            "pending": self.pending.cycles.table(),
            "pending_s": np.array([self.pending.observed_s]),
        }

    def save(self, figures: Figures) -> SavedPoint:
        return SavedPoint(self.id, self.kind, self.constants, figures, self.state())

    def restore(self, saved: SavedPoint) -> None:
        state = saved.state
        self._totals = np.array(state["totals"], TOTALS)
        self._histogram = Histogram(self._limit_mpa, state["cells"], self._totals["largest_mpa"][0])
        self.pending = Pending(Cycles(*np.array(state["pending"])), float(state["pending_s"][0]))

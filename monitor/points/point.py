"""A point: one place where damage accumulates, whatever measures it."""

import copy
import json
import math
from collections.abc import Callable
from dataclasses import asdict
from typing import TYPE_CHECKING, Self

import numpy as np

from damage.histogram import NO_CYCLES, Cycles, Histogram
from damage.life import add_exactly, residual_life_h
from damage.sn_curve import SNCurve
from damage.spectrum import COUNT, STRESS, as_cycles, close_within, half_cycles
from dsp.state import State, nested, under
from monitor.points.loadings import Loadings
from monitor.points.tally import CYCLES, DAMAGE, PAST, PRESENT, Pending, Tally, add_to_rows
from monitor.points.totals import FAULT_BITS, TOTALS, add_intervals
from monitor.records.checkpoint import SavedPoint
from monitor.records.coverage import Coverage
from monitor.records.exposure import Exposure
from monitor.records.faults import NOTICES, Fault, Quality, quality, reasons
from monitor.records.figures import Figures, Kind
from monitor.records.intervals import blank_intervals
from monitor.records.ledger import Periods, periods_of
from monitor.records.operating_states import states_of
from monitor.records.signals import Spectrum, Waveform
from monitor.records.values import Json, iso_time, number
from monitor.settings.materials import CriticalPoint

if TYPE_CHECKING:
    from monitor.settings.root import Settings

Changes = tuple[Cycles, np.ndarray]
"""How the open cycles changed, in signed counts, and where each interval's changes end."""
Watcher = Callable[[Cycles, np.ndarray, np.ndarray, Changes], None]
"""Is given the arguments of every `Point.count`."""


CORRECTED = np.dtype([("number", "i8"), ("damage", "f8"), ("cycles", "f8"), ("damage_after", "f8")])
"""A correction that applies to a point, with its totals before and after."""
MUCH_DOUBTED, LEAST_DOUBTED = 0.1, 1e-9  # of its damage, and of a life


class Point:
    """Its meter calls `count` and `book` as data comes, and sets its tally's `pending` for a checkpoint."""

    def __init__(
        self,
        id: str,
        kind: Kind,
        *,
        group: str | None = None,
        curve: SNCurve | None = None,
        k_d: float = 1.0,
        earlier_damage: float = 0.0,
        static_mpa: float = 0.0,
        rated_speed_rpm: float = 3000.0,
        constants: Json | None = None,
        recent_h: float = 24.0,
    ):
        self.id, self.kind, self.group = id, kind, group or id
        self.curve, self.k_d, self.earlier_damage = curve, k_d, earlier_damage
        self._rated_speed_rpm, self.static_mpa = rated_speed_rpm, static_mpa
        """The centrifugal stress at rated speed that its sensor does not see."""
        own = {"curve": asdict(curve) if curve else None, "k_d": k_d, "earlier_damage": earlier_damage}
        self.constants: Json = json.loads(json.dumps(own | (constants or {})))
        self.watchers: list[Watcher] = []
        self._recent_s = recent_h * 3600
        self.intervals: list[np.ndarray] = []
        """Booked, and not yet taken for a checkpoint."""
        self.periods: list[Periods] = []
        """Likewise, for the ledger."""
        self.epoch: int | None = 0
        """How many corrections the machine has had; None if there is no store to keep a ledger."""
        self.coverage = Coverage()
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
            static_mpa=place.mean_stress_mpa,
            rated_speed_rpm=settings.machine.rated_speed_rpm,
            constants=constants,
            recent_h=settings.machine.recent_h,
        )

    def renew(self, fresh_part: bool = False) -> None:
        """Begin a record. The configured earlier damage is that of the old part, not of a `fresh_part`."""
        self._totals = np.zeros(1, TOTALS)
        self._totals["amplitude_mpa"] = np.nan
        self._totals["replaced_damage"] = self.earlier_damage if fresh_part else 0
        self._histogram = Histogram(self._limit_mpa)
        self.tallies = [Tally(), Tally()]
        self.corrections, self.loadings = np.empty(0, CORRECTED), Loadings()
        self.spectra: list[Spectrum] = []
        """A gauge's, not yet taken for a checkpoint."""
        self.waveform: Waveform | None = None

    def former(self, saved: SavedPoint) -> Self:
        """An earlier life of this place, with the constants that it had."""
        life, constants = copy.copy(self), saved.constants
        life.id, life.constants, life.watchers, life.intervals, life.periods = saved.id, constants, [], [], []
        life.curve = SNCurve(**constants["curve"]) if constants["curve"] else None
        life.k_d, life.earlier_damage = constants["k_d"], constants["earlier_damage"]
        life.spectra, life.waveform = [], None
        life.restore(saved)
        return life

    @property
    def last_ns(self) -> int:
        """Where its latest interval ended."""
        return int(self._totals[0]["time_ns"])

    @property
    def logged_s(self) -> float:
        """The time that its ledger should hold."""
        return float(self._totals[0]["logged_s"])

    @property
    def _limit_mpa(self) -> float:
        return self.curve.fatigue_limit_mpa if self.curve else math.inf

    def count(
        self, lane: int, cycles: Cycles, ends: np.ndarray, rows: np.ndarray, changes: Changes | None = None
    ) -> None:
        """Count closed cycles. Those before `ends[k]` go to the damage and cycles of `rows[k]`.

        The cycles after the last end wait for the next call's first row, but are in the total at once.
        """
        assert self.curve is not None
        tally, damage = self.tallies[lane], self.curve.damage(cycles)
        self._histogram.add(cycles)
        if self.curve.overloaded(cycles):
            self._totals["overloaded"] = 1
        seen = add_to_rows(rows, damage, cycles.count, ends, tally.sums)
        states = states_of(rows["speed_rpm"], rows["load_mw"], seen, self._rated_speed_rpm)
        tally.open_classes = self.loadings.add(
            tally.run, tally.open_classes, cycles, damage, ends, states, rows
        )
        for watcher in self.watchers:
            watcher(cycles, ends, rows, changes or (NO_CYCLES, np.zeros_like(ends)))

    def book(self, rows: np.ndarray, unusable: np.ndarray, unsettled: np.ndarray | None = None) -> None:
        """Take over finished `INTERVAL` rows, of which its coverage holds some as `unusable`.

        `unsettled` is the change of the pending damage in each.
        """
        if len(rows):
            unsettled = np.zeros(len(rows)) if unsettled is None else unsettled
            add_intervals(self._totals, rows, unusable, unsettled, self._recent_s)
            self.intervals.append(rows)

    def ledger_rows(self, rows: np.ndarray, unusable: np.ndarray) -> np.ndarray:
        """The `PERIOD` of each interval, as yet without cycles."""
        periods = periods_of(rows)
        periods["lost_s"], periods["epoch"] = rows["unobserved_s"] * ~unusable, self.epoch or 0
        return periods

    def log(self, periods: Periods) -> None:
        if len(periods) and self.epoch is not None:
            self._totals["logged_s"] += periods.rows["duration_s"].sum()
            self.periods.append(periods)

    def close_tally(self, lane: int) -> None:
        """Count the pending cycles for good, because the state that they came from is given up."""
        tally, total = self.tallies[lane], self._totals[0]
        if self.curve:
            still_open, no_ends = tally.pending.cycles, np.empty(0, np.int64)
            changes = Cycles.of(tally.pending.untold.table(), still_open.table() * [[1], [1], [-1]])
            self.count(lane, still_open, no_ends, blank_intervals(0), (changes, no_ends))
            self.log(tally.last_periods(self.curve))
            self.loadings.add_strays(tally.open_classes)
        add_exactly(total["damage"], tally.sums[DAMAGE, 0])
        add_exactly(total["cycles"], tally.sums[CYCLES, 0])
        self.tallies[lane] = Tally()

    def recompute(self, old_curve: SNCurve) -> None:
        """Work the damage out again from the histogram, with the curve now in force."""
        assert self.curve is not None
        self.loadings.recompute(old_curve, self.curve)
        total, before = self._totals[0], self._closed(DAMAGE)
        after = self.curve.damage(self._histogram.cycles()).sum()
        total["damage"], total["overloaded"] = (after, 0), self.curve.overloaded(self._histogram.cycles())
        for tally in self.tallies:
            tally.sums[DAMAGE] = 0
        for name in ("recent_damage", "doubted_damage"):
            total[name] *= after / before if before else 1

    def rebuild(self, periods: Periods, watched: Periods | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Count its whole life again from these periods of its ledger, which are in time order.

        Gives each period's damage, and the turning points that are left open, for its meter to go on from.
        A crack is also given the periods of the point that it has `watched`.
        """
        assert self.curve is not None
        every = np.array([len(periods.residue)])
        across, _, residue, _ = close_within(
            periods.residue, every, self.constants.get("gate_mpa", 0.0), len(periods.residue)
        )
        within, across_cycles = periods.closed_damage(self.curve), as_cycles(across)
        self._histogram = Histogram(self._limit_mpa).add(across_cycles).add(as_cycles(periods.spectrum))
        damage = within + periods.residue_damage(self.curve)
        total = math.fsum(within) + float(self.curve.damage(across_cycles).sum())
        self._rebook(periods.rows, damage, total, float(periods.spectrum[:, COUNT].sum()) + len(across))
        self._totals["overloaded"] = self.curve.overloaded(self._histogram.cycles())
        return damage, residue[:, STRESS].copy()

    def _rebook(self, rows: np.ndarray, damage: np.ndarray, total_damage: float, cycles: float) -> None:
        """Set the totals to those of these `PERIOD` rows, each with its `damage`."""
        total, seen_s = self._totals[0], rows["duration_s"] - rows["lost_s"]
        total["damage"], total["cycles"], total["lost_s"] = (
            (total_damage, 0),
            (cycles, 0),
            rows["lost_s"].sum(),
        )
        # Of a period that was scaled, the doubted damage is no longer known exactly.
        total["doubted_damage"] = np.minimum(rows["doubted_damage"], damage).sum()
        fading = np.exp((seen_s.cumsum() - seen_s.sum()) / self._recent_s) * self.coverage.usable.holds(
            rows["start_ns"] + 10
        )
        total["recent_damage"], total["recent_s"] = damage @ fading, seen_s @ fading
        faulty = rows[rows["faults"] != 0]
        total["fault_ns"] = [
            faulty["end_ns"][faulty["faults"] >> bit & 1 > 0].max(initial=0) for bit in range(FAULT_BITS)
        ]
        if not (rows["end_ns"] >= total["time_ns"]).any():
            total["faults"], total["amplitude_mpa"] = 0, np.nan
        self.tallies = [Tally(), Tally()]

    def close_residue(self, residue_mpa: np.ndarray) -> None:
        """For a life that has ended, so that no meter goes on from it."""
        self.tallies[PRESENT].pending = Pending(half_cycles(residue_mpa))

    def measured(self) -> tuple[float, float]:
        """Its damage and its cycles, the open ones included."""
        damage, cycles = self._closed(DAMAGE), self._closed(CYCLES)
        if self.curve and len(still_open := self.open_cycles()):
            damage += float(self.curve.damage(still_open).sum())
            cycles += float(still_open.count.sum())
        return damage, cycles

    def amend(self, damage: float, cycles: float) -> None:
        """Add to the totals what rounding in the ledger has lost."""
        add_exactly(self._totals[0]["damage"], damage)
        add_exactly(self._totals[0]["cycles"], cycles)

    def _closed(self, which: int) -> float:
        booked = self._totals[0]["damage" if which == DAMAGE else "cycles"].sum()
        return float(booked + self.tallies[PRESENT].sums[which, 0] + self.tallies[PAST].sums[which, 0])

    def open_cycles(self) -> Cycles:
        present, past = (tally.pending.cycles for tally in self.tallies)
        return Cycles.of(present.table(), past.table()) if len(past) else present

    def _start_cycles(self, exposure: Exposure) -> Cycles:
        swings = exposure.speed_cycles
        if not (self.static_mpa and len(swings)):
            return NO_CYCLES
        return Cycles(swings.amplitude_mpa * self.static_mpa, swings.mean_mpa * self.static_mpa, swings.count)

    def _unseen_starts(self, exposure: Exposure) -> tuple[float, float]:
        """The damage and the cycles of the starts that only the timeline has counted."""
        cycles = self._start_cycles(exposure)
        return (
            (float(self.curve.damage(cycles).sum()), float(cycles.count.sum()))
            if self.curve and len(cycles)
            else (0.0, 0.0)
        )

    def figures(self, exposure: Exposure, remembered_ns: int, faults: int = 0) -> Figures:
        """Those of every kind of point, with the measured life until a forecast replaces it.

        A fault that has passed lowers its quality for `remembered_ns`.
        """
        total, (damage, cycles) = self._totals[0], self.measured()
        largest, overloaded = self._histogram.largest_mpa, bool(total["overloaded"])
        for pending in (self.open_cycles(), self._start_cycles(exposure)):
            if self.curve and len(pending):
                largest = max(largest, float(pending.amplitude_mpa.max()))
                overloaded |= self.curve.overloaded(pending)
        start_damage, start_cycles = self._unseen_starts(exposure)

        lost_s = min(float(total["lost_s"]), exposure.observed_s)
        observed_s = round(exposure.observed_s - lost_s, 6)
        unobserved_s = max(round(exposure.unobserved_s + lost_s + float(total["carried_s"]), 6), 0.0)
        rate = damage / observed_s if observed_s else 0.0
        recent_rate = float(total["recent_damage"] / total["recent_s"]) if total["recent_s"] else rate
        # The timeline has counted the starts of the unobserved time too.
        start_rate = max(start_damage, 0.0) / (observed_s + unobserved_s) if observed_s else 0.0
        earlier = 0.0 if self.earlier_damage == total["replaced_damage"] else self.earlier_damage
        used = earlier + damage + start_damage + rate * unobserved_s

        life_h = residual_life_h(used, rate + start_rate, self.k_d)
        faults |= Fault.OVERLOAD * overloaded | Fault.GAP * exposure.behind
        if total["doubted_damage"] > max(MUCH_DOUBTED * damage, LEAST_DOUBTED):
            faults |= Fault.DOUBTFUL_DAMAGE
        present, passed = self._faults(faults, exposure, remembered_ns)
        return Figures(
            id=self.id,
            kind=self.kind,
            group=self.group,
            time=iso_time(total["time_ns"]) if total["time_ns"] else None,
            quality=quality(present) if present & ~NOTICES or not passed & ~NOTICES else Quality.UNCERTAIN,
            reason="; ".join(reasons(present) + [f"earlier, {reason}" for reason in reasons(passed)]) or None,
            faults=Fault(present),
            damage=damage + start_damage,
            unobserved_damage=rate * unobserved_s,
            earlier_damage=earlier,
            life_used=used / self.k_d,
            damage_rate_per_h=(recent_rate + start_rate) * 3600 if observed_s else None,
            cycles=cycles + start_cycles,
            observed_s=observed_s,
            unobserved_s=unobserved_s,
            residual_life_h=life_h,
            measured_life_h=life_h,
            recent_life_h=residual_life_h(used, recent_rate + start_rate if observed_s else 0.0, self.k_d),
            amplitude_mpa=number(total["amplitude_mpa"]),
            max_amplitude_mpa=largest,
            frequency_hz=float(total["tone_hz"][total["tone_weight"].argmax()]) or None,
        )

    def _rate_with_starts_spread(self, figures: Figures, start_damage: float) -> float | None:
        """The recent rate of a point that books its starts. One in its first minutes is no rate to alarm on,
        so while the record is shorter than `recent_h` their damage is spread over that."""
        if not (start_damage and 0 < figures.observed_s < self._recent_s):
            return figures.damage_rate_per_h
        others = max(figures.damage - start_damage, 0.0) / figures.observed_s
        return 3600 * (others + start_damage / self._recent_s)

    def _faults(self, standing: int, exposure: Exposure, remembered_ns: int) -> tuple[int, int]:
        """Those that are present, and those that have passed and are still remembered."""
        total = self._totals[0]
        present = int(total["faults"]) | standing | self.tallies[PRESENT].pending.faults
        if exposure.observed_s:
            present &= ~Fault.NO_RATE
        elif not (total["time_ns"] or present & ~Fault.GAP):
            present = Fault.NO_DATA
        if present & Fault.NO_DATA:
            present &= ~Fault.GAP
        since_ns = max(int(total["time_ns"]) - remembered_ns, 0)
        passed = Fault.GAP * (
            exposure.gap_ns > since_ns and not present & Fault.NO_DATA
        ) | Fault.SPEED_CONFLICT * (exposure.conflict_ns > since_ns)
        if total["fault_ns"].any():
            passed |= int((total["fault_ns"] > since_ns) @ (1 << np.arange(FAULT_BITS)))
        return present, passed & ~int(present | Fault.LEARNING | Fault.SILENT_BLADE)

    def state(self, exposure: Exposure) -> State:
        """`pending` is for readers: with `cells`, it holds all the cycles that its figures do."""
        self._totals["largest_mpa"] = self._histogram.largest_mpa
        return {
            "totals": self._totals.copy(),
            "cells": self._histogram.cells(),
            "pending": np.hstack([self.open_cycles().table(), self._start_cycles(exposure).table()]),
            "corrections": self.corrections,
            "operating_states": self.loadings.states,
            **nested("present", self.tallies[PRESENT].state()),
            **nested("past", self.tallies[PAST].state()),
        }

    def saved(self, figures: Figures, exposure: Exposure, coverage_number: int) -> SavedPoint:
        state = {**self.state(exposure), "coverage": np.array([coverage_number])}
        return SavedPoint(self.id, self.kind, self.constants, figures, state, self.loadings.saved(), exposure)

    def restore(self, saved: SavedPoint) -> None:
        state, self.loadings = saved.state, Loadings(saved.loadings)
        self._totals, self.corrections = np.array(state["totals"], TOTALS), state["corrections"]
        self._histogram = Histogram(self._limit_mpa, state["cells"], self._totals["largest_mpa"][0])
        self.tallies = [Tally(), Tally()]
        for tally, lane in zip(self.tallies, ("present", "past"), strict=True):
            tally.restore(under(lane, state))

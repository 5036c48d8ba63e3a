"""A crack as a point: its depth, the loads that it has met, and the life that these leave it."""

import logging
import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from acquisition.block import CALENDAR_FROM_NS
from damage.errors import AssessmentError
from damage.fracture.crack_history import Duty, GrowthTable
from damage.fracture.edge_crack import EdgeCrack
from damage.histogram import NO_CYCLES, Cycles, Histogram
from damage.life import sum_runs
from damage.probability.distributions import Lognormal
from damage.probability.sampling import Spread
from damage.spectrum import AMPLITUDE, COUNT, NO_RESIDUE, NO_SPECTRUM, STRESS, as_spectrum
from dsp.rainflow import Rainflow
from dsp.state import State
from monitor.errors import UserError
from monitor.points.point import Point
from monitor.points.process import running_sum
from monitor.points.tally import CYCLES, PRESENT
from monitor.records.checkpoint import SavedPoint
from monitor.records.exposure import Exposure
from monitor.records.figures import Figures, Kind
from monitor.records.histogram import stored_histogram
from monitor.records.ledger import NO_PERIODS, Periods
from monitor.records.spans import Spans
from monitor.records.values import Json
from monitor.settings.risk import CrackSettings
from monitor.settings.uncertain import as_input

# `found_` and `then_` are as they stood at the last inspection, and `found_mm` is 0 before the first.
RECORD = np.dtype(
    [(name, "f8") for name in ("configured_mm", "depth_mm", "booked_mm", "starts", "hot_h", "creep_h")]
    + [
        (name, "f8")
        for name in ("found_mm", "found_sd_mm", "then_hot_h", "then_observed_s", "then_unobserved_s")
    ]
    + [("then_ns", "i8"), ("earlier_starts", "f8")]  # the starts up to then, or up to the store's upgrade
)
NOT_CONSTANTS = {"name", "interval_s", "allowed_probability"}

log = logging.getLogger(__name__)


def edge_crack(settings: CrackSettings) -> EdgeCrack:
    keys = EdgeCrack.__dataclass_fields__
    return EdgeCrack(
        **{name: as_input(value) for name, value in settings if name in keys and value is not None}
    )


@dataclass(frozen=True)
class Forecast:
    """A crack's future if the average loading so far goes on. Times are running hours."""

    inspected: EdgeCrack
    """As last inspected or first configured, with its scatter."""
    measured: EdgeCrack
    """As the observed loads have left it, at the mean inputs."""
    duty: Duty
    observed_h: float
    unobserved_h: float
    """This and `observed_h` count from the last inspection."""

    @classmethod
    def of(cls, crack: EdgeCrack, record: np.void, vibration: Cycles, figures: Figures) -> Self:
        def incubating(hot_h: float) -> EdgeCrack:
            return replace(crack, incubation_h=max(crack.incubation_h - hot_h, 0.0))

        inspected = incubating(record["then_hot_h"])
        if record["found_mm"]:
            inspected = replace(
                inspected, crack_depth_mm=Lognormal(record["found_mm"], record["found_sd_mm"])
            )
        hours = figures.observed_s / 3600 or math.inf
        return cls(
            inspected,
            replace(incubating(record["hot_h"]), crack_depth_mm=record["depth_mm"]).at_means(),
            Duty(
                replace(vibration, count=vibration.count / hours),
                record["starts"] / hours,
                record["creep_h"] / hours,
            ),
            (figures.observed_s - record["then_observed_s"]) / 3600,
            max(figures.unobserved_s - record["then_unobserved_s"], 0) / 3600,
        )

    @classmethod
    def of_saved(cls, settings: CrackSettings, saved: SavedPoint) -> Self:
        return cls.of(
            edge_crack(settings), saved.state["crack"][0], stored_histogram(saved.state), saved.figures
        )

    def life_h(self) -> float:
        return max(float(self.duty.life_h(self.measured)) - self.unobserved_h, 0.0)

    def depth_mm(self) -> float:
        if not self.unobserved_h:
            return float(self.measured.crack_depth_mm)
        return self.duty.depth_after_mm(self.measured, self.unobserved_h)

    def lives_h(self) -> Spread:
        """Each sample's life from the inspection on, less the hours that the growth since is worth."""
        means = self.inspected.at_means()
        spent_h = float(self.duty.life_h(means)) - float(self.duty.life_h(self.measured))
        if not math.isfinite(spent_h) or self.measured.crack_depth_mm <= means.crack_depth_mm:
            spent_h = self.observed_h
        spent_h += self.unobserved_h
        return Spread.of(
            self.inspected, lambda x: np.maximum(self.duty.life_h(x, panels=1) - spent_h, 0), 4096
        )


class CrackPoint(Point):
    """Its damage is the share of its growth life that it has used."""

    def __init__(self, settings: CrackSettings, recent_h: float):
        self.crack = edge_crack(settings)
        try:
            for warning in self.crack.check():
                log.warning("crack %r: %s", settings.name, warning)
        except AssessmentError as error:
            raise AssessmentError(f"crack {settings.name!r}: {error}") from error
        self._means = self.crack.at_means()
        self._table = GrowthTable(self._means)
        constants = settings.model_dump(exclude=NOT_CONSTANTS, exclude_none=True)
        super().__init__(settings.name, Kind.CRACK, constants=constants, recent_h=recent_h)

    def renew(self, fresh_part: bool = False) -> None:
        super().renew(fresh_part)
        self._record = np.zeros(1, RECORD)
        for name in ("configured_mm", "depth_mm", "booked_mm"):
            self._record[name] = self._means.crack_depth_mm

    def grow(
        self,
        cycles: Cycles,
        ends: np.ndarray,
        rows: np.ndarray,
        starts: np.ndarray,
        hot_h: np.ndarray,
        severity: np.ndarray,
    ) -> None:
        """Book rows, as `Point.count` takes them. `severity` is the creep rate over that at rated speed."""
        terms = np.array([hot_h, hot_h * severity, starts])
        growing = cycles
        if self._record[0]["found_mm"] and len(rows) and rows["start_ns"][0] < self._record[0]["then_ns"]:
            # What happened before the inspection is in the depth that it found.
            earlier = (rows["start_ns"] < self._record[0]["then_ns"]) & (rows["start_ns"] >= CALENDAR_FROM_NS)
            terms *= ~earlier
            kept = np.repeat(~np.append(earlier, earlier[-1]), np.diff(ends, prepend=0, append=len(cycles)))
            growing = replace(cycles, count=cycles.count * kept)
        rows["damage"] = self._advance(growing, ends, terms)
        rows["cycles"] = starts + sum_runs(cycles.count, ends, self.tallies[PRESENT].sums[CYCLES])
        self._histogram.add(cycles)
        unusable = rows["observed_s"] == 0
        self.book(rows, unusable)
        periods = self.ledger_rows(rows, unusable)
        periods["terms"], periods["damage"] = terms.T, rows["damage"]
        self.log(Periods(periods, NO_SPECTRUM, NO_RESIDUE))

    def _advance(self, cycles: Cycles, ends: np.ndarray, terms: np.ndarray) -> np.ndarray:
        """Grow through periods with these hot hours, hours of creep at rated speed and starts. Gives the
        share of its life that each took."""
        record, (hot_h, creep_h, starts) = self._record[0], terms
        hot_sums = running_sum(record["hot_h"], hot_h)
        incubated = np.minimum(hot_h, (hot_sums[1:] - self._means.incubation_h).clip(0)) / np.where(
            hot_h, hot_h, 1
        )
        depths = self._table.grow(record["depth_mm"], cycles, ends, starts.copy(), creep_h * incubated)
        fractions = self._table.life_fraction(np.append(record["booked_mm"], depths[:-1]))
        record["depth_mm"], record["hot_h"] = depths[-1], hot_sums[-1]
        record["booked_mm"] = depths[-2] if len(ends) else record["booked_mm"]
        record["starts"] += starts.sum()
        record["creep_h"] = running_sum(record["creep_h"], creep_h)[-1]
        return np.diff(fractions).clip(0)

    def rebuild(self, periods: Periods, watched: Periods | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The depth found at the last inspection stands, and only the growth since is worked out again."""
        record, rows = self._record[0], periods.rows
        vibration = (
            watched.take(np.flatnonzero(self.coverage.counted.holds(watched.middles_ns)))
            if watched
            else NO_PERIODS
        )
        across = as_spectrum(Cycles(*Rainflow().feed(vibration.residue[:, STRESS].copy())[0]), 0.0)
        spectrum = np.concatenate([vibration.spectrum, across * (len(rows) > 0)])
        cycles = Cycles(
            spectrum[:, AMPLITUDE] * self.constants["vibration_stress_ratio"],
            np.zeros(len(spectrum)),
            spectrum[:, COUNT].copy(),
        )
        ends = np.append(0, vibration.ends("classes"))[
            np.sort(vibration.middles_ns).searchsorted(rows["end_ns"])
        ]
        ends = np.maximum.accumulate(ends)
        ends[-1:] = len(cycles)

        earlier = int((rows["end_ns"] <= record["then_ns"]).sum()) if record["found_mm"] else 0
        record["depth_mm"] = record["booked_mm"] = record["found_mm"] or record["configured_mm"]
        record["hot_h"], record["creep_h"], _ = rows["terms"][:earlier].sum(axis=0)
        record["starts"] = record["earlier_starts"] if record["found_mm"] else 0
        first = int(ends[earlier - 1]) if earlier else 0
        since = self._advance(
            Cycles(*cycles.table()[:, first:].copy()), ends[earlier:] - first, rows["terms"][earlier:].T
        )
        damage = np.append(rows["damage"][:earlier], since)
        self._histogram = Histogram(math.inf).add(cycles)
        self._rebook(rows, damage, float(damage.sum()), float(cycles.count.sum() + record["starts"]))
        return damage, np.empty(0)

    def _missed_starts(self, exposure: Exposure) -> float:
        record = self._record[0]
        times_ns = exposure.starts_ns
        since = (times_ns > record["then_ns"]) | ((times_ns < CALENDAR_FROM_NS) & (not record["found_mm"]))
        return max(int(since.sum()) + float(record["earlier_starts"] - record["starts"]), 0.0)

    def _with_unseen_starts(self, exposure: Exposure) -> np.void:
        """Its record, had the starts that only the timeline has counted come last."""
        record = self._record.copy()[0]
        # Archives may have filled some of the time that was unobserved at the inspection.
        unobserved = exposure.unobserved.spans if exposure.unobserved else Spans()
        before_s = (unobserved & Spans.between(0, int(record["then_ns"]))).total_ns() / 1e9
        other_s = float(self._totals[0]["lost_s"] + self._totals[0]["carried_s"])
        record["then_unobserved_s"] = min(record["then_unobserved_s"], before_s + other_s)
        if missed := self._missed_starts(exposure):
            grown = self._table.grow(
                record["depth_mm"], NO_CYCLES, np.zeros(1, np.int64), np.array([missed]), np.zeros(1)
            )
            record["depth_mm"], record["starts"] = grown[-1], record["starts"] + missed
        return record

    def _unseen_starts(self, exposure: Exposure) -> tuple[float, float]:
        depths_mm = np.array([self._record[0]["depth_mm"], self._with_unseen_starts(exposure)["depth_mm"]])
        return float(np.diff(self._table.life_fraction(depths_mm))[0]), self._missed_starts(exposure)

    def inspected(self, before: Figures, depth_mm: float, sd_mm: float | None) -> Json:
        """Start again from a measured depth. Without `sd_mm` the configured scatter holds."""
        valid = self.crack.range_of("crack_depth_mm")
        if not valid.holds(depth_mm):
            raise UserError(
                f"a depth of {depth_mm:g} mm is outside its range, {valid}. "
                "If no crack was found, give the depth that the inspection could have missed"
            )
        if sd_mm is None:
            sd_mm = getattr(self.crack.crack_depth_mm, "sd", 0.0)
        if not 0 <= sd_mm <= valid.high:
            raise UserError(f"a standard deviation of {sd_mm:g} mm is outside its range, 0 to {valid.high:g}")
        record = self._record[0]
        record["starts"] = record["earlier_starts"] = before.starts
        record["then_ns"] = self._totals[0]["time_ns"]
        record["depth_mm"] = record["booked_mm"] = record["found_mm"] = depth_mm
        record["found_sd_mm"], record["then_hot_h"] = sd_mm, record["hot_h"]
        record["then_observed_s"], record["then_unobserved_s"] = before.observed_s, before.unobserved_s
        return {"predicted_mm": before.depth_mm, "depth_mm": depth_mm, "sd_mm": sd_mm}

    def figures(self, exposure: Exposure, remembered_ns: int, faults: int = 0) -> Figures:
        figures, record = super().figures(exposure, remembered_ns, faults), self._with_unseen_starts(exposure)
        forecast = Forecast.of(self.crack, record, self._histogram.cycles(), figures)
        depth_mm = forecast.depth_mm()
        measured, used = self._table.life_fraction(np.array([record["depth_mm"], depth_mm])).tolist()
        return replace(
            figures,
            residual_life_h=(life_h := forecast.life_h()),
            measured_life_h=life_h,
            recent_life_h=None,
            life_used=used,
            unobserved_damage=used - measured,
            depth_mm=depth_mm,
            critical_depth_mm=self._table.critical_mm,
            starts=int(record["starts"]),
            hot_h=float(record["hot_h"]),
        )

    def state(self, exposure: Exposure) -> State:
        """`crack` is for readers, and holds the starts that only the timeline has counted."""
        records = {
            "crack": np.array([self._with_unseen_starts(exposure)]),
            "booked crack": self._record.copy(),
        }
        return {**super().state(exposure), **records}

    def restore(self, saved: SavedPoint) -> None:
        super().restore(saved)
        record = np.array(saved.state["booked crack"], RECORD)
        first_mm = record["configured_mm"][0]
        if first_mm == self._means.crack_depth_mm:
            self._record = record
        elif saved.figures.observed_s or record["found_mm"][0]:
            raise UserError(
                f"crack {self.id!r} has been followed from a depth of {first_mm:g} mm: put crack_depth_mm "
                "back, and enter a newly measured depth with `bladelife inspected`"
            )

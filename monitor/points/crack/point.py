"""A crack as a point: its books, its inspections and its figures."""

import logging
from dataclasses import replace

import numpy as np

from acquisition.block import CALENDAR_FROM_NS
from damage.errors import AssessmentError
from damage.fracture.crack_history import CrackHistory, LifeShare, Peak
from damage.fracture.edge_crack import EdgeCrack
from damage.fracture.propagation import A_START, NO_RANGES, Loads, Ranges
from damage.histogram import Cycles, Histogram
from damage.life import run_lengths, sum_runs
from damage.probability.distributions import Lognormal
from damage.spectrum import NO_RESIDUE, NO_SPECTRUM
from dsp.state import State
from monitor.errors import UserError
from monitor.points.conditions import Conditions
from monitor.points.crack.growth import RECORD, STARTS, Growth
from monitor.points.crack.speeds import Speeds
from monitor.points.crack.tachometer import NO_FALSE_SPEEDS, false_speeds
from monitor.points.crack.vibration import (
    COUNTED,
    NO_VIBRATION,
    counted_cycles,
    growing_ranges,
    of_ledger,
    ranges_of,
    without_starts,
)
from monitor.points.point import MUCH_DOUBTED, Point
from monitor.records.checkpoint import SavedPoint
from monitor.records.exposure import Exposure
from monitor.records.faults import Fault
from monitor.records.figures import Figures, Kind
from monitor.records.intervals import ends_ns
from monitor.records.ledger import MANY_INTERVALS, NO_PERIODS, Periods
from monitor.records.spans import Spans
from monitor.records.timeline import SpeedHistory
from monitor.records.values import Json
from monitor.settings.cracks import CrackSettings
from monitor.settings.uncertain import as_input

NOT_CONSTANTS = {"name", "interval_s", "allowed_probability"}
GROWN = 0.1  # a crack that is found so much deeper than predicted may be creeping already

log = logging.getLogger(__name__)


def edge_crack(settings: CrackSettings) -> EdgeCrack:
    keys = EdgeCrack.__dataclass_fields__
    return EdgeCrack(
        **{name: as_input(value) for name, value in settings if name in keys and value is not None}
    )


class CrackPoint(Point):
    """Its damage is the share of its growth life that it has used."""

    sees_starts_twice = False
    """Whether the cycles that it is given hold a configured static stress."""

    def __init__(self, settings: CrackSettings, conditions: Conditions):
        self.crack = edge_crack(settings)
        try:
            for warning in self.crack.check():
                log.warning("crack %r: %s", settings.name, warning)
        except AssessmentError as error:
            raise AssessmentError(f"crack {settings.name!r}: {error}") from error
        self._means, self._conditions = self.crack.at_means(), conditions
        self._share, self._speeds = LifeShare(self._means), Speeds.none()
        self.false_speeds = NO_FALSE_SPEEDS
        self._critical = Peak(1.0, 0.0), self._share.last_mm
        constants = settings.model_dump(exclude=NOT_CONSTANTS, exclude_none=True)
        super().__init__(settings.name, Kind.CRACK, constants=constants, recent_h=conditions.machine.recent_h)

    def renew(self, fresh_part: bool = False) -> None:
        super().renew(fresh_part)
        self._growth = Growth(self._means, self._share)
        self._waiting = self.still_open = NO_VIBRATION
        """The closed cycles whose interval has not ended, and the open ones, which its meter sets."""
        self._measured = self._means
        self._history: CrackHistory | None = None
        """These two are as its latest figures found them."""

    @property
    def _record(self) -> np.void:
        return self._growth.record[0]

    def _heed(self, speeds: SpeedHistory | None = None) -> None:
        """Bring what it knows of the machine's speeds up to date."""
        speeds, lived = speeds or self._conditions.history().speeds, self.coverage.lived
        self.false_speeds = false_speeds(self._conditions, speeds, lived)
        self._speeds = self._speeds.renewed(speeds, lived, self.false_speeds.hidden_starts_ns)

    def grow(
        self, cycles: Ranges, ends: np.ndarray, rows: np.ndarray, terms: np.ndarray, centrifugal: np.ndarray
    ) -> None:
        """Book rows, as `Point.count` takes them, with their terms and their (speed / rated speed)²."""
        record, ends = self._record, ends + len(self._waiting.sizes)
        sizes, counts = Ranges.joined(self._waiting, cycles)
        closed = ends[-1] if len(ends) else 0
        cycles = Ranges(sizes[:closed], counts[:, :closed])
        self._waiting = Ranges(sizes[closed:], counts[:, closed:])
        if not len(rows):
            return
        self._heed()
        in_row, amplitude_mpa = run_lengths(ends), np.nan_to_num(rows["amplitude_mpa"])
        largest_mpa = np.maximum.accumulate(np.append(record["largest_mpa"], amplitude_mpa))[1:]
        record["largest_mpa"] = largest_mpa[-1]
        if self.sees_starts_twice:
            cycles = without_starts(cycles, largest_mpa.repeat(in_row))
        self._growth.note_peak(centrifugal, amplitude_mpa)
        self._histogram.add(counted_cycles(cycles))
        rows["cycles"] = terms[STARTS] + sum_runs(cycles.counts[COUNTED], ends, np.zeros(1))
        rows["amplitude_mpa"] = rows["frequency_hz"] = np.nan
        if record["found_mm"]:  # what happened before the inspection is in the depth that it found
            later = (rows["start_ns"] >= record["then_ns"]) | (rows["start_ns"] < CALENDAR_FROM_NS)
            cycles, terms = cycles.times(later.repeat(in_row)), terms * later
        rows["damage"] = self._growth.advance(
            growing_ranges(cycles), ends, ends_ns(rows), terms, self._speeds.rises
        )
        unusable = rows["observed_s"] == 0
        self.book(rows, unusable)
        periods = self.ledger_rows(rows, unusable)
        periods["terms"], periods["damage"] = terms.T, rows["damage"]
        self.log(Periods(periods, NO_SPECTRUM, NO_RESIDUE))

    def rebuild(self, periods: Periods, watched: Periods | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The depth found at the last inspection stands, and only the growth since is worked out again."""
        record, rows, watched = self._record, periods.rows, watched or NO_PERIODS
        self._heed()
        watched = watched.take(
            np.flatnonzero(self.coverage.counted.holds(watched.middles_ns) & (len(rows) > 0))
        )
        cycles, ends, amplitude_mpa = of_ledger(watched, self.constants["vibration_stress_ratio"])
        record["largest_mpa"] = np.nanmax([0, *amplitude_mpa])
        record["peak_centrifugal"] = record["peak_vibration_mpa"] = 0
        self._growth.note_peak(self._speeds.centrifugal_at(watched.middles_ns), np.nan_to_num(amplitude_mpa))
        self._histogram, self._waiting = Histogram(np.inf).add(counted_cycles(cycles)), NO_VIBRATION
        total_cycles = float(cycles.counts[COUNTED].sum() + rows["terms"][:, STARTS].sum())
        ends = np.maximum.accumulate(
            np.append(0, ends)[np.sort(watched.middles_ns).searchsorted(rows["end_ns"])]
        )
        ends[-1:] = len(cycles.sizes)
        damage = self._grow_again(rows, growing_ranges(cycles), ends)
        self._rebook(rows, damage, float(damage.sum()), total_cycles)
        return damage, np.empty(0)

    def _grow_again(self, rows: np.ndarray, vibration: Ranges, ends: np.ndarray) -> np.ndarray:
        """Through the `PERIOD` rows since the last inspection. Gives the damage of every row."""
        record, growth = self._record, self._growth
        earlier = int((rows["end_ns"] <= record["then_ns"]).sum()) if record["found_mm"] else 0
        growth.begin()
        record["hot_h"], record["creep_h"], _ = rows["terms"][:earlier].sum(axis=0)
        damage, since, first = rows["damage"].copy(), rows[earlier:], int(ends[earlier - 1]) if earlier else 0
        if len(since):
            # The timeline knows nothing of the starts that a store of format 1 had counted.
            starts = since["terms"][since["intervals"] >= MANY_INTERVALS, STARTS].sum()
            started = growth.add(Loads(speed=A_START.times(starts)))
            later, ends = Ranges(*(column[first:] for column in vibration)), ends[earlier:] - first
            damage[earlier:] = growth.advance(
                later, ends, since["end_ns"], since["terms"].T, self._speeds.rises
            )
            damage[earlier] += started
        return damage

    def _open_vibration(self) -> Ranges:
        vibration = Ranges.joined(self._waiting, self.still_open)
        return without_starts(vibration, self._record["largest_mpa"]) if self.sees_starts_twice else vibration

    def _all_cycles(self) -> Cycles:
        return Cycles.of(self._histogram.cycles().table(), counted_cycles(self._open_vibration()).table())

    def _unseen_starts(self, exposure: Exposure) -> tuple[float, float]:
        """With the vibration that is in none of its periods."""
        cycles = self._all_cycles().count.sum() + self._starts(exposure) - self.measured()[1]
        return self._growth.share_up_to(self._measured), float(cycles)

    def _starts(self, exposure: Exposure) -> float:
        hidden = len(self.false_speeds.hidden_starts_ns)
        return len(exposure.starts_ns) + hidden + float(self._record["earlier_starts"])

    def _faults(self, standing: int, exposure: Exposure, remembered_ns: int) -> tuple[int, int]:
        """False speeds are not forgotten while they make up much of its hours or of its starts."""
        present, passed = super()._faults(standing, exposure, remembered_ns)
        idling, too_slow, hidden_starts_ns = self.false_speeds
        if len(false := idling | too_slow):
            many_hours = false.total_ns() / 1e9 > MUCH_DOUBTED * (exposure.observed_s + exposure.unobserved_s)
            if many_hours or len(hidden_starts_ns) > MUCH_DOUBTED * self._starts(exposure):
                present |= Fault.CONTRADICTION
            elif false.edges[-1] > self.last_ns - remembered_ns:
                passed |= Fault.CONTRADICTION
        return present, passed & ~int(present)

    def inspected(self, before: Figures, depth_mm: float, sd_mm: float | None, now_ns: int = 0) -> Json:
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
        record = self._record
        record["found_mm"], record["found_sd_mm"] = depth_mm, sd_mm
        record["then_ns"], record["then_unobserved_s"] = max(self.last_ns, now_ns), before.unobserved_s
        record["then_observed_s"] = before.observed_s
        record["incubated"] |= depth_mm > (1 + GROWN) * (before.depth_mm or 0.0)
        self._growth.begin()
        self._waiting = Ranges(self._waiting.sizes, self._waiting.counts * [[1], [0]])
        return {"predicted_mm": before.depth_mm, "depth_mm": depth_mm, "sd_mm": sd_mm}

    def _history_of(self, figures: Figures, exposure: Exposure) -> CrackHistory:
        """What it has been through, for its life and its forecast."""
        record, speeds = self._record, self._speeds
        inspected = self.crack
        if record["found_mm"]:
            inspected = replace(
                inspected, crack_depth_mm=Lognormal(record["found_mm"], record["found_sd_mm"])
            )
        # Archives may have filled some of the time that was unobserved at the inspection.
        unobserved = exposure.unobserved.spans if exposure.unobserved else Spans()
        before_s = (unobserved & Spans.between(0, int(record["then_ns"]))).total_ns() / 1e9
        before_s += float(self._totals[0]["lost_s"] + self._totals[0]["carried_s"])
        observed_h = figures.observed_s / 3600 or np.inf
        unobserved_h = max(figures.unobserved_s - min(record["then_unobserved_s"], before_s), 0) / 3600
        speed_cycles = Ranges.joined(speeds.cycles, A_START.times(record["earlier_starts"]))
        average = Loads(
            ranges_of(self._all_cycles()).times(1 / observed_h),
            speed_cycles.times(1 / (observed_h + figures.unobserved_s / 3600)),
            record["hot_h"] / observed_h,
            record["creep_h"] / observed_h,
        )
        return CrackHistory(
            inspected,
            self._measured,
            self._growth.chapters,
            self._growth.since_inspection(speeds.rises),
            growing_ranges(self._open_vibration()),
            unobserved_h,
            unobserved_h + max(figures.observed_s - record["then_observed_s"], 0) / 3600,
            speed_cycles,
            average,
            self._growth.peak(speeds.highest),
        )

    def _critical_mm(self, peak: Peak) -> float:
        if peak != self._critical[0]:
            self._critical = peak, float(self._means.final_depth_mm(peak.mpa(self._means)))
        return self._critical[1]

    def figures(self, exposure: Exposure, remembered_ns: int, faults: int = 0) -> Figures:
        """With the depth and the life at the mean inputs, if the average running hour so far repeats."""
        self._heed(exposure.speeds)
        self._measured = self._growth.measured(growing_ranges(self._open_vibration()), self._speeds.rises)
        figures = super().figures(exposure, remembered_ns, faults)
        history = self._history_of(figures, exposure)
        self._history = history
        # The timeline has the speed cycles of the unobserved time.
        now = replace(history.average, speed=NO_RANGES).aged(
            history.measured, self._share.last_mm, history.unobserved_h
        )
        critical_mm = self._critical_mm(history.peak)
        depths_mm = np.array([history.measured.crack_depth_mm, now.crack_depth_mm, critical_mm])
        measured, used, whole = self._share.at(depths_mm).tolist()
        life_h = max(float(history.average.life(now, critical_mm)), 0.0)
        started = Loads(speed=history.speed_cycles).aged(self._means, self._share.last_mm)
        return replace(
            figures,
            damage_rate_per_h=self._rate_with_starts_spread(
                figures, float(self._share.at(started.crack_depth_mm))
            ),
            residual_life_h=life_h,
            measured_life_h=life_h,
            recent_life_h=None,
            life_used=used / whole if now.crack_depth_mm < critical_mm and whole else 1.0,
            unobserved_damage=used - measured,
            max_amplitude_mpa=max(
                self._histogram.largest_mpa, self._open_vibration().sizes.max(initial=0) / 2
            ),
            depth_mm=float(now.crack_depth_mm),
            critical_depth_mm=critical_mm,
            starts=int(self._starts(exposure)),
            hot_h=float(self._record["hot_h"]),
        )

    def saved(self, figures: Figures, exposure: Exposure, coverage_number: int) -> SavedPoint:
        """`figures` are its latest."""
        return replace(super().saved(figures, exposure, coverage_number), crack=self._history)

    def state(self, exposure: Exposure) -> State:
        own = {
            "crack": self._growth.record.copy(),
            "chapters": self._growth.chapters,
            "waiting": np.vstack(self._waiting),
            "open": np.vstack(self.still_open),
        }
        pending = counted_cycles(self._open_vibration()).table()
        return {**super().state(exposure), **own, "pending": pending}

    def restore(self, saved: SavedPoint) -> None:
        super().restore(saved)
        self._growth, record = Growth(self._means, self._share), np.array(saved.state["crack"], RECORD)
        first_mm = record["configured_mm"][0]
        if first_mm == self._means.crack_depth_mm:
            self._growth.record, self._growth.chapters = record, saved.state["chapters"]
            self._waiting, self.still_open = (
                Ranges(saved.state[key][0], saved.state[key][1:]) for key in ("waiting", "open")
            )
        elif saved.figures.observed_s or record["found_mm"][0]:
            raise UserError(
                f"crack {self.id!r} has been followed from a depth of {first_mm:g} mm: put crack_depth_mm "
                "back, and enter a newly measured depth with `bladelife inspected`"
            )

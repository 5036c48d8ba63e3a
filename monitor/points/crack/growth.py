"""The crack at its mean inputs: its depth, period by period, from the configured one or the last found."""

from dataclasses import replace

import numpy as np

from damage.fracture.crack_history import NO_CHAPTERS, LifeShare, Peak, through_chapters, with_periods
from damage.fracture.edge_crack import EdgeCrack
from damage.fracture.propagation import Loads, Ranges, depths_in_turn
from damage.fracture.rises import Rises
from monitor.points.process import running_sum
from monitor.records.spans import EARLIEST_NS, LATEST_NS

# `found_` and `then_` are as they stood at the last inspection, and `found_mm` is 0 before the first.
RECORD = np.dtype(
    [(name, "f8") for name in ("configured_mm", "depth_mm", "hot_h", "creep_h")]
    + [(name, "f8") for name in ("found_mm", "found_sd_mm", "then_observed_s", "then_unobserved_s")]
    + [("incubated", "?")]  # an inspection has found it growing
    + [("then_ns", "i8"), ("earlier_starts", "f8")]  # those that a store of format 1 had counted
    + [("risen_ns", "i8"), ("risen", "f8")]  # up to when speed cycles are in its depth, and their Σ Δ³
    + [(name, "f8") for name in ("largest_mpa", "peak_centrifugal", "peak_vibration_mpa")]
)
HOT_H, CREEP_H, STARTS = range(3)  # the terms of its periods
ROUNDING = 1e-9


class Growth:
    """Every method that takes `rises` takes all those of the crack's life."""

    def __init__(self, means: EdgeCrack, share: LifeShare):
        self._means, self._share = means, share
        self.record = np.zeros(1, RECORD)
        self.record["configured_mm"] = means.crack_depth_mm
        self.begin()

    def begin(self) -> None:
        """From the depth that was last found, or else from the configured one."""
        record = self.record[0]
        record["depth_mm"] = record["found_mm"] or record["configured_mm"]
        record["risen_ns"], record["risen"], self.chapters = EARLIEST_NS, 0.0, NO_CHAPTERS

    @property
    def booked(self) -> EdgeCrack:
        """As its periods have left it."""
        record = self.record[0]
        incubation_h = max(self._incubation_h - record["hot_h"], 0.0)
        return replace(self._means, crack_depth_mm=record["depth_mm"], incubation_h=incubation_h)

    @property
    def _incubation_h(self) -> float:
        return 0.0 if self.record[0]["incubated"] else self._means.incubation_h

    def since_inspection(self, rises: Rises) -> Rises:
        record = self.record[0]
        return rises.between(int(record["then_ns"]) if record["found_mm"] else EARLIEST_NS, LATEST_NS)

    def advance(
        self, vibration: Ranges, ends: np.ndarray, until_ns: np.ndarray, terms: np.ndarray, rises: Rises
    ) -> np.ndarray:
        """Grow through periods, and the speed cycles up to the end of each. Gives the share of its life that
        each took."""
        record, hot_h = self.record[0], terms[HOT_H]
        hot_sums = running_sum(record["hot_h"], hot_h)
        incubated_h = np.minimum(hot_h, (hot_sums[1:] - self._incubation_h).clip(0))
        creep_h = terms[CREEP_H] * incubated_h / np.where(hot_h, hot_h, 1)
        until_ns = np.maximum.accumulate(np.maximum(until_ns - 1, record["risen_ns"]))
        rises = self.since_inspection(rises).between(record["risen_ns"], until_ns[-1])
        speed = rises.steps(), 2 * rises.times_ns.searchsorted(until_ns, "right")
        depths = depths_in_turn(self.booked, self._share.last_mm, creep_h, (vibration, ends), speed)
        self.chapters = with_periods(self.chapters, depths, until_ns, creep_h, vibration, ends)
        record["depth_mm"], record["hot_h"], record["risen_ns"] = depths[-1], hot_sums[-1], until_ns[-1]
        record["creep_h"] = running_sum(record["creep_h"], terms[CREEP_H])[-1]
        record["risen"] = running_sum(record["risen"], rises.weights())[-1]
        return np.diff(self._share.at(depths)).clip(0)

    def add(self, loads: Loads) -> float:
        """Grow by loads that belong to no time. Gives the share of its life that they took."""
        grown = loads.aged(self.booked, self._share.last_mm)
        share = self.share_up_to(grown)
        self.record["depth_mm"] = grown.crack_depth_mm
        return share

    def share_up_to(self, crack: EdgeCrack) -> float:
        """Of its life, from the booked depth."""
        return float(self._share.at(crack.crack_depth_mm) - self._share.at(self.record[0]["depth_mm"]))

    def measured(self, open_vibration: Ranges, rises: Rises) -> EdgeCrack:
        """With the loads that are in none of its periods, and the speed cycles that the timeline now has."""
        record, crack, rises = self.record[0], self.booked, self.since_inspection(rises)
        speed = rises.between(record["risen_ns"], LATEST_NS).cycles()
        past = rises.between(EARLIEST_NS, record["risen_ns"])
        weight = past.weights().sum()
        if weight > (1 + ROUNDING) * record["risen"]:  # an archive has shown more of them since
            speed = Ranges.joined(speed, past.cycles().times(1 - record["risen"] / weight))
        elif weight < (1 - ROUNDING) * record["risen"]:
            crack = replace(crack, crack_depth_mm=self._depth_without(record["risen"] - weight, past))
        return Loads(open_vibration, speed).aged(crack, self._share.last_mm)

    def _depth_without(self, disproved_starts: float, past: Rises) -> float:
        """It goes through its chapters again. They lack what it grew with other constants or in a store of
        format 1, so no more is taken back than so many starts would add now."""
        record = self.record[0]
        depth_mm = record["depth_mm"]
        first = replace(self._means, crack_depth_mm=record["found_mm"] or record["configured_mm"])
        again_mm = through_chapters(first, self._share.last_mm, self.chapters, past).crack_depth_mm
        least_mm = depth_mm - disproved_starts * self._means.mm_per_start(depth_mm)
        return float(min(max(again_mm, least_mm), depth_mm))

    def note_peak(self, centrifugal: np.ndarray, amplitude_mpa: np.ndarray) -> None:
        """Keep the moment of the highest stress."""
        record = self.record[0]
        centrifugal = np.append(record["peak_centrifugal"], centrifugal)
        amplitude_mpa = np.append(record["peak_vibration_mpa"], amplitude_mpa)
        highest = (self._means.stress_mpa * centrifugal + amplitude_mpa).argmax()
        record["peak_centrifugal"] = centrifugal[highest]
        record["peak_vibration_mpa"] = amplitude_mpa[highest]

    def peak(self, highest_centrifugal: float) -> Peak:
        """That moment, or the highest speed if that is worse. Rated speed is always to come."""
        noted = Peak(self.record[0]["peak_centrifugal"], self.record[0]["peak_vibration_mpa"])
        fastest = Peak(max(highest_centrifugal, 1.0), 0.0)
        return max(noted, fastest, key=lambda peak: float(peak.mpa(self._means)))

"""The life of a cracked blade in service, and the probability that it falls short."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from damage.errors import AssessmentError
from damage.fracture.edge_crack import EdgeCrack
from damage.fracture.growth import OfDepth, depth_where, time_between
from damage.probability.case import Assessment, Curve, Input, Value
from damage.probability.reliability import failure_figures, reliability
from damage.probability.sampling import Spread

SMALL_STEP = 0.05


@dataclass(frozen=True, kw_only=True)
class CrackGrowth(EdgeCrack):
    """The crack in service: under steady load, or started and then held hot for `hold_h` again and again."""

    hold_h: Input = None
    service_h: Input = None
    service_starts: Input = None

    def starts(self) -> Value:
        from damage.fracture.propagation import A_START, Loads  # Numba, which no other assessment needs

        return Loads(speed=A_START, hot_h=self.hold_h, creep_h=self.hold_h).life(self, self.final_depth_mm())

    def hours(self) -> Value:
        from damage.fracture.propagation import Loads

        if self.hold_h is None:
            return Loads(hot_h=1.0, creep_h=1.0).life(self, self.final_depth_mm())
        return self.starts() * self.hold_h

    @np.errstate(all="ignore")
    def life(self, fatigue: OfDepth, hot_h: Value, panels: int = 1) -> Value:
        """The time to the critical depth under a caller's own law of fatigue, in mm for each unit of time.

        In each unit it also creeps for `hot_h`, once it has incubated. A law that jumps needs `panels`.
        """

        def time(rate: OfDepth, low: Value, high: Value) -> Value:
            edges = [low * (high / low) ** (n / panels) for n in range(panels + 1)]
            return sum(time_between(rate, *panel) for panel in pairwise(edges))

        first, last = self.crack_depth_mm, self.final_depth_mm()
        wait = np.where((self.incubation_h > 0) & (first < last), np.divide(self.incubation_h, hot_h), 0)
        waited = (
            depth_where(lambda depth: time(fatigue, first, depth), wait, first, last) if wait.any() else first
        )
        life = wait + time(lambda depth: fatigue(depth) + hot_h * self.creep_mm_per_h(depth), waited, last)
        return np.where(wait > 0, np.minimum(time(fatigue, first, last), life), life)

    def service(self) -> tuple[Value, Value]:
        """The life and the service asked of it, both in hours or both in starts."""
        return (
            (self.starts(), self.service_starts) if self.service_h is None else (self.hours(), self.service_h)
        )

    def check(self) -> list[str]:
        self.either("service_h", "service_starts")
        warnings, means = super().check(), self.at_means()
        if self.hold_h is None and (self.paris_mm_per_cycle is not None or self.service_h is None):
            raise AssessmentError("starts cannot be counted without hold_h, the hot hours after each: add it")
        if means.hold_h == 0 and self.service_starts is None:
            raise AssessmentError("with hold_h = 0 no hours pass: give service_starts in place of service_h")
        if means.crack_depth_mm >= means.final_depth_mm():
            warnings.append("At the mean inputs the crack is already critical.")
        elif means.mm_per_start(means.crack_depth_mm) > SMALL_STEP * means.crack_depth_mm:
            warnings.append(
                f"One start deepens the crack by more than {SMALL_STEP:.0%}, the range in which growth "
                "can be taken as continuous. Check the unit of paris_mm_per_cycle."
            )
        return warnings

    @np.errstate(all="ignore")
    def assess(self) -> Assessment:
        """The life at the mean inputs, its spread, and the probability that it is less than the service."""
        warnings, means = self.check(), self.at_means()
        first, last = means.crack_depth_mm, float(means.final_depth_mm())
        lives = Spread.of(self, lambda x: np.maximum(x.service()[0], 0))
        unit, label = ("h", "Hours") if self.service_starts is None else ("starts", "Starts")
        figures: dict[str, Any] = {
            "life_at_means_h": max(float(means.hours()), 0.0) if means.hold_h != 0 else math.nan
        }
        if self.hold_h is not None:
            figures["starts_at_means"] = max(float(means.starts()), 0.0)
        if means.service()[0] == math.inf:
            warnings.append("At the mean inputs the crack does not grow.")
        figures |= failure_figures(reliability(self, CrackGrowth.service))
        figures |= {
            f"life_{unit}": lives.percentiles(1, 10, 50, 90, 99),
            "critical_depth_mm": last,
            "intensity_mpa_sqrt_m": float(means.stress_mpa * means.unit_intensity(first)),
            "reference_stress_mpa": float(means.reference_stress_mpa(first)),
            "c_star_mpa_m_per_h": math.nan if self.norton_b_per_h is None else float(means.c_star(first)),
            "creep_mm_per_h": float(means.creep_mm_per_h(first)),
            "fatigue_mm_per_start": float(means.mm_per_start(first)),
        }
        curves = [lives.curve("Probability of reaching the critical depth", label)]
        if 0 < means.service()[0] < math.inf:
            depths = np.geomspace(first, last, 41)
            times = np.asarray(replace(means, critical_depth_mm=depths).service()[0])
            curves.append(Curve("Growth at the mean inputs", label, "Depth, mm", times, {"depth_mm": depths}))
        return Assessment(figures, warnings, curves)

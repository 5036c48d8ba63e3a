"""How much a machine is expected to run and to start."""

from dataclasses import dataclass
from typing import Self

from monitor.records.exposure import Exposure
from monitor.records.figures import Figures, Kind
from monitor.records.wording import HOURS_A_YEAR
from monitor.settings.plan import Plan

USUAL_RUN_H = 200.0


@dataclass(frozen=True)
class Duty:
    hours_per_year: float
    starts_per_h: float
    starts_seen: float
    """A start and a stop are half each."""
    planned_starts: bool
    sighted_h: float
    blind_h: float
    """The running hours so far in which a start would have been seen, and those in which it would not."""

    @classmethod
    def of(cls, figures: Figures, exposure: Exposure, plan: Plan) -> Self:
        """A record often begins with a start, so the first one tells little of how often they come. Until the
        machine has run for longer, it counts as one in `USUAL_RUN_H`."""
        blind_h = exposure.passages.blind_h if exposure.passages else 0.0
        run_h = max(figures.observed_s + figures.unobserved_s - 3600 * blind_h, 1.0) / 3600
        ups, downs = len(exposure.starts_ns), exposure.stops
        if exposure.passages and figures.kind in (Kind.GAUGE, Kind.BLADE):
            # A blade meets its resonances on the way, whether or not the standstill was seen.
            ups, downs = map(max, (ups, downs), exposure.passages.ups_and_downs)
        starts = max(ups, downs, figures.starts or 0)
        per_h = (starts - 1) / run_h + 1 / max(run_h, USUAL_RUN_H) if starts else 0.0
        usual_hours = HOURS_A_YEAR * max(exposure.running_share, 1e-3)
        hours = plan.hours_per_year or usual_hours
        per_year = per_h * usual_hours if plan.starts_per_year is None else plan.starts_per_year
        return cls(
            hours, per_year / hours, (ups + downs) / 2, plan.starts_per_year is not None, run_h, blind_h
        )

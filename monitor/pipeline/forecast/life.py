"""A point's residual life with its range, and its probability of failure."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime, time, timedelta

import numpy as np

from acquisition.block import CALENDAR_FROM_NS
from damage.histogram import Cycles
from damage.probability.life_range import GRID, LifeDistribution, damage_factors, log_sd
from damage.sn_curve import SNCurve
from monitor.pipeline.forecast.duty import Duty
from monitor.pipeline.forecast.provisional import QUIET_FOR_S
from monitor.pipeline.forecast.rotor import ASSUMED_SCATTER, assumes_scatter, rotor_wear
from monitor.pipeline.forecast.wear import fatigue_wear
from monitor.records.checkpoint import Checkpoint, SavedPoint
from monitor.records.figures import UNLIMITED, Figures, Kind, LifeRange
from monitor.records.histogram import stored_histogram
from monitor.records.values import time_ns
from monitor.records.wording import HOURS_A_YEAR, LONGEST_YEARS, duration_text
from monitor.settings.plan import AS_IT_HAS_BEEN, Plan
from monitor.settings.risk import Scatter
from monitor.settings.root import Settings

SHARES = (0.1, 0.5, 0.9)
WIDEST = 10.0  # a rate whose 90% is more than this many times its 10% is too doubtful to plan on
AMPLE_H = 100 * HOURS_A_YEAR  # unless even the worse end leaves this much, after `QUIET_FOR_S`
NO_SCATTER = "no scatter of the material is configured, so the range leaves it out"
NOTHING_MEASURED = "no running time has been measured"


def with_forecasts(checkpoint: Checkpoint, settings: Settings, plan: Plan = AS_IT_HAS_BEEN) -> Checkpoint:
    points = [replace(point, figures=forecast(point, settings, plan)) for point in checkpoint.points]
    return replace(checkpoint, points=points)


def forecast(point: SavedPoint, settings: Settings, plan: Plan = AS_IT_HAS_BEEN) -> Figures:
    """The figures of a point, as the pipeline has saved it, with those that look ahead."""
    figures = point.figures
    if not figures.observed_s:
        return replace(figures, life_range_note=NOTHING_MEASURED)
    duty = Duty.of(figures, point.exposure, plan)
    calendar = _Calendar.of(figures, duty, plan, settings)
    if point.kind is Kind.CRACK:
        return _crack(point, settings, duty, plan, calendar)
    curve = SNCurve(**point.constants["curve"]) if point.constants["curve"] else None
    wear = (
        fatigue_wear(point, curve, duty, plan, settings.machine.rated_speed_rpm)
        if curve
        else rotor_wear(point, duty, plan)
    )
    k_d, scatter = point.constants["k_d"], Scatter(**point.constants.get("scatter") or {})
    used = (figures.earlier_damage + figures.damage + wear.unobserved_damage) / k_d
    figures = replace(figures, unobserved_damage=wear.unobserved_damage, life_used=used)
    if not wear.per_h.any() and used < 1:
        return _noted(replace(figures, residual_life_h=UNLIMITED), wear.lacks, None)

    factors = np.ones(len(GRID))
    if curve and (ratio_log_sd := log_sd(scatter.fatigue_limit_cov, scatter.stress_cov)):
        expected = wear.cycles.table() * [[1], [1], [figures.observed_s / 3600]]
        cycles = np.hstack([expected, stored_histogram(point.state).table()])
        factors = damage_factors(curve, Cycles(*cycles[:, cycles[2] > 0]), ratio_log_sd)
    lives = LifeDistribution(
        wear.per_h, wear.so_far, figures.earlier_damage, k_d, log_sd(scatter.k_d_cov), factors
    )
    spread, lacks = LifeRange(*lives.quantiles_h(*SHARES).tolist()), wear.lacks
    doubted = wear.per_h if wear.unscattered_per_h is None else wear.unscattered_per_h
    low, high = np.quantile(doubted, [SHARES[0], SHARES[2]]).tolist()
    ample = high * AMPLE_H < k_d and figures.observed_s >= QUIET_FOR_S
    if high > WIDEST * low and not ample:
        said = f"{high / low:,.0f}" if high < 1e6 * low else "over a million"
        lacks = [*lacks, f"after {wear.most_open}, the rate of damage is open by a factor of {said}"]
    costliest = max(wear.costs, key=wear.costs.__getitem__)
    figures = calendar.dated(figures, spread, lives.failure_probability(calendar.horizon_h), costliest)
    if not curve and assumes_scatter(point.constants):
        return _noted(figures, lacks, ASSUMED_SCATTER)
    scatters = any(value for _, value in scatter) or point.constants.get("life_law_cov")
    return _noted(figures, lacks, None if scatters else NO_SCATTER)


def _noted(figures: Figures, lacks: list[str], remark: str | None) -> Figures:
    said = "; ".join(filter(None, dict.fromkeys([*lacks, remark])))
    note = f"provisional: {said}" if lacks else remark
    return replace(figures, provisional=bool(lacks), life_range_note=note)


def _crack(point: SavedPoint, settings: Settings, duty: Duty, plan: Plan, calendar: "_Calendar") -> Figures:
    """As `forecast`, and with the date of its next inspection."""
    from monitor.pipeline.forecast.crack import crack_forecast

    ahead = crack_forecast(point, duty, plan, settings.machine.rated_speed_rpm)
    spread, lacks = LifeRange(*map(ahead.lives_h.quantile, SHARES)), ahead.lacks
    low_h, high_h = ahead.loading_range_h
    if high_h > WIDEST * low_h and not (low_h > AMPLE_H and point.figures.observed_s >= QUIET_FOR_S):
        seen = duration_text(point.figures.observed_s / 3600)
        lacks.append(f"after {seen} of data, the vibration leaves the life open by more than a factor of ten")
    probability = float(ahead.lives_h.up_to(calendar.horizon_h))
    figures = calendar.dated(point.figures, spread, probability, ahead.costliest)
    if not ahead.scatters:
        return _noted(figures, lacks, NO_SCATTER)
    allowed = next(crack.allowed_probability for crack in settings.cracks if crack.name == point.id)
    due = calendar.without_a_stop().after(ahead.lives_h.quantile(allowed))
    return _noted(replace(figures, next_inspection=due), lacks, None)


@dataclass(frozen=True)
class _Calendar:
    """Unless a plan gives the hours in a year, probabilities and inspections assume no stop."""

    now: datetime
    by: datetime
    """What probabilities look ahead to."""
    hours_per_year: float
    planned: bool

    @classmethod
    def of(cls, figures: Figures, duty: Duty, plan: Plan, settings: Settings) -> "_Calendar":
        now = datetime.fromisoformat(figures.time) if figures.time else None
        if now is None or time_ns(now) < CALENDAR_FROM_NS:  # undated data is taken to be today's
            now = datetime.combine(datetime.now(UTC), time(), UTC)
        outage = datetime.combine(settings.risk.next_outage or now.date(), time(), UTC)
        by = outage if outage > now else now + timedelta(days=settings.risk.horizon_days)
        return cls(now, by, duty.hours_per_year, plan.hours_per_year is not None)

    def without_a_stop(self) -> "_Calendar":
        return self if self.planned else replace(self, hours_per_year=HOURS_A_YEAR)

    @property
    def horizon_h(self) -> float:
        return (self.by - self.now) / timedelta(hours=1) * self.without_a_stop().hours_per_year / HOURS_A_YEAR

    def after(self, running_h: float) -> str | None:
        years = running_h / self.hours_per_year
        return (
            (self.now + timedelta(hours=years * HOURS_A_YEAR)).date().isoformat()
            if years < LONGEST_YEARS
            else None
        )

    def dated(
        self, figures: Figures, spread: LifeRange, probability: float, costliest: str | None
    ) -> Figures:
        return replace(
            figures,
            residual_life_h=spread.p50,
            end_of_life=self.after(spread.p50),
            costliest_state=costliest,
            life_range_h=spread,
            failure_probability=probability,
            failure_probability_by=self.by.date().isoformat(),
        )

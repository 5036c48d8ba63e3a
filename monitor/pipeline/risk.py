"""The range of a point's residual life and its probability of failure, from what is saved of it.

The numerical modules are imported only where scatter is configured, which keeps the start quick.
"""

from dataclasses import dataclass, replace
from datetime import UTC, datetime, time, timedelta

import numpy as np

from acquisition.block import CALENDAR_FROM_NS
from damage.sn_curve import SNCurve
from monitor.records.checkpoint import Checkpoint, SavedPoint
from monitor.records.faults import Fault
from monitor.records.figures import Kind, LifeRange
from monitor.records.histogram import stored_histogram
from monitor.records.values import time_ns
from monitor.records.wording import HOURS_A_YEAR, LONGEST_YEARS
from monitor.settings.risk import RiskSettings, Scatter
from monitor.settings.root import Settings

PERCENTS = (10, 50, 90)
NO_SCATTER = "no scatter is configured, so no range is given"
NO_DAMAGE = "no rate of damage is known yet"


@dataclass(frozen=True)
class Risk:
    """The figures that take too long to be worked out at every checkpoint."""

    life_range_h: LifeRange | None = None
    life_range_note: str | None = None
    failure_probability: float | None = None
    failure_probability_by: str | None = None
    next_inspection: str | None = None

    def added_to(self, point: SavedPoint) -> SavedPoint:
        return replace(point, figures=replace(point.figures, **vars(self)))


def with_risk(checkpoint: Checkpoint, settings: Settings) -> Checkpoint:
    return replace(checkpoint, points=[risk_of(each, settings).added_to(each) for each in checkpoint.points])


def risk_of(point: SavedPoint, settings: Settings) -> Risk:
    """Dates assume that the machine runs without a stop."""
    if point.kind is Kind.CRACK:
        return _crack(point, settings)
    figures, scatter = point.figures, Scatter(**point.constants.get("scatter") or {})
    if not any(value for _, value in scatter):
        return Risk(life_range_note=NO_SCATTER)
    if figures.residual_life_h is None or not (figures.damage and figures.observed_s and figures.time):
        return Risk(life_range_note=NO_DAMAGE)
    from damage.probability.life_range import GRID, LifeDistribution, damage_factors, log_sd

    factors = np.ones(len(GRID))
    if ratio_log_sd := log_sd(scatter.fatigue_limit_cov, scatter.stress_cov):
        factors = damage_factors(
            SNCurve(**point.constants["curve"]), stored_histogram(point.state), ratio_log_sd
        )
    lives = LifeDistribution(
        damage_per_h=figures.damage / figures.observed_s * 3600,
        run_h=(figures.observed_s + figures.unobserved_s) / 3600,
        earlier_damage=figures.earlier_damage,
        k_d=point.constants["k_d"],
        k_d_log_sd=log_sd(scatter.k_d_cov),
        factors=factors,
    )
    by, hours = _horizon(figures.time, settings.risk)
    return _range(lives.quantiles_h(*np.divide(PERCENTS, 100)).tolist(), lives.failure_probability(hours), by)


def _crack(point: SavedPoint, settings: Settings) -> Risk:
    from monitor.points.crack.point import Forecast

    crack = next(crack for crack in settings.cracks if crack.name == point.id)
    forecast, latest = Forecast.of_saved(crack, point), point.figures.time
    if not forecast.inspected.uncertain():
        return Risk(life_range_note=NO_SCATTER)
    if not (latest and point.figures.observed_s) or Fault.NO_RATE in point.figures.faults:
        return Risk(life_range_note=NO_DAMAGE)
    lives, (by, hours) = forecast.lives_h(), _horizon(latest, settings.risk)
    risk = _range([lives.quantile(percent / 100) for percent in PERCENTS], float(lives.up_to(hours)), by)
    if (safe_h := lives.quantile(crack.allowed_probability)) >= LONGEST_YEARS * HOURS_A_YEAR:
        return risk
    due = _today(latest) + timedelta(hours=safe_h)
    return replace(risk, next_inspection=due.date().isoformat())


def _today(latest: str) -> datetime:
    """Undated data is taken to be today's."""
    moment = datetime.fromisoformat(latest)
    return moment if time_ns(moment) >= CALENDAR_FROM_NS else datetime.combine(datetime.now(UTC), time(), UTC)


def _horizon(latest: str, risk: RiskSettings) -> tuple[datetime, float]:
    """The moment that probabilities look ahead to, and the hours until then."""
    now = _today(latest)
    by = datetime.combine(risk.next_outage, time(), UTC) if risk.next_outage else now
    if by <= now:
        by = now + timedelta(days=risk.horizon_days)
    return by, (by - now) / timedelta(hours=1)


def _range(hours: list[float], probability: float, by: datetime) -> Risk:
    return Risk(LifeRange(*hours), None, probability, by.date().isoformat())

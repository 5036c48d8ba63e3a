"""A crack's future: each sample of its inputs goes through the measured loads, and then those to come."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.special import ndtr, ndtri

from damage.fracture.crack_history import Peak
from damage.fracture.edge_crack import EdgeCrack
from damage.fracture.propagation import A_START, NO_RANGES, Loads, Ranges
from damage.probability.case import Input, Range, Value
from damage.probability.distributions import Normal
from damage.probability.life_range import log_sd
from damage.probability.sampling import Spread
from monitor.pipeline.forecast.crack_vibration import expected_vibration
from monitor.pipeline.forecast.duty import USUAL_RUN_H, Duty
from monitor.pipeline.forecast.provisional import MUCH, few_starts
from monitor.pipeline.forecast.wear import STARTS
from monitor.records.checkpoint import SavedPoint
from monitor.records.wording import HOURS_A_YEAR, duration_text
from monitor.settings.plan import AS_IT_HAS_BEEN, Plan

SAMPLES = 2048  # and as many again for the tails
START_LIKE = 0.25  # of rated speed²: a smaller cycle is a change of speed in running
WAITS_H = 10.0 ** np.arange(-2, 7)  # for a swing larger than any so far
USUAL_MODE_HZ = 200.0  # where a gate has hidden the frequency too
HEAT_SHOWS_S = 168 * 3600.0  # a week of running holds the usual loads
VIBRATION, CREEP = "vibration", "creep"


@dataclass(frozen=True, kw_only=True)
class _InService(EdgeCrack):
    """With the doubts about its loads, each as a normal value."""

    log_gain: Input = 0.0
    """Of the vibration's calibration."""
    log_starts: Input = 0.0
    """Of how often the speed cycles come."""
    vibration_score: Input = 0.0

    def range_of(self, name: str) -> Range:
        return super().range_of(name) if name in EdgeCrack.__dataclass_fields__ else Range()

    def doubted(self, loads: Loads) -> Loads:
        """As each sample has them."""
        draws = len(np.atleast_2d(loads.vibration.counts))
        draw = np.minimum(ndtr(self.vibration_score) * draws, draws - 1).astype(int)
        return replace(loads, gain=np.exp(self.log_gain), draw=draw, speed_factor=np.exp(self.log_starts))


@dataclass(frozen=True)
class CrackForecast:
    lives_h: Spread
    loading_range_h: tuple[float, float]
    """The 10% and 90% of the mean crack's life, from the doubt about its vibration alone."""
    scatters: bool
    costliest: str | None
    lacks: list[str]


def crack_forecast(point: SavedPoint, duty: Duty, plan: Plan, rated_rpm: float) -> CrackForecast:
    """The lives of the samples, and from the mean crack what costs most and what may be worse."""
    history, watched = point.crack, point.watched
    assert history is not None
    future, lacks = _loads_to_come(point, duty, plan, rated_rpm)
    missed = _missed_loads(point, future, duty, plan, rated_rpm)

    def lives_h(x: _InService, coming: Loads = future) -> Value:
        """Of samples that have been through the measured loads."""
        if missed:
            x = x.doubted(missed).aged(x, x.final_depth_mm())
        return _life_h(x, x.doubted(coming), history.peak)

    means, seen = _in_service(history.measured), _large_cycles_seen(point)
    doubts = {
        "vibration_score": Normal(0, float(future.vibration.counts.ndim > 1)),
        "log_starts": Normal(0, 1 / math.sqrt(seen) if seen and not duty.planned_starts else 0),
    }
    calibration = (watched.constants["scatter"] or {}).get("stress_cov", 0.0) if watched else 0.0
    if scatters := bool(history.inspected.uncertain() or calibration):
        case = replace(_in_service(history.inspected), log_gain=Normal(0, log_sd(calibration)), **doubts)
        lives = Spread.of(case, lambda x: lives_h(history.aged(x, np.exp(x.log_gain))), SAMPLES)
    else:
        lives = Spread.of(replace(means, **doubts), lives_h, SAMPLES)

    def mean_life_h(loads: Loads) -> float:
        return float(lives_h(means, loads))

    life_h = mean_life_h(future)
    spared_h = {
        VIBRATION: mean_life_h(replace(future, vibration=NO_RANGES)),
        STARTS: mean_life_h(replace(future, speed=NO_RANGES)),
        CREEP: mean_life_h(replace(future, creep_h=0.0)),
    }
    if seen and spared_h[STARTS] * (1 - MUCH) > life_h:
        lacks += few_starts(replace(duty, starts_seen=seen), 0)
    for worse, why in _what_may_be_worse(point, future, duty):
        if (worse_h := mean_life_h(worse)) < (1 - MUCH) * life_h:
            lacks.append(f"{why}, which could shorten the life to {duration_text(worse_h)}")
    ends = replace(means, vibration_score=np.array([1, -1]) * ndtri(0.9))
    low_h, high_h = np.broadcast_to(lives_h(ends), 2).tolist()
    costliest = max(spared_h, key=spared_h.__getitem__) if 0 < life_h < math.inf else None
    return CrackForecast(lives, (low_h, high_h), scatters, costliest, lacks)


def _loads_to_come(point: SavedPoint, duty: Duty, plan: Plan, rated_rpm: float) -> tuple[Loads, list[str]]:
    """Those of a running hour, and what is lacking to know them."""
    history, watched, lacks = point.crack, point.watched, list[str]()
    assert history is not None
    loads = replace(history.average, speed=_speed_cycles(point, history.speed_cycles, duty))
    if watched and watched.figures.observed_s:
        ratio = point.constants["vibration_stress_ratio"]
        expected = expected_vibration(watched, history.measured, ratio, plan, rated_rpm)
        loads, lacks = replace(loads, vibration=expected.ranges), expected.lacks
    elif watched:
        lacks.append(f"{watched.id} has not been measured since it was replaced: its old vibration stands in")
    if plan.loads and "temperature_channel" in point.constants:
        lacks.append("a crack's hot hours are not kept by load, so they stay as they have been")
    return loads, lacks


def _missed_loads(point: SavedPoint, future: Loads, duty: Duty, plan: Plan, rated_rpm: float) -> Loads | None:
    """Those of the hours since the inspection that were unobserved, or had no speed. No plan changes them."""
    history, hourly = point.crack, future
    assert history is not None
    # The timeline has the speed cycles of all the time in which the speed was known.
    unobserved_h, blind_h = history.unobserved_h, min(duty.blind_h, history.running_h)
    if not (unobserved_h or blind_h):
        return None
    if plan != AS_IT_HAS_BEEN:
        usual = Duty.of(point.figures, point.exposure, AS_IT_HAS_BEEN)
        hourly, _ = _loads_to_come(point, usual, AS_IT_HAS_BEEN, rated_rpm)
    return Loads(
        hourly.vibration.times(unobserved_h),
        hourly.speed.times(blind_h),
        hourly.hot_h * unobserved_h,
        hourly.creep_h * unobserved_h,
    )


def _what_may_be_worse(point: SavedPoint, loads: Loads, duty: Duty) -> Iterator[tuple[Loads, str]]:
    """Loads that the record cannot rule out, each with the reason."""
    history, watched, speed = point.crack, point.watched, loads.speed
    assert history is not None
    if _large_cycles_seen(point):
        crest = history.peak.vibration_mpa / max(history.measured.stress_mpa, 1e-9)
        crested = Ranges(speed.sizes + crest * (speed.sizes >= START_LIKE), speed.counts)
        yield replace(loads, speed=crested), "a start's range leaves out the vibration on top of it"
    elif duty.sighted_h < HOURS_A_YEAR and not duty.planned_starts:
        started = Ranges.joined(speed, A_START.times(1 / max(duty.sighted_h, USUAL_RUN_H)))
        yield replace(loads, speed=started), f"no start has come in {duration_text(duty.sighted_h)}"
    if watched and (gate_mpa := watched.constants.get("gate_mpa")):
        per_h = 3600 * (watched.figures.frequency_hz or USUAL_MODE_HZ)
        hidden = Ranges(
            np.array([gate_mpa * point.constants["vibration_stress_ratio"]]),
            np.full((*loads.vibration.counts.shape[:-1], 1), per_h),
        )
        gated = replace(loads, vibration=Ranges.joined(loads.vibration, hidden))
        yield gated, f"the gate_mpa of {watched.id} hides cycles that can grow the crack"
    if "temperature_channel" in point.constants and point.figures.observed_s < HEAT_SHOWS_S:
        seen = duration_text(point.figures.observed_s / 3600)
        hot = replace(loads, hot_h=1.0, creep_h=max(float(loads.creep_h), 1.0))
        yield hot, f"{seen} cannot tell what share of the hours will be hot"


def _in_service(crack: EdgeCrack) -> _InService:
    return _InService(**{each.name: getattr(crack, each.name) for each in fields(crack)})


def _large_cycles_seen(point: SavedPoint) -> float:
    assert point.crack is not None
    cycles = point.crack.speed_cycles
    return float(cycles.counts[cycles.sizes >= START_LIKE].sum())


def _speed_cycles(point: SavedPoint, so_far: Ranges, duty: Duty) -> Ranges:
    """Those of a running hour to come.

    A plan's starts are of the sizes that starts have had. Trips that were caught go on as they have.
    """
    per_h, large = so_far.times(1 / duty.sighted_h), so_far.sizes >= START_LIKE
    seen = _large_cycles_seen(point)
    if duty.planned_starts:
        if not seen:
            return Ranges.joined(per_h, A_START.times(duty.starts_per_h))
        factor = (duty.starts_per_h * duty.sighted_h + max(seen - (point.figures.starts or 0), 0)) / seen
    else:
        factor = Duty.of(point.figures, point.exposure, AS_IT_HAS_BEEN).hours_per_year / duty.hours_per_year
        if seen == 1:  # as in `Duty.of`
            factor *= duty.sighted_h / max(duty.sighted_h, USUAL_RUN_H)
    return per_h.times(np.where(large, factor, 1.0))


def _life_h(crack: EdgeCrack, loads: Loads, peak: Peak) -> Value:
    """It breaks under the highest peak so far. Or it gets deep enough for a swing that is larger still, and
    then waits for one."""
    life_h = np.maximum(loads.life(crack, crack.final_depth_mm(peak.mpa(crack, loads.gain))), 0)
    if crack.critical_depth_mm is not None or loads.vibration.counts.ndim == 1:
        return life_h
    order = loads.vibration.sizes.argsort()[::-1]
    as_large_per_h = loads.vibration.counts[:, order].cumsum(axis=1)
    amplitudes_mpa = np.append(loads.vibration.sizes[order] / 2, 0.0)
    for wait_h in WAITS_H[np.max(life_h) > WAITS_H]:
        swing = Peak(1.0, amplitudes_mpa[(as_large_per_h * wait_h < math.log(2)).sum(axis=1)][loads.draw])
        if np.any(swing.mpa(crack, loads.gain) > peak.mpa(crack, loads.gain)):
            last_mm = crack.final_depth_mm(swing.mpa(crack, loads.gain))
            life_h = np.minimum(life_h, np.maximum(loads.life(crack, last_mm), 0) + wait_h)
    return life_h

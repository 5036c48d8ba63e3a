"""A crack's future: each sample of its inputs goes through the measured loads, and then those to come."""

import math
from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.special import ndtr

from damage.fracture.crack_history import CrackHistory, Peak
from damage.fracture.edge_crack import EdgeCrack
from damage.fracture.propagation import A_START, NO_RANGES, Loads, Ranges
from damage.probability.case import Input, Range, Value
from damage.probability.distributions import Normal
from damage.probability.life_range import log_sd
from damage.probability.sampling import Spread
from monitor.pipeline.forecast.crack_vibration import expected_vibration
from monitor.pipeline.forecast.duty import USUAL_RUN_H, Duty
from monitor.pipeline.forecast.wear import ENOUGH_STARTS, MUCH, STARTS
from monitor.records.checkpoint import SavedPoint
from monitor.records.wording import HOURS_A_YEAR, duration_text
from monitor.settings.plan import AS_IT_HAS_BEEN, Plan

SAMPLES = 2048  # and as many again for the tails
START_LIKE = 0.25  # of rated speed²: a smaller cycle is a change of speed in running
WAITS_H = 10.0 ** np.arange(-2, 7)  # for a swing larger than any so far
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


@dataclass(frozen=True)
class CrackForecast:
    lives_h: Spread
    loading_range_h: tuple[float, float]
    """The 10% and 90% of the mean crack's life, from the doubt about its vibration alone."""
    scatters: bool
    costliest: str | None
    lacks: list[str]


def crack_forecast(point: SavedPoint, duty: Duty, plan: Plan, rated_rpm: float) -> CrackForecast:
    history, watched, lacks = point.crack, point.watched, list[str]()
    assert history is not None
    speed, speed_cycles = _speed_cycles(point, history.average.speed, duty, plan)
    future = past = replace(history.average, speed=speed)
    if watched and watched.figures.observed_s:
        ratio = point.constants["vibration_stress_ratio"]
        expected = expected_vibration(watched, history.measured, ratio, plan, rated_rpm)
        future = past = replace(future, vibration=expected.ranges)
        lacks += expected.lacks
        if plan != AS_IT_HAS_BEEN and history.unobserved_h:
            so_far = expected_vibration(watched, history.measured, ratio, AS_IT_HAS_BEEN, rated_rpm)
            past = replace(past, vibration=so_far.ranges)
    elif watched:
        lacks.append(
            f"{watched.id} has not been measured since it was replaced, so its old vibration stands in"
        )
    if plan.loads and "temperature_channel" in point.constants:
        lacks.append("a crack's hot hours are not kept by load, so they stay as they have been")

    def lives_h(x: _InService, coming: Loads = future) -> Value:
        """Of samples that have been through the measured loads."""
        gain = np.exp(x.log_gain)
        unobserved = replace(past, speed=NO_RANGES, gain=gain, draw=_draw(past.vibration, x.vibration_score))
        x = unobserved.aged(x, x.final_depth_mm(), history.unobserved_h) if history.unobserved_h else x
        draw = _draw(coming.vibration, x.vibration_score)
        return _life_h(
            x, replace(coming, gain=gain, draw=draw, speed_factor=np.exp(x.log_starts)), history.peak
        )

    calibration = (watched.constants["scatter"] or {}).get("stress_cov", 0.0) if watched else 0.0
    score, means = Normal(0, float(future.vibration.counts.ndim > 1)), _in_service(history.measured)
    doubts = {
        "vibration_score": score,
        "log_starts": Normal(0, 1 / math.sqrt(speed_cycles) if speed_cycles else 0),
    }
    if scatters := bool(history.inspected.uncertain() or calibration):
        case = replace(_in_service(history.inspected), log_gain=Normal(0, log_sd(calibration)), **doubts)
        lives = Spread.of(case, lambda x: lives_h(history.aged(x, np.exp(x.log_gain))), SAMPLES)
    else:
        lives = Spread.of(replace(means, **doubts), lives_h, SAMPLES)

    def mean_life_h(**changes: Ranges | float) -> float:
        return float(lives_h(means, replace(future, **changes)))  # type: ignore[arg-type]

    life_h = mean_life_h()
    spared_h = {
        VIBRATION: mean_life_h(vibration=NO_RANGES),
        STARTS: mean_life_h(speed=NO_RANGES),
        CREEP: mean_life_h(creep_h=0.0),
    }
    if spared_h[STARTS] * (1 - MUCH) > life_h and 0 < speed_cycles < ENOUGH_STARTS:
        lacks.append("starts do much of the damage, and too few have come to tell how often they do")
    if not (future.speed.counts.any() or duty.planned_starts):
        run_h = (point.figures.observed_s + point.figures.unobserved_s) / 3600
        if (
            mean_life_h(speed=A_START.times(1 / max(run_h, USUAL_RUN_H))) < (1 - MUCH) * life_h
            and run_h < HOURS_A_YEAR
        ):
            lacks.append(f"no start has come in {duration_text(run_h)}, and starts would shorten this life")
    elif (crested_h := mean_life_h(speed=_with_crests(future.speed, history))) < (1 - MUCH) * life_h:
        lacks.append(
            "a start's range leaves out the vibration on top of it, "
            f"which at its largest would shorten the life to {crested_h / life_h:.0%}"
        )
    low_h, high_h = np.broadcast_to(
        lives_h(replace(means, vibration_score=np.array([1.28, -1.28]))), 2
    ).tolist()
    costliest = max(spared_h, key=spared_h.__getitem__) if 0 < life_h < math.inf else None
    return CrackForecast(lives, (low_h, high_h), scatters, costliest, lacks)


def _in_service(crack: EdgeCrack) -> _InService:
    return _InService(**{each.name: getattr(crack, each.name) for each in fields(crack)})


def _draw(vibration: Ranges, score: Value) -> Value:
    draws = len(np.atleast_2d(vibration.counts))
    return np.minimum(ndtr(score) * draws, draws - 1).astype(int)


def _speed_cycles(point: SavedPoint, so_far: Ranges, duty: Duty, plan: Plan) -> tuple[Ranges, float]:
    """Those of a running hour to come, and how many large ones that rests on: 0 if it rests on a plan.

    A plan's starts are of the sizes that starts have had. Trips that were caught go on as they have.
    """
    run_h = (point.figures.observed_s + point.figures.unobserved_s) / 3600
    large, starts = so_far.sizes >= START_LIKE, point.figures.starts or 0
    seen = round(float(so_far.counts[large].sum()) * run_h, 6)
    if duty.planned_starts:
        if not seen:
            return Ranges.joined(so_far, A_START.times(duty.starts_per_h)), 0.0
        factor = (duty.starts_per_h * run_h + max(seen - starts, 0)) / seen
        return so_far.times(np.where(large, factor, 1.0)), 0.0
    factor = Duty.of(point.figures, point.exposure, AS_IT_HAS_BEEN).hours_per_year / duty.hours_per_year
    if seen == 1:  # as in `Duty.of`
        factor *= run_h / max(run_h, USUAL_RUN_H)
    return so_far.times(np.where(large, factor, 1.0)), seen


def _with_crests(speed: Ranges, history: CrackHistory) -> Ranges:
    """The speed cycles, were each large one to end on the crest of the largest vibration."""
    crest = history.peak.vibration_mpa / max(history.measured.stress_mpa, 1e-9)
    return Ranges(speed.sizes + crest * (speed.sizes >= START_LIKE), speed.counts)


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

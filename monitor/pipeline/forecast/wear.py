"""How fast a gauge's or a blade's life will be used: by the hour in each state, and by the start."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from damage.forecast.tail import DRAWS, independent, lognormal_factors
from damage.histogram import NO_CYCLES, Cycles
from damage.sn_curve import SNCurve
from monitor.pipeline.forecast.duty import USUAL_RUN_H, Duty
from monitor.pipeline.forecast.provisional import (
    ENOUGH_STARTS,
    MUCH,
    few_starts,
    short_record,
    too_brief,
    unsettled,
)
from monitor.pipeline.forecast.shares import planned_shares
from monitor.pipeline.forecast.states import SortedStates, SteadyState, sorted_states
from monitor.records.checkpoint import SavedPoint
from monitor.records.operating_states import RATED, has_load, speed_band, state_name
from monitor.records.passages import LONGEST_PASSAGE_S
from monitor.records.wording import duration_text
from monitor.settings.plan import AS_IT_HAS_BEEN, Plan

STARTS = "starts"
NOTABLE_SHARE = 0.01  # of the running time


@dataclass(frozen=True)
class Wear:
    per_h: np.ndarray
    """Equally likely draws of the damage in a running hour."""
    so_far: np.ndarray
    """In each draw: the measured damage, and that of the unobserved time."""
    unobserved_damage: float
    """At the rates that were measured."""
    costs: dict[str, float]
    """The median damage in a running hour, by what does it."""
    lacks: list[str]
    cycles: Cycles = NO_CYCLES
    """Those expected in a running hour, of the states that have not shown all they will do."""
    most_open: str = ""
    """The data that leave the rate most in doubt, in words."""
    steady: Sequence[tuple[SteadyState, float]] = ()
    """The states that are charged by the hour, each with its share of the hours to come."""
    passing: Mapping[int, float] = field(default_factory=dict)
    """Those of starts and stops, each with the share of what it has seen that one start brings."""
    unscattered_per_h: np.ndarray | None = None
    """Where `per_h` holds the material's scatter, which no data would narrow: the draws without it."""


def fatigue_wear(point: SavedPoint, curve: SNCurve, duty: Duty, plan: Plan, rated_rpm: float) -> Wear:
    """Each steady state's rate by its share of the hours to come, and what starts and stops add."""
    figures, states = point.figures, sorted_states(point, curve, duty.starts_seen)
    unobserved = point.exposure.unobserved.by_state_s if point.exposure.unobserved else {}
    charged, passing_s, lacks = _unobserved_time(point, states, unobserved, rated_rpm)
    seconds = np.array([each.observed_s for each in states.steady]) + charged
    shares, planned_lacks = planned_shares(states.steady, seconds, plan, rated_rpm)
    lacks += planned_lacks + too_brief(states.steady, shares, curve, rated_rpm)

    per_h, so_far, unobserved_damage = np.zeros(DRAWS), np.full(DRAWS, figures.damage), 0.0
    costs, doubts, tables = defaultdict[str, float](float), {}, []
    for each, share, unobserved_s in zip(states.steady, shares, charged, strict=True):
        per_s, cycles = independent(each.rate.per_s, each.fit), each.rate.cycles
        per_h, so_far = per_h + 3600 * share * per_s, so_far + unobserved_s * per_s
        unobserved_damage += unobserved_s * each.measured_per_s
        costs[state_name(each.state, rated_rpm)] += 3600 * share * float(np.median(per_s))
        where = f" at {state_name(each.state, rated_rpm)}" if len(states.steady) > 1 else ""
        doubts[f"{duration_text(each.observed_s / 3600)} of data{where}"] = 3600 * share * _spread(per_s)
        if not each.rate.bounded:
            tables.append(cycles.table() * [[1], [1], [3600 * share]])

    passages = sum(damage * passing_s.get(state, 0.0) / s for state, (s, damage) in states.passing.items())
    so_far, unobserved_damage = so_far + passages, unobserved_damage + passages
    passing = _share_of_a_start(point, states, passing_s)
    by_start = _by_start(point, curve, states, duty, passing, lacks)
    doubts["the starts so far"] = _spread(by_start)
    if not states.starts_seen:
        slow_per_s = states.slow_damage / figures.observed_s
        per_h, so_far = per_h + 3600 * slow_per_s, so_far + figures.unobserved_s * slow_per_s
        unobserved_damage += figures.unobserved_s * slow_per_s
        costs["slow changes of stress"] = 3600 * slow_per_s
    per_h, costs[STARTS] = per_h + by_start, float(np.median(by_start))
    if duty.blind_h:
        usual = Duty.of(figures, point.exposure, AS_IT_HAS_BEEN)
        so_far = so_far + duty.blind_h * _by_start(point, curve, states, usual, passing, [])

    much = MUCH * sum(costs.values())
    costly = [each for each in states.steady if costs[state_name(each.state, rated_rpm)] > much]
    for each in costly:
        lacks += unsettled(each, duty, states.starts_seen)
    if costs[STARTS] > much:
        lacks += few_starts(duty, states.starts_seen if states.passing else ENOUGH_STARTS)
    lacks += short_record(figures, curve, [each.rate for each in costly])
    cycles = Cycles.of(NO_CYCLES.table(), *tables)
    most_open, steady = max(doubts, key=doubts.__getitem__), list(zip(states.steady, shares, strict=True))
    return Wear(per_h, so_far, unobserved_damage, dict(costs), lacks, cycles, most_open, steady, passing)


def _spread(draws: np.ndarray) -> float:
    return float(np.ptp(np.sort(draws)[[DRAWS // 10, -DRAWS // 10]]))


def _unobserved_time(
    point: SavedPoint, states: SortedStates, unobserved: dict[int, float], rated_rpm: float
) -> tuple[np.ndarray, dict[int, float], list[str]]:
    """The unobserved seconds that each steady and each passing state stands for.

    Time in a state that is unknown, or was never measured, is shared among the others as theirs is.
    """
    total_s, passages = point.figures.unobserved_s, point.exposure.passages
    scale = min(total_s / sum(unobserved.values()), 1.0) if unobserved else 0.0
    left = {state: seconds * scale for state, seconds in unobserved.items()}
    observed_s = np.array([each.observed_s for each in states.steady])
    known = [has_load(each.state) or speed_band(each.state) != RATED for each in states.steady]
    charged = np.array(
        [left.pop(each.state, 0.0) if own else 0.0 for each, own in zip(states.steady, known, strict=True)]
    )
    passing_s = {state: left.pop(state) for state in states.passing if state in left}
    if len(charged):
        rest_s = max(total_s - charged.sum() - sum(passing_s.values()), 0.0)
        charged += rest_s * (observed_s + charged) / (observed_s + charged).sum()

    lacks, all_s = [], observed_s.sum() + total_s
    loads_known = all(has_load(each.state) for each in states.steady)
    ramps = {
        state
        for state in left
        if speed_band(state) != RATED and left[state] < 2 * states.starts_seen * LONGEST_PASSAGE_S
    }
    ramps |= passages.states if passages and left else set()
    never = [
        state
        for state in left.keys() - ramps
        if speed_band(state) != RATED or (has_load(state) and loads_known)
    ]
    if sum(left[state] for state in never) > NOTABLE_SHARE * all_s:
        names = [state_name(state, rated_rpm) for state in sorted(never, key=lambda state: -left[state])]
        lacks.append(
            f"the machine has run at {' and '.join(names[:3])}, where this point has never been measured"
        )
    return charged, passing_s, lacks


def _share_of_a_start(
    point: SavedPoint, states: SortedStates, missed_s: dict[int, float]
) -> dict[int, float]:
    """For each passing state, with the time that was missed in it made up for."""
    passages, shares = point.exposure.passages, {}
    for state, (seen_s, _) in states.passing.items():
        cut_short = passages.cut_short(speed_band(state)) if passages else 0.0
        shares[state] = (1 + missed_s.get(state, 0.0) / seen_s) / max(states.starts_seen - cut_short / 2, 0.5)
    return shares


def _by_start(
    point: SavedPoint,
    curve: SNCurve,
    states: SortedStates,
    duty: Duty,
    passing: dict[int, float],
    lacks: list[str],
) -> np.ndarray:
    """Draws of the damage that starts and stops do in a running hour."""
    if not states.starts_seen:
        if not duty.starts_per_h:
            return np.zeros(DRAWS)
        lacks.append("the plan rests on starts, and none has been measured")
        half_mpa = np.array([point.constants.get("mean_stress_mpa", 0.0) / 2])
        return np.full(DRAWS, duty.starts_per_h * curve.damage(Cycles(half_mpa, half_mpa, np.ones(1)))[0])
    passages = point.exposure.passages
    per_start = sum(share * states.passing[state][1] for state, share in passing.items())
    if passages and passages.unmeasured_rpm and (duty.starts_per_h or not duty.planned_starts):
        speeds = " and ".join(f"{low:.0f} to {high:.0f} rpm" for low, high in passages.unmeasured_rpm[:3])
        lacks.append(f"a start passes through {speeds}, where this point has never been measured")
    doubt = lognormal_factors(1 / np.sqrt(1 + states.starts_seen), 61)
    each = per_start * doubt + states.slow_damage / states.starts_seen
    if duty.planned_starts:
        return each * duty.starts_per_h
    how_often = lognormal_factors(1 / np.sqrt(max(states.starts_seen, 1)), 62)
    return each * (duty.starts_per_h or 1 / USUAL_RUN_H) * how_often

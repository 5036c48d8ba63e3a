"""How fast a gauge's or a blade's life will be used: by the hour in each state, and by the start."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from damage.forecast.rate import MANY_BURSTS
from damage.forecast.tail import DRAWS, independent, lognormal_factors
from damage.histogram import NO_CYCLES, Cycles
from damage.sn_curve import SNCurve
from monitor.pipeline.forecast.duty import USUAL_RUN_H, Duty
from monitor.pipeline.forecast.states import LONGEST_PASSAGE_S, SortedStates, SteadyState, sorted_states
from monitor.records.checkpoint import SavedPoint
from monitor.records.operating_states import RATED, has_load, speed_band, state_name
from monitor.records.wording import duration_text
from monitor.settings.plan import Plan

STARTS = "starts"
NOTABLE_SHARE, MUCH = 0.01, 0.2  # of the running time, and of the damage
ENOUGH_STARTS = 5
SHORTEST_S = 30.0
QUIET, QUIET_FOR_S = 0.5, 3 * 3600.0  # of the fatigue limit; and the time in which bursts would have shown
RANDOM_FOR_S = 3600.0  # the same for random vibration that is louder, but stays below the limit or is uneven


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


def fatigue_wear(point: SavedPoint, curve: SNCurve, duty: Duty, plan: Plan, rated_rpm: float) -> Wear:
    figures, states = point.figures, sorted_states(point, curve, duty.starts_seen)
    unobserved = point.exposure.unobserved.by_state_s if point.exposure.unobserved else {}
    charged, passing_s, lacks = _unobserved_time(states, unobserved, figures.unobserved_s, rated_rpm)
    shares = _planned(states.steady, charged, plan, lacks)

    per_h, so_far, costs, tables = (
        np.zeros(DRAWS),
        np.full(DRAWS, figures.damage),
        defaultdict[str, float](float),
        [],
    )
    unobserved_damage = 0.0
    for each, share, unobserved_s in zip(states.steady, shares, charged, strict=True):
        per_s, cycles = independent(each.rate.per_s, each.fit), each.rate.cycles
        per_h, so_far = per_h + 3600 * share * per_s, so_far + unobserved_s * per_s
        unobserved_damage += unobserved_s * each.measured_per_s
        costs[state_name(each.state, rated_rpm)] += 3600 * share * float(np.median(per_s))
        if not each.rate.bounded:
            tables.append(cycles.table() * [[1], [1], [3600 * share]])

    passages = sum(
        damage * passing_s.get(state, 0.0) / seconds for state, (seconds, damage) in states.passing.items()
    )
    so_far, unobserved_damage = so_far + passages, unobserved_damage + passages
    by_start = _by_start(point, curve, states, duty, passages, lacks)
    if not states.starts_seen:
        slow_per_s = states.slow_damage / figures.observed_s
        per_h, so_far = per_h + 3600 * slow_per_s, so_far + figures.unobserved_s * slow_per_s
        unobserved_damage += figures.unobserved_s * slow_per_s
        costs["slow changes of stress"] = 3600 * slow_per_s
    per_h, costs[STARTS] = per_h + by_start, float(np.median(by_start))

    much = MUCH * sum(costs.values())
    for each in states.steady:
        if 0 < each.rate.bursts < MANY_BURSTS and costs[state_name(each.state, rated_rpm)] > much:
            lacks.append(
                f"bursts do much of the damage, and only {each.rate.bursts} of them came in the record"
            )
    if costs[STARTS] > much:
        lacks += few_starts(duty, states.starts_seen if states.passing else ENOUGH_STARTS)
    seen = duration_text(figures.observed_s / 3600)
    if figures.observed_s < SHORTEST_S:
        lacks.append(f"the record is only {seen} long")
    elif (
        figures.observed_s < QUIET_FOR_S
        and (figures.max_amplitude_mpa or 0) < QUIET * curve.fatigue_limit_mpa
    ):
        lacks.append(f"{seen} of quiet running cannot rule out rare bursts")
    elif figures.observed_s < RANDOM_FOR_S:
        rates = [each.rate for each in states.steady if costs[state_name(each.state, rated_rpm)] > much]
        if any(rate.uneven for rate in rates):
            lacks.append(f"the vibration comes and goes, and {seen} cannot tell how often")
        elif (figures.max_amplitude_mpa or 0) < curve.fatigue_limit_mpa and not all(
            rate.bounded for rate in rates
        ):
            lacks.append(f"{seen} of random vibration below the fatigue limit cannot rule out rare bursts")
    return Wear(per_h, so_far, unobserved_damage, dict(costs), lacks, Cycles.of(NO_CYCLES.table(), *tables))


def few_starts(duty: Duty, measured: float) -> list[str]:
    """What is lacking, where starts do much of the damage."""
    if 0 < measured < ENOUGH_STARTS:
        return ["starts do much of the damage, and few have been measured"]
    if duty.starts_seen < ENOUGH_STARTS and not duty.planned_starts:
        return ["starts do much of the damage, and too few have come to tell how often they do"]
    return []


def _unobserved_time(
    states: SortedStates, unobserved: dict[int, float], total_s: float, rated_rpm: float
) -> tuple[np.ndarray, dict[int, float], list[str]]:
    """The unobserved seconds that each steady and each passing state stands for.

    Time in a state that is unknown, or was never measured, is shared among the others as theirs is.
    """
    scale = min(total_s / sum(unobserved.values()), 1.0) if unobserved else 0.0
    left = {state: seconds * scale for state, seconds in unobserved.items()}
    observed_s = np.array([each.observed_s for each in states.steady])
    known = [has_load(each.state) or speed_band(each.state) != RATED for each in states.steady]
    charged = np.array(
        [left.pop(each.state, 0.0) if own else 0.0 for each, own in zip(states.steady, known, strict=True)]
    )
    passing_s = {state: left.pop(state) for state in states.passing if state in left}
    if len(charged):
        charged += (
            max(total_s - charged.sum() - sum(passing_s.values()), 0.0)
            * (observed_s + charged)
            / (observed_s + charged).sum()
        )

    lacks, all_s = [], observed_s.sum() + total_s
    loads_known = all(has_load(each.state) for each in states.steady)
    ramps = {
        state
        for state in left
        if speed_band(state) != RATED and left[state] < 2 * states.starts_seen * LONGEST_PASSAGE_S
    }
    if sum(left[state] for state in ramps) > SHORTEST_S and not states.passing:
        lacks.append("no run-up or run-down has been measured")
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


def _planned(steady: list[SteadyState], unobserved_s: np.ndarray, plan: Plan, lacks: list[str]) -> np.ndarray:
    """Each state's share of the hours to come. The worst state stands in for one that was never measured."""
    if not steady:
        return np.empty(0)
    seconds = np.array([each.observed_s for each in steady]) + unobserved_s
    loads_mw = np.array([each.load_mw if has_load(each.state) else np.nan for each in steady])
    worst = np.arange(len(steady)) == np.argmax([np.median(each.rate.per_s) for each in steady])
    bands = [
        (
            (loads_mw >= load.from_mw) & (loads_mw < load.to_mw),
            load.share,
            f"{load.from_mw:g} to {load.to_mw:g} MW",
        )
        for load in plan.loads
    ]
    others = ~np.any([np.zeros(len(steady), bool), *(within for within, _, _ in bands)], axis=0)
    shares = np.zeros(len(steady))
    for within, share, name in [*bands, (others, 1 - sum(load.share for load in plan.loads), "other loads")]:
        if share > 1e-6 and not within.any():
            lacks.append(f"the plan rests on {name}, where this point has never been measured")
            within = worst
        if share > 1e-6:
            shares += share * seconds * within / (seconds @ within)
    return shares


def _by_start(
    point: SavedPoint,
    curve: SNCurve,
    states: SortedStates,
    duty: Duty,
    unobserved_passages: float,
    lacks: list[str],
) -> np.ndarray:
    """Draws of the damage that starts and stops do in a running hour."""
    if not states.starts_seen:
        if not duty.starts_per_h:
            return np.zeros(DRAWS)
        lacks.append("the plan rests on starts, and none has been measured")
        half_mpa = np.array([point.constants.get("mean_stress_mpa", 0.0) / 2])
        return np.full(DRAWS, duty.starts_per_h * curve.damage(Cycles(half_mpa, half_mpa, np.ones(1)))[0])
    passages = unobserved_passages + sum(damage for _, damage in states.passing.values())
    each = (
        passages * lognormal_factors(1 / np.sqrt(1 + states.starts_seen), 61) + states.slow_damage
    ) / states.starts_seen
    if duty.planned_starts:
        return each * duty.starts_per_h
    return (
        each
        * (duty.starts_per_h or 1 / USUAL_RUN_H)
        * lognormal_factors(1 / np.sqrt(max(states.starts_seen, 1)), 62)
    )

"""Why a record is too short to plan on. Each function gives what is lacking, in words."""

import numpy as np

from damage.forecast.bursts import MANY_BURSTS
from damage.forecast.seen import Rate
from damage.sn_curve import SNCurve
from monitor.pipeline.forecast.duty import Duty
from monitor.pipeline.forecast.states import SteadyState
from monitor.records.figures import Figures
from monitor.records.operating_states import has_load, is_idle, state_name
from monitor.records.wording import duration_text

MUCH = 0.2  # of the damage
ENOUGH_STARTS = 5
SHORTEST_S = 30.0
QUIET, QUIET_FOR_S = 0.5, 3 * 3600.0  # of the fatigue limit; and the time in which bursts would have shown
RANDOM_FOR_S = 3600.0  # the same for random vibration that is louder, but stays below the limit or is uneven
WANDER_SHOWS_S = 300.0  # a shorter record of random vibration cannot tell whether its level wanders
REAL_SHARE, STRETCHED = 0.05, 2.0  # of the hours to come; and so many times a state's share of those measured
QUIET_STATE_S = 600.0  # a state that is stretched needs `SHORTEST_S` of its own, or this if it was quiet


def short_record(figures: Figures, curve: SNCurve, costly: list[Rate]) -> list[str]:
    """`costly` are the rates of the states that do much of the damage."""
    seconds, largest_mpa = figures.observed_s, figures.max_amplitude_mpa or 0
    seen, random = duration_text(seconds / 3600), not all(rate.bounded for rate in costly)
    if seconds < SHORTEST_S:
        return [f"the record is only {seen} long"]
    if seconds < QUIET_FOR_S and largest_mpa < QUIET * curve.fatigue_limit_mpa:
        return [f"{seen} of quiet running cannot rule out rare bursts"]
    if seconds < RANDOM_FOR_S and any(rate.uneven for rate in costly):
        return [f"the vibration comes and goes, and {seen} cannot tell how often"]
    if seconds < RANDOM_FOR_S and random and largest_mpa < curve.fatigue_limit_mpa:
        return [f"{seen} of random vibration below the fatigue limit cannot rule out rare bursts"]
    if seconds < WANDER_SHOWS_S and random:
        return [f"{seen} of random vibration cannot tell whether its level wanders"]
    return []


def unsettled(costly: SteadyState, duty: Duty, starts_seen: float) -> list[str]:
    """Of a state that does much of the damage."""
    rate, seen, lacks = costly.rate, duration_text(costly.observed_s / 3600), []
    if 0 < rate.bursts < MANY_BURSTS:
        lacks.append(f"bursts do much of the damage, and only {rate.bursts} of them came in the record")
    may_hold_starts = is_idle(costly.state) or not has_load(costly.state)
    if duty.planned_starts and may_hold_starts and 0 < rate.bursts <= 2 * starts_seen:
        lacks.append("bursts that may belong to the starts are charged by the hour: no load tells them apart")
    if rate.drifting and costly.observed_s < QUIET_FOR_S:
        lacks.append(f"the amplitude has drifted throughout {seen} of data")
    elif rate.wanders and costly.observed_s < QUIET_FOR_S:
        # The records whose range comes out narrow are those that happened to wander least.
        lacks.append(f"the level of the vibration wanders, and {seen} cannot tell how far")
    return lacks


def too_brief(steady: list[SteadyState], shares: np.ndarray, curve: SNCurve, rated_rpm: float) -> list[str]:
    """Where states that were barely seen stand for a real share of the hours."""
    all_s = sum(each.observed_s for each in steady)
    brief = [
        (share, each)
        for share, each in zip(shares.tolist(), steady, strict=True)
        if share > STRETCHED * each.observed_s / all_s
        and each.observed_s
        < (QUIET_STATE_S if each.largest_mpa < QUIET * curve.fatigue_limit_mpa else SHORTEST_S)
    ]
    if sum(share for share, _ in brief) < REAL_SHARE:
        return []
    share, each = max(brief, key=lambda pair: pair[0])
    return [
        f"{state_name(each.state, rated_rpm)} stands for {share:.0%} of the hours, "
        f"and has been measured for only {duration_text(each.observed_s / 3600)}"
    ]


def few_starts(duty: Duty, measured: float) -> list[str]:
    """Where starts do much of the damage."""
    if 0 < measured < ENOUGH_STARTS:
        return ["starts do much of the damage, and few have been measured"]
    if duty.starts_seen < ENOUGH_STARTS and not duty.planned_starts:
        return ["starts do much of the damage, and too few have come to tell how often they do"]
    if duty.blind_h > MUCH * (duty.blind_h + duty.sighted_h):
        unknown = duration_text(duty.blind_h)
        return [f"starts do much of the damage, and those of {unknown} without a speed are estimated"]
    return []

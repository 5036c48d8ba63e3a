"""Each operating state's share of the hours to come."""

import numpy as np

from monitor.pipeline.forecast.states import SteadyState
from monitor.records.operating_states import RATED, has_load, is_idle, load_band_mw, speed_band, state_name
from monitor.settings.plan import Plan, PlannedLoad

NO_SHARE = 1e-6


def planned_shares(
    steady: list[SteadyState], seconds: np.ndarray, plan: Plan, rated_rpm: float
) -> tuple[np.ndarray, list[str]]:
    """From the seconds that each has had so far; and what the plan rests on that is lacking."""
    so_far, lacks = seconds / seconds.sum(), list[str]()
    if not plan.loads or not steady:
        return so_far, lacks
    # A plan speaks of loads at the usual speed. It does not do away with idling, unless it names that.
    bands = np.array([speed_band(each.state) for each in steady])
    off_speed = bands != (RATED if RATED in bands else bands[seconds.argmax()])
    known = np.array([has_load(each.state) for each in steady])
    idle = np.array([is_idle(each.state) for each in steady])
    loads_mw = np.where(known & ~(idle & off_speed), [each.load_mw for each in steady], np.nan).clip(0)
    per_s = np.array([np.median(each.rate.per_s) for each in steady])
    worst = np.arange(len(steady)) == per_s.argmax()

    shares, others = np.zeros(len(steady)), np.ones(len(steady), bool)
    for load in plan.loads:
        within = (loads_mw >= load.from_mw) & (loads_mw < load.to_mw)
        others &= ~within
        if load.share > NO_SHARE:
            if not within.any():
                near = np.array([_overlaps(each.state, load) for each in steady]) & ~np.isnan(loads_mw)
                within = near if near.any() else worst
                lacks.append(_rests_on(load, steady[near.argmax()] if near.any() else None, rated_rpm))
            shares += load.share * so_far * within / (so_far @ within)
    if (rest := 1 - sum(load.share for load in plan.loads)) > NO_SHARE:
        if not others.any():
            lacks.append("the plan rests on other loads, where this point has never been measured")
        within = others if others.any() else worst
        shares += rest * so_far * within / (so_far @ within)
    kept = others & (idle | (off_speed & ~known)) & (known & ~idle).any()
    shares = np.where(kept, np.maximum(shares, so_far), shares)
    if ((so_far - shares).clip(0) * ~known) @ per_s > shares @ per_s:
        lacks.append("the plan leaves out the running at an unknown load, which has done much of the damage")
    return shares, lacks


def _overlaps(state: int, load: PlannedLoad) -> bool:
    return has_load(state) and load_band_mw(state)[0] < load.to_mw and load.from_mw < load_band_mw(state)[1]


def _rests_on(load: PlannedLoad, near: SteadyState | None, rated_rpm: float) -> str:
    rests = f"the plan rests on {load.from_mw:g} to {load.to_mw:g} MW"
    if near is None:
        return f"{rests}, where this point has never been measured"
    return (
        f"{rests}, which the record does not keep apart from the rest of "
        f"{state_name(near.state, rated_rpm)}, measured at {near.load_mw:.0f} MW on average"
    )

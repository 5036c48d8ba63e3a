"""How fast a rotor's life will be used: creep and changes of load by the hour, and starts by the start."""

import numpy as np
from scipy.special import ndtri

from damage.probability.life_range import log_sd
from monitor.pipeline.forecast.duty import Duty
from monitor.pipeline.forecast.provisional import MUCH, QUIET_STATE_S, few_starts
from monitor.pipeline.forecast.shares import NO_SHARE
from monitor.pipeline.forecast.wear import STARTS, Wear
from monitor.records.checkpoint import SavedPoint
from monitor.records.values import Json
from monitor.settings.plan import Plan

USUAL_LIFE_LAW_COV = 1.0  # a band of ±15% in stress for 90% of the tests, where life goes with stress⁻¹⁰
ASSUMED_SCATTER = (
    f"no scatter of the creep law is configured, so a life_law_cov of {USUAL_LIFE_LAW_COV:g} is assumed"
)
NO_START = "no start has been measured, so what the starts to come will cost is not known"
MISSED = "changes of temperature were not followed closely, and may have done much more damage"
SCORES = ndtri((np.arange(255) + 0.5) / 255)  # an odd number, so that the middle one is the median


def assumes_scatter(constants: Json) -> bool:
    """A `k_d_cov` by itself stands for all of the material's scatter."""
    return "life_law_cov" not in constants and not constants["scatter"]["k_d_cov"]


def rotor_wear(point: SavedPoint, duty: Duty, plan: Plan) -> Wear:
    """The creep law, and the cost and number of starts, are taken to err together: the widest range."""
    figures, constants = point.figures, point.constants
    creep, unobserved_h = figures.creep_damage or 0.0, figures.unobserved_s / 3600
    creep_per_h = 3600 * creep / figures.observed_s
    unobserved_creep, unobserved_thermal = creep_per_h * unobserved_h, 0.0
    load_factor, lacks = _load_factor(point, plan)
    costs = {"creep": creep_per_h * load_factor, STARTS: duty.starts_per_h / constants["starts_to_crack"]}
    measured, thermal_by_start, start_log_sd = np.empty(0), 0.0, 0.0
    if "transient" in constants:
        starts, [thermal] = point.state["starts"], point.state["thermal"]
        measured, each = starts["counted"][starts["measured"]], starts["counted"] + starts["estimated"]
        told = starts["measured"] | (starts["estimated"] > 0) | (starts["counted"] > 0)
        price = float(each[told].mean() if told.any() else thermal["start_price"])
        thermal_by_start = duty.starts_per_h * price
        if len(measured) > 1 and measured.mean() > 0:
            start_log_sd = log_sd(measured.std(ddof=1) / measured.mean() / len(measured) ** 0.5)
        seen_h = min(float(thermal["observed_s"]) or figures.observed_s, figures.observed_s) / 3600
        counted = float(thermal["damage"] + thermal["across"])
        costs["changes of temperature"] = max(counted - float(starts["counted"].sum()), 0.0) / seen_h
        costs[STARTS] += thermal_by_start
        # A gap in the speed as well may hide more starts than the timeline shows.
        unobserved_thermal = max(
            counted / seen_h * unobserved_h - float(each[~starts["measured"]].sum()),
            costs["changes of temperature"] * unobserved_h,
        )
        if not len(measured) and plan.starts_per_year != 0:
            lacks.append(NO_START)
        if thermal["missed"] > MUCH * figures.damage:
            lacks.append(MISSED)
    if costs[STARTS] > MUCH * sum(costs.values()):
        lacks += few_starts(duty, len(measured))

    cov = USUAL_LIFE_LAW_COV if assumes_scatter(constants) else constants.get("life_law_cov", 0.0)
    often_log_sd = 0.0 if duty.planned_starts else max(duty.starts_seen, 1) ** -0.5
    more_creep = np.expm1(log_sd(cov) * SCORES)
    doubt = (
        sum(costs.values())
        + thermal_by_start * np.expm1(np.hypot(start_log_sd, often_log_sd) * SCORES)
        + duty.starts_per_h / constants["starts_to_crack"] * np.expm1(often_log_sd * SCORES)
    )
    unobserved, per_h = unobserved_creep + unobserved_thermal, doubt + costs["creep"] * more_creep
    so_far = figures.damage + unobserved + (creep + unobserved_creep) * more_creep
    return Wear(
        per_h, so_far, unobserved, costs, lacks, most_open="the starts so far", unscattered_per_h=doubt
    )


def _load_factor(point: SavedPoint, plan: Plan) -> tuple[float, list[str]]:
    """The rate of creep at the plan's loads over that at the loads so far; and what is lacking."""
    if not plan.loads:
        return 1.0, []
    bands = point.state["by_load"][point.state["by_load"]["seconds"] > 0]
    creep = bands["creep"][:, bands["creep"].sum(axis=0).argmax()]
    if not creep.any():
        return 1.0, [
            "the rotor's creep has not been measured at a known load, so the plan's loads are left out"
        ]
    seconds, load_mw = bands["seconds"], bands["load_mw_s"] / bands["seconds"]
    parts = [
        (
            load.share,
            (load_mw >= load.from_mw) & (load_mw < load.to_mw),
            f"{load.from_mw:g} to {load.to_mw:g} MW",
        )
        for load in plan.loads
    ]
    others = ~np.any([within for _, within, _ in parts], axis=0)
    parts.append((1 - sum(load.share for load in plan.loads), others, "other loads"))
    per_s, lacks = 0.0, []
    for share, within, name in parts:
        if share > NO_SHARE and seconds[within].sum() >= QUIET_STATE_S:
            per_s += share * creep[within].sum() / seconds[within].sum()
        elif share > NO_SHARE:
            per_s += share * (creep / seconds).max()
            lacks.append(f"the plan rests on {name}, where this rotor has hardly been measured")
    return float(per_s * seconds.sum() / creep.sum()), lacks

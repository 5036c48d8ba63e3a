"""A fatigue point's loadings, sorted into the states that are charged by the hour and what a start costs."""

from dataclasses import dataclass

import numpy as np

from damage.forecast.loading import add_classes, class_edges_mpa, classes_of, pooled, take_classes, top_class
from damage.forecast.rate import first_burst_class, is_bounded, rate_of
from damage.forecast.seen import Rate
from damage.histogram import Cycles
from damage.sn_curve import SNCurve
from monitor.records.checkpoint import SavedPoint
from monitor.records.operating_states import RATED, speed_band
from monitor.records.passages import LONGEST_PASSAGE_S

BRIEF_S = 60.0  # states seen so briefly are fitted together,
ALIKE = 0.3  # if the logarithms of their amplitudes are this near
HALF_SPEED = 5  # among the bands of speed


@dataclass(frozen=True)
class SteadyState:
    state: int
    observed_s: float
    load_mw: float
    measured_per_s: float
    largest_mpa: float
    rate: Rate
    fit: int
    """States that were fitted together have the same."""


@dataclass(frozen=True)
class SortedStates:
    steady: list[SteadyState]
    passing: dict[int, tuple[float, float]]
    """The observed seconds and the damage of each state that belongs to starts and stops."""
    starts_seen: float
    slow_damage: float
    """Of the cycles that span intervals: those of starts, stops and changes of load."""


def sorted_states(point: SavedPoint, curve: SNCurve, starts_seen: float) -> SortedStates:
    """A state belongs to starts and stops if it is passed through. Each of the others gets a rate."""
    records = {
        state: loading.copy() for state, loading in point.loadings.items() if loading["seconds"][0] > 0
    }
    if not records:
        return SortedStates([], {}, starts_seen, point.figures.damage)
    _settle_strays(point, curve, records)
    # Time that the timeline has since shown to be standstill must not dilute the rates.
    dilution = max(
        sum(float(record["seconds"][0]) for record in records.values()) / point.figures.observed_s, 1.0
    )
    for record in records.values():
        record["seconds"] /= dilution
        record["load_mw_s"] /= dilution
    seconds = {state: float(record["seconds"][0]) for state, record in records.items()}
    damage = {state: float(record["damage"].sum()) for state, record in records.items()}

    bands = np.bincount([speed_band(state) for state in seconds], list(seconds.values()), RATED + 1)
    usual = RATED if bands[RATED] else int(bands.argmax())
    if not starts_seen and usual > HALF_SPEED and bands[:HALF_SPEED].any():
        starts_seen = 0.5  # the record begins or ends on a ramp
    passing = {
        state: (seconds[state], damage[state])
        for state in records
        if speed_band(state) != usual and bands[speed_band(state)] < 2 * starts_seen * LONGEST_PASSAGE_S
    }
    of_passages = point.exposure.passages.states if point.exposure.passages else set()
    passing |= {state: (seconds[state], damage[state]) for state in records if state in of_passages}
    if len(passing) == len(records):  # something must stand for the hours of running
        del passing[max(passing, key=lambda state: (speed_band(state) == usual, seconds[state]))]
    steady, held = [], {state: record for state, record in records.items() if state not in passing}
    for fit, group in enumerate(_alike(held)):
        rate = rate_of(pooled([records[state] for state in group]), curve)
        for state in group:
            load_mw = float(records[state]["load_mw_s"][0]) / seconds[state]
            largest_mpa = float(class_edges_mpa(top_class(records[state]), 1)[1])
            measured_per_s = damage[state] / seconds[state]
            steady.append(SteadyState(state, seconds[state], load_mw, measured_per_s, largest_mpa, rate, fit))
    slow_damage = point.figures.damage - sum(damage.values())
    return SortedStates(
        steady, passing, starts_seen, slow_damage if slow_damage > 1e-9 * point.figures.damage else 0.0
    )


def _settle_strays(point: SavedPoint, curve: SNCurve, records: dict[int, np.ndarray]) -> None:
    """Cycles close late, and vibration does not change in the very second that the load does. What stands out
    of a state for those reasons, and the cycles still open, go to the state with the largest vibration."""
    highest = max(records.values(), key=top_class)
    reach = top_class(highest) + 1

    def settle(classes: np.ndarray, **columns: np.ndarray) -> None:
        near = classes <= reach
        add_classes(highest, classes[near], **{name: each[near] for name, each in columns.items()})

    for record in records.values():
        first = top_class(record) + 2
        if record is not highest and (burst := first_burst_class(record)) is not None:
            outstanding = record["maxima"][0, burst - record["lowest"][0] :].sum()
            first = burst if 0 < outstanding <= 2 * record["visits"][0] else first
        classes, columns = take_classes(record, first)
        settle(classes, **columns)
    for lane in ("present", "past"):
        still_open = Cycles(*np.array(point.state[f"{lane}/pending"]))
        classes, counts, damage = point.state[f"{lane}/open_classes"].T
        settle(
            np.append(classes_of(still_open.amplitude_mpa), classes.astype(int)),
            cycles=np.append(still_open.count, counts),
            damage=np.append(curve.damage(still_open), damage),
        )


def _alike(records: dict[int, np.ndarray]) -> list[list[int]]:
    """A ramp of load leaves seconds in each band. Fitted alone, each would allow for far larger swings."""

    def level(state: int) -> float:
        record = records[state][0]
        return float(np.log(max(record["weight"] / max(record["cycles"].sum(), 1e-300), 1e-300)) / 2)

    random = [state for state in records if len(records) > 1 and not is_bounded(records[state])]
    groups = [[state] for state in records if state not in random]
    fitted: list[list[int]] = []
    for state in sorted(random, key=lambda state: -records[state]["seconds"][0]):
        near = [group for group in fitted if abs(level(group[0]) - level(state)) < ALIKE]
        if near and records[state]["seconds"][0] < BRIEF_S:
            min(near, key=lambda group: abs(level(group[0]) - level(state))).append(state)
        else:
            fitted.append([state])
    return groups + fitted

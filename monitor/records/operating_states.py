"""Operating states: a band of speed and one of load, as a number. Stores hold them, so none may change."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from damage.forecast.loading import NO_STATE
from damage.jit import kernel
from monitor.records.spans import LATEST_NS, Spans
from monitor.records.trace import Trace

SPEED_EDGES = np.array([0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.985, 1.015])  # of rated speed
RATED = 10
LOAD_EDGES_MW = np.array(
    [0.0, 5, 10, 15, 20, 30, 40, 50, 60, 80, 100, 120, 150, 200, 250, 300, 400, 500, 600, 800, 1000, 1200]
)
ANY_LOAD, BEFORE_STATES = 98, 99  # in place of a band of load; the second for all that format 1 had counted
FORMAT_1 = 100 * RATED + BEFORE_STATES


@kernel
def states_of(speed_rpm: np.ndarray, load_mw: np.ndarray, seen: np.ndarray, rated_rpm: float) -> np.ndarray:
    """An unknown speed is taken as rated."""
    states = np.full(len(seen), NO_STATE)
    for i in range(len(seen)):
        if seen[i]:
            speed = (
                RATED
                if np.isnan(speed_rpm[i])
                else np.searchsorted(SPEED_EDGES, speed_rpm[i] / rated_rpm, "right") - 1
            )
            load = (
                ANY_LOAD
                if np.isnan(load_mw[i])
                else max(np.searchsorted(LOAD_EDGES_MW, load_mw[i], "right") - 1, 0)
            )
            states[i] = 100 * speed + load
    return states


def speed_band(state: Any) -> Any:
    """This and the next two take a state, or an array of them."""
    return state // 100


def has_load(state: Any) -> Any:
    """Whether its load is known."""
    return state % 100 < ANY_LOAD


def is_idle(state: Any) -> Any:
    """Whether that is in the lowest band, which holds running at no load."""
    return state % 100 == 0


def load_band_mw(state: int) -> tuple[float, float]:
    low, high = np.append(LOAD_EDGES_MW, np.inf)[state % 100 :][:2].tolist()
    return low, high


def state_name(state: int, rated_rpm: float) -> str:
    """Such as "60 to 80 MW" or "2400 to 2700 rpm"."""

    def band(edges: np.ndarray, n: int, unit: str) -> str:
        return (
            f"{edges[n]:.0f} to {edges[n + 1]:.0f} {unit}"
            if n + 1 < len(edges)
            else f"over {edges[n]:.0f} {unit}"
        )

    parts = [] if speed_band(state) == RATED else [band(SPEED_EDGES * rated_rpm, speed_band(state), "rpm")]
    if has_load(state) and (state % 100 or not parts):
        parts.append(band(LOAD_EDGES_MW, state % 100, "MW"))
    return " at ".join(parts) or "any load"


@dataclass(frozen=True, eq=False)
class OperatingHistory:
    """Which state the machine was in while it ran. It is worked out only if asked for."""

    speed_rpm: Trace
    load_mw: Trace
    standing: Spans
    rated_rpm: float
    running_above_rpm: float

    @cached_property
    def spans(self) -> dict[int, Spans]:
        times = np.union1d(np.append(self.speed_rpm.times_ns, [0, LATEST_NS]), self.load_mw.times_ns)
        speed = self.speed_rpm.at(times[:-1])
        speed[speed < self.running_above_rpm] = np.nan  # where it ran none the less
        states = states_of(speed, self.load_mw.at(times[:-1]), np.ones(len(speed), bool), self.rated_rpm)
        return {
            state: Spans.of(times[:-1][states == state], times[1:][states == state]) - self.standing
            for state in np.unique(states).tolist()
        }


@dataclass(frozen=True)
class UnobservedTime:
    spans: Spans
    history: OperatingHistory

    @cached_property
    def by_state_s(self) -> dict[int, float]:
        states = self.history.spans if len(self.spans) else {}
        return {
            state: seconds
            for state, spans in states.items()
            if (seconds := (spans & self.spans).total_ns() / 1e9)
        }

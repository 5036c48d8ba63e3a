"""Run-ups and run-downs: all that lies between a standstill and the running that the machine is there for."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from monitor.records.operating_states import (
    RATED,
    SPEED_EDGES,
    OperatingHistory,
    has_load,
    is_idle,
    speed_band,
    states_of,
)
from monitor.records.spans import LATEST_NS, Spans

LONGEST_PASSAGE_S = 900.0  # through a band of speed. A longer stay is a soak, or running at that speed
LONGEST_SOAK_S = 4 * 3600.0  # where no load signal tells a soak from running
LOWEST_SHARE = 0.1  # of rated speed: below it little excites a blade, and probes may give no pulse
NARROWEST_SHARE = 0.02  # a hole in the speeds measured may be this wide from the readings' timing alone
CHANGE_NS = 60 * 10**9  # a speed that was held is taken to change within so long of the next reading
ROOM_FOR_A_START_NS = 3600 * 10**9
UNKNOWN, STANDING, AT_WORK, BETWEEN = range(4)


@dataclass(frozen=True)
class _Steps:
    """The machine's history, in steps of one speed and one load."""

    starts_ns: np.ndarray
    ends_ns: np.ndarray
    shares: np.ndarray
    """Of rated speed: 0 at a standstill, and NaN if unknown."""
    states: np.ndarray
    passing: np.ndarray
    usual_band: int
    passages_ns: np.ndarray
    rising: np.ndarray
    lowest: np.ndarray
    """For each passage, the lowest share of rated speed that the record has of it."""


@dataclass(frozen=True, eq=False)
class Passages:
    """Those of one life. They are worked out only if asked for."""

    history: OperatingHistory
    lived: Spans
    counted: Spans
    unobserved: Spans

    @cached_property
    def _own(self) -> np.ndarray:
        return self.lived.holds(_steps(self.history).passages_ns)

    @property
    def ups_and_downs(self) -> tuple[int, int]:
        rising = _steps(self.history).rising[self._own]
        return int(rising.sum()), int((~rising).sum())

    @cached_property
    def blind_h(self) -> float:
        """Its running hours with no speed, in stretches that have room for a stop and a start."""
        steps = _steps(self.history)
        unknown, running = np.isnan(steps.shares), (self.counted | self.unobserved) & self.lived
        if not running.overlap_ns(steps.starts_ns, steps.ends_ns)[steps.shares > 0].any():
            return 0.0  # with no speed at all, starts are what has been declared
        blind = Spans.of(steps.starts_ns[unknown], steps.ends_ns[unknown]) & running
        return blind.longer_than(ROOM_FOR_A_START_NS).total_ns() / 3.6e12

    def cut_short(self, band: int) -> float:
        """How many of them the record lacks this band of, because it begins or ends on the way."""
        if band >= RATED:
            return 0.0
        return float(np.interp(_steps(self.history).lowest[self._own], SPEED_EDGES[band:][:2], [0, 1]).sum())

    @cached_property
    def states(self) -> set[int]:
        """Those that have had most of their time in passages."""
        steps = _steps(self.history)
        if not steps.passing.any():
            return set()
        lived_ns = self.lived.overlap_ns(steps.starts_ns, steps.ends_ns) * (steps.shares > 0)
        in_passages, in_all = (np.bincount(steps.states, lived_ns * each) for each in (steps.passing, 1))
        return set(np.flatnonzero(2 * in_passages > in_all).tolist())

    @cached_property
    def unmeasured_rpm(self) -> list[tuple[float, float]]:
        """The speeds on the way to the usual one that the point has never been measured through."""
        steps = _steps(self.history)
        changes = np.flatnonzero(np.abs(np.diff(steps.shares)) > 0)
        at_ns, measured = steps.ends_ns[changes], self.counted - self.unobserved
        from_ns = np.maximum(steps.starts_ns[changes], at_ns - CHANGE_NS)
        to_ns = np.minimum(steps.ends_ns[changes + 1], at_ns + CHANGE_NS)
        before = 2 * measured.overlap_ns(from_ns, at_ns) >= at_ns - from_ns
        seen = changes[before & (2 * measured.overlap_ns(at_ns, to_ns) >= to_ns - at_ns)]
        lows, highs = np.sort([steps.shares[seen], steps.shares[seen + 1]], axis=0)
        order, top = lows.argsort(), SPEED_EDGES[steps.usual_band]
        reached = np.maximum.accumulate(np.append(LOWEST_SHARE, highs[order]))
        holes = np.column_stack([reached, np.append(lows[order], top).clip(max=top)])
        wide = holes[holes[:, 1] - holes[:, 0] > NARROWEST_SHARE] * self.history.rated_rpm
        return [(low, high) for low, high in wide.tolist()]


@lru_cache(maxsize=1)  # all the points of a checkpoint share one history
def _steps(history: OperatingHistory) -> _Steps:
    """A passage is a run of steps `BETWEEN` that has work on one side of it only."""
    changes_ns = np.concatenate(
        [history.speed_rpm.times_ns, history.load_mw.times_ns, history.standing.edges]
    )
    times_ns = np.union1d(changes_ns, [0, LATEST_NS])
    starts_ns, seconds = times_ns[:-1], np.diff(times_ns) / 1e9
    rpm, standing = history.speed_rpm.at(starts_ns), history.standing.holds(starts_ns)
    at_rest = standing | (rpm < history.running_above_rpm)
    rpm[at_rest] = np.nan  # it may have run none the less
    states = states_of(rpm, history.load_mw.at(starts_ns), np.ones(len(rpm), bool), history.rated_rpm)
    shares = np.where(standing, 0.0, rpm / history.rated_rpm)

    bands, turning = speed_band(states), shares > 0
    in_bands = np.bincount(bands, seconds * turning, RATED + 1)
    usual = RATED if in_bands[RATED] or not turning.any() else int(in_bands.argmax())
    loaded = has_load(states) & ~is_idle(states) & turning
    idle = is_idle(states) & loaded.any()
    stays = _runs(np.where(turning & ~idle, bands, -1))
    stay_s = np.bincount(stays, seconds)[stays] * (turning & ~idle)
    at_work = ~idle & ((bands == usual) | (stay_s > np.where(loaded, LONGEST_PASSAGE_S, LONGEST_SOAK_S)))
    kinds = np.select([at_rest, ~turning, at_work], [STANDING, UNKNOWN, AT_WORK], BETWEEN)
    # A short gap in the readings does not cut a passage in two.
    known = np.flatnonzero((kinds != UNKNOWN) | (seconds > LONGEST_PASSAGE_S))
    kinds = kinds[known[(known.searchsorted(np.arange(len(kinds)), "right") - 1).clip(0)]]

    runs = _runs(kinds)
    firsts = np.unique(runs, return_index=True)[1]
    before, after = np.append(UNKNOWN, kinds[firsts[:-1]]), np.append(kinds[firsts[1:]], UNKNOWN)
    from_rest = (before == STANDING) | (after == STANDING)
    lowest = np.where(from_rest, 0.0, np.fmin.reduceat(shares, firsts))
    # Without the standstill, it takes a ramp from well below the usual speed to show a start.
    ramp = (lowest < SPEED_EDGES[max(usual - 1, 0)]) & (
        np.maximum.reduceat(stay_s, firsts) < LONGEST_PASSAGE_S
    )
    passage = (
        (kinds[firsts] == BETWEEN)
        & ((before == AT_WORK) != (after == AT_WORK))
        & (from_rest | ramp)
        & (np.bincount(runs, seconds * ~idle) < LONGEST_SOAK_S)
    )
    return _Steps(
        starts_ns,
        times_ns[1:],
        shares,
        states,
        passage[runs],
        usual,
        starts_ns[firsts][passage],
        (after == AT_WORK)[passage],
        lowest[passage],
    )


def _runs(values: np.ndarray) -> np.ndarray:
    """For each value, the number of its run of equal ones."""
    return np.append(0, (np.diff(values) != 0).cumsum())

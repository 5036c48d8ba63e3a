"""Keeps the points' forecasts fresh, within a share of a core."""

import logging
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from monitor.gil import yielding_gil
from monitor.pipeline.forecast.life import forecast
from monitor.records.checkpoint import SavedPoint
from monitor.records.figures import Figures, LifeRange
from monitor.records.status import SourceState, SourceStatus
from monitor.settings.root import Settings

SHARE_OF_A_CORE = 0.05
LEAST_AT_ONCE_S, MOST_AT_ONCE_S = 0.25, 0.5  # each batch, however small, is stored, judged and published
AHEAD = (
    "provisional",
    "life_range_note",
    "failure_probability",
    "failure_probability_by",
    "end_of_life",
    "costliest_state",
    "next_inspection",
)
WAITING = "provisional: this is the measured life, while its forecast is being worked out"

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Made:
    measured: Figures
    forecast: Figures
    at_s: float


class Forecaster:
    """Points take turns, and those whose damage has grown most go first. In between, a life is shortened by
    the share of it that has been used since."""

    def __init__(self, settings: Settings):
        self._settings = settings
        self._made: dict[str, _Made] = {}
        self._served: dict[str, tuple[SavedPoint, SavedPoint]] = {}
        """The point that was last given to `added_to`, and its answer. Most are asked for again unchanged."""
        self._failed: dict[str, str] = {}
        self._credit_s, self._credited_at_s = MOST_AT_ONCE_S, time.monotonic()

    def refresh(self, points: Sequence[SavedPoint], *, every: bool = False) -> bool:
        """Says whether any forecast was made."""
        now_s, began_s = time.monotonic(), time.thread_time()
        self._credit_s = min(self._credit_s + SHARE_OF_A_CORE * (now_s - self._credited_at_s), MOST_AT_ONCE_S)
        self._credited_at_s, made = now_s, False
        if self._credit_s < LEAST_AT_ONCE_S and not every:
            return False
        due = [
            point
            for point in points
            if point.id not in self._made or self._made[point.id].measured is not point.figures
        ]
        for point in yielding_gil(sorted(due, key=lambda point: self._need(point, now_s), reverse=True)):
            if time.thread_time() - began_s >= self._credit_s and not every:
                break
            self._made[point.id], made = _Made(point.figures, self._forecast(point), now_s), True
            self._served.pop(point.id, None)
        self._credit_s -= time.thread_time() - began_s
        return made

    def _need(self, point: SavedPoint, now_s: float) -> float:
        made, figures = self._made.get(point.id), point.figures
        if made is None or (figures.observed_s and not made.measured.observed_s):
            return math.inf
        growth = min(figures.damage / max(made.measured.damage, 1e-300), 1e6)
        return (now_s - made.at_s + 1) * max(growth, 1) ** 2

    def _forecast(self, point: SavedPoint) -> Figures:
        try:
            figures = forecast(point, self._settings)
        except Exception as error:  # one point must not stop the others
            if point.id not in self._failed:
                log.exception("no forecast for %s", point.id)
            self._failed[point.id] = str(error)
            return self._stand_in(point, f"provisional: no forecast could be made: {error}")
        self._failed.pop(point.id, None)
        return figures

    def _stand_in(self, point: SavedPoint, note: str) -> Figures:
        """The last forecast, or the measured life if that is shorter. It has a range, for alarms to judge."""
        figures, life_h = self._aged(point).figures, point.figures.residual_life_h
        if life_h is not None and (figures.life_range_h is None or life_h < figures.life_range_h.p50):
            figures = replace(point.figures, life_range_h=LifeRange(life_h, life_h, life_h))
        return replace(figures, provisional=True, life_range_note=note)

    def failures(self) -> tuple[SourceStatus, ...]:
        """For the status, where it raises an alarm."""
        if not self._failed:
            return ()
        id, error = min(self._failed.items())
        others = f" and {len(self._failed) - 1} more" if len(self._failed) > 1 else ""
        message = f"none could be made for {id}{others}: {error}"
        return (SourceStatus("forecast", "forecast", SourceState.FAILED, message),)

    def added_to(self, point: SavedPoint) -> SavedPoint:
        if point.id not in self._served or self._served[point.id][0] is not point:
            self._served[point.id] = point, self._aged(point)
        return self._served[point.id][1]

    def _aged(self, point: SavedPoint) -> SavedPoint:
        """The point with its last forecast, shortened by the share of that life which has been used since."""
        made, now = self._made.get(point.id), point.figures
        if made and made.measured is now:
            return replace(point, figures=made.forecast)
        if made is None or made.forecast.life_range_h is None or now.measured_life_h is None:
            waiting = bool(now.observed_s) and (
                made is None or made.forecast.residual_life_h != now.residual_life_h
            )
            kept: dict[str, Any] = {key: getattr(made.forecast, key) for key in AHEAD} if made else {}
            if waiting:
                kept |= {"provisional": True, "life_range_note": WAITING}
            return replace(point, figures=replace(now, **kept))
        then, ahead = made.measured, made.forecast
        more_s = now.unobserved_s - then.unobserved_s
        unobserved = (
            max(ahead.unobserved_damage + more_s * now.damage / now.observed_s, 0.0)
            if now.observed_s
            else 0.0
        )
        k_d = point.constants["k_d"]
        used = now.life_used if now.depth_mm else (now.earlier_damage + now.damage + unobserved) / k_d
        left = min(max(1 - used, 0.0) / (1 - ahead.life_used), 1.0) if ahead.life_used < 1 else 1.0

        def shortened(hours: float) -> float:
            return hours * left if left else 0.0

        kept = {key: getattr(ahead, key) for key in AHEAD}
        kept["life_range_h"] = LifeRange(*map(shortened, made.forecast.life_range_h))
        kept["residual_life_h"] = kept["life_range_h"].p50
        if not now.depth_mm:  # a crack's own are always fresh
            kept |= {"unobserved_damage": unobserved, "life_used": used}
        return replace(point, figures=replace(now, **kept))

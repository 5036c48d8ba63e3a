"""Keeps the points' life ranges and failure probabilities fresh, in the background."""

import logging
import threading
import time
from collections.abc import Sequence

from monitor.gil import yielding_gil
from monitor.pipeline.risk import Risk, risk_of
from monitor.records.checkpoint import SavedPoint
from monitor.settings.root import Settings

SHARE_OF_A_CORE = 0.03
LEAST_PAUSE_S, MOST_PAUSE_S = 1.0, 60.0

log = logging.getLogger(__name__)


class RiskWorker:
    def __init__(self, settings: Settings):
        self._settings = settings
        self._risks: dict[str, Risk] = {}
        self._points: Sequence[SavedPoint] = ()
        self._news = False
        self._asked, self._stop = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._work, name="risk")

    def start(self, points: Sequence[SavedPoint]) -> None:
        self.consider(points)
        self._thread.start()

    def consider(self, points: Sequence[SavedPoint]) -> None:
        self._points = points
        self._asked.set()

    def take_news(self) -> bool:
        news, self._news = self._news, False
        return news

    def added_to(self, point: SavedPoint) -> SavedPoint:
        return self._risks[point.id].added_to(point) if point.id in self._risks else point

    def close(self) -> None:
        self._stop.set()
        self._asked.set()
        self._thread.join()

    def _work(self) -> None:
        while self._asked.wait() and not self._stop.is_set():
            self._asked.clear()
            began = time.thread_time()
            risks = {
                point.id: self._assess(point)
                for point in yielding_gil(self._points)
                if not self._stop.is_set()
            }
            if risks != self._risks and not self._stop.is_set():
                self._risks, self._news = risks, True
            self._stop.wait(
                min(max((time.thread_time() - began) / SHARE_OF_A_CORE, LEAST_PAUSE_S), MOST_PAUSE_S)
            )

    def _assess(self, point: SavedPoint) -> Risk:
        try:
            return risk_of(point, self._settings)
        except Exception as error:
            # An old range must not go on being served, and one point must not stop the others.
            log.exception("no life range for %s", point.id)
            return Risk(life_range_note=f"not worked out: {error}")

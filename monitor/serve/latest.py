"""The latest snapshot as it may be shown now, and the events that led up to it."""

import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime

from monitor.records.events import Event
from monitor.records.faults import Quality
from monitor.records.snapshot import Snapshot

STUCK_AFTER_S = 20.0
EVENTS_KEPT = 10_000


class LatestSnapshot:
    """Old figures never pass for good ones, whichever interface asks, since all of them ask here."""

    def __init__(self, latest: Callable[[], Snapshot]):
        self._latest = latest
        self._lock = threading.Lock()
        self._snapshot: Snapshot | None = None
        self._made_at = 0.0
        self._judged: dict[bool, Snapshot] = {}
        self._events: deque[tuple[int, Event]] = deque()
        self._complete_since = -1

    def snapshot(self) -> Snapshot:
        return self.admit(self._latest())

    def admit(self, snapshot: Snapshot) -> Snapshot:
        """Take note of a snapshot, and give the latest one known as it may be shown."""
        with self._lock:
            known = self._snapshot
            if known is None or (snapshot is not known and snapshot.sequence >= known.sequence):
                self._remember_events(snapshot)
                self._snapshot = known = snapshot
                self._judged = {}
                # From here on its age goes by the monotonic clock, which nobody can set back.
                self._made_at = time.monotonic() - _age_s(snapshot)
            stuck = time.monotonic() - self._made_at > STUCK_AFTER_S
            if stuck not in self._judged:
                self._judged[stuck] = _judge(known, stuck)
            return self._judged[stuck]

    def events(self, since: int, until: int) -> tuple[list[Event], bool]:
        """The events of the snapshots after `since`, and whether those are all of them."""
        found = []
        with self._lock:
            for sequence, event in reversed(self._events):
                if sequence <= since:
                    break
                if sequence <= until:
                    found.append(event)
            return found[::-1], self._complete_since <= since <= until

    def _remember_events(self, snapshot: Snapshot) -> None:
        previous = self._snapshot.sequence if self._snapshot else -1
        if snapshot.sequence == previous:
            return
        if snapshot.sequence > previous + 1:
            self._complete_since = snapshot.sequence - 1
        self._events.extend((snapshot.sequence, event) for event in snapshot.events)
        while len(self._events) > EVENTS_KEPT:
            self._complete_since = max(self._complete_since, self._events.popleft()[0])


def _age_s(snapshot: Snapshot) -> float:
    updated = snapshot.status.updated
    return max(time.time() - datetime.fromisoformat(updated).timestamp(), 0.0) if updated else 0.0


def _judge(snapshot: Snapshot, stuck: bool) -> Snapshot:
    status = replace(snapshot.status, stuck=stuck, stale=stuck or snapshot.status.stale)
    points = snapshot.points
    if stuck:
        reason = "the daemon has stopped updating its figures"
        points = {id: point.doubted(Quality.BAD, reason) for id, point in points.items()}
    elif status.stale and not status.ended:  # a recording's final figures are complete
        points = {id: point.doubted(Quality.UNCERTAIN, "the data is stale") for id, point in points.items()}
    return replace(snapshot, status=status, points=points)

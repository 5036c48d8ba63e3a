"""From checkpoints to the store and on to the snapshot, on a thread that acquisition never waits for."""

import logging
import queue
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from dsp.state import State
from monitor.alarms.annunciator import Annunciator
from monitor.alarms.judge import Judge
from monitor.alarms.notifier import Notifier
from monitor.daemon.forecaster import Forecaster
from monitor.gil import yielding_gil
from monitor.memory import release_freed_memory
from monitor.pipeline.forecast.life import forecast
from monitor.records.alarm import Alarm
from monitor.records.checkpoint import Checkpoint
from monitor.records.events import Event, EventKind
from monitor.records.figures import Figures, Kind
from monitor.records.snapshot import Snapshot
from monitor.records.status import Status, StoreStatus, installed_version
from monitor.records.values import iso_time
from monitor.settings.plan import Plan
from monitor.settings.root import Settings
from monitor.store.backlog import Backlog
from monitor.store.errors import StoreUnavailable
from monitor.store.writer import Store

HEARTBEAT_S = 1.0
IDLE_SNAPSHOT_S = 5.0
WRITE_BYTES_PER_S = 400e3
QUICKEST_S, SLOWEST_S = 0.5, 10.0
RELEASE_EVERY_S = 5.0  # free memory, at most: it takes time to map it in again

log = logging.getLogger(__name__)


class Committer:
    """A figure is served only once it is stored. While the store is away it is served with `stored` false,
    because hiding new damage would be worse."""

    def __init__(
        self,
        settings: Settings,
        store: Store,
        first: Checkpoint,
        alarms: State | None,
        status: Callable[[], Status],
    ):
        self._machine, self._store, self._status = settings.machine.name, store, status
        self._backlog, self._forecaster = Backlog(), Forecaster(settings)
        self._settings, self._latest = settings, Checkpoint(first.time_ns, first.points)
        # A life that waits for its forecast raises no alarm, so one that stands would clear.
        self._forecaster.refresh(first.points, every=True)
        first = replace(first, points=[self._forecaster.added_to(point) for point in first.points])
        curves = {point.id: point.constants["curve"] for point in first.points}
        limits_mpa = {id: curve["fatigue_limit_mpa"] for id, curve in curves.items() if curve}
        points = {point.id: point.figures for point in first.points}
        self._alarms, self._notifier = Annunciator(settings.alarms.latching), Notifier(settings)
        if alarms:
            self._alarms.restore(alarms)
        self._judge = Judge(settings.alarms, points, limits_mpa, self._alarms)
        self._version, self._started = installed_version(), iso_time(time.time_ns())
        self._inbox: queue.SimpleQueue[Checkpoint | None] = queue.SimpleQueue()
        self._alarm_lock = threading.Lock()
        self._trouble: str | None = None
        self._final: Checkpoint | None = None
        self._ended, self._handed, self._measured = False, False, False
        self._served_at = 0.0
        self._thread = threading.Thread(target=self._keep, name="committer")
        self.idle = threading.Event()
        self.idle.set()
        self.period_s = QUICKEST_S
        """How often to hand over a checkpoint, so that years of them do not wear out the disk."""
        self.error: BaseException | None = None
        self.alive_at = time.monotonic()
        store.commit(first)
        self.snapshot = Snapshot(self._machine, 0, points, self._whole_status(), self._alarms.current())

    def start(self, publish: Callable[[Snapshot], None]) -> None:
        self._publish = publish
        self._notifier.start()
        self._thread.start()

    def hand_over(self, checkpoint: Checkpoint, ended: bool) -> None:
        """With `ended`, it holds the last figures that the sources will bring."""
        self.idle.clear()
        self._final = checkpoint if ended else None
        self._inbox.put(checkpoint)

    def acknowledge(self, alarm: str, by: str) -> None:
        with self._alarm_lock:
            self._alarms.acknowledge(alarm, by)
        self._inbox.put(Checkpoint())

    def forecast(self, plan: Plan, point_id: str | None) -> list[Figures]:
        """May be called from any thread."""
        points = [point for point in self._latest.points if point_id in (None, point.id)]
        return [forecast(point, self._settings, plan) for point in yielding_gil(points)]

    def close(self) -> None:
        """Store what was handed over. Raises if that cannot be done."""
        self._inbox.put(None)
        self._thread.join()
        self._notifier.close()
        if self.error:
            raise self.error
        self._backlog.flush(self._store)

    def _keep(self) -> None:
        released_at = time.monotonic()
        try:
            while (checkpoint := self._next()) is not None:
                self._take(checkpoint)
                self.alive_at = time.monotonic()
                if checkpoint.points and self.alive_at - released_at > RELEASE_EVERY_S:
                    release_freed_memory()
                    released_at = self.alive_at
                if self._inbox.empty():
                    self.idle.set()
        except BaseException as error:
            self.error = error

    def _next(self) -> Checkpoint | None:
        try:
            return self._inbox.get(timeout=HEARTBEAT_S)
        except queue.Empty:
            return Checkpoint()

    def _take(self, checkpoint: Checkpoint) -> None:
        """Forecast, judge, store and serve. An empty checkpoint stands for a second without news."""
        if handed := bool(checkpoint.points):
            self._ended, self._handed = checkpoint is self._final, True
            self._measured = self._measured or self._ended or _has_measured(checkpoint)
            self._latest = Checkpoint(checkpoint.time_ns, checkpoint.points, waveforms=checkpoint.waveforms)
        checkpoint, figures = self._with_forecasts(checkpoint)
        checkpoint, alarms = self._with_alarms(checkpoint, figures)
        self._notifier.offer(checkpoint.events)
        news = bool(checkpoint.points or checkpoint.events)
        if news:
            self._backlog.add(checkpoint)
        if self._backlog:
            self._write(handed)
        for event in checkpoint.events:
            log.log(logging.DEBUG if event.kind is EventKind.CROSSING else logging.WARNING, "%s", event)
        self._serve(figures, alarms, checkpoint.events, news)

    def _with_forecasts(self, checkpoint: Checkpoint) -> tuple[Checkpoint, Mapping[str, Figures]]:
        """The checkpoint with every point that has to be stored again, and the figures of all."""
        served = self.snapshot.points
        if not (self._forecaster.refresh(self._latest.points, every=self._ended) or checkpoint.points):
            return checkpoint, served
        points = [self._forecaster.added_to(point) for point in self._latest.points]
        changed = [point for point in points if checkpoint.points or point.figures is not served[point.id]]
        return replace(checkpoint, points=changed), {point.id: point.figures for point in points}

    def _serve(
        self, figures: Mapping[str, Figures], alarms: list[Alarm], events: Sequence[Event], news: bool
    ) -> None:
        status, before = self._whole_status(), self.snapshot
        news = news or _health(status) != _health(before.status)
        if news or time.monotonic() - self._served_at > IDLE_SNAPSHOT_S:
            sequence, waveforms = before.sequence + 1, self._latest.waveforms
            self.snapshot = Snapshot(self._machine, sequence, figures, status, alarms, events, waveforms)
            self._served_at = time.monotonic()
            self._publish(self.snapshot)

    def _with_alarms(
        self, checkpoint: Checkpoint, figures: Mapping[str, Figures]
    ) -> tuple[Checkpoint, list[Alarm]]:
        with self._alarm_lock:
            status = self._whole_status()
            if not status.starting:
                self._judge.update(time.monotonic(), figures, checkpoint.intervals, status, self.period_s)
            if events := self._alarms.take_events():
                states = {**checkpoint.states, "alarms": self._alarms.state()}
                checkpoint = replace(checkpoint, states=states, events=[*checkpoint.events, *events])
            return checkpoint, self._alarms.current()

    def _write(self, handed: bool) -> None:
        try:
            size = self._backlog.flush(self._store)
            if handed:  # an alarm or a forecast written in between says nothing of a checkpoint's size
                self.period_s = min(max(size / WRITE_BYTES_PER_S, QUICKEST_S), SLOWEST_S)
            self._store.tidy()
        except StoreUnavailable as error:
            if self._trouble is None:
                log.error("%s. Measuring goes on, and results are held until the store is back", error)
            self._trouble = str(error)
        else:
            if self._trouble:
                log.warning("the store is back and has caught up")
            self._trouble = None

    def _whole_status(self) -> Status:
        time_ns, intake = self._latest.time_ns, self._status()
        # The first data may be slow readings alone, which must not make every sensor look dead.
        awaited = not self._handed or (intake.starting and not self._measured)
        return replace(
            intake,
            version=self._version,
            started=self._started,
            updated=iso_time(time.time_ns()),
            data_time=iso_time(time_ns) if time_ns else None,
            starting=awaited and not intake.stale,
            sources=intake.sources + self._notifier.failures() + self._forecaster.failures(),
            ended=self._ended,
            stale=intake.stale or self._ended,
            store=StoreStatus(self._trouble is None, self._trouble),
            stored=not self._backlog,
        )


def _has_measured(checkpoint: Checkpoint) -> bool:
    """Vibration, if any point is of that; or else anything."""
    streamed = [point for point in checkpoint.points if point.kind in (Kind.GAUGE, Kind.BLADE)]
    return any(len(checkpoint.intervals.get(point.id, ())) for point in streamed or checkpoint.points)


def _health(status: Status) -> object:
    """The part of a status whose change is news."""
    return status.starting, status.compiling, status.stale, status.store, status.sources

"""The daemon: sources through the pipeline to the committer, until told to stop."""

import gc
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager

import numpy as np

from monitor.daemon.capture_trigger import with_captured
from monitor.daemon.committer import Committer
from monitor.daemon.intake import Intake
from monitor.daemon.systemd import notify, watchdog_period_s
from monitor.daemon.warm_up import warm_up
from monitor.errors import UserError
from monitor.memory import keep_freed_memory, share_one_heap
from monitor.pipeline.pipeline import Pipeline
from monitor.pipeline.reconcile import resume
from monitor.points.instrument import Instrument
from monitor.serve.interfaces import Interfaces
from monitor.serve.queries import Queries
from monitor.settings.root import Settings
from monitor.store.reader import StoreReader
from monitor.store.writer import Store

SHORTEST_TICK_S, TICKS = 0.5, 4  # between two commits, and before data counts as stale
SILENCE_CHARGED_EVERY_S = 5.0
SWITCH_S = 2e-4
MOST_WAITING_INTERVALS = 50_000
MOST_UNJUDGED_NS = 60 * 10**9  # of data between checkpoints, at which alone alarms see the slow figures
FAULTS_REMEMBERED_NS = 3600 * 10**9
COMMITTER_STUCK_S = 60.0


def run(
    settings: Settings,
    on_ready: Callable[[Mapping[str, str]], None] | None = None,
    stop: threading.Event | None = None,
) -> None:
    """Serve until SIGINT, SIGTERM or `stop`. `on_ready` is given the interfaces' addresses."""
    if not settings.sources or settings.store is None:
        raise UserError("the daemon needs a [source] and a [store]: `bladelife init` writes an example")
    stop = stop or threading.Event()
    location, machine = settings.store.location, settings.machine.name
    share_one_heap()
    with ExitStack() as stack:
        stack.enter_context(_stopping_on_signals(stop))
        store = stack.enter_context(Store(location, machine))
        saved, pipeline = store.load(), Pipeline(settings)
        first = with_captured(resume(pipeline, saved), settings)
        intake = stack.enter_context(Intake(settings, pipeline))
        committer = Committer(settings, store, first, saved.states.get("alarms"), intake.status)
        del saved, first
        queries = Queries(
            lambda: committer.snapshot,
            StoreReader(location, machine),
            committer.acknowledge,
            committer.forecast,
        )
        interfaces = stack.enter_context(Interfaces(settings.serve, queries))
        committer.start(interfaces.publish)
        stack.callback(committer.close)
        if on_ready:
            on_ready(intake.addresses | interfaces.addresses)
        warm_up(settings, stop)
        _favour_queries()
        keep_freed_memory()
        notify("READY=1")
        _acquire(intake, pipeline, committer, stop)
        notify("STOPPING=1")
        intake.stop()
        committer.hand_over(
            pipeline.checkpoint(FAULTS_REMEMBERED_NS, intake.starved(), intake.now_ns()), intake.ended
        )


def _favour_queries() -> None:
    """A query takes the interpreter's lock several times, and would wait 5 ms for each while a checkpoint is
    made. A full garbage collection would also walk the compiler's objects, for a fifth of a second."""
    sys.setswitchinterval(SWITCH_S)
    gc.collect()
    gc.freeze()


def _acquire(intake: Intake, pipeline: Pipeline, committer: Committer, stop: threading.Event) -> None:
    """Feed the pipeline, and hand a checkpoint to the committer whenever one is due."""
    watchdog_s = watchdog_period_s()
    handed_at = pinged_at = woken_at = -np.inf
    unsaved, handed_ns = False, pipeline.time_ns or 0
    starved: set[Instrument] = set()
    intake.start()
    while not stop.is_set() and committer.error is None:
        # Larger blocks cost less, and delay nothing where commits are seconds apart anyway.
        tick_s = max(min(committer.period_s, intake.quiet_s) / TICKS, SHORTEST_TICK_S)
        intake.wake.wait(max(woken_at + min(tick_s, watchdog_s or tick_s) - time.monotonic(), 0))
        intake.wake.clear()
        woken_at = time.monotonic()
        # A file can wait for a busy store; it would otherwise pile up intervals without bound.
        unsaved |= intake.feed(files=committer.idle.is_set() or not pipeline.waiting_intervals())
        now = time.monotonic()
        starved_before, starved = starved, intake.starved()
        unsaved |= starved != starved_before
        now_ns = intake.now_ns()
        unsaved |= now_ns is not None and now - handed_at >= SILENCE_CHARGED_EVERY_S
        due = woken_at - handed_at >= committer.period_s - SHORTEST_TICK_S / 10
        crowded = pipeline.waiting_intervals() >= MOST_WAITING_INTERVALS
        crowded |= (pipeline.time_ns or 0) - handed_ns >= MOST_UNJUDGED_NS
        if unsaved and committer.idle.is_set() and (due or crowded or intake.ended):
            committer.hand_over(pipeline.checkpoint(FAULTS_REMEMBERED_NS, starved, now_ns), intake.ended)
            handed_at, unsaved, handed_ns = woken_at, False, pipeline.time_ns or 0
        if watchdog_s and now - pinged_at >= watchdog_s / 2 and now - committer.alive_at < COMMITTER_STUCK_S:
            notify("WATCHDOG=1")
            pinged_at = now


@contextmanager
def _stopping_on_signals(stop: threading.Event) -> Iterator[None]:
    names = ("SIGINT", "SIGTERM", "SIGBREAK") if threading.current_thread() is threading.main_thread() else ()
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    before = [signal.signal(number, lambda *_: stop.set()) for number in numbers]
    try:
        yield
    finally:
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler)

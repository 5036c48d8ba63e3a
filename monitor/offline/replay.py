"""Recordings to damage and life, as fast as the files can be read."""

import logging
import os
import threading
import time
from collections import Counter
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from pathlib import Path

from acquisition.block import Block
from acquisition.files.stream import FileStream
from acquisition.files.undated import with_places
from acquisition.files.unread import holds_unread
from monitor.errors import UserError
from monitor.memory import keep_freed_memory
from monitor.pipeline.forecast.life import with_forecasts
from monitor.pipeline.pipeline import Pipeline
from monitor.pipeline.reconcile import resume
from monitor.records.checkpoint import Checkpoint
from monitor.records.events import Event, EventKind
from monitor.records.values import Json
from monitor.records.wheels import life_result
from monitor.settings.root import Settings
from monitor.sources.files import open_recordings

COMMIT_EVERY_INTERVALS, COMMIT_EVERY_CLASSES = 100_000, 500_000
SHOWN_NOTES = 20

log = logging.getLogger(__name__)


def replay_files(
    paths: Sequence[Path | str],
    settings: Settings,
    store: Path | str | None = None,
    *,
    on_progress: Callable[[float], None] | None = None,
    future: bool = False,
) -> Json:
    """The `life` result of the files, taken in time order as one stream.

    With `store`, a folder or a PostgreSQL URL, they are added to the damage there: all of them or none,
    and no time twice. Data dated more than a day ahead of this PC's clock is then set aside,
    unless `future` is true. `on_progress` is given the share done.
    """
    if isinstance(paths, str | Path) or not paths:
        raise UserError("give a list of one or more files to replay")
    keep_freed_memory()
    files = [Path(path) for path in paths]
    with ExitStack() as stack:
        workers = min(_cores(), len(settings.gauges) + len(settings.wheels))
        pipeline = Pipeline(
            settings,
            stack.enter_context(ThreadPoolExecutor(workers)).map if workers > 1 else map,
            ledger=store is not None,
        )
        stream = open_recordings(files, settings, adding=store is not None, in_bulk=True)
        commit: Callable[[Checkpoint], object] = _discard
        if store is not None:
            commit = _open_store(stack, store, settings, pipeline)
            cursor = with_places(pipeline.cursors.get("files"), pipeline.cursors.values())
            stream = open_recordings(
                files, settings, cursor, pipeline.undated_ns, complete=False, in_bulk=True
            )
        notes, counted_ns = _Notes(), _counted_ns(pipeline)
        now_ns = None if future or store is None else time.time_ns()
        pipeline.first_run = pipeline.conditions.timeline.first_ns is None
        for block in stack.enter_context(closing(_read_ahead(stream))):
            pipeline.feed(block, now_ns=now_ns)
            if store is None:
                for point in pipeline.points.values():
                    point.intervals.clear()
                notes.show(pipeline.take_events())
            elif (
                pipeline.waiting_intervals() >= COMMIT_EVERY_INTERVALS
                or pipeline.waiting_classes() >= COMMIT_EVERY_CLASSES
            ):
                commit(checkpoint := pipeline.checkpoint())
                notes.show(checkpoint.events)
            if on_progress:
                on_progress(stream.progress)
        pipeline.finish()
        commit(last := with_forecasts(pipeline.checkpoint(), settings))
        notes.show(last.events)
        if counted_ns and counted_ns == _counted_ns(pipeline):
            log.warning("nothing was added: the store has already counted the time that these files cover")
    return life_result(settings.machine.name, [point.figures for point in last.points])


def _discard(checkpoint: Checkpoint) -> None:
    """What becomes of a checkpoint without a store."""


def _open_store(
    stack: ExitStack, location: Path | str, settings: Settings, pipeline: Pipeline
) -> Callable[[Checkpoint], None]:
    from monitor.store.writer import Store

    store = stack.enter_context(
        Store(location if "://" in str(location) else Path(location), settings.machine.name)
    )
    stack.enter_context(store.transaction())
    store.commit(resume(pipeline, store.load()))

    def commit(checkpoint: Checkpoint) -> None:
        store.commit(checkpoint)
        store.tidy()

    return commit


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _counted_ns(pipeline: Pipeline) -> int:
    timeline, coverages = pipeline.conditions.timeline, {life.coverage for life in pipeline.lives}
    return sum(
        each.total_ns() for each in (*timeline.evidence(), *(coverage.counted for coverage in coverages))
    )


def _read_ahead(stream: FileStream) -> Generator[Block, None, None]:
    """Closing it closes the file."""
    with closing(stream.blocks(threading.Event())) as blocks, ThreadPoolExecutor(1) as reader:
        block = next(blocks, None)
        while block is not None:
            coming = None if holds_unread(block) or _cores() == 1 else reader.submit(next, blocks, None)
            yield block
            block = coming.result() if coming else next(blocks, None)


class _Notes:
    """Logs gaps and notes, up to a number for each subject that a person will still read."""

    def __init__(self) -> None:
        self._seen: Counter[str] = Counter()

    def show(self, events: Sequence[Event]) -> None:
        for event in events:
            if event.kind in (EventKind.GAP, EventKind.NOTE):
                self._seen[event.subject] += 1
                if self._seen[event.subject] <= SHOWN_NOTES:
                    log.warning("%s", event)
                if self._seen[event.subject] == SHOWN_NOTES:
                    log.warning("%s: further notes are not shown", event.subject)

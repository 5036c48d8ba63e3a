"""The daemon's sources, each behind its double buffer, and whether data is still coming from them."""

import math
import threading
import time
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from acquisition.block import Block, Source
from acquisition.double_buffer import DoubleBuffer
from monitor.daemon.capture_trigger import CaptureTrigger
from monitor.pipeline.pipeline import Pipeline
from monitor.points.instrument import Instrument
from monitor.records.events import note
from monitor.records.figures import Kind
from monitor.records.status import SourceState, SourceStatus, Status
from monitor.records.values import number
from monitor.settings.root import Settings
from monitor.sources.open import open_source

QUIET_STREAM_S = 10.0
LONGEST_START_S = 300.0
"""Several times what compiling takes on a busy PC, and half of what the systemd unit waits."""


@dataclass
class _Inlet:
    name: str
    kind: str
    source: Source
    buffer: DoubleBuffer
    ahead: bool
    heard_at: float | None = None
    over: bool = False

    def status(self, quiet_s: float) -> SourceStatus:
        if trouble := self.buffer.error or self.source.trouble:
            return SourceStatus(self.name, self.kind, SourceState.FAILED, str(trouble))
        if self.over:
            return SourceStatus(self.name, self.kind, SourceState.ENDED)
        heard = self.heard_at is not None and time.monotonic() - self.heard_at < quiet_s
        return SourceStatus(self.name, self.kind, SourceState.RUNNING if heard else SourceState.WAITING)


class Intake:
    def __init__(self, settings: Settings, pipeline: Pipeline):
        self.wake = threading.Event()
        self._settings, self._pipeline = settings, pipeline
        self._inlets: list[_Inlet] = []
        self._fed_at: dict[Instrument, float] = {}
        self._trigger: CaptureTrigger | None = None
        self._made_at, self._started_at = time.monotonic(), math.inf
        self._machine = Status()
        patient = any(source.kind == "folder" for source in settings.sources) or not (
            settings.gauges or settings.wheels
        )
        self.quiet_s = min(settings.machine.stale_after_s, math.inf if patient else QUIET_STREAM_S)
        """How long data may stay away before it is stale."""

    def __enter__(self) -> Self:
        sources = self._settings.sources
        with ExitStack() as stack:
            for place, source in enumerate(sources):
                earlier = sum(other.kind == source.kind for other in sources[:place])
                name = f"{source.kind} {earlier + 1}" if earlier else source.kind
                opened = open_source(source, self._settings, self._pipeline, name)
                stack.callback(opened.close)
                buffer = DoubleBuffer(opened, wake=self.wake)
                stack.callback(buffer.close)
                ahead = source.kind == "simulator" or (source.kind == "replay" and source.speed != 1)
                self._inlets.append(_Inlet(name, source.kind, opened, buffer, ahead))
            if self._settings.captures:
                self._trigger = CaptureTrigger(self._settings.captures, self._pipeline.points.values())
                stack.callback(self._trigger.captures.close)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def start(self) -> None:
        self._started_at = time.monotonic()
        for inlet in self._inlets:
            inlet.buffer.start()

    def stop(self) -> None:
        """Count what live sources have handed over. Only a file will carry on where it stopped."""
        for inlet in self._inlets:
            inlet.buffer.close()
        self.feed(files=False)
        if not any(inlet.source.can_wait for inlet in self._inlets):
            self._pipeline.finish()

    @property
    def ended(self) -> bool:
        return all(inlet.over and not inlet.buffer.error for inlet in self._inlets)

    def feed(self, files: bool) -> bool:
        """Count what has come, from sources that can wait only with `files`. Says if anything changed."""
        changed = False
        for inlet in self._inlets:
            if inlet.over or (inlet.source.can_wait and not files):
                continue
            for block in inlet.buffer.take():
                self._count(block, inlet)
                changed = True
            if inlet.buffer.ended:
                inlet.over = changed = True
                if inlet.buffer.error:
                    message = f"the source failed: {inlet.buffer.error}"
                    self._pipeline.events.append(note(time.time_ns(), inlet.name, message))
                if all(each.over for each in self._inlets):
                    self._pipeline.finish()
        if released := self._pipeline.release(time.time_ns()):
            self._counted(released)
            changed = True
        if changed and self._pipeline.time_ns:
            conditions, now = self._pipeline.conditions, np.array([self._pipeline.time_ns])
            speed = conditions.speed_rpm(now)
            running = None if np.isnan(speed[0]) else bool(conditions.running(speed)[0])
            load_mw = number(conditions.load_mw(now)[0])
            self._machine = Status(speed_rpm=number(speed[0]), load_mw=load_mw, running=running)
        return changed

    def _count(self, block: Block, inlet: _Inlet) -> None:
        if inlet.kind == "opcua":
            block = self._pipeline.clocks.polled(block)
        # A simulator and a fast replay run ahead of the clock, as they are asked to.
        now_ns = None if inlet.ahead else time.time_ns()
        if block.channels:
            inlet.heard_at = time.monotonic()
        self._counted(self._pipeline.feed(block, inlet.name, strict=inlet.kind == "replay", now_ns=now_ns))

    def _counted(self, blocks: list[tuple[Block, list[Instrument]]]) -> None:
        for block, fed in blocks:
            self._fed_at |= dict.fromkeys(fed, time.monotonic())
            if block.channels and block.time_ns(block.end_s) == self._pipeline.time_ns:
                self._pipeline.heard_ns = time.time_ns()
            if block.channels and self._trigger:
                self._trigger.add(block)

    def now_ns(self) -> int | None:
        """While no data comes at all, the record's time goes on with this PC's."""
        pipeline = self._pipeline
        recorded = all(inlet.kind in ("replay", "simulator") for inlet in self._inlets)
        if recorded or not (pipeline.time_ns and self.status().stale):
            return None
        pipeline.heard_ns = pipeline.heard_ns or time.time_ns()
        return pipeline.time_ns + time.time_ns() - pipeline.heard_ns

    @property
    def addresses(self) -> dict[str, str]:
        """Of the sources that listen."""
        return {inlet.name: inlet.source.address for inlet in self._inlets if inlet.source.address}

    def starved(self) -> set[Instrument]:
        """The instruments whose data has stopped coming. That of a file which has ended is complete."""
        if self.ended:
            return set()
        now, slow_s = time.monotonic(), self._settings.machine.stale_after_s
        starved = set()
        for each in self._pipeline.instruments:
            streamed = (each.meter.watched or each.points[0]).kind in (Kind.GAUGE, Kind.BLADE)
            if now - self._fed_at.get(each, self._started_at) > (self.quiet_s if streamed else slow_s):
                starved.add(each)
        return starved

    def status(self) -> Status:
        """May be called from any thread. It is `starting` for as long as a first stream may be awaited."""
        heard = [inlet.heard_at for inlet in self._inlets if inlet.heard_at is not None]
        age_s = time.monotonic() - max(heard) if heard else None
        quiet = (time.monotonic() - self._started_at if age_s is None else age_s) > self.quiet_s
        compiling = self._started_at == math.inf
        hung = compiling and time.monotonic() - self._made_at > LONGEST_START_S
        stale = hung or (quiet and not self.ended)
        sources = [inlet.status(self.quiet_s) for inlet in self._inlets]
        if hung:
            message = f"it has taken over {LONGEST_START_S:g} s, and nothing is measured. Restart the daemon"
            sources.append(SourceStatus("start", "start", SourceState.FAILED, message))
        if self._trigger and (trouble := self._trigger.captures.trouble):
            sources.append(SourceStatus("captures", "captures", SourceState.FAILED, trouble))
        machine = Status() if stale else self._machine
        return replace(
            machine,
            data_age_s=age_s,
            starting=time.monotonic() - self._started_at < QUIET_STREAM_S,
            compiling=compiling,
            stale=stale,
            sources=tuple(sources),
        )

"""Where on the machine's timeline data belongs. Every clock is judged here, and nowhere else."""

import copy
import json
from collections.abc import Callable, Iterator
from dataclasses import asdict, replace

import numpy as np

from acquisition.block import CALENDAR_FROM_NS, UNDATED_FROM_NS, Block, Readings
from dsp.state import State, nested, under
from monitor.pipeline.marks import Marks
from monitor.pipeline.stream_clock import SECOND_NS, StreamClock
from monitor.records.events import Event, note
from monitor.records.spans import Spans
from monitor.records.values import as_array, as_text, iso_time

DAY_NS = 86_400 * SECOND_NS
JUMP_NS = 60 * SECOND_NS  # a stream that jumps by more must bear that out with its next block
WAIT_NS, LONGEST_WAIT_NS = 2 * SECOND_NS, 10 * SECOND_NS
JITTER_NS = SECOND_NS // 10
NOTABLE_NS = 2 * SECOND_NS
CRYSTAL_DRIFT = 2.5e-4  # the most that a sample clock is off by
KEPT_STREAMS = 64


class Clocks:
    """The times of recordings are believed. A live stream's are placed so that none of its data is lost or
    counted twice; where its first blocks leave that in doubt, they wait a moment for those that follow.

    `counted` gives the parts of a span that the readers of a block have already taken data for.
    """

    def __init__(self, counted: Callable[[Block, Spans], Spans]):
        self._counted = counted
        self.time_ns: int | None = None
        """The latest time that data has reached."""
        self.undated_ns = UNDATED_FROM_NS
        """How far undated data has filled the time before the calendar."""
        self.events: list[Event] = []
        self._streams: dict[str, StreamClock] = {}
        self._waiting: dict[str, list[tuple[str, Block]]] = {}
        self._marks = Marks()
        self._ahead_ns = 0
        self._refused: dict[str, int] = {}

    def reach(self, block: Block) -> None:
        """Take note of a block that has been counted."""
        end_ns = block.time_ns(block.end_s)
        self.time_ns = max(self.time_ns or 0, end_ns)
        if end_ns < CALENDAR_FROM_NS:
            self.undated_ns = max(self.undated_ns, end_ns)

    def polled(self, block: Block) -> Block:
        """Values dated by this PC, moved onto the samples' clock if that runs ahead of it."""
        return replace(block, origin_ns=block.origin_ns + self._ahead_ns)

    def admit(self, block: Block, source: str, now_ns: int | None) -> Iterator[Block]:
        """The block as it is to be counted, if it is to be counted yet.

        Given this PC's time, data that is dated more than a day after it is set aside.
        """
        start_ns, end_ns = _span_ns(block)
        if not block.channels:
            yield block
        elif now_ns and end_ns > now_ns + DAY_NS:
            self._set_aside(source, end_ns, "more than a day ahead of this PC's clock", now_ns)
            yield _until(block, now_ns + DAY_NS)
        elif not block.stream:
            yield block
        elif start_ns < CALENDAR_FROM_NS:
            self._set_aside(source, start_ns, "which no working clock gives", now_ns or self.time_ns or 0)
        else:
            name = f"{source}/{block.stream}"
            new = name not in self._streams
            clock = self._streams[name] = self._begin(block, source) if new else self._streams.pop(name)
            if len(self._streams) > KEPT_STREAMS:
                del self._streams[
                    next(each for each in self._streams if each not in self._waiting or each == name)
                ]
            # Its samples may show that the times of these process values are wrong.
            early = (
                new and not _measured(block) and clock.placed_ns(start_ns) < (self.time_ns or 0) - NOTABLE_NS
            )
            if name in self._waiting or early or _jumps(clock, block) or self._collides(clock, block):
                self._waiting.setdefault(name, []).append((source, copy.deepcopy(block)))
            else:
                yield self._place(clock, block)

    def release(self, now_ns: int | None = None) -> Iterator[tuple[str, Block]]:
        """The blocks that have waited long enough, each with its source; without a time, all of them."""
        for name, waiting in list(self._waiting.items()):
            source, blocks, clock = waiting[0][0], [block for _, block in waiting], self._streams[name]
            unanswered = _jumps(clock, blocks[0]) and not any(
                block.channels == blocks[0].channels for block in blocks[1:]
            )
            wait_ns = LONGEST_WAIT_NS if unanswered else WAIT_NS
            if now_ns and now_ns - (blocks[0].received_ns or 0) < wait_ns:
                continue
            del self._waiting[name]
            blocks = self._without_strays(source, clock, blocks)
            if any(self._collides(clock, block) for block in blocks):
                self._make_room(source, clock, blocks)
            for block in blocks:
                yield source, self._place(clock, block)

    def _begin(self, block: Block, source: str) -> StreamClock:
        """A stream that has long been running may have drifted from this PC before it is first heard."""
        start_ns, end_ns = _span_ns(block)
        for other in reversed(self._streams.values()):
            if other.origin_ns == block.origin_ns and block.start_s > 0:
                return StreamClock(block.origin_ns, list(other.knots))
        behind_ns = (block.received_ns or end_ns) - end_ns
        if block.received_ns and start_ns > max(block.received_ns, self.time_ns or 0) + 2 * JUMP_NS:
            message = f"its clock is {-behind_ns / 1e9:.0f} s ahead of this PC's: its data is moved back"
            self.events.append(note(block.received_ns, source, f"stream {block.stream!r}: {message}"))
            return StreamClock(block.origin_ns, [(end_ns, behind_ns, 0.0)])
        drifted = NOTABLE_NS < abs(behind_ns) <= CRYSTAL_DRIFT * block.end_s * 1e9
        shift_ns = behind_ns if drifted and not self._fills_a_gap(block) else 0
        return StreamClock(block.origin_ns, [(end_ns, shift_ns, 0.0)])

    def _fills_a_gap(self, block: Block) -> bool:
        start_ns, end_ns = _span_ns(block)
        counted = self._counted(block, Spans.between(start_ns, (self.time_ns or 0) + 1))
        return bool(len(counted)) and counted.edges[0] >= end_ns - JITTER_NS

    def _collides(self, clock: StreamClock, block: Block) -> bool:
        """Whether new data of a stream falls on time that has been counted."""
        reached_ns = clock.reached_ns.get(_channels(block))
        start_ns, end_ns = _span_ns(block)
        again = (
            reached_ns is not None
            and block.origin_ns == clock.origin_ns
            and start_ns < reached_ns - JITTER_NS / 100
        )
        if again or not _measured(block):
            return False
        shared_ns = self._counted(
            block, Spans.between(clock.placed_ns(start_ns), clock.placed_ns(end_ns))
        ).total_ns()
        tolerated_ns = JITTER_NS / 100 if reached_ns is None else min(JITTER_NS, (end_ns - start_ns) / 2)
        clock.repeating &= shared_ns > tolerated_ns
        return shared_ns > tolerated_ns and not clock.repeating

    def _without_strays(self, source: str, clock: StreamClock, blocks: list[Block]) -> list[Block]:
        """A block has strayed if it jumps, and a later one carries on from where the stream was."""
        kept, reached = [], dict(clock.reached_ns)
        for n, block in enumerate(blocks):
            start_ns, was_ns = block.time_ns(block.start_s), reached.get(_channels(block))
            later = [
                each.time_ns(each.start_s) for each in blocks[n + 1 :] if each.channels == block.channels
            ]
            if was_ns is not None and abs(start_ns - was_ns) > JUMP_NS:
                repeated = block.origin_ns == clock.origin_ns and start_ns < was_ns
                returns = any(abs(time_ns - was_ns) < abs(start_ns - was_ns) / 2 for time_ns in later)
                unborn = (
                    not later
                    and block.received_ns
                    and clock.placed_ns(start_ns) > block.received_ns + JUMP_NS + self._ahead_ns
                )
                if (returns or unborn) and not repeated:
                    self._set_aside(
                        source, start_ns, "far from the rest of its stream", clock.placed_ns(was_ns)
                    )
                    continue
            reached[_channels(block)] = max(block.time_ns(block.end_s), was_ns or 0)
            kept.append(block)
        return kept

    def _make_room(self, source: str, clock: StreamClock, blocks: list[Block]) -> None:
        """Counted time is not counted again. Other data for that time is moved, since its clock is wrong."""
        measured = [block for block in blocks if _measured(block)]
        first = min(measured, key=lambda block: block.time_ns(block.start_s))
        start_ns = clock.placed_ns(first.time_ns(first.start_s))
        others = [other for other in self._streams.values() if other is not clock]
        rivals = [other for other in others if _channels(first) in other.reached_ns]
        contested = any(other.heard_ns > (first.received_ns or 0) for other in rivals)
        same = self._marks.same(measured, any(other.origin_ns == first.origin_ns for other in others))
        if same or (same is None and contested):
            clock.repeating = True
            self.events.append(
                note(start_ns, source, "data came again for time that has been counted; it counts once")
            )
            return
        if contested:
            clock.move(self.undated_ns - start_ns)
            message = "two streams send other data for the same time: the newer one's is counted as undated"
            self.events.append(note(start_ns, source, message))
            return
        counted = self._counted(first, Spans.between(start_ns, (self.time_ns or 0) + 1))
        to_ns = int(counted.edges[-1])
        if first.received_ns and rivals:
            # If the stream before kept this PC's time, that shows how long the sender was away.
            before = rivals[-1]
            latency_ns = before.heard_ns - before.placed_ns(before.reached_ns[_channels(first)])
            resumed_ns = first.received_ns - latency_ns - round((first.end_s - first.start_s) * 1e9)
            if abs(latency_ns) < JUMP_NS and resumed_ns - to_ns > NOTABLE_NS:
                to_ns = resumed_ns
        clock.move(to_ns - start_ns)
        if to_ns - start_ns > NOTABLE_NS:
            message = (
                f"the clock went back by {(to_ns - start_ns) / 1e9:.1f} s: its data is moved that far ahead"
            )
            self.events.append(note(to_ns, source, message))

    def _place(self, clock: StreamClock, block: Block) -> Block:
        """The block on the machine's timeline. If it takes its stream further, it steers that clock."""
        end_ns, channels = block.time_ns(block.end_s), _channels(block)
        onward = block.origin_ns != clock.origin_ns or end_ns > clock.reached_ns.get(channels, 0)
        placed = clock.placed(block)
        clock.heard_ns = max(clock.heard_ns, block.received_ns or 0)
        if onward:
            clock.origin_ns, clock.reached_ns[channels] = block.origin_ns, end_ns
            if _measured(block) and not clock.repeating:
                self._marks.add(block)
            if block.received_ns:
                clock.steer(end_ns, block.received_ns)
                placed_ns = placed.time_ns(placed.end_s)
                ahead_ns = max(placed_ns - block.received_ns, 0)
                if (
                    _measured(block)
                    and placed_ns >= (self.time_ns or 0) - JUMP_NS
                    and abs(ahead_ns - self._ahead_ns) > NOTABLE_NS
                ):
                    self._ahead_ns = ahead_ns
        return placed

    def _set_aside(self, source: str, dated_ns: int, why: str, now_ns: int) -> None:
        """A stream of such blocks is noted once a minute."""
        if abs(now_ns - self._refused.get(source + why, 0)) >= JUMP_NS:
            self._refused[source + why] = now_ns
            self.events.append(
                note(now_ns, source, f"data dated {iso_time(dated_ns)} was set aside: that is {why}")
            )

    def state(self) -> State:
        streams = json.dumps({name: asdict(clock) for name, clock in self._streams.items()})
        own = {"streams": as_array(streams), "times_ns": np.array([self.undated_ns, self._ahead_ns])}
        return own | nested("marks", self._marks.state())

    def restore(self, state: State) -> None:
        self._streams = {
            name: StreamClock(**each) for name, each in json.loads(as_text(state["streams"])).items()
        }
        self.undated_ns, self._ahead_ns = state["times_ns"].tolist()
        self._marks.restore(under("marks", state))


def _span_ns(block: Block) -> tuple[int, int]:
    return block.time_ns(block.start_s), block.time_ns(block.end_s)


def _channels(block: Block) -> str:
    """A short name for a block's set of channels."""
    return min(block.channels)


def _measured(block: Block) -> bool:
    return bool(block.sampled or block.arrivals)


def _jumps(clock: StreamClock, block: Block) -> bool:
    """Whether a block lies further from its stream's last than the time since then explains."""
    reached_ns = clock.reached_ns.get(_channels(block))
    if reached_ns is None:
        return False
    silent_ns = max((block.received_ns or 0) - clock.heard_ns, 0)
    return not -JUMP_NS <= block.time_ns(block.start_s) - reached_ns <= silent_ns + JUMP_NS


def _until(block: Block, end_ns: int) -> Block:
    """What is left of a block that ends too late: its notes, its cursor and its earlier process values."""
    limit_s = (end_ns - block.origin_ns) / 1e9
    process = {
        name: Readings(each.times_s[earlier], each.values[earlier], each.unit)
        for name, each in block.process.items()
        if not block.stream and (earlier := each.times_s < limit_s).any()
    }
    end_s = max((each.times_s[-1] + 1e-6 for each in process.values()), default=block.start_s)
    return replace(block, end_s=float(end_s), sampled={}, arrivals={}, process=process, stream="")

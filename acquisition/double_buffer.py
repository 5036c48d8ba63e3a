"""Two halves of a limited size: a source's thread fills one while the other is processed."""

import threading
import time
from dataclasses import dataclass, field, replace

import numpy as np

from acquisition.block import Block, Readings, Samples, Source
from acquisition.supervision import supervised

HALF_BYTES = 48 << 20
MOST_BLOCKS = 16384
NEARLY_FULL = 0.75


@dataclass
class _Run:
    """Blocks that follow one another, joined so that the pipeline handles few large ones."""

    first: Block
    end_s: float
    cursor: str | None
    notes: list[str]
    received_ns: int | None = None
    parts: dict[tuple[str, str], list[np.ndarray]] = field(default_factory=dict)
    sampled_until_s: dict[str, float] = field(default_factory=dict)

    def takes(self, block: Block) -> bool:
        if block.origin_ns != self.first.origin_ns or (
            block.arrivals and abs(block.start_s - self.end_s) > 1e-6
        ):
            return False
        for name, new in block.sampled.items():
            old = self.first.sampled[name]
            same_kind = (new.rate_hz, new.unit, new.values.dtype) == (old.rate_hz, old.unit, old.values.dtype)
            if not same_kind or abs(new.start_s - self.sampled_until_s[name]) * new.rate_hz > 0.01:
                return False
        units_hold = all(new.unit == self.first.process[name].unit for name, new in block.process.items())
        return units_hold and block.start_s >= self.first.start_s and block.end_s >= self.end_s

    def joined(self) -> Block:
        """One block. The parts are given up one by one, so that the data is never held twice."""
        whole = {key: _joined(self.parts.pop(key)) for key in list(self.parts)}
        first = self.first
        return replace(
            first,
            end_s=self.end_s,
            sampled={
                name: Samples(whole["sampled", name], old.rate_hz, old.start_s, old.unit, old.rate_assumed)
                for name, old in first.sampled.items()
            },
            arrivals={name: whole["arrivals", name] for name in first.arrivals},
            process={
                name: Readings(whole["times", name], whole["values", name], old.unit)
                for name, old in first.process.items()
            },
            notes=tuple(self.notes),
            received_ns=self.received_ns,
            cursor=self.cursor,
        )


def _joined(parts: list[np.ndarray]) -> np.ndarray:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _arrays(block: Block) -> dict[tuple[str, str], np.ndarray]:
    arrays = {("sampled", name): samples.values for name, samples in block.sampled.items()}
    arrays |= {("arrivals", name): times for name, times in block.arrivals.items()}
    for name, readings in block.process.items():
        arrays |= {("times", name): readings.times_s, ("values", name): readings.values}
    return arrays


class _Half:
    def __init__(self, size: int):
        self._size, self.blocks = size, 0
        self._held = 0
        """Bytes. Cursors count too, as that of a large folder has megabytes."""
        self._cursor: str | None = None
        self.runs: list[_Run] = []
        self._latest: dict[object, _Run] = {}

    def has_room(self, size: int) -> bool:
        """One block always fits."""
        return not self.blocks or (self._held + size <= self._size and self.blocks < MOST_BLOCKS)

    @property
    def filling_up(self) -> bool:
        return max(self._held / self._size, self.blocks / MOST_BLOCKS) > NEARLY_FULL

    def add(self, block: Block, arrays: dict[tuple[str, str], np.ndarray], size: int) -> None:
        """Copy a block's arrays in, and put it at the end of the run that it carries on, or of a new one."""
        shape = (block.stream, *arrays)
        run = self._latest.get(shape)
        # A cursor vouches for all before it, so a block with one joins only the last run.
        if run is None or not run.takes(block) or (block.cursor is not None and run is not self.runs[-1]):
            run = self._latest[shape] = _Run(block, block.end_s, None, [])
            self.runs.append(run)
        for key, array in arrays.items():
            run.parts.setdefault(key, []).append(array.copy())
        self._held += size
        run.sampled_until_s = {name: samples.end_s for name, samples in block.sampled.items()}
        run.end_s, run.cursor = block.end_s, run.cursor if block.cursor is None else block.cursor
        run.notes += block.notes
        run.received_ns = block.received_ns
        if block.cursor is not None and block.cursor is not self._cursor:
            self._cursor = block.cursor
            self._held += len(block.cursor)
        self.blocks += 1


class DoubleBuffer:
    """When the half being filled is full, a source that can wait does; the data of one that cannot is
    dropped, which leaves a gap. `wake` is set when a half is filling up, and when the source ends."""

    def __init__(self, source: Source, wake: threading.Event, half_bytes: int = HALF_BYTES):
        self._source, self._wake = source, wake
        self._half_bytes, self._filling = half_bytes, _Half(half_bytes)
        self._swapped = threading.Condition()
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._fill, name="source", daemon=True)
        self._finished = False
        self._dropped = 0
        self.ended = False
        """Whether the source is over and all its data has been taken."""
        self.error: Exception | None = None
        """What ended a source that is not started again."""

    def start(self) -> None:
        self._thread.start()

    def take(self) -> list[Block]:
        """All that has come. It never waits."""
        with self._swapped:
            self._filling, taken = _Half(self._half_bytes), self._filling
            self.ended = self._finished
            self._swapped.notify()
        blocks = [run.joined() for run in taken.runs]
        if self._source.can_wait:
            return blocks
        # Joining has mixed up a live source's order, and speed must be known before the samples it goes with.
        return sorted(blocks, key=lambda block: not block.process or bool(block.sampled or block.arrivals))

    def close(self) -> None:
        self._stop.set()
        with self._swapped:
            self._swapped.notify()
        if self._thread.is_alive():
            self._thread.join(10)

    def _fill(self) -> None:
        try:
            for block in supervised(self._source, self._stop):
                if not self._put(block):
                    break
        except Exception as error:
            self.error = error
        with self._swapped:
            self._finished = not self._stop.is_set()
        self._wake.set()

    def _put(self, block: Block) -> bool:
        """Wait for room, or drop the block. False if it was told to stop meanwhile."""
        if block.stream and block.received_ns is None:
            block = replace(block, received_ns=time.time_ns())
        arrays = _arrays(block)
        size = sum(array.nbytes for array in arrays.values())
        with self._swapped:
            while not self._filling.has_room(size):
                self._wake.set()
                if self._stop.is_set():
                    return False
                if not self._source.can_wait:
                    self._dropped += 1
                    return True
                self._swapped.wait()
            if self._dropped:
                note = f"overrun: processing fell behind, and {self._dropped} blocks were lost"
                block, self._dropped = replace(block, notes=(note, *block.notes)), 0
            self._filling.add(block, arrays, size)
            if self._filling.filling_up:
                self._wake.set()
        return True

"""Many files as one stream of blocks, in time order."""

import hashlib
import json
import math
import threading
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from acquisition.block import UNDATED_FROM_NS, Block, InputError, Readings, Samples, Source
from acquisition.files.contents import Contents, FileOptions
from acquisition.files.cursors import EventCursor, SampleCursor, Timer
from acquisition.files.open import find_channels, open_file

REMEMBERED_FILES = 2000
FINGERPRINT_BYTES = 1 << 22
MOST_BLOCK_VALUES = 1 << 23
PACED_BLOCK_S = 0.1
SAME_LISTENING_S = 0.1


@dataclass(frozen=True)
class _File:
    path: Path
    origin_ns: int | None
    start_s: float
    from_zero: bool
    """Whether its times begin with the recording: at the first sample or pulse, or before a trigger."""


class FileStream(Source):
    """A source. Overlapping files give their shared time twice, and the pipeline counts it once.

    Files without a date follow one another from `after_ns` on. Where each was put is kept in the blocks'
    cursor, by a fingerprint of its content, so that it gets the same time when it is met again. Files
    that may be `growing` are known by their name and beginning instead.
    """

    can_wait = True

    def __init__(
        self,
        paths: Sequence[Path],
        options: FileOptions,
        channels: Collection[str] | None = None,
        *,
        cursor: str | None = None,
        after_ns: int = 0,
        speed: float | None = None,
        block_samples: int = 1 << 20,
        growing: bool = False,
    ):
        self._options, self._names, self._block_samples = options, channels, block_samples
        self._placed: dict[str, int] = json.loads(cursor) if cursor else {}
        self._reached_ns, self._speed, self._growing = after_ns, speed, growing
        self.counted: Callable[[int, int], bool] = lambda _start_ns, _end_ns: False
        """Says of a span that nobody needs it again, so that it is neither read nor waited for."""
        self._listened_ns = 0
        self.found: dict[Path, set[str]] = {}
        """The wanted channels in each file that was given at the start."""
        self.available: set[str] = set()
        self.progress = 0.0
        self.waiting: list[_File] = []
        self.playing = Path()
        for path in paths:
            self.found[Path(path)] = self.add(Path(path))

    def add(self, path: Path) -> set[str]:
        with open_file(path, self._options, glance=True) as contents:
            self.available.update(series.name for series in contents.series)
            cursors = self._cursors(contents, [], glance=True)
            if self._growing and not cursors:
                raise InputError("it holds none of the configured channels")
            start_s = min((cursor.next_s for cursor in cursors.values()), default=0)
            start_s = start_s if math.isfinite(start_s) else 0
            steps_s = [(each.end_s - each.next_s) / each.size for each in cursors.values() if each.size]
            self.waiting.append(_File(path, contents.origin_ns, start_s, start_s <= 1.5 * max([0, *steps_s])))
        return set(cursors)

    def _cursors(
        self, contents: Contents, notes: list[str], glance: bool = False
    ) -> dict[str, SampleCursor | EventCursor]:
        names = (
            self._names
            if self._names is not None
            else dict.fromkeys(series.name for series in contents.series)
        )
        timer = Timer(self._options, notes)
        cursors: dict[str, SampleCursor | EventCursor] = {}
        for name, pieces in sorted(find_channels(contents, names, self._options).items()):
            pieces = (
                [replace(series, length=min(series.length, 64)) for series in pieces] if glance else pieces
            )
            sampled = pieces[0].kind == "sampled"
            cursors[name] = (
                SampleCursor(pieces, timer) if sampled else EventCursor(pieces, self._options, notes)
            )
        return cursors

    def blocks(self, stop: threading.Event) -> Iterator[Block]:
        due_at = time.monotonic()
        for block in self._blocks():
            if self._speed:
                due_at = max(due_at + (block.end_s - block.start_s) / self._speed, time.monotonic() - 1)
                stop.wait(max(due_at - time.monotonic(), 0))
            if stop.is_set():
                return
            yield block
        self.progress = 1.0

    def _blocks(self) -> Iterator[Block]:
        undated = [file for file in self.waiting if file.origin_ns is None]
        # Files that all start at different seconds share one axis; those that start alike follow each other.
        marks = {file.path: self._fingerprint(file.path) for file in undated}
        starts = {marks[file.path]: 0 if file.from_zero else file.start_s for file in undated}
        share_axis = len(set(starts.values())) == len(starts) > 1
        dated = sorted((file for file in self.waiting if file.origin_ns is not None), key=_start_ns)
        self.waiting = dated + (sorted(undated, key=_start_ns) if share_axis else undated)
        axis_ns, total = None, len(self.waiting)
        for number in range(total):
            file = self.waiting.pop(0)
            self.playing, origin_ns, cursor = file.path, file.origin_ns, None
            notes: list[str] = []
            if origin_ns is None:
                origin_ns, cursor = self._place(file, marks[file.path], axis_ns), json.dumps(self._placed)
                if axis_ns and (shared_s := (self._reached_ns - origin_ns) / 1e9 - file.start_s) > 1e-3:
                    notes.append(f"it has no date, and its first {shared_s:.6g} s are taken as an overlap")
                axis_ns = origin_ns if share_axis else None
            with open_file(file.path, self._options) as contents:
                for block, done in self._play(contents, origin_ns, file.path.name, notes):
                    self.progress = (number + done) / total
                    yield replace(block, cursor=cursor) if cursor else block

    def _fingerprint(self, path: Path) -> str:
        with path.open("rb") as data:
            mark = bytes(path) + data.read(256) if self._growing else data.read(FINGERPRINT_BYTES)
            # Text is known by its beginning, but binary files may all begin with the same time array.
            if not self._growing and b"\0" in mark:
                for part in range(64):
                    data.seek(path.stat().st_size * part // 64)
                    mark += data.read(4096)
        return hashlib.sha256(mark).hexdigest()[:16]

    def _place(self, file: _File, fingerprint: str, axis_ns: int | None) -> int:
        following_ns = (self._reached_ns or UNDATED_FROM_NS) - round(file.start_s * 1e9)
        origin_ns = self._placed.setdefault(fingerprint, axis_ns or following_ns)
        if len(self._placed) > REMEMBERED_FILES:
            del self._placed[next(iter(self._placed))]
        return origin_ns

    def _play(
        self, contents: Contents, origin_ns: int, file_name: str, notes: list[str]
    ) -> Iterator[tuple[Block, float]]:
        notes = notes + contents.notes
        cursors = self._cursors(contents, notes)
        every = cursors.values()
        first_s = min((cursor.next_s for cursor in every), default=math.inf)
        last_s = max((cursor.end_s for cursor in every), default=-math.inf)
        if first_s > last_s:
            return
        if any(isinstance(cursor, SampleCursor) and cursor.rate_assumed for cursor in every):
            notes.append("it gives no sample rate, so no life can be given: set [files] sample_rate_hz")
        listening = any(isinstance(cursor, EventCursor) and cursor.pulses for cursor in every)
        if listening:
            first_s = min(first_s, 0) if contents.is_recording else first_s
            silent_since_s = (self._listened_ns - origin_ns) / 1e9
            first_s = silent_since_s if 0 < first_s - silent_since_s < SAME_LISTENING_S else first_s
            self._listened_ns = origin_ns + round(last_s * 1e9)
        self._reached_ns = max(self._reached_ns, origin_ns + round(last_s * 1e9))
        length_s = self._block_length_s(list(every), last_s - first_s)
        start_s = first_s
        while any(cursor.next_s < math.inf for cursor in every):
            if not listening:
                start_s = min(cursor.next_s for cursor in every)
            end_s = min(start_s + length_s, last_s, *(cursor.break_s for cursor in every))
            end_s = max(end_s, start_s + 1e-6) if start_s < last_s else start_s + length_s
            # The block before uncounted time is read too, for the process values that hold into it.
            skip = self.counted(origin_ns + round(start_s * 1e9), origin_ns + round((end_s + length_s) * 1e9))
            taken = {name: cursor.take(end_s, skip=skip) for name, cursor in cursors.items()}
            if not skip:
                events = {name: each for name, each in taken.items() if isinstance(each, Readings)}
                pulses = {name for name in events if getattr(cursors[name], "pulses", False)}
                block = Block(
                    origin_ns,
                    start_s,
                    end_s,
                    {name: each for name, each in taken.items() if isinstance(each, Samples)},
                    {name: each.times_s for name, each in events.items() if name in pulses},
                    {name: each for name, each in events.items() if name not in pulses},
                    notes=tuple(f"{file_name}: {note}" for note in notes),
                )
                notes = []
                yield block, min((end_s - first_s) / (last_s - first_s), 1)
            start_s = end_s

    def _block_length_s(self, cursors: list[SampleCursor | EventCursor], duration_s: float) -> float:
        rates = [
            each.rate_hz if isinstance(each, SampleCursor) else each.size / duration_s for each in cursors
        ]
        length_s = min(self._block_samples / max(rates), MOST_BLOCK_VALUES / sum(rates))
        # Pulses cost far more memory each than samples do, once they are deflections.
        if pulses := sum(
            rate for each, rate in zip(cursors, rates, strict=True) if isinstance(each, EventCursor)
        ):
            length_s = min(length_s, self._block_samples / 4 / pulses)
        return min(length_s, PACED_BLOCK_S * self._speed) if self._speed else length_s


def _start_ns(file: _File) -> int:
    return (file.origin_ns or 0) + round(file.start_s * 1e9)

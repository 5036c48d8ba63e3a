"""Many files as one stream of blocks, in time order."""

import heapq
import json
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Collection, Generator, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from acquisition.block import CALENDAR_FROM_NS, Block, InputError, Readings, Samples, Source
from acquisition.files.contents import Contents, FileOptions
from acquisition.files.cursors import EventCursor, SampleCursor, Timer
from acquisition.files.identity import Identity, identify
from acquisition.files.journal import Journal
from acquisition.files.open import find_channels, open_file
from acquisition.files.repeated_hour import Pass, Span, choose_pass, near_repeated_hour, possible_passes
from acquisition.files.undated import Stretch, UndatedAxis
from acquisition.files.unread import OpenFile
from acquisition.files.unwritten import Rows

BLOCK_SAMPLES = 1 << 20  # of one channel
MOST_BLOCK_VALUES, MOST_UNREAD_VALUES = 1 << 23, 1 << 25
MOST_PULSES = 1 << 18  # they cost far more memory each than samples do, once they are deflections
PACED_BLOCK_S = 0.1
SAME_LISTENING_S = 0.1
SAME_SEAM_S = 1e-3  # undated files on one axis that share less than this merely touch

Cursors = dict[str, SampleCursor | EventCursor]


@dataclass
class _File:
    path: Path
    options: FileOptions
    channels: set[str]
    process_only: bool
    start_s: float
    start_ns: int
    """By its own clock, whether or not that is believed."""
    dated: bool
    from_zero: bool
    """Whether its times begin with the recording: at the first sample or pulse, or before a trigger."""
    unwritten: Mapping[int, Rows]
    modified_ns: int
    identity: Identity | None = None
    """Of a file whose own times do not say where it belongs."""
    passes: dict[Pass, Span] = field(default_factory=dict)
    """Where it may lie, if it is near the hour that comes twice."""
    notes: list[str] = field(default_factory=list)


class FileStream(Source):
    """A source. Overlapping files give their shared time twice, and the pipeline counts it once.

    Dated files of process values alone come first, so that the speed is known for the samples; then the
    other dated files; then the undated, on their own axis from `after_ns` on. Where each of those was put
    is kept in the blocks' cursor, by its content, so that it gets the same time when it is met again.

    Where a file has several of the `unread` channels, they are given as `Unread`.
    """

    can_wait = True
    restarts = False

    def __init__(
        self,
        paths: Sequence[Path],
        options: FileOptions,
        channels: Collection[str] | None = None,
        *,
        cursor: str | None = None,
        after_ns: int = 0,
        speed: float | None = None,
        block_samples: int = BLOCK_SAMPLES,
        growing: bool = False,
        unread: Collection[str] = (),
    ):
        self._options, self._names, self._block_samples = options, channels, block_samples
        self._speed, self._growing, self._unread = speed, growing, unread
        self.journal = Journal(cursor)
        placed = self.journal.format_1 or {}
        # A folder's cursor of format 1 holds the stream's as its last item.
        self._format_1 = json.loads(placed[-1] or "{}") if isinstance(placed, list) else placed
        self._undated = UndatedAxis(self.journal, after_ns, self._format_1)
        self._shared_origin_ns: int | None = None
        self.counted: Callable[[int, int], bool] = lambda _start_ns, _end_ns: False
        """Says of a span that nobody needs it again, so that it is neither read nor waited for."""
        self._listened_ns = 0
        self.found: dict[Path, set[str]] = {}
        """The wanted channels in each file that was given at the start."""
        self.available: set[str] = set()
        self.unused: set[str] = set()
        """The available channels that are not wanted."""
        self.progress = 0.0
        self.waiting: list[_File] = []
        for path in paths:
            self.found[Path(path)] = self.add(Path(path))

    def add(self, path: Path, unwritten: Mapping[int, Rows] | None = None) -> set[str]:
        """Gives the wanted channels that the file holds. Its `unwritten` samples are left out."""
        file = self._glance(path, unwritten or {})
        if self._growing and not file.channels:
            raise InputError(f"{path}: it holds none of the configured channels")
        if file.dated and file.identity and (first := self._span(path, self._options)):
            second = None
            with suppress(InputError):
                second = self._span(path, replace(self._options, second_pass=True))
            file.passes = possible_passes(first, second)
        self.waiting.append(file)
        return file.channels

    def keep_place(self, path: Path) -> None:
        """Know by its content a file that a cursor of format 1 has placed by its name."""
        if self._format_1 and (file := self._glance(path, {}).identity) and file.format_1 in self._format_1:
            with open_file(path, self._options) as contents:
                self._undated.place(file, *_extent_s(self._cursors(contents, [])), None)

    def _glance(self, path: Path, unwritten: Mapping[int, Rows]) -> _File:
        with open_file(path, self._options, glance=True) as contents:
            self.available.update(series.name for series in contents.series)
            cursors = self._cursors(contents, [], glance=True)
            used = {
                each.name
                for pieces in find_channels(contents, cursors, self._options).values()
                for each in pieces
            }
            self.unused.update(series.name for series in contents.series if series.name not in used)
            start_s = _extent_s(cursors)[0]
            start_s = start_s if math.isfinite(start_s) else 0
            steps_s = [(each.end_s - each.next_s) / each.size for each in cursors.values() if each.size]
            start_ns = (contents.origin_ns or 0) + round(start_s * 1e9)
            file = _File(
                path,
                self._options,
                set(cursors),
                process_only=all(
                    isinstance(each, EventCursor) and not each.pulses for each in cursors.values()
                ),
                start_s=start_s,
                start_ns=start_ns,
                dated=contents.origin_ns is not None and start_ns >= CALENDAR_FROM_NS,
                from_zero=start_s <= 1.5 * max([0, *steps_s]),
                unwritten=unwritten,
                modified_ns=path.stat().st_mtime_ns,
            )
            if not file.dated or near_repeated_hour(start_ns, self._options.time_zone):
                file.identity = identify(path, contents, self.journal, self._growing)
            if not file.dated and contents.origin_ns is not None:
                file.notes.append(
                    "it is dated before 1990, as by a clock that was not set, and counts as undated"
                )
        return file

    def _span(self, path: Path, options: FileOptions) -> Span | None:
        with open_file(path, options) as contents:
            first_s, last_s = _extent_s(self._cursors(contents, []))
        origin_ns = contents.origin_ns or 0
        return (
            (origin_ns + round(first_s * 1e9), origin_ns + round(last_s * 1e9)) if first_s < last_s else None
        )

    def _cursors(self, contents: Contents, notes: list[str], glance: bool = False) -> Cursors:
        names = (
            self._names
            if self._names is not None
            else dict.fromkeys(series.name for series in contents.series)
        )
        timer = Timer(self._options, notes)
        cursors: Cursors = {}
        for name, pieces in sorted(find_channels(contents, names, self._options).items()):
            pieces = (
                [replace(series, length=min(series.length, 64)) for series in pieces] if glance else pieces
            )
            sampled = pieces[0].kind == "sampled"
            cursors[name] = (
                SampleCursor(pieces, timer) if sampled else EventCursor(pieces, self._options, notes)
            )
        return cursors

    def blocks(
        self, stop: threading.Event, failures: dict[Path, Exception] | None = None
    ) -> Generator[Block, None, None]:
        """With `failures`, a file that cannot be read is entered there, and the others go on."""
        due_at = time.monotonic()
        for block in self._blocks(failures):
            if self._speed:
                due_at = max(due_at + (block.end_s - block.start_s) / self._speed, time.monotonic() - 1)
                stop.wait(max(due_at - time.monotonic(), 0))
            if stop.is_set():
                return
            yield replace(block, cursor=self.journal.text)
        self.progress = 1.0

    def _blocks(self, failures: dict[Path, Exception] | None) -> Iterator[Block]:
        files, self.waiting = self.waiting, []
        self._settle_repeated_hour(files)
        dated = sorted((file for file in files if file.dated), key=lambda file: file.start_ns)
        undated = [file for file in files if not file.dated]
        # Files that all start at different seconds share one axis; those that start alike follow each other.
        starts = {
            file.identity.fingerprint: 0 if file.from_zero else file.start_s
            for file in undated
            if file.identity
        }
        share_axis = len(set(starts.values())) == len(starts) > 1
        if share_axis:
            undated.sort(key=lambda file: file.start_s)
        self._shared_origin_ns, self.progress = None, 0.0

        def read(file: _File) -> Iterator[Block]:
            reported = 0.0
            try:
                with open_file(file.path, file.options) as contents:
                    for block, done in self._play(file, contents, share_axis):
                        self.progress = min(self.progress + (done - reported) / len(files), 1)
                        reported = done
                        yield block
            except Exception as error:
                if failures is None:
                    raise
                failures[file.path] = error

        yield from _merged([(file.start_ns, read(file)) for file in dated if file.process_only])
        for file in [file for file in dated if not file.process_only] + undated:
            yield from read(file)

    def _settle_repeated_hour(self, files: list[_File]) -> None:
        """Files that can lie in only one pass are put there first, and the others then in order of time."""
        near = [file for file in files if file.passes]
        for file in sorted(
            near, key=lambda file: (len(file.passes), file.start_ns, file.modified_ns, file.path)
        ):
            assert file.identity
            chosen = choose_pass(self.journal, file.identity, file.passes, file.channels, file.modified_ns)
            if chosen == Pass.NEITHER:
                file.dated = False
                file.notes.append(
                    "other files hold its time in the hour that comes twice, so it counts as undated"
                )
                continue
            file.options = replace(file.options, second_pass=chosen == Pass.SECOND)
            file.start_ns = file.passes[chosen][0]
            if len(file.passes) > 1:
                file.notes.append(
                    f"it starts in the hour that comes twice, and is taken to be of the {chosen}"
                )

    def _place(self, file: _File, first_s: float, last_s: float, share_axis: bool) -> list[Stretch]:
        assert file.identity
        reached_ns = self._undated.reached_ns
        stretches = self._undated.place(file.identity, first_s, last_s, self._shared_origin_ns)
        origin_ns = stretches[0].origin_ns
        shared_s = (reached_ns - origin_ns) / 1e9 - first_s
        if origin_ns == self._shared_origin_ns and shared_s > SAME_SEAM_S:
            file.notes.append(f"it has no date, and its first {shared_s:.6g} s are taken as an overlap")
        # New files join an axis only at the end of all that is placed, where nothing else can lie.
        at_end = stretches[-1].end_ns == self._undated.reached_ns
        if share_axis and at_end:
            self._shared_origin_ns = stretches[-1].origin_ns
        return stretches

    def _play(self, file: _File, contents: Contents, share_axis: bool) -> Iterator[tuple[Block, float]]:
        """Its blocks, each with the share of the file that is done."""
        notes = list(contents.notes)
        cursors = self._cursors(contents, notes)
        first_s, last_s = _extent_s(cursors)
        if first_s > last_s:
            return
        if file.dated:
            stretches = [Stretch(contents.origin_ns or 0, last_s)]
        else:
            stretches = self._place(file, first_s, last_s, share_axis)
        if file.unwritten:
            series = [
                replace(each, unwritten=file.unwritten.get(n, ())) for n, each in enumerate(contents.series)
            ]
            cursors = self._cursors(replace(contents, series=series), [])
            names = ", ".join(sorted({series[n].name for n in file.unwritten}))
            notes.append(f"runs of zeros in {names} are taken as not written, and are left out")
        notes, origin_ns, every = file.notes + notes, stretches[0].origin_ns, cursors.values()
        if not any(cursor.size for cursor in every):
            yield (
                Block(
                    origin_ns, first_s, first_s, notes=tuple(f"{file.path.name}: {note}" for note in notes)
                ),
                1,
            )
            return
        if any(isinstance(cursor, SampleCursor) and cursor.rate_assumed for cursor in every):
            notes.append("it gives no sample rate, so no life can be given: set [files] sample_rate_hz")
        listening = any(isinstance(cursor, EventCursor) and cursor.pulses for cursor in every)
        if listening:
            first_s = min(first_s, 0) if contents.is_recording else first_s
            silent_since_s = (self._listened_ns - origin_ns) / 1e9
            first_s = silent_since_s if 0 < first_s - silent_since_s < SAME_LISTENING_S else first_s
            self._listened_ns = origin_ns + round(last_s * 1e9)
        deferred = [
            each for name, each in cursors.items() if name in self._unread and isinstance(each, SampleCursor)
        ]
        opened = OpenFile(file.path, contents)
        for cursor in deferred if len(deferred) > 1 else ():
            cursor.left_in = opened
        length_s = self._block_length_s(list(every), last_s - first_s)
        start_s = first_s
        while any(cursor.next_s < math.inf for cursor in every):
            if not listening:
                start_s = min(cursor.next_s for cursor in every)
            while len(stretches) > 1 and start_s > stretches[0].until_s - 1e-9:
                del stretches[0]
            origin_ns, until_s = stretches[0]
            end_s = min(start_s + length_s, last_s, until_s, *(cursor.break_s for cursor in every))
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
                    notes=tuple(f"{file.path.name}: {note}" for note in notes),
                )
                notes = []
                yield block, min((end_s - first_s) / (last_s - first_s), 1)
            start_s = end_s

    def _block_length_s(self, cursors: list[SampleCursor | EventCursor], duration_s: float) -> float:
        rates = [
            each.rate_hz if isinstance(each, SampleCursor) else each.size / duration_s for each in cursors
        ]
        read = sum(
            rate for each, rate in zip(cursors, rates, strict=True) if not getattr(each, "left_in", None)
        )
        pulses = sum(rate for each, rate in zip(cursors, rates, strict=True) if isinstance(each, EventCursor))
        length_s = 1 / max(
            max(rates) / self._block_samples,
            sum(rates) / MOST_UNREAD_VALUES,
            read / MOST_BLOCK_VALUES,
            pulses / min(self._block_samples / 4, MOST_PULSES),
        )
        return min(length_s, PACED_BLOCK_S * self._speed) if self._speed else length_s


def _extent_s(cursors: Cursors) -> tuple[float, float]:
    return (
        min((cursor.next_s for cursor in cursors.values()), default=math.inf),
        max((cursor.end_s for cursor in cursors.values()), default=-math.inf),
    )


def _merged(files: list[tuple[int, Iterator[Block]]]) -> Iterator[Block]:
    """The blocks of files by their start. Files come by theirs, and each is opened only when it is due."""
    coming = deque(enumerate(files))
    heap: list[tuple[int, int, Block, Iterator[Block]]] = []
    while coming or heap:
        if coming and (not heap or coming[0][1][0] <= heap[0][0]):
            number, (_, blocks) = coming.popleft()
        else:
            _, number, block, blocks = heapq.heappop(heap)
            yield block
        if following := next(blocks, None):
            heapq.heappush(heap, (following.time_ns(following.start_s), number, following, blocks))

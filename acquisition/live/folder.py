"""A folder into which a DAQ program writes its files."""

import stat
import threading
import time
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from acquisition.block import Block, InputError, Source
from acquisition.files.contents import FileOptions
from acquisition.files.journal import short_hash
from acquisition.files.stream import FileStream
from acquisition.files.unwritten import find_unwritten, read_bytes

POLL_S = 0.5
REST_PER_SCAN = 4  # so that looking through a large folder takes at most a fifth of the time
FIRST_RETRY_S, LONGEST_RETRY_S = 1.0, 600.0
STALLED_COPY_S = 600.0  # after this, what is whole of a file with zeros is counted
UNFINISHED = (".tmp", ".part", ".partial", ".filepart", ".lock", ".tdms_index")
VERSIONS, CONTENTS, ADOPTED = "v", "c", "a"  # kinds of journal entry


@dataclass
class _Candidate:
    """One version of a file that has not been counted."""

    path: Path
    version: str
    size: int
    changed_ns: int
    seen_at: float
    due_at: float
    problem: str | None = None


def _problem(path: Path, error: Exception) -> str:
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, PermissionError):  # Windows says the same of both
        return f"{path}: cannot read it: another program has it locked, or this account lacks permission"
    return f"{path}: cannot read it: {error.strerror if isinstance(error, OSError) else repr(error)}"


class FolderSource(Source):
    """A file is finished once it has not changed for `settle_s`. If it changes later it is read again, and
    the pipeline counts only the time that is new.

    The journal holds the content of each file that was counted and, to spare reading them all at each
    start, their versions: name, size and time of change.
    """

    can_wait = True

    def __init__(
        self,
        folder: Path,
        pattern: str,
        settle_s: float,
        options: FileOptions,
        channels: Collection[str],
        cursor: str | None = None,
        after_ns: int = 0,
    ):
        self._folder, self._pattern, self._settle_s = folder, pattern, settle_s
        self._options, self._channels = options, channels
        self._stream = FileStream([], options, channels, cursor=cursor, after_ns=after_ns, growing=True)
        self._journal = self._stream.journal
        self._candidates: dict[str, _Candidate] = {}
        self._troubled: list[_Candidate] = []
        self._notes: list[str] = []

    def blocks(self, stop: threading.Event) -> Iterator[Block]:
        """A block without data carries the notes and the cursor whenever either is new."""
        away, saved = None, None
        while not stop.is_set():
            began = time.monotonic()
            try:
                self._scan()
                away = None
            except OSError as error:
                if not away:
                    away = f"{self._folder}: the folder is waited for: {error.strerror or error}"
                    self._notes.append(away)
            rest_s = max(POLL_S, REST_PER_SCAN * (time.monotonic() - began))
            if not away:
                self._adopt(stop)
                yield from self._count_due(stop)
            self._troubled = [each for each in self._troubled if each.version in self._candidates]
            self.trouble = away or next((each.problem for each in self._troubled), None)
            if self._notes or self._journal.text is not saved:
                notes, self._notes, saved = tuple(self._notes), [], self._journal.text
                yield Block(time.time_ns(), 0, 0, notes=notes, cursor=saved)
            stop.wait(rest_s)

    def _scan(self) -> None:
        """List the versions of files that are not yet counted. One that was listed before keeps its times."""
        next(self._folder.iterdir(), None)  # `glob` takes a folder that is away for an empty one
        now, candidates, prefix = time.monotonic(), {}, len(str(self._folder))
        for path in self._folder.glob(self._pattern):
            if (name := path.name).startswith((".", "~")) or name.lower().endswith(UNFINISHED):
                continue
            try:
                status = path.stat()
            except OSError:
                continue  # it has just been moved or deleted
            # A copy keeps its old modification time, but not its change time. Windows gives the time of
            # creation for that, so there only the modification time tells of a copy over an older file.
            size, changed_ns = status.st_size, max(status.st_mtime_ns, status.st_ctime_ns)
            version = short_hash(ascii((str(path)[prefix:], size, changed_ns, status.st_mtime_ns)).encode())
            if size and stat.S_ISREG(status.st_mode) and self._journal.get(VERSIONS, version) is None:
                candidates[version] = self._candidates.get(version) or _Candidate(
                    path, version, size, changed_ns, now, now + self._settle_s
                )
        self._candidates = candidates

    def _adopt(self, stop: threading.Event) -> None:
        """Learn the content of the files that a cursor of format 1 has counted, which knew only versions."""
        if not self._journal.format_1 or not self._candidates:
            return
        versions, before_ns, _ = self._journal.format_1
        # It vouches for all that is older only among the files that were there when it was taken over.
        before_ns = before_ns if self._journal.get(ADOPTED, "all") is None else 0
        for file in list(self._candidates.values()):
            if stop.is_set():
                return
            version = short_hash(ascii((file.path.name, file.size, file.changed_ns)).encode())[:12]
            if version in versions or file.changed_ns <= before_ns:
                with suppress(Exception):
                    self._stream.keep_place(file.path)
                    self._journal.set(CONTENTS, read_bytes(file.path).digest)
                self._done(file)
        self._journal.set(ADOPTED, "all")

    def _count_due(self, stop: threading.Event) -> Iterator[Block]:
        """The blocks of the files that have settled. One that fails is tried again later."""
        now = time.monotonic()
        due = [file for file in self._candidates.values() if file.due_at <= now]
        troubled, added = len(self._troubled), dict[str, _Candidate]()
        self._stream.waiting.clear()
        for file in sorted(due, key=lambda file: (file.changed_ns, file.path)):
            if stop.is_set():
                return
            try:
                self._add(file, added)
            except Exception as error:  # whatever one file does to a reader, the others must go on
                self._put_off(file, _problem(file.path, error))
        failures: dict[Path, Exception] = {}
        yield from self._stream.blocks(stop, failures)
        if stop.is_set():
            return
        for digest, file in added.items():
            if file.path in failures:
                self._put_off(file, _problem(file.path, failures[file.path]))
            else:
                self._journal.set(CONTENTS, digest)
                self._done(file)
        if len(added) > len(failures):
            del self._troubled[:troubled]  # a stray file is no lasting trouble once data comes again

    def _add(self, file: _Candidate, added: dict[str, _Candidate]) -> None:
        """Hand a file to the stream, unless its content is known or is not all there."""
        found = read_bytes(file.path)
        if self._journal.get(CONTENTS, found.digest) is not None:
            self._done(file)
        elif found.digest not in added:
            unwritten = find_unwritten(file.path, found, self._options, self._channels)
            if unwritten.likely and time.monotonic() < file.seen_at + STALLED_COPY_S:
                self._put_off(file, f"{file.path}: it holds zeros, as an unfinished copy does")
                file.due_at = file.seen_at + STALLED_COPY_S
            else:
                self._stream.add(file.path, unwritten.rows)
                added[found.digest] = file

    def _done(self, file: _Candidate) -> None:
        self._journal.set(VERSIONS, file.version)
        del self._candidates[file.version]

    def _put_off(self, file: _Candidate, problem: str) -> None:
        now = time.monotonic()
        file.due_at = now + min(
            max((now - file.seen_at - self._settle_s) / 2, FIRST_RETRY_S), LONGEST_RETRY_S
        )
        if problem != file.problem:
            file.problem = problem
            self._troubled.append(file)
            self._notes.append(f"not counted yet: {problem}")

"""A folder into which a DAQ program writes its files."""

import hashlib
import json
import threading
import time
from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import Path

from acquisition.block import Block, InputError, Source
from acquisition.files.contents import FileOptions
from acquisition.files.stream import FileStream

POLL_S = 0.5
REMEMBERED_FILES = 2000
UNFINISHED = (".tmp", ".part", ".partial", ".filepart", ".lock", ".tdms_index")


class FolderSource(Source):
    """A file is finished once it has not changed for `settle_s`. If it changes later it is read again, and
    the pipeline counts only the time that is new."""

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
        if not folder.is_dir():
            raise InputError(f"{folder}: there is no such folder to follow")
        self._folder, self._pattern, self._settle_s = folder, pattern, settle_s
        self._done: dict[str, int]
        """When each version of a file that was read last changed. Those up to `_before_ns` are dropped."""
        self._before_ns: int
        self._placed: str | None
        self._done, self._before_ns, self._placed = json.loads(cursor) if cursor else ({}, 0, None)
        self._stream = FileStream([], options, channels, cursor=self._placed, after_ns=after_ns, growing=True)
        self._seen_at: dict[str, float] = {}

    def blocks(self, stop: threading.Event) -> Iterator[Block]:
        while not stop.is_set():
            ready = self._finished_files()
            failures = {}
            for path in ready:
                try:
                    self._stream.add(path)
                except InputError as error:
                    failures[path] = str(error)
            while self._stream.waiting and not stop.is_set():
                try:
                    for block in self._stream.blocks(stop):
                        self._placed = block.cursor or self._placed
                        yield replace(block, cursor=block.cursor and self._cursor())
                except InputError as error:
                    failures[self._stream.playing] = str(error)
            if ready and not stop.is_set():
                self.trouble = next(iter(failures.values()), None)
                self._done |= dict(ready.values())
                self._forget_oldest()
                notes = tuple(f"not counted: {failure}" for failure in failures.values())
                yield Block(time.time_ns(), 0, 0, notes=notes, cursor=self._cursor())
            stop.wait(POLL_S)

    def _cursor(self) -> str:
        return json.dumps([self._done, self._before_ns, self._placed])

    def _forget_oldest(self) -> None:
        """Only files older than all that still wait may be forgotten, or those would never be read."""
        for version in sorted(self._done, key=self._done.__getitem__)[:-REMEMBERED_FILES]:
            if self._done[version] < min(self._oldest_waiting_ns, time.time_ns()):
                self._before_ns = max(self._before_ns, self._done.pop(version))

    def _finished_files(self) -> dict[Path, tuple[str, int]]:
        now, seen_at, ready = time.monotonic(), {}, {}
        self._oldest_waiting_ns = time.time_ns()
        for path in self._folder.glob(self._pattern):
            try:
                status = path.stat()
            except OSError:
                continue  # it has just been moved or deleted
            # A copy keeps its old modification time, but not its change time.
            changed_ns = max(status.st_mtime_ns, status.st_ctime_ns)
            if changed_ns <= self._before_ns or path.name[0] in ".~" or path.suffix.lower() in UNFINISHED:
                continue
            version = hashlib.sha256(ascii((path.name, status.st_size, changed_ns)).encode()).hexdigest()[:12]
            if version not in self._done and status.st_size and path.is_file():
                seen_at[version] = self._seen_at.get(version, now)
                if now - seen_at[version] >= self._settle_s:
                    ready[path] = version, changed_ns
                else:
                    self._oldest_waiting_ns = min(self._oldest_waiting_ns, changed_ns)
        self._seen_at = seen_at
        return dict(sorted(ready.items(), key=lambda file: (file[1][1], file[0])))

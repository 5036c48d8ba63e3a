"""A bounded ring of recordings: the seconds around each event, or everything."""

import copy
import logging
import queue
import threading
from collections import deque
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

from acquisition.block import Block, InputError
from acquisition.files.recording import RecordingWriter

LONGEST_FILE_NS = 60 * 10**9
EVENTS_ARE_LATE_NS = 8 * 10**9  # a wheel on a ramp holds its frames back
GAP_NS = 10**8
WAITING_BLOCKS = 256
PATTERN = "capture-*Z.h5"

log = logging.getLogger(__name__)


class Captures:
    """Writes on its own thread. If the disk cannot keep up, captures are lost and acquisition is not."""

    def __init__(self, folder: Path, before_s: float, after_s: float, continuous: bool, most_bytes: float):
        folder.mkdir(parents=True, exist_ok=True)
        self._folder, self._continuous, self._most_bytes = folder, continuous, most_bytes
        self._before_ns, self._after_ns = round(before_s * 1e9), round(after_s * 1e9)
        self._recent: deque[Block] = deque(maxlen=4096)
        self._until_ns: int | None = None
        self._inbox: queue.Queue[Block | str] = queue.Queue()
        self._writer: RecordingWriter | None = None
        self._began_ns, self._ends_ns = 0, dict[str, int]()
        self.trouble: str | None = None
        self._thread = threading.Thread(target=self._write_all, name="captures")
        self._thread.start()

    def add(self, block: Block, event_ns: tuple[int, int] | None = None) -> None:
        """`event_ns` is the first and last moment of an event that came to light with this block."""
        start_ns = _start_ns(block)
        while self._recent and _end_ns(self._recent[0]) < start_ns - self._before_ns - EVENTS_ARE_LATE_NS:
            self._recent.popleft()
        self._recent.append(copy.deepcopy(block))
        if event_ns:
            self._until_ns = max(self._until_ns or 0, event_ns[1] + self._after_ns)
            while self._recent and _end_ns(self._recent[0]) <= event_ns[0] - self._before_ns:
                self._recent.popleft()
        room = self._inbox.qsize() < WAITING_BLOCKS
        while self._recent and (self._continuous or self._until_ns):
            if not self._continuous and _start_ns(self._recent[0]) >= (self._until_ns or 0):
                self._until_ns = None
                self._inbox.put("end")
            elif room:
                self._inbox.put(self._recent.popleft())
            else:
                self.trouble = "the disk is too slow, and captures are incomplete"
                self._recent.popleft()

    def close(self) -> None:
        self._inbox.put("stop")
        self._thread.join()

    def _write_all(self) -> None:
        while (item := self._inbox.get()) != "stop":
            try:
                if isinstance(item, Block):
                    self._write(item)
                    self.trouble = None
                else:
                    self._end_file()
            except (OSError, RuntimeError, ValueError) as error:
                if self.trouble is None:
                    log.error("captures: %s", error)
                self.trouble = str(error)
                self._end_file()
        self._end_file()

    def _write(self, block: Block) -> None:
        """A gap ends the file, so that replaying it claims no time that it does not hold."""
        start_ns, names = _start_ns(block), (*block.sampled, *block.arrivals)
        follows = all(abs(self._ends_ns.get(name, start_ns) - start_ns) < GAP_NS for name in names)
        if not follows:
            self._ends_ns.clear()
        self._ends_ns |= dict.fromkeys(names, _end_ns(block))
        if self._writer and follows and abs(start_ns - self._began_ns) < LONGEST_FILE_NS:
            try:
                self._writer.write(block)
            except InputError:  # a channel has changed
                self._end_file()
            else:
                self._writer.flush()
                if self._writer.path.stat().st_size > self._most_bytes / 10:
                    self._end_file()
                return
        self._end_file()
        moment = datetime.fromtimestamp(start_ns / 1e9, UTC)
        while (path := self._folder / f"capture-{moment:%Y%m%dT%H%M%S.%f}Z.h5").exists():
            moment += timedelta(microseconds=1)
        self._writer = RecordingWriter(path, start_ns)
        self._began_ns = start_ns
        self._writer.write(block)
        self._writer.flush()

    def _end_file(self) -> None:
        writer, self._writer = self._writer, None
        with suppress(OSError, RuntimeError):
            if writer:
                writer.close()
            room = 0.9 * self._most_bytes  # a tenth is for the next file
            for newness, file in enumerate(sorted(self._folder.glob(PATTERN), reverse=True)):
                room -= file.stat().st_size
                if room < 0 and newness:
                    file.unlink()


def _start_ns(block: Block) -> int:
    return block.time_ns(block.start_s)


def _end_ns(block: Block) -> int:
    return block.time_ns(block.end_s)

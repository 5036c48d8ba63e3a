"""Starting a source again whenever it fails."""

import threading
import time
from collections.abc import Iterator

from acquisition.block import Block, Source

FIRST_PAUSE_S, LONGEST_PAUSE_S = 0.5, 30.0
RECOVERED_S = 60.0  # a source that worked this long fails afresh: with a note, and the shortest pause


def supervised(source: Source, stop: threading.Event) -> Iterator[Block]:
    """The source's blocks, across its failures. Only one that never `restarts` raises."""
    pause_s, noted = FIRST_PAUSE_S, False
    failure: str | None = None
    while True:
        began = time.monotonic()
        try:
            for block in source.blocks(stop):
                if failure and source.trouble == failure:
                    source.trouble = None
                yield block
            return
        except Exception as error:
            if not source.restarts:
                raise
            source.trouble = failure = str(error) or type(error).__name__
        if time.monotonic() - began > RECOVERED_S:
            pause_s, noted = FIRST_PAUSE_S, False
        if not noted:
            yield Block(time.time_ns(), 0, 0, notes=(f"the source failed, and is started again: {failure}",))
        if stop.wait(pause_s):
            return
        pause_s, noted = min(2 * pause_s, LONGEST_PAUSE_S), True

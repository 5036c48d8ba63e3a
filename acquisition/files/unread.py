"""Samples that stay in their file until they are needed.

Each core then reads what it counts, and a block can be long however many channels it has.
"""

import threading
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from acquisition.block import Block
from acquisition.files.contents import Read
from acquisition.files.open import naming

_READING = threading.Lock()  # the channels of a file share its position


@dataclass(frozen=True)
class Unread:
    """It stands in for an array that is only measured and sliced, until its stream's next block."""

    path: Path
    read: Read
    start: int
    stop: int

    def __len__(self) -> int:
        return self.stop - self.start

    def __getitem__(self, part: slice) -> np.ndarray:
        wanted = range(self.start, self.stop)[part]
        with _READING, naming(self.path):
            return self.read(wanted.start, wanted.start + len(wanted))


def holds_unread(block: Block) -> bool:
    return any(isinstance(samples.values, Unread) for samples in block.sampled.values())

"""Samples that stay in their file until they are needed.

Each core then reads what it counts, and a block can be long however many channels it has.
"""

import threading
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from acquisition.block import Block
from acquisition.files.contents import Contents, Read
from acquisition.files.open import naming


class OpenFile:
    def __init__(self, path: Path, contents: Contents):
        self.path = path
        self.turn: AbstractContextManager[object] = (
            nullcontext() if contents.side_by_side else threading.Lock()
        )


@dataclass(frozen=True)
class Unread:
    """It stands in for an array that is only measured and sliced, until its stream's next block."""

    file: OpenFile
    read: Read
    start: int
    stop: int

    def __len__(self) -> int:
        return self.stop - self.start

    def __getitem__(self, part: slice) -> np.ndarray:
        wanted = range(self.start, self.stop)[part]
        with self.file.turn, naming(self.file.path):
            return self.read(wanted.start, wanted.start + len(wanted))


def holds_unread(block: Block) -> bool:
    return any(isinstance(samples.values, Unread) for samples in block.sampled.values())

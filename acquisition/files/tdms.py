"""NI's TDMS, through npTDMS."""

from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from nptdms import TdmsChannel, TdmsFile

from acquisition.files.arrays import Array, assemble, plain_keys
from acquisition.files.contents import Contents, FileOptions


@dataclass(frozen=True)
class _Channel:
    channel: TdmsChannel
    dtype: np.dtype
    shape: tuple[int]

    def __getitem__(self, part: slice) -> np.ndarray:
        return self.channel.read_data(part.start, part.stop - part.start)


def read_tdms(path: Path, options: FileOptions, stack: ExitStack) -> Contents:
    # Given a stream, npTDMS does not go by an index file, which may be stale.
    file = stack.enter_context(TdmsFile.open(stack.enter_context(path.open("rb"))))
    arrays = [
        Array(
            f"{group.name}/{channel.name}",
            _Channel(channel, channel.dtype, (len(channel),)),
            plain_keys({**file.properties, **group.properties, **channel.properties}),
        )
        for group in file.groups()
        for channel in group.channels()
    ]
    cut_off = file.file_status.incomplete_final_segment
    return assemble(arrays, options, ["it is cut off, and the rest is a gap"] if cut_off else [])

"""NI's TDMS, through npTDMS."""

import logging
import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from nptdms import TdmsChannel, TdmsFile
from nptdms.base_segment import RawChannelDataChunk
from nptdms.log import log_manager
from nptdms.reader import TdmsReader

from acquisition.block import InputError
from acquisition.files.contents import Contents, FileOptions, StatedRate
from acquisition.files.readers.arrays import Array, assemble, nearest
from acquisition.files.readers.attributes import RATES, seconds_per_step

LARGE_BYTES = 1 << 24
BIG_ENDIAN = 1 << 6
STAMP_JITTER_S = 0.02
SAME_STEP = 1e-6  # relative; a step that is worked out anew for each segment differs in its last digits


@dataclass(frozen=True)
class _Extent:
    """Values `first` to `stop` of a channel, side by side in the file from `position` on."""

    first: int
    stop: int
    position: int
    dtype: np.dtype


def _same(one: Any, other: Any) -> bool:
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=SAME_STEP)
    return bool(one == other)


class _Survey(TdmsReader):
    """What npTDMS passes over: it keeps only a property's last value, and reads only whole chunks.

    A defragmented file is one chunk, however large. This leans on npTDMS's internals, which tests pin.
    """

    def __init__(self, stream: BinaryIO):
        super().__init__(stream)
        self.changes: dict[tuple[str, str], dict[int, Any]] = defaultdict(dict)
        """For a channel and a property, its value from each sample on."""
        self.extents: dict[str, list[_Extent]] = defaultdict(list)
        self.lost: dict[str, int] = {}
        """The usual chunk length of each channel that the cut-off last chunk does not reach."""
        self.end = 0
        self.read_metadata()

    def _length(self, path: str) -> int:
        return self.object_metadata[path].num_values if path in self.object_metadata else 0

    def _read_segment_metadata(self, *arguments: Any) -> Any:
        """npTDMS calls this for each segment in turn."""
        segment, properties = super()._read_segment_metadata(*arguments)
        self._segments.clear()
        self.end = 0 if segment.segment_incomplete else segment.next_segment_pos
        for path, pairs in (properties or {}).items():
            for key, value in pairs:
                if key in ("wf_start_time", "wf_increment", "unit_string"):
                    value = value.as_datetime64() if hasattr(value, "as_datetime64") else value
                    values = self.changes[path, key]
                    if not values or not _same(value, next(reversed(values.values()))):
                        values[self._length(path)] = value
        if segment._get_chunk_size() > LARGE_BYTES:
            self._find_extents(segment)
        if (kept := segment.final_chunk_lengths_override) is not None:
            objects = segment._get_data_objects()
            self.lost = {each.path: each.number_values for each in objects if not kept.get(each.path)}
        return segment, properties

    def _find_extents(self, segment: Any) -> None:
        if segment._have_daqmx_objects() or segment._have_interleaved_data():
            return
        position, order = segment.data_position, ">" if segment.toc_mask & BIG_ENDIAN else "<"
        for chunk in range(segment.num_chunks):
            for each in segment._get_data_objects():
                if each.data_type.nptype is not None:
                    first = self._length(each.path) + chunk * each.number_values
                    dtype = each.data_type.nptype.newbyteorder(order)
                    self.extents[each.path].append(
                        _Extent(first, first + each.number_values, position, dtype)
                    )
                position += each.data_size


@dataclass(frozen=True)
class _Piece:
    channel: TdmsChannel
    stream: BinaryIO
    extents: list[_Extent]
    lost: int | None
    first: int
    shape: tuple[int]

    @property
    def dtype(self) -> np.dtype:
        return self.channel.dtype

    def __getitem__(self, part: slice) -> np.ndarray:
        start, stop, parts = self.first + part.start, self.first + part.stop, []
        for extent in (each for each in self.extents if each.stop > start and each.first < stop):
            if start < extent.first:
                parts.append(self.channel.read_data(start, extent.first - start))
            first, start = max(start, extent.first), min(stop, extent.stop)
            self.stream.seek(extent.position + (first - extent.first) * extent.dtype.itemsize)
            raw = np.fromfile(self.stream, extent.dtype, start - first)
            parts.append(self.channel._scale_data(RawChannelDataChunk.channel_data(raw)))
        if start < stop or not parts:
            # Where a channel's last chunk is lost, npTDMS fails unless a read ends with a chunk.
            spare = (len(self.channel) - stop) % (self.lost or 1)
            parts.append(self.channel.read_data(start, stop - start + spare)[: stop - start])
        return np.concatenate(parts) if len(parts) > 1 else parts[0]


def read_tdms(path: Path, options: FileOptions, stack: ExitStack) -> Contents:
    """A channel whose segments are stamped late comes in several pieces, with gaps between them."""
    log_manager.set_level(logging.ERROR)  # what its warnings tell is among the notes
    # Given a stream, npTDMS does not go by an index file, which may be stale.
    stream = stack.enter_context(path.open("rb"))
    survey = _Survey(stream)
    stream.seek(0)
    file = stack.enter_context(TdmsFile.open(stream))
    notes = ["it is cut off, and the rest is a gap"] if survey.end < path.stat().st_size else []
    arrays = []
    for group in file.groups():
        for channel in group.channels():
            name, own = f"{group.name}/{channel.name}", dict(channel.properties)
            if (
                own.get("NI_Number_Of_Scales")
                and own.get("NI_Scaling_Status") != "scaled"
                and not channel._scaling
            ):
                notes.append(f"{name} has a kind of scale that cannot be applied")
                own["unit_string"] = "counts"
            attributes = nearest(file.properties, group.properties, own)
            unit_s = seconds_per_step(attributes)
            if own.get("wf_increment") == 1 == unit_s and _steps_by_seconds(channel, file, survey):
                attributes[RATES] = (StatedRate("the attribute wf_increment", 1.0),)
            extents, lost = survey.extents[channel.path], survey.lost.get(channel.path)
            for (first, stamp), (stop, _) in pairwise(
                [*_starts(channel, survey, unit_s), (len(channel), {})]
            ):
                piece = _Piece(channel, stream, extents, lost, first, (stop - first,))
                arrays.append(Array(name, piece, attributes | stamp, own=nearest(own)))
    return assemble(arrays, options, notes)


def _steps_by_seconds(channel: TdmsChannel, file: TdmsFile, survey: _Survey) -> bool:
    """LabVIEW writes a step of 1 where it knows none. Time stamps or a faster channel may bear it out."""
    stamps = list(survey.changes[channel.path, "wf_start_time"].items())
    spans = [
        (len(channel), len(other) * step_s)
        for group in file.groups()
        for other in group.channels()
        if isinstance(step_s := other.properties.get("wf_increment"), float) and step_s != 1
    ]
    if len(stamps) > 1 and all(isinstance(stamp, np.datetime64) for _, stamp in stamps):
        spans.append((stamps[-1][0] - stamps[0][0], (stamps[-1][1] - stamps[0][1]) / np.timedelta64(1, "s")))
    return any(abs(count - span_s) <= 1 + 0.05 * count for count, span_s in spans)


def _starts(channel: TdmsChannel, survey: _Survey, unit_s: float) -> Iterator[tuple[int, dict[str, Any]]]:
    """The first sample of each unbroken piece, and its time stamp where segments have their own."""
    for key in ("wf_increment", "unit_string"):
        if len(firsts := [first for first in survey.changes[channel.path, key] if first < len(channel)]) > 1:
            raise InputError(f"{channel.name} changes its {key} at sample {firsts[1]}: split the file there")
    stamps = survey.changes[channel.path, "wf_start_time"]
    start: Any
    (_, start), *later = stamps.items() or [(0, None)]
    yield (begun := 0), {"wfstarttime": start} if later else {}
    step_s = channel.properties.get("wf_increment", np.inf) * unit_s
    for first, stamp in later if isinstance(start, np.datetime64) else ():
        late_s = (stamp - start) / np.timedelta64(1, "s") - (first - begun) * step_s
        if late_s > max(step_s / 2, STAMP_JITTER_S):
            begun, start = first, stamp
            yield first, {"wfstarttime": stamp}

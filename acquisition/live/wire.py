"""Version 1 of the messages in which other programs push data: a JSON header, then little-endian numbers."""

from datetime import datetime
from typing import Annotated, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from acquisition.block import Block, InputError, Readings, Samples
from acquisition.files.time_axis import moment_ns

LARGEST_HEADER, LARGEST_DATA, MOST_CHANNELS = 1 << 16, 1 << 24, 1024
LONGEST_S = 1e9

Text = Annotated[str, Field(max_length=200)]
Seconds = Annotated[float, Field(ge=0, le=LONGEST_S)]


class Header(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, frozen=True)

    version: Literal[1]
    stream: Annotated[str, Field(min_length=1, max_length=200)]
    sequence: Annotated[int, Field(ge=0, lt=1 << 64)]
    start_time: datetime
    channels: Annotated[list[Text], Field(min_length=1, max_length=MOST_CHANNELS)]

    def block(self, start_s: float, end_s: float, **data: dict) -> Block:
        if not 1970 < self.start_time.year < 2200 or end_s > LONGEST_S:
            raise InputError("its time is not between 1971 and 2200")
        return Block(moment_ns(self.start_time), start_s, end_s, stream=self.stream, **data)  # type: ignore[arg-type]


class SamplesHeader(Header):
    type: Literal["samples"]
    sample_rate_hz: Annotated[float, Field(ge=1e-3, le=1e8)]
    first_sample: Annotated[int, Field(ge=0, lt=1 << 53)]
    unit: Text = ""
    dtype: Literal["float32", "float64", "int16", "int32"] = "float32"

    def unpack(self, data: memoryview) -> Block:
        dtype = np.dtype(self.dtype).newbyteorder("<")
        if not len(data) or len(data) % (dtype.itemsize * len(self.channels)):
            raise InputError(f"{len(data)} bytes are not a whole number of {self.dtype} for each channel")
        rows = np.frombuffer(data, dtype).reshape(len(self.channels), -1)
        start_s, end_s = (np.array([0, rows.shape[1]]) + self.first_sample) / self.sample_rate_hz
        sampled = {
            name: Samples(row, self.sample_rate_hz, float(start_s), self.unit)
            for name, row in zip(self.channels, rows, strict=True)
        }
        return self.block(float(start_s), float(end_s), sampled=sampled)


class ArrivalsHeader(Header):
    type: Literal["arrivals"]
    start_s: Seconds
    end_s: Seconds
    counts: list[Annotated[int, Field(ge=0)]]

    def unpack(self, data: memoryview) -> Block:
        if len(self.counts) != len(self.channels) or 8 * sum(self.counts) != len(data):
            raise InputError(
                "counts should give, for each channel, how many of the float64 times are its own"
            )
        arrivals = dict(
            zip(self.channels, np.split(np.frombuffer(data, "<f8"), np.cumsum(self.counts[:-1])), strict=True)
        )
        for name, times in arrivals.items():
            rising = not len(times) or (
                self.start_s <= times[0] <= times[-1] < self.end_s and (times[1:] >= times[:-1]).all()
            )
            if not rising or self.end_s <= self.start_s:
                raise InputError(f"the times of {name!r} should rise, from start_s up to end_s")
        return self.block(self.start_s, self.end_s, arrivals=arrivals)


class ProcessHeader(Header):
    type: Literal["process"]
    time_s: Seconds
    units: list[Text]

    def unpack(self, data: memoryview) -> Block:
        if not len(self.units) == len(self.channels) == len(data) / 8:
            raise InputError("each channel should have one unit and one float64")
        rows = zip(self.channels, np.frombuffer(data, "<f8").reshape(-1, 1), self.units, strict=True)
        process = {name: Readings(np.array([self.time_s]), value, unit) for name, value, unit in rows}
        return self.block(self.time_s, self.time_s + 1e-6, process=process)


_HEADER: TypeAdapter[SamplesHeader | ArrivalsHeader | ProcessHeader] = TypeAdapter(
    Annotated[SamplesHeader | ArrivalsHeader | ProcessHeader, Field(discriminator="type")]
)


def unpack(frames: list[memoryview]) -> tuple[int, Block]:
    """A message's sequence number and its block, whose arrays are views of the frames."""
    if len(frames) != 2 or len(frames[0]) > LARGEST_HEADER:
        raise InputError(
            f"a message is two frames: a JSON header of at most {LARGEST_HEADER} bytes, and the data"
        )
    try:
        header = _HEADER.validate_json(bytes(frames[0]))
    except ValidationError as error:
        problem = error.errors()[0]
        raise InputError(f"header {'.'.join(map(str, problem['loc'][1:]))}: {problem['msg'][:200]}") from None
    if len(set(header.channels)) < len(header.channels):
        raise InputError("a channel is named twice")
    return header.sequence, header.unpack(frames[1])

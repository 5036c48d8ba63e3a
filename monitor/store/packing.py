"""States as bytes and figures as text, with nothing in either that can run as code."""

import ast
import json
import math
import zlib
from functools import lru_cache

import numpy as np
from numpy.lib.format import descr_to_dtype, dtype_to_descr

from dsp.state import State
from monitor.records.values import Json

# One stray NumPy number or NaN among the figures must not stop the record of damage.
to_json = json.JSONEncoder(separators=(",", ":"), default=lambda value: value.tolist()).encode
_decoder = json.JSONDecoder(parse_constant=lambda _: None)


def from_json(text: str) -> Json:
    return _decoder.decode(text)


def pack(state: State) -> bytes:
    """One line of JSON with each array's name, NumPy type and shape, then the arrays' bytes."""
    arrays = [np.asarray(array) for array in state.values()]
    layout = [(name, _describe(array.dtype), array.shape) for name, array in zip(state, arrays, strict=True)]
    return b"".join([to_json(layout).encode(), b"\n", *(array.tobytes() for array in arrays)])


@lru_cache(maxsize=256)
def _describe(dtype: np.dtype) -> str:
    if dtype.hasobject:
        raise TypeError(f"a state holds plain arrays, not {dtype}")
    return repr(dtype_to_descr(dtype))


@lru_cache(maxsize=256)
def _described(description: str) -> np.dtype:
    return descr_to_dtype(ast.literal_eval(description))


def unpack(packed: bytes) -> dict[str, np.ndarray]:
    offset = packed.index(b"\n") + 1
    state = {}
    for name, description, shape in json.loads(packed[:offset]):
        dtype, count = _described(description), math.prod(shape)
        state[name] = np.frombuffer(packed, dtype, count, offset).reshape(shape).copy()
        offset += count * dtype.itemsize
    return state


def checksum(packed: bytes, *texts: str) -> int:
    """CRC-32. SQLite checks its own structure, but not the values in it."""
    return zlib.crc32(packed, zlib.crc32("\n".join(texts).encode()))


def intact(expected: int, packed: object, *texts: object) -> bool:
    """Damage can change even the type of a value."""
    strings = [text for text in texts if isinstance(text, str)]
    return isinstance(packed, bytes) and len(strings) == len(texts) and checksum(packed, *strings) == expected


def storable(text: str) -> str:
    """Text from outside may hold a NUL or an undecodable file name, which a database refuses."""
    return text.replace("\0", "\\0").encode(errors="backslashreplace").decode()

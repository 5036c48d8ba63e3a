"""MATLAB files up to version 7, which can only be read whole."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from acquisition.block import InputError
from acquisition.files.contents import Contents, FileOptions
from acquisition.files.readers.arrays import Array, assemble, nearest


def read_matlab(path: Path, options: FileOptions) -> Contents:
    try:
        variables = scipy.io.loadmat(path, simplify_cells=True)
    except (scipy.io.matlab.MatReadError, TypeError) as error:
        raise InputError(f"it is not a sound MAT file: {error}") from error
    return assemble(list(_arrays("", variables, {})), options, [])


def _arrays(prefix: str, fields: Mapping[str, Any], around: Mapping[str, Any]) -> Iterator[Array]:
    fields = {name: each for name, each in fields.items() if getattr(each, "size", 1)}
    data = {
        name: each
        for name, each in fields.items()
        if isinstance(each, np.ndarray) and each.dtype.kind in "fiu"
    }
    attributes = nearest(around, {name: each for name, each in fields.items() if name not in data})
    for name, value in fields.items():
        if isinstance(value, dict):
            arrays = _arrays(f"{prefix}{name}/", value, attributes)
            yield from _simcenter(arrays, value) if "x_values" in value else arrays
        elif isinstance(value, list):
            yield from _arrays(prefix, {f"{name}[{n}]": each for n, each in enumerate(value)}, attributes)
        elif name in data and not name.startswith("__"):
            yield _catman(Array(prefix + name, value, attributes), name, fields)


def _field(struct: Any, *path: str) -> Any:
    for name in path:
        struct = struct.get(name) if isinstance(struct, dict) else None
    return struct


def _text(struct: Any, *path: str) -> str:
    return text.strip() if isinstance(text := _field(struct, *path), str) else ""


def _catman(array: Array, name: str, fields: Mapping[str, Any]) -> Array:
    """catman describes `Channel_1_Data` in `Channel_1_Header`, and its main rate in `File_Header`."""
    header = fields.get(name.removesuffix("_Data") + "_Header")
    if not isinstance(header, dict):
        return array
    main = _text(fields, "File_Header", "NumberOfSamplesPerChannel") == str(array.data.size)
    rate = {"SampleFrequency": _text(fields, "File_Header", "SampleFrequency")} if main else {}
    attributes = nearest(array.attributes, rate, {"unit": _text(header, "Unit")})
    return replace(array, attributes=attributes, title=_text(header, "SignalName"))


def _simcenter(arrays: Iterator[Array], signal: dict[str, Any]) -> Iterator[Array]:
    """Simcenter Testlab keeps the step in `x_values`, beside the samples in `y_values`."""
    step, quantity = _field(signal, "x_values", "increment"), _field(signal, "y_values", "quantity")
    own = {"increment": step, "x_unit": _text(signal, "x_values", "quantity", "label") or "s"} if step else {}
    # With a factor, the label is that of the display and not of the values.
    if _field(quantity, "unit_transformation", "factor") in (None, 1):
        own["unit"] = _text(quantity, "label")
    title = _text(signal, "function_record", "name")
    for array in arrays:
        samples = array.path.endswith("y_values/values")
        yield replace(array, attributes=nearest(array.attributes, own), title=title) if samples else array

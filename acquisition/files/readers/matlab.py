"""MATLAB files up to version 7, which can only be read whole."""

from collections.abc import Iterator, Mapping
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
            yield from _arrays(f"{prefix}{name}/", value, attributes)
        elif isinstance(value, list):
            yield from _arrays(prefix, {f"{name}[{n}]": each for n, each in enumerate(value)}, attributes)
        elif name in data and not name.startswith("__"):
            yield Array(prefix + name, value, attributes)

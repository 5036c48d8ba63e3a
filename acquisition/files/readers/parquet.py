"""Parquet. A table of numbers is read as arrays, and one with tags or local times as text."""

import re
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow
import pyarrow.csv
import pyarrow.parquet

from acquisition.block import InputError
from acquisition.files.contents import MOST_CHANNELS, Contents, FileOptions
from acquisition.files.readers.arrays import Array, assemble, nearest
from acquisition.files.readers.layout import name_and_unit
from acquisition.files.readers.mapped import Mapped
from acquisition.files.readers.packed import ANY_RATIO_BYTES, MOST_RATIO, scratch
from acquisition.files.readers.text import read_text

BATCH_VALUES = 1 << 20
PANDAS_INDEX = re.compile(r"__index_level_\d+__")


def read_parquet(path: Path, options: FileOptions, stack: ExitStack) -> Contents:
    try:
        with pyarrow.parquet.ParquetFile(path) as file:
            schema = file.schema_arrow
            if len(schema) > MOST_CHANNELS:
                raise InputError(f"it has more than {MOST_CHANNELS} channels")
            if file.metadata.num_rows * len(schema) > max(MOST_RATIO * path.stat().st_size, ANY_RATIO_BYTES):
                raise InputError(f"it has over {MOST_RATIO} values for each of its bytes: save it as HDF5")
            if all(_is_plain(each, options) for each in schema):
                return _as_arrays(file, options, stack)
            return _as_text(file, options, stack)
    except pyarrow.ArrowException as error:
        raise InputError(f"it is not a sound Parquet file: {error}") from error


def _is_plain(column: pyarrow.Field, options: FileOptions) -> bool:
    if pyarrow.types.is_timestamp(column.type):
        return column.type.tz is not None or options.time_zone is None
    number = pyarrow.types.is_integer(column.type) or pyarrow.types.is_floating(column.type)
    number = number or pyarrow.types.is_duration(column.type)
    return number and not PANDAS_INDEX.fullmatch(column.name) and "qual" not in column.name.lower()


def _batches(file: pyarrow.parquet.ParquetFile, names: list[str]) -> Iterator[pyarrow.RecordBatch]:
    return file.iter_batches(max(BATCH_VALUES // max(len(names), 1), 1), columns=names, use_threads=False)


def _described(metadata: dict[bytes, bytes] | None) -> dict[str, str]:
    return {
        key.decode(errors="replace"): value.decode(errors="replace")
        for key, value in (metadata or {}).items()
    }


def _as_arrays(file: pyarrow.parquet.ParquetFile, options: FileOptions, stack: ExitStack) -> Contents:
    """Each column is copied to a temporary file, so that any piece of it can be read."""
    schema, arrays = file.schema_arrow, []
    for column in schema if file.metadata.num_rows else ():
        if pyarrow.types.is_timestamp(column.type):
            dtype = np.dtype(f"M8[{column.type.unit}]")
        elif pyarrow.types.is_duration(column.type):
            dtype = np.dtype(f"m8[{column.type.unit}]")
        else:
            dtype = np.dtype("f4" if column.type == pyarrow.float32() else "f8")
        spool = scratch(stack, "column")
        with spool.open("wb") as out:
            for batch in _batches(file, [column.name]):
                out.write(batch[0].to_numpy(zero_copy_only=False).astype(dtype).tobytes())
        attributes = nearest(_described(schema.metadata), _described(column.metadata))
        data = Mapped(partial(np.memmap, spool, dtype, "r"))
        arrays.append(Array(column.name, data, attributes, own=nearest(_described(column.metadata))))
    return assemble(arrays, options, [])


def _label(column: pyarrow.Field) -> str:
    name, own = PANDAS_INDEX.sub("", column.name), nearest(_described(column.metadata))
    if pyarrow.types.is_duration(column.type):
        return f"{name_and_unit(name)[0] or 'time'} ({column.type.unit})"
    return name + (f" ({unit})" if (unit := own.get("unit") or own.get("units")) else "")


def _as_text(file: pyarrow.parquet.ParquetFile, options: FileOptions, stack: ExitStack) -> Contents:
    columns = [each for each in file.schema_arrow if not pyarrow.types.is_nested(each.type)]
    columns.sort(key=lambda each: not PANDAS_INDEX.fullmatch(each.name))
    labels = [_label(each) for each in columns]
    text = scratch(stack, "table.csv")
    with text.open("wb") as out:
        for n, batch in enumerate(_batches(file, [each.name for each in columns])):
            table = pyarrow.table([batch[each.name] for each in columns], labels)
            pyarrow.csv.write_csv(table, out, pyarrow.csv.WriteOptions(include_header=n == 0))
    if not text.stat().st_size:
        raise InputError("it has no rows")
    return read_text(text, replace(options, delimiter=",", decimal=".", encoding="utf-8"), stack, False)

"""HDF5: bladelife's recordings, other programs' files and MATLAB's version 7.3."""

import math
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py

from acquisition.block import InputError
from acquisition.files.contents import Contents, FileOptions
from acquisition.files.plain_rows import quickly_read
from acquisition.files.recording import attribute_text, is_recording, read_recording

DEEPEST = 32  # groups may be linked in a ring
LARGEST_CACHE = 1 << 25
MOST_PACKING = 10_000  # declared bytes for each of the file's; gzip reaches about 1,000
SMALL_BYTES = 1 << 28  # which are quickly read, written or not


def read_hdf5(path: Path, options: FileOptions, stack: ExitStack) -> Contents:
    # Without a chunk cache, data goes straight from the file to its array.
    try:
        file = stack.enter_context(h5py.File(path, "r", rdcc_nbytes=0))
    except OSError:
        file = stack.enter_context(h5py.File(path, "r", swmr=True))  # as a killed SWMR writer leaves it
    _check_sizes(file, path.stat().st_size)
    return replace(read_recording(file) if is_recording(file) else _foreign(file, options), side_by_side=True)


def _foreign(file: h5py.File, options: FileOptions) -> Contents:
    from acquisition.files.readers.arrays import assemble

    return assemble(list(_arrays(file, {}, 0)), options, [])


def _check_sizes(file: h5py.File, file_bytes: int) -> None:
    """HDF5 makes up whatever was declared and never written, without end."""

    def check(name: bytes) -> None:
        data = h5py.h5o.open(file.id, name)
        if not isinstance(data, h5py.h5d.DatasetID):
            return
        count = math.prod(data.shape or ())
        too_many = count * data.get_type().get_size() > max(SMALL_BYTES, MOST_PACKING * file_bytes)
        if too_many and data.get_create_plist().get_layout() != h5py.h5d.VIRTUAL:
            raise InputError(
                f"{attribute_text(name)} declares {count:,} values, which a file of {file_bytes:,} bytes "
                "cannot hold: cut the dataset to what was written"
            )

    names: list[bytes] = []
    h5py.h5o.visit(file.id, names.append)
    for name in names:
        check(name)


def _arrays(group: h5py.Group, around: Mapping[str, Any], depth: int) -> Iterator[Any]:
    from acquisition.files.readers.arrays import Array, nearest

    # Links to other files are not followed: a data file has no business opening them.
    own = (name for name in group if not isinstance(group.get(name, getlink=True), h5py.ExternalLink))
    members = {name: group.get(name) for name in own if not name.startswith("#")}
    data = {name: item for name, item in members.items() if isinstance(item, h5py.Dataset) and item.size}
    facts = {name: fact for name, item in data.items() if (fact := _fact(item)) is not None}
    units = {f"{name}{key}": value for name in facts for key, value in data[name].attrs.items()}
    attributes = nearest(around, group.attrs, units | facts)
    for name, item in members.items():
        if isinstance(item, h5py.Group) and depth < DEEPEST:
            yield from _arrays(item, attributes, depth + 1)
        elif name in data and name not in facts:
            item = _with_cache(group, item) if item.chunks and item.ndim == 2 else item
            path, described = item.name.lstrip("/"), nearest(attributes, item.attrs)
            yield Array(path, quickly_read(item), described, own=nearest(item.attrs))


def _with_cache(group: h5py.Group, data: h5py.Dataset) -> h5py.Dataset:
    """Without room for one chunk, HDF5 fetches a part of a table from the disk value by value."""
    name, access = data.name, h5py.h5p.create(h5py.h5p.DATASET_ACCESS)
    access.set_chunk_cache(1, min(math.prod(data.chunks) * data.dtype.itemsize, LARGEST_CACHE), 1)
    data.id.close()
    return h5py.Dataset(h5py.h5d.open(group.id, name.encode(), access), readonly=True)


def _fact(data: h5py.Dataset) -> Any:
    """The value of a dataset that describes its neighbours, such as `fs` or `unit`."""
    if attribute_text(data.attrs.get("MATLAB_class", "")) == "char":
        return "".join(map(chr, data[()].ravel()))
    if data.dtype.kind in "SO" and data.size <= 4096:
        return data[()]
    return data[()].ravel()[0] if data.size == 1 and not data.dtype.names else None

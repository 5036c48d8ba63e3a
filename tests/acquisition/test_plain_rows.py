"""Whatever way an HDF5 row is stored, the quick way to read it gives what h5py does."""

import os

import h5py
import numpy as np
import pytest

from acquisition.files.plain_rows import LEAST_READ, quickly_read

SIZE = 5 * LEAST_READ + 77
VALUES = np.random.default_rng(0).integers(-2000, 2000, SIZE)
PLAIN = {
    "contiguous": {"dtype": "f4"},
    "chunks": {"dtype": "f8", "chunks": (5000,)},
    "one short chunk": {"dtype": "i2", "chunks": (2 * SIZE,), "maxshape": (None,)},
    "long double": {"dtype": "g"},
    "big-endian": {"dtype": ">f4", "chunks": (4096,), "maxshape": (None,)},
}
OTHERS = {
    "gzip": {"dtype": "f4", "compression": "gzip"},
    "shuffled": {"dtype": "f4", "shuffle": True},
    "checksums": {"dtype": "i4", "fletcher32": True},
    "tiny chunks": {"dtype": "f4", "chunks": (100,)},
}


def write(path, storage, hole=slice(0), **options):
    """Two rows by turns, so that their chunks interleave."""
    with h5py.File(path, "w", **options) as file:
        rows = [file.create_dataset(name, (SIZE,), fillvalue=7, **storage) for name in "ab"]
        for start in (start for start in range(0, SIZE, 20_000) if start not in range(SIZE)[hole]):
            for row, sign in zip(rows, (1, -1), strict=True):
                row[start : start + 20_000] = sign * VALUES[start : start + 20_000]
    return path


def assert_read_alike(path):
    starts = np.random.default_rng(1).integers(0, SIZE, 20).tolist()
    with h5py.File(path) as file:
        quick = quickly_read(file["a"])
        for part in (slice(None), *(slice(start, start + 2 * LEAST_READ) for start in (0, 20_480, *starts))):
            assert quick[part].dtype == file["a"][part].dtype
            assert np.array_equal(quick[part], file["a"][part])


@pytest.mark.parametrize("storage", PLAIN | OTHERS)
@pytest.mark.parametrize("options", [{}, {"libver": "latest"}, {"userblock_size": 512}])
@pytest.mark.parametrize("hole", [slice(0), slice(100_000, 160_000), slice(None)])
def test_a_row_is_read_as_h5py_reads_it(tmp_path, storage, options, hole):
    assert_read_alike(write(tmp_path / "rows.h5", (PLAIN | OTHERS)[storage], hole, **options))


def test_numbers_of_twelve_bits_and_rows_kept_elsewhere_are_left_to_h5py(tmp_path):
    kind = h5py.h5t.STD_I16LE.copy()
    kind.set_precision(12)
    kind.set_offset(4)
    assert_read_alike(write(tmp_path / "bits.h5", {"dtype": h5py.Datatype(kind)}))
    with h5py.File(tmp_path / "outside.h5", "w") as file:
        file.create_dataset("a", data=VALUES, external=[(tmp_path / "raw", 0, h5py.h5f.UNLIMITED)])
    assert_read_alike(tmp_path / "outside.h5")


@pytest.mark.parametrize("storage", PLAIN)
def test_a_plain_row_is_read_without_h5py_where_the_system_can(tmp_path, monkeypatch, storage):
    asked, read = [], h5py.Dataset.__getitem__
    monkeypatch.setattr(h5py.Dataset, "__getitem__", lambda row, part: asked.append(part) or read(row, part))
    with h5py.File(write(tmp_path / "rows.h5", PLAIN[storage])) as file:
        assert np.array_equal(quickly_read(file["b"])[1:], -VALUES[1:])
    assert bool(asked) != hasattr(os, "preadv")

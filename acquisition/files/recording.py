"""bladelife's own recording: HDF5 with /sampled, /arrivals and /process."""

import shutil
import sys
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np

from acquisition.block import Block, InputError, Samples
from acquisition.files.contents import Contents, Series, slices
from acquisition.files.plain_rows import quickly_read
from acquisition.files.time_axis import moment_ns

FORMAT, VERSION = "bladelife-recording", 1
CHUNK = 1 << 14
SPARE_BYTES = 64 << 20


def attribute_text(value: Any) -> str:
    value = value.item() if isinstance(value, np.ndarray | np.generic) and value.size == 1 else value
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:
            return value.decode("cp1252", "replace")
    return str(value).encode(errors="surrogateescape").decode(errors="replace")


def is_recording(file: h5py.File) -> bool:
    return attribute_text(file.attrs.get("format", "")) == FORMAT


def read_recording(file: h5py.File) -> Contents:
    if (version := int(file.attrs.get("version", VERSION))) > VERSION:
        raise InputError(
            f"it is a recording of version {version}, and this reads {VERSION}: upgrade bladelife"
        )
    try:
        origin_ns = moment_ns(datetime.fromisoformat(attribute_text(file.attrs["start_time"])))
    except (KeyError, ValueError) as error:
        raise InputError("its start_time attribute is missing or is not an ISO 8601 time") from error
    members: list[tuple[str, str, Any]] = []
    for kind in ("sampled", "arrivals", "process"):
        if kind in file:
            file[kind].visititems(lambda name, item, kind=kind: members.append((kind, name, item)))
    series = [_series(kind, name, item) for kind, name, item in members if isinstance(item, h5py.Dataset)]
    return Contents(series, origin_ns, is_recording=True, start_from="its attribute start_time")


def _series(kind: Any, name: str, data: h5py.Dataset) -> Series:
    """A process value is rows of time and value, and the other kinds are one row of numbers."""
    if data.dtype.kind not in "fiu" or data.shape[1:] != ((2,) if kind == "process" else ()) or not data.ndim:
        raise InputError(f"{data.name} should hold {'N x 2' if kind == 'process' else 'a row of'} numbers")
    unit = attribute_text(data.attrs.get("unit", "s" if kind == "arrivals" else ""))
    if kind == "process":
        times, values = (lambda a, b: data[a:b, 0]), (lambda a, b: data[a:b, 1])
        return Series(name, unit, len(data), values, times=times, kind=kind, nan_is_a_reading=True)
    rate_hz = None
    if kind == "sampled":
        rate_hz = float(np.ravel(data.attrs.get("sample_rate_hz", 0))[0])
        if not 0 < rate_hz < np.inf:
            raise InputError(f"{data.name} needs a positive sample_rate_hz attribute")
    start_s = float(data.attrs.get("start_s", 0))
    return Series(name, unit, len(data), slices(quickly_read(data)), rate_hz, start_s, kind=kind)


class RecordingWriter:
    """Writes a new file. Whatever was flushed survives a kill, which rules out compression.

    A gap in a sampled channel reads as NaN and takes no room.
    """

    def __init__(self, path: Path, origin_ns: int):
        self.path, self._origin_ns = Path(path), origin_ns // 1000 * 1000
        # A lock on Windows bars all reading, even the daemon's own of the capture that it is writing.
        self._file = h5py.File(path, "x", locking=False if sys.platform == "win32" else None)
        self._data: dict[tuple[str, str], h5py.Dataset] = {}
        moment = datetime.fromtimestamp(origin_ns // 10**9, UTC).replace(
            microsecond=origin_ns // 1000 % 10**6
        )
        self._file.attrs.update(
            format=FORMAT, version=VERSION, start_time=moment.isoformat().replace("+00:00", "Z")
        )
        self.flush()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def write(self, block: Block) -> None:
        # HDF5 crashes the process after it has met a full disk, so it must never meet one.
        size = sum(8 * len(samples.values) for samples in block.sampled.values())
        if shutil.disk_usage(self.path.parent).free < size + SPARE_BYTES:
            raise OSError(f"{self.path}: the disk is nearly full")
        shift_s = (block.origin_ns - self._origin_ns) / 1e9
        for name, samples in block.sampled.items():
            self._write_samples(name, samples, samples.start_s + shift_s)
        for name, times_s in block.arrivals.items():
            self._append("arrivals", name, times_s + shift_s)
        for name, readings in block.process.items():
            rows = np.column_stack([readings.times_s + shift_s, readings.values])
            self._append("process", name, rows, unit=readings.unit)

    def _write_samples(self, name: str, samples: Samples, start_s: float) -> None:
        dtype = np.result_type(samples.values.dtype, np.float32)
        data = self._dataset(
            "sampled", name, (), dtype, sample_rate_hz=samples.rate_hz, unit=samples.unit, start_s=start_s
        )
        if (data.attrs["sample_rate_hz"], data.attrs["unit"]) != (samples.rate_hz, samples.unit):
            raise InputError(
                f"{self.path}: channel {name!r} changed its rate or unit, which needs a new file"
            )
        first = round((start_s - data.attrs["start_s"]) * samples.rate_hz)
        held, stop = max(len(data), first), first + len(samples.values)
        if stop > held:
            data.resize(stop, axis=0)
            data[held:] = samples.values[held - first :]

    def _append(self, kind: str, name: str, rows: np.ndarray, **attributes: str) -> None:
        data = self._dataset(kind, name, rows.shape[1:], np.float64, **attributes)
        if len(rows):
            data.resize(len(data) + len(rows), axis=0)
            data[-len(rows) :] = rows

    def _dataset(
        self, kind: str, name: str, row: tuple[int, ...], dtype: Any, **attributes: Any
    ) -> h5py.Dataset:
        if (kind, name) not in self._data:
            chunks = (CHUNK if kind == "sampled" else CHUNK // 16, *row)
            self._data[kind, name] = data = self._file.require_group(kind).create_dataset(
                name.lstrip("/"), (0, *row), dtype, maxshape=(None, *row), chunks=chunks, fillvalue=np.nan
            )
            data.attrs.update(attributes)
        return self._data[kind, name]

    def flush(self) -> None:
        self._file.flush()

    def close(self) -> None:
        self._file.close()

"""A record's figures, histograms and trends as HDF5 or CSV, for other programs."""

import csv
import math
import shutil
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

import numpy as np

from monitor.errors import UserError, did_you_mean
from monitor.records.checkpoint import SavedPoint
from monitor.records.columns import COLUMNS
from monitor.records.faults import Fault, quality
from monitor.records.histogram import stored_histogram
from monitor.records.values import iso_time, number
from monitor.store import points, trends
from monitor.store.durable import make_folder, move_into_place
from monitor.store.packing import to_json
from monitor.store.reader import StoreReader

# Other programs may count on the places of these columns, so any other figure follows them.
FIXED_COLUMNS = (
    "point",
    "kind",
    "damage",
    "unobserved_damage",
    "earlier_damage",
    "life_used",
    "residual_life_h",
    "cycles",
    "observed_s",
    "unobserved_s",
    "max_amplitude_mpa",
    "frequency_hz",
    "quality",
    "constants",
    "life_state",
)
POINT_COLUMNS = (*FIXED_COLUMNS, *(key for key in COLUMNS if key not in (*FIXED_COLUMNS, "id")))
CLASS_COLUMNS = ("amplitude_mpa", "mean_mpa", "count")
HISTOGRAM_CLASS = np.dtype([(name, "f8") for name in CLASS_COLUMNS])
TREND_COLUMNS = (*trends.SUMS, "amplitude_mpa", *trends.MEANS)
CSV_HEADERS = {
    "points": POINT_COLUMNS,
    "histograms": ("point", *CLASS_COLUMNS),
    "trends": ("point", "time", *TREND_COLUMNS, "quality"),
}
SPARE_BYTES = 16 << 20


@dataclass(frozen=True)
class _Exported:
    point: SavedPoint
    histogram: np.ndarray
    trend: np.ndarray


def export(reader: StoreReader, target: Path, point_ids: Sequence[str] = ()) -> list[Path]:
    """Write the points named, or all of them with the retired ones, and return the files made."""
    hdf5 = target.suffix.lower() in (".h5", ".hdf5")
    if hdf5:
        files = [target]
    elif target.suffix.lower() == ".csv":
        files = [target.with_stem(f"{target.stem}-{table}") for table in CSV_HEADERS]
    else:
        files = [target / f"{table}.csv" for table in CSV_HEADERS]
    drafts = [Path(f"{file}.part") for file in files]
    try:
        if taken := [file for file in files if file.exists()]:
            raise UserError(f"{taken[0]} exists, and an export never overwrites; give a new name")
        make_folder(files[0].parent)
        with ExitStack() as cleanup:
            for draft in drafts:
                cleanup.callback(draft.unlink, missing_ok=True)
            if hdf5:
                _write_hdf5(drafts[0], reader.machine, _read(reader, point_ids))
            else:
                _write_csv(drafts, _read(reader, point_ids))
            for draft, file in zip(drafts, files, strict=True):
                move_into_place(draft, file)
    except OSError as error:
        raise UserError(f"{target}: cannot write the export: {error.strerror or error}") from error
    return files


def _read(reader: StoreReader, point_ids: Sequence[str]) -> Iterator[_Exported]:
    """One point at a time, all from one moment of the store."""
    with reader.snapshot() as connection:
        keys = points.every_key(connection, reader.key)
        if unknown := [point_id for point_id in point_ids if point_id not in keys]:
            some = ", ".join(list(keys)[:8]) + (", ..." if len(keys) > 8 else "")
            cure = did_you_mean(unknown[0], keys, f"the points are {some}")
            raise UserError(f"{reader.place}: there is no point {unknown[0]!r}; {cure}")
        for point_id in dict.fromkeys(point_ids or keys):
            point = points.load_point(connection, reader.place, keys[point_id])
            classes = np.frombuffer(stored_histogram(point.state).table().T.tobytes(), HISTOGRAM_CLASS)
            yield _Exported(point, classes, trends.intervals(connection, keys[point_id]))


def _write_hdf5(path: Path, machine: str, exported: Iterator[_Exported]) -> None:
    import h5py

    with h5py.File(path, "w") as file:
        file.attrs.update(format="bladelife-export", version=1, machine=machine)
        groups = file.create_group("points", track_order=True)
        for each in exported:
            # HDF5 does not survive a write that fails.
            if shutil.disk_usage(path.parent).free < each.trend.nbytes + each.histogram.nbytes + SPARE_BYTES:
                raise OSError("the disk is full")
            point = each.point
            group = groups.create_group(quote(point.id, safe=" @") if point.id != "." else "%2E")
            group.attrs.update(
                id=point.id,
                kind=str(point.kind),
                figures=to_json(point.figures.json),
                constants=to_json(point.constants),
            )
            group["histogram"], group["trend"] = each.histogram, each.trend
            file.flush()


def _write_csv(paths: Sequence[Path], exported: Iterator[_Exported]) -> None:
    with ExitStack() as stack:
        # The mark is what makes a spreadsheet read the file as UTF-8.
        files = [stack.enter_context(path.open("w", encoding="utf-8-sig", newline="")) for path in paths]
        tables = [csv.writer(file, quoting=csv.QUOTE_NONNUMERIC) for file in files]
        for table, header in zip(tables, CSV_HEADERS.values(), strict=True):
            table.writerow(header)
        figures, classes, intervals = tables
        for each in exported:
            name = _inert(each.point.id)
            figures.writerow(_point_row(each.point))
            classes.writerows((name, *row) for row in each.histogram.tolist())
            intervals.writerows(
                (name, iso_time(start_ns), *(None if math.isnan(x) else x for x in values), quality(faults))
                for start_ns, *values, faults in each.trend.tolist()
            )


def _point_row(point: SavedPoint) -> list[object]:
    values = {key: column.value(point.figures) for key, column in COLUMNS.items()}
    values |= {
        "point": point.id,
        "constants": to_json(point.constants),
        "life_state": point.figures.life_state,
    }
    return [_cell(values[key]) for key in POINT_COLUMNS]


def _cell(value: object) -> object:
    """Spreadsheets have no infinity, so an unlimited life is empty, as it is `null` in JSON."""
    match value:
        case Fault():
            return " ".join(value.names())
        case bool():
            return int(value)
        case float():
            return number(value)
        case str():
            return _inert(str(value))
    return value


def _inert(text: str) -> str:
    """A spreadsheet would run text that starts like a formula, unless an apostrophe comes first."""
    return f"'{text}" if text.lstrip().startswith(tuple("=+-@'＝＋－＠")) else text

import csv
import json

import h5py
import numpy as np
import pytest

from damage.histogram import Cycles
from damage.sn_curve import SNCurve
from monitor.errors import UserError
from monitor.points.point import Point
from monitor.points.tally import PRESENT
from monitor.records.checkpoint import Checkpoint, SavedPoint
from monitor.records.exposure import Exposure
from monitor.records.figures import Kind
from monitor.records.values import iso_time
from monitor.store.export import export
from monitor.store.reader import StoreReader
from testkit.checkpoints import START, rows

NAMES = ["L0/7/1F", "L0", ".", '=HYPERLINK("x")', " +1", "@a", "-2", 'a,"b";<i>ü']


@pytest.fixture
def reader(store, location):
    saved = []
    for name in NAMES:
        point = Point(name, Kind.GAUGE, curve=SNCurve(400.0, 5e6, 6.0, 42.0))
        cycles = Cycles(np.array([500.0, 200.0, 500.0]), np.array([0.0, 40.0, 0.0]), np.array([1, 1, 0.5]))
        point.count(PRESENT, cycles, np.array([3]), rows(1))
        figures = point.figures(Exposure(), 0)
        saved.append(SavedPoint(name, point.kind, point.constants, figures, point.state(Exposure())))
    store.commit(Checkpoint(points=saved, intervals=dict.fromkeys(NAMES, rows(2, faults=[0, 1]))))
    store.commit(Checkpoint(retired=["L0"]))
    return StoreReader(location)


def table(file):
    with file.open(encoding="utf-8-sig", newline="") as text:
        return list(csv.DictReader(text))


def test_hdf5_holds_every_point_under_its_own_name(reader, tmp_path):
    export(reader, tmp_path / "out.h5")
    with h5py.File(tmp_path / "out.h5") as file:
        groups = {group.attrs["id"]: group for group in file["points"].values()}
        assert set(groups) == {*NAMES, "L0@1"} - {"L0"}
        blade = file["points/L0%2F7%2F1F"]
        assert blade["histogram"][:].tolist() == [(200, 40, 1), (500, 0, 1.5)]
        assert blade["trend"][:].tobytes() == rows(2, faults=[0, 1]).tobytes()
        assert json.loads(blade.attrs["constants"])["curve"]["fatigue_limit_mpa"] == 400


def test_csv_keeps_numbers_exact_and_names_from_being_formulas(reader, tmp_path):
    points, histograms, trends = map(table, export(reader, tmp_path / "out"))
    shown = ["L0/7/1F", ".", '\'=HYPERLINK("x")', "' +1", "'@a", "'-2", 'a,"b";<i>ü', "L0@1"]
    assert [row["point"] for row in points] == shown
    assert [row["point"] for row in histograms[::2]] == [row["point"] for row in trends[::2]] == shown
    assert [float(row["count"]) for row in histograms[:2]] == [1, 1.5]
    assert (trends[0]["time"], float(trends[0]["damage"])) == (iso_time(START), 2.0**-30)
    assert (trends[1]["load_mw"], trends[1]["quality"]) == ("", "bad")


def test_an_export_can_be_narrowed_and_never_overwrites(reader, tmp_path):
    folder = tmp_path / "out"
    with pytest.raises(UserError, match="no point 'g9'; the points are L0/7/1F"):
        export(reader, folder / "tg1.csv", ["g9"])
    assert not list(folder.iterdir())
    files = export(reader, folder / "tg1.csv", ["@a"])
    assert [file.name for file in files] == ["tg1-points.csv", "tg1-histograms.csv", "tg1-trends.csv"]
    assert len(table(files[0])) == 1
    with pytest.raises(UserError, match="never overwrites"):
        export(reader, folder / "tg1.csv")

"""Units, scales and rates that files of arrays keep in unusual places."""

import zipfile
from datetime import UTC, datetime

import h5py
import numpy as np
import pyarrow
import pyarrow.parquet
import pytest
import scipy.io
from nptdms import ChannelObject, TdmsWriter
from pytest import approx

from acquisition.block import InputError
from acquisition.files.clock import choose_rate
from acquisition.files.contents import FileOptions
from acquisition.files.open import open_file
from acquisition.files.summary import summarise
from acquisition.files.time_axis import find_runs
from testkit.files import saved, table

ROWS = np.arange(200)
STRESS = 400 * np.sin(ROWS * np.pi / 10)
GAUGE = (STRESS, {"unit": "MPa"})


def read(path, **given):
    """Each channel's rate, unit and peak, and the contents."""
    options, found = FileOptions(**given), {}
    with open_file(path, options) as contents:
        for each in contents.series:
            measured_hz = find_runs(each.times, each.length, [])[0] if each.times else None
            rate_hz = choose_rate(each, measured_hz, options, []).hz
            found[each.name] = (rate_hz, each.unit, round(float(np.nanmax(each.read(0, each.length)))))
    return found, contents


def hdf5(tmp_path, root, **datasets):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.attrs.update(root)
        for name, (values, attributes) in datasets.items():
            file.create_dataset(name, data=values).attrs.update(attributes)
    return tmp_path / "a.h5"


@pytest.mark.parametrize("more", [{}, {"remark": ["run"] * 200}])
@pytest.mark.parametrize(("unit", "step"), [("ms", 1), ("us", 1000), ("ns", 10**6)])
def test_parquet_durations_keep_their_unit(tmp_path, unit, step, more):
    columns = {"time": pyarrow.array(ROWS * step, pyarrow.duration(unit)), "g1": STRESS} | more
    pyarrow.parquet.write_table(pyarrow.table(columns), tmp_path / "a.parquet")
    assert read(tmp_path / "a.parquet")[0]["g1"][0] == approx(1000)


def test_numpy_durations_are_times(tmp_path):
    np.savez(tmp_path / "a.npz", time=ROWS.astype("m8[ms]"), g1=STRESS)
    assert read(tmp_path / "a.npz")[0] == {"g1": (1000, "", 400)}


def test_a_time_is_unpacked_by_its_own_attributes_only(tmp_path):
    time = (np.where(ROWS == 50, -1, ROWS), {"units": "s", "scale_factor": 0.001, "_FillValue": -1})
    assert read(hdf5(tmp_path, {}, g1=GAUGE, time=time))[0] == {"g1": (1000, "MPa", 400)}
    counts = (np.round(STRESS * 10).astype("i2"), {"unit": "MPa"})
    path = hdf5(tmp_path, {"scale_factor": 0.1}, g1=counts, time=(ROWS / 1000, {}))
    assert read(path)[0] == {"g1": (1000, "MPa", 400)}


@pytest.mark.parametrize("key", ["time_units", "time_unit", "t_unit"])
def test_a_unit_of_time_may_stand_beside_the_times_or_the_step(tmp_path, key):
    assert read(hdf5(tmp_path, {key: "ms"}, g1=GAUGE, time=(ROWS / 2, {})))[0]["g1"][0] == 2000
    assert read(hdf5(tmp_path, {key: "ms"}, g1=(STRESS, {"dt": 0.5})))[0]["g1"][0] == 2000


@pytest.mark.parametrize("key", ["time_unit", "dt_unit", "x_unit"])
def test_a_groups_step_takes_the_unit_that_its_dataset_gives(tmp_path, key):
    path = hdf5(tmp_path, {"dt": 0.5}, g1=(STRESS, {key: "ms"}), g2=GAUGE)
    assert [each[0] for each in read(path)[0].values()] == [2000, 2]
    assert read(hdf5(tmp_path, {"dt": "0.5 s"}, g1=(STRESS, {key: "ms"})))[0]["g1"][0] == 2


def test_times_take_the_unit_that_their_signal_gives(tmp_path):
    assert read(hdf5(tmp_path, {}, g1=(STRESS, {"time_unit": "ms"}), time=(ROWS / 2, {})))[0]["g1"][0] == 2000


@pytest.mark.parametrize(("outer", "inner"), [({"time_unit": "s"}, "ms"), ({}, "jiffies")])
def test_a_step_whose_unit_is_in_doubt_is_refused(tmp_path, outer, inner):
    path = hdf5(tmp_path, {"dt": 0.5} | outer, g1=(STRESS, {"time_unit": inner}))
    with pytest.raises(InputError, match=f"dt in {inner}.*sample_rate_hz"):
        read(path)
    assert read(path, sample_rate_hz=2000)[0]["g1"][0] == 2000


def test_a_waveforms_step_and_offset_are_in_the_unit_of_its_axis(tmp_path):
    properties = {"wf_increment": 0.5, "wf_xname": "Time (ms)", "wf_start_offset": 3000.0}
    with TdmsWriter(tmp_path / "a.tdms") as writer:
        writer.write_segment([ChannelObject("G", "g1", STRESS, properties)])
    found, contents = read(tmp_path / "a.tdms")
    assert (found["g1"][0], contents.series[0].start_s) == (2000, 3)


def test_a_files_scale_may_be_meant_only_for_its_whole_numbers(tmp_path):
    path = hdf5(tmp_path, {"fs": 1000, "scale_factor": 0.1}, g1=GAUGE, raw=(ROWS * 10, {}))
    assert read(path)[0] == {"g1": (1000, "counts", 400), "raw": (1000, "", 199)}
    assert read(path, units={"g1": "MPa"})[0]["g1"] == (1000, "MPa", 400)


@pytest.mark.parametrize("key", ["multiplier", "lsb", "conversion", "YInc", "scale", "volts_per_count"])
def test_a_scale_that_is_not_applied_is_told(tmp_path, key):
    own = {"unit": "MPa", key: 10}
    found, contents = read(hdf5(tmp_path, {"fs": 1000}, g1=(STRESS, own), g2=(ROWS, own)))
    assert (found["g1"][1], found["g2"][1], len(contents.notes)) == ("MPa", "counts", 2)


@pytest.mark.parametrize("zone", ["Europe/Prague", "+01:00", "UTC+1"])
def test_a_start_is_in_the_files_zone(tmp_path, zone):
    path = hdf5(tmp_path, {"fs": 1000, "start_time": "2024-03-15 10:00:00", "timezone": zone}, g1=GAUGE)
    assert read(path)[1].origin_ns == int(datetime(2024, 3, 15, 9, tzinfo=UTC).timestamp()) * 10**9


@pytest.mark.parametrize(
    ("zone", "given", "hour"),
    [("EST", None, 14), ("EDT", None, 14), ("EST", "America/Panama", 15), ("Asia/Tokyo", "Europe/Prague", 1)],
)
def test_an_attribute_and_a_text_header_mean_the_same_by_a_zone(tmp_path, zone, given, hour):
    arrays = hdf5(tmp_path, {"fs": 1000, "start_time": "2024-07-15 10:00:00", "timezone": zone}, g1=GAUGE)
    text = saved(tmp_path, table(f"Start time: 2024-07-15 10:00:00\nTime zone: {zone}\ntime (s),g1 (MPa)"))
    start_ns = int(datetime(2024, 7, 15, hour, tzinfo=UTC).timestamp()) * 10**9
    assert [read(path, time_zone=given)[1].origin_ns for path in (arrays, text)] == [start_ns] * 2


def test_a_second_rate_is_used_or_refused(tmp_path):
    path, variables = tmp_path / "a.mat", {"g1": STRESS, "g2": STRESS[::2], "fs": 1000}
    for key in ("fs2", "fs_g2"):
        scipy.io.savemat(path, variables | {key: 500})
        assert [each[0] for each in read(path)[0].values()] == [1000, 500]
    scipy.io.savemat(path, variables | {"fs_slow": 500})
    with pytest.raises(InputError, match="in doubt"):
        read(path)


def test_a_unit_of_time_in_a_cell_format_is_not_passed_over(tmp_path):
    heading = "".join(f'<c t="inlineStr"><is><t>{name}</t></is></c>' for name in ("time", "g1"))
    rows = "".join(f"<row><c><v>{n / 2}</v></c><c><v>{STRESS[n]}</v></c></row>" for n in ROWS)
    parts = {
        "_rels/.rels": '<Relationships><Relationship Id="r" Target="xl/workbook.xml" Type="http://schemas.'
        'openxmlformats.org/officeDocument/2006/relationships/officeDocument"/></Relationships>',
        "xl/workbook.xml": '<workbook><sheets><sheet name="a" r:id="r"/></sheets></workbook>',
        "xl/_rels/workbook.xml.rels": '<Relationships><Relationship Id="r" Target="worksheets/a.xml" Type='
        '"http://schemas.openxmlformats.org/officeDocument/2006/relationships/worksheet"/></Relationships>',
        "xl/worksheets/a.xml": f"<worksheet><sheetData><row>{heading}</row>{rows}</sheetData></worksheet>",
        "xl/styles.xml": '<styleSheet><numFmts><numFmt numFmtId="164" formatCode="0.0&quot; ms&quot;"/>'
        "</numFmts></styleSheet>",
    }
    with zipfile.ZipFile(path := tmp_path / "a.xlsx", "w") as archive:
        for name, text in parts.items():
            archive.writestr(name, text)
    with pytest.raises(InputError, match="in ms by their cell format"):
        read(path)
    assert read(path, units={"time": "ms"})[0]["g1"][0] == 2000


def test_a_decimation_beside_a_rate_is_told(tmp_path):
    summary = summarise(hdf5(tmp_path, {"fs": 1000, "decimation": 10}, g1=GAUGE), FileOptions())
    assert summary["channels"][0]["sample_rate_hz"] == 1000
    assert "not 100 Hz from the attribute fs over its decimation" in summary["notes"][0]

"""Packed files, workbooks, Parquet, NumPy, WAV and NetCDF, each written by its own library."""

import gzip
import io
import struct
import wave
import zipfile
from datetime import UTC, datetime, timedelta

import numpy as np
import openpyxl
import pyarrow
import pyarrow.parquet
import pytest
import scipy.io
from pytest import approx

from acquisition.block import InputError
from acquisition.files.contents import FileOptions
from acquisition.files.open import open_file
from acquisition.files.summary import summarise

TIMES_S = np.arange(400) / 1000
STRESS = np.round(400 * np.sin(2 * np.pi * 50 * TIMES_S), 3)
START = datetime(2024, 3, 15, 23, 59, 59, 800_000, UTC)
MOMENTS = [START.replace(tzinfo=None) + timedelta(milliseconds=n) for n in range(400)]
CSV = ("time,g1 (MPa)\n" + "".join(f"{t},{v}\n" for t, v in zip(TIMES_S, STRESS, strict=True))).encode()


def read(path, **options):
    """The last channel's values, and what `inspect` says of it and of the file."""
    summary = summarise(path, FileOptions(**options))
    with open_file(path, FileOptions(**options)) as contents:
        series = contents.series[-1]
        return series.read(0, series.length), summary["channels"][-1], summary


def zipped(path, **members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return path


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_packed_file_reads_as_it_does_unpacked(tmp_path):
    (tmp_path / "a.gz").write_bytes(gzip.compress(CSV))
    mac = zipped(tmp_path / "a.zip", **{"data/a.csv": CSV, "__MACOSX/data/._a.csv": b"x"})
    for path in (tmp_path / "a.gz", mac):
        values, channel, _ = read(path)
        assert (values == STRESS).all() and (channel["sample_rate_hz"], channel["unit"]) == (1000, "MPa")


@pytest.mark.parametrize(
    ("data", "cure"),
    [
        (gzip.compress(CSV)[:-200], "cannot read it"),
        (gzip.compress(b"1\n" * (1 << 20)) * 40, "unpack it yourself"),
        (gzip.compress(gzip.compress(gzip.compress(CSV))), "over and over"),
        (b"PK\x03\x04" + bytes(100), "cannot read it"),
        (b"PAR1" + bytes(100), "not a sound Parquet"),
        (b"CDF\x01" + b"\x7f" * 100, "cannot read it"),
        (b"RIFF\0\0\0\0WAVE" + bytes(20), "cannot read it"),
        (b"\x93NUMPY\1\0" + bytes(20), "cannot read it"),
        (b"MULTI_STREAM_FILE_VER0200" + bytes(100), "Dewesoft"),
        (b"|CF,2,1,1;|CK,1,3,1,1;", "imc FAMOS"),
        (b"MDF     4.10    " + bytes(100), "MDF"),
        (struct.pack("<hi", 5012, 2000) + bytes(100), "catman"),
    ],
    ids=range(12),
)
def test_what_cannot_be_read_is_refused_with_the_cure(tmp_path, data, cure):
    (tmp_path / "file").write_bytes(data)
    with pytest.raises(InputError, match=cure):
        read(tmp_path / "file")


def test_an_archive_of_several_files_names_them(tmp_path):
    with pytest.raises(InputError, match=r"2 files \('a', 'b'\)"):
        read(zipped(tmp_path / "two.zip", a=CSV, b=CSV))


def test_a_workbooks_dates_run_through_midnight_and_its_notes_are_left_out(tmp_path):
    rows = [["Blade 7"], [], ["Date", "g1 (MPa)"], *zip(MOMENTS, STRESS.tolist(), strict=True)]
    values, channel, summary = read(workbook(tmp_path / "a.xlsx", Notes=[["Stage", 3]], Data=rows))
    assert (values == STRESS).all() and channel["sample_rate_hz"] == 1000
    assert (
        summary["start_ns"] / 1e9 == approx(START.timestamp(), abs=1e-4) and "'Data'" in summary["notes"][0]
    )


def test_a_workbook_with_two_sheets_of_data_or_a_far_cell_is_refused(tmp_path):
    rows = [["time", "g1"], *zip(TIMES_S.tolist(), STRESS.tolist(), strict=True)]
    with pytest.raises(InputError, match="'One' and 'Two'"):
        read(workbook(tmp_path / "a.xlsx", One=rows, Two=rows))
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "b.xlsx")
    with pytest.raises(InputError, match="save it as CSV"):
        read(tmp_path / "b.xlsx")


@pytest.mark.parametrize(("zone", "early_s"), [(None, 0), ("Europe/Prague", 3600)])
def test_parquet_dates_without_a_zone_are_local_and_a_null_is_missing(tmp_path, zone, early_s):
    stress = pyarrow.array(STRESS, mask=np.arange(400) == 7)
    pyarrow.parquet.write_table(
        pyarrow.table({"time": MOMENTS, "g1 (MPa)": stress}), tmp_path / "a", row_group_size=90
    )
    values, channel, summary = read(tmp_path / "a", time_zone=zone)
    assert values[8:] == approx(STRESS[8:]) and (channel["invalid"], channel["sample_rate_hz"]) == (1, 1000)
    assert summary["start_ns"] / 1e9 == approx(START.timestamp() - early_s, abs=1e-4)


def test_parquet_metadata_gives_the_rate_and_the_unit(tmp_path):
    schema = pyarrow.schema(
        [pyarrow.field("g1", "float32", metadata={"unit": "MPa"})], {"sample_rate": "1000"}
    )
    pyarrow.parquet.write_table(pyarrow.table([STRESS], schema=schema), tmp_path / "a")
    _, channel, _ = read(tmp_path / "a")
    assert (channel["sample_rate_hz"], channel["unit"]) == (1000, "MPa")


def test_numpy_files_of_any_byte_order_and_with_their_rate(tmp_path):
    np.save(tmp_path / "a.npy", np.asfortranarray(np.column_stack([-STRESS, STRESS]).astype(">f8")))
    assert (read(tmp_path / "a.npy", sample_rate_hz=1000)[0] == STRESS).all()
    np.savez_compressed(tmp_path / "b.npz", fs=1000, unit="MPa", g1=STRESS)
    values, channel, _ = read(tmp_path / "b.npz")
    assert (values == STRESS).all() and (channel["sample_rate_hz"], channel["unit"]) == (1000, "MPa")
    np.save(tmp_path / "c.npy", np.array([{}]), allow_pickle=True)
    with pytest.raises(InputError):
        read(tmp_path / "c.npy")


@pytest.mark.parametrize("width", [1, 2, 3, 4])
def test_wav_counts_are_those_of_the_converter(tmp_path, width):
    counts, file = np.rint(STRESS / 4).astype(int).tolist(), io.BytesIO()
    with wave.open(file, "wb") as out:
        out.setparams((2, width, 1000, 0, "NONE", ""))
        each = (n + 128 * (width == 1) for count in counts for n in (0, count))
        out.writeframes(b"".join(n.to_bytes(width, "little", signed=width > 1) for n in each))
    (tmp_path / "a.wav").write_bytes(file.getvalue())
    values, channel, _ = read(tmp_path / "a.wav")
    assert values.tolist() == counts and (channel["sample_rate_hz"], channel["unit"]) == (1000, "counts")


def test_netcdf_is_scaled_and_its_fill_value_is_missing(tmp_path):
    with scipy.io.netcdf_file(tmp_path / "a.nc", "w") as file:
        file.createDimension("n", None)
        file.sample_rate = 1000
        stress = file.createVariable("g1", "h", ("n",))
        stress.units, stress.scale_factor, stress._FillValue = "MPa", 0.5, np.int16(-32767)
        stress[:] = np.append(np.rint(2 * STRESS), -32767)
    values, channel, _ = read(tmp_path / "a.nc")
    assert values[:-1] == approx(STRESS, abs=0.25) and (channel["invalid"], channel["sample_rate_hz"]) == (
        1,
        1000,
    )


def test_a_table_of_one_tag_keeps_its_other_channels_and_loses_its_total(tmp_path):
    rows = "".join(f"a,{t},{-v},{v}\n" for t, v in zip(TIMES_S, STRESS, strict=True))
    (tmp_path / "a.csv").write_text(f"Sensor,Time,Value,g2\n{rows}Total,,900,900\n")
    values, channel, _ = read(tmp_path / "a.csv")
    assert channel["name"] == "g2" and (values == STRESS).all()

"""Files that could be misread without anyone noticing."""

import struct

import h5py
import numpy as np
import pytest
import scipy.io
from nptdms import ChannelObject, RootObject, TdmsWriter

from acquisition.block import InputError
from acquisition.files import identity, time_axis
from acquisition.files.contents import FileOptions, slices
from acquisition.files.readers import tdms as tdms_reader
from acquisition.files.summary import summarise
from monitor.errors import UserError
from monitor.settings.load import parse_toml
from testkit.files import (
    MOMENT,
    TIMES,
    VALUES,
    blocks,
    is_the_signal,
    lvm,
    read,
    saved,
    table,
    uff,
)

MPA = {"unit": "MPa"}
WAVEFORM = {"wf_increment": 0.001, "unit_string": "MPa"}


def hdf5(folder, data, attributes, name="data.h5"):
    with h5py.File(folder / name, "w") as file:
        file.update(data)
        for place, each in attributes.items():
            file[place].attrs.update(each)
    return folder / name


def tdms(folder, segments):
    with TdmsWriter(folder / "data.tdms") as writer:
        for objects in segments:
            writer.write_segment(objects)
    return folder / "data.tdms"


def sixths(properties):
    return [[ChannelObject("rig", "g1", part, properties(n))] for n, part in enumerate(np.split(VALUES, 6))]


def notes(*paths, **options):
    return " ".join(note for block in blocks(*paths, **options) for note in block.notes)


def cut(path, size):
    path.write_bytes(path.read_bytes()[:size])
    return path


@pytest.mark.parametrize(
    ("data", "attributes"),
    [
        ({"g1": VALUES}, {"/": {"sample_rate": 10, "unit": "psi"}, "g1": {"dt": 0.001, "units": "MPa"}}),
        ({"g1": VALUES, "time": TIMES}, {"/": MPA}),
        ({"g1": VALUES, "T": 500 + TIMES}, {"g1": MPA | {"fs": "1 kHz"}, "T": {"unit": "degC"}}),
        ({"g1": VALUES, "dt": 1.0}, {"g1": MPA, "dt": {"unit": "ms"}}),
        ({"run1/time": 9 * TIMES, "run10/g1": VALUES}, {"run10/g1": MPA | {"fs": 1000}}),
        ({"table": np.rec.fromarrays([1000 * TIMES, VALUES], names=["Time[ms]", "g1 [MPa]"])}, {}),
    ],
)
def test_a_channel_goes_by_the_rate_and_unit_nearest_to_it(tmp_path, data, attributes):
    assert is_the_signal(read(hdf5(tmp_path, data, attributes)))


def test_a_column_of_a_chunked_table_is_the_right_one(tmp_path, monkeypatch):
    monkeypatch.setattr("acquisition.files.readers.array_columns.SLAB_BYTES", 1000)
    with h5py.File(tmp_path / "data", "w") as file:
        data = file.create_dataset("data", data=np.outer(VALUES, [2, 3, 4, 1, 5]), chunks=(70, 2))
        data.attrs.update(MPA, fs=1000, names="a,b,c,g1,d")
    assert is_the_signal(read(tmp_path / "data"))


def test_a_scale_that_cannot_be_applied_leaves_counts(tmp_path):
    raw = hdf5(tmp_path, {"g1": VALUES.astype("i2")}, {"g1": MPA | {"gain": 0.2}})
    scale = {"NI_Number_Of_Scales": 1, "NI_Scale[0]_Scale_Type": "Reciprocal"}
    assert read(raw)[2] == read(tdms(tmp_path, sixths(lambda _: WAVEFORM | scale)))[2] == "counts"


def test_dates_as_numbers_are_understood_or_refused(tmp_path):
    since_1904_s = MOMENT.timestamp() + (66 * 365 + 17) * 86400
    path = hdf5(tmp_path, {"g1": VALUES, "time": since_1904_s + TIMES}, {})
    assert blocks(path)[0].origin_ns == MOMENT.timestamp() * 10**9
    for times in (20240325100000 + TIMES, 739_000.5 + TIMES / 86400):
        with pytest.raises(InputError, match="units"):
            read(path := hdf5(tmp_path, {"g1": VALUES, "time": times}, {}))
    assert read(path, units={"Time": "d"})[1] == 1000


def test_what_is_passed_over_is_said(tmp_path):
    assert "ISO 8601" in notes(hdf5(tmp_path, {"g1": VALUES}, {"/": {"start_time": "25.3.2024"}}))
    assert "no time" in notes(saved(tmp_path, table() + ",300\n"))
    assert "3 names for 2 cells" in notes(saved(tmp_path, table("time,g1,g2")))
    assert "rate varies" in notes(saved(tmp_path, table(times=np.where(TIMES < 0.3, TIMES, 2 * TIMES - 0.3))))
    with pytest.raises(InputError, match="time_column"):
        read(tmp_path / "data.h5", time_column="clock")


def test_matlab_struct_arrays_are_read_and_damage_is_refused(tmp_path):
    runs = np.array([(-VALUES, 1000, "MPa"), (VALUES, 1000, "MPa")], [(n, "O") for n in ("x", "fs", "unit")])
    scipy.io.savemat(path := tmp_path / "data.mat", {"run": runs}, do_compression=True)
    assert blocks(path, channels=["run[1]/x"])[0].sampled["run[1]/x"].values[1] == VALUES[1]
    path.write_bytes(path.read_bytes()[:140] + b"\xff" * 9000)
    with pytest.raises(InputError, match="cannot read"):
        read(path)


@pytest.mark.parametrize("marker", [-999, -9999, -9999.9, 99999])
def test_nines_far_from_the_signal_are_missing_but_a_true_peak_is_not(tmp_path, marker):
    marked = np.where(np.arange(600) == 7, marker, VALUES).astype("f4")
    assert np.flatnonzero(np.isnan(read(hdf5(tmp_path, {"g1": marked}, {}))[0])) == [7]
    assert not np.isnan(read(hdf5(tmp_path, {"g1": VALUES / VALUES.max() * marker}, {}))[0]).any()


def test_tdms_segments_keep_their_own_time_stamps(tmp_path):
    start = np.datetime64(MOMENT.replace(tzinfo=None))
    segments = sixths(lambda n: WAVEFORM | {"wf_start_time": start + 100_000 * n + 10**7 * (n >= 3)})
    path = tdms(tmp_path, [[RootObject({"Sample Rate": 10.0, "Unit": "psi"})], *segments])
    assert is_the_signal(read(path))
    assert [
        block.time_ns(block.start_s) / 1e9 - MOMENT.timestamp() for block in blocks(path)
    ] == pytest.approx([0, 0.256, 10.3, 10.556], abs=1e-6)
    with pytest.raises(InputError, match="unit_string at sample 500"):
        read(tdms(tmp_path, sixths(lambda n: {"unit_string": "psi" if n == 5 else "MPa"})))


@pytest.mark.parametrize("large_bytes", [0, 2000, 10**6])
def test_large_tdms_chunks_are_read_in_parts_and_scaled(tmp_path, monkeypatch, large_bytes):
    monkeypatch.setattr(tdms_reader, "LARGE_BYTES", large_bytes)
    scale = {"Scale_Type": "Linear", "Linear_Slope": 0.5, "Linear_Y_Intercept": 0.0}
    properties = WAVEFORM | {"NI_Number_Of_Scales": 1} | {f"NI_Scale[0]_{key}": scale[key] for key in scale}
    segments = [
        [ChannelObject("rig", "g0", -part), ChannelObject("rig", "g1", 2 * part, properties)]
        for part in np.split(VALUES, [50, 400, 420])
    ]
    assert is_the_signal(read(path := tdms(tmp_path, segments)))
    assert np.array_equal(read(cut(path, -83))[0], VALUES[:-11])


@pytest.mark.parametrize("large_bytes", [0, 10**6])
@pytest.mark.parametrize(("lost_bytes", "samples"), [(0, 600), (403, 549), (1203, 500)])
def test_tdms_as_a_crashed_labview_leaves_it(tmp_path, monkeypatch, large_bytes, lost_bytes, samples):
    """Chunk after chunk in one segment, whose length was never filled in."""
    monkeypatch.setattr(tdms_reader, "LARGE_BYTES", large_bytes)
    first, *rest = np.split(VALUES, 6)
    path = tdms(tmp_path, [[ChannelObject("rig", "g0", -first), ChannelObject("rig", "g1", first, WAVEFORM)]])
    data = bytearray(path.read_bytes() + np.array([[-part, part] for part in rest]).tobytes())
    struct.pack_into("<q", data, 12, -1)
    path.write_bytes(data[: len(data) - lost_bytes])
    assert np.array_equal(read(path)[0], VALUES[:samples])
    assert "cut off" in notes(path)


@pytest.mark.parametrize("binary", [0, 1])
def test_a_cut_off_uff_file_gives_what_is_whole(tmp_path, binary):
    uff(path := tmp_path / "data", binary)
    values = read(cut(path, -503))[0]
    assert 500 < len(values) < 600
    assert values == pytest.approx(VALUES[: len(values)])
    assert "cut off" in notes(path)


def test_a_last_number_short_of_its_decimals_is_left_out(tmp_path):
    lvm(path := tmp_path / "data", None)
    for text in (table(row="{t:.3f},{x:.4f}"), path.read_text()):
        assert is_the_signal(read(saved(tmp_path, text[:-1])))
        path = saved(tmp_path, text[:-7])
        assert len(read(path)[0]) == 599
        assert "cut off" in notes(path)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time/ms", "{ms:.0f}"),
        ("TimeMs", "{ms:.0f}"),
        ("time_millis", "{ms:.0f}"),
        ("time", "{at:%d %b %Y %H:%M:%S.%f}"),
        ("time,date", "{at:%H:%M:%S.%f},{at:%d.%m.%Y}"),
    ],
)
def test_more_ways_to_write_the_time(tmp_path, header, row):
    assert is_the_signal(read(saved(tmp_path, table(header + ",g1 (MPa)", row + ",{x}"))))


@pytest.mark.parametrize(
    ("row", "cure"), [("{at:%y-%m-%d %H:%M:%S.%f},{x}", "four digits"), ("{t:.3f},{x:.3f}D+00", "line 2")]
)
def test_doubtful_cells_are_refused(tmp_path, row, cure):
    with pytest.raises(InputError, match=cure):
        read(saved(tmp_path, table(row=row)))


@pytest.mark.parametrize("chunk", [1700, 1 << 18])
def test_a_coarse_clock_gives_the_true_starts_and_rate(monkeypatch, chunk):
    monkeypatch.setattr(time_axis, "CHUNK", chunk)
    rows = np.arange(6000)
    seconds = (rows + 40 + 1030 * (rows >= 3000)) // 100
    rate_hz, runs = time_axis.find_runs(slices(seconds), 6000, [])
    assert rate_hz == 100
    assert [(run.first, run.start_s) for run in runs] == [
        (0, pytest.approx(0.4)),
        (3000, pytest.approx(40.7)),
    ]


@pytest.mark.parametrize(
    ("times", "rate_hz"), [((10_000 + TIMES).astype("f4"), 1000), (np.round(TIMES / 0.96, 3), 960)]
)
def test_rounded_times_have_no_false_gaps(tmp_path, times, rate_hz):
    (channel,) = summarise(hdf5(tmp_path, {"g1": VALUES, "time": times}, {}), FileOptions())["channels"]
    assert (channel["sample_rate_hz"], channel["gaps"]) == (rate_hz, 0)


def span_s(*paths, **options):
    found = blocks(*paths, **options)
    return (max(block.time_ns(block.end_s) for block in found) - found[0].time_ns(found[0].start_s)) / 1e9


def test_undated_files_overlap_only_if_they_share_an_axis(tmp_path):
    def files(*starts_s):
        return [saved(tmp_path, table(times=TIMES + at), name=f"{n}.csv") for n, at in enumerate(starts_s)]

    assert span_s(*files(0, 0.001)) == span_s(*files(-0.1, -0.2)) == pytest.approx(1.2)
    assert span_s(*files(0.4, 0, 0.4)) == pytest.approx(1.0)
    assert "overlap" in notes(*files(0, 0.4))


def test_undated_files_that_begin_alike_are_told_apart(tmp_path, monkeypatch):
    monkeypatch.setattr(identity, "FINGERPRINT_BYTES", 4000)
    paths = [hdf5(tmp_path, {"time": TIMES, "g1": sign * VALUES}, {}, f"{sign}.h5") for sign in (1, -1)]
    assert span_s(*paths) == pytest.approx(1.2)


def test_pulse_times_ignore_a_rate_and_are_doubted_if_coarse_or_slow(tmp_path):
    def pulses(times_s):
        path = hdf5(tmp_path, {"opr": times_s}, {"/": {"fs": 1000}})
        assert len(blocks(path, channels=["opr"], arrivals=["opr"])[0].arrivals["opr"])
        return notes(path, channels=["opr"], arrivals=["opr"])

    times_s = np.arange(600) / 49.97
    assert pulses(times_s) == pulses(np.arange(600) / 50) == ""
    assert "rounded to 0.0001 s" in pulses(times_s.round(4))
    assert "rounded" in pulses((times_s + 100).astype("f4"))
    assert "[files] units" in pulses(1000 * times_s)


def test_a_code_page_is_guessed_only_where_that_is_likely_right(tmp_path, caplog):
    assert parse_toml(saved(tmp_path, 'name = "TG1" # 設定、', "cp932")) == {"name": "TG1"}
    assert not caplog.text
    assert parse_toml(saved(tmp_path, 'name = "Größe µm/m"', "cp1252")) == {"name": "Größe µm/m"}
    assert "UTF-8" in caplog.text
    with pytest.raises(UserError, match=r"line 2 .* save the file as UTF-8"):
        parse_toml(saved(tmp_path, '\nname = "Турбина"', "cp1251"))


@pytest.mark.parametrize("row", ["{t:.3f},{x}", "  {at:%d.%m.%Y  %H:%M:%S.%f}   {x} "])
def test_comments_among_the_rows_change_neither_data_nor_line_numbers(tmp_path, row):
    lines = table("time,g1(MPa)".replace(",", "," if "," in row else " "), row).split("\n")
    lines[300:300] = ["# the load was raised " + "." * 9000]
    assert is_the_signal(read(saved(tmp_path, "\n".join(lines))))
    lines[500] = lines[500].rstrip() + "x"
    with pytest.raises(InputError, match="line 501"):
        read(saved(tmp_path, "\n".join(lines)))

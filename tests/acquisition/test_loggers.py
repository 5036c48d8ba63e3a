"""Loggers' and oscilloscopes' text, LVM and UFF. Each file holds the same signal at 1,000 Hz."""

from datetime import UTC, datetime

import numpy as np
import pytest

from acquisition.block import InputError
from acquisition.files.contents import FileOptions
from acquisition.files.open import find_channels, open_file
from acquisition.files.readers import cells
from acquisition.files.summary import summarise
from testkit.files import TIMES, VALUES, blocks, is_the_signal, read, saved, table, uff

START_NS = int(datetime(2024, 3, 15, 10, tzinfo=UTC).timestamp()) * 10**9
TOA5 = '"TOA5","rig","CR6"\n"TIMESTAMP","RECORD","g1","Diag"\n"TS","RN","MPa","arb"\n"","","Smp","Smp"'
TOA5_ROW = '"{at:%Y-%m-%d %H:%M:%S.%f}",{ms:.0f},{x},0'
KYOWA = (
    '"ID No.","EDX"\n"Test Date","2024/03/15","10:00:00"\n"Sampling Frequency (Hz)",1000\n'
    '"CH Name","g1","g2"\n"CH No","CH1","CH2"\n"Range",5000,5000\n"Offset",0,0\n"Unit","MPa","MPa"'
)
YOKOGAWA = (
    '"Model","DL850"\n"TraceName","g1 ","g2 "\n"BlockSize",600,600\n"Date","2024/03/15","2024/03/15"\n'
    '"Time","10:00:00.00","10:00:00.00"\n"VUnit","MPa","V"\n"SampleRate",1000.0,1000.0\n'
    '"HResolution",1.000000E-03,1.000000E-03\n"HOffset",0.0E+00,0.0E+00\n"HUnit","s","s"'
)
GRAPHTEC = (
    "Vendor,GRAPHTEC\nSampling interval,1ms\nAMP settings\nCH,Signal name,Input,Range,Filter,Span,,\n"
    "CH1,g1,DC,50V,Off,25,-25,V\nData\nNumber,Date&Time,g1,Alarm1,Alarm2,AlarmOut\nNO.,Time,MPa,A12,A34,A1"
)
HIOKI = (
    '"File name","A.CSV","V 1.00"\n"Trigger Time","\'24-03-15 10:00:00"\n"Ch","Mode","Range","Scaling"\n'
    '"CH-1","Voltage","100mV","Off"\n"Time","g1[MPa]",'
)
DEWESOFT = (
    "Data info\nStart time: 3/15/2024 10:00:00.000\nSample rate: 1000\n\nEvents\nEvent Type\tEvent\tTime\n"
    "1\tstoring started\t0.0\n2\tstoring stopped\t0.6\n\nData1\nTime (s)\tg1 (MPa)"
)
TIMED = "{t:.3f},{x}"
LAYOUTS = {
    "campbell": (TOA5, TOA5_ROW),
    "kyowa": (KYOWA, "{t:.3f},{x},1"),
    "yokogawa": (YOKOGAWA, ",{x},1"),
    "graphtec": (GRAPHTEC, "{ms:.0f},{at:%Y/%m/%d %H:%M:%S},{x},LL,LL,L"),
    "hioki": (HIOKI, "{t:.6E},{x},"),
    "dewesoft": (DEWESOFT, "{t:.3f}\t{x}"),
    "rigol": ("X,g1,Start,Increment,\nSequence,MPa,-3.0e-01,1.000000e-03", "{ms:.0f},{x},"),
    "rigol without a counter": ("g1 (MPa),t0 =-0.3, tInc = 1e-3,", "{x},,"),
    "tektronix": (
        "Model,MSO54\nHorizontal Units,s\nSample Interval,1e-3\nVertical Units,MPa\nLabel,\nTIME,g1",
        TIMED,
    ),
    "siglent": (
        "Record Length,Analog:600\nSample Interval,CH1:1.0E-03\nVertical Units,CH1:MPa,\n"
        "Horizontal Units,s\nModel Number,SDS\nSource,g1\nSecond,Value",
        TIMED,
    ),
    "keysight": ("x-axis,g1\nsecond,MPa", TIMED),
    "catman": (
        "g1\tg2\nMPa\tkN\nT0 =15.03.2024 10:00:00\tT0 =15.03.2024 10:00:00\ndt =1 ms\tdt =2 ms",
        "{x}\t1",
    ),
    "imc": ("Name;g1\nUnit;MPa\ndt;0.001", "{t:.4f};{x}"),
    "units above names": ("Trial,first\ns,MPa\ntime,g1", TIMED),
    "unit stated once": ("Sampling rate : 1000\nUnit : MPa\nMeasure Index;g1", "{ms:.0f};{x}"),
}


@pytest.mark.parametrize("maker", LAYOUTS)
def test_a_makers_header_gives_name_unit_and_rate(tmp_path, maker):
    assert is_the_signal(read(saved(tmp_path, table(*LAYOUTS[maker]))))


@pytest.mark.parametrize("maker", ["kyowa", "hioki", "dewesoft", "catman"])
def test_a_header_gives_the_start(tmp_path, maker):
    with open_file(saved(tmp_path, table(*LAYOUTS[maker])), FileOptions()) as contents:
        assert contents.origin_ns == START_NS


def test_a_start_that_reads_two_ways_leaves_the_file_undated_and_says_so(tmp_path):
    path = saved(tmp_path, table("Start time: 3/4/2024 10:00:00\ntime (s),g1 (MPa)"))
    with open_file(path, FileOptions()) as contents:
        assert contents.origin_ns is None
        assert "date_order" in contents.notes[0]


@pytest.mark.parametrize(
    "setting",
    [
        "Sample rate: 1 kHz",
        "# Sampling frequency = 1,000 Hz",
        "Sample Rate,1kSa/s",
        "Sample rate [kS/s],1",
        "Sampling rate,1,ms",
        "Sample Interval,1000 µs",
        "Sampling period (ms): 1",
        "Abtastrate: 1000 Hz",
        "Sample rate 1000 Hz",
    ],
)
def test_a_rate_is_understood_as_it_is_usually_spelled(tmp_path, setting):
    assert is_the_signal(read(saved(tmp_path, table(f"{setting}\nIndex,g1 (MPa)", "{ms:.0f},{x}"))))


@pytest.mark.parametrize("setting", ["Sample interval,10", "Sample rate,Auto", "Baud rate,9600"])
def test_a_setting_that_gives_no_sure_rate_is_not_used(tmp_path, setting):
    path = saved(tmp_path, table(f"{setting}\nIndex,g1 (MPa)", "{ms:.0f},{x}"))
    assert summarise(path, FileOptions())["channels"][-1]["sample_rate_hz"] is None


def test_a_spectrum_is_refused(tmp_path):
    with pytest.raises(InputError, match="runs along Hz"):
        read(saved(tmp_path, table("Horizontal Units,Hz\nTIME,g1 (MPa)")))


@pytest.mark.parametrize("delimiter", ",\t")
def test_settings_beside_the_data_name_each_channel(tmp_path, delimiter):
    def block(name, unit):
        settings = ['"Record Length",600,Points', "Sample Interval,1e-3,s", ",,", f"Source,{name},"]
        settings += [f"Vertical Units,{unit},", *[",,"] * 595]
        return [f"{each},{t:.6f},{x}," for each, t, x in zip(settings, TIMES, VALUES, strict=True)]

    rows = map(",".join, zip(block("g2", "V"), block("g1", "MPa"), strict=True))
    path = saved(tmp_path, "\n".join(rows).replace(",", delimiter))
    assert is_the_signal(read(path))
    with open_file(path, FileOptions()) as contents:
        assert find_channels(contents, ["column 5"], FileOptions())["column 5"][0].name == "g2"


@pytest.mark.parametrize("marker", ["∞", "-∞", "+++++++", "BURNOUT", "+OVER", "-7999", "7999", '"NAN"'])
def test_a_loggers_marker_is_a_missing_sample(tmp_path, marker):
    lines = table(TOA5, TOA5_ROW).split("\n")
    lines[104] = ",".join([*lines[104].split(",")[:2], marker, "0"])
    assert np.flatnonzero(np.isnan(read(saved(tmp_path, "\n".join(lines)))[0])).tolist() == [100]


@pytest.mark.parametrize("closing", ["\nMax,400\nMin,-400\n", "=====\n600 rows", "End time: 10:00:01\n"])
@pytest.mark.parametrize("block_bytes", [7, 1 << 22])
def test_closing_lines_are_left_out_with_a_note(tmp_path, monkeypatch, closing, block_bytes):
    text = table().rstrip("\n") + "\n"
    monkeypatch.setattr(cells, "HEAD_BYTES", len(text) - 30)
    monkeypatch.setattr(cells, "BLOCK_BYTES", block_bytes)
    assert is_the_signal(read(path := saved(tmp_path, text + closing)))
    assert "closing lines" in summarise(path, FileOptions())["notes"][0]
    with pytest.raises(InputError, match="is not a number"):
        read(saved(tmp_path, f"{text}{closing}\n0.600,1\n"))


def measurement(folder, times, step="0.001000", first="0", more="", decimal="."):
    """As before version 2, with no Decimal_Separator. Without `times` it has no X column."""
    head = f"LabVIEW Measurement\t\nSeparator\tTab\nX_Columns\t{'No' if times is None else 'One'}\n"
    head += "Time_Pref\tAbsolute\n***End_of_Header***\n\nChannels\t1\nY_Unit_Label\tMPa\n"
    head += f"X0\t{first}\nDelta_X\t{step}\n{more}***End_of_Header***\nX_Value\tg1\tComment\n"
    stamps = [""] * len(VALUES) if times is None else [f"{t:.6f}" for t in times]
    rows = "".join(f"{t}\t{x:.6f}\n" for t, x in zip(stamps, VALUES, strict=True))
    return saved(folder, (head + rows + more).replace(".", decimal))


@pytest.mark.parametrize("times", [None, np.arange(600)])
def test_labviews_step_of_one_is_no_rate(tmp_path, times):
    path = measurement(tmp_path, times, "1.000000")
    assert summarise(path, FileOptions())["channels"][0]["sample_rate_hz"] is None
    assert is_the_signal(read(path, sample_rate_hz=1000))


def test_written_times_outrank_labviews_step_of_one(tmp_path):
    assert is_the_signal(read(measurement(tmp_path, TIMES, "1.000000")))


@pytest.mark.parametrize("written", [False, True])
def test_absolute_times_count_from_1904(tmp_path, written):
    first = (datetime(2024, 3, 15, 10, tzinfo=UTC) - datetime(1904, 1, 1, tzinfo=UTC)).total_seconds()
    path = measurement(tmp_path, first + TIMES if written else None, first=f"{first:.16E}")
    assert is_the_signal(read(path))
    with open_file(path, FileOptions()) as contents:
        assert contents.origin_ns == START_NS


def test_special_blocks_are_not_data_and_the_decimal_mark_need_not_be_stated(tmp_path):
    special = "***Start_Special***\nID\tPacket_Notes\nDelta_X\t5\n1\t9000\n***End_Special***\n"
    assert is_the_signal(read(measurement(tmp_path, TIMES, more=special, decimal=",")))


@pytest.mark.parametrize("rate_hz", [5120, 2560, 2048, 1024, 3000, 6000, 2500, 800, 51_200 / 31])
def test_a_step_of_six_decimals_gives_the_rate_that_it_was_rounded_from(tmp_path, rate_hz):
    assert read(measurement(tmp_path, None, f"{1 / rate_hz:.6f}"))[1] == pytest.approx(rate_hz, rel=1e-9)


def test_records_under_one_header_follow_each_other(tmp_path):
    path = measurement(tmp_path, np.tile(TIMES[:200], 3))
    assert is_the_signal(read(path))
    assert summarise(path, FileOptions())["channels"][0]["gaps"] == 0


def universal(folder, label, length=None, force=None, binary=0):
    uff(path := folder / "data.uff", binary)
    units = f"    -1\n   164\n{9:10}{'USER':20}{2:10}\n{length or 1:25.17E}{force or 1:25.17E}{1:25.17E}\n"
    units += f"{273.15:25.17E}\n    -1\n"
    data = path.read_bytes().replace(b"MPa ", label.ljust(4).encode("cp1252"), 1)
    path.write_bytes(units.encode() * bool(length) + data)
    return path


@pytest.mark.parametrize("binary", [0, 1])
def test_a_uff_unit_may_be_in_windows_encoding(tmp_path, binary):
    assert read(universal(tmp_path, "µm/m", binary=binary))[2] == "µm/m"


@pytest.mark.parametrize(
    ("label", "length", "force", "unit"),
    [
        ("NONE", 1, 1, "Pa"),
        ("NONE", 1000, 1, "MPa"),
        ("NONE", 1000, 1000, "kPa"),
        ("NONE", 39.37007874, 0.2248089431, "psi"),
        ("MPa", 1, 1, "MPa"),
        ("Pa", 1000, 1, "Pa or MPa"),
    ],
)
def test_uff_data_set_164_gives_the_unit_of_stress(tmp_path, label, length, force, unit):
    assert blocks(universal(tmp_path, label, length, force))[0].sampled["g1"].unit == unit


@pytest.mark.parametrize(
    ("padding", "ending", "encoding"), [(74, "", "ascii"), (2, "\n", "ascii"), (0, "\n", "utf-16")]
)
def test_a_uff_files_last_function_is_read_however_an_editor_saves_it(tmp_path, padding, ending, encoding):
    uff(path := tmp_path / "data.uff", 0)
    text = path.read_text().replace("    -1\n", f"    -1{' ' * padding}\n")
    path.write_bytes((text.replace("g1", "g0") + text.removesuffix("\n") + ending).encode(encoding))
    assert is_the_signal(read(path))


def test_an_lvm_file_is_known_below_a_title(tmp_path):
    path = measurement(tmp_path, None)
    assert is_the_signal(read(saved(tmp_path, f"Trial 7\n{path.read_text()}")))


def test_an_lvm_file_with_a_damaged_decimal_mark_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"Decimal_Separator.*point or a comma"):
        read(measurement(tmp_path, None, more="Decimal_Separator\t,,\n"))

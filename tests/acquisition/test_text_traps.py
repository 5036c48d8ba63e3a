"""Text files whose names, zones and qualities invite a wrong reading."""

import re
from datetime import datetime

import numpy as np
import pytest

from acquisition.block import InputError
from acquisition.files.contents import FileOptions
from acquisition.files.summary import summarise
from acquisition.units import convert, mpa_per_unit


@pytest.fixture
def read(tmp_path):
    def read(header, row=lambda n: f"{n},{n % 7}.5", **options):
        path = tmp_path / "data.csv"
        path.write_text("\n".join([header, *map(row, range(200)), ""]), encoding="utf-8")
        summary = summarise(path, FileOptions(**options))
        return summary | summary["channels"][0] | {"notes": " ".join(summary["notes"])}

    return read


def utc_ns(text):
    return round(datetime.fromisoformat(f"{text}+00:00").timestamp()) * 10**9


def lone(n):
    return f"{n % 7}.5"


@pytest.mark.parametrize(
    "name",
    [
        "Time {ms}",
        "Time<ms>",
        "Time-ms",
        "time_ms_rel",
        "TimeInMs",
        "Time (millisecond)",
        "time_milli_seconds",
    ],
)
def test_a_clock_takes_the_unit_in_its_name(read, name):
    rate_hz = read(f"{name},g1")["sample_rate_hz"]
    assert rate_hz == 1000
    assert type(rate_hz) is float


def test_an_unknown_word_in_a_clocks_name_is_told(read):
    assert "'jiffies'" in read("Time {jiffies},g1")["notes"]
    found = read("time_of_day,g1")
    assert (found["sample_rate_hz"], found["notes"]) == (1, "")


def test_dotnet_ticks_are_dates(read):
    found = read("timestamp,g1", lambda n: f"{638460936000000000 + 10_000 * n},{lone(n)}")
    assert found["sample_rate_hz"] == 1000
    assert found["start_ns"] == pytest.approx(utc_ns("2024-03-15 10:00"), abs=20_000)


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        ("g1_micro_strain", "microstrain"),
        ("g1_milli_strain", "millistrain"),
        ("g1_u_strain", ""),
        ("g1_mV_per_MPa", ""),
        ("g1 mV / MPa", ""),
        ("g1 x10 MPa", ""),
        ("g1_strain", "strain"),
        ("blade_m_MPa", "MPa"),
    ],
)
def test_a_part_of_a_unit_is_not_the_unit(read, name, unit):
    assert read(f"Time,{name}")["unit"] == unit


@pytest.mark.parametrize(
    ("header", "stamp", "start"),
    [
        ("Time (UTC+01:00),g1", "2024-03-15 10:00:00.", "2024-03-15 09:00"),
        ("Time (UTC-3:30),g1", "2024-03-15 10:00:00.", "2024-03-15 13:30"),
        ("Time (CET),g1", "2024-07-15 10:00:00.", "2024-07-15 08:00"),
        ("Time zone: Asia/Tokyo\nTime,g1", "2024-03-15 10:00:00.", "2024-03-15 01:00"),
        ("Time,g1", "15.03.2024 10:00:00:", "2024-03-15 10:00"),
    ],
)
def test_dates_are_in_their_stated_zone(read, header, stamp, start):
    found = read(header, lambda n: f"{stamp}{n:03},{lone(n)}")
    assert (found["start_ns"], found["sample_rate_hz"]) == (utc_ns(start), 1000)


def test_a_long_table_is_in_its_stated_zone(read):
    found = read("Tag,Time (UTC+01:00),Value", lambda n: f"g1,2024-03-15 10:00:00.{n:03},{lone(n)}")
    assert found["start_ns"] == utc_ns("2024-03-15 09:00")


@pytest.mark.parametrize(("zone", "hour"), [(" UTC+2", 8), (" CET", 9), ("\nTime zone: UTC+02:00", 8)])
def test_a_start_is_in_its_stated_zone(read, zone, hour):
    found = read(f"Sample rate: 1000 Hz\nStart time: 2024-03-15 10:00:00{zone}\ng1", lone)
    assert found["start_ns"] == utc_ns(f"2024-03-15 0{hour}:00")


def test_doubtful_dates_are_told(read):
    assert "2015-03-24" in read("Time,g1", lambda n: f"24/03/15 10:00:00.{n:03},{lone(n)}")["notes"]
    assert "time_zone" in read("Time (IST),g1", lambda n: f"2024-03-15 10:00:00.{n:03},{lone(n)}")["notes"]


@pytest.mark.parametrize(
    "line", ["Sample rate,1000", "Sample rate;1;kHz", "Sample rate (kHz),1", "Sampling interval,1ms"]
)
def test_a_lone_column_keeps_its_rate(read, line):
    found = read(f"{line}\ng1 (MPa)", lone)
    assert (found["name"], found["unit"], found["sample_rate_hz"]) == ("g1", "MPa", 1000)


def test_unknown_qualities_are_refused(read):
    def row(n):
        return f"{n},{lone(n)},Bueno"

    with pytest.raises(InputError, match=r"Bueno.*good_qualities"):
        read("Time,g1,Quality", row)
    assert read("Time,g1,Quality", row, good_qualities=("Bueno",))["invalid"] == 0


def test_a_quality_of_only_zero_is_told(read):
    assert "OPC DA" in read("Time,g1,Quality", lambda n: f"{n},{lone(n)},0")["notes"]


def test_falling_numeric_times_are_called_newest_first(read):
    with pytest.raises(InputError, match="newest first"):
        read("Time,g1", lambda n: f"{200 - n},{lone(n)}")


def test_a_rate_that_may_be_a_thousand_or_one_is_not_used(read):
    assert read("Sample rate;1.000 Hz\ng1", lone)["sample_rate_hz"] is None


@pytest.mark.parametrize("name", ["g1 [mPa]", "g1_mPa", "g1 / mPa"])
def test_millipascals_are_not_taken_for_megapascals(read, name):
    unit = read(f"Time,{name}")["unit"]
    with pytest.raises(InputError, match=r"millipascal.*\[files\] units"):
        mpa_per_unit(unit, None)
    with pytest.raises(InputError, match="millipascal"):
        convert(np.ones(1), unit, "MPa")
    assert [mpa_per_unit(each, None) for each in ("mpa", "Mpa", "MPA")] == [1, 1, 1]


def test_a_pressure_that_may_be_a_gauges_is_told(read):
    header = "Time (s),p (kg/cm²)"
    assert re.search(r"absolute.*kg/cm2g.*\[files\] units", read(header, process=["p"])["notes"])
    for unit in ("kg/cm2g", "kg/cm2a"):
        assert not read(header, process=["p"], units={"p": unit})["notes"]
    assert not read(header)["notes"]  # a stress


@pytest.mark.parametrize("line", ["Decimation: 10", "Decimation factor,10", "# Downsampling = 1:10"])
def test_a_rate_beside_a_decimation_is_refused(read, line):
    header = f"Sample rate,1000\n{line}\ng1 (MPa)"
    with pytest.raises(InputError, match=r"1000 Hz from .* and 100 Hz from .*sample_rate_hz"):
        read(header, lone)
    assert read(header, lone, sample_rate_hz=100)["sample_rate_hz"] == 100


def test_a_decimation_that_reads_two_ways_is_refused(read):
    with pytest.raises(InputError, match="over its Decimation"):
        read("Sample rate: 1000 Hz\nDecimation: 1,000\ng1 (MPa)", lone)


def test_times_or_a_decimation_of_one_leave_no_doubt(read):
    for found in (
        read("Sample rate,1000\nDecimation,10\nTime (ms),g1 (MPa)"),
        read("Sample rate,1000\nDecimation,1\ng1 (MPa)", lone),
    ):
        assert (found["sample_rate_hz"], found["notes"]) == (1000, "")


@pytest.mark.parametrize("line", ["Scale factor: 0.1", "Scale factor,0.1", "# Gain = 10", "Scaling,x10"])
@pytest.mark.parametrize(
    ("names", "row"),
    [
        ("g1 (MPa)", "{value}"),
        ("Time (ms),g1 (MPa)", "{n},{value}"),
        ("Tag,Time,Value (MPa)", "g1,2024-03-15 10:00:00.{n:03},{value}"),
    ],
)
def test_whole_numbers_under_a_scale_are_counts(read, line, names, row):
    found = read(f"{line}\n{names}", lambda n: row.format(n=n, value=n % 7))
    assert (found["name"], found["unit"], found["max"]) == ("g1", "counts", 6)
    assert "mpa_per_unit" in found["notes"]


def test_a_scale_above_decimals_is_told_for_its_own_column(read):
    found = read(
        "Scale factor,1.000E+00,2.5\nTime (ms),g1 (MPa),g2 (MPa)", lambda n: f"{n},{n % 7},{lone(n)}"
    )
    assert [each["unit"] for each in found["channels"]] == ["MPa", "MPa"]
    assert found["notes"].startswith("g2 is taken as scaled already, and the header's Scale factor")

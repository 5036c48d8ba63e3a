"""Historians' exports give each tag its own readings, in order, and say when a value is unknown."""

import threading
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from acquisition.block import InputError
from acquisition.files.readers import cells
from acquisition.files.stream import FileStream
from acquisition.units import convert
from monitor.settings.files import FileSettings

START = datetime(2024, 3, 15, 10, tzinfo=UTC)
NAN = np.nan
# Seconds, value, and whether the reading is good.
TAGS = {
    "speed": [(0, 3000.5, True), (7, 2990.5, True), (60, 0.5, False), (61, 3001.5, True)],
    "steam": [(2, 520.5, True), (30, 521.5, True), (90, 522.5, True)],
}


def stamp(seconds, form="%Y-%m-%d %H:%M:%S"):
    return (START + timedelta(seconds=seconds)).strftime(form)


def channels(folder, lines, names=("speed", "steam"), gauges=(), **settings):
    """Each channel's seconds after START, its values and its unit."""
    (path := folder / "export.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
    stream = FileStream([path], FileSettings(**settings).options(process=names), [*names, *gauges])
    found = {}
    for block in stream.blocks(threading.Event()):
        timed = {name: (each.times_s, each) for name, each in block.process.items()}
        for name, each in block.sampled.items():
            timed[name] = each.start_s + np.arange(len(each.values)) / each.rate_hz, each
        for name, (times_s, each) in timed.items():
            seconds, values, _ = found.setdefault(name, ([], [], each.unit))
            seconds += list((block.times_ns(times_s) - round(START.timestamp()) * 10**9) / 1e9)
            values += list(each.values)
    return found


def holds(found, name, seconds, values):
    np.testing.assert_allclose(found[name][0], seconds, atol=1e-6)
    np.testing.assert_array_equal(found[name][1], values)


def holds_the_tags(found):
    for tag, rows in TAGS.items():
        holds(found, tag, [row[0] for row in rows], [value if good else NAN for _, value, good in rows])


LONG = {
    "PI": (
        "Tag,Timestamp,Value",
        lambda n, t, v, ok: f"{n},{stamp(t, '%d-%b-%y %H:%M:%S')},{v if ok else 'Pt Created'}",
    ),
    "PI flags": ("Name,Time,Value,Questionable", lambda n, t, v, ok: f"{n},{stamp(t)},{v},{not ok}"),
    "Wonderware": (
        "DateTime,TagName,Value,vValue,Quality,QualityDetail",
        lambda n, t, v, ok: f"{stamp(t)}.0000000,{n},{v},{v},{0 if ok else 16},192",
    ),
    "IP.21": (
        "NAME\tIP_TREND_TIME\tIP_TREND_VALUE\tIP_TREND_QSTATUS",
        lambda n, t, v, ok: (
            f"{n}\t{stamp(t, '%d-%b-%y %H:%M:%S.0').upper()}\t{v}\t{'Good' if ok else 'Suspect'}"
        ),
    ),
    "PHD": (
        "Tag Name,Timestamp,Value,Confidence",
        lambda n, t, v, ok: f"{n},{stamp(t, '%m/%d/%Y %I:%M:%S %p')},{v},{100 * ok}",
    ),
    "Proficy": (
        "[Data]\nTagname,TimeStamp,Value,DataQuality",
        lambda n, t, v, ok: f"{n},{stamp(t)},{v},{'Good NonSpecific' if ok else 'Bad OffScan'}",
    ),
    "Ignition": (
        "tagpath,intvalue,floatvalue,dataintegrity,t_stamp",
        lambda n, t, v, ok: f"{n},,{v},{192 * ok},{(START.timestamp() + t) * 1000:.0f}",
    ),
    "WinCC": (
        '"VarName";"TimeString";"VarValue";"Validity";"Time_ms"\n"$RT_OFF$";"15.03.2024 09:00:00";0;2;1,5',
        lambda n, t, v, ok: f'"{n}";"{stamp(t, "%d.%m.%Y %H:%M:%S")}";{v};{ok:d};4,5'.replace(".5", ",5"),
    ),
    "OPC UA": (
        "Value, StatusCode, SourceTimestamp, NodeId",
        lambda n, t, v, ok: f"{v}, {'0x00000000' if ok else '0x80310000'}, {stamp(t, '%FT%TZ')}, {n}",
    ),
    "date and time": (
        "Date,Time,Point,Value,Quality",
        lambda n, t, v, ok: f"{stamp(t, '%F,%T')},{n},{v},{192 if ok else 64}",
    ),
}
ORDERS = {
    "by tag": list,
    "by time": lambda rows: sorted(rows, key=lambda row: row[1]),
    "newest first": lambda rows: sorted(rows, key=lambda row: -row[1]),
    "exported twice": lambda rows: rows + rows,
}


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("maker", LONG)
def test_a_long_table_gives_each_tag_its_readings(tmp_path, maker, order):
    header, line = LONG[maker]
    rows = ORDERS[order]([(tag, *row) for tag, rows in TAGS.items() for row in rows])
    holds_the_tags(channels(tmp_path, [header, *(line(*row) for row in rows)]))


def test_a_tag_that_begins_after_the_files_head_is_found(tmp_path, monkeypatch):
    monkeypatch.setattr(cells, "HEAD_BYTES", 300)
    monkeypatch.setattr(cells, "BLOCK_BYTES", 500)
    rows = [
        f"{tag},{stamp(-n)},{n},{unit}" for tag, unit in (("speed", "rpm"), ("g1", "MPa")) for n in range(50)
    ]
    found = channels(tmp_path, ["Tag,Time,Value,Unit", *rows], ["speed"], ["g1"])
    holds(found, "g1", range(-49, 1), range(49, -1, -1))
    assert (found["speed"][2], found["g1"][2]) == ("rpm", "MPa")


@pytest.mark.parametrize("header", [[], ["Čas,Veličina,Hodnota"]])
def test_a_long_table_is_known_by_its_stamps_that_repeat(tmp_path, header):
    rows = [
        f"{stamp(n)},{tag},{n + more}" for n in range(9) for tag, more in (("speed", 3000), ("steam", 500))
    ]
    holds(channels(tmp_path, header + rows), "steam", range(9), range(500, 509))


@pytest.mark.parametrize("time_first", [True, False])
def test_each_tag_has_its_own_time_column(tmp_path, time_first):
    def pair(*cells):
        return ",".join(cells if time_first else cells[::-1])

    speed, steam = ([pair(stamp(t), str(v) if ok else "Bad") for t, v, ok in rows] for rows in TAGS.values())
    rows = map(",".join, zip(speed, [*steam, ","], strict=True))
    holds_the_tags(channels(tmp_path, [f"{pair('Time', 'speed')},{pair('Time', 'steam')}", *rows]))


@pytest.mark.parametrize("word", ["Bad Input", "I/O Timeout", "Störung"])
def test_a_word_makes_a_value_unknown_and_an_empty_cell_does_not(tmp_path, word):
    values = ["1", "2", "", word, "5", "6", "7"]
    found = channels(
        tmp_path, ["Time,speed,g1", *(f"{stamp(n)},{v},{v}" for n, v in enumerate(values))], ["speed"], ["g1"]
    )
    holds(found, "speed", [0, 1, 3, 4, 5, 6], [1, 2, NAN, 5, 6, 7])
    holds(found, "g1", range(7), [1, 2, NAN, NAN, 5, 6, 7])


def test_invalid_values_takes_words(tmp_path):
    lines = ["Time,speed", *(f"{stamp(n)},{v}" for n, v in enumerate(["E-17", "E-17", "E-17", 4, -1]))]
    holds(
        channels(tmp_path, lines, ["speed"], invalid_values=["e-17", -1]), "speed", range(4), [NAN] * 3 + [4]
    )


@pytest.mark.parametrize("labels", ["speed,Quality,steam,Quality", "speed,speed Status,steam,steam Status"])
@pytest.mark.parametrize(("good", "bad"), [("Good", "Uncertain"), (192, 0)])
def test_a_column_of_quality_judges_only_its_own_tag(tmp_path, labels, good, bad):
    rows = [f"{stamp(n)},{n},{bad if n < 3 else good},{n},{bad if n == 3 else good}" for n in range(5)]
    found = channels(tmp_path, [f"Time,{labels}", *rows])
    holds(found, "speed", range(5), [NAN, NAN, NAN, 3, 4])
    holds(found, "steam", range(5), [0, 1, 2, NAN, 4])


@pytest.mark.parametrize(
    ("label", "cells"),
    [
        ("Status", ["OK", "Alarm"]),
        ("Status", [0, 1]),
        ("Status", ["Running", "Shutdown"]),
        ("Pump status", ["Good", "Bad"]),
        ("Air quality", [1, 2]),
        ("dead tag", ["Bad Input", "Bad"]),
        ("steam quality", [0.9, 1]),
    ],
)
def test_a_column_that_is_no_quality_takes_no_reading_away(tmp_path, label, cells):
    rows = [f"{stamp(n)},{n},{cells[n % 2]}" for n in range(6)]
    holds(channels(tmp_path, [f"Time,speed,{label}", *rows], ["speed"]), "speed", range(6), range(6))


def test_a_column_of_row_numbers_names_no_tags(tmp_path):
    lines = ["Point,Time,Value", *(f"{n},{stamp(n)},{n}" for n in range(6))]
    holds(channels(tmp_path, lines, ["Value"]), "Value", range(6), range(6))


@pytest.mark.parametrize(("header", "tag"), [("Tag,Time,Value", "speed,"), ("Time,speed", "")])
def test_a_spreadsheets_day_numbers_are_not_taken_for_seconds(tmp_path, header, tag):
    lines = [header, *(f"{tag}{45366 + (60 + n) / 144},{n}" for n in range(6))]
    with pytest.raises(InputError, match="dates as numbers"):
        channels(tmp_path, lines)
    holds(channels(tmp_path, lines, units={"Time": "d"}), "speed", range(0, 3600, 600), range(6))


def test_a_tag_is_the_same_in_any_letter_case(tmp_path):
    rows = [f"{tag},{stamp(n)},{n}" for n, tag in enumerate(["speed", "SPEED", "speed"])]
    holds(channels(tmp_path, ["Tag,Time,Value", *rows]), "speed", range(3), range(3))


def test_codes_that_may_mean_either_are_refused_until_the_good_one_is_set(tmp_path):
    lines = ["Tag,Time,Value,Quality", *(f"speed,{stamp(n)},{n},{n % 2}" for n in range(4))]
    with pytest.raises(InputError, match="good_qualities"):
        channels(tmp_path, lines)
    holds(channels(tmp_path, lines, good_qualities=[1]), "speed", range(4), [NAN, 1, NAN, 3])


@pytest.mark.parametrize("direction", [1, -1])
def test_each_tag_passes_through_the_end_of_summer_time(tmp_path, direction):
    local = ["01:40", "02:00", "02:20", "02:40", "02:00", "02:20", "02:40", "03:00"]
    rows = [f"{tag},2024-10-27 {time}:00,{n}" for tag in TAGS for n, time in enumerate(local)]
    lines = ["Tag,Time,Value", *rows[::direction]]
    first_s = (datetime(2024, 10, 26, 23, 40, tzinfo=UTC) - START).total_seconds()
    for tag in TAGS:
        holds(
            channels(tmp_path, lines, time_zone="Europe/Prague"), tag, first_s + 1200 * np.arange(8), range(8)
        )
    with pytest.raises(InputError, match="time_zone"):
        channels(tmp_path, lines)


def test_a_gauge_whose_clock_went_back_is_not_sorted(tmp_path):
    rows = [f"g1,{stamp(t)},{n}" for n, t in enumerate([0, 1, 2, 3, 1, 2, 3])]
    with pytest.raises(InputError, match="goes back"):
        channels(tmp_path, ["Tag,Time,Value", *rows], [], ["g1"])


@pytest.mark.parametrize("month", ["Mär", "mars", "MRZ", "marzo", "March", "mrt."])
def test_months_are_read_in_several_languages(tmp_path, month):
    rows = [f"15-{month}-2024 10:00:0{n},{n}" for n in range(3)]
    holds(channels(tmp_path, ["Time,speed", *rows]), "speed", range(3), range(3))


def test_a_month_that_is_not_known_is_named(tmp_path):
    with pytest.raises(InputError, match="month 'lis'"):
        channels(tmp_path, ["Time,speed", *(f"15-lis-2024 10:00:0{n},{n}" for n in range(3))])


def test_minutes_and_seconds_run_on_past_the_hour(tmp_path):
    lines = ["Time,speed", "59:59.8,1", "59:59.9,2", "00:00.0,3", "00:00.1,4"]
    np.testing.assert_allclose(np.diff(channels(tmp_path, lines)["speed"][0]), 0.1, atol=1e-6)


@pytest.mark.parametrize(
    ("unit", "reading"),
    [
        *[(unit, 8.98675) for unit in ("barg", "bar(g)", "Bar G")],
        *[(unit, 10.19716) for unit in ("kg/cm2", "kgf/cm²", "ata")],
        ("kg/cm²(g)", 9.16393),
        ("PSIG", 130.3418),
        ("psia", 145.0377),
        ("atm", 9.86923),
        ("kPag", 898.675),
    ],
)
def test_a_pressure_becomes_absolute(tmp_path, unit, reading):
    _, values, read = channels(tmp_path, [f"Time,p ({unit})", f"{stamp(0)},{reading}"], ["p"])["p"]
    assert convert(np.array(values), read, "MPa") == pytest.approx(1, rel=1e-6)

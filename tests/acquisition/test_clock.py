"""The clock is chosen by evidence, or the file is refused with the setting that settles it."""

import json
import random
from datetime import timedelta

import h5py
import numpy as np
import pytest
import scipy.io
from nptdms import ChannelObject, RootObject, TdmsWriter
from typer.testing import CliRunner

from acquisition.block import InputError
from acquisition.files.contents import FileOptions
from acquisition.files.summary import summarise
from monitor.cli import app
from testkit.files import MOMENT, TIMES, VALUES, blocks, is_the_signal, read, saved, table

ROWS = np.arange(600)
DATE = "{at:%Y-%m-%d %H:%M:%S.%f}"
START_NS = MOMENT.timestamp() * 10**9


def hdf5(folder, columns=(), own=(), units=(), **attributes):
    with h5py.File(folder / "data.h5", "w") as file:
        file.update({"g1": VALUES, **dict(columns)})
        file.attrs.update(attributes)
        file["g1"].attrs.update(own, unit="MPa")
        for name, unit in dict(units).items():
            file[name].attrs["units"] = unit
    return folder / "data.h5"


def matlab(folder, **variables):
    scipy.io.savemat(folder / "data.mat", variables)
    return folder / "data.mat"


def tdms(folder, *segments):
    with TdmsWriter(folder / "data.tdms") as writer:
        for objects in segments:
            writer.write_segment(objects)
    return folder / "data.tdms"


def gauge(values=VALUES, **properties):
    return ChannelObject("rig", "g1", values, {"unit_string": "MPa", **properties})


def summary(path, **options):
    return summarise(path, FileOptions(**options))


# Name, unit and values.
TRUE_COLUMNS = [("Time", "s", TIMES), ("t", "", TIMES), ("time", "ms", ROWS * 1.0), ("Zeit", "s", TIMES + 7)]
DECOY_COLUMNS = [
    ("T", "", 20 + ROWS / 10),
    ("T", "", np.full(600, 20.5)),
    ("T", "°C", 500 + ROWS / 100),
    ("Time in service", "h", 1200.0 + (ROWS > 400)),
    ("Time to trip", "s", 900 - ROWS / 7),
    ("time probe", "s", ROWS / 49.9),
    ("Elapsed cycles", "", ROWS // 8 * 1.0),
    ("time on load", "s", 40 + ROWS / 3),
    ("X", "", 3 + ROWS / 40),
    ("ID", "", ROWS + 1.0),
    ("speed", "rpm", 3000 + np.sin(ROWS)),
]
TRUE_ATTRIBUTES = [("fs", 1000.0), ("Sample Rate", "1 kHz"), ("dt", 0.001), ("sr", 1000), ("Tinterval", 1e-3)]
DECOY_ATTRIBUTES = [("rate", 25.0), ("delta", 0.5), ("interval", 600), ("frequency", 50.0), ("fs", 10.0)]


def random_layout(folder, seed):
    """Gives the file, and the names of its decoys."""
    choose = random.Random(seed)
    form = ("text", "hdf5", "matlab", "tdms")[seed % 4]
    decoys = list({each[0]: each for each in choose.sample(DECOY_COLUMNS, choose.randrange(4))}.values())
    dated = form == "text" and choose.random() < 0.4
    stated = form != "text" and choose.random() < 0.6
    timed = not (dated or stated) or choose.random() < 0.4
    columns = [("g1", "MPa", VALUES), *decoys, *choose.sample(TRUE_COLUMNS, timed)]
    choose.shuffle(columns)
    if form == "text":
        cells = [
            [f"{name} ({unit})" if unit else name, *map(str, values.round(6))]
            for name, unit, values in columns
        ]
        if dated:
            cells.insert(0, ["Timestamp", *(DATE.format(at=MOMENT + timedelta(seconds=t)) for t in TIMES)])
        lines = map(choose.choice(",;\t").join, zip(*cells, strict=True))
        return saved(folder, "\n".join(lines) + "\n"), [name for name, *_ in decoys]
    false = dict(choose.sample(DECOY_ATTRIBUTES, choose.randrange(3)))
    attributes = false | dict(choose.sample(TRUE_ATTRIBUTES, stated))
    if form == "hdf5":
        data, units = {name: values for name, _, values in columns}, {name: unit for name, unit, _ in columns}
        path = hdf5(folder, data, units=units, **attributes)
    elif form == "matlab":
        fields = {name.replace(" ", "_") + "_ms" * (unit == "ms"): values for name, unit, values in columns}
        path = matlab(
            folder, run=fields | {key.replace(" ", "_"): each for key, each in attributes.items()}, unit="MPa"
        )
    else:
        unknown = {"wf_increment": 1.0} if choose.random() < 0.5 else {}
        channels = [
            ChannelObject("rig", name, x, {"unit_string": unit} | unknown) for name, unit, x in columns
        ]
        path = tdms(folder, [RootObject(attributes), *channels])
    return path, [*(name for name, *_ in decoys), *false]


@pytest.mark.slow
def test_random_layouts_give_the_clean_result_or_a_refusal_that_names_the_cause(tmp_path):
    refused = []
    for seed in range(160):
        path, decoys = random_layout(tmp_path, seed)
        try:
            assert is_the_signal(read(path)), seed
        except InputError as error:
            refused.append((seed, str(error).replace("_", " "), decoys))
            assert is_the_signal(read(path, time_column=False, sample_rate_hz=1000)), seed
    for seed, message, decoys in refused:
        assert "[files]" in message, seed
        assert any(name in message for name in decoys), seed
    assert len(refused) < 50


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Time (s),T,g1 (MPa)", "{t:.3f},2{t:.3f},{x}"),
        ("Timestamp,Time in service (h),g1 (MPa)", DATE + ",1200,{x}"),
        ("Timestamp,Time (s),g1 (MPa)", "{at:%Y-%m-%d %H:%M:%S},{t:.3f},{x}"),
        ("slow (°C),Time (s),g1 (MPa),Time (s)", "20.5,{ms:.0f},{x},{t:.3f}"),
        ("Time (s),slow (°C),Time (s),g1 (MPa)", "{ms:.0f},20.5,{t:.3f},{x}"),
        (",g1 (MPa)", "{t:.3f},{x}"),
        ("X,g1 (MPa)", "{t:.3f},{x}"),
        ("T,g1 (MPa)", "{t:.3f},{x}"),
        ("ID,Seconds Elapsed,g1 (MPa)", "{ms:.0f},{t:.3f},{x}"),
    ],
)
def test_the_time_column_is_told_from_its_lookalikes(tmp_path, header, row):
    assert is_the_signal(read(saved(tmp_path, table(header, row))))


def test_seconds_that_disagree_with_dates_are_refused_until_settled(tmp_path):
    path = saved(tmp_path, table("Stamp,Time (s),g1 (MPa)", DATE + ",{ms:.0f},{x}"))
    with pytest.raises(InputError, match=r"1000 Hz from the column 'Stamp' and 1 Hz .*time_column"):
        read(path)
    for cure in ({"time_column": "Stamp"}, {"units": {"Time": "ms"}}, {"sample_rate_hz": 1000}):
        assert is_the_signal(read(path, **cure))
        assert blocks(path, **cure)[0].origin_ns == START_NS


@pytest.mark.parametrize(
    ("columns", "own", "attributes", "named"),
    [
        ({}, {}, {"sr": 1000, "rate": 25}, "25 Hz from the attribute rate"),
        ({}, {}, {"fs": 1000, "dt": 0.01}, "100 Hz from the attribute dt"),
        ({}, {"rate": 25}, {"fs": 1000}, "25 Hz from the attribute rate"),
        ({}, {}, {"fs": "1,000"}, "'1,000'"),
        ({"time": ROWS}, {}, {"fs": 1000}, "1 Hz from the column 'time'"),
    ],
)
def test_the_users_rate_settles_a_doubt(tmp_path, columns, own, attributes, named):
    path = hdf5(tmp_path, columns, own, **attributes)
    with pytest.raises(InputError, match=f"{named}.*sample_rate_hz"):
        read(path)
    assert is_the_signal(read(path, sample_rate_hz=1000))


def test_a_default_rate_leaves_a_good_clock_alone_unless_told_to_overrule(tmp_path):
    for path in (hdf5(tmp_path, fs=1000), saved(tmp_path, table())):
        assert is_the_signal(read(path, sample_rate_hz=50))
        assert "time_column = false" in summary(path, sample_rate_hz=50)["notes"][0]
        assert read(path, sample_rate_hz=50, time_column=False)[1] == 50


def test_labviews_step_of_one_is_no_rate_unless_borne_out(tmp_path):
    path = tdms(tmp_path, [gauge(wf_increment=1.0)])
    assert blocks(path)[0].sampled["g1"].rate_assumed
    assert is_the_signal(read(path, sample_rate_hz=1000))
    fast = ChannelObject("rig", "fast", np.zeros(6000), {"wf_increment": 0.1})
    assert read(tdms(tmp_path, [gauge(wf_increment=1.0), fast]), sample_rate_hz=1000)[1] == 1


def test_a_step_may_differ_in_its_last_digits_only(tmp_path):
    def halves(step_s):
        return tdms(
            tmp_path, [gauge(VALUES[:300], wf_increment=1e-3)], [gauge(VALUES[300:], wf_increment=step_s)]
        )

    assert is_the_signal(read(halves(float(np.nextafter(1e-3, 1)))))
    with pytest.raises(InputError, match="wf_increment at sample 300"):
        read(halves(1.001e-3))


@pytest.mark.parametrize(
    ("unit", "times"),
    [
        ("seconds since 2024-03-25 10:00:00", TIMES),
        ("milliseconds since 2024-3-25 3:00:0.0 -6:00", 3_600_000 + ROWS),
        ("hour since 2024-03-25T00:00:00Z", 10 + TIMES / 3600),
    ],
)
def test_cf_times_give_the_rate_and_the_start(tmp_path, unit, times):
    path = hdf5(tmp_path, {"obs": times}, units={"obs": unit})
    assert is_the_signal(read(path))
    assert blocks(path)[0].origin_ns == START_NS


def test_makers_layouts_of_matlab_files(tmp_path):
    own_times = {
        "D_g1": VALUES,
        "D_time_g1": TIMES,
        "D_g2": VALUES,
        "D_time_g2": 4 * TIMES,
        "Sample_rate": 2e4,
    }
    catman = {
        "Channel_1_Header": {"SignalName": "Time 1", "Unit": "s"},
        "Channel_1_Data": TIMES,
        "Channel_2_Header": {"SignalName": "g1", "Unit": "MPa"},
        "Channel_2_Data": VALUES,
    }
    simcenter = {
        "x_values": {"increment": 1e-3},
        "y_values": {"values": VALUES},
        "function_record": {"name": "g1"},
    }
    for variables, rates, old_name in [
        (own_times, {"D_g1": 1000, "D_g2": 250}, "D_g1"),
        (catman, {"g1": 1000}, "Channel_2_Data"),
        ({"Signal": simcenter}, {"g1": 1000}, "values"),
        ({"data": np.column_stack([TIMES, VALUES])}, {"data[1]": 1000}, "data[1]"),
    ]:
        path = matlab(tmp_path, **variables)
        assert {each["name"]: each["sample_rate_hz"] for each in summary(path)["channels"]} == rates
        assert blocks(path, channels=[old_name])[0].sampled[old_name].values[1] == VALUES[1]


def test_inspect_says_where_the_clock_came_from(tmp_path):
    path = hdf5(tmp_path, {"time": TIMES, "time probe": TIMES[:50]}, start_time=MOMENT.isoformat())
    found = json.loads(CliRunner().invoke(app, ["inspect", str(path), "--json"]).stdout)
    assert (found["start_from"], found["clock_columns"]) == ("the attribute starttime", ["time"])
    assert {each["name"]: each["rate_from"] for each in found["channels"]} == {
        "g1": "the column 'time'",
        "time probe": None,
    }
    assert (
        "The rate of g1 is from the column 'time'" in CliRunner().invoke(app, ["inspect", str(path)]).stdout
    )


def test_what_is_past_a_limit_is_refused(tmp_path):
    for attributes, cause in [
        ({"fs": 1e-9}, "no sample rate"),
        ({"fs": 1000, "start_time": "2300-01-01T00:00:00Z"}, "2100"),
        ({"fs": 1000, "wf_start_offset": 1e12}, "130 years"),
    ]:
        with pytest.raises(InputError, match=cause):
            read(hdf5(tmp_path, **attributes))
    with h5py.File(path := hdf5(tmp_path), "a") as file:
        file.create_dataset("g2", (10**13,), "f4", chunks=(1000,))
    with pytest.raises(InputError, match="declares 10,000,000,000,000"):
        read(path)

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from acquisition.block import UNDATED_FROM_NS, InputError
from acquisition.files.contents import FileOptions
from acquisition.files.summary import summarise
from acquisition.units import convert, mpa_per_unit
from testkit.files import (
    MOMENT,
    TIMES,
    VALUES,
    blocks,
    hdf5,
    is_the_signal,
    lvm,
    matlab,
    read,
    saved,
    table,
    tdms,
    uff,
)


@pytest.mark.parametrize(
    ("name", "channel", "rate_hz", "valid", "extremes"),
    [
        ("raw1.tdms", 0, 50_000, 2000, (-0.297250, 0.414747)),
        ("shaker_beam.lvm", 2, 1600, 31_521, (-0.202828, 0.181859)),
        ("short.lvm", 0, 25_600, 10, (0.394070, 1.046658)),
        ("multi_time_column.lvm", 1, 51_200, 3, (0.467541, 0.532608)),
        ("with_empty_fields.lvm", 6, 1000, 7, (-0.020074, -0.009206)),
        ("Sample_UFF58b_bin.uff", 0, 65_536, 79_292, (-0.141304, 0.117481)),
        ("time-history-not-all-columns-filled.uff", 0, 20_000, 13, (-5.84096, -2.62207)),
        ("catman_german.txt", 0, 10, 14_739, (-16.24, 5.649)),
        ("catman_german.txt", 9, 10, 14_739 - 87, (-0.04237, 662.82)),
        ("catman_german.txt", 11, 10, 0, (None, None)),
    ],
)
def test_real_files_give_their_known_contents(reference, name, channel, rate_hz, valid, extremes):
    summary = summarise(reference / "data/formats" / name, FileOptions())
    found = summary["channels"][channel]
    assert (found["sample_rate_hz"], found["samples"] - found["invalid"]) == (rate_hz, valid)
    assert (found["min"], found["max"]) == pytest.approx(extremes, abs=1e-6)
    assert bool(summary["notes"]) == (name == "shaker_beam.lvm")


@given(
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), ("   ", "."), (" ", ",")]),
    st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    st.sampled_from(["", "Prüfstand 3\n\n", "# rig 3\n# run 7\n"]),
    st.sampled_from(["time(s)|g1(MPa)", "TIME|G1\ns|MPa", "Zeit [s]|g1 [MPa]", '"t"|"g1 (MPa)"']),
)
def test_text_as_people_save_it_gives_the_clean_result(
    tmp_path_factory, encoding, marks, newline, title, header
):
    text = title + table(header, "{t:.3f}|{x}").replace(".", marks[1]).replace("|", marks[0])
    assert is_the_signal(read(saved(tmp_path_factory.mktemp("text"), text.replace("\n", newline), encoding)))


@pytest.mark.parametrize(
    "row",
    [
        "{at:%Y-%m-%d %H:%M:%S.%f}",
        "{at:%d.%m.%Y %H:%M:%S.%f}",
        "{at:%m/%d/%Y %I:%M:%S.%f %p}",
        "{at:%Y-%m-%dT11:%M:%S.%f}+01:00",
    ],
)
def test_dates_give_the_rate_and_the_start(tmp_path, row):
    path = saved(tmp_path, table(row=row + ",{x}"))
    assert is_the_signal(read(path))
    assert blocks(path)[0].origin_ns == MOMENT.timestamp() * 10**9


def test_the_hour_that_comes_twice_is_no_step_back(tmp_path):
    clock = ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"]
    path = saved(tmp_path, "time,g1\n" + "".join(f"2025-10-26 {at}:00,1.5\n" for at in clock))
    assert read(path, time_zone="Europe/Prague")[1] == pytest.approx(1 / 1800)
    with pytest.raises(InputError, match="time_zone"):
        read(path)


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        (table(row="{at:01/02/%Y %H:%M:%S.%f},{x}"), "date_order"),
        (table(row="{at:31.02.%Y %H:%M:%S.%f},{x}"), "does not exist"),
        ("12,5\n13,25\n11,75\n", "decimal"),
        ("t\tg1\n1\t1,234\n2\t2,500\n3\t12\n", "decimal"),
        (table().replace("0.300,", "0.300,about "), "line 302"),
        (table().replace("0.000,", "0.000,about "), "line 2"),
        (table().replace("0.300,", "0.300,7,"), "line 302"),
        (table(row="{t:.3f} s,{x}"), "time_column"),
        (table(row="{t:.9f},{x}", header="time,g1", times=45376 + TIMES / 100), "units"),
        ("g1\n" + "1" * 200_000 + "\n2\n", "longer than"),
        (",".join(["1.5"] * 5000) + "\n", "columns"),
        ("", "empty"),
    ],
    ids=range(12),
)
def test_what_is_ambiguous_or_broken_is_refused_with_its_cure(tmp_path, text, cure):
    with pytest.raises(InputError, match=cure):
        read(saved(tmp_path, text))


def test_jumps_and_markers_are_gaps_but_rounding_is_not(tmp_path):
    times = np.arange(600) / 1600 + 5 * (np.arange(600) >= 300)
    path = saved(tmp_path, table(times=times).replace(str(VALUES[7]), "-1000000"))
    (channel,) = summarise(path, FileOptions())["channels"]
    assert (channel["sample_rate_hz"], channel["gaps"], channel["invalid"]) == (1600, 1, 1)
    assert 5.188 in [block.sampled["g1"].start_s for block in blocks(path)]


@pytest.mark.parametrize(
    ("write", "form"),
    [(hdf5, layout) for layout in ("attribute", "time", "compound", "columns", "rows")]
    + [(tdms, None), (matlab, "5"), (matlab, "7.3"), (uff, 0), (uff, 1), (lvm, None)],
)
def test_every_format_gives_the_same_signal(tmp_path, write, form):
    write(tmp_path / "data", form)
    assert is_the_signal(read(tmp_path / "data"))
    assert summarise(tmp_path / "data", FileOptions())["channels"][-1]["gaps"] == 0


def test_a_cut_off_file_gives_what_is_whole_and_says_so(tmp_path):
    tdms(tmp_path / "data", None)
    (tmp_path / "data").write_bytes((tmp_path / "data").read_bytes()[:-403])
    for path in (tmp_path / "data", saved(tmp_path, table().rpartition(",")[0])):
        values = read(path)[0]
        assert len(values) > 500
        assert np.array_equal(values, VALUES[: len(values)])
        assert "cut off" in blocks(path)[0].notes[0]


@given(
    st.sampled_from([(hdf5, "time"), (tdms, None), (matlab, "5"), (uff, 1), (lvm, None)]),
    st.integers(1, 3000),
)
def test_a_truncated_file_is_read_or_refused_and_never_crashes(tmp_path_factory, kind, size):
    path = tmp_path_factory.mktemp("cut") / "data"
    kind[0](path, kind[1])
    path.write_bytes(path.read_bytes()[:size])
    try:
        assert all(channel["samples"] < 600 for channel in summarise(path, FileOptions())["channels"])
    except InputError as error:
        assert str(path) in str(error)


def test_files_come_in_time_order_and_undated_ones_follow_each_other(tmp_path):
    early = saved(tmp_path, table(row="{at:%Y-%m-%d %H:%M:%S.%f},{x}"), name="b.csv")
    late = saved(tmp_path, table(row="{at:%Y-%m-%d %H:%M:%S.%f},{x}", times=TIMES + 9), name="a.csv")
    undated = [saved(tmp_path, table(header=f"# {n}\ntime,g1"), name=f"{n}.csv") for n in range(2)]
    found = blocks(late, *undated, early)
    starts_s = [(block.time_ns(block.start_s) - found[0].origin_ns) / 1e9 for block in found[::3]]
    assert starts_s[:2] == pytest.approx([0, 9])
    assert [block.origin_ns - UNDATED_FROM_NS for block in found[6::3]] == [0, 600_000_000]


def test_columns_can_be_pulse_times_or_process_values(tmp_path):
    pulses = saved(tmp_path, "opr,p1\n0.1,0.11\n0.2,0.16\n,0.21\n")
    (block,) = blocks(pulses, channels=("opr", "p1"), arrivals=("opr", "p1"))
    assert (list(block.arrivals["opr"]), list(block.arrivals["p1"])) == ([0.1, 0.2], [0.11, 0.16, 0.21])
    mixed = saved(tmp_path, "time,g1,speed (rpm)\n0,1,3000\n0.5,2,\n1,3,2990\n")
    speed = blocks(mixed, channels=("g1", "speed"), process=("speed",))[0].process["speed"]
    assert (list(speed.times_s), list(speed.values), speed.unit) == ([0, 1], [3000, 2990], "rpm")


@pytest.mark.parametrize(
    ("unit", "mpa"),
    [("MPa", 1), ("N/mm²", 1), ("Pa", 1e-6), ("psi", 0.00689476), ("KSI", 6.89476), ("strain", 2e5)]
    + [
        (spelling, 0.2)
        for spelling in ("µm/m", "μm/m", "um/m", "µε", "ue", "uStrain", "micro-strain", "µin/in")
    ],
)
def test_units_are_understood_in_their_usual_spellings(unit, mpa):
    assert mpa_per_unit(unit, 2e5) == pytest.approx(mpa)


def test_temperatures_convert_and_unknown_units_do_not():
    assert (
        convert(np.array([212.0]), "°F", "°C") == convert(np.array([373.15]), "K", "°C") == pytest.approx(100)
    )
    for unit in ("V", "", "barg"):
        with pytest.raises(InputError, match="mpa_per_unit"):
            mpa_per_unit(unit, 2e5)

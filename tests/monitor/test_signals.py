"""Waveforms, spectra, waterfalls and captures of signals whose content is known."""

import sqlite3
import tomllib
from contextlib import closing

import numpy as np
import pytest

from acquisition.block import Block, Readings, Samples
from acquisition.captures import Captures
from dsp.spectra import amplitude_spectrum, pool_starts, pooled_spectrum
from dsp.tip_timing.passings import passing_deflections
from monitor import read_store, replay_files
from monitor.daemon.capture_trigger import with_captured
from monitor.offline.amend import rename, replace_part
from monitor.offline.correct import correct, undo
from monitor.pipeline.pipeline import Pipeline
from monitor.records.corrections import Action
from monitor.records.values import iso_time
from monitor.rpc import QueryError
from monitor.serve.signals import spectrum_of
from monitor.settings.root import Settings
from monitor.store.backup import back_up
from monitor.store.reader import StoreReader
from monitor.store.writer import Store
from testkit import gauges
from testkit.signals import MODE_HZ, MODE_MPA, ORDER, ORDER_MPA, START_NS, run_up, tone


def settings_for(folder, more="", **parts):
    text = gauges.toml(**parts) + f"[store]\npath = '{folder}'\n{more}"
    return Settings.model_validate(tomllib.loads(text))


def replayed(tmp_path, values, **parts):
    settings = settings_for(tmp_path / "var", **parts)
    replay_files([gauges.record(tmp_path / "a.h5", values)], settings, tmp_path / "var")
    return settings


@pytest.mark.parametrize("hz", [20.0, 127.0, 127.25, 127.5, 127.83, 410.4])
def test_a_tone_reads_its_amplitude_and_frequency_wherever_it_falls(hz):
    amplitudes, offsets = amplitude_spectrum(300 + tone(1, 1024, hz, 80))
    best = amplitudes.argmax()
    assert amplitudes.max() == pytest.approx(80, rel=1e-3)
    assert best + offsets[best] == pytest.approx(hz, abs=0.01)


def test_a_high_tone_keeps_its_amplitude_when_lines_are_pooled():
    lines = pooled_spectrum(tone(1, 32768, 9001.4, 7))
    assert len(lines) == 1792 and lines.max() == pytest.approx(7, rel=1e-3)
    assert pool_starts(32768)[lines.argmax()] == pytest.approx(9001.4, rel=0.004)


def test_spectra_and_waveform_do_not_depend_on_the_blocks():
    values, speed = run_up(30)

    def taken(size):
        cuts = range(0, len(values), size)
        last = gauges.counted(*(gauges.block(values[n : n + size], n / 1000, speed=speed) for n in cuts))
        spectra = [
            (each.time_ns, each.speed_rpm, each.amplitudes_mpa.tobytes()) for each in last.spectra["g1"]
        ]
        return spectra, last.waveforms["g1"].start_ns, last.waveforms["g1"].stress_mpa.tobytes()

    assert taken(30_000) == taken(317) == taken(1024)


def test_nothing_is_taken_without_a_store():
    pipeline = Pipeline(gauges.settings(), ledger=False)
    pipeline.feed(gauges.block(tone(5)))
    last = pipeline.checkpoint()
    assert not last.spectra and not last.waveforms


def test_steady_running_takes_few_spectra_but_a_burst_gets_one():
    values = tone(3600, mpa=30)
    values[2_999_700:3_002_000] *= 8
    spectra = gauges.counted(gauges.block(values)).spectra["g1"]
    assert len(spectra) < 70 and max(each.peak_mpa for each in spectra) == pytest.approx(240, rel=0.01)


def test_a_hunting_speed_does_not_take_a_spectrum_every_second():
    speed = np.arange(3600), np.random.default_rng(0).normal(3000, 15, 3600)
    assert len(gauges.counted(gauges.block(tone(3600), speed=speed)).spectra["g1"]) < 800


def test_after_a_replay_the_store_has_the_last_samples_in_mpa(tmp_path):
    values = tone(5, hz=127.4, mpa=50)
    replayed(
        tmp_path,
        values,
        gauge="mpa_per_unit = 2.0\n[[gauges.modes]]\nname = 'm'\nband_hz = [90, 170]\nmaterial = 'steel'",
    )
    result = read_store(tmp_path / "var", "waveform", point="g1/m")
    assert (result["point"], result["time"]) == ("g1", "2026-01-01T00:00:03.976000Z")
    assert result["stress_mpa"] == pytest.approx(2 * values[-1024:], abs=0.006)
    assert result["spectrum"]["peaks"] == [
        pytest.approx({"frequency_hz": 127.4, "amplitude_mpa": 100}, rel=1e-3)
    ]


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e300])
def test_a_bad_sample_leaves_a_hole_and_no_spectrum(tmp_path, bad):
    values = tone(3)
    values[::500] = bad
    replayed(tmp_path, values)
    result = read_store(tmp_path / "var", "waveform", point="g1")
    assert result["spectrum"] is None and result["stress_mpa"].count(None) == 2
    assert read_store(tmp_path / "var", "waterfall", point="g1")["amplitude_mpa"] == []


def test_a_run_up_shows_its_order_and_its_mode_against_speed(tmp_path):
    values, speed = run_up(200)
    with Store(tmp_path, "TG1") as store:
        store.commit(gauges.counted(gauges.block(values, speed=speed)))
    result = read_store(tmp_path, "waterfall", point="g1", against="speed")
    speeds, rows = np.array(result["speed_rpm"]), np.array(result["amplitude_mpa"])
    assert speeds[0] < 650 and speeds[-1] > 2950 and 0 < np.diff(speeds).min() <= np.diff(speeds).max() < 40
    apart = np.abs(ORDER * speeds / 60 - MODE_HZ) > 6
    assert (rows.argmax(axis=1) * result["step_hz"])[apart] == pytest.approx(
        ORDER * speeds[apart] / 60, abs=1.2
    )
    assert rows.max(axis=1)[apart] == pytest.approx(ORDER_MPA, rel=0.02)
    assert rows[apart, round(MODE_HZ / result["step_hz"])] == pytest.approx(MODE_MPA, rel=0.02)


@pytest.mark.parametrize("max_lines", [2, 37, 520, 2048])
def test_a_waterfall_keeps_tones_whatever_its_columns_and_rates(tmp_path, max_lines):
    slow, fast = gauges.block(tone(3, 1000, 310, 60)), gauges.block(tone(3, 20_000, 7003, 40), 10, 20_000.0)
    with Store(tmp_path, "TG1") as store:
        store.commit(gauges.counted(slow, fast))
    result = read_store(tmp_path, "waterfall", point="g1", max_lines=max_lines)
    rows, step_hz = np.array(result["amplitude_mpa"], float)[[0, -1]], result["step_hz"]
    assert rows.shape[1] <= max_lines and np.isnan(rows[0, -1])
    assert np.nanmax(rows, axis=1) == pytest.approx([60, 40], rel=0.005)
    assert np.nanargmax(rows, axis=1) * step_hz == pytest.approx([310, 7003], abs=step_hz + 20)


def test_corrections_reach_the_spectra_and_the_waveform(tmp_path):
    settings = replayed(tmp_path, tone(10, mpa=100))

    def peaks():
        rows = read_store(tmp_path / "var", "waterfall", point="g1")["amplitude_mpa"]
        return [round(max(row)) for row in rows], read_store(tmp_path / "var", "waveform", point="g1")[
            "spectrum"
        ]

    before, half_ns = peaks(), START_NS + 5 * 10**9
    correct(settings, Action.SCALE, half_ns, START_NS + 10**10, "calibration", factor=2.0)
    rows, latest = peaks()
    assert (rows[0], rows[-1], round(latest["peaks"][0]["amplitude_mpa"])) == (100, 200, 200)
    undo(settings, 1, "no")
    assert peaks() == before
    correct(settings, Action.STRIKE, half_ns, START_NS + 10**10, "loose wire")
    assert peaks() == ([100] * rows.count(100), None)
    replay_files([gauges.record(tmp_path / "b.h5", tone(10, mpa=70))], settings, tmp_path / "var")
    assert set(peaks()[0]) == {100, 70}


def test_signals_follow_a_renamed_gauge_and_stay_with_a_replaced_one(tmp_path):
    replayed(tmp_path, tone(5))
    folder, settings = tmp_path / "var", settings_for(tmp_path / "var", name="new")
    before = [read_store(folder, method, point="g1") for method in ("waveform", "waterfall")]
    rename(settings, "g1", "new")
    replace_part(settings, "new", "worn")
    for method, result in zip(("waveform", "waterfall"), before, strict=True):
        assert result["time"] and read_store(folder, method, point="new@1") == result | {"point": "new@1"}
        assert not read_store(folder, method, point="new")["time"]


def test_a_damaged_spectrum_is_passed_over_and_stops_no_backup(tmp_path, caplog):
    replayed(tmp_path, tone(5))
    times = read_store(tmp_path / "var", "waterfall", point="g1")["time"]
    with closing(sqlite3.connect(tmp_path / "var" / "bladelife.db")) as database, database:
        database.execute("UPDATE spectra SET size = 7 WHERE time_ns = (SELECT min(time_ns) FROM spectra)")
    backup, _ = back_up(StoreReader(tmp_path / "var"), tmp_path / "backup.db")
    assert "1 spectra or waveforms fail" in caplog.text
    assert read_store(backup, "waterfall", point="g1")["time"] == times[1:]


def test_a_capture_is_read_across_its_files_while_the_last_is_open(tmp_path):
    settings = settings_for(
        tmp_path / "var", f"[captures]\npath = '{tmp_path / 'ring'}'", gauge="mpa_per_unit = 2.0"
    )
    with Store(tmp_path / "var", "TG1") as store:
        store.commit(with_captured(gauges.counted(), settings))
    values = tone(64, mpa=5) + tone(64, hz=310.3, mpa=200) * (np.arange(64_000) >= 60_500)

    def capture(at_s, subject="g1", **more):
        return read_store(
            tmp_path / "var", "capture", subject=subject, time=iso_time(START_NS + at_s * 10**9), **more
        )

    with closing(Captures(tmp_path / "ring", 0, 0, True, 1e9)) as ring:
        for n in range(0, 64, 4):
            ring.add(Block(START_NS, n, n + 4, {"g1": Samples(values[1000 * n :][:4000], 1000.0, n, "V")}))
        (tmp_path / "ring" / "capture-20260101T000059.000000Z.h5").write_text("half written")
        while len((result := _tried(capture, 60)).get("stress_mpa", ())) < 4000:
            pass
    assert result["start_s"] == pytest.approx(-2, abs=1e-9) and result["spectrum"]["from_s"] >= 0.5
    assert result["stress_mpa"] == pytest.approx(2 * values[58_000:62_000], abs=0.006)
    assert result["spectrum"]["peaks"][0] == pytest.approx(
        {"frequency_hz": 310.3, "amplitude_mpa": 400}, rel=1e-3
    )
    assert capture(60, offset_s=-10)["start_s"] == pytest.approx(-12)
    for words, asked in {"no capture holds": (600,), "neither": (60, "../ring")}.items():
        with pytest.raises(QueryError, match=words):
            capture(*asked)


@pytest.mark.parametrize("burst_s", [3.2, 3.77, 4.4])
def test_a_capture_centres_a_short_burst_and_gives_the_speed_then(tmp_path, burst_s):
    settings = settings_for(tmp_path / "var", f"[captures]\npath = '{tmp_path / 'ring'}'")
    with Store(tmp_path / "var", "TG1") as store:
        store.commit(with_captured(gauges.counted(), settings))
    values = tone(8, mpa=400) * (np.abs(np.arange(8000) / 1000 - burst_s) < 0.15)
    speed = {"speed": Readings(np.arange(8.0), 40 + np.arange(8.0), "Hz")}
    with closing(Captures(tmp_path / "ring", 0, 0, True, 1e9)) as ring:
        ring.add(Block(START_NS, 0, 8, {"g1": Samples(values, 1000.0, 0, "MPa")}, {}, speed))
    result = read_store(tmp_path / "var", "capture", subject="g1", time=iso_time(START_NS + 4 * 10**9))
    share = 0.3 / 1.024
    [peak] = result["spectrum"]["peaks"]
    under_window = share + np.sin(np.pi * share) / np.pi  # the integral of Hann's middle
    assert peak["amplitude_mpa"] == pytest.approx(400 * under_window, rel=0.03)
    assert result["speed_rpm"] == pytest.approx(60 * (40 + burst_s), abs=3)


@pytest.mark.parametrize("burst_s", [0.04, 0.1, 0.3, 0.5, 0.7])
def test_the_side_lobes_of_a_burst_leave_room_for_small_tones(burst_s):
    burst = tone(1, 4096, 127.3, 300) * (np.abs(np.arange(4096) / 4096 - 0.5) < burst_s / 2)
    values = burst + tone(1, 4096, 127.3, 100) + tone(1, 4096, 910, 12) + tone(1, 4096, 915, 10)
    peaks = spectrum_of(values, 4096, "mpa")["peaks"]
    assert [peak["frequency_hz"] for peak in peaks] == pytest.approx([127.3, 910, 915], abs=0.5)


def _tried(query, *arguments):
    try:
        return query(*arguments)
    except QueryError:
        return {}


@pytest.mark.parametrize("blades", [3, 60])
def test_a_probes_pulses_give_the_tips_motion_on_a_ramp_with_lost_and_false_pulses(blades):
    random, numbers = np.random.default_rng(0), np.arange(200 * blades)
    turns = (numbers + random.uniform(-0.03, 0.03, blades)[numbers % blades]) / blades
    due_s = (np.sqrt(45**2 + 2 * turns) - 45) / 1  # from 45 rev/s, rising by 1 each second
    lead = 1e-3 * np.sin(2 * np.pi * 61.3 * due_s)
    pulses_s = due_s - lead / (2 * np.pi * (45 + due_s))
    pulses_s = np.sort(np.append(np.delete(pulses_s, numbers[50::97]), random.uniform(0.5, 4, 5)))
    times_s, found = passing_deflections(pulses_s, blades)
    inner = np.isfinite(found) & (times_s > 0.2) & (times_s < 4)
    assert inner.mean() > 0.8 and found[inner] == pytest.approx(lead[1:-1][inner], abs=6e-5)
    assert passing_deflections(np.sort(random.uniform(0, 4, 200 * blades)), blades) is None

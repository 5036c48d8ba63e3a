"""`bladelife survey`: the files that it reads, and the configuration and the page that it writes."""

import json
import re
import shutil
import tomllib

import h5py
import numpy as np
import pytest
from pytest import approx

from acquisition.files.contents import FileOptions
from monitor.errors import UserError
from monitor.offline.survey import recordings
from monitor.offline.survey.findings import survey_files
from monitor.offline.survey.page import survey_html
from monitor.settings.load import load_settings
from testkit.commands import bladelife, replay, write
from testkit.gauge_responses import random_response

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-gpu"]
VALUES = {
    "fatigue_limit_mpa": 400,
    "knee_cycles": 5e6,
    "exponent": 6,
    "youngs_modulus_mpa": 210_000,
    "mpa_per_unit": 100,
    "sample_rate_hz": 1000,
}
STRESS = random_response(127, 0.02, 1000, 20, np.random.default_rng(1), rms=100)
TIMES_S = np.arange(len(STRESS)) / 1000


def table(path, header, *columns):
    np.savetxt(path, np.column_stack(columns), "%.9f", ",", header=header, comments="", encoding="utf-8")
    return path


def fill_in(config):
    text = re.sub(r'(\w+) = "FILL IN"', lambda key: f"{key[1]} = {VALUES[key[1]]}", config.read_text("utf-8"))
    return write(config, text)


@pytest.mark.slow
def test_only_what_no_recording_tells_is_left_and_nothing_runs_without_it(tmp_path):
    flat, config = np.ones(len(STRESS)), tmp_path / "plant.toml"
    header = 'time,root "A" (µm/m),bridge (V),spare (MPa),Shaft (rpm),load (MW),steam temp (°C)'
    file = table(
        tmp_path / "a.csv", header, TIMES_S, STRESS, STRESS / 100, flat, 2999 * flat, TIMES_S, 500 * flat
    )
    found = json.loads(bladelife("survey", file, "--json", "--out", config).stdout)
    assert [gauge["state"] for gauge in found["gauges"]] == ["vibrating", "vibrating", "dead"]
    assert found["gauges"][0]["modes"][0]["frequency_hz"] == approx(127, abs=0.5)
    assert [each["quantity"] for each in found["process"]] == ["speed", "load", "temperature"]
    with pytest.raises(UserError) as refusal:
        load_settings(config)
    material = ["fatigue_limit_mpa", "knee_cycles", "exponent", "youngs_modulus_mpa"]
    assert str(refusal.value).split("\n  ")[1:] == [
        *(f"materials.steel.{key}" for key in material),
        "gauges[2].mpa_per_unit",
    ]
    assert "not finished" in bladelife("replay", file, "--config", config, status=2).stderr
    assert "already there" in bladelife("survey", file, "--out", config, status=2).stderr
    machine = load_settings(fill_in(config)).machine
    assert (machine.speed_channel, machine.rated_speed_rpm) == ("Shaft", 3000)
    assert [point["damage"] > 0 for point in replay(config, file)] == [True, True]


@pytest.mark.slow
def test_a_file_with_no_rate_gives_what_it_can_until_one_is_given(tmp_path):
    file = table(tmp_path / "a.csv", "g1", STRESS)
    found = json.loads(bladelife("survey", file, "--json", "--out", tmp_path / "a.toml").stdout)
    [mode] = found["gauges"][0]["modes"]
    assert mode["frequency_hz"] is None and "no sample rate" in found["undecided"][0]
    assert mode["cycles_per_sample"] == approx(0.127, abs=5e-4) and mode["decrement"] == approx(0.02, rel=0.4)
    assert load_settings(fill_in(tmp_path / "a.toml")).files.sample_rate_hz == 1000

    given = write(tmp_path / "files.toml", '[files]\nsample_rate_hz = 2000\nunits = { g1 = "MPa" }')
    assert re.search(
        "mode at 25[34]", bladelife("survey", file, "-c", given, "--out", tmp_path / "b.toml").stdout
    )
    assert (
        tomllib.loads((tmp_path / "b.toml").read_text())["files"] == tomllib.loads(given.read_text())["files"]
    )


@pytest.mark.parametrize("header", ["opr,p1,p2", "opr (s),p1 (s),p2 (s)", ""])
def test_columns_that_only_rise_are_pulses(tmp_path, header):
    marks_s = 0.02 * np.arange(1, 500)
    file = table(tmp_path / "a.csv", header, marks_s, marks_s + 0.003, marks_s + 0.007)
    found = recordings.read_recordings([file], FileOptions())
    assert not found.gauges
    assert np.array(list(found.arrivals.values())) == approx(np.add.outer([0, 0.003, 0.007], marks_s))


def test_the_measured_run_up_is_read_as_it_is(reference):
    found = survey_files([reference / "data/tip_timing/run_up_3probe_blade1.csv"], FileOptions(), 162).json()
    assert not found["gauges"] and found["wheels"][0]["modes"][0]["frequency_hz"] == approx(126.3, abs=1)


@pytest.mark.slow
def test_a_bounded_part_is_taken_from_all_over_long_recordings(tmp_path, monkeypatch):
    monkeypatch.setattr(recordings, "MOST_SAMPLES", 40_000)
    quiet = np.random.default_rng(2).normal(size=100_000)
    for name, values in {"a.h5": quiet, "b.h5": np.append(quiet, STRESS)}.items():
        with h5py.File(tmp_path / name, "w") as file:
            file.create_dataset("g1", data=values).attrs.update(fs=1000.0, unit="MPa")
    [gauge] = survey_files(sorted(tmp_path.iterdir()), FileOptions(), None).gauges
    assert gauge.samples <= 40_000 and gauge.modes[0].frequency_hz == approx(127, abs=0.5)


def test_it_says_when_whole_files_are_left_out(tmp_path, monkeypatch):
    monkeypatch.setattr(recordings, "MOST_SAMPLES", 4 * len(STRESS))
    for n in range(10):
        with h5py.File(tmp_path / f"{n}.h5", "w") as file:
            file.create_dataset("g1", data=STRESS).attrs.update(fs=1000.0, unit="MPa")
    found = recordings.read_recordings(sorted(tmp_path.iterdir()), FileOptions())
    assert sum(map(len, found.gauges["g1"].stretches)) == 4 * len(STRESS)
    assert "the gauges in 6 of the 10 files are not surveyed" in found.notes


@pytest.mark.skipif(not CHROMIUM, reason="Chromium is absent")
@pytest.mark.slow
def test_the_page_draws_offline_and_names_stay_text(tmp_path):
    playwright = pytest.importorskip("playwright.sync_api")
    name = "</script><b id=bold>g1"
    with h5py.File(tmp_path / "a.h5", "w") as file:
        data = file.create_dataset("data", data=np.column_stack([STRESS, STRESS]))
        data.attrs.update(fs=1000.0, unit="<i>V</i>", names=[name, "g2"])
    write(tmp_path / "a.html", survey_html(survey_files([tmp_path / "a.h5"], FileOptions(), None)))
    with playwright.sync_playwright() as driver:
        page, asked = driver.chromium.launch(executable_path=CHROMIUM, args=OFFLINE).new_page(), []
        page.on("request", lambda request: asked.append(request.url))
        page.goto((tmp_path / "a.html").as_uri())
        assert name in page.inner_text("body") and not page.query_selector("#bold")
        assert page.locator(".js-plotly-plot").count() == 4
        assert "<i>V</i>" in page.locator(".ytitle").first.text_content()
    assert asked == [(tmp_path / "a.html").as_uri()]

"""What a release wrote must open whole in every later one. Add a folder for a new format; never change one.

In each folder, `var` is the store of `plant.toml` after a replay of `first.h5`, and `second.h5` follows that
recording. `served.json` is what the release read from the store, and `both.json` its replay of both files.
From format 2 on, the store has had corrections, and `uncorrected.json` has its damage from before them.
"""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

from monitor.serve.cycle_views import histogram_of
from monitor.store.points import point_key
from monitor.store.reader import StoreReader
from monitor.store.spectra import list_spectra, load_spectra, load_waveform
from testkit.commands import bladelife, replay

RELEASES = sorted((Path(__file__).parents[1] / "fixtures").iterdir())
EXACT = "damage", "cycles", "observed_s", "unobserved_s", "max_amplitude_mpa"


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def plant(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / request.param.name)


def served(store):
    reader = StoreReader(store)
    points = {each["id"]: reader.point(each["id"]) for each in reader.fleet(100)}
    return {
        "figures": {id: {key: point.figures.json[key] for key in EXACT} for id, point in points.items()},
        "trends": {id: reader.history(id)["damage"] for id in points},
        "classes": {id: sorted(histogram_of(point)["count"]) for id, point in points.items()},
        "events": [event["message"] for event in reader.events()],
    }


def test_the_store_opens_whole_and_counts_no_time_again(plant):
    expected = json.loads((plant / "served.json").read_text())
    bladelife("verify", plant / "var")
    assert served(plant / "var") == expected
    for point in replay(plant / "plant.toml", plant / "first.h5", "--store", plant / "var"):
        assert {key: point[key] for key in EXACT} == pytest.approx(expected["figures"][point["id"]])


@pytest.mark.parametrize("stored", [False, True])
def test_the_recordings_replay_and_the_store_carries_on(plant, stored):
    sources = ["--store", plant / "var"] if stored else [plant / "first.h5"]
    points = replay(plant / "plant.toml", plant / "second.h5", *sources)
    for point, expected in zip(points, json.loads((plant / "both.json").read_text()), strict=True):
        assert point["observed_s"] == pytest.approx(expected["observed_s"])
        # The first release missed the run-up from 2,160 rpm.
        if point["kind"] == "crack" and not stored and plant.name == "format-1":
            expected["damage"] += (1 - 0.72**2) ** 3 / 114_000
        assert point["damage"] == pytest.approx(expected["damage"], rel=0.1)  # methods may improve


@pytest.mark.parametrize("plant", RELEASES[1:], ids=lambda path: path.name, indirect=True)
def test_the_ledger_is_whole_so_that_a_stored_correction_can_be_undone(plant):
    config, expected = plant / "plant.toml", json.loads((plant / "uncorrected.json").read_text())
    made = [(each.action, each.undone_why) for each in StoreReader(plant / "var").corrections()]
    assert made == [("strike", "the cable was sound"), ("scale", None)]
    assert served(plant / "var")["figures"]["g1"]["damage"] > 1.02 * expected["g1"]
    points = json.loads(bladelife("correct", config, "--undo", 2, "--why", "test", "--json").stdout)["points"]
    assert {point["id"]: point["damage"] for point in points} == pytest.approx(expected, rel=0.005, abs=0)


@pytest.mark.parametrize("plant", RELEASES[1:], ids=lambda path: path.name, indirect=True)
def test_the_spectra_and_the_waveform_show_the_gauge_s_mode(plant):
    reader = StoreReader(plant / "var")
    with reader.snapshot() as connection:
        key = point_key(connection, reader.key, "g1")
        times_ns = list_spectra(connection, key, 0, 1 << 62)["time_ns"].tolist()
        spectra, waveform = load_spectra(connection, key, times_ns), load_waveform(connection, key)
    assert len(spectra) == len(times_ns) > 3
    with h5py.File(plant / "first.h5") as recording:
        mode_hz = pytest.approx(abs(np.fft.rfft(recording["sampled/g1"][-1000:])).argmax(), abs=1.5)
    latest = spectra[times_ns[-1]]
    assert latest.amplitudes_mpa.argmax() * latest.rate_hz / latest.size == mode_hz
    assert abs(np.fft.rfft(waveform.stress_mpa)).argmax() * 1000 / 1024 == mode_hz

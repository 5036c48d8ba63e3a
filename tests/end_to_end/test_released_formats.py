"""What a release wrote must open whole in every later one. Add a folder for a new format; never change one.

In each folder, `var` is the store of `plant.toml` after a replay of `first.h5`, and `second.h5` follows that
recording. `served.json` is what the release read from the store, and `both.json` its replay of both files.
"""

import json
import shutil
from pathlib import Path

import pytest

from monitor.serve.cycle_views import histogram_of
from monitor.store.reader import StoreReader
from testkit.commands import bladelife, replay

RELEASES = sorted((Path(__file__).parents[1] / "fixtures").iterdir())
EXACT = "damage", "cycles", "observed_s", "unobserved_s", "max_amplitude_mpa"


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def plant(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "plant")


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
        if point["kind"] == "crack" and not stored:  # the first release missed the run-up from 2,160 rpm
            expected["damage"] += (1 - 0.72**2) ** 3 / 114_000
        assert point["damage"] == pytest.approx(expected["damage"], rel=0.1)  # methods may improve

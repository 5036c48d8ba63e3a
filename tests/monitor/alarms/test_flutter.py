"""From a simulated wheel's pulses to the alarm, and to its waves in each result."""

import html
import json
import re
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from typer.testing import CliRunner

from acquisition.block import Block, Readings
from acquisition.files.recording import RecordingWriter
from monitor import read_store
from monitor.alarms.annunciator import Annunciator
from monitor.alarms.judge import Judge
from monitor.cli import app
from monitor.client import QueryError
from monitor.offline.report import report_html
from monitor.pipeline.pipeline import Pipeline
from monitor.records.status import Status
from monitor.records.wheels import wheels_of
from monitor.settings.alarms import AlarmSettings
from monitor.store.reader import StoreReader
from testkit.commands import write
from testkit.hard_wheels import simulate
from testkit.wheel_scenarios import FLUTTER, SCENARIOS, measured_like, one_family
from testkit.wheel_scores import ORIGIN_NS, block_of, settings_for
from testkit.wheels import counted, cut


def flutter_alarms(record):
    """The cause of each second in which the alarm is up."""
    pipeline, block, alarms = Pipeline(settings_for(record)), block_of(record), Annunciator(latching=False)
    judge, causes = Judge(AlarmSettings(), {}, dict.fromkeys(pipeline.points, 400.0), alarms), []
    for second, part in enumerate(cut(block, range(1, round(block.end_s)))):
        pipeline.feed(part)
        now = pipeline.checkpoint()
        judge.update(second, {point.id: point.figures for point in now.points}, now.intervals, Status())
        causes += [alarm.cause for alarm in alarms.current() if alarm.cause.id == "W:flutter"]
    return causes


@pytest.mark.parametrize("name", ["3-flutter", "3-flutter-fast"])
def test_flutter_raises_an_alarm_that_names_the_wave(name):
    [family] = SCENARIOS[name].families
    diameter, *_, limit_mpa = family.flutter
    causes = flutter_alarms(simulate(SCENARIOS[name]))
    assert (causes[-1].alarm_class, str(causes[-1].level), causes[-1].limit) == ("machine", "danger", 200)
    assert causes[-1].value == approx(limit_mpa, rel=0.05)
    assert name == "3-flutter-fast" or str(causes[0].level) == "alert"
    for cause in causes:
        said = re.fullmatch(r"W: flutter in mode 1F: .* diameter (\S+) at (\S+) Hz .* MPa", cause.message)
        assert (int(said[1]), float(said[2])) == (diameter, approx(family.diameter_hz(diameter), abs=1))


@pytest.mark.parametrize(
    "name",
    [
        "1-shrouded-4-diameters",
        *(
            pytest.param(name, marks=pytest.mark.slow)
            for name in SCENARIOS
            if "shrouded" in name and name != "1-shrouded-4-diameters"
        ),
    ],
)
def test_a_shrouded_wheel_that_does_not_flutter_raises_none(name):
    assert flutter_alarms(simulate(SCENARIOS[name])) == []


def test_a_wheel_that_stands_has_neither_flutter_nor_waves():
    record = simulate(one_family(replace(FLUTTER, seconds=14.0, blades=24), flutter=(-2, 8.0, 3.0, 600.0)))
    settings, block = settings_for(record), block_of(record)
    assert counted(settings, [block]).points[0].figures.flutter_mpa > 500
    speed = {"speed": Readings(np.array([block.end_s]), np.zeros(1), "rpm")}
    silence = dict.fromkeys(block.arrivals, np.empty(0))
    end = counted(settings, [block, Block(ORIGIN_NS, block.end_s, 30.0, arrivals=silence, process=speed)])
    assert end.points[0].figures.flutter_mpa is None
    assert wheels_of(point.figures for point in end.points) == [{"name": "W", "waves": [], "torsion": []}]


def test_the_waves_are_in_the_life_result_the_store_the_terminal_and_the_report(tmp_path):
    record, recording, store = measured_like(), tmp_path / "wheel.h5", tmp_path / "var"
    config = write(tmp_path / "plant.toml", record.toml())
    with RecordingWriter(recording, ORIGIN_NS) as writer:
        writer.write(block_of(record))
    command = ["replay", str(recording), "--config", str(config)]
    result = json.loads(CliRunner().invoke(app, [*command, "--store", str(store), "--json"]).stdout)
    [wheel], true = result["wheels"], record.waves[0]
    wave = next(wave for wave in wheel["waves"] if wave["nodal_diameter"] == true.nodal_diameter)
    assert wheel["name"] == "W" and wave["frequency_hz"] == approx(true.frequency_hz, abs=1)
    assert wave["amplitude_um"] == approx(true.amplitude_um, rel=0.3) and wave["decrement"] >= 0
    assert any(each["frequency_hz"] == approx(18.7, abs=1) for each in wheel["torsion"])
    assert not any("waves" in point for point in result["points"])
    assert read_store(store)["wheels"] == read_store(store, "waves", wheel="W")["wheels"] == [wheel]
    with pytest.raises(QueryError, match="unknown wheel"):
        read_store(store, "waves", wheel="L9")
    printed, page = CliRunner().invoke(app, command).stdout, html.unescape(report_html(StoreReader(store)))
    for key in ("waves", "torsion"):
        hz = wheel[key][0]["frequency_hz"]
        assert f"{round(hz, 1):g}" in printed.split(f"W: {key}")[1]
        assert f"<td>{hz:.1f} Hz</td>" in page.split(f"Latest {key}")[1]

"""The manual's commands and examples, run as they are printed."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from monitor.cli import app
from monitor.records.faults import Fault
from monitor.settings.root import Settings
from testkit.commands import bladelife, write
from testkit.daemon_process import FREE_PORTS, DaemonProcess
from testkit.recordings import gauge_toml
from testkit.rotors_and_cracks import MACHINE

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MANUAL = "".join(page.read_text("utf-8") for page in PAGES)


def examples(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / "docs" / page).read_text("utf-8"), re.M | re.S)


def shell(folder, scripts):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "no_proxy": "127.0.0.1"}
    done = subprocess.run(
        ["bash", "-ec", "".join(scripts)], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
def test_getting_started_and_the_report(tmp_path):
    shutil.copytree(ROOT / "config", tmp_path / "config")
    printed = shell(tmp_path, examples("getting-started.md", "sh"))
    assert re.search(r"mode at 12(6\.[5-9]|7\.[0-4])", printed) and re.search(r"W1/\d+/", printed)
    [wheel] = tomllib.loads((tmp_path / "wheel.toml").read_text("utf-8"))["wheels"]
    assert wheel["blades"] == 60 and wheel["modes"][0]["frequency_hz"] == pytest.approx(127, rel=0.03)
    assert (tmp_path / "blade.html").exists() and (tmp_path / "wheel.html").exists()
    assert (tmp_path / "results/trends.csv").exists()
    [program] = examples("getting-started.md", "python")
    life_h, stored, rms_mpa, damage = map(
        float, subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path).split()
    )
    assert stored > 0 and 50 < rms_mpa < 300
    assert life_h > 0 and damage == pytest.approx(1270 * (420 / 400) ** 6 / 5e6, rel=0.01)
    shell(
        tmp_path,
        [
            "cp blade.h5 monday.h5; cp blade.h5 tuesday.h5; rm outage.html\n",
            *examples("control-room.md", "sh"),
        ],
    )
    assert (tmp_path / "test-run.html").exists()


@pytest.mark.slow
def test_a_plan(tmp_path):
    write(tmp_path / "plan.toml", *examples("forecast.md", "toml"))
    config = write(tmp_path / "plant.toml", gauge_toml(1) + '[store]\npath = "var"\n')
    bladelife("simulate", tmp_path / "plant.h5", "--config", config, "--seconds", 5)
    bladelife("replay", tmp_path / "plant.h5", "--config", config, "--store", tmp_path / "var")
    assert "the plan rests on starts" in shell(tmp_path, examples("forecast.md", "sh"))


@pytest.mark.slow
def test_assessments(tmp_path):
    shutil.copytree(ROOT / "config", tmp_path / "config")
    pages = "assessments.md", "rotors.md", "cracks.md"
    parts = "".join(part for page in pages for part in examples(page, "toml") if part.startswith("["))
    config = write(tmp_path / "plant.toml", gauge_toml(1) + '[store]\npath = "var"\n' + parts)
    bladelife("simulate", tmp_path / "plant.h5", "--config", config, "--seconds", 5)
    bladelife("replay", tmp_path / "plant.h5", "--config", config, "--store", tmp_path / "var")
    assert "1.4 mm deep" in shell(tmp_path, examples("assessments.md", "sh") + examples("cracks.md", "sh"))


@pytest.mark.skipif(not (shutil.which("mbpoll") and shutil.which("curl")), reason="needs mbpoll and curl")
@pytest.mark.slow
def test_interfaces(tmp_path):
    """Only the addresses differ: this daemon takes free ports."""
    source = '[source]\nkind = "simulator"\nspeed = 5.0\n[store]\npath = "var"\n'
    config = write(tmp_path / "plant.toml", gauge_toml(2) + source + FREE_PORTS + 'modbus = "127.0.0.1:0"')
    with DaemonProcess(config) as daemon:
        daemon.until(lambda present: present["points"][1]["residual_life_h"])

        def readdressed(text):
            for name, port in {"query": 5570, "publish": 5571, "http": 8570, "modbus": 5020}.items():
                text = text.replace(str(port), daemon.address(name).rpartition(":")[2])
            return text.replace("bladelife query", f"bladelife query --endpoint {daemon.address('query')}")

        printed = shell(tmp_path, map(readdressed, examples("interfaces.md", "sh")))
        assert all(
            word in printed for word in ("cumulative_damage", '"id":"g1"', "unknown alarm 'ID'", "[102]")
        )
        command = [sys.executable, "-uc", readdressed(*examples("interfaces.md", "python"))]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as client:
            life_h, first, second = (float(client.stdout.readline().split()[0]) for _ in range(3))
            client.kill()
        assert life_h > 0 and second > first


@pytest.mark.parametrize(
    "page", ["alarms.md", "interfaces.md", "operations.md", "sources.md", "tip-timing.md"]
)
def test_configuration_examples_are_valid(page):
    for example in examples(page, "toml"):
        assert Settings.model_validate(tomllib.loads(gauge_toml(3) + example)).gauges


def test_the_rotors_example_is_valid():
    [rotor] = Settings.model_validate(tomllib.loads(MACHINE + "".join(examples("rotors.md", "toml")))).rotors
    assert rotor.transient


def test_every_link_leads_somewhere():
    for page in PAGES:
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / name if name else page
            assert target.exists(), (page, name)
            if anchor:
                titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
                assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]


def test_every_command_and_fault_is_described():
    assert not [
        each for each in app.registered_commands if f"bladelife {each.callback.__name__}" not in MANUAL
    ]
    assert not [fault for fault in Fault if f"`{fault.name.lower()}`" not in MANUAL]

"""The dashboard of a real daemon, and the report, in a real browser."""

import subprocess
from dataclasses import replace
from urllib.parse import quote

import numpy as np
import pytest

from acquisition.block import Readings, Samples
from acquisition.files.recording import RecordingWriter
from acquisition.simulators.wheel import SimulatedMode, SimulatedWheel, WheelSimulator
from monitor import load_settings, replay_files
from monitor.offline.correct import correct, undo
from monitor.records.corrections import Action
from monitor.records.figures import FIGURES_OF, Kind
from testkit import gauges
from testkit.commands import bladelife, write
from testkit.daemon_process import BLADELIFE, FREE_PORTS, DaemonProcess
from testkit.rotor_starts import two_shifting
from testkit.rotors_and_cracks import CRACK, CREEP, MACHINE, METAL, ORIGIN_NS, ROTOR, TRANSIENT, record

expect = pytest.importorskip("playwright.sync_api").expect
expect.set_options(timeout=30_000)

pytestmark = pytest.mark.slow

ODD = "=<img src=x onerror=alert(1)>\"'</script>&%{x}"
PROBES = ", ".join(f'{{ channel = "p{n}", angle_deg = {at} }}' for n, at in enumerate((0, 37, 101, 222), 1))
SECONDS, BLADES = 40, 12
CONFIG = f"""
[machine]
name = '''{ODD}'''
rated_speed_rpm = 3000.0
[source]
kind = "replay"
path = "plant.h5"
speed = 1000
[store]
path = "var"
{FREE_PORTS}
[materials.steel]
fatigue_limit_mpa = 400.0
knee_cycles = 5e6
exponent = 6
scatter = {{ fatigue_limit_cov = 0.05, k_d_cov = 1.2 }}
[[gauges]]
name = '''{ODD}'''
channel = "g1"
material = "steel"
earlier_damage = 0.99
[[gauges]]
name = "dead"
material = "steel"
[[wheels]]
name = "L0"
blades = {BLADES}
tip_radius_mm = 1500.0
once_per_rev = "opr"
probes = [{PROBES}]
[[wheels.modes]]
name = '''{ODD.replace("/", "")}'''
frequency_hz = 127.0
material = "steel"
mpa_per_mm = 200.0
{ROTOR}{METAL}interval_s = 1
{CRACK}{CREEP}interval_s = 1
"""


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plant")
    run_up = ((0, 2000), (25, 3000))
    wheel = SimulatedWheel(
        BLADES, modes=(SimulatedMode(rms_mm=0.3, resonances=((3, 1.5),)),), speed_rpm=run_up
    )
    strain = gauges.blade(SECONDS)
    with RecordingWriter(folder / "plant.h5", ORIGIN_NS) as writer:
        for block in WheelSimulator(wheel).blocks(ORIGIN_NS, SECONDS):
            values, now = (
                strain[round(1000 * block.start_s) : round(1000 * block.end_s)],
                np.array([block.start_s]),
            )
            sampled = {
                name: Samples(each, 1000.0, block.start_s, "MPa")
                for name, each in (("g1", values), ("dead", 0 * values))
            }
            process = {
                "speed": Readings(now, np.interp(now, *np.transpose(run_up)), "rpm"),
                "load": Readings(now, 10 * np.maximum(now - 25, 0), "MW"),
                "steam": Readings(now, np.array([505.0]), "°C"),
                "pressure": Readings(now, np.array([9.4]), "MPa"),
            }
            writer.write(replace(block, sampled=sampled, process=process))
    (folder / "plant.toml").write_text(CONFIG, encoding="utf-8")
    return folder / "plant.toml"


@pytest.fixture(scope="module")
def daemon(config):
    with DaemonProcess(config) as running:
        running.until_ended()
        running.until(lambda present: present["points"][0].get("life_range_h") and present["alarms"])
        yield running


def test_the_overview_says_what_is_worst_and_that_a_dead_gauge_is_not_well(page, daemon):
    page.goto(daemon.address("http"))
    expect(page.locator(".machine")).to_have_text(ODD)
    expect(page.locator(".verdict")).to_contain_text("Danger")
    expect(page.locator(".tile").first).to_contain_text(f"Shortest life: {ODD}")
    expect(page.locator(".tile").first).to_contain_text("10% to 90%")
    expect(page.locator(".banner")).to_contain_text("final figures")
    expect(page.locator("footer")).to_contain_text("not a protection system")
    page.get_by_role("link", name="Points", exact=True).click()
    page.get_by_role("searchbox").press_sequentially("dead")
    expect(page.locator("tbody tr")).to_have_count(1)
    expect(page.locator("tbody tr")).to_contain_text("unknown")
    expect(page.locator("tbody tr")).to_contain_text("Doubtful")


def test_a_click_on_a_blade_opens_its_charts(page, daemon):
    page.goto(daemon.address("http") + "/#wheels")
    expect(page.locator(".wheel a")).to_have_count(BLADES)
    page.get_by_role("button", name="Amplitude").click()
    expect(page.locator(".wheel .worst")).to_contain_text("MPa")
    page.locator(".wheel a path").nth(6).click()
    expect(page.locator("h1")).to_contain_text("L0/7/=<img")
    expect(page.locator(".js-plotly-plot")).to_have_count(8)
    with page.expect_response(lambda response: "start=" in response.url and response.ok):
        page.get_by_role("button", name="10 min").click()


def test_the_wheel_view_lists_waves_and_torsion_and_the_errors_of_the_signs(page, daemon):
    update, line = daemon.call("updates"), {"frequency_hz": 171.64, "amplitude_um": 19.2, "decrement": 0.005}
    update["wheels"][0]["waves"] = [{"nodal_diameter": -3, "mode": ODD, "flutter": True, **line}]
    update["wheels"][0]["torsion"] = [{"amplitude_deg": 0.0012, **line}]
    for point in update["points"]:
        point |= {"frequency_drift_percent": -0.7, "frequency_drift_error_percent": 0.05}
        point |= {"static_shift_mm": 0.3, "static_shift_error_mm": 0.02}
    page.route("**/api/updates*", lambda route: route.fulfill(json=update))
    page.goto(daemon.address("http") + "/#wheels")
    page.get_by_role("button", name="Frequency drift").click()
    for text in (f"-3171.6 Hz19 µm0.005{ODD}: flutter", "0.0012°", "-0.70% ± 0.05%", "0.30 mm ± 0.02 mm"):
        expect(page.locator("main")).to_contain_text(text)


@pytest.mark.parametrize("kind", Kind)
def test_a_points_page_lists_every_figure_of_its_kind(page, daemon, kind):
    point = next(point for point in daemon.call("life")["points"] if point["kind"] == kind)
    page.goto(f"{daemon.address('http')}/#point/{quote(point['id'], safe='')}")
    expect(page.locator(".figures dt")).to_have_text([figure.label for figure in FIGURES_OF[kind]])
    for figure, text in zip(FIGURES_OF[kind], page.locator(".figures dd").all_inner_texts(), strict=True):
        value = point.get(figure.key)
        if isinstance(value, bool):
            assert text == ("yes" if value else "no")
        elif isinstance(value, int | float):
            number, _, unit = text.replace(",", "").partition(" ")
            expected = (100 * value, "%") if figure.unit == "1" else (value, figure.unit)
            assert (float(number), unit) == (pytest.approx(expected[0], rel=1e-4), expected[1])


@pytest.mark.parametrize("width", [1440, 768])
def test_every_view_draws_and_fits_the_screen(page, daemon, width):
    page.set_viewport_size({"width": width, "height": 900})
    page.goto(daemon.address("http"))
    for view, charts, text in [
        ("Speed and load", 2, "=<img src=x"),
        ("Rotors and cracks", 3, "critical at 7.00 mm"),
        ("What if", 0, "Starts a year"),
        ("Log", 0, "alarm"),
        ("Points", 0, "L0/12/"),
        ("Overview", 0, "flat line"),
    ]:
        page.get_by_role("link", name=view, exact=True).click()
        expect(page.locator("main")).to_contain_text(text)
        expect(page.locator(".js-plotly-plot")).to_have_count(charts)
        assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_a_rotors_starts_are_shown_and_can_be_asked_for(page, tmp_path):
    values = two_shifting((120, 8, 40, 8))
    values["steam"][199 * 60 : 203 * 60] = np.nan
    record(tmp_path / "plant.h5", len(values["steam"]), **values)
    source = '[source]\nkind = "replay"\npath = "plant.h5"\nspeed = 0\n[store]\npath = "var"\n'
    with DaemonProcess(
        write(tmp_path / "plant.toml", MACHINE + source + FREE_PORTS + ROTOR + TRANSIENT)
    ) as daemon:
        daemon.until_ended()
        page.goto(daemon.address("http") + "/#parts")
        latest = page.locator(".starts table").first.locator("tbody tr")
        expect(latest.locator("td:nth-child(2)")).to_have_text(["hot", "unknown", "hot", "cold"])
        peak_mpa = daemon.call("starts", point="HP")["starts"][-1]["peak_stress_mpa"]
        expect(latest.last).to_contain_text(f"{peak_mpa:.0f} MPa")
        expect(latest.nth(1)).to_contain_text("estimated")
        assert "cold" in bladelife("query", "starts", "--endpoint", daemon.address("query")).stdout


def test_an_alarm_can_be_acknowledged(page, daemon):
    page.goto(daemon.address("http"))
    page.get_by_role("button", name="Acknowledge").first.click()
    expect(page.get_by_text("Acknowledged", exact=True).first).to_be_visible()
    assert any(alarm["acknowledged"] for alarm in daemon.call("alarms")["alarms"])


@pytest.mark.parametrize("replayed", [False, True])
def test_the_report_stands_alone(page, daemon, config, tmp_path, replayed):
    source = [config.with_name("plant.h5"), "--config", config] if replayed else [config]
    subprocess.run([*BLADELIFE, "report", *source, "--out", tmp_path / "report.html"], check=True)
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.locator("h1")).to_have_text(f"{ODD}: life report")
    expect(page.locator("tbody td").nth(1)).to_have_text(ODD)
    expect(page.locator(".wheel a")).to_have_count(BLADES)
    expect(page.locator(".js-plotly-plot")).to_have_count(11)
    for text in ("fatigue_limit_mpa = 400", "Coverage", "1.00 of 7.00 mm", "flat line"):
        expect(page.locator("main")).to_contain_text(text)


def test_the_page_says_when_the_daemon_is_gone(page, config):
    own = config.with_name("short-lived.toml")
    own.write_text(CONFIG.replace('path = "var"', 'path = "other"'), encoding="utf-8")
    with DaemonProcess(own) as running:
        page.goto(running.address("http"))
        expect(page.locator(".verdict")).to_be_visible()
    expect(page.locator(".banner")).to_contain_text("No contact with the monitor")
    expect(page.locator("main.old")).to_be_visible()


@pytest.fixture(scope="module")
def corrected(tmp_path_factory):
    """5 s of undated data. Then 100 s: data to 40, struck from 10 to 20, a stop from 60 to 80, then data."""
    folder = tmp_path_factory.mktemp("corrected")
    (config := folder / "plant.toml").write_text(
        f'{gauges.toml()}[source]\nkind = "replay"\npath = "last.h5"\n[store]\npath = "var"\n{FREE_PORTS}'
    )
    settings = load_settings(config)
    for name, seconds, start in [
        ("undated", 5, "1970-01-01T00:00:00Z"),
        ("first", 40, gauges.START),
        ("last", 20, "2026-01-01T00:01:20Z"),
    ]:
        file = gauges.record(folder / f"{name}.h5", gauges.blade(seconds), start)
        replay_files([file], settings, folder / "var")
    start_ns = int(np.datetime64("2026-01-01", "ns").astype(int))
    correct(settings, Action.STRIKE, start_ns + 10 * 10**9, start_ns + 20 * 10**9, ODD + "[bold]")
    correct(settings, Action.STANDSTILL, start_ns + 60 * 10**9, start_ns + 80 * 10**9, "a trip")
    correct(settings, Action.SCALE, start_ns, start_ns + 5 * 10**9, "gauge factor", ["g1"], 1.5)
    undo(settings, 3, ODD)
    with DaemonProcess(config) as running:
        running.until_ended()
        yield config, running


@pytest.mark.parametrize("shown", ["point", "report"])
def test_coverage_is_drawn_to_scale_and_corrections_keep_their_reasons(page, corrected, tmp_path, shown):
    config, running = corrected
    if shown == "report":
        bladelife("report", config, "--out", tmp_path / "report.html")
        page.goto((tmp_path / "report.html").as_uri())
    else:
        page.goto(running.address("http") + "/#point/g1")
    expect(page.locator(".key > span")).to_have_text(
        ["Observed: 55 seconds", "Standstill: 20 seconds", "Unobserved: 20 seconds", "Struck out: 10 seconds"]
    )
    expect(page.locator(".strip")).to_have_count(2)
    strip = page.locator(".strip").last
    for kind, place in {"struck": (0.1, 0.1), "unobserved": (0.4, 0.2), "standstill": (0.6, 0.2)}.items():
        whole, box = strip.bounding_box(), strip.locator(f".{kind}").bounding_box()
        drawn = (box["x"] - whole["x"]) / whole["width"], box["width"] / whole["width"]
        assert drawn == pytest.approx(place, abs=0.002)
    for text in (ODD + "[bold]", f"Undone: {ODD}", "a trip", "undated, 5 seconds", "steps of at most"):
        expect(page.locator("main")).to_contain_text(text)
    expect(page.locator(".xtick").first).to_contain_text("00:00")
    expect(page.locator("main")).not_to_contain_text("1970")


def test_the_log_and_the_terminal_list_the_corrections(page, corrected):
    running = corrected[1]
    page.goto(running.address("http") + "/#log")
    expect(page.locator(".card").first.locator("tbody tr")).to_contain_text(["(undone)", "the machine", ODD])

    def printed(*words):
        command = [*BLADELIFE, "query", *words, "--endpoint", running.address("query")]
        return subprocess.run(command, capture_output=True, check=True, encoding="utf-8").stdout

    assert "scale by 1.5" in (text := printed("corrections")) and "<img" in text
    assert "2026-01-01 00:00:10 to 2026-01-01 00:00:20" in (text := printed("coverage", "point=g1"))
    assert "undated" in text and "1970" not in text
    assert running.call("coverage", point="g1")["complete"]
    assert not running.call("coverage", point="g1", limit=6)["complete"]


def test_a_provisional_life_is_marked_wherever_it_is_shown(page, daemon):
    point = next(
        each for each in daemon.call("life")["points"] if each["kind"] == "blade" and each["provisional"]
    )
    page.goto(daemon.address("http"))
    expect(page.locator(".verdict")).to_contain_text("provisional")
    for view in ("wheels", "points"):
        page.goto(f"{daemon.address('http')}/#{view}")
        expect(page.locator("tr", has_text=point["id"]).locator(".provisional")).to_be_visible()
    page.goto(f"{daemon.address('http')}/#point/{quote(point['id'], safe='')}")
    expect(page.locator(".tile").first).to_contain_text(
        point["life_range_note"].removeprefix("provisional: ")
    )
    expect(page.locator(".tile .provisional")).to_have_count(2)

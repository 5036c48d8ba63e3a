"""A wheel's and a point's charts on known signals, and a daemon that is starting, in a real browser."""

import re
import sys

import pytest
from pytest import approx

from testkit import gauges
from testkit import known_wheel as known
from testkit.commands import bladelife, write
from testkit.daemon_process import FREE_PORTS, DaemonProcess

expect = pytest.importorskip("playwright.sync_api").expect
expect.set_options(timeout=30_000)

pytestmark = pytest.mark.slow

SERVED = f'[source]\nkind = "replay"\npath = "plant.h5"\nspeed = 0\n[store]\npath = "var"\n{FREE_PORTS}'


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    folder = tmp_path_factory.mktemp("known")
    known.record(folder / "plant.h5")
    material = known.LIMIT + "\nby_mean = [{ mean_mpa = 500.0, knee_cycles = 1e6, exponent = 5 }]"
    with DaemonProcess(write(folder / "plant.toml", known.config(material) + SERVED)) as running:
        running.until_ended()
        yield running


def opened(page, daemon, view, key):
    page.set_viewport_size({"width": 1280, "height": 720})
    page.goto(f"{daemon.address('http')}/#{view}")
    chart = page.locator(f'.js-plotly-plot[data-chart^="{key}"]')
    chart.scroll_into_view_if_needed()
    assert page.evaluate("document.documentElement.scrollWidth") <= 1280
    return chart


def point_at(page, chart, x, y, yaxis="yaxis"):
    """Move the mouse to where the chart's axes put these values."""
    place = """(chart, [x, y, yaxis]) => {
        const [box, axes] = [chart.getBoundingClientRect(), chart._fullLayout];
        const along = (axis, value) => axis._offset + axis.d2p(value);
        return [box.x + along(axes.xaxis, x), box.y + along(axes[yaxis], y)];
    }"""
    page.mouse.move(*chart.evaluate(place, [x, y, yaxis]), steps=3)
    return chart.locator(".hoverlayer")


def test_the_spectrum_names_the_wave_behind_each_peak(page, daemon):
    chart = opened(page, daemon, "wheels", "spectrum")
    for text in ("ND +3, 127.0 Hz", "ND −5, 131.3 Hz", "Frequency at the probes, Hz", "µm"):
        expect(chart).to_contain_text(text)
    expect(point_at(page, chart, 131.3 + 5 * 50, 80)).to_contain_text(re.compile(r"381\.3 Hz|ND −5"))
    page.get_by_role("button", name="Logarithmic").click()
    expect(chart.locator(".ytick")).to_contain_text(["1", "10", "100"])


def test_a_zoom_outlasts_new_data_until_a_double_click(page, daemon):
    chart = opened(page, daemon, "wheels", "spectrum")
    point_at(page, chart, 350, 150)
    page.mouse.down()
    point_at(page, chart, 420, 20)
    page.mouse.up()
    chart.evaluate("chart => chart.marked = true")
    faster = daemon.call("all_blade_spectrum")
    faster |= {key: [3 * each for each in faster[key]] for key in ("frequency_hz", "amplitude_um")}
    page.route("**/api/all_blade_spectrum*", lambda route: route.fulfill(json=faster))
    page.wait_for_function("() => document.querySelector('[data-chart^=spectrum]').data[0].x.at(-1) > 1700")
    shown = "chart => [chart.marked, ...chart._fullLayout.xaxis.range, ...chart._fullLayout.yaxis.range]"
    assert chart.evaluate(shown) == approx([True, 350, 420, 20, 150], abs=4)
    chart.dblclick()
    expect(chart.locator(".xtick").last).to_have_text("1800")


def test_waves_and_orders_stand_at_their_diameter_and_frequency(page, daemon):
    chart = opened(page, daemon, "wheels", "waves")
    expect(chart.locator(".legendtext")).to_have_text(["Engine orders", "Backward (+)", "Forward (−)"])
    expect(point_at(page, chart, 5, 131.3)).to_contain_text("ND −5, 131.3 Hz, 80 µm")
    expect(point_at(page, chart, 3, 150)).to_contain_text("3× drives ND +3 at 150.0 Hz")


def test_the_stack_plot_shows_the_leaning_blade_and_the_silent_one(page, daemon):
    chart = opened(page, daemon, "wheels", "stack")
    probes = [f"Probe at {angle}°" for angle in known.PROBES_DEG]
    expect(chart.locator(".legendtext")).to_have_text(["Baseline", *probes])
    expect(chart).to_contain_text(f"{known.SILENT}: silent")
    hover = point_at(page, chart, known.LEANING, 0.3, "yaxis2")
    expect(hover).to_contain_text(f"Blade {known.LEANING}: ")
    assert float(hover.text_content().split(": ")[1].split()[0]) == approx(known.LEAN_MM, abs=0.03)


def test_views_from_before_a_stop_do_not_pass_for_the_present(page, daemon):
    opened(page, daemon, "wheels", "stack")
    expect(page.get_by_text("Not current")).to_have_count(0)
    update = daemon.call("updates")
    update["status"]["data_time"] = "2026-01-01T01:00:00Z"
    page.route("**/api/updates*", lambda route: route.fulfill(json=update))
    expect(page.get_by_text("Not current")).to_have_count(3)


def test_the_rainflow_matrix_has_a_tone_in_its_cell(page, daemon):
    chart = opened(page, daemon, "point/g1", "g1/rainflow")
    expect(point_at(page, chart, 200, 300)).to_contain_text("Amplitude 296 to 304 MPa, mean 198 to 202 MPa")
    page.get_by_role("button", name="Damage").click()
    expect(chart.locator(".cbtitle")).to_have_text("Damage")
    expect(point_at(page, chart, 40, 102)).to_contain_text("< 0.0001% of the damage")


def test_the_staircase_holds_an_amplitude_only_for_the_cycles_that_reached_it(page, daemon):
    page.goto(daemon.address("http"))
    steps = """async () => {
        const app = document.querySelector("[type=module]").src;
        const { histogramChart } = await import(new URL("charts.js", app));
        const [seen] = histogramChart({ amplitude_mpa: [100, 180], count: [1000, 10], damage: [1, 1] }).data;
        return [seen.line.shape, seen.x, seen.y];
    }"""
    assert page.evaluate(steps) == ["hv", [1010, 1010, 10, 0.1], [0, 100, 180, 180]]


def test_the_haigh_diagram_gives_a_tone_as_a_share_of_the_limit(page, daemon):
    chart = opened(page, daemon, "point/g1", "g1/haigh")
    expect(point_at(page, chart, 200, 300)).to_contain_text("100% of the limit")  # 400 (1 − 200 / 800)
    expect(point_at(page, chart, 500, 150)).to_contain_text("knee at 1.0×10")


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("all_blade_spectrum", " 381."),
        ("wave_diagram wheel=L0", "engine orders"),
        ("stack", "silent"),
        ("rainflow point=g1", "300"),
        ("haigh point=g1", "share"),
    ],
)
def test_the_terminal_has_each_view(daemon, words, said):
    assert said in bladelife("query", *words.split(), "--endpoint", daemon.address("query")).stdout


SLOW_START = """
import pathlib, sys, time
from monitor.daemon import intake, run
from monitor.cli import main

def warm_up(settings, stop):
    while not pathlib.Path("compiled").exists():
        if pathlib.Path("overdue").exists():
            intake.LONGEST_START_S = 0.0
        time.sleep(0.1)

run.warm_up, sys.argv = warm_up, ["bladelife", *sys.argv[-2:]]
main()
"""


def test_a_start_is_no_alarm_until_it_hangs(page, tmp_path):
    gauges.record(tmp_path / "plant.h5", gauges.blade(5, modes=((127, 20),)))
    config = write(tmp_path / "plant.toml", gauges.toml() + SERVED)
    with DaemonProcess(config, prefix=(sys.executable, "-c", SLOW_START), cwd=tmp_path) as daemon:
        page.goto(daemon.address("http"))
        expect(page.locator(".verdict h1")).to_have_text("Starting")
        expect(page.locator(".banner")).to_contain_text("compiles the kernels")
        expect(page.locator(".doubt, .alert, .danger")).to_have_count(0)
        present = daemon.call("updates")
        assert present["status"]["starting"] and present["status"]["compiling"] and not present["alarms"]

        (tmp_path / "overdue").touch()
        expect(page.locator(".banner.danger")).to_contain_text("The start has not finished")
        present = daemon.until(lambda present: any("start" in each["id"] for each in present["alarms"]))
        assert present["stale"] and not present["status"]["starting"]

        (tmp_path / "compiled").touch()
        status = daemon.until_ended()["status"]
        assert not status["compiling"] and [source["name"] for source in status["sources"]] == ["replay"]

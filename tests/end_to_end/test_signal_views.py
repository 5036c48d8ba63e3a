"""The waveform, spectrum, waterfall and capture views of a real daemon, in a real browser."""

import re
from dataclasses import replace

import numpy as np
import pytest

from acquisition.block import Block, Readings, Samples
from acquisition.files.recording import RecordingWriter
from acquisition.simulators.wheel import SimulatedMode, SimulatedWheel, WheelSimulator
from monitor import read_store
from testkit import gauges
from testkit.commands import write
from testkit.daemon_process import FREE_PORTS, DaemonProcess
from testkit.signals import MODE_MPA, ORDER, ORDER_MPA, START_NS, run_up, tone
from testkit.wheels import wheel_toml

playwright = pytest.importorskip("playwright.sync_api")
expect = playwright.expect
expect.set_options(timeout=30_000)

pytestmark = pytest.mark.slow

NAME = "<b>g 1</b>&%{x}"
REST = '[store]\npath = "var"\n[captures]\npath = "ring"\n' + FREE_PORTS
WHEEL = SimulatedWheel(24, modes=(SimulatedMode(rms_mm=0, wave=(2, 3.0)),))


def config(folder, speed, more=""):
    source = f'[source]\nkind = "replay"\npath = "plant.h5"\nspeed = {speed}\n'
    return write(folder / "plant.toml", gauges.toml('channel = "g1"', name=NAME) + more + source + REST)


def write_gauge(folder, values, speed, rate_hz=1000):
    with RecordingWriter(folder / "plant.h5", START_NS) as writer:
        sampled = {"g1": Samples(values, rate_hz, 0.0, "MPa")}
        writer.write(
            Block(START_NS, 0, len(values) / rate_hz, sampled, {}, {"speed": Readings(*speed, "rpm")})
        )


def noise(size):
    return np.random.default_rng(0).normal(0, 1, size)


@pytest.fixture(scope="module")
def ran_up(tmp_path_factory):
    """A run-up, with two seconds of 500 MPa at 310 Hz from 100 s on."""
    folder, (values, speed) = tmp_path_factory.mktemp("run-up"), run_up(200)
    values[100_000:102_000] += tone(2, hz=310, mpa=500)
    write_gauge(folder, values + noise(len(values)), speed)
    with DaemonProcess(config(folder, 1000)) as daemon:
        daemon.until_ended()
        daemon.store = folder / "var"
        yield daemon


@pytest.fixture
def page(page, tmp_path):
    """At a laptop's width."""
    page.set_viewport_size({"width": 1280, "height": 800})
    yield page
    page.screenshot(path=tmp_path / "page.png", full_page=True)
    assert page.locator("main b").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 1280


def plot(page, name):
    found = page.locator(f".js-plotly-plot[data-chart*='/{name}']")
    expect(found.locator(".xtitle")).to_be_visible()
    return found


def point_at(page, chart, x, y):
    """Move the mouse to these values of a chart's axes."""
    chart.scroll_into_view_if_needed()
    page.mouse.move(
        *chart.evaluate(
            """(plot, [x, y]) => {
                const [{ xaxis, yaxis }, box] = [plot._fullLayout, plot.getBoundingClientRect()];
                return [box.x + xaxis._offset + xaxis.d2p(x), box.y + yaxis._offset + yaxis.d2p(y)];
            }""",
            [x, y],
        ),
        steps=3,
    )
    page.wait_for_timeout(500)  # Plotly follows the mouse with a delay


def test_a_live_gauge_shows_its_tones_and_keeps_a_zoom(page, tmp_path):
    values = tone(120, 10_000, 127.3, 80) + tone(120, 10_000, 350, 12) + noise(1_200_000)
    write_gauge(tmp_path, values, (np.arange(120.0), np.full(120, 3000.0)), 10_000)
    with DaemonProcess(config(tmp_path, 1)) as daemon:
        daemon.until(lambda present: present["points"][0]["observed_s"] > 3)
        page.goto(daemon.address("http"))
        page.get_by_role("link", name="Signals").click()
        expect(page.locator(".peaks tbody tr")).to_contain_text(["127.3 Hz2.55", "350.0 Hz7.00"])
        shown = [float(text.split()[0]) for text in page.locator(".peaks td:last-child").all_inner_texts()]
        assert shown == pytest.approx([80, 12], abs=0.2)
        spectrum, waveform = plot(page, "spectrum"), plot(page, "waveform")
        expect(waveform.locator(".ytitle")).to_have_text("Stress, MPa")
        assert waveform.evaluate("plot => Math.max(...plot.data[0].y)") == pytest.approx(92, abs=4)

        def after_an_update():
            first = waveform.evaluate("plot => plot.data[0].y[0]")
            page.wait_for_function(
                "([plot, first]) => plot.data[0].y[0] !== first", arg=[waveform.element_handle(), first]
            )
            return spectrum.evaluate("plot => [plot.marked, ...plot._fullLayout.xaxis.range]")

        spectrum.evaluate("plot => (plot.marked = 1)")
        point_at(page, spectrum, 100, 40)
        page.mouse.down()
        point_at(page, spectrum, 160, 40)
        page.mouse.up()
        assert after_an_update() == pytest.approx([1, 100, 160], abs=1)
        page.get_by_role("button", name="Log", exact=True).first.click()
        assert after_an_update() == pytest.approx([1, 100, 160], abs=1)
        low, high = spectrum.evaluate("plot => plot._fullLayout.yaxis.range")
        assert 10**low < 0.01 and 80 < 10**high < 400
        page.get_by_role("button", name="1 kHz").click()
        assert after_an_update() == pytest.approx([1, 0, 1000], abs=2)
        page.get_by_role("button", name="Hold").click()
        held = waveform.evaluate("plot => plot.data[0].y[0]")
        page.wait_for_timeout(4000)
        assert waveform.evaluate("plot => plot.data[0].y[0]") == held
        point_at(page, spectrum, 127, 10)
        expect(spectrum.locator(".hovertext")).to_contain_text("order 2.5")


def test_the_waterfall_against_speed_has_the_order_on_its_line(page, ran_up):
    page.goto(ran_up.address("http") + "/#signals")
    page.get_by_role("button", name="Speed", exact=True).click()
    page.get_by_role("button", name="Log", exact=True).first.click()
    page.get_by_role("button", name="1 kHz").click()
    waterfall = plot(page, "waterfall/speed")
    expect(waterfall.locator(".annotation").nth(2)).to_have_text("3×")
    expect(waterfall.locator(".ytitle")).to_have_text("Speed, rpm")
    hz, rpm = waterfall.evaluate(f"plot => [plot.data[{ORDER}].x, plot.data[{ORDER}].y]")
    assert hz == pytest.approx(ORDER * np.array(rpm) / 60)
    for at_hz, mpa in ((ORDER * 1193 / 60, ORDER_MPA), (127, MODE_MPA)):
        point_at(page, waterfall, at_hz, 1193)
        words = waterfall.locator(".hovertext").text_content().split()
        assert float(words[0]) == pytest.approx(at_hz, abs=1) and float(words[2]) == pytest.approx(
            mpa, rel=0.02
        )


def test_the_waterfall_against_time_has_the_burst_at_its_time(page, ran_up):
    page.goto(ran_up.address("http") + "/#signals")
    waterfall = plot(page, "waterfall/time")
    point_at(page, waterfall, 310, "2026-01-01 00:01:41.2")
    expect(waterfall.locator(".hovertext")).to_contain_text("2026-01-01 00:01:4")
    words = waterfall.locator(".hovertext").text_content().split()
    assert float(words[0]) == pytest.approx(310, abs=1) and float(words[2]) > 300


@pytest.mark.parametrize("view", ["overview", "log"])
def test_an_alarm_links_to_its_capture(page, ran_up, view):
    page.goto(f"{ran_up.address('http')}/#{view}")
    page.locator("tr", has_text="MPa").get_by_role("link", name="See the signal").last.click()
    expect(page.locator("h1")).to_contain_text(f"{NAME} at 2026-01-01 00:01:40")
    expect(page.locator(".peaks tbody tr").first).to_have_text(re.compile(r"310\.0 Hz10\.\d\d500 MPa"))
    x, y = map(np.array, plot(page, "waveform").evaluate("plot => [plot.data[0].x, plot.data[0].y]"))
    assert x[np.abs(y) > 200][0] == pytest.approx(0, abs=0.01)
    if view == "log":
        page.get_by_role("button", name="Earlier").click()
        expect(page.locator(".peaks")).not_to_contain_text("500 MPa")


def test_the_store_gives_the_capture_that_the_daemon_does(ran_up):
    live = ran_up.call("capture", alarm=f"{NAME}:amplitude")
    assert live == read_store(ran_up.store, "capture", subject=NAME, time=live["time"])


def test_a_wheels_alarm_links_to_its_all_blade_spectrum(page, tmp_path):
    with RecordingWriter(tmp_path / "plant.h5", START_NS) as writer:
        for block in WheelSimulator(WHEEL).blocks(START_NS, 12):
            writer.write(
                replace(
                    block,
                    sampled={"g1": Samples(tone(block.end_s - block.start_s), 1000, block.start_s, "MPa")},
                )
            )
    with DaemonProcess(config(tmp_path, 1000, wheel_toml(WHEEL.blades, WHEEL.probes_deg, [127.0]))) as daemon:
        daemon.until_ended()
        page.goto(daemon.address("http") + "/#signals")
        page.get_by_role("button", name="200 Hz").click()
        page.get_by_role("link", name="Overview").click()
        page.locator("tr", has_text="L0").get_by_role("link", name="See the signal").first.click()
        page.get_by_role("button", name="p3").click()
        expect(page.locator(".peaks th")).to_have_text(["Peak", "Amplitude"])
        expect(page.get_by_role("button", name="Auto")).to_have_attribute("aria-pressed", "true")
        cells = page.locator(".peaks tbody tr").first.locator("td")
        expect(cells.first).to_have_text("27.0 Hz")  # 127 Hz less two diameters at 50 rev/s
        assert float(cells.last.inner_text().replace(",", "").removesuffix(" µm")) == pytest.approx(
            3000, rel=0.02
        )
        expect(plot(page, "waveform").locator(".ytitle")).to_have_text("Tip deflection, µm")

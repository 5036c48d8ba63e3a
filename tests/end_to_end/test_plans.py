"""The forecast for a plan, asked of a real daemon: over ZeroMQ and HTTP, in the terminal and in a browser."""

import json
import re
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

import h5py
import numpy as np
import pytest

from monitor.client import QueryError
from testkit import gauges
from testkit.commands import bladelife
from testkit.daemon_process import FREE_PORTS, DaemonProcess

pytestmark = pytest.mark.slow

ODD = "=<img src=x onerror=alert(1)>\"'</script>&%{x}"
LOW_LOAD = {"from_mw": 0, "to_mw": 80, "share": 0.5}
LOW_LOAD_LIFE_H = 5e6 / (3600 * 127) * (400 / 340) ** 42  # 420 days


@pytest.fixture(scope="module")
def two_loads(tmp_path_factory):
    """A tone of 340 MPa for a tenth of the time, at 50 MW, and a harmless one at 200 MW."""
    folder = tmp_path_factory.mktemp("two_loads")
    (config := folder / "plant.toml").write_text(
        f'{gauges.toml()}[source]\nkind = "replay"\npath = "a.h5"\nspeed = 1000\n'
        f'[store]\npath = "var"\n{FREE_PORTS}'
    )
    seconds = [180, 40, 180]
    tone = np.repeat([100, 340, 100], np.multiply(seconds, 1000)) * np.sin(0.254 * np.pi * np.arange(400_000))
    with h5py.File(gauges.record(folder / "a.h5", tone), "a") as file:
        readings = np.column_stack([np.arange(400.0), np.repeat([200, 50, 200], seconds)])
        file.create_dataset("process/load", data=readings).attrs["unit"] = "MW"
    with DaemonProcess(config) as running:
        running.until_ended()
        running.until(lambda present: present["points"][0]["costliest_state"])
        yield config, running


def test_a_plan_gives_one_life_over_zeromq_over_http_and_in_the_terminal(two_loads):
    config, running = two_loads
    [point] = running.call("forecast", hours_per_year=6000, loads=[LOW_LOAD])["points"]
    assert point["residual_life_h"] == pytest.approx(2 * LOW_LOAD_LIFE_H, rel=0.05)
    query = urlencode({"hours_per_year": 6000, "loads": json.dumps([LOW_LOAD])})
    with build_opener(ProxyHandler({})).open(f"{running.address('http')}/api/forecast?{query}") as reply:
        assert json.load(reply)["points"] == [point]
    plan = config.with_name("plan.toml")
    plan.write_text("hours_per_year = 6000\n[[loads]]\nfrom_mw = 0\nto_mw = 80\nshare = 0.5\n")
    printed = bladelife("forecast", config, "--plan", plan).stdout
    assert "50% of the hours at 0 to 80 MW" in printed
    assert re.search(rf"^g1 +2.3 years .* {point['end_of_life']} +50 to 60 MW", printed, re.M)
    printed = bladelife(
        "query", "forecast", "starts_per_year=9", "--endpoint", running.address("query")
    ).stdout
    assert "g1: the plan rests on starts" in printed


@pytest.mark.parametrize(
    ("params", "said"),
    [
        ({"hours_per_year": 9000}, "8784"),
        ({"starts_per_year": "nan"}, "starts_per_year"),
        ({"loads": "low"}, "loads"),
        ({"loads": [LOW_LOAD, LOW_LOAD]}, "overlap"),
        ({"point": "g2"}, "unknown point"),
    ],
)
def test_a_mistake_in_a_plan_is_named(two_loads, params, said):
    with pytest.raises(QueryError, match=said) as refusal:
        two_loads[1].call("forecast", **params)
    assert refusal.value.code == -32602


def after_two_updates(page):
    for _ in range(2):
        with page.expect_response(lambda response: "api/updates" in response.url):
            pass


def test_what_if_is_asked_once_and_keeps_what_is_being_typed(page, expect, two_loads):
    running, asked = two_loads[1], []
    page.on("request", lambda sent: "api/forecast" in sent.url and asked.append(sent.url))
    page.goto(running.address("http") + "/#plan")
    page.get_by_label("Running hours a year").press_sequentially("60")
    after_two_updates(page)
    page.keyboard.type("00")
    page.get_by_role("button", name="Add a band").click()
    for label, first, second in (("From", "300", "0"), ("To,", "400", "80"), ("Share", "10", "50")):
        page.get_by_label(label).first.fill(first)
        page.get_by_label(label).last.fill(second)
    page.get_by_role("button", name="Remove").first.click()
    expect(page.get_by_label("To,")).to_have_value("80")
    page.get_by_label("Share").press("Enter")
    date = running.call("forecast", hours_per_year=6000, loads=[LOW_LOAD])["points"][0]["end_of_life"]
    expect(page.locator("tbody td")).to_contain_text(
        ["g1", "2.3 years", date, "50 to 60 MW", re.compile("1[12] years")]
    )
    expect(page.locator(".provisional")).to_have_count(0)
    page.get_by_label("Starts a year").fill("9")
    after_two_updates(page)
    expect(page.locator("main")).to_contain_text("The plan has changed")
    assert len(asked) == 1
    page.get_by_role("button", name="Forecast").click()
    expect(page.locator("tbody")).to_contain_text("the plan rests on starts")
    expect(page.locator(".provisional")).to_have_count(1)


def test_what_if_shows_mistakes_as_text(page, expect, two_loads):
    page.goto(two_loads[1].address("http") + "/#plan")
    for fields, said in [
        ({"Running hours": ODD}, ODD),
        ({"Running hours": "6,000"}, 'not "6,000"'),
        ({"Running hours": "9000"}, "Running hours a year: should be less than or equal to 8784"),
        ({"Running hours": "", "From": "90"}, "Band 1. To, MW: write a number"),
        ({"To,": "80", "Share": "140"}, "must end at a higher load"),
        ({"From": "0"}, "more than 100%"),
    ]:
        for label, text in fields.items():
            page.get_by_label(label).fill(text)
        page.get_by_role("button", name="Forecast").click()
        expect(page.locator(".mistake")).to_contain_text(said)

import json
import math
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path
from urllib.parse import quote

import pytest
from prometheus_client.parser import text_string_to_metric_families

from monitor.records.figures import FIGURES, Kind, LifeRange
from monitor.serve.queries import METHODS

JSON = {"Content-Type": "application/json"}
ACKNOWLEDGE = '{"alarm": "g1:amplitude", "by": "shift B"}'
GRAFANA = Path(__file__).parents[3] / "deploy" / "grafana-dashboard.json"
needs_promtool = pytest.mark.skipif(not shutil.which("promtool"), reason="promtool is not installed")


def scrape(plant):
    return {
        (sample.name.removeprefix("bladelife_"), sample.labels.get("point")): sample.value
        for family in text_string_to_metric_families(plant.fetch("/metrics").text)
        for sample in family.samples
    }


def test_every_reading_method_answers_a_get(plant):
    plant.serve("http")
    for name, method in METHODS.items():
        if not method.writes:
            params = {"point": plant.awkward} if "point" in method.parameters else {}
            query = "".join(f"?{key}={quote(value)}" for key, value in params.items())
            assert plant.fetch(f"/api/{name}{query}").json == plant.queries.call(name, params)


@pytest.mark.parametrize("value", ["[" * 1500, "9" * 400, "9" * 5000], ids=["deep", "no float", "no integer"])
def test_no_parameter_is_too_deep_or_too_long_to_be_answered(plant, value):
    plant.serve("http")
    for name, method in METHODS.items():
        for key in () if method.writes else method.parameters:
            params = ({"point": "g1"} if "point" in method.parameters else {}) | {key: value}
            query = "&".join(f"{key}={quote(each)}" for key, each in params.items())
            assert plant.fetch(f"/api/{name}?{query}").status != 500, (name, key)


@pytest.mark.parametrize(
    ("path", "body", "headers", "status"),
    [
        ("/api/nothing", None, {}, 404),
        ("/api/life?point=nothing", None, {}, 400),
        ("/api/life", "{}", JSON, 405),
        ("/api/acknowledge?alarm=g1:amplitude", None, {}, 405),
        ("/api/acknowledge", "[", JSON, 400),
        ("/api/acknowledge", ACKNOWLEDGE + " " * 70_000, JSON, 400),
        ("/api/acknowledge", ACKNOWLEDGE, {}, 415),
        ("/api/acknowledge", ACKNOWLEDGE, {"Content-Type": "text/plain; application/json"}, 415),
        ("/api/acknowledge", ACKNOWLEDGE, JSON | {"Origin": "http://other.example"}, 403),
        ("/api/acknowledge", ACKNOWLEDGE, JSON | {"Origin": "null"}, 403),
        ("/api/acknowledge", ACKNOWLEDGE, JSON | {"Sec-Fetch-Site": "same-site"}, 403),
        (
            "/api/acknowledge",
            ACKNOWLEDGE,
            JSON | {"Host": "rebound.example", "Origin": "http://rebound.example"},
            403,
        ),
        ("/api/life", None, {"Host": "127.0.0.1.rebound.example"}, 403),
    ],
    ids=range(13),
)
def test_a_refusal_says_why_and_changes_nothing(plant, path, body, headers, status):
    plant.serve("http")
    reply = plant.fetch(path, body, headers)
    assert (reply.status, plant.acknowledged) == (status, [])
    assert reply.json["error"]["message"]


def test_the_page_itself_can_acknowledge_but_cannot_be_framed(plant):
    address = plant.serve("http", host_names=["TG1.plant.example"])
    reply = plant.fetch("/api/acknowledge", ACKNOWLEDGE, JSON | {"Origin": address})
    assert (reply.json, plant.acknowledged) == (
        {"acknowledged": "g1:amplitude"},
        [("g1:amplitude", "shift B")],
    )
    assert plant.fetch("/", headers={"Host": "tg1.plant.example:80"}).headers["X-Frame-Options"] == "DENY"


def test_metrics_give_the_damage_under_each_points_own_name(plant):
    plant.serve("http")
    metrics = scrape(plant)
    assert metrics["damage", "g1"] == pytest.approx(plant.damage)
    assert metrics["residual_life_seconds", "g1"] == pytest.approx(10 / plant.damage - 10)
    assert metrics["residual_life_seconds", plant.awkward] == math.inf
    assert (metrics["amplitude_pascals", "g1"], metrics["speed_hertz", None]) == (8e8, 50)


def test_metrics_of_a_dead_sensor_or_a_stuck_daemon_do_not_look_healthy(plant):
    plant.serve("http")
    plant.break_sensor(plant.awkward)
    assert {
        name: value for (name, id), value in scrape(plant).items() if id == plant.awkward
    }.keys().isdisjoint(["amplitude_pascals", "residual_life_seconds"])
    plant.advance(age_s=60)
    metrics = scrape(plant)
    assert (metrics["stale", None], metrics["stuck", None], metrics["quality", "g1"]) == (1, 1, 2)
    assert ("speed_hertz", None) not in metrics


@needs_promtool
def test_promtool_accepts_the_metrics(plant):
    plant.serve("http")
    numbers = {key: 1 for key, figure in FIGURES.items() if figure.number is not None}
    point = replace(plant.snapshot.points["g1"], life_range_h=LifeRange(1, 2, 3), **numbers)
    plant.advance(points={kind: replace(point, id=kind, kind=kind) for kind in Kind}, load_mw=500)
    text = plant.fetch("/metrics").text.encode()
    checked = subprocess.run(["promtool", "check", "metrics"], input=text, capture_output=True)
    assert (checked.returncode, checked.stderr) == (0, b"")


@needs_promtool
def test_grafana_asks_valid_questions_of_metrics_that_exist(plant, tmp_path):
    plant.serve("http")
    asked = [
        target["expr"] for panel in json.loads(GRAFANA.read_text())["panels"] for target in panel["targets"]
    ]
    served = re.findall(r"# TYPE (\w+)", plant.fetch("/metrics").text)
    assert set(re.findall(r"bladelife_\w+", " ".join(asked))) <= set(served)
    rules = [{"record": f"panel:{at}", "expr": expression} for at, expression in enumerate(asked)]
    (tmp_path / "rules.yml").write_text(json.dumps({"groups": [{"name": "panels", "rules": rules}]}))
    assert (
        subprocess.run(["promtool", "check", "rules", tmp_path / "rules.yml"], capture_output=True).returncode
        == 0
    )

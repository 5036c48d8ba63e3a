import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from monitor.records.snapshot import Snapshot
from monitor.records.status import Status
from monitor.serve.metrics import exposition

RULES = Path(__file__).parents[3] / "deploy/prometheus-rules.yml"
TG1 = {"machine": "TG1"}
# The rule, its series when well and when not, and the minutes that it may take.
CASES = [
    ("Danger", "bladelife_alarms", TG1 | {"class": "machine", "level": "danger"}, 0, 1, 0),
    ("Alert", "bladelife_alarms", TG1 | {"class": "sensor", "level": "alert"}, 0, 2, 0),
    ("Down", "up", {"job": "bladelife", "instance": "pc"}, 1, 0, 2),
    ("NotScraped", "up", {"job": "bladelife"}, 1, "stale", 5),
    ("Stuck", "bladelife_stuck", TG1, 0, 1, 2),
    ("NoData", "bladelife_stale", TG1, 0, 1, 5),
    ("NotStoring", "bladelife_stored", TG1, 1, 0, 5),
]


def unit_test(name, metric, labels, well, unwell, minutes):
    series = metric + "{" + ",".join(f'{key}="{value}"' for key, value in labels.items()) + "}"
    firing = f'count(ALERTS{{alertname="Bladelife{name}",alertstate="firing"}}) or vector(0)'
    return {
        "interval": "1m",
        "input_series": [{"series": series, "values": " ".join(map(str, [well] * 10 + [unwell] * 10))}],
        "promql_expr_test": [
            {"expr": firing, "eval_time": f"{at}m", "exp_samples": [{"labels": "{}", "value": count}]}
            for at, count in ((9 + minutes, 0), (10 + minutes, 1))
        ],
    }


@pytest.mark.skipif(not shutil.which("promtool"), reason="promtool is absent")
def test_each_rule_fires_on_time_and_no_sooner(tmp_path):
    assert re.findall(r"alert: Bladelife(\w+)", RULES.read_text()) == [case[0] for case in CASES]
    tests = tmp_path / "tests.yml"
    tests.write_text(json.dumps({"rule_files": [str(RULES)], "tests": [unit_test(*case) for case in CASES]}))
    for command in (["check", "rules", RULES], ["test", "rules", tests]):
        done = subprocess.run(["promtool", *command], capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.skipif(not shutil.which("promtool"), reason="promtool is absent")
def test_the_manuals_rule_judges_a_provisional_life_by_its_optimistic_end(tmp_path):
    [rule] = re.findall(
        r"```promql\n(.*?)```", (RULES.parents[1] / "docs/alarms.md").read_text("utf-8"), re.S
    )
    names = ("provisional", "residual_life_seconds", "life_range_p90_seconds")
    points = {"firm": (0, 1e6, 1e9), "open": (1, 1e6, 1e9), "short": (1, 1e6, 2e6)}
    series = [
        {"series": f'bladelife_{name}{{point="{id}"}}', "values": f"{value:.0f}"}
        for id, values in points.items()
        for name, value in zip(names, values, strict=True)
    ]
    firing = [{"labels": f'{{point="{id}"}}', "value": 1} for id in ("firm", "short")]
    check = {"expr": f"count by (point) ({rule})", "eval_time": "0m", "exp_samples": firing}
    tests = tmp_path / "tests.yml"
    tests.write_text(
        json.dumps({"tests": [{"interval": "1m", "input_series": series, "promql_expr_test": [check]}]})
    )
    done = subprocess.run(["promtool", "test", "rules", tests], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_rules_use_metrics_that_are_served():
    served = exposition(Snapshot("TG1", 0, {}, Status())).decode()
    assert all(f"\n{name}{{" in served for name in re.findall(r"bladelife_\w+", RULES.read_text()))

import json
import subprocess
import sys

import pytest
from pytest import approx

from damage.errors import AssessmentError
from monitor.errors import UserError
from monitor.offline.assess import as_json, assess_file
from monitor.settings.examples import EXAMPLES
from testkit.daemon_process import BLADELIFE

CASES = EXAMPLES / "cases"


def bladelife(*arguments):
    return subprocess.run([*BLADELIFE, *arguments], capture_output=True, text=True)


def changed(tmp_path, name, old, new):
    path = tmp_path / "case.toml"
    path.write_text((CASES / f"{name}.toml").read_text().replace(old, new))
    return path


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("weld-repair", {"growth_probability": 1, "cycles_at_means": 286650}),
        ("rotor-creep", {"damage_bore": 1.770e-9, "damage_surface": 1.443e-12}),
        ("blade-reliability", {"beta": 1.788, "failure_probability": 0.03681}),
        ("crack-growth", {"life_at_means_h": 446130, "beta": 1.749, "failure_probability": 0.0397}),
    ],
)
def test_the_worked_cases_give_their_reference_values(name, expected):
    result = json.loads(bladelife("assess", CASES / f"{name}.toml", "--json").stdout)
    assert {key: result[key] for key in expected} == approx(expected, rel=0.01, abs=0)


@pytest.mark.slow
def test_a_table_and_plots_that_need_no_network(tmp_path):
    run = bladelife("assess", CASES / "tapered-blade.toml", "--plot", tmp_path / "plots.html")
    assert "speed_rpm" in run.stdout and "peak_radius_mm" in run.stdout
    page = (tmp_path / "plots.html").read_text(encoding="utf-8")
    assert "Stress along the blade" in page and "<script src" not in page


def test_an_input_out_of_range_is_a_users_mistake(tmp_path):
    run = bladelife("assess", changed(tmp_path, "crack-growth", "mean = 7.0", "mean = 12.0"), "--json")
    assert (run.returncode, run.stdout) == (2, "")
    assert "case.toml: critical_depth_mm: 12 is outside its range" in run.stderr


def test_what_is_unlimited_is_null(tmp_path):
    case = changed(tmp_path, "crack-growth", "1.94e-24", "0")
    result = json.loads(json.dumps(as_json(*assess_file(case)), allow_nan=False))
    assert (result["life_at_means_h"], result["beta"], result["failure_probability"]) == (None, None, 0)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"crack-growth"', '"crack"', "kind: 'crack' is unknown; give one of"),
        ("width_mm", "widht_mm", "widht_mm: unknown key; did you mean width_mm"),
        ("width_mm = 20", 'width_mm = "20 mm"', "width_mm: should be a valid number"),
        ("width_mm = 20", "width_mm = nan", "width_mm: should be a finite number"),
        ("width_mm = 20", "width_mm = -20", "width_mm: -20 is outside its range, above 0"),
        ("sd = 2.5", "sd = -2.5", "stress_mpa.normal.sd: should be greater than or equal to 0"),
        ("{ normal = { mean = 102.5", "{ norml = { mean = 102.5", "did you mean normal"),
        ("service_h = 300000", "", "exactly one of service_h and service_starts"),
    ],
)
def test_mistakes_are_named(tmp_path, old, new, message):
    with pytest.raises((UserError, AssessmentError), match=message):
        assess_file(changed(tmp_path, "crack-growth", old, new))


def test_an_assessment_without_kernels_does_not_wait_for_numba():
    code = (
        "import sys, pathlib; from monitor.offline.assess import assess_file; "
        "assess_file(pathlib.Path(sys.argv[1])); sys.exit('numba' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code, CASES / "rotor-creep.toml"]).returncode == 0

"""One run, written as loggers, oscilloscopes and historians would write it.

A gauge's is 20 cycles of 400 MPa in 400 samples. A rotor's is a day at 3,000 rpm, 520 °C and 120 bar.
"""

from pathlib import Path

import pytest
from pytest import approx

from acquisition.block import InputError
from monitor import load_settings, replay_files

CASES = Path(__file__).parents[1] / "cases" / "files"
DAMAGE = (19.5 + 2 * 0.5 * 0.5**6) / 5e6
SECONDS = {"excel_mm_ss.csv": 40} | dict.fromkeys((path.name for path in CASES.glob("historian_*")), 400)
STARTS = {
    "time_hours_counter.csv": "2024-03-15T10:00:00",
    "netcdf4_cf_time.nc": "2024-03-15T10:00:00",
    "netcdf3_classic.nc": "2024-03-15T10:00:00",
    "historian_newest_first.csv": "2024-03-15T10:06:40",
    "month_name_italian.csv": "2024-08-15T10:00:00",
}
MORE_SETTINGS = {
    "plain.npy": '[files]\nsample_rate_hz = 1000\nunits = { g1 = "MPa" }',
    "historian_long_by_tag.csv": '[files]\nunits = { g1 = "MPa" }',
    "historian_long_by_time.csv": '[files]\nunits = { g1 = "MPa" }',
    "plain.wav": "mpa_per_unit = 0.02",
}
WITH_MISSING_SAMPLES = {"toa5_7999.dat": 10, "historian_quality_column.csv": 10, "scope_ms_infinity.csv": 1}
AMBIGUOUS = {"seconds_disagree_with_dates.csv", "values_then_time_pairs.csv", "mat_rate_is_shaft_speed.mat"}
"""These may be refused, with the setting that settles them."""
GAUGES = sorted(path.name for path in CASES.iterdir() if path.suffix != ".toml" and "rotor" not in path.name)


def replayed(tmp_path, name, config):
    (tmp_path / "plant.toml").write_text(config.read_text() + MORE_SETTINGS.get(name, ""))
    return replay_files([CASES / name], load_settings(tmp_path / "plant.toml"))["points"][0]


@pytest.mark.parametrize("name", GAUGES)
def test_a_gauges_file_gives_the_damage_and_the_time_of_its_signal(tmp_path, name):
    own = CASES / f"{name}.toml"
    try:
        point = replayed(tmp_path, name, own if own.exists() else CASES / "plant.toml")
    except InputError as error:
        assert name in AMBIGUOUS and ("time_column" in str(error) or "sample_rate_hz" in str(error)), error
        return
    missing, seconds = WITH_MISSING_SAMPLES.get(name, 0), SECONDS.get(name, 0.4)
    assert point["max_amplitude_mpa"] == approx(400, rel=1e-3)
    assert point["damage"] == approx(DAMAGE, rel=0.06 if missing else 0.002)
    assert point["observed_s"] == approx(seconds * (1 - missing / 400), rel=0.003)
    assert point["time"].startswith(STARTS.get(name, ""))


@pytest.mark.parametrize("name", sorted(path.name for path in CASES.glob("rotor_*.csv")))
def test_a_historians_export_gives_the_rotors_creep(tmp_path, name):
    point = replayed(tmp_path, name, CASES / "rotor_900.toml")
    assert point["life_used"] == approx(
        5.2142e-12, rel=0.005 if name in ("rotor_long.csv", "rotor_wide.csv") else 0.05, abs=0
    )
    assert point["quality"] == "good" or name == "rotor_word.csv"

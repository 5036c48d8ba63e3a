import json

import pytest
from typer.testing import CliRunner

from monitor.cli import app
from monitor.errors import UserError
from monitor.records.checkpoint import Checkpoint
from monitor.settings.store import StoreSettings
from testkit.checkpoints import point


def bladelife(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def test_the_fleet_table_keeps_names_as_text(store, location):
    store.commit(Checkpoint(points=[point("[red]g1", residual_life_h=72.0, life_used=0.25)]))
    row = bladelife("fleet", location).splitlines()[1].split()
    assert row[:6] == ["TG1", "[red]g1", "3", "days", "25%", "good"]


def test_verify_says_what_a_store_holds(store, location):
    store.commit(Checkpoint(points=[point("a"), point("b")]))
    assert bladelife("verify", location).startswith("Sound. TG1: points 2 ")
    assert json.loads(bladelife("verify", location, "--json"))["points"] == 2


def test_a_configuration_without_a_store_says_so(tmp_path):
    (tmp_path / "plant.toml").write_text(
        """
        machine.name = "TG1"
        materials.steel = { fatigue_limit_mpa = 400.0, knee_cycles = 5e6, exponent = 6 }
        gauges = [{ name = "g1", material = "steel" }]
        """
    )
    with pytest.raises(UserError, match=r"no \[store\]"):
        bladelife("verify", tmp_path / "plant.toml")


@pytest.mark.parametrize("keys", [{}, {"path": "var", "url": "postgresql:///a"}, {"url": "sqlite:///a"}])
def test_the_settings_name_exactly_one_place(keys):
    with pytest.raises(ValueError, match="path"):
        StoreSettings(**keys)


def test_the_settings_do_not_show_the_password():
    assert "sesame" not in repr(StoreSettings(url="postgresql://me:sesame@127.0.0.1/a"))

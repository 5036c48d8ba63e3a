"""The released store holds gauges, a wheel, a rotor and a crack, each in the middle of its work."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from dsp.state import Stage
from monitor import UserError, load_settings
from monitor.pipeline import format_1
from monitor.pipeline.pipeline import Pipeline
from monitor.pipeline.reconcile import resume
from monitor.store.writer import Store

RELEASED = Path(__file__).parents[1] / "fixtures" / "format-1"


@pytest.fixture
def released(tmp_path):
    settings = load_settings(shutil.copytree(RELEASED, tmp_path / "plant") / "plant.toml")
    with Store(tmp_path / "plant" / "var", settings.machine.name) as store:
        store.commit(resume(Pipeline(settings), store.load()))
        return settings, store.load()


def test_every_stored_key_is_saved_again_unchanged(released):
    settings, saved = released
    pipeline = Pipeline(settings)
    pipeline.restore(saved)
    again = pipeline.checkpoint().states
    for owner in (owner for owner in saved.states if owner.startswith("meter/")):
        assert {key: array.tobytes() for key, array in again[owner].items()} == {
            key: array.tobytes() for key, array in saved.states[owner].items()
        }


def test_a_state_that_lacks_any_key_is_refused(released):
    settings, saved = released
    for owner in (owner for owner in saved.states if owner.startswith("meter/")):
        for key in saved.states[owner]:
            lacking = {name: array for name, array in saved.states[owner].items() if name != key}
            with pytest.raises(UserError, match="lacks"):
                Pipeline(settings).restore(replace(saved, states={**saved.states, owner: lacking}))


def test_a_wheels_stages_hold_no_array_that_they_do_not_save(released):
    [wheel] = [each.meter for each in Pipeline(released[0]).instruments if each.points[0].kind == "blade"]
    for stage in wheel._stages().values():
        assert isinstance(stage, Stage)
        arrays = {name for name, value in vars(stage).items() if isinstance(value, np.ndarray)}
        assert arrays == set(stage.SAVED.values())


def test_a_mode_that_was_not_configured_during_the_upgrade_carries_on_afterwards(tmp_path):
    settings = load_settings(shutil.copytree(RELEASED, tmp_path / "plant") / "plant.toml")
    gauges = [gauge.model_copy(update={"modes": []}) for gauge in settings.gauges]
    with Store(tmp_path / "plant" / "var", settings.machine.name) as store:
        saved = store.load()
    cycles = []
    for configured in (settings, settings.model_copy(update={"gauges": gauges})):
        pipeline = Pipeline(settings)
        pipeline.restore(format_1.upgraded(saved, Pipeline(configured)))
        cycles.append({point.id: point.figures.cycles for point in pipeline.checkpoint().points})
    assert cycles[0] == cycles[1]
    assert cycles[0]["g1/1F"] > 0

import numpy as np
import pytest

import acquisition
import damage
import monitor
from testkit.commands import bladelife, write
from testkit.gauges import START, blade, record, toml


def test_a_file_is_read_whole_with_its_times(tmp_path):
    values = blade(3)
    channel = monitor.read_file(record(tmp_path / "a.h5", values))["g1"]
    assert (channel.unit, channel.start_time) == ("MPa", START)
    assert (channel.values == values).all()
    assert channel.times_s == pytest.approx(np.arange(3000) / 1000)


def test_a_file_without_a_rate_gets_no_invented_times(tmp_path):
    [channel] = monitor.read_file(write(tmp_path / "a.csv", "g1\n1\n-2\n3\n")).values()
    assert channel.values.tolist() == [1, -2, 3]
    assert channel.start_time is None and np.isnan(channel.times_s).all()


def test_a_store_answers_queries_without_a_daemon(tmp_path):
    settings, store = monitor.load_settings(write(tmp_path / "plant.toml", toml())), tmp_path / "var"
    assert isinstance(settings, monitor.Settings)
    replayed = monitor.replay_files([record(tmp_path / "a.h5", blade(3))], settings, store)
    assert monitor.read_store(store)["points"] == replayed["points"]
    assert sum(monitor.read_store(store, "history", point="g1")["observed_s"]) == pytest.approx(3)
    with pytest.raises(monitor.BladelifeError, match="g1"):
        monitor.read_store(store, "history", point="g2")


def test_the_errors_share_one_base():
    for error in (acquisition.InputError, damage.AssessmentError, monitor.UserError):
        assert issubclass(error, monitor.BladelifeError)


def test_the_command_tells_its_version():
    assert bladelife("--version").stdout.startswith("bladelife 0.")

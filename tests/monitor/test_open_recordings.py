import pytest

from monitor import load_settings
from monitor.errors import UserError
from monitor.sources.files import open_recordings
from testkit.commands import write
from testkit.files import saved, table
from testkit.gauges import toml


@pytest.fixture
def settings(tmp_path):
    return load_settings(write(tmp_path / "c.toml", toml()))


def test_an_export_of_the_speed_alone_is_accepted(tmp_path, settings):
    path = saved(tmp_path, table("time,speed (rpm)"))
    assert open_recordings([path], settings).found == {path: {"speed"}}


def test_a_misspelt_gauge_is_refused_or_warned_of(tmp_path, settings, caplog):
    path = saved(tmp_path, table("time,speed,g_1", "{t:.3f},3000,{x}"))
    with pytest.raises(UserError, match="no channel 'g1'"):
        open_recordings([path], settings)
    open_recordings([path], settings, adding=True)
    assert "no channel 'g1'" in caplog.text
    with pytest.raises(UserError, match="no channel 'g1'"):
        open_recordings([saved(tmp_path, table("time,g_1"))], settings, adding=True)

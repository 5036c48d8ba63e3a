"""When a daemon stops saying that it is starting."""

import numpy as np
import pytest

from acquisition.block import Block, Readings
from monitor.daemon.committer import Committer
from monitor.pipeline.pipeline import Pipeline
from monitor.records.status import Status
from monitor.store.writer import Store
from testkit import gauges
from testkit.rotors_and_cracks import METAL, ORIGIN_NS, ROTOR


@pytest.mark.parametrize(
    ("seconds", "early", "starting"), [(0, True, True), (3, True, False), (0, False, False)]
)
def test_slow_readings_alone_end_the_start_only_after_a_while(tmp_path, seconds, early, starting):
    settings = gauges.settings(gauge=ROTOR + METAL)
    pipeline, times_s = Pipeline(settings), np.arange(0.0, 600, 10)
    values = {"speed": (3000.0, "rpm"), "steam": (500.0, "°C"), "pressure": (9.0, "MPa")}
    process = {
        name: Readings(times_s, value + np.sin(times_s), unit) for name, (value, unit) in values.items()
    }
    with Store(tmp_path / "var", "TG1") as store:
        first = pipeline.checkpoint()
        committer = Committer(settings, store, first, None, lambda: Status(starting=early))
        assert committer.snapshot.status.starting
        committer.start(lambda _: None)
        pipeline.feed(Block(ORIGIN_NS, 0.0, 600.0, process=process))
        if seconds:
            pipeline.feed(gauges.block(gauges.blade(seconds), 600.0))
        committer.hand_over(checkpoint := pipeline.checkpoint(), False)
        committer.close()
    assert len(checkpoint.intervals["HP"]) and committer.snapshot.status.starting == starting

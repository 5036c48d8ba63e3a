"""When a daemon stops saying that it is starting."""

import pytest

from monitor.daemon.committer import Committer
from monitor.pipeline.pipeline import Pipeline
from monitor.records.status import Status
from monitor.store.writer import Store
from testkit import gauges


@pytest.mark.parametrize(
    ("seconds", "early", "starting"), [(0, True, True), (3, True, False), (0, False, False)]
)
def test_data_that_measures_nothing_ends_the_start_only_after_a_while(tmp_path, seconds, early, starting):
    settings = gauges.settings()
    with Store(tmp_path / "var", "TG1") as store:
        first = Pipeline(settings).checkpoint()
        committer = Committer(settings, store, first, None, lambda: Status(starting=early))
        assert committer.snapshot.status.starting
        committer.start(lambda _: None)
        committer.hand_over(gauges.counted(gauges.block(gauges.blade(seconds))) if seconds else first, False)
        committer.close()
    assert committer.snapshot.status.starting == starting

"""How often the daemon commits, and what it loads."""

import subprocess
import sys

from monitor.daemon import committer as committer_module
from monitor.daemon.committer import Committer
from monitor.pipeline.pipeline import Pipeline
from monitor.records.checkpoint import Checkpoint
from monitor.records.events import note
from monitor.records.status import Status
from monitor.store.writer import Store
from testkit import gauges


def test_an_event_between_two_large_checkpoints_does_not_hasten_the_next(tmp_path, monkeypatch):
    monkeypatch.setattr(committer_module, "WRITE_BYTES_PER_S", 100)  # any checkpoint is large by this
    pipeline = Pipeline(settings := gauges.settings())
    with Store(tmp_path / "var", "TG1") as store:
        committer = Committer(settings, store, pipeline.checkpoint(), None, Status)
        committer.start(lambda _: None)
        pipeline.feed(gauges.block(gauges.blade(3)))
        committer.hand_over(pipeline.checkpoint(), False)
        committer.hand_over(Checkpoint(events=[note(1, "g1", "a note")]), False)
        committer.close()
    assert committer.period_s == 10


def test_a_daemon_without_captures_does_not_load_hdf5():
    script = "import sys, monitor.daemon.run; print(*sys.modules)"
    assert "h5py" not in subprocess.check_output([sys.executable, "-c", script], text=True).split()

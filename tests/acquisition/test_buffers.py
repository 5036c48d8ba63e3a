import subprocess
import sys
import threading
import time

import h5py
import numpy as np
import pytest

from acquisition.captures import Captures
from acquisition.double_buffer import DoubleBuffer
from testkit.recordings import ORIGIN_NS, second


class Counting:
    """Ten seconds of rising numbers in one reused array, with a pause before the last."""

    def __init__(self, can_wait):
        self.can_wait, self.paused, self.go_on = can_wait, threading.Event(), threading.Event()

    def blocks(self, stop):
        reused = np.empty(1000)
        for n in range(10):
            if n == 9 and not self.can_wait:
                self.paused.set()
                self.go_on.wait()
            reused[:] = second(n).sampled["g1"].values
            yield second(n, reused)


def drain(buffer):
    while not buffer.ended:
        yield from buffer.take()
        time.sleep(0.01)


def test_a_source_that_can_wait_loses_nothing():
    buffer = DoubleBuffer(Counting(can_wait=True), threading.Event(), half_bytes=24_000)
    buffer.start()
    assert np.array_equal(
        np.concatenate([block.sampled["g1"].values.copy() for block in drain(buffer)]), np.arange(10_000)
    )


def test_an_overrun_is_a_gap_with_a_note_and_the_source_never_waits():
    buffer = DoubleBuffer(source := Counting(can_wait=False), threading.Event(), half_bytes=24_000)
    buffer.start()
    assert source.paused.wait(30)
    (joined,) = buffer.take()
    source.go_on.set()
    assert np.array_equal(joined.sampled["g1"].values, np.arange(3000))
    (after,) = drain(buffer)
    assert after.start_s == 9
    assert "6 blocks were lost" in after.notes[0]


def captured(folder):
    for path in sorted(folder.iterdir()):
        with h5py.File(path) as file:
            yield file["sampled/g1"][()]


@pytest.mark.parametrize("known_at", [11, 17])
def test_a_capture_holds_the_seconds_around_its_event(tmp_path, known_at):
    captures = Captures(tmp_path, 2, 3, False, 1e9)
    for n in range(30):
        captures.add(second(n), (ORIGIN_NS + 10 * 10**9, ORIGIN_NS + 11 * 10**9) if n == known_at else None)
    captures.close()
    (values,) = captured(tmp_path)
    assert np.array_equal(values, np.arange(8000, 14_000))


def test_a_gap_ends_a_capture_and_time_that_comes_again_gets_its_own(tmp_path):
    captures = Captures(tmp_path, 0, 0, True, 1e9)
    for n in (0, 1, 5, 0):
        captures.add(second(n))
    captures.close()
    assert [(values[0], len(values)) for values in captured(tmp_path)] == [(0, 2000), (0, 1000), (5000, 1000)]


def test_continuous_recording_keeps_the_newest_within_its_bound(tmp_path):
    captures = Captures(tmp_path, 0, 0, True, 2e6)
    for n in range(250):
        captures.add(second(n))
    captures.close()
    values = np.concatenate(list(captured(tmp_path)))
    assert sum(path.stat().st_size for path in tmp_path.iterdir()) <= 2e6
    assert 0 < values[0] < 200_000
    assert np.array_equal(values, np.arange(values[0], 250_000))


WRITER = """
import itertools, sys
from acquisition.files.recording import RecordingWriter
from testkit.recordings import ORIGIN_NS, second
writer = RecordingWriter(sys.argv[1], ORIGIN_NS)
for n in itertools.count():
    writer.write(second(n))
    writer.flush()
    print(n, flush=True)
"""


@pytest.mark.parametrize("flushed", [1, 40])
def test_a_killed_writer_leaves_its_flushed_data(tmp_path, flushed, pytestconfig):
    command = [sys.executable, "-c", WRITER, tmp_path / "killed.h5"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=pytestconfig.rootpath) as writer:
        for _ in range(flushed):
            writer.stdout.readline()
        writer.kill()
    with h5py.File(tmp_path / "killed.h5") as file:
        assert np.array_equal(file["sampled/g1"][: 1000 * flushed], np.arange(1000 * flushed))

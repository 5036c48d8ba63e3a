"""Sources that fail, folders that misbehave, and files whose own times do not say where they belong."""

import hashlib
import json
import os
import random
import shutil
import threading
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import h5py
import numpy as np
import pytest
import zmq

from acquisition import supervision
from acquisition.block import CALENDAR_FROM_NS, UNDATED_FROM_NS, Source
from acquisition.double_buffer import DoubleBuffer
from acquisition.files.contents import FileOptions
from acquisition.files.stream import FileStream
from acquisition.live import folder as folder_module
from acquisition.live.folder import FolderSource
from acquisition.live.zeromq import ZeromqSource
from testkit import files
from testkit.files import TIMES, VALUES, saved, table
from testkit.gauges import record
from testkit.recordings import second

SIGNAL = np.random.default_rng(1).normal(0, 50, 20_000)


class Scans(threading.Event):
    """Stops a folder after some scans, without pausing between them."""

    def __init__(self, count):
        super().__init__()
        self.left = count

    def wait(self, timeout=None):
        self.left -= 1
        if not self.left:
            self.set()


class Watch:
    """Restarts the source at each look, and counts each moment once, as the pipeline does."""

    def __init__(self, folder, cursor=None, **options):
        self.folder, self.cursor, self.options = folder, cursor, FileOptions(**options)
        self.samples, self.notes = {}, ""

    def source(self):
        return FolderSource(self.folder, "**/*", 0, self.options, ["g1"], self.cursor)

    def look(self, source=None):
        for block in (source or self.source()).blocks(Scans(2)):
            assert (block.cursor or "").startswith(self.cursor or "")
            self.cursor, self.notes = block.cursor, self.notes + " ".join(block.notes)
            for each in block.sampled.values():
                for n, value in enumerate(each.values):
                    self.samples.setdefault(round(block.time_ns(each.start_s + n / each.rate_hz), -4), value)
        return [self.samples[moment] for moment in sorted(self.samples)]


def csv(values):
    return "time,g1\n" + "".join(f"{n / 1000},{x}\n" for n, x in enumerate(values))


def plain_hdf5(path, values):
    with h5py.File(path, "a") as file:
        file.attrs["fs"] = 1000
        data = file.get("g1") or file.create_dataset("g1", (0,), float, maxshape=(None,), chunks=(100,))
        data.resize(len(values), 0)
        data[:] = values


def test_an_undated_file_counts_once_however_it_is_renamed_moved_or_copied(tmp_path):
    watch, path = Watch(tmp_path), saved(tmp_path, table())
    watch.look()
    (tmp_path / "old").mkdir()
    for name in ("b.csv", "old/b.csv"):
        path = path.rename(tmp_path / name)
        shutil.copy(path, tmp_path / f"copy of {len(name)}.csv")
        assert watch.look() == list(VALUES)
    assert min(watch.samples) == UNDATED_FROM_NS


@pytest.mark.parametrize("write", [lambda path, values: path.write_text(csv(values)), plain_hdf5])
def test_an_undated_file_that_grows_behind_another_loses_nothing(tmp_path, write):
    watch = Watch(tmp_path)
    for name, first, stop in (("a", 0, 300), ("a", 0, 500), ("b", 900, 1200), ("a", 0, 900)):
        write(tmp_path / name, SIGNAL[first:stop])
        watch.look()
    assert watch.look() == [*SIGNAL[:500], *SIGNAL[900:1200], *SIGNAL[500:900]]


WRITERS = {
    "text": lambda path: path.write_text(csv(SIGNAL)),
    "recording": lambda path: record(path, SIGNAL),
    "hdf5": lambda path: plain_hdf5(path, SIGNAL),
    "tdms": lambda path: files.tdms(path, None),
    "matlab": lambda path: files.matlab(path, "5"),
    "uff": lambda path: files.uff(path, 1),
    "lvm": lambda path: files.lvm(path, None),
}


@pytest.mark.parametrize("patience_s", [600, 0])
@pytest.mark.parametrize("zeros", [(0.5, 1), (0.97, 1), (0.4, 0.7)])
@pytest.mark.parametrize("kind", WRITERS)
def test_the_zeros_of_a_stalled_copy_are_never_data(tmp_path, monkeypatch, kind, zeros, patience_s):
    monkeypatch.setattr(folder_module, "STALLED_COPY_S", patience_s)
    WRITERS[kind](path := tmp_path / "data")
    whole, right = path.read_bytes(), Watch(tmp_path).look()
    assert len(right) in (len(SIGNAL), len(VALUES))
    first, stop = (round(share * len(whole)) for share in zeros)
    path.write_bytes(whole[:first] + bytes(stop - first) + whole[stop:])
    watch = Watch(tmp_path)
    assert watch.look().count(0) <= right.count(0)
    path.write_bytes(whole)
    # The last number before the zeros may be cut short in text that was counted unfinished.
    assert sum(a != b for a, b in zip(watch.look(), right, strict=True)) <= (not patience_s)


def test_a_folder_that_is_away_and_a_locked_file_are_waited_for(tmp_path, monkeypatch):
    monkeypatch.setattr(folder_module, "FIRST_RETRY_S", 0)
    watch = Watch(tmp_path / "share")
    assert not watch.look(source := watch.source())
    assert "waited for" in source.trouble
    watch.folder.mkdir()
    saved(watch.folder, table())

    def locked(path):
        raise PermissionError(13, "Permission denied")

    with monkeypatch.context() as patch:
        patch.setattr(folder_module, "read_bytes", locked)
        assert not watch.look(source)
    assert watch.notes.count("locked") == 1
    time.sleep(0.1)
    assert watch.look(source) == list(VALUES)
    assert source.trouble is None


def test_a_copy_over_a_file_is_seen_where_the_change_time_is_that_of_creation(tmp_path, monkeypatch):
    real_stat = Path.stat

    def as_on_windows(path, **options):
        status = real_stat(path, **options)
        return os.stat_result(status, {"st_mtime_ns": status.st_mtime_ns, "st_ctime_ns": 2 * 10**18})

    monkeypatch.setattr(Path, "stat", as_on_windows)
    watch, path = Watch(tmp_path), tmp_path / "latest.csv"
    for modified_s, values in enumerate(([1, 2, 3, 4], [5, 6, 7, 8])):
        path.write_text(csv(values))
        os.utime(path, (modified_s, modified_s))
        counted = watch.look()
    assert counted == [1, 2, 3, 4, 5, 6, 7, 8]


def test_a_cursor_of_format_1_counts_nothing_twice_and_older_files_are_still_read(tmp_path):
    (folder := tmp_path / "in").mkdir()
    (tmp_path / "archive").mkdir()
    saved(tmp_path / "archive", csv(SIGNAL[1000:1100]))
    path, origin_ns = saved(folder, csv(SIGNAL[:300])), 946_684_800 * 10**9
    placed = {hashlib.sha256(bytes(path) + path.read_bytes()[:256]).hexdigest()[:16]: origin_ns}
    watch = Watch(folder, json.dumps([{}, path.stat().st_ctime_ns, json.dumps(placed)]))
    assert not watch.look()
    path = path.rename(folder / "renamed.csv")
    assert not watch.look()
    (tmp_path / "archive").rename(folder / "archive")
    assert watch.look() == list(SIGNAL[1000:1100])
    path.write_text(csv(SIGNAL[:400]))
    watch.look()
    assert [x for moment, x in watch.samples.items() if moment < origin_ns] == [
        *SIGNAL[1000:1100],
        *SIGNAL[300:400],
    ]


def test_a_file_from_an_unset_clock_is_undated(tmp_path):
    (block, *_) = files.blocks(record(tmp_path / "a.h5", VALUES, "1980-01-01T00:00:00Z"))
    assert block.origin_ns == UNDATED_FROM_NS
    assert "1990" in block.notes[0]


def test_process_values_come_before_the_samples_and_in_time_order(tmp_path):
    def dated(name, from_s):
        text = table(f"time,{name}", "{at:%Y-%m-%d %H:%M:%S.%f},{x}", TIMES + from_s)
        return saved(tmp_path, text, name=f"{name}.csv")

    paths = dated("g1", 0), dated("speed", 0.2), dated("load", 0.1)
    found = files.blocks(*paths, channels=("g1", "speed", "load"), process=("speed", "load"))
    starts_ns = [block.time_ns(block.start_s) for block in found[:-3]]
    assert all(block.sampled for block in found[-3:])
    assert starts_ns == sorted(starts_ns)


def summer_time_files(folder, minutes, from_minute, header):
    """Three hours around the change at 01:00 UTC, with a sample every 10 s that is its own number."""
    start, paths = datetime(2025, 10, 25, 23, from_minute, tzinfo=UTC), []
    for first in range(0, 1080, 6 * minutes):
        numbers = range(first, min(first + 6 * minutes, 1080))
        local = [(start + timedelta(seconds=10 * n)).astimezone(ZoneInfo("Europe/Prague")) for n in numbers]
        paths.append(path := folder / f"{first:04}")
        if header:
            with h5py.File(path, "w") as file:
                file["g1"] = np.array(numbers, float)
                file.attrs.update(fs=0.1, start_time=f"{local[0]:%Y-%m-%dT%H:%M:%S}")
        else:
            rows = (f"{at:%Y-%m-%d %H:%M:%S},{n}\n" for at, n in zip(local, numbers, strict=True))
            path.write_text("time,g1\n" + "".join(rows))
    return paths


@pytest.mark.parametrize("header", [False, True])
@pytest.mark.parametrize(("minutes", "from_minute"), [(10, 30), (10, 35), (7, 30), (180, 30)])
@pytest.mark.parametrize("arrival", ["together", "in order", "shuffled"])
def test_the_hour_that_comes_twice_is_counted(tmp_path, header, minutes, from_minute, arrival):
    paths = summer_time_files(tmp_path, minutes, from_minute, header)
    (folder := tmp_path / "in").mkdir()
    watch = Watch(folder, time_zone="Europe/Prague")
    if arrival != "in order":
        random.Random(1).shuffle(paths)
    for path in paths:
        shutil.copy2(path, folder)
        if arrival != "together":
            watch.look()
    counted = watch.look()
    assert (sorted(counted) if arrival == "shuffled" else counted) == list(range(1080))
    assert arrival == "shuffled" or min(watch.samples) > CALENDAR_FROM_NS
    again = FileStream(paths * 2, watch.options, ["g1"], cursor=watch.cursor).blocks(threading.Event())
    for block in again:
        assert watch.samples[block.time_ns(block.start_s)] == block.sampled["g1"].values[0]


def test_a_lone_file_of_the_repeated_hour_goes_by_when_it_was_written(tmp_path):
    path = summer_time_files(tmp_path, 10, 30, header=False)[10]  # 01:10 to 01:20 UTC
    written = datetime(2025, 10, 26, 1, 20, tzinfo=UTC).timestamp()
    os.utime(path, (written, written))
    assert files.blocks(path, time_zone="Europe/Prague")[0].origin_ns == (written - 600) * 1e9


def test_a_source_that_fails_is_noted_once_and_started_again(monkeypatch):
    class Flaky(Source):
        can_wait, tries = False, 0

        def blocks(self, stop):
            self.tries += 1
            if self.tries < 4:
                raise OSError("unplugged")
            assert self.trouble == "unplugged"
            yield second(0)

    monkeypatch.setattr(supervision, "FIRST_PAUSE_S", 0.001)
    buffer = DoubleBuffer(source := Flaky(), ended := threading.Event())
    buffer.start()
    assert ended.wait(30)
    note, data = buffer.take()
    assert (len(note.notes), data.channels, source.trouble, buffer.error) == (1, {"g1"}, None, None)


def test_streams_are_ordered_apart_and_told_by_their_start_time():
    def message(stream, sequence, hour):
        header = {"version": 1, "type": "samples", "stream": stream, "sequence": sequence, "channels": ["g1"]}
        header |= {"start_time": f"2026-01-01T0{hour}:00:00Z", "sample_rate_hz": 1, "first_sample": sequence}
        return [json.dumps(header).encode(), np.ones(1, "f4")]

    source = ZeromqSource("tcp://127.0.0.1:*", ["g1"])
    with zmq.Context() as context, context.socket(zmq.PUSH) as push:
        push.connect(source.address)
        for each in (("a", 0, 1), ("a", 2, 1), ("backlog", 0, 0), ("a", 1, 1), ("a", 0, 2)):
            push.send_multipart(message(*each))
        data = (block for block in source.blocks(threading.Event()) if block.stream)
        found = [next(data) for _ in range(5)]
    source.close()
    assert [block.start_s for block in found if block.stream == found[0].stream] == [0, 1, 2]
    assert len({block.stream for block in found}) == 3
    assert all(block.received_ns for block in found)

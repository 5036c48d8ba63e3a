"""Speed of reading text, and memory of replaying large files: python -m benchmarks.files [--gigabytes 5]"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import pyarrow.csv
from nptdms import ChannelObject, TdmsWriter

from acquisition.files.contents import FileOptions
from acquisition.files.stream import FileStream
from testkit.recordings import gauge_toml

RATE_HZ, CHANNELS, ROUNDS = 10_000, 4, 5
NAMES = [f"g{channel}" for channel in range(CHANNELS)]
SEGMENT = 10_000
# A child's peak memory starts from its parent's, so the replay is started by a small process.
MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def signal(samples):
    noise = np.random.default_rng(1).normal(0, 2, samples)
    return (300 * np.sin(2 * np.pi * 127 * np.arange(samples) / RATE_HZ) + noise).astype(np.float32)


def texts(rows):
    """Each with its delimiter and decimal mark."""
    cells = [
        ",".join(f"{value:.4f}" for value in row) for row in signal(SEGMENT * CHANNELS).reshape(-1, CHANNELS)
    ]

    def table(times):
        lines = (f"{at},{cells[row % SEGMENT]}\n" for row, at in enumerate(times))
        return f"time,{','.join(NAMES)}\n" + "".join(lines)

    seconds = table(f"{row / RATE_HZ:.4f}" for row in range(rows))
    yield "seconds", seconds, ",", "."
    yield "seconds, decimal commas", seconds.replace(",", ";").replace(".", ","), ";", ","
    dates = table(np.datetime64("2026-03-25") + np.arange(rows) * np.timedelta64(10**6 // RATE_HZ, "us"))
    yield "ISO date-times", dates, ",", "."
    german = dates.replace(",", ";").replace(".", ",").replace("2026-03-25T", "25.03.2026 ")
    yield "day-first date-times, commas", german, ";", ","


def read_blocks(path):
    blocks = FileStream([path], FileOptions(), NAMES).blocks(threading.Event())
    return sum(len(block.sampled["g0"].values) for block in blocks)


def read_bare(path, delimiter, decimal):
    return pyarrow.csv.read_csv(
        path,
        pyarrow.csv.ReadOptions(use_threads=False),
        pyarrow.csv.ParseOptions(delimiter=delimiter),
        pyarrow.csv.ConvertOptions(decimal_point=decimal),
    ).num_rows


def time_text(path, rows):
    print(f"\n{'text, on one core':32}{'MB':>6}{'MB/s':>8}{'pyarrow':>9}{'ratio':>7}")
    for title, text, delimiter, decimal in texts(rows):
        megabytes = path.write_text(text) / 1e6
        readers, best = (read_blocks, partial(read_bare, delimiter=delimiter, decimal=decimal)), [np.inf] * 2
        for _ in range(ROUNDS):
            for n, read in enumerate(readers):
                began = time.perf_counter()
                assert read(path) == rows
                best[n] = min(best[n], time.perf_counter() - began)
        ours, bare = megabytes / np.array(best)
        print(f"{title:32}{megabytes:6.0f}{ours:8.0f}{bare:9.0f}{ours / bare:7.2f}")


def write_hdf5(path, samples):
    rows = np.tile(signal(SEGMENT)[:, None], (100, CHANNELS))
    with h5py.File(path, "w") as file:
        data = file.create_dataset("run/data", (samples, CHANNELS), rows.dtype, chunks=(SEGMENT, CHANNELS))
        data.attrs.update(fs=RATE_HZ, unit="MPa", channel_names=NAMES)
        for start in range(0, samples, len(rows)):
            data[start : start + len(rows)] = rows[: samples - start]


def write_tdms(path, samples, segment=None):
    """Without `segment`, each channel is in one piece, as in a defragmented file, and is held in memory."""
    values = np.tile(signal(SEGMENT), (segment or samples) // SEGMENT)
    properties = {"wf_increment": 1 / RATE_HZ, "unit_string": "MPa"}
    channels = [ChannelObject("run", name, values, properties) for name in NAMES]
    with TdmsWriter(path) as writer:
        for objects in [channels] * (samples // segment) if segment else [[each] for each in channels]:
            writer.write_segment(objects)


def measure_replay(path, gigabytes):
    samples = max(round(gigabytes * 1e9 / 4 / CHANNELS / SEGMENT), 1) * SEGMENT
    config = path.with_name("gauges.toml")
    config.write_text(gauge_toml(CHANNELS))
    replay = [Path(sys.executable).with_name("bladelife"), "replay", path, "--config", config, "--json"]
    print(f"{'bladelife replay':32}{'GB':>6}{'peak MB':>9}{'s':>6}{'damage':>14}")
    for title, write in (
        ("HDF5, one 2-D array", write_hdf5),
        ("TDMS, a segment a second", partial(write_tdms, segment=SEGMENT)),
        ("TDMS, a segment a channel", write_tdms),
    ):
        write(path, samples)
        began = time.perf_counter()
        result, peak = subprocess.check_output([sys.executable, "-c", MEASURE, *replay]).splitlines()
        seconds, point = time.perf_counter() - began, json.loads(result)["points"][0]
        assert round(point["observed_s"] * RATE_HZ) == samples
        peak_mb = int(peak) * (1 if sys.platform == "darwin" else 1024) / 1e6
        print(
            f"{title:32}{path.stat().st_size / 1e9:6.2f}{peak_mb:9.0f}{seconds:6.0f}{point['damage']:14.6e}"
        )
        path.unlink()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gigabytes", type=float, default=5, help="size of each replayed file; 0 for none")
    parser.add_argument("--rows", type=int, default=2_000_000, help="length of each text")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if arguments.gigabytes:
            measure_replay(Path(folder) / "data", arguments.gigabytes)
        if hasattr(os, "sched_setaffinity"):
            os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
        time_text(Path(folder) / "data", arguments.rows)


if __name__ == "__main__":
    main()

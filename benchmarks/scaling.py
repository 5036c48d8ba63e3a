"""Start-up, a second core, and longer files: python -m benchmarks.scaling (Linux)"""

import os
import subprocess
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from monitor.offline.replay import replay_files
from testkit.continuous import blade_spectrum, sample
from testkit.daemon_process import BLADELIFE
from testkit.recordings import gauge_settings, gauge_toml, write_gauges
from testkit.timing import best_s, bring_into_memory

CHANNELS, SAMPLES, ROUNDS = 16, 2_000_000, 15
wall_s = partial(best_s, clock=time.perf_counter)


def peak_mb(*words):
    """Through a small parent, because a child starts with its parent's high-water mark."""
    script = (
        "import resource as r, subprocess as s, sys; s.run(sys.argv[1:], check=True, capture_output=True)"
    )
    script += "; print(r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss)"
    return int(subprocess.check_output([*BLADELIFE[:2], script, *BLADELIFE, *words])) * 1024 / 1e6


def command(*words):
    subprocess.run([*BLADELIFE, *words], check=True, capture_output=True)


def start_up(folder, blade):
    small = write_gauges(folder / "small.h5", blade[:65_536], 1000)
    print(f"--help: {wall_s(command, '--help'):.2f} s")
    print(
        f"warm replay of 65,536 samples: {wall_s(command, 'replay', small, '-c', folder / 'one.toml'):.2f} s"
    )


def replay_on(cpus, *paths):
    """The seconds that each file takes, and their results."""
    os.sched_setaffinity(0, cpus)
    settings, seconds, results = gauge_settings(CHANNELS), [], []
    for path in paths:
        bring_into_memory(path)
        began = time.perf_counter()
        results.append(replay_files([path], settings))
        seconds.append(time.perf_counter() - began)
    return np.array(seconds), results


def cores(folder, blade):
    """The short file takes as long to open and to forecast. Two separate replays, each on its own core,
    show the most that the machine can give."""
    long = write_gauges(folder / "many.h5", blade, 1000, times=20, channels=CHANNELS)
    short = write_gauges(folder / "few.h5", blade[:65_536], 1000, channels=CHANNELS)
    os.sync()  # or writing them out would take the second core
    everywhere, gains, results = os.sched_getaffinity(0), [], []
    pair = sorted(everywhere)[:2]
    with ProcessPoolExecutor(2) as apart:
        for turn in range(ROUNDS + 1):  # in turn, so that all meet the same machine
            one_s, alone = replay_on([pair[turn % 2]], long, short)
            two_s, spread = replay_on(pair, long, short)
            each_s = [each[0] for each, _ in apart.map(replay_on, ([cpu] for cpu in pair), [long, long])]
            less_start = (one_s[0] - one_s[1]) / (two_s[0] - two_s[1])
            gains.append([one_s[0] / two_s[0], less_start, sum(one_s[0] / each for each in each_s)])
            results += [alone, spread]
    os.sched_setaffinity(0, everywhere)
    labels = f"{CHANNELS} channels on two cores", "the same, less start and forecast", "two separate replays"
    for label, (low, median, high) in zip(
        labels, np.percentile(gains[1:], [25, 50, 75], axis=0).T, strict=True
    ):
        print(f"{label}: {median:.2f} times as fast as one core (quartiles {low:.2f}–{high:.2f})")
    print(f"identical: {all(result == results[0] for result in results)}")


def length(folder, blade):
    signals = {
        "blade": lambda size: np.resize(blade, size),
        "ring-down": lambda size: np.resize([400.0, 0, -400, 0], size) * np.geomspace(1, 0.01, size),
        "constant": lambda size: np.ones(size, np.float32),
    }
    for name, signal in signals.items():
        figures = []
        for size in (10 * SAMPLES, 100 * SAMPLES):
            path = write_gauges(folder / "long.h5", signal(size), 1000)
            seconds = best_s(replay_files, [path], gauge_settings(1), rounds=3)
            figures.append((seconds, peak_mb("replay", path, "-c", folder / "one.toml")))
        (short_s, short_mb), (long_s, long_mb) = figures
        print(
            f"ten times the {name}: {long_s / short_s:.1f} times the time, {short_mb:.0f} to {long_mb:.0f} MB"
        )


def main():
    blade = sample(blade_spectrum(SAMPLES / 1000), SAMPLES / 1000, 1000).astype(np.float32)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "one.toml").write_text(gauge_toml(1))
        for measure in (start_up, cores, length):
            measure(Path(folder), blade)


if __name__ == "__main__":
    main()

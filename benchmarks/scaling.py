"""Start-up, a second core, and longer files: python -m benchmarks.scaling (Linux)"""

import os
import subprocess
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

from monitor.offline.replay import replay_files
from testkit.continuous import blade_spectrum, sample
from testkit.daemon_process import BLADELIFE
from testkit.recordings import gauge_settings, gauge_toml, write_gauges
from testkit.timing import best_s

CHANNELS, SAMPLES = 16, 2_000_000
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


def cores(folder, blade):
    path = write_gauges(folder / "many.h5", blade, 1000, times=15, channels=CHANNELS)
    everywhere, seconds, results = os.sched_getaffinity(0), [], []
    for count in (1, 2) * 5:  # in turn, so that both meet the same machine
        os.sched_setaffinity(0, sorted(everywhere)[:count])
        seconds.append(
            wall_s(lambda: results.append(replay_files([path], gauge_settings(CHANNELS))), rounds=1)
        )
    os.sched_setaffinity(0, everywhere)
    gain = min(seconds[::2]) / min(seconds[1::2])
    same = all(result == results[0] for result in results)
    print(f"{CHANNELS} channels on two cores: {gain:.2f} times as fast; identical: {same}")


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

"""Speed and accuracy of counting beside other counters, on one core:
python -m benchmarks.counting [SIGNAL]...

All take turns, and each is compared with the fastest peer of its own round.
"""

import json
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

from damage.histogram import Cycles, Histogram
from damage.sn_curve import SNCurve
from dsp.counter import CycleCounter
from testkit.continuous import blade_spectrum, reference_damage, sample, true_extremes
from testkit.daemon_process import BLADELIFE
from testkit.peers import PEERS, count_openrainflow
from testkit.recordings import gauge_toml, write_gauges
from testkit.timing import bring_into_memory, on_every_core, use_one_core

LOOP, LOOPS, BLOCK = 2_000_000, 10, 10_000
SAMPLES = LOOP * LOOPS  # of the record, which is too large for the processor's caches
CURVE = SNCurve(400.0, 5e6, 6, 42)
SIGNALS = {"blade": (1000, 0, 25, 25), "noisy": (10_000, 1.5, 25, 9), "white": (1000, 150, 4, 9)}
"""The rate, the noise in MPa, how many times over the replayed file holds the record, and the rounds."""
SLOW = ("rfcnt", "rainflow")  # they run in the first two rounds only


def count_sampled(blocks):
    counter = CycleCounter("sampled")
    closed = [counter.feed(block).copy() for block in blocks]
    return lambda: Cycles(*np.hstack([*closed, counter.open_cycles()]))


def whole_chain(blocks):
    """Rebuilt peaks, rainflow, histogram and damage."""
    counter, histogram, damage = CycleCounter(), Histogram(CURVE.fatigue_limit_mpa), 0.0
    for block in blocks:
        cycles = Cycles(*counter.feed(block))
        histogram.add(cycles)
        damage += CURVE.damage(cycles).sum()
    return lambda: damage + CURVE.damage(Cycles(*counter.open_cycles())).sum()


def timed(count, blocks):
    began = time.perf_counter()
    found = count(blocks)
    seconds, result = time.perf_counter() - began, found()
    return seconds, CURVE.damage(result).sum() if isinstance(result, Cycles) else result


def command(path):
    bring_into_memory(path)
    began = time.perf_counter()
    words = [*BLADELIFE, "replay", path, "--config", path.with_name("plant.toml"), "--json"]
    printed = subprocess.run(words, check=True, capture_output=True).stdout
    return time.perf_counter() - began, json.loads(printed)["points"][0]["damage"]


def replayed(long, short, times):
    """For one record's worth of the long file, less the start-up that the short one takes too."""
    (long_s, damage), (short_s, _) = command(long), command(short)
    return (long_s - short_s) / (times - 1), damage / times


def signal(name):
    """With its true damage. White noise has no truth but its own samples."""
    rate_hz, noise_mpa, _, _ = SIGNALS[name]
    noise = np.random.default_rng(1).normal(0, noise_mpa, LOOP)
    if name == "white":
        return np.tile(noise.astype(np.float32), LOOPS), LOOPS * reference_damage(noise)
    spectrum = blade_spectrum(seconds := LOOP / rate_hz, [(127.0, 100.0 if name == "blade" else 150.0)])
    values = sample(spectrum, seconds, rate_hz) + noise
    return np.tile(values.astype(np.float32), LOOPS), LOOPS * reference_damage(
        true_extremes(spectrum, seconds)
    )


def runners(name, values, folder):
    """openrainflow cannot stream, and takes only float64. Cutting a record loses cycles at the cuts."""
    (rate_hz, _, times, _), doubles = SIGNALS[name], values.astype(float)
    (folder / "plant.toml").write_text(gauge_toml(1))
    long = write_gauges(folder / "long.h5", values, rate_hz, times=times)
    replay = partial(replayed, long, write_gauges(folder / "short.h5", values, rate_hz), times)
    blocks = np.split(values, SAMPLES // BLOCK)
    return {peer: partial(timed, count, blocks) for peer, count in PEERS.items()} | {
        "openrainflow": partial(timed, count_openrainflow, [doubles]),
        "(openrainflow, cut up)": partial(timed, count_openrainflow, np.split(doubles, SAMPLES // BLOCK)),
        "bladelife, sampled peaks": partial(timed, count_sampled, blocks),
        "bladelife, whole chain": partial(timed, whole_chain, blocks),
        "bladelife replay": replay,
        "(the same, on every core)": partial(on_every_core, replay),
    }


def race(name):
    values, truth = signal(name)
    with tempfile.TemporaryDirectory() as folder:
        running = runners(name, values, Path(folder))
        damage = {each: run()[1] for each, run in running.items()}  # and all are warm
        rounds = [
            {each: run()[0] if turn < 2 or each not in SLOW else np.nan for each, run in running.items()}
            for turn in range(SIGNALS[name][3])
        ]
    seconds = {each: np.array([turn[each] for turn in rounds]) for each in running}
    fastest_peer = np.nanmin([seconds[each] for each in (*PEERS, "openrainflow")], axis=0)
    print(f"\n{name:28}{'M samples/s':>12}{'× fastest peer':>16}{'(quartiles)':>14}{'damage error':>14}")
    for each, own in seconds.items():
        low, median, high = np.nanpercentile(fastest_peer / own, [25, 50, 75])
        speed, spread = SAMPLES / np.nanmedian(own) / 1e6, f"{low:.2f}–{high:.2f}"
        print(f"{each:28}{speed:12.0f}{median:16.2f}{spread:>14}{damage[each] / truth - 1:+14.2%}")


if __name__ == "__main__":
    use_one_core()
    for chosen in sys.argv[1:] or SIGNALS:
        race(chosen)

"""Speed and accuracy of counting beside other counters, on one core: python -m benchmarks.counting"""

import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

from damage.histogram import Cycles, Histogram
from damage.sn_curve import SNCurve
from dsp.counter import CycleCounter
from monitor.offline.replay import replay_files
from testkit.continuous import blade_spectrum, reference_damage, sample, true_extremes
from testkit.peers import PEERS
from testkit.recordings import gauge_settings, write_gauges
from testkit.timing import use_one_core

SAMPLES, BLOCK, ROUNDS = 2_000_000, 10_000, 9
REPLAYED_TIMES = 20  # so that opening the file is a negligible part
CURVE = SNCurve(400.0, 5e6, 6, 42)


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


def replay_file(path, _blocks):
    result = replay_files([path], gauge_settings(1))
    return lambda: result["points"][0]["damage"] / REPLAYED_TIMES


def signals():
    """Each with its rate and its true damage. White noise has no truth but its own samples."""
    random = np.random.default_rng(1)
    for name, rate_hz, noise in (("(a) blade, 1 kHz", 1000, 0), ("(b) blade, 10 kHz, 1% noise", 10_000, 1.5)):
        spectrum = blade_spectrum(SAMPLES / rate_hz)
        values = sample(spectrum, SAMPLES / rate_hz, rate_hz) + random.normal(0, noise, SAMPLES)
        yield name, values, rate_hz, reference_damage(true_extremes(spectrum, SAMPLES / rate_hz))
    values = random.normal(0, 150, SAMPLES)
    yield "(c) white noise", values, 1000, reference_damage(values)


def race(counters, blocks):
    """The best time of each and what it found. They take turns, so all meet the same machine."""
    best, found = dict.fromkeys(counters, np.inf), {}
    for turn in range(ROUNDS):
        for name, count in counters.items():
            if turn < 2 or name != "rainflow":
                began = time.process_time()
                found[name] = count(blocks)
                best[name] = min(best[name], time.process_time() - began)
    return best, found


def main():
    use_one_core()
    for title, values, rate_hz, truth in signals():
        values = values.astype(np.float32)
        with tempfile.TemporaryDirectory() as folder:
            path = write_gauges(Path(folder) / "signal.h5", values, rate_hz, times=REPLAYED_TIMES)
            ours = {
                "bladelife, sampled peaks": count_sampled,
                "bladelife, whole chain": whole_chain,
                "bladelife replay": partial(replay_file, path),
            }
            best, found = race(PEERS | ours, np.split(values, SAMPLES // BLOCK))
        best["bladelife replay"] /= REPLAYED_TIMES
        fastest_peer = min(best[name] for name in PEERS)
        print(f"\n{title:30}{'M samples/s':>12}{'× best peer':>13}{'damage error':>14}")
        for name, seconds in best.items():
            damage = CURVE.damage(result).sum() if isinstance(result := found[name](), Cycles) else result
            speed = f"{SAMPLES / seconds / 1e6:12.1f}{fastest_peer / seconds:13.2f}"
            print(f"{name:30}{speed}{damage / truth - 1:+14.2%}")


if __name__ == "__main__":
    main()

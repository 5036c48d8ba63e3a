"""What a gauge's spectra cost in time and in the store: python -m benchmarks.spectra"""

import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from monitor import read_store, replay_files, rpc
from monitor.points.gauge.signals import SignalTap
from monitor.records.checkpoint import Checkpoint
from monitor.store.spectra import MOST_OF_A_SERIES, THINNED_TO, SignalWriter
from monitor.store.writer import Store
from testkit import gauges
from testkit.recordings import gauge_settings, write_gauges

SAMPLES, LOOP_S = 300_000_000, 20


def signal(rate_hz):
    noise = np.random.default_rng(0).normal(0, 1.5, LOOP_S * rate_hz)
    return (gauges.blade(LOOP_S, rate_hz=rate_hz) + noise).astype(np.float32)


def timed(owner, name, spent):
    """Add the processor time of each call of a method to `spent`."""
    method = getattr(owner, name)

    def timing(*arguments):
        began = time.thread_time()
        result = method(*arguments)
        spent.append(time.thread_time() - began)
        return result

    setattr(owner, name, timing)


def full_store(folder, rate_hz):
    """Years of steady running and of run-ups, ending with both series at their fullest."""
    first = gauges.counted(gauges.block(signal(rate_hz), rate_hz=rate_hz, speed=([0], [3000])))
    one = first.spectra["g1"][0]
    with Store(folder, "TG1") as store:
        store.commit(replace(first, spectra={}, waveforms={}))
    before = (folder / "bladelife.db").stat().st_size
    with Store(folder, "TG1") as store:
        store.commit(Checkpoint(waveforms=first.waveforms))
        for day in range(MOST_OF_A_SERIES + 10 * (MOST_OF_A_SERIES - THINNED_TO + 1)):
            at_ns = one.time_ns + day * 86_400 * 10**9
            both = [replace(one, time_ns=at_ns + n, transient=bool(n)) for n in (0, 1)]
            store.commit(Checkpoint(spectra={"g1": both}))
    print(f"  full: {((folder / 'bladelife.db').stat().st_size - before) / 1e6:.1f} MB")
    for method in ("waveform", "waterfall"):
        began = time.process_time()
        size = len(rpc.encode(read_store(folder, method, point="g1")))
        print(f"  {method}: {1000 * (time.process_time() - began):.0f} ms, {size / 1000:.0f} kB")


def main():
    spent = []
    for owner, name in ((SignalTap, "feed"), (SignalTap, "waveform"), (SignalWriter, "save")):
        timed(owner, name, spent)
    for rate_hz in (1000, 10_000, 50_000):
        with tempfile.TemporaryDirectory() as name:
            folder, values = Path(name), signal(rate_hz)
            for times in (4, SAMPLES // len(values)):  # the first compiles
                path = write_gauges(folder / "g.h5", values, rate_hz, times=times)
                spent.clear()
                began = time.process_time()
                replay_files([path], gauge_settings(1), folder / str(times))
            share, whole = (1e9 * each / SAMPLES for each in (sum(spent), time.process_time() - began))
            print(f"{rate_hz} Hz: {share:.2f} ns a sample, of a stored replay's {whole:.1f}")
            full_store(folder / "full", rate_hz)


if __name__ == "__main__":
    main()

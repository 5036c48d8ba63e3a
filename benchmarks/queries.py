"""How soon a busy daemon of 2,000 points answers 20 clients: python -m benchmarks.queries [SECONDS]"""

import random
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np

from acquisition.simulators.wheel import SimulatedMode, SimulatedWheel
from monitor.client import Client
from testkit.daemon_process import DaemonProcess
from testkit.plant import Plant

MODES = tuple(SimulatedMode(hz) for hz in (127.0, 331.0, 620.0, 912.0))
PLANT = Plant(gauges=16, rate_hz=10_000, wheels=4, wheel=SimulatedWheel(124, modes=MODES))
CLIENTS, POLL_S, SETTLING_S = 20, 0.1, 15


def poll(endpoint, ids, seconds):
    """In a process of its own, so that the sender's work is not taken for the daemon's."""

    def client(seed):
        chance, times, until = random.Random(seed), [], time.monotonic() + seconds
        with Client(endpoint) as daemon:
            while time.monotonic() < until:
                time.sleep(chance.uniform(0, 2 * POLL_S))
                began = time.perf_counter()
                daemon.call("life", point=chance.choice(ids))
                times.append(time.perf_counter() - began)
        return times

    with ThreadPoolExecutor(CLIENTS) as clients:
        return 1000 * np.concatenate(list(clients.map(client, range(CLIENTS))))


def main(seconds):
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1) as pollers:
        pollers.submit(int).result()  # started before this process has any thread
        with DaemonProcess(PLANT.configure(Path(folder))) as daemon:
            ids, polled = [point["id"] for point in daemon.call("life")["points"]], None
            for sent_s in PLANT.push(daemon, SETTLING_S + seconds):
                if sent_s >= SETTLING_S and not polled:
                    polled = pollers.submit(poll, daemon.address("query"), ids, seconds - 1)
            times_ms = polled.result()
            median, slow, slowest = np.percentile(times_ms, [50, 99, 100])
            print(
                f"{len(times_ms)} queries: median {median:.2f} ms, 99% {slow:.2f} ms, worst {slowest:.0f} ms"
            )
            print(PLANT.losses(daemon, sent_s))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 60)

"""The daemon's processor time and memory on a large machine: python -m benchmarks.daemon_load [SECONDS]"""

import sys
import tempfile
import urllib.request
from pathlib import Path

import psutil

from acquisition.simulators.wheel import SimulatedWheel
from testkit.daemon_process import DaemonProcess
from testkit.plant import Plant

PLANT = Plant(64, 50_000, 4, SimulatedWheel(120, probes_deg=(0, 37, 101, 139, 170, 222, 251, 310)))
SETTLING_S, DASHBOARD_POLL_S = 20, 1.5


def main(seconds):
    browser, peak_mb, polled_s = urllib.request.build_opener(urllib.request.ProxyHandler({})), 0, 0
    with tempfile.TemporaryDirectory() as folder, DaemonProcess(PLANT.configure(Path(folder))) as daemon:
        process = psutil.Process(daemon.process.pid)
        for sent_s in PLANT.push(daemon, SETTLING_S + seconds):
            if sent_s >= polled_s + DASHBOARD_POLL_S:
                browser.open(daemon.address("http") + "/api/updates").read()
                polled_s = sent_s
            if sent_s <= SETTLING_S:
                process.cpu_percent()
            peak_mb = max(peak_mb, process.memory_info().rss / 1e6)
        print(f"{process.cpu_percent():.1f}% of one core, at most {peak_mb:.0f} MB")
        print(PLANT.losses(daemon, sent_s))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 60)

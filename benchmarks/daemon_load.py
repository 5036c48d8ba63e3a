"""The daemon's processor time and memory on a large machine:
python -m benchmarks.daemon_load [SECONDS] [VIEW]...

A dashboard's overview is always open. Each VIEW, a key of `VIEWS`, is one more.
"""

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
VIEWS = {
    "signals": {"waveform?point=g0": 3.0, "waterfall?point=g0": 10.5},
    "run-up": {"waveform?point=g1": 3.0, "waterfall?point=g1&against=speed": 10.5},
    "wheel": dict.fromkeys(("all_blade_spectrum", "wave_diagram", "stack"), 6.0),
    "point": dict.fromkeys(("rainflow?point=g0", "haigh?point=g0", "history?point=g0"), 6.0),
}
"""What each asks for, and how many seconds apart."""


def main(seconds, views):
    browser, peak_mb = urllib.request.build_opener(urllib.request.ProxyHandler({})), 0
    polls = {"updates": DASHBOARD_POLL_S, "captures": 6.0}
    for view in views:
        polls |= VIEWS[view]
    polled_s = dict.fromkeys(polls, 0)
    with tempfile.TemporaryDirectory() as folder, DaemonProcess(PLANT.configure(Path(folder))) as daemon:
        process = psutil.Process(daemon.process.pid)
        for sent_s in PLANT.push(daemon, SETTLING_S + seconds):
            for query, every_s in polls.items():
                if sent_s >= polled_s[query] + every_s:
                    browser.open(f"{daemon.address('http')}/api/{query}").read()
                    polled_s[query] = sent_s
            if sent_s <= SETTLING_S:
                process.cpu_percent()
            peak_mb = max(peak_mb, process.memory_info().rss / 1e6)
        print(f"{process.cpu_percent():.1f}% of one core, at most {peak_mb:.0f} MB")
        print(PLANT.losses(daemon, sent_s))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 60, sys.argv[2:])

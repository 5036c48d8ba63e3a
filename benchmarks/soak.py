"""A simulated month through the real daemon while clients poll it: memory, handles and threads.

The turbine starts and stops every day, and its gauge drops out once a day. The gauge is a slow one, so
that the month fits in minutes, but the store gets a row for every second as it does in service.
"""

import argparse
import sys
import tempfile
import time
import urllib.request
from pathlib import Path

import h5py
import numpy as np
import psutil
import scipy

from testkit.daemon_process import FREE_PORTS, DaemonProcess
from testkit.recordings import gauge_toml, write_gauges

DAY_S, RATE_HZ = 86400, 64
PARTS = 5


def write_month(path: Path, days: int) -> Path:
    random = np.random.default_rng(30)
    resonance = scipy.signal.iirpeak(8.1, 50, fs=RATE_HZ)
    stress = scipy.signal.lfilter(*resonance, random.standard_normal(DAY_S * RATE_HZ))
    day = (stress * 100 / stress.std()).astype(np.float32)
    day[len(day) // 2 :][: 120 * RATE_HZ] = np.nan
    write_gauges(path, day, RATE_HZ, times=days)
    times_s = np.arange(0, days * DAY_S, 10.0)
    hours = times_s % DAY_S / 3600
    speed_rpm = np.interp(hours, [0, 0.5, 22, 23], [0, 3000, 3000, 0])
    load_mw = np.interp(hours, [0.5, 3, 12, 22], [0, 400, 600, 0])
    with h5py.File(path, "a") as file:
        for name, values, unit in (("speed", speed_rpm, "rpm"), ("load", load_mw, "MW")):
            file.create_dataset(f"process/{name}", data=np.c_[times_s, values]).attrs["unit"] = unit
    return path


def watch(daemon: DaemonProcess, folder: Path) -> np.ndarray:
    """Rows of days done, MB of memory, handles, threads and MB of store. Every request connects anew."""
    process, samples = psutil.Process(daemon.process.pid), []
    first_day = np.datetime64("2026-01-01")
    daemon.until(lambda present: present["status"]["data_time"])
    while not (status := daemon.call("status")).get("ended"):
        days = (np.datetime64(status["data_time"].rstrip("Z")) - first_day) / np.timedelta64(1, "D")
        handles = process.num_handles() if sys.platform == "win32" else process.num_fds()
        store_bytes = (folder / "bladelife.db").stat().st_size
        samples.append(
            (days, process.memory_info().rss / 1e6, handles, process.num_threads(), store_bytes / 1e6)
        )
        for route in ("api/life", "api/history?point=g0", "api/histogram?point=g0", "api/events", "metrics"):
            urllib.request.urlopen(f"{daemon.address('http').rstrip('/')}/{route}", timeout=60).close()
        time.sleep(0.5)
    return np.array(samples)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=30)
    days = parser.parse_args().days
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_month(folder / "month.h5", days)
        source = '[source]\nkind = "replay"\npath = "month.h5"\nspeed = 1e4\n[store]\npath = "var"\n'
        (folder / "plant.toml").write_text(gauge_toml(1) + source + FREE_PORTS)
        with DaemonProcess(folder / "plant.toml") as daemon:
            samples = watch(daemon, folder / "var")
            [point] = daemon.until_ended()["points"]
            stored_s = sum(daemon.call("history", point="g0")["duration_s"])
    print("medians up to day   memory MB   handles   threads   store MB")
    for part in np.array_split(samples, PARTS):
        _, memory_mb, handles, threads, store_mb = np.median(part, axis=0)
        print(f"{part[-1, 0]:17.1f} {memory_mb:11.0f} {handles:9.0f} {threads:9.0f} {store_mb:10.1f}")
    print(f"trends cover {stored_s / DAY_S:.4f} of {days} days; {point['cycles']:,.0f} cycles counted")


if __name__ == "__main__":
    main()

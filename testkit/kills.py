"""A daemon that is killed at random moments as it counts gauges and a wheel."""

import random
import subprocess
import time

from monitor.store.reader import StoreReader
from testkit.daemon_process import BLADELIFE, FREE_PORTS, DaemonProcess, replayed
from testkit.recordings import gauge_toml
from testkit.wheels import wheel_toml

SPEED, LONGEST_LIFE_S = 10, 1.5
COMPARED = "damage", "cycles", "observed_s", "unobserved_s", "max_amplitude_mpa"


def survive(folder, kills):
    """The points of a daemon killed so many times, those of an unbroken replay, and how far it had come."""
    config, seconds = folder / "plant.toml", 20 + kills * SPEED * LONGEST_LIFE_S * 0.6
    source = f'[source]\nkind = "replay"\npath = "plant.h5"\nspeed = {SPEED}\n[store]\npath = "var"\n'
    config.write_text(gauge_toml(2) + wheel_toml(24, (0, 37, 101, 222), [127.0]) + source + FREE_PORTS)
    simulate = "simulate", folder / "plant.h5", "--config", config, "--seconds", str(seconds)
    subprocess.run([*BLADELIFE, *simulate], check=True, capture_output=True)
    unbroken, chance, served = replayed(folder / "plant.h5", config), random.Random(0), []
    for _ in range(kills):
        with DaemonProcess(config) as daemon:
            if chance.random() > 0.2:  # the others die while starting
                daemon.until(lambda present: not present["status"]["starting"])
                time.sleep(chance.uniform(0, LONGEST_LIFE_S))
                served = daemon.call("life")["points"]
            time.sleep(chance.uniform(0, LONGEST_LIFE_S if not daemon.log else 0.05))
        for point in served:
            stored = StoreReader(folder / "var").point(point["id"]).figures.json
            assert stored["observed_s"] >= point["observed_s"], "a figure was served and not stored"
    config.write_text(config.read_text().replace(f"speed = {SPEED}", "speed = 1e6"))
    with DaemonProcess(config) as daemon:
        points = daemon.until_ended()["points"]
    subprocess.run([*BLADELIFE, "verify", config], check=True, capture_output=True)
    found, expected = ([[point[key] for key in COMPARED] for point in each] for each in (points, unbroken))
    return found, expected, served[0]["observed_s"] / seconds

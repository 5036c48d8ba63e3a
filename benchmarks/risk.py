"""The cost of risk: each worked case, a year of a rotor and a crack, and one point's life range."""

import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

from monitor.offline.replay import replay_files
from monitor.pipeline.forecast.life import forecast
from monitor.settings.examples import EXAMPLES
from testkit import gauges
from testkit import rotors_and_cracks as plant
from testkit.daemon_process import BLADELIFE
from testkit.timing import best_s

MINUTES_A_YEAR = 365 * 24 * 60


def main():
    for case in sorted((EXAMPLES / "cases").glob("*.toml")):
        command = [*BLADELIFE, "assess", case, "--json"]
        seconds = best_s(
            lambda run=command: subprocess.run(run, capture_output=True, check=True), clock=time.perf_counter
        )
        print(f"assess {case.name}, start-up included: {seconds:.2f} s")

    k = np.random.default_rng(0).standard_normal(MINUTES_A_YEAR)
    steam = {"steam": 505.27 + 4.461 * k, "casing": 495.3 + 4.2 * k, "pressure": 9.4195 + 0.258 * k}
    with tempfile.TemporaryDirectory() as folder:
        year = plant.record(Path(folder, "year.h5"), MINUTES_A_YEAR, speed=3000, load=200, **steam)
        for name, text in (("rotor", plant.ROTOR + plant.CASING), ("crack", plant.CRACK + plant.CREEP)):
            settings = plant.configured(plant.MACHINE + text)
            seconds = best_s(lambda settings=settings: replay_files([year], settings))
            print(f"a year of readings a minute apart, one {name}: {seconds:.2f} s")

    scatter = "scatter = { fatigue_limit_cov = 0.05, k_d_cov = 0.3, stress_cov = 0.04 }"
    [point] = gauges.counted(gauges.block(gauges.blade(200)), material=scatter).points
    settings = gauges.settings(material=scatter)
    seconds = best_s(lambda: forecast(point, settings), rounds=50)
    print(f"life range of a histogram of {len(point.state['cells']):,} classes: {1e3 * seconds:.2f} ms")


if __name__ == "__main__":
    main()

"""The cost of risk: each worked case, a year of a rotor and a crack, a life range, and many live points."""

import subprocess
import tempfile
import time
import tomllib
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

import numpy as np

from acquisition.simulators.wheel import SimulatedWheel, WheelSimulator
from monitor.daemon.committer import HEARTBEAT_S, SLOWEST_S
from monitor.daemon.forecaster import SHARE_OF_A_CORE, Forecaster
from monitor.offline.replay import replay_files
from monitor.pipeline.forecast.life import forecast
from monitor.pipeline.pipeline import Pipeline
from monitor.points import point as point_module
from monitor.points.loadings import Loadings
from monitor.settings.examples import EXAMPLES
from monitor.settings.root import Settings
from testkit import gauges, wheels
from testkit import rotors_and_cracks as plant
from testkit.daemon_process import BLADELIFE
from testkit.rotor_starts import two_shifting
from testkit.timing import best_s

MINUTES_A_YEAR = 365 * 24 * 60
POINTS, WHEELS, BLADES, WARM_S, LIVE_S = 2000, 2, 100, 30, 30
SCATTER = "scatter = { fatigue_limit_cov = 0.05, k_d_cov = 1.2, stress_cov = 0.04 }"


def live_points():
    """At the daemon's pace for so many points. The cost is by the point, so a few wheels are scaled up."""
    wheel, spent_s, adding_s = SimulatedWheel(BLADES), [], 0.0
    tables = [wheels.wheel_toml(BLADES, wheel.probes_deg, [127], name=f"L{n}") for n in range(WHEELS)]
    settings = Settings.model_validate(tomllib.loads("\n".join([wheels.MACHINE, SCATTER, *tables])))
    pipeline, forecaster = Pipeline(settings, ledger=False), Forecaster(settings)

    def timed(work):
        def run(*arguments, **keywords):
            began_s = time.thread_time()
            result = work(*arguments, **keywords)
            spent_s.append(time.thread_time() - began_s)
            return result

        return run

    blocks = list(WheelSimulator(wheel).blocks(wheels.ORIGIN_NS, WARM_S + LIVE_S))
    for block in blocks[: 2 * WARM_S]:
        pipeline.feed(block)
    points = pipeline.checkpoint().points
    scale = POINTS / len(points)
    round_s = scale * best_s(lambda: forecaster.refresh(points, every=True), rounds=1)
    with ExitStack() as stack:
        for owner, name in ((Loadings, "add"), (Loadings, "saved"), (point_module, "states_of")):
            stack.enter_context(patch.object(owner, name, timed(getattr(owner, name))))
        for block in blocks[2 * WARM_S :]:
            pipeline.feed(block)
            if block.end_s % SLOWEST_S == 0:
                points = pipeline.checkpoint().points
            if block.end_s % HEARTBEAT_S == 0:
                adding_s += best_s(list, map(forecaster.added_to, points), rounds=1)
    keeping, adding = scale * sum(spent_s) / LIVE_S, scale * adding_s / LIVE_S
    print(
        f"{POINTS:,} live points: {keeping + adding + SHARE_OF_A_CORE:.1%} of a core ({keeping:.1%} to keep"
        f" the loadings, {adding:.1%} to age the forecasts, {SHARE_OF_A_CORE:.0%} allowed for new ones);"
        f" a round takes {round_s:.1f} s of CPU, and so {round_s / SHARE_OF_A_CORE:.0f} s"
    )


def cycling_year():
    """Through the command and into a new store: a start every day, and a thermocouple with noise."""
    values = two_shifting([8] * 365)
    values["steam"] += np.random.default_rng(0).normal(0, 0.5, len(values["steam"]))
    with tempfile.TemporaryDirectory() as folder:
        year, config = (
            plant.record(Path(folder, "year.h5"), len(values["steam"]), **values),
            Path(folder, "a.toml"),
        )
        config.write_text(plant.MACHINE + plant.ROTOR + plant.TRANSIENT, encoding="utf-8")

        def replay():
            store = ["--store", tempfile.mkdtemp(dir=folder), "--future"]
            subprocess.run(
                [*BLADELIFE, "replay", year, "--config", config, *store], capture_output=True, check=True
            )

        seconds = best_s(replay, clock=time.perf_counter)
    print(f"a year of minutes and 365 starts, into a store, with transients and start-up: {seconds:.1f} s")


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

    cycling_year()

    [point] = gauges.counted(gauges.block(gauges.blade(200)), material=SCATTER).points
    settings = gauges.settings(material=SCATTER)
    seconds = best_s(lambda: forecast(point, settings), rounds=50)
    print(f"life range of a histogram of {len(point.state['cells']):,} classes: {1e3 * seconds:.2f} ms")
    live_points()


if __name__ == "__main__":
    main()

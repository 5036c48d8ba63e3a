"""A simulated machine whose acquisition system pushes its data over ZeroMQ in real time."""

import json
import time
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
import zmq

from acquisition.simulators.wheel import SimulatedWheel, WheelSimulator
from testkit.continuous import blade_spectrum, sample
from testkit.daemon_process import FREE_PORTS
from testkit.recordings import gauge_toml
from testkit.wheels import wheel_toml

LOOP_S, MESSAGES_A_SECOND = 20, 10
SOURCE = '[source]\nkind = "zeromq"\nendpoint = "tcp://127.0.0.1:*"\n[store]\npath = "var"\n'


@dataclass(frozen=True)
class Plant:
    """Its gauges share one looped record of the reference blade with 1% noise; its wheels, one simulation."""

    gauges: int
    rate_hz: int
    wheels: int
    wheel: SimulatedWheel

    def configure(self, folder):
        wheel, modes_hz = self.wheel, [mode.frequency_hz for mode in self.wheel.modes]
        names = (f"L{n}" for n in range(self.wheels))
        wheels = (
            wheel_toml(wheel.blades, wheel.probes_deg, modes_hz, name=name, prefix=name) for name in names
        )
        (config := folder / "plant.toml").write_text(
            gauge_toml(self.gauges) + "".join(wheels) + SOURCE + FREE_PORTS
        )
        return config

    def push(self, daemon, seconds):
        """Yields the data's time after each message."""
        pulses, began = list(WheelSimulator(self.wheel).blocks(0, seconds)), None
        daemon.until(lambda present: not present["status"]["starting"])
        stream = {"version": 1, "stream": "plant", "start_time": datetime.now(UTC).isoformat()}
        with zmq.Context() as context, context.socket(zmq.PUSH) as push:
            push.connect(daemon.address("zeromq"))
            for sequence, (due_s, header, data) in enumerate(self._messages(pulses)):
                began = began or time.monotonic()
                time.sleep(max(began + due_s - time.monotonic(), 0))
                push.send_multipart([json.dumps(stream | header | {"sequence": sequence}).encode(), data])
                yield due_s

    def _messages(self, pulses):
        size = self.rate_hz // MESSAGES_A_SECOND
        noise = np.random.default_rng(0).normal(0, 1.5, LOOP_S * self.rate_hz)
        parts = (sample(blade_spectrum(LOOP_S), LOOP_S, self.rate_hz) + noise).astype("<f4").reshape(-1, size)
        gauges = {"type": "samples", "sample_rate_hz": self.rate_hz, "unit": "MPa"}
        gauges["channels"] = [f"g{n}" for n in range(self.gauges)]
        for block in pulses:
            for first in range(round(block.start_s * self.rate_hz), round(block.end_s * self.rate_hz), size):
                rows = parts[(first // size + np.arange(self.gauges)) % len(parts)]
                yield first / self.rate_hz, gauges | {"first_sample": first}, rows
            span = {"type": "arrivals", "start_s": block.start_s, "end_s": block.end_s}
            span["counts"] = [len(times) for times in block.arrivals.values()]
            for wheel in range(self.wheels):
                names = {"channels": [f"L{wheel}{name}" for name in block.arrivals]}
                yield first / self.rate_hz, span | names, np.concatenate(list(block.arrivals.values()))

    @staticmethod
    def losses(daemon, sent_s):
        def arrived(present):
            return present["points"][0]["observed_s"] + present["points"][0]["unobserved_s"] > sent_s

        points = daemon.until(arrived)["points"]
        gaps, unobserved_s = (
            daemon.call("events", kind="gap")["events"],
            sum(p["unobserved_s"] for p in points),
        )
        return f"{len(points):,} points, {len(gaps)} gaps, {unobserved_s:g} s unobserved"

"""A simulated turbine with a story: it runs up through a resonance, and then one blade cracks.

A shrouded wheel stays healthy instead, or flutters.
"""

import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from acquisition.block import Block, Readings, Samples, Source
from acquisition.simulators.blade import BladeSimulator, Mode
from acquisition.simulators.wheel import BLOCK_S, SimulatedWheel, WheelSimulator

RUN_UP_S = 6.0
START_SHARE = 0.72
LOADING_S = 10.0


def speed_profile(rated_rpm: float) -> tuple[tuple[float, float], ...]:
    return (0.0, START_SHARE * rated_rpm), (RUN_UP_S, rated_rpm)


@dataclass(frozen=True)
class SimulatedGauge:
    modes: Sequence[Mode] = (Mode(rms_mpa=60.0),)
    mpa_per_unit: float = 1.0
    rate_hz: int = 2000


@dataclass(frozen=True)
class Turbine:
    """Everything is keyed by the names of the channels that it gives."""

    rated_rpm: float = 3000.0
    gauges: Mapping[str, SimulatedGauge] = field(default_factory=dict)
    wheels: Mapping[tuple[str, ...], SimulatedWheel] = field(default_factory=dict)
    speed_channel: str = "speed"
    at_full_load: Mapping[str, tuple[float, float, str]] = field(default_factory=dict)
    """Process values: what each reads at no load and at full load, and its unit."""
    seed: int = 0
    from_standstill: bool = False
    """Whether a live run first shows it standing, so that its run-up is a start."""

    def standstill(self, origin_ns: int) -> Block:
        values = {name: (idle, unit) for name, (idle, _, unit) in self.at_full_load.items()}
        values[self.speed_channel] = 0.0, "rpm"
        process = {
            name: Readings(np.zeros(1), np.array([value]), unit) for name, (value, unit) in values.items()
        }
        return Block(origin_ns, 0.0, BLOCK_S, process=process)

    def blocks(self, origin_ns: int) -> Iterator[Block]:
        """Without end, from the start of its run-up."""
        random = np.random.default_rng(self.seed)
        blades = {
            name: BladeSimulator(gauge.modes, noise_mpa=0.5, seed=self.seed + n)
            for n, (name, gauge) in enumerate(self.gauges.items())
        }
        wheels = {names: WheelSimulator(wheel).blocks() for names, wheel in self.wheels.items()}
        for index in count():
            start_s, now = index * BLOCK_S, np.array([index * BLOCK_S])
            sampled, arrivals = {}, dict[str, np.ndarray]()
            for name, gauge in self.gauges.items():
                stress = blades[name].measure(
                    start_s + np.arange(round(gauge.rate_hz * BLOCK_S)) / gauge.rate_hz
                )
                unit = "MPa" if gauge.mpa_per_unit == 1 else "V"
                sampled[name] = Samples(
                    (stress / gauge.mpa_per_unit).astype(np.float32), gauge.rate_hz, start_s, unit
                )
            for names, pulses in wheels.items():
                # The once-per-rev comes first, and is left out if it has no name.
                arrivals |= dict(zip(names, list(next(pulses).arrivals.values())[-len(names) :], strict=True))
            load = np.clip((now - RUN_UP_S) / LOADING_S, 0, 1) * random.normal(0.9, 0.003)
            process = {
                name: Readings(now, idle + load * (full - idle), unit)
                for name, (idle, full, unit) in self.at_full_load.items()
            }
            process[self.speed_channel] = Readings(
                now, np.interp(now, *np.transpose(speed_profile(self.rated_rpm))), "rpm"
            )
            yield Block(origin_ns, start_s, start_s + BLOCK_S, sampled, arrivals, process)


class TurbineSource(Source):
    """It can wait, so a slow PC gives a slow turbine and no gaps."""

    can_wait = True

    def __init__(self, turbine: Turbine, speed: float, after_ns: int):
        self._turbine, self._speed = turbine, speed
        # Its story runs from now, and is caught up with once the kernels are compiled.
        self._origin_ns, self._began = max(time.time_ns(), after_ns), time.monotonic()

    def blocks(self, stop: threading.Event) -> Iterator[Block]:
        origin_ns = self._origin_ns
        if self._turbine.from_standstill:
            yield (standing := self._turbine.standstill(origin_ns))
            origin_ns = standing.time_ns(standing.end_s)
        for block in self._turbine.blocks(origin_ns):
            if stop.wait(max(self._began + block.end_s / self._speed - time.monotonic(), 0)):
                return
            yield block

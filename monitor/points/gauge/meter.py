"""The meter of one strain gauge: its clock, its scale and its sensor's health."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from acquisition.block import Block, InputError, Samples
from acquisition.units import mpa_per_unit
from dsp.rainflow import NO_ENDS
from dsp.state import State
from monitor.points.conditions import Conditions
from monitor.points.gauge.chain import Chain
from monitor.points.gauge.health import GaugeHealth
from monitor.points.meter import Meter
from monitor.points.point import Pending, Point
from monitor.records.faults import Fault
from monitor.records.figures import Figures, Kind
from monitor.records.intervals import blank_intervals
from monitor.settings.gauges import GaugeSettings

if TYPE_CHECKING:
    from monitor.settings.root import Settings

CLOCK = np.dtype(
    [(name, "i8") for name in ("anchor_ns", "fed", "booked", "rate_assumed")]  # samples count from the anchor
    + [("rate_hz", "f8"), ("scale", "f8"), ("spin", "f8")]  # the last is (speed / rated speed)²
)
LEAST_INTERVAL_SAMPLES = 64
LAYOUT = {"mpa_per_unit", "counting", "peaks", "mean_stress_mpa"}
MODE_LAYOUT = {"name", "band_hz", "stress_ratio", "mean_stress_mpa"}


class GaugeMeter(Meter):
    def __init__(self, gauge: GaugeSettings, settings: "Settings", conditions: Conditions):
        self._gauge, self._machine = gauge, settings.machine
        self._youngs_modulus_mpa = settings.materials[gauge.material].youngs_modulus_mpa
        method = gauge.model_dump(include={"mpa_per_unit", "counting", "peaks", "gate_mpa"})
        method["youngs_modulus_mpa"] = self._youngs_modulus_mpa
        own = Point.of_material(gauge.name, Kind.GAUGE, gauge.name, gauge, settings, **method)
        self._chains = [Chain(own, gauge, None)]
        for mode in gauge.modes:
            band = mode.model_dump(include={"band_hz", "stress_ratio"})
            point = Point.of_material(
                f"{gauge.name}/{mode.name}", Kind.GAUGE, gauge.name, mode, settings, **method, **band
            )
            self._chains.append(Chain(point, gauge, mode))
        layout = [
            gauge.model_dump(include=LAYOUT),
            *(mode.model_dump(include=MODE_LAYOUT) for mode in gauge.modes),
        ]
        super().__init__(
            gauge.name, [chain.point for chain in self._chains], {gauge.channel_name}, conditions, layout
        )
        assert own.curve is not None
        self._health = GaugeHealth(gauge, settings.machine, own.curve.fatigue_limit_mpa)
        self._clock = np.zeros(1, CLOCK)
        self._ended = False

    def feed(self, block: Block) -> None:
        samples = block.sampled.get(self._gauge.channel_name)
        if samples is None or not len(samples.values):
            return
        scale, rate_hz, clock = self._scale(samples), float(samples.rate_hz), self._clock[0]
        for chain in self._chains:
            chain.check(rate_hz)
        first_ns, period_ns = block.time_ns(samples.start_s), 1e9 / rate_hz
        for start_ns, end_ns, follows in self.claim(
            first_ns, block.time_ns(samples.end_s), round(period_ns / 2)
        ):
            if not (follows and scale == clock["scale"] and abs(rate_hz / clock["rate_hz"] - 1) <= 1e-6):
                self._restart_clock(start_ns, rate_hz, scale)
            clock["rate_assumed"] |= samples.rate_assumed
            values = samples.values[
                round((start_ns - first_ns) / period_ns) : round((end_ns - first_ns) / period_ns)
            ]
            self._count(values, self._edges(len(values)))
            self._ended = False

    def _scale(self, samples: Samples) -> float:
        try:
            return self._gauge.mpa_per_unit or mpa_per_unit(samples.unit, self._youngs_modulus_mpa)
        except InputError as error:
            raise InputError(f"gauge {self.name!r}, channel {self._gauge.channel_name!r}: {error}") from error

    def _restart_clock(self, anchor_ns: int, rate_hz: float, scale: float) -> None:
        clock = self._clock[0]
        if clock["rate_hz"]:
            tail = self._health.flush()
            for chain in self._chains:
                chain.feed(tail, NO_ENDS, np.array([clock["spin"]]), blank_intervals(0), np.empty(0))
            self.finish()
        self._health.tune(rate_hz, scale)
        for chain in self._chains:
            chain.tune(rate_hz, scale)
        clock["anchor_ns"], clock["fed"], clock["booked"] = anchor_ns, 0, 0
        clock["rate_hz"], clock["scale"] = rate_hz, scale

    def _edges(self, size: int) -> np.ndarray:
        """Where among the next `size` samples intervals end. They end at whole multiples of their length."""
        anchor_ns, fed, rate_hz = self._clock[0][["anchor_ns", "fed", "rate_hz"]].item()
        interval_s = self._machine.interval_s
        length_ns = round(interval_s * np.ceil(LEAST_INTERVAL_SAMPLES / rate_hz / interval_s) * 1e9)
        first, last = (int(n / rate_hz * 1e9 + anchor_ns % length_ns) // length_ns for n in (fed, fed + size))
        offsets_ns = np.arange(first, last + 2) * length_ns - anchor_ns % length_ns
        edges = np.ceil(offsets_ns * rate_hz / 1e9 - 1e-3).astype(np.int64) - fed
        return edges[(edges > 0) & (edges <= size)]

    def _count(self, values: np.ndarray, edges: np.ndarray) -> None:
        clock = self._clock[0]
        anchor_ns, fed, booked, rate_hz = clock[["anchor_ns", "fed", "booked", "rate_hz"]].item()
        bounds = np.concatenate([[booked], fed + edges, [fed + len(values)]])
        sizes = bounds[1:] - bounds[:-1]
        rows = self.intervals(
            anchor_ns + np.rint(bounds[:-1] * 1e9 / rate_hz).astype(np.int64), sizes / rate_hz
        )
        centrifugal = (
            np.where(np.isnan(rows["speed_rpm"]), 1.0, rows["speed_rpm"] / self._machine.rated_speed_rpm) ** 2
        )
        screened, rows = self._health.screen(values, edges), rows[:-1]
        seen = self._health.judge(screened, rows, sizes[:-1], self.events) if len(rows) else np.empty(0)
        rows["observed_s"], rows["unobserved_s"] = rows["observed_s"] * seen, rows["observed_s"] * (1 - seen)
        rows["faults"] |= (np.isnan(rows["speed_rpm"]) & self.conditions.speed_expected) * int(
            Fault.STALE_PROCESS
        )
        for chain in self._chains:
            chain.feed(
                screened.samples, edges, centrifugal, rows if chain is self._chains[-1] else rows.copy(), seen
            )
        clock["fed"], clock["booked"], clock["spin"] = (
            bounds[-1],
            bounds[-2],
            centrifugal[-1] if sizes[-1] else centrifugal[-2],
        )

    def finish(self) -> None:
        if self._clock[0]["fed"] > self._clock[0]["booked"]:
            self._count(np.empty(0), np.zeros(1, np.int64))
        self._ended = True

    def settle(self) -> None:
        clock = self._clock[0]
        anchor_ns, fed, booked, rate_hz = clock[["anchor_ns", "fed", "booked", "rate_hz"]].item()
        if not rate_hz:
            return
        held = self._health.peek(self._ended)
        speed_rpm = self.conditions.speed_rpm(np.array([anchor_ns + round(booked * 1e9 / rate_hz)]))
        observed_s = held.valid / rate_hz if fed > booked and self.conditions.running(speed_rpm)[0] else 0.0
        faults = held.faults | Fault.NO_RATE * int(clock["rate_assumed"])
        for chain in self._chains:
            chain.point.pending = Pending(
                chain.open_cycles(held.samples, clock["spin"]), float(observed_s), faults
            )

    def own_figures(self, common: list[Figures]) -> list[Figures]:
        if not self._clock[0]["rate_assumed"]:
            return common
        return [
            replace(
                figures, residual_life_h=None, recent_life_h=None, frequency_hz=None, damage_rate_per_h=None
            )
            for figures in common
        ]

    def forget(self, point: Point) -> None:
        self._chains[self.points.index(point)].renew()
        self._health.forget()

    def kernel_state(self) -> State:
        state = {"clock": self._clock.copy(), **self._health.state()}
        for chain in self._chains:
            state |= chain.state()
        return state

    def restore_kernels(self, state: State) -> None:
        self._clock = state["clock"]
        self._health.restore(state)
        self._health.tune(float(self._clock[0]["rate_hz"]), float(self._clock[0]["scale"]))
        for chain in self._chains if self._clock[0]["rate_hz"] else ():
            chain.tune(float(self._clock[0]["rate_hz"]), float(self._clock[0]["scale"]))
            chain.restore(state)

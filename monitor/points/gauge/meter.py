"""The meter of one strain gauge: its clock, its scale and its sensor's health."""

import copy
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from acquisition.block import Block, InputError, Samples
from acquisition.units import mpa_per_unit
from dsp.rainflow import NO_ENDS
from dsp.reversals import REACH
from dsp.screen import HISTORY, Screen, clipped
from dsp.state import State
from monitor.points.conditions import Conditions
from monitor.points.gauge.chain import WHOLE, Chain
from monitor.points.meter import Meter
from monitor.points.point import Pending, Point
from monitor.records.events import note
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
BREAK = np.full(HISTORY + 2 * REACH, np.nan)
"""Missing samples enough to empty every stage, so that nothing is interpolated across a gap."""

LEAST_INTERVAL_SAMPLES = 64
LEAST_FLAT_SAMPLES = 32
RINGING_SEEN_ABOVE_HZ = 200.0  # at a lower rate a lone sample may be all there is of a real overload
SPEED_CLASSES = 64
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
        self._notable_mpa = own.curve.fatigue_limit_mpa / 4
        self._screen = Screen(gauge.impossible_mpa, self._notable_mpa)
        self._clock = np.zeros(1, CLOCK)
        self._zeros_mpa = np.full(SPEED_CLASSES, np.nan)
        self._converter_ends: tuple[int, ...] = ()
        self._ended = False

    def feed(self, block: Block) -> None:
        samples = block.sampled.get(self._gauge.channel_name)
        if samples is None or not len(samples.values):
            return
        scale, rate_hz, clock = self._scale(samples), float(samples.rate_hz), self._clock[0]
        for chain in self._chains:
            chain.check(rate_hz)
        if (kind := samples.values.dtype).kind == "i":
            self._converter_ends = np.iinfo(kind).min, np.iinfo(kind).max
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
            tail, _ = self._screen.feed(BREAK, NO_ENDS, self._clock[0]["scale"], self._sets_aside)
            for chain in self._chains:
                chain.feed(tail, NO_ENDS, np.array([clock["spin"]]), blank_intervals(0), np.empty(0))
            self.finish()
        for chain in self._chains:
            chain.tune(rate_hz, scale)
        clock["anchor_ns"], clock["fed"], clock["booked"] = anchor_ns, 0, 0
        clock["rate_hz"], clock["scale"] = rate_hz, scale

    @property
    def _sets_aside(self) -> bool:
        return self._gauge.spikes == "set-aside" and bool(self._clock[0]["rate_hz"] >= RINGING_SEEN_ABOVE_HZ)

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
        samples, health = self._screen.feed(values, edges, clock["scale"], self._sets_aside)
        rows = rows[:-1]
        seen = self._judge(rows, health, sizes[:-1]) if len(rows) else np.empty(0)
        for chain in self._chains:
            chain.feed(samples, edges, centrifugal, rows if chain is self._chains[-1] else rows.copy(), seen)
        clock["fed"], clock["booked"], clock["spin"] = (
            bounds[-1],
            bounds[-2],
            centrifugal[-1] if sizes[-1] else centrifugal[-2],
        )

    def _judge(self, rows: np.ndarray, health: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """Set each interval's faults and observed time, and give the share of it that was seen."""
        valid, running_s = health["valid"], rows["observed_s"].copy()
        high, low = health["rail"].T * abs(self._clock[0]["scale"])
        running, flat = running_s > 0, (high == low) & (valid >= LEAST_FLAT_SAMPLES)
        seen = np.where(flat, 0, valid) / sizes
        rows["observed_s"], rows["unobserved_s"] = running_s * seen, running_s * (1 - seen)
        long_enough = (2 * rows["duration_s"] > self._machine.interval_s) & (valid >= LEAST_FLAT_SAMPLES)
        saturated = np.isin(health["rail"], self._converter_ends).any(axis=1)
        signs = {
            Fault.NO_DATA: running & (valid + health["impossible"] == 0),
            Fault.MISSING: running & (valid > 0) & (valid + health["impossible"] < sizes),
            Fault.FLAT_LINE: running & flat,
            Fault.OUT_OF_RANGE: health["impossible"] > 0,
            Fault.SPIKE: health["spikes"] > 0,
            Fault.CLIPPING: (high - low > self._notable_mpa) & (clipped(health) | saturated),
            Fault.DRIFT: self._drifted(high, low, rows["speed_rpm"], (seen > WHOLE) & long_enough),
            Fault.STALE_PROCESS: np.isnan(rows["speed_rpm"]) & self.conditions.speed_expected,
        }
        rows["faults"] |= np.array([int(fault) for fault in signs]) @ np.array(list(signs.values()))
        if spikes := int(health["spikes"].sum()):
            first = int(rows["start_ns"][health["spikes"] > 0][0])
            fate = "set aside" if self._sets_aside else "counted as stress"
            self.events.append(note(first, self.name, f"spikes {fate}: {spikes}", spikes=spikes))
        return seen

    def _drifted(
        self, high: np.ndarray, low: np.ndarray, speed_rpm: np.ndarray, whole: np.ndarray
    ) -> np.ndarray:
        """Whether the signal has left the level that it first had at this speed."""
        with np.errstate(invalid="ignore"):
            level = np.where(whole, (high + low) / 2, np.nan)
        classes = np.fmin(speed_rpm * (50 / self._machine.rated_speed_rpm) + 0.5, SPEED_CLASSES - 1).astype(
            int
        )
        new = np.flatnonzero(whole & np.isnan(self._zeros_mpa[classes]))[::-1]
        self._zeros_mpa[classes[new]] = level[new]
        allowed = np.maximum(self._gauge.drift_mpa or self._notable_mpa, (high - low) / 2)
        return np.abs(level - self._zeros_mpa[classes]) > allowed

    def finish(self) -> None:
        if self._clock[0]["fed"] > self._clock[0]["booked"]:
            self._count(np.empty(0), np.zeros(1, np.int64))
        self._ended = True

    def settle(self) -> None:
        clock = self._clock[0]
        anchor_ns, fed, booked, rate_hz = clock[["anchor_ns", "fed", "booked", "rate_hz"]].item()
        if not rate_hz:
            return
        screen, health = copy.copy(self._screen), self._screen.health[0]
        tail, _ = screen.feed(BREAK, NO_ENDS, self._clock[0]["scale"], self._sets_aside)
        spiked = screen.health[0]["spikes"] > health["spikes"]
        if spiked and not self._ended:
            tail = tail[:0]  # the samples to come will tell a spike from an overload
        speed_rpm = self.conditions.speed_rpm(np.array([anchor_ns + round(booked * 1e9 / rate_hz)]))
        seen = (
            fed > booked and health["rail"][0] > health["rail"][1] and self.conditions.running(speed_rpm)[0]
        )
        observed_s = health["valid"] / rate_hz if seen else 0.0
        faults = Fault.SPIKE * bool(spiked and self._ended) | Fault.NO_RATE * int(clock["rate_assumed"])
        for chain in self._chains:
            chain.point.pending = Pending(chain.open_cycles(tail, clock["spin"]), float(observed_s), faults)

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
        self._screen = Screen(self._gauge.impossible_mpa, self._notable_mpa)
        self._zeros_mpa[:] = np.nan

    def kernel_state(self) -> State:
        state = {"clock": self._clock.copy(), "zeros_mpa": self._zeros_mpa.copy(), **self._screen.state()}
        for chain in self._chains:
            state |= chain.state()
        return state

    def restore_kernels(self, state: State) -> None:
        self._clock, self._zeros_mpa = state["clock"], state["zeros_mpa"]
        self._screen.restore(state)
        for chain in self._chains if self._clock[0]["rate_hz"] else ():
            chain.tune(float(self._clock[0]["rate_hz"]), float(self._clock[0]["scale"]))
            chain.restore(state)

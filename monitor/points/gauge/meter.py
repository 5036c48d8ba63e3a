"""The meter of one strain gauge: its time, its scale and its sensor's health."""

from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from acquisition.block import Block, InputError, Samples
from acquisition.units import mpa_per_unit
from dsp.jit import kernel
from dsp.rainflow import NO_ENDS
from dsp.state import State
from monitor.points.conditions import Conditions
from monitor.points.gauge.chain import Chain, Stretch
from monitor.points.gauge.clock import CLOCK, interval_edges, interval_starts
from monitor.points.gauge.format_1 import upgraded_chains
from monitor.points.gauge.health import GaugeHealth
from monitor.points.gauge.signals import SignalTap
from monitor.points.meter import ROUNDING_NS, Meter, Piece
from monitor.points.point import Point
from monitor.points.tally import PRESENT
from monitor.records.faults import Fault
from monitor.records.figures import Kind
from monitor.records.intervals import blank_intervals
from monitor.records.spans import Spans
from monitor.settings.gauges import GaugeSettings

if TYPE_CHECKING:
    from monitor.settings.root import Settings

SUSTAINED_NS = 3 * 10**9  # longer than a blade rings after a blow
SAME_RATE = 1e-3  # a clock that is being steered changes by less
LAYOUT = {"mpa_per_unit", "counting", "peaks", "mean_stress_mpa"}
MODE_LAYOUT = {"name", "band_hz", "stress_ratio", "mean_stress_mpa"}

_mpa_per_unit = lru_cache(mpa_per_unit)


@kernel
def _turning(
    rows: np.ndarray,
    vibrating: np.ndarray,
    carried_ns: np.ndarray,
    running_above_rpm: float,
    rated_rpm: float,
) -> tuple[np.ndarray, np.ndarray]:
    """(speed / rated speed)² in each row, of which the last is still open; and the edges of the time in
    which vibration shows that the machine ran.

    A blade that keeps vibrating is turning, whatever the speed reads. The speed is then unknown, and so
    taken as rated. Samples are counted before their interval ends, so each goes by the interval before.
    """
    centrifugal, ran, size = np.empty(len(rows)), np.empty(2 * len(rows), np.int64), 0
    for i, row in enumerate(rows):
        low, since_ns = row.speed_rpm < running_above_rpm, carried_ns[0] or row.start_ns
        unknown = np.isnan(row.speed_rpm) or (low and carried_ns[0] > 0)
        centrifugal[i] = 1.0 if unknown else (row.speed_rpm / rated_rpm) ** 2
        if i == len(vibrating):
            break
        carried_ns[0], end_ns = since_ns * vibrating[i], row.start_ns + round(row.duration_s * 1e9)
        if vibrating[i] and end_ns - since_ns >= SUSTAINED_NS:
            if not size or since_ns > ran[size - 1]:
                ran[size], size = since_ns, size + 2
            ran[size - 1] = end_ns + ROUNDING_NS
            if low:
                row.speed_rpm, row.observed_s = np.nan, row.duration_s
                row.faults |= Fault.SPEED_CONFLICT.value
    return centrifugal, ran[:size]


class GaugeMeter(Meter):
    sees_stops = True

    def __init__(self, gauge: GaugeSettings, settings: "Settings", conditions: Conditions):
        self._gauge, self._machine = gauge, settings.machine
        self._youngs_modulus_mpa = settings.materials[gauge.material].youngs_modulus_mpa
        method = gauge.model_dump(include={"mpa_per_unit", "counting", "peaks", "gate_mpa"})
        method["youngs_modulus_mpa"] = self._youngs_modulus_mpa
        own = Point.of_material(gauge.name, Kind.GAUGE, gauge.name, gauge, settings, **method)
        points = [own]
        for mode in gauge.modes:
            band = mode.model_dump(include={"band_hz", "stress_ratio"})
            point = Point.of_material(
                f"{gauge.name}/{mode.name}", Kind.GAUGE, gauge.name, mode, settings, **method, **band
            )
            points.append(point)
        self._chains = [Chain(gauge, mode) for mode in (None, *gauge.modes)]
        layout = [
            gauge.model_dump(include=LAYOUT),
            *(mode.model_dump(include=MODE_LAYOUT) for mode in gauge.modes),
        ]
        super().__init__(gauge.name, points, {gauge.channel_name}, conditions, layout)
        assert own.curve is not None
        self._health = GaugeHealth(gauge, settings.machine, own.curve.fatigue_limit_mpa)
        self._tap = SignalTap(conditions, own.curve.fatigue_limit_mpa)
        self._clock = np.zeros(1, CLOCK)
        self._vibrating_since_ns = np.zeros(1, np.int64)
        """0 unless the last interval vibrated."""
        self._ended = False

    def span(self, block: Block) -> Piece | None:
        samples = block.sampled.get(self._gauge.channel_name)
        if samples is None or not len(samples.values):
            return None
        self._scale(samples)
        for chain in self._chains:
            chain.check(samples.rate_hz)
        return Piece(
            block.time_ns(samples.start_s), block.time_ns(samples.end_s), round(5e8 / samples.rate_hz)
        )

    def feed(self, block: Block, pieces: Sequence[Piece]) -> None:
        for piece in pieces:
            samples, clock = block.sampled[self._gauge.channel_name], self._clock[0]
            scale, rate_hz = self._scale(samples), float(samples.rate_hz)
            alike = scale == clock["scale"] and samples.rate_assumed == clock["rate_assumed"]
            if not (self.follows(piece) and alike and abs(rate_hz / clock["rate_hz"] - 1) <= SAME_RATE):
                self._restart_clock(piece.start_ns, rate_hz, scale)
                clock["rate_assumed"] = samples.rate_assumed
            elif rate_hz != clock["rate_hz"]:
                clock["fed"], clock["booked"], clock["rate_hz"] = clock["fed"] - clock["booked"], 0, rate_hz
                clock["anchor_ns"] = piece.start_ns - round(clock["fed"] * 1e9 / rate_hz)
            first, stop = (
                round((time - block.time_ns(samples.start_s)) * rate_hz / 1e9) for time in piece[:2]
            )
            values = samples.values[max(first, 0) : stop]
            self._count(values, interval_edges(self._clock, float(self._machine.interval_s), len(values)))
            self._ended = False
            if samples.rate_assumed:  # its cycles count, but it spans no known time
                for coverage in {point.coverage for point in self.points}:
                    coverage.undated -= Spans.between(int(clock["anchor_ns"]), piece.end_ns)

    def _scale(self, samples: Samples) -> float:
        try:
            return self._gauge.mpa_per_unit or _mpa_per_unit(samples.unit, self._youngs_modulus_mpa)
        except InputError as error:
            raise InputError(f"gauge {self.name!r}, channel {self._gauge.channel_name!r}: {error}") from error

    def _restart_clock(self, anchor_ns: int, rate_hz: float, scale: float) -> None:
        clock = self._clock[0]
        self.break_off()
        self._tap.break_off()
        self._vibrating_since_ns[self._vibrating_since_ns > 0] = anchor_ns
        self._health.tune(rate_hz, scale)
        for chain in self._chains:
            chain.tune(rate_hz, scale)
        clock["anchor_ns"], clock["fed"], clock["booked"] = anchor_ns, 0, 0
        clock["rate_hz"], clock["scale"] = rate_hz, scale

    def _count(self, values: np.ndarray, edges: np.ndarray) -> None:
        """Take samples among which intervals end at `edges`."""
        clock, machine = self._clock[0], self._machine
        timed = not clock["rate_assumed"]
        starts_ns, sizes = interval_starts(self._clock, edges, len(values))
        rows = self.intervals(starts_ns, sizes / clock["rate_hz"])
        screened = self._health.screen(values, edges)
        speeds_rpm = float(machine.running_above_rpm), float(machine.rated_speed_rpm)
        content = screened.content
        centrifugal, ran = _turning(rows, content["vibrating"] & timed, self._vibrating_since_ns, *speeds_rpm)
        self.ran |= Spans(ran)
        rows = rows[:-1]
        # Should the machine turn out to have run, nothing shows that the gauge was alive then.
        idle = (rows["observed_s"] == 0) & (content["weak"] | ~content["modal"])
        seen = self._health.judge(screened, rows, sizes, self.events)
        if self.conditions.speed_expected:
            rows["faults"] |= np.isnan(rows["speed_rpm"]) * int(Fault.STALE_PROCESS)
        if not timed:
            rows["observed_s"] = rows["unobserved_s"] = 0
        self.lose(rows[(seen == 0) | idle] if timed else rows)
        self._pass_on(Stretch(screened.samples, edges, rows, seen, centrifugal, screened.signs.too_fast))
        own = self.points[0]
        if own.epoch is not None and timed:
            described = own.intervals[-1] if len(rows) else rows
            own.spectra += self._tap.feed(values, edges, described, clock, own.epoch)
        clock["fed"] += len(values)
        clock["booked"], clock["spin"] = clock["fed"] - sizes[-1], centrifugal[-1 if sizes[-1] else -2]

    def _pass_on(self, stretch: Stretch) -> None:
        for chain, point in zip(self._chains, self.points, strict=True):
            chain.feed(point, self.lane, stretch)

    def finish(self) -> None:
        if self._clock[0]["fed"] > self._clock[0]["booked"]:
            self._count(np.empty(0), np.zeros(1, np.int64))
        self._ended = True

    def break_off(self) -> None:
        if self._clock[0]["rate_hz"]:
            self._pass_on(
                Stretch(
                    self._health.flush(),
                    NO_ENDS,
                    blank_intervals(0),
                    np.empty(0),
                    self._clock["spin"],
                    np.empty(0, bool),
                )
            )
            self.finish()
            for point in self.points:
                assert point.curve is not None
                point.log(point.tallies[self.lane].last_periods(point.curve))

    def reopen(self, point: Point, residue_mpa: np.ndarray) -> None:
        closed = self._chains[self.points.index(point)].reopen(residue_mpa)
        point.count(self.lane, closed, NO_ENDS, blank_intervals(0))

    def settle(self) -> None:
        clock = self._clock[0]
        if clock["rate_hz"]:
            held = self._health.peek(self._ended)
            faults = held.faults | Fault.NO_RATE * int(clock["rate_assumed"])
            for chain, point in zip(self._chains, self.points, strict=True):
                pending = chain.pending(point, held.samples, clock["spin"], faults, self._ended)
                point.tallies[self.lane].pending = pending
        own = self.points[0]
        if own.epoch is not None and self.lane == PRESENT:
            own.waveform = self._tap.waveform(own.epoch, self._ended) or own.waveform

    def held(self) -> Spans:
        """The open interval, unless it already shows a signal."""
        anchor_ns, fed, booked, rate_hz = self._clock[0][["anchor_ns", "fed", "booked", "rate_hz"]].item()
        if fed == booked or (self._health.peek(self._ended).valid and not self._clock[0]["rate_assumed"]):
            return Spans()
        return Spans.between(anchor_ns + round(booked * 1e9 / rate_hz), self.position_ns or 0)

    def upgraded(self, state: State) -> State:
        return {**self._health.upgraded(upgraded_chains(state)), "vibrating_since_ns": np.zeros(1, np.int64)}

    def forget(self, point: Point) -> None:
        self._chains[self.points.index(point)].renew()
        self._health.forget()
        self._tap.break_off()

    def kernel_state(self) -> State:
        state = {
            "clock": self._clock.copy(),
            "vibrating_since_ns": self._vibrating_since_ns.copy(),
            **self._health.state(),
        }
        for chain in self._chains:
            state |= chain.state()
        return state

    def restore_kernels(self, state: State) -> None:
        self._clock, self._vibrating_since_ns = state["clock"], state["vibrating_since_ns"]
        self._health.restore(state)
        self._health.tune(float(self._clock[0]["rate_hz"]), float(self._clock[0]["scale"]))
        for chain in self._chains if self._clock[0]["rate_hz"] else ():
            chain.tune(float(self._clock[0]["rate_hz"]), float(self._clock[0]["scale"]))
            chain.restore(state)

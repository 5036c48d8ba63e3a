"""The meter of a bladed wheel: a point for each blade and mode."""

from typing import TYPE_CHECKING

import numpy as np

from acquisition.block import Block
from damage.histogram import Cycles
from dsp.rainflow import NO_POINTS, Rainflow
from dsp.tip_timing.deflections import Deflections
from dsp.tip_timing.framing import FRAME_NS, Framer
from dsp.tip_timing.window import Vibration, Window
from monitor.conditions import Conditions
from monitor.faults import Fault
from monitor.points.meter import Meter
from monitor.points.point import Point, number
from monitor.points.wheel_analysis import Analysis, Held
from monitor.points.wheel_crossings import Crossings
from monitor.points.wheel_faults import pulse_faults
from monitor.points.wheel_inputs import VoltageInput, pulses_ns, span_ns
from monitor.points.wheel_signs import Signs
from monitor.records import INTERVAL, Event, State
from monitor.settings.wheels import WheelSettings

if TYPE_CHECKING:
    from monitor.settings.root import Settings

START_GATE = 0.02  # of the centrifugal stress at rated speed
SYNCHRONOUS_HZ = 0.5
NOTABLE = 0.25  # of the fatigue limit
MOST_FRAMES_AT_ONCE = 64
MODE_LAYOUT = {"name", "frequency_hz", "frequency_at_rest_hz"}

Result = tuple[np.ndarray, np.ndarray]
"""A frame's `INTERVAL` for each point, and its cycles as (amplitude, mean, count) by point and revolution."""


class WheelMeter(Meter):
    def __init__(self, wheel: WheelSettings, settings: "Settings", conditions: Conditions):
        points = [
            Point.of_material(
                f"{wheel.name}/{blade + 1}/{mode.name}",
                "blade",
                wheel.name,
                mode,
                settings,
                mpa_per_mm=mode.mpa_per_mm,
                estimator=wheel.estimator,
            )
            for blade in range(wheel.blades)
            for mode in wheel.modes
        ]
        layout = wheel.model_dump(include={"blades", "tip_radius_mm", "estimator", "sub_interval_s"})
        layout["probes_deg"] = probes_deg = [probe.angle_deg for probe in wheel.probes]
        layout["modes"] = [mode.model_dump(include=MODE_LAYOUT) for mode in wheel.modes]
        super().__init__(wheel.name, points, wheel.channels, conditions, layout)
        self._wheel, self._machine = wheel, settings.machine
        self._curves = [point.curve for point in points[: len(wheel.modes)] if point.curve]
        self._mpa_per_mm = np.array([mode.mpa_per_mm for mode in wheel.modes])
        self._static_mpa = np.array([mode.mean_stress_mpa for mode in wheel.modes])
        self._inputs = {name: VoltageInput() for name in wheel.channels}
        self._deflections = Deflections(wheel.blades, wheel.tip_radius_mm, probes_deg)
        self._framer = Framer(self._deflections, len(wheel.channels))
        self._analysis = Analysis(wheel, settings.machine.rated_speed_rpm)
        self._signs, self._crossings = (kind(wheel.blades, len(wheel.modes)) for kind in (Signs, Crossings))
        self._starts = Rainflow(START_GATE)
        self._bad_pulses, self._noise_mm = np.zeros(2, np.int64), np.zeros(wheel.blades)

    def feed(self, block: Block) -> None:
        for start_ns, end_ns, follows in self.claim(*span_ns(block, self._wheel.channels)):
            if not follows:
                self.finish()
                self._framer.begin(start_ns)
            self._framer.add(*pulses_ns(block, self._inputs, start_ns, end_ns))
            self._advance()

    def finish(self) -> None:
        if ends_ns := [voltage.end_ns for voltage in self._inputs.values() if len(voltage.held)]:
            self._framer.add([voltage.rest() for voltage in self._inputs.values()], max(ends_ns))
        self._advance(last=True)
        self._note_crossings(np.nan)

    def _advance(self, *, last: bool = False) -> None:
        results: list[Result] = []
        for start_ns, end_ns, frame in self._framer.frames(last=last):
            row = self.intervals(np.array([start_ns]), np.array([(end_ns - start_ns) / 1e9]))
            if len(frame.starts_s):
                row["speed_rpm"] = 60 * frame.speed_hz
                row["observed_s"] = row["duration_s"] * self.conditions.running(row["speed_rpm"])
            elif end_ns - start_ns < FRAME_NS:
                continue  # too short to hold a revolution
            self._analysis.waiting.append(Held(row, frame))
            results += [self._judge(*each) for each in self._analysis.release()]
            if len(results) >= MOST_FRAMES_AT_ONCE:
                self._book(results)
        if last:
            results += [self._judge(*each) for each in self._analysis.release(last=True)]
        self._book(results)

    def _judge(self, held: Held, window: Window | None, vibration: Vibration | None) -> Result:
        row, frame, shape = held.row[0], held.frame, (self._wheel.blades, len(self._curves))
        rows = held.row.repeat(len(self.points)).reshape(shape)
        spin = (row["speed_rpm"] / self._machine.rated_speed_rpm) ** 2
        starts = self._starts.feed(np.array([spin]) if spin >= 0 else NO_POINTS)[0]
        start_cycles = np.empty((3, *shape, starts.shape[1]))
        start_cycles[:2], start_cycles[2] = (
            self._static_mpa[:, None] * starts[:2, None, None],
            starts[2] * (self._static_mpa[:, None] > 0),
        )
        if window is None or vibration is None:
            self._note_crossings(np.nan)
            rows["unobserved_s"], rows["observed_s"] = row["observed_s"], 0
            rows["faults"] = Fault.NO_ONCE_PER_REV if row["observed_s"] else 0
            return rows.ravel(), start_cycles.reshape(3, rows.size, -1)

        faults = pulse_faults(frame, row["duration_s"] >= 1)[:, None]
        seen = ~np.isnan(frame.means_mm).all(axis=1)[:, None]
        if self._wheel.estimator == "z-transform":
            seen = seen & ~vibration.blind
        cycles = np.empty((3, *vibration.cycles.shape))
        cycles[0] = vibration.amplitude_mm * (self._mpa_per_mm * seen)[..., None]
        cycles[1] = self._static_mpa[:, None] * spin
        cycles[2] = vibration.cycles * (seen[..., None] * (row["observed_s"] / frame.periods_s.sum()))
        rows["observed_s"], rows["unobserved_s"] = row["observed_s"] * seen, row["observed_s"] * ~seen
        rows["amplitude_mpa"] = np.where(seen, cycles[0].max(axis=2), np.nan)
        rows["frequency_hz"] = np.where(seen, vibration.frequency_hz, np.nan)
        rows["faults"] = faults | self._doubts(window, vibration, rows["amplitude_mpa"])

        self._bad_pulses = self._bad_pulses + [frame.lost.sum(), frame.false.sum()]
        self._noise_mm = vibration.noise_mm
        self._watch(held, window, vibration, cycles)
        return rows.ravel(), np.concatenate([start_cycles, cycles], axis=3).reshape(3, rows.size, -1)

    def _doubts(self, window: Window, vibration: Vibration, amplitude_mpa: np.ndarray) -> np.ndarray:
        notable_mpa = NOTABLE * np.array([curve.fatigue_limit_mpa for curve in self._curves])
        motion_mpa = np.fmax(amplitude_mpa, 2**0.5 * vibration.noise_mm[:, None] * self._mpa_per_mm)
        doubt = Fault.POOR_FIT if self._wheel.estimator == "tracker" else Fault.LONG_SUB_INTERVAL
        synchronous = (self._analysis.detuning_hz(window.speed_hz) < SYNCHRONOUS_HZ) & (not window.ramping)
        blind = vibration.blind & (len(window.periods_s) > 8 or self._wheel.estimator != "tracker")
        return (
            blind * int(Fault.BLIND)
            | (vibration.doubtful & (motion_mpa > notable_mpa)) * int(doubt)
            | synchronous * int(Fault.SYNCHRONOUS)
        )

    def _watch(self, held: Held, window: Window, vibration: Vibration, cycles: np.ndarray) -> None:
        estimator, frame = self._analysis.estimator, held.frame
        if not window.ramping:
            hz = np.where(estimator.locked, estimator.hz, np.nan)
            share = 60 * window.speed_hz / self._machine.rated_speed_rpm
            self._signs.when_steady(hz, self._analysis.statics.position_mm, share)
        if vibration.phasor is not None:
            self._signs.look_for_wave(vibration.phasor)
        self._note_crossings(window.speed_hz)
        damage = np.zeros(estimator.hz.shape)
        for m in np.flatnonzero(self._crossings.passages["order"].any(axis=0)):
            each = self._curves[m].damage(Cycles(*cycles[:, :, m].reshape(3, -1).copy()))
            damage[:, m] = each.reshape(len(damage), -1).sum(axis=1)
        times_ns = held.row["start_ns"] + (frame.starts_s * 1e9).astype(np.int64)
        detuning = self._analysis.detuning_hz(window.speed_hz) / estimator.hz
        self._crossings.add(vibration.amplitude_mm, detuning, damage, frame.periods_s, times_ns)

    def _note_crossings(self, speed_hz: float) -> None:
        for blade, m, passage, direction in self._crossings.enter(
            self._analysis.estimator.hz, speed_hz, self._noise_mm
        ):
            order, _, amplitude_mm, _, at_hz, damage, time_ns = passage.item()
            detail = {
                "engine_order": int(order),
                "speed_rpm": 60 * at_hz,
                "frequency_hz": order * at_hz,
                "amplitude_mm": amplitude_mm,
                "amplitude_mpa": amplitude_mm * float(self._mpa_per_mm[m]),
                "damage": damage,
                "direction": direction,
            }
            message = f"engine order {order:.0f} at {60 * at_hz:.0f} rpm: {amplitude_mm:.3g} mm"
            self.events.append(
                Event(time_ns, "crossing", self.points[blade * len(self._curves) + m].id, message, detail)
            )

    def _book(self, results: list[Result]) -> None:
        """Many frames go to a point in one call, which matters to a replay."""
        if not results:
            return
        rows = np.frombuffer(b"".join(each for each, _ in results), INTERVAL).reshape(len(results), -1)
        cycles = np.concatenate([each for _, each in results], axis=2)
        ends = np.cumsum([each.shape[2] for _, each in results])
        for n, point in enumerate(self.points):
            own = rows[:, n].copy()
            point.count(Cycles(*cycles[:, n]), ends, own)
            point.book(own)
        results.clear()

    def settle(self) -> None:
        starts, signs, estimator = self._starts.residue(), self._signs, self._analysis.estimator
        learning = self._analysis.learning and bool(
            self._analysis.waiting or self._framer.marks[0] < self._framer.marks[1]
        )
        learning &= bool(np.isnan(self._analysis.statics.position_mm).all())
        for n, point in enumerate(self.points):
            blade, m = divmod(n, len(self._curves))
            if self._static_mpa[m]:
                point.pending = Cycles(*starts[:2] * self._static_mpa[m], starts[2])
            point.standing_faults = Fault.LEARNING * learning
            wave = signs.nodal_diameter[m]
            point.extras = {
                "wheel": self.name,
                "blade": blade + 1,
                "mode": self._wheel.modes[m].name,
                "current_frequency_hz": float(estimator.hz[blade, m]) if estimator.locked[blade, m] else None,
                "frequency_drift_percent": number(signs.drift_percent[blade, m]),
                "static_shift_mm": number(signs.shift_mm[blade]),
                "nodal_diameter": None if np.isnan(wave) else int(wave),
                "lost_pulses": int(self._bad_pulses[0]),
                "false_pulses": int(self._bad_pulses[1]),
            }

    def forget(self, point: Point) -> None:
        blade = self.points.index(point) // len(self._curves)
        self._analysis.estimator.forget(blade)
        self._signs.forget(blade)
        self._analysis.statics.forget(blade)

    def _stages(self) -> dict[str, object]:
        """Every array that one of these holds is state, and is stored under its attribute's name."""
        analysis = self._analysis
        stages = {"deflections": self._deflections, "framer": self._framer, "statics": analysis.statics}
        stages |= {"estimator": analysis.estimator, "signs": self._signs, "crossings": self._crossings}
        return stages | {f"input {n}": voltage for n, voltage in enumerate(self._inputs.values())}

    def kernel_state(self) -> State:
        state = {"starts": self._starts.state, "bad_pulses": self._bad_pulses, "noise_mm": self._noise_mm}
        state |= {f"pulses {n}": pulses for n, pulses in enumerate(self._framer.pulses_ns)}
        for name, stage in self._stages().items():
            state |= {
                f"{name}/{key}": array for key, array in vars(stage).items() if isinstance(array, np.ndarray)
            }
        return {name: array.copy() for name, array in state.items()} | dict(self._analysis.state())

    def restore_kernels(self, state: State) -> None:
        self._starts.state, self._bad_pulses, self._noise_mm = (
            state["starts"],
            state["bad_pulses"],
            state["noise_mm"],
        )
        self._framer.pulses_ns = [state[f"pulses {n}"] for n in range(len(self._inputs))]
        for name, stage in self._stages().items():
            vars(stage).update(
                {key: state[f"{name}/{key}"] for key in vars(stage) if f"{name}/{key}" in state}
            )
        self._analysis.restore(state)

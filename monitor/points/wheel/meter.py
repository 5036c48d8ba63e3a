"""The meter of a bladed wheel: a point for each blade and mode, and then those of summed stress."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from acquisition.block import Block
from damage.histogram import Cycles
from dsp.state import Stage, State, nested, under
from dsp.tip_timing.analysis import Analysis, Measured
from dsp.tip_timing.deflections import Deflections
from dsp.tip_timing.engine_orders import scales_mm
from dsp.tip_timing.frame import Frame
from dsp.tip_timing.framing import FRAME_NS, Framer
from dsp.tip_timing.held import Held
from dsp.tip_timing.tracker import Tracker
from dsp.tip_timing.z_transform import ZTransform
from monitor.points.conditions import Conditions
from monitor.points.meter import Meter, Piece
from monitor.points.point import Point
from monitor.points.tally import PRESENT, Pending
from monitor.points.wheel.blow_damage import BlowDamage
from monitor.points.wheel.booking import Unbooked, book
from monitor.points.wheel.critical_points import CriticalPoints
from monitor.points.wheel.crossings import Crossings, crossing_event
from monitor.points.wheel.faults import ModelFaults
from monitor.points.wheel.figures import blade_figures
from monitor.points.wheel.format_1 import with_numbering
from monitor.points.wheel.inputs import VoltageInput, pulses_ns, span_ns
from monitor.points.wheel.pulse_faults import blade_faults, pulse_faults
from monitor.records.faults import ABSENT, REASONS, Fault
from monitor.records.figures import Figures, Kind
from monitor.records.spans import Spans
from monitor.records.values import Json
from monitor.settings.wheels import WheelSettings

if TYPE_CHECKING:
    from monitor.settings.root import Settings

MOST_FRAMES_AT_ONCE = 64
USELESS = int(Fault.GARBLED | Fault.BLIND)  # with these, a blade counts as unobserved
MODE_LAYOUT = {"frequency_hz", "frequency_at_rest_hz"}


class WheelMeter(Meter):
    def __init__(self, wheel: WheelSettings, settings: "Settings", conditions: Conditions):
        points = _mode_points(wheel, settings)
        self._sums = [CriticalPoints(name, wheel, settings) for name in wheel.critical_points]
        points += [point for each in self._sums for point in each.points]
        layout = wheel.model_dump(include={"blades", "tip_radius_mm", "estimator", "sub_interval_s"})
        layout["probes_deg"] = probes_deg = [probe.angle_deg for probe in wheel.probes]
        layout["modes"] = [mode.model_dump(include=MODE_LAYOUT) for mode in wheel.modes]
        super().__init__(wheel.name, points, wheel.channels, conditions, layout)
        self._wheel, self._rated_rpm = wheel, settings.machine.rated_speed_rpm
        self._curves = [point.curve for point in points[: len(wheel.modes)] if point.curve]
        self._mpa_per_mm = np.array([mode.mpa_per_mm for mode in wheel.modes])
        self._static_mpa = np.array([mode.mean_stress_mpa for mode in wheel.modes])
        self._limit_mm = np.array([curve.fatigue_limit_mpa for curve in self._curves]) / self._mpa_per_mm
        self._capturing = settings.captures is not None
        self._unbooked: list[Unbooked] = []
        self._inputs = {name: VoltageInput() for name in (wheel.once_per_rev or "", *wheel.probe_channels)}
        campbell = [
            (mode.frequency_at_rest_hz or mode.frequency_hz, mode.stiffening(self._rated_rpm))
            for mode in wheel.modes
        ]
        self._deflections = Deflections(
            wheel.blades, wheel.tip_radius_mm, probes_deg, wheel.silent_blades, campbell
        )
        self._numbering = self._deflections.numbering
        self._framer = Framer(self._deflections, len(self._inputs))
        scale_mm = scales_mm([mode.frequency_hz for mode in wheel.modes])
        estimator = _estimator(wheel, campbell, self._rated_rpm / 60)
        self._analysis = Analysis(estimator, len(probes_deg), scale_mm, self._limit_mm, self._rated_rpm / 60)
        self._faults = ModelFaults(wheel.blades, self._limit_mm, wheel.estimator == "tracker")
        self._blows = BlowDamage(wheel.blades, self._curves)
        self._split = np.array([Fault.SPLIT_FAMILY * bool(wheel.family_of(mode)) for mode in wheel.modes])
        self._crossings = Crossings(wheel.blades, len(wheel.modes))
        self._bad_pulses, self._noise_mm = np.zeros(2, np.int64), np.zeros(wheel.blades)
        self._standing = np.zeros(1, bool)
        """In the frame released last."""

    def span(self, block: Block) -> Piece:
        return Piece(*span_ns(block, self._wheel.channels))

    def feed(self, block: Block, pieces: Sequence[Piece]) -> None:
        for piece in pieces:
            if not self.follows(piece):
                self.finish()
                self._framer.begin(piece.start_ns)
            self._framer.add(*pulses_ns(block, self._inputs, piece.start_ns, piece.end_ns))
            self._advance()
        if self._capturing or any(point.watchers for point in self.points):
            self._book()

    def finish(self) -> None:
        if ends_ns := [voltage.end_ns for voltage in self._inputs.values() if len(voltage.held)]:
            self._framer.add([voltage.rest() for voltage in self._inputs.values()], max(ends_ns))
        self._advance(last=True)
        self._note_crossings(np.nan)
        self._book()

    def _advance(self, *, last: bool = False) -> None:
        """Give the complete frames to the analysis, each with its interval."""
        for start_ns, end_ns, frame in self._framer.frames(last=last):
            row = self.intervals(np.array([start_ns]), np.array([(end_ns - start_ns) / 1e9]))
            if not len(frame.starts_s) and end_ns - start_ns < FRAME_NS:
                continue  # too short to hold a revolution
            if len(frame.starts_s) or (self._framer.speed_hz > 0 and not self.conditions.speed_expected):
                row["speed_rpm"] = 60 * self._framer.speed_hz
                row["observed_s"] = row["duration_s"] * self.conditions.running(row["speed_rpm"])
                if not row["observed_s"][0]:
                    self.stood |= Spans.between(start_ns, end_ns)
                elif len(frame.starts_s) and frame.seen.any():
                    self.ran |= Spans.between(start_ns, end_ns)
            self._analysis.add(row, frame, self._deflections.places)
            self._release()
        if last:
            self._release(last=True)

    def _release(self, *, last: bool = False) -> None:
        """Turn the frames that the analysis has done with into cycles, which wait to be booked."""
        for held, measured in self._analysis.release(self._deflections.places, last=last):
            row = held.row[0]
            rows = held.row.repeat(self._wheel.blades * len(self._curves)).reshape(self._wheel.blades, -1)
            self._standing = held.row["observed_s"] == 0
            if measured:
                centrifugal = (row["speed_rpm"] / self._rated_rpm) ** 2
                cycles = self._judge(held.frame, measured, centrifugal, rows)
                self._watch(held, measured, cycles)
                frame = measured.vibration, centrifugal, float(held.frame.periods_s.sum())
                sums = [one for each in self._sums for one in each.measured(rows, *frame)]
            else:
                self._note_crossings(np.nan)
                rows["unobserved_s"], rows["observed_s"] = row["observed_s"], 0
                silence = Fault.NO_ONCE_PER_REV if self._wheel.once_per_rev else Fault.SILENT_PROBE
                rows["faults"] = silence if row["observed_s"] else 0
                cycles = np.empty((3, *rows.shape, 0))
                sums = [one for each in self._sums for one in each.unmeasured(rows)]
            self._unbooked.append(Unbooked(rows.ravel(), cycles.reshape(3, rows.size, cycles.shape[3]), sums))
            if len(self._unbooked) >= MOST_FRAMES_AT_ONCE:
                self._book()

    def _judge(self, frame: Frame, measured: Measured, centrifugal: float, rows: np.ndarray) -> np.ndarray:
        """Fill in the frame's `rows`, and give its cycles by blade, mode and revolution."""
        running_s, complete = float(rows["observed_s"][0, 0]), rows["duration_s"][0, 0] >= 1
        faults = pulse_faults(frame, complete, self._numbering, bool(self._wheel.once_per_rev))[:, None]
        faults, vibration = faults | self._faults.of_frame(measured, faults), measured.vibration
        seen = frame.seen[:, None] & (faults & USELESS == 0)
        cycles = np.empty((3, *vibration.cycles.shape))
        cycles[0] = vibration.amplitude_mm * (self._mpa_per_mm * seen)[..., None]
        cycles[1] = self._static_mpa[:, None] * centrifugal
        cycles[2] = vibration.cycles * (seen[..., None] * (running_s / frame.periods_s.sum()))
        rows["observed_s"], rows["unobserved_s"] = running_s * seen, running_s * ~seen
        rows["amplitude_mpa"] = np.where(seen, cycles[0].max(axis=2), np.nan)
        rows["frequency_hz"] = np.where(seen, vibration.frequency_hz, np.nan)
        rows["faults"] |= np.where(faults & int(ABSENT), faults & int(ABSENT), faults)
        self._blows.add(measured, cycles)
        self._bad_pulses += frame.lost.sum(), frame.false.sum()
        self._noise_mm = vibration.noise_mm
        return cycles

    def _watch(self, held: Held, measured: Measured, cycles: np.ndarray) -> None:
        """Follow the blades that an engine order is passing through."""
        frame = held.frame
        self._note_crossings(measured.window.speed_hz)
        damage = np.zeros(measured.own_hz.shape)
        for m in np.flatnonzero(self._crossings.passages["order"].any(axis=0)):
            each = self._curves[m].damage(Cycles(*cycles[:, :, m].reshape(3, -1).copy()))
            damage[:, m] = each.reshape(len(damage), -1).sum(axis=1)
        times_ns = held.row["start_ns"] + (frame.starts_s * 1e9).astype(np.int64)
        amplitude_mm = cycles[0] / self._mpa_per_mm[:, None]
        self._crossings.add(amplitude_mm, measured.off_order, damage, frame.periods_s, times_ns)
        if (tips_mm := measured.vibration.tips_mm) is not None:
            self._crossings.ring(tips_mm, frame.periods_s, self._analysis.estimator.modes_hz)

    def _note_crossings(self, speed_hz: float) -> None:
        hz = self._analysis.estimator.hz
        for blade, m, crossing in self._crossings.enter(hz, speed_hz, self._noise_mm):
            point = self.points[blade * len(self._curves) + m]
            self.events.append(crossing_event(point.id, self._wheel.modes[m].mpa_per_mm, crossing))

    def _book(self) -> None:
        frames, self._unbooked = self._unbooked, []
        if frames:
            self.lose(book(frames, self.points, self.lane))

    def settle(self) -> None:
        self._book()
        unmeasured = np.isnan(self._analysis.statics.position_mm).all()
        learning = Fault.LEARNING * bool(unmeasured and len(self.held()))
        faults = blade_faults(self._numbering)[:, None] | learning
        standing = self._faults.standing | self._blows.faults(self.points) | self._split
        faults = faults | np.where(faults & int(ABSENT), 0, standing)
        by_point = np.concatenate([faults.ravel(), *(each.faults(faults) for each in self._sums)]).tolist()
        pending = {bits: Pending(faults=bits) for bits in set(by_point)}
        for point, bits in zip(self.points, by_point, strict=True):
            point.tallies[self.lane].pending = pending[bits]

    def own_figures(self, common: list[Figures]) -> list[Figures]:
        lost, false = self._bad_pulses.tolist()
        own = list(blade_figures(self._wheel, self._analysis, bool(self._standing[0])))
        own += [{"blade": n + 1, "mode": each.name} for each in self._sums for n in range(self._wheel.blades)]
        found_hz = self._faults.found_instead_hz.tolist() * self._wheel.blades
        found_hz += [np.nan] * (len(own) - len(found_hz))
        return [
            replace(
                figures, wheel=self.name, lost_pulses=lost, false_pulses=false, **each, **_found(figures, hz)
            )
            for figures, each, hz in zip(common, own, found_hz, strict=True)
        ]

    def forget(self, point: Point) -> None:
        blade = self.points.index(point) // len(self._curves)
        if blade >= self._wheel.blades:
            return  # nothing is learnt of a sum
        self._analysis.forget(blade)
        self._faults.forget(blade)
        self._blows.forget(blade)
        self._numbering.forget(blade)

    def _stages(self) -> dict[str, Stage]:
        return {
            "deflections": self._deflections,
            "numbering": self._numbering,
            "framer": self._framer,
            **self._analysis.stages,
            "faults": self._faults,
            "blows": self._blows,
            "crossings": self._crossings,
            **{f"input {n}": voltage for n, voltage in enumerate(self._inputs.values())},
        }

    def held(self) -> Spans:
        if waiting := self._analysis.waiting:
            return Spans.between(int(waiting[0].row["start_ns"][0]), self.position_ns or 0)
        if self._framer.holding:
            return Spans.between(self._framer.marks.next_frame_ns, self.position_ns or 0)
        return Spans()

    def kernel_state(self) -> State:
        state = {
            "bad_pulses": self._bad_pulses.copy(),
            "noise_mm": self._noise_mm.copy(),
            "standing": self._standing.copy(),
            **{f"pulses {n}": pulses.copy() for n, pulses in enumerate(self._framer.pulses_ns)},
            **self._analysis.state(),
        }
        for name, stage in self._stages().items():
            state |= nested(name, stage.state())
        return state

    def upgraded(self, state: State) -> State:
        signs = nested("signs", self._analysis.signs.upgraded(under("signs", state)))
        return {**self.kernel_state(), **with_numbering(state), **signs}

    def inherit(self, state: State) -> None:
        if len(state.get("numbering/pattern_mm", ())) == self._wheel.blades:
            self._numbering.restore(under("numbering", state))

    def restore_kernels(self, state: State) -> None:
        self._bad_pulses, self._noise_mm = state["bad_pulses"], state["noise_mm"]
        self._standing = state["standing"]
        self._framer.pulses_ns = [state[f"pulses {n}"] for n in range(len(self._inputs))]
        for name, stage in self._stages().items():
            stage.restore(under(name, state))
        self._analysis.restore(state)
        if self.lane == PRESENT:
            self._claim_held()

    def _claim_held(self) -> None:
        """The frames that were held back go to a critical point that has been added since, too."""
        first = self.points[0].coverage
        for coverage in {point.coverage for each in self._sums for point in each.points}:
            added = (self.held() & first.counted & coverage.life) - coverage.counted
            coverage.counted |= added
            coverage.undated |= added & first.undated


def _found(figures: Figures, hz: float) -> Json:
    """The frequency at which the wheel moves instead, also in the words of the reason."""
    wrong = REASONS[Fault.WRONG_FREQUENCY]
    if not (hz > 0 and figures.reason):
        return {}
    return {
        "found_frequency_hz": hz,
        "reason": figures.reason.replace(wrong, f"{wrong} of motion near {hz:.0f} Hz"),
    }


def _mode_points(wheel: WheelSettings, settings: "Settings") -> list[Point]:
    return [
        Point.of_material(
            f"{wheel.name}/{blade + 1}/{mode.name}",
            Kind.BLADE,
            wheel.name,
            mode,
            settings,
            mpa_per_mm=mode.mpa_per_mm,
            estimator=wheel.estimator,
        )
        for blade in range(wheel.blades)
        for mode in wheel.modes
    ]


def _estimator(
    wheel: WheelSettings, campbell: list[tuple[float, float]], rated_hz: float
) -> Tracker | ZTransform:
    """`campbell` holds each mode's frequency at rest and its stiffening."""
    if wheel.estimator == "tracker":
        modes_hz = [mode.frequency_hz for mode in wheel.modes]
        return Tracker(wheel.blades, modes_hz, [stiffening for _, stiffening in campbell], rated_hz)
    probes_deg = [probe.angle_deg for probe in wheel.probes]
    return ZTransform(wheel.blades, probes_deg, wheel.sub_interval_s, *campbell[0])

"""From a wheel's frames to each blade's vibration. Frames wait here until enough is known of what follows."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace

import numpy as np

from dsp.tip_timing.deflections import Frame
from dsp.tip_timing.statics import RAMP_FRAMES, Statics
from dsp.tip_timing.tracker import Tracker
from dsp.tip_timing.window import Vibration, Window
from dsp.tip_timing.z_transform import ZTransform
from monitor.records import State
from monitor.settings.wheels import WheelSettings

LEARNING_FRAMES = 6
MARGIN_ARRIVALS = 24
RAMP_HZ_PER_S = 0.25  # how fast an engine order sweeps past the lowest mode
UNKNOWN_FREQUENCY = 0.03


@dataclass(frozen=True)
class Held:
    row: np.ndarray
    """Its one `INTERVAL`."""
    frame: Frame

    @property
    def turning(self) -> bool:
        return len(self.frame.starts_s) > 0 and self.row["observed_s"][0] > 0


class Analysis:
    def __init__(self, wheel: WheelSettings, rated_speed_rpm: float):
        probes_deg = [probe.angle_deg for probe in wheel.probes]
        stiffening = [mode.stiffening(rated_speed_rpm) for mode in wheel.modes]
        self.estimator: Tracker | ZTransform
        if wheel.estimator == "tracker":
            rated_hz = [mode.frequency_hz for mode in wheel.modes]
            self.estimator = Tracker(wheel.blades, rated_hz, stiffening, rated_speed_rpm / 60)
        else:
            at_rest_hz = wheel.modes[0].frequency_at_rest_hz or wheel.modes[0].frequency_hz
            self.estimator = ZTransform(wheel.blades, probes_deg, wheel.sub_interval_s, at_rest_hz, stiffening[0])
        self.statics = Statics(wheel.blades, len(probes_deg))
        self._lowest_hz = min(mode.frequency_hz for mode in wheel.modes)
        self._margin = -(-MARGIN_ARRIVALS // len(probes_deg))
        self.waiting: list[Held] = []
        self._previous: Held | None = None
        """The end of the frame released last, if the next follows it."""

    @property
    def learning(self) -> bool:
        return self._previous is None

    def release(self, *, last: bool = False) -> Iterator[tuple[Held, Window | None, Vibration | None]]:
        """Yield the frames that need wait no longer, which with `last` are all."""
        while self.waiting:
            held = self.waiting[0]
            if not held.turning:
                self._previous = None
                yield self.waiting.pop(0), None, None
                continue
            run = next((n for n, each in enumerate(self.waiting) if not each.turning), len(self.waiting))
            ramping = run > 1 and self._change(held, self.waiting[1]) * self._lowest_hz > RAMP_HZ_PER_S
            needed = LEARNING_FRAMES if self.learning else 1 + RAMP_FRAMES if ramping else 2
            if run < needed and run == len(self.waiting) and not last:
                return
            window = self._prepare(self.waiting[: min(run, needed)], ramping)
            frame, tail = held.frame, slice(-self._margin, None)
            self._previous = replace(held, frame=replace(frame, lead_mm=frame.lead_mm[:, tail], times_s=frame.times_s[:, tail]))
            yield self.waiting.pop(0), window, self.estimator.measure(window)
        if last:
            self._previous = None

    @staticmethod
    def _change(one: Held, other: Held) -> float:
        """The relative change of speed in a second."""
        apart_s = abs(_offset_s(other, one) + other.frame.starts_s.mean() - one.frame.starts_s.mean())
        return abs(other.frame.speed_hz / one.frame.speed_hz - 1) / apart_s

    def detuning_hz(self, speed_hz: float) -> np.ndarray:
        """By blade and mode, from the nearest engine order."""
        hz = self.estimator.hz_at(speed_hz)
        return np.abs(hz - np.round(hz / speed_hz) * speed_hz)

    def _prepare(self, run: list[Held], ramping: bool) -> Window:
        held, means_mm = run[0], np.array([each.frame.means_mm for each in run])
        ramping = ramping or bool(self._previous and len(run) == 1 and self._change(held, self._previous) * self._lowest_hz > RAMP_HZ_PER_S)
        slope_mm = None
        if self.learning:
            self.statics.past_mm = self.statics.past_mm[:0]
            self.statics.learn(means_mm)
        if ramping:
            slope_mm = self.statics.on_ramp(means_mm)
        else:
            speed_hz = held.frame.speed_hz
            doubt_hz = UNKNOWN_FREQUENCY * self.estimator.hz * ~self.estimator.locked
            detuning_hz = np.maximum(self.detuning_hz(speed_hz) - doubt_hz, 0).min(axis=1)
            # After a stop or a gap, a known position is kept only for a blade that may be in resonance.
            if self.learning:
                self.statics.position_mm[detuning_hz > 1] = np.nan
                self.statics.learn(means_mm)
            change = self._change(held, self._previous) if self._previous else 0.0
            self.statics.when_steady(held.frame.means_mm, detuning_hz, change)
        if self.learning:
            self.estimator.learn([self._window(None, each, None, None, ramping) for each in run])
        return self._window(self._previous, held, run[1] if len(run) > 1 else None, slope_mm, ramping)

    def _window(self, before: Held | None, held: Held, after: Held | None, slope_mm: np.ndarray | None, ramping: bool) -> Window:
        parts = [(each, rows) for each, rows in ((before, None), (held, None), (after, self._margin)) if each]
        times_s = np.hstack([each.frame.times_s[:, :rows] + np.float32(_offset_s(each, held)) for each, rows in parts])
        blades, revolutions, probes = times_s.shape
        deflections_mm = np.hstack([each.frame.lead_mm[:, :rows] for each, rows in parts]).reshape(blades, -1)
        deflections_mm -= np.tile(self.statics.position_mm.astype(np.float32), revolutions)
        times_s = times_s.reshape(blades, -1)
        if slope_mm is not None:
            deflections_mm -= np.tile(slope_mm, revolutions) * (times_s - held.frame.starts_s.mean())
        first = before.frame.lead_mm.shape[1] if before else 0
        own = first, first + len(held.frame.starts_s)
        return Window(deflections_mm, times_s, probes, own, held.frame.periods_s, held.frame.speed_hz, ramping)

    def state(self) -> State:
        named = {"previous": self._previous} | {f"waiting {n}": held for n, held in enumerate(self.waiting)}
        return {
            f"{name}/{part}": array.copy()
            for name, held in named.items()
            if held
            for part, array in {"row": held.row, **vars(held.frame)}.items()
        }

    def restore(self, state: State) -> None:
        def held(name: str) -> Held:
            return Held(state[f"{name}/row"], Frame(*(state[f"{name}/{part.name}"] for part in fields(Frame))))

        self._previous = held("previous") if "previous/row" in state else None
        self.waiting = [held(f"waiting {n}") for n in range(len(state)) if f"waiting {n}/row" in state]


def _offset_s(held: Held, origin: Held) -> float:
    return int(held.row["start_ns"][0] - origin.row["start_ns"][0]) / 1e9

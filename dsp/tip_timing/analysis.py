"""From a wheel's frames to each blade's vibration. Frames wait here until enough is known of what follows."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from dsp.state import State, nested, under
from dsp.tip_timing.deflections import Frame
from dsp.tip_timing.statics import Statics, off_order_hz
from dsp.tip_timing.tracker import Tracker
from dsp.tip_timing.window import Vibration, Window
from dsp.tip_timing.z_transform import ZTransform

LOOK_AHEAD_FRAMES = 6  # at a start or on a ramp, so that positions beyond a resonance are known
STEADY_FRAMES = 2  # otherwise: the frame itself, and the next for its margin
SURELY_CLEAR = 2e-3  # a clearance above which a blade is not in resonance
MARGIN_ARRIVALS = 24  # on each side of a frame, in which the smoother settles
RAMP_HZ_PER_S = 0.25  # how fast an engine order sweeps past the lowest mode
UNKNOWN_FREQUENCY = 0.03  # how far a mode that is not locked on may lie from its expected frequency


@dataclass(frozen=True)
class Held:
    row: np.ndarray
    """Its owner's one record of it, with at least `start_ns` and `observed_s`."""
    frame: Frame

    @property
    def turning(self) -> bool:
        return len(self.frame.starts_s) > 0 and self.row["observed_s"][0] > 0

    def state(self) -> State:
        return {"row": self.row.copy(), **self.frame.state()}

    @classmethod
    def of(cls, state: State) -> "Held":
        return cls(state["row"], Frame.of(state))


class Analysis:
    def __init__(
        self, estimator: Tracker | ZTransform, blades: int, probes_deg: list[float], lowest_hz: float
    ):
        self.estimator, self.statics, self._lowest_hz = estimator, Statics(blades, probes_deg), lowest_hz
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
            run = list(takewhile(lambda each: each.turning, self.waiting))
            if not run:
                self._previous = None
                yield self.waiting.pop(0), None, None
                continue
            needed = (
                LOOK_AHEAD_FRAMES
                if self.learning or self._ramping(self._acceleration(run))
                else STEADY_FRAMES
            )
            if len(self.waiting) == len(run) < needed and not last:
                return
            window = self._prepare(run[:needed])
            self._previous = Held(run[0].row, run[0].frame.rows(slice(-self._margin, None)))
            yield self.waiting.pop(0), window, self.estimator.measure(window)
        if last:
            self._previous = None

    def _ramping(self, acceleration: float) -> bool:
        return abs(acceleration) * self._lowest_hz > RAMP_HZ_PER_S

    def _acceleration(self, run: list[Held]) -> float:
        """The relative change of speed in a second."""
        one, other = run[0], run[1] if len(run) > 1 else self._previous
        if other is None:
            return 0.0
        apart_s = _offset_s(other, one) + other.frame.middle_s - one.frame.middle_s
        return (other.frame.speed_hz / one.frame.speed_hz - 1) / apart_s

    def detuning_hz(self, speed_hz: float) -> np.ndarray:
        """By blade and mode, from the nearest engine order."""
        return off_order_hz(self.estimator.hz_at(speed_hz), speed_hz)

    def _clearance(self, speed_hz: float) -> np.ndarray:
        uncertainty_hz = UNKNOWN_FREQUENCY * self.estimator.hz * ~self.estimator.locked
        return self.statics.clearance(
            np.maximum(self.detuning_hz(speed_hz) - uncertainty_hz, 0).min(axis=1), speed_hz
        )

    def _prepare(self, run: list[Held]) -> Window:
        frames, acceleration = [each.frame for each in run], self._acceleration(run)
        clear = [self._clearance(frame.speed_hz) for frame in frames]
        if self.learning:
            # After a stop or a gap, a known position is kept only for a blade that may be in resonance.
            self.statics.forget(clear[0] > SURELY_CLEAR)
        orders = self._nearest_orders(frames[0].speed_hz)
        self.statics.follow(frames, clear, orders[0])
        if self.learning:
            self.estimator.learn([self._window(None, each, None, acceleration) for each in run])
            orders = self._nearest_orders(frames[0].speed_hz)
        self.statics.correct(*orders)
        return self._window(self._previous, run[0], run[1] if len(run) > 1 else None, acceleration)

    def _nearest_orders(self, speed_hz: float) -> tuple[np.ndarray, np.ndarray]:
        """For each blade, the engine order nearest to any of its modes; and how near, if that is known."""
        detuning_hz = self.detuning_hz(speed_hz)
        nearest = np.arange(len(detuning_hz)), detuning_hz.argmin(axis=1)
        orders = np.round(self.estimator.hz_at(speed_hz)[nearest] / speed_hz)
        return orders, np.where(self.estimator.locked[nearest], detuning_hz[nearest], np.inf)

    def _window(self, before: Held | None, held: Held, after: Held | None, acceleration: float) -> Window:
        frame, statics = held.frame, self.statics
        first = len(before.frame.starts_s) if before else 0
        own = first, first + len(frame.starts_s)
        shape = len(frame.lead_mm), own[1] + (min(len(after.frame.starts_s), self._margin) if after else 0)
        probes = frame.lead_mm.shape[2]
        x, t = np.empty((2, *shape, probes), np.float32)
        for part, rows in ((before, slice(first)), (held, slice(*own)), (after, slice(own[1], None))):
            if part:
                offset_s = _offset_s(part, held)
                starts_s = part.frame.starts_s + offset_s
                speed_hz2 = (frame.speed_hz * (1 + acceleration * (starts_s - frame.middle_s))) ** 2
                statics.remove(part.frame, speed_hz2, offset_s, x[:, rows], t[:, rows])
        x, t = x.reshape(len(x), -1), t.reshape(len(x), -1)
        return Window(x, t, probes, own, frame.periods_s, frame.speed_hz, self._ramping(acceleration))

    def state(self) -> State:
        state = nested("previous", self._previous.state()) if self._previous else {}
        for n, held in enumerate(self.waiting):
            state |= nested(f"waiting {n}", held.state())
        return state

    def restore(self, state: State) -> None:
        names = {key.partition("/")[0] for key in state}
        self._previous = Held.of(under("previous", state)) if "previous" in names else None
        waiting = sum(name.startswith("waiting ") for name in names)
        self.waiting = [Held.of(under(f"waiting {n}", state)) for n in range(waiting)]


def _offset_s(held: Held, origin: Held) -> float:
    return int(held.row["start_ns"][0] - origin.row["start_ns"][0]) / 1e9

"""From a wheel's frames to each blade's vibration. Frames wait here until enough is known of what follows.

The motion is parted in two. What stands still before the probes for a second is the blades' static positions
and their response to engine orders. What is left goes to the trackers and to the model of the disc.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from dsp.state import Stage, State, nested, under
from dsp.tip_timing.crack_signs import CrackSigns
from dsp.tip_timing.engine_orders import Response, Tuning, off_order_hz
from dsp.tip_timing.frame import Frame
from dsp.tip_timing.held import Held, Trio
from dsp.tip_timing.in_phase import without_ringing
from dsp.tip_timing.mistuning import with_mistuning
from dsp.tip_timing.stack import Stack
from dsp.tip_timing.statics import Statics
from dsp.tip_timing.tracker import Tracker
from dsp.tip_timing.vibration import vibration_of
from dsp.tip_timing.whole_wheel import WholeWheel
from dsp.tip_timing.window import Vibration, Window
from dsp.tip_timing.z_transform import ZTransform

LOOK_AHEAD_FRAMES = 6  # at a start or on a ramp, so that positions beyond a resonance are known
STEADY_FRAMES = 2  # otherwise: the frame itself, and the next for its margin
RAMP_HZ_PER_S = 0.25  # how fast an engine order sweeps past the lowest mode
LONGEST_PAUSE_S = 10_000.0  # after which the positions have wandered as far as they do
# How far the frequency that an order meets may lie from that taken for it.
LAG_ON_A_RAMP, UNKNOWN_FREQUENCY, FAMILY = 0.015, 0.03, 0.06
PULLED_HZ = 1.5  # so near an order, part of a blade's motion is missing and its frequency reads wrong
MOST_MISTUNING = 0.06  # further from the wheel's median, a tracker may well have locked on an alias


class Measured(NamedTuple):
    window: Window
    vibration: Vibration
    own_hz: np.ndarray
    """By blade and mode, as far as known."""
    off_order: np.ndarray
    """The distance of the nearest engine order, as a share of that."""
    response: Response
    found_instead_hz: np.ndarray
    """By mode: NaN, unless it sees only an alias of motion at this frequency."""
    beyond_mm: float
    """The amplitude of motion outside the modes' bands."""


class Analysis:
    """`scale_mm` is an amplitude that is large for each mode, and `limit_mm` that at its fatigue limit."""

    def __init__(
        self,
        estimator: Tracker | ZTransform,
        probes: int,
        scale_mm: np.ndarray,
        limit_mm: np.ndarray,
        rated_hz: float,
    ):
        blades, modes = estimator.hz.shape
        self.estimator, self._scale_mm, self._rated_hz = estimator, scale_mm, rated_hz
        self.statics = Statics(blades, probes, scale_mm, rated_hz)
        self.whole = WholeWheel(blades, scale_mm, limit_mm)
        self.signs, self.stack = CrackSigns(blades, modes), Stack(blades, probes)
        self.waiting: list[Held] = []
        self._previous: Held | None = None
        """The frame released last, if the next follows it."""
        self._followed_ns = np.zeros(1, np.int64)

    @property
    def _learning(self) -> bool:
        return self._previous is None

    @property
    def stages(self) -> dict[str, Stage]:
        own = {"statics": self.statics, "estimator": self.estimator, "signs": self.signs, "stack": self.stack}
        return {**own, **self.whole.stages}

    def forget(self, blade: int) -> None:
        for stage in (self.estimator, self.signs, self.statics, self.stack):
            stage.forget(blade)

    def add(self, row: np.ndarray, frame: Frame, offsets: np.ndarray) -> None:
        means_mm = without_ringing(frame.means_mm, offsets - offsets[0])
        self.waiting.append(Held(row, replace(frame, means_mm=means_mm)))

    def release(self, offsets: np.ndarray, *, last: bool = False) -> Iterator[tuple[Held, Measured | None]]:
        """Yield the frames that need wait no longer, which with `last` are all.

        `offsets` are the turns from the mark of a revolution to blade 1 at each probe.
        """
        while self.waiting:
            run = list(takewhile(lambda each: each.turning, self.waiting))
            if not run:
                self._previous = None
                yield self.waiting.pop(0), None
                continue
            needed = LOOK_AHEAD_FRAMES if self._learning or self._ramping(run) else STEADY_FRAMES
            if len(self.waiting) == len(run) < needed and not last:
                return
            measured = self._measure(run[:needed], offsets - offsets[0])
            self._previous = self.waiting.pop(0)
            yield self._previous, measured
        if last:
            self._previous = None

    def _measure(self, run: list[Held], behind: np.ndarray) -> Measured:
        """Of the first frame of a `run` of turning ones. `behind` is each probe's, in turns."""
        estimator, whole = self.estimator, self.whole
        speed_hz, ramping = run[0].frame.speed_hz, self._ramping(run)
        if len(run) > 1:
            run = list(map(Held.steadied, run, [self._previous or run[1], *run]))
        window = self._trio(run, behind).window(ramping)
        waves = whole.glance(
            window, estimator.modes_hz(speed_hz), first=self._learning, wary=self.signs.stirring
        )
        if self._learning and not (waves and whole.disc.coupled.all() and len(waves.block.behind) > 1):
            estimator.learn([Trio(None, each, None, behind).window(ramping) for each in run])
        for each in [each for each in run if not each.response][len(self.statics.queue) :]:
            self._follow(each, behind, ramping)
        self.waiting[: len(run[:2])] = run = [self._with_response(each, behind, ramping) for each in run[:2]]
        trio, response = self._trio(run, behind), run[0].response
        assert response is not None
        if isinstance(estimator, ZTransform):
            vibration = estimator.measure(trio.window(ramping, response).narrowed())
        else:
            motion = whole.motion(window, waves, estimator, run[0].frame.seen)
            vibration = vibration_of(motion, trio.forced_mm(response), response, window)
        position_mm = self.statics.position_mm
        if not ramping:
            self.signs.when_steady(self._latest_hz(run[0].frame), position_mm, speed_hz / self._rated_hz)
            self.signs.disbelieve(whole.swayed)
        self.stack.note(run[0].frame, window.start_ns, position_mm, None if ramping else self.signs)
        hz = self._tuning(speed_hz, ramping).hz
        off_order = np.fmin(off_order_hz(hz, speed_hz) / hz, whole.off_order(waves))
        return Measured(
            window,
            vibration,
            estimator.hz_at(speed_hz),
            off_order,
            response,
            whole.found_instead_hz,
            float(whole.beyond_mm[0]),
        )

    def _trio(self, run: list[Held], behind: np.ndarray) -> Trio:
        return Trio(self._previous, run[0], run[1] if len(run) > 1 else None, behind)

    def _ramping(self, run: list[Held]) -> bool:
        one, other = run[0], run[1] if len(run) > 1 else self._previous
        if other is None:
            return False
        acceleration = (other.frame.speed_hz / one.frame.speed_hz - 1) / other.after_s(one)
        return abs(acceleration) * self.estimator.modes_hz(one.frame.speed_hz).min() > RAMP_HZ_PER_S

    @property
    def own_frequency(self) -> np.ndarray:
        """By blade and mode: whether it has one, which is known."""
        return self.estimator.locked & ~self.whole.disc.coupled

    def _latest_hz(self, frame: Frame) -> np.ndarray:
        """In the frame just measured: the blades' own frequencies, their standard errors, and what else
        they may be. One probe cannot tell a frequency from its mirror image about half an order.
        """
        hz, error_hz = self.estimator.latest_hz
        alone = np.isfinite(frame.means_mm).sum(axis=1, keepdims=True) < 2
        step_hz = frame.speed_hz / (1 + alone)
        nearest_hz = np.round(hz / step_hz) * step_hz
        # Among several modes, one that few blades are locked on is mostly the others' aliases.
        believed = ~self.whole.swayed & ((self.own_frequency.mean(axis=0) > 0.5) | (hz.shape[1] == 1))
        hz = np.where(self.own_frequency & believed & (np.abs(hz - nearest_hz) > PULLED_HZ), hz, np.nan)
        return np.array([hz, error_hz, np.where(alone, 2 * nearest_hz - hz, hz)])

    def _tuning(self, speed_hz: float, ramping: bool) -> Tuning:
        coupled, estimator = self.whole.disc.coupled, self.estimator
        hz = np.where(coupled, estimator.modes_hz(speed_hz), estimator.hz_at(speed_hz))
        middle_hz = np.sort(hz, axis=0)[len(hz) // 2]
        own = estimator.locked & (np.abs(hz / middle_hz - 1) < MOST_MISTUNING)
        doubt = np.where(coupled, FAMILY, np.where(own, LAG_ON_A_RAMP * ramping, UNKNOWN_FREQUENCY))
        hz = np.where(own, hz, middle_hz)
        return Tuning(speed_hz, hz, hz * doubt)

    def _follow(self, held: Held, behind: np.ndarray, ramping: bool) -> None:
        start_ns, before_hz = held.row["start_ns"].copy(), float(self.statics.speed_hz[0])
        elapsed_s = min(abs(int(start_ns[0] - self._followed_ns[0])) / 1e9, LONGEST_PAUSE_S)
        self._followed_ns, now = start_ns, self._tuning(held.frame.speed_hz, ramping)
        self.statics.follow(
            held.frame, behind, elapsed_s, self._tuning(before_hz, ramping) if before_hz > 0 else now, now
        )

    def _with_response(self, held: Held, behind: np.ndarray, ramping: bool) -> Held:
        if held.response:
            return held
        frame, response = held.frame, self.statics.take()
        if not ramping and isinstance(self.estimator, Tracker):
            now = self._tuning(frame.speed_hz, ramping)
            own_hz = np.where(self.own_frequency & (now.doubt_hz == 0), now.hz, np.nan)
            ringing_mm2 = 2 * now.ringing_mm2(response.orders[..., None], frame.motion_mm2)[..., 0]
            damping = self.estimator.damping()
            response = with_mistuning(response, frame, behind, own_hz, damping, ringing_mm2, self._scale_mm)
        return replace(held, response=response)

    def state(self) -> State:
        state = {"followed_ns": self._followed_ns}
        if self._previous:
            state |= nested("previous", self._previous.state())
        for n, held in enumerate(self.waiting):
            state |= nested(f"waiting {n}", held.state())
        return state

    def restore(self, state: State) -> None:
        names, self._followed_ns = {key.partition("/")[0] for key in state}, state["followed_ns"]
        self._previous = Held.of(under("previous", state)) if "previous" in names else None
        waiting = sum(name.startswith("waiting ") for name in names)
        self.waiting = [Held.of(under(f"waiting {n}", state)) for n in range(waiting)]

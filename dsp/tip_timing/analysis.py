"""From a wheel's frames to each blade's vibration. Frames wait here until enough is known of what follows.

The motion is parted in two. What stands still before the probes for a second is the blades' static positions
and their response to engine orders. What is left goes to the trackers and to the model of the disc.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from dsp.jit import kernel
from dsp.state import State, nested, under
from dsp.tip_timing.all_blade import length_at
from dsp.tip_timing.deflections import Frame
from dsp.tip_timing.engine_orders import Response, Tuning, off_order_hz
from dsp.tip_timing.in_phase import without_ringing
from dsp.tip_timing.mistuning import with_mistuning
from dsp.tip_timing.statics import Statics
from dsp.tip_timing.tracker import Tracker
from dsp.tip_timing.vibration import vibration_of
from dsp.tip_timing.whole_wheel import WholeWheel
from dsp.tip_timing.window import Motion, Vibration, Window
from dsp.tip_timing.z_transform import ZTransform

LOOK_AHEAD_FRAMES = 6  # at a start or on a ramp, so that positions beyond a resonance are known
STEADY_FRAMES = 2  # otherwise: the frame itself, and the next for its margin
MARGIN_ARRIVALS = 24  # on each side of a frame, in which the smoother settles
RAMP_HZ_PER_S = 0.25  # how fast an engine order sweeps past the lowest mode
LONGEST_PAUSE_S = 10_000.0  # after which the positions have wandered as far as they do
# How far the frequency that an order meets may lie from that taken for it.
LAG_ON_A_RAMP, UNKNOWN_FREQUENCY, FAMILY = 0.015, 0.03, 0.06
SHORT = 0.4  # of the revolutions of the frame beside it
WILD = 100.0  # times a frame's motion: the mean positions of one beside it that has more are of no use
PULLED_HZ = 1.5  # so near an order, part of a blade's motion is missing and its frequency reads wrong
MOST_MISTUNING = 0.06  # further from the wheel's median, a tracker may well have locked on an alias


@dataclass(frozen=True)
class Held:
    row: np.ndarray
    """Its owner's one record of it, with at least `start_ns` and `observed_s`."""
    frame: Frame
    response: Response | None = None
    """Once the statics have followed it."""

    @property
    def turning(self) -> bool:
        return len(self.frame.starts_s) > 0 and self.row["observed_s"][0] > 0

    def state(self) -> State:
        response = nested("response", self.response._asdict()) if self.response else {}
        return {"row": self.row.copy(), **self.frame.state(), **response}

    @classmethod
    def of(cls, state: State) -> "Held":
        response = under("response", state)
        return cls(state["row"], Frame.of(state), Response(**response) if response else None)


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


@kernel
def _swings(
    lead_mm: np.ndarray,
    times_s: np.ndarray,
    still_mm: np.ndarray,
    weights: np.ndarray,
    offset_s: float,
    x: np.ndarray,
    t: np.ndarray,
) -> None:
    """Fill `x` with the leads, less the `still_mm` of three frames in the `weights` of each revolution."""
    for blade, row, probe in np.ndindex(x.shape):
        still = 0.0
        for frame in range(3):
            still += weights[row, frame] * still_mm[frame, blade, probe]
        x[blade, row, probe] = lead_mm[blade, row, probe] - still
        t[blade, row, probe] = times_s[blade, row, probe] + offset_s


class Analysis:
    def __init__(
        self, estimator: Tracker | ZTransform, statics: Statics, whole: WholeWheel, limit_mm: np.ndarray
    ):
        self.estimator, self.statics, self.whole, self._limit_mm = estimator, statics, whole, limit_mm
        self.waiting: list[Held] = []
        self._previous: Held | None = None
        """The frame released last, if the next follows it."""
        self._followed_ns = np.zeros(1, np.int64)

    @property
    def learning(self) -> bool:
        return self._previous is None

    def add(self, row: np.ndarray, frame: Frame, offsets: np.ndarray) -> None:
        self.waiting.append(
            Held(row, replace(frame, means_mm=without_ringing(frame.means_mm, offsets - offsets[0])))
        )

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
            needed = LOOK_AHEAD_FRAMES if self.learning or self._ramping(run) else STEADY_FRAMES
            if len(self.waiting) == len(run) < needed and not last:
                return
            measured = self._measure(run[:needed], offsets - offsets[0])
            self._previous = self.waiting.pop(0)
            yield self._previous, measured
        if last:
            self._previous = None

    def _measure(self, run: list[Held], behind: np.ndarray) -> Measured:
        estimator, speed_hz, ramping = self.estimator, run[0].frame.speed_hz, self._ramping(run)
        if len(run) > 1:
            run = [_steadied(*pair) for pair in zip(run, [self._previous or run[1], *run], strict=False)]
        if self.learning:
            estimator.learn([_window(None, each, None, behind, ramping) for each in run])
        window = _window(self._previous, run[0], run[1] if len(run) > 1 else None, behind, ramping)
        found_instead_hz = self.whole.look_at(window, estimator.modes_hz(speed_hz))
        for each in [each for each in run if not each.response][len(self.statics.queue) :]:
            self._follow(each, behind, ramping)
        self.waiting[: len(run[:2])] = frames = [
            self._with_response(each, behind, ramping) for each in run[:2]
        ]
        response = frames[0].response
        assert response is not None
        around = self._previous, frames[0], frames[1] if len(frames) > 1 else None
        narrow = -(-MARGIN_ARRIVALS // window.probes)
        if isinstance(estimator, ZTransform):
            vibration = estimator.measure(
                _window(*around, behind, ramping, with_response=True).within(narrow)
            )
        else:
            motion = self._motion(estimator, window, narrow, frames[0].frame.seen)
            tips_mm = np.array([_response_beside(each, response) for each in around])
            tips_mm *= np.exp(2j * np.pi * response.orders * behind[window.probes // 2])
            forced_mm = tips_mm.transpose(1, 2, 0) @ _weights(*around, frames[0]).T
            vibration = vibration_of(motion, forced_mm, response, window)
        hz = self.tuning(speed_hz, ramping).hz
        off_order = np.fmin(off_order_hz(hz, speed_hz) / hz, self.whole.off_order())
        return Measured(window, vibration, estimator.hz_at(speed_hz), off_order, response, found_instead_hz)

    def _motion(self, tracker: Tracker, window: Window, margin: int, seen: np.ndarray) -> Motion:
        of_disc = self.whole.motion(window)
        if of_disc and self.whole.disc.coupled.all():
            tracker.rest(window.speed_hz)
            return of_disc
        of_blades = tracker.measure(window.within(margin))
        return self.whole.likelier(of_disc, of_blades, seen) if of_disc else of_blades

    def _ramping(self, run: list[Held]) -> bool:
        one, other = run[0], run[1] if len(run) > 1 else self._previous
        if other is None:
            return False
        acceleration = (other.frame.speed_hz / one.frame.speed_hz - 1) / (
            _middle_s(other, one) - _middle_s(one, one)
        )
        return abs(acceleration) * self.estimator.modes_hz(one.frame.speed_hz).min() > RAMP_HZ_PER_S

    @property
    def own_frequency(self) -> np.ndarray:
        """By blade and mode: whether it has one, which is known."""
        return self.estimator.locked & ~self.whole.disc.coupled

    def latest_hz(self, frame: Frame) -> np.ndarray:
        """In the frame released last: the blades' own frequencies, their standard errors, and what else
        they may be. One probe cannot tell a frequency from its mirror image about half an order.
        """
        (hz, error_hz), alone = (
            self.estimator.latest_hz,
            np.isfinite(frame.means_mm).sum(axis=1, keepdims=True) < 2,
        )
        step_hz = frame.speed_hz / (1 + alone)
        nearest_hz = np.round(hz / step_hz) * step_hz
        hz = np.where(self.own_frequency & (np.abs(hz - nearest_hz) > PULLED_HZ), hz, np.nan)
        return np.array([hz, error_hz, np.where(alone, 2 * nearest_hz - hz, hz)])

    def tuning(self, speed_hz: float, ramping: bool) -> Tuning:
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
        self._followed_ns, now = start_ns, self.tuning(held.frame.speed_hz, ramping)
        self.statics.follow(
            held.frame, behind, elapsed_s, self.tuning(before_hz, ramping) if before_hz > 0 else now, now
        )

    def _with_response(self, held: Held, behind: np.ndarray, ramping: bool) -> Held:
        if held.response:
            return held
        frame, response = held.frame, self.statics.take()
        if not ramping and isinstance(self.estimator, Tracker):
            now = self.tuning(frame.speed_hz, ramping)
            own_hz, damping = (
                np.where(self.own_frequency & (now.doubt_hz == 0), now.hz, np.nan),
                self.estimator.damping(),
            )
            response = with_mistuning(
                response, frame.means_mm, behind, own_hz, damping, frame.speed_hz, self._limit_mm
            )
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


def _steadied(held: Held, beside: Held) -> Held:
    """The first or last frame of the data may be too short for its vibration to average out."""
    frame, other = held.frame, beside.frame
    if len(frame.starts_s) > SHORT * len(other.starts_s):
        return held
    means_mm = np.where(np.isnan(frame.means_mm + other.means_mm), frame.means_mm, other.means_mm)
    return replace(held, frame=replace(frame, means_mm=means_mm))


def _offset_s(held: Held, origin: Held) -> float:
    return int(held.row["start_ns"][0] - origin.row["start_ns"][0]) / 1e9


def _middle_s(held: Held, origin: Held) -> float:
    return _offset_s(held, origin) + held.frame.middle_s


def _weights(before: Held | None, held: Held, after: Held | None, of: Held) -> np.ndarray:
    """For each revolution of one of three frames, their weights in a straight line between their middles."""
    times_s, weights = (
        of.frame.starts_s + _offset_s(of, held) - held.frame.middle_s,
        np.zeros((len(of.frame.starts_s), 3)),
    )
    for side, other in ((0, before), (2, after)):
        if other:
            weights[:, side] = (times_s / (_middle_s(other, held) - held.frame.middle_s)).clip(0, 1)
    weights[:, 1] = 1 - weights[:, 0] - weights[:, 2]
    return weights


def _response_beside(held: Held | None, own: Response) -> np.ndarray:
    if not (held and held.response):
        return own.tips_mm
    return np.where(held.response.orders == own.orders, held.response.tips_mm, own.tips_mm)


def _window(
    before: Held | None,
    held: Held,
    after: Held | None,
    behind: np.ndarray,
    ramping: bool,
    with_response: bool = False,
) -> Window:
    """The deflections about the frames' mean positions; or `with_response`, about the static ones."""
    frame, around = held.frame, (before, held, after)
    still_mm = np.array([(each or held).frame.means_mm for each in around])
    if with_response and (response := held.response):
        pattern = np.exp(2j * np.pi * response.orders[..., None] * behind)
        still_mm -= [
            (_response_beside(each, response)[..., None] * pattern).real.sum(axis=1) for each in around
        ]
    wild = np.array([(each or held).frame.motion_mm2 for each in around]) > WILD * frame.motion_mm2
    still_mm = np.where(np.isnan(still_mm) | wild[..., None], still_mm[1], still_mm)
    margin = max(length_at(frame.speed_hz) - len(frame.starts_s), 0) // 2
    kept = (
        slice(
            len(before.frame.starts_s) - margin if before and margin < len(before.frame.starts_s) else 0, None
        ),
        slice(None),
        slice(margin),
    )
    parts = [
        (each, rows, _weights(*around, each)[rows]) for each, rows in zip(around, kept, strict=True) if each
    ]
    edges = np.cumsum([0] + [len(weights) for *_, weights in parts])
    x, t = np.empty((2, len(frame.lead_mm), edges[-1], len(behind)), np.float32)
    for (each, rows, weights), first, stop in zip(parts, edges, edges[1:], strict=False):
        lead_mm, times_s = each.frame.lead_mm[:, rows], each.frame.times_s[:, rows]
        _swings(
            lead_mm, times_s, still_mm, weights, _offset_s(each, held), x[:, first:stop], t[:, first:stop]
        )
    first = int(edges[1]) if before else 0
    own = first, first + len(frame.starts_s)
    return Window(
        x.reshape(len(x), -1), t.reshape(len(x), -1), behind, own, frame.periods_s, frame.speed_hz, ramping
    )

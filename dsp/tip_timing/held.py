"""A frame between its two neighbours: the motion about a line through their mean positions."""

from dataclasses import dataclass, replace

import numpy as np

from dsp.jit import kernel
from dsp.state import State, nested, under
from dsp.tip_timing.all_blade import length_at
from dsp.tip_timing.blows import find_blows
from dsp.tip_timing.engine_orders import Response
from dsp.tip_timing.frame import Frame
from dsp.tip_timing.window import Window

SHORT = 0.4  # of the revolutions of the frame beside it
WILD = 100.0  # times a frame's motion: the mean positions of one beside it that has more are of no use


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

    def start_s(self, origin: "Held") -> float:
        """After the start of another."""
        return int(self.row["start_ns"][0] - origin.row["start_ns"][0]) / 1e9

    def after_s(self, other: "Held") -> float:
        """From the middle of another to its own."""
        return self.start_s(other) + self.frame.middle_s - other.frame.middle_s

    def steadied(self, beside: "Held") -> "Held":
        """The first or last frame of the data may be too short for its vibration to average out."""
        own, other = self.frame, beside.frame
        if len(own.starts_s) > SHORT * len(other.starts_s):
            return self
        means_mm = np.where(np.isnan(own.means_mm + other.means_mm), own.means_mm, other.means_mm)
        return replace(self, frame=replace(own, means_mm=means_mm))

    def state(self) -> State:
        response = nested("response", self.response._asdict()) if self.response else {}
        return {"row": self.row.copy(), **self.frame.state(), **response}

    @classmethod
    def of(cls, state: State) -> "Held":
        response = under("response", state)
        return cls(state["row"], Frame.of(state), Response(**response) if response else None)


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
    blades, rows, probes = x.shape
    for blade, probe in np.ndindex(blades, probes):
        before, own, after = still_mm[0, blade, probe], still_mm[1, blade, probe], still_mm[2, blade, probe]
        for row in range(rows):
            still = weights[row, 0] * before + weights[row, 1] * own + weights[row, 2] * after
            x[blade, row, probe] = lead_mm[blade, row, probe] - still
            t[blade, row, probe] = times_s[blade, row, probe] + offset_s


class Trio:
    """A frame, and those before and after it where there are any. `behind` is each probe's, in turns."""

    def __init__(self, before: Held | None, held: Held, after: Held | None, behind: np.ndarray):
        self._all, self._held, self._behind = (before, held, after), held, behind

    def _weights(self, of: Held) -> np.ndarray:
        """By revolution of one of them: the frames' weights, in straight lines between their middles."""
        times_s = of.frame.starts_s + of.start_s(self._held) - self._held.frame.middle_s
        weights = np.zeros((len(times_s), 3))
        for side in (0, 2):
            if other := self._all[side]:
                weights[:, side] = np.minimum(np.maximum(times_s / other.after_s(self._held), 0), 1)
        weights[:, 1] = 1 - weights[:, 0] - weights[:, 2]
        return weights

    def _responses_mm(self, own: Response) -> np.ndarray:
        """Of the three frames, to the orders of its `own`."""
        beside = [each.response if each and each.response else own for each in self._all]
        return np.array([np.where(each.orders == own.orders, each.tips_mm, own.tips_mm) for each in beside])

    def forced_mm(self, own: Response) -> np.ndarray:
        """The response in the form of a `Motion`'s `tips_mm`."""
        turned = np.exp(2j * np.pi * own.orders * self._behind[len(self._behind) // 2])
        return np.tensordot(self._responses_mm(own) * turned, self._weights(self._held), (0, 1))

    def window(self, ramping: bool, response: Response | None = None) -> Window:
        """The deflections about the mean positions; or with its `response`, about the static ones."""
        held, frame, behind = self._held, self._held.frame, self._behind
        frames = [(each or held).frame for each in self._all]
        still_mm = np.array([each.means_mm for each in frames])
        if response:
            patterns = np.exp(2j * np.pi * response.orders[..., None] * behind)
            still_mm -= (self._responses_mm(response)[..., None] * patterns).real.sum(axis=2)
        wild = np.array([each.motion_mm2.sum() for each in frames]) > WILD * frame.motion_mm2.sum()
        still_mm = np.where(np.isnan(still_mm) | wild[:, None, None], still_mm[1], still_mm)
        margin = max(length_at(frame.speed_hz) - len(frame.starts_s), 0) // 2
        kept = slice(max(len(frames[0].starts_s) - margin, 0), None), slice(None), slice(margin)
        parts = [
            (each, rows, self._weights(each)[rows])
            for each, rows in zip(self._all, kept, strict=True)
            if each
        ]
        edges = np.cumsum([0] + [len(weights) for *_, weights in parts])
        x, t = np.empty((2, len(frame.lead_mm), edges[-1], len(behind)), np.float32)
        for (each, rows, weights), first, stop in zip(parts, edges, edges[1:], strict=False):
            lead_mm, times_s = each.frame.lead_mm[:, rows], each.frame.times_s[:, rows]
            _swings(
                lead_mm, times_s, still_mm, weights, each.start_s(held), x[:, first:stop], t[:, first:stop]
            )
        first = int(edges[1]) if self._all[0] else 0
        x, t, own = x.reshape(len(x), -1), t.reshape(len(x), -1), (first, first + len(frame.starts_s))
        start_ns, blows_mm = int(held.row["start_ns"][0]), find_blows(x, t, len(behind), frame.speed_hz)
        return Window(x, t, blows_mm, behind, own, frame.periods_s, frame.speed_hz, ramping, start_ns)

"""Each blade's static position at each probe, which drifts with speed and with age."""

import numpy as np

RAMP_FRAMES = 4
QUICKEST, SLOWEST = 0.3, 1 / 600  # shares of the way to a frame's mean
CLEAR_HZ = 10.0
SPEED_SCALE = 0.03


def nan_median(values: np.ndarray) -> np.ndarray:
    """Along the first axis. NaN where there is nothing else, with no warning."""
    ordered, known = np.sort(values, axis=0), (~np.isnan(values)).sum(axis=0, keepdims=True)
    middle = [np.take_along_axis(ordered, index, 0)[0] for index in (np.maximum(known - 1, 0) // 2, known // 2)]
    return (middle[0] + middle[1]) / 2


class Statics:
    """Synchronous vibration looks static to a probe, so a position is followed the more slowly the nearer a
    blade is to an engine order. On a quick ramp it is the median of the frames on both sides, which follows
    any drift and leaves out a resonance."""

    def __init__(self, blades: int, probes: int):
        self.position_mm = np.full((blades, probes), np.nan)
        self.frames = np.zeros((blades, 1))
        self.past_mm = np.empty((0, blades, probes), np.float32)

    def learn(self, means_mm: np.ndarray) -> None:
        """From the first frames at hand, where nothing is known yet."""
        self.position_mm = np.where(np.isnan(self.position_mm), nan_median(means_mm), self.position_mm)
        self.frames = np.maximum(self.frames, len(means_mm))

    def on_ramp(self, means_mm: np.ndarray) -> np.ndarray:
        """Given this frame's means and those of the next ones. Returns the change over one frame."""
        past = len(self.past_mm)
        both = np.concatenate([self.past_mm, means_mm[: RAMP_FRAMES + 1]])
        slope = np.nan_to_num(nan_median(np.diff(both, axis=0))) if len(both) > 1 else 0 * self.position_mm
        level = nan_median(both - slope * (np.arange(len(both)) - past)[:, None, None])
        self.position_mm = np.where(np.isnan(level), self.position_mm, level)
        self._remember(means_mm[0])
        return slope

    def when_steady(self, mean_mm: np.ndarray, detuning_hz: np.ndarray, speed_change: float) -> None:
        """`detuning_hz` is each blade's least distance from an engine order."""
        self.frames = self.frames + 1
        gain = np.clip((detuning_hz[:, None] / CLEAR_HZ) ** 2, SLOWEST, QUICKEST) + speed_change / SPEED_SCALE
        moved = self.position_mm + np.clip(gain, 1 / self.frames, 1) * np.nan_to_num(mean_mm - self.position_mm)
        self.position_mm = np.where(np.isnan(moved), mean_mm, moved)
        self._remember(mean_mm)

    def _remember(self, mean_mm: np.ndarray) -> None:
        self.past_mm = np.concatenate([self.past_mm[1 - RAMP_FRAMES :], mean_mm[None]], dtype=np.float32)

"""Flutter: one travelling wave that grows, while the rest of the wheel's motion does not."""

import numpy as np

from dsp.state import Stage

GROWN = 9.0  # in power, both over its own past and over the other waves
LEAST_SHARE, LEAST_OF_LIMIT = 0.5, 0.1  # of the mode's power, and of the amplitude at the fatigue limit
USUAL_FRAMES = 3600  # over which a wave's past is averaged
FRAMES = 2  # for which it must have stood out


class Flutter(Stage):
    SAVED = {
        "usual": "usual_mm2",
        "frames": "frames",
        "grown_frames": "grown_frames",
        "amplitude": "amplitude_mm",
    }

    def __init__(self, blades: int, limit_mm: np.ndarray):
        self._least_mm2 = tuple((LEAST_OF_LIMIT * limit_mm) ** 2)
        self.usual_mm2, self.frames, self.grown_frames = np.zeros((3, len(limit_mm), blades))
        self.amplitude_mm = np.full(len(limit_mm), np.nan)
        """By mode: of the wave that has grown, or NaN."""

    def watch(self, powers_mm2: np.ndarray, steady: bool) -> None:
        """`powers_mm2` are squared amplitudes by mode and diameter. On a ramp, waves grow by resonance."""
        rest, usual_rest = (each.sum(axis=1, keepdims=True) - each for each in (powers_mm2, self.usual_mm2))
        high = (powers_mm2 > GROWN * self.usual_mm2) & (powers_mm2 > np.array(self._least_mm2)[:, None])
        alone = powers_mm2 * usual_rest > GROWN * self.usual_mm2 * rest
        alone &= powers_mm2 > LEAST_SHARE * (powers_mm2 + rest)
        alone[:, 0] = False  # ringing in phase comes from the grid
        grown = high & ((alone & steady) | (self.grown_frames >= FRAMES))
        self.grown_frames = (self.grown_frames + 1) * grown
        # The past of a wave that is rising is left as it was, or it would keep pace.
        calm = (powers_mm2 < GROWN * self.usual_mm2) | (self.frames < FRAMES) | ~alone
        learning = steady & calm & ~grown
        self.frames = np.minimum(self.frames + learning, USUAL_FRAMES)
        step_mm2 = learning * (powers_mm2 - self.usual_mm2) / np.maximum(self.frames, 1)
        self.usual_mm2 = self.usual_mm2 + step_mm2
        largest = (powers_mm2 * (self.grown_frames >= FRAMES)).max(axis=1)
        self.amplitude_mm = np.where(largest > 0, np.sqrt(largest), np.nan)

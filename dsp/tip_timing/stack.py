"""The stack pattern: each blade's static position at each probe, as last seen."""

import numpy as np

from dsp.state import Stage
from dsp.tip_timing.crack_signs import CrackSigns
from dsp.tip_timing.frame import Frame
from dsp.tip_timing.numbering import LEAST_REVOLUTIONS


class Stack(Stage):
    """It is kept only to be shown. Tables are by blade and probe, with probes in the order passed."""

    SAVED = {name: name for name in ("position_mm", "baseline_mm", "shift_mm", "speed_hz", "time_ns")}

    def __init__(self, blades: int, probes: int):
        self.position_mm = np.full((blades, probes), np.nan)
        """NaN where the probe did not meet the blade."""
        self.baseline_mm, self.shift_mm = np.full((2, blades), np.nan)
        """NaN while the speed changes, since blades untwist with it."""
        self.speed_hz, self.time_ns = np.full(1, np.nan), np.zeros(1, np.int64)

    def note(self, frame: Frame, time_ns: int, position_mm: np.ndarray, signs: CrackSigns | None) -> None:
        """`signs` are given at a steady speed."""
        if len(frame.starts_s) < LEAST_REVOLUTIONS or not frame.seen.any():
            return
        self.position_mm = np.where(np.isnan(frame.means_mm), np.nan, position_mm)
        self.speed_hz[0], self.time_ns[0] = frame.speed_hz, time_ns
        self.baseline_mm[:] = signs.first_places_mm[signs.speed_class[0]] if signs else np.nan
        self.shift_mm[:] = np.where(frame.seen, signs.shift_mm, np.nan) if signs else np.nan

    def forget(self, blade: int) -> None:
        self.position_mm[blade] = self.baseline_mm[blade] = self.shift_mm[blade] = np.nan

    def levelled_mm(self) -> tuple[np.ndarray, np.ndarray]:
        """Positions and baseline, less what all blades share at a probe, which is the probe's own angle.

        With a baseline that share is the median distance from it, which one leaning blade cannot move.
        """
        position, baseline = np.ma.masked_invalid(self.position_mm), np.ma.masked_invalid(self.baseline_mm)
        baseline = baseline - baseline.mean()
        level = np.ma.median(position - baseline[:, None], axis=0)
        level = np.ma.where(np.ma.getmaskarray(level), position.mean(axis=0), level)
        return np.ma.filled(position - level, np.nan), np.ma.filled(baseline, np.nan)

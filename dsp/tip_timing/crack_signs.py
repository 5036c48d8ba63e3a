"""Signs of trouble on a wheel: a blade that moves against the others, and a travelling wave."""

import numpy as np

from dsp.state import Stage

BASELINE_FRAMES = 10  # averaged, so that one frame's error does not pass for drift ever after
SPEED_CLASSES, CLASSES_TO_RATED = 48, 40  # positions move with speed: a baseline each 2.5%, up to 120%
LEAST_BLADES = 3  # for a median that one cracked blade cannot move
LEAST_FOR_A_WAVE = 8  # fewer blades fall into one nodal diameter by chance
WAVE_SHARE = 0.6  # of the power, in one nodal diameter


def _median(values: np.ndarray) -> float:
    """Of those that are known. NumPy's own is slow, and warns where none is."""
    ordered, known = np.sort(values), np.count_nonzero(values == values)
    return (ordered[(known - 1) // 2] + ordered[known // 2]) / 2


class CrackSigns(Stage):
    """Each blade is compared with the wheel's median, and that with what it was when first seen steady."""

    SAVED = {
        "ratio_sums": "ratio_sums",
        "ratio_frames": "ratio_frames",
        "first_places_mm": "first_places_mm",
        "drift_percent": "drift_percent",
        "shift_mm": "shift_mm",
        "phasor": "phasor",
    }

    def __init__(self, blades: int, modes: int):
        self.ratio_sums, self.ratio_frames = np.zeros((2, blades, modes))
        self.first_places_mm = np.full((SPEED_CLASSES, blades), np.nan, np.float32)
        self.drift_percent, self.shift_mm = np.full((blades, modes), np.nan), np.full(blades, np.nan)
        self.phasor = np.zeros((blades, modes), complex)

    def forget(self, blade: int) -> None:
        self.ratio_sums[blade] = self.ratio_frames[blade] = 0
        self.first_places_mm[:, blade] = self.drift_percent[blade] = self.shift_mm[blade] = np.nan

    def when_steady(self, hz: np.ndarray, static_mm: np.ndarray, speed_share: float) -> None:
        """`hz` is NaN for a blade whose frequency cannot be seen just now; it keeps its last drift."""
        if len(hz) < LEAST_BLADES:
            return
        with np.errstate(invalid="ignore"):
            own = np.where(self.ratio_frames > 0, hz * self.ratio_frames / self.ratio_sums, np.nan)
        # Against each blade's own baseline, so that the median does not depend on which blades are seen.
        wheel = np.array([_median(mode) for mode in own.T])
        if np.isnan(wheel).any():
            wheel = np.where(np.isnan(wheel), [_median(mode) for mode in hz.T], wheel)
        learning = (self.ratio_frames < BASELINE_FRAMES) & ~np.isnan(hz)
        self.ratio_sums += np.where(learning, hz / wheel, 0)
        self.ratio_frames += learning
        self.drift_percent = np.where(np.isnan(own), self.drift_percent, 100 * (own / wheel - 1))

        working = np.isfinite(static_mm).any(axis=0)
        if not working.any():
            return
        places_mm = static_mm[:, working].mean(axis=1)
        first_mm = self.first_places_mm[min(round(speed_share * CLASSES_TO_RATED), SPEED_CLASSES - 1)]
        # A shift already seen carries over to a speed met for the first time.
        first_mm[:] = np.where(np.isnan(first_mm), places_mm - np.nan_to_num(self.shift_mm), first_mm)
        self.shift_mm = places_mm - first_mm - _median(places_mm - first_mm)

    def nodal_diameters(self) -> list[int | None]:
        """Of each mode's travelling wave, if it has one: positive where each blade lags the one before."""
        blades = len(self.phasor)
        return [
            int((power.argmax() + blades // 2) % blades - blades // 2)
            if blades >= LEAST_FOR_A_WAVE and power.max() > WAVE_SHARE * power.sum()
            else None
            for power in np.abs(np.fft.ifft(self.phasor.T)) ** 2
        ]

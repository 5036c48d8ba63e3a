"""Signs of a crack: a blade whose frequency or position moves against the others'."""

import numpy as np

from dsp.state import Stage, State

BASELINE_FRAMES = 10  # at the least
WANTED_ERROR = 5e-4  # of a frequency: its baseline and its recent value are each averaged until so exact
MOST_ERROR_PERCENT = 0.12  # a drift that is less exact is not given
STIRRING_PERCENT = 0.25
LEAST_FRAME_ERROR = 3e-4  # however pure a blade's tone, so that some frames are always averaged
SPEED_CLASSES, CLASSES_TO_RATED = 48, 40  # both move with speed: a baseline each 2.5%, up to 120%
LEAST_BLADES = 3  # for a median that one cracked blade cannot move
MEDIAN_TO_SD = 1.4826
SUM, WEIGHT, THIRD = range(3)


def _median(values: np.ndarray) -> float:
    """Of those that are known. NumPy's own is slow, and warns where none is."""
    ordered, known = np.sort(values), np.count_nonzero(values == values)
    return (ordered[(known - 1) // 2] + ordered[known // 2]) / 2


class CrackSigns(Stage):
    """Each blade is compared with the wheel's median, and that with what it was when first seen steady."""

    SAVED = {
        "baselines": "baselines",
        "recent": "recent",
        "speed_class": "speed_class",
        "first_places_mm": "first_places_mm",
        "drift_percent": "drift_percent",
        "drift_error_percent": "drift_error_percent",
        "shift_mm": "shift_mm",
    }

    def __init__(self, blades: int, modes: int):
        self.baselines = np.zeros((SPEED_CLASSES, 3, blades, modes), np.float32)
        """Of each frequency over the wheel's, less 1: its weighted sum, the weight, and the frames."""
        self.recent = np.zeros((3, blades, modes))
        """The same with fading weights, and as the third the variance of the sum."""
        self.speed_class = np.zeros(1, np.int64)
        self.first_places_mm = np.full((SPEED_CLASSES, blades), np.nan, np.float32)
        self.drift_percent, self.drift_error_percent = np.full((2, blades, modes), np.nan)
        self.shift_mm = np.full(blades, np.nan)

    def upgraded(self, state: State) -> State:
        """Format 1 had one baseline of frequencies, which is taken for its highest steady speed."""
        baselines, frames = np.zeros_like(self.baselines), state["ratio_frames"]
        steady = np.flatnonzero(np.isfinite(state["first_places_mm"]).any(axis=1)).max(initial=0)
        weight = 1 / BASELINE_FRAMES / WANTED_ERROR**2
        baselines[steady] = (state["ratio_sums"] - frames) * weight, frames * weight, frames
        return {**self.state(), **state, "baselines": baselines}

    def forget(self, blade: int) -> None:
        self.baselines[:, :, blade] = self.recent[:, blade] = 0
        self.first_places_mm[:, blade] = self.shift_mm[blade] = np.nan
        self.drift_percent[blade] = self.drift_error_percent[blade] = np.nan

    @property
    def stirring(self) -> bool:
        """Whether any blade may be drifting."""
        return bool((np.abs(self.drift_percent) > STIRRING_PERCENT).any())

    def disbelieve(self, modes: np.ndarray) -> None:
        """The recent frequencies of these modes were pulled by a wave."""
        self.recent[..., modes] = 0
        self.drift_percent[:, modes] = self.drift_error_percent[:, modes] = np.nan

    def when_steady(self, latest_hz: np.ndarray, static_mm: np.ndarray, speed_share: float) -> None:
        """`latest_hz` are a frame's frequencies, their standard errors, and what else they may be.

        A blade whose frequency is NaN keeps its last drift.
        """
        if len(static_mm) < LEAST_BLADES:
            return
        speed_class = min(round(speed_share * CLASSES_TO_RATED), SPEED_CLASSES - 1)
        if speed_class != self.speed_class[0]:
            self.speed_class, self.recent = np.array([speed_class]), np.zeros_like(self.recent)
        with np.errstate(invalid="ignore", divide="ignore"):
            self._follow_frequencies(latest_hz, self.baselines[speed_class])
        working = np.isfinite(static_mm).any(axis=0)
        if working.any():
            places_mm, first_mm = static_mm[:, working].mean(axis=1), self.first_places_mm[speed_class]
            # A shift already seen carries over to a speed met for the first time.
            first_mm[:] = np.where(np.isnan(first_mm), places_mm - np.nan_to_num(self.shift_mm), first_mm)
            self.shift_mm = places_mm - first_mm - _median(places_mm - first_mm)

    def _follow_frequencies(self, latest_hz: np.ndarray, baseline: np.ndarray) -> None:
        """Add a frame to the recent frequencies, and to the `baseline` until that is exact."""
        (hz, error_hz, other_hz), usual = latest_hz, 1 + baseline[SUM] / baseline[WEIGHT]
        # Against each blade's own baseline, so that the median does not depend on which blades are seen.
        wheel = np.array([_median(mode) for mode in (hz / usual).T])
        if np.isnan(wheel).any():
            wheel = np.where(np.isnan(wheel), [_median(mode) for mode in hz.T], wheel)
        hz = np.where(np.abs(other_hz - usual * wheel) < np.abs(hz - usual * wheel), other_hz, hz)
        seen, ratio = ~np.isnan(hz), np.nan_to_num(hz / wheel - 1)
        weight = np.where(seen, 1 / ((error_hz / hz) ** 2 + LEAST_FRAME_ERROR**2), 0)
        learning = seen & ((baseline[THIRD] < BASELINE_FRAMES) | (baseline[WEIGHT] < WANTED_ERROR**-2))
        if learning.any():
            # A drift already seen carries over to a speed met for the first time.
            elsewhere = self.baselines[:, THIRD].max(axis=0) > baseline[THIRD]
            carried = np.nan_to_num(self.drift_percent) / 100 * elsewhere
            baseline += learning * np.array([weight * (ratio - carried), weight, seen])
        kept = 1 / (1 + 2 * weight * WANTED_ERROR**2)
        self.recent = self.recent * [kept, kept, kept**2] + [weight * ratio, weight, weight]
        drift = 100 * (self.recent[SUM] / self.recent[WEIGHT] - baseline[SUM] / baseline[WEIGHT])
        error = 100 * np.sqrt(self.recent[THIRD] / self.recent[WEIGHT] ** 2 + 1 / baseline[WEIGHT])
        exact = seen & (error < MOST_ERROR_PERCENT) & ~learning
        self.drift_percent = np.where(exact, drift, self.drift_percent)
        self.drift_error_percent = np.where(exact, error, self.drift_error_percent)

    @property
    def shift_error_mm(self) -> float:
        """The scatter of the shifts of the wheel's sound blades."""
        return MEDIAN_TO_SD * _median(np.abs(self.shift_mm))

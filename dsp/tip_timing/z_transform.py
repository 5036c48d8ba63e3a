"""The Z-transform estimator of M. Balda, "An estimation of the residual life of blades".

With x₀ the inner samples of a sub-interval, and x₋ and x₊ the same shifted by one either way:

    cos Ω = (x₋ + x₊)·x₀ / (2 x₀·x₀)        X² = (x₀·x₀ − 2 x₀·x₊ cos Ω + x₊·x₊) / (n (1 − cos²Ω))
"""

import numpy as np

from dsp.state import Stage
from dsp.tip_timing.window import Vibration, Window

LEAST_SINE = 0.15  # of Ω: the amplitude is divided by it, so below this noise takes over
LEAST_SAMPLES = 3  # x₋, x₀ and x₊
FREQUENCY_ERROR = 1e-3  # presumed, as the method gives none
OUTLIER = 10.0  # times the mean deflection: a false pulse in the place of a lost one
EVEN_WITHIN_DEG = 0.5
MODULATION = 0.1  # of amplitude, between the halves of a sub-interval
MODULATION_MEMORY = 0.9  # over about ten sub-intervals, so that one odd one raises no fault
FREQUENCY_GAIN = 0.1  # likewise, as each gives a noisy frequency


def _sums(series: np.ndarray) -> np.ndarray:
    """n, x₀·x₀, x₋·x₀, x₊·x₀ and x₊·x₊ along the second axis and any further one. A NaN drops out."""
    before, here, after = series[:, :-2], series[:, 1:-1], series[:, 2:]
    whole = np.isfinite(before + here + after)
    terms = (np.ones_like(here), here * here, before * here, after * here, after * after)
    return np.array([np.where(whole, term, 0).reshape(len(series), -1).sum(axis=1) for term in terms])


def _solve(sums: np.ndarray, rate_hz: float, expected_hz: float) -> tuple[np.ndarray, np.ndarray]:
    count, here, before, after, last = sums
    with np.errstate(all="ignore"):
        cosine = (before + after) / (2 * here)
        cosine = np.where(1 - cosine**2 >= LEAST_SINE**2, cosine, np.nan)
        amplitude = np.sqrt(np.maximum(here - 2 * after * cosine + last, 0) / (count * (1 - cosine**2)))
    # The true frequency is whichever of k·f_s ± f_a lies nearest the expected one.
    aliases = np.arccos(cosine) / (2 * np.pi) * rate_hz * np.array([[1], [-1]])
    unfolded = aliases + np.round((expected_hz - aliases) / rate_hz) * rate_hz
    return amplitude, np.where(np.diff(np.abs(unfolded - expected_hz), axis=0)[0] > 0, *unfolded)


def estimate_sine(samples: np.ndarray, rate_hz: float, expected_hz: float) -> tuple[float, float]:
    """Amplitude and frequency of evenly spaced samples. NaN near a multiple of half the rate."""
    amplitude, frequency_hz = _solve(_sums(np.asarray(samples, float)[None]), rate_hz, expected_hz)
    return float(amplitude[0]), float(frequency_hz[0])


def evenly_spaced(probes_deg: list[float]) -> bool:
    angles = np.sort(np.mod(probes_deg, 360))
    return bool(np.all(np.abs(np.diff(angles, append=angles[0] + 360) - 360 / len(angles)) < EVEN_WITHIN_DEG))


class ZTransform(Stage):
    """Evenly spaced probes are merged into one series; otherwise the sums of their series are pooled."""

    SAVED = {
        "hz": "hz",
        "locked": "locked",
        "halves": "halves",
        "elapsed": "elapsed",
        "latest": "latest",
        "modulation": "modulation",
        "blind": "blind",
    }

    def __init__(
        self,
        blades: int,
        probes_deg: list[float],
        sub_interval_s: float,
        at_rest_hz: float,
        stiffening: float,
    ):
        self._merged = len(probes_deg) if evenly_spaced(probes_deg) else 1
        self._sub_interval_s, self._at_rest_hz, self._stiffening = sub_interval_s, at_rest_hz, stiffening
        self.hz, self.locked = np.full((blades, 1), at_rest_hz), np.zeros((blades, 1), bool)
        self.halves, self.elapsed = np.zeros((2, 5, blades)), np.zeros(2)
        """The open sub-interval's sums by half, and its revolutions and seconds."""
        self.latest = np.full((2, blades), np.nan)
        self.modulation, self.blind = np.zeros((2, blades)), np.zeros(blades, bool)

    def learn(self, windows: list[Window]) -> None:
        """It has nothing to learn."""

    def forget(self, blade: int) -> None:
        self.halves[..., blade], self.modulation[:, blade], self.locked[blade] = 0, 0, False

    def modes_hz(self, speed_hz: np.ndarray | float) -> np.ndarray:
        return np.array([np.sqrt(self._at_rest_hz**2 + self._stiffening * speed_hz**2)])

    @property
    def latest_hz(self) -> np.ndarray:
        """The frequencies, where known, and their standard errors."""
        return np.array([np.where(self.locked, self.hz, np.nan), FREQUENCY_ERROR * self.hz])

    def hz_at(self, speed_hz: float) -> np.ndarray:
        return np.where(self.locked, self.hz, self.modes_hz(speed_hz))

    def measure(self, window: Window) -> Vibration:
        """A sub-interval may span frames. Its cycles go to the revolution in which it ends."""
        (first, stop), merged = window.own, self._merged
        blades = len(window.deflections_mm)
        size = np.abs(np.nan_to_num(window.deflections_mm))
        series = np.where(size > OUTLIER * size.mean(axis=1, keepdims=True), np.nan, window.deflections_mm)
        series = series.astype(float).reshape(blades, -1, window.probes // merged)
        series = np.pad(series, ((0, 0), (1, 1), (0, 0)), constant_values=np.nan)
        last = stop * window.probes == window.deflections_mm.shape[1]
        length = max(round(self._sub_interval_s * window.speed_hz), -(-LEAST_SAMPLES // merged))
        expected_hz = float(self.modes_hz(window.speed_hz)[0])
        amplitude, cycles = np.zeros((2, blades, 1, stop - first))
        blind, row = [], first
        while row < stop:
            half = int(self.elapsed[0] >= length // 2)
            rows = min(max(int((length if half else length // 2) - self.elapsed[0]), 1), stop - row)
            self.halves[half] += _sums(series[:, row * merged : (row + rows) * merged + 2])
            self.elapsed += rows, window.periods_s[row - first : row - first + rows].sum()
            row += rows
            if self.elapsed[0] >= length or (last and row == stop and 2 * self.elapsed[0] >= length):
                blind.append(self._close(expected_hz))
                amplitude[:, 0, row - first - 1] = np.nan_to_num(self.latest[0])
                cycles[:, 0, row - first - 1] = np.nan_to_num(self.latest[1]) * self.elapsed[1]
                self.halves[:], self.elapsed[:] = 0, 0
        self.blind = np.mean(blind, axis=0) > 0.5 if blind else self.blind
        modulated = self.modulation[0] > MODULATION * self.modulation[1]
        return Vibration(
            amplitude,
            cycles,
            self.latest[1][:, None],
            self.blind[:, None],
            amplitude.max(axis=2) * modulated[:, None],
            np.zeros(blades),
        )

    def _close(self, expected_hz: float) -> np.ndarray:
        """Solve the sub-interval that has ended. Gives the blades that it was blind to."""
        rate_hz = self._merged * self.elapsed[0] / self.elapsed[1]
        self.latest = np.array(_solve(self.halves.sum(axis=0), rate_hz, expected_hz))
        early, late = (_solve(half, rate_hz, expected_hz)[0] for half in self.halves)
        # Weighted to the large amplitudes, which do the damage.
        self.modulation = MODULATION_MEMORY * self.modulation + np.nan_to_num(
            [np.abs(early - late), (early + late) / 2] * (early + late) ** 3
        )
        seen = np.isfinite(self.latest[1])[:, None]
        followed = np.where(
            self.locked,
            self.hz + FREQUENCY_GAIN * (self.latest[1][:, None] - self.hz),
            self.latest[1][:, None],
        )
        self.hz, self.locked = np.where(seen, followed, self.hz), self.locked | seen
        return ~seen[:, 0]

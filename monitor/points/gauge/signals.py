"""Keeps a gauge's latest samples, and takes a spectrum whenever one would show something new.

None of it is saved with the damage: after a restart, the series of spectra begins anew.
"""

import numpy as np

from damage.jit import kernel
from dsp.spectra import LEAST_SAMPLES, frame_size, pooled_spectrum
from monitor.points.conditions import Conditions
from monitor.records.signals import Spectrum, Waveform
from monitor.records.values import number

SAMPLES_A_SPECTRUM = 6e6  # in steady running, so that spectra cost little beside the counting
SHORTEST_WAIT_S, LONGEST_WAIT_S = 120.0, 1800.0
FIRST_WAIT_S, WAIT_GROWS = 0.9, 1.2  # so that a short recording has a waterfall too
SPEED_STEP = 0.005  # of rated speed
RUN_UP_SPECTRA, FORGOTTEN_S = 300, 3600.0  # more within about this time widen the step: the speed hunts
LOUDER, AUDIBLE = 1.5, 0.05  # times the loudest that has had a spectrum; of the fatigue limit
FADES = 0.8  # at each regular spectrum, so that a later burst gets one too
LARGEST_MPA = float(np.finfo(np.float16).max)

NONE, STEADY, TRANSIENT = range(3)
PACE = np.dtype(
    [(name, "i8") for name in ("regular_ns", "transient_ns")]
    + [(name, "f8") for name in ("wait_s", "speed_rpm", "loudest_mpa", "recent")]
)


@kernel
def _choose(
    paces: np.ndarray, rows: np.ndarray, wait_s: float, step_rpm: float, audible_mpa: float
) -> np.ndarray:
    """For each of the `INTERVAL` rows, which kind of spectrum is taken at its end."""
    pace, kinds = paces[0], np.zeros(len(rows), np.int8)
    for n in range(len(rows)):
        time_ns, speed, amplitude = rows[n]["start_ns"], rows[n]["speed_rpm"], rows[n]["amplitude_mpa"]
        if abs(time_ns - pace["regular_ns"]) >= pace["wait_s"] * 1e9:
            kinds[n], pace["regular_ns"] = STEADY, time_ns
            pace["loudest_mpa"] *= FADES
            pace["wait_s"] = min(max(pace["wait_s"] * WAIT_GROWS, FIRST_WAIT_S), wait_s)
        elif amplitude > max(LOUDER * pace["loudest_mpa"], audible_mpa):
            kinds[n] = STEADY
        if np.isnan(pace["speed_rpm"]):
            pace["speed_rpm"] = speed
        change = abs(speed - pace["speed_rpm"])
        if change >= step_rpm:
            recent = pace["recent"] * np.exp(-abs(time_ns - pace["transient_ns"]) / 1e9 / FORGOTTEN_S)
            if change >= step_rpm * max((recent / RUN_UP_SPECTRA) ** 3, 1.0):
                kinds[n], pace["speed_rpm"] = TRANSIENT, speed
                pace["transient_ns"], pace["recent"] = time_ns, recent + 1
        if kinds[n] != NONE and amplitude > pace["loudest_mpa"]:
            pace["loudest_mpa"] = amplitude
    return kinds


class SignalTap:
    def __init__(self, conditions: Conditions, fatigue_limit_mpa: float):
        self._conditions, self._audible_mpa = conditions, AUDIBLE * fatigue_limit_mpa
        self._pace = np.zeros(1, PACE)
        self._pace["speed_rpm"] = np.nan
        self._rate_hz = self._scale = 0.0
        self._size = self._end_ns = 0
        self.break_off()

    def break_off(self) -> None:
        """What comes next does not follow on."""
        self._tail = np.empty(0, np.float32)
        self._speed_believed = False

    def feed(
        self, values: np.ndarray, edges: np.ndarray, rows: np.ndarray, clock: np.void, epoch: int
    ) -> list[Spectrum]:
        """Take samples among which the `INTERVAL` rows end at `edges`. The `CLOCK` has not yet had them."""
        anchor_ns, fed = int(clock["anchor_ns"]), int(clock["fed"])
        self._rate_hz, self._scale = float(clock["rate_hz"]), float(clock["scale"])
        if not len(self._tail):
            self._size = frame_size(self._rate_hz)
        first = int(edges.searchsorted(self._size - len(self._tail)))
        spectra = []
        if len(edges):
            self._speed_believed = not np.isnan(rows["speed_rpm"][-1])
            wait_s = min(max(SAMPLES_A_SPECTRUM / self._rate_hz, SHORTEST_WAIT_S), LONGEST_WAIT_S)
            step_rpm = SPEED_STEP * self._conditions.machine.rated_speed_rpm
            kinds = _choose(self._pace, rows[first:], wait_s, step_rpm, self._audible_mpa)
            if len(chosen := kinds.nonzero()[0]):
                ends = edges[first + chosen]
                middles_s = (fed + ends - self._size / 2) / self._rate_hz
                times_ns = anchor_ns + np.rint(middles_s * 1e9).astype(np.int64)
                speeds = rows["speed_rpm"][first + chosen]  # at their starts, and NaN if not believed
                if not np.isnan(speeds).all():
                    speeds = np.where(np.isnan(speeds), np.nan, self._conditions.speed_rpm(times_ns))
                for kind, end, time_ns, speed in zip(kinds[chosen], ends, times_ns, speeds, strict=True):
                    frame = self._in_mpa(self._frame(values[:end]))
                    if np.abs(frame).max() < LARGEST_MPA / 2:  # nor is any missing
                        lines = pooled_spectrum(frame)
                        about = int(time_ns), bool(kind == TRANSIENT), epoch, self._rate_hz, self._size
                        spectra.append(
                            Spectrum(*about, number(speed), float(lines.max()), lines.astype("<f2"))
                        )
        self._tail = self._frame(values)
        self._end_ns = anchor_ns + round((fed + len(values)) * 1e9 / self._rate_hz)
        return spectra

    def _frame(self, values: np.ndarray) -> np.ndarray:
        """A copy of the samples that end with these."""
        if len(values) >= self._size:
            return values[-self._size :].copy()
        return np.concatenate([self._tail[len(values) - self._size :], values]) if len(values) else self._tail

    def _in_mpa(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore", invalid="ignore"):
            return np.multiply(values, self._scale, dtype=np.float32)

    def waveform(self, epoch: int, last: bool) -> Waveform | None:
        if len(self._tail) < LEAST_SAMPLES:
            return None
        start_ns = self._end_ns - round(len(self._tail) * 1e9 / self._rate_hz)
        middle_ns = np.array([(start_ns + self._end_ns) // 2])
        speed_rpm = number(self._conditions.speed_rpm(middle_ns)[0]) if self._speed_believed else None
        return Waveform(start_ns, self._rate_hz, self._in_mpa(self._tail), epoch, speed_rpm, last)

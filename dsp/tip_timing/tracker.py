"""The tracker: each blade's envelope, with its frequency, damping and noise learnt from the data."""

from typing import NamedTuple

import numpy as np

from dsp.jit import kernel
from dsp.state import Stage
from dsp.tip_timing import common_motion, search, smoother
from dsp.tip_timing.window import Motion, Window

# When to search, which costs far more than smoothing.
SEARCH_EVERY = 4  # frames between a blade's turns
BLADES_A_ROUND = 30  # each so many blades lengthen that wait, which bounds the cost of a frame
WOKEN = 2.0  # a blade whose power has grown by this factor does not wait for its turn
RAMP_SEARCH_FRAMES = 2  # on a ramp, more frames would smear the peak

# Learning the variances.
LEARNING_GAIN = 0.25  # one frame's scores are noisy, so only this share of a small correction is taken
FAR_OFF = 2.5  # a variance wrong by this factor is corrected in full, and the frame smoothed again
MOST_PASSES = 10  # bounds the cost of a frame that does not settle
LEAST_RATIO, MOST_RATIO = 0.02, 1e4  # in one pass; a burst must be followed at once, a lull need not be
MOST_REJECTED = 4  # more outliers in a frame are motion that the model is too narrow for
WIDENING = 2 * FAR_OFF  # of the variances then, enough to cause another pass
FLOOR_OF_POWER, FLOOR_OF_NOISE = 1e-5, 1e-3  # a variance is only ever scaled, so it must not reach zero
FIRST_SIGNAL_TO_NOISE = 10  # a new blade's motion is first taken to be mostly vibration
PRIOR_OF_POWER = 4  # the first state's variance: wide, so that the data decide
LEAST_NOISE_MM2 = 1e-8  # for a blade that is perfectly still

# The share that is carried from one frame to the next.
FREQUENCY_MEMORY = 0.8
RAMP_MEMORY = 0.2  # short, as the frequency moves with the speed
POWER_MEMORY = 0.97  # long, as damping shows only over many decay times

# Damping ratios: the range that is believed of a blade, and the value before any is measured.
LEAST_DAMPING, USUAL_DAMPING, MOST_DAMPING = 1e-5, 1e-3, 0.01

# When a mode is believed.
CLEAR_OF_VARIANCE = 4  # its envelope stands two standard deviations from zero
LOCKED_SIGNAL_TO_NOISE = 3  # at most a third of the blade's power is left as noise
ONE_SIDED = 0.9  # beyond this the probes see only one of its quadratures
CANCELLING = 3.5  # squared amplitudes sum to twice the power seen; at this many, modes hide each other
LOWEST_OF_EXPECTED = 0.3  # a crack may lower a frequency far more than anything raises it
MOST_FALL_OF_HZ2 = 100  # keeps f² positive when an overestimated stiffening meets a run-down

# Common motion.
SHORTEST_BIN_TURNS = 1 / 16  # on a wheel of many blades, bins then hold more arrivals and less noise
COMMON_OVER_NEXT_FRAME = 2  # what a first pass takes out, over the extra noise allowed in the next frame
COMMON_OVER_NEXT_PASS = 8  # and in the next pass, when most of it is gone

TINY = 1e-300  # keeps 0 / 0 out


@kernel
def _summarise(
    envelope: np.ndarray, hz: np.ndarray, times_s: np.ndarray, period_s: float
) -> tuple[np.ndarray, np.ndarray]:
    """The complex motion at `times_s`; and the envelope's power, turning and coherent power."""
    blades, modes, rows, _ = envelope.shape
    tips, sums = np.empty((blades, modes, rows), np.complex128), np.zeros((3, blades, modes))
    for blade, m in np.ndindex(blades, modes):
        z = envelope[blade, m]
        power = along = across = 0.0
        for row in range(rows):
            cosine, sine = smoother.cos_sin(hz[blade, m] * times_s[blade, row])
            tips[blade, m, row] = complex(z[row, 0], -z[row, 1]) * complex(cosine, sine)
            power += z[row, 0] ** 2 + z[row, 1] ** 2
            if row:
                along += z[row, 0] * z[row - 1, 0] + z[row, 1] * z[row - 1, 1]
                across += z[row, 0] * z[row - 1, 1] - z[row, 1] * z[row - 1, 0]
        sums[0, blade, m] = power / rows
        sums[1, blade, m] = np.arctan2(across, along) / (2 * np.pi * period_s)
        sums[2, blade, m] = np.hypot(along, across) / rows
    return tips, sums


@kernel
def _typical_power(x: np.ndarray) -> np.ndarray:
    """The square of each blade's mean size, which a false pulse hardly moves."""
    power = np.empty(len(x))
    for blade in range(len(x)):
        total, count = 0.0, 0
        for value in x[blade]:
            if not np.isnan(value):
                total, count = total + abs(value), count + 1
        power[blade] = (total / max(count, 1)) ** 2 + LEAST_NOISE_MM2
    return power


@kernel
def _mean_square(x: np.ndarray, first: int, stop: int) -> np.ndarray:
    """Of each blade's deflections between these arrivals."""
    return np.array([np.nanmean(row[first:stop] ** 2) + LEAST_NOISE_MM2 for row in x])


@kernel
def _update_variances(
    blades: np.ndarray,
    scores: np.ndarray,
    typical: np.ndarray,
    unsettled_anyway: np.ndarray,
    process_noise: np.ndarray,
    noise: np.ndarray,
) -> np.ndarray:
    """Scale each variance by what its score found over what it expected. Returns the blades far off."""
    modes, far = process_noise.shape[1], unsettled_anyway[blades]
    before, wanted = np.empty(modes + 1), np.empty(modes + 1)
    for n, blade in enumerate(blades):
        for m in range(modes + 1):  # the last is the noise
            if m < modes:
                score, before[m] = scores[blade, m], process_noise[blade, m]
                found, expected = score[smoother.PROCESS_FOUND], score[smoother.PROCESS_EXPECTED]
            else:
                score, before[m] = scores[blade, 0], noise[blade]
                found, expected = score[smoother.NOISE_FOUND], score[smoother.NOISE_EXPECTED]
            ratio = min(max((found + TINY) / (expected + TINY), LEAST_RATIO), MOST_RATIO)
            if score[smoother.REJECTED] > MOST_REJECTED:
                ratio *= WIDENING
            floor = FLOOR_OF_POWER * typical[blade] + FLOOR_OF_NOISE * noise[blade] * (m < modes)
            wanted[m] = max(before[m] * ratio, floor)
            far[n] |= not 1 / FAR_OFF <= wanted[m] / before[m] <= FAR_OFF
        gain = 1 if far[n] else LEARNING_GAIN
        for m in range(modes):
            process_noise[blade, m] += gain * (wanted[m] - before[m])
        noise[blade] += gain * (wanted[-1] - before[-1])
    return blades[far]


class _Fit(NamedTuple):
    """What smoothing a frame gives."""

    motion: Motion
    power: np.ndarray
    turning_hz: np.ndarray
    """Each frequency, less the model's."""
    weight: np.ndarray
    """Of that."""
    left_out: np.ndarray
    """Each deflection's distance from what the others predict."""


class Tracker(Stage):
    """Frequencies follow f² = f₀² + B (rev/s)², from the modes' approximate ones at rated speed."""

    SAVED = {
        "stiffening": "stiffening",
        "speed_hz": "speed_hz",
        "hz": "hz",
        "evidence": "evidence",
        "locked": "locked",
        "force": "process_noise",
        "noise": "noise",
        "mean_force": "mean_process_noise",
        "mean_power": "mean_power",
        "understood": "explained_mm2",
        "common": "common",
        "frames": "frames",
        "latest_hz": "latest_hz",
    }

    def __init__(self, blades: int, rated_hz: list[float], stiffening: list[float], rated_speed_hz: float):
        self._given = tuple(stiffening)
        self._at_rest_hz2 = tuple(np.square(rated_hz) - np.multiply(stiffening, rated_speed_hz**2))
        shape = (blades, len(rated_hz))
        self.stiffening, self.speed_hz = np.array(stiffening), np.array([rated_speed_hz])
        self.hz = np.full(shape, rated_hz, float)  # by rows, as when restored: it must round alike
        self.evidence, self.locked = np.zeros(shape), np.zeros(shape, bool)
        self.process_noise, self.noise = np.full(shape, np.nan), np.full(blades, np.nan)
        self.mean_process_noise, self.mean_power = np.zeros(shape), np.zeros(shape)
        self.explained_mm2 = np.zeros(blades)
        """The power of each blade's motion when it was last locked on, or last searched."""
        self.common, self.frames = np.zeros(1), np.zeros(1, np.int64)
        self.latest_hz = np.full((2, *shape), np.nan)
        """The frequencies in the frame just measured, where locked on, and their standard errors."""

    def forget(self, blade: int) -> None:
        self.hz[blade], self.noise[blade] = self._expected_hz(), np.nan
        self.locked[blade] = False
        self.evidence[blade] = self.mean_process_noise[blade] = self.mean_power[blade] = 0

    def rest(self, speed_hz: float) -> None:
        """Let a frame pass that the blades' own models are of no use for."""
        self.hz, self.speed_hz = self.hz_at(speed_hz), np.array([speed_hz])
        self.locked = np.zeros_like(self.locked)
        self.explained_mm2, self.latest_hz = 0 * self.explained_mm2, np.nan * self.latest_hz

    def modes_hz(self, speed_hz: np.ndarray | float) -> np.ndarray:
        """As configured."""
        return np.sqrt(self._at_rest_hz2 + np.multiply(self._given, speed_hz**2))

    def _expected_hz(self) -> np.ndarray:
        return self.modes_hz(self.speed_hz[0])

    def damping(self) -> np.ndarray:
        """The ratio of each mode, over the wheel."""
        return (self._decay_per_s() / (2 * np.pi * self.hz)).mean(axis=0)

    def hz_at(self, speed_hz: float) -> np.ndarray:
        if speed_hz == self.speed_hz[0]:
            return self.hz
        squared = self.hz**2
        stiffened = squared + self.stiffening * (speed_hz**2 - self.speed_hz**2)
        return np.sqrt(np.maximum(stiffened, squared / MOST_FALL_OF_HZ2))

    def _decay_per_s(self) -> np.ndarray:
        """Of a steady random response, whose power is the process noise over the decay."""
        omega = 2 * np.pi * self.hz
        ratio = self.mean_process_noise / (self.mean_power * omega + TINY)
        return omega * np.where(self.mean_power > 0, ratio.clip(LEAST_DAMPING, MOST_DAMPING), USUAL_DAMPING)

    def learn(self, windows: list[Window]) -> None:
        """Look for the frequencies in the first frames, before any is measured."""
        self.hz, self.speed_hz = self.hz_at(windows[0].speed_hz), np.array([windows[0].speed_hz])
        self._search(
            windows[: RAMP_SEARCH_FRAMES if windows[0].ramping else None], np.ones(len(self.hz), bool)
        )

    def _search(self, windows: list[Window], due: np.ndarray) -> bool:
        """For the modes not locked on, of the blades that are `due`. Says whether any was found."""
        found = False
        for blade in np.flatnonzero(due & ~self.locked.all(axis=1)):
            parts = [(window.deflections_mm[blade], window.times_s[blade]) for window in windows]
            known_hz = np.where(self.locked[blade], self.hz[blade], np.nan)
            hz = search.find_hz(parts, known_hz, self._expected_hz(), windows[0].speed_hz)
            if (new := np.isnan(known_hz) & ~np.isnan(hz)).any():
                self.hz[blade, new], self.evidence[blade, new] = hz[new], 0
                self.locked[blade, new] = True
                found = True
        return found

    def _search_residuals(self, window: Window, left_out: np.ndarray, due: np.ndarray) -> bool:
        """A weak mode is lost among the skirts of strong ones, but shows in what the smoother leaves."""
        found, own = False, slice(window.own[0] * window.probes, None)
        missing = (due & self.locked.any(axis=1))[:, None] & ~self.locked
        for blade, mode in np.argwhere(missing).tolist():
            parts = [(left_out[blade, own], window.times_s[blade, own])]
            if hz := search.strongest(parts, self._expected_hz(), mode, window.speed_hz)[1]:
                self.hz[blade, mode], self.evidence[blade, mode] = hz, 0
                found = True
        return found

    def measure(self, window: Window) -> Motion:
        """One frame's vibration: search for the modes not locked on, smooth, and learn from the result."""
        change_hz2 = window.speed_hz**2 - self.speed_hz[0] ** 2
        self.hz, self.speed_hz = self.hz_at(window.speed_hz), np.array([window.speed_hz])
        self.frames = self.frames + 1
        typical, blades = _typical_power(window.deflections_mm), len(self.hz)
        # A few blades a frame, so that a quiet wheel costs little; and at once any that has woken.
        turn = (np.arange(blades) + self.frames) % (SEARCH_EVERY * (1 + blades // BLADES_A_ROUND)) == 0
        woken = typical > WOKEN * self.explained_mm2
        searched = (turn | woken) & ~self.locked.all(axis=1)
        self._search([window], searched)
        fit = self._fit(window, typical)
        found_anew = self._search([window], woken & ~searched)
        found_weak = self._search_residuals(window, fit.left_out, turn | woken)
        if found_anew or found_weak:
            fit = self._fit(window, typical)
        self.explained_mm2 = np.where(woken | turn | self.locked.all(axis=1), typical, self.explained_mm2)
        self._follow(window, fit.turning_hz, fit.weight, change_hz2)
        self.mean_process_noise = POWER_MEMORY * self.mean_process_noise + self.process_noise
        self.mean_power = POWER_MEMORY * self.mean_power + fit.power
        # The envelope's phase diffuses, which bounds how well one frame can show its frequency.
        error_hz = np.sqrt(self.process_noise / (fit.power + TINY) / window.periods_s.sum()) / (2 * np.pi)
        self.latest_hz = np.array([np.where(self.locked, fit.motion.hz, np.nan), error_hz])
        return fit.motion

    def _fit(self, window: Window, typical: np.ndarray) -> _Fit:
        """Smooth the frame, and judge which modes are locked on."""
        envelope, variance, left_out, scores = self._smooth(window, typical)
        middles = slice(window.own[0] * window.probes + window.probes // 2, None, window.probes)
        tips, (power, turning_hz, coherent) = _summarise(
            envelope, self.hz, window.times_s[:, middles], window.periods_s.mean()
        )
        mean_variance = variance.mean(axis=2)
        noise = self.noise[:, None]
        clear = coherent > np.maximum(noise + search.STILL_MM2, CLEAR_OF_VARIANCE * mean_variance)
        # Motion that is left as noise, or a mode that is no longer narrow, has lost its model.
        wandering = self.process_noise / window.speed_hz > power / 2
        self.locked = clear & ~wandering & (noise <= typical[:, None] / LOCKED_SIGNAL_TO_NOISE)
        seen_mm2 = _mean_square(
            window.deflections_mm, window.own[0] * window.probes, window.own[1] * window.probes
        )
        cancelling = ((power + mean_variance).sum(axis=1) > CANCELLING * seen_mm2) & (power.shape[1] > 1)
        motion = Motion(
            tips,
            variance,
            hz=self.hz + turning_hz * clear,
            clear=self.locked,
            blind=(scores[..., smoother.ONE_SIDED] > ONE_SIDED) | cancelling[:, None],
            misfit_mm=np.sqrt(np.maximum(2 * noise, power * wandering)),
            assumed_mm=np.zeros(power.shape),
        )
        return _Fit(motion, power, turning_hz, coherent * clear, left_out)

    def _follow(self, window: Window, turning_hz: np.ndarray, weight: np.ndarray, change_hz2: float) -> None:
        """An envelope turns by as much as its frequency is off."""
        self.evidence = self.evidence * (RAMP_MEMORY if window.ramping else FREQUENCY_MEMORY) + weight
        step_hz = turning_hz * weight / np.maximum(self.evidence, TINY)
        expected_hz = self._expected_hz()
        self.hz = np.clip(
            self.hz + step_hz, LOWEST_OF_EXPECTED * expected_hz, (1 + search.WIDE) * expected_hz
        )
        if window.ramping and change_hz2 and len(self.hz) >= common_motion.LEAST_BLADES:
            shared = np.median(2 * self.hz * step_hz * self.locked, axis=0) / change_hz2
            most = (self.hz.min(axis=0) / window.speed_hz) ** 2
            self.stiffening = np.clip(self.stiffening + LEARNING_GAIN * shared, 0, most)

    def _smooth(self, window: Window, typical: np.ndarray) -> tuple[np.ndarray, ...]:
        """Smooth again, with updated parameters, for as long as the data is far from what they predict."""
        (blades, modes), own, probes = self.hz.shape, window.own, window.probes
        x, t = window.deflections_mm.copy(), window.times_s
        envelope = np.empty((blades, modes, own[1] - own[0], 2))
        variance = np.empty(envelope.shape[:3])
        left_out, scores = np.empty_like(x), np.empty((blades, modes, 6))
        new = np.isnan(self.noise)
        self.noise[new] = typical[new] / FIRST_SIGNAL_TO_NOISE
        self.process_noise[new] = typical[new, None]
        unsettled = np.arange(blades)
        decay, common, prior = self._decay_per_s(), float(self.common[0]), PRIOR_OF_POWER * typical
        # With too few probes to part the modes in one revolution, letting them leap would only inflate them.
        blows = window.blows_mm if modes == 1 or probes >= 2 * modes else np.zeros_like(x)
        looking = blades >= common_motion.LEAST_BLADES
        bin_turns = common_motion.ARRIVALS_A_BIN / (blades * probes)
        bin_s = min(max(bin_turns, SHORTEST_BIN_TURNS), 1) / window.speed_hz
        for attempt in range(MOST_PASSES):
            model = self.hz, decay, self.process_noise, self.noise + common, prior, blows
            results = envelope, variance, left_out, scores
            smoother.smooth((0,) * modes, unsettled, x, t, probes, own, model, results)
            if looking and attempt < MOST_PASSES // 2:
                taken = common_motion.remove_common_motion(x, t, left_out, own[0] * probes, bin_s)
                if attempt == 0:
                    self.common = np.array([taken / COMMON_OVER_NEXT_FRAME])
                looking = taken > 0
                if looking:
                    common = taken / COMMON_OVER_NEXT_PASS
                    continue
            common = 0.0
            unsettled_anyway = new & (attempt <= MOST_PASSES // 2)
            unsettled = _update_variances(
                unsettled, scores, typical, unsettled_anyway, self.process_noise, self.noise
            )
            if not len(unsettled):
                break
        return results

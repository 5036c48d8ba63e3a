"""The tracker: each blade's envelope, with its frequency, damping and noise learnt from the data."""

import numpy as np

from dsp.jit import kernel
from dsp.state import Stage
from dsp.tip_timing import common_motion, search, smoother
from dsp.tip_timing.window import Vibration, Window

SEARCH_EVERY = 4
WOKEN = 2.0
LEARNING_GAIN, MOST_PASSES, SURPRISE = 0.25, 10, 2.5
FREQUENCY_MEMORY, RAMP_MEMORY, POWER_MEMORY = 0.8, 0.2, 0.97  # kept from one frame to the next
LEAST_NOISE_MM2 = 1e-8
LEAST_DAMPING, USUAL_DAMPING, MOST_DAMPING = 1e-5, 1e-3, 0.01  # ratios
ONE_SIDED = 0.9


@kernel
def _summarise(
    envelope: np.ndarray, variance: np.ndarray, periods_s: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Amplitudes; and by blade and mode, the envelope's power, turning, coherent power and variance.

    Smoothing errs low. So amplitudes lie one standard deviation above and below the estimate in turn,
    which gives the damage expected under the posterior, whatever the S-N curve.
    """
    blades, modes, rows, _ = envelope.shape
    amplitude, sums, period_s = (
        np.empty((blades, modes, rows)),
        np.zeros((4, blades, modes)),
        periods_s.mean(),
    )
    for blade, m in np.ndindex(blades, modes):
        z, power, doubt, along, across = envelope[blade, m], 0.0, 0.0, 0.0, 0.0
        for row in range(rows):
            p, v = z[row, 0] ** 2 + z[row, 1] ** 2, max(variance[blade, m, row], 0.0)
            amplitude[blade, m, row] = np.sqrt(p + v + (2 * (row & 1) - 1) * np.sqrt(2 * p * v))
            power, doubt = power + p, doubt + v
            if row:
                along += z[row, 0] * z[row - 1, 0] + z[row, 1] * z[row - 1, 1]
                across += z[row, 0] * z[row - 1, 1] - z[row, 1] * z[row - 1, 0]
        turning_hz = np.arctan2(across, along) / (2 * np.pi * period_s)
        for n, figure in enumerate((power / rows, turning_hz, np.hypot(along, across) / rows, doubt / rows)):
            sums[n, blade, m] = figure
    return amplitude, sums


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
def _mend(
    blades: np.ndarray,
    scores: np.ndarray,
    typical: np.ndarray,
    anyway: np.ndarray,
    force: np.ndarray,
    noise: np.ndarray,
) -> np.ndarray:
    """Scale each variance by what its score found over what it expected. Returns the blades far off."""
    modes, far = force.shape[1], anyway[blades]
    before, wanted = np.empty(modes + 1), np.empty(modes + 1)
    for n, blade in enumerate(blades):
        for m in range(modes + 1):  # the last is the noise
            if m < modes:
                score, column, before[m] = scores[blade, m], smoother.FORCE_FOUND, force[blade, m]
            else:
                score, column, before[m] = scores[blade, 0], smoother.NOISE_FOUND, noise[blade]
            ratio = min(max((score[column] + 1e-300) / (score[column + 1] + 1e-300), 0.02), 1e4)
            ratio *= 2 * SURPRISE if score[smoother.REJECTED] > 4 else 1
            wanted[m] = max(before[m] * ratio, 1e-5 * typical[blade] + 1e-3 * noise[blade] * (m < modes))
            far[n] |= not 1 / SURPRISE <= wanted[m] / before[m] <= SURPRISE
        gain = 1 if far[n] else LEARNING_GAIN
        for m in range(modes):
            force[blade, m] += gain * (wanted[m] - before[m])
        noise[blade] += gain * (wanted[-1] - before[-1])
    return blades[far]


class Tracker(Stage):
    """Frequencies follow f² = f₀² + B (rev/s)², from the modes' approximate ones at rated speed."""

    SAVED = {
        "stiffening": "stiffening",
        "speed_hz": "speed_hz",
        "hz": "hz",
        "evidence": "evidence",
        "locked": "locked",
        "force": "force",
        "noise": "noise",
        "mean_force": "mean_force",
        "mean_power": "mean_power",
        "understood": "understood",
        "common": "common",
        "frames": "frames",
    }

    def __init__(self, blades: int, rated_hz: list[float], stiffening: list[float], rated_speed_hz: float):
        self._given = tuple(stiffening)
        self._at_rest_hz2 = tuple(np.square(rated_hz) - np.multiply(stiffening, rated_speed_hz**2))
        shape = (blades, len(rated_hz))
        self.stiffening, self.speed_hz = np.array(stiffening), np.array([rated_speed_hz])
        self.hz = np.broadcast_to(rated_hz, shape).astype(float)
        self.evidence, self.locked = np.zeros(shape), np.zeros(shape, bool)
        self.force, self.noise = np.full(shape, np.nan), np.full(blades, np.nan)
        self.mean_force, self.mean_power = np.zeros(shape), np.zeros(shape)
        self.understood = np.zeros(blades)
        """The power of each blade's motion when it was last locked on, or last searched."""
        self.common, self.frames = np.zeros(1), np.zeros(1, np.int64)

    def forget(self, blade: int) -> None:
        self.hz[blade], self.noise[blade] = self._expected_hz(), np.nan
        self.locked[blade] = self.evidence[blade] = self.mean_force[blade] = self.mean_power[blade] = 0

    def _expected_hz(self) -> np.ndarray:
        return np.sqrt(self._at_rest_hz2 + np.multiply(self._given, self.speed_hz**2))

    def hz_at(self, speed_hz: float) -> np.ndarray:
        if speed_hz == self.speed_hz[0]:
            return self.hz
        squared = self.hz**2
        return np.sqrt(
            np.maximum(squared + self.stiffening * (speed_hz**2 - self.speed_hz**2), squared / 100)
        )

    def _decay_per_s(self) -> np.ndarray:
        """Of a steady random response, whose power is the force over the decay."""
        omega = 2 * np.pi * self.hz
        ratio = self.mean_force / (self.mean_power * omega + 1e-300)
        return omega * np.where(self.mean_power > 0, ratio.clip(LEAST_DAMPING, MOST_DAMPING), USUAL_DAMPING)

    def learn(self, windows: list[Window]) -> None:
        """Look for the frequencies in the first frames, before any is measured."""
        self.hz, self.speed_hz = self.hz_at(windows[0].speed_hz), np.array([windows[0].speed_hz])
        self._search(windows[: 2 if windows[0].ramping else None], np.ones(len(self.hz), bool))

    def _search(self, windows: list[Window], due: np.ndarray) -> bool:
        """For the modes not locked on, of the blades that are `due`. Says whether any was found."""
        found = False
        for blade in np.flatnonzero(due & ~self.locked.all(axis=1)):
            parts = [(window.deflections_mm[blade], window.times_s[blade]) for window in windows]
            known_hz = np.where(self.locked[blade], self.hz[blade], np.nan)
            hz = search.find_hz(parts, known_hz, self._expected_hz(), windows[0].speed_hz)
            if (new := np.isnan(known_hz) & ~np.isnan(hz)).any():
                self.hz[blade, new], self.evidence[blade, new] = hz[new], 0
                self.locked[blade, new] = found = True
        return found

    def _search_residuals(self, window: Window, left_out: np.ndarray, due: np.ndarray) -> bool:
        """A weak mode is lost among the skirts of strong ones, but shows in what the smoother leaves."""
        found, own = False, slice(window.own[0] * window.probes, None)
        missing = (due & self.locked.any(axis=1))[:, None] & ~self.locked
        for blade, mode in np.argwhere(missing).tolist():
            parts = [(left_out[blade, own], window.times_s[blade, own])]
            if hz := search.strongest(parts, self._expected_hz(), mode, window.speed_hz)[1]:
                self.hz[blade, mode], self.evidence[blade, mode], found = hz, 0, True
        return found

    def measure(self, window: Window) -> Vibration:
        spin_change = window.speed_hz**2 - self.speed_hz[0] ** 2
        self.hz, self.speed_hz = self.hz_at(window.speed_hz), np.array([window.speed_hz])
        self.frames = self.frames + 1
        typical, blades = _typical_power(window.deflections_mm), len(self.hz)
        # A few blades a frame, so that a quiet wheel costs little; and at once any that has woken.
        turn = (np.arange(blades) + self.frames) % (SEARCH_EVERY * (1 + blades // 30)) == 0
        woken = typical > WOKEN * self.understood
        searched = (turn | woken) & ~self.locked.all(axis=1)
        self._search([window], searched)
        vibration, power, turning_hz, weight, left_out = self._fit(window, typical)
        if self._search([window], woken & ~searched) | self._search_residuals(window, left_out, turn | woken):
            vibration, power, turning_hz, weight, _ = self._fit(window, typical)
        self.understood = np.where(woken | turn | self.locked.all(axis=1), typical, self.understood)
        self._follow(window, turning_hz, weight, spin_change)
        self.mean_force = POWER_MEMORY * self.mean_force + self.force
        self.mean_power = POWER_MEMORY * self.mean_power + power
        return vibration

    def _fit(
        self, window: Window, typical: np.ndarray
    ) -> tuple[Vibration, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The vibration, its power, its frequency less the model's, the weight of that, and the residuals."""
        envelope, variance, left_out, scores = self._smooth(window, typical)
        amplitude, (power, turning_hz, coherent, doubt) = _summarise(envelope, variance, window.periods_s)
        noise = self.noise[:, None]
        clear = coherent > np.maximum(noise + search.STILL_MM2, 4 * doubt)
        # Motion that is left as noise, or a mode that is no longer narrow, has lost its model.
        wandering = self.force / window.speed_hz > power / 2
        self.locked = clear & ~wandering & (noise <= typical[:, None] / 3)
        first_s = window.times_s[0, window.own[0] * window.probes]
        phasor = envelope.view(complex)[:, :, 0, 0].conj() * np.exp(2j * np.pi * self.hz * first_s)
        measured_hz = self.hz + turning_hz * clear
        vibration = Vibration(
            amplitude,
            measured_hz[..., None] * window.periods_s,
            np.where(self.locked, measured_hz, np.nan),
            scores[..., smoother.ONE_SIDED] > ONE_SIDED,
            np.sqrt(np.maximum(2 * noise, power * wandering)),
            np.sqrt(self.noise),
            phasor * clear,
            np.sqrt(doubt),
        )
        return vibration, power, turning_hz, coherent * clear, left_out

    def _follow(self, window: Window, turning_hz: np.ndarray, weight: np.ndarray, spin_change: float) -> None:
        """An envelope turns by as much as its frequency is off."""
        self.evidence = self.evidence * (RAMP_MEMORY if window.ramping else FREQUENCY_MEMORY) + weight
        step_hz = turning_hz * weight / np.maximum(self.evidence, 1e-300)
        expected_hz = self._expected_hz()
        self.hz = np.clip(self.hz + step_hz, 0.3 * expected_hz, (1 + search.WIDE) * expected_hz)
        if window.ramping and spin_change and len(self.hz) >= common_motion.LEAST_BLADES:
            shared = np.median(2 * self.hz * step_hz * self.locked, axis=0) / spin_change
            most = (self.hz.min(axis=0) / window.speed_hz) ** 2
            self.stiffening = np.clip(self.stiffening + LEARNING_GAIN * shared, 0, most)

    def _smooth(self, window: Window, typical: np.ndarray) -> tuple[np.ndarray, ...]:
        """Smooth again, with mended parameters, for as long as the data is far from what they predict."""
        (blades, modes), own, probes = self.hz.shape, window.own, window.probes
        x, t = window.deflections_mm.copy(), window.times_s
        envelope = np.empty((blades, modes, own[1] - own[0], 2))
        variance = np.empty(envelope.shape[:3])
        left_out, scores = np.empty_like(x), np.empty((blades, modes, 6))
        new = np.isnan(self.noise)
        self.noise[new], self.force[new] = typical[new] / 10, typical[new, None]
        unsettled = np.arange(blades)
        decay, common = self._decay_per_s(), float(self.common[0])
        looking = blades >= common_motion.LEAST_BLADES
        bin_s = min(max(common_motion.ARRIVALS_A_BIN / (blades * probes), 1 / 16), 1) / window.speed_hz
        for attempt in range(MOST_PASSES):
            model = self.hz, decay, self.force, self.noise + common, 4 * typical
            results = envelope, variance, left_out, scores
            smoother.smooth((0,) * modes, unsettled, x, t, probes, own, model, results)
            if looking and attempt < MOST_PASSES // 2:
                taken = common_motion.remove_common_motion(x, t, left_out, own[0] * probes, bin_s)
                self.common = self.common if attempt else np.array([taken / 2])
                if looking := taken > 0:
                    common = taken / 8
                    continue
            common = 0.0
            anyway = new & (attempt <= MOST_PASSES // 2)
            unsettled = _mend(unsettled, scores, typical, anyway, self.force, self.noise)
            if not len(unsettled):
                break
        return results

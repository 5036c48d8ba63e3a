"""The tracker: each blade's envelope, with its frequency, damping and noise learnt from the data."""

import numpy as np

from dsp.jit import kernel
from dsp.tip_timing import common_motion, smoother
from dsp.tip_timing.search import explained
from dsp.tip_timing.window import Vibration, Window

SEARCH, WIDE_SEARCH, GRID_HZ = 0.07, 0.25, 0.4
SEARCH_EVERY = 4
FOUND_ABOVE_CHANCE = 16.0
LEARNING_GAIN, MOST_PASSES, SURPRISE = 0.25, 10, 2.5
FREQUENCY_MEMORY, RAMP_MEMORY, POWER_MEMORY = 0.8, 0.2, 0.97  # kept from one frame to the next
LEAST_NOISE_MM2 = 1e-8
LEAST_DAMPING, MOST_DAMPING = 1e-5, 0.01  # ratios
ONE_SIDED = 0.9


@kernel
def _summarise(
    envelope: np.ndarray, variance: np.ndarray, periods_s: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Amplitudes; and for each blade and mode, its mean power and the turning of its envelope.

    Smoothing errs low, so the amplitude is that which has the posterior's sixth moment: the one whose
    damage is the expected damage at a typical S-N exponent.
    """
    blades, modes, rows, _ = envelope.shape
    amplitude, sums = np.empty((blades, modes, rows)), np.zeros((3, blades, modes))
    for blade in range(blades):
        for m in range(modes):
            z, power, along, across = envelope[blade, m], 0.0, 0.0, 0.0
            for row in range(rows):
                p, v = (
                    z[row, 0] ** 2 + z[row, 1] ** 2,
                    max(variance[blade, m, row, 0] + variance[blade, m, row, 1], 0.0),
                )
                # (p³ + 9p²v + 18pv² + 6v³)^(1/3), to within 1%
                amplitude[blade, m, row] = np.sqrt(p + v * (3 * p + 4.4 * v) / (p + 2.42 * v + 1e-300))
                power += p
                if row:
                    along += z[row, 0] * z[row - 1, 0] + z[row, 1] * z[row - 1, 1]
                    across += z[row, 0] * z[row - 1, 1] - z[row, 1] * z[row - 1, 0]
            sums[0, blade, m] = power / rows
            sums[1, blade, m] = np.arctan2(across, along) / (2 * np.pi * periods_s.mean())
            sums[2, blade, m] = np.hypot(along, across) / rows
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


class Tracker:
    """Frequencies follow f² = f₀² + B (rev/s)². `rated_hz` are the modes' approximate ones at `rated_speed_hz`."""

    def __init__(self, blades: int, rated_hz: list[float], stiffening: list[float], rated_speed_hz: float):
        self._rated_hz, self._rated_speed_hz, self._given = tuple(rated_hz), rated_speed_hz, tuple(stiffening)
        shape = (blades, len(rated_hz))
        self.stiffening, self.speed_hz = np.array(stiffening), np.array([rated_speed_hz])
        self.hz = np.broadcast_to(rated_hz, shape).astype(float)
        self.evidence, self.locked = np.zeros(shape), np.zeros(shape, bool)
        self.force, self.noise = np.full(shape, np.nan), np.full(blades, np.nan)
        self.mean_force, self.mean_power = np.zeros(shape), np.zeros(shape)
        self.common, self.frames = np.zeros(1), np.zeros(1, np.int64)

    def forget(self, blade: int) -> None:
        self.hz[blade], self.locked[blade], self.evidence[blade] = (
            self._expected_hz(self.speed_hz[0]),
            False,
            0,
        )
        self.noise[blade], self.mean_force[blade], self.mean_power[blade] = np.nan, 0, 0

    def _expected_hz(self, speed_hz: float) -> np.ndarray:
        return np.sqrt(
            np.square(self._rated_hz) + np.array(self._given) * (speed_hz**2 - self._rated_speed_hz**2)
        )

    def hz_at(self, speed_hz: float) -> np.ndarray:
        return np.sqrt(
            np.maximum(self.hz**2 + self.stiffening * (speed_hz**2 - self.speed_hz**2), self.hz**2 / 100)
        )

    @property
    def decay_per_s(self) -> np.ndarray:
        """Of a steady random response, whose power is the force over the decay."""
        ratio = (self.mean_force + 1e-30) / (self.mean_power + 1e-30) / (2 * np.pi * self.hz)
        return (
            2
            * np.pi
            * self.hz
            * np.where(self.mean_power > 0, np.clip(ratio, LEAST_DAMPING, MOST_DAMPING), 1e-3)
        )

    def learn(self, windows: list[Window]) -> None:
        """Look for the frequencies in the first frames, before any is measured."""
        self.hz, self.speed_hz = self.hz_at(windows[0].speed_hz), np.array([windows[0].speed_hz])
        self._search(windows[: 2 if windows[0].ramping else None], np.flatnonzero(~self.locked.all(axis=1)))

    def _search(self, windows: list[Window], blades: np.ndarray) -> None:
        expected_hz = self._expected_hz(windows[0].speed_hz)
        for blade in blades:
            parts = [(window.deflections_mm[blade], window.times_s[blade]) for window in windows]
            parts = [(np.clip(x, *np.sqrt(_typical_power(x[None])) * [-6, 6]), t) for x, t in parts]
            total, count = sum(np.nansum(x**2) for x, _ in parts), sum(np.isfinite(x).sum() for x, _ in parts)
            chance = total / max(count, 1) * (FOUND_ABOVE_CHANCE + 4 * len(parts))
            for m in np.flatnonzero(~self.locked[blade]):
                others = np.delete(expected_hz, m)
                room = min([WIDE_SEARCH, *np.abs(others / expected_hz[m] - 1) / 2])
                # The wide search is believed only if one sine is most of the motion.
                for span, needed in ((min(SEARCH, room), chance), (room, max(chance, 0.6 * total))):
                    grid_hz = np.arange(1 - span, 1 + span, GRID_HZ / expected_hz[m]) * expected_hz[m]
                    power = sum(explained(x, t, grid_hz) for x, t in parts)
                    # Of aliases that fit alike, the one nearer the expected frequency wins.
                    best = np.argmax(power * (1 - 0.5 * np.abs(grid_hz / expected_hz[m] - 1)))
                    if power[best] > needed:
                        self.hz[blade, m], self.evidence[blade, m], self.locked[blade, m] = (
                            grid_hz[best],
                            0,
                            True,
                        )
                        if len(others) or power[best] > 0.6 * total:
                            break

    def measure(self, window: Window) -> Vibration:
        spin_change = window.speed_hz**2 - self.speed_hz[0] ** 2
        self.hz, self.speed_hz = self.hz_at(window.speed_hz), np.array([window.speed_hz])
        self.frames = self.frames + 1
        # A few blades a frame, so that a quiet wheel costs little.
        turn = (np.arange(len(self.hz)) + self.frames) % (SEARCH_EVERY * (1 + len(self.hz) // 30)) == 0
        self._search([window], np.flatnonzero(turn & ~self.locked.all(axis=1)))
        typical = _typical_power(window.deflections_mm)
        envelope, variance, scores = self._smooth(window, typical)
        amplitude, (power, turning_hz, coherent) = _summarise(envelope, variance, window.periods_s)
        clear = coherent > np.maximum(self.noise[:, None], 4 * variance.sum(axis=3).mean(axis=2))
        measured_hz, tracked_hz = self.hz + turning_hz, self.hz
        self._follow(window, turning_hz, coherent * clear, spin_change)
        self.mean_force = POWER_MEMORY * self.mean_force + self.force
        self.mean_power = POWER_MEMORY * self.mean_power + power
        # Motion that is left as noise, or a mode that is no longer narrow, has lost its model.
        wandering = self.force * window.periods_s.mean() > power / 2
        unexplained = (self.noise > typical / 3)[:, None] | wandering
        self.locked = clear & ~unexplained
        middle_s = window.times_s[0, window.own[0] * window.probes]
        phasor = (envelope[:, :, 0, 0] - 1j * envelope[:, :, 0, 1]) * np.exp(
            2j * np.pi * tracked_hz * middle_s
        )
        return Vibration(
            amplitude,
            np.where(clear, measured_hz, self.hz)[..., None] * window.periods_s,
            np.where(clear, measured_hz, np.nan),
            scores[..., smoother.ONE_SIDED] > ONE_SIDED,
            unexplained & ~self.locked.any(axis=1, keepdims=True),
            np.sqrt(self.noise),
            phasor * clear,
        )

    def _follow(self, window: Window, turning_hz: np.ndarray, weight: np.ndarray, spin_change: float) -> None:
        """An envelope turns by as much as its frequency is off."""
        self.evidence = self.evidence * (RAMP_MEMORY if window.ramping else FREQUENCY_MEMORY) + weight
        step_hz = turning_hz * weight / np.maximum(self.evidence, 1e-300)
        expected_hz = self._expected_hz(window.speed_hz)
        self.hz = np.clip(self.hz + step_hz, 0.3 * expected_hz, (1 + WIDE_SEARCH) * expected_hz)
        if window.ramping and spin_change and len(self.hz) >= common_motion.LEAST_BLADES:
            shared = np.median(2 * self.hz * step_hz * self.locked, axis=0) / spin_change
            most = (self.hz.min(axis=0) / window.speed_hz) ** 2
            self.stiffening = np.clip(self.stiffening + LEARNING_GAIN * shared, 0, most)

    def _smooth(self, window: Window, typical: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Smooth again, with mended parameters, for as long as the data is far from what they predict."""
        (blades, modes), own, probes = self.hz.shape, window.own, window.probes
        x, t = window.deflections_mm.copy(), window.times_s
        envelope, variance = np.empty((2, blades, modes, own[1] - own[0], 2))
        left_out, scores = np.empty_like(x), np.empty((blades, modes, 6))
        new = np.isnan(self.noise)
        self.noise[new], self.force[new] = typical[new] / 10, typical[new, None]
        unsettled = np.arange(blades)
        decay, common, looking = self.decay_per_s, float(self.common[0]), blades >= common_motion.LEAST_BLADES
        bin_s = min(max(common_motion.ARRIVALS_A_BIN / (blades * probes), 1 / 16), 1) / window.speed_hz
        for attempt in range(MOST_PASSES):
            model = self.hz, decay, self.force, self.noise + common, 4 * typical
            smoother.smooth(
                (0,) * modes, unsettled, x, t, probes, own, *model, envelope, variance, left_out, scores
            )
            if looking and attempt < MOST_PASSES // 2:
                taken = common_motion.remove_common_motion(x, t, left_out, own[0] * probes, bin_s)
                self.common = self.common if attempt else np.array([taken / 2])
                if looking := taken > 0:
                    common = taken / 8
                    continue
            common = 0.0
            unsettled = self._mend(unsettled, scores, typical, new & (attempt < MOST_PASSES // 2 + 1))
            if not len(unsettled):
                break
        return envelope, variance, scores

    def _mend(
        self, blades: np.ndarray, scores: np.ndarray, typical: np.ndarray, new: np.ndarray
    ) -> np.ndarray:
        """Scale each variance by what its score found over what it expected. Returns the blades far off."""
        found = scores[blades][..., [smoother.FORCE_FOUND, smoother.NOISE_FOUND]]
        expected = scores[blades][..., [smoother.FORCE_EXPECTED, smoother.NOISE_EXPECTED]]
        ratios = np.clip((found + 1e-300) / (expected + 1e-300), 0.02, 1e4)
        ratios *= np.where(scores[blades, :, smoother.REJECTED] > 4, 2 * SURPRISE, 1)[..., None]
        before = np.column_stack([self.force[blades], self.noise[blades]])
        least = 1e-5 * typical[blades, None] + np.append(np.full(self.hz.shape[1], 1e-3), 0) * before[:, -1:]
        wanted = np.maximum(before * np.column_stack([ratios[..., 0], ratios[:, 0, 1]]), least)
        far = (np.abs(np.log(wanted / before)) > np.log(SURPRISE)).any(axis=1) | new[blades]
        after = before + np.where(far, 1, LEARNING_GAIN)[:, None] * (wanted - before)
        self.force[blades], self.noise[blades] = after[:, :-1], after[:, -1]
        return blades[far]

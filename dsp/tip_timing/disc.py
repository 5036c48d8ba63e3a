"""The wheel as one disc: every blade's motion, rebuilt from travelling waves.

Each bin of the all-blade spectrum may hold several waves, whose frequencies differ by whole engine orders. A
Wiener filter parts them by the phases at the probes. Their powers, by frequency and nodal diameter, are
learnt from the data (Tipping, "Sparse Bayesian learning and the relevance vector machine").
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft

from dsp.jit import kernel
from dsp.state import Stage
from dsp.tip_timing.all_blade import AllBlade
from dsp.tip_timing.wiener import part_waves, powers_shown
from dsp.tip_timing.window import Motion, Window

BAND, WIDEST_ORDERS = 0.27, 0.95  # on each side of a mode's frequency, in which its waves are looked for
LIKELY = 0.05  # the same, where they are expected before any is seen
MEMORY = 0.85  # the share of the powers that is carried to the next frame
FAR_OFF, MOST_PASSES = 2.0, 8  # powers that are wrong by this factor are learnt again at once
FLOOR = 0.01  # of the noise: a power is only ever scaled, so it must not reach zero
SHOWN, SHOWN_OF_STRONGEST = 10.0, 0.01  # the first times the noise
LEAST_NOISE = 0.05  # of the spectrum's floor
MOST_IN_SKIRTS = 0.045  # of the power
GUESSES = 2  # rounds in which lost pulses are filled in
PARTICIPATION = 1.5  # of a cantilever's first mode in a motion of its root, which is 1.57 at the most
LOWEST_IN_PHASE = 0.8  # of a family's frequency
COUPLED, OVER_CHANCE = 0.35, 2.0  # the coherence of blades near each other that shows waves, not blades
SWAYED, LEAST_SWAYED = 2.2, 0.03  # the first times an even share of the power, and the second of it all
FAMILY_SHARES = np.array([0.1, 0.5, 0.9])
LOOKS_A_FRAME = 1.5  # independent ones, at each smoothed power


@kernel
def _fold(amplitudes: np.ndarray, first: int, turn: np.ndarray, folded: np.ndarray) -> None:
    """Add waves, by diameter and line, to the all-blade spectrum that one probe would see of them."""
    blades, lines = amplitudes.shape
    for diameter in range(blades):
        bin = (first - diameter * (len(folded) // blades)) % len(folded)
        for line in range(lines):
            folded[bin] += amplitudes[diameter, line] * turn[line]
            bin = bin + 1 if bin + 1 < len(folded) else 0


def band_hz(modes_hz: np.ndarray, speed_hz: float) -> np.ndarray:
    return np.minimum(BAND * modes_hz, WIDEST_ORDERS * speed_hz)


def bending_share(ratio: np.ndarray) -> np.ndarray:
    """Of tip motion in phase, at this ratio to the blades' frequency. The rest is the twist of the disc."""
    shaken = PARTICIPATION * ratio**2
    return shaken / (1 - ratio**2 + shaken)


@dataclass(frozen=True)
class Waves:
    """What a frame showed. Tables are by mode, nodal diameter and line."""

    block: AllBlade
    orders: np.ndarray
    """Cycles a revolution, by mode and line."""
    amplitudes_mm: np.ndarray
    variances_mm2: np.ndarray
    """Their sum for each mode."""
    in_phase_mm: np.ndarray
    """By bin: common motion outside the modes' bands."""
    misfit_mm: float
    """The amplitude of what is left as noise."""

    @cached_property
    def powers_mm2(self) -> np.ndarray:
        return self.amplitudes_mm.real**2 + self.amplitudes_mm.imag**2


class Disc(Stage):
    SAVED = {
        "powers": "powers_mm2",
        "frames": "frames",
        "coherence": "coherence",
        "noise_share": "noise_share",
    }

    def __init__(self, blades: int, modes: int):
        self._blades, self._modes = blades, modes
        self.powers_mm2 = np.empty(0, np.float32)
        """Of each mode's waves by diameter and line, and then of the common motion by bin."""
        self.frames, self.coherence = np.zeros(1), np.zeros(modes)
        self.noise_share = np.ones(1)
        """Of the spectrum's floor. The rest is the skirts of the waves."""

    @property
    def coupled(self) -> np.ndarray:
        """By mode: whether the blades move together in waves, and not each on its own."""
        looks = self._blades * LOOKS_A_FRAME * max(self.frames[0], 1)
        return self.coherence > max(COUPLED, OVER_CHANCE / np.sqrt(looks))

    def swayed(self, length: int) -> np.ndarray:
        """By mode: whether a wave stands out, which pulls the frequencies of the blades near it."""
        powers = self._by_wave(self.powers_mm2, length).sum(axis=2)
        return powers.max(axis=1) > (SWAYED / self._blades + LEAST_SWAYED) * powers.sum(axis=1)

    def family_orders(self, waves: Waves, mode: int) -> np.ndarray:
        """Where the power of a mode's waves begins, has its middle, and ends."""
        powers = self._by_wave(self.powers_mm2, waves.block.length)[mode, 1:].sum(axis=0).cumsum()
        return waves.orders[mode, powers.searchsorted(FAMILY_SHARES * powers[-1])]

    def _by_wave(self, flat: np.ndarray, length: int) -> np.ndarray:
        return flat[: self._modes * self._blades * 2 * length].reshape(self._modes, self._blades, -1)

    def _spread(self, by_line: np.ndarray, common: float, block: AllBlade) -> np.ndarray:
        """In the form of the powers. One probe cannot tell common motion from any other."""
        by_bin = np.full(len(block.power_mm2), common * (len(block.behind) > 1), by_line.dtype)
        return np.concatenate([by_line.repeat(self._blades, axis=0).ravel(), by_bin])

    def separate(self, block: AllBlade, modes_hz: np.ndarray) -> Waves:
        """Part a frame's waves, and learn from them. The lines move with the modes' frequencies."""
        length, centres = block.length, modes_hz / block.speed_hz
        firsts = np.rint(centres * length).astype(np.int64) - length
        orders = (firsts[:, None] + np.arange(2 * length)) / length
        likely = _likely(orders, centres)
        inside = self._spread(likely > 0, True, block)
        if fresh := len(self.powers_mm2) != len(inside):
            self.powers_mm2 = self._spread(likely, FLOOR, block) * block.power_mm2.mean()
            self.frames = np.zeros(1)
        reach = int(orders.max()) + self._blades // 2 + 2
        patterns, layout = block.patterns(fft.fftfreq(2 * reach, 0.5 / reach)), (length, self._blades, firsts)
        powers, guesses = self.powers_mm2.astype(float), GUESSES * bool(len(block.missing[0]))
        for attempt in range(1, MOST_PASSES + 1):
            noise = self.noise_share[0] * block.noise_mm2
            powers = np.maximum(powers, FLOOR * noise) * inside
            amplitudes, decided, whitened, precision, misfit = part_waves(
                block.behind, block.spectrum_mm, patterns, layout, powers, noise
            )
            shown, found = powers_shown(amplitudes, decided), _mean_square(whitened[-1]) / precision
            self.noise_share = np.clip(self.noise_share * found, LEAST_NOISE, 1)
            growth = shown.sum() / powers.sum()
            settled = misfit < FAR_OFF and 1 / FAR_OFF < growth < FAR_OFF and not fresh
            if attempt == MOST_PASSES or (settled and attempt > guesses):
                break
            if attempt <= guesses:
                block = _filled_in(block, whitened, precision)
            if not settled:
                powers = (powers * min(growth, 1) + shown) / 2
        self.powers_mm2 = (MEMORY * powers + (1 - MEMORY) * shown).astype(np.float32)
        self.frames = MEMORY * self.frames + 1 if attempt <= guesses + 2 else np.ones(1)
        self.coherence = _coherence(self._by_wave(self.powers_mm2, length))
        left_mm2 = max(_mean_square(whitened.ravel()) * noise**2, noise)
        return Waves(
            block,
            orders,
            self._by_wave(amplitudes, length),
            self._by_wave(powers * (1 - decided), length).sum(axis=(1, 2)).clip(0),
            amplitudes[-len(block.power_mm2) :],
            float(np.sqrt(2 * left_mm2 * block.series_mm.shape[1])),
        )

    def diameter_order(self, waves: Waves, mode: int, diameter: int) -> float:
        """The frequency of a mode's waves of this diameter, in either direction. NaN unless they show."""
        every = self._by_wave(self.powers_mm2, waves.block.length)[mode]
        powers = every[[diameter % self._blades, -diameter % self._blades]]
        weights = powers.sum(axis=0, dtype=float) ** 2
        shown = powers.max() > max(SHOWN * waves.block.noise_mm2, SHOWN_OF_STRONGEST * every[1:].max())
        return float(weights @ waves.orders[mode] / weights.sum()) if shown else np.nan

    def _in_phase_order(self, waves: Waves, mode: int) -> float:
        """The frequency at which the blades ring in phase. Those of the next two diameters point to it."""
        centre = waves.orders[mode, waves.block.length]
        one, two = (self.diameter_order(waves, mode, diameter) for diameter in (1, 2))
        lowest = np.fmin(one, 2 * one - two) if self.coupled[mode] else one
        return max(float(np.fmin(lowest, centre)), LOWEST_IN_PHASE * centre)

    def rebuild(self, waves: Waves, window: Window) -> Motion:
        """Each blade's motion as it passes the middle probe."""
        block, (first, stop) = waves.block, window.own
        length, at = block.length, window.behind[window.probes // 2]
        folded = np.zeros((self._modes, length * self._blades), complex)
        twist_mm = np.zeros(self._modes)
        for mode, orders in enumerate(waves.orders):
            amplitudes, ringing = waves.amplitudes_mm[mode].copy(), self._in_phase_order(waves, mode)
            amplitudes[0] *= np.minimum(bending_share(orders / ringing), 1)
            twist_mm[mode] = 2 * np.linalg.norm(waves.amplitudes_mm[mode, 0] - amplitudes[0])
            _fold(amplitudes, round(orders[0] * length), np.exp(2j * np.pi * orders * at), folded[mode])
            if mode == waves.orders[:, 0].argmin():  # which also bends when the disc is twisted more slowly
                below = np.arange(min(round(ringing * length), len(waves.in_phase_mm))) / length
                bent = bending_share(below / ringing) * np.exp(2j * np.pi * below * at)
                folded[mode, : len(below)] += waves.in_phase_mm[: len(below)] * bent
        series = 2 * np.sqrt(block.fill) * fft.ifft(folded, norm="forward").reshape(self._modes, length, -1)
        by_line = waves.powers_mm2.sum(axis=1) + 1e-300
        hz = (by_line * waves.orders).sum(axis=1) / by_line.sum(axis=1) * block.speed_hz
        tips_mm = series[:, first:stop].transpose(2, 0, 1)
        powers, variances = 4 * by_line.sum(axis=1), 4 * waves.variances_mm2
        # The far skirts of a well-damped mode cannot be told from noise, and are counted to be safe.
        variances += powers * min(waves.misfit_mm**2 / powers.sum(), MOST_IN_SKIRTS)
        shape = tips_mm.shape[:2]
        return Motion(
            tips_mm,
            np.broadcast_to(variances[:, None], tips_mm.shape),
            np.broadcast_to(hz, shape),
            clear=np.broadcast_to(powers > 4 * variances + waves.misfit_mm**2, shape),
            blind=np.zeros(shape, bool),
            misfit_mm=np.full(shape, waves.misfit_mm),
            assumed_mm=np.broadcast_to(twist_mm, shape),
        )


def _likely(orders: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """By mode and line: weights that are 0 outside its band, and where another mode is nearer."""
    away = np.abs(orders[..., None] / centres - 1)
    own = away[np.arange(len(centres)), :, np.arange(len(centres))]
    inside = (own <= away.min(axis=2)) & (own < (band_hz(centres, 1.0) / centres)[:, None])
    return inside / (1 + (own / LIKELY) ** 2)


def _mean_square(values: np.ndarray) -> float:
    return float(np.einsum("i,i", values.view(float), values.view(float))) / len(values)


def _filled_in(block: AllBlade, whitened: np.ndarray, precision: float) -> AllBlade:
    """With each lost pulse moved to where all the others put it."""
    series = block.series_mm.copy()
    series[block.missing] -= block.series_of(whitened)[block.missing] / precision
    return replace(block, series_mm=series)


def _coherence(powers: np.ndarray) -> np.ndarray:
    """By mode: between each blade and the next, or the next but one, at the same frequency."""
    blades = powers.shape[1]
    phases = 2 * np.pi * np.outer([1, 2], np.arange(blades)) / blades
    together = np.hypot(np.cos(phases) @ powers, np.sin(phases) @ powers).sum(axis=2)
    return together.max(axis=1) / powers.sum(axis=(1, 2), dtype=float).clip(1e-300)

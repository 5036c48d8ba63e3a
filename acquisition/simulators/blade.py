"""A simulated gauge on the reference blade of Balda's "An estimation of the residual life of blades"."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

STEPS_A_CYCLE = 4
"""Of the grid. It puts the force's cut-off at about twice the natural frequency."""
DRAWN_AT_ONCE = 4096
HALF_TAPS = 12


@dataclass(frozen=True)
class Mode:
    frequency_hz: float = 127.0
    rms_mpa: float = 150.0
    log_decrement: float = 0.003


class _Oscillator:
    """x'' + 2ζωx' + ω²x = white noise, solved exactly on a grid and band-limited between its points."""

    def __init__(self, mode: Mode, random: np.random.Generator):
        self._random, self._rate_hz = random, STEPS_A_CYCLE * mode.frequency_hz
        self._pole = np.exp((2j * np.pi - mode.log_decrement) / STEPS_A_CYCLE)
        self._force = mode.rms_mpa * np.sqrt(2 * (1 - abs(self._pole) ** 2))
        self._state = (
            self._pole * mode.rms_mpa * random.normal(size=2).view(complex)
        )  # stationary from the start
        self._grid, self._first = np.empty(0), -HALF_TAPS

    def at(self, times_s: np.ndarray) -> np.ndarray:
        """Times must not go back past the first of the call before."""
        place = times_s * self._rate_hz
        below = np.floor(place).astype(np.int64)
        while self._first + len(self._grid) <= below[-1] + HALF_TAPS:
            force = self._force * self._random.normal(size=DRAWN_AT_ONCE)
            response, self._state = scipy.signal.lfilter([1], [1, -self._pole], force, zi=self._state)
            self._grid = np.concatenate([self._grid, response.imag])
        spent = int(below[0]) - HALF_TAPS - self._first
        self._grid, self._first = self._grid[spent:], self._first + spent
        values = np.zeros(len(place))
        for tap in range(1 - HALF_TAPS, HALF_TAPS + 1):
            offset = place - below - tap
            values += self._grid[below + tap - self._first] * np.sinc(offset) * np.exp(-((offset / 3.8) ** 2))
        return values


class BladeSimulator:
    """A continuous signal, fixed by its seed, that can be read at any times. Block size changes nothing."""

    def __init__(
        self, modes: Sequence[Mode] = (Mode(),), mean_mpa: float = 0.0, noise_mpa: float = 0.0, seed: int = 0
    ):
        self._noise, *randoms = np.random.default_rng(seed).spawn(len(modes) + 1)
        self._oscillators = [_Oscillator(mode, random) for mode, random in zip(modes, randoms, strict=True)]
        self._mean_mpa, self._noise_mpa = mean_mpa, noise_mpa

    def truth(self, times_s: np.ndarray) -> np.ndarray:
        """The stress at rising times, which may overlap those of the call before."""
        return sum(
            (oscillator.at(times_s) for oscillator in self._oscillators),
            np.full(len(times_s), self._mean_mpa),
        )

    def measure(self, times_s: np.ndarray) -> np.ndarray:
        """What the gauge reads."""
        return self.truth(times_s) + self._noise_mpa * self._noise.normal(size=len(times_s))

"""A shroud couples a wheel's blades into one disc, whose modes are waves that travel round it."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

FLUTTER_START = 0.01  # of its limit cycle, at its onset


@dataclass(frozen=True)
class SimulatedFlutter:
    """A wave that the flow feeds. Its envelope is van der Pol's: a' = growth a (1 − a²/limit²)."""

    nodal_diameter: int
    onset_s: float
    growth_per_s: float
    limit_mm: float


@dataclass(frozen=True)
class SimulatedShroud:
    """Noise drives a wave at each of `nodal_diameters`: positive where each blade lags the one before."""

    nodal_diameters: tuple[int, ...]
    rms_mm: float
    """Of a tip, shared equally among those waves."""
    coupling: float = 0.2
    """c in f² = f₀² (1 − c cos(2πn/N)), for n nodal diameters on a ring of N blades joined by springs."""
    log_decrement: float = 0.01
    flutter: SimulatedFlutter | None = None


class TravellingWaves:
    """The waves of one mode, whose middle frequency at 3,000 rpm is `frequency_hz`."""

    def __init__(
        self, shroud: SimulatedShroud, frequency_hz: float, blades: int, random: np.random.Generator
    ):
        self._shroud, self._random = shroud, random
        fluttering = [shroud.flutter.nodal_diameter] if shroud.flutter else []
        lag = 2 * np.pi * np.array([*shroud.nodal_diameters, *fluttering]) / blades
        self._shapes = np.exp(-1j * np.outer(lag, np.arange(blades)))
        self.rated_hz = frequency_hz * np.sqrt(1 - shroud.coupling * np.cos(lag))
        self._envelope = self._noise(1)[0]

    def _noise(self, steps: int) -> np.ndarray:
        """As strong as the waves are on average."""
        waves = len(self._shroud.nodal_diameters)
        noise = self._random.normal(size=(steps, waves, 2)).view(complex)[..., 0]
        return noise * self._shroud.rms_mm / np.sqrt(max(waves, 1))

    def advance(self, times_s: np.ndarray) -> np.ndarray:
        """Complex envelopes in mm by time, wave and blade. `times_s` are even, and follow the last ones."""
        driven_hz = self.rated_hz[: len(self._envelope)]
        decay = np.exp(-self._shroud.log_decrement * driven_hz * (times_s[1] - times_s[0]))
        envelope = np.vstack([self._envelope, self._noise(len(times_s) - 1) * np.sqrt(1 - decay**2)])
        for step in range(len(times_s) - 1):
            envelope[step + 1] += decay * envelope[step]
        self._envelope = envelope[-1]
        if flutter := self._shroud.flutter:
            power = expit(2 * flutter.growth_per_s * (times_s - flutter.onset_s) + logit(FLUTTER_START**2))
            envelope = np.column_stack([envelope, flutter.limit_mm * np.sqrt(power)])
        return envelope[:, :, None] * self._shapes

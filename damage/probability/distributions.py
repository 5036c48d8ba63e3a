"""The distributions of uncertain inputs.

Each maps a standard normal u straight to x = F⁻¹(Φ(u)). Going through the probability would lose the
upper tail beyond u = 8, and a design point may lie at 20.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr


@dataclass(frozen=True)
class Normal:
    mean: float
    sd: float

    def at(self, u: np.ndarray) -> np.ndarray:
        return self.mean + self.sd * u

    def below(self, x: float) -> float:
        return float(ndtr((x - self.mean) / self.sd))


@dataclass(frozen=True)
class Lognormal:
    """Given by the mean and standard deviation of the value itself, not of its logarithm."""

    mean: float
    sd: float

    @property
    def log_sd(self) -> float:
        return math.sqrt(math.log1p((self.sd / self.mean) ** 2))

    def at(self, u: np.ndarray) -> np.ndarray:
        return self.mean * np.exp(self.log_sd * u - self.log_sd**2 / 2)

    def below(self, x: float) -> float:
        return float(ndtr(math.log(x / self.mean) / self.log_sd + self.log_sd / 2)) if x > 0 else 0.0


@dataclass(frozen=True)
class Weibull:
    """F(x) = 1 − exp[−((x − location) / scale)^shape]."""

    location: float
    scale: float
    shape: float

    @property
    def mean(self) -> float:
        return self.location + self.scale * math.gamma(1 + 1 / self.shape)

    @property
    def sd(self) -> float:
        return self.scale * math.sqrt(
            max(math.gamma(1 + 2 / self.shape) - math.gamma(1 + 1 / self.shape) ** 2, 0)
        )

    def at(self, u: np.ndarray) -> np.ndarray:
        return self.location + self.scale * (-log_ndtr(-u)) ** (1 / self.shape)

    def below(self, x: float) -> float:
        with np.errstate(over="ignore"):
            return float(-np.expm1(-np.power(max(x - self.location, 0) / self.scale, self.shape)))


Distribution = Normal | Lognormal | Weibull

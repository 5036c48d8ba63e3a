"""Seeded, weighted sampling of the standard normal space.

Points come from a scrambled Sobol sequence, which fills space more evenly than random
numbers do. Their weights are those of Hesterberg's defensive mixture, so none of them can be large.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Self, TypeVar

import numpy as np
from scipy.special import logsumexp, ndtr, ndtri

from damage.errors import AssessmentError
from damage.probability.case import Case, Curve, Value

C = TypeVar("C", bound=Case)

WIDE = 2.2
"""The standard deviation of the samples that explore the tails."""
REPEATS = 16  # independent scramblings, whose scatter gives the standard error
NEAR_POINTS, WIDE_POINTS = 4096, 512  # in each of them
SPREAD_POINTS = 65536
SOBOL_BITS = 30
SEED = 1


def defined(values: np.ndarray) -> np.ndarray:
    if np.isnan(values).any():
        raise AssessmentError("the model has no value for some samples: narrow the inputs' scatter")
    return values


def _even_normals(size: int, dimensions: int, random: np.random.Generator) -> np.ndarray:
    """Standard normal points. They are most even where `size` is a power of two."""
    from scipy.stats import qmc  # slow to import, and a case without scatter never needs it

    sobol = qmc.Sobol(dimensions, bits=SOBOL_BITS, seed=random)
    corners = sobol.random_base2(math.ceil(math.log2(size)))[:size]
    # The middle of each cell, as a corner may be 0, whose normal value is infinite.
    return ndtri(corners + 0.5 ** (SOBOL_BITS + 1))


def _mixture(
    centre: np.ndarray, size: int, wide: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Points about `centre`, then `wide` more spread about the origin, and the weight of each."""
    dimensions = len(centre)
    near = _even_normals(size, dimensions, random)
    if centre.any():
        # The sequence is most even along its first axis, so that one is turned to cross the limit state.
        near = near @ np.linalg.qr(np.column_stack([centre, np.eye(dimensions)]))[0].T
    u = np.concatenate([centre + near, WIDE * _even_normals(wide, dimensions, random)])
    squared = (u**2).sum(axis=1)
    densities = [
        math.log(size) - ((u - centre) ** 2).sum(axis=1) / 2,
        math.log(wide) - squared / (2 * WIDE**2) - dimensions * math.log(WIDE),
    ]
    return u, np.exp(-squared / 2 - logsumexp(densities, axis=0))


def probability(
    happens: Callable[[np.ndarray], np.ndarray], centre: np.ndarray, seed: int
) -> tuple[float, float]:
    """Importance sampling about `centre`: the probability of an event, and its standard error."""
    random = np.random.default_rng(seed)

    def estimates() -> Iterator[float]:
        for _ in range(REPEATS):
            u, weights = _mixture(centre, NEAR_POINTS, WIDE_POINTS, random)
            yield float(weights[happens(u)].sum())

    repeats = np.fromiter(estimates(), float)
    mean = float(repeats.mean())
    # Scaled first, as the square of a tiny probability underflows.
    return mean, mean and mean * float((repeats / mean).std(ddof=1)) / math.sqrt(REPEATS)


@dataclass(frozen=True)
class Spread:
    """The distribution of a result: its sampled values, rising, and the probability up to each."""

    values: np.ndarray
    cumulative: np.ndarray

    @classmethod
    def of(cls, case: C, result: Callable[[C], Value], size: int = SPREAD_POINTS) -> Self:
        u, weights = np.empty((1, 0)), np.ones(1)
        if dimensions := len(case.uncertain()):
            u, weights = _mixture(np.zeros(dimensions), size, size, np.random.default_rng(SEED))
        with np.errstate(all="ignore"):
            values = np.broadcast_to(result(case.realise(u)), len(u))
        order = np.argsort(defined(values))
        cumulative = weights[order].cumsum()
        return cls(values[order], cumulative / cumulative[-1])

    def quantile(self, probability: float) -> float:
        return float(self.values[self.cumulative.searchsorted(probability)])

    def up_to(self, values: Value) -> np.ndarray:
        return np.append(0.0, self.cumulative)[self.values.searchsorted(values, "right")]

    def percentiles(self, *percents: int) -> dict[str, float]:
        return {f"p{percent}": self.quantile(percent / 100) for percent in percents}

    def curve(self, title: str, x_label: str) -> Curve:
        """The probability against the value, as far as that is finite."""
        x = np.unique([self.quantile(p) for p in ndtr(np.linspace(-4.25, 3.5, 41))])
        x = x[np.isfinite(x)]
        return Curve(title, x_label, "Probability", x, {"probability": self.up_to(x)}, log_y=True)

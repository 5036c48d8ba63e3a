"""The swings above a threshold, those not yet seen included: a Bayesian Weibull tail.

    P(A > a | A > u) = exp(−λ (a^k − u^k))

The amplitudes of random vibration have k = 2, which is Rayleigh's law. Given k, the posterior of λ is a gamma
distribution, so only k needs a grid. Cycles come in clusters, and the likelihood is weighed down to the
number of independent ones. See P. Johannesson, "Extrapolation of load histories and spectra".
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

DRAWS = 256
# Each sample of the posterior takes one share from each row, and the rows are evenly mixed.
SHARES = (np.outer((1, 99, 27), np.arange(DRAWS)) % DRAWS + 0.5) / DRAWS
SCORES = ndtri(SHARES)

_SHUFFLES = [np.random.default_rng(seed).permutation(DRAWS) for seed in range(64)]

SHAPES = np.exp(np.r_[np.arange(-0.8, 0.2, 0.1), np.arange(0.2, 1.2, 0.025), np.arange(1.2, 4.3, 0.1)])
_STEPS = np.gradient(np.log(SHAPES))


def independent(draws: np.ndarray, n: int) -> np.ndarray:
    """The draws in the n-th of some fixed orders, so that they add to others as if independent of them."""
    return draws[_SHUFFLES[n % len(_SHUFFLES)]]


def lognormal_factors(log_sd: float, n: int) -> np.ndarray:
    return np.exp(log_sd * independent(SCORES[0], n))


def _lognormal(median: float, log_sd: float) -> np.ndarray:
    density = np.exp(-((np.log(SHAPES / median) / log_sd) ** 2) / 2) * _STEPS
    return density / density.sum()


RAYLEIGH_LOG_SD = 0.12
NEAR_RAYLEIGH, ANY_SHAPE = _lognormal(2.0, RAYLEIGH_LOG_SD), _lognormal(3.0, 0.9)
BURST_SHAPES = _lognormal(3.0, 0.6)
USUAL_BURST_SD, BURST_SD_DOUBT = 0.25, 0.6  # of the logarithm of their sizes, and of its own logarithm
BURST_SDS = np.geomspace(0.02, 1.0, 96)
BURST_SHIFTS = np.linspace(-1.5, 1.5, 121)  # of their median from that of those seen, in such deviations
DAMAGING_DEPTH = 6.0  # the swings that do the damage are about e^6 times rarer than the rest
LIGHTER = SHAPES > 2


def likely_shapes(tone_share: float, wander_log_sd: float) -> np.ndarray:
    """The prior where a tone holds this share of the power, and the level wanders by this much.

    Three σ above a tone of amplitude A, Rice's law falls as Weibull's does with k = 2 + A / 3σ. A lognormal
    level lengthens the tail: where the steady law has fallen by e^x, it divides k by 1 + x (k s)².
    """
    shape = 2 + np.sqrt(2 * tone_share / (1 - tone_share)) / 3
    longer = 1 + DAMAGING_DEPTH * (shape * wander_log_sd) ** 2
    # Which depth does the damage depends on the curve, so half of that change is in doubt.
    log_sd = np.hypot(RAYLEIGH_LOG_SD * (1 + tone_share), np.log(longer) / 2)
    return _lognormal(min(shape / longer, SHAPES[-1]), log_sd)


@dataclass(frozen=True)
class Tail:
    threshold_mpa: float
    values: float
    """How many independent ones lie above the threshold."""
    likelihood: np.ndarray
    """Of each of `SHAPES`, whatever λ is."""
    mean_excess: np.ndarray
    """Of (a / u)^k − 1, for each."""

    @classmethod
    def fitted(cls, edges_mpa: np.ndarray, counts: np.ndarray, values: float) -> "Tail":
        """To the counts in the classes between these edges, of which the first is the threshold."""
        logs = np.log(np.sqrt(edges_mpa[1:] * edges_mpa[:-1]) / edges_mpa[0])
        shares = counts / counts.sum()
        mean_excess = np.expm1(np.outer(SHAPES, logs)) @ shares
        log_likelihood = values * (np.log(SHAPES / mean_excess) + SHAPES * (logs @ shares))
        return cls(float(edges_mpa[0]), values, np.exp(log_likelihood - log_likelihood.max()), mean_excess)

    def shares_in(self, edges_mpa: np.ndarray, prior: np.ndarray) -> np.ndarray:
        """For each draw, the share of the values above the threshold that falls in each class."""
        posterior = (self.likelihood * prior).cumsum()
        shapes = posterior.searchsorted(SHARES[0] * posterior[-1])
        decay = gamma_factors(self.values, SCORES[1]) / self.mean_excess[shapes]
        excess = np.expm1(
            np.outer(SHAPES[shapes[0] : shapes[-1] + 1], np.log(edges_mpa / self.threshold_mpa))
        )
        beyond = np.exp(-np.minimum(decay[:, None] * excess[shapes - shapes[0]], 700))
        beyond[:, -1] = 0  # the last class takes all that is larger
        return beyond[:, :-1] - beyond[:, 1:]


def lognormal_shares(centres_mpa: np.ndarray, counts: np.ndarray, edges_mpa: np.ndarray) -> np.ndarray:
    """As `Tail.shares_in`, for sizes that are lognormal, which is a longer tail than Weibull's."""
    logs, events = np.log(centres_mpa / edges_mpa[0]), counts.sum()
    mean, sd = logs @ counts / events, BURST_SDS[:, None]
    variance, middles = (logs - mean) ** 2 @ counts / events, mean + sd * BURST_SHIFTS
    # Bursts below the threshold went unseen, so those that were seen scatter less than all do.
    log_each = -np.log(sd * ndtr(middles / sd)) - (variance / sd**2 + BURST_SHIFTS**2) / 2
    log_posterior = events * log_each + np.log(sd) - (np.log(sd / USUAL_BURST_SD) / BURST_SD_DOUBT) ** 2 / 2
    within = np.exp(log_posterior - log_posterior.max()).cumsum(axis=1)
    across = within[:, -1].cumsum()
    rows = across.searchsorted(SHARES[0] * across[-1])
    columns = (within[rows] < (SHARES[1] * within[rows, -1])[:, None]).sum(axis=1)
    beyond = ndtr((middles[rows, columns, None] - np.log(edges_mpa / edges_mpa[0])) / sd[rows])
    beyond[:, -1] = 0
    return (beyond[:, :-1] - beyond[:, 1:]) / beyond[:, :1]


def gamma_factors(events: float, scores: np.ndarray) -> np.ndarray:
    """A rate over its estimate from so many events, at these normal scores (Wilson and Hilferty)."""
    ninth = 1 / (9 * max(events, 1.0))
    return np.maximum(1 - ninth + scores * np.sqrt(ninth), 0.05) ** 3

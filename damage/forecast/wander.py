"""The slow wander of a vibration's level, of which a record holds few independent looks.

The logarithm of the intervals' amplitudes is taken as the sum of two Ornstein-Uhlenbeck processes: the
mode's own envelope, and perhaps a slow level. Their sizes and correlation times are fitted on a grid to the
Haar wavelet variance, which compares neighbouring blocks of 1, 2, 4 … intervals.
"""

from dataclasses import dataclass

import numpy as np

from damage.forecast.loading import LEVELS
from damage.forecast.tail import SCORES, SHARES

FEWEST_LOOKS = 16
ENVELOPE_TIMES_S = np.geomspace(0.1, 6.4, 7)  # down to a decrement of 0.003 at 30 Hz
QUICKEST_S, TIMES = 16.0, 10  # wander is slower than that, up to twice the record's length
RATIOS = np.geomspace(1e-4, 1e5, 46)  # of the slow variance to the envelope's
ODDS_OF_WANDER = 0.2
USUAL_SD, SD_DOUBT = 0.1, 1.0  # of the level's logarithm, and of its own logarithm
SMALL_SHARE, SMALL_DOUBT = 0.1, 4.0  # a clean tone shows wander of any size
LARGEST_SD = 0.3  # more is vibration that comes and goes, and its lulls say nothing of its peaks
MOST_CONTRASTS = 48  # of one length: more would trust the shape of the envelope's spectrum too far


@dataclass(frozen=True)
class Wander:
    log_sd: np.ndarray
    """Equally likely values, which are 0 where there is no wander."""
    unseen: np.ndarray
    """For each, the share of its variance that is slower than the record: 1 / independent looks."""

    @classmethod
    def of(cls, record: np.void) -> "Wander | None":
        """Of a `LOADING`, unless it is too short to show any."""
        looks = int(record["looks"])
        first, second, counts, energies = _contrasts(record)
        if looks < FEWEST_LOOKS or not energies.any():
            return None
        step_s = record["looked_s"] / looks
        slow_times = np.geomspace(QUICKEST_S / step_s, max(2 * looks, QUICKEST_S / step_s), TIMES)

        def expected(times: np.ndarray) -> np.ndarray:
            one, other, both = (n * _of_a_mean(n, times[:, None]) for n in (first, second, first + second))
            return one + other - both

        # By the envelope's time, the slow time, the ratio and the contrast. The scale is integrated out.
        slow = expected(slow_times)[:, None] * np.append(0, RATIOS)[:, None]
        variances = expected(ENVELOPE_TIMES_S / step_s)[:, None, None] + slow
        weights = np.minimum(counts, MOST_CONTRASTS)
        scales = (energies / counts / variances) @ weights / weights.sum()
        log_likelihood = -(np.log(variances) @ weights + weights.sum() * np.log(scales)) / 2
        sds = np.sqrt(scales * np.append(0, RATIOS))
        prior = np.concatenate([np.ones_like(sds[..., :1]), ODDS_OF_WANDER * _prior(sds[..., 1:])], axis=-1)
        posterior = (np.exp(log_likelihood - log_likelihood.max()) * prior).ravel().cumsum()
        drawn = np.unravel_index(posterior.searchsorted(SHARES[0] * posterior[-1]), sds.shape)
        return cls(
            np.minimum(sds[drawn], LARGEST_SD), _of_a_mean(looks, slow_times[drawn[1]]) * (sds[drawn] > 0)
        )

    @property
    def seen_log_sd(self) -> float:
        """Within the record."""
        return float(np.median(self.log_sd * np.sqrt(1 - self.unseen)))

    def shifts(self, steepness: np.ndarray) -> np.ndarray:
        """Draws of the logarithm of the gain that makes the record's damage that of the long run.

        On a curve of this steepness m, a level of variance s² does as a steady one m s² / 2 higher.
        The record's mean level is in doubt, and its variance is both in doubt and too low.
        """
        doubt = np.sqrt(self.unseen)
        return self.log_sd * doubt * SCORES[1] + steepness * self.log_sd**2 / 2 * (
            self.unseen + doubt * SCORES[2]
        )


def _of_a_mean(length: np.ndarray | int, time: np.ndarray) -> np.ndarray:
    """The variance of a mean over this length, of a process of unit variance and this correlation time."""
    spans = length / time
    return 2 * (spans + np.expm1(-spans)) / spans**2


def _prior(sds: np.ndarray) -> np.ndarray:
    """The share of each step of the grid."""
    logs, step = np.log(sds / USUAL_SD), np.log(RATIOS[1] / RATIOS[0]) / 2
    usual, small = (np.exp(-((logs / doubt) ** 2) / 2) / doubt for doubt in (SD_DOUBT, SMALL_DOUBT))
    return ((1 - SMALL_SHARE) * usual + SMALL_SHARE * small) * step / np.sqrt(2 * np.pi)


def _contrasts(record: np.void) -> np.ndarray:
    """Rows of the lengths of two neighbouring blocks, the number of such pairs, and their sum of squares.

    Each block that still waits for its twin is compared with all that came after it.
    """
    looks, found, later, later_sum = int(record["looks"]), [], 0, 0.0
    for level in range(min(looks.bit_length(), LEVELS)):
        length = 1 << level
        if pairs := looks >> level + 1:
            found.append((length, length, pairs, record["contrasts"][level]))
        if looks & length:
            total = record["blocks"][level]
            if later:
                difference = total / length - later_sum / later
                found.append((length, later, 1, difference**2 * length * later / (length + later)))
            later, later_sum = later + length, later_sum + total
    return np.array(found, float).reshape(-1, 4).T

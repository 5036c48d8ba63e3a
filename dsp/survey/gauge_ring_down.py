"""Frequency and damping from a free decay, which gives them from far fewer cycles than a random response.

Near its poles, the transform of a sum of free decays is X(f) = Σ c / (h + i(f − f₀)) plus a smooth rest,
however early the record ends. The c of each segment are linear, so only the poles are searched for.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from dsp.survey.gauge_spectrum import RUNG_DOWN, Transforms

BAND_BINS, BAND_WIDTHS = 12, 4  # to each side of the poles
MOST_VALUES = 50_000  # a record with more in the band is long enough for the spectrum
REST_TERMS = 3
LEAST_EXPLAINED = 0.7  # of the band's power above the noise
MISFIT, NOISE_DOUBT = 0.01, 0.4  # what may be left over, of that power and of the noise
MOST_EVALUATIONS = 20


@dataclass(frozen=True)
class FreeDecay:
    frequency_hz: float
    width_hz: float
    error_hz: float
    """Of either."""


def free_decay(
    transforms: Transforms, centres_hz: np.ndarray, widths_hz: np.ndarray, noise_density: float
) -> FreeDecay | None:
    """Of the first of these poles, if its band holds only free decays and noise."""
    bin_hz = transforms.bin_hz
    halves_hz = np.maximum(BAND_BINS * bin_hz, BAND_WIDTHS * widths_hz)
    near = abs(centres_hz - centres_hz[0]) < halves_hz + halves_hz[0]
    first = max(round(min((centres_hz - halves_hz)[near]) / bin_hz), 1)
    band = transforms.rows[:, first : round(max((centres_hz + halves_hz)[near]) / bin_hz)].T
    if band.size > MOST_VALUES or len(band) < 2 * (REST_TERMS + near.sum()):
        return None
    frequency_hz = (first + np.arange(len(band)))[:, None] * bin_hz
    rest = np.vander(np.linspace(-1, 1, len(band)), REST_TERMS)

    def misfit(poles: np.ndarray) -> np.ndarray:
        centres, widths = poles.reshape(2, -1)
        basis = np.linalg.qr(np.hstack([1 / (widths + 1j * (frequency_hz - centres)), rest]))[0]
        return (band - basis @ (basis.conj().T @ band)).ravel().view(float)

    start = np.append(centres_hz[near], np.maximum(widths_hz[near], bin_hz / 10))
    fit = scipy.optimize.least_squares(misfit, start, x_scale=bin_hz, max_nfev=MOST_EVALUATIONS)
    centre_hz, width_hz = fit.x.reshape(2, -1)[:, 0]
    left, total, noise = 2 * fit.cost, np.sum(abs(band) ** 2), noise_density * band.size
    if (
        4 * np.pi * width_hz / bin_hz < np.log(RUNG_DOWN)
        or abs(centre_hz - centres_hz[0]) > max(widths_hz[0], bin_hz)
        or total - left < LEAST_EXPLAINED * (total - noise)
        or left - noise > MISFIT * total + NOISE_DOUBT * noise
    ):
        return None
    variance = np.linalg.pinv(fit.jac.T @ fit.jac)[0, 0] * left / len(fit.fun)
    return FreeDecay(float(centre_hz), float(width_hz), float(np.sqrt(variance)))

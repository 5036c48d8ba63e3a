"""A band-limited signal whose continuous truth is known exactly, made without any of the product's code."""

import numpy as np
import rainflow

DECREMENT = 0.003
CUT_OFF_HZ = 250.0


def blade_spectrum(seconds, modes=((127.0, 150.0),), seed=0, cut_off_hz=CUT_OFF_HZ, decrement=DECREMENT):
    """Fourier coefficients of oscillators, given as (frequency, RMS), under white noise."""
    random = np.random.default_rng(seed)
    frequency = np.arange(int(cut_off_hz * seconds)) / seconds
    spectrum = np.zeros(len(frequency), complex)
    for natural_hz, rms in modes:
        ratio = frequency / natural_hz
        force = random.normal(size=len(ratio)) + 1j * random.normal(size=len(ratio))
        response = force / (1 - ratio**2 + 1j * ratio * decrement / np.pi) * (frequency > 0)
        spectrum += response * rms / np.sqrt(2 * np.sum(np.abs(response) ** 2))
    return spectrum


def sample(spectrum, seconds, rate_hz):
    return np.fft.irfft(spectrum, round(seconds * rate_hz), norm="forward")


def true_extremes(spectrum, seconds, rate_hz=8000):
    """From samples so dense that a parabola through three is exact to a few parts in a million."""
    dense = sample(spectrum, seconds, rate_hz)
    slope = np.diff(dense)
    at = np.flatnonzero(slope[:-1] * slope[1:] < 0)
    peaks = dense[at + 1] - (slope[at] + slope[at + 1]) ** 2 / (8 * (slope[at + 1] - slope[at]))
    return np.concatenate([dense[:1], peaks, dense[-1:]])


def peer_cycles(values):
    """Amplitudes, means and counts by the `rainflow` package."""
    ranges, means, counts = np.array(list(rainflow.extract_cycles(values))).reshape(-1, 5).T[:3]
    return ranges / 2, means, counts


def reference_damage(values, limit_mpa=400.0, strength_mpa=np.inf):
    """On the reference S-N curve, with Goodman's line."""
    amplitude, mean, count = peer_cycles(values)
    ratio = amplitude / (limit_mpa * (1 - np.maximum(mean, 0) / strength_mpa))
    return float(np.sum(count * ratio ** np.where(ratio >= 1, 6, 42)) / 5e6)

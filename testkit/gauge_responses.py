"""Gauge signals with known modes, made in the time domain and so apart from the survey's curve."""

import numpy as np
import scipy


def random_response(frequency_hz, decrement, rate_hz, seconds, random, rms=1.0):
    """The exact samples of an oscillator under a white force, stationary from the start."""
    pole = np.exp((2j * np.pi - decrement) * frequency_hz / rate_hz)
    force = random.normal(size=round(rate_hz * seconds)) * np.sqrt(2 * (1 - abs(pole) ** 2))
    start = random.normal(size=2).view(complex)
    return rms * scipy.signal.lfilter([1], [1, -pole], force, zi=start)[0].imag


def ring_downs(frequency_hz, decrement, rate_hz, seconds, blows_s):
    times_s = np.arange(round(rate_hz * seconds)) / rate_hz
    since_s = np.maximum(times_s - np.array(blows_s)[:, None], 0)
    return (np.exp(-decrement * frequency_hz * since_s) * np.sin(2 * np.pi * frequency_hz * since_s)).sum(0)


def tone(frequency_hz, rate_hz, seconds, wander=0.0):
    """Of amplitude 1. Its frequency swings by the share `wander`, once in 37 s."""
    times_s = np.arange(round(rate_hz * seconds)) / rate_hz
    turns = frequency_hz * np.cumsum(1 + wander * np.sin(2 * np.pi * times_s / 37)) / rate_hz
    return np.sin(2 * np.pi * turns + 1)

"""Gauge signals whose spectra are known."""

import numpy as np

START_NS = 1_767_225_600 * 10**9
ORDER, ORDER_MPA, MODE_HZ, MODE_MPA = 3, 60.0, 127.0, 20.0


def tone(seconds, rate_hz=1000, hz=MODE_HZ, mpa=100.0):
    return mpa * np.sin(2 * np.pi * hz * np.arange(round(seconds * rate_hz)) / rate_hz)


def run_up(seconds):
    """From 600 to 3,000 rpm at 1 kHz: an engine order and a steady mode, and ten speeds a second."""
    time_s = np.arange(1000 * seconds) / 1000
    turns = 10 * time_s + 20 * time_s**2 / seconds
    values = ORDER_MPA * np.sin(2 * np.pi * ORDER * turns) + tone(seconds, mpa=MODE_MPA)
    return values, (time_s[::100], 600 + 2400 * time_s[::100] / seconds)

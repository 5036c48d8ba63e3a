"""The plainest all-blade spectrum, for a steady speed, against which simulated wheels are checked."""

import numpy as np


def leads_mm(arrivals_s, blades, radius_mm, speed_hz):
    """How far each tip was ahead of its own smooth course, over one probe's whole revolutions."""
    late_s = arrivals_s[: len(arrivals_s) // blades * blades]
    passes = np.linspace(-1, 1, len(late_s))
    for _ in range(2):  # the static positions disturb the first fit of the shaft's course
        late_s = (late_s - np.polyval(np.polyfit(passes, late_s, 7), passes)).reshape(-1, blades)
        late_s = (late_s - late_s.mean(axis=0)).ravel()
    return -late_s * 2 * np.pi * radius_mm * speed_hz


def band(lead_mm, rate_hz, hz, reach_hz):
    """The mean frequency and the amplitude of what lies within reach of `hz`."""
    frequencies_hz = np.fft.rfftfreq(len(lead_mm), 1 / rate_hz)
    inside = np.abs(frequencies_hz - hz) < reach_hz
    power = np.abs(2 * np.fft.rfft(lead_mm)[inside] / len(lead_mm)) ** 2
    return np.average(frequencies_hz[inside], weights=power), np.sqrt(power.sum())

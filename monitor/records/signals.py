"""A gauge's signal as it is kept for looking at. No figure depends on it."""

from dataclasses import dataclass

import numpy as np

EVEN_FOR_NS = 3600 * 10**9  # within about this age, spectra are thinned evenly


@dataclass(frozen=True, eq=False)
class Waveform:
    start_ns: int
    rate_hz: float
    stress_mpa: np.ndarray
    """As the gauge gave it, with its spikes. NaN marks a missing sample."""
    epoch: int
    """How many corrections the machine had had."""
    speed_rpm: float | None = None
    last: bool = False
    """The data ended with it, for now."""


@dataclass(frozen=True, eq=False)
class Spectrum:
    time_ns: int
    """The middle of its samples."""
    transient: bool
    """It was taken because the speed had changed."""
    epoch: int
    rate_hz: float
    size: int
    """How many samples it is of."""
    speed_rpm: float | None
    peak_mpa: float
    amplitudes_mpa: np.ndarray
    """Of `dsp.spectra.pooled_spectrum`, as float16."""


def thinned(times_ns: np.ndarray, peaks_mpa: np.ndarray, count: int) -> np.ndarray:
    """The places of the `count` spectra to keep, oldest first, with spaces that grow with their age.

    The one that leaves the least gap for its age goes first, unless it is stronger than both its neighbours.
    The first and the last stay.
    """
    kept = times_ns.argsort(kind="stable")
    ages, powers = np.log(times_ns.max() - times_ns[kept] + float(EVEN_FOR_NS)), peaks_mpa[kept] ** 2 + 1e-30
    while len(kept) > count:
        stands_out = np.maximum(powers[1:-1] / np.maximum(powers[:-2], powers[2:]), 1)
        goes = 1 + int(((ages[:-2] - ages[2:]) * stands_out).argmin())
        for column in (kept, ages, powers):
            column[goes:-1] = column[goes + 1 :]
        kept, ages, powers = kept[:-1], ages[:-1], powers[:-1]
    return kept

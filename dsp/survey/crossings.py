"""The resonances with engine orders that a change of speed passes.

The response to order k leaves Re(C exp(2πi k θ)) at a probe θ turns behind the first. As the speed rises
through a resonance, C runs clockwise round a circle, which no drift does.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks

from dsp.survey.cells import usual_orders
from dsp.tip_timing.statics import LEAST_PROBES

STEP = 0.001  # of the speed: under the half width of a lightly damped resonance
LEAST_STEPS = 30
DRIFT_STEPS, PEAK_STEPS = 25, 4  # standard deviations of what is taken out as drift, and of a peak
APART_STEPS, WINDOW_STEPS = 35, 15
QUIET_SHARE, ABOVE_QUIET, LEAST_OF_STRONGEST = 0.25, 6.0, 0.02  # of the power
MOST_MISFIT, MODEL_ERROR = 0.1, 0.002  # shares of the power
LEAST_TURNING = 0.4  # 1 for a circle, 0 for motion to and fro


class Crossing(NamedTuple):
    speed_hz: float
    orders: tuple[int, ...]
    """Just one if the probes can tell, and none if they are too few to try."""
    amplitude_turns: float
    """Of the median blade, above the drift."""


def find_crossings(
    leads: np.ndarray, speeds_hz: np.ndarray, behind: np.ndarray, from_blades: bool
) -> list[Crossing]:
    """Of leads in turns, by probe, revolution and blade. Marks `from_blades` hide what all probes share."""
    steps = np.rint(np.log(speeds_hz / speeds_hz.min()) / STEP).astype(int)
    if steps.max() < LEAST_STEPS:
        return []
    motion = _against_speed(leads, steps)
    power = gaussian_filter1d((motion**2).mean(axis=(0, 2)), PEAK_STEPS)
    least = max(ABOVE_QUIET * np.quantile(power, QUIET_SHARE), LEAST_OF_STRONGEST * power.max())
    found = []
    for peak in find_peaks(power, least, distance=APART_STEPS, prominence=power / 2)[0]:
        first = max(peak - WINDOW_STEPS, 0)
        speed_hz = float(speeds_hz.min() * np.exp(peak * STEP))
        if len(behind) < LEAST_PROBES + from_blades:
            found.append(Crossing(speed_hz, (), float(np.sqrt(2 * power[peak]))))
        elif crossing := _read(motion[:, first : peak + WINDOW_STEPS + 1], behind, speed_hz, from_blades):
            found.append(crossing)
    return sorted(found, key=lambda crossing: -crossing.amplitude_turns)


def _against_speed(leads: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """By probe, step of speed and blade: the median lead, less its slow drift."""
    probes, _, blades = leads.shape
    grid, visited = np.arange(steps.max() + 1), np.unique(steps)
    medians = np.empty((probes, len(visited), blades))
    for n, step in enumerate(visited):
        ordered = np.sort(leads[:, steps == step], axis=1)  # NaN comes last
        middle = np.isfinite(ordered).sum(axis=1, keepdims=True) // 2
        medians[:, n] = np.take_along_axis(ordered, middle, axis=1)[:, 0]
    motion = np.zeros((probes, len(grid), blades))
    for probe, blade in np.ndindex(probes, blades):
        known = np.isfinite(values := medians[probe, :, blade])
        if known.sum() > 2:
            values = values[known]
            # A false pulse in the place of a lost one stands alone, far beyond its neighbours.
            middle = np.median([values, np.r_[values[1], values[:-1]], np.r_[values[1:], values[-2]]], axis=0)
            false = np.abs(values - middle) > 2 * np.ptp(middle)
            motion[probe, :, blade] = np.interp(grid, visited[known], np.where(false, middle, values))
    trend = np.linalg.qr(np.vander(grid / len(grid), 3))[0]
    motion -= trend @ (trend.T @ motion)
    return motion - gaussian_filter1d(motion, DRIFT_STEPS, axis=1)


def _read(motion: np.ndarray, behind: np.ndarray, speed_hz: float, from_blades: bool) -> Crossing | None:
    """None if no order fits, and turns as a resonance does."""
    motion = gaussian_filter1d(motion, 1, axis=1)
    if from_blades:
        motion = motion - motion.mean(axis=0)
    samples = motion.reshape(len(behind), -1)
    misfits, amplitudes = {}, {}
    for order in range(1, int(usual_orders(speed_hz)) + 1):
        phases = 2 * np.pi * order * behind
        shapes = np.column_stack([np.cos(phases), -np.sin(phases)])
        shapes -= from_blades * shapes.mean(axis=0)
        parts = np.linalg.lstsq(shapes, samples)[0]
        circle = (parts[0] + 1j * parts[1]).reshape(motion.shape[1:])
        swept = circle[:-1].conj() * np.diff(circle, axis=0)
        if -swept.imag.sum() > LEAST_TURNING * np.abs(swept).sum():
            misfits[order] = ((samples - shapes @ parts) ** 2).sum() / (samples**2).sum()
            amplitudes[order] = float(np.median(np.abs(circle).max(axis=0)))
    best = min(misfits, key=misfits.__getitem__, default=0)
    if not best or misfits[best] > MOST_MISFIT * (len(behind) - 2 - from_blades) / len(behind):
        return None
    orders = tuple(order for order, misfit in misfits.items() if misfit < 2 * misfits[best] + MODEL_ERROR)
    return Crossing(speed_hz, orders, amplitudes[best])

"""A mark for each revolution from the blades' own passing, in place of a once-per-rev pulse.

The mean angle of all blades at all probes, over a revolution, is the shaft's. It also holds a little of the
vibration, so it is smoothed over the revolutions nearby. Where on the wheel the mark lies is arbitrary.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dsp.jit import inner, kernel
from dsp.tip_timing import LEAST_BLADES_FOR_MARKS
from dsp.tip_timing.leads import assign, passing_phasor, trimmed_means
from dsp.tip_timing.shaft import LEAST_STARTS, angles, roughness

ALPHA, BETA = 0.4, 0.1  # the gains in time and in pitch: critically damped, and quick enough for a roll-off
TOLERANCE = 0.35  # of a pitch; farther from where a blade is due, a pulse is false
MOST_PULL = 0.15  # of a pitch, so that a false pulse in the place of a lost one cannot derail the count
LAG_GAIN, MOST_LAG = 0.25, 0.12  # of a pitch, in the mean: beyond it the speed changes too fast to follow
MOST_MISSING_IN_A_ROW = 16  # pitches; across more, the count may slip
ANCHOR_PULSES = 16  # on each side of the middle, among which the count begins
LEAST_NUMBERED = 0.7  # of the pulses and of the pitches; chance gives a half
NEARLY_ALL = 0.97  # of the pulses of the busiest probe: no other need be tried
REACH_SD, LEAST_REACH_MM = 5, 1.0  # farther from a revolution's mean, a lead is a false pulse
HUBER_STEPS = 2  # each moves the mean by the reach at most, and the rough marks are seldom out by more
WORKING = 0.9  # of the best probe's pulses; one that gives fewer is left out of the mean
LEAST_DETUNING = 0.1  # of 1 − (order's frequency / mode's)², as a configured frequency is only approximate
RIDGE = 3.0  # keeps the weights even, and so the noise low, far from resonance
SMOOTHING = 6  # revolutions on each side, which leaves motion above a tenth of the speed in the leads
MOST_DEPARTURE_SD, LEAST_DEPARTURE_MM = 4, 0.15  # beyond that, smoothing has cut a corner of the speed
ROUGHNESS_SD = 0.6745 * 20**0.5  # the median size of the third difference of unit white noise


class BladeMarks(NamedTuple):
    marks_s: np.ndarray
    """The first and the last are extrapolated."""
    probe: int
    """The one whose pulses were counted. Half a turn after the first mark, its first pulse is nearly due."""
    last_pulse_s: float
    weights: np.ndarray
    """Of the probes in the mean."""


class Layout(NamedTuple):
    blades: int
    turn_mm: float
    """The way of a tip in one revolution."""
    probes_turns: tuple[float, ...]
    modes: tuple[tuple[float, float], ...]
    """f₀ and B of each, in f² = f₀² + B (rev/s)²."""


@inner
def _walk(pulses_s: np.ndarray, anchor: int, pitch_s: float, numbers: np.ndarray) -> None:
    """An alpha-beta filter of when the next blade is due. It runs back in time if `pitch_s` is negative."""
    way, due_s, number, lag = 1 if pitch_s > 0 else -1, pulses_s[anchor], 0.0, 0.0
    for i in range(anchor + way, len(pulses_s) if way > 0 else -1, way):
        pitches = (pulses_s[i] - due_s) / pitch_s
        ahead = np.rint(pitches)
        if ahead > MOST_MISSING_IN_A_ROW or abs(lag) > MOST_LAG:
            return
        miss = pitches - ahead
        has_next = 0 <= i + way < len(pulses_s)
        outdone = has_next and abs((pulses_s[i + way] - due_s) / pitch_s - ahead) < abs(miss)
        if ahead >= 1 and abs(miss) < TOLERANCE and not outdone:
            pull = min(max(miss, -MOST_PULL), MOST_PULL)
            lag += LAG_GAIN * (pull - lag)
            numbers[i] = number = number + way * ahead
            due_s += (ahead + ALPHA * pull) * pitch_s
            pitch_s *= 1 + BETA * pull / ahead


@kernel
def _number(pulses_s: np.ndarray, anchor: int, pitch_s: float) -> np.ndarray:
    """Each pulse's distance from the anchor, in whole pitches. NaN for a false one."""
    numbers = np.full(len(pulses_s), np.nan)
    numbers[anchor] = 0
    for step_s in (pitch_s, -pitch_s):
        _walk(pulses_s, anchor, step_s, numbers)
    return numbers


def count_pitches(pulses_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The numbers, from 0, and the times of the pulses that are those of blades."""
    first = max(len(pulses_s) // 2 - ANCHOR_PULSES, 0)
    steps_s = np.diff(pulses_s[first : first + 2 * ANCHOR_PULSES + 1])
    if len(steps_s) < ANCHOR_PULSES or not (pitch_s := np.sort(steps_s)[len(steps_s) // 2]) > 0:
        return pulses_s[:0], pulses_s[:0]
    misfit = np.abs(steps_s - pitch_s)
    numbers = _number(pulses_s, first + 1 + int((misfit[:-1] + misfit[1:]).argmin()), pitch_s)
    real = (numbers == numbers).nonzero()[0]
    numbers = numbers[real] - numbers[real[0]]
    if len(real) < LEAST_NUMBERED * max(real[-1] - real[0], numbers[-1]):
        return pulses_s[:0], pulses_s[:0]
    return numbers, pulses_s[real]


def _extended(marks_s: np.ndarray) -> np.ndarray:
    """With one more at each end, by constant acceleration."""

    def beyond(first: float, second: float, last: float) -> float:
        before, after = second - first, last - second
        acceleration = 2 * (1 / after - 1 / before) / (before + after)
        speed = 1 / after + acceleration * after / 2
        return last + 2 / (speed + np.sign(after) * max(speed**2 + 2 * acceleration, 0) ** 0.5)

    return np.concatenate([[beyond(*marks_s[2::-1].tolist())], marks_s, [beyond(*marks_s[-3:].tolist())]])


def _rough_marks(numbers: np.ndarray, pulses_s: np.ndarray, blades: int) -> np.ndarray:
    """The middle of each whole revolution. Its period is the median of the times that its blades take to
    come round again, in which neither their static positions nor a false pulse play a part."""
    pitches = np.arange((numbers[-1] + 1) // blades * blades)
    times_s = np.interp(pitches, numbers, pulses_s).reshape(-1, blades)
    middle = slice((blades - 1) // 2, blades // 2 + 1)
    periods_s = np.sort(times_s[1:] - times_s[:-1])[:, middle].mean(axis=1)
    return np.append(times_s[0, middle].mean(), periods_s).cumsum()


@lru_cache(maxsize=256)
def _weights(layout: Layout, working: tuple[bool, ...], speed_hz: float) -> np.ndarray:
    """An engine order k moves all blades alike at any one probe, which would pass for the shaft's angle.

    So the weights w, with Σw = 1, minimise Σₖ |Hₖ Σ w exp(ikθ)|² + ridge Σw², where Hₖ is a mode's response
    to each of the two orders next to it.
    """
    used, normal = np.array(working, float), RIDGE * np.eye(len(working))
    apart = np.subtract.outer(layout.probes_turns, layout.probes_turns)
    for at_rest_hz, stiffening in layout.modes:
        resonant = math.sqrt(at_rest_hz**2 + stiffening * speed_hz**2) / speed_hz
        for order in {max(math.floor(resonant), 1), math.ceil(resonant)}:
            response2 = 1 / ((1 - (order / resonant) ** 2) ** 2 + LEAST_DETUNING**2)
            normal += response2 * np.cos(2 * np.pi * order * apart) * np.outer(used, used)
    weights = np.linalg.solve(normal, used)
    return weights / weights.sum()


def _mean_leads_mm(
    probes_s: list[np.ndarray], marks_s: np.ndarray, layout: Layout
) -> tuple[np.ndarray, np.ndarray]:
    """Of all blades at all probes over the revolution about each mark, without their static positions;
    and the probes' weights in that."""
    blades, lost = layout.blades, np.empty(len(probes_s))
    lead_mm, times_s = np.empty((2, blades, len(marks_s), len(probes_s)), np.float32)
    extended_s, static_mm, missing = _extended(marks_s), np.zeros(lead_mm.shape[::2]), np.zeros(blades, bool)
    for n, pulses_s in enumerate(probes_s):
        turns = angles(pulses_s, extended_s, np.inf)
        phasor = passing_phasor(turns, blades)
        lost[n], _ = assign(
            pulses_s,
            turns if phasor else turns[:0],
            (np.angle(phasor) / (2 * np.pi) + blades - blades // 2) / blades,
            marks_s,
            marks_s,
            layout.turn_mm / blades,
            static_mm[:, n],
            missing,
            lead_mm[:, :, n],
            times_s[:, :, n],
        )
    means_mm, motion_mm2 = trimmed_means(lead_mm)
    reach_mm = LEAST_REACH_MM + REACH_SD * np.sort(motion_mm2)[blades // 2] ** 0.5
    given = blades * len(marks_s) - lost
    speed_hz = float(f"{(len(marks_s) - 1) / (marks_s[-1] - marks_s[0]):.3g}")  # so that the cache is of use
    weights = _weights(layout, tuple((given >= WORKING * given.max()).tolist()), speed_hz)
    return _revolution_means(lead_mm, means_mm, weights, reach_mm), weights


@kernel
def _revolution_means(
    lead_mm: np.ndarray, static_mm: np.ndarray, weights: np.ndarray, reach_mm: float
) -> np.ndarray:
    """Huber's mean, in which no lead pulls by more than `reach_mm`; then the mean of those within reach."""
    blades, rows, probes = lead_mm.shape
    means = np.zeros(rows)
    for step in range(HUBER_STEPS + 1):
        totals, counts = np.zeros((probes, rows)), np.zeros((probes, rows))
        for blade, probe in np.ndindex(blades, probes):
            for row in range(rows):
                offset = lead_mm[blade, row, probe] - static_mm[blade, probe] - means[row]
                if abs(offset) <= reach_mm or (step < HUBER_STEPS and not np.isnan(offset)):
                    totals[probe, row] += min(max(offset, -reach_mm), reach_mm)
                    counts[probe, row] += 1
        for probe, row in np.ndindex(probes, rows):
            means[row] += weights[probe] * totals[probe, row] / max(counts[probe, row], 1)
    return means


@kernel
def _smoothed(marks_s: np.ndarray, most_turns: float) -> np.ndarray:
    """By a weighted parabola of angle against time about each mark, which moves by `most_turns` at most."""
    smoothed_s = marks_s.copy()
    for i in range(len(marks_s)):
        first, last = max(i - SMOOTHING, 0), min(i + SMOOTHING, len(marks_s) - 1)
        period_s = (marks_s[last] - marks_s[first]) / (last - first)
        s0 = s1 = s2 = s3 = s4 = y0 = y1 = y2 = 0.0
        for j in range(first, last + 1):
            x = (marks_s[j] - marks_s[i]) / period_s
            y, w = j - i - x, 1 - ((j - i) / (SMOOTHING + 1)) ** 2
            s0, s1, s2, s3, s4 = s0 + w, s1 + w * x, s2 + w * x**2, s3 + w * x**3, s4 + w * x**4
            y0, y1, y2 = y0 + w * y, y1 + w * x * y, y2 + w * x * x * y
        a, b, c = s2 * s4 - s3 * s3, s2 * s3 - s1 * s4, s1 * s3 - s2 * s2  # Cramer's rule, for the intercept
        turns = (a * y0 + b * y1 + c * y2) / (a * s0 + b * s1 + c * s2)
        smoothed_s[i] -= min(max(turns, -most_turns), most_turns) * period_s
    return smoothed_s


def blade_marks(probes_s: list[np.ndarray], layout: Layout) -> BladeMarks | None:
    """None if no probe shows enough revolutions."""
    blades, turn_mm = layout.blades, layout.turn_mm
    probe, numbers, counted_s = 0, np.empty(0), np.empty(0)
    for n, pulses_s in enumerate(probes_s if blades >= LEAST_BLADES_FOR_MARKS else ()):
        if len((found := count_pitches(pulses_s))[0]) > len(numbers):
            probe, (numbers, counted_s) = n, found
        if len(numbers) >= NEARLY_ALL * max(map(len, probes_s)):
            break
    if not len(numbers) or numbers[-1] < LEAST_STARTS * blades:
        return None
    marks_s = _rough_marks(numbers, counted_s, blades)
    leads_mm, weights = _mean_leads_mm(probes_s, marks_s, layout)
    marks_s -= leads_mm / turn_mm * np.gradient(marks_s)
    usual = np.sort(np.abs(rough := roughness(marks_s)))[len(rough) // 2] / ROUGHNESS_SD
    marks_s = _smoothed(marks_s, max(MOST_DEPARTURE_SD * usual, LEAST_DEPARTURE_MM / turn_mm))
    return BladeMarks(_extended(marks_s), probe, counted_s[-1], weights)

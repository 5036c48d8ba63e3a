"""The shaft's revolutions, and which channels are once-per-revs, from pulses of unknown meaning."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import fft

from dsp.tip_timing import LEAST_BLADES_FOR_MARKS
from dsp.tip_timing.blade_marks import Layout, blade_marks, count_pitches
from dsp.tip_timing.numbering import LEAST_REVOLUTIONS
from dsp.tip_timing.shaft import angles, revolutions, roughness

MOST_BLADES = 1000
PATTERN_PULSES, PADDING = 1 << 15, 4
BACKGROUND_BANDS, ABOVE_BACKGROUND = 16, 8.0  # noise passes that many medians in one bin of 250
MOST_HARMONICS, FEW_HARMONICS = 0.7, 0.35  # shares: a pattern shows the first, and chance under the second
BESIDE = (-4, -3, 3, 4)  # bins, just outside the main lobe of Hann's window
FEWEST_TO_JUDGE = 24  # pitches, whose harmonics are enough for a share
FAINT = 0.05  # of the power of a pattern's harmonics
OUTLIER = 6.0  # median sizes
TURN_MM = 10_000.0  # of a usual last stage; it only scales what counts as an outlier
LEAST_REGULAR = 0.6  # of a once-per-rev's pulses that are true, and of its revolutions that have one
SAME_PERIOD, LEAST_COHERENCE = 0.02, 0.95
WHOLE = 0.9  # of the revolutions that the best sensor saw
FASTEST_HZ = 500.0  # pulses that come faster are those of blades


@dataclass(frozen=True)
class Rotation:
    marks_s: np.ndarray
    """One for each revolution."""
    once_per_revs: tuple[str, ...]
    """The smoothest first, which gives the marks. If there is none, the blades do."""
    confirmed: bool
    """Whether the blades' pattern repeats with these revolutions."""


def find_rotation(arrivals: Mapping[str, np.ndarray]) -> Rotation | None:
    """None if no channel tells how long a revolution is."""
    periods = {name: pattern_period(times_s) for name, times_s in arrivals.items()}
    sensors = {name: marks_s for name in arrivals if len(marks_s := _regular(arrivals[name]))}
    marks_s = _marks_of_blades(arrivals, periods)
    confirmed = marks_s is not None
    if marks_s is None:
        slow = [each for each in sensors.values() if np.median(np.diff(each)) * FASTEST_HZ > 1]
        if not slow:
            return None
        marks_s = max(slow, key=lambda each: float(np.median(np.diff(each))))
    sensors = {name: each for name, each in sensors.items() if _keeps_step(each, marks_s)}
    if not confirmed and len(sensors) > 1 and all(periods[name] > 1 for name in sensors):
        return None  # probes of a wheel with few blades
    most = max(map(len, sensors.values()), default=0)
    names = sorted(sensors, key=lambda name: (len(sensors[name]) < WHOLE * most, _jitter(sensors[name])))
    return Rotation(sensors[names[0]] if names else marks_s, tuple(names), confirmed)


def pattern_period(pulses_s: np.ndarray) -> int:
    """The pitches after which the uneven spacing of a probe's pulses repeats, or 0 if that does not show.

    A pattern of period B has a line at every k/B cycles a pitch. Vibration may hit a few of those of another
    B, but not most.
    """
    first = max(len(pulses_s) - PATTERN_PULSES, 0) // 2
    numbers, times_s = count_pitches(pulses_s[first : first + PATTERN_PULSES])
    if len(numbers) < LEAST_BLADES_FOR_MARKS * LEAST_REVOLUTIONS:
        return 0
    pitches = np.arange(numbers[-1] + 1)
    uneven = np.diff(np.log(np.diff(np.interp(pitches, numbers, times_s))))
    size = np.median(np.abs(uneven))
    uneven = uneven.clip(-OUTLIER * size, OUTLIER * size) + size * ~np.isin(pitches[1:-1], numbers)
    length = fft.next_fast_len(PADDING * len(uneven))
    power = np.abs(fft.rfft((uneven - uneven.mean()) * np.hanning(len(uneven)), length)) ** 2
    bands = np.array_split(power, BACKGROUND_BANDS)
    background = np.concatenate([np.full(len(band), np.median(band)) for band in bands])
    # Blades that vibrate near half an engine order nearly repeat in two revolutions, but in no sharp line.
    mirrored, step = np.r_[power, power[-2:0:-1]], length / len(uneven)
    beside = np.mean([np.roll(mirrored, round(bins * step)) for bins in BESIDE], axis=0)[: len(power)]
    lines = power > ABOVE_BACKGROUND * np.maximum(background, beside)

    def harmonics(period: int, beyond: int = 1) -> np.ndarray:
        """Their bins, without those of the period `beyond`."""
        k = np.arange(1, period // 2 + 1)
        return np.rint(k[k * beyond % period > 0] / period * length).astype(int).clip(max=len(power) - 1)

    longest = min(MOST_BLADES, len(uneven) // LEAST_REVOLUTIONS)
    period = next((n for n in range(longest, 1, -1) if lines[harmonics(n)].mean() >= MOST_HARMONICS), 0)
    if not period:
        return 0
    for part in (period // laps for laps in (4, 3, 2) if period % laps == 0):
        if part >= LEAST_BLADES_FOR_MARKS:
            own, beyond = (np.median(power[bins]) for bins in (harmonics(part), harmonics(period, part)))
            if beyond < FAINT * own:  # one blade's steady vibration, at a simple fraction of the speed
                return part
    # It may be a part of a longer pattern, which shows too faintly or too seldom to be found.
    multiples = range(period * max(2, FEWEST_TO_JUDGE // period), 4 * longest + 1, period)
    partial = any(lines[harmonics(n, period)].mean() > FEW_HARMONICS for n in multiples if n <= MOST_BLADES)
    return 0 if partial else period


def _marks_of_blades(arrivals: Mapping[str, np.ndarray], periods: Mapping[str, int]) -> np.ndarray | None:
    """From the busiest of the probes whose patterns give the usual time for a revolution."""
    turn_s = {
        name: period * float(np.median(np.diff(arrivals[name])))
        for name, period in periods.items()
        if period >= LEAST_BLADES_FOR_MARKS
    }
    if not turn_s:
        return None
    usual_s = sorted(turn_s.values())[len(turn_s) // 2]
    agreeing = [name for name in turn_s if abs(np.log2(turn_s[name] / usual_s)) < 0.5]
    name = max(agreeing, key=lambda name: len(arrivals[name]) / periods[name])
    found = blade_marks([arrivals[name]], Layout(periods[name], TURN_MM, (0.0,), ()))
    return found.marks_s if found else None


def _regular(pulses_s: np.ndarray) -> np.ndarray:
    """The marks that these pulses would give as a once-per-rev's; none if they are too irregular."""
    marks_s, lost_s, _ = revolutions(pulses_s)
    if len(marks_s) <= LEAST_REVOLUTIONS:
        return marks_s[:0]
    given = np.diff(pulses_s.searchsorted(marks_s[[0, -1]]))[0] + 1
    true = len(marks_s) - len(lost_s)
    regular = true >= LEAST_REGULAR * max(given, len(marks_s)) and given >= len(pulses_s) / OUTLIER
    return marks_s if regular else marks_s[:0]


def _keeps_step(sensor_s: np.ndarray, marks_s: np.ndarray) -> bool:
    turns = angles(sensor_s, marks_s, np.inf)
    turns = turns[np.isfinite(turns)]
    return bool(
        len(turns) >= LEAST_REVOLUTIONS
        and abs(np.median(np.diff(turns)) - 1) < SAME_PERIOD
        and abs(np.exp(2j * np.pi * turns).mean()) > LEAST_COHERENCE
    )


def _jitter(marks_s: np.ndarray) -> float:
    return float(np.abs(roughness(marks_s)).mean())

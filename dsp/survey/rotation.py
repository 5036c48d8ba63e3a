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
SHOWN, LEAST_CHANCE = 0.6, 0.01  # the shares that are lines, of a pattern's harmonics and of other bins
DECISIVE = 3.0  # in the logarithm of the likelihood, over the second best period
LEAST_REPEATS = 32  # in fewer revolutions, vibration may repeat too
MOST_LAPS = 4
FEW_BLADES = 12  # their pattern has so few harmonics that half may be faint by chance
EVEN = 1e-6  # of a pitch: less unevenness is rounding
LEAST_GAIN = 0.01  # below it, changes of speed outweigh the pattern
BESIDE = (-4, -3, 3, 4)  # bins, just outside the main lobe of Hann's window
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
    regular = {name: marks_s for name in arrivals if len(marks_s := _regular(arrivals[name]))}
    slow = [each for each in regular.values() if _period_s(each) * FASTEST_HZ > 1]
    by_pattern_s = _marks_of_blades(arrivals, periods)
    if by_pattern_s is None:
        if not slow:
            return None
        marks_s = max(slow, key=_period_s)
    else:
        # A pattern may be mistaken for a simple part or multiple of itself, so a sensor that says so wins.
        laps = [(_laps(each, by_pattern_s), each) for each in slow]
        near = [(n, each) for n, each in laps if 0 < n <= MOST_LAPS]
        # On an even wheel the clock's rounding makes a pattern, with which no sensor keeps step.
        strangers = [each for n, each in laps if not n and any(_laps(each, o) > 1 for o in regular.values())]
        marks_s = (
            min(near, key=lambda each: each[0])[1]
            if near
            else max(strangers, key=_period_s, default=by_pattern_s)
        )
    confirmed = by_pattern_s is not None and _laps(marks_s, by_pattern_s) == 1
    sensors = {name: each for name, each in regular.items() if _laps(each, marks_s) == 1}
    patterned = sum(periods[name] > 1 for name in sensors)
    if not confirmed and len(sensors) == len(regular) > 1 and patterned >= len(sensors) / 2:
        return None  # probes of a wheel with few blades
    most = max(map(len, sensors.values()), default=0)
    names = sorted(sensors, key=lambda name: (len(sensors[name]) < WHOLE * most, _jitter(sensors[name])))
    return Rotation(sensors[names[0]] if names else marks_s, tuple(names), confirmed)


def pattern_period(pulses_s: np.ndarray) -> int:
    """The pitches after which the uneven spacing of a probe's pulses repeats, or 0 if that is not clear.

    A pattern of period B has a line at nearly every k/B cycles a pitch, where chance and vibration put few.
    """
    first = max(len(pulses_s) - PATTERN_PULSES, 0) // 2
    numbers, times_s = count_pitches(pulses_s[first : first + PATTERN_PULSES])
    if len(numbers) < LEAST_BLADES_FOR_MARKS * LEAST_REPEATS:
        return 0
    steps_s = np.diff(times_s)
    if steps_s.std() < EVEN * steps_s.mean():
        return 0
    power, lines = _spacing_spectrum(numbers, times_s)
    chance = max(lines.mean(), LEAST_CHANCE)

    def harmonics(period: int, beyond: int = 1) -> np.ndarray:
        """Their bins, without those of the period `beyond`."""
        k = np.arange(1, period // 2 + 1)
        return np.rint(k[k * beyond % period > 0] / period * 2 * (len(power) - 1)).astype(int)

    evidence = np.where(lines, np.log(SHOWN / chance), np.log((1 - SHOWN) / (1 - chance)))
    longest = min(MOST_BLADES, int(numbers[-1]) // LEAST_REVOLUTIONS)
    likelihoods = np.array([evidence[harmonics(period)].sum() for period in range(1, longest + 1)])
    period, (second, best) = int(likelihoods.argmax()) + 1, np.sort(likelihoods)[-2:]
    if period < LEAST_BLADES_FOR_MARKS:
        return period
    if best - second < DECISIVE or numbers[-1] < LEAST_REPEATS * period:
        return 0
    # One blade's steady vibration, at a simple fraction of the speed, repeats after a few revolutions.
    for part in (n for n in range(2, period) if period % n == 0):
        own, beyond = harmonics(part), harmonics(period, part)
        if power[beyond].mean() < FAINT * power[own].mean():
            return 0 if LEAST_BLADES_FOR_MARKS <= part < FEW_BLADES else part
        if part >= LEAST_BLADES_FOR_MARKS and lines[beyond].mean() < SHOWN * lines[own].mean():
            return 0
    return period


def _spacing_spectrum(numbers: np.ndarray, times_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The power of the pulses' leads, up to half a cycle a pitch; and which bins are sharp lines."""
    pitches = np.arange(numbers[-1] + 1)
    uneven = np.diff(np.log(np.diff(np.interp(pitches, numbers, times_s))))
    size = np.median(np.abs(uneven))
    uneven = uneven.clip(-OUTLIER * size, OUTLIER * size) + size * ~np.isin(pitches[1:-1], numbers)
    length = 2 * fft.next_fast_len(PADDING * len(uneven) // 2)
    power = np.abs(fft.rfft((uneven - uneven.mean()) * np.hanning(len(uneven)), length)) ** 2
    bands = np.array_split(power, BACKGROUND_BANDS)
    background = np.concatenate([np.full(len(band), np.median(band)) for band in bands])
    # Blades that vibrate near half an engine order nearly repeat in two revolutions, but in no sharp line.
    mirrored, step = np.r_[power, power[-2:0:-1]], length / len(uneven)
    beside = np.mean([np.roll(mirrored, round(bins * step)) for bins in BESIDE], axis=0)[: len(power)]
    gain = np.sin(np.linspace(0, np.pi / 2, len(power))) ** 4  # of the second difference
    return power / (gain + LEAST_GAIN), power > ABOVE_BACKGROUND * np.maximum(background, beside)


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
    if len(agreeing) <= len(turn_s) / 2:
        return None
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


def _period_s(marks_s: np.ndarray) -> float:
    return float(np.median(np.diff(marks_s)))


def _laps(one_s: np.ndarray, other_s: np.ndarray) -> int:
    """How many of the quicker marks come to each of the slower; 0 unless they keep step."""
    for slower_s, quicker_s in ((one_s, other_s), (other_s, one_s)):
        turns = angles(slower_s, quicker_s, np.inf)
        turns = turns[np.isfinite(turns)]
        if len(turns) >= LEAST_REVOLUTIONS - 1 and abs(np.exp(2j * np.pi * turns).mean()) > LEAST_COHERENCE:
            laps = np.median(np.diff(turns))
            if abs(laps - round(laps)) < SAME_PERIOD and round(laps):
                return round(laps)
    return 0


def _jitter(marks_s: np.ndarray) -> float:
    return float(np.abs(roughness(marks_s)).mean())

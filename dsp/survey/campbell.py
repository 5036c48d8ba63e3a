"""A wheel's modes, from its resonances and its steady vibration: lines f² = f₀² + B (rev/s)² through them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dsp.survey.crossings import Crossing
from dsp.survey.steady import Steady
from dsp.survey.steady_modes import MOST_MODES, SteadyMode

MOST_STIFFENING = 6.0  # B, which is 1 to 5 for the lowest modes of long blades
SCATTER = 0.04  # of a frequency: mistuning, and the lag of a resonance in a quick sweep
LEAST_SPAN = 0.15  # of the speed, over which B shows


class Sighting(NamedTuple):
    speed_hz: float
    frequency_hz: float
    amplitude_turns: float
    steady: SteadyMode | None = None


class Mode(NamedTuple):
    frequency_hz: float
    """At `speed_hz`."""
    speed_hz: float
    """The one asked for, unless the mode was seen only at about one other."""
    at_rest_hz: float | None
    amplitude_turns: float
    range_hz: tuple[float, float] | None
    """Of its blades or its diameters at steady speed."""
    one_wave: bool


class Campbell(NamedTuple):
    modes: list[Mode]
    """Those whose frequency is decided, the strongest first."""
    undecided: list[list[Sighting]]
    """The candidates for each other motion."""


def find_modes(steady: Steady | None, crossings: Sequence[Crossing], speed_hz: float | None) -> Campbell:
    """Each mode is given at that speed, or else where it was strongest."""
    motions = [
        [Sighting(each.speed_hz, order * each.speed_hz, each.amplitude_turns) for order in each.orders]
        for each in crossings
        if each.orders
    ]
    if steady:
        motions += [
            [Sighting(steady.speed_hz, hz, each.amplitude_turns, each) for hz in each.candidates_hz]
            for each in steady.modes
        ]
    lines, undecided = list[list[Sighting]](), []
    for candidates in sorted(motions, key=lambda each: (_doubtful(each), -each[0].amplitude_turns)):
        # Where the probes cannot decide, a mode that is known and fits just one candidate does.
        fitting = [
            (one, line) for line in lines for one in candidates if all(_one_mode(one, o) for o in line)
        ]
        if len({one for one, _ in fitting}) == 1:
            fitting[0][1].append(fitting[0][0])
        elif not _doubtful(candidates):
            lines.append(candidates)
        else:
            undecided.append(candidates)
    modes = sorted((_mode(line, speed_hz) for line in lines), key=lambda mode: -mode.amplitude_turns)
    return Campbell(modes[:MOST_MODES], undecided)


def _doubtful(candidates: list[Sighting]) -> bool:
    steady = candidates[0].steady
    return len(candidates) > 1 or (steady is not None and not steady.sure)


def _one_mode(one: Sighting, other: Sighting) -> bool:
    slow, fast = sorted((one, other), key=lambda each: each.speed_hz)
    family = fast.steady and len(fast.steady.candidates_hz) == 1 and fast.steady.range_hz
    low_hz, high_hz = family or (fast.frequency_hz,) * 2
    stiffest_hz = np.sqrt(slow.frequency_hz**2 + MOST_STIFFENING * (fast.speed_hz**2 - slow.speed_hz**2))
    return bool(high_hz > (1 - SCATTER) * slow.frequency_hz and low_hz < (1 + SCATTER) * stiffest_hz)


def _mode(line: list[Sighting], speed_hz: float | None) -> Mode:
    line = sorted(line, key=lambda each: -each.amplitude_turns)
    speeds_hz, hz, amplitudes = np.array([each[:3] for each in line]).T
    anchor = next((each for each in line if each.steady), line[0])
    decided = anchor.steady if anchor.steady and len(anchor.steady.candidates_hz) == 1 else None
    rest = line[0].amplitude_turns, decided.range_hz if decided else None, bool(decided and decided.one_wave)
    if np.ptp(speeds_hz) < LEAST_SPAN * speeds_hz.max():
        return Mode(anchor.frequency_hz, anchor.speed_hz, None, *rest)
    stiffening = np.clip(np.polyfit(speeds_hz**2, hz**2, 1, w=np.sqrt(amplitudes))[0], 0, MOST_STIFFENING)
    at_rest_hz2 = anchor.frequency_hz**2 - stiffening * anchor.speed_hz**2
    speed_hz = speed_hz or line[0].speed_hz
    frequency_hz = float(np.sqrt(max(at_rest_hz2 + stiffening * speed_hz**2, 1)))
    at_rest_hz = float(np.sqrt(at_rest_hz2)) if at_rest_hz2 > 1 else None
    return Mode(frequency_hz, speed_hz, at_rest_hz, *rest)

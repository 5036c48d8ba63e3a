"""Which probes share a wheel, and where they are.

No wheel is evenly spaced. The pattern of its tips' static leads is alike at all its probes, and the pitches
by which it is shifted from one to another give the angle between them.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import stdtr

from dsp.survey.rotation import EVEN, FEW_BLADES, MOST_BLADES
from dsp.tip_timing import LEAST_BLADES_FOR_MARKS
from dsp.tip_timing.deflections import AT_THE_PULSE
from dsp.tip_timing.leads import LEAST_COHERENCE, LEAST_SHARE
from dsp.tip_timing.numbering import LEAST_REVOLUTIONS
from dsp.tip_timing.shaft import angles

ANGLE_BINS = 1 << 16
AS_COHERENT = 0.85  # every multiple of the blades' number is coherent too, but no more so
LEAST_PULSES = 20  # fewer may be coherent by chance
WORKING = 0.5  # of the pitches: a probe with fewer pulses is dead
CHANCE, CHANCE_IF_FEW = 1e-4, 0.03  # that strangers match so well; few blades prove less
LEAST_COMMON = 4  # blades that both probes meet
DISTINCT = 1.5  # the misfit of the second best shift over that of the best
SPELL = 32  # revolutions: a blade that gives half its pulses in one is not silent
NEAR_THE_PULSE = 0.02  # of a pitch, by which untwist or another frame may move a blade


class Probe(NamedTuple):
    channel: str
    offset: float
    """Turns from a mark until blade 1 passes."""
    share: float
    """Its pulses over the pitches that pass it."""


@dataclass(frozen=True)
class Wheel:
    """Blades count from 1, as the monitor will count them."""

    blades: int
    probes: tuple[Probe, ...]
    """In the order in which a blade passes them."""
    dead_probes: tuple[Probe, ...]
    silent_blades: tuple[int, ...]
    vanished_blades: tuple[int, ...]
    """They gave pulses, but not to the end."""
    static_turns: np.ndarray
    """By probe and blade."""
    repeating: bool
    """The pattern fits at another shift too, so that an angle may be out by whole pitches."""
    at_the_pulse: bool
    """A blade passes with the mark, so that the numbers may be out by one."""

    def behind(self, probe: Probe) -> float:
        """Turns from the first probe."""
        return (probe.offset - self.probes[0].offset) % 1

    def leads(self, arrivals: Mapping[str, np.ndarray], marks_s: np.ndarray) -> np.ndarray:
        """In turns, by probe, revolution and blade, less the static ones. NaN where no pulse came."""
        tables = []
        for probe, static in zip(self.probes, self.static_turns, strict=True):
            turns = _turns(arrivals[probe.channel], marks_s)
            tables.append(_table(turns - probe.offset, len(marks_s) - 1, np.nan_to_num(static)) - static)
        return np.array(tables, np.float32)


class _View(NamedTuple):
    """A wheel as one probe sees it, from whichever blade passes at `offset`."""

    channel: str
    offset: float
    share: float
    static: np.ndarray
    spells: np.ndarray
    """By spell and blade: whether it was met."""

    def shifted(self, pitches: int) -> "_View":
        return self._replace(
            offset=self.offset + pitches / len(self.static),
            static=np.roll(self.static, -pitches),
            spells=np.roll(self.spells, -pitches, axis=1),
        )


@dataclass
class _Group:
    views: list[_View]
    dead: list[_View] = field(default_factory=list)
    repeating: bool = False


class _Match(NamedTuple):
    chance: float
    shift: int
    distinct: bool


def find_wheels(arrivals: Mapping[str, np.ndarray], marks_s: np.ndarray, by_sensor: bool) -> list[Wheel]:
    """Of the channels that are no once-per-revs. One that belongs to no wheel is in none."""
    turns = {name: _turns(times_s, marks_s) for name, times_s in arrivals.items()}
    rows, groups, weak = len(marks_s) - 1, list[_Group](), []
    for name in sorted(turns, key=lambda name: -len(turns[name])):
        blades = _pitches(turns[name])
        view = _view(name, turns[name], blades, rows) if blades else None
        if view is None or view.share < WORKING:
            weak.append(name)
        elif joined := _best_group(groups, {blades: view}):
            joined[0].views.append(joined[1])
        else:
            groups.append(_Group([view]))
    # A strong response to an engine order blurs the pattern, which the mean of several probes shows better.
    for lone in [group for group in groups if len(group.views) == 1]:
        others = [group for group in groups if group is not lone]
        view = lone.views[0]
        if len(lone.views) == 1 and (joined := _best_group(others, {len(view.static): view})):
            joined[0].views.append(joined[1])
            groups = others
    if any(len(group.views[0].static) >= LEAST_BLADES_FOR_MARKS for group in groups):
        # Beside a true wheel, a lone channel of so few pulses a revolution is a faulty once-per-rev.
        groups = [g for g in groups if len(g.views) > 1 or len(g.views[0].static) >= LEAST_COMMON]
    for name in weak:
        counts = {len(group.views[0].static) for group in groups}
        views = {n: view for n in counts if (view := _view(name, turns[name], n, rows))}
        if joined := _best_group(groups, views):
            joined[0].dead.append(joined[1])
    wheels = [_numbered(group, turns, by_sensor) for group in groups]
    return sorted(wheels, key=lambda wheel: wheel.probes[0].channel)


def _turns(pulses_s: np.ndarray, marks_s: np.ndarray) -> np.ndarray:
    turns = angles(pulses_s, marks_s, np.inf)
    return turns[np.isfinite(turns)]


def _pitches(turns: np.ndarray) -> int:
    """The least B for which the mean of exp(2πi B turns) is about as large as for any; 0 if none is large."""
    if len(turns) < LEAST_REVOLUTIONS:
        return 0
    counts = np.bincount((turns % 1 * ANGLE_BINS).astype(int), minlength=ANGLE_BINS)
    coherence = np.abs(fft.rfft(counts)[1 : MOST_BLADES + 1]) / len(turns)
    best = coherence.max()
    return int((coherence >= AS_COHERENT * best).argmax()) + 1 if best > LEAST_COHERENCE else 0


def _table(turns: np.ndarray, rows: int, static: np.ndarray) -> np.ndarray:
    """Leads by revolution and blade. Of two pulses in one pitch, the nearer to its static lead is kept."""
    blades = len(static)
    slots = np.rint(turns * blades).astype(int)
    inside = (slots >= 0) & (slots < rows * blades)
    slots, leads = slots[inside], (slots / blades - turns)[inside]
    away, nearest = np.abs(leads - static[slots % blades]), np.full(rows * blades, np.inf)
    np.minimum.at(nearest, slots, away)
    table, kept = np.full(rows * blades, np.nan), away == nearest[slots]
    table[slots[kept]] = leads[kept]
    return table.reshape(rows, blades)


def _view(channel: str, turns: np.ndarray, blades: int, rows: int) -> _View | None:
    """None if the pulses are not those of so many pitches."""
    if len(turns) < min(LEAST_PULSES, rows * blades * WORKING):
        return None
    phasor = np.exp(2j * np.pi * blades * turns).mean()
    if abs(phasor) < LEAST_COHERENCE:
        return None
    offset = float(np.angle(phasor) / (2 * np.pi * blades))
    table = _table(turns - offset, rows, np.zeros(blades))
    met = np.isfinite(table)
    if not met.any():
        return None
    shares = np.array([spell.mean(axis=0) for spell in np.array_split(met, max(rows // SPELL, 1))])
    usual = np.median(shares, axis=1, keepdims=True)
    seen = met.mean(axis=0) > LEAST_SHARE * met.mean()
    static = np.full(blades, np.nan)
    static[seen] = np.nanmedian(table[:, seen], axis=0)
    spells = (shares > WORKING * usual) & (usual > WORKING / 2)
    level = float(static[seen].mean())  # false pulses pull the phasor, but not the medians
    return _View(channel, offset - level, float(met.mean()), static - level, spells)


def _mean_pattern(views: list[_View]) -> np.ndarray:
    patterns = np.ma.masked_invalid([view.static - np.nanmean(view.static) for view in views])
    return patterns.mean(axis=0).filled(np.nan)


def _match(pattern: np.ndarray, static: np.ndarray) -> _Match:
    """By Pearson's r at each shift. Gaps count for nothing: different wheels may have the same."""
    blades = len(pattern)
    if np.nanstd(static) * blades < EVEN:
        return _Match(1.0, 0, False)
    shifted = static[np.add.outer(np.arange(blades), np.arange(blades)) % blades]
    both = np.isfinite(shifted + pattern)
    common = both.sum(axis=1)
    x, y = np.where(both, shifted, 0), np.where(both, pattern, 0)
    x, y = (both * (each - (each.sum(axis=1) / common.clip(1))[:, None]) for each in (x, y))
    r = (x * y).sum(axis=1) / (np.linalg.norm(x, axis=1) * np.linalg.norm(y, axis=1) + 1e-300)
    misfit, freedom = (1 - r * np.abs(r)).clip(1e-12), (common - 2).clip(1)
    chance = np.where(common >= LEAST_COMMON, stdtr(freedom, -r * np.sqrt(freedom / misfit)), 1.0)
    shift = int(np.lexsort((misfit, chance))[0])
    others = np.delete(misfit, shift)[np.delete(common, shift) >= LEAST_COMMON]
    return _Match(blades * chance[shift], shift, bool((others > DISTINCT * misfit[shift]).all()))


def _best_group(groups: list[_Group], views: Mapping[int, _View]) -> tuple[_Group, _View] | None:
    """The group whose pattern one of these views shows, and that view from the group's first blade."""
    found = []
    for group in groups:
        blades = len(group.views[0].static)
        if view := views.get(blades):
            match = _match(_mean_pattern(group.views), view.static) if blades > 1 else _Match(0.0, 0, True)
            if match.chance < (CHANCE_IF_FEW if blades < FEW_BLADES else CHANCE):
                found.append((match, group, view))
    if not found:
        return None
    match, group, view = min(found, key=lambda each: each[0].chance)
    group.repeating |= not match.distinct and view.share >= WORKING
    return group, view.shifted(match.shift)


def _numbered(group: _Group, turns: Mapping[str, np.ndarray], by_sensor: bool) -> Wheel:
    """The first probe follows the widest gap. Blade 1 passes it first after the mark, or else in the data."""
    views = sorted(group.views, key=lambda view: view.offset % 1)
    places = np.array([view.offset % 1 for view in views])
    start = int(np.diff(places, prepend=places[-1] - 1).argmax())
    views = views[start:] + views[:start]
    first, blades = views[0], len(views[0].static)
    due = first.offset + np.arange(blades) / blades - np.nan_to_num(first.static)
    origin = -AT_THE_PULSE / blades if by_sensor else turns[first.channel][0] - 0.5 / blades
    after = (due - origin) % 1 * blades
    shift = int(after.argmin())
    views, dead = ([view.shifted(shift) for view in each] for each in (views, group.dead))
    lap = np.floor(views[0].offset + 0.5 / blades)

    def probe(view: _View) -> Probe:
        return Probe(view.channel, views[0].offset - lap + (view.offset - views[0].offset) % 1, view.share)

    spells = np.any([view.spells for view in views], axis=0)
    silent = ~spells.any(axis=0)
    vanished = ~silent & ~spells[-1] & spells[-1].any()
    return Wheel(
        blades,
        tuple(map(probe, views)),
        tuple(map(probe, dead)),
        tuple((np.flatnonzero(silent) + 1).tolist()),
        tuple((np.flatnonzero(vanished) + 1).tolist()),
        np.array([view.static for view in views]),
        group.repeating,
        by_sensor and blades > 1 and min(after.min(), blades - after.max()) < NEAR_THE_PULSE,
    )

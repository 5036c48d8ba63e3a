"""From times of arrival to tip deflections, a frame of about a second at a time."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dsp.jit import kernel
from dsp.state import Stage, State
from dsp.tip_timing.shaft import angles, revolutions

LEAST_COHERENCE = 0.5  # of the blade-passing phase; below it the pulses are not those of blades
MOST_ERROR_MM = 0.6  # beyond what jitter gives
LEAST_MOTION_MM2 = 1e-4  # bounds the weight of a still blade's frame
TRIM_SD = 3  # farther from the mean, a lead is a false pulse
AT_THE_PULSE = 0.01  # of a pitch: a blade this little before the once-per-rev pulse counts as after it
FRAME_KEYS = ("starts_s", "periods_s", "lead_mm", "times_s", "means_mm", "motion_mm2", "lost", "false")


@dataclass(frozen=True)
class Frame:
    """Whole revolutions. Its tables are by blade, revolution and probe, with probes in the order passed."""

    starts_s: np.ndarray
    periods_s: np.ndarray
    lead_mm: np.ndarray
    """How far each tip was ahead of an evenly spaced one: its static position and its vibration."""
    times_s: np.ndarray
    means_mm: np.ndarray
    """By blade and probe, without outliers."""
    motion_mm2: np.ndarray
    """By blade: the variance about those."""
    lost: np.ndarray
    """Pulses by channel, the once-per-rev first."""
    false: np.ndarray

    @cached_property
    def speed_hz(self) -> float:
        return float(len(self.periods_s) / self.periods_s.sum()) if len(self.periods_s) else np.nan

    @cached_property
    def middle_s(self) -> float:
        return float(self.starts_s.mean())

    @cached_property
    def seen(self) -> np.ndarray:
        """By blade: whether any probe met it."""
        return ~np.isnan(self.means_mm).all(axis=1)

    def rows(self, kept: slice) -> "Frame":
        tables = {"lead_mm": self.lead_mm[:, kept], "times_s": self.times_s[:, kept]}
        return replace(self, starts_s=self.starts_s[kept], periods_s=self.periods_s[kept], **tables)

    def state(self) -> State:
        return {key: getattr(self, key).copy() for key in FRAME_KEYS}

    @classmethod
    def of(cls, state: State) -> "Frame":
        return cls(*(state[key] for key in FRAME_KEYS))


@kernel
def _assign(
    pulses_s: np.ndarray,
    turns: np.ndarray,
    offset: float,
    starts_s: np.ndarray,
    periods_s: np.ndarray,
    pitch_mm: float,
    static_mm: np.ndarray,
    lead_mm: np.ndarray,
    times_s: np.ndarray,
) -> tuple[int, int]:
    """Give each pulse of one probe to the blade at its angle. Of two, the one nearer its place is kept."""
    blades, rows = lead_mm.shape
    for blade in range(blades):
        for row in range(rows):
            lead_mm[blade, row] = np.nan
            times_s[blade, row] = starts_s[row] + (offset + blade / blades) * periods_s[row]
    lost, false = blades * rows, 0
    for i in range(len(turns)):
        pitches = (turns[i] - offset) * blades
        if not -0.5 < pitches < blades * rows - 0.5:
            continue
        slot = np.uint32(pitches + 0.5)
        place = slot % np.uint32(blades), slot // np.uint32(blades)
        lead, static = (slot - pitches) * pitch_mm, static_mm[place[0]]
        if np.isnan(lead_mm[place]):
            lost -= 1
        else:
            false += 1
            if abs(lead - static) >= abs(lead_mm[place] - static):
                continue
        lead_mm[place], times_s[place] = lead, pulses_s[i]
    return lost, false


@kernel
def _trimmed_means(lead_mm: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Means by blade and probe, and variances by blade. A taper keeps vibration out of the means."""
    blades, rows, probes = lead_mm.shape
    means, variances = np.empty((blades, probes)), np.full(blades, LEAST_MOTION_MM2)
    taper = np.arange(1, rows + 1) * np.arange(rows, 0, -1.0)
    for blade, probe in np.ndindex(blades, probes):
        mean, reach, variance = 0.0, np.inf, 0.0
        for _ in range(2):
            weight = total = squares = 0.0
            for row in range(rows):
                offset = lead_mm[blade, row, probe] - mean
                if abs(offset) <= reach:
                    weight += taper[row]
                    total += taper[row] * offset
                    squares += taper[row] * offset * offset
            variance = max(squares / weight - (total / weight) ** 2, 1e-12)
            mean, reach = mean + total / weight, TRIM_SD * np.sqrt(variance)
        means[blade, probe] = mean
        variances[blade] += 0.0 if np.isnan(mean) else variance / probes
    return means, variances


class Deflections(Stage):
    """Blade 1 is the first to pass the first probe after the once-per-rev pulse."""

    SAVED = {"offsets": "offsets", "static_mm": "static_mm"}

    def __init__(self, blades: int, tip_radius_mm: float, probes_deg: list[float]):
        self._blades, self._pitch_mm = blades, 2 * np.pi * tip_radius_mm / blades
        behind = [(angle - probes_deg[0]) % 360 / 360 for angle in probes_deg]
        self._order, self._drawn = tuple(np.argsort(behind)), tuple(sorted(behind))
        self.offsets = np.full(len(behind), np.nan)
        """Turns from the once-per-rev pulse to blade 1 at each probe, once learnt."""
        self.static_mm = np.zeros((blades, len(behind)))

    @property
    def places(self) -> np.ndarray:
        """The `offsets`, with the drawing's for a probe that has not been seen."""
        shift = np.nan_to_num(self.offsets - self._drawn)
        return np.where(
            np.isnan(self.offsets), self._drawn + shift[np.isnan(self.offsets).argmin()], self.offsets
        )

    def frame(self, pulses_s: list[np.ndarray], after_s: float, until_s: float) -> Frame:
        """Of the revolutions that start in a span. The pulses must reach some revolutions beyond it."""
        all_starts_s, lost_s, false_s = revolutions(pulses_s[0])
        first, stop = all_starts_s[:-1].searchsorted([after_s, until_s])
        starts_s, periods_s = all_starts_s[first:stop], np.diff(all_starts_s)[first:stop]
        shape = (self._blades, len(starts_s), len(self._drawn))
        lead_mm, times_s = np.empty(shape, np.float32), np.empty(shape, np.float32)
        lost, false = np.zeros((2, len(pulses_s)), np.int64)
        lost[0], false[0] = (
            np.diff(times.searchsorted([after_s, until_s]))[0] for times in (lost_s, false_s)
        )
        if len(starts_s):
            most_error = MOST_ERROR_MM / (self._pitch_mm * self._blades)
            turns = [angles(pulses_s[1 + probe], all_starts_s, most_error) - first for probe in self._order]
            if np.isnan(self.offsets).any():
                self._find_blades(turns)
            for place, probe in enumerate(self._order):
                known = not np.isnan(self.offsets[place])
                lost[1 + probe], false[1 + probe] = _assign(
                    pulses_s[1 + probe],
                    turns[place] if known else turns[place][:0],
                    self.offsets[place] if known else self._drawn[place],
                    starts_s,
                    periods_s,
                    self._pitch_mm,
                    self.static_mm[:, place],
                    lead_mm[:, :, place],
                    times_s[:, :, place],
                )
        means_mm, motion_mm2 = _trimmed_means(lead_mm)
        self.static_mm = np.where(np.isnan(means_mm), self.static_mm, means_mm)
        return Frame(starts_s, periods_s, lead_mm, times_s, means_mm, motion_mm2, lost, false)

    def _find_blades(self, turns: list[np.ndarray]) -> None:
        """The blade-passing phase gives a probe's angle within a pitch, and the drawing gives the pitch."""
        blades = self._blades
        for place, drawn in enumerate(self._drawn):
            seen = turns[place][~np.isnan(turns[place])]
            pattern = np.exp(2j * np.pi * blades * seen).mean() if len(seen) > blades else 0
            if not np.isnan(self.offsets[place]) or abs(pattern) < LEAST_COHERENCE:
                continue
            within = np.angle(pattern) / (2 * np.pi)
            if np.isnan(self.offsets).all():
                # Blades are unevenly spaced, so the one nearest the pulse is judged by its own angle.
                nearest = (within - drawn * blades + 0.5) % 1 - 0.5
                own = ((seen - drawn) * blades - nearest + 0.5) % blades - 0.5
                before = nearest + np.median(own[own < 0.5] if (own < 0.5).any() else 0) < -AT_THE_PULSE
                self.offsets[place] = drawn + (nearest + before) / blades
            else:
                expected = np.nanmean(self.offsets - self._drawn) + drawn
                self.offsets[place] = (within + np.round(expected * blades - within)) / blades

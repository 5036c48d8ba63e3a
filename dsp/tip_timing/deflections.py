"""From times of arrival to tip deflections, a frame of about a second at a time."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dsp.state import Stage
from dsp.tip_timing.blade_marks import Layout, blade_marks
from dsp.tip_timing.frame import Frame
from dsp.tip_timing.leads import LEAST_COHERENCE, assign, passing_phasor, trimmed_means
from dsp.tip_timing.numbering import Numbering
from dsp.tip_timing.sensor_health import agrees, covers, crawling, smooth
from dsp.tip_timing.shaft import angles, revolutions

MOST_ERROR_MM = 0.6  # beyond what jitter gives
AT_THE_PULSE = 0.01  # of a pitch: a blade this little before the once-per-rev pulse counts as after it
# Across a gap, load may move all tips by the first, and a run-up to tips of 500 m/s may untwist them by the
# second. If they seem to have moved by more, or by a quarter of a pitch, the sensor has.
MOST_SHIFT_MM, MOST_UNTWIST_MM, UNTWIST_MM_PER_S, MOST_SHIFT_PITCHES = 3.0, 20.0, 500e3, 0.25
LEAST_PITCHES_AT_THE_END = 2  # a revolution may end so long after the last pulse, and yet be whole
CORNER_REVOLUTIONS = 3  # about a corner of the speed, so many may have no angle; their pulses are not lost


class Shaft(NamedTuple):
    """The marks of some revolutions, and the angle from the first of them at each probe's pulses."""

    marks_s: np.ndarray
    probes_s: list[np.ndarray]
    turns: list[np.ndarray]
    from_blades: bool
    end_s: float
    """No revolution is whole that ends after this."""
    ahead: float
    """Turns from a mark to the start of a revolution, as far as the pulses alone tell."""
    by_sensor: bool
    """Whether that is by the once-per-rev sensor."""
    weights: np.ndarray | float = 1.0
    """Of the probes, in the blades' mean lead."""


class Handover(NamedTuple):
    """What a frame leaves for the next. Stores hold these as one array, so their order is fixed."""

    mark_s: float = np.nan
    """One of its marks, in the next frame's time. NaN after a gap or a stop."""
    ahead: float = 0.0
    period_s: float = np.nan
    from_blades: float = False


class Deflections(Stage):
    """At first, blade 1 is the first to pass the first probe after the once-per-rev pulse, or else in the
    data. From then on the blades keep their numbers. `silent_blades` count from 1, and `modes` are
    those of `Layout`."""

    SAVED = {"offsets": "offsets", "static_mm": "static_mm", "handover": "_handover"}

    def __init__(
        self,
        blades: int,
        tip_radius_mm: float,
        probes_deg: list[float],
        silent_blades: Collection[int] = (),
        modes: Sequence[tuple[float, float]] = (),
    ):
        self._blades, self._turn_mm = blades, 2 * np.pi * tip_radius_mm
        self._pitch_mm = self._turn_mm / blades
        behind = [(angle - probes_deg[0]) % 360 / 360 for angle in probes_deg]
        self._order, self._drawn = tuple(np.argsort(behind)), tuple(sorted(behind))
        self._layout = Layout(blades, self._turn_mm, self._drawn, tuple(modes))
        self.numbering = Numbering(blades, self._pitch_mm, [blade - 1 for blade in silent_blades])
        self.offsets = np.full(len(behind), np.nan)
        """Turns from the start of a revolution to blade 1 at each probe, once learnt."""
        self.static_mm = np.zeros((blades, len(behind)))
        self._handover = np.array(Handover())

    def break_off(self) -> None:
        """The next frame does not follow on from the last."""
        self._handover = np.array(Handover(*self._handover)._replace(mark_s=np.nan))

    @property
    def places(self) -> np.ndarray:
        """The `offsets`, with the drawing's for a probe that has not been seen."""
        shift = np.nan_to_num(self.offsets - self._drawn)
        return np.where(
            np.isnan(self.offsets), self._drawn + shift[np.isnan(self.offsets).argmin()], self.offsets
        )

    def frame(self, pulses_s: list[np.ndarray], after_s: float, until_s: float) -> Frame:
        """Of the revolutions that start in a span. The pulses must reach some revolutions beyond it.

        The once-per-rev's come first, and may be none. The next frame's times count from `until_s`.
        """
        last, numbering = Handover(*self._handover.tolist()), self.numbering
        sensor_s, *bad_s = revolutions(pulses_s[0])
        probes_s = [pulses_s[1 + probe] for probe in self._order]
        if not len(sensor_s) and crawling(pulses_s[0], probes_s, self._blades):
            probes_s = [each[:0] for each in probes_s]
        shaft = self._shaft(sensor_s, probes_s, after_s, until_s, last)
        marks_s, ahead = shaft.marks_s, shaft.ahead
        follows = len(marks_s) > 0 and marks_s[0] <= last.mark_s < marks_s[-1]
        recounted = follows and bool(shaft.from_blades or last.from_blades)
        if recounted:
            ahead = angles(np.array([last.mark_s]), marks_s, np.inf)[0] + last.ahead
            if shaft.from_blades != last.from_blades:  # the sensor's last mark may have been far out
                ahead = self._aligned(shaft, ahead)
        elif len(marks_s) and not follows:
            ahead = self._resumed(shaft, last.period_s)
        frame = self._sorted(shaft, ahead, after_s, until_s)
        if follows and (recounted or numbering.unconfirmed):
            by_sensor = shaft.by_sensor and not recounted
            if shift := numbering.shift(frame.means_mm, vouched=True, by_sensor=by_sensor):
                ahead += shift / self._blades
                frame = self._sorted(shaft, ahead, after_s, until_s)
        if shaft.from_blades or recounted:
            level_mm = self._level_mm(frame, shaft)
            frame.lead_mm[:] -= level_mm
            frame.means_mm[:] -= level_mm
            ahead -= level_mm / self._turn_mm
        self._hand_over(shaft, ahead, until_s)
        frame.lost[0], frame.false[0] = (
            times.searchsorted(until_s) - times.searchsorted(after_s) for times in bad_s
        )
        self.static_mm = np.where(np.isnan(frame.means_mm), self.static_mm, frame.means_mm)
        numbering.learn(frame.means_mm, len(frame.starts_s))
        return replace(frame, unconfirmed=True) if numbering.unconfirmed else frame

    def _hand_over(self, shaft: Shaft, ahead: float, until_s: float) -> None:
        marks_s = shaft.marks_s
        if not len(marks_s):
            self.break_off()
            return
        n = min(int(marks_s.searchsorted(until_s)), len(marks_s) - 2)
        period_s = marks_s[n + 1] - marks_s[n]
        self._handover = np.array(Handover(marks_s[n] - until_s, ahead % 1, period_s, shaft.from_blades))
        if not shaft.from_blades:
            self.numbering.moved[0] = ahead - round(ahead)

    def _shaft(
        self, sensor_s: np.ndarray, probes_s: list[np.ndarray], after_s: float, until_s: float, last: Handover
    ) -> Shaft:
        """By the sensor's marks if they are sound, or if there are no others."""
        live, turn_mm = covers(sensor_s, probes_s, self._blades, after_s, until_s), self._turn_mm
        last_period_s = np.nan if np.isnan(last.mark_s) else last.period_s
        trusted = live and not last.from_blades and smooth(sensor_s, last_period_s, turn_mm)
        found = None if trusted else blade_marks(probes_s, self._layout)
        if found and live and agrees(sensor_s, found.marks_s, turn_mm, suspect=bool(last.from_blades)):
            found = None
        marks_s = found.marks_s if found else sensor_s
        turns = [angles(each, marks_s, MOST_ERROR_MM / turn_mm) for each in probes_s] if len(marks_s) else []
        moved = float(self.numbering.moved[0])
        if not found:
            return Shaft(marks_s, probes_s, turns, False, np.inf, moved, True)
        end_s = found.last_pulse_s + LEAST_PITCHES_AT_THE_END * (marks_s[-1] - marks_s[-2]) / self._blades
        at = angles(sensor_s, marks_s, np.inf)
        at = at[~np.isnan(at)]
        if len(at):  # a sensor that jitters, or has just died, still tells the blades apart
            ahead = at[0] + np.median((at - at[0] + 0.5) % 1 - 0.5) + moved
        else:
            ahead = 0.5 - self._drawn[found.probe]
        return Shaft(marks_s, probes_s, turns, True, end_s, ahead, len(at) > 0, found.weights)

    def _aligned(self, shaft: Shaft, ahead: float) -> float:
        """The angle nearest to `ahead` that puts the pulses where the blades were."""
        due = self._blades * (self.offsets + ahead) - self.static_mm.mean(axis=0) / self._pitch_mm
        found = [passing_phasor(turns, self._blades) for turns in shaft.turns]
        phase = float(np.angle(np.nansum(found * np.exp(-2j * np.pi * due))))
        return ahead + phase / (2 * np.pi * self._blades)

    def _resumed(self, shaft: Shaft, last_period_s: float) -> float:
        """Turns from a mark to the start of a revolution, by all the pulses after a gap, a stop or none."""
        known = not np.isnan(self.offsets).all()
        ahead = self._aligned(shaft, shaft.ahead)
        survey = self._sorted(shaft, ahead, -np.inf, np.inf)
        ahead -= self._level_mm(survey, shaft) / self._turn_mm * known
        speeds = np.array([survey.speed_hz, 1 / last_period_s]) * self._turn_mm / UNTWIST_MM_PER_S
        most_mm = MOST_SHIFT_MM + MOST_UNTWIST_MM * abs(speeds[0] ** 2 - speeds[1] ** 2)
        most_mm = np.fmin(most_mm, MOST_SHIFT_PITCHES * self._pitch_mm)
        unmoved = shaft.by_sensor and abs(ahead - shaft.ahead) * self._turn_mm <= most_mm
        shift = self.numbering.shift(survey.means_mm, vouched=unmoved, by_sensor=shaft.by_sensor)
        self.numbering.learn(np.roll(survey.means_mm, -shift, axis=0), len(survey.starts_s))
        return (shaft.ahead if unmoved else ahead) + shift / self._blades

    def _level_mm(self, frame: Frame, shaft: Shaft) -> float:
        """How far all tips together are ahead of where they were."""
        away_mm = frame.means_mm - self.static_mm
        met = ~np.isnan(away_mm)
        weights = met * shaft.weights
        return float(away_mm[met] @ weights[met] / total) if (total := weights.sum()) > 0 else 0.0

    def _sorted(self, shaft: Shaft, ahead: float, after_s: float, until_s: float) -> Frame:
        """Give the pulses to the blades, in revolutions that start `ahead` of the marks."""
        all_starts_s, ahead = shaft.marks_s, ahead % 1
        if ahead and len(all_starts_s):
            all_starts_s = all_starts_s[:-1] + ahead * np.diff(all_starts_s)
        all_starts_s = all_starts_s[: all_starts_s.searchsorted(shaft.end_s)]
        first, stop = all_starts_s[:-1].searchsorted([after_s, until_s])
        starts_s, periods_s = all_starts_s[first:stop], np.diff(all_starts_s)[first:stop]
        shape = (self._blades, len(starts_s), len(self._drawn))
        lead_mm, times_s = np.empty(shape, np.float32), np.empty(shape, np.float32)
        lost, false = np.zeros((2, 1 + len(self._drawn)), np.int64)
        if len(starts_s):
            turns, missing = [each - (first + ahead) for each in shaft.turns], self.numbering.missing
            if np.isnan(self.offsets).any():
                self._find_blades(turns)
            for place, probe in enumerate(self._order):
                known = not np.isnan(self.offsets[place])
                lost[1 + probe], false[1 + probe] = assign(
                    shaft.probes_s[place],
                    turns[place] if known else turns[place][:0],
                    self.offsets[place] if known else self._drawn[place],
                    starts_s,
                    periods_s,
                    self._pitch_mm,
                    self.static_mm[:, place],
                    missing,
                    lead_mm[:, :, place],
                    times_s[:, :, place],
                )
                if known and lost[1 + probe] >= self._blades:
                    span_s = starts_s[[0, -1]] + (self.offsets[place] + np.arange(2)) * periods_s[[0, -1]]
                    within = slice(*shaft.probes_s[place].searchsorted(span_s))
                    unplaced = np.isnan(turns[place][within]).sum()
                    lost[1 + probe] -= min(unplaced, CORNER_REVOLUTIONS * self._blades, lost[1 + probe])
        means_mm, motion_mm2 = trimmed_means(lead_mm)
        return Frame(
            starts_s, periods_s, lead_mm, times_s, means_mm, motion_mm2, lost, false, shaft.from_blades
        )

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

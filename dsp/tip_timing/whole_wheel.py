"""The wheel as a whole: its waves, and whether they or the blades' own trackers tell its motion better."""

import numpy as np

from dsp.state import Stage
from dsp.tip_timing.all_blade import AllBlade
from dsp.tip_timing.disc import Disc, Waves
from dsp.tip_timing.flutter import Flutter
from dsp.tip_timing.lines import Lines
from dsp.tip_timing.window import Motion, Window

LEAST_BLADES = 6  # with fewer, one blade's own motion passes for a wave
LEAST_SPEED_HZ = 8.0  # slower, a mode's band holds too many engine orders to be worth the work
MOST_MISFIT, MOST_MISFIT_OF_MOTION = 0.25, 0.3  # the first of the amplitude at the fatigue limit
SURER = 0.03  # a measured frequency may lie so much nearer to an order than a configured one
DISAGREEMENT = 2.0  # times the disc's variance: beyond it the trackers are the further from the truth
ADMITTED = 0.1  # the share of that disagreement which the trackers' own doubt must bear out


class WholeWheel:
    def __init__(self, blades: int, limit_mm: np.ndarray):
        self._blades, self._limit_mm = blades, limit_mm
        self.disc, self.lines, self.flutter = (
            Disc(blades, len(limit_mm)),
            Lines(blades),
            Flutter(blades, limit_mm),
        )
        self._waves: Waves | None = None
        """Those of the frame in hand."""

    @property
    def stages(self) -> dict[str, Stage]:
        return {"disc": self.disc, "lines": self.lines, "flutter": self.flutter}

    def look_at(self, window: Window, modes_hz: np.ndarray) -> np.ndarray:
        """Learn from a frame. Gives, for each mode that sees only an alias, the frequency found."""
        worthwhile = self._blades >= LEAST_BLADES and window.speed_hz > LEAST_SPEED_HZ
        if not (block := AllBlade.of(window) if worthwhile else None):
            self._waves = None
            return np.full(len(modes_hz), np.nan)
        self._waves = waves = self.disc.separate(block, modes_hz)
        self.lines.add(waves.block)
        self.flutter.watch(4 * waves.powers_mm2.sum(axis=2), steady=not window.ramping)
        return np.full(len(modes_hz), np.nan) if window.ramping else self.lines.found_instead_hz(modes_hz)

    def off_order(self) -> np.ndarray:
        """By mode of a coupled disc: how far the nearest order lies from the one diameter that it drives."""
        shares, waves = np.full(len(self._limit_mm), np.nan), self._waves
        if not waves:
            return shares
        for mode in np.flatnonzero(self.disc.coupled).tolist():
            order = round(waves.orders[mode].mean())
            shares[mode] = abs(order / self.disc.diameter_order(waves, mode, order) - 1) + SURER
        return shares

    def motion(self, window: Window) -> Motion | None:
        """Of the frame looked at last, unless the waves cannot give it or do not fit."""
        if not (waves := self._waves) or len(waves.block.behind) < 2:
            return None
        size_mm = 2 * np.sqrt(waves.block.power_mm2.sum())
        fits = waves.misfit_mm < max(MOST_MISFIT * self._limit_mm.min(), MOST_MISFIT_OF_MOTION * size_mm)
        return self.disc.rebuild(waves, window) if fits else None

    def likelier(self, of_disc: Motion, of_blades: Motion, seen: np.ndarray) -> Motion:
        apart = (np.abs(of_disc.tips_mm - of_blades.tips_mm)[seen] ** 2).mean(axis=(0, 2))
        doubt = (of_blades.variance_mm2.mean(axis=2) + of_blades.misfit_mm**2)[seen].mean(axis=0)
        better = (apart > DISAGREEMENT * of_disc.variance_mm2[0, :, 0]) & (doubt > ADMITTED * apart)
        return of_blades.or_else(of_disc, better | self.disc.coupled)

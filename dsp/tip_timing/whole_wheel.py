"""The wheel as a whole: its waves, and whether they or the blades' own trackers tell its motion better."""

import numpy as np

from dsp.state import Stage
from dsp.tip_timing.all_blade import AllBlade
from dsp.tip_timing.disc import Disc, Waves
from dsp.tip_timing.engine_orders import off_order_hz
from dsp.tip_timing.flutter import Flutter
from dsp.tip_timing.lines import Lines
from dsp.tip_timing.tracker import Tracker
from dsp.tip_timing.window import Motion, Window

LEAST_BLADES = 6  # with fewer, one blade's own motion passes for a wave
LEAST_SPEED_HZ = 8.0  # slower, a mode's band holds too many engine orders to be worth the work
MOST_MISFIT, MOST_MISFIT_OF_MOTION = 0.25, 0.3  # the first of a mode's `scale_mm`
FIRST_FRAMES, EVERY = 8, 5
TROUBLED = 0.07  # the trackers' doubt, over a mode's `scale_mm`, that calls for a look at once
SURER = 0.03  # a measured frequency may lie so much nearer to an order than a configured one
EDGE = 0.06  # and the edge of a family so much nearer
CONFIGURED = 0.08  # waves further from the configured frequency are forced, and are not the mode
DISAGREEMENT = 2.0  # times the disc's variance: beyond it the trackers are the further from the truth
ADMITTED = 0.1  # the share of that disagreement which the trackers' own doubt must bear out
IN_PHASE = 0.25  # of a mode's power: far more than blades share by chance


class WholeWheel(Stage):
    """Free-standing blades that their trackers explain are looked at as a whole only now and then."""

    SAVED = {
        "frames": "frames",
        "found_instead_hz": "found_instead_hz",
        "beyond_mm": "beyond_mm",
        "swayed": "swayed",
        "lines_ns": "lines_ns",
    }

    def __init__(self, blades: int, scale_mm: np.ndarray, limit_mm: np.ndarray):
        self._blades, self._scale_mm = blades, tuple(scale_mm)
        self.disc, self.lines = Disc(blades, len(scale_mm)), Lines(blades)
        self.flutter = Flutter(blades, limit_mm)
        self.frames = np.zeros(1, np.int64)
        self.found_instead_hz = np.full(len(scale_mm), np.nan)
        """By mode: NaN, unless it sees only an alias of motion at this frequency."""
        self.beyond_mm, self.swayed = np.zeros(1), np.zeros(len(scale_mm), bool)
        self.lines_ns = np.zeros(1, np.int64)
        """The start of the frame that was last added to the lines."""
        self._free = False
        """Whether the blades moved each on its own until this frame."""

    @property
    def stages(self) -> dict[str, Stage]:
        return {"whole": self, "disc": self.disc, "lines": self.lines, "flutter": self.flutter}

    @property
    def _in_turn(self) -> bool:
        return bool(self.frames[0] < FIRST_FRAMES or self.frames[0] % EVERY == 0)

    def glance(self, window: Window, modes_hz: np.ndarray, first: bool, wary: bool) -> Waves | None:
        """The frame's waves, if they are due. It may be the `first` after a break.

        `wary` asks for them in any case.
        """
        self.frames, self._free = (self.frames + 1) * (not first), not (first or self.disc.coupled.any())
        due = self._in_turn or window.ramping or wary or self.disc.coupled.any()
        return self._look(window, modes_hz) if due else None

    def _look(self, window: Window, modes_hz: np.ndarray) -> Waves | None:
        """Part the frame's waves, and show them to the lines and to the watch for flutter."""
        worthwhile = self._blades >= LEAST_BLADES and window.speed_hz > LEAST_SPEED_HZ
        if not (block := AllBlade.of(window) if worthwhile else None):
            return None
        waves = self.disc.separate(block, modes_hz)
        tapered = window.own[1] * window.probes < window.times_s.shape[1]
        if tapered or not self.frames[0]:  # an abrupt end blurs the lines
            self.lines.add(waves.block)
            self.lines_ns[0] = window.start_ns
        self.flutter.watch(4 * waves.powers_mm2.sum(axis=2), steady=not window.ramping)
        self.swayed = self.disc.swayed(block.length)
        if window.ramping:  # the lines are smeared
            self.found_instead_hz, self.beyond_mm = np.full(len(modes_hz), np.nan), np.zeros(1)
        elif self._in_turn:
            self.found_instead_hz, self.beyond_mm[0] = self.lines.elsewhere(modes_hz)
        return waves

    def off_order(self, waves: Waves | None) -> np.ndarray:
        """By mode of a coupled disc: how far the nearest order lies from where its waves are."""
        shares = np.full(len(self._scale_mm), np.nan)
        if waves:
            for mode in np.flatnonzero(self.disc.coupled).tolist():
                centre = waves.orders[mode].mean()
                driven = self.disc.diameter_order(waves, mode, round(centre))
                low, middle, high = self.disc.family_orders(waves, mode)
                found = np.array(
                    [driven, middle if abs(middle / centre - 1) < CONFIGURED else np.nan, low, high]
                )
                shares[mode] = np.nanmin(off_order_hz(found, 1.0) / found + [SURER, 0, EDGE, EDGE])
        return shares

    def motion(self, window: Window, waves: Waves | None, tracker: Tracker, seen: np.ndarray) -> Motion:
        """By the disc or by the trackers, whichever is the likelier for each mode. `seen` is by blade."""
        of_disc = self._rebuilt(window, waves)
        struck = (window.blows_mm.max(axis=1, initial=0) > 0) & self._free
        # A resonance or a blow couples any blades.
        if of_disc and self.disc.coupled.all() and not window.ramping and not struck.any():
            tracker.rest(window.speed_hz)
            return of_disc
        of_blades = tracker.measure(window.narrowed())
        if not seen.any():
            return of_blades
        doubt = (of_blades.variance_mm2.mean(axis=2) + of_blades.misfit_mm**2)[seen].mean(axis=0)
        if not waves and (tracker.common[0] or (doubt > (TROUBLED * np.array(self._scale_mm)) ** 2).any()):
            waves = self._look(window, tracker.modes_hz(window.speed_hz))
            of_disc = self._rebuilt(window, waves)
        if not (waves and of_disc):
            return of_blades
        apart = (np.abs(of_disc.tips_mm - of_blades.tips_mm)[seen] ** 2).mean(axis=(0, 2))
        better = (apart > DISAGREEMENT * of_disc.variance_mm2[0, :, 0]) & (doubt > ADMITTED * apart)
        # The disc's bands are too narrow for a blow, but only it can tell bending in phase from twist.
        powers = waves.powers_mm2.sum(axis=2)
        in_phase = powers[:, 0] > IN_PHASE * powers.sum(axis=1)
        chosen = (better | self.disc.coupled) & (in_phase | ~struck[:, None])
        return of_blades.or_else(of_disc, chosen) if chosen.any() else of_blades

    def _rebuilt(self, window: Window, waves: Waves | None) -> Motion | None:
        """Unless the waves cannot give the motion, or do not fit."""
        if not waves or len(waves.block.behind) < 2:
            return None
        size_mm = 2 * np.sqrt(waves.block.power_mm2.sum())
        fits = waves.misfit_mm < max(MOST_MISFIT * min(self._scale_mm), MOST_MISFIT_OF_MOTION * size_mm)
        return self.disc.rebuild(waves, window) if fits else None

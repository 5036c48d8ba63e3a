"""The damage that is in doubt because blows begin, and die down, between one arrival and the next."""

from collections.abc import Sequence

import numpy as np

from damage.histogram import Cycles
from damage.sn_curve import SNCurve
from dsp.state import Stage
from dsp.tip_timing.analysis import Measured
from dsp.tip_timing.blows import span
from monitor.points.point import Point
from monitor.records.faults import Fault

MUCH = 0.3  # of a point's damage
LEAST = 1e-10  # of a life
WHOLE_WHEEL = 0.25  # if more blades are struck, so were the others, though it does not stand out
STANDS_OUT = 1.5  # if fewer are, times the median blade's peak: random motion also leaps now and then


class BlowDamage(Stage):
    """In doubt is a blow's damage, at its peak, in the time that it takes to see an amplitude.

    A long ring-down outweighs that. It goes by the point's own S-N curve, and like damage it never fades.
    """

    SAVED = {"doubted": "doubted"}

    def __init__(self, blades: int, curves: Sequence[SNCurve]):
        self._curves = tuple(curves)
        self.doubted = np.zeros((blades, len(curves)))
        """By blade and mode."""

    def forget(self, blade: int) -> None:
        self.doubted[blade] = 0

    def add(self, measured: Measured, cycles: np.ndarray) -> None:
        """`cycles` are the frame's amplitude, mean and count, by blade, mode and revolution."""
        window = measured.window
        own = slice(window.own[0] * window.probes, window.own[1] * window.probes)
        seen_mm = window.blows_mm[:, own].max(axis=1, initial=0)
        if not (struck := np.count_nonzero(seen_mm)):
            return
        peak_mm = measured.vibration.amplitude_mm.max(axis=2).sum(axis=1)
        if struck > WHOLE_WHEEL * len(seen_mm):
            largest_mm = np.fmax.reduce(np.abs(window.deflections_mm[:, own]), axis=1)
            seen_mm = np.minimum(largest_mm, seen_mm.max())  # the largest may be a false pulse
        else:
            seen_mm *= seen_mm > STANDS_OUT * np.sort(np.fmax(peak_mm, 0))[len(peak_mm) // 2]
            if not seen_mm.any():
                return
        blows = np.maximum((window.blows_mm[:, own] > 0).sum(axis=1), 1) * (seen_mm > 0)
        revolutions = blows * span(window.probes) / window.probes
        # The modes together must reach the deflection that was seen.
        short = np.fmax(seen_mm / np.where(peak_mm > 0, peak_mm, np.inf), 1)
        for m, curve in enumerate(self._curves):
            amplitude, mean, count = cycles[:, :, m].max(axis=2)
            damage = curve.damage(Cycles(amplitude * short, mean, count * revolutions))
            self.doubted[:, m] += np.nan_to_num(damage)

    def faults(self, points: Sequence[Point]) -> np.ndarray:
        """By blade and mode, which is the order of the `points`."""
        faults = np.zeros(self.doubted.shape, np.int64)
        for n in np.flatnonzero(self.doubted > LEAST).tolist():
            faults.flat[n] = Fault.IMPRECISE * bool(self.doubted.flat[n] > MUCH * points[n].measured()[0])
        return faults

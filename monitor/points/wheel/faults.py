"""What may be wrong with a wheel's vibration, as it was measured."""

import numpy as np

from dsp.state import Stage
from dsp.tip_timing.analysis import Measured
from dsp.tip_timing.engine_orders import LARGE_MM, WATCHED, off_order_hz
from monitor.records.faults import Fault

IMPRECISE, NOTABLE, GARBLED = 0.1, 0.25, 0.5  # of the fatigue limit
BEYOND = 0.2  # likewise. Only the strongest lines are summed for it
LEAST_BIAS_MM = 0.03  # no static position is known better
MOST_SPREAD, MOST_BIAS, MOST_BIAS_ON_A_RAMP = 0.15, 0.07, 0.1  # of a frame's largest amplitude
ALIKE, MOST_BLADES = 0.9, 0.75  # of another mode's spread, and of the wheel
WHOLE_WHEEL = 0.25
FEW_REVOLUTIONS = 8
SYNCHRONOUS_HZ, RESONANCE, SWEPT = 0.5, 0.02, 0.05  # the last two of the frequency
FORCED = 0.4  # of the amplitude. In resonance, the blades' gains are too unsure to tell such a response well
UNTOLD = 0.15  # the error of a response, over the fatigue limit
PASSING_S, TINY_S = 10.0, 1e-9  # a doubt about an order that is over sooner is not remembered
# A frame counts as its damage does on a mild S-N curve, and fades in about a day.
EXPONENT, MEMORY, MUCH_IMPRECISE = 8, 1 - 1e-5, 0.3


class ModelFaults(Stage):
    """Tables are by blade and mode. `limit_mm` is each mode's amplitude at the fatigue limit."""

    SAVED = {
        "untold_s": "untold_s",
        "once_told": "once_told",
        "harm": "harm",
        "found_instead_hz": "found_instead_hz",
    }

    def __init__(self, blades: int, limit_mm: np.ndarray, tracked: bool):
        self._told_mm2 = tuple((UNTOLD * np.minimum(limit_mm, LARGE_MM)) ** 2)
        self._limit_mm, self._tracked = tuple(limit_mm), tracked
        self.untold_s = np.zeros((blades, len(limit_mm)))
        """For how long the response to an order nearby could not be told from a static position."""
        self.once_told = np.zeros((blades, len(limit_mm)), bool)
        """Until then, that doubt is the first positions' and no sweep's."""
        self.harm = np.zeros((2, blades, len(limit_mm)))
        """Done in all frames, and in the imprecise ones."""
        self.found_instead_hz = np.full(len(limit_mm), np.nan)

    def forget(self, blade: int) -> None:
        self.harm[:, blade] = 0

    @property
    def standing(self) -> np.ndarray:
        """Those that hold now, and are forgotten once they no longer do."""
        imprecise = self.harm[1] > MUCH_IMPRECISE * self.harm[0]
        return imprecise * int(Fault.IMPRECISE) | (self.untold_s > 0) * int(Fault.SYNCHRONOUS)

    def of_frame(self, measured: Measured, pulses: np.ndarray) -> np.ndarray:
        """`pulses` are the faults of its pulses."""
        window, vibration, limit_mm = measured.window, measured.vibration, np.array(self._limit_mm)
        doubt, peak_mm = vibration.misfit_mm / limit_mm, vibration.amplitude_mm.max(axis=2)
        if self._tracked:
            blind = vibration.blind & (len(window.periods_s) > FEW_REVOLUTIONS)
            # However large real vibration is, it stays narrow in band and so keeps its lock.
            garbled, doubtful = (doubt > GARBLED) & np.isnan(vibration.frequency_hz), Fault.POOR_FIT
            garbled |= garbled.mean() > WHOLE_WHEEL  # a sensor is at fault, and other blades fit by luck
        else:
            blind, doubtful = vibration.blind, Fault.LONG_SUB_INTERVAL
            garbled = (pulses & Fault.BAD_PULSES > 0) & (peak_mm > limit_mm)
        harm = np.nan_to_num(peak_mm / limit_mm * ~(blind | garbled)) ** EXPONENT
        self.harm = MEMORY * self.harm + [harm, harm * self._imprecise(measured, peak_mm, limit_mm)]
        self.found_instead_hz = np.where(window.ramping, self.found_instead_hz, measured.found_instead_hz)
        return (
            blind * int(Fault.BLIND)
            | np.where(garbled, int(Fault.GARBLED), (doubt > NOTABLE) * int(doubtful))
            | (measured.beyond_mm > BEYOND * limit_mm) * int(Fault.POOR_FIT)
            | self._synchronous(measured) * int(Fault.SYNCHRONOUS)
            | (measured.found_instead_hz > 0) * int(Fault.WRONG_FREQUENCY)
        )

    def _synchronous(self, measured: Measured) -> np.ndarray:
        window, told = measured.window, measured.response.variance_mm2 < self._told_mm2
        untold = (measured.off_order < WATCHED) & ~told
        self.once_told = self.once_told | ~untold
        self.untold_s = (self.untold_s + (0 if window.ramping else window.periods_s.sum()) + TINY_S) * untold
        if window.ramping:
            return np.zeros_like(untold)
        dwelling = off_order_hz(measured.own_hz, window.speed_hz) < SYNCHRONOUS_HZ
        return dwelling | (untold & (measured.off_order < RESONANCE)) | (self.untold_s > PASSING_S)

    def _imprecise(self, measured: Measured, peak_mm: np.ndarray, limit_mm: np.ndarray) -> np.ndarray:
        """Where the amplitudes scatter too widely, or rest too much on what was assumed."""
        vibration, response = measured.vibration, measured.response
        spread_mm = np.broadcast_to(vibration.spread_mm, peak_mm.shape)
        scattered = spread_mm > np.maximum(IMPRECISE * limit_mm, MOST_SPREAD * peak_mm)
        # What one mode is not sure of, it may have given to another.
        scattered |= spread_mm > ALIKE * np.where(scattered, spread_mm, np.inf).min(axis=1, keepdims=True)
        scattered |= scattered.mean(axis=0) > MOST_BLADES  # and the others are sure by luck
        if measured.window.ramping:  # a sweep's response is mostly ringing, but rests on the positions too
            forced = self.once_told * (measured.off_order < SWEPT)
        else:
            mean_mm = vibration.amplitude_mm.mean(axis=2) + 1e-300
            forced = np.minimum(np.abs(response.tips_mm) / mean_mm, 1) ** 2
            scattered |= (
                (measured.off_order < RESONANCE)
                & (np.abs(response.tips_mm) > FORCED * peak_mm)
                & (peak_mm**2 > self._told_mm2)
            )
        bias_mm = np.hypot(vibration.assumed_mm, forced * np.sqrt(response.variance_mm2 + LEAST_BIAS_MM**2))
        most = MOST_BIAS_ON_A_RAMP if measured.window.ramping else MOST_BIAS
        return scattered | ((bias_mm > most * peak_mm) & (peak_mm > NOTABLE * limit_mm))

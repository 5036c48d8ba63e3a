"""How much of a mode's vibration its band cuts off, told from the part that is passed.

A mode that is driven at random, or struck, has skirts that fall with the square of the distance from its
frequency. The more power lies beyond the band, the more the envelope within it changes in the shortest time
that the band allows. A steady tone's does not change at all.
"""

import numpy as np

from dsp.jit import Record, inline, kernel
from dsp.state import Stage

# The power beyond the band, for that of the envelope's fast changes: 9 to 15 for an oscillator at random.
CUT_OFF = 11.0
POLES = 4  # of the high-pass, which so overlooks the beats of lines in the band's middle
MEMORY = 300.0  # intervals
SETTLING = 2  # intervals after a break, in which the filter itself may ring
DIED, WAITING = 0.5, 8  # a blow in those falls to this share within so many
STANDS_OUT = 1.1  # times the amplitudes about it

STATE = np.dtype(
    [("slower", "f8", POLES)]
    + [(name, "f8") for name in ("open_power", "open_change", "power", "change", "loudest")]
    + [(name, "f8") for name in ("held_power", "held_change", "held_loudest")]
    + [("amplitudes", "f8", 3), ("changes", "f8", 2), ("last_power", "f8")]  # of the latest intervals
    + [("whole_intervals", "i8")]
)


@inline
def _counted(power: float, change: float, amplitude: float, now: Record) -> tuple[float, float, float]:
    """What an interval adds. The first after a break are held back, and count only if they die away:
    a blow does, but not vibration that was there before the break."""
    now.whole_intervals = now.whole_intervals + 1 if amplitude >= 0 else 0
    if not 1 < now.whole_intervals <= WAITING:
        now.held_power = now.held_change = now.held_loudest = 0.0
    if not now.whole_intervals:
        return 0.0, 0.0, 0.0
    if amplitude < DIED * now.held_loudest:
        now.whole_intervals = WAITING
        return power + now.held_power, change + now.held_change, now.held_loudest
    if now.whole_intervals > SETTLING:
        return power, change, amplitude
    now.held_power, now.held_change = now.held_power + power, now.held_change + change
    now.held_loudest = max(now.held_loudest, amplitude)
    return 0.0, 0.0, 0.0


@inline
def _lost_by_a_blow(power: float, change: float, amplitude: float, now: Record) -> float:
    """The share for the interval before, if that stood out. Steady vibration about it would hide it."""
    blow = now.amplitudes[0] > max(STANDS_OUT * max(amplitude, now.amplitudes[2]), now.loudest / STANDS_OUT)
    lost = CUT_OFF * (now.changes[0] + now.changes[1]) / now.last_power if blow and now.last_power else 0.0
    now.amplitudes[0], now.amplitudes[1], now.amplitudes[2] = amplitude, now.amplitudes[0], now.amplitudes[1]
    now.changes[0], now.changes[1], now.last_power = change, now.changes[0], power
    return lost


@kernel
def _follow(
    peaks: np.ndarray, ends: np.ndarray, amplitude: np.ndarray, weight: float, state: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    now, start, fading = state[0], 0, 1 - 1 / MEMORY
    lost, loudest = np.empty(len(ends)), np.empty(len(ends))
    for run in range(len(ends) + 1):
        power, change = now.open_power, now.open_change
        for peak in peaks[start : ends[run] if run < len(ends) else len(peaks)]:
            fast = abs(peak)
            for pole in range(POLES):
                step = weight * (fast - now.slower[pole])
                fast -= now.slower[pole] + step / 2
                now.slower[pole] += step
            power, change = power + peak * peak, change + fast * fast
        if run < len(ends):
            power, change, largest = _counted(power, change, amplitude[run], now)
            # An interval's change is judged with the next, which shows whether a new level has lasted.
            now.power = now.power * fading + power
            lost[run], loudest[run] = CUT_OFF * now.change / now.power if now.power else 0.0, now.loudest
            lost[run] = max(lost[run], _lost_by_a_blow(power, change, largest, now))
            now.change = now.change * fading + change
            now.loudest = max(now.loudest * np.sqrt(fading), largest)
            power, change, start = 0.0, 0.0, ends[run]
        now.open_power, now.open_change = power, change
    return lost, loudest


class Skirts(Stage):
    SAVED = {"skirts": "_running"}

    def __init__(self, band_hz: tuple[float, float]):
        low_hz, high_hz = band_hz
        # For a corner half-way to the band's edge.
        self._weight = np.pi / 2 * (high_hz - low_hz) / (high_hz + low_hz)
        self._running = np.zeros(1, STATE)

    def feed(
        self, peaks: np.ndarray, ends: np.ndarray, amplitude: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Take the band's turning points, and the `amplitude` of each interval, or NaN if it was not whole.

        Gives for each the share of the power that has lately been cut off, and the largest amplitude then.
        """
        return _follow(peaks, ends, amplitude, self._weight, self._running)

    def peek(self) -> tuple[np.ndarray, np.ndarray]:
        """The same, were the data to end here. Nothing changes."""
        no_peaks, one_end, not_whole = np.empty(0), np.zeros(1, np.int64), np.full(1, np.nan)
        return _follow(no_peaks, one_end, not_whole, self._weight, self._running.copy())

    def break_off(self) -> None:
        self._running["whole_intervals"] = 0

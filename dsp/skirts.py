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
SETTLING = 8.0  # time constants of that high-pass after a break, in which the filter itself may ring
DIED, WAITING = 0.5, 8  # a blow in that time falls to this share within so many intervals
STANDS_OUT = 1.1  # times the amplitudes about it
OVERSHOOT = 0.15  # of a sudden rise that lasts: the filter's is less
UNUSUAL = 2.0  # times the fast changes about it

SUMS = np.dtype([(name, "f8") for name in ("count", "level", "power", "change", "largest")])
"""Over turning points: of 1, their size, its square and its fast part's square. And the largest size."""
HELD, OPEN, LAST, EARLIER, EARLIEST = range(5)
"""Those from before the filter had settled, and those of the latest intervals."""
STATE = np.dtype(
    [("slower", "f8", POLES), ("settled_intervals", "i8")]
    + [(name, "f8") for name in ("settled", "power", "change", "loudest")]
)


@inline
def _add(sums: Record, count: float, level: float, power: float, change: float, largest: float) -> None:
    sums.count, sums.level, sums.power = sums.count + count, sums.level + level, sums.power + power
    sums.change, sums.largest = sums.change + change, max(sums.largest, largest)


@inline
def _clear(sums: Record) -> None:
    sums.count = sums.level = sums.power = sums.change = sums.largest = 0.0


@inline
def _take(peaks: np.ndarray, weight: float, now: Record, sums: np.ndarray) -> None:
    for peak in peaks:
        fast = abs(peak)
        for pole in range(POLES):
            step = weight * (fast - now.slower[pole])
            fast -= now.slower[pole] + step / 2
            now.slower[pole] += step
        _add(sums[OPEN if now.settled > SETTLING else HELD], 1.0, abs(peak), peak**2, fast**2, abs(peak))
        now.settled += weight


@inline
def _release(now: Record, held: Record, own: Record) -> None:
    """What was held counts if it dies away: a blow does, but not vibration from before the break."""
    now.settled_intervals += now.settled > SETTLING
    if 1 < now.settled_intervals <= WAITING and own.largest < DIED * held.largest:
        _add(own, held.count, held.level, held.power, held.change, held.largest)
        _clear(held)


@inline
def _lost_by_a_blow(sums: np.ndarray, loudest: float) -> float:
    """The share for the last interval, if that stood out. Steady vibration about it would hide it.

    So would a tone within it. Its unusual fast changes are therefore also held against all changes of the
    envelope, and weigh as much as it adds.
    """
    after, last, earlier, before = sums[OPEN], sums[LAST], sums[EARLIER], sums[EARLIEST]
    stands_out = last.largest > max(STANDS_OUT * max(before.largest, after.largest), loudest / STANDS_OUT)
    if not (stands_out and last.largest - after.largest > OVERSHOOT * (last.largest - before.largest)):
        return 0.0
    count, change = last.count + earlier.count, last.change + earlier.change
    usual = np.fmin(before.change / before.count, after.change / after.count)  # NaN if neither was seen
    unusual = change - UNUSUAL * usual * count if usual > 0 else change
    spread = last.power + earlier.power - (last.level + earlier.level) ** 2 / count
    added = 1 - (before.largest or after.largest) / last.largest
    return CUT_OFF * max(change / last.power, unusual / spread * added if spread > 0 else 0.0)


@kernel
def _follow(
    peaks: np.ndarray, ends: np.ndarray, whole: np.ndarray, weight: float, state: np.ndarray, sums: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    now, own, start, fading = state[0], sums[OPEN], 0, 1 - 1 / MEMORY
    lost, loudest = np.empty(len(ends)), np.empty(len(ends))
    for run, end in enumerate(ends):
        _take(peaks[start:end], weight, now, sums)
        if whole[run]:
            _release(now, sums[HELD], own)
        else:
            now.settled = now.settled_intervals = 0
            _clear(own)
            _clear(sums[HELD])
        # An interval's change is judged with the next, which shows whether a new level has lasted.
        now.power = now.power * fading + own.power
        lost[run], loudest[run] = CUT_OFF * now.change / now.power if now.power else 0.0, now.loudest
        lost[run] = max(lost[run], _lost_by_a_blow(sums, now.loudest))
        now.change = now.change * fading + own.change
        now.loudest, start = max(now.loudest * np.sqrt(fading), own.largest), end
        for older in range(EARLIEST, OPEN, -1):
            sums[older] = sums[older - 1]
        _clear(own)
    _take(peaks[start:], weight, now, sums)
    return lost, loudest


class Skirts(Stage):
    SAVED = {"skirts": "_running", "skirts_sums": "_sums"}

    def __init__(self, band_hz: tuple[float, float]):
        low_hz, high_hz = band_hz
        # For a corner half-way to the band's edge.
        self._weight = np.pi / 2 * (high_hz - low_hz) / (high_hz + low_hz)
        self._running, self._sums = np.zeros(1, STATE), np.zeros(EARLIEST + 1, SUMS)

    def feed(self, peaks: np.ndarray, ends: np.ndarray, whole: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Take the band's turning points, and whether each interval was `whole`.

        Gives for each the share of the power that has lately been cut off, and the largest amplitude then.
        """
        return _follow(peaks, ends, whole, self._weight, self._running, self._sums)

    def peek(self) -> tuple[np.ndarray, np.ndarray]:
        """The same, were the data to end here. Nothing changes."""
        no_peaks, one_end, not_whole = np.empty(0), np.zeros(1, np.int64), np.zeros(1, bool)
        return _follow(no_peaks, one_end, not_whole, self._weight, self._running.copy(), self._sums.copy())

    def break_off(self) -> None:
        self._running["settled"] = self._running["settled_intervals"] = self._sums[HELD] = 0

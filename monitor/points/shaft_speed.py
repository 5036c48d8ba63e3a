"""The shaft's speed as the pulses come: by a wheel's once-per-rev or, failing that, by its blades."""

import numpy as np

from acquisition.block import Block
from damage.jit import kernel
from dsp.state import State
from monitor.settings.wheels import WheelSettings

REVOLUTIONS = 5  # their median outvotes a lost or a false pulse
TICK_NS = 10**8  # the blades are read by the clock, so that block edges play no part
PITCHES = 32  # the latest of a probe, which make a reading
NEAR, LEAST_REGULAR = 0.3, 0.6  # of the median pitch, and of the pitches: by chance a fifth are so near
LAPSED = REVOLUTIONS + 0.5  # revolutions without a pulse, after which the once-per-rev is not believed
FRESH_NS = 2 * 10**9  # for so long the blades' reading can give it the lie


@kernel
def _pitches_per_s(pulses_ns: np.ndarray, ticks_ns: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """At each tick, by the pulses before its end. NaN if none is new, or if they are irregular."""
    rates, steps = np.full(len(ends), np.nan), np.empty(PITCHES)
    for n, end in enumerate(ends):
        if end <= PITCHES or pulses_ns[end - 1] < ticks_ns[n] - TICK_NS:
            continue
        for i in range(PITCHES):  # an insertion sort
            step, place = pulses_ns[end - 1 - i] - pulses_ns[end - 2 - i], i
            while place and steps[place - 1] > step:
                steps[place], place = steps[place - 1], place - 1
            steps[place] = step
        median, total, count = steps[PITCHES // 2], 0.0, 0
        for each in steps:
            if abs(each - median) < NEAR * median:
                total, count = total + each, count + 1
        if count >= LEAST_REGULAR * PITCHES:
            rates[n] = 1e9 * count / total
    return rates


def _following(held_ns: np.ndarray, new_ns: np.ndarray) -> np.ndarray:
    """Pulses that are not later than those held replace them: older data is being replayed."""
    return np.concatenate([held_ns[: held_ns.searchsorted(new_ns[0])], new_ns]) if len(new_ns) else held_ns


def _longest_ns(pulses_ns: np.ndarray, times_ns: np.ndarray) -> np.ndarray:
    """Of the last few periods before each time, the open one included. Infinite before the first pulse."""
    before = pulses_ns.searchsorted(times_ns)[:, None] - np.arange(REVOLUTIONS, 0, -1)
    if not len(pulses_ns):
        return np.full(len(times_ns), np.inf)
    periods_ns = np.diff(np.column_stack([pulses_ns[before.clip(0)], times_ns]))
    return np.where(before[:, -1] < 0, np.inf, periods_ns.max(axis=1))


class ShaftSpeed:
    def __init__(self, wheel: WheelSettings):
        self.channels, self._wheel = frozenset(wheel.channels), wheel
        self._marks_ns = np.empty(0, np.int64)
        self._passings_ns = [self._marks_ns] * len(wheel.probes)
        self._stood_in_ns, self._stood_in_rpm = np.zeros(1, np.int64), np.zeros(1)
        """The last reading that the blades gave."""

    def readings(self, block: Block) -> tuple[np.ndarray, np.ndarray]:
        """Their times, and the speeds in rpm."""
        new_ns = self._pulses_ns(block, self._wheel.once_per_rev or "")
        marks_ns = _following(self._marks_ns, new_ns)
        self._marks_ns, periods_ns = marks_ns[-REVOLUTIONS:], np.diff(marks_ns)
        times_ns, rpm = new_ns[:0], np.empty(0)
        if len(marks_ns) > REVOLUTIONS:
            periods = np.lib.stride_tricks.sliding_window_view(periods_ns, REVOLUTIONS)
            times_ns, rpm = (
                marks_ns[REVOLUTIONS:],
                60e9 / np.maximum(np.sort(periods)[:, REVOLUTIONS // 2], 1),
            )
        start_ns, end_ns = block.time_ns(block.start_s), block.time_ns(block.end_s)
        brisk = (
            len(periods_ns)
            and marks_ns[0] < start_ns
            and max(periods_ns.max(), end_ns - marks_ns[-1]) <= TICK_NS
        )
        probes_ns = [
            _following(held_ns, self._pulses_ns(block, name, -PITCHES - 1 if brisk else 0))
            for held_ns, name in zip(self._passings_ns, self._wheel.probe_channels, strict=True)
        ]
        self._passings_ns = [pulses_ns[-PITCHES - 1 :] for pulses_ns in probes_ns]
        if brisk:
            return times_ns, rpm
        ticks_ns, by_blades = self._by_blades(probes_ns, marks_ns, start_ns, end_ns)
        believed = ~self._lapsed(marks_ns, times_ns, ticks_ns, by_blades)
        times_ns, rpm = np.append(times_ns[believed], ticks_ns), np.append(rpm[believed], by_blades)
        order = times_ns.argsort(kind="stable")
        return times_ns[order], rpm[order]

    def _pulses_ns(self, block: Block, channel: str, first: int = 0) -> np.ndarray:
        return block.times_ns(block.arrivals.get(channel, np.empty(0))[first:])

    def _by_blades(
        self, probes_ns: list[np.ndarray], marks_ns: np.ndarray, start_ns: int, end_ns: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Readings where the once-per-rev has lapsed. The fastest probe counts: a weak one skips blades."""
        end_ns = min(end_ns, max((int(each[-1]) for each in probes_ns if len(each)), default=0) + TICK_NS + 1)
        ticks_ns = np.arange(-(-start_ns // TICK_NS), -(-end_ns // TICK_NS)) * TICK_NS
        rates = [_pitches_per_s(each, ticks_ns, each.searchsorted(ticks_ns)) for each in probes_ns]
        hz, longest_ns = np.fmax.reduce(rates) / self._wheel.blades, _longest_ns(marks_ns, ticks_ns)
        lapsed = (longest_ns > TICK_NS) & (longest_ns * hz > LAPSED * 1e9)
        return ticks_ns[lapsed], 60 * hz[lapsed]

    def _lapsed(
        self, marks_ns: np.ndarray, times_ns: np.ndarray, ticks_ns: np.ndarray, by_blades: np.ndarray
    ) -> np.ndarray:
        """Which of the once-per-rev's readings are only of stray pulses, by the blades' last before them."""
        earlier = self._stood_in_ns < (ticks_ns[0] if len(ticks_ns) else np.inf)
        ticks_ns = np.append(self._stood_in_ns * earlier, ticks_ns)
        by_blades = np.append(self._stood_in_rpm, by_blades)
        self._stood_in_ns, self._stood_in_rpm = ticks_ns[-1:], by_blades[-1:]
        last, longest_ns = ticks_ns.searchsorted(times_ns, "right") - 1, _longest_ns(marks_ns, times_ns)
        fresh = (last >= 0) & (times_ns - ticks_ns[last] < FRESH_NS)
        return fresh & (longest_ns > TICK_NS) & (longest_ns * by_blades[last] > LAPSED * 60e9)

    def state(self) -> State:
        passings = {f"passings {n}": pulses_ns for n, pulses_ns in enumerate(self._passings_ns)}
        return {
            "pulses": self._marks_ns,
            "stood in ns": self._stood_in_ns,
            "stood in rpm": self._stood_in_rpm,
            **passings,
        }

    def restore(self, state: State) -> None:
        """The wheel, or some of its probes, may be newly configured."""
        state = {**self.state(), **state}
        self._marks_ns = state["pulses"]
        self._stood_in_ns, self._stood_in_rpm = state["stood in ns"], state["stood in rpm"]
        self._passings_ns = [state[f"passings {n}"] for n in range(len(self._passings_ns))]

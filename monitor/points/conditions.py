"""How the machine was running at any recent moment: speed, load and other process values."""

from collections.abc import Iterable

import numpy as np

from acquisition.block import Block, InputError
from acquisition.units import convert
from dsp.state import State
from monitor.records.spans import Spans
from monitor.settings.machine import MachineSettings

KEPT_READINGS = 128
KEPT_STANDSTILLS = 1024
CONTRADICTION, FRESH_PULSE_NS = 1.3, 2 * 10**9
REVOLUTIONS = 5  # their median outvotes a lost or a false pulse


class UnusedChannel(InputError):
    """A channel that only happens to be called `speed` or `load` is not one."""


class Track:
    """One value against time. A reading holds until the next one, or until it is stale."""

    def __init__(self, stale_after_s: float):
        self.stale_after_ns = round(stale_after_s * 1e9)
        self.times_ns, self.values = np.empty(0, np.int64), np.empty(0)

    def add(self, times_ns: np.ndarray, values: np.ndarray) -> None:
        """Readings that are not later than those held replace them: older data is being replayed."""
        earlier = int(self.times_ns.searchsorted(times_ns[0]))
        kept = slice(max(earlier - KEPT_READINGS, 0), earlier)
        self.times_ns = np.concatenate([self.times_ns[kept], times_ns])
        self.values = np.concatenate([self.values[kept], values])

    def at(self, times_ns: np.ndarray, holds_below: float = -np.inf, fresh_ns: int = 0) -> np.ndarray:
        """NaN where unknown or stale. A value under `holds_below` never goes stale."""
        if not len(self.values):
            return np.full(len(times_ns), np.nan)
        latest = self.times_ns.searchsorted(times_ns, "right") - 1
        values = self.values[latest]
        fresh = (times_ns - self.times_ns[latest] <= (fresh_ns or self.stale_after_ns)) | (
            values < holds_below
        )
        return np.where((latest >= 0) & fresh, values, np.nan)


class Conditions:
    """Speed comes from its process channel or, failing that, from a once-per-rev sensor."""

    def __init__(self, machine: MachineSettings, once_per_rev: Iterable[str] = ()):
        self.machine = machine
        self.standstill = Spans()
        self._once_per_rev = next(iter(once_per_rev), None)
        self._speed, self._load, self._shaft = (Track(machine.stale_after_s) for _ in range(3))
        self._pulses_ns = np.empty(0, np.int64)

    def feed(self, block: Block) -> None:
        if self._once_per_rev and len(pulses := block.arrivals.get(self._once_per_rev, ())):
            self._add_pulses(times_ns(block, np.asarray(pulses)))
        try:
            if read := self._read(block, self.machine.speed_channel, "rpm"):
                self._speed.add(read[0], np.abs(read[1]))
                self._note_standstill(self._speed, len(read[0]))
        finally:
            if read := self._read(block, self.machine.load_channel, "MW"):
                self._load.add(*read)

    def _read(self, block: Block, name: str, unit: str) -> tuple[np.ndarray, np.ndarray] | None:
        readings = block.process.get(name)
        if readings is None or not len(readings.values):
            return None
        try:
            values = convert(np.asarray(readings.values, float), readings.unit, unit)
        except InputError as error:
            refusal = InputError if name in self.machine.required_channels() else UnusedChannel
            raise refusal(f"process channel {name!r} cannot be used: {error}") from error
        return times_ns(block, readings.times_s), np.where(np.isfinite(values), values, np.nan)

    def _add_pulses(self, new_ns: np.ndarray) -> None:
        pulses = np.concatenate([self._pulses_ns[self._pulses_ns < new_ns[0]], new_ns])
        self._pulses_ns = pulses[-REVOLUTIONS:]
        if len(pulses) > REVOLUTIONS:
            periods = np.lib.stride_tricks.sliding_window_view(np.diff(pulses), REVOLUTIONS)
            self._shaft.add(pulses[REVOLUTIONS:], 60e9 / np.maximum(np.sort(periods)[:, REVOLUTIONS // 2], 1))
            self._note_standstill(self._shaft, len(periods))

    def _note_standstill(self, track: Track, new: int) -> None:
        """A stop lasts from one stopped reading to the next reading, unless that is both late and running."""
        times, stopped = track.times_ns[-new - 1 :], track.values[-new - 1 :] < self.machine.running_above_rpm
        if not stopped.any():
            return
        flips = np.flatnonzero(np.diff(stopped, prepend=False, append=False))
        for first, after in zip(flips[::2], flips[1::2], strict=True):
            end = times[after - 1]
            if after < len(times):
                end = times[after] if track is self._shaft else min(times[after], end + track.stale_after_ns)
            self.standstill.add(int(times[first]), int(end))
        self.standstill = Spans(self.standstill.edges[-2 * KEPT_STANDSTILLS :])

    @property
    def speed_expected(self) -> bool:
        """Whether an unknown speed means that its source has failed."""
        return bool(len(self._speed.values)) or self.machine.speed_channel in self.machine.required_channels()

    def speed_rpm(self, times_ns: np.ndarray) -> np.ndarray:
        measured = self._speed.at(times_ns)
        if not len(self._shaft.values):
            return measured
        # A shaft that has run down and sends no more pulses is standing.
        shaft = self._shaft.at(times_ns, self.machine.running_above_rpm)
        return np.where(np.isnan(measured) | self.contradicted(times_ns), shaft, measured)

    def contradicted(self, times_ns: np.ndarray) -> np.ndarray:
        """Whether pulses that are still coming show a far higher speed than its channel does."""
        if not (len(self._shaft.values) and len(self._speed.values)):
            return np.zeros(len(times_ns), bool)
        least_rpm = CONTRADICTION * self._speed.at(times_ns) + self.machine.running_above_rpm
        return self._shaft.at(times_ns, fresh_ns=FRESH_PULSE_NS) > least_rpm

    def load_mw(self, times_ns: np.ndarray) -> np.ndarray:
        return self._load.at(times_ns)

    def running(self, speed_rpm: np.ndarray) -> np.ndarray:
        """An unknown speed counts as running, which is the cautious reading."""
        return ~(speed_rpm < self.machine.running_above_rpm)

    def _tracks(self) -> dict[str, Track]:
        return {"speed": self._speed, "load": self._load, "shaft": self._shaft}

    def state(self) -> State:
        state: dict[str, np.ndarray] = {"standstill": self.standstill.edges, "pulses": self._pulses_ns}
        for name, track in self._tracks().items():
            state |= {f"{name}_ns": track.times_ns[-KEPT_READINGS:], name: track.values[-KEPT_READINGS:]}
        return state

    def restore(self, state: State) -> None:
        self.standstill, self._pulses_ns = Spans(state["standstill"]), state["pulses"]
        for name, track in self._tracks().items():
            track.times_ns, track.values = state[f"{name}_ns"], state[name]


def times_ns(block: Block, offsets_s: np.ndarray) -> np.ndarray:
    return block.origin_ns + np.rint(np.asarray(offsets_s, float) * 1e9).astype(np.int64)

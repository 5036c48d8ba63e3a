"""How the machine was running: its speed and load as they come in, and the timeline that they add up to."""

import copy
from collections.abc import Sequence

import numpy as np

from acquisition.block import CALENDAR_FROM_NS, Block, InputError
from acquisition.units import convert
from dsp.state import State
from monitor.points.shaft_speed import ShaftSpeed
from monitor.records.corrections import Correction
from monitor.records.events import Event, EventKind
from monitor.records.operating_states import OperatingHistory
from monitor.records.spans import Spans
from monitor.records.timeline import LEAST_CONFLICT_NS, History, SpeedHistory, Timeline
from monitor.records.trace import Trace, no_reading, steps_of
from monitor.records.values import iso_time, time_ns
from monitor.records.wording import duration_text
from monitor.settings.machine import MachineSettings
from monitor.settings.wheels import WheelSettings

KEPT_READINGS = 128
CONTRADICTION, FRESH_PULSE_NS = 1.3, 2 * 10**9
LOADED_MW = 5.0  # more than a transducer's offset at standstill
SPEED_DEADBAND, LOAD_DEADBAND_MW = 0.005, 2.0  # the first of rated speed
ROOM_FOR_A_RUN_NS = 3600 * 10**9
NEWEST, OLDER = range(2)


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
        fresh = (times_ns - self.times_ns[latest] < (fresh_ns or self.stale_after_ns)) | (
            values < holds_below
        )
        return np.where((latest >= 0) & fresh, values, np.nan)


class Conditions:
    """Speed comes from its process channel or, failing that, from the pulses of a wheel.

    The latest readings are kept as they came. Data from another time gets its speed from the timeline.
    """

    def __init__(self, machine: MachineSettings, wheels: Sequence[WheelSettings] = ()):
        self.machine, self.timeline = machine, Timeline()
        self.corrections: list[Correction] = []
        self.events: list[Event] = []
        wheel = min(wheels, key=lambda each: each.once_per_rev is None, default=None)
        self._pulses = ShaftSpeed(wheel) if wheel else None
        self._tracks = {name: Track(machine.stale_after_s) for name in ("speed", "load", "shaft")}
        self._speed, self._load, self._shaft = self._tracks.values()
        self._latest = {name: np.concatenate([no_reading(), no_reading()]) for name in self._tracks}
        """The `NEWEST` reading of each, and the last of the `OLDER` ones that are being filled in."""
        self._logged = Spans()
        self._speeds: tuple[object, SpeedHistory] | None = None

    def feed(self, block: Block) -> None:
        try:
            if read := self._read(block, self.machine.speed_channel, "rpm"):
                self._add("speed", read[0], np.abs(read[1]))
        finally:
            if self._pulses and not self._pulses.channels.isdisjoint(block.arrivals):
                self._add_pulses(block, *self._pulses.readings(block))
            if read := self._read(block, self.machine.load_channel, "MW"):
                self._add("load", *read)

    def _read(self, block: Block, name: str, unit: str) -> tuple[np.ndarray, np.ndarray] | None:
        readings = block.process.get(name)
        if readings is None or not len(readings.values):
            return None
        try:
            values = convert(np.asarray(readings.values, float), readings.unit, unit)
        except InputError as error:
            refusal = InputError if name in self.machine.required_channels() else UnusedChannel
            raise refusal(f"process channel {name!r} cannot be used: {error}") from error
        return block.times_ns(readings.times_s), np.where(np.isfinite(values), values, np.nan)

    def _add_pulses(self, block: Block, times: np.ndarray, rpm: np.ndarray) -> None:
        if len(times):
            self._add("shaft", times, rpm)
        # A shaft that has run down and sends no more pulses is standing, for as long as it is listened to.
        last = self._latest["shaft"][NEWEST]
        if last["value"] < self.machine.running_above_rpm:
            self.timeline.stopped |= Spans.between(
                max(int(last["time_ns"]), block.time_ns(block.start_s)), block.time_ns(block.end_s)
            )

    def _add(self, name: str, times: np.ndarray, values: np.ndarray) -> None:
        """Enter readings in the timeline. Those before the newest so far fill in the past."""
        self._tracks[name].add(times, values)
        latest, machine = self._latest[name], self.machine
        older = int(times.searchsorted(latest[NEWEST]["time_ns"]))
        holds = np.full(len(times), self._speed.stale_after_ns)
        if name == "shaft":
            holds[values >= machine.running_above_rpm] = FRESH_PULSE_NS
        deadband = LOAD_DEADBAND_MW if name == "load" else SPEED_DEADBAND * machine.rated_speed_rpm
        if older:
            known = self.timeline.load_mw if name == "load" else self.timeline.speed_rpm
            if not latest[OLDER]["time_ns"] <= times[0] <= latest[OLDER]["until_ns"]:
                self._hold(self.timeline, name, OLDER)
                latest[OLDER] = no_reading()[0]
            steps = steps_of(times[:older], values[:older], holds[:older], deadband, latest[OLDER:])
            if (np.abs(known.at(times[:older]) - values[:older]) <= 2 * deadband).all():
                self._witness(name, Trace(*steps[:2]))  # the trace has them, if only as presumed
            else:
                self._enter(name, *steps)
        self._enter(name, *steps_of(times[older:], values[older:], holds[older:], deadband, latest))

    def _enter(self, name: str, times: np.ndarray, exact: np.ndarray, kept: np.ndarray) -> None:
        if not len(times):
            return
        timeline = self.timeline
        self._witness(name, Trace(times, exact))
        if name == "load":
            timeline.load_mw = timeline.load_mw.merged(Trace(times, kept).changes())
            return
        if name == "shaft":
            kept = np.where(np.isnan(self._speed.at(times)) | self._contradicted(times), kept, np.nan)
        timeline.speed_rpm = timeline.speed_rpm.merged(Trace(times, kept).changes())

    def _witness(self, name: str, steps: Trace) -> None:
        if name == "speed":
            # A reading is sure of its own nanosecond.
            last = np.append(np.isnan(steps.values[1:]) & (np.diff(steps.times_ns) > 1), False)
            if last.any():
                self.timeline.presume(
                    *self._evidence(name, Trace(steps.times_ns, np.where(last, steps.values, np.nan)))
                )
                steps = Trace(steps.times_ns, np.where(last, np.nan, steps.values))
        running, stopped = self._evidence(name, steps)
        self.timeline.running |= running
        self.timeline.stopped |= stopped

    def _hold(self, timeline: Timeline, name: str, which: int) -> None:
        """Enter what a latest reading says of the time until it is stale."""
        time, value, until = self._latest[name][which][["time_ns", "value", "until_ns"]].item()
        if np.isnan(value):
            return
        running, stopped = self._evidence(name, Trace(np.array([time, until]), np.array([value, np.nan])))
        if name == "speed" or which == OLDER:
            timeline.presume(running, stopped)
        else:
            timeline.running |= running
            timeline.stopped |= stopped

    def _evidence(self, name: str, steps: Trace) -> tuple[Spans, Spans]:
        """When these readings show the machine running, and when stopped."""
        if name == "load":
            return steps.where(steps.values > LOADED_MW), Spans()
        least_rpm = self.machine.running_above_rpm
        return steps.where(steps.values >= least_rpm), steps.where(steps.values < least_rpm)

    @property
    def speed_expected(self) -> bool:
        """Whether an unknown speed means that its source has failed."""
        return bool(len(self._speed.values)) or self.machine.speed_channel in self.machine.required_channels()

    def speed_rpm(self, times_ns: np.ndarray) -> np.ndarray:
        """NaN where it is unknown, or cannot be true."""
        return self.speed_and_conflict(times_ns)[0]

    def speed_and_conflict(self, times_ns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The second says where the pulses or the load gave the speed's channel the lie."""
        speed, conflict = self._speed.at(times_ns), self._contradicted(times_ns)
        if len(self._shaft.values):
            shaft = self._shaft.at(times_ns, self.machine.running_above_rpm)
            speed = np.where(np.isnan(speed) | conflict, shaft, speed)
        speed = np.where(np.isnan(speed), self.timeline.speed_rpm.at(times_ns), speed)
        if (low := ~self.running(speed)).any():
            loaded = low & (self.load_mw(times_ns) > LOADED_MW)
            speed, conflict = np.where(loaded, np.nan, speed), conflict | loaded
        return speed, conflict

    def _contradicted(self, times_ns: np.ndarray) -> np.ndarray:
        """Whether pulses that are still coming show a far higher speed than its channel does."""
        if not (len(self._shaft.values) and len(self._speed.values)):
            return np.zeros(len(times_ns), bool)
        least_rpm = CONTRADICTION * self._speed.at(times_ns) + self.machine.running_above_rpm
        return self._shaft.at(times_ns, fresh_ns=FRESH_PULSE_NS) > least_rpm

    def load_mw(self, times_ns: np.ndarray) -> np.ndarray:
        load = self._load.at(times_ns)
        return np.where(np.isnan(load), self.timeline.load_mw.at(times_ns), load)

    def running(self, speed_rpm: np.ndarray) -> np.ndarray:
        """An unknown speed counts as running, which is the cautious reading."""
        return ~(speed_rpm < self.machine.running_above_rpm)

    @property
    def monitored_since_ns(self) -> int | None:
        configured = self.machine.monitored_since
        return time_ns(configured) if configured else self.timeline.first_ns

    def history(self, now_ns: int = 0) -> History:
        """The timeline as all the evidence so far has it."""
        timeline, machine = copy.copy(self.timeline), self.machine
        for name in self._latest:
            for which in (NEWEST, OLDER):
                self._hold(timeline, name, which)
        standing, assumed = timeline.standing(self.corrections)
        self._log(assumed)
        conflicts = ((timeline.stopped & self.timeline.running) - standing).longer_than(LEAST_CONFLICT_NS)
        # A steady speed only lengthens the last step, which changes no cycle.
        key = (
            timeline.speed_rpm.values.tobytes(),
            timeline.speed_rpm.times_ns[:-1].sum(),
            standing.edges.tobytes(),
        )
        if self._speeds is None or self._speeds[0] != key:
            speeds = SpeedHistory.of(timeline, standing, machine.rated_speed_rpm, machine.running_above_rpm)
            self._speeds = key, speeds
        since_ns = self.monitored_since_ns
        monitored = Spans.between(max(since_ns, CALENDAR_FROM_NS), now_ns) if since_ns else Spans()
        states = OperatingHistory(
            timeline.speed_rpm, timeline.load_mw, standing, machine.rated_speed_rpm, machine.running_above_rpm
        )
        return History(standing, monitored, self._speeds[1], int(conflicts.edges.max(initial=0)), states)

    def starts_within(self, starts_ns: np.ndarray, ends_ns: np.ndarray) -> np.ndarray:
        """How often the machine was started in each span."""
        changes = self.timeline.speed_rpm.times_ns.searchsorted([starts_ns.min(), ends_ns.max()])
        if np.isnan(self.timeline.speed_rpm.values[slice(*changes)]).all():
            return np.zeros(len(starts_ns))
        started_ns = self.history().speeds.starts_ns
        return (started_ns.searchsorted(ends_ns) - started_ns.searchsorted(starts_ns)).astype(float)

    def _log(self, assumed: Spans) -> None:
        for start, end in assumed.longer_than(ROOM_FOR_A_RUN_NS):
            if not len(self._logged & (period := Spans.between(start, end))):
                self._logged |= period
                message = (
                    f"no data for {duration_text((end - start) / 3.6e12)} between two standstills, until "
                    f"{iso_time(end)}: it is not charged. If the machine ran, say so with `bladelife correct`"
                )
                detail = {"duration_s": (end - start) / 1e9, "running_s": 0.0}
                self.events.append(Event(start, EventKind.GAP, self.machine.name, message, detail))

    def state(self) -> State:
        state: dict[str, np.ndarray] = {"logged": self._logged.edges}
        state |= self._pulses.state() if self._pulses else {}
        for name, track in self._tracks.items():
            state[f"{name}_ns"], state[name] = track.times_ns[-KEPT_READINGS:], track.values[-KEPT_READINGS:]
            state[f"latest {name}"] = self._latest[name].copy()
        return state

    def restore(self, state: State) -> None:
        self._logged = Spans(state["logged"])
        if self._pulses:
            self._pulses.restore(state)
        for name, track in self._tracks.items():
            track.times_ns, track.values = state[f"{name}_ns"], state[name]
            self._latest[name] = state[f"latest {name}"].copy()

"""A gauge's health: which of its samples to believe, and what may be wrong with each interval."""

import copy
from dataclasses import dataclass

import numpy as np

from dsp.content import Collector
from dsp.drop_outs import HISTORY
from dsp.rainflow import NO_ENDS
from dsp.reversals import LAG
from dsp.screen import Screen, clipped
from dsp.state import State
from monitor.points.gauge.chain import WHOLE
from monitor.points.gauge.noise import Content, NoiseWatch
from monitor.records.events import Event, note
from monitor.records.faults import Fault
from monitor.settings.gauges import GaugeSettings
from monitor.settings.machine import MachineSettings

BREAK = np.full(HISTORY + 2 * LAG, np.nan)
"""Missing samples enough to empty every stage, so that nothing is interpolated across a gap."""
LEAST_FLAT_SAMPLES = 32
RINGING_SEEN_ABOVE_HZ = 200.0  # at a lower rate a lone sample may be all there is of a real overload
TOO_FAST_SHARE = 0.007  # of the amplitude: a weaker mode hides about 2% of the damage at most
SPEED_CLASSES, CLASSES_TO_RATED = 64, 50


@dataclass(frozen=True)
class Screened:
    samples: np.ndarray
    """Those to count, a little late. NaN for any that was set aside."""
    health: np.ndarray
    """The `HEALTH` of each interval that has ended."""
    jumps: np.ndarray
    """The `JUMPS` of each of those."""
    content: Content
    too_fast: np.ndarray
    """Whether each holds a mode whose peaks cannot be rebuilt."""

    @property
    def vibrating(self) -> np.ndarray:
        """Whether each shows, by itself, that the machine runs."""
        return self.content.vibrating

    @property
    def modal(self) -> np.ndarray:
        """Whether each shows a mode, however faint."""
        findings = self.content.findings
        return np.ones(len(self.health), bool) if findings is None else findings.modal & ~findings.weak


@dataclass(frozen=True)
class OpenInterval:
    samples: np.ndarray
    """Those held back, were the data to end here."""
    valid: int
    """How many of the interval's samples tell of the blade."""
    faults: int


class GaugeHealth:
    def __init__(self, gauge: GaugeSettings, machine: MachineSettings, fatigue_limit_mpa: float):
        self._gauge, self._machine, self._limit_mpa = gauge, machine, fatigue_limit_mpa
        self._notable_mpa = fatigue_limit_mpa / 4
        self._scale = self._rate_hz = 0.0
        self._converter_ends: tuple[int, ...] = ()
        self.forget()

    def forget(self) -> None:
        """The gauge is a new one."""
        self._screen = Screen(self._gauge.impossible_mpa, self._notable_mpa)
        self._zeros_mpa = np.full(SPEED_CLASSES, np.nan)
        self._collector, self._noise = Collector(), NoiseWatch(self._limit_mpa)

    def tune(self, rate_hz: float, scale: float) -> None:
        self._rate_hz, self._scale = rate_hz, scale

    @property
    def _sets_aside(self) -> bool:
        return self._gauge.spikes == "set-aside" and self._rate_hz >= RINGING_SEEN_ABOVE_HZ

    def screen(self, values: np.ndarray, edges: np.ndarray) -> Screened:
        """Take samples among which intervals end at `edges`."""
        if values.dtype.kind == "i":
            self._converter_ends = np.iinfo(values.dtype).min, np.iinfo(values.dtype).max
        samples, health, jumps = self._screen.feed(values, edges, self._scale, self._sets_aside)
        high, low = health["rail"].T * abs(self._scale)
        stretches = self._collector.feed(samples, edges, self._rate_hz)
        spiked = (health["spikes"] > 0) & (jumps["counted"] == 0)
        content = self._noise.examine(stretches, abs(self._scale), (high - low) / 2, spiked)
        least_mpa = np.where(high - low > self._notable_mpa / 2, TOO_FAST_SHARE * (high - low) / 2, np.inf)
        return Screened(samples, health, jumps, content, stretches[0].too_fast(least_mpa / abs(self._scale)))

    def flush(self) -> np.ndarray:
        """The samples held back, as the data breaks off."""
        return self._screen.feed(BREAK, NO_ENDS, self._scale, self._sets_aside)[0]

    def peek(self, ended: bool) -> OpenInterval:
        """Nothing changes."""
        screen, health = copy.copy(self._screen), self._screen.health[0]
        tail, _, _ = screen.feed(BREAK, NO_ENDS, self._scale, self._sets_aside)
        spiked = screen.health[0]["spikes"] > health["spikes"]
        if spiked and not ended:
            tail = tail[:0]  # the samples to come will tell a spike from an overload
        jumped = screen.jumps[0]["counted"] > self._screen.jumps[0]["counted"]
        alive = health["rail"][0] > health["rail"][1] and not self._noise.dead
        faults = Fault.SPIKE * bool(spiked) | Fault.JUMP * bool(jumped)
        return OpenInterval(tail, int(health["valid"]) if alive else 0, faults if ended else 0)

    def judge(
        self, screened: Screened, rows: np.ndarray, sizes: np.ndarray, events: list[Event]
    ) -> np.ndarray:
        """Add to the faults of the `INTERVAL` rows, of `sizes` samples each, and give the share of each that
        was seen. A row's observed time is still all of its running time."""
        health = screened.health
        valid = health["valid"]
        high, low = health["rail"].T * abs(self._scale)
        running, flat = rows["observed_s"] > 0, (high == low) & (valid >= LEAST_FLAT_SAMPLES)
        noise = self._noise.judge(screened.content, np.where(flat | (valid == 0), 0, rows["observed_s"]))
        dead, dropped = noise == Fault.ONLY_NOISE, screened.jumps["dropped"]
        seen = np.where(flat | dead, 0, np.maximum(valid - dropped, 0)) / sizes
        long_enough = (2 * rows["duration_s"] > self._machine.interval_s) & (valid >= LEAST_FLAT_SAMPLES)
        saturated = np.isin(health["rail"], self._converter_ends).any(axis=1)
        signs = {
            Fault.NO_DATA: running & (valid + health["impossible"] == 0),
            Fault.MISSING: running & (valid > 0) & (valid + health["impossible"] < sizes),
            Fault.FLAT_LINE: running & flat,
            Fault.OUT_OF_RANGE: health["impossible"] > 0,
            Fault.SPIKE: (health["spikes"] > 0) | (running & ~flat & (dropped > 0)),
            Fault.JUMP: screened.jumps["counted"] > 0,
            Fault.ONLY_NOISE: dead,
            Fault.LOUD_NOISE: noise == Fault.LOUD_NOISE,
            Fault.CLIPPING: (high - low > self._notable_mpa) & (dropped == 0) & (clipped(health) | saturated),
            Fault.DRIFT: self._drifted(high, low, rows["speed_rpm"], (seen > WHOLE) & long_enough),
        }
        rows["faults"] |= np.array([int(fault) for fault in signs]) @ np.array(list(signs.values()))
        if spikes := int(health["spikes"].sum()):
            first = int(rows["start_ns"][health["spikes"] > 0][0])
            fate = "set aside" if self._sets_aside else "counted as stress"
            events.append(note(first, self._gauge.name, f"spikes {fate}: {spikes}", spikes=spikes))
        return seen

    def _drifted(
        self, high: np.ndarray, low: np.ndarray, speed_rpm: np.ndarray, whole: np.ndarray
    ) -> np.ndarray:
        """Whether the signal has left the level that it first had at this speed."""
        with np.errstate(invalid="ignore"):
            level = np.where(whole, (high + low) / 2, np.nan)
        classes = np.fmin(
            speed_rpm * (CLASSES_TO_RATED / self._machine.rated_speed_rpm) + 0.5, SPEED_CLASSES - 1
        ).astype(int)
        new = np.flatnonzero(whole & np.isnan(self._zeros_mpa[classes]))[::-1]
        self._zeros_mpa[classes[new]] = level[new]
        allowed = np.maximum(self._gauge.drift_mpa or self._notable_mpa, (high - low) / 2)
        return np.abs(level - self._zeros_mpa[classes]) > allowed

    def state(self) -> State:
        return {
            "zeros_mpa": self._zeros_mpa.copy(),
            **self._screen.state(),
            **self._collector.state(),
            **self._noise.state(),
        }

    def restore(self, state: State) -> None:
        self._zeros_mpa = state["zeros_mpa"]
        for stage in (self._screen, self._collector, self._noise):
            stage.restore(state)

    def upgraded(self, state: State) -> State:
        """A state of store format 1, as `restore` takes it. The gauge's past starts anew."""
        return {**GaugeHealth(self._gauge, self._machine, self._limit_mpa).state(), **state}

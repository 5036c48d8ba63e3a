"""A gauge's health: which of its samples to believe, and what may be wrong with each interval."""

import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dsp.collector import STRETCH, Collector, Loudest
from dsp.content import Least, Signs, Stretches
from dsp.drop_outs import DELAY, HISTORY
from dsp.jit import inline, kernel
from dsp.rainflow import NO_ENDS
from dsp.reversals import LAG
from dsp.screen import Screen
from dsp.state import State
from monitor.points.gauge.chain import WHOLE
from monitor.points.gauge.noise import FAINT, ONLY_NOISE, VIBRATING, NoiseWatch
from monitor.records.events import Event, note
from monitor.records.faults import Fault
from monitor.settings.gauges import GaugeSettings
from monitor.settings.machine import MachineSettings

BREAK = np.full(HISTORY + 2 * LAG, np.nan)
"""Missing samples enough to empty every stage, so that nothing is interpolated across a gap."""
LEAST_FLAT_SAMPLES = 32
RINGING_SEEN_ABOVE_HZ = 200.0  # at a lower rate a lone sample may be all there is of a real overload
LEAST_LANDINGS, VARIED = 6, 0.3  # on one rail; and of the range, between the steps onto it
VARIED_IF_FINE = (
    0.06  # if values are so finely spaced that they hardly meet by chance; less for more landings
)
LEAST_SHARES = Least(FAINT, VIBRATING, too_fast=1 / 16, flat_tops=1 / 80)  # of the fatigue limit
NEARLY = 0.95  # of the level at which an amplifier clips: a filter after it rounds the tops
SPEED_CLASSES, CLASSES_TO_RATED = 64, 50


@dataclass(frozen=True)
class Screened:
    samples: np.ndarray
    """Those to count, a little late. NaN for any that was set aside."""
    health: np.ndarray
    """The `HEALTH` of each interval that has ended."""
    jumps: np.ndarray
    """The `JUMPS` of each of those."""
    content: np.ndarray
    """Likewise the `CONTENT`, which points into the `spectra`."""
    spectra: np.ndarray
    signs: Signs


@dataclass(frozen=True)
class OpenInterval:
    samples: np.ndarray
    """Those held back, were the data to end here."""
    valid: int
    """How many of the interval's samples tell of the blade."""
    faults: int


class Limits(NamedTuple):
    """What an interval is judged by."""

    scale: float
    """MPa for a unit of the samples."""
    notable_mpa: float
    drift_mpa: float
    clips_at_mpa: float
    interval_s: float
    rated_speed_rpm: float
    converter_low: float
    converter_high: float


@inline
def _flat(health: np.void) -> bool:
    return health["rail"][0] == health["rail"][1] and health["valid"] >= LEAST_FLAT_SAMPLES


@inline
def _clipped(health: np.void, jumps: np.void, fine: bool, limits: Limits) -> bool:
    """Whether it dwells on its highest or lowest value more than a smooth crest can, or is at its type's end.

    A crest may repeat a value once, so only an uneven mix of single hits and runs, or longer runs, count.
    A finely sampled crest dwells on one step of the converter, but briefly and after small steps.
    A fast signal is clipped for a single sample at a time, but comes to that same value from all over.
    """
    notable = (health["rail"][0] - health["rail"][1]) * limits.scale > limits.notable_mpa
    for side in range(2):
        hits, runs, rail = health["hits"][side], health["runs"][side], health["rail"][side]
        steep = 100 * health["steepest"][side] > health["rail"][0] - health["rail"][1]
        mixed = steep and hits - runs >= 3 and abs(2 * runs - hits) >= 3
        dwelling = hits - 2 * runs >= 3 and 20 * hits > health["valid"]
        gentlest, steepest = jumps["landings"][side]
        spread = (steepest - gentlest) / (health["rail"][0] - health["rail"][1])
        varied = spread > VARIED and jumps["new_landings"][side] >= 3
        varied |= fine and spread * min(runs / LEAST_LANDINGS, 3) > VARIED_IF_FINE
        held = notable and (mixed or dwelling or (varied and runs >= LEAST_LANDINGS))
        if held or rail in (limits.converter_low, limits.converter_high):
            return True
    return False


@inline
def _drifted(high: float, low: float, speed_rpm: float, zeros_mpa: np.ndarray, limits: Limits) -> bool:
    """Whether the signal has left the level that it first had at this speed."""
    place = speed_rpm * (CLASSES_TO_RATED / limits.rated_speed_rpm) + 0.5
    speed_class, level = int(place) if place < SPEED_CLASSES - 1 else SPEED_CLASSES - 1, (high + low) / 2
    if np.isnan(zeros_mpa[speed_class]):
        zeros_mpa[speed_class] = level
    return abs(level - zeros_mpa[speed_class]) > max(limits.drift_mpa, (high - low) / 2)


@inline
def _frozen(health: np.void, jumps: np.void) -> int:
    """How many samples were frozen, other than on a rail. They are found `DELAY` late."""
    frozen = jumps["frozen"] - health["hits"][0] - health["hits"][1]
    return max(frozen, jumps["stalls"]) if frozen > 2 * DELAY or jumps["stalls"] else 0


@kernel
def _alive_s(healths: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The running time of each interval, unless it has no signal at all."""
    alive_s = np.empty(len(rows))
    for i, health in enumerate(healths):
        alive_s[i] = 0.0 if _flat(health) or not health.valid else rows[i].observed_s
    return alive_s


@kernel
def _judge(
    rows: np.ndarray,
    sizes: np.ndarray,
    healths: np.ndarray,
    jumps: np.ndarray,
    signs: Signs,
    noise: np.ndarray,
    zeros_mpa: np.ndarray,
    limits: Limits,
) -> np.ndarray:
    seen = np.empty(len(rows))
    for i, row in enumerate(rows):
        health, dropped, frozen = healths[i], jumps[i].dropped, _frozen(healths[i], jumps[i])
        high, low, valid = health.rail[0] * limits.scale, health.rail[1] * limits.scale, health.valid
        running, flat, came = row.observed_s > 0, _flat(health), valid + health.impossible
        seen[i] = 0.0 if flat or noise[i] == ONLY_NOISE else max(valid - dropped - frozen, 0) / sizes[i]
        whole = seen[i] > WHOLE and 2 * row.duration_s > limits.interval_s and valid >= LEAST_FLAT_SAMPLES
        clipped = signs.flat_tops[i] or _clipped(health, jumps[i], signs.fine[i], limits)
        saturated = valid > 0 and max(high, -low) > NEARLY * limits.clips_at_mpa
        row.faults |= (
            noise[i]
            | Fault.NO_DATA.value * (running and came == 0)
            | Fault.MISSING.value * (running and valid > 0 and came - frozen < sizes[i])
            | Fault.FLAT_LINE.value * (running and flat)
            | Fault.OUT_OF_RANGE.value * (health.impossible > 0)
            | Fault.SPIKE.value * (health.spikes > 0 or (running and not flat and dropped > 0))
            | Fault.JUMP.value * (jumps[i].counted > 0)
            | Fault.CLIPPING.value * (saturated or (clipped and not (flat or dropped)))
            | Fault.DRIFT.value
            * (whole and not health.spikes and _drifted(high, low, row.speed_rpm, zeros_mpa, limits))
        )
        row.observed_s, row.unobserved_s = row.observed_s * seen[i], row.observed_s * (1 - seen[i])
    return seen


class GaugeHealth:
    def __init__(self, gauge: GaugeSettings, machine: MachineSettings, fatigue_limit_mpa: float):
        self._gauge, self._machine, self._limit_mpa = gauge, machine, fatigue_limit_mpa
        self._notable_mpa = fatigue_limit_mpa / 4
        self._least_mpa = Least(*(share * fatigue_limit_mpa for share in LEAST_SHARES))
        self._scale = self._rate_hz = 0.0
        self._converter_ends = np.nan, np.nan
        self.forget()

    def forget(self) -> None:
        """The gauge is a new one."""
        self._screen = Screen(self._gauge.impossible_mpa, self._notable_mpa)
        self._zeros_mpa = np.full(SPEED_CLASSES, np.nan)
        self._collector, self._loudest, self._noise = Collector(), Loudest(), NoiseWatch(self._limit_mpa)

    def tune(self, rate_hz: float, scale: float) -> None:
        self._rate_hz, self._scale = rate_hz, scale

    @property
    def _sets_aside(self) -> bool:
        return self._gauge.spikes == "set-aside" and self._rate_hz >= RINGING_SEEN_ABOVE_HZ

    def screen(self, values: np.ndarray, edges: np.ndarray) -> Screened:
        """Take samples among which intervals end at `edges`."""
        if values.dtype.kind == "i":
            self._converter_ends = float(np.iinfo(values.dtype).min), float(np.iinfo(values.dtype).max)
        samples, health, jumps = self._screen.feed(values, edges, self._scale, self._sets_aside)
        tables = self._collector.feed(samples, edges, self._rate_hz)
        stretches = [
            Stretches(table, span, self._rate_hz, abs(self._scale)) for span, table in tables.items()
        ]
        rails, signs = health["rail"], Signs(np.zeros(len(edges)), *np.zeros((3, len(edges)), bool))
        for each in stretches:
            each.look(rails, health["runs"] >= LEAST_LANDINGS, self._least_mpa, signs)
        if self._rate_hz * self._machine.interval_s > STRETCH:
            loudest = Stretches(self._loudest.feed(samples, edges), 1, self._rate_hz, abs(self._scale))
            loudest.look_at_tops(rails, self._least_mpa, signs)
        peak_mpa = (rails[:, 0] - rails[:, 1]) * (abs(self._scale) / 2)
        spiked = (health["spikes"] > 0) & (jumps["counted"] == 0)
        content = self._noise.examine(stretches, signs.swing, peak_mpa, spiked)
        return Screened(samples, health, jumps, *content, signs)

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
        was seen. Their running time, which is all observed so far, is split by that share."""
        health, machine = screened.health, self._machine
        noise = self._noise.judge(screened.content, screened.spectra, _alive_s(health, rows))
        limits = Limits(
            float(abs(self._scale)),
            self._notable_mpa,
            float(self._gauge.drift_mpa or self._notable_mpa),
            float(self._gauge.clips_at_mpa or np.inf),
            float(machine.interval_s),
            float(machine.rated_speed_rpm),
            *self._converter_ends,
        )
        if np.count_nonzero(health["spikes"]):
            first, spikes = int(rows["start_ns"][health["spikes"] > 0][0]), int(health["spikes"].sum())
            fate = "set aside" if self._sets_aside else "counted as stress"
            events.append(note(first, self._gauge.name, f"spikes {fate}: {spikes}", spikes=spikes))
        return _judge(rows, sizes, health, screened.jumps, screened.signs, noise, self._zeros_mpa, limits)

    def state(self) -> State:
        return {
            "zeros_mpa": self._zeros_mpa.copy(),
            **self._screen.state(),
            **self._collector.state(),
            **self._loudest.state(),
            **self._noise.state(),
        }

    def restore(self, state: State) -> None:
        self._zeros_mpa = state["zeros_mpa"]
        for stage in (self._screen, self._collector, self._loudest, self._noise):
            stage.restore(state)

    def upgraded(self, state: State) -> State:
        """A state of store format 1, as `restore` takes it. The gauge's past starts anew."""
        return {**GaugeHealth(self._gauge, self._machine, self._limit_mpa).state(), **state}

"""A simulated bladed wheel: the pulses that its probes would give, and how its blades truly moved."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from acquisition.block import Block
from acquisition.simulators.shroud import SimulatedShroud, TravellingWaves

STEP_S = 0.002
STEPS = 250
BLOCK_S = STEP_S * STEPS
RESONANCE_REACH_HZ = 25.0


@dataclass(frozen=True)
class SimulatedMode:
    """A lightly damped mode, driven by noise and by engine orders. Its frequency is that at 3,000 rpm."""

    frequency_hz: float = 127.0
    rms_mm: float = 0.75
    log_decrement: float = 0.003
    mistuning: float = 0.025
    stiffening: float = 0.0
    """B in f² = f₀² + B (rev/s)²."""
    resonances: tuple[tuple[int, float], ...] = ()
    """Engine orders, each with the amplitude in mm that dwelling on it would reach."""
    wave: tuple[int, float] = (0, 0.0)
    """Nodal diameter and amplitude in mm of a steady wave that all blades follow at `frequency_hz`."""
    shroud: SimulatedShroud | None = None
    """Its waves add to the blades' own motion, so a wheel that moves only as a disc has `rms_mm` 0."""


@dataclass(frozen=True)
class SimulatedCrack:
    """From `start_s` to `end_s`, one blade's frequencies fall by a share, and it leans and shakes."""

    blade: int
    start_s: float
    end_s: float
    frequency_fall: float = 0.01
    lean_mm: float = 0.0
    amplification: float = 1.0


@dataclass(frozen=True)
class SimulatedWheel:
    """Its channels are `opr`, `p1`, `p2`, … after `prefix`. Shares of pulses apply to `opr` too."""

    blades: int = 60
    tip_radius_mm: float = 1500.0
    probes_deg: tuple[float, ...] = (0.0, 37.0, 101.0, 222.0)
    modes: tuple[SimulatedMode, ...] = (SimulatedMode(),)
    speed_rpm: tuple[tuple[float, float], ...] = ((0.0, 3000.0),)
    """Seconds and rpm, joined by straight lines. The last speed holds."""
    noise_mm: float = 0.0375
    jitter_mm: float = 0.0
    torsion: tuple[float, float] = (0.0, 0.0)
    """Frequency in Hz and amplitude in mm at the tips."""
    uneven_pitch: float = 0.02
    untwist_mm: float = 0.0
    """The scatter of the tips' static movement from rest to 3,000 rpm."""
    lost: float = 0.0
    false: float = 0.0
    crack: SimulatedCrack | None = None
    prefix: str = ""
    seed: int = 0

    @property
    def channels(self) -> list[str]:
        return [self.prefix + "opr", *(f"{self.prefix}p{n + 1}" for n in range(len(self.probes_deg)))]


class WheelSimulator:
    """After each block, `amplitude_mm` and `frequency_hz` hold its truth by `STEP_S`, mode and blade."""

    def __init__(self, wheel: SimulatedWheel):
        self.wheel = wheel
        self._random, self._pulse_random, wave_random = np.random.default_rng(wheel.seed).spawn(3)
        random, modes = self._random, wheel.modes
        shape = (len(modes), wheel.blades)
        self._rated_hz = np.array(
            [m.frequency_hz * (1 + m.mistuning * random.uniform(-1, 1, shape[1])) for m in modes]
        )
        self._places = (
            np.arange(wheel.blades) + 0.4 + wheel.uneven_pitch * random.uniform(-1, 1, shape[1])
        ) / shape[1]
        self._untwist_mm = wheel.untwist_mm * random.normal(size=wheel.blades)
        self._envelope = self._complex_noise(shape) * np.array([[mode.rms_mm] for mode in modes])
        self._phase, self._turns = np.zeros(shape), -0.01
        self._waves = {
            m: TravellingWaves(mode.shroud, mode.frequency_hz, wheel.blades, wave_random)
            for m, mode in enumerate(modes)
            if mode.shroud
        }
        self._wave_phase = {m: np.zeros(len(waves.rated_hz)) for m, waves in self._waves.items()}
        self._waiting = [np.empty(0) for _ in wheel.channels]
        self.amplitude_mm = self.frequency_hz = np.empty((0, *shape))

    def _complex_noise(self, shape: tuple[int, ...]) -> np.ndarray:
        return self._random.normal(size=(*shape, 2)).view(complex)[..., 0]

    def blocks(self, origin_ns: int = 0, duration_s: float = np.inf) -> Iterator[Block]:
        """Blocks of `BLOCK_S` seconds."""
        following = self._advance(0.0)
        for index in count():
            start_s, end_s = index * BLOCK_S, (index + 1) * BLOCK_S
            if start_s >= duration_s:
                return
            # Staying a block ahead catches the pulses that vibration moves back across this block's end.
            (self.amplitude_mm, self.frequency_hz), following = following, self._advance(end_s)
            arrivals = {}
            for n, (name, times_s) in enumerate(zip(self.wheel.channels, self._waiting, strict=True)):
                arrivals[name] = times_s[(times_s >= start_s) & (times_s < end_s)]
                self._waiting[n] = times_s[times_s >= end_s]
            yield Block(origin_ns, start_s, end_s, arrivals=arrivals)

    def _advance(self, start_s: float) -> tuple[np.ndarray, np.ndarray]:
        """Move the blades through one block, queue its pulses, and give its amplitudes and frequencies."""
        wheel = self.wheel
        times_s = start_s + STEP_S * np.arange(STEPS + 1)
        speed = np.interp(times_s, *np.transpose(wheel.speed_rpm)) / 60
        turns = self._turns + _integral(speed)
        stiffening = np.array([[mode.stiffening] for mode in wheel.modes])
        hz = np.sqrt(self._rated_hz**2 + stiffening * (speed[:, None, None] ** 2 - 50**2))
        static_mm = self._untwist_mm * (speed[:, None] / 50) ** 2
        if crack := wheel.crack:
            grown = np.interp(times_s, [crack.start_s, crack.end_s], [0, 1])
            hz[:, :, crack.blade - 1] *= 1 - crack.frequency_fall * grown[:, None]
            static_mm[:, crack.blade - 1] += crack.lean_mm * grown
        phase = self._phase + 2 * np.pi * _integral(hz)
        envelope = np.stack(
            [self._respond(m, speed, turns, hz[:, m], phase[:, m]) for m in range(len(wheel.modes))], axis=1
        )
        self._envelope, self._phase, self._turns = envelope[-1].copy(), phase[-1] % (2 * np.pi), turns[-1]
        for m, mode in enumerate(wheel.modes):
            if mode.wave[1]:
                wave = mode.frequency_hz * times_s[:, None] - mode.wave[0] * self._places
                envelope[:, m] += mode.wave[1] * np.exp(1j * (2 * np.pi * wave - phase[:, m]))
        if crack:
            envelope[:, :, crack.blade - 1] *= 1 + (crack.amplification - 1) * grown[:, None]
        amplitude_mm = np.abs(envelope)
        for m in self._waves:
            # Each wave keeps its own phase: against a blade's, it would turn too far in a step.
            wave_envelope, wave_phase, wave_hz = self._travel(m, times_s, speed)
            amplitude_mm[:, m], hz[:, m] = _together(
                np.hstack([envelope[:, [m]], wave_envelope]),
                np.hstack([phase[:, [m]], wave_phase]),
                np.hstack([hz[:, [m]], wave_hz]),
            )
            envelope, phase = np.hstack([envelope, wave_envelope]), np.hstack([phase, wave_phase])
        self._add_pulses(times_s, turns, envelope, phase, static_mm)
        return amplitude_mm[:-1], hz[:-1]

    def _travel(self, m: int, times_s: np.ndarray, speed: np.ndarray) -> tuple[np.ndarray, ...]:
        """The envelope, phase and frequency of a shrouded mode's waves, by time, wave and blade."""
        waves, stiffening = self._waves[m], self.wheel.modes[m].stiffening
        hz = np.sqrt(np.maximum(waves.rated_hz**2 + stiffening * (speed[:, None] ** 2 - 50**2), 0))
        phase = self._wave_phase[m] + 2 * np.pi * _integral(hz)
        self._wave_phase[m] = phase[-1] % (2 * np.pi)
        return np.broadcast_arrays(waves.advance(times_s), phase[..., None], hz[..., None])

    def _respond(
        self, m: int, speed: np.ndarray, turns: np.ndarray, hz: np.ndarray, phase: np.ndarray
    ) -> np.ndarray:
        """The complex envelope, which decays by the decrement and gains what the forces put in."""
        mode = self.wheel.modes[m]
        kept = np.exp(-mode.log_decrement * mode.frequency_hz * STEP_S)
        gains = self._complex_noise(hz[1:].shape) * mode.rms_mm * np.sqrt(1 - kept**2)
        for order, peak_mm in mode.resonances:
            near = np.exp(-(((order * speed[:, None] - hz) / RESONANCE_REACH_HZ) ** 4))
            if near.max() > 1e-6:
                force = near * np.exp(1j * (2 * np.pi * order * (turns[:, None] - self._places) - phase))
                gains += peak_mm * (1 - kept) * (force[1:] + force[:-1]) / 2
        envelope = np.concatenate([self._envelope[None, m], gains])
        for step in range(STEPS):
            envelope[step + 1] += kept * envelope[step]
        return envelope

    def _add_pulses(
        self,
        times_s: np.ndarray,
        turns: np.ndarray,
        envelope: np.ndarray,
        phase: np.ndarray,
        static_mm: np.ndarray,
    ) -> None:
        """Each probe meets a tip early by its deflection over its speed. Noise and faults are added."""
        wheel, random = self.wheel, self._pulse_random
        mm_per_turn = 2 * np.pi * wheel.tip_radius_mm
        revolutions = np.arange(np.floor(turns[0]) - 2, turns[-1] + 2)
        probes = (np.array(wheel.probes_deg) - wheel.probes_deg[0]) % 360 / 360
        for n, places in enumerate([np.zeros(1), *(self._places + probe for probe in probes)]):
            due = revolutions[:, None] + places
            inside = (due >= turns[0]) & (due < turns[-1])
            due, blade = due[inside], np.nonzero(inside)[1]
            due_s = pulses_s = np.interp(due, turns, times_s)
            mm_per_s = mm_per_turn * np.maximum(np.interp(due_s, *np.transpose(wheel.speed_rpm)) / 60, 0.1)
            for _ in range(3 if n else 0):  # the tip is met where it is when it arrives
                position = (pulses_s - times_s[0]) / STEP_S
                step = np.clip(position.astype(int), 0, STEPS - 1)
                share = (position - step)[:, None]
                size, angle = (
                    x[step, :, blade] * (1 - share) + x[step + 1, :, blade] * share for x in (envelope, phase)
                )
                ahead_mm = (size * np.exp(1j * angle)).real.sum(axis=1) + static_mm[step, blade]
                ahead_mm += wheel.torsion[1] * np.sin(2 * np.pi * wheel.torsion[0] * pulses_s)
                pulses_s = due_s - ahead_mm / mm_per_s
            pulses_s = (
                pulses_s
                + random.normal(size=len(due)) * (wheel.noise_mm if n else wheel.jitter_mm) / mm_per_s
            )
            false_s = times_s[0] + BLOCK_S * random.random(random.binomial(len(due), wheel.false))
            seen_s = pulses_s[random.random(len(due)) >= wheel.lost]
            self._waiting[n] = np.sort(np.concatenate([self._waiting[n], seen_s, false_s]))


def _together(envelope: np.ndarray, phase: np.ndarray, hz: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The amplitude of the sum of the motions along axis 1, and their frequency, weighted by power."""
    power = np.abs(envelope) ** 2 + np.finfo(float).tiny
    return np.abs((envelope * np.exp(1j * phase)).sum(axis=1)), np.average(hz, axis=1, weights=power)


def _integral(rate: np.ndarray) -> np.ndarray:
    return (np.cumsum(rate, axis=0) - (rate + rate[0]) / 2) * STEP_S

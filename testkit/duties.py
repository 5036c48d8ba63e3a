"""Duties whose true rate of damage is known, made and integrated without any of the product's code."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter
from scipy.special import i0e

from acquisition.block import Block, Readings, Samples
from testkit.continuous import peer_cycles
from testkit.gauges import ORIGIN_NS

LIMIT_MPA = 400.0
BLOCK_S, SETTLING_S = 600, 20
PERIOD_S, LOW_SHARE, LOW_MW, FULL_MW = 600, 0.1, 55.0, 205.0
BURST_S, BURST_DECAY_PER_S = 4, 1.27
BURST_SCORES = np.linspace(-6, 6, 241)
WHEEL_RPM, PROBES_DEG, TIP_RADIUS_MM, MPA_PER_MM = 1500.0, (0.0, 37.0, 101.0, 222.0), 1500.0, 200.0
MISTUNING, PROBE_NOISE = 0.025, 0.05


def miner(amplitude_mpa, exponent):
    """The damage of a cycle, times the cycles at the knee."""
    ratio = amplitude_mpa / LIMIT_MPA
    return ratio ** np.where(ratio >= 1, 6, exponent)


def rice_mean(tone_mpa, rms_mpa, exponent):
    """Of `miner`, over the envelope of a tone in narrow-band noise. Without the tone it is Rayleigh's."""
    if not rms_mpa:
        return miner(tone_mpa, exponent)
    step = rms_mpa / 50
    a = np.arange(max(tone_mpa - 8 * rms_mpa, 0), tone_mpa + 12 * rms_mpa, step)
    density = a * np.exp(-(((a - tone_mpa) / rms_mpa) ** 2) / 2) * i0e(a * tone_mpa / rms_mpa**2)
    return density @ miner(a, exponent) * step / rms_mpa**2


def two_modes_per_s(modes, exponent):
    """Lightly damped modes are two tones of slowly changing amplitudes, each of them Rayleigh's."""
    (one_hz, one_rms), (other_hz, other_rms) = modes
    seconds, step, total = 3, np.pi / 40, 0.0
    phase, radii = 2 * np.pi * np.arange(0, seconds, 1e-4), np.arange(0.025, 12, 0.05)
    for angle in np.arange(step / 2, np.pi / 2, step):
        one, other = one_rms * np.cos(angle), other_rms * np.sin(angle)
        values = one * np.sin(one_hz * phase) + other * np.sin(other_hz * phase + 1)
        slope = np.diff(values)
        amplitude, _, count = peer_cycles(values[1:-1][slope[1:] * slope[:-1] < 0])
        density = radii**3 * np.exp(-(radii**2) / 2) * np.cos(angle) * np.sin(angle)
        total += density @ miner(np.outer(radii, amplitude), exponent) @ count * 0.05 * step
    return total / seconds


@dataclass(frozen=True)
class GaugeDuty:
    modes: tuple[tuple[float, float], ...]
    """Frequency in Hz and σ in MPa. The tone and the bursts have the first one's frequency."""
    decrement: float = 0.003
    tone_mpa: float = 0.0
    bursts_per_h: float = 0.0
    burst_mpa: float = 250.0
    burst_log_sd: float = 0.25
    low_load_gain: float = 1.0
    """Of the vibration, for `LOW_SHARE` of each `PERIOD_S`."""
    load_signal: bool = False
    wander_log_sd: float = 0.0
    """Of the vibration's level, which is lognormal with the correlation time `wander_s`."""
    wander_s: float = 60.0
    noise_mpa: float = 0.0
    rate_hz: int = 640

    def true_per_s(self, exponent):
        """Damage, times the cycles at the knee."""
        if len(self.modes) == 2:
            return two_modes_per_s(self.modes, exponent)
        [(hz, rms)] = self.modes
        full, low = (rice_mean(self.tone_mpa, gain * rms, exponent) for gain in (1, self.low_load_gain))
        mean = (1 - LOW_SHARE) * full + LOW_SHARE * low
        if self.wander_log_sd:
            scores = np.linspace(-6, 10, 161)
            each = [rice_mean(0.0, rms * gain, exponent) for gain in np.exp(self.wander_log_sd * scores)]
            mean = np.average(each, weights=np.exp(-(scores**2) / 2))
        if self.bursts_per_h:
            tones = np.geomspace(1, 5000, 1000)
            logs = np.log([rice_mean(tone, rms, exponent) for tone in tones])
            sizes = self._burst_mpa(BURST_SCORES)
            envelopes = np.outer(sizes, self._burst_shape(np.arange(0.005, BURST_S, 0.01)))
            each = np.exp(np.interp(envelopes, tones, logs)).mean(axis=1)
            more = np.average(each, weights=np.exp(-(BURST_SCORES**2) / 2)) - full
            mean += more * BURST_S * self.bursts_per_h / 3600
        return hz * mean

    def _burst_mpa(self, scores):
        return self.burst_mpa * np.exp(self.burst_log_sd * scores)

    def _burst_shape(self, times_s):
        return np.minimum(times_s / 0.1, 1) * np.exp(-BURST_DECAY_PER_S * np.maximum(times_s - 0.1, 0))

    def blocks(self, seconds, random):
        rate, turn = self.rate_hz, 2 * np.pi * self.modes[0][0] / self.rate_hz
        modes = [self._mode(hz, rms, seconds, random) for hz, rms in self.modes]
        count = random.poisson(self.bursts_per_h * seconds / 3600)
        bursts = [(random.integers(seconds * rate), self._burst_mpa(random.normal())) for _ in range(count)]
        after = np.arange(BURST_S * rate)
        burst, shift_s = self._burst_shape(after / rate) * np.sin(turn * after), random.integers(PERIOD_S)
        gains = self._gains(seconds, random) if self.wander_log_sd else np.ones(seconds)
        for start in range(0, seconds, BLOCK_S):
            values, times = sum(map(next, modes)), np.arange(start, min(start + BLOCK_S, seconds), 1.0)
            low = (times + shift_s) % PERIOD_S < LOW_SHARE * PERIOD_S
            values.reshape(-1, rate)[low] *= self.low_load_gain
            values.reshape(-1, rate)[:] *= gains[start : start + BLOCK_S, None]
            if self.tone_mpa:
                values += self.tone_mpa * np.sin(turn * (start * rate + np.arange(len(values))))
            if self.noise_mpa:
                values += self.noise_mpa * random.standard_normal(len(values), np.float32)
            for first, size_mpa in bursts:
                places = first - start * rate + after
                inside = (places >= 0) & (places < len(values))
                values[places[inside]] += size_mpa * burst[inside]
            load = {"load": Readings(times, np.where(low, LOW_MW, FULL_MW), "MW")} if self.load_signal else {}
            yield Block(ORIGIN_NS, start, times[-1] + 1, {"g": Samples(values, rate, start, "MPa")}, {}, load)

    def _gains(self, seconds, random):
        """One for each second."""
        kept = np.exp(-1 / self.wander_s)
        steps = random.standard_normal(seconds)
        scores, _ = lfilter([np.sqrt(1 - kept**2)], [1, -kept], steps, zi=[kept * random.normal()])
        return np.exp(self.wander_log_sd * scores)

    def _mode(self, hz, rms_mpa, seconds, random):
        """An oscillator under white noise, block by block."""
        pole = np.exp((-self.decrement + 2j * np.pi) * hz / self.rate_hz)
        a = [1, -2 * pole.real, abs(pole) ** 2]
        b = [rms_mpa * np.sqrt((1 - a[2]) * ((1 + a[2]) ** 2 - a[1] ** 2) / (1 + a[2]))]
        _, state = lfilter(b, a, random.standard_normal(SETTLING_S * self.rate_hz), zi=np.zeros(2))
        for start in range(0, seconds, BLOCK_S):
            force = random.standard_normal(min(BLOCK_S, seconds - start) * self.rate_hz, np.float32)
            values, state = lfilter(b, a, force, zi=state)
            yield values


@dataclass(frozen=True)
class WheelDuty:
    """Mistuned blades in steady random vibration."""

    hz: float
    rms_mpa: float
    decrement: float = 0.003

    def true_per_s(self, exponent):
        return self.hz * rice_mean(0.0, self.rms_mpa, exponent)

    def blocks(self, seconds, random, blades):
        speed, rms_mm = WHEEL_RPM / 60, self.rms_mpa / MPA_PER_MM
        mm_per_s = 2 * np.pi * TIP_RADIUS_MM * speed
        omega = 2 * np.pi * self.hz * (1 + MISTUNING * random.uniform(-1, 1, (blades, 1)))
        places = (np.arange(blades) + 0.4 + random.uniform(-0.02, 0.02, blades)) / blades
        kept = np.exp(-self.decrement * self.hz / speed / len(PROBES_DEG))

        def noise(size):
            return random.standard_normal((blades, 2 * size), np.float32).view(np.complex64)

        state, waiting = kept * rms_mm * noise(1), [np.empty(0) for _ in PROBES_DEG]
        for start in range(0, seconds, 60):
            turns = np.arange(start * speed, (start + 60) * speed)
            due_s = (places[:, None] + np.add.outer(turns, np.divide(PROBES_DEG, 360)).ravel()) / speed
            envelope, state = lfilter(
                [rms_mm * np.sqrt(1 - kept**2)], [1, -kept], noise(due_s.shape[1]), zi=state
            )
            tip = envelope * np.exp(1j * omega * due_s)
            ahead_mm = tip.real * (1 + omega * tip.imag / mm_per_s)  # it is met where it is when it arrives
            ahead_mm += PROBE_NOISE * rms_mm * random.standard_normal(due_s.shape, np.float32)
            pulses_s, arrivals = due_s - ahead_mm / mm_per_s, {"opr": turns / speed}
            for n in range(len(PROBES_DEG)):
                times = np.append(waiting[n], pulses_s[:, n :: len(PROBES_DEG)].T)
                arrivals[f"p{n + 1}"], waiting[n] = np.split(times, [times.searchsorted(start + 60)])
            yield Block(ORIGIN_NS, start, start + 60, arrivals=arrivals)

"""Last-stage steam-turbine wheels as tip-timing probes see them, with every blade's true damage.

`simulate(scenario)` gives a `Record`. Each family of modes is a ring of oscillators, coupled so that its
frequency depends on the nodal diameter, and mistuned. Its system modes are integrated on a fine grid, and an
arrival is the moment at which shaft angle, static lean and vibration together bring a tip to a probe. The
true damage is the rainflow count of each family's continuous stress, at a critical point of its own.

Blades count from 1 in the order in which they pass a probe. A nodal diameter n is positive where each blade
lags the one before, so one probe sees a wave of frequency f at |f − n·speed|.

It shares no code with the product. A history is a function from seconds to a value.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import rainflow
from scipy.interpolate import CubicSpline
from scipy.signal import lfilter

CURVE_KEYS = "fatigue_limit_mpa", "knee_cycles", "exponent", "exponent_below_knee"
CURVES = {"steep": (400.0, 5e6, 6, 42), "mild": (400.0, 5e6, 8, 8)}
SHAFT_RADIUS_MM = 250.0
RATED_HZ = 50.0
SETTLING_S = 4.0  # simulated before the record begins
PARTICIPATION = 1.4  # of a cantilever's first mode in the motion of its root
CHORD_ERROR_MM = 0.05  # a probe meets each tip at a slightly different place on its chord
ANGLE_ERROR_DEG = 0.1  # of a probe, against the drawing


def line(*points):
    """The history that is straight between (second, value) points, and level outside them."""
    return lambda t: np.interp(t, *zip(*points, strict=True))


ZERO, UNITY, RATED_RPM = line((0, 0)), line((0, 1)), line((0, 60 * RATED_HZ))


@dataclass(frozen=True)
class Wave:
    """A pressure pattern of `lobes` lobes, felt `order` times a revolution. It stands still if they agree."""

    order: float
    lobes: int
    peak_mpa: float  # the median blade's highest response to it
    level: Callable = UNITY
    wander_rad: float = 0.0  # random walk of its phase, in a second


@dataclass(frozen=True)
class RandomWave:
    """A travelling wave of the whole disc, driven by noise. Its frequency does not follow the speed."""

    nodal_diameter: int
    frequency_hz: float
    amplitude_um: float  # the root mean square of its envelope over the record
    decrement: float = 0.005


@dataclass(frozen=True)
class Family:
    name: str = "1F"
    hz: float = 127.0  # at rated speed, in the middle of the family
    at_rest_hz: float = 85.0
    mpa_per_mm: float = 200.0
    decrement: float = 0.01
    mistuning: float = 0.012  # standard deviation of the blades' own frequencies
    spread: float = 0.0  # of frequency, from nodal diameter 0 to the highest; 0 for free-standing blades
    rms_mpa: float = 120.0  # response to turbulence at level 1
    level: Callable = UNITY
    diameters: tuple[int, ...] = ()  # the only ones that turbulence excites; by default all
    waves: tuple[Wave, ...] = ()
    flutter: tuple[int, float, float, float] | None = None  # nodal diameter, onset s, growth per s, limit MPa
    random_waves: tuple[RandomWave, ...] = ()
    configured_hz: float | None = None  # what the configuration says, rightly or not; by default 1% too high

    def diameter_hz(self, n):
        """Rises steeply at low nodal diameters and levels off, as a shrouded disc's does."""
        return self.hz * (1 + self.spread * (0.5 - np.exp(-np.abs(n) / 7)))


@dataclass(frozen=True)
class Scenario:
    families: tuple[Family, ...] = (Family(),)
    seconds: float = 30.0
    rpm: Callable = RATED_RPM
    blades: int = 48
    radius_mm: float = 1700.0
    static_scatter_mm: float = 1.5  # of the blades' seats, and so alike at every probe
    untwist_mm: float = 4.0  # at rated speed; each blade's differs by 10%
    axial_mm: Callable = ZERO  # the rotor's axial shift, as the lead that it gives a staggered tip
    orbit_mm: Callable = ZERO  # elliptic, once a revolution
    whirl_mm: float = 0.0  # at 0.43 of the speed
    torsion_mm: Callable | None = None  # of the disc, at the tip radius. It shakes the first family in phase
    warmth: Callable = UNITY  # a factor on every frequency
    retuned: dict[int, Callable] = field(default_factory=dict)  # the same for one free-standing blade
    leaning_mm: dict[int, Callable] = field(default_factory=dict)
    gone_s: dict[int, float] = field(default_factory=dict)

    probes_deg: tuple[float, ...] = (0.0, 37.0, 101.0, 222.0)  # their channels are p1, p2, …
    noise_mm: float = 0.025
    clock_hz: float = 80e6
    once_per_rev: bool = True  # its channel is opr
    jitter_mm: float = 0.02  # of the once-per-rev pulse, as seen at the tips
    dies_s: dict[str, float] = field(default_factory=dict)  # by channel
    lost: float = 0.0  # share of every channel's pulses
    false: float = 0.0  # likewise
    gives: dict[str, float] = field(default_factory=dict)  # by channel: the share of its pulses that it gives
    silent_blades: tuple[int, ...] = ()  # they vibrate, but give no pulse
    silent_declared: bool = False  # whether the configuration names them

    @property
    def seats(self):
        """A column of the angles by which each blade trails the first."""
        return 2 * np.pi * np.arange(self.blades)[:, None] / self.blades


@dataclass(frozen=True)
class Record:
    arrivals: dict[str, np.ndarray]
    wheel_toml: str
    damage: dict[str, np.ndarray]  # by curve: [blade, family]
    damage_together: dict[str, np.ndarray]  # by curve: [blade], were all families to stress the same spot
    peak_mpa: np.ndarray  # [blade, family]
    modes: tuple[str, ...]  # the families' names
    waves: tuple[RandomWave, ...]  # strongest first
    probes_deg: np.ndarray  # where they truly are

    def toml(self, curve="mild"):
        steel = "".join(f"{key} = {value}\n" for key, value in zip(CURVE_KEYS, CURVES[curve], strict=True))
        machine = f'[machine]\nname = "T"\nrated_speed_rpm = {60 * RATED_HZ}\n'
        return f"{machine}[materials.steel]\n{steel}{self.wheel_toml}"


def simulate(scenario, seed=1):
    # Streams of their own, so that the sensors leave the blades alone, and their faults the other pulses.
    blade_rng, sensor_rng, fault_rng = (np.random.default_rng([seed, stream]) for stream in range(3))
    families = scenario.families
    rate_hz = max(2000, 12 * round(families[-1].hz))
    t = np.arange(-SETTLING_S * rate_hz, (scenario.seconds + 0.2) * rate_hz) / rate_hz
    speed_hz = scenario.rpm(t) / 60 * (1 + 0.0004 * np.sin(t / 4))  # the grid wanders by 20 mHz
    shaft = 2 * np.pi * np.cumsum(speed_hz) / rate_hz
    turns = 2 * np.pi * np.arange(*np.ceil(np.interp([0.01, scenario.seconds], t, shaft) / (2 * np.pi)))
    stress = np.array([_stress(blade_rng, scenario, family, t, shaft) for family in families])
    pulses, probes = _pulses(sensor_rng, scenario, stress, t, speed_hz, shaft, turns)

    for blade, gone_s in scenario.gone_s.items():
        stress[:, blade - 1, t > gone_s] = 0
    stress = stress[..., (shaft >= turns[0]) & (shaft <= turns[-1] + 2 * np.pi)]
    apart = np.array([[damages(blade) for blade in family] for family in stress]).T
    together = apart[..., 0]
    if len(families) > 1:
        together = np.array([damages(blade) for blade in stress.sum(axis=0)]).T
    waves = [wave for family in families for wave in family.random_waves]
    return Record(
        arrivals={name: _recorded(fault_rng, scenario, name, each) for name, each in pulses.items()},
        wheel_toml=_wheel_toml(scenario),
        damage=dict(zip(CURVES, apart, strict=True)),
        damage_together=dict(zip(CURVES, together, strict=True)),
        peak_mpa=np.abs(stress).max(axis=2).T,
        modes=tuple(family.name for family in families),
        waves=tuple(sorted(waves, key=lambda wave: -wave.amplitude_um)),
        probes_deg=np.degrees(probes),
    )


def damages(stress):
    """Miner's sum on each of `CURVES`, with peaks placed between the samples by parabolas."""
    i = np.flatnonzero(np.diff(stress[:-1]) * np.diff(stress[1:]) < 0) + 1
    a, b, c = stress[i - 1], stress[i], stress[i + 1]
    peaks = np.r_[stress[0], b - (c - a) ** 2 / (8 * (a - 2 * b + c)), stress[-1]]
    ranges, _, counts = np.array([cycle[:3] for cycle in rainflow.extract_cycles(peaks.tolist())]).T
    return [
        float(counts @ (ranges / 2 / limit) ** np.where(ranges >= 2 * limit, above, below)) / knee
        for limit, knee, above, below in CURVES.values()
    ]


def _system_modes(rng, blades, family):
    """Their squared frequencies at rated speed, and their shapes in columns."""
    own_hz2 = (family.hz * (1 + family.mistuning * rng.normal(size=blades).clip(-2.5, 2.5))) ** 2
    if not family.spread:
        return own_hz2, np.eye(blades)
    ring = np.fft.ifft(family.diameter_hz(np.fft.fftfreq(blades, 1 / blades)) ** 2).real
    coupling = ring[np.subtract.outer(np.arange(blades), np.arange(blades))]
    return np.linalg.eigh(coupling + np.diag(own_hz2 - family.hz**2))


def _response(rng, scenario, family, t, shaft):
    """The function from force to motion, both by blade and time."""
    rate_hz = 1 / float(t[1] - t[0])
    rated_hz2, shapes = _system_modes(rng, scenario.blades, family)
    speed_share = np.gradient(shaft, t) / (2 * np.pi * RATED_HZ)
    softening = (family.hz**2 - family.at_rest_hz**2) * (1 - speed_share**2)
    hz = np.sqrt(rated_hz2[:, None] - softening) * scenario.warmth(t)
    for blade, factor in scenario.retuned.items():
        hz[blade - 1] *= factor(t)
    phase = (2 * np.pi * (np.cumsum(hz, axis=1) / rate_hz % 1)).astype(np.float32)
    cos, sin = np.cos(phase), np.sin(phase)
    decay = np.exp(-family.decrement * family.hz / rate_hz)
    gain = (1 / (2 * np.pi * hz * rate_hz)).astype(np.float32)

    def response(force):
        """Duhamel's integral of each system mode, whose frequency changes slowly."""
        kicks = (shapes.T @ force if family.spread else force) * gain
        in_phase, quadrature = (lfilter([1.0], [1, -decay], kicks * each) for each in (cos, sin))
        modal = sin * in_phase - cos * quadrature
        return shapes @ modal if family.spread else modal

    return response


def _stress(rng, scenario, family, t, shaft):
    """By blade and time, in MPa."""
    rate_hz, seen, seats = 1 / float(t[1] - t[0]), t >= 0, scenario.seats
    response = _response(rng, scenario, family, t, shaft)

    def travelling(n, angle, size):
        """size · cos(angle − n · seat)"""
        return np.hstack([np.cos(n * seats), np.sin(n * seats)]) @ (size * [np.cos(angle), np.sin(angle)])

    patterns = [wave(n * seats) for n in family.diameters for wave in (np.cos, np.sin)]
    level = family.level(t)
    gusts = rng.standard_normal((len(patterns) or scenario.blades, t.size), np.float32) * level
    stress = response(np.hstack(patterns) @ gusts if patterns else gusts)
    stress *= family.rms_mpa * np.sqrt(np.mean(level[seen] ** 2)) / stress[:, seen].std()
    for wave in family.waves:
        start = rng.uniform(0, 2 * np.pi)
        drift = start + wave.wander_rad * np.cumsum(rng.normal(size=t.size)) / np.sqrt(rate_hz)
        eased = wave.level(t) * line((-SETTLING_S, 0), (-SETTLING_S / 2, 1))(t)
        forced = response(travelling(wave.lobes, wave.order * shaft + drift, eased))
        stress += forced * wave.peak_mpa / np.median(np.abs(forced[:, seen]).max(axis=1))
    if family.flutter:
        n, onset_s, growth, limit_mpa = family.flutter  # van der Pol's envelope, from 1% of the limit cycle
        size = limit_mpa / np.sqrt(1 + 1e4 * np.exp(-2 * growth * (t - onset_s)))
        fluttering = travelling(n, 2 * np.pi * family.diameter_hz(n) * t, size)
        stress += fluttering * rng.normal(1, 0.08, (scenario.blades, 1))
    for wave in family.random_waves:
        decay = np.exp(-wave.decrement * wave.frequency_hz / rate_hz)
        envelope = lfilter([1.0], [1, -decay], rng.normal(size=2 * t.size).view(complex))
        size = np.abs(envelope) / np.sqrt(np.mean(np.abs(envelope[seen]) ** 2))
        angle = 2 * np.pi * wave.frequency_hz * t + np.angle(envelope)
        stress += travelling(wave.nodal_diameter, angle, size * wave.amplitude_um / 1000 * family.mpa_per_mm)
    if scenario.torsion_mm and family is scenario.families[0]:
        inertia = -PARTICIPATION * np.gradient(np.gradient(scenario.torsion_mm(t), t), t)
        stress += family.mpa_per_mm * response(np.tile(inertia, (scenario.blades, 1)))
    return stress


def _pulses(rng, scenario, stress, t, speed_hz, shaft, turns):
    """When each sensor is passed, by channel and in no order; and the probes' true angles."""
    radius_mm, blades = scenario.radius_mm, scenario.blades
    torsion_mm = (scenario.torsion_mm or ZERO)(t)
    orbit_mm = scenario.orbit_mm(t) * (np.cos(shaft) + 0.5j * np.sin(shaft))
    centre_mm = orbit_mm + scenario.whirl_mm * np.exp(0.43j * shaft)

    def passing(targets, lead_mm, at_rad, lever=1.0):
        """When a mark that leads the shaft, on a rotor that moves sideways, meets a sensor at `at_rad`."""
        when = due = np.interp(targets, shaft, t)
        mm_per_s = 2 * np.pi * radius_mm * np.interp(due, t, speed_hz)
        sideways_mm = lever * (np.interp(due, t, centre_mm) * np.exp(-1j * at_rad)).imag
        for _ in range(3):  # a tip vibrates at under 1% of its speed, so three rounds are enough
            when = due - (lead_mm(when) + sideways_mm) / mm_per_s
        return when

    scatter = rng.normal(0, scenario.static_scatter_mm / radius_mm, blades)
    seats = scenario.seats[:, 0] + 0.4 * (2 * np.pi / blades) + scatter
    untwist_mm = scenario.untwist_mm * rng.normal(1, 0.1, blades)
    probes = np.radians(scenario.probes_deg + rng.normal(0, ANGLE_ERROR_DEG, len(scenario.probes_deg)))
    pulses = {f"p{k + 1}": [] for k in range(len(probes))}
    for b in range(blades):
        tip_mm = sum(each[b] / f.mpa_per_mm for each, f in zip(stress, scenario.families, strict=True))
        static_mm = untwist_mm[b] * (speed_hz / RATED_HZ) ** 2 + scenario.axial_mm(t)
        lead_mm = CubicSpline(t, tip_mm + torsion_mm + (static_mm + scenario.leaning_mm.get(b + 1, ZERO)(t)))
        last_s = -np.inf if b + 1 in scenario.silent_blades else scenario.gone_s.get(b + 1, np.inf)
        for each, probe in zip(pulses.values(), probes, strict=True):
            error_mm = rng.normal(0, CHORD_ERROR_MM) + rng.normal(0, scenario.noise_mm, turns.size)
            when = passing(turns + seats[b] + probe + error_mm / radius_mm, lead_mm, probe)
            each.append(when[when < last_s])
    if scenario.once_per_rev:  # its mark is on the shaft's end, which twists against the disc
        jitter = rng.normal(0, scenario.jitter_mm / radius_mm, turns.size + 1)
        marks = np.r_[turns, turns[-1] + 2 * np.pi] + jitter
        pulses["opr"] = [passing(marks, CubicSpline(t, -0.5 * torsion_mm), 0.0, radius_mm / SHAFT_RADIUS_MM)]
    return {name: np.concatenate(each) for name, each in pulses.items()}, probes


def _recorded(rng, scenario, channel, times_s):
    """What a channel's faults and the clock make of its pulses."""
    given = rng.random(times_s.size) < (1 - scenario.lost) * scenario.gives.get(channel, 1.0)
    false_s = rng.uniform(times_s.min(), times_s.max(), round(scenario.false * times_s.size))
    times_s = np.unique(np.round(np.r_[times_s[given], false_s] * scenario.clock_hz)) / scenario.clock_hz
    return times_s[times_s < scenario.dies_s.get(channel, np.inf)]


def _wheel_toml(scenario):
    """From drawings and a Campbell diagram: the angles are a little off, and the frequencies by 1%."""
    probes = ", ".join(
        f'{{ channel = "p{k}", angle_deg = {deg} }}' for k, deg in enumerate(scenario.probes_deg, 1)
    )
    text = f'[[wheels]]\nname = "W"\nblades = {scenario.blades}\ntip_radius_mm = {scenario.radius_mm}\n'
    text += f"probes = [{probes}]\n"
    if scenario.once_per_rev:
        text += 'once_per_rev = "opr"\n'
    if scenario.silent_declared:
        text += f"silent_blades = {list(scenario.silent_blades)}\n"
    for family in scenario.families:
        hz, at_rest_hz = 1.01 * family.hz, 0.99 * family.at_rest_hz
        if family.configured_hz:
            hz, at_rest_hz = family.configured_hz, at_rest_hz * family.configured_hz / hz
        text += f'[[wheels.modes]]\nname = "{family.name}"\nmaterial = "steel"\n'
        text += f"mpa_per_mm = {family.mpa_per_mm}\n"
        text += f"frequency_hz = {hz:.1f}\nfrequency_at_rest_hz = {at_rest_hz:.1f}\n"
    return text

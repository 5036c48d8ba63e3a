"""Pipelines of simulated wheels, and their true damage."""

import tomllib
from itertools import pairwise

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.signal import lfilter

from acquisition.block import Block
from acquisition.simulators.wheel import STEP_S, WheelSimulator
from monitor.pipeline.pipeline import Pipeline
from monitor.settings.root import Settings

ORIGIN_NS = 1_767_225_600_300_000_000
MPA_PER_MM = 200.0


def wheel_toml(blades, probes_deg, frequencies_hz, radius_mm=1500.0, wheel="", mode="", name="L0", prefix=""):
    probes = ", ".join(
        f'{{ channel = "{prefix}p{n + 1}", angle_deg = {deg} }}' for n, deg in enumerate(probes_deg)
    )
    text = f'[[wheels]]\nname = "{name}"\nblades = {blades}\ntip_radius_mm = {radius_mm}\n'
    text += f'once_per_rev = "{prefix}opr"\nprobes = [{probes}]\n{wheel}\n'
    for n, hz in enumerate(frequencies_hz):
        text += f'[[wheels.modes]]\nname = "{n + 1}F"\nfrequency_hz = {hz}\nmaterial = "steel"\n'
        text += f"mpa_per_mm = {MPA_PER_MM}\n{mode}\n"
    return text


MACHINE = """
[machine]
name = "TG1"
rated_speed_rpm = 3000.0
[materials.steel]
fatigue_limit_mpa = 400.0
knee_cycles = 5e6
exponent = 6
exponent_below_knee = 42
"""


def settings_of(wheel, /, **parts):
    frequencies_hz = parts.pop("frequencies_hz", [mode.frequency_hz for mode in wheel.modes])
    text = wheel_toml(
        parts.pop("blades", wheel.blades), wheel.probes_deg, frequencies_hz, wheel.tip_radius_mm, **parts
    )
    return Settings.model_validate(tomllib.loads(MACHINE + text))


def simulated(wheel, seconds):
    """The blocks; and by point the true damage, mean frequency and largest amplitude."""
    simulator, blocks, damage, hz, peak = WheelSimulator(wheel), [], 0, [], 0
    for block in simulator.blocks(ORIGIN_NS, seconds):
        blocks.append(block)
        ratio = simulator.amplitude_mm * MPA_PER_MM / 400
        damage += (ratio ** np.where(ratio >= 1, 6, 42) * simulator.frequency_hz).sum(axis=0) * STEP_S / 5e6
        hz.append(simulator.frequency_hz.mean(axis=0))
        peak = np.maximum(peak, simulator.amplitude_mm.max(axis=0))
    return blocks, damage.T.ravel(), np.mean(hz, axis=0).T.ravel(), peak.T.ravel()


def counted(settings, blocks):
    pipeline = Pipeline(settings)
    for block in blocks:
        pipeline.feed(block)
    pipeline.finish()
    return pipeline.checkpoint()


def column(checkpoint, key):
    values = [point.figures.json.get(key) for point in checkpoint.points]
    return np.array(values, object if key in ("quality", "reason") else float)


def integrated(blades, rpm, nominal_hz, probes_deg, seed, lost=0.0, false=0.0, seconds=60.0):
    """A block and the true damage and frequencies, from second-order oscillators stepped in time.

    It shares no code or model with the product's simulator, which works on envelopes.
    """
    random, speed, rate = np.random.default_rng(seed), rpm / 60, 16 * nominal_hz
    hz = nominal_hz * random.uniform(0.975, 1.025, blades)
    places = (np.arange(blades) + random.uniform(0.2, 0.8) + random.uniform(-0.03, 0.03, blades)) / blades
    behind = (
        np.subtract(probes_deg, probes_deg[0]) + np.append(0, random.uniform(-0.4, 0.4, len(probes_deg) - 1))
    ) / 360
    turns, times = np.arange(-1, seconds * speed), np.arange(-rate, (seconds + 1) * rate) / rate
    pulses, damage = {"opr": [turns / speed]} | {f"p{n + 1}": [] for n in range(len(behind))}, []
    for place, frequency in zip(places, hz, strict=True):
        pole = np.exp((-0.003 + 2j * np.pi) * frequency / rate)
        a = [1, -2 * pole.real, abs(pole) ** 2]
        x = lfilter([1], a, random.normal(size=len(times) + int(10 * rate)))[-len(times) :]
        tip = CubicSpline(times, x * 0.75 / x.std())
        inside = times[(times >= 0) & (times < seconds)]
        ratio = np.hypot(tip(inside), tip(inside, 1) / (2 * np.pi * frequency)) * MPA_PER_MM / 400
        damage.append((ratio ** np.where(ratio >= 1, 6, 42)).sum() * frequency / rate / 5e6)
        for n, probe in enumerate(behind):
            due = arrival = (turns + place + probe) / speed
            for _ in range(3):
                arrival = due - tip(arrival) / (2 * np.pi * 1500 * speed)
            pulses[f"p{n + 1}"].append(
                arrival + random.normal(0, 0.0375, len(due)) / (2 * np.pi * 1500 * speed)
            )
    for name, parts in pulses.items():
        real = np.concatenate(parts)
        spoilt = np.append(
            real[random.random(len(real)) >= lost], random.uniform(0, seconds, int(false * len(real)))
        )
        pulses[name] = np.sort(spoilt[(spoilt >= 0) & (spoilt < seconds)])
    return Block(ORIGIN_NS, 0.0, seconds, arrivals=pulses), np.array(damage), hz


def cut(block, edges_s):
    """The same pulses in other blocks."""
    return [
        Block(
            block.origin_ns,
            start,
            end,
            arrivals={n: t[(t >= start) & (t < end)] for n, t in block.arrivals.items()},
        )
        for start, end in pairwise([block.start_s, *edges_s, block.end_s])
    ]

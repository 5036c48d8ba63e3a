"""Pipelines of simulated wheels, and their true damage."""

import tomllib

import numpy as np

from acquisition.wheel_simulator import STEP_S, WheelSimulator
from monitor.pipeline import Pipeline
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
        text += f'[[wheels.modes]]\nname = "{n + 1}F"\nfrequency_hz = {hz}\nmaterial = "steel"\nmpa_per_mm = {MPA_PER_MM}\n{mode}\n'
    return text


MACHINE = """
[machine]
name = "TG1"
[materials.steel]
fatigue_limit_mpa = 400.0
knee_cycles = 5e6
exponent = 6
exponent_below_knee = 42
"""


def settings_of(wheel, **parts):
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
    values = [point.figures.get(key) for point in checkpoint.points]
    return np.array(values, object if key in ("quality", "reason") else float)

"""A recording whose every view is known beforehand: arrival times in closed form, and a gauge's tones."""

from pathlib import Path

import h5py
import numpy as np

from testkit import gauges
from testkit.wheels import wheel_toml

BLADES, SILENT, LEANING, LEAN_MM = 24, 9, 17, 0.6
PROBES_DEG = (0, 222, 37, 101)  # not in the order passed
SPEED_HZ, RADIUS_MM, SECONDS = 50.0, 1500.0, 40
WAVES = ((3, 127.0, 0.2), (-5, 131.3, 0.08))
"""Nodal diameter, Hz and mm."""
STATIC_MM = np.random.default_rng(1).uniform(-2, 2, BLADES)
TONES = ((300.0, 200.0), (102.0, 40.0))
"""Amplitude and mean in MPa, each at 20 Hz for half the time."""
LIMIT = "mean_stress_limit_mpa = 800.0"


def config(material: str = LIMIT) -> str:
    wheel = wheel_toml(BLADES, PROBES_DEG, [127.0], wheel=f"silent_blades = [{SILENT}]")
    return gauges.toml(material=material, gauge='peaks = "sampled"') + wheel


def record(path: Path, dead_from_s: float = np.inf, vanished_from_s: float = np.inf) -> Path:
    """One blade leans from half time on. Probe 2 may die, and blade 3 vanish."""
    times_s = np.arange(1000 * SECONDS) / 1000
    amplitude, mean = np.repeat(TONES, len(times_s) // 2, axis=0).T
    gauges.record(path, mean + amplitude * np.cos(2 * np.pi * 20 * times_s))
    random, tip_mm_s = np.random.default_rng(2), 2 * np.pi * RADIUS_MM * SPEED_HZ
    turns, blade = np.arange(SECONDS * SPEED_HZ), np.arange(1, BLADES + 1)
    with h5py.File(path, "a") as file:
        file["arrivals/opr"] = turns / SPEED_HZ
        for n, angle in enumerate(PROBES_DEG, 1):
            due_s = (turns[:, None] + (blade - 0.5) / BLADES + angle / 360) / SPEED_HZ
            lead_mm = STATIC_MM + LEAN_MM * (blade == LEANING) * (due_s > SECONDS / 2)
            for diameter, hz, mm in WAVES:
                lead_mm += mm * np.cos(2 * np.pi * (hz * due_s - diameter * blade / BLADES))
            lead_mm += random.normal(0, 0.02, due_s.shape)
            lost = (blade == SILENT) | ((blade == 3) & (due_s > vanished_from_s)) | (due_s >= SECONDS)
            lost |= (n == 2) & (due_s > dead_from_s)
            file[f"arrivals/p{n}"] = np.sort((due_s - lead_mm / tip_mm_s)[~lost])
    return path

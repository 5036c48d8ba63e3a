"""A rotor and a crack with the published examples' constants, and process readings to feed them."""

import tomllib
from itertools import pairwise

import h5py
import numpy as np

from acquisition.block import Block, Readings
from monitor.pipeline.pipeline import Pipeline
from monitor.settings.root import Settings

ORIGIN_NS = 1_767_225_600_000_000_000
UNITS = {"speed": "rpm", "load": "MW", "steam": "°C", "casing": "°C", "pressure": "MPa"}
MACHINE = '[machine]\nname = "TG1"\nrated_speed_rpm = 3000.0\n'
ROTOR = """
[[rotors]]
name = "HP"
temperature_channel = "steam"
pressure_channel = "pressure"
bore_radius_mm = 50
outer_radius_mm = 200
density_kg_m3 = 7820
poisson_ratio = 0.3
expansion_per_k = 13.7e-6
youngs_modulus_mpa = 176580
life_law_a_mpa = 50000
life_law_b = -0.285
starts_to_crack = 1000
"""
METAL = "surface_minus_bore_k = 16.175\n"
CASING = """
[rotors.casing]
temperature_channel = "casing"
inner_diameter_mm = 1380
outer_diameter_mm = 1660
conductivity_w_m_k = 30
rotor_conductivity_w_m_k = 30
maximum_load_mw = 250
"""
TRANSIENT = """
[rotors.transient]
conductivity_w_m_k = 30
specific_heat_j_kg_k = 600
stress_concentration = 1.5
low_cycle = [{ stress_range_mpa = 300, cycles = 1e6 }, { stress_range_mpa = 1000, cycles = 1e3 }]
"""
CRACK = """
[[cracks]]
name = "c1"
width_mm = 20
stress_mpa = 102.5
crack_depth_mm = { normal = { mean = 1.0, sd = 0.2 } }
critical_depth_mm = 7.0
paris_mm_per_cycle = 3e-8
paris_exponent = 3
"""
CREEP = """
norton_b_per_h = 1.94e-24
norton_exponent = 8.4
creep_growth_mm_per_h = 9.5
creep_growth_exponent = 0.89
"""


def configured(text):
    return Settings.model_validate(tomllib.loads(text))


def readings(count, step_s=60.0, cuts_s=(), **values):
    """Blocks of `count` readings of each channel, cut at the times given."""
    times = np.arange(count) * step_s
    for start, end in pairwise([0.0, *cuts_s, count * step_s]):
        inside = (times >= start) & (times < end)
        process = {
            name: Readings(times[inside], np.broadcast_to(each, count)[inside].astype(float), UNITS[name])
            for name, each in values.items()
        }
        yield Block(ORIGIN_NS, start, end, process=process)


def counted(text, blocks, restarting=False):
    """The last point of the configuration. If `restarting`, each block meets a newly restored pipeline."""
    pipeline = Pipeline(settings := configured(text))
    for block in blocks:
        pipeline.feed(block)
        if restarting:
            saved, pipeline = pipeline.checkpoint(), Pipeline(settings)
            pipeline.restore(saved)
    pipeline.finish()
    return pipeline.checkpoint().points[-1]


def record(path, count, step_s=60.0, **values):
    with h5py.File(path, "a") as file:
        file.attrs.update(format="bladelife-recording", version=1, start_time="2026-01-01T00:00:00Z")
        for name, each in values.items():
            table = np.column_stack([np.arange(count) * step_s, np.broadcast_to(each, count)])
            file.create_dataset(f"process/{name}", data=table).attrs["unit"] = UNITS[name]
    return path

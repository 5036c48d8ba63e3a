"""Small pipelines and recordings of gauges."""

import tomllib

import h5py
import numpy as np

from acquisition.block import Block, Readings, Samples
from monitor.pipeline.forecast.life import forecast
from monitor.pipeline.pipeline import Pipeline
from monitor.settings.root import Settings
from testkit.continuous import blade_spectrum, sample

ORIGIN_NS = 1_767_225_600_250_000_000
START = "2026-01-01T00:00:00Z"


def toml(gauge="", material="", machine="", name="g1"):
    return f"""
[machine]
name = "TG1"
rated_speed_rpm = 3000.0
{machine}
[materials.steel]
fatigue_limit_mpa = 400.0
knee_cycles = 5e6
exponent = 6
exponent_below_knee = 42
{material}
[[gauges]]
name = "{name}"
material = "steel"
{gauge}
"""


def settings(**parts):
    return Settings.model_validate(tomllib.loads(toml(**parts)))


def blade(seconds=20, seed=0, rate_hz=1000, modes=((127, 150),)):
    return sample(blade_spectrum(seconds, modes, seed), seconds, rate_hz)


def block(values, start_s=0.0, rate_hz=1000.0, speed=None, unit="MPa", **more):
    """`speed` is (times, rpm), of which the block takes its share."""
    end_s = start_s + len(values) / rate_hz
    process = {}
    if speed is not None:
        times, rpm = np.array(speed, float)
        inside = (times >= start_s - 1e-9) & (times < end_s - 1e-9)
        process["speed"] = Readings(times[inside], rpm[inside], "rpm")
    return Block(
        ORIGIN_NS, start_s, end_s, {"g1": Samples(values, rate_hz, start_s, unit)}, {}, process, **more
    )


def counted(*blocks, **parts):
    """The last checkpoint of a pipeline that was fed these."""
    pipeline = Pipeline(settings(**parts))
    for each in blocks:
        pipeline.feed(each)
    pipeline.finish()
    return pipeline.checkpoint()


def figures(*blocks, **parts):
    return counted(*blocks, **parts).points[0].figures.json


def record(path, values, start=START, unit="MPa", name="g1"):
    """Written with h5py alone, to the documented format."""
    with h5py.File(path, "w") as file:
        file.attrs.update(format="bladelife-recording", version=1, start_time=start)
        file.create_dataset(f"sampled/{name}", data=values).attrs.update(sample_rate_hz=1000.0, unit=unit)
    return path


def forecast_of(point, settings):
    return forecast(point, settings).json

"""Gauge recordings and their settings, for the benchmarks."""

import h5py
import numpy as np

from acquisition.block import Block, Samples


def write_gauges(path, values, rate_hz, *, times=1, channels=1):
    """Channels g0, g1, … that each hold `values` so many `times` over."""
    with h5py.File(path, "w") as file:
        file.attrs.update(format="bladelife-recording", version=1, start_time="2026-01-01T00:00:00Z")
        for channel in range(channels):
            data = file.create_dataset(
                f"sampled/g{channel}", (len(values) * times,), values.dtype, chunks=(1 << 16,)
            )
            data.attrs.update(sample_rate_hz=rate_hz, unit="MPa")
            for start in range(0, len(data), len(values)):
                data[start : start + len(values)] = values
    return path


def gauge_toml(channels):
    steel = "fatigue_limit_mpa = 400.0\nknee_cycles = 5e6\nexponent = 6\nexponent_below_knee = 42\n"
    gauges = "".join(f'[[gauges]]\nname = "g{channel}"\nmaterial = "steel"\n' for channel in range(channels))
    return f'[machine]\nname = "TG1"\nrated_speed_rpm = 3000.0\n[materials.steel]\n{steel}{gauges}'


def gauge_settings(channels):
    import tomllib

    from monitor.settings.root import Settings

    return Settings.model_validate(tomllib.loads(gauge_toml(channels)))


ORIGIN_NS = 1_700_000_000 * 10**9


def second(n, values=None):
    values = np.arange(1000 * n, 1000 * n + 1000, dtype=float) if values is None else values
    return Block(ORIGIN_NS, n, n + 1, {"g1": Samples(values, 1000.0, n, "MPa")})

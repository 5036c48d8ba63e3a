"""Compiles the kernels before acquisition starts, so that the first seconds of live data are not lost."""

import threading

import numpy as np

from acquisition.block import Block, Samples
from monitor.pipeline import Pipeline
from monitor.settings.root import Settings


def warm_up(settings: Settings, stop: threading.Event) -> None:
    pipeline = Pipeline(settings)
    rate_hz = max((4 * mode.band_hz[1] for gauge in settings.gauges for mode in gauge.modes), default=1000.0)
    for second, dtype in enumerate((np.float32, np.float64)):
        samples = Samples(np.sin(np.arange(1000, dtype=dtype)), rate_hz, second, "MPa")
        if not stop.is_set():
            pipeline.feed(
                Block(0, second, second + 1, {gauge.channel_name: samples for gauge in settings.gauges})
            )
    pipeline.finish()
    pipeline.checkpoint()

"""Compiles the kernels before acquisition starts, so that the first seconds of live data are not lost."""

import pickle
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from numba.core import event

from acquisition.block import Block, Readings, Samples
from dsp.collector import STRETCH
from dsp.spectra import LEAST_FRAME, pooled_spectrum
from monitor.pipeline.pipeline import Pipeline
from monitor.settings.root import Settings

REVOLUTIONS = 20
READINGS, READING_S = 30, 60.0


class _NotCached(BaseException):
    """No `Exception`, which the compiler would take for a fault of the kernel's."""


class _RefusingToCompile(event.Listener):
    def __init__(self) -> None:
        self._thread = threading.current_thread()

    def on_start(self, _event: event.Event) -> None:
        if threading.current_thread() is self._thread:
            raise _NotCached

    def on_end(self, _event: event.Event) -> None:
        return


def warm_up(settings: Settings, stop: threading.Event) -> None:
    """Compiling takes 200 MB that are never given back, so another process fills the cache if need be."""
    try:
        with event.install_listener("numba:compile", _RefusingToCompile()):
            _exercise(settings, stop)
    except _NotCached:
        _fill_cache(settings, stop)
        _exercise(settings, stop)


def _fill_cache(settings: Settings, stop: threading.Event) -> None:
    """Whatever it fails to compile is then compiled here."""
    command, quiet = [sys.executable, "-P", "-m", __name__], subprocess.DEVNULL
    with suppress(OSError), subprocess.Popen(command, stdin=subprocess.PIPE, stderr=quiet) as child:
        assert child.stdin
        child.stdin.write(pickle.dumps(settings))
        child.stdin.close()
        while child.poll() is None:
            if stop.wait(0.1):
                child.kill()
                child.wait()


def _exercise(settings: Settings, stop: threading.Event) -> None:
    pipeline = Pipeline(settings)
    for block in _blocks(settings):
        if stop.is_set():
            return
        pipeline.feed(block, strict=False)
    pipeline.finish()
    pipeline.checkpoint()
    if settings.gauges:
        pooled_spectrum(np.zeros(LEAST_FRAME))


def _blocks(settings: Settings) -> Iterator[Block]:
    """A little made-up data for every gauge, wheel and rotor, of each type that a kernel may be given."""
    bands_hz = [mode.band_hz[1] for gauge in settings.gauges for mode in gauge.modes]
    rate_hz = 4 * max(250.0, STRETCH / settings.machine.interval_s, *bands_hz)
    for second, dtype in enumerate((np.float32, np.float64)):
        samples = Samples(np.sin(np.arange(1000, dtype=dtype)), rate_hz, second, "MPa")
        yield Block(0, second, second + 1, {gauge.channel_name: samples for gauge in settings.gauges})
    period_s = 60 / max(settings.machine.rated_speed_rpm, settings.machine.running_above_rpm)
    for wheel in settings.wheels:
        passing_s = (np.arange(REVOLUTIONS * wheel.blades) + 0.5) * period_s / wheel.blades
        pulses, length_s = dict.fromkeys(wheel.probe_channels, passing_s), REVOLUTIONS * period_s
        marks = {wheel.once_per_rev: np.arange(REVOLUTIONS) * period_s} if wheel.once_per_rev else {}
        yield Block(0, 0, length_s, arrivals=pulses | marks)
        # After a gap, and with the blades standing in for the once-per-rev.
        yield Block(round(2e9 * length_s), 0, length_s, arrivals=pulses)
    times_s = READING_S * np.arange(READINGS)
    rising = times_s / times_s[-1]
    for rotor in settings.rotors:
        process = {
            settings.machine.speed_channel: Readings(
                times_s, settings.machine.rated_speed_rpm * rising, "rpm"
            ),
            rotor.temperature_channel: Readings(times_s, 400 + 100 * rising, "°C"),
            rotor.pressure_channel: Readings(times_s, 1 + rising, "MPa"),
        }
        yield Block(round(1e9 * READING_S), 0, READINGS * READING_S, process=process)


if __name__ == "__main__":
    _exercise(pickle.load(sys.stdin.buffer), threading.Event())

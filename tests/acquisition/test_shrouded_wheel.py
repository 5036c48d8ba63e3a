"""A probe sees a wave of n nodal diameters and frequency f at |f − n·speed|."""

import numpy as np
import pytest
from pytest import approx

from acquisition.simulators.shroud import SimulatedFlutter, SimulatedShroud
from acquisition.simulators.wheel import SimulatedMode, SimulatedWheel, WheelSimulator
from testkit.all_blade_spectrum import band, leads_mm

BLADES = 24


def run(shroud, seconds, speed_hz=50, stiffening=0.0):
    """The tips' leads at one probe, and their true amplitudes."""
    mode = SimulatedMode(127.0, rms_mm=0.0, stiffening=stiffening, shroud=shroud)
    wheel = SimulatedWheel(BLADES, 1500.0, (0.0,), (mode,), ((0, 60 * speed_hz),), noise_mm=0.0)
    simulator = WheelSimulator(wheel)
    pulses, truth = zip(
        *((block.arrivals["p1"], simulator.amplitude_mm) for block in simulator.blocks(0, seconds)),
        strict=True,
    )
    return leads_mm(np.concatenate(pulses), BLADES, 1500.0, speed_hz), np.concatenate(truth)


def ring_hz(n):
    """The eigenvalue of masses on springs, each also joined to its neighbours, that belongs to the wave."""
    neighbours = np.roll(np.eye(BLADES), 1, axis=0) + np.roll(np.eye(BLADES), -1, axis=0)
    shape = np.cos(2 * np.pi * n * np.arange(BLADES) / BLADES)
    return 127 * np.sqrt(shape @ (np.eye(BLADES) - 0.1 * neighbours) @ shape / (shape @ shape))


@pytest.mark.parametrize(("speed_hz", "stiffening"), [(50, 0.0), (40, 3.0)])
def test_the_all_blade_spectrum_shows_each_wave_where_it_belongs(speed_hz, stiffening):
    diameters = (1, -3, 6, -8)
    lead_mm, truth_mm = run(SimulatedShroud(diameters, rms_mm=0.2), 30, speed_hz, stiffening)
    for n in diameters:
        seen_hz = abs(np.sqrt(ring_hz(n) ** 2 + stiffening * (speed_hz**2 - 50**2)) - n * speed_hz)
        hz, amplitude_mm = band(lead_mm, BLADES * speed_hz, seen_hz, 5)
        assert hz == approx(seen_hz, abs=0.3)
        # Half a minute holds about 37 decay times, which leaves an amplitude a scatter of 8%.
        assert amplitude_mm == approx(0.2 * np.sqrt(2 / len(diameters)), rel=0.25)
    assert np.mean(truth_mm**2) == approx(2 * lead_mm.var(), rel=0.03)


def test_flutter_grows_at_its_rate_and_levels_off():
    lead_mm, truth_mm = run(SimulatedShroud((), 0.0, flutter=SimulatedFlutter(5, 2.0, 1.0, 2.0)), 12)
    seen_hz = abs(ring_hz(5) - 5 * 50)
    seconds = [band(part, BLADES * 50, seen_hz, 20) for part in np.array_split(lead_mm, 12)]
    assert seconds[4][1] / seconds[3][1] == approx(np.e, rel=0.05)
    assert seconds[-1] == approx((seen_hz, 2.0), rel=0.02)
    assert truth_mm[1000] == approx(0.02) and truth_mm[-1] == approx(2.0, rel=0.01)

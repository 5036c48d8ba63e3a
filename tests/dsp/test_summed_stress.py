import numpy as np
import pytest
from pytest import approx
from scipy.signal import lfilter

from dsp.tip_timing.summed_stress import summed_cycles, turning_points
from testkit.hard_wheels import damages

SPEED_HZ, FINE = 50, 200  # revolutions a second, and true samples in each


def tables(motion, hz):
    """What is known of complex motion by mode, which is its value once a revolution."""
    seen = motion[:, ::FINE]
    return np.abs(seen), np.angle(seen), np.repeat(np.array(hz)[:, None] / SPEED_HZ, seen.shape[1], axis=1)


@pytest.mark.parametrize("hz", [(127.0, 233.0), (31.0, 127.0, 1364.0), (124.0, 129.0)])
def test_the_peaks_of_steady_tones_are_found_between_the_steps(hz):
    t = np.arange(20 * 100 * FINE) / (100 * FINE * SPEED_HZ)
    motion = np.array([100 / n * np.exp(1j * (2 * np.pi * f * t + n)) for n, f in enumerate(hz, 1)])
    amplitude, phase, cycles = tables(motion[:, ::100], hz)
    cycles[:, :-1] *= 1.01  # the phases mend a frequency that is a little off
    found, true = turning_points(amplitude, phase, cycles), motion.real.sum(axis=0)
    assert (found.max(), found.min()) == approx((true.max(), true.min()), rel=3e-4)


@pytest.mark.parametrize("hz", [(127.0,), (127.0, 233.0), (127.0, 233.0, 364.0), (122.0, 127.0, 131.0)])
def test_counting_a_second_at_a_time_gives_the_damage_of_the_whole_signal(hz):
    random, seconds, rate_hz = np.random.default_rng(1), 60, FINE * SPEED_HZ
    poles = np.exp((2j * np.pi - 0.01) * np.array(hz) / rate_hz)
    motion = np.array([lfilter([1], [1, -pole], random.normal(size=seconds * rate_hz)) for pole in poles])
    motion *= -1j  # a force changes the velocity at once, and the deflection only smoothly
    motion *= 100 / motion.real.std(axis=1, keepdims=True)
    frames = (summed_cycles(*tables(second, hz)) for second in np.split(motion, seconds, axis=1))
    in_frames, at_once = (
        count @ (amplitude / 400) ** 8 / 5e6
        for amplitude, _, count in (np.hstack(list(frames)), summed_cycles(*tables(motion, hz)))
    )
    assert in_frames == approx(at_once, rel=0.01)
    assert in_frames == approx(damages(motion.real.sum(axis=0))[1], rel=0.05)

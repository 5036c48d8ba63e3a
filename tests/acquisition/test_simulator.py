import numpy as np
import pytest

from acquisition.simulators.blade import BladeSimulator, Mode


def test_block_size_changes_nothing():
    times_s, modes = np.arange(20_000) / 1000, [Mode(93, 50), Mode(181, 80)]
    whole, split = (BladeSimulator(modes, 100, 2, seed=4) for _ in range(2))
    parts = [split.measure(part) for part in np.split(times_s, [1, 700, 9000])]
    assert np.array_equal(np.concatenate(parts), whole.measure(times_s))


def test_the_signal_is_smooth_between_samples_and_rings_at_its_frequency():
    times_s = np.arange(200_000) / 20_000
    stress = BladeSimulator().truth(times_s)
    curvature = -np.diff(stress, 2) * 20_000**2
    assert np.sqrt(curvature @ stress[1:-1] / (stress @ stress)) / (2 * np.pi) == pytest.approx(127, abs=0.5)


@pytest.mark.slow
def test_a_long_run_meets_the_rayleigh_damage_rate():
    """Two readings a quarter of a cycle apart give the envelope. 40 h leave a scatter of about 2%."""
    blade, rates = BladeSimulator(seed=1), []
    for start_s in range(0, 144_000, 2000):
        times_s = start_s + np.arange(0, 2000, 0.5)
        ratio = np.hypot(blade.truth(times_s), blade.truth(times_s + 0.25 / 127)) / 400
        rates.append(127 * np.mean(ratio ** np.where(ratio >= 1, 6, 42)) / 5e6)
    assert np.mean(rates) == pytest.approx(1.9175e-6, rel=0.06)

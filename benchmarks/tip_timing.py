"""Speed from pulses to damage on one core, and accuracy over many wheels: python -m benchmarks.tip_timing"""

from dataclasses import replace

import numpy as np

from acquisition.block import Block
from acquisition.simulators.wheel import SimulatedMode, SimulatedWheel
from testkit.hard_wheels import simulate
from testkit.timing import best_s, use_one_core
from testkit.wheel_scenarios import SHROUDED
from testkit.wheel_scores import block_of, settings_for
from testkit.wheels import column, counted, cut, settings_of, simulated

REFERENCE = SimulatedWheel()
SEEDS = 5
WHEELS = {
    "reference": REFERENCE,
    "1% of pulses lost, 0.5% false": replace(REFERENCE, lost=0.01, false=0.005),
    "jitter 0.2 mm, torsion 0.3 mm": replace(REFERENCE, jitter_mm=0.2, torsion=(17.0, 0.3)),
    "37 blades, 3,600 rpm, 211 Hz": SimulatedWheel(37, modes=(SimulatedMode(211.0),), speed_rpm=((0, 3600),)),
    "96 blades, 1,500 rpm, 88 Hz": SimulatedWheel(96, modes=(SimulatedMode(88.0),), speed_rpm=((0, 1500),)),
    "on engine order 3, 149 Hz": SimulatedWheel(modes=(SimulatedMode(149.0),)),
    "two modes": SimulatedWheel(modes=(SimulatedMode(), SimulatedMode(331.0))),
    "four modes": SimulatedWheel(modes=tuple(SimulatedMode(hz) for hz in (127.0, 331.0, 620.0, 912.0))),
    "σ = 100 MPa": SimulatedWheel(modes=(SimulatedMode(rms_mm=0.5),), noise_mm=0.025),
    "run-up at 30 rpm/s": SimulatedWheel(
        modes=(SimulatedMode(rms_mm=0.1, resonances=((3, 8.0),)),),
        speed_rpm=((0, 1500), (50, 3000)),
        untwist_mm=1,
    ),
}


def joined(blocks, size):
    """As a replay reads them: `size` at a time."""
    for start in range(0, len(blocks), size):
        run = blocks[start : start + size]
        arrivals = {name: np.concatenate([block.arrivals[name] for block in run]) for name in run[0].arrivals}
        yield Block(run[0].origin_ns, run[0].start_s, run[-1].end_s, arrivals=arrivals)


def timed_wheels():
    """The name, settings and half-second blocks of each."""
    large = SimulatedWheel(120, probes_deg=(0, 37, 101, 139, 170, 222, 251, 310))
    for name, wheel in (("60 blades, 4 probes", REFERENCE), ("120 blades, 8 probes", large)):
        yield name, settings_of(wheel), simulated(wheel, 240)[0]
    record = simulate(replace(SHROUDED, blades=60, seconds=90.0))
    yield "60 shrouded blades, 4 probes", settings_for(record), cut(block_of(record), np.arange(0.5, 90, 0.5))


def speed():
    print(f"{'M arrivals/s':34}{'0.5 s blocks':>14}{'30 s blocks':>14}{'× real time':>14}")
    for name, settings, blocks in timed_wheels():
        millions = sum(len(pulses) for block in blocks for pulses in block.arrivals.values()) / 1e6
        live, replayed = (best_s(counted, settings, each) for each in (blocks, list(joined(blocks, 60))))
        print(
            f"{name:34}{millions / live:14.1f}{millions / replayed:14.1f}{blocks[-1].end_s / replayed:14.0f}"
        )


def accuracy():
    print(f"\n{f'60 s, {SEEDS} seeds':34}{'total / true':>14}{'within 1.25':>14}{'worst Hz':>14}")
    for name, wheel in WHEELS.items():
        runs = []
        for seed in range(SEEDS):
            blocks, damage, hz, _ = simulated(replace(wheel, seed=seed), 60)
            result = counted(settings_of(wheel), blocks)
            found, errors_hz = column(result, "damage"), np.abs(column(result, "frequency_hz") - hz)
            runs.append(
                (
                    found.sum() / damage.sum(),
                    np.mean(np.abs(np.log(found / damage)) < np.log(1.25)),
                    errors_hz.max(),
                )
            )
        low, high = np.min(runs, axis=0), np.max(runs, axis=0)
        print(f"{name:34}{low[0]:9.2f}–{high[0]:.2f}{f'{100 * low[1]:.0f}–{high[1]:.0%}':>14}{high[2]:14.2f}")


if __name__ == "__main__":
    use_one_core()
    speed()
    accuracy()

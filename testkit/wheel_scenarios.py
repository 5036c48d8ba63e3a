"""What last-stage wheels go through in service, for the simulator of `hard_wheels`."""

from dataclasses import replace

import numpy as np

from testkit.hard_wheels import Family, RandomWave, Scenario, Wave, line, simulate

# By the number with which a scenario's name begins.
GROUPS = (
    "Free-standing blades",
    "Shrouded discs",
    "Stall",
    "Flutter",
    "Rotating instability",
    "Steady engine orders",
    "Run-ups",
    "Grid faults and load rejection",
    "Quiet wheels",
    "One or two probes",
    "Sensor faults and orbits",
    "Cracks and lost blades",
)
PLAIN = Scenario()


def ringing(start_s, hz, decay_s, size=1.0):
    def history(t):
        since = np.maximum(t - start_s, 0)
        return size * np.exp(-since / decay_s) * np.sin(2 * np.pi * hz * since)

    return history


def bursts(*each):
    """A level of 1, raised to `times` by each (start, seconds, times)."""
    points = []
    for start_s, seconds, times in each:
        end_s = start_s + seconds
        points += [(start_s, 1), (start_s + 0.2, times), (end_s, times), (end_s + 0.2, 1)]
    return line(*points)


def one_family(scenario=PLAIN, **changes):
    """The scenario with only its first family, changed so."""
    return replace(scenario, families=(replace(scenario.families[0], **changes),))


def _run_up(seconds):
    """From 1,300 rpm. 1F meets engine orders 4 (1,450 rpm) and 3 (2,100); 2F meets 7, 6 and 5 (2,750)."""
    first = Family(hz=120.0, at_rest_hz=88.0, rms_mpa=20, waves=(Wave(3, 3, 480), Wave(4, 4, 400)))
    second = Family(
        "2F", 233.0, 205.0, 350.0, rms_mpa=15, waves=(Wave(5, 5, 450), Wave(6, 6, 400), Wave(7, 7, 350))
    )
    return Scenario(
        (first, second),
        seconds + 10,
        line((4, 1300), (seconds + 4, 3000)),
        axial_mm=line((0, 0), (seconds + 10, 1.5)),
    )


def _steady_order(hz, **scenario):
    """Engine order 3 at rated speed, which is 150 Hz."""
    return Scenario((Family(hz=hz, at_rest_hz=0.75 * hz, rms_mpa=25, waves=(Wave(3, 3, 380),)),), **scenario)


TWO, ONE = {"probes_deg": (0.0, 37.0)}, {"probes_deg": (0.0,)}
STALL = bursts((5, 1, 5), (11, 3, 4), (18, 5, 3), (26, 1.5, 4.5))
ARRIVING = {"rpm": line((3, 2500), (18, 3000)), "seconds": 45.0}
SHROUDED = one_family(spread=0.2, mistuning=0.003, decrement=0.02)
FEW_DIAMETERS = one_family(SHROUDED, diameters=(2, 4, 7, 12))
BUFFETED = (
    Family(decrement=0.03, rms_mpa=40, level=STALL),
    Family("2F", 233.0, 205.0, 350.0, 0.025, rms_mpa=35, level=STALL),
    Family("1T", 364.0, 350.0, 500.0, 0.02, rms_mpa=30, level=STALL),
)
FLUTTER = one_family(SHROUDED, rms_mpa=30, flutter=(-5, 8.0, 0.5, 450.0))
INSTABILITY = one_family(rms_mpa=50, waves=(Wave(2.31, 7, 330, wander_rad=1.0),))
CRACKS = {7: line((15, 1), (20, 0.998)), 31: line((15, 1), (20, 0.995))}
CRACKED = Scenario(seconds=45.0, warmth=lambda t: 1 + 0.005 * np.sin(2 * np.pi * t / 60), retuned=CRACKS)

SCENARIOS = {
    "0-easy": one_family(decrement=0.003, rms_mpa=150),
    "0-plain": Scenario(),
    "1-shrouded-10%": one_family(SHROUDED, spread=0.1),
    "1-shrouded-20%": SHROUDED,
    "1-shrouded-4-diameters": FEW_DIAMETERS,
    "1-shrouded-25%-4-diameters": one_family(FEW_DIAMETERS, spread=0.25, diameters=(1, 3, 8, 20)),
    "2-stall-1-mode": one_family(decrement=0.05, rms_mpa=40, level=STALL),
    "2-stall-2-modes": Scenario(BUFFETED[:2]),
    "2-stall-3-modes": Scenario(BUFFETED),
    "3-flutter": FLUTTER,
    "3-flutter-fast": one_family(FLUTTER, flutter=(-2, 22.0, 3.0, 600.0)),
    "4-instability-3%": one_family(INSTABILITY, mistuning=0.005, waves=(Wave(2.46, 7, 330, wander_rad=1.0),)),
    "4-instability-9%": INSTABILITY,
    "4-instability-15%": one_family(INSTABILITY, waves=(Wave(2.16, 7, 330, wander_rad=1.0),)),
    "5-order-on": one_family(_steady_order(150.0), waves=(Wave(3, 3, 200),)),
    "5-order-3%": one_family(_steady_order(154.5), mistuning=0.005),
    "5-order-6%": _steady_order(159.0),
    "5-order-10%": _steady_order(165.0),
    "5-order-shrouded": one_family(_steady_order(162.0), spread=0.2, mistuning=0.003, decrement=0.02),
    "5-order-6%-two-probes": _steady_order(159.0, **TWO),
    "5-run-up-to-on": _steady_order(150.0, **ARRIVING),
    "5-run-up-to-3%": one_family(_steady_order(154.5, **ARRIVING), mistuning=0.005),
    "5-run-up-to-6%": _steady_order(159.0, **ARRIVING),
    "6-dwell": one_family(
        Scenario(seconds=45.0, rpm=line((3, 1850), (11, 2100), (33, 2100), (43, 2400))),
        hz=120.0,
        at_rest_hz=88.0,
        rms_mpa=20,
        waves=(Wave(3, 3, 480),),
    ),
    "6-run-up-slow": _run_up(50.0),
    "6-run-up-fast": _run_up(20.0),
    "6-run-up-shrouded": one_family(_run_up(50.0), spread=0.2, mistuning=0.003, decrement=0.02),
    "7-grid-fault-100Hz": one_family(Scenario(torsion_mm=ringing(20.3, 100.0, 1.0, 0.7)), rms_mpa=30),
    "7-grid-fault-118Hz": one_family(Scenario(torsion_mm=ringing(20.3, 118.0, 1.5, 0.16)), rms_mpa=30),
    "7-grid-fault-shrouded": one_family(
        replace(SHROUDED, torsion_mm=ringing(20.3, 100.0, 1.0, 0.35)), rms_mpa=30
    ),
    "7-load-rejection": one_family(
        Scenario(
            rpm=line((10, 3000), (11, 3180), (12.5, 3240), (30, 3060)), axial_mm=line((10, 0), (10.5, 1.5))
        ),
        rms_mpa=40,
        level=bursts((10, 3, 4)),
    ),
    "8-quiet": one_family(rms_mpa=3),
    "8-quiet-noisy-probes": one_family(Scenario(noise_mm=0.15, clock_hz=10e6), rms_mpa=10),
    "8-quiet-run-up": one_family(
        Scenario(rpm=line((3, 1300), (26, 3000)), axial_mm=line((0, 0), (30, 1.5))), rms_mpa=3
    ),
    "8-quiet-load-step": one_family(Scenario(axial_mm=line((20, 0), (20.5, 1.5))), rms_mpa=3),
    "9-two-plain": Scenario(**TWO),
    "9-two-close": Scenario(probes_deg=(0.0, 10.0)),
    "9-two-shrouded": replace(FEW_DIAMETERS, **TWO),
    "9-two-stall": Scenario(BUFFETED[:2], **TWO),
    "9-two-flutter": replace(FLUTTER, **TWO),
    "9-two-instability": replace(INSTABILITY, **TWO),
    "9-two-run-up": replace(_run_up(50.0), **TWO),
    "9-one-plain": one_family(Scenario(**ONE), hz=113.0),
    "9-one-near-125Hz": Scenario(**ONE),
    "9-one-shrouded": replace(FEW_DIAMETERS, **ONE),
    "9-one-flutter": replace(FLUTTER, **ONE),
    "10-no-once-per-rev": Scenario(once_per_rev=False),
    "10-once-per-rev-dies": Scenario(dies_s={"opr": 15.0}),
    "10-jitter-0.5mm": Scenario(jitter_mm=0.5),
    "10-jitter-2mm": Scenario(jitter_mm=2.0),
    "10-orbit": Scenario(orbit_mm=line((10, 0.05), (20, 0.15))),
    "10-orbit-and-whirl": Scenario(orbit_mm=line((0, 0.1)), whirl_mm=0.05),
    "10-probe-dies": Scenario(dies_s={"p1": 15.0}),
    "10-one-of-two-dies": Scenario(dies_s={"p2": 15.0}, **TWO),
    "10-clock-10MHz": Scenario(clock_hz=10e6),
    "11-cracks": CRACKED,
    "11-cracks-quiet": one_family(replace(CRACKED, **TWO), rms_mpa=20, decrement=0.02),
    "11-tip-lost": Scenario(
        retuned={17: line((20, 1), (20.01, 1.06))},
        leaning_mm={17: line((20, 0), (20.01, 3))},
        orbit_mm=line((20, 0.03), (20.1, 0.15)),
    ),
    "11-blade-gone": Scenario(gone_s={17: 20.0}, orbit_mm=line((20, 0.03), (20.1, 0.3))),
}


def rebuilt(scenario, blades=None, probes_deg=None):
    """The same service on another wheel. A scenario with fewer probes than usual keeps that many."""
    if blades:
        renumbered = {
            name: {(blade - 1) % blades + 1: each for blade, each in getattr(scenario, name).items()}
            for name in ("retuned", "leaning_mm", "gone_s")
        }
        scenario = replace(scenario, blades=blades, **renumbered)
    count = len(scenario.probes_deg)
    if probes_deg and scenario.probes_deg == PLAIN.probes_deg[:count]:
        kept = probes_deg if count == len(PLAIN.probes_deg) else probes_deg[:count]
        scenario = replace(scenario, probes_deg=tuple(kept))
    return scenario


DISC_HZ = {1: 135.0, 2: 164.5, 3: 171.5, 4: 175.5, 5: 178.0, 6: 180.0, 7: 181.5}  # by nodal diameter
TORSION_UM = {5.6: 35.0, 18.7: 24.0, 41.3: 12.0, 96.2: 6.0}  # by frequency in Hz


def measured_like(seed=1, configured_hz=172.0, **changes):
    """The record of five seconds of a quiet coupled disc, as a power station's own probes would give it.

    Its `waves` are the truth. The in-phase lines are `TORSION_UM`, to which the blades' response adds.
    `changes` are to the `Scenario`.
    """
    rng = np.random.default_rng([seed, 3])
    waves = tuple(
        RandomWave(sign * n, hz + rng.uniform(-0.5, 0.5), rng.uniform(4, 19))
        for n, hz in DISC_HZ.items()
        for sign in (1, -1)
    )
    lines = [(hz, um / 1000, rng.uniform(0, 2 * np.pi)) for hz, um in TORSION_UM.items()]
    disc = Family(
        hz=172.0,
        at_rest_hz=130.0,
        mistuning=0.003,
        spread=0.2,
        rms_mpa=0.0,
        random_waves=waves,
        configured_hz=configured_hz,
    )
    scenario = Scenario(
        (disc,),
        seconds=5.0,
        blades=96,
        radius_mm=1500.0,
        static_scatter_mm=0.8,
        untwist_mm=0.0,
        torsion_mm=lambda t: sum(mm * np.sin(2 * np.pi * hz * t + phase) for hz, mm, phase in lines),
        probes_deg=(0.0, 15.0, 26.0, 30.0, 45.0, 60.0),
        noise_mm=0.01,
        clock_hz=40e6,
        gives={"p3": 0.03},
        silent_blades=(34, 71, 72),
    )
    return simulate(replace(scenario, **changes), seed)

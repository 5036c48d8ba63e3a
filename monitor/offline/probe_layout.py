"""The modes and engine orders that a wheel's probes cannot see."""

import math
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from dsp.tip_timing.engine_orders import WATCHED
from dsp.tip_timing.layout import best_angles, likeness
from dsp.tip_timing.statics import LEAST_PROBES
from dsp.tip_timing.z_transform import evenly_spaced
from monitor.settings.wheels import WheelMode, WheelSettings

MISTUNING = 0.03
ALIKE, CONFUSING = 0.9, 0.75  # less likeness lets a strong mode hide a weak one
SLOWEST_SHARE = 0.3  # of rated speed: below it, resonances have little force behind them
MOST_ORDERS = 12


def layout_warnings(wheel: WheelSettings, rated_speed_rpm: float) -> Iterator[str]:
    """What the probes miss or confuse, and then angles that would see more, if any are found."""
    speed_hz, probes_deg = rated_speed_rpm / 60, np.array([probe.angle_deg for probe in wheel.probes])
    needed: set[int] = set()
    blind: list[str] = []

    def alike(*harmonics: int, above: float = ALIKE) -> bool:
        needed.update(harmonics)
        return bool(harmonics) and likeness(probes_deg, harmonics).max() > above

    for mode in wheel.modes:
        name, hz = f"{wheel.name}/{mode.name}", mode.frequency_hz
        if abs((order := max(round(hz / speed_hz), 1)) * speed_hz - hz) <= WATCHED * hz:
            yield (
                f"{name}: engine order {order} lies within {WATCHED:.0%} of it at rated speed, where steady "
                "vibration looks like a static position: record a run-up, which tells them apart"
            )
        for k in _multiples(2 * hz, 2 * hz, speed_hz):
            if alike(k) or (wheel.estimator == "z-transform" and not evenly_spaced(probes_deg.tolist())):
                blind.append(
                    f"{name}: the probes are blind to a blade near {k * speed_hz / 2:.4g} Hz at rated speed"
                )
        if orders := [str(n) for n in _orders(mode, rated_speed_rpm) if alike(n, 2 * n)]:
            blind.append(f"{name}: the probes cannot measure resonance with engine order {', '.join(orders)}")
    for one, other in combinations(wheel.modes, 2):
        summed = one.critical_point and one.critical_point == other.critical_point
        if summed and other.name in wheel.family_of(one):
            continue  # however their stress is shared out, it is summed again
        total, apart = one.frequency_hz + other.frequency_hz, abs(one.frequency_hz - other.frequency_hz)
        if alike(*_multiples(total, total, speed_hz), *_multiples(apart, total, speed_hz), above=CONFUSING):
            blind.append(f"{wheel.name}: the probes can confuse modes {one.name} and {other.name}")
    if len(probes_deg) < LEAST_PROBES:
        blind.append(f"{wheel.name}: it takes three probes to tell synchronous vibration from static drift")
    yield from blind
    needed.discard(0)
    if blind and needed:
        angles = best_angles(max(len(probes_deg), LEAST_PROBES), needed)
        if likeness(np.array(angles), needed).max() < likeness(probes_deg, needed).max():
            yield f"{wheel.name}: probes at {', '.join(map(str, angles))} degrees would see more"


def _multiples(hz: float, scattered_hz: float, speed_hz: float) -> range:
    """Of the speed, that lie within the mistuning of `hz`."""
    reach_hz = MISTUNING * scattered_hz
    return range(max(math.ceil((hz - reach_hz) / speed_hz), 0), math.floor((hz + reach_hz) / speed_hz) + 1)


def _orders(mode: WheelMode, rated_speed_rpm: float) -> range:
    """The lowest that cross the mode on the way to rated speed."""
    speed_hz = rated_speed_rpm / 60
    slow_hz = math.sqrt(
        mode.frequency_hz**2 - mode.stiffening(rated_speed_rpm) * (1 - SLOWEST_SHARE**2) * speed_hz**2
    )
    first = math.ceil((1 - MISTUNING) * mode.frequency_hz / speed_hz)
    return range(first, math.floor(slow_hz / (SLOWEST_SHARE * speed_hz)) + 1)[:MOST_ORDERS]

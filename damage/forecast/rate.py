"""The rate of damage in one operating state, with its doubt.

On a steep S-N curve the rare largest swings do nearly all the damage, and a short record holds none of them.
So below a threshold the damage is what was measured, and above it that of a fitted tail. Vibration that is
bounded, as a tone is, has no such tail. Bursts that stand out of the rest get a rate and a tail of their own.
"""

from dataclasses import replace

import numpy as np

from damage.forecast.bursts import MANY_BURSTS, burst_rate, first_burst_place, level_mpa
from damage.forecast.random_vibration import random_rate, wandering
from damage.forecast.seen import Rate, added, power_variance, seen_in
from damage.forecast.tail import DRAWS, independent, lognormal_factors
from damage.forecast.tones import bounded_rate, episodes_log_sd
from damage.forecast.wander import Wander
from damage.sn_curve import SNCurve

LEAST_LOG_SD = 0.04  # of any rate, from the rebuilding of peaks and the classes
LUCKIEST = 10.0  # a record seldom does more than this many times its expected damage


def rate_of(loading: np.ndarray, curve: SNCurve) -> Rate:
    """`loading` is an array of one record."""
    seen = replace(seen_in(loading), wander=Wander.of(loading[0]))
    rate = bounded_rate(seen, curve)
    if rate is None:
        first_burst = first_burst_place(seen)
        steady = seen.part(0, first_burst)
        # Once the bursts are many they tell of every swing of their size, and the steady tail stops short.
        many = seen.events[first_burst:].sum() >= MANY_BURSTS
        rate = bounded_rate(steady, curve) or wandering(
            random_rate(steady, curve, steady.edges_mpa[-1] if many else np.inf), seen.wander, curve
        )
        if first_burst < len(seen.cycles):
            bursts = burst_rate(seen.part(first_burst, len(seen.cycles)), curve, level_mpa(steady))
            rate = added(rate, bursts.in_order(independent(np.arange(DRAWS), 1)))
        rate = replace(rate, uneven=rate.bursts > 0 or power_variance(seen)[0] > 1)
    least = seen.damage.sum() / seen.seconds / LUCKIEST
    return rate.moved_to(np.maximum(rate.per_s, least) * lognormal_factors(LEAST_LOG_SD, 0))


def first_burst_class(loading: np.ndarray) -> int | None:
    """Among all classes, the first above a record's steady vibration, if anything lies there."""
    seen = seen_in(loading)
    first = first_burst_place(seen)
    return None if first == len(seen.cycles) else int(loading["lowest"][0]) + first


def is_bounded(loading: np.ndarray) -> bool:
    return episodes_log_sd(seen_in(loading)) is not None

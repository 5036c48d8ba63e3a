"""Random vibration: as measured below a threshold, and a fitted tail above it."""

from dataclasses import replace

import numpy as np

from damage.forecast.seen import (
    DRIFTING,
    Rate,
    Seen,
    added,
    cluster_size,
    damage_per_cycle,
    fine_classes,
    least_tone_share,
    lowest_threshold_mpa,
    rate_of_counts,
)
from damage.forecast.tail import (
    ANY_SHAPE,
    LIGHTER,
    NEAR_RAYLEIGH,
    SCORES,
    Tail,
    gamma_factors,
    independent,
    likely_shapes,
)
from damage.forecast.wander import Wander
from damage.sn_curve import SNCurve

MOST_INDEPENDENT, LEAST_INDEPENDENT = 1000.0, 8.0  # in a tail: more would trust its shape too far
TAIL_SHARE, FEW_INDEPENDENT = 0.25, 100.0  # where there are enough, only the larger swings tell of the tail
ODDS_OF_ANY_SHAPE = 0.03
REACH = 4.0  # no swing is expected beyond so many times the largest seen
GAINS = np.linspace(-0.7, 0.7, 15)  # logarithms: wander is not expected to halve or double the level for good


def random_rate(seen: Seen, curve: SNCurve, ceiling_mpa: float) -> Rate:
    """The threshold is raised for as long as the tail above it is heavier than Rayleigh's law allows."""
    cluster, above = cluster_size(seen), seen.cycles[::-1].cumsum()[::-1]
    last = int(np.flatnonzero(above)[-1])
    first = lowest = int(seen.edges_mpa.searchsorted(lowest_threshold_mpa(seen)))
    # About a tone, only the far tail is like Weibull's.
    tone_share = least_tone_share(seen)
    most = (1 - tone_share / 2) * np.clip(
        TAIL_SHARE * above[min(first, last)], FEW_INDEPENDENT * cluster, MOST_INDEPENDENT * cluster
    )
    first = min(max(first, int((above > most).sum())), last)
    while True:
        tail = Tail.fitted(seen.edges_mpa[first:], seen.cycles[first:], max(above[first] / cluster, 1.0))
        heavier = (tail.likelihood * ANY_SHAPE) @ ~LIGHTER > 2 * tail.likelihood @ NEAR_RAYLEIGH
        higher = int((above > above[first] / 2).sum())
        if not heavier or tail.values < 2 * LEAST_INDEPENDENT or higher > last - 3:
            break
        first = higher
    edges_mpa, centres_mpa = fine_classes(tail.threshold_mpa, REACH * seen.edges_mpa[-1])
    shapes = likely_shapes(tone_share, seen.wander.seen_log_sd if seen.wander else 0.0)
    shares = tail.shares_in(edges_mpa, shapes + ODDS_OF_ANY_SHAPE * ANY_SHAPE)
    # Where the threshold is low, the number of cycles above it is nearly certain.
    rarity = 1 - above[first] / above[min(first, lowest)]
    counts = gamma_factors(tail.values / max(rarity, 0.05), SCORES[2]) * above[first] / seen.seconds
    body = seen.part(0, first)
    body_variance = cluster * (body.damage @ (body.damage / np.maximum(body.cycles, 0.5)))
    doubt = np.sqrt(body_variance) / max(body.damage.sum(), 1e-300)
    each = damage_per_cycle(curve, centres_mpa, seen.mean_mpa)
    each *= _for_the_means(seen.part(first, len(above)), curve)
    each *= centres_mpa < ceiling_mpa
    return added(
        body.as_measured(min(doubt, 1.0)),
        rate_of_counts(shares * counts[:, None], centres_mpa, each, seen.mean_mpa),
    )


def wandering(rate: Rate, wander: Wander | None, curve: SNCurve) -> Rate:
    """With the doubt about the level of random vibration, carried through the curve itself."""
    if wander is None or not wander.log_sd.any():
        return rate
    amplitudes_mpa, mean_mpa = np.outer(np.exp(GAINS), rate.cycles.amplitude_mpa), rate.cycles.mean_mpa[0]
    each = damage_per_cycle(curve, amplitudes_mpa.ravel(), mean_mpa).reshape(amplitudes_mpa.shape)
    logs = np.log(np.maximum(each @ rate.cycles.count, 1e-300))
    logs -= logs[len(GAINS) // 2]
    reach = np.maximum(2 * wander.log_sd, GAINS[1] - GAINS[0])
    shifts = wander.shifts(np.interp(reach, GAINS, logs) / reach)
    factors = independent(np.exp(np.interp(shifts, GAINS, logs)), 2)
    wanders, drifting = bool(np.median(wander.log_sd)), bool(wander.unseen.mean() > DRIFTING)
    return replace(rate.moved_to(rate.per_s * factors), wanders=wanders, drifting=drifting)


def _for_the_means(seen: Seen, curve: SNCurve) -> float:
    """The cycles' means scatter about their average, which adds to the damage of a curve that heeds them."""
    if curve.mean_stress_limit_mpa is None and not curve.by_mean:
        return 1.0
    expected = seen.cycles * damage_per_cycle(curve, seen.centres_mpa, seen.mean_mpa)
    filled = expected > 0
    if not filled.any():
        return 1.0
    weights = (seen.cycles * seen.centres_mpa**4)[filled]
    return float(np.clip(np.average(seen.damage[filled] / expected[filled], weights=weights), 1, 100))

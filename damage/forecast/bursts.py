"""Bursts that stand out of the steady vibration: how often they come, and how large they get."""

from dataclasses import replace

import numpy as np

from damage.forecast.seen import CROWDED_INTERVALS, Rate, Seen, damage_per_cycle, fine_classes, rate_of_counts
from damage.forecast.tail import BURST_SHAPES, SCORES, Tail, gamma_factors, lognormal_shares
from damage.forecast.tones import BURST_RATIO, tone_edge_mpa
from damage.sn_curve import SNCurve

BURST_MARGIN = 6.0  # a burst is e^6 times too rare for the steady vibration
BURST_REACH = 3.0  # none is expected beyond so many times the largest seen
GUMBEL_50_TO_90 = 1.88  # between those percentiles, in units of its scale
WEIBULL_EVERY = 5  # draws: its tail is the lighter, and to trust it wrongly is the worse mistake
MANY_BURSTS = 10
TRUSTED_BURSTS = 30.0  # that share the damage: with so many, measurement and law weigh the same


def first_burst_place(seen: Seen) -> int:
    """The first class that the steady vibration cannot reach. Its intervals' amplitudes² are Gumbel's."""
    intervals, none = seen.maxima.sum(), len(seen.cycles)
    if tone_mpa := tone_edge_mpa(seen):
        least_mpa = BURST_RATIO * tone_mpa
    elif intervals >= CROWDED_INTERVALS:
        shares = np.append(0, seen.maxima.cumsum()) / intervals
        median, high = np.interp([0.5, 0.9], shares, seen.edges_mpa) ** 2
        scale = (high - median) / GUMBEL_50_TO_90
        least_mpa = max(
            np.sqrt(high + scale * (np.log(intervals / 10) + BURST_MARGIN)), BURST_RATIO * np.sqrt(high)
        )
    else:
        return none
    first = int(seen.edges_mpa.searchsorted(least_mpa))
    return first if (seen.maxima + seen.events)[first:].any() else none


def level_mpa(seen: Seen) -> float:
    """The median amplitude of its cycles."""
    return float(seen.centres_mpa[seen.cycles.cumsum().searchsorted(seen.cycles.sum() / 2)])


def burst_rate(seen: Seen, curve: SNCurve, beneath_mpa: float) -> Rate:
    """A burst dwells at its largest amplitude and then rings down, as those that were seen did on average."""
    events = seen.events.copy()
    top = int(np.flatnonzero(seen.maxima + events)[-1])
    events[top] = max(events[top], 1)  # it may not have ended yet
    count = events.sum()
    edges_mpa, centres_mpa = fine_classes(seen.edges_mpa[0], BURST_REACH * seen.edges_mpa[-1])
    # A few bursts cannot tell the laws apart, so the draws take them in turn. What is lognormal may be their
    # whole size, or what they add to the vibration beneath, which makes the longest tail.
    shares = lognormal_shares(seen.centres_mpa, events, edges_mpa)
    shares[::2] = lognormal_shares(seen.centres_mpa - beneath_mpa, events, edges_mpa - beneath_mpa)[::2]
    weibull = Tail.fitted(seen.edges_mpa, events, count).shares_in(edges_mpa, BURST_SHAPES)
    shares[::WEIBULL_EVERY] = weibull[::WEIBULL_EVERY]
    dwell, decay = _burst_shape(seen, events)
    steps = np.log(edges_mpa[1:] / edges_mpa[:-1])
    per_cycle = damage_per_cycle(curve, centres_mpa, seen.mean_mpa)
    per_burst = dwell * per_cycle + decay * (np.cumsum(per_cycle * steps) - per_cycle * steps / 2)
    each_seen = np.exp(np.interp(seen.centres_mpa, centres_mpa, np.log(np.maximum(per_burst, 1e-300))))
    scale = seen.damage.sum() / (events @ each_seen)
    counts = gamma_factors(count + 1 / 3, SCORES[2]) * count * scale / seen.seconds
    ringing = shares[:, ::-1].cumsum(axis=1)[:, ::-1] - shares / 2
    cycles = (dwell * shares + decay * steps * ringing) * counts[:, None]
    rate = rate_of_counts(cycles, centres_mpa, per_cycle, seen.mean_mpa)
    rate = rate.in_order(rate.per_s.argsort())
    # As the bursts that do the damage become many, what they measured outweighs either law.
    damaging = (events @ each_seen) ** 2 / max(events @ each_seen**2, 1e-300)
    trust = damaging**2 / (damaging**2 + TRUSTED_BURSTS**2)
    measured = seen.as_measured(1 / np.sqrt(max(damaging, 1))).per_s
    blended = rate.per_s ** (1 - trust) * np.sort(measured) ** trust
    return replace(rate.moved_to(blended), bursts=int(count))


def _burst_shape(seen: Seen, events: np.ndarray) -> tuple[float, float]:
    """A burst's cycles at its peak, and in each fall by a factor of e, from the count and the Σa⁴ seen."""
    ratios = seen.centres_mpa / seen.edges_mpa[0]
    shapes = np.array([[np.ones(len(ratios)), np.log(ratios)], [ratios**4, (ratios**4 - 1) / 4]]) @ events
    moments = np.array([seen.cycles.sum(), seen.cycles @ ratios**4])
    dwell, decay = np.linalg.lstsq(shapes, moments, rcond=None)[0]
    return max(float(dwell), 0.5), max(float(decay), 0.0)

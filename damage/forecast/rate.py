"""The rate of damage in one operating state, with its doubt.

On a steep S-N curve the rare largest swings do nearly all the damage, and a short record holds none of them.
So below a threshold the damage is what was measured, and above it that of a fitted tail. Vibration that is
bounded, as a tone is, has no such tail. Bursts that stand out of the rest get a rate and a tail of their own.
"""

from dataclasses import dataclass, replace

import numpy as np

from damage.forecast.loading import CLASSES, class_edges_mpa, top_class
from damage.forecast.tail import (
    ANY_SHAPE,
    BURST_SHAPES,
    DRAWS,
    LIGHTER,
    NEAR_RAYLEIGH,
    SCORES,
    Tail,
    gamma_factors,
    independent,
    likely_shapes,
    lognormal_factors,
    lognormal_shares,
)
from damage.forecast.wander import Wander
from damage.histogram import Cycles
from damage.sn_curve import SNCurve

LEAST_LOG_SD = 0.04  # of any rate, from the rebuilding of peaks and the classes
USUAL_CLUSTER = 100.0  # cycles in one independent value at a decrement of 0.01, where nothing tells better
CAUTION = 1.6  # the size of a cluster is itself estimated, and comes out low from a short record
LEAST_CAUTION, SETTLED_VALUES = 1.2, 30.0  # what is left of that with many more independent values than these
MOST_INDEPENDENT, LEAST_INDEPENDENT = 1000.0, 8.0  # in a tail: more would trust its shape too far
TAIL_SHARE, FEW_INDEPENDENT = 0.25, 100.0  # where there are enough, only the larger swings tell of the tail
LOWEST_THRESHOLD = 0.3  # of √(Σa⁴/Σa²), which is 2σ: below it, noise and weaker modes add cycles
ODDS_OF_ANY_SHAPE = 0.03
RANDOM_VARIANCE = 0.72  # of a² over its mean², for Rayleigh's amplitudes above that threshold
SURE = 2.5  # standard errors, by which that variance must differ to show a tone or a changing level
CROWDED_INTERVALS, CROWDED_SHARE = 20, 0.6
MOST_WANDER = 1.0  # relative variance of the damage of intervals, beyond which rare ones do much of it
BURST_MARGIN, BURST_RATIO = (
    6.0,
    1.25,
)  # a burst is e^6 times too rare for the steady vibration, and this large
REACH, BURST_REACH = 4.0, 3.0  # no swing is expected beyond so many times the largest seen
GUMBEL_50_TO_90 = 1.88  # between those percentiles, in units of its scale
WEIBULL_EVERY = 5  # draws: its tail is the lighter, and to trust it wrongly is the worse mistake
MANY_BURSTS = 10
TRUSTED_BURSTS = 30.0  # that share the damage: with so many, measurement and law weigh the same
LUCKIEST = 10.0  # a record seldom does more than this many times its expected damage
GAINS = np.linspace(-0.7, 0.7, 15)  # logarithms: wander is not expected to halve or double the level for good
DRIFTING, LEAST_DRIFT = 0.5, 0.05  # of a level's variance slower than the record; and of damage, to matter


@dataclass(frozen=True)
class Rate:
    per_s: np.ndarray
    """Equally likely values of the damage in a second."""
    cycles: Cycles
    """Those of a second, at the median."""
    bursts: int = 0
    """How many were seen, if they do much of the damage."""
    bounded: bool = False
    uneven: bool = False
    """Whether the vibration comes and goes."""
    wanders: bool = False
    """Whether it is random, and its level more likely than not wanders."""
    drifting: bool = False
    """Whether its level has moved throughout the record, so that nothing tells where it will settle."""


@dataclass(frozen=True)
class _Seen:
    """A loading's classes, up to those of its largest vibration."""

    edges_mpa: np.ndarray
    cycles: np.ndarray
    damage: np.ndarray
    maxima: np.ndarray
    events: np.ndarray
    seconds: float
    mean_mpa: float
    correlation: float
    """Of one interval's amplitude with the next's."""
    log_variance: float
    """Of the intervals' amplitudes."""
    wander: Wander | None = None

    @property
    def centres_mpa(self) -> np.ndarray:
        return np.sqrt(self.edges_mpa[1:] * self.edges_mpa[:-1])

    def part(self, first: int, stop: int) -> "_Seen":
        columns = {name: getattr(self, name)[first:stop] for name in ("cycles", "damage", "maxima", "events")}
        return replace(self, edges_mpa=self.edges_mpa[first : stop + 1], **columns)

    def as_measured(self, log_sd: float = 0.0) -> Rate:
        per_s = self.damage.sum() / self.seconds * np.exp(log_sd * SCORES[2])
        return Rate(
            per_s,
            Cycles(self.centres_mpa, np.full(len(self.cycles), self.mean_mpa), self.cycles / self.seconds),
        )


def rate_of(loading: np.ndarray, curve: SNCurve) -> Rate:
    """`loading` is an array of one record."""
    seen = replace(_seen(loading), wander=Wander.of(loading[0]))
    rate = _bounded(seen, curve)
    if rate is None:
        first_burst = _first_burst(seen)
        steady = seen.part(0, first_burst)
        # Once the bursts are many they tell of every swing of their size, and the steady tail stops short.
        many = seen.events[first_burst:].sum() >= MANY_BURSTS
        rate = _bounded(steady, curve) or _wandering(
            _random(steady, curve, steady.edges_mpa[-1] if many else np.inf), seen.wander, curve
        )
        if first_burst < len(seen.cycles):
            bursts = _bursts(seen.part(first_burst, len(seen.cycles)), curve, _level_mpa(steady))
            rate = _added(rate, replace(bursts, per_s=independent(bursts.per_s, 1)))
        rate = replace(rate, uneven=rate.bursts > 0 or _power_variance(seen)[0] > 1)
    least = seen.damage.sum() / seen.seconds / LUCKIEST
    return replace(rate, per_s=np.maximum(rate.per_s, least) * lognormal_factors(LEAST_LOG_SD, 0))


def first_burst_class(loading: np.ndarray) -> int | None:
    """Among all classes, the first above a record's steady vibration, if anything lies there."""
    seen = _seen(loading)
    first = _first_burst(seen)
    return None if first == len(seen.cycles) else int(loading["lowest"][0]) + first


def is_bounded(loading: np.ndarray) -> bool:
    return _episodes_log_sd(_seen(loading)) is not None


def _seen(loading: np.ndarray) -> _Seen:
    record = loading[0]
    size = min(top_class(loading) + 2 - record["lowest"], CLASSES)
    mean = record["x_plus_y"] / max(2 * record["pairs"], 1)
    variance = record["squares"] / max(2 * record["pairs"], 1) - mean**2
    correlation = (
        (record["products"] / record["pairs"] - mean**2) / variance
        if variance > 1e-9 and record["pairs"] >= 10
        else 0.5
    )
    return _Seen(
        class_edges_mpa(int(record["lowest"]), size),
        record["cycles"][:size],
        record["damage"][:size],
        record["maxima"][:size].astype(float),
        record["events"][:size].astype(float),
        float(record["seconds"]),
        float(record["weighted_mean"] / record["weight"]) if record["weight"] else 0.0,
        float(np.clip(correlation, 0, 0.99)),
        max(float(variance), 0.0),
    )


def _bounded(seen: _Seen, curve: SNCurve) -> Rate | None:
    """Vibration that dwells at its largest amplitude has shown all that it will do, unless that amplitude
    wanders by more than the curve's steepness forgives."""
    if (episodes := _episodes_log_sd(seen)) is None:
        return None
    each = _per_cycle(curve, seen.centres_mpa, seen.mean_mpa)
    if not seen.maxima @ each > 0 or len(each) < 2:
        return replace(seen.as_measured(episodes), bounded=True)
    each = np.maximum(each / each.max(), 1e-100)
    slope = np.gradient(np.log(each), np.log(seen.centres_mpa))[seen.damage.argmax()]
    # Each overstates it: the first where a tone sits on the edge of a class, the second where it has pauses.
    variance = max(
        min(_relative_variance(each, seen.maxima), np.expm1(min(slope**2 * seen.log_variance, 50))), 0
    )
    values = max(seen.maxima.sum() * (1 - seen.correlation) / (1 + seen.correlation) / CAUTION, 1.0)
    if (
        variance > MOST_WANDER
        and seen.maxima.sum() >= CROWDED_INTERVALS
        and not episodes
        and _tone_share(seen)
    ):
        return None
    unseen = float(seen.wander.unseen.mean()) if seen.wander else 0.0
    # A steady rise spans √12 of its deviations. It matters if at that pace an hour would double the damage.
    drift = slope * np.sqrt(12 * seen.log_variance)
    drifting = unseen > DRIFTING and drift > max(LEAST_DRIFT, np.log(2) * min(seen.seconds / 3600, 1))
    log_sd = max(episodes, np.sqrt(np.log1p(variance * max(1 / values, unseen))))
    return replace(seen.as_measured(log_sd), bounded=True, drifting=bool(drifting))


def _wandering(rate: Rate, wander: Wander | None, curve: SNCurve) -> Rate:
    """With the doubt about the level of random vibration, carried through the curve itself."""
    if wander is None or not wander.log_sd.any():
        return rate
    amplitudes_mpa, mean_mpa = np.outer(np.exp(GAINS), rate.cycles.amplitude_mpa), rate.cycles.mean_mpa[0]
    each = _per_cycle(curve, amplitudes_mpa.ravel(), mean_mpa).reshape(amplitudes_mpa.shape)
    logs = np.log(np.maximum(each @ rate.cycles.count, 1e-300))
    logs -= logs[len(GAINS) // 2]
    reach = np.maximum(2 * wander.log_sd, GAINS[1] - GAINS[0])
    shifts = wander.shifts(np.interp(reach, GAINS, logs) / reach)
    factors = independent(np.exp(np.interp(shifts, GAINS, logs)), 2)
    wanders, drifting = bool(np.median(wander.log_sd)), bool(wander.unseen.mean() > DRIFTING)
    return replace(rate, per_s=rate.per_s * factors, wanders=wanders, drifting=drifting)


def _episodes_log_sd(seen: _Seen) -> float | None:
    """The doubt about how often bounded vibration comes, or None if it is not bounded."""
    if not seen.damage.any():
        return 0.0
    # A filter's start, or the noise on a crest, may put a few values above the crowd.
    maxima = np.trim_zeros(seen.maxima, "b")[::-1]
    for first in (0, 1, 2):
        crowd, below, above = (
            maxima[first : first + 2].sum(),
            maxima[first + 2 : first + 4].sum(),
            maxima[:first].sum(),
        )
        if crowd >= max(CROWDED_INTERVALS, 0.7 * below, 20 * above):
            episodes = max(seen.events[len(maxima) - first - 2 :].sum(), 1)
            steady = 2 * crowd > maxima.sum()
            return 0.0 if steady else float(np.sqrt(1 / episodes))
    tone_mpa = _tone_mpa(seen)
    if tone_mpa and not seen.cycles[seen.edges_mpa[:-1] > BURST_RATIO * tone_mpa].any():
        return 0.0
    return None


def _tone_mpa(seen: _Seen) -> float | None:
    """The upper edge of two classes in a row that hold most of the power, if there are such."""
    power = seen.cycles * seen.centres_mpa**2
    pairs = np.append(power[0], power[1:] + power[:-1])
    return float(seen.edges_mpa[pairs.argmax() + 1]) if pairs.max() > CROWDED_SHARE * power.sum() else None


def _first_burst(seen: _Seen) -> int:
    """The first class that the steady vibration cannot reach. Its intervals' amplitudes² are Gumbel's."""
    intervals, none = seen.maxima.sum(), len(seen.cycles)
    if tone_mpa := _tone_mpa(seen):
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


def _cluster(seen: _Seen) -> float:
    """How many cycles are worth one independent value.

    The mean of a² varies as much as that of so many independent cycles would; the intervals' amplitudes, with
    their correlation, show how much that is.
    """
    intervals, squares = seen.maxima.sum(), seen.centres_mpa**2
    if intervals < CROWDED_INTERVALS:
        return CAUTION * USUAL_CLUSTER

    cycles = seen.cycles * (seen.centres_mpa > _lowest_threshold_mpa(seen))
    variance = _relative_variance(squares, seen.maxima) * (1 + seen.correlation) / (1 - seen.correlation)
    values = intervals * (1 - seen.correlation) / (1 + seen.correlation)
    return (LEAST_CAUTION + (CAUTION - 1) / (1 + values / SETTLED_VALUES)) * max(
        cycles.sum() / intervals * variance / max(min(_relative_variance(squares, cycles), 1.0), 1e-3), 1.0
    )


def _relative_variance(values: np.ndarray, counts: np.ndarray) -> float:
    return float(counts @ values**2 * counts.sum() / (counts @ values) ** 2 - 1)


def _power_variance(seen: _Seen) -> tuple[float, float]:
    """The least and the most that the relative variance of a² can be, over that of random vibration."""
    cycles = seen.cycles * (seen.centres_mpa > _lowest_threshold_mpa(seen))
    variance = max(_relative_variance(seen.centres_mpa**2, cycles) / RANDOM_VARIANCE, 1e-4)
    margin = np.exp(SURE * 2 / np.sqrt(max(cycles.sum() / _cluster(seen), 1.0)))
    return variance / margin, variance * margin


def _tone_share(seen: _Seen) -> float:
    """The least share of the power that a steady tone holds, by the moments of Rice's law."""
    return float(np.sqrt(max(1 - _power_variance(seen)[1], 0)))


def _lowest_threshold_mpa(seen: _Seen) -> float:
    squares = seen.centres_mpa**2
    return LOWEST_THRESHOLD * float(np.sqrt(seen.cycles @ squares**2 / (seen.cycles @ squares)))


def _random(seen: _Seen, curve: SNCurve, ceiling_mpa: float) -> Rate:
    """The threshold is raised for as long as the tail above it is heavier than Rayleigh's law allows."""
    cluster, above = _cluster(seen), seen.cycles[::-1].cumsum()[::-1]
    last = int(np.flatnonzero(above)[-1])
    first = int(seen.edges_mpa.searchsorted(_lowest_threshold_mpa(seen)))
    # About a tone, only the far tail is like Weibull's.
    tone_share = _tone_share(seen)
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
    edges_mpa, centres_mpa = _fine_classes(tail.threshold_mpa, REACH * seen.edges_mpa[-1])
    shapes = likely_shapes(tone_share, seen.wander.seen_log_sd if seen.wander else 0.0)
    shares = tail.shares_in(edges_mpa, shapes + ODDS_OF_ANY_SHAPE * ANY_SHAPE)
    # Where the threshold is low, the number of cycles above it is nearly certain.
    rarity = (
        1 - above[first] / above[min(first, int(seen.edges_mpa.searchsorted(_lowest_threshold_mpa(seen))))]
    )
    counts = gamma_factors(tail.values / max(rarity, 0.05), SCORES[2]) * above[first] / seen.seconds
    body = seen.part(0, first)
    doubt = np.sqrt(cluster * (body.damage @ (body.damage / np.maximum(body.cycles, 0.5)))) / max(
        body.damage.sum(), 1e-300
    )
    each = _per_cycle(curve, centres_mpa, seen.mean_mpa) * _for_the_means(seen.part(first, len(above)), curve)
    each *= centres_mpa < ceiling_mpa
    return _added(
        body.as_measured(min(doubt, 1.0)), _rate(shares * counts[:, None], centres_mpa, each, seen.mean_mpa)
    )


def _level_mpa(seen: _Seen) -> float:
    """The median amplitude of its cycles."""
    return float(seen.centres_mpa[seen.cycles.cumsum().searchsorted(seen.cycles.sum() / 2)])


def _bursts(seen: _Seen, curve: SNCurve, beneath_mpa: float) -> Rate:
    """A burst dwells at its largest amplitude and then rings down, as those that were seen did on average."""
    events = seen.events.copy()
    top = int(np.flatnonzero(seen.maxima + events)[-1])
    events[top] = max(events[top], 1)  # it may not have ended yet
    count = events.sum()
    edges_mpa, centres_mpa = _fine_classes(seen.edges_mpa[0], BURST_REACH * seen.edges_mpa[-1])
    # A few bursts cannot tell the laws apart, so the draws take them in turn. What is lognormal may be their
    # whole size, or what they add to the vibration beneath, which makes the longest tail.
    shares = lognormal_shares(seen.centres_mpa, events, edges_mpa)
    shares[::2] = lognormal_shares(seen.centres_mpa - beneath_mpa, events, edges_mpa - beneath_mpa)[::2]
    shares[::WEIBULL_EVERY] = Tail.fitted(seen.edges_mpa, events, count).shares_in(edges_mpa, BURST_SHAPES)[
        ::WEIBULL_EVERY
    ]
    dwell, decay = _burst_shape(seen, events)
    steps = np.log(edges_mpa[1:] / edges_mpa[:-1])
    per_cycle = _per_cycle(curve, centres_mpa, seen.mean_mpa)
    per_burst = dwell * per_cycle + decay * (np.cumsum(per_cycle * steps) - per_cycle * steps / 2)
    each_seen = np.exp(np.interp(seen.centres_mpa, centres_mpa, np.log(np.maximum(per_burst, 1e-300))))
    scale = seen.damage.sum() / (events @ each_seen)
    counts = gamma_factors(count + 1 / 3, SCORES[2]) * count * scale / seen.seconds
    rate = _rate(
        shares * counts[:, None] * (per_burst / np.maximum(per_cycle, 1e-300)),
        centres_mpa,
        per_cycle,
        seen.mean_mpa,
    )
    # As the bursts that do the damage become many, what they measured outweighs either law.
    damaging = (events @ each_seen) ** 2 / max(events @ each_seen**2, 1e-300)
    trust = damaging**2 / (damaging**2 + TRUSTED_BURSTS**2)
    measured = seen.as_measured(1 / np.sqrt(max(damaging, 1))).per_s
    blended = np.sort(rate.per_s) ** (1 - trust) * np.sort(measured) ** trust
    return replace(rate, per_s=blended, bursts=int(count))


def _burst_shape(seen: _Seen, events: np.ndarray) -> tuple[float, float]:
    """A burst's cycles at its peak, and in each fall by a factor of e, from the count and the Σa⁴ seen."""
    ratios = seen.centres_mpa / seen.edges_mpa[0]
    shapes = np.array([[np.ones(len(ratios)), np.log(ratios)], [ratios**4, (ratios**4 - 1) / 4]]) @ events
    moments = np.array([seen.cycles.sum(), seen.cycles @ ratios**4])
    dwell, decay = np.linalg.lstsq(shapes, moments, rcond=None)[0]
    return max(float(dwell), 0.5), max(float(decay), 0.0)


def _fine_classes(low_mpa: float, high_mpa: float) -> tuple[np.ndarray, np.ndarray]:
    """Their edges and centres, 2% apart."""
    edges = low_mpa * 1.02 ** np.arange(np.log(high_mpa / low_mpa) / np.log(1.02) + 1)
    return edges, edges[:-1] * np.sqrt(1.02)


def _per_cycle(curve: SNCurve, amplitude_mpa: np.ndarray, mean_mpa: float) -> np.ndarray:
    return curve.damage(
        Cycles(amplitude_mpa, np.full(len(amplitude_mpa), mean_mpa), np.ones(len(amplitude_mpa)))
    )


def _for_the_means(seen: _Seen, curve: SNCurve) -> float:
    """The cycles' means scatter about their average, which adds to the damage of a curve that heeds them."""
    if curve.mean_stress_limit_mpa is None and not curve.by_mean:
        return 1.0
    expected = seen.cycles * _per_cycle(curve, seen.centres_mpa, seen.mean_mpa)
    filled = expected > 0
    weights = (seen.cycles * seen.centres_mpa**4)[filled]
    return (
        float(np.clip(np.average(seen.damage[filled] / expected[filled], weights=weights), 1, 100))
        if filled.any()
        else 1.0
    )


def _rate(
    counts_per_s: np.ndarray, centres_mpa: np.ndarray, damage_each: np.ndarray, mean_mpa: float
) -> Rate:
    """From each draw's cycles in each class."""
    per_s = counts_per_s @ damage_each
    middle = per_s.argpartition(DRAWS // 2)[DRAWS // 2]
    return Rate(per_s, Cycles(centres_mpa, np.full(len(centres_mpa), mean_mpa), counts_per_s[middle]))


def _added(one: Rate, other: Rate) -> Rate:
    per_s = one.per_s + other.per_s
    bursts = other.bursts if 5 * np.median(other.per_s) > np.median(per_s) else 0
    cycles = Cycles.of(one.cycles.table(), other.cycles.table())
    return Rate(per_s, cycles, bursts, wanders=one.wanders, drifting=one.drifting)

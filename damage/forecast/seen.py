"""A loading as the forecast reads it, and a rate of damage with its doubt."""

from dataclasses import dataclass, replace

import numpy as np

from damage.forecast.loading import CLASSES, class_edges_mpa, top_class
from damage.forecast.tail import DRAWS, SCORES
from damage.forecast.wander import Wander
from damage.histogram import Cycles
from damage.sn_curve import SNCurve

USUAL_CLUSTER = 100.0  # cycles in one independent value at a decrement of 0.01, where nothing tells better
CAUTION = 1.6  # the size of a cluster is itself estimated, and comes out low from a short record
LEAST_CAUTION, SETTLED_VALUES = 1.2, 30.0  # what is left of that with many more independent values than these
LOWEST_THRESHOLD = 0.3  # of √(Σa⁴/Σa²), which is 2σ: below it, noise and weaker modes add cycles
RANDOM_VARIANCE = 0.72  # of a² over its mean², for Rayleigh's amplitudes above that threshold
SURE = 2.5  # standard errors, by which that variance must differ to show a tone or a changing level
CROWDED_INTERVALS = 20  # fewer tell little of how their amplitudes scatter
MOST_FACTOR = 1e6  # a draw that is further below its damage has too few cycles to scale
DRIFTING = 0.5  # a level drifts if so much of its variance is slower than the record


@dataclass(frozen=True)
class Rate:
    per_s: np.ndarray
    """Equally likely values of the damage in a second."""
    cycles: Cycles
    """Those of a second, at the median."""
    counts: np.ndarray
    """Of those cycles, in each draw."""
    bursts: int = 0
    """How many were seen, if they do much of the damage."""
    bounded: bool = False
    uneven: bool = False
    """Whether the vibration comes and goes."""
    wanders: bool = False
    """Whether it is random, and its level more likely than not wanders."""
    drifting: bool = False
    """Whether its level has moved throughout the record, so that nothing tells where it will settle."""

    def moved_to(self, per_s: np.ndarray) -> "Rate":
        """With each draw's cycles made as many more as its damage is."""
        factors = np.divide(per_s, self.per_s, out=np.ones(DRAWS), where=self.per_s * MOST_FACTOR > per_s)
        return replace(self, per_s=per_s, counts=self.counts * factors[:, None])

    def in_order(self, order: np.ndarray) -> "Rate":
        return replace(self, per_s=self.per_s[order], counts=self.counts[order])


@dataclass(frozen=True)
class Seen:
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

    def part(self, first: int, stop: int) -> "Seen":
        columns = {name: getattr(self, name)[first:stop] for name in ("cycles", "damage", "maxima", "events")}
        return replace(self, edges_mpa=self.edges_mpa[first : stop + 1], **columns)

    def as_measured(self, log_sd: float = 0.0) -> Rate:
        factors, counts = np.exp(log_sd * SCORES[2]), self.cycles / self.seconds
        cycles = Cycles(self.centres_mpa, np.full(len(counts), self.mean_mpa), counts)
        return Rate(self.damage.sum() / self.seconds * factors, cycles, np.outer(factors, counts))


def seen_in(loading: np.ndarray) -> Seen:
    """`loading` is an array of one record."""
    record = loading[0]
    size = min(top_class(loading) + 2 - record["lowest"], CLASSES)
    mean = record["x_plus_y"] / max(2 * record["pairs"], 1)
    variance = record["squares"] / max(2 * record["pairs"], 1) - mean**2
    correlation = (
        (record["products"] / record["pairs"] - mean**2) / variance
        if variance > 1e-9 and record["pairs"] >= 10
        else 0.5
    )
    return Seen(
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


def cluster_size(seen: Seen) -> float:
    """How many cycles are worth one independent value.

    The mean of a² varies as much as that of so many independent cycles would; the intervals' amplitudes, with
    their correlation, show how much that is.
    """
    intervals, squares = seen.maxima.sum(), seen.centres_mpa**2
    if intervals < CROWDED_INTERVALS:
        return CAUTION * USUAL_CLUSTER

    cycles = seen.cycles * (seen.centres_mpa > lowest_threshold_mpa(seen))
    variance = relative_variance(squares, seen.maxima) * (1 + seen.correlation) / (1 - seen.correlation)
    values = intervals * (1 - seen.correlation) / (1 + seen.correlation)
    return (LEAST_CAUTION + (CAUTION - 1) / (1 + values / SETTLED_VALUES)) * max(
        cycles.sum() / intervals * variance / max(min(relative_variance(squares, cycles), 1.0), 1e-3), 1.0
    )


def relative_variance(values: np.ndarray, counts: np.ndarray) -> float:
    return float(counts @ values**2 * counts.sum() / (counts @ values) ** 2 - 1)


def power_variance(seen: Seen) -> tuple[float, float]:
    """The least and the most that the relative variance of a² can be, over that of random vibration."""
    cycles = seen.cycles * (seen.centres_mpa > lowest_threshold_mpa(seen))
    variance = max(relative_variance(seen.centres_mpa**2, cycles) / RANDOM_VARIANCE, 1e-4)
    margin = np.exp(SURE * 2 / np.sqrt(max(cycles.sum() / cluster_size(seen), 1.0)))
    return variance / margin, variance * margin


def least_tone_share(seen: Seen) -> float:
    """The least share of the power that a steady tone holds, by the moments of Rice's law."""
    return float(np.sqrt(max(1 - power_variance(seen)[1], 0)))


def lowest_threshold_mpa(seen: Seen) -> float:
    squares = seen.centres_mpa**2
    return LOWEST_THRESHOLD * float(np.sqrt(seen.cycles @ squares**2 / (seen.cycles @ squares)))


def fine_classes(low_mpa: float, high_mpa: float) -> tuple[np.ndarray, np.ndarray]:
    """Their edges and centres, 2% apart."""
    edges = low_mpa * 1.02 ** np.arange(np.log(high_mpa / low_mpa) / np.log(1.02) + 1)
    return edges, edges[:-1] * np.sqrt(1.02)


def damage_per_cycle(curve: SNCurve, amplitude_mpa: np.ndarray, mean_mpa: float) -> np.ndarray:
    return curve.damage(
        Cycles(amplitude_mpa, np.full(len(amplitude_mpa), mean_mpa), np.ones(len(amplitude_mpa)))
    )


def rate_of_counts(
    counts_per_s: np.ndarray, centres_mpa: np.ndarray, damage_each: np.ndarray, mean_mpa: float
) -> Rate:
    """From each draw's cycles in each class."""
    per_s = counts_per_s @ damage_each
    middle = per_s.argpartition(DRAWS // 2)[DRAWS // 2]
    cycles = Cycles(centres_mpa, np.full(len(centres_mpa), mean_mpa), counts_per_s[middle])
    return Rate(per_s, cycles, counts_per_s)


def added(one: Rate, other: Rate) -> Rate:
    per_s = one.per_s + other.per_s
    bursts = other.bursts if 5 * np.median(other.per_s) > np.median(per_s) else 0
    cycles = Cycles.of(one.cycles.table(), other.cycles.table())
    counts = np.hstack([one.counts, other.counts])
    return Rate(per_s, cycles, counts, bursts, wanders=one.wanders, drifting=one.drifting)

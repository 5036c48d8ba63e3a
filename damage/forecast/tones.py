"""Vibration that is bounded, as a tone is."""

from dataclasses import replace

import numpy as np

from damage.forecast.seen import (
    CAUTION,
    CROWDED_INTERVALS,
    DRIFTING,
    Rate,
    Seen,
    damage_per_cycle,
    least_tone_share,
    relative_variance,
)
from damage.sn_curve import SNCurve

MOST_WANDER = 1.0  # relative variance of the damage of intervals, beyond which rare ones do much of it
LEAST_DRIFT = 0.05  # of the damage: less does not matter
CROWDED_SHARE = 0.6  # of the power, which two classes hold only if it is a tone
BURST_RATIO = 1.25  # a burst is this many times the steady vibration, or more


def bounded_rate(seen: Seen, curve: SNCurve) -> Rate | None:
    """Vibration that dwells at its largest amplitude has shown all that it will do, unless that amplitude
    wanders by more than the curve's steepness forgives."""
    if (episodes := episodes_log_sd(seen)) is None:
        return None
    each = damage_per_cycle(curve, seen.centres_mpa, seen.mean_mpa)
    if not seen.maxima @ each > 0 or len(each) < 2:
        return replace(seen.as_measured(episodes), bounded=True)
    each = np.maximum(each / each.max(), 1e-100)
    slope = np.gradient(np.log(each), np.log(seen.centres_mpa))[seen.damage.argmax()]
    # Each overstates it: the first where a tone sits on the edge of a class, the second where it has pauses.
    variance = max(
        min(relative_variance(each, seen.maxima), np.expm1(min(slope**2 * seen.log_variance, 50))), 0
    )
    values = max(seen.maxima.sum() * (1 - seen.correlation) / (1 + seen.correlation) / CAUTION, 1.0)
    if (
        variance > MOST_WANDER
        and seen.maxima.sum() >= CROWDED_INTERVALS
        and not episodes
        and least_tone_share(seen)
    ):
        return None
    unseen = float(seen.wander.unseen.mean()) if seen.wander else 0.0
    # A steady rise spans √12 of its deviations. It matters if at that pace an hour would double the damage.
    drift = slope * np.sqrt(12 * seen.log_variance)
    drifting = unseen > DRIFTING and drift > max(LEAST_DRIFT, np.log(2) * min(seen.seconds / 3600, 1))
    log_sd = max(episodes, np.sqrt(np.log1p(variance * max(1 / values, unseen))))
    return replace(seen.as_measured(log_sd), bounded=True, drifting=bool(drifting))


def episodes_log_sd(seen: Seen) -> float | None:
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
    tone_mpa = tone_edge_mpa(seen)
    if tone_mpa and not seen.cycles[seen.edges_mpa[:-1] > BURST_RATIO * tone_mpa].any():
        return 0.0
    return None


def tone_edge_mpa(seen: Seen) -> float | None:
    """The upper edge of two classes in a row that hold most of the power, if there are such."""
    power = seen.cycles * seen.centres_mpa**2
    pairs = np.append(power[0], power[1:] + power[:-1])
    return float(seen.edges_mpa[pairs.argmax() + 1]) if pairs.max() > CROWDED_SHARE * power.sum() else None

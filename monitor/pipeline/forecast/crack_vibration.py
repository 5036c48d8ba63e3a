"""The vibration that a crack can expect: the forecast of the point that it watches, judged by its own law."""

from dataclasses import dataclass, replace

import numpy as np

from damage.forecast.loading import CLASSES, class_centres_mpa, classes_of, top_class
from damage.forecast.tail import DRAWS, independent
from damage.fracture.edge_crack import EdgeCrack
from damage.fracture.propagation import Ranges
from damage.histogram import Cycles
from damage.sn_curve import SNCurve
from monitor.pipeline.forecast.duty import Duty
from monitor.pipeline.forecast.wear import fatigue_wear
from monitor.points.loadings import Loadings
from monitor.records.checkpoint import SavedPoint
from monitor.records.histogram import stored_histogram
from monitor.settings.plan import Plan

BELOW_THRESHOLD = 30.0  # an exponent that is as good as a threshold, yet still ranks the draws below it
LEAST_THRESHOLD_MPA = 1e-3
CLASS_RATIO = 1.022
NEVER_PER_H = 1e-9  # a class that comes less often in every draw is left out


@dataclass(frozen=True)
class Expected:
    ranges: Ranges
    """In a running hour, in each draw, from the mildest draw up."""
    lacks: list[str]


def expected_vibration(
    watched: SavedPoint, crack: EdgeCrack, stress_ratio: float, plan: Plan, rated_rpm: float
) -> Expected:
    """`crack` has plain inputs and its present depth."""
    threshold_mpa = crack.threshold_mpa_sqrt_m / crack.unit_intensity(crack.crack_depth_mm) / 2 / stress_ratio
    exponent = float(crack.paris_exponent)
    law = SNCurve(
        max(float(threshold_mpa), LEAST_THRESHOLD_MPA), 1.0, exponent, max(BELOW_THRESHOLD, exponent)
    )
    loadings = Loadings(watched.loadings)
    loadings.recompute(SNCurve(**watched.constants["curve"]), law)
    records, duty = loadings.saved(), Duty.of(watched.figures, watched.exposure, plan)
    damage = sum(float(record["damage"].sum()) for record in records.values())
    judged = replace(watched, loadings=records, figures=replace(watched.figures, damage=damage))
    wear = fatigue_wear(judged, law, duty, plan, rated_rpm)

    parts = [
        (each.rate.cycles.amplitude_mpa, 3600 * share * independent(each.rate.counts, each.fit))
        for each, share in wear.steady
    ]
    for state, share in wear.passing.items():
        classes = records[state]["lowest"][0] + np.arange(CLASSES)
        counts = records[state]["cycles"][0] * (classes <= top_class(records[state]) + 1)
        parts.append((class_centres_mpa(classes), share * duty.starts_per_h * counts))
    seen = stored_histogram(watched.state)
    if not watched.constants.get("mean_stress_mpa"):
        parts.append(_slow_cycles(watched, seen, duty))
    amplitude_mpa = _as_measured(np.concatenate([np.empty(0), *(each for each, _ in parts)]), seen)
    counts = np.hstack([np.empty((DRAWS, 0)), *(np.broadcast_to(n, (DRAWS, len(a))) for a, n in parts)])
    amplitude_mpa, counts = _condensed(amplitude_mpa, counts, exponent)
    each = law.damage(Cycles(amplitude_mpa, np.zeros(len(amplitude_mpa)), np.ones(len(amplitude_mpa))))
    return Expected(Ranges(2 * stress_ratio * amplitude_mpa, counts[(counts @ each).argsort()]), wear.lacks)


def _slow_cycles(watched: SavedPoint, seen: Cycles, duty: Duty) -> tuple[np.ndarray, np.ndarray]:
    """Those that span intervals. They come with the starts, if there were any."""
    slow = classes_of(seen.amplitude_mpa) > max(map(top_class, watched.loadings.values()), default=-2) + 1
    per_h = 3600 / watched.figures.observed_s
    if duty.starts_seen and watched.loadings:
        per_h = duty.starts_per_h / duty.starts_seen
    return seen.amplitude_mpa[slow], seen.count[slow] * per_h


def _as_measured(amplitude_mpa: np.ndarray, seen: Cycles) -> np.ndarray:
    """A class's centre may lie across a threshold from the tone in it, so it gives way to the mean seen."""
    classes, of_seen = classes_of(amplitude_mpa), classes_of(seen.amplitude_mpa)
    size = classes.max(initial=0) + 1
    counts, sums = (
        np.bincount(of_seen, each, size)[classes] for each in (seen.count, seen.count * seen.amplitude_mpa)
    )
    known = (counts > 0) & (amplitude_mpa == class_centres_mpa(classes))
    return np.divide(sums, counts, out=amplitude_mpa.copy(), where=known)


def _condensed(
    amplitude_mpa: np.ndarray, counts: np.ndarray, exponent: float
) -> tuple[np.ndarray, np.ndarray]:
    """The states' classes in one set, each with the Σ n aᵐ that it has had."""
    kept = (counts.max(axis=0) > NEVER_PER_H) & (amplitude_mpa > 0)
    amplitude_mpa, counts = amplitude_mpa[kept], counts[:, kept]
    classes, places = np.unique(np.log(amplitude_mpa) // np.log(CLASS_RATIO), return_inverse=True)
    members, usual = np.eye(len(classes))[places], counts.mean(axis=0)
    powers = (usual * amplitude_mpa**exponent) @ members / (usual @ members)
    return powers ** (1 / exponent), counts @ members

"""The probability that a demand reaches a capacity: mean-value index, FORM, SORM and sampling.

The search for the design point is Zhang and Der Kiureghian's improved HL-RF iteration; the curvature
correction is Breitung's.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from damage.errors import AssessmentError
from damage.probability.case import Value
from damage.probability.sampling import SEED, C, defined, probability

Margin = Callable[[np.ndarray], np.ndarray]
"""g at each row of standard normal values. Failure is g ≤ 0."""

MOST_ITERATIONS = 300
TOLERANCE = 1e-5
STEP = 1e-4
CURVATURE_STEP = 0.02
STEP_FRACTIONS = 0.5 ** np.arange(24)[:, None]
REACH = 12.0  # the probability of an input beyond this many standard deviations is under 1e-32
SCOUTS, HALVINGS = 4096, 20  # points that look for the other outcome, and steps to where it begins
WORST_ERROR = 0.2
AGREEING_ERRORS = 2


@dataclass(frozen=True)
class Reliability:
    """Where FORM has no design point, its figures are absent and `beta` is that of the probability."""

    probability: float
    """The best estimate: SORM's where sampling bears it out, else sampling's."""
    beta: float
    mean_value_beta: float | None = None
    form_probability: float | None = None
    sorm_probability: float | None = None
    sampled_probability: float | None = None
    sampling_error: float | None = None
    design_point: dict[str, float] = field(default_factory=dict)
    sensitivities: dict[str, float] = field(default_factory=dict)
    """α of each uncertain input, the weightiest first. It is positive where more of the input does harm."""


def reliability(case: C, limit_state: Callable[[C], tuple[Value, Value]], seed: int = SEED) -> Reliability:
    """`limit_state` gives a realised case's capacity and its demand, which is not negative."""

    def sides(u: np.ndarray) -> list[np.ndarray]:
        return [np.broadcast_to(side, len(u)) for side in limit_state(case.realise(u))]

    def difference(u: np.ndarray) -> np.ndarray:
        return np.subtract(*sides(u))

    def log_ratio(u: np.ndarray) -> np.ndarray:
        """Nearly straight for power laws. Unlike a logarithm, it goes on through a capacity of zero."""
        return np.arcsinh(1e6 * np.divide(*sides(u))) - math.asinh(1e6)

    def fails(u: np.ndarray) -> np.ndarray:
        return np.less_equal(*map(defined, sides(u)))

    names = list(case.uncertain())
    with np.errstate(all="ignore"):
        for margin in (log_ratio, difference) if names else ():
            if found := _design_point(margin, len(names)):
                break
        else:
            return _by_sampling(fails, len(names), seed)
        u, alpha = found
        beta = float(alpha @ u)
        *rare, sampling_error = _rare_side(margin, fails, u, alpha, seed)
        best, sorm, sampled = (p if beta > 0 or p is None else 1 - p for p in rare)
        design = case.realise(u[None])
        assert best is not None
        return Reliability(
            probability=best,
            beta=beta,
            mean_value_beta=_mean_value_index(case, limit_state),
            form_probability=float(ndtr(-beta)),
            sorm_probability=sorm,
            sampled_probability=sampled,
            sampling_error=sampling_error,
            design_point={name: float(getattr(design, name)[0]) for name in names},
            sensitivities={names[i]: float(alpha[i]) + 0.0 for i in np.argsort(-np.abs(alpha))},
        )


def _design_point(margin: Margin, dimensions: int) -> tuple[np.ndarray, np.ndarray] | None:
    """The point of g = 0 nearest the origin and α there, or None if the search does not converge."""
    u = np.zeros(dimensions)
    for _ in range(MOST_ITERATIONS):
        g, gradient = _slope(margin, u)
        steepness = float(np.linalg.norm(gradient))
        if not (math.isfinite(g) and 0 < steepness < math.inf):
            return None
        alpha, scale = -gradient / steepness, max(float(np.linalg.norm(u)), 1)
        target = alpha * (alpha @ u + g / steepness)
        if abs(g) / steepness < TOLERANCE * scale and np.linalg.norm(target - u) < 100 * TOLERANCE * scale:
            return target, alpha
        penalty = 2 * max(scale, float(np.linalg.norm(target))) / steepness
        trials = u + STEP_FRACTIONS * (target - u)
        merits = (trials**2).sum(axis=1) / 2 + penalty * np.abs(margin(trials))
        better = merits < u @ u / 2 + penalty * abs(g)
        if not better.any():
            return None
        u = trials[np.where(better, merits, np.inf).argmin()]
    return None


def _slope(margin: Margin, u: np.ndarray) -> tuple[float, np.ndarray]:
    steps = STEP * np.eye(len(u))
    values = margin(np.vstack([u, u + steps, u - steps]))
    ahead, behind = values[1:].reshape(2, -1)
    return float(values[0]), (ahead - behind) / (2 * STEP)


def _by_sampling(fails: Callable[[np.ndarray], np.ndarray], dimensions: int, seed: int) -> Reliability:
    """For a limit state that jumps or is flat, as at a threshold. Samples are drawn about the nearest point
    at which the outcome is not that of the medians."""
    usual = bool(fails(np.zeros((1, dimensions)))[0])
    random = np.random.default_rng(seed)
    scouts = np.array([*product((-REACH, REACH), repeat=dimensions)])
    nearest = None
    for spread in (REACH / 3, 1.0, 0.3) if dimensions else ():
        about = random.normal(0, spread, (SCOUTS, dimensions))
        scouts = np.vstack([scouts, about] if nearest is None else [nearest, 1.2 * nearest + about])
        scouts = scouts[fails(scouts) != usual]
        if not len(scouts):
            break
        low, high = np.zeros((len(scouts), 1)), np.ones((len(scouts), 1))
        for _ in range(HALVINGS):
            middle = (low + high) / 2
            beyond = (fails(middle * scouts) != usual)[:, None]
            low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
        nearest = min(high * scouts, key=np.linalg.norm)
    if nearest is None:
        return Reliability(1.0, -math.inf) if usual else Reliability(0.0, math.inf)
    rare, error = _sampled(lambda points: fails(points) != usual, nearest, seed)
    sampled, beta = (1 - rare, ndtri(rare)) if usual else (rare, -ndtri(rare))
    return Reliability(sampled, float(beta), sampled_probability=sampled, sampling_error=error)


def _rare_side(
    margin: Margin, fails: Callable[[np.ndarray], np.ndarray], u: np.ndarray, alpha: np.ndarray, seed: int
) -> tuple[float, float | None, float, float]:
    """The best, SORM and sampled probability of the side away from the origin, and the sampling error."""
    beta = float(alpha @ u)
    stretches = 1 + beta * _curvatures(margin, u, alpha)
    sorm = float(ndtr(-abs(beta)) / np.sqrt(stretches.prod())) if (stretches > 0).all() else None
    sampled, error = _sampled(lambda points: fails(points) == (beta > 0), u, seed)
    agrees = sorm is not None and abs(sorm - sampled) <= AGREEING_ERRORS * error
    return sorm if sorm is not None and agrees else sampled, sorm and min(sorm, 1.0), sampled, error


def _sampled(happens: Margin, centre: np.ndarray, seed: int) -> tuple[float, float]:
    sampled, error = probability(happens, centre, seed)
    if error > WORST_ERROR * sampled > 1e-30:
        raise AssessmentError(
            f"sampling did not converge ({sampled:.2g} ± {error:.2g}): narrow any very wide distribution"
        )
    return min(sampled, 1.0), error


def _curvatures(margin: Margin, u: np.ndarray, alpha: np.ndarray) -> np.ndarray:
    tangents = CURVATURE_STEP * np.linalg.qr(np.column_stack([alpha, np.eye(len(u))]))[0].T[1:]
    if not len(tangents):
        return np.empty(0)
    hessian = sum(
        i * j * margin((u + i * tangents[:, None] + j * tangents).reshape(-1, len(u)))
        for i, j in product((1, -1), repeat=2)
    ) / (4 * CURVATURE_STEP**2 * np.linalg.norm(_slope(margin, u)[1]))
    if not np.isfinite(hessian).all():
        return np.array([np.nan])
    return np.linalg.eigvalsh(np.reshape(hessian, (len(tangents), -1)))


def _mean_value_index(case: C, limit_state: Callable[[C], tuple[Value, Value]]) -> float:
    """g(means) / √Σ(sd ∂g/∂x)² for g = capacity − demand. It changes when g is rewritten."""

    def linear(u: np.ndarray) -> np.ndarray:
        values = {name: x.mean + x.sd * column for (name, x), column in zip(inputs.items(), u.T, strict=True)}
        return np.broadcast_to(np.subtract(*limit_state(replace(case.at_means(), **values))), len(u))

    inputs = case.uncertain()
    g, gradient = _slope(linear, np.zeros(len(inputs)))
    return float(g / np.linalg.norm(gradient))


def failure_figures(result: Reliability, name: str = "failure_probability") -> dict[str, Any]:
    """A result as an assessment reports it."""
    figures = {key: value for key, value in vars(result).items() if value is not None and value != {}}
    if result.sensitivities:
        figures["most_important_input"] = next(iter(result.sensitivities))
    return {name: figures.pop("probability"), **figures}

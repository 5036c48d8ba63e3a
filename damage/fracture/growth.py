"""Integrating a crack's growth over its depth. Depths may be arrays, with one entry for each sample."""

from collections.abc import Callable

import numpy as np

from damage.probability.case import Value

OfDepth = Callable[[Value], Value]

NODES, WEIGHTS = np.polynomial.legendre.leggauss(24)
HALVINGS = 44  # narrow nine decades of depth to about one part in 10¹²
MOST_NEWTON_STEPS = 44
NEWTON_TOLERANCE = 1e-6  # of the depth


def paris_rate(coefficient: Value, exponent: Value, intensity_range: Value) -> Value:
    """Paris's law above the threshold, da/dN = C ΔKᵐ: in mm a cycle, for ΔK in MPa√m."""
    return coefficient * intensity_range**exponent


@np.errstate(divide="ignore", over="ignore", invalid="ignore")
def time_between(rate: OfDepth, first: Value, last: Value, panels: int = 1) -> Value:
    """∫ da / rate(a), by Gauss's rule in ln a. It is negative if the crack is already past `last`.

    More `panels` are needed only for a rate that jumps.
    """
    span = np.log(last / first)
    # Nodes go on a new first axis, ahead of the samples that any input of the rate may have.
    shape = (-1, *[1] * np.broadcast(span, rate(first)).ndim)
    places = (np.arange(panels)[:, None] + (NODES + 1) / 2).reshape(shape) / panels
    depths = first * np.exp(span * places)
    total = (np.tile(WEIGHTS, panels).reshape(shape) * depths / rate(depths)).sum(axis=0)
    return np.where(span == 0, 0.0, span * total / (2 * panels))


def depth_where(rising: OfDepth, level: Value, low: Value, high: Value, halvings: int = HALVINGS) -> Value:
    """The depth at which a rising function reaches `level`, or the nearer of `low` and `high`."""
    # Bisection in ln a. SciPy's elementwise.find_root takes three times as long for one crack, and moves the
    # critical depth by 5e-13 of itself, so a stored crack's damage would not replay to the bit.
    for _ in range(halvings):
        middle = np.sqrt(low * high)
        beyond = rising(middle) >= level
        low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
    return np.sqrt(low * high)


@np.errstate(over="ignore", invalid="ignore")
def depth_after(rate: OfDepth, first: Value, last: Value, time: Value, panels: int = 1) -> Value:
    """The depth after `time`, at most `last`. From the shallow side, Newton's method never overshoots."""
    depth = first
    for _ in range(MOST_NEWTON_STEPS):
        step = np.nan_to_num((time - time_between(rate, first, depth, panels)) * rate(depth))
        depth, before = np.clip(depth + step, first, np.maximum(first, last)), depth
        if np.all(depth - before <= NEWTON_TOLERANCE * depth):
            break
    return depth

"""Integrating a smooth rate of growth over depth. Depths may be arrays, with one entry for each sample."""

from collections.abc import Callable

import numpy as np

from damage.probability.case import Value

OfDepth = Callable[[Value], Value]

NODES, WEIGHTS = np.polynomial.legendre.leggauss(24)
HALVINGS = 44  # narrow nine decades of depth to about one part in 10¹²


def paris_rate(coefficient: Value, exponent: Value, intensity_range: Value) -> Value:
    """Paris's law above the threshold, da/dN = C ΔKᵐ: in mm a cycle, for ΔK in MPa√m."""
    return coefficient * intensity_range**exponent


@np.errstate(divide="ignore", over="ignore", invalid="ignore")
def time_between(rate: OfDepth, first: Value, last: Value) -> Value:
    """∫ da / rate(a), by Gauss's rule in ln a. It is negative if the crack is already past `last`."""
    span = np.log(last / first)
    # Nodes go on a new first axis, ahead of the samples that any input of the rate may have.
    shape = (-1, *[1] * np.broadcast(span, rate(first)).ndim)
    depths = first * np.exp(span * (NODES.reshape(shape) + 1) / 2)
    total = (WEIGHTS.reshape(shape) * depths / rate(depths)).sum(axis=0)
    return np.where(span == 0, 0.0, span * total / 2)


def depth_where(rising: OfDepth, level: Value, low: Value, high: Value) -> Value:
    """The depth at which a rising function reaches `level`, or the nearer of `low` and `high`."""
    # Bisection in ln a. SciPy's elementwise.find_root takes three times as long for one crack.
    for _ in range(HALVINGS):
        middle = np.sqrt(low * high)
        beyond = rising(middle) >= level
        low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
    return np.sqrt(low * high)

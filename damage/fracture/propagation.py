"""The one calculation of an edge crack's growth, for an assessment, a measured history and a forecast.

    da/dt = C (K/σ)ᵐ Σ n Δσᵐ + t_creep D (C*)^φ,    summed over the ranges whose ΔK is above the threshold

The rate jumps at each depth where another range passes the threshold, so it is integrated between those.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self, TypeVar

import numpy as np

from damage.fracture.edge_crack import (
    CREEP,
    DEEPEST,
    EdgeCrack,
    c_star,
    geometry_factor,
    reference_stress_mpa,
    unit_intensity,
)
from damage.fracture.growth import paris_rate
from damage.jit import formula, kernel
from damage.probability.case import Value

C = TypeVar("C", bound=EdgeCrack)

CONSTANTS = (
    *("width_mm", "stress_mpa", "constraint_factor"),
    *("paris_mm_per_cycle", "paris_exponent", "threshold_mpa_sqrt_m"),
    *CREEP,
)
SAMPLE = np.dtype(
    [
        (name, "f8")
        for name in (*CONSTANTS, "depth_mm", "last_mm", "time", "creep_h", "gain", "speed_factor", "draw")
    ]
)
WIDEST, NARROW = 1.5, 1.02  # ratios of depth. Gauss's rule is good to 1e-7 over them with 6 and 2 nodes
WIDE_RULE, NARROW_RULE = (np.array(np.polynomial.legendre.leggauss(nodes)) for nodes in (6, 2))
SMALL_STEP = 1e-4  # of the depth, which the midpoint rule takes at once
MOST_NEWTON_STEPS, NEWTON_TOLERANCE = 30, 1e-10

# The equations stay plain NumPy where they are written, so that an assessment need not import Numba for them.
for _equation in (geometry_factor, unit_intensity, reference_stress_mpa, c_star, paris_rate):
    formula(_equation)

# K tells the depth but for F, which is smooth enough against K to be read off a table.
_FRACTIONS = np.linspace(1e-6, DEEPEST**0.5, 1 << 16) ** 2
_SHAPES = np.sqrt(np.pi * _FRACTIONS) * geometry_factor(_FRACTIONS)
TABLE_STEPS, LARGEST_SHAPE = 4096, float(_SHAPES[-1])
FACTOR_BY_SHAPE = np.interp(
    np.linspace(0, LARGEST_SHAPE, TABLE_STEPS + 1), _SHAPES, geometry_factor(_FRACTIONS)
)


@formula
def depth_at_unit_intensity(unit: float, width_mm: float) -> float:
    """The inverse of `unit_intensity` to 1e-7. Infinite beyond the deepest crack."""
    place = unit / math.sqrt(width_mm / 1000) / LARGEST_SHAPE * TABLE_STEPS
    if not place < TABLE_STEPS:
        return math.inf
    low, high = FACTOR_BY_SHAPE[int(place)], FACTOR_BY_SHAPE[int(place) + 1]
    return 1000 / math.pi * (unit / (low + (high - low) * (place - int(place)))) ** 2


@kernel
def _rate(x: np.void, depth: float, moment: float, creep_h: float) -> Value:
    unit = unit_intensity(depth, x["width_mm"])
    rate = paris_rate(x["paris_mm_per_cycle"] * moment, x["paris_exponent"], unit) if moment > 0 else 0.0
    if creep_h * x["norton_b_per_h"] > 0:
        reference = reference_stress_mpa(x["stress_mpa"], x["constraint_factor"], depth / x["width_mm"])
        at_tip = c_star(x["norton_b_per_h"], x["norton_exponent"], reference, x["stress_mpa"] * unit)
        rate += creep_h * x["creep_growth_mm_per_h"] * at_tip ** x["creep_growth_exponent"]
    return rate


@kernel
def _time(x: np.void, low: float, high: float, moment: float, creep_h: float) -> float:
    """∫ da / rate, by Gauss's rule in ln a."""
    rule, span, total = NARROW_RULE if high < NARROW * low else WIDE_RULE, math.log(high / low), 0.0
    for node in range(rule.shape[1]):
        depth = low * math.exp(span * (rule[0, node] + 1) / 2)
        total += rule[1, node] * depth / _rate(x, depth, moment, creep_h)
    return span * total / 2


@kernel
def _depth_after(x: np.void, first: float, time: float, moment: float, creep_h: float) -> float:
    """From the shallow side, Newton's method never overshoots."""
    depth = first + time * _rate(x, first, moment, creep_h)
    for _ in range(MOST_NEWTON_STEPS):
        step = (time - _time(x, first, depth, moment, creep_h)) * _rate(x, depth, moment, creep_h)
        depth += step
        if step <= NEWTON_TOLERANCE * depth:
            break
    return depth


@kernel
def _next_threshold(x: np.void, ranges: np.ndarray, idle: int, scale: float) -> float:
    """The depth at which the largest of the `idle` ranges passes the threshold."""
    if not idle:
        return math.inf
    return depth_at_unit_intensity(x["threshold_mpa_sqrt_m"] / (scale * ranges[idle - 1]), x["width_mm"])


@kernel
def _advance(
    x: np.void,
    depth: float,
    creep_h: float,
    vibration: np.ndarray,
    vibration_moments: np.ndarray,
    speed: np.ndarray,
    speed_moments: np.ndarray,
) -> tuple[float, float]:
    """The depth after the sample's time, at most its last; and the time that this took."""
    gain, stress, last, spent = x["gain"], x["stress_mpa"], x["last_mm"], 0.0
    least_mpa = x["threshold_mpa_sqrt_m"] / unit_intensity(depth, x["width_mm"])
    idle_vibration = int(np.searchsorted(vibration, least_mpa / gain, "right"))
    idle_speed = int(np.searchsorted(speed, least_mpa / stress, "right"))
    by_vibration, by_speed = gain ** x["paris_exponent"], x["speed_factor"] * stress ** x["paris_exponent"]
    while depth < last:
        moment = by_vibration * vibration_moments[idle_vibration] + by_speed * speed_moments[idle_speed]
        rate, left = _rate(x, depth, moment, creep_h), x["time"] - spent
        if not rate > 0:
            return depth, x["time"]
        vibration_mm = _next_threshold(x, vibration, idle_vibration, gain)
        speed_mm = _next_threshold(x, speed, idle_speed, stress)
        end = max(min(last, vibration_mm, speed_mm, WIDEST * depth), depth)
        if rate * left < min(SMALL_STEP * depth, (end - depth) / 2):
            return depth + left * _rate(x, depth + rate * left / 2, moment, creep_h), x["time"]
        needed = _time(x, depth, end, moment, creep_h)
        if needed > left:
            return min(_depth_after(x, depth, left, moment, creep_h), end), x["time"]
        depth, spent = end, spent + needed
        idle_vibration -= vibration_mm <= end
        idle_speed -= speed_mm <= end
    return depth, spent


@kernel
def _advance_each(
    samples: np.ndarray,
    vibration: np.ndarray,
    vibration_moments: np.ndarray,
    speed: np.ndarray,
    speed_moments: np.ndarray,
) -> np.ndarray:
    results = np.empty((2, len(samples)))
    for n, x in enumerate(samples):
        moments = vibration_moments[int(x["draw"])]
        results[0, n], results[1, n] = _advance(
            x, x["depth_mm"], x["creep_h"], vibration, moments, speed, speed_moments
        )
    return results


@kernel
def _moments(ranges: np.ndarray, counts: np.ndarray, exponent: float) -> np.ndarray:
    """Σ n Δᵐ from each of the rising ranges up, and then 0."""
    sums = np.zeros(len(ranges) + 1)
    for n in range(len(ranges) - 1, -1, -1):
        sums[n] = sums[n + 1] + counts[n] * ranges[n] ** exponent
    return sums


@kernel
def _advance_in_turn(
    sample: np.ndarray,
    creep_h: np.ndarray,
    vibration: tuple[np.ndarray, np.ndarray, np.ndarray],
    speed: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> np.ndarray:
    x, depths = sample[0], np.empty(len(creep_h) + 1)
    depths[0] = x["depth_mm"]
    for row in range(len(creep_h)):
        loads = []
        for ranges, counts, bounds in (vibration, speed):
            order = bounds[row] + np.argsort(ranges[bounds[row] : bounds[row + 1]])
            loads.append((ranges[order], _moments(ranges[order], counts[order], x["paris_exponent"])))
        depths[row + 1], _ = _advance(x, depths[row], creep_h[row], *loads[0], *loads[1])
    return depths


class Ranges(NamedTuple):
    """Cycles by their range. A count of -1 beside one of 1 makes a cycle grow from one range to another."""

    sizes: np.ndarray
    counts: np.ndarray
    """For vibration that is in doubt, a row for each draw."""

    @classmethod
    def joined(cls, *parts: "Ranges") -> Self:
        return cls(*(np.concatenate(columns, axis=-1) for columns in zip(*parts, strict=True)))

    def times(self, factor: Value) -> "Ranges":
        return Ranges(self.sizes, self.counts * factor)

    def moments(self, exponent: float) -> tuple[np.ndarray, np.ndarray]:
        """The sizes, rising, and for each draw Σ n Δᵐ from each of them up."""
        order = self.sizes.argsort(kind="stable")
        sizes = self.sizes[order]
        return sizes, np.array([_moments(sizes, row[order], exponent) for row in np.atleast_2d(self.counts)])


NO_RANGES, A_START = Ranges(np.empty(0), np.empty(0)), Ranges(np.ones(1), np.ones(1))


@dataclass(frozen=True)
class Loads:
    """What a crack meets in a unit of time, evenly mixed. A `Value` may differ from sample to sample."""

    vibration: Ranges = NO_RANGES
    """In MPa."""
    speed: Ranges = NO_RANGES
    """Of (speed / rated speed)², and so in units of the steady stress."""
    hot_h: Value = 0.0
    creep_h: Value = 0.0
    """The hours at rated speed that would creep as much."""
    gain: Value = 1.0
    """Of the vibration's stresses."""
    draw: Value = 0
    """Which row of the vibration's counts holds."""
    speed_factor: Value = 1.0
    """Of the number of speed cycles."""

    def life(self, crack: EdgeCrack, last_mm: Value) -> Value:
        """The time to a depth. It is negative for a crack already past it, so that it is smooth there."""
        first_mm = crack.crack_depth_mm
        shallow = replace(crack, crack_depth_mm=np.minimum(first_mm, last_mm))
        time = self._grow(shallow, np.maximum(first_mm, last_mm), math.inf)[1]
        return np.where(first_mm > last_mm, -time, time)

    def aged(self, crack: C, last_mm: Value, time: float = 1.0) -> C:
        """The crack after this time, in which it grows no further than `last_mm`."""
        return replace(
            crack,
            crack_depth_mm=self._grow(crack, last_mm, time)[0],
            incubation_h=np.maximum(crack.incubation_h - self.hot_h * time, 0),
        )

    @np.errstate(divide="ignore", invalid="ignore")
    def _grow(self, crack: EdgeCrack, last_mm: Value, time: float) -> tuple[Value, Value]:
        depth_mm, spent = crack.crack_depth_mm, 0.0
        if np.any(crack.incubation_h):
            wait = np.where(crack.incubation_h > 0, np.divide(crack.incubation_h, self.hot_h), 0.0)
            depth_mm, spent = self._advance(crack, depth_mm, last_mm, np.minimum(wait, time), 0.0)
        left = np.where(spent < time, time - spent, 0.0)
        depth_mm, more = self._advance(crack, depth_mm, last_mm, left, self.creep_h)
        return depth_mm, spent + more

    def _advance(
        self, crack: EdgeCrack, depth_mm: Value, last_mm: Value, time: Value, creep_h: Value
    ) -> np.ndarray:
        own = {"gain": self.gain, "speed_factor": self.speed_factor, "draw": self.draw}
        samples = _samples(crack, depth_mm=depth_mm, last_mm=last_mm, time=time, creep_h=creep_h, **own)
        # Only an assessment lets the exponent scatter, and its one range of 1 has the same moment for all.
        exponent = float(samples["paris_exponent"].flat[0])
        speed, [speed_moments] = self.speed.moments(exponent)
        results = _advance_each(samples.ravel(), *self.vibration.moments(exponent), speed, speed_moments)
        return results.reshape(2, *samples.shape)


def _samples(crack: EdgeCrack, **others: Value) -> np.ndarray:
    columns = {name: value for name in CONSTANTS if (value := getattr(crack, name)) is not None} | others
    samples = np.zeros(np.broadcast_shapes(*map(np.shape, columns.values())), SAMPLE)
    for name, value in columns.items():
        samples[name] = value
    return samples


def depths_in_turn(
    crack: EdgeCrack,
    last_mm: float,
    creep_h: np.ndarray,
    vibration: tuple[Ranges, np.ndarray],
    speed: tuple[Ranges, np.ndarray],
) -> np.ndarray:
    """The depth of a crack with plain inputs now and after each of some periods.

    With each kind of range comes the place where each period's end.
    """
    sample = _samples(crack, depth_mm=crack.crack_depth_mm, last_mm=last_mm, time=1, gain=1, speed_factor=1)
    loads = (
        (*map(np.ascontiguousarray, ranges), np.append(0, ends).astype(np.int64))
        for ranges, ends in (vibration, speed)
    )
    return _advance_in_turn(sample.reshape(1), np.ascontiguousarray(creep_h), *loads)

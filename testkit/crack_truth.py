"""The example crack by quadrature and cycle by cycle, written apart from the product's calculation."""

import math

import rainflow
from scipy.integrate import quad
from scipy.optimize import brentq

WIDTH_MM, STRESS_MPA, PARIS = 20.0, 102.5, 3e-8


def unit_k(depth_mm):
    x = depth_mm / WIDTH_MM
    t = math.pi * x / 2
    tada = math.sqrt(math.tan(t) / t) * (0.752 + 2.02 * x + 0.37 * (1 - math.sin(t)) ** 3) / math.cos(t)
    return math.sqrt(math.pi * depth_mm / 1000) * tada


def depth_at(unit):
    return brentq(lambda depth: unit_k(depth) - unit, 1e-6, 15)


def per_cycle(depth_mm, range_mpa, threshold=0.0, paris=PARIS):
    k = range_mpa * unit_k(depth_mm)
    return paris * k**3 if k > threshold else 0.0


def creep_per_h(depth_mm, stress_mpa=STRESS_MPA, norton_b=1.94e-24):
    x = depth_mm / WIDTH_MM
    reference = stress_mpa / (2 / math.sqrt(3) * (1 - x - 1.232 * x**2 + x**3))
    return 9.5 * (norton_b * reference**7.4 * (stress_mpa * unit_k(depth_mm)) ** 2) ** 0.89


def life(rate, first_mm=1.0, last_mm=7.0, jumps=()):
    inside = [depth for depth in jumps if first_mm < depth < last_mm]
    return quad(lambda depth: 1 / rate(depth), first_mm, last_mm, points=inside or None, limit=200)[0]


def speed_cycles(squared):
    """The range of each cycle, by a peer's rainflow. Of the half cycles, a rise counts whole."""
    turns = [value for n, value in enumerate(squared) if n == 0 or value != squared[n - 1]]
    if len(turns) < 3:
        return [turns[1] - turns[0]] if turns[1:] > turns[:1] else []
    cycles = rainflow.extract_cycles(turns)
    return [size for size, _, count, start, end in cycles if count == 1 or turns[end] > turns[start]]

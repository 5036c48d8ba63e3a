"""Histories of a rotor's starts, and their stress and damage by none of the product's code."""

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from testkit.continuous import peer_cycles

BORE_M, OUTER_M, CONDUCTIVITY, CAPACITY = 0.05, 0.2, 30.0, 7820 * 600.0
MPA_PER_K = 176580 * 13.7e-6 / 0.7
HOT_C, HALL_C, COOLING_H = 505.0, 30.0, 50.0


def finite_differences(times_s, outside_c, heat_transfer=None, step_s=5.0, nodes=121):
    """Implicit steps (BDF2) on an even mesh: times, and the temperatures of surface, mean and bore."""
    r, dr = np.linspace(BORE_M, OUTER_M, nodes, retstep=True)
    areas = np.diff(np.r_[BORE_M, r[:-1] + dr / 2, OUTER_M] ** 2) / 2
    links = CONDUCTIVITY * (r[:-1] + dr / 2) / dr
    film = (heat_transfer or 1e12) * OUTER_M
    flow = np.diag(np.r_[links, film] + np.r_[0, links]) - np.diag(links, 1) - np.diag(links, -1)
    mass = CAPACITY * areas / step_s
    factors, times = lu_factor(np.diag(1.5 * mass) + flow), np.arange(0, times_s[-1] + 1e-9, step_s)
    now = before = np.full(nodes, float(outside_c[0]))
    found = []
    for outside in np.interp(times, times_s, outside_c):
        heat = mass * (2 * now - before / 2)
        heat[-1] += film * outside
        before, now = now, lu_solve(factors, heat, check_finite=False)
        found.append((now[-1], areas @ now / areas.sum(), now[0]))
    return times, *np.transpose(found)


def miner(stress_mpa, concentration=1.5):
    """Of the curve through (300 MPa, 1e6) and (1000 MPa, 1e3)."""
    slope = np.diff(stress_mpa := stress_mpa[np.r_[True, np.diff(stress_mpa) != 0]])
    amplitude, _, count = peer_cycles(stress_mpa[np.r_[True, slope[1:] * slope[:-1] < 0, True]])
    return count @ (2 * concentration * amplitude / 300) ** (3 / np.log10(1000 / 300)) / 1e6


def two_shifting(standstills_h, running_h=16, heating_min=60):
    """A reading a minute: after each standstill the machine runs up, is heated and loaded, and stops."""
    parts, run = [], np.arange(running_h * 60.0)
    end = len(run)
    for hours in standstills_h:
        cooling = HALL_C + (HOT_C - 40 - HALL_C) * np.exp(-np.arange(hours * 60) / 60 / COOLING_H)
        steam = np.interp(run, [0, heating_min, end - 60, end - 30], [cooling[-1], HOT_C, HOT_C, HOT_C - 40])
        speed = np.interp(run, [0, 15, end - 30, end], [0, 3000, 3000, 0])
        load = np.interp(run, [heating_min / 2, heating_min + 30, end - 60, end - 31], [0, 250, 250, 0])
        parts += [np.array([cooling, 0 * cooling + 3, 0 * cooling]), np.array([steam, speed, load])]
    steam, speed, load = np.hstack(parts)
    return {"steam": steam, "speed": speed, "load": load, "pressure": 9.4 * load / 250}

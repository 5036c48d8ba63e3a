"""Radial conduction in a long hollow cylinder with an insulated bore, driven by one outside temperature.

ρc ∂T/∂t = (λ/r) ∂(r ∂T/∂r)/∂r is split into the modes of a finite-volume mesh. Each lags the outside
temperature u by a, with da/dt = du/dt − a/τ, which has an exact solution where u is linear in time.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from damage.jit import kernel

MODES = 32  # the stress of a steady ramp is then within 0.1% of the closed form
SURFACE, MEAN, BORE = range(3)
LOOK_EVERY_S = 15.0  # for a peak between readings: after a step of the steam, one takes minutes to build
EVEN_UP_TO_S, LOOK_AGAIN_AFTER = 600.0, 1 / 8  # of the time since the reading, as all change is slow by then
NO_LAG_K = 1e-30  # keeps a steady state out of the subnormal numbers, which are slow
SETTLES_AFTER = 3  # time constants, which leave 5% of an error in the metal's temperatures
NO_HOLDS = np.empty(0, np.int64), np.empty(0)


@dataclass(frozen=True)
class Conduction:
    time_constants_s: np.ndarray
    weights: np.ndarray
    """Each mode's share of the lag of the `SURFACE`, the `MEAN` and the `BORE`."""

    @classmethod
    def of(
        cls,
        bore_radius_mm: float,
        outer_radius_mm: float,
        conductivity_w_m_k: float,
        heat_capacity_j_m3_k: float,
        heat_transfer_w_m2_k: float | None = None,
    ) -> Self:
        """Without a coefficient of heat transfer, the outside temperature is the surface's own."""
        spacing = np.sin(np.linspace(0, np.pi / 2, MODES + 1))  # finest at the surface
        faces = (bore_radius_mm + (outer_radius_mm - bore_radius_mm) * spacing) / 1000
        centres, areas = (faces[1:] + faces[:-1]) / 2, np.diff(faces**2) / 2
        resistances = faces[1:] ** -1 * np.diff(centres, append=faces[-1]) / conductivity_w_m_k
        film = 1 / (heat_transfer_w_m2_k * faces[-1]) if heat_transfer_w_m2_k else 0.0
        resistances[-1] += film
        outward = 1 / resistances
        stiffness = np.diag(outward + np.append(0, outward[:-1]))
        stiffness -= np.diag(outward[:-1], 1) + np.diag(outward[:-1], -1)
        root = np.sqrt(heat_capacity_j_m3_k * areas)
        rates, vectors = np.linalg.eigh(stiffness / np.outer(root, root))
        shapes = vectors / root[:, None] * (root @ vectors)  # which add up to 1 in every cell
        weights = [shapes[-1] * film / resistances[-1], areas @ shapes / areas.sum(), shapes[0]]
        return cls(1 / rates, np.array(weights))

    def follow(
        self,
        lags_k: np.ndarray,
        steps_s: np.ndarray,
        rises_k: np.ndarray,
        holds: tuple[np.ndarray, np.ndarray] = NO_HOLDS,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Carry the modes' `lags_k`, in place, through steps in which the outside temperature rises evenly.
        A rise of NaN leaves the metal evenly warm.

        Gives for each step how far `SURFACE`, `MEAN` and `BORE` lag at its end; and surface less mean
        temperature at its two extremes, in their order, and at its end. Each of `holds` is a number of steps,
        in rising order, and a time in s. Last come the lags, had the temperature held so long after so many.
        """
        return _follow(self.time_constants_s, self.weights, lags_k, steps_s, rises_k, *holds)

    @property
    def settle_ns(self) -> int:
        """For how long an error in the metal's temperatures lasts."""
        return round(SETTLES_AFTER * self.time_constants_s.max() * 1e9)

    def fading(self, errors_k: np.ndarray, times_s: np.ndarray) -> np.ndarray:
        """What is left at each time of errors at `SURFACE`, `MEAN` and `BORE`, which lie along the last axis.

        They are taken to be those of the two slowest modes, which mean and bore tell apart.
        """
        modes_k = errors_k[..., MEAN:] @ np.linalg.inv(self.weights[MEAN:, :2]).T
        left = np.exp(-times_s[:, None] / self.time_constants_s[:2])
        return (modes_k[..., None, :] * left) @ self.weights[:, :2].T

    def ramp_difference(self, duration_s: float) -> float:
        """Surface less mean temperature at the end of an even rise of 1 K."""
        return float(self.follow(np.zeros(MODES), np.array([duration_s]), np.ones(1))[1].max())


@kernel
def _held(
    time_constants_s: np.ndarray, weights: np.ndarray, lags_k: np.ndarray, hold_s: float, found: np.ndarray
) -> None:
    for n in range(MODES):
        lag = lags_k[n] * math.exp(-hold_s / time_constants_s[n]) if hold_s else lags_k[n]
        for place in range(3):
            found[place] += weights[place, n] * lag


@kernel
def _follow(
    time_constants_s: np.ndarray,
    weights: np.ndarray,
    lags_k: np.ndarray,
    steps_s: np.ndarray,
    rises_k: np.ndarray,
    held_after: np.ndarray,
    holds_s: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """See `Conduction.follow`. Each step is taken in parts, so that a peak within it is seen."""
    ends, differences = np.zeros((len(steps_s), 3)), np.zeros((len(steps_s), 3))
    decays, gains_s, known_s = np.empty(MODES), np.empty(MODES), 0.0
    held, hold = np.zeros((len(holds_s), 3)), 0
    for i in range(len(steps_s) + 1):
        while hold < len(holds_s) and held_after[hold] == i:
            _held(time_constants_s, weights, lags_k, holds_s[hold], held[hold])
            hold += 1
        if i == len(steps_s):
            break
        if np.isnan(rises_k[i]):
            lags_k[:] = 0
            continue
        step_s, done_s, difference = steps_s[i], 0.0, 0.0
        lowest, highest, falls, before = np.inf, -np.inf, False, 0.0
        for n in range(MODES):
            before += (weights[MEAN, n] - weights[SURFACE, n]) * lags_k[n]
        while step_s - done_s > 1e-12 * step_s:
            if step_s <= EVEN_UP_TO_S:
                part_s = step_s / math.ceil(step_s / LOOK_EVERY_S)
            else:
                part_s = min(max(LOOK_EVERY_S, done_s * LOOK_AGAIN_AFTER), step_s - done_s)
            if part_s != known_s:
                for n in range(MODES):
                    lost = -math.expm1(-part_s / time_constants_s[n])
                    decays[n], gains_s[n] = 1 - lost, lost * time_constants_s[n]
            known_s, done_s, difference, rate = part_s, done_s + part_s, 0.0, rises_k[i] / step_s
            for n in range(MODES):
                lag = lags_k[n] * decays[n] + rate * gains_s[n]
                lags_k[n] = lag if abs(lag) > NO_LAG_K else 0.0
                difference += (weights[MEAN, n] - weights[SURFACE, n]) * lags_k[n]
            if difference > highest:
                highest, falls = difference, False
            if difference < lowest:
                lowest, falls = difference, True
        differences[i, 0], differences[i, 1] = (highest, lowest) if falls else (lowest, highest)
        if (before > highest) if falls else (before < lowest):  # the first is then no turning point
            differences[i, 0] = differences[i, 1]
        differences[i, 2] = difference
        _held(time_constants_s, weights, lags_k, 0.0, ends[i])
    return ends, differences, held

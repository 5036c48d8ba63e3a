"""Ringing in phase at twice the grid's frequency, an engine order, which stands still before a probe.

It makes the blades' mean positions swing twice around the wheel, or on a half-speed shaft four times.
The blades' uneven seats do so too, but alike at every probe.
"""

from functools import cache

import numpy as np

GRID_ORDERS, OTHER_ORDERS = (2, 4), (3, 5, 6, 7)  # the others show what chance gives
LEAST_BLADES = 16
STANDS_OUT, LEAST_MM = 4.0, 0.02
RIDGE = 0.003  # for each probe: where the probes hardly see an order, little is taken


@cache
def _around(blades: int) -> np.ndarray:
    return np.exp(2j * np.pi * np.outer(GRID_ORDERS + OTHER_ORDERS, np.arange(blades) / blades))


def without_ringing(means_mm: np.ndarray, behind: np.ndarray) -> np.ndarray:
    """The mean positions by blade and probe, less what they hold of such ringing."""
    working = np.isfinite(means_mm).mean(axis=0) > 0.5
    if len(means_mm) < LEAST_BLADES or working.sum() < 2:
        return means_mm
    rest, orders = means_mm[:, working], np.array(GRID_ORDERS + OTHER_ORDERS)
    rest = rest - rest.mean(axis=1, keepdims=True)
    seen = np.isfinite(rest[:, 0])
    rest = np.nan_to_num(rest - rest[seen].sum(axis=0) / max(seen.sum(), 1))
    around = _around(len(rest))
    across = np.exp(2j * np.pi * np.outer(orders, behind))
    pattern = across[:, working] - across[:, working].mean(axis=1, keepdims=True)
    found = (around.conj() @ rest * pattern.conj()).sum(axis=1) * 2 / max(seen.sum(), 1)
    shown = (np.abs(pattern) ** 2).sum(axis=1) + RIDGE * working.sum()
    scaled, grid = np.abs(found) / np.sqrt(shown), slice(len(GRID_ORDERS))
    ringing = scaled[grid] > max(STANDS_OUT * np.sqrt(np.mean(scaled[len(GRID_ORDERS) :] ** 2)), LEAST_MM)
    if not ringing.any():
        return means_mm
    return means_mm - ((around[grid].T * (found / shown)[grid] * ringing) @ across[grid]).real

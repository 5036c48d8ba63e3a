"""What is known beforehand of a blade's response to the engine orders on each side of its modes.

Tables are by blade, mode and order, the even one first.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

LARGE_MM = 2.0  # for a wheel's lowest mode
# An order's force at rated speed, as its static deflection over a mode's `scale_mm`.
USUAL_FORCE, FORCE_WANDER = 0.1, 5e-4  # the second in the root of a second
FORCE_WITH_SPEED = 4  # its power: a machine far below its speed carries no load
CURVE_ERROR = 0.3  # of a response that the resonance curve has changed by a factor of e
HELD_S = 10_000.0  # a response that no change of speed confirms fades in this time
NEAR_HZ = 1.0  # so near an order, a blade's own ringing stands still for a frame too
RINGING = 3.0  # on an order, more of that ringing is in a frame's mean than is seen about it
SWEEPING_HZ = 0.25  # in a frame
WATCHED = 0.1  # of the frequency: so near an order, its response must be known
FAR = 0.15  # and beyond this it does not count


class Tuning(NamedTuple):
    """The modes' frequencies at a speed, by blade and mode."""

    speed_hz: float
    hz: np.ndarray
    doubt_hz: np.ndarray

    def orders(self) -> np.ndarray:
        below = np.maximum(self.hz[..., None] // self.speed_hz, 1).astype(np.int64)
        return below + (below + np.arange(2)) % 2

    def off_hz(self, orders: np.ndarray) -> np.ndarray:
        return orders * self.speed_hz - self.hz[..., None]

    def least_off_hz(self, orders: np.ndarray) -> np.ndarray:
        return np.maximum(np.abs(self.off_hz(orders)) - self.doubt_hz[..., None], 0)

    def gain(self, orders: np.ndarray) -> np.ndarray:
        """The response over the static deflection, as far as the frequency is known."""
        hz, doubt_hz = self.hz[..., None], np.maximum(self.doubt_hz[..., None], NEAR_HZ)
        return 1 / np.hypot(1 - (orders * self.speed_hz / hz) ** 2, 2 * doubt_hz / hz)

    def nearness(self, orders: np.ndarray) -> np.ndarray:
        """The share of a resonance's power that may be left at this distance."""
        return 1 / (1 + (self.least_off_hz(orders) / NEAR_HZ) ** 2)

    def ringing_mm2(self, orders: np.ndarray, motion_mm2: np.ndarray) -> np.ndarray:
        """In each quadrature: the power of a blade's random vibration that passes into a frame's mean."""
        return RINGING * motion_mm2[:, None, None] * self.nearness(orders) ** 2


class Response(NamedTuple):
    """To the engine order nearest to each mode, by blade and mode."""

    orders: np.ndarray
    tips_mm: np.ndarray
    """Complex, as the blade passes the first probe."""
    variance_mm2: np.ndarray


def scales_mm(modes_hz: Sequence[float]) -> np.ndarray:
    """A tip amplitude that is large for each mode. Its calibration must not change what is measured."""
    return LARGE_MM * np.sqrt(min(modes_hz) / np.array(modes_hz))


def off_order_hz(hz: np.ndarray, speed_hz: float) -> np.ndarray:
    """The distance of each frequency from the nearest engine order."""
    return np.abs(hz - np.maximum(np.round(hz / speed_hz), 1) * speed_hz)


def expected_change(
    before: Tuning,
    now: Tuning,
    new: np.ndarray,
    size_mm2: np.ndarray,
    scale_mm: np.ndarray,
    rated_hz: float,
    elapsed_s: float,
) -> tuple[np.ndarray, np.ndarray]:
    """The factor by which each response moves along its resonance curve, and the variance that it gains.

    Orders that are `new` were not beside the mode before.
    """
    orders = now.orders()
    gain, sweep_hz = now.gain(orders), np.abs(now.off_hz(orders) - before.off_hz(orders))
    grown = gain / before.gain(orders) * (before.hz / now.hz)[..., None] ** 2
    # Swept through a resonance, a response owes nothing to that of the frame before.
    swept = (now.least_off_hz(orders) < sweep_hz) & (sweep_hz > SWEEPING_HZ)
    kept = np.exp(-elapsed_s / HELD_S) * ~(swept | new)
    force_mm = scale_mm[:, None] * gain * (now.speed_hz / rated_hz) ** FORCE_WITH_SPEED
    wander = force_mm**2 * (FORCE_WANDER**2 * elapsed_s + USUAL_FORCE**2 * new)
    wander += CURVE_ERROR**2 * np.abs(np.log(grown)) * kept * size_mm2
    return grown * kept, wander + swept * ~new * size_mm2

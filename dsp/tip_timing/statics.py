"""Each blade's static position at each probe, told apart from its steady response to engine orders.

Both stand still before a probe. But the response leaves its order's pattern on the probes, and grows as the
order nears a mode, while a position moves with the square of the speed, and alike at all probes. A Kalman
filter for each blade follows both through the frames' mean positions, and knows how well it has parted them.
"""

from typing import NamedTuple

import numpy as np

from dsp.state import Stage
from dsp.tip_timing.deflections import Frame

UNKNOWN_MM2 = 1e6
MEAN_ERROR_MM, MEAN_ERROR_OF_MOTION = 0.01, 0.03  # of a frame's mean position

# How a position wanders: in the root of a second, and of the change of (speed / rated speed)².
LEAN_MM, PROBE_MM = 0.02, 0.003  # alike at all probes, as twist under load is; and at each on its own
PROBE_WITH_SPEED_MM = 0.03
UNTWIST_MM, UNTWIST_WITH_SPEED_MM = 10.0, 2.0  # the lean at rated speed before it is known, and its wander
JUMP, MOSTLY = 25.0, 0.8  # a misfit, in variances; and the share of it that shows a jump to be a lean

# An order's force at rated speed, as its static deflection over the amplitude at the fatigue limit.
USUAL_FORCE, FORCE_WANDER = 0.1, 5e-4
FORCE_WITH_SPEED = 4  # its power: a machine far below its speed carries no load
CURVE_ERROR = 0.3  # of a response that the resonance curve has changed by a factor of e
NEAR_HZ = 1.0  # so near an order, a blade's own ringing stands still for a frame too
SWEEPING_HZ, SWEPT_RESPONSE = 0.25, 0.25  # a frame; and over the amplitude at the fatigue limit
STIR_ROUNDS, FIRST_STIR = 6, 0.1  # the second of the most, which is the square of that amplitude
GENEROUS = 30.0  # the blades nearest to an order are stirred far more than the wheel's mean
CALM = 1.5  # a mean misfit, in variances, that needs no stir
WATCHED, FAR = 0.1, 0.15  # of the frequency: from the one to the other, a response ceases to be believed
HELD_S = 10_000.0  # a response that no change of speed confirms fades in this time


class Tuning(NamedTuple):
    """The modes' frequencies, by blade and mode."""

    hz: np.ndarray
    doubt_hz: np.ndarray


class Response(NamedTuple):
    """To the engine order nearest to each mode, by blade and mode."""

    orders: np.ndarray
    tips_mm: np.ndarray
    """Complex, as the blade passes the first probe."""
    variance_mm2: np.ndarray


def off_order_hz(hz: np.ndarray, speed_hz: float) -> np.ndarray:
    """The distance of each frequency from the nearest engine order."""
    return np.abs(hz - np.maximum(np.round(hz / speed_hz), 1) * speed_hz)


def _gain(order_hz: np.ndarray, hz: np.ndarray, doubt_hz: np.ndarray) -> np.ndarray:
    """The response over the static deflection."""
    return 1 / np.hypot(1 - (order_hz / hz) ** 2, 2 * np.maximum(doubt_hz, NEAR_HZ) / hz)


def _misfit(innovation: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """By blade, in variances."""
    return (innovation * np.linalg.solve(covariance, innovation[..., None])[..., 0]).mean(axis=1)


def _stirs(
    innovation: np.ndarray, covariance: np.ndarray, shapes: np.ndarray, most: np.ndarray
) -> np.ndarray:
    """How much of each of these covariances, by blade and cause, the whole wheel's innovations hold.

    Few causes are at work at once, and the likeliest variances of the others are zero.
    """
    sizes, flat = FIRST_STIR * most, shapes.reshape(*shapes.shape[:2], -1)
    for _ in range(STIR_ROUNDS):
        inverse = np.linalg.inv(covariance + (sizes @ flat).reshape(covariance.shape))
        white = inverse @ innovation[..., None]
        both = np.stack([white * white.transpose(0, 2, 1), inverse], axis=-1).reshape(len(flat), -1, 2)
        found, expected = (flat @ both).sum(axis=0).T
        sizes = np.minimum(sizes * found / (expected + 1e-300), most)
    return sizes


class Statics(Stage):
    """A blade's state is its position at each probe; its untwist; and for each mode the two quadratures of
    its response to the even, and then the odd, of the two orders beside it."""

    SAVED = {"means": "means", "covariances": "covariances", "orders": "orders", "speed_hz": "speed_hz"}

    def __init__(self, blades: int, probes: int, limit_mm: np.ndarray, rated_hz: float):
        self._probes, self._limit_mm, self._rated_hz = probes, tuple(limit_mm), rated_hz
        size = probes + 1 + 4 * len(limit_mm)
        self.means, self.covariances = np.zeros((blades, size)), np.zeros((blades, size, size))
        self.orders, self.speed_hz = np.zeros((blades, len(limit_mm), 2), np.int64), np.full(1, np.nan)
        self.forget(slice(None))

    def forget(self, blades: slice | int) -> None:
        variances = np.zeros(self.means.shape[1])
        variances[: self._probes], variances[self._probes] = UNKNOWN_MM2, UNTWIST_MM**2
        self.means[blades], self.covariances[blades], self.orders[blades] = 0, np.diag(variances), 0

    @property
    def position_mm(self) -> np.ndarray:
        """By blade and probe. NaN where it has never been seen."""
        known = self.covariances.diagonal(axis1=1, axis2=2)[:, : self._probes] < UNKNOWN_MM2
        return np.where(known, self.means[:, : self._probes], np.nan)

    def follow(
        self,
        frame: Frame,
        means_mm: np.ndarray,
        behind: np.ndarray,
        elapsed_s: float,
        before: Tuning,
        now: Tuning,
    ) -> None:
        """Move on to a frame, whose mean positions are given. `before` is at the speed of the one before."""
        before_hz = frame.speed_hz if np.isnan(self.speed_hz[0]) else float(self.speed_hz[0])
        self.speed_hz, probes = np.array([frame.speed_hz]), self._probes
        wander = np.hstack([self._lean(before_hz, elapsed_s), self._grow(before_hz, elapsed_s, before, now)])
        first_sight = np.isnan(self.position_mm) & np.isfinite(means_mm)
        self.means[:, :probes][first_sight] = means_mm[first_sight]

        rows = np.zeros((*means_mm.shape, self.means.shape[1]))
        phases = 2 * np.pi * self.orders.reshape(len(rows), 1, -1) * behind[:, None]
        rows[..., :probes] = np.eye(probes)
        rows[..., probes + 1 :: 2], rows[..., probes + 2 :: 2] = np.cos(phases), -np.sin(phases)
        rows[np.isnan(means_mm)] = 0
        innovation = np.nan_to_num(means_mm - (rows @ self.means[..., None])[..., 0])
        leak = MEAN_ERROR_OF_MOTION**2 + len(frame.starts_s) ** -2.0
        noise = (MEAN_ERROR_MM**2 + leak * frame.motion_mm2)[:, None, None] * np.eye(probes)

        def spread_with(wander: np.ndarray, lean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """The covariances of the state and of the innovation."""
            covariances = self.covariances + wander[:, None] * np.eye(wander.shape[1])
            covariances[:, :probes, :probes] += lean[:, None, None]
            return covariances, rows @ covariances @ rows.transpose(0, 2, 1) + noise

        # Marks that are taken from the blades move with whatever all blades share.
        lean = np.full(
            len(rows),
            max(self._limit_mm) ** 2 if frame.from_blades else LEAN_MM**2 * elapsed_s,
        )
        covariances, spread = spread_with(wander, lean)
        if (misfit := _misfit(innovation, spread)).mean() > CALM or misfit.max() > JUMP:
            wander[:, probes + 1 :] += self._stirred(innovation, spread, rows, now)
            # What still moves far more than it should has jumped: the lean if that explains it, or else all.
            misfit = _misfit(innovation, spread_with(wander, lean)[1])
            leant = _misfit(innovation, spread_with(wander, lean + UNKNOWN_MM2)[1]) < (1 - MOSTLY) * misfit
            times = np.where((misfit > JUMP) & ~leant, misfit, 1)
            covariances, spread = spread_with(
                wander * times[:, None], np.where((misfit > JUMP) & leant, UNKNOWN_MM2, lean * times)
            )
        seen = rows @ covariances
        gain = np.linalg.solve(spread, seen).transpose(0, 2, 1)
        self.means = self.means + (gain @ innovation[..., None])[..., 0]
        covariances -= gain @ seen
        self.covariances = (covariances + covariances.transpose(0, 2, 1)) / 2

    def _lean(self, before_hz: float, elapsed_s: float) -> np.ndarray:
        """Untwist the blades for the new speed. Gives by how much the positions and the untwist wander."""
        probes, change = self._probes, (self.speed_hz[0] ** 2 - before_hz**2) / self._rated_hz**2
        self.means[:, :probes] += change * self.means[:, probes, None]
        self.covariances[:, :probes] += change * self.covariances[:, None, probes]
        self.covariances[:, :, :probes] += change * self.covariances[:, :, probes, None]
        wander = np.full((len(self.means), probes + 1), UNTWIST_WITH_SPEED_MM**2 * abs(change))
        wander[:, :probes] = PROBE_MM**2 * elapsed_s + PROBE_WITH_SPEED_MM**2 * abs(change)
        return wander

    def _grow(self, before_hz: float, elapsed_s: float, before: Tuning, now: Tuning) -> np.ndarray:
        """Move each response along its resonance curve. Gives by how much its quadratures wander."""
        speed_hz, first, hz, doubt_hz = (
            self.speed_hz[0],
            self._probes + 1,
            now.hz[..., None],
            now.doubt_hz[..., None],
        )
        below = np.maximum(hz // speed_hz, 1).astype(np.int64)
        orders = below + (below + np.arange(2)) % 2
        gain = _gain(orders * speed_hz, hz, doubt_hz)
        grown = (
            gain
            / _gain(orders * before_hz, before.hz[..., None], doubt_hz)
            * (before.hz / now.hz)[..., None] ** 2
        )
        off_hz = orders * speed_hz - hz
        sweep_hz = np.abs(off_hz - (orders * before_hz - before.hz[..., None]))
        # Swept through a resonance, a response owes nothing to that of the frame before.
        swept = (np.abs(off_hz) - doubt_hz < sweep_hz) & (sweep_hz > SWEEPING_HZ)
        kept = np.exp(-elapsed_s / HELD_S) * ~swept
        new, self.orders = orders != self.orders, orders
        factors = np.ones(self.means.shape)
        factors[:, first:] = (grown * kept * ~new).reshape(len(factors), -1).repeat(2, axis=1)
        size = (
            (self.means**2 + self.covariances.diagonal(axis1=1, axis2=2))[:, first:]
            .reshape(*orders.shape, 2)
            .mean(axis=3)
        )
        self.means, self.covariances = (
            self.means * factors,
            self.covariances * factors[:, None] * factors[..., None],
        )
        force = np.array(self._limit_mm)[:, None] * gain * (speed_hz / self._rated_hz) ** FORCE_WITH_SPEED
        wander = (
            force**2 * (FORCE_WANDER**2 * elapsed_s + USUAL_FORCE**2 * new)
            + CURVE_ERROR**2 * np.abs(np.log(grown)) * kept * size * ~new
        )
        wander += swept * (size + (SWEPT_RESPONSE * np.array(self._limit_mm)[:, None]) ** 2)
        return wander.reshape(len(factors), -1).repeat(2, axis=1)

    def _stirred(
        self, innovation: np.ndarray, spread: np.ndarray, rows: np.ndarray, now: Tuning
    ) -> np.ndarray:
        """The variance of each quadrature that this frame shows on top of the usual."""
        blades, probes = innovation.shape
        off_hz = np.abs(self.orders * self.speed_hz[0] - now.hz[..., None]) - now.doubt_hz[..., None]
        nearness = (1 / (1 + (np.maximum(off_hz, 0) / NEAR_HZ) ** 2)).reshape(blades, -1)
        patterns = rows[..., probes + 1 :].reshape(blades, probes, -1, 2).transpose(0, 2, 1, 3)
        shapes = nearness[..., None, None] * patterns @ patterns.swapaxes(2, 3)
        sizes = _stirs(innovation, spread, shapes, np.repeat(self._limit_mm, 2) ** 2)
        return ((1 + GENEROUS * nearness) * nearness * sizes).repeat(2, axis=1)

    def response(self, tuning: Tuning) -> Response:
        speed_hz, (blades, modes) = self.speed_hz[0], tuning.hz.shape
        orders = np.maximum(np.round(tuning.hz / speed_hz), 1).astype(np.int64)
        rows, first = np.arange(blades)[:, None], self._probes + 1 + 4 * np.arange(modes) + 2 * (orders % 2)
        off = np.abs(orders * speed_hz / tuning.hz - 1)
        believed = np.clip((FAR - off) / (FAR - WATCHED), 0, 1)
        variance = self.covariances[rows, first, first] + self.covariances[rows, first + 1, first + 1]
        return Response(
            orders, believed * (self.means[rows, first] + 1j * self.means[rows, first + 1]), variance
        )

"""Each blade's static position at each probe, told apart from its steady response to engine orders.

Both stand still before a probe. But the response leaves its order's pattern on the probes, and grows as the
order nears a mode, while a position moves with the square of the speed, and nearly alike at all probes. A
Kalman filter for each blade follows both through the frames' mean positions, and knows how well it has.
"""

import numpy as np

from dsp.state import Stage
from dsp.tip_timing.engine_orders import FAR, Response, Tuning, expected_change
from dsp.tip_timing.frame import Frame

UNKNOWN_MM2 = 1e6
LEAST_PROBES = 3  # to tell a lean from the two quadratures of a sine
MEAN_ERROR_MM, MEAN_ERROR_OF_MOTION = 0.01, 0.03  # of a frame's mean position

# How positions move: by the first alike at all probes, as a twist does, and by the second at each on its own.
WITH_TIME_MM = 0.02, 0.003  # in the root of a second
WITH_SPEED_MM = 10.0, 0.05  # from rest: to rated speed, and to that at which they are first seen
CURVING_MM = 2.0, 0.05  # how those slopes wander while the square of the speed grows by as much again

CALM, JUMP = 1.5, 25.0  # misfits, in variances: the wheel's that needs no stir, and a blade's that is a jump
STEADY = 0.002  # a change of speed in a frame. At steady speed, load may lean all blades quickly
MOSTLY = 0.8  # the share of a jump that shows it to be a lean
STIR_ROUNDS, FIRST_STIR = 6, 0.1  # the second of the most, which is a mode's `scale_mm` squared
GENEROUS = 30.0  # the blades nearest to an order are stirred far more than the wheel's mean

QUEUED = np.dtype([("order", "i8"), ("off", "f8"), ("quadratures_mm", "f8", 2), ("variances", "f8", 2)])


def _misfit(innovation: np.ndarray, inverse: np.ndarray) -> np.ndarray:
    """By blade, in variances. `inverse` is that of the innovation's covariance."""
    return (innovation * (inverse @ innovation[..., None])[..., 0]).mean(axis=1)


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


def _by_quadrature(by_order: np.ndarray) -> np.ndarray:
    return by_order.reshape(len(by_order), -1).repeat(2, axis=1)


class Statics(Stage):
    """A blade's state is its position at each probe; their slopes against (speed / rated speed)²; and the two
    quadratures of its response to each order of `engine_orders`."""

    SAVED = {name: name for name in ("means", "covariances", "orders", "speed_hz", "queue", "ties")}

    def __init__(self, blades: int, probes: int, scale_mm: np.ndarray, rated_hz: float):
        self._probes, self._scale_mm, self._rated_hz = probes, tuple(scale_mm), rated_hz
        self._places, self._slopes = slice(probes), slice(probes, 2 * probes)
        self._forced = slice(2 * probes, None)
        size = 2 * probes + 4 * len(scale_mm)
        self.means, self.covariances = np.zeros((blades, size)), np.zeros((blades, size, size))
        self.orders, self.speed_hz = np.zeros((blades, len(scale_mm), 2), np.int64), np.full(1, np.nan)
        self.queue = np.zeros((0, blades, len(scale_mm), 2), QUEUED)
        """The responses that have not been taken yet. Each later frame betters them."""
        self.ties = np.zeros((0, blades, 4 * len(scale_mm), size))
        """The covariances of their quadratures with the state."""
        self.forget(slice(None))

    def forget(self, blades: slice | int) -> None:
        self.means[blades] = self.covariances[blades] = self.orders[blades] = self.ties[:, blades] = 0
        self.covariances[blades, self._places, self._places] = UNKNOWN_MM2 * np.eye(self._probes)

    @property
    def position_mm(self) -> np.ndarray:
        """By blade and probe. NaN where it has never been seen."""
        known = self.covariances.diagonal(axis1=1, axis2=2)[:, self._places] < UNKNOWN_MM2
        return np.where(known, self.means[:, self._places], np.nan)

    def follow(self, frame: Frame, behind: np.ndarray, elapsed_s: float, before: Tuning, now: Tuning) -> None:
        """Move on to a frame. `before` is at the speed of the one before."""
        wander = self._predict(before, now, elapsed_s)
        if frame.from_blades:  # such marks move with whatever all blades share
            wander[:, self._places, self._places] += max(self._scale_mm) ** 2
        first_sight = np.isnan(self.position_mm) & np.isfinite(frame.means_mm)
        self.means[:, self._places][first_sight] = frame.means_mm[first_sight]
        rows = self._rows(behind, np.isfinite(frame.means_mm))
        innovation = np.nan_to_num(frame.means_mm - (rows @ self.means[..., None])[..., 0])

        # Near an order, a blade's random vibration passes into the mean too. That is gone by the next frame.
        patterns, nearness = rows[..., self._forced], now.nearness(self.orders)
        ringing = _by_quadrature(now.ringing_mm2(self.orders, frame.motion_mm2))
        leak = MEAN_ERROR_OF_MOTION**2 + len(frame.starts_s) ** -2.0
        noise = (MEAN_ERROR_MM**2 + leak * frame.motion_mm2)[:, None, None] * np.eye(self._probes)
        noise += patterns * ringing[:, None] @ patterns.swapaxes(1, 2)

        covariances = self.covariances + wander
        spread = (seen := rows @ covariances) @ rows.swapaxes(1, 2) + noise
        inverse = np.linalg.inv(spread)
        if (misfit := _misfit(innovation, inverse)).mean() > CALM or misfit.max() > JUMP:
            steady = abs(now.speed_hz / before.speed_hz - 1) < STEADY
            covariances += self._surprise(
                innovation, spread, rows, wander, nearness.reshape(len(rows), -1), steady
            )
            inverse = np.linalg.inv((seen := rows @ covariances) @ rows.swapaxes(1, 2) + noise)

        # The response in this frame is the lasting one and the ringing together.
        self._enqueue(now, covariances, ringing)
        shown = self.ties @ rows.swapaxes(1, 2)
        shown[-1] += (patterns * ringing[:, None]).swapaxes(1, 2)
        shape = self.queue["variances"].shape
        gain, weights = seen.swapaxes(1, 2) @ inverse, shown @ inverse
        self.queue["quadratures_mm"] += (weights @ innovation[..., None]).reshape(shape)
        self.queue["variances"] -= (weights * shown).sum(axis=3).reshape(shape)
        self.ties = self.ties - weights @ seen
        self.means = self.means + (gain @ innovation[..., None])[..., 0]
        covariances -= gain @ seen
        self.covariances = (covariances + covariances.swapaxes(1, 2)) / 2

    def _enqueue(self, now: Tuning, covariances: np.ndarray, ringing: np.ndarray) -> None:
        entry = np.zeros((1, *self.orders.shape), QUEUED)
        entry["order"], entry["off"] = self.orders, np.abs(now.off_hz(self.orders)) / now.hz[..., None]
        variances = covariances.diagonal(axis1=1, axis2=2)[:, self._forced] + ringing
        entry["quadratures_mm"] = self.means[:, self._forced].reshape(*self.orders.shape, 2)
        entry["variances"] = variances.reshape(*self.orders.shape, 2)
        self.queue = np.concatenate([self.queue, entry]) if len(self.queue) else entry
        self.ties = np.concatenate([self.ties, covariances[None, :, self._forced]])

    def take(self) -> Response:
        """That of the earliest frame followed whose response has not been taken."""
        both, self.queue, self.ties = self.queue[0], self.queue[1:], self.ties[1:]
        nearest = np.where(both["off"][..., 0] < both["off"][..., 1], both[..., 0], both[..., 1])
        tips_mm = (nearest["off"] < FAR) * (nearest["quadratures_mm"] @ [1, 1j])
        return Response(nearest["order"].copy(), tips_mm, np.maximum(nearest["variances"].sum(axis=2), 0))

    def _moving(self, alike_mm: float, own_mm: float) -> np.ndarray:
        return alike_mm**2 + own_mm**2 * np.eye(self._probes)

    def _predict(self, before: Tuning, now: Tuning, elapsed_s: float) -> np.ndarray:
        """Move the state to the new speed. Gives the covariance by which it wanders."""
        places, slopes, forced = self._places, self._slopes, self._forced
        squared = (now.speed_hz / self._rated_hz) ** 2
        change = squared - (before.speed_hz / self._rated_hz) ** 2
        self.covariances[self.orders[:, 0, 0] == 0, slopes, slopes] = self._moving(
            WITH_SPEED_MM[0], WITH_SPEED_MM[1] / squared
        )
        squares = self.means[:, forced] ** 2 + self.covariances.diagonal(axis1=1, axis2=2)[:, forced]
        size_mm2, orders = (squares[:, ::2] + squares[:, 1::2]).reshape(self.orders.shape) / 2, now.orders()
        factors, variances = expected_change(
            before, now, orders != self.orders, size_mm2, np.array(self._scale_mm), self._rated_hz, elapsed_s
        )
        self.orders, self.speed_hz = orders, np.array([now.speed_hz])
        by_quadrature = _by_quadrature(factors)[:, None]
        for table in (self.means[:, None], self.ties, self.covariances, self.covariances.swapaxes(1, 2)):
            table[..., places] += change * table[..., slopes]
            table[..., forced] *= by_quadrature
        wander, each = np.zeros_like(self.covariances), np.arange(self.means.shape[1])
        wander[:, places, places] = self._moving(*WITH_TIME_MM) * elapsed_s
        wander[:, slopes, slopes] = self._moving(CURVING_MM[0], CURVING_MM[1] / squared**1.5) * abs(change)
        wander[:, each[forced], each[forced]] = _by_quadrature(variances)
        return wander

    def _rows(self, behind: np.ndarray, seen: np.ndarray) -> np.ndarray:
        """By blade and probe: what a mean position is of the state."""
        rows, first = np.zeros((*seen.shape, self.means.shape[1])), 2 * self._probes
        phases = 2 * np.pi * self.orders.reshape(len(rows), 1, -1) * behind[:, None]
        rows[..., self._places] = np.eye(self._probes)
        rows[..., first::2], rows[..., first + 1 :: 2] = np.cos(phases), -np.sin(phases)
        return rows * seen[..., None]

    def _surprise(
        self,
        innovation: np.ndarray,
        spread: np.ndarray,
        rows: np.ndarray,
        wander: np.ndarray,
        nearness: np.ndarray,
        steady: bool,
    ) -> np.ndarray:
        """The covariance that a frame shows on top of the usual `wander`."""
        patterns = rows[..., self._forced].reshape(*innovation.shape, -1, 2).swapaxes(1, 2)
        shapes = nearness[..., None, None] * patterns @ patterns.swapaxes(2, 3)
        alike = rows[:, None, :, self._places].sum(axis=3, keepdims=True)
        shapes = np.hstack([shapes, alike * alike.swapaxes(2, 3)])
        most_lean_mm = max(self._scale_mm) * (self._probes >= LEAST_PROBES and steady)
        sizes = _stirs(innovation, spread, shapes, np.append(np.repeat(self._scale_mm, 2), most_lean_mm) ** 2)
        generous = GENEROUS * (self._probes >= LEAST_PROBES)  # with fewer, that would only magnify errors
        stirred, leaning = np.zeros((2, *wander.shape))
        forced = np.arange(wander.shape[1])[self._forced]
        stirred[:, forced, forced] = _by_quadrature((1 + generous * nearness) * nearness * sizes[:-1])
        stirred[:, self._places, self._places] = GENEROUS * sizes[-1]
        # What still moves far more than it should has jumped: the lean if that explains it, or else all.
        leaning[:, self._places, self._places] = UNKNOWN_MM2
        misfit, leant = (
            _misfit(innovation, np.linalg.inv(spread + rows @ each @ rows.swapaxes(1, 2)))[:, None, None]
            for each in (stirred, stirred + leaning)
        )
        jumped = np.where(leant < (1 - MOSTLY) * misfit, leaning, misfit * (wander + stirred))
        return stirred + jumped * (misfit > JUMP)

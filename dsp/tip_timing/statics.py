"""Each blade's static position at each probe, told apart from its steady response to engine orders.

Both stand still before a probe. But the response leaves its order's pattern on the probes, and grows as the
order nears a mode, while a position moves with the square of the speed, and alike at all probes. A Kalman
filter for each blade follows both through the frames' mean positions, and knows how well it has parted them.
"""

from typing import NamedTuple

import numpy as np

from dsp.jit import inner, kernel
from dsp.state import Stage
from dsp.tip_timing.deflections import Frame

UNKNOWN_MM2 = 1e6
MEAN_ERROR_MM = 0.01  # of a frame's mean position
LEAK_HZ2 = 0.3  # vibration this far from an order, squared, passes into a frame's mean in full

# How a position wanders: in the root of a second, and of the change of (speed / rated speed)².
LEAN_MM, PROBE_MM = 0.02, 0.003  # alike at all probes, as twist under load is; and at each on its own
PROBE_WITH_SPEED_MM = 0.1
UNTWIST_MM, UNTWIST_WITH_SPEED_MM = 10.0, 2.0  # the lean at rated speed before it is known, and its wander
JUMP, MOSTLY = 5.0, 0.8  # standard deviations; and the share of such a jump that shows it to be a lean

# An order's force, as the static deflection that it would give, over the amplitude at the fatigue limit.
USUAL_FORCE, FORCE_WANDER = 0.1, 5e-4
CURVE_ERROR = 0.3  # of the change of the response with speed
NEAR_HZ, NEAR_SWEEPS = 1.0, 1.5  # within this, and so many frames' sweep, the response may be anything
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


@inner
def _gain(order_hz: float, hz: float, doubt_hz: float) -> float:
    """The response over the static deflection."""
    return 1 / np.hypot(1 - (order_hz / hz) ** 2, 2 * max(doubt_hz, NEAR_HZ) / hz)


@inner
def _scale(mean: np.ndarray, cov: np.ndarray, first: int, factor: float) -> None:
    for i in (first, first + 1):
        mean[i] *= factor
        for j in range(len(mean)):
            cov[i, j] *= factor
            cov[j, i] *= factor


@inner
def _observe(mean: np.ndarray, cov: np.ndarray, rows: np.ndarray, seen_mm: np.ndarray) -> float:
    """Update with a frame's mean at each probe. Returns the mean square of the scaled innovations."""
    size, misfit, count = len(mean), 0.0, 0
    spread = np.empty(size)
    for probe in range(len(seen_mm)):
        if not np.isnan(seen_mm[probe]):
            innovation, variance = seen_mm[probe], MEAN_ERROR_MM**2
            for i in range(size):
                spread[i] = 0.0
                for j in range(size):
                    spread[i] += cov[i, j] * rows[probe, j]
                innovation -= rows[probe, i] * mean[i]
                variance += rows[probe, i] * spread[i]
            for i in range(size):
                mean[i] += spread[i] * innovation / variance
                for j in range(size):
                    cov[i, j] -= spread[i] * spread[j] / variance
            misfit, count = misfit + innovation**2 / variance, count + 1
    return misfit / max(count, 1)


@inner
def _wander(cov: np.ndarray, probes: int, lean: float, own: np.ndarray, times: float) -> np.ndarray:
    cov = cov.copy()
    for i in range(len(own)):
        cov[i, i] += times * own[i]
    for i in range(probes):
        for j in range(probes):
            cov[i, j] += lean
    return cov


@kernel
def _step(
    state: tuple[np.ndarray, np.ndarray, np.ndarray],
    seen: tuple[np.ndarray, np.ndarray, np.ndarray],
    speeds: tuple[float, float, float, float],
    tuning: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    lean_mm2: float,
) -> None:
    """A blade's state is its position at each probe; its untwist; and for each mode the two quadratures of
    its response to the even, and then the odd, of the two orders beside it."""
    (means, covariances, orders), (seen_mm, motion_mm2, behind) = state, seen
    (before_hz, speed_hz, rated_hz, elapsed_s), (hz_before, hz, doubt_hz, limit_mm) = speeds, tuning
    probes, size, change = len(behind), means.shape[1], (speed_hz**2 - before_hz**2) / rated_hz**2
    rows, own = np.zeros((probes, size)), np.empty(size)
    for blade in range(len(means)):
        mean, cov = means[blade], covariances[blade]
        for probe in range(probes):
            mean[probe] += change * mean[probes]
            if cov[probe, probe] >= UNKNOWN_MM2 and not np.isnan(seen_mm[blade, probe]):
                mean[probe] = seen_mm[blade, probe]
            rows[probe, probe] = 1.0
            own[probe] = PROBE_MM**2 * elapsed_s + PROBE_WITH_SPEED_MM**2 * abs(change)
            for j in range(size):
                cov[probe, j] += change * cov[probes, j]
        for probe in range(probes):
            for j in range(size):
                cov[j, probe] += change * cov[j, probes]
        own[probes] = UNTWIST_WITH_SPEED_MM**2 * abs(change)
        for mode in range(hz.shape[1]):
            now, earlier, doubt = hz[blade, mode], hz_before[blade, mode], doubt_hz[blade, mode]
            below = max(int(now / speed_hz), 1)
            for order in (below, below + 1):
                first, limit = probes + 1 + 4 * mode + 2 * (order % 2), limit_mm[mode]
                gain, off_hz = _gain(order * speed_hz, now, doubt), abs(order * speed_hz - now)
                grown = gain / _gain(order * before_hz, earlier, doubt)
                sweep_hz = abs(order * (speed_hz - before_hz) - (now - earlier))
                _scale(mean, cov, first, grown * np.exp(-elapsed_s / HELD_S))
                size_mm2 = (mean[first] ** 2 + mean[first + 1] ** 2) / 2 + cov[first, first]
                wander = (FORCE_WANDER * limit * gain) ** 2 * elapsed_s + (
                    CURVE_ERROR * (grown - 1)
                ) ** 2 * size_mm2
                wander += motion_mm2[blade] * min(LEAK_HZ2 / max(off_hz - doubt, 1e-3) ** 2, 1) ** 2
                wander += limit**2 * (off_hz < NEAR_HZ + doubt + NEAR_SWEEPS * sweep_hz)
                if orders[blade, mode, order % 2] != order:
                    orders[blade, mode, order % 2] = order
                    _scale(mean, cov, first, 0.0)
                    wander += (USUAL_FORCE * limit * gain) ** 2
                own[first] = own[first + 1] = wander
                for probe in range(probes):
                    rows[probe, first] = np.cos(2 * np.pi * order * behind[probe])
                    rows[probe, first + 1] = -np.sin(2 * np.pi * order * behind[probe])
        # What moves far more than it should has jumped: the lean if that explains it, or else everything.
        lean, times, least = lean_mm2, 1.0, 0.0
        for attempt in range(3):
            new_mean, new_cov = mean.copy(), _wander(cov, probes, lean, own, times)
            misfit = _observe(new_mean, new_cov, rows, seen_mm[blade])
            if misfit < max(JUMP**2, least):
                break
            if attempt == 0:
                lean, least = UNKNOWN_MM2, (1 - MOSTLY) * misfit
            elif attempt == 1:
                times = misfit
                lean = lean_mm2 * times
        means[blade], covariances[blade] = new_mean, new_cov


class Statics(Stage):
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
        self, frame: Frame, behind: np.ndarray, elapsed_s: float, hz_before: np.ndarray, now: Tuning
    ) -> None:
        """Move on to a frame. `hz_before` are the frequencies at the speed of the one before."""
        before_hz = frame.speed_hz if np.isnan(self.speed_hz[0]) else float(self.speed_hz[0])
        # Marks that are taken from the blades move with whatever all blades share.
        lean_mm2 = (
            max(self._limit_mm) ** 2 if getattr(frame, "from_blades", False) else LEAN_MM**2 * elapsed_s
        )
        _step(
            (self.means, self.covariances, self.orders),
            (frame.means_mm, frame.motion_mm2, behind),
            (before_hz, frame.speed_hz, self._rated_hz, elapsed_s),
            (hz_before, now.hz, now.doubt_hz, np.array(self._limit_mm)),
            lean_mm2,
        )
        self.speed_hz = np.array([frame.speed_hz])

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

"""Each blade's static position at each probe, which drifts with speed and with age."""

import math
from collections.abc import Sequence

import numpy as np

from dsp.jit import kernel
from dsp.state import Stage
from dsp.tip_timing.deflections import Frame

CLEAR_HZ, CLEAR_OF_SPEED = 8.0, 0.4  # the detuning that is wholly clear; at low speed, orders lie closer
STEEPNESS = 4  # of the weight against detuning, so that frames near a resonance hardly count
LEAST_PROBES = 3  # to tell a shift from the two quadratures of a sine
LEAST_CLEAR, LEAST_CLEAR_OF_FEW = 1e-7, 1e-3  # with few probes, drift cannot be followed in any other way
FROZEN = 0.3  # the clearance below which a position is held, and only its shifts are followed
LONGEST_FRAMES = 10_000  # even a held position fades in the end
FADE = 0.3  # a frame, for a blade that is clear of every engine order
SPEED_SCALE = 0.03  # a frame's weight falls by e for this relative difference in speed
NEAR_HZ = 1.0  # this near an order, vibration does not average out of a frame's mean
LEAST_WITNESSES = 4  # blades clear of any order, to show the usual scatter
LEAST_RIDGE = 0.02  # bounds the correction where the probes hardly see an order's pattern
SINE_RIDGE = 1e-3  # keeps the fit finite where they see only one quadrature
SHIFT_RIDGE = 0.3  # in probes: damps a shift that a sine could nearly give
LEAST_SPREAD = 0.02  # of speed², below which no slope is believed
WEIGHT, X, XX, Y, XY = range(5)


@kernel
def _add(sums: np.ndarray, speed_hz2: float, means_mm: np.ndarray, weights: np.ndarray) -> None:
    for blade, probe in np.ndindex(means_mm.shape):
        mean, weight = means_mm[blade, probe], weights[blade]
        if not np.isnan(mean):
            for n, term in enumerate((1.0, speed_hz2, speed_hz2 * speed_hz2, mean, speed_hz2 * mean)):
                sums[blade, probe, n] += weight * term


@kernel
def _line(sums: np.ndarray, speed_hz2: float) -> tuple[np.ndarray, np.ndarray]:
    """Weighted least squares of position on speed²: the position at `speed_hz2` in mm, and mm/Hz²."""
    level, slope = np.empty(sums.shape[:2]), np.empty(sums.shape[:2])
    for place in np.ndindex(level.shape):
        total, x, xx, y, xy = sums[place]
        x, y = x / total, y / total
        slope[place] = (xy / total - x * y) / (xx / total - x * x + (LEAST_SPREAD * speed_hz2) ** 2)
        level[place] = y + slope[place] * (speed_hz2 - x)
    return level, slope


@kernel
def _remove(
    lead_mm: np.ndarray,
    times_s: np.ndarray,
    level: np.ndarray,
    slope: np.ndarray,
    away: np.ndarray,
    offset_s: float,
    x: np.ndarray,
    t: np.ndarray,
) -> None:
    blades, rows, probes = x.shape
    for blade, probe in np.ndindex(blades, probes):
        at, by = level[blade, probe], slope[blade, probe]
        for row in range(rows):
            x[blade, row, probe] = lead_mm[blade, row, probe] - (at + by * away[row])
            t[blade, row, probe] = times_s[blade, row, probe] + offset_s


@kernel
def _follow_shifts(sums: np.ndarray, speed_hz2: float, means_mm: np.ndarray, phases: np.ndarray) -> None:
    """Move each blade's past by part of any shift that is alike at all probes, and that vibration with
    those `phases` cannot give. Twist under load is such a shift."""
    level = _line(sums, speed_hz2)[0]
    for blade in range(len(sums)):
        n = c = s = cc = cs = r = rc = rs = 0.0
        for probe in range(sums.shape[1]):
            away = means_mm[blade, probe] - level[blade, probe]
            cosine, sine = np.cos(phases[blade, probe]), np.sin(phases[blade, probe])
            if not np.isnan(away + cosine):
                n += 1
                c, s = c + cosine, s + sine
                cc, cs = cc + cosine**2, cs + cosine * sine
                r += away
                rc, rs = rc + away * cosine, rs + away * sine
        cc, ss = cc + SINE_RIDGE, n - cc + SINE_RIDGE
        # The sine that comes nearest to a constant 1 at these probes; what it leaves shows the shift.
        a, b = (ss * c - cs * s) / (cc * ss - cs**2), (cc * s - cs * c) / (cc * ss - cs**2)
        step = FADE * (r - a * rc - b * rs) / (n - a * c - b * s + SHIFT_RIDGE) if n >= LEAST_PROBES else 0.0
        for probe in range(sums.shape[1]):
            sums[blade, probe, Y] += step * sums[blade, probe, WEIGHT]
            sums[blade, probe, XY] += step * sums[blade, probe, X]


def off_order_hz(hz: np.ndarray, speed_hz: float) -> np.ndarray:
    """The distance of each frequency from the nearest engine order."""
    return np.abs(hz - np.round(hz / speed_hz) * speed_hz)


class Statics(Stage):
    """A straight line against speed², fitted to the mean positions in the frames nearby.

    Synchronous vibration looks static to a probe. So a frame counts the less, and ages those before it
    the less, the nearer a blade is to an engine order; and it counts the less the more the blade moved.
    """

    SAVED = {"sums": "sums", "speed_hz": "speed_hz", "position_mm": "position_mm", "mm_per_hz2": "mm_per_hz2"}

    def __init__(self, blades: int, probes_deg: list[float]):
        probes = len(probes_deg)
        self._angles = tuple(np.radians(sorted((angle - probes_deg[0]) % 360 for angle in probes_deg)))
        self.sums, self.speed_hz = np.zeros((blades, probes, 5)), np.full(1, np.nan)
        self.position_mm, self.mm_per_hz2 = np.full((2, blades, probes), np.nan)

    def clearance(self, detuning_hz: np.ndarray, speed_hz: float) -> np.ndarray:
        """From almost 0 on an engine order to 1 well away from any."""
        least = LEAST_CLEAR if len(self._angles) >= LEAST_PROBES else LEAST_CLEAR_OF_FEW
        return np.minimum(detuning_hz / min(CLEAR_HZ, CLEAR_OF_SPEED * speed_hz), 1) ** STEEPNESS + least

    def forget(self, blades: np.ndarray | int) -> None:
        self.sums[blades] = 0

    def follow(self, frames: Sequence[Frame], clear: Sequence[np.ndarray], orders: np.ndarray) -> None:
        """Move on to the first of `frames`. The others come after it, and help to place it.

        `orders` is the engine order nearest to a mode of each blade.
        """
        speed_hz = frames[0].speed_hz
        memory = np.exp(-FADE * clear[0] - 1 / LONGEST_FRAMES) * _nearness(self.speed_hz[0], speed_hz)
        self.sums, self.speed_hz = self.sums * memory[:, None, None], np.array([speed_hz])
        phases = np.where(clear[0] < FROZEN, orders, np.nan)[:, None] * self._angles
        _follow_shifts(self.sums, speed_hz**2, frames[0].means_mm, phases)
        sums = self.sums
        for frame, share in zip(frames, clear, strict=True):
            weights = share * _nearness(frame.speed_hz, speed_hz) * len(frame.starts_s) / frame.motion_mm2
            _add(sums, frame.speed_hz**2, frame.means_mm, weights)
            sums = sums.copy() if sums is self.sums else sums
        self.position_mm, self.mm_per_hz2 = _line(sums, speed_hz**2)

    def correct(self, orders: np.ndarray, detuning_hz: np.ndarray) -> None:
        """Mend the positions of blades that are near their engine `orders`, by those of the others.

        A position is the blade's part plus the probe's, to within a scatter that the other blades show.
        What lies beyond that scatter, in the pattern that the order leaves on the probes, is vibration.
        """
        resonant = (detuning_hz < NEAR_HZ).nonzero()[0]
        if not 0 < len(resonant) <= len(orders) - LEAST_WITNESSES or len(self._angles) < LEAST_PROBES:
            return
        rest = self.position_mm - self.position_mm.mean(axis=1, keepdims=True)
        others = np.delete(rest, resonant, axis=0)
        if not np.isfinite(others).all():
            return
        usual, scatter = others.mean(axis=0), others.var(axis=0).mean() + 1e-12
        for blade in resonant:
            own, phases = rest[blade] - usual, np.multiply(orders[blade], self._angles)
            pattern = np.column_stack([np.cos(phases), np.sin(phases)])
            seen = pattern - pattern.mean(axis=0)
            if (excess := 2 * (own.var() - scatter)) > 0:
                ridge = (scatter / excess + LEAST_RIDGE) * np.eye(2)
                self.position_mm[blade] -= pattern @ np.linalg.solve(seen.T @ seen + ridge, seen.T @ own)

    def remove(
        self, frame: Frame, speed_hz2: np.ndarray, offset_s: float, x: np.ndarray, t: np.ndarray
    ) -> None:
        """Fill `x` with the frame's deflections, at each revolution's speed², and `t` with their times."""
        away = speed_hz2 - self.speed_hz[0] ** 2
        _remove(frame.lead_mm, frame.times_s, self.position_mm, self.mm_per_hz2, away, offset_s, x, t)


def _nearness(one_hz: float, other_hz: float) -> float:
    return math.exp(-abs(math.log(one_hz / other_hz)) / SPEED_SCALE) if one_hz > 0 else 0.0

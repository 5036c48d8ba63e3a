"""Synchronous resonances: an engine order passing through a blade's frequency."""

from collections.abc import Iterator

import numpy as np

ZONE = 0.06  # of the frequency, on each side
ABOVE_NOISE = 4.0

PASSAGE = np.dtype(
    [(name, "f8") for name in ("order", "entered_hz", "amplitude_mm", "speed_hz", "damage")] + [("time_ns", "i8")]
)


class Crossings:
    """A passage lasts while an order is near a blade's frequency. It is a crossing if it ends on the other side."""

    def __init__(self, blades: int, modes: int):
        self.passages = np.zeros((blades, modes), PASSAGE)
        self.last_speed_hz = np.zeros(1)

    def enter(self, hz: np.ndarray, speed_hz: float, noise_mm: np.ndarray) -> Iterator[tuple[int, int, np.void, str]]:
        """Yield the crossings that end at this speed, which is NaN once the data does."""
        orders = np.round(hz / speed_hz)
        orders = np.where(np.abs(orders * speed_hz - hz) < ZONE * hz, orders, 0)
        changed = orders != self.passages["order"]
        for blade, mode in zip(*np.nonzero(changed & (self.passages["order"] > 0)), strict=True):
            passage = self.passages[blade, mode]
            sides = passage["order"] * np.array([passage["entered_hz"], self.last_speed_hz[0]]) - hz[blade, mode]
            if sides.prod() < 0 and passage["amplitude_mm"] > ABOVE_NOISE * noise_mm[blade]:
                yield blade, mode, passage.copy(), "up" if sides[1] > 0 else "down"
        if changed.any():
            self.passages[changed] = 0
            self.passages["order"][changed] = orders[changed]
            self.passages["entered_hz"][changed] = self.last_speed_hz[0] if self.last_speed_hz[0] > 0 else speed_hz
        self.last_speed_hz = np.array([speed_hz])

    @property
    def passing(self) -> bool:
        return bool(self.passages["order"].any())

    def add(self, amplitude_mm: np.ndarray, damage: np.ndarray, periods_s: np.ndarray, times_ns: np.ndarray) -> None:
        """Amplitudes are by blade, mode and revolution."""
        self.passages["damage"] += damage
        peak = amplitude_mm.argmax(axis=2)
        higher = amplitude_mm.max(axis=2) > self.passages["amplitude_mm"]
        self.passages["amplitude_mm"][higher] = amplitude_mm.max(axis=2)[higher]
        self.passages["speed_hz"][higher], self.passages["time_ns"][higher] = 1 / periods_s[peak[higher]], times_ns[peak[higher]]

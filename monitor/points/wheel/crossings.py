"""Synchronous resonances: an engine order passing through a blade's frequency."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from dsp.state import Stage
from monitor.records.events import Event, EventKind

ZONE, CORE, PAST = 0.06, 0.025, 0.005  # of the frequency, on each side
ABOVE_NOISE, ABOVE_USUAL = 4.0, 3.5
USUAL_FRAMES = 20

PASSAGE = np.dtype(
    [(name, "f8") for name in ("order", "entered_hz", "amplitude_mm", "usual_mm", "speed_hz", "damage")]
    + [("time_ns", "i8")]
)


class Crossing(NamedTuple):
    passage: np.void
    direction: str
    decrement: float | None


class Crossings(Stage):
    """A passage lasts while an order is near a blade's frequency. It is a crossing if it ends on the other
    side, after a peak that stood out from the blade's usual vibration."""

    SAVED = {
        "passages": "passages",
        "sums": "sums",
        "then_hz": "then_hz",
        "usual_mm": "usual_mm",
        "usual_frames": "usual_frames",
        "last_speed_hz": "last_speed_hz",
    }

    def __init__(self, blades: int, modes: int):
        self.passages = np.zeros((blades, modes), PASSAGE)
        self.usual_mm, self.usual_frames = np.zeros((2, blades, modes))
        self.last_speed_hz = np.zeros(1)
        self.then_hz = np.full((3, blades, modes), np.nan)
        """The frequency at the entry, at the peak and in the last frame, as speed stiffens a blade."""
        self.sums = np.zeros((5, blades, modes), complex)
        """Of 1, x, y, |x|² and x̄y in each passage, for the fit of `ring`."""

    def enter(
        self, hz: np.ndarray, speed_hz: float, noise_mm: np.ndarray
    ) -> Iterator[tuple[int, int, Crossing]]:
        """Yield the crossings that end at this speed, which is NaN once the data does."""
        orders, last_hz = np.round(hz / speed_hz), self.last_speed_hz[0]
        orders = np.where(np.abs(orders * speed_hz - hz) < ZONE * hz, orders, 0)
        self.last_speed_hz = np.array([speed_hz])
        then_hz, self.then_hz[2] = np.where(np.isnan(self.then_hz), hz, self.then_hz), hz
        changed = orders != self.passages["order"]
        if not changed.any():
            return
        for blade, mode in np.argwhere(changed & (self.passages["order"] > 0)).tolist():
            passage = self.passages[blade, mode].copy()
            speeds_hz = np.array([passage["entered_hz"], passage["speed_hz"], last_hz])
            entry, peak, leaving = passage["order"] * speeds_hz / then_hz[:, blade, mode] - 1
            least_mm = max(ABOVE_NOISE * noise_mm[blade], ABOVE_USUAL * passage["usual_mm"])
            passed = min(entry, leaving) < -PAST and max(entry, leaving) > PAST
            if passed and abs(peak) < CORE and passage["amplitude_mm"] > least_mm:
                decrement = _decrement(self.sums[:, blade, mode], passage["order"])
                yield blade, mode, Crossing(passage, "up" if leaving > 0 else "down", decrement)
        self.passages[changed], self.sums[:, changed] = 0, 0
        self.passages["order"][changed], self.then_hz[0, changed] = orders[changed], then_hz[2, changed]
        self.passages["entered_hz"][changed] = last_hz if last_hz > 0 else speed_hz

    def add(
        self,
        amplitude_mm: np.ndarray,
        detuning: np.ndarray,
        damage: np.ndarray,
        periods_s: np.ndarray,
        times_ns: np.ndarray,
    ) -> None:
        """Amplitudes are by blade, mode and revolution. `detuning` is a share of the frequency."""
        clear = detuning > CORE
        self.usual_frames = np.minimum(self.usual_frames + clear, USUAL_FRAMES)
        self.usual_mm += (
            clear * (amplitude_mm.mean(axis=2) - self.usual_mm) / np.maximum(self.usual_frames, 1)
        )
        self.passages["damage"] += damage
        peak_mm = amplitude_mm.max(axis=2)
        if (higher := peak_mm > self.passages["amplitude_mm"]).any():
            row = amplitude_mm[higher].argmax(axis=1)
            self.passages["amplitude_mm"][higher] = peak_mm[higher]
            self.then_hz[1, higher] = self.then_hz[2, higher]
            self.passages["usual_mm"][higher] = self.usual_mm[higher]
            self.passages["speed_hz"][higher] = 1 / periods_s[row]
            self.passages["time_ns"][higher] = times_ns[row]

    def ring(
        self, tips_mm: np.ndarray, periods_s: np.ndarray, modes_hz: Callable[[np.ndarray], np.ndarray]
    ) -> None:
        """Gather the fit y = a x + force, of a blade's complex motion in each revolution on that before.

        Both are turned by the detuning from the order. This holds in a sweep of any speed, which widens a
        resonance and lowers its peak, and |a| is the share of the motion that a revolution's damping leaves.
        """
        blades, modes = np.nonzero(self.passages["order"])
        if len(blades):
            turns = (modes_hz(1 / periods_s[:-1, None]) * periods_s[:-1, None]).T[modes]
            half = np.exp(1j * np.pi * (turns - self.passages["order"][blades, modes, None]))
            x, y = tips_mm[blades, modes, :-1] * half, tips_mm[blades, modes, 1:] / half
            self.sums[:, blades, modes] += np.sum([x**0, x, y, x.conj() * x, x.conj() * y], axis=2)


def _decrement(sums: np.ndarray, order: float) -> float | None:
    count, x, y, xx, xy = sums
    if not (spread := (count * xx - x.conj() * x).real) > 0:
        return None
    return max(-float(np.log(abs(count * xy - x.conj() * y) / spread) / order), 0.0)


def crossing_event(point: str, mpa_per_mm: float, crossing: Crossing) -> Event:
    order, _, amplitude_mm, _, speed_hz, damage, time_ns = crossing.passage.item()
    detail = {
        "engine_order": int(order),
        "speed_rpm": 60 * speed_hz,
        "frequency_hz": order * speed_hz,
        "amplitude_mm": amplitude_mm,
        "amplitude_mpa": amplitude_mm * mpa_per_mm,
        "damage": damage,
        "direction": crossing.direction,
        "decrement": crossing.decrement,
    }
    message = f"engine order {order:.0f} at {60 * speed_hz:.0f} rpm: {amplitude_mm:.3g} mm"
    return Event(time_ns, EventKind.CROSSING, point, message, detail)

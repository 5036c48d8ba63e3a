"""About a second of a wheel's revolutions, as the lead of every tip at every probe."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dsp.state import State

FRAME_KEYS = ("starts_s", "periods_s", "lead_mm", "times_s", "means_mm", "motion_mm2", "lost", "false")
FRAME_FLAGS = ("from_blades", "unconfirmed")


@dataclass(frozen=True)
class Frame:
    """Whole revolutions. Its tables are by blade, revolution and probe, with probes in the order passed."""

    starts_s: np.ndarray
    periods_s: np.ndarray
    lead_mm: np.ndarray
    """How far each tip was ahead of an evenly spaced one: its static position and its vibration."""
    times_s: np.ndarray
    means_mm: np.ndarray
    """By blade and probe, without outliers."""
    motion_mm2: np.ndarray
    """By blade: the variance about those."""
    lost: np.ndarray
    """Pulses by channel, the once-per-rev first."""
    false: np.ndarray
    from_blades: bool = False
    """The blades gave the shaft's angle. Their lead, in a weighted mean over the probes, then stays as it
    was, so that whatever moves them all alike at under a tenth of the speed is not in the leads."""
    unconfirmed: bool = False
    """The blades may have one another's numbers."""

    @cached_property
    def speed_hz(self) -> float:
        return float(len(self.periods_s) / self.periods_s.sum()) if len(self.periods_s) else np.nan

    @cached_property
    def middle_s(self) -> float:
        return float(self.starts_s.mean())

    @cached_property
    def seen(self) -> np.ndarray:
        """By blade: whether any probe met it."""
        return ~np.isnan(self.means_mm).all(axis=1)

    def state(self) -> State:
        flags = {key: np.array([getattr(self, key)]) for key in FRAME_FLAGS}
        return {key: getattr(self, key).copy() for key in FRAME_KEYS} | flags

    @classmethod
    def of(cls, state: State) -> "Frame":
        fields: list[Any] = [state[key] for key in FRAME_KEYS] + [state[key].item() for key in FRAME_FLAGS]
        return cls(*fields)

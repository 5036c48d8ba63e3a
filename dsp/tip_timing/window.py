"""What an estimator is given for one frame, and what it gives back."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

MARGIN_ARRIVALS = 24  # on each side of a frame, in which the smoother settles


@dataclass(frozen=True)
class Window:
    """A frame's revolutions, with a margin on both sides. Tables are by blade and arrival, in time order."""

    deflections_mm: np.ndarray
    times_s: np.ndarray
    blows_mm: np.ndarray
    """0, but for the size of a blow at the arrival with which it begins."""
    behind: np.ndarray
    """Turns from the first probe to each."""
    own: tuple[int, int]
    """The frame's own revolutions among them."""
    periods_s: np.ndarray
    """Of those."""
    speed_hz: float
    ramping: bool
    start_ns: int = 0

    @property
    def probes(self) -> int:
        return len(self.behind)

    def narrowed(self) -> Self:
        """With the margin that a blade's own estimator needs."""
        margin = -(-MARGIN_ARRIVALS // self.probes)
        first = max(self.own[0] - margin, 0)
        kept = slice(first * self.probes, (self.own[1] + margin) * self.probes)
        tables = self.deflections_mm, self.times_s, self.blows_mm
        x, t, blows = (np.ascontiguousarray(table[:, kept]) for table in tables)
        own = self.own[0] - first, self.own[1] - first
        return replace(self, deflections_mm=x, times_s=t, blows_mm=blows, own=own)


@dataclass(frozen=True)
class Motion:
    """By blade and mode, and the first two then by revolution."""

    tips_mm: np.ndarray
    """Complex, as each blade passes the middle probe. The real part is its deflection."""
    variance_mm2: np.ndarray
    """Of that estimate."""
    hz: np.ndarray
    clear: np.ndarray
    """Whether the vibration stands out from the noise."""
    blind: np.ndarray
    misfit_mm: np.ndarray
    """The amplitude of what the model does not fit."""
    assumed_mm: np.ndarray
    """The amplitude of what an assumption took to be no bending."""

    def or_else(self, other: "Motion", chosen: np.ndarray) -> "Motion":
        """With the `other` for the blades and modes that are `chosen`."""
        tables = ((getattr(other, each.name), getattr(self, each.name)) for each in fields(self))
        return Motion(
            *(np.where(chosen[..., None] if new.ndim == 3 else chosen, new, old) for new, old in tables)
        )


@dataclass(frozen=True)
class Vibration:
    """By blade and mode, and the first two then by revolution."""

    amplitude_mm: np.ndarray
    cycles: np.ndarray
    frequency_hz: np.ndarray
    """NaN where no vibration stands out from the noise."""
    blind: np.ndarray
    misfit_mm: np.ndarray
    """The amplitude of what the model does not fit, or the Z-transform's sub-interval blurs."""
    noise_mm: np.ndarray
    """By blade."""
    tips_mm: np.ndarray | None = None
    """As in `Motion`, where the estimator gives the phase."""
    spread_mm: np.ndarray | float = 0.0
    """The standard deviation of each revolution's amplitude, where the estimator gives one."""
    assumed_mm: np.ndarray | float = 0.0
    """As in `Motion`."""

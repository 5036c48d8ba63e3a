"""What an estimator is given for one frame, and what it gives back."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Window:
    """A frame's revolutions, with a margin on both sides. Tables are by blade and arrival, in time order."""

    deflections_mm: np.ndarray
    times_s: np.ndarray
    probes: int
    own: tuple[int, int]
    """The frame's own revolutions among them."""
    periods_s: np.ndarray
    """Of those."""
    speed_hz: float
    ramping: bool


@dataclass(frozen=True)
class Vibration:
    """By blade and mode, and the first two then by revolution."""

    amplitude_mm: np.ndarray
    cycles: np.ndarray
    frequency_hz: np.ndarray
    """NaN where no vibration stands out from the noise."""
    blind: np.ndarray
    misfit_mm: np.ndarray
    """The amplitude of what the tracker's model does not fit, or the Z-transform's sub-interval blurs."""
    noise_mm: np.ndarray
    """By blade."""
    phasor: np.ndarray | None = None
    """Complex amplitudes at one moment."""
    spread_mm: np.ndarray | float = 0.0
    """The standard deviation of the envelope's estimate, where the estimator gives one."""

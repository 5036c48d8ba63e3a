"""What a wheel's state of store format 1 lacks for telling its blades apart."""

import numpy as np

from dsp.state import State, nested
from dsp.tip_timing.frame import FRAME_FLAGS
from dsp.tip_timing.numbering import Numbering

MOST_SPREAD_MM = 5.0  # between probes; that format took stray pulses for a blade that gives none


def with_numbering(state: State) -> State:
    """Its frames were all marked by the sensor, and its last static positions are the wheel's pattern."""
    frames = [key.removesuffix("lead_mm") for key in state if key.endswith("/lead_mm")]
    flags = {frame + flag: np.zeros(1, bool) for frame in frames for flag in FRAME_FLAGS}
    static_mm = state["deflections/static_mm"]
    numbering = Numbering(len(static_mm), np.nan)
    if (static_mm := static_mm[:, static_mm.any(axis=0)]).size:
        met = static_mm.all(axis=1) & (np.ptp(static_mm, axis=1) < MOST_SPREAD_MM)
        numbering.learn(np.where(met[:, None], static_mm, np.nan))
    return {**state, **flags, **nested("numbering", numbering.state())}

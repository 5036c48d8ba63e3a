"""A gauge's chains in a store of format 1."""

import numpy as np

from dsp import swings
from dsp.neighbours import REACH
from dsp.reversals import LAG
from dsp.skirts import Skirts
from dsp.state import State, nested, under

NO_SKIRTS = Skirts((1.0, 2.0)).state()  # the same for any band


def upgraded_chains(state: State) -> State:
    """All that the state holds, whichever modes are configured now."""
    upgraded = dict(state)
    for mode in (key.removesuffix("/swings") for key in state if key.endswith("/swings")):
        old = under(mode, state)
        new = {
            # It kept `REACH` samples a side. The last one reported stands for the rest.
            "reversals": np.pad(old["reversals"][REACH - 1 :], (2 * LAG - REACH - 1, 0), "edge"),
            "unresolved": np.zeros(1),
            # It judged each point as it came, and lacks the last field.
            "swings": np.array([(*old["swings"][0].item(), 0)], swings.STATE),
            "unjudged": np.empty((2, 0), np.float32),
        }
        upgraded |= nested(mode, {**new, **(NO_SKIRTS if mode else {})})
    return upgraded

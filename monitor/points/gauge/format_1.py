"""A gauge's chains in a store of format 1."""

import numpy as np

from dsp import skirts, swings
from dsp.neighbours import REACH
from dsp.reversals import LAG
from dsp.state import State, nested, under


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
        upgraded |= nested(mode, new | ({"skirts": np.zeros(1, skirts.STATE)} if mode else {}))
    return upgraded

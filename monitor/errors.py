"""The error that a user can put right."""

import difflib
from collections.abc import Iterable

from bladelife import BladelifeError

MOST_COMPARED = 200  # comparing a name with thousands would hold up a daemon's other clients


class UserError(BladelifeError):
    """A mistake in a file, a setting or a command. The message names the place and the cure."""


def did_you_mean(name: str, known: Iterable[str], otherwise: str, *, quoted: bool = True) -> str:
    """The cure for an unknown name: the known one that it is nearest to, if any is near."""
    names = list(known)
    nearest = difflib.get_close_matches(name, names, n=1, cutoff=0.5) if len(names) <= MOST_COMPARED else []
    return f"did you mean {repr(nearest[0]) if quoted else nearest[0]}?" if nearest else otherwise

"""What a streaming stage saves in order to carry on exactly: plain arrays under lasting keys."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

State = Mapping[str, np.ndarray]


class Stage:
    SAVED: ClassVar[Mapping[str, str]]
    """The attribute that is saved under each key. Stores hold these keys, so a key is never renamed."""

    def state(self) -> State:
        return {key: getattr(self, attribute).copy() for key, attribute in self.SAVED.items()}

    def restore(self, state: State) -> None:
        """Raises `KeyError` if a key is missing."""
        for key, attribute in self.SAVED.items():
            setattr(self, attribute, state[key].copy())


def nested(prefix: str, state: State) -> dict[str, np.ndarray]:
    """A stage's state as its owner holds it, beside those of others."""
    return {f"{prefix}/{key}": array for key, array in state.items()}


def under(prefix: str, state: State) -> State:
    """The inverse of `nested`."""
    return {key[len(prefix) + 1 :]: array for key, array in state.items() if key.startswith(f"{prefix}/")}

"""The states that let counting carry on. A long array is kept in pages, each written when it changes."""

import hashlib
from collections.abc import Iterator, Mapping

import numpy as np
from sqlalchemy import Connection, or_, select

from dsp.state import State
from monitor.records.corrections import Correction, restored_corrections
from monitor.store.bulk import upsert
from monitor.store.errors import StoreDamaged
from monitor.store.packing import checksum, intact, pack, unpack
from monitor.store.schema import states

PAGE_BYTES = 1 << 16
MARK = "\x1f"
"""No name holds it. It parts an owner from the key and the number of a page."""


class StateWriter:
    """It remembers what it has written, so make a new one whenever a transaction has failed."""

    def __init__(self, machine: int):
        self._machine = machine
        self._digests: dict[str, bytes] = {}

    def save(self, connection: Connection, saved: Mapping[str, State]) -> int:
        """Returns the bytes written."""
        rows = []
        for owner, state in saved.items():
            for name, packed in _pages(owner, state):
                if (digest := hashlib.sha256(packed).digest()) != self._digests.get(name):
                    self._digests[name] = digest
                    rows.append((self._machine, name, checksum(packed, name), packed))
        upsert(connection, states, rows)
        return sum(len(row[-1]) for row in rows)


def _pages(owner: str, state: State) -> Iterator[tuple[str, bytes]]:
    """A state's rows, each with its name: the pages of its long arrays, and then all the rest."""
    rest = {}
    for key, array in state.items():
        if array.ndim != 1 or array.nbytes <= PAGE_BYTES:
            rest[key] = array
            continue
        pages = np.array_split(array, np.arange(0, len(array), PAGE_BYTES // array.itemsize)[1:])
        rest[MARK + key] = np.array([len(pages)])
        for number, page in enumerate(pages):
            yield MARK.join([owner, key, str(number)]), pack({"page": page})
    yield owner, pack(rest)


def load_state(connection: Connection, place: object, machine: int, owner: str) -> State:
    """Empty if there is none."""
    return load_states(connection, place, machine, owner).get(owner, {})


def load_corrections(connection: Connection, place: object, machine: int) -> list[Correction]:
    saved = load_state(connection, place, machine, "corrections")
    return restored_corrections(saved) if saved else []


def load_states(connection: Connection, place: object, machine: int, *owners: str) -> dict[str, State]:
    """Of these owners, or of all. An owner whose state was saved empty is left out."""
    query = select(states).where(states.c.machine == machine)
    if owners:
        query = query.where(or_(*(states.c.owner.startswith(owner, autoescape=True) for owner in owners)))
    rows = {}
    for row in connection.execute(query):
        if not intact(row.checksum, row.state, row.owner):
            raise StoreDamaged(place, f"the state of {row.owner!r} fails its checksum")
        rows[row.owner] = unpack(row.state)
    found: dict[str, State] = {}
    for owner, state in rows.items():
        if state and MARK not in owner:
            for key in [key for key in state if key.startswith(MARK)]:
                pages = [rows.get(f"{owner}{key}{MARK}{n}") for n in range(int(state.pop(key)[0]))]
                if not all(pages):
                    raise StoreDamaged(place, f"a page of the state of {owner!r} is missing")
                state[key[1:]] = np.concatenate([page["page"] for page in pages if page])
            found[owner] = state
    return found

"""The states that let counting carry on. A long array is kept in pages, each written when it changes."""

from collections.abc import Mapping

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
        self._written: dict[str, bytes] = {}

    def save(self, connection: Connection, saved: Mapping[str, State]) -> int:
        """Returns the bytes written."""
        packed: dict[str, bytes] = {}
        for owner, state in saved.items():
            own = {}
            for key, array in state.items():
                if array.ndim != 1 or array.nbytes <= PAGE_BYTES:
                    own[key] = array
                    continue
                pages = np.array_split(array, np.arange(0, len(array), PAGE_BYTES // array.itemsize)[1:])
                own[MARK + key] = np.array([len(pages)])
                packed |= {
                    MARK.join([owner, key, str(n)]): pack({"page": page}) for n, page in enumerate(pages)
                }
            packed[owner] = pack(own)
        changed = {owner: state for owner, state in packed.items() if self._written.get(owner) != state}
        upsert(
            connection,
            states,
            [(self._machine, owner, checksum(state, owner), state) for owner, state in changed.items()],
        )
        self._written |= changed
        return sum(map(len, changed.values()))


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

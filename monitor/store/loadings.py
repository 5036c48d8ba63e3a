"""Each point's loading in each operating state. Only those that have changed are written."""

import zlib
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
from sqlalchemy import Connection, select

from damage.forecast.loading import LOADING
from monitor.records.checkpoint import SavedPoint
from monitor.store.bulk import upsert
from monitor.store.errors import StoreDamaged
from monitor.store.schema import loadings, points


class LoadingWriter:
    """It remembers what it has written, so make a new one whenever a transaction has failed."""

    def __init__(self) -> None:
        self._written: dict[tuple[int, int], np.ndarray] = {}

    def save(self, connection: Connection, keys: Mapping[str, int], saved: Sequence[SavedPoint]) -> int:
        """Returns the bytes written."""
        changed = {
            (keys[point.id], state): loading
            for point in saved
            for state, loading in point.loadings.items()
            if self._written.get((keys[point.id], state)) is not loading
        }
        upsert(
            connection,
            loadings,
            [(*key, zlib.crc32(packed := each.tobytes()), packed) for key, each in changed.items()],
        )
        self._written |= changed
        return len(changed) * LOADING.itemsize


def load_loadings(connection: Connection, place: object, machine: int) -> dict[int, dict[int, np.ndarray]]:
    """By the key of their point."""
    found: dict[int, dict[int, np.ndarray]] = defaultdict(dict)
    query = (
        select(loadings)
        .join(points)
        .where(points.c.machine == machine)
        .order_by(loadings.c.point, loadings.c.state)
    )
    for key, state, checksum, packed in connection.execute(query):
        if not isinstance(packed, bytes) or zlib.crc32(packed) != checksum:
            raise StoreDamaged(place, "a point's loading fails its checksum")
        found[key][state] = np.frombuffer(packed, LOADING).copy()
    return found

"""A machine's whole record, as counting and forecasts carry on from it."""

from dataclasses import replace

import numpy as np
from sqlalchemy import Connection, select

from monitor.records.checkpoint import Checkpoint, SavedPoint
from monitor.store import points, trends
from monitor.store.errors import StoreDamaged
from monitor.store.ledger import has_ledger
from monitor.store.loadings import load_loadings
from monitor.store.schema import machines
from monitor.store.states import load_states


def load_record(connection: Connection, place: object, machine: int) -> Checkpoint:
    keys = points.every_key(connection, machine)
    loadings = load_loadings(connection, place, machine) if has_ledger(connection) else {}

    def whole(point: SavedPoint) -> SavedPoint:
        if "pending_s" in point.state:  # format 1 did not sum the time in its trends, which its upgrade needs
            booked_s = np.array([trends.duration_s(connection, keys[point.id])])
            return replace(point, state={**point.state, "booked_s": booked_s})
        own = loadings.get(keys[point.id], {})
        if own.keys() != set(point.state.get("operating_states", np.empty(0)).tolist()):
            raise StoreDamaged(place, f"a loading of {point.id!r} is missing")
        return replace(point, loadings=own)

    living, former = (
        [whole(point) for point in points.load_points(connection, place, machine, ended)]
        for ended in (False, True)
    )
    time_ns = connection.scalar(select(machines.c.time_ns).where(machines.c.id == machine))
    return Checkpoint(time_ns, living, load_states(connection, place, machine), former=former)

"""Points with their totals."""

import itertools
from collections.abc import Mapping, Sequence

from sqlalchemy import ColumnElement, Connection, func, insert, select, update

from monitor.errors import UserError
from monitor.gil import yielding_gil
from monitor.records.checkpoint import SavedPoint
from monitor.records.figures import Figures
from monitor.records.values import number
from monitor.store.bulk import upsert
from monitor.store.errors import StoreDamaged
from monitor.store.packing import checksum, from_json, intact, pack, storable, to_json, unpack
from monitor.store.schema import LIVING, events, points, totals


def _of_machine(machine: int, retired: bool = False) -> ColumnElement[bool]:
    """Its living points, or its retired ones."""
    return (points.c.machine == machine) & (points.c.life != LIVING if retired else points.c.life == LIVING)


def point_keys(connection: Connection, machine: int, retired: bool = False) -> dict[str, int]:
    """The living points' keys by id; or the retired ones', whose ids end in `@1`, `@2` and so on."""
    query = select(points.c.name, points.c.life, points.c.id).where(_of_machine(machine, retired))
    return {_shown(name, life): key for name, life, key in connection.execute(query.order_by(points.c.id))}


def every_key(connection: Connection, machine: int) -> dict[str, int]:
    """Of the living points, and then of the retired ones."""
    return point_keys(connection, machine) | point_keys(connection, machine, retired=True)


def point_key(connection: Connection, machine: int, point_id: str) -> int:
    name, _, life = point_id.rpartition("@")
    lives = [(point_id, LIVING)]
    if life.isdecimal() and len(life) < 9 and int(life):
        lives.append((name, int(life)))
    for wanted, ordinal in lives:
        named = (
            (points.c.machine == machine) & (points.c.name == storable(wanted)) & (points.c.life == ordinal)
        )
        if key := connection.scalar(select(points.c.id).where(named)):
            return key
    raise KeyError(point_id)


def _shown(name: str, life: int) -> str:
    return name if life == LIVING else f"{name}@{life}"


def retire(connection: Connection, machine: int, point_id: str) -> None:
    named = (points.c.machine == machine) & (points.c.name == point_id)
    if (last := connection.scalar(select(func.max(points.c.life)).where(named))) is not None:
        connection.execute(update(points).where(named, points.c.life == LIVING).values(life=last + 1))


def rename(connection: Connection, machine: int, old: str, new: str) -> None:
    living = _of_machine(machine)
    if connection.scalar(select(points.c.id).where(living, points.c.name == new)):
        raise UserError(f"cannot rename {old!r}: the store already has a point {new!r}")
    connection.execute(update(points).where(living, points.c.name == old).values(name=new))
    crossings = (events.c.machine == machine) & (events.c.kind == "crossing") & (events.c.subject == old)
    connection.execute(update(events).where(crossings).values(subject=new))


def add_points(connection: Connection, machine: int, new: Sequence[SavedPoint]) -> None:
    """A new life of a retired point takes over its number. Any other gets one that was never used."""
    known = connection.execute(select(points).where(points.c.machine == machine).order_by(points.c.id)).all()
    taken = {row.number for row in known if row.life == LIVING}
    vacated = {row.number: row.name for row in known if row.number not in taken}
    inherited = {name: slot for slot, name in vacated.items()}
    unused = itertools.count(max((row.number for row in known), default=-1) + 1)
    rows = [
        {
            "name": point.id,
            "kind": str(point.kind),
            "number": inherited[point.id] if point.id in inherited else next(unused),
        }
        for point in new
    ]
    connection.execute(insert(points).values(machine=machine, life=LIVING), rows)


def point_numbers(connection: Connection, machine: int) -> dict[str, int]:
    living = select(points.c.name, points.c.number).where(_of_machine(machine))
    return {row.name: row.number for row in connection.execute(living)}


def save_points(connection: Connection, keys: Mapping[str, int], saved: Sequence[SavedPoint]) -> int:
    """Returns the bytes written."""
    rows, size = [], 0
    for point in yielding_gil(saved):
        state, figures, constants = pack(point.state), to_json(point.figures.stored), to_json(point.constants)
        rank = number(point.figures.residual_life_h), number(point.figures.life_used)
        rows.append((keys[point.id], *rank, checksum(state, figures, constants), figures, constants, state))
        size += len(state) + len(figures) + len(constants)
    upsert(connection, totals, rows)
    return size


def load_points(
    connection: Connection, place: object, machine: int, retired: bool = False
) -> list[SavedPoint]:
    """The living points, or the retired ones."""
    return _load(connection, place, _of_machine(machine, retired))


def load_point(connection: Connection, place: object, key: int) -> SavedPoint:
    return _load(connection, place, points.c.id == key)[0]


def _load(connection: Connection, place: object, chosen: ColumnElement[bool]) -> list[SavedPoint]:
    query = select(points, totals).join_from(points, totals, isouter=True).where(chosen)
    loaded = []
    for row in connection.execute(query.order_by(points.c.id)).all():
        name = _shown(row.name, row.life)
        if not intact(row.checksum, row.state, row.figures, row.constants):
            raise StoreDamaged(place, f"the totals of {name!r} fail their checksum")
        figures = Figures.from_json(from_json(row.figures) | {"id": name})
        loaded.append(SavedPoint(name, figures.kind, from_json(row.constants), figures, unpack(row.state)))
    return loaded

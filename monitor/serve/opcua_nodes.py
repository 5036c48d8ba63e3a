"""The OPC UA address space: a folder for the machine, and in it an object for each point."""

# asyncua annotates with subclasses of int, str and datetime, yet takes the plain ones.
# mypy: disable-error-code="arg-type, assignment"

from collections.abc import Iterator
from datetime import UTC, datetime
from typing import NamedTuple

from asyncua import Node, Server, ua

from monitor.records.columns import NUMERIC_OF
from monitor.records.faults import Quality
from monitor.records.snapshot import Snapshot
from monitor.serve.bare import machine_level, point_levels, speed_and_load

NAMESPACE = "urn:bladelife"

# Each unit's code in UN/CEFACT Recommendation 20, which OPC UA Part 8 uses, with its symbol and name.
UNITS = {
    "1": ("C62", "1", "one"),
    "%": ("P1", "%", "percent"),
    "s": ("SEC", "s", "second"),
    "h": ("HUR", "h", "hour"),
    "1/h": ("H10", "1/h", "reciprocal hour"),
    "Hz": ("HTZ", "Hz", "hertz"),
    "mm": ("MMT", "mm", "millimetre"),
    "MPa": ("MPA", "MPa", "megapascal"),
    "MW": ("MAW", "MW", "megawatt"),
    "rpm": ("M46", "r/min", "revolution per minute"),
}
NO_UNIT_CODE = -1
FORECAST_TEXTS = ("life_range_note", "end_of_life", "costliest_state")
TYPES = {
    bool: ua.VariantType.Boolean,
    int: ua.VariantType.UInt32,
    float: ua.VariantType.Double,
    str: ua.VariantType.String,
}
GOOD, UNKNOWN = ua.StatusCodes.Good, ua.StatusCodes.BadNoData
STATUS = {
    Quality.GOOD: GOOD,
    Quality.UNCERTAIN: ua.StatusCodes.Uncertain,
    Quality.BAD: ua.StatusCodes.BadSensorFailure,
}
STATUS_WHILE_STUCK = dict.fromkeys(Quality, ua.StatusCodes.BadOutOfService)


class Reading(NamedTuple):
    point: str | None
    """None for the machine."""
    key: str
    value: bool | int | float | str
    status_code: int
    unit: str = ""


def _readings(snapshot: Snapshot) -> Iterator[Reading]:
    status = snapshot.status
    codes = STATUS_WHILE_STUCK if status.stuck else STATUS
    working = codes[Quality.GOOD]
    speed_rpm, load_mw = speed_and_load(status)
    yield Reading(None, "heartbeat", snapshot.sequence % 2**32, GOOD)
    yield Reading(None, "stale", bool(status.stale), GOOD)
    yield Reading(None, "stored", bool(status.stored), GOOD)
    yield Reading(None, "alarm", int(machine_level(snapshot)), working)
    yield Reading(None, "speed_rpm", *_number(speed_rpm, working), "rpm")
    yield Reading(None, "load_mw", *_number(load_mw, working), "MW")
    levels = point_levels(snapshot)
    for id, point in snapshot.points.items():
        yield Reading(id, "quality", str(point.quality), GOOD)
        yield Reading(id, "reason", point.reason or "", GOOD)
        yield Reading(id, "alarm", int(levels[id]), working)
        for key in FORECAST_TEXTS:
            yield Reading(id, key, getattr(point, key) or "", working)
        for column in NUMERIC_OF[point.kind]:
            value, code = _number(column.bare(point), codes[point.quality])
            yield Reading(id, column.key, bool(value) if column.boolean else value, code, column.figure.unit)


def _number(value: float | None, code: int) -> tuple[float, int]:
    if value is None:
        return 0.0, code if ua.StatusCode(code).is_bad() else UNKNOWN  # a bad status blanks the value
    return float(value), code


class Nodes:
    def __init__(self, server: Server, namespace: int):
        self._server, self._namespace = server, namespace
        self._shown: dict[tuple[str | None, str], tuple[object, int]] = {}
        self._served: dict[tuple[str | None, str], ua.DataValue] = {}

    async def create(self, snapshot: Snapshot) -> None:
        machine = await self._server.nodes.objects.add_folder(
            self._id("machine"), self._name(snapshot.machine)
        )
        folders: dict[str | None, Node] = {None: machine}
        parents: dict[str | None, Node] = {None: machine}
        for name, point in snapshot.points.items():
            if (wheel := point.wheel) not in folders:
                folders[wheel] = await machine.add_folder(self._id(f"{wheel}/"), self._name(wheel))
            parents[name] = await folders[wheel].add_object(self._id(f"{name}."), self._name(name))
        for id, key, value, _, unit in _readings(snapshot):
            variable = await parents[id].add_variable(
                self._variable(id, key), self._name(key), value, TYPES[type(value)]
            )
            if unit:
                await variable.add_property(
                    self._variable(id, f"{key}.EngineeringUnits"),
                    ua.QualifiedName("EngineeringUnits"),
                    _engineering_units(unit),
                    datatype=ua.NodeId(ua.ObjectIds.EUInformation),
                )
        await self.show(snapshot)

    async def show(self, snapshot: Snapshot) -> None:
        now = datetime.now(UTC)
        data_time = snapshot.status.data_time
        measured = datetime.fromisoformat(data_time) if data_time else now
        for id, key, value, code, _ in _readings(snapshot):
            if self._shown.get((id, key)) != (value, code):
                self._shown[id, key] = value, code
                await self._server.write_attribute_value(
                    self._variable(id, key),
                    ua.DataValue(
                        ua.Variant(value, TYPES[type(value)]),
                        StatusCode=ua.StatusCode(code),
                        SourceTimestamp=measured if isinstance(value, float) else now,
                        ServerTimestamp=now,
                    ),
                )
                self._served[id, key] = self._server.read_attribute_value(self._variable(id, key))
            else:
                # It says when the value was last known to hold (OPC 10000-4, DataValue). Renewed in
                # place, as writing thousands of unchanged values would hold up the other interfaces.
                self._served[id, key].ServerTimestamp = now

    def _variable(self, id: str | None, key: str) -> ua.NodeId:
        return self._id(key if id is None else f"{id}.{key}")

    def _id(self, text: str) -> ua.NodeId:
        return ua.NodeId(text, self._namespace, ua.NodeIdType.String)

    def _name(self, text: str) -> ua.QualifiedName:
        return ua.QualifiedName(text, self._namespace)


def _engineering_units(unit: str) -> ua.EUInformation:
    code, symbol, name = UNITS.get(unit, (None, unit, unit))
    return ua.EUInformation(
        NamespaceUri="http://www.opcfoundation.org/UA/units/un/cefact",
        UnitId=int.from_bytes(code.encode()) if code else NO_UNIT_CODE,
        DisplayName=ua.LocalizedText(symbol),
        Description=ua.LocalizedText(name),
    )

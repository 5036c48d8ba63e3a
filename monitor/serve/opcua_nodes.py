"""The OPC UA address space: a folder for the machine, and in it an object for each point."""

# asyncua annotates with subclasses of int, str and datetime, yet takes the plain ones.
# mypy: disable-error-code="arg-type"

from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

from asyncua import Node, Server, ua

from monitor.records.snapshot import Snapshot
from monitor.serve.present import alarm_levels, figure, machine_figure

NAMESPACE = "urn:bladelife"

# Each unit's code in UN/CEFACT Recommendation 20, which OPC UA Part 8 uses, with its symbol and name.
UNITS = {
    "h": ("HUR", "h", "hour"),
    "hz": ("HTZ", "Hz", "hertz"),
    "mm": ("MMT", "mm", "millimetre"),
    "mpa": ("MPA", "MPa", "megapascal"),
    "mw": ("MAW", "MW", "megawatt"),
    "percent": ("P1", "%", "percent"),
    "rpm": ("M46", "r/min", "revolution per minute"),
}
FIGURES = ("damage", "life_used", "residual_life_h", "amplitude_mpa", "frequency_hz", "failure_probability")
FIGURES_BY_KIND = {
    "blade": (*FIGURES, "frequency_drift_percent", "static_shift_mm"),
    "crack": (*FIGURES, "depth_mm"),
}
TYPES = {
    bool: ua.VariantType.Boolean,
    int: ua.VariantType.UInt32,
    float: ua.VariantType.Double,
    str: ua.VariantType.String,
}
GOOD, UNKNOWN = ua.StatusCodes.Good, ua.StatusCodes.BadNoData
STATUS = {"good": GOOD, "uncertain": ua.StatusCodes.Uncertain, "bad": ua.StatusCodes.BadSensorFailure}

Reading = tuple[str | None, str, Any, int]
"""A point's id (None for the machine), a variable's name, its value and its status code."""


def _readings(snapshot: Snapshot) -> Iterator[Reading]:
    status, alarms = snapshot.status, alarm_levels(snapshot)
    yield None, "heartbeat", snapshot.sequence % 2**32, GOOD
    yield None, "stale", bool(status["stale"]), GOOD
    yield None, "stored", bool(status.get("stored", True)), GOOD
    codes = dict.fromkeys(STATUS, ua.StatusCodes.BadOutOfService) if status["stuck"] else STATUS
    yield None, "alarm", alarms.get(None, 0), codes["good"]
    for key in ("speed_rpm", "load_mw"):
        yield None, key, *_number(machine_figure(status, key), codes["good"])
    for id, point in snapshot.points.items():
        yield id, "quality", point["quality"], GOOD
        yield id, "reason", point.get("reason") or "", GOOD
        yield id, "alarm", alarms.get(id, 0), codes["good"]
        for key in FIGURES_BY_KIND.get(point["kind"], FIGURES):
            yield id, key, *_number(figure(point, key), codes[point["quality"]])


def _number(value: float | None, code: int) -> tuple[float, int]:
    if value is None:
        return 0.0, code if ua.StatusCode(code).is_bad() else UNKNOWN  # a bad status blanks the value
    return float(value), code


class Nodes:
    def __init__(self, server: Server, namespace: int):
        self._server, self._namespace = server, namespace
        self._shown: dict[tuple[str | None, str], tuple[Any, int]] = {}

    async def create(self, snapshot: Snapshot) -> None:
        machine = await self._server.nodes.objects.add_folder(
            self._id("machine"), self._name(snapshot.machine)
        )
        folders, parents = {None: machine}, dict[str | None, Node]({None: machine})
        for name, point in snapshot.points.items():
            if (wheel := point.get("wheel")) not in folders:
                folders[wheel] = await machine.add_folder(self._id(f"{wheel}/"), self._name(wheel))
            parents[name] = await folders[wheel].add_object(self._id(f"{name}."), self._name(name))
        for id, key, value, _ in _readings(snapshot):
            variable = await parents[id].add_variable(
                self._variable(id, key), self._name(key), value, TYPES[type(value)]
            )
            if unit := UNITS.get(key.rpartition("_")[2]):
                await variable.add_property(
                    self._variable(id, f"{key}.EngineeringUnits"),
                    ua.QualifiedName("EngineeringUnits"),
                    _engineering_units(*unit),
                    datatype=ua.NodeId(ua.ObjectIds.EUInformation),
                )
        await self.show(snapshot)

    async def show(self, snapshot: Snapshot) -> None:
        now = datetime.now(UTC)
        data_time = snapshot.status.get("data_time")
        measured = datetime.fromisoformat(data_time) if data_time else now
        for id, key, value, code in _readings(snapshot):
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

    def _variable(self, id: str | None, key: str) -> ua.NodeId:
        return self._id(key if id is None else f"{id}.{key}")

    def _id(self, text: str) -> ua.NodeId:
        return ua.NodeId(text, self._namespace, ua.NodeIdType.String)

    def _name(self, text: str) -> ua.QualifiedName:
        return ua.QualifiedName(text, self._namespace)


def _engineering_units(code: str, symbol: str, name: str) -> ua.EUInformation:
    return ua.EUInformation(
        NamespaceUri="http://www.opcfoundation.org/UA/units/un/cefact",
        UnitId=int.from_bytes(code.encode()),
        DisplayName=ua.LocalizedText(symbol),
        Description=ua.LocalizedText(name),
    )

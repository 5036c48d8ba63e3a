"""The Modbus register map. It is public: add to it, but never move anything."""

import math
import zlib
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from monitor.records.faults import Fault
from monitor.records.snapshot import Snapshot
from monitor.serve.present import alarm_levels, figure, machine_figure

FIRST_SLOT = 100
SLOT_SIZE = 20
SLOTS = (65536 - FIRST_SLOT) // SLOT_SIZE
QUALITIES = {"good": 1, "uncertain": 2, "bad": 3}
TYPES = {"uint16": ">u2", "uint32": ">u4", "float32": ">f4"}


@dataclass(frozen=True)
class Register:
    offset: int
    name: str
    type: str
    meaning: str


MACHINE = (
    Register(0, "heartbeat", "uint16", "rises with every update; if it stands still, trust nothing"),
    Register(1, "quality", "uint16", "the worst of the points: 1 good, 2 uncertain, 3 bad"),
    Register(2, "alarm", "uint16", "the worst alarm: 0 none, 1 alert, 2 danger"),
    Register(3, "state", "uint16", "bit 0 data stale, 1 daemon stuck, 2 not stored, 3 recording ended"),
    Register(4, "speed_rpm", "float32", "shaft speed"),
    Register(6, "load_mw", "float32", "load"),
    Register(8, "residual_life_h", "float32", "the shortest of the points"),
    Register(10, "life_used", "float32", "the highest of the points"),
)
POINT = (
    Register(0, "quality", "uint16", "0 no such point, 1 good, 2 uncertain, 3 bad"),
    Register(1, "alarm", "uint16", "0 none, 1 alert, 2 danger"),
    Register(2, "damage", "float32", "measured damage"),
    Register(4, "life_used", "float32", "share of life used; 1 is all of it"),
    Register(6, "residual_life_h", "float32", "infinite while no damage is seen"),
    Register(8, "amplitude_mpa", "float32", "of the latest interval"),
    Register(10, "frequency_hz", "float32", "dominant frequency"),
    Register(12, "failure_probability", "float32", "by the configured date"),
    Register(14, "faults", "uint32", "why the quality is not good, one bit each"),
    Register(16, "id_crc32", "uint32", "CRC-32 of the point's id, to check the address"),
)


def slot_address(number: int) -> int | None:
    """Of the point with this lasting number in the store; None past the last register."""
    return FIRST_SLOT + number * SLOT_SIZE if number < SLOTS else None


def id_crc32(id: str) -> int:
    return zlib.crc32(id.encode())


def image(snapshot: Snapshot, numbers: Mapping[str, int]) -> list[int]:
    """All 65,536 registers."""
    words = np.zeros(65536, ">u2")
    alarms = alarm_levels(snapshot)
    _records(words[:FIRST_SLOT], MACHINE)[0] = _machine_row(snapshot, alarms.get(None, 0))
    slots = _records(words[FIRST_SLOT : FIRST_SLOT + SLOTS * SLOT_SIZE], POINT, SLOT_SIZE)
    for id, point in snapshot.points.items():
        if numbers.get(id, SLOTS) < SLOTS:
            whole = {
                "quality": QUALITIES[point["quality"]],
                "alarm": alarms.get(id, 0),
                "faults": sum(Fault[name.upper()] for name in point.get("faults", ())),
                "id_crc32": id_crc32(id),
            }
            slots[numbers[id]] = tuple(
                _float32(figure(point, each.name)) if each.type == "float32" else whole[each.name]
                for each in POINT
            )
    return words.tolist()


def _machine_row(snapshot: Snapshot, alarm: int) -> tuple[float, ...]:
    status, points = snapshot.status, snapshot.points.values()
    state = (status["stale"], status["stuck"], not status.get("stored", True), status.get("ended", False))
    lives = [life for point in points if (life := figure(point, "residual_life_h")) is not None]
    used = [point["life_used"] for point in points if point.get("life_used") is not None]
    return (
        snapshot.sequence % 65536,
        max((QUALITIES[point["quality"]] for point in points), default=QUALITIES["bad"]),
        alarm,
        sum(flag << bit for bit, flag in enumerate(state)),
        _float32(machine_figure(status, "speed_rpm")),
        _float32(machine_figure(status, "load_mw")),
        _float32(min(lives, default=None)),
        _float32(max(used, default=None)),
    )


def _records(words: np.ndarray, registers: tuple[Register, ...], size: int = FIRST_SLOT) -> np.ndarray:
    """The words seen as records of `size` registers, unknown until they are set."""
    layout = {
        "names": [each.name for each in registers],
        "formats": [TYPES[each.type] for each in registers],
        "offsets": [2 * each.offset for each in registers],
        "itemsize": 2 * size,
    }
    records = words.view(np.dtype(layout))  # type: ignore[call-overload]
    for each in registers:
        if each.type == "float32":
            records[each.name] = math.nan
    return records


def _float32(value: float | None) -> float:
    return math.nan if value is None else math.inf if value > 3.4e38 else value

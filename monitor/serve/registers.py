"""The Modbus register map. It is public: add to it, but never move anything."""

import math
import zlib
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from monitor.records.faults import Fault, Quality
from monitor.records.figures import FIGURES, Figure, Figures
from monitor.records.snapshot import Snapshot
from monitor.serve.bare import machine_level, point_levels, speed_and_load

ADDRESSES = 65536
FIRST_SLOT = 100
SLOT_SIZE = 20
SLOTS = (ADDRESSES - FIRST_SLOT) // SLOT_SIZE
LARGEST_FLOAT32 = 3.4e38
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
    Register(12, "provisional", "uint16", "1 if the shortest life is too doubtful to plan on"),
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
    Register(18, "provisional", "uint16", "1 if the life is too doubtful to plan on"),
    Register(19, "more_faults", "uint16", "bits 32 to 47 of the faults"),
)


def slot_address(number: int) -> int | None:
    """Of the point with this lasting number in the store; None past the last register."""
    return FIRST_SLOT + number * SLOT_SIZE if number < SLOTS else None


def figure_address(number: int) -> int | None:
    """The same, under the unit id of any one figure."""
    return 2 * number if 2 * number < ADDRESSES else None


def figure_units(first_unit: int | None) -> dict[int, Figure]:
    """The figure that each unit id holds, given `serve.modbus_figures_unit`."""
    if first_unit is None:
        return {}
    units = {first_unit + each.number: each for each in FIGURES.values() if each.number is not None}
    return dict(sorted(units.items()))


def id_crc32(id: str) -> int:
    return zlib.crc32(id.encode())


def image(snapshot: Snapshot, numbers: Mapping[str, int]) -> list[int]:
    """All the registers of the machine and the slots."""
    words = np.zeros(ADDRESSES, ">u2")
    levels = point_levels(snapshot)
    _records(words[:FIRST_SLOT], MACHINE)[0] = _machine_row(snapshot)
    slots = _records(words[FIRST_SLOT : FIRST_SLOT + SLOTS * SLOT_SIZE], POINT, SLOT_SIZE)
    for id, point in snapshot.points.items():
        if numbers.get(id, SLOTS) < SLOTS:
            slots[numbers[id]] = _point_row(point, levels[id])
    return words.tolist()


def figure_image(snapshot: Snapshot, numbers: Mapping[str, int], figure: Figure, size: int) -> list[int]:
    """The first `size` registers of a figure's own unit id."""
    values = np.full(size // 2, math.nan, TYPES["float32"])
    for id, point in snapshot.points.items():
        if point.kind in figure.kinds and numbers.get(id, len(values)) < len(values):
            values[numbers[id]] = _float32(point.bare(figure))
    return values.view(">u2").tolist()


def _point_row(point: Figures, alarm: int) -> tuple[float, ...]:
    whole = {
        "quality": _quality_code(point.quality),
        "alarm": alarm,
        "faults": int(point.faults) % 2**32,
        "more_faults": int(point.faults) >> 32,
        "id_crc32": id_crc32(point.id),
        "provisional": int(point.provisional),
    }
    return tuple(
        _float32(point.bare(FIGURES[each.name])) if each.type == "float32" else whole[each.name]
        for each in POINT
    )


def _machine_row(snapshot: Snapshot) -> tuple[float, ...]:
    status, points = snapshot.status, snapshot.points.values()
    state = (status.stale, status.stuck, not status.stored, status.ended)
    speed_rpm, load_mw = speed_and_load(status)
    qualities = [point.quality for point in points if Fault.SILENT_BLADE not in point.faults]
    most_urgent = min(points, key=lambda point: point.urgency, default=None)
    return (
        snapshot.sequence % 2**16,
        max(map(_quality_code, qualities), default=_quality_code(Quality.BAD)),
        machine_level(snapshot),
        sum(flag << bit for bit, flag in enumerate(state)),
        _float32(speed_rpm),
        _float32(load_mw),
        _float32(most_urgent.residual_life_h if most_urgent else None),
        _float32(max((point.life_used for point in points), default=None)),
        int(most_urgent.provisional) if most_urgent else 0,
    )


def _quality_code(quality: Quality) -> int:
    """0 is kept for a slot without a point."""
    return quality.rank + 1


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
    """Only a life that is unlimited reads as infinity."""
    return math.nan if value is None else value if value == math.inf else min(value, LARGEST_FLOAT32)

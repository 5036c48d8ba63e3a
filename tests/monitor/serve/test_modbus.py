import math
import re
import shutil
import socket
import struct
import subprocess
import zlib
from dataclasses import replace

import pytest

from monitor.records.faults import Fault, Quality

pytest.importorskip("pymodbus")


def ask(address, request):
    """One exchange in the framing of the Modbus TCP specification."""
    host, port = address.split(":")
    with socket.create_connection((host, int(port)), timeout=20) as connection:
        connection.sendall(struct.pack(">HHHB", 7, 0, len(request) + 1, 1) + request)
        return connection.recv(300)[7:]


def read(address, first, form, function=4):
    reply = ask(address, struct.pack(">BHH", function, first, struct.calcsize(f">{form}") // 2))
    return struct.unpack(f">{form}", reply[2:])


@pytest.mark.parametrize("function", [3, 4])
def test_the_registers_are_where_the_manual_says(plant, function):
    address = plant.serve("modbus")
    life_h = (10 / plant.damage - 10) / 3600
    machine = (plant.snapshot.sequence, 1, 2, 0, 3000, math.nan, life_h, plant.damage)
    point = (1, 2, plant.damage, plant.damage, life_h, 800, 100, math.nan, 0)
    assert read(address, 0, "4H4f", function) == pytest.approx(machine, nan_ok=True)
    assert read(address, 100, "2H6fI", function) == pytest.approx(point, nan_ok=True)
    assert read(address, 116, "I", function) == (zlib.crc32(b"g1"),)
    assert read(address, 126, "f", function) == (math.inf,)


@pytest.mark.skipif(not shutil.which("mbpoll"), reason="mbpoll is not installed")
def test_mbpoll_reads_the_damage_and_cannot_write_it(plant):
    host, port = plant.serve("modbus").split(":")
    command = ["mbpoll", "-1", "-0", "-B", "-t", "4:float", "-r", "102", "-p", port, host]
    assert subprocess.run([*command, "5.0"], capture_output=True).returncode != 0
    printed = subprocess.run(command, capture_output=True, text=True).stdout
    assert float(re.search(r"\[102\]:\s+(\S+)", printed)[1]) == pytest.approx(plant.damage)


@pytest.mark.parametrize(
    "request_hex",
    [
        "050000ff00",
        "0600660001",
        "100066000102ffff",
        "16006600000000",
        "17006600010066000102ffff",
        "0800040000",
    ],
)
def test_anything_but_a_read_is_an_illegal_function(plant, request_hex):
    address, request = plant.serve("modbus"), bytes.fromhex(request_hex)
    assert ask(address, request) == bytes([request[0] | 0x80, 1])
    assert read(address, 102, "f") == pytest.approx([plant.damage])


def test_no_point_moves_when_one_is_removed_and_another_added(plant):
    plant.swap_gauge("g1", "a new one")
    address = plant.serve("modbus")
    checks = [read(address, 116 + 20 * slot, "I")[0] for slot in range(4)]
    assert checks == [0, *(zlib.crc32(id.encode()) for id in (plant.awkward, "L0/1/1F", "a new one"))]
    quality, _, damage = read(address, 100, "2Hf")
    assert quality == 0 and math.isnan(damage)


def test_a_provisional_life_is_marked_in_its_slot_and_for_the_machine_if_it_is_the_shortest(plant):
    plant.add("young", "gauge", provisional=True, residual_life_h=1e6)
    address, points = plant.serve("modbus"), plant.snapshot.points
    assert [read(address, at, "H")[0] for at in (12, 118, 178)] == [0, 0, 1]
    plant.advance(points=points | {"young": replace(points["young"], residual_life_h=1e-3)})
    assert [read(address, at, "H")[0] for at in (12, 118, 178)] == [1, 0, 1]


def test_a_silent_blade_shows_in_its_last_register_and_not_in_the_machines_quality(plant):
    address, points = plant.serve("modbus"), plant.snapshot.points
    silent = replace(points["L0/1/1F"], quality=Quality.BAD, faults=Fault.SILENT_BLADE | Fault.GAP)
    plant.advance(points=points | {silent.id: silent})
    assert read(address, 154, "2I2H")[::3] == (1 << 18, 1 << 3)
    assert read(address, 140, "H") + read(address, 1, "H") == (3, 1)


def test_a_dead_sensor_and_a_stuck_daemon_show(plant):
    address = plant.serve("modbus")
    plant.break_sensor("g1")
    quality, _, _, _, _, amplitude, _, _, faults = read(address, 100, "2H6fI")
    assert (quality, math.isnan(amplitude), faults) == (3, True, 0b10)
    plant.advance(age_s=60)
    assert read(address, 1, "3H") == (3, 2, 0b11)
    assert read(address, 140, "H") == (3,)

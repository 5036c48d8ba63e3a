"""Whatever a release offered is still offered. Add a listing for a new release; never change one.

In a listing, a list "in order" may grow at its end and any other list anywhere. A table may gain entries that
are not "required", and a "required" entry may gain a default. Every other value must stay as it is.
"""

import json
import math
import struct
import zlib

import pytest

from testkit import surface
from testkit.surface import IN_ORDER, REQUIRED

RELEASES = [json.loads(file.read_text()) for file in sorted(surface.HERE.glob("offered-*.json"))]


def losses(then, now, path):
    if isinstance(then, dict) and isinstance(now, dict):
        for key, each in then.items():
            if key in now:
                yield from losses(each, now[key], f"{path} > {key}")
            else:
                yield f"{path}: {key} is gone"
        yield from (f"{path}: {key} is new and required" for key in now.keys() - then if now[key] == REQUIRED)
    elif isinstance(then, list) and isinstance(now, list):
        if path.endswith(IN_ORDER) and now[: len(then)] != then:
            yield f"{path}: was {then}, is {now}"
        else:
            yield from (f"{path}: {each} is gone" for each in then if each not in now)
    elif then not in (now, REQUIRED):
        yield f"{path}: was {then}, is {now}"


def check(door, *arguments):
    name, now = door.__name__, door(*arguments)
    if lost := [loss for release in RELEASES for loss in losses(release.get(name, now), now, name)]:
        pytest.fail("\n".join(lost), pytrace=False)


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    for extra in ("asyncua", "pymodbus"):
        pytest.importorskip(extra)
    with surface.running_plant(tmp_path_factory.mktemp("plant")) as running:
        yield running


@pytest.mark.parametrize("door", surface.AT_REST)
def test_every_released_name_argument_and_key_is_still_taken(door):
    check(door)


@pytest.mark.parametrize("door", surface.RUNNING)
def test_everything_that_a_release_served_is_still_served(door, daemon):
    check(door, daemon)


def test_each_released_modbus_address_holds_the_same_figure(daemon):
    from pymodbus.client import ModbusTcpClient

    released, (host, port) = RELEASES[0]["modbus"], daemon.address("modbus").split(":")
    points = daemon.call("life")["points"]

    def read(address, register):
        layout = struct.Struct({"uint16": ">H", "uint32": ">I", "float32": ">f"}[register["type"]])
        words = client.read_input_registers(address + register["offset"], count=layout.size // 2).registers
        return layout.unpack(struct.pack(f">{len(words)}H", *words))[0]

    with ModbusTcpClient(host, port=int(port), timeout=30) as client:
        machine = {name: read(0, register) for name, register in released["machine"].items()}
        assert (machine["quality"], machine["alarm"], machine["state"]) == (3, 2, 0b1001)
        assert machine["life_used"] == pytest.approx(max(point["life_used"] for point in points))
        for point in points:
            held = {
                name: read(released["addresses"][point["id"]], at) for name, at in released["point"].items()
            }
            assert held["id_crc32"] == zlib.crc32(point["id"].encode()), point["id"]
            assert held["quality"] == {"good": 1, "uncertain": 2, "bad": 3}[point["quality"]], point["id"]
            assert bool(held["faults"] & 0b10) == ("flat_line" in point["faults"]), point["id"]
            for name, register in released["point"].items():
                if register["type"] == "float32" and point["quality"] != "bad":
                    figure = math.nan if point[name] is None else point[name]
                    assert held[name] == pytest.approx(figure, abs=1e-37, rel=1e-6, nan_ok=True), name


def test_the_first_listing_covers_every_door():
    assert list(RELEASES[0]) == [door.__name__ for door in surface.AT_REST + surface.RUNNING]


@pytest.mark.parametrize(
    ("now", "lost"),
    [
        ({IN_ORDER: ["a", "b", "c"], "a": "1", "b": "2", "c": "3"}, []),
        ({IN_ORDER: ["a", "b"], "a": REQUIRED}, ["f: b is gone"]),
        ({IN_ORDER: ["a", "b"], "a": REQUIRED, "b": "3"}, ["f > b: was 2, is 3"]),
        ({IN_ORDER: ["a", "b"], "a": REQUIRED, "b": "2", "c": REQUIRED}, ["f: c is new and required"]),
        ({IN_ORDER: ["b", "a"], "a": REQUIRED, "b": "2"}, ["f > in order: was ['a', 'b'], is ['b', 'a']"]),
    ],
)
def test_only_optional_additions_pass(now, lost):
    assert list(losses({IN_ORDER: ["a", "b"], "a": REQUIRED, "b": "2"}, now, "f")) == lost

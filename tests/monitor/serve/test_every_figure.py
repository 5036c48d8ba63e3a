"""The table of figures, walked through every interface but the dashboard, which needs a browser."""

import asyncio
import csv
import html
import json
import math
import re
from dataclasses import replace
from typing import get_args, get_type_hints

import pytest
from prometheus_client.parser import text_string_to_metric_families
from typer.testing import CliRunner

from monitor.cli import app
from monitor.client import Client
from monitor.offline.report import report_html
from monitor.records.figures import FIGURES, FIGURES_OF, Figures, Kind, LifeRange
from monitor.store.export import export

TYPES = {key: get_args(each) or (each,) for key, each in get_type_hints(Figures).items()}
NUMBERS = [key for key in FIGURES if {bool, int, float} & set(TYPES[key]) and key != "blade"]
VALUES = {key: True if bool in TYPES[key] else 101 + place for place, key in enumerate(NUMBERS)}
RANGE = {"life_range_p10_h": 7.0, "life_range_p50_h": 8.0, "life_range_p90_h": 9.0}
TO_BASE_UNITS = {"h": 3600, "1/h": 1 / 3600, "MPa": 1e6, "mm": 1e-3, "%": 0.01}


def numbers_of(kind):
    return {figure.key: VALUES[figure.key] for figure in FIGURES_OF[kind] if figure.key in VALUES}


def texts_of(kind):
    """How each number of a kind of point reads, by its label."""
    texts = {}
    for key, value in numbers_of(kind).items():
        unit = FIGURES[key].unit
        text = f"{100 * value} %" if unit == "1" else f"{value} {unit}".strip()
        texts[FIGURES[key].label] = "yes" if value is True else text
    return texts


@pytest.fixture
def plant(plant):
    """With a point of each kind, named after it, whose every number differs from its others."""
    filled = {"life_range_h": LifeRange(*RANGE.values()), "failure_probability_by": "2030-01-01"}
    for kind in Kind:
        plant.add(str(kind), kind, **numbers_of(kind), **filled)
    return plant


def test_every_number_has_a_lasting_number_of_its_own():
    lasting = [FIGURES[key].number for key in NUMBERS]
    assert None not in lasting and len(set(lasting)) == len(lasting)


def test_zeromq_and_http_give_the_table_and_its_figures(plant):
    with Client(plant.serve("query", "http")) as client:
        table = client.call("figures")["figures"]
        assert [(row["key"], row["label"], row["unit"]) for row in table] == [
            (figure.key, figure.label, figure.unit) for figure in FIGURES.values()
        ]
        for kind in Kind:
            (point,) = client.call("life", point=kind)["points"]
            assert point.items() >= numbers_of(kind).items()
            assert plant.fetch(f"/api/life?point={kind}").json["points"] == [point]


def test_prometheus_gives_each_number_in_base_units(plant):
    plant.serve("http")
    families = list(text_string_to_metric_families(plant.fetch("/metrics").text))
    for kind in Kind:
        served = {
            family.documentation: sample.value
            for family in families
            for sample in family.samples
            if sample.labels.get("point") == kind
        }
        for key, value in numbers_of(kind).items():
            figure = FIGURES[key]
            assert served[f"{figure.label}."] == pytest.approx(value * TO_BASE_UNITS.get(figure.unit, 1))
    assert "bladelife_life_range_p10_seconds" in [family.name for family in families]


def test_opc_ua_has_a_node_for_each_number_with_its_unit(plant):
    asyncua = pytest.importorskip("asyncua")
    address = plant.serve("opcua")

    async def session():
        async with asyncua.Client(address, timeout=20) as client:
            for kind in Kind:
                for key, value in (numbers_of(kind) | RANGE).items():
                    node = client.get_node(f"ns=2;s={kind}.{key}")
                    read = await node.read_value()
                    assert (read, type(read)) == (value, bool if value is True else float)
                    if unit := "h" if key in RANGE else FIGURES[key].unit:
                        units = await node.get_child("0:EngineeringUnits")
                        assert (await units.read_value()).DisplayName.Text == unit

    asyncio.run(session())


def test_modbus_holds_each_number_where_the_printed_map_says(plant):
    client_type = pytest.importorskip("pymodbus.client").ModbusTcpClient
    host, port = plant.serve("modbus", modbus_figures_unit=100).split(":")
    config = plant.folder / "plant.toml"
    config.write_text(
        'machine.name = "TG1"\nstore.path = "var"\nserve.modbus_figures_unit = 100\n'
        "materials.steel = { fatigue_limit_mpa = 400.0, knee_cycles = 5e6, exponent = 6 }\n"
        'gauges = [{ name = "g1", material = "steel" }]\n'
    )
    printed = json.loads(CliRunner().invoke(app, ["registers", str(config), "--json"]).stdout)
    units = {each["name"]: each["unit_id"] for each in printed["figures"]}
    addresses = {each["id"]: each["figure_address"] for each in printed["points"]}
    assert units == {key: 100 + FIGURES[key].number for key in NUMBERS}
    assert list(addresses.values()) == list(range(0, 2 * len(addresses), 2))

    with client_type(host, port=int(port), timeout=20) as client:

        def read(unit, address):
            words = client.read_input_registers(address, count=2, device_id=unit).registers
            return client.convert_from_registers(words, client.DATATYPE.FLOAT32)

        for kind in Kind:
            held = {key: read(unit, addresses[kind]) for key, unit in units.items()}
            assert {key: value for key, value in held.items() if not math.isnan(value)} == numbers_of(kind)
        assert [read(unit, 102) for unit in (0, 1, 99, 255)] == pytest.approx([plant.damage] * 4)


def test_the_csv_export_has_a_column_for_each_figure(plant):
    file = export(plant.queries.reader, plant.folder / "out")[0]
    rows = {row["point"]: row for row in csv.DictReader(file.read_text(encoding="utf-8-sig").splitlines())}
    for kind in Kind:
        assert rows[kind].keys() >= FIGURES.keys() - {"id", "life_range_h"}
        expected = numbers_of(kind) | RANGE
        assert {key: float(rows[kind][key]) for key in expected} == expected


def test_the_terminal_lists_each_figure_of_a_point(plant):
    address = plant.serve("query")
    for kind in Kind:
        printed = CliRunner().invoke(app, ["query", "life", f"point={kind}", "--endpoint", address]).stdout
        for label, text in texts_of(kind).items():
            assert re.search(f"^{re.escape(label)} +{re.escape(text)} *$", printed, re.MULTILINE), label


def test_the_report_lists_each_figure_of_each_kind(plant):
    page = html.unescape(report_html(plant.queries.reader))
    for kind in Kind:
        table = page.split(f"most urgent {kind}s")[1].split("</table>")[0]
        for label, text in texts_of(kind).items():
            assert re.search(f"<td>{re.escape(label)}</td>.*<td>{re.escape(text)}</td>", table), label


def test_an_unknown_life_ranks_before_an_unlimited_one_and_they_never_look_alike(plant):
    unlimited = plant.snapshot.points[plant.awkward]
    plant.advance(points={"a": replace(unlimited, id="a"), "b": replace(unlimited, id="b", observed_s=0.0)})
    update = plant.queries.call("updates")
    assert [point["life_state"] for point in update["points"]] == ["unlimited", "unknown"]
    assert update["ranking"] == ["b", "a"]
    address = plant.serve("query", "http")
    lives = re.findall(
        r'^bladelife_residual_life_seconds.*point="(.)"} (.*)', plant.fetch("/metrics").text, re.M
    )
    assert lives == [("a", "+Inf")]
    printed = CliRunner().invoke(app, ["query", "life", "--endpoint", address]).stdout
    assert re.search(r"^b .*unknown.*\na .*no damage", printed, re.MULTILINE)


def test_a_provisional_life_comes_with_what_is_lacking(plant):
    note = "provisional: no <b>start</b> has been measured; the record is short"
    plant.add("young", "gauge", provisional=True, life_range_note=note, life_range_h=LifeRange(3, 72, 2400))
    address = plant.serve("query", "http")
    assert re.search(r'^bladelife_provisional.*point="young"} 1', plant.fetch("/metrics").text, re.M)
    assert re.search(r'^bladelife_provisional.*point="g1"} 0', plant.fetch("/metrics").text, re.M)
    file = export(plant.queries.reader, plant.folder / "out", ["young"])[0]
    [row] = csv.DictReader(file.read_text(encoding="utf-8-sig").splitlines())
    assert (row["provisional"], row["life_range_note"], row["quality"]) == ("1", note, "good")
    page = report_html(plant.queries.reader)
    assert re.search(r'<td>young</td>\s*<td>[^<]*<span class="provisional"', page)
    assert "<td>young</td><td>no &lt;b&gt;start&lt;/b&gt; has been measured</td>" in page
    printed = CliRunner().invoke(app, ["query", "life", "--endpoint", address]).stdout
    assert re.search(r"^young .*\* +3 hours to 100 days", printed, re.M)
    assert "young: the record is short" in printed and not re.search(r"^g1 .*\*", printed, re.M)
    assert "* provisional" in CliRunner().invoke(app, ["query", "fleet", "--endpoint", address]).stdout


def test_opc_ua_gives_the_note_of_a_provisional_life_and_keeps_its_status_good(plant):
    asyncua = pytest.importorskip("asyncua")
    plant.add("young", "gauge", provisional=True, life_range_note="provisional: the record is short")
    address = plant.serve("opcua")

    async def read(*names):
        async with asyncua.Client(address, timeout=20) as client:
            return [await client.get_node(f"ns=2;s={name}").read_value() for name in names]

    found = asyncio.run(read("young.provisional", "young.life_range_note", "g1.life_range_note"))
    assert found == [True, "provisional: the record is short", ""]

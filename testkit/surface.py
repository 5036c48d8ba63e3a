"""What the product offers, as seen through its public doors alone.

`python -m testkit.surface > tests/release/offered-N.json` writes the listing of a new release.
"""

import csv
import dataclasses
import importlib
import inspect
import io
import json
import re
import shutil
import sys
import tempfile
import time
import tomllib
import typing
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from enum import Enum
from pathlib import Path
from unittest import mock
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import ProxyHandler, Request, build_opener

import h5py
import numpy as np
import pytest
import typer
import zmq
from prometheus_client.parser import text_string_to_metric_families
from pydantic import BaseModel

import damage
import monitor
import monitor.cli
from testkit.daemon_process import DaemonProcess

HERE = Path(__file__).parents[1] / "tests" / "release"
REQUIRED, IN_ORDER = "required", "in order"
POINTS = {"gauge": "g1", "mode": "g2/1F", "blade": "L0/1/1F", "rotor": "HP rotor", "crack": "Root crack"}
CASES = {
    "weld-repair": "WeldRepair",
    "rotor-creep": "RotorCreep",
    "blade-reliability": "BladeReliability",
    "crack-growth": "CrackGrowth",
}
EARLY, LATE = "2000-01-01T00:00:00Z", "2200-01-01T00:00:00Z"
# Each method's required and optional parameters, in order. No two values can change places unnoticed.
QUERIES = {
    "life": ({}, {"point": "g1"}),
    "status": ({}, {}),
    "alarms": ({}, {}),
    "updates": ({}, {"since": -1}),
    "history": ({"point": "g1"}, {"start": EARLY, "end": LATE, "max_rows": 5}),
    "histogram": ({"point": "g1"}, {}),
    "events": ({}, {"kind": "crossing", "subject": "L0/1/1F", "start": EARLY, "limit": 5}),
    "crossings": ({}, {"wheel": "L0", "limit": 5}),
    "operating_map": ({}, {"point": "g1"}),
    "fleet": ({}, {"limit": 50}),
    "figures": ({}, {}),
    "starts": ({}, {"point": "HP rotor", "limit": 5}),
    "waves": ({}, {"wheel": "L0"}),
    "all_blade_spectrum": ({}, {"wheel": "L0", "max_rows": 50}),
    "wave_diagram": ({}, {"wheel": "L0"}),
    "stack": ({}, {"wheel": "L0"}),
    "rainflow": ({"point": "g1"}, {}),
    "haigh": ({"point": "g1"}, {}),
    "forecast": ({}, {"hours_per_year": 6000, "starts_per_year": 20}),
    "corrections": ({}, {}),
    "coverage": ({"point": "g1"}, {"limit": 5}),
    "waveform": ({"point": "g1"}, {}),
    "waterfall": (
        {"point": "g1"},
        {"against": "time", "start": EARLY, "end": LATE, "to_hz": 400, "max_rows": 5},
    ),
    "captures": ({}, {"limit": 5}),
}


def command(*arguments):
    """What `bladelife` prints. It runs in this process, since a dozen starts would take too long."""
    out, err = io.StringIO(), io.StringIO()
    argv = mock.patch.object(sys, "argv", ["bladelife", *map(str, arguments)])
    with argv, redirect_stdout(out), redirect_stderr(err), suppress(SystemExit):
        monitor.cli.main()
    return out.getvalue() or err.getvalue()


def json_of(*arguments):
    text = command(*arguments, "--json")
    assert text.startswith("{"), text
    return json.loads(text)


@contextmanager
def running_plant(folder):
    """A daemon that has counted a run-up, with one gauge dead."""
    config = shutil.copy(HERE / "plant.toml", folder)
    command("simulate", folder / "plant.h5", "--config", config, "--seconds", 20)
    with h5py.File(folder / "plant.h5", "r+") as recording:
        recording["sampled/dead"][:] = 0
    with DaemonProcess(config) as daemon:
        daemon.until_ended()
        daemon.until(lambda now: all(p.get("life_range_h") for p in now["points"] if p["id"] != "dead"))
        daemon.config, daemon.folder = config, folder
        yield daemon


def fields(value, path=""):
    """The path of every field. The entries of a list are told apart by their kind or class."""
    found = set()
    if isinstance(value, dict):
        for key, each in value.items():
            found |= {inner := f"{path}.{key}".lstrip("."), *fields(each, inner)}
    elif isinstance(value, list):
        for each in value:
            if isinstance(each, dict):
                kind = each.get("kind") or each.get("class") or ""
                found.update(fields(each, f"{path}[{'mode' if each.get('id') == POINTS['mode'] else kind}]"))
    return sorted(found)


def shown(default):
    """A default, without the name of any class that is not public."""
    if isinstance(default, BaseModel):
        return {name: shown(each) for name, each in default}
    if isinstance(default, Enum):
        return shown(default.value)
    if dataclasses.is_dataclass(default):
        return {name: shown(each) for name, each in dataclasses.asdict(default).items()}
    if isinstance(default, np.ndarray):
        return repr(default.tolist())
    if isinstance(default, tuple | list):
        return {str(n): shown(each) for n, each in enumerate(default)} or "[]"
    return repr(str(default) if isinstance(default, Path) else default)


def signature(function):
    given = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    stars = {inspect.Parameter.VAR_POSITIONAL: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    plain = [each for each in given if each.kind not in stars]
    return {
        IN_ORDER: [each.name for each in plain if each.kind != each.KEYWORD_ONLY],
        "by name": [each.name for each in plain if each.kind != each.POSITIONAL_ONLY],
        "any number": [stars[each.kind] for each in given if each.kind in stars],
        "defaults": {p.name: REQUIRED if p.default is p.empty else shown(p.default) for p in plain},
    }


def described(thing):
    if not inspect.isclass(thing):
        return signature(thing)
    if issubclass(thing, Exception):
        return {"bases": [base.__name__ for base in thing.__mro__[1:-2]]}
    names = {*dir(thing), *getattr(thing, "__dataclass_fields__", ())} - set(dir(object))
    names = sorted(n for n in names if n[0] != "_" or n in ("__len__", "__enter__", "__exit__"))
    methods = [name for name in names if name[0] != "_" and inspect.isroutine(getattr(thing, name, None))]
    return signature(thing) | {
        "attributes": [name for name in names if name not in methods],
        "methods": {name: signature(getattr(thing, name)) for name in methods},
    }


def python():
    packages = map(importlib.import_module, ("acquisition", "damage", "dsp", "monitor"))
    return {
        f"{package.__name__}.{name}": described(getattr(package, name))
        for package in packages
        for name in package.__all__
    }


def commands():
    group, found = typer.main.get_command(monitor.cli.app), {}
    context = typer.Context(group)
    for name in group.list_commands(context):
        parameters = group.get_command(context, name).params
        arguments = [each for each in parameters if each.param_type_name == "argument"]
        found[name] = {IN_ORDER: [(each.metavar or each.name).upper() for each in arguments]}
        for each in parameters:
            names = [(each.metavar or each.name).upper()] if each in arguments else each.opts
            for spelling in names + each.secondary_opts:
                found[name][spelling] = REQUIRED if each.required else shown(each.default)
            if each.multiple or each.nargs == -1:
                found[name].setdefault("repeatable", []).extend(names)
    project = tomllib.loads((HERE.parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = [name for name in project["optional-dependencies"] if name not in ("test", "lint", "benchmark")]
    return found | {"scripts": list(project["scripts"]), "extras": extras}


def _within(annotation):
    yield annotation
    for each in typing.get_args(annotation):
        yield from _within(each)


def _tables(model, path):
    keys = {}
    yield path or "top level", keys
    for name, field in model.model_fields.items():
        key = field.alias or name
        keys[key] = REQUIRED if field.is_required() else shown(field.get_default(call_default_factory=True))
        if isinstance(keys[key], dict) and not path:
            keys[key] = {}  # a whole section, whose keys are listed under its own name
        for each in _within(field.annotation):
            if typing.get_origin(each) is typing.Literal:
                keys.setdefault(f"{key} choices", []).extend(typing.get_args(each))
            elif inspect.isclass(each) and issubclass(each, BaseModel):
                kinds = typing.get_args(getattr(each.model_fields.get("kind"), "annotation", None))
                for inner in [f"{key}[{kind}]" for kind in kinds] or [key]:
                    yield from _tables(each, f"{path}.{inner}".lstrip("."))


def configuration():
    return dict(_tables(type(monitor.load_settings(HERE / "plant.toml")), ""))


def cases():
    """A case file's keys are those of its class that `assess` does not call unknown."""
    found = {}
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "case.toml")

        def known(example, line):
            file.write_text(f"{example}\n{line}\n", encoding="utf-8")
            return "unknown key" not in command("assess", file)

        for kind, name in CASES.items():
            head, keys = f'kind = "{kind}"', signature(getattr(damage, name))["defaults"]
            assert not known(head, "nonsense = true")
            found[kind] = {key: keys[key] for key in keys if known(head, f"{key} = true")}
        head, keys = 'kind = "blade-reliability"', signature(damage.BladeSection)["defaults"]
        assert not known(head, "sections = [{ nonsense = true }]")
        found["sections"] = {key: keys[key] for key in keys if known(head, f"sections = [{{{key} = true}}]")}
    examples = sorted((HERE.parents[1] / "config" / "cases").glob("*.toml"))
    return found | {"results": {each.name: fields(json_of("assess", each)) for each in examples}}


def _by_position(daemon, method, values):
    with zmq.Context.instance().socket(zmq.REQ) as socket:
        socket.linger, socket.rcvtimeo = 0, 30_000
        socket.connect(daemon.address("query"))
        socket.send_json({"jsonrpc": "2.0", "id": 1, "method": method, "params": list(values)})
        return socket.recv_json().get("result")


def _answer(daemon, method, **parameters):
    try:
        return daemon.call(method, **parameters)
    except monitor.UserError:
        return None


def queries(daemon):
    found, alarm = {}, daemon.call("alarms")["alarms"][0]["id"]
    for method, (required, optional) in ({"acknowledge": ({"alarm": alarm}, {"by": "me"})} | QUERIES).items():
        given = required | optional
        least, most = _answer(daemon, method, **required), _answer(daemon, method, **given)
        ordered = most and fields(_by_position(daemon, method, given.values())) == fields(most)
        found[method] = {
            "needs only": list(required) if least else [],
            "by name": [key for key in given if _answer(daemon, method, **required | {key: given[key]})],
            IN_ORDER: list(given) if ordered else [],
            "result": sorted({*fields(least), *fields(most)}),
        }
        if method == "acknowledge":
            daemon.until(lambda now: any(each["acknowledged"] for each in now["alarms"]) and now["stored"])
    for method in ("history", "histogram", "operating_map"):
        for kind, id in POINTS.items():
            found[method][f"result for a {kind}"] = fields(_answer(daemon, method, point=id))
    for refusal, method, given in ("unknown method", "nonsense", {}), ("bad point", "life", {"point": "?"}):
        with pytest.raises(monitor.UserError) as caught:
            daemon.call(method, **given)
        found[refusal] = {"raises": caught.type.__name__, "code": caught.value.code} | described(caught.type)
    return found


def json_output(daemon):
    recording = daemon.folder / "plant.h5"
    return {
        "replay": fields(json_of("replay", recording, "--config", daemon.config)),
        "inspect": fields(json_of("inspect", recording)),
        "query": fields(json_of("query", "status", "--endpoint", daemon.address("query"))),
        **{name: fields(json_of(name, daemon.config)) for name in ("verify", "fleet", "registers")},
    }


def topics(daemon):
    with zmq.Context.instance().socket(zmq.SUB) as socket:
        socket.linger = 0
        socket.subscribe("")
        socket.connect(daemon.address("publish"))
        # An acknowledgement is news, which spares the wait for an idle daemon's next update.
        alarms, deadline = daemon.call("alarms")["alarms"], time.monotonic() + 30
        while not socket.poll(200) and time.monotonic() < deadline:
            if alarms:
                _answer(daemon, "acknowledge", alarm=alarms.pop()["id"])
        found = {}
        while socket.poll(200):
            topic, body = socket.recv_multipart()
            found[topic.decode()] = fields(json.loads(body) | {"events": []})
        return found


def _fetch(daemon, route, posted=None):
    body = posted and json.dumps(posted).encode()
    request = Request(daemon.address("http") + route, body, {"Content-Type": "application/json"})
    try:
        reply = build_opener(ProxyHandler({})).open(request, timeout=30)
    except HTTPError as refusal:
        reply = refusal
    with reply:
        return f"{reply.status} {reply.headers.get_content_type()}", reply.read().decode()


def http(daemon):
    routes = ["/", "/metrics", "/api/nonsense", "/api/life?point=nonsense"]
    routes += [f"/api/{name}?{urlencode(a | b)}".rstrip("?") for name, (a, b) in QUERIES.items()]
    posted = {"alarm": daemon.call("alarms")["alarms"][0]["id"], "by": "me"}
    return {f"GET {route}": _fetch(daemon, route)[0] for route in routes} | {
        "POST /api/acknowledge": _fetch(daemon, "/api/acknowledge", posted)[0],
        "refusal": fields(json.loads(_fetch(daemon, "/api/nonsense")[1])),
    }


def metrics(daemon):
    return {
        family.name: {
            "type": family.type,
            "labels": sorted({label for sample in family.samples for label in sample.labels}),
            "kinds": sorted({sample.labels["kind"] for sample in family.samples if "kind" in sample.labels}),
        }
        for family in text_string_to_metric_families(_fetch(daemon, "/metrics")[1])
    }


def exports(daemon):
    found = {}
    for target in ("csv", "export.h5"):
        command("export", daemon.config, daemon.folder / target)
    for file in sorted((daemon.folder / "csv").iterdir()):
        found[file.name] = {IN_ORDER: next(csv.reader(file.read_text(encoding="utf-8-sig").splitlines()))}
    with h5py.File(daemon.folder / "export.h5") as file:
        point = file["points/g1"]
        found["hdf5"] = {"attributes": sorted(file.attrs), "point attributes": sorted(point.attrs)}
        found["hdf5"] |= {name: {IN_ORDER: list(table.dtype.names)} for name, table in point.items()}
    return found


def keygen(daemon):
    found = {}
    for kind in ("curve", "token", "certificate"):
        (folder := daemon.folder / kind).mkdir()
        command("keygen", folder / "name", "--kind", kind)
        found[kind] = sorted(file.name for file in folder.iterdir())
    return found


def opcua(daemon):
    def below(node):
        for child in node.get_children_descriptions():
            if child.NodeId.NamespaceIndex == 2:
                yield child.NodeId.to_string()
                yield from below(client.get_node(child.NodeId))

    with pytest.importorskip("asyncua.sync").Client(daemon.address("opcua"), timeout=30) as client:
        alike = re.compile(r"L0/(?!1/)\d|=dead\.|=g2\.")  # one point of each kind is enough
        nodes = [id for id in below(client.nodes.objects) if not alike.search(id)]
        return {"namespace 2": client.get_namespace_array()[2], "nodes": sorted(nodes)}


def modbus(daemon):
    printed = json_of("registers", daemon.config)
    return {
        part: {each["name"]: {"offset": each["offset"], "type": each["type"]} for each in printed[part]}
        for part in ("machine", "point")
    } | {"addresses": {each["id"]: each["address"] for each in printed["points"]}}


AT_REST = python, commands, configuration, cases
RUNNING = queries, json_output, topics, http, metrics, exports, keygen, opcua, modbus


def written(value, indent=""):
    """JSON with a line for each fact, or for each short group of them."""
    line, deeper = json.dumps(value), indent + " "
    if len(line) <= 100 or not isinstance(value, dict | list):
        return line
    if isinstance(value, dict):
        rows = [f"{json.dumps(key)}: {written(each, deeper)}" for key, each in value.items()]
    else:
        rows = map(json.dumps, value)
    return f"{line[0]}\n{deeper}" + f",\n{deeper}".join(rows) + f"\n{indent}{line[-1]}"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, running_plant(Path(scratch)) as plant:
        listing = {door.__name__: door() for door in AT_REST}
        print(written(listing | {door.__name__: door(plant) for door in RUNNING}))

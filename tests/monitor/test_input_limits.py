"""Settings, plans, cases and messages that would exhaust their parsers."""

import json
import tomllib

import pytest

from acquisition.block import InputError
from acquisition.live.wire import unpack
from monitor import rpc
from monitor.errors import UserError
from monitor.offline.assess import assess_file
from monitor.settings.load import load_settings, parse_toml, read_toml
from monitor.settings.plan import Plan

TOO_MUCH = {
    "arrays": ("a = " + "[" * 5000 + "]" * 5000, "line 2 .* brackets deep"),
    "tables": ("a = " + "{b=" * 5000 + "1" + "}" * 5000, "brackets deep"),
    "after a path": ("a = ['C:\\', \"\\\\\", " + "[" * 5000, "brackets deep"),
    "integer": ("a = " + "9" * 10_000, "line 2 has a number"),
    "hexadecimal": ("a = 0x" + "f" * 10_000, "has a number"),
    "dotted key": ("a." * 16_000 + "a = 1", "line 2 .* dotted parts"),
    "quoted heading": ("[" + '"a" . ' * 16_000 + "a]", "dotted parts"),
    "many tables": ("".join(f"[t{n}.a.b.c]\n" for n in range(30_000)), "more than 100,000"),
}


@pytest.mark.parametrize("kind", TOO_MUCH)
@pytest.mark.parametrize("read", [load_settings, assess_file, lambda path: read_toml(path, Plan)])
def test_toml_past_a_limit_is_refused_with_its_cause(tmp_path, kind, read):
    text, words = TOO_MUCH[kind]
    (path := tmp_path / "a.toml").write_text(f"# a comment\n{text}")
    with pytest.raises(UserError, match=words):
        read(path)


def test_text_and_comments_do_not_count_towards_the_limits(tmp_path):
    much = "[{" * 40 + "a." * 40 + "9" * 300
    text = f"# it's {much}\na = \"\\\"{much}\"\nb = '{much}\\'\n"
    text += f'c = """\n"{much}""""\n' + f"d = '''\n'{much}'''\ne = [{'1.5, ' * 100}]\n"
    (path := tmp_path / "a.toml").write_text(text)
    assert parse_toml(path) == tomllib.loads(text)


@pytest.mark.parametrize("value", ["[" * 5000 + "]" * 5000, "9" * 10_000], ids=["deep", "long"])
def test_json_past_a_limit_is_refused(value):
    with pytest.raises(rpc.QueryError, match="not valid JSON"):
        rpc.decode(f'{{"id": {value}}}'.encode())
    with pytest.raises(InputError, match="JSON"):
        unpack([memoryview(f'{{"type": "process", "sequence": {value}}}'.encode()), memoryview(b"")])


def test_a_sequence_number_fits_64_bits():
    header = {"version": 1, "type": "process", "stream": "a", "sequence": 10**400}
    with pytest.raises(InputError, match="header sequence"):
        unpack([memoryview(json.dumps(header).encode()), memoryview(b"")])

"""Reading a TOML file into a model, with errors that name the place and the cure."""

import logging
import re
import tomllib
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from acquisition.text_encoding import encoding_of
from monitor.errors import UserError, did_you_mean
from monitor.settings.toml_limits import limit_passed

if TYPE_CHECKING:
    from monitor.settings.files import FileSettings
    from monitor.settings.root import Settings

Model = TypeVar("Model", bound=BaseModel)
FILL_IN = "FILL IN"
"""What a survey writes for a value that no recording can tell."""
LARGEST_BYTES = 1 << 22
MOST_LISTED, LONGEST_LINE = 100, 2000  # of problems, in one message
INDEX = re.compile(r"\[\d+]")
BEYOND_ASCII = re.compile(rb"^[^#\n\x80-\xff]*[\x80-\xff][^#\n]*", re.MULTILINE)
NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\xc2-\xdf][\x80-\xbf]")  # another script, or damaged UTF-8

log = logging.getLogger(__name__)


def load_settings(path: Path | str) -> "Settings":
    """Read and check a configuration file."""
    from monitor.settings.root import Settings

    return read_toml(Path(path), Settings)


def load_file_settings(path: Path) -> "FileSettings":
    """The `[files]` of a configuration, which need hold nothing else."""
    from monitor.settings.files import FileSettings

    class OnlyFiles(BaseModel):
        files: FileSettings = FileSettings()

    document = parse_toml(path)
    if misplaced := sorted(document.keys() & FileSettings.model_fields.keys()):
        raise UserError(f"{path}: {misplaced[0]} belongs under the heading [files]: add that line above it")
    return validate(document, OnlyFiles, path).files


def read_toml(path: Path, model: type[Model]) -> Model:
    return validate(parse_toml(path), model, path)


def parse_toml(path: Path) -> dict[str, Any]:
    """The document, unless it is too large, is no TOML, or has values still to fill in."""
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST_BYTES + 1)
    except OSError as error:
        raise UserError(f"{path}: cannot read it: {error.strerror}") from error
    if len(data) > LARGEST_BYTES:
        raise UserError(f"{path}: too large for a TOML file of settings; is it a recording?")
    text = _decode(data, path).rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if problem := limit_passed(text):
        raise UserError(f"{path}: {problem}")
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise UserError(f"{path}: not valid TOML: {error}. {_toml_cure(str(error), text)}".strip()) from error
    if places := list(islice(_still_to_fill_in(document), MOST_LISTED)):
        listed = "".join(f"\n  {place}" for place in places)
        raise UserError(
            f'{path} is not finished. Replace "{FILL_IN}", quotes and all, with your value of:{listed}'
        )
    return document


def _still_to_fill_in(value: Any, place: str = "") -> Iterator[str]:
    if isinstance(value, dict):
        for key, each in value.items():
            yield from _still_to_fill_in(
                each, f"{place}.{key}"[:LONGEST_LINE] if place else key[:LONGEST_LINE]
            )
    elif isinstance(value, list):
        for number, each in enumerate(value, 1):
            yield from _still_to_fill_in(each, f"{place}[{number}]")
    elif value == FILL_IN:
        yield place


def _decode(data: bytes, path: Path) -> str:
    """A code page can only be guessed, which is harmless in comments but not in names and paths."""
    encoding = encoding_of(data)
    for number, found in enumerate(BEYOND_ASCII.finditer(data) if encoding == "cp1252" else ()):
        if number >= MOST_LISTED and not NOT_WESTERN.search(found[0]):
            continue
        line = data.count(b"\n", 0, found.start()) + 1
        if NOT_WESTERN.search(found[0]):
            raise UserError(f"{path}: line {line} is neither UTF-8 nor Windows-1252: save the file as UTF-8")
        text = found[0].decode(encoding, "replace").strip()
        log.warning("%s: line %d is read as %s. If that is wrong, save the file as UTF-8", path, line, text)
    try:
        return data.decode(encoding, "replace" if encoding == "cp1252" else "strict")
    except UnicodeDecodeError as error:
        raise UserError(
            f"{path}: byte {error.start} is not {encoding} text: save the file as UTF-8"
        ) from error


def _toml_cure(problem: str, text: str) -> str:
    if "Unescaped" in problem or "hex value" in problem:
        return "Write a Windows path in single quotes, as in 'C:\\data', or with forward slashes."
    if any(mark in text for mark in "“”„‘’\u00a0"):
        return "It holds curly quotes or no-break spaces: retype them as plain ones."
    return "Text needs quotes, and a number takes a decimal point and no unit."


def validate(document: dict[str, Any], model: type[Model], path: Path) -> Model:
    """Paths count from the folder of `path`. A refusal lists the problems, one a line."""
    try:
        return model.model_validate(document, context={"folder": path.absolute().parent})
    except ValidationError as error:
        problems = error.errors(include_url=False)
        # A misspelt key is also a missing one, and only the misspelling needs saying.
        misspelt = {problem["loc"][:-1] for problem in problems if problem["type"] == "extra_forbidden"}
        worth_saying = [
            problem
            for problem in problems
            if not (problem["type"] == "missing" and problem["loc"][:-1] in misspelt)
            and not (problem["type"] == "too_short" and problem["input"] and len(problems) > 1)
        ]
        lines = dict.fromkeys(
            f"{path}: {_describe(problem, document, model)[:LONGEST_LINE]}"
            for problem in worth_saying[:MOST_LISTED]
        )
        raise UserError("\n".join(lines)) from None


def _describe(problem: ErrorDetails, document: Any, model: type[BaseModel]) -> str:
    """One of pydantic's problems in the file's own terms: the key's place, and what to do."""
    place, models, found = "", [model], document
    for step in problem["loc"]:
        siblings = {key for each in models for key in _keys(each)}
        if isinstance(step, int) and isinstance(found, list):
            place, found = f"{place}[{step + 1}]", found[step] if step < len(found) else None
        elif isinstance(found, dict) and (step in found or step in siblings):
            place, found = f"{place}.{step}", found.get(step)
            fields = [_keys(each)[step] for each in models if step in _keys(each)]
            models = [inner for field in fields for inner in _models(field)] or models
    if problem["type"] == "extra_forbidden":
        unknown = str(problem["loc"][-1])
        known = f"known here: {', '.join(sorted(siblings))}"
        what = did_you_mean(unknown.lower(), siblings - {unknown}, known, quoted=False)
        what = f"unknown key; {what}"
    elif problem["type"] == "missing":
        what = "missing; add it"
    elif problem["type"] == "value_error":
        what = problem["msg"].removeprefix("Value error, ")
    elif problem["type"] in ("tuple_type", "list_type") and isinstance(found, dict):
        what = f"should be a list: write its heading in double brackets, [[{INDEX.sub('', place[1:])}]]"
    elif problem["type"] == "union_tag_invalid":
        what = "{discriminator} should be one of {expected_tags}, not {tag!r}".format_map(problem["ctx"])
    elif problem["type"] == "model_type":
        what = "should be one table of keys"
    else:
        secret = any(word in place for word in ("token", "password", "secret", "url", "notify"))
        given = "" if secret or isinstance(found, dict | list) else f", not {problem['input']!r}"
        what = problem["msg"].replace("Input should", "should") + given
    return f"{place[1:]}: {what}" if place else what


def _keys(model: type[BaseModel]) -> dict[Any, Any]:
    return {field.alias or name: field.annotation for name, field in model.model_fields.items()}


def _models(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models(argument)

"""Case files in, and their assessments out as JSON."""

import math
from dataclasses import MISSING, asdict, fields
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import create_model

from damage.assessments.blade_reliability import BladeReliability, BladeSection
from damage.assessments.crack_growth import CrackGrowth
from damage.assessments.rotor_creep import RotorCreep
from damage.assessments.weld_repair import WeldRepair
from damage.errors import AssessmentError
from damage.probability.case import Assessment, Input
from monitor.errors import UserError
from monitor.records.values import Json
from monitor.settings.load import parse_toml, validate
from monitor.settings.section import Section
from monitor.settings.uncertain import Number, Uncertain, as_input

KINDS: dict[str, type[WeldRepair | RotorCreep | BladeReliability | CrackGrowth]] = {
    "weld-repair": WeldRepair,
    "rotor-creep": RotorCreep,
    "blade-reliability": BladeReliability,
    "crack-growth": CrackGrowth,
}


def assess_file(path: Path) -> tuple[str, Assessment]:
    """A case file's kind and its assessment."""
    document = parse_toml(path)
    kind = document.pop("kind", None)
    if not isinstance(kind, str) or kind not in KINDS:
        found = "missing" if kind is None else f"{kind!r} is unknown"
        raise UserError(f"{path}: kind: {found}; give one of {', '.join(KINDS)}")
    keys = validate(document, _model(KINDS[kind]), path)
    inputs = {name: as_input(getattr(keys, name)) for name in keys.model_fields_set}
    if "sections" in inputs:
        inputs["sections"] = [BladeSection(**dict(section)) for section in inputs["sections"]]
    try:
        return kind, KINDS[kind](**inputs).assess()
    except AssessmentError as error:
        raise AssessmentError(f"{path}: {error}") from error


def _model(inputs: type) -> type[Section]:
    """The keys of a file are the fields of the class that it fills."""
    keys: dict[str, Any] = {}
    for field in fields(inputs):
        annotation: Any = field.type
        if field.type is Input:
            annotation = Uncertain
        elif field.type is float:
            annotation = Number
        elif field.name == "sections":
            annotation = list[_model(BladeSection)]  # type: ignore[misc]
        keys[field.name] = (annotation, ... if field.default is MISSING else field.default)
    return create_model(inputs.__name__, __base__=Section, **keys)


def as_json(kind: str, assessment: Assessment) -> Json:
    curves = [asdict(curve) for curve in assessment.curves]
    return _strict({"kind": kind, **assessment.figures, "warnings": assessment.warnings, "curves": curves})


def _strict(value: Any) -> Any:
    match value:
        case dict():
            return {key: _strict(each) for key, each in value.items()}
        case list() | tuple() | np.ndarray():
            return [_strict(each) for each in value]
        case float():
            return float(value) if math.isfinite(value) else None
    return value

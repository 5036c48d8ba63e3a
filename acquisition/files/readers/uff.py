"""Time histories in Universal File Format 58 and 58b, through pyuff."""

import math
import re
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pyuff

from acquisition.block import InputError
from acquisition.files.contents import Contents, Series, slices
from acquisition.files.time_axis import seconds_per_unit, tidy_rate
from acquisition.text_encoding import encoding_of
from acquisition.units import worth

TIME_HISTORIES = (0, 1)  # function types "unknown" and "time response"
FREQUENCY_AXIS, STRAIN, STRESS_OR_PRESSURE = 18, 3, (2, 15)
STRESS_UNITS = ("Pa", "kPa", "MPa", "GPa", "psi", "ksi")
SIX_DIGITS = 5e-6
SET_MARK, HEADER_LINES = b"    -1", 13
PADDED_MARK = re.compile(rb"    -1(?<! {5}-1) +(?=[\r\n]|\Z)")  # but not a wider field that holds -1
FUNCTION_HEADER = re.compile(rb"    -1\r?\n    58(?:.*\n){12}")


def read_uff(path: Path) -> Contents:
    """Its dates are those of the export as often as of the measurement, so they are not used."""
    series, notes = [], list[str]()
    functions = _functions(path, notes)
    names = Counter(found["id1"].strip() for found in functions)
    for number, found in enumerate(functions, 1):
        name = found["id1"].strip()
        if name in ("", "NONE") or names[name] > 1:
            name = f"{name or 'NONE'} {number}"
        if found["func_type"] in TIME_HISTORIES and found["abscissa_spec_data_type"] != FREQUENCY_AXIS:
            series.append(_time_history(name, found, notes))
        else:
            notes.append(f"{name} is not a time history")
    return Contents(series, None, notes)


def _functions(path: Path, notes: list[str]) -> list[dict[str, Any]]:
    """Each data set 58, with the `system` of units of the data set 164 before it."""
    with tempfile.TemporaryDirectory() as folder:
        written = path.read_bytes()
        if (data := _mended(written, notes)) != written:
            (path := Path(folder) / "mended.uff").write_bytes(data)
        try:
            file = pyuff.UFF(str(path))
            functions, system = [], None
            for n, kind in enumerate(file.get_set_types()):
                if kind == 164:
                    system = _unit_system(file, n)
                elif kind == 58:
                    functions.append(file.read_sets(n) | {"system": system})
        except Exception as error:  # pyuff raises nothing narrower
            raise InputError(f"it is not a sound UFF file: {error}") from error
    return functions


def _mended(data: bytes, notes: list[str]) -> bytes:
    """As pyuff needs it, which passes over a set whose marks are missing or are not as it expects."""
    if (encoding := encoding_of(data[:4096])).startswith(("utf-16", "utf-32")):
        data = data.decode(encoding, "replace").encode()
    data = FUNCTION_HEADER.sub(_in_utf8, PADDED_MARK.sub(SET_MARK, data))
    if data.rstrip().endswith(SET_MARK):
        return data
    notes.append("it is cut off, and the rest is a gap")
    return _closed(data)


def _time_history(name: str, found: dict[str, Any], notes: list[str]) -> Series:
    """From a function as pyuff gives it."""
    values = np.asarray(found["data"])[: found["num_pts"]]
    if np.iscomplexobj(values):
        raise InputError(f"{name} holds complex numbers")
    if len(values) < found["num_pts"] and not notes:
        notes.append(f"{name} is cut off, and the rest is a gap")
    unit_s = seconds_per_unit(name, found["abscissa_axis_units_lab"].strip().removeprefix("NONE"))
    even = found["abscissa_spacing"] == 1 and found["abscissa_inc"] > 0
    labels = (name.partition(" : ")[0], found["rsp_ent_name"].strip(), found["ordinate_axis_lab"].strip())
    unit, scale = _unit(name, found, notes)
    return Series(
        name,
        unit,
        len(values),
        slices(values if scale == 1 else values * scale),
        rate_hz=tidy_rate(1 / found["abscissa_inc"] / unit_s, SIX_DIGITS) if even else None,
        start_s=found["abscissa_min"] * unit_s,
        times=None if even else slices(np.asarray(found["x"]) * unit_s),
        other_names=labels,
    )


def _in_utf8(header: re.Match[bytes]) -> bytes:
    """pyuff knows no other encoding, and Windows programs write µ and ° in their own."""
    try:
        return header[0].decode().encode()
    except UnicodeDecodeError:
        return header[0].decode("cp1252", "replace").encode()


def _unit_system(file: pyuff.UFF, n: int) -> float | None:
    """The MPa in one unit of stress, by data set 164, whose factors divide a value to give SI."""
    try:
        units = file.read_sets(n)
        return float(units["length"] ** 2 / units["force"]) / 1e6
    except Exception:  # pyuff raises nothing narrower, and the labels may do without it
        return None


def _unit(name: str, found: dict[str, Any], notes: list[str]) -> tuple[str, float]:
    """A function's unit, from its label or else from data set 164, and the factor that brings it there."""
    label, mpa = found["ordinate_axis_units_lab"].strip().removeprefix("NONE"), found["system"]
    if mpa and not label and found["ordinate_spec_data_type"] == STRAIN:
        return "strain", 1
    if not mpa or found["ordinate_spec_data_type"] not in STRESS_OR_PRESSURE:
        return label, 1
    unit = next(
        (each for each in STRESS_UNITS if math.isclose(worth(each, "MPa") or 0, mpa, rel_tol=1e-4)), ""
    )
    if not label:
        return (unit, 1) if unit else ("MPa", mpa)
    if (labelled := worth(label, "MPa")) and not math.isclose(labelled, mpa, rel_tol=1e-4):
        unit = unit or f"{mpa:g} MPa"
        notes.append(
            f"{name} is labelled {label}, but data set 164 says {unit}: check it, and set [files] units"
        )
        # The smaller unit would give the longer life, so it is not taken on trust.
        return label if labelled > mpa else f"{label} or {unit}", 1
    return label, 1


def _closed(data: bytes) -> bytes:
    """With its last set cut back to whole values, and ended."""
    start = data.rfind(SET_MARK + (b"\r\n" if b"\r\n" in data[:100] else b"\n"))
    *header, values = data[start:].split(b"\n", HEADER_LINES)
    if len(header) < HEADER_LINES:
        return data[:start]
    spare = len(values) % 16 if b"58b" in header[1] else len(values) - values.rfind(b"\n") - 1
    return data[: len(data) - spare] + SET_MARK + b"\n"

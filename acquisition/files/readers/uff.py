"""Time histories in Universal File Format 58 and 58b, through pyuff."""

import tempfile
from pathlib import Path

import numpy as np
import pyuff

from acquisition.block import InputError
from acquisition.files.contents import Contents, FileOptions, Series, slices
from acquisition.files.time_axis import seconds_per_unit, tidy_rate

TIME_HISTORIES = (0, 1)  # function types "unknown" and "time response"
FREQUENCY_AXIS = 18
SIX_DIGITS = 5e-6
SET_MARK, HEADER_LINES = b"    -1", 13


def read_uff(path: Path, options: FileOptions) -> Contents:
    """Its dates are those of the export as often as of the measurement, so they are not used."""
    series, notes = [], []
    with tempfile.TemporaryDirectory() as folder:
        data = path.read_bytes()
        if not data.rstrip().endswith(SET_MARK):
            # pyuff passes over a set that has no end.
            (path := Path(folder) / "closed.uff").write_bytes(_closed(data))
            notes.append("it is cut off, and the rest is a gap")
        try:
            file = pyuff.UFF(str(path))
            sets = [file.read_sets(int(n)) for n in np.flatnonzero(file.get_set_types() == 58)]
        except Exception as error:  # pyuff raises nothing narrower
            raise InputError(f"it is not a sound UFF file: {error}") from error
    for number, found in enumerate(sets, 1):
        name, values = found["id1"].strip(), np.asarray(found["data"])[: found["num_pts"]]
        if name in ("", "NONE") or [other["id1"].strip() for other in sets].count(name) > 1:
            name = f"{name or 'NONE'} {number}"
        if found["func_type"] not in TIME_HISTORIES or found["abscissa_spec_data_type"] == FREQUENCY_AXIS:
            notes.append(f"{name} is not a time history")
            continue
        if np.iscomplexobj(values):
            raise InputError(f"{name} holds complex numbers")
        if len(values) < found["num_pts"] and not notes:
            notes.append(f"{name} is cut off, and the rest is a gap")
        unit_s = seconds_per_unit(name, found["abscissa_axis_units_lab"].strip().removeprefix("NONE"))
        even = found["abscissa_spacing"] == 1 and found["abscissa_inc"] > 0
        labels = (name.partition(" : ")[0], found["rsp_ent_name"].strip(), found["ordinate_axis_lab"].strip())
        series.append(
            Series(
                name,
                found["ordinate_axis_units_lab"].strip().removeprefix("NONE"),
                len(values),
                slices(values),
                tidy_rate(1 / found["abscissa_inc"] / unit_s, SIX_DIGITS) if even else None,
                found["abscissa_min"] * unit_s,
                None if even else slices(np.asarray(found["x"]) * unit_s),
                other_names=labels,
            )
        )
    return Contents(series, None, notes)


def _closed(data: bytes) -> bytes:
    """With its last set cut back to whole values, and ended."""
    start = data.rfind(SET_MARK + (b"\r\n" if b"\r\n" in data[:100] else b"\n"))
    *header, values = data[start:].split(b"\n", HEADER_LINES)
    if len(header) < HEADER_LINES:
        return data[:start]
    spare = len(values) % 16 if b"58b" in header[1] else len(values) - values.rfind(b"\n") - 1
    return data[: len(data) - spare] + SET_MARK + b"\n"

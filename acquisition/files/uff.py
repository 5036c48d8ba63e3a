"""Time histories in Universal File Format 58 and 58b, through pyuff."""

from pathlib import Path

import numpy as np
import pyuff

from acquisition.block import InputError
from acquisition.files.contents import Contents, FileOptions, Series, slices
from acquisition.files.timing import tidy_rate

TIME_HISTORIES = (0, 1)  # function types "unknown" and "time response"
FREQUENCY_AXIS = 18
SIX_DIGITS = 5e-6


def read_uff(path: Path, options: FileOptions) -> Contents:
    """Its dates are those of the export as often as of the measurement, so they are not used."""
    try:
        file = pyuff.UFF(str(path))
        sets = [file.read_sets(int(n)) for n in np.flatnonzero(file.get_set_types() == 58)]
    except Exception as error:  # pyuff raises nothing narrower
        raise InputError(f"it is not a sound UFF file: {error}") from error
    series, notes = [], []
    for number, found in enumerate(sets, 1):
        name, values = found["id1"].strip(), np.asarray(found["data"])[: found["num_pts"]]
        if name in ("", "NONE") or [other["id1"].strip() for other in sets].count(name) > 1:
            name = f"{name or 'NONE'} {number}"
        if found["func_type"] not in TIME_HISTORIES or found["abscissa_spec_data_type"] == FREQUENCY_AXIS:
            notes.append(f"{name} is not a time history")
            continue
        if np.iscomplexobj(values):
            raise InputError(f"{name} holds complex numbers")
        if len(values) < found["num_pts"]:
            notes.append(f"{name} is cut off, and the rest is a gap")
        even = found["abscissa_spacing"] == 1 and found["abscissa_inc"] > 0
        labels = (name.partition(" : ")[0], found["rsp_ent_name"].strip(), found["ordinate_axis_lab"].strip())
        series.append(
            Series(
                name,
                found["ordinate_axis_units_lab"].strip().removeprefix("NONE"),
                len(values),
                slices(values),
                tidy_rate(1 / found["abscissa_inc"], SIX_DIGITS) if even else None,
                found["abscissa_min"],
                None if even else slices(np.asarray(found["x"])),
                other_names=labels,
            )
        )
    return Contents(series, None, notes)

"""The scales that files state. Only the CF convention's is applied, and any other is told."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from acquisition.block import InputError
from acquisition.files.contents import FileOptions, Series, answers_to, without
from acquisition.files.readers.array_columns import Array, label_of
from acquisition.files.readers.attributes import UNITS, first_of, number_of
from acquisition.files.readers.layout import Layout, name_and_unit
from acquisition.files.readers.preamble import SCALE_NAME
from acquisition.files.recording import attribute_text
from acquisition.files.stated_rates import NUMBER_AND_UNIT, number_and_unit
from acquisition.units import is_unit

SURE_SCALE_NAME = re.compile("scal(e|ing)(factor)?|gain|slope|sensitivity|calibrationfactor")
OFF = ("off", "no", "none", "false")
JUDGED_ROWS = 10_000  # of a text column, whose type does not tell whether it holds whole numbers


def _packing(series: Series, attributes: Mapping[str, Any]) -> tuple[float, float]:
    scale, offset = (number_of(attributes, key, series.name) for key in ("scalefactor", "addoffset"))
    return scale or 1.0, offset or 0.0


def unpacked(series: Series, attributes: Mapping[str, Any]) -> Series:
    """By the CF convention."""
    numbers = (number_of(attributes, key, series.name) for key in ("fillvalue", "missingvalue"))
    markers = [marker for marker in numbers if marker is not None]
    read = without(series.read, markers) if markers else series.read
    scale, offset = _packing(series, attributes)
    scaled = read if (scale, offset) == (1, 0) else lambda start, stop: read(start, stop) * scale + offset
    return replace(series, read=scaled)


def is_whole(series: Series) -> bool:
    return bool(series.length) and series.read(0, 1).dtype.kind in "iu"


def _other_scale(series: Series, attributes: Mapping[str, Any]) -> str | None:
    """Only scale_factor has a convention. Other names may multiply or divide, or may be applied already."""
    if _packing(series, attributes)[0] != 1:
        return None
    for key in filter(SCALE_NAME.fullmatch, attributes):
        if _is_scale(key, attribute_text(attributes[key]).strip(), is_whole(series)):
            return key
    return None


def _is_scale(key: str, text: str, whole: bool) -> bool:
    """Whether a setting with such a name may change the values. `calibration` may be a date."""
    if number_and_unit(text) == (1, "") or text.lower() in OFF:
        return False
    is_number = text.startswith("[") or NUMBER_AND_UNIT.fullmatch(text) is not None
    return is_number or (whole and SURE_SCALE_NAME.fullmatch(key) is not None)


def _not_scaled(series: Series, whole: bool, source: str, notes: list[str]) -> Series:
    """Whole numbers are probably a converter's, so they lose their unit."""
    held = "holds whole numbers" if whole else "is taken as scaled already"
    cure = "if it should be, set mpa_per_unit" + ("; if not, its [files] units" if whole else "")
    notes.append(f"{series.name} {held}, and {source} is not applied: {cure}")
    return replace(series, unit="counts") if whole else series


def with_header_scale(series: Series, column: int, layout: Layout, notes: list[str]) -> Series:
    """Of a column of text. No convention says what a scale in its header does, so none is applied."""
    for setting in layout.scales:
        by_column = setting.by_column(layout.table.numbers or [column])
        text = by_column.get(column, "1") if by_column else " ".join(setting.values)
        values = series.read(0, min(series.length, JUDGED_ROWS))
        whole = not (values[np.isfinite(values)] % 1).any()
        if _is_scale(setting.key, text.strip(" ,"), whole):
            return _not_scaled(series, whole, setting.source, notes)
    return series


def has_outer_scale(series: Series, array: Array) -> bool:
    """Whether its scale or offset is that of its group or file."""
    return _packing(series, array.attributes) != _packing(series, array.own)


def scaled(series: Series, array: Array, shared_by_whole: bool, notes: list[str]) -> Series:
    """`shared_by_whole` says that the file has whole numbers which a group's scale may be meant for."""
    attributes, own = array.attributes, array.own
    if key := _other_scale(series, attributes):
        series = _not_scaled(series, is_whole(series), f"its {key} attribute", notes)
    if has_outer_scale(series, array) and not is_whole(series):
        has_unit = first_of(own, UNITS) is not None or is_unit(name_and_unit(label_of(series))[1])
        if shared_by_whole and has_unit:
            notes.append(
                f"the scale_factor or add_offset around {series.name} may be meant only for the whole "
                "numbers beside it, and is not applied: set its [files] units, or mpa_per_unit"
            )
            series = replace(series, unit="counts")
            attributes = {**attributes, "scalefactor": 1, "addoffset": 0, **own}
        else:
            notes.append(f"{series.name} is scaled by the scale_factor or add_offset of its group or file")
    return unpacked(series, attributes)


def check_times(series: Series, array: Array, options: FileOptions) -> None:
    settled = any(answers_to(series, key) for key in options.units)
    if is_whole(series) and (key := _other_scale(series, array.own)) and not settled:
        raise InputError(
            f"the times {series.name!r} have a {key} attribute, which may multiply or divide: set their "
            "[files] units, or time_column = false and sample_rate_hz"
        )

"""Delimited text, from bare columns to catman's exports."""

import re
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from acquisition.block import InputError
from acquisition.files.contents import Contents, FileOptions, Read, Series, told_apart, without
from acquisition.files.readers.cells import Spool, split, text_blocks, whole_lines
from acquisition.files.readers.closing import without_closing_lines
from acquisition.files.readers.companions import with_qualities
from acquisition.files.readers.dates import DateColumn
from acquisition.files.readers.exports import find_export, find_long_table
from acquisition.files.readers.historian import read_export
from acquisition.files.readers.layout import Layout, find_layout, name_and_unit
from acquisition.files.readers.preamble import stated_start, stated_zone, with_decimation
from acquisition.files.readers.scales import with_header_scale
from acquisition.files.readers.zones import with_stated_zone
from acquisition.files.time_axis import is_time_name
from acquisition.files.time_columns import Clock, time_table


def read_text(path: Path, options: FileOptions, stack: ExitStack, glance: bool) -> Contents:
    """Its head tells whether it is a historian's export or a plain table."""
    blocks = text_blocks(path, options.encoding, glance)
    lines = next(blocks).split("\n")
    if stated := re.fullmatch(r'"?sep=(.)"?', lines[0].strip("\r ")):
        options, lines[0] = replace(options, delimiter=stated[1]), ""
    if export := find_long_table(lines, options):
        return read_export(path, export, options, stack)
    layout = with_qualities(find_layout(lines, options), lines, options)
    if export := find_export(layout, lines, options):
        return read_export(path, export, options, stack)
    return _read_table(layout, lines[layout.first_line :], blocks, options, Spool(stack))


def _read_table(
    layout: Layout, first_rows: list[str], blocks: Iterator[str], options: FileOptions, spool: Spool
) -> Contents:
    """A row for each moment, oldest first. `blocks` are the text that follows `first_rows`."""
    table = layout.table
    notes = [each.note for each in table.qualities if each.note]
    options = with_stated_zone(
        options, [layout.heading(table.texts[:2])], stated_zone(layout.settings), notes
    )
    first_cells = split(first_rows[0], table.delimiter)
    if len(first_cells) < len(layout.labels):
        notes.append(
            f"its header has {len(layout.labels)} names for {len(first_cells)} cells: check which is which"
        )
    dates, line = DateColumn(options), layout.first_line + 1
    for text in without_closing_lines(chain(["\n".join(first_rows)], blocks), table, notes):
        columns = table.parse(whole_lines(text, table.delimiter, notes), line)
        dated = [dates.seconds([columns[n] for n in table.texts])] if table.texts else []
        spool.add([columns[n] for n in table.numbers] + dated)
        line += text.count("\n")
    if options.time_column is None:
        _refuse_unread_times(layout, first_cells)
    notes += dates.notes
    calendar = None
    if table.texts:
        label = " ".join((layout.labels and layout.labels[n]) or f"column {n + 1}" for n in table.texts[:2])
        calendar = Clock(label, len(spool), spool.reader(len(table.numbers)), dates.origin_ns)
    return _contents(layout, spool, calendar, options, notes)


def _refuse_unread_times(layout: Layout, cells: list[str]) -> None:
    for n, label in enumerate(layout.labels):
        if n not in layout.table.numbers + layout.table.texts and is_time_name(name_and_unit(label)[0]):
            raise InputError(
                f"{cells[n]!r} in the column {label!r} is not a time that is understood: write seconds or "
                "ISO dates, or set [files] time_column = false and sample_rate_hz"
            )


def _contents(
    layout: Layout, spool: Spool, calendar: Clock | None, options: FileOptions, notes: list[str]
) -> Contents:
    """The spooled columns as channels, with their times and what the header says of them."""
    numbers = layout.table.numbers
    series = [_column(layout, n, spool.reader(place), len(spool)) for place, n in enumerate(numbers)]
    series = [
        each for each in series if each.named or np.isfinite(each.read(0, min(each.length, 1000))).any()
    ]
    channels, clocks = time_table(series, calendar, options, notes, headed=bool(layout.labels))
    places = {f"column {n + 1}": n for n in numbers}
    channels = [with_header_scale(each, places[each.other_names[1]], layout, notes) for each in channels]
    channels = [with_decimation(each, layout.settings) for each in channels]
    origin_ns, start_from = (clocks[0].origin_ns, clocks[0].source) if clocks else (None, "")
    if not calendar and origin_ns is None:
        origin_ns, start_from = stated_start(layout.settings, options, notes)
    names = tuple(each.name for each in clocks)
    return Contents(told_apart(channels), origin_ns, notes, start_from=start_from, clock_columns=names)


def _column(layout: Layout, n: int, read: Read, length: int) -> Series:
    """A row of units outranks a unit in the name."""
    label = layout.labels[n] if layout.labels else ""
    name, unit = name_and_unit(label)
    if layout.units[n].strip("-"):
        name, unit = name if unit == layout.units[n] else label, layout.units[n]
    lone = len(layout.table.numbers) == 1 and not layout.table.texts
    # The text above a lone column may as well be a title as a name.
    named = bool(label) and not (lone and " " in name)
    return Series(
        name or f"column {n + 1}",
        unit,
        length,
        without(read, layout.markers) if layout.markers and unit != "RN" else read,
        other_names=(label, f"column {n + 1}", *filter(None, layout.aliases[n : n + 1])),
        named=named,
        stated_rates=layout.rates[n],
    )

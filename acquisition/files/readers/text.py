"""Delimited text, from bare columns to catman's exports."""

import re
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from acquisition.block import InputError
from acquisition.files.contents import Contents, FileOptions, Read, Series, without
from acquisition.files.readers.cells import Spool, split, text_blocks, whole_lines
from acquisition.files.readers.closing import without_closing_lines
from acquisition.files.readers.dates import DateColumn
from acquisition.files.readers.historian import (
    find_export,
    find_long_table,
    read_export,
    with_qualities,
    without_invalid_words,
)
from acquisition.files.readers.layout import Layout, find_layout, name_and_unit
from acquisition.files.readers.preamble import stated_start
from acquisition.files.time_axis import clock_of, is_clock, is_time_name
from acquisition.units import worth


def read_text(path: Path, options: FileOptions, stack: ExitStack, glance: bool) -> Contents:
    blocks = text_blocks(path, options.encoding, glance)
    lines = next(blocks).split("\n")
    if stated := re.fullmatch(r'"?sep=(.)"?', lines[0].strip("\r ")):
        options, lines[0] = replace(options, delimiter=stated[1]), ""
    if export := find_long_table(lines, options):
        return read_export(path, export, options, stack)
    layout = with_qualities(find_layout(without_invalid_words(lines, options), options), lines, options)
    if export := find_export(layout, lines, options):
        return read_export(path, export, options, stack)
    table, spool, dates = layout.table, Spool(stack), DateColumn(options)
    notes = []
    if (width := len(split(lines[layout.first_line], table.delimiter))) < len(layout.labels):
        notes.append(f"its header has {len(layout.labels)} names for {width} cells: check which is which")
    line = layout.first_line + 1
    for text in without_closing_lines(chain(["\n".join(lines[layout.first_line :])], blocks), table, notes):
        columns = table.parse(whole_lines(text, table.delimiter, notes), line)
        dated = [dates.seconds([columns[n] for n in table.texts])] if table.texts else []
        spool.add([columns[n] for n in table.numbers] + dated)
        line += text.count("\n")
    for n, label in enumerate(layout.labels):
        if (
            n not in table.numbers + table.texts
            and is_time_name(name_and_unit(label)[0])
            and options.time_column is None
        ):
            cell = split(lines[layout.first_line], table.delimiter)[n]
            raise InputError(
                f"{cell!r} in the column {label!r} is not a time that is understood: write seconds or "
                "ISO dates, or set [files] time_column = false and sample_rate_hz"
            )
    series = [_column(layout, n, spool.reader(place), len(spool)) for place, n in enumerate(table.numbers)]
    clocks = {n: each for n, each in zip(table.numbers, series, strict=True) if _is_clock(each, options)}
    if options.time_column and not clocks and not table.texts:
        raise InputError(f"there is no time column {options.time_column!r}: check [files] time_column")
    if (
        not (clocks or table.texts or options.arrivals or layout.labels)
        and len(series) > 1
        and _ticks(series[0])
    ):
        clocks = {table.numbers[0]: replace(series[0], unit="s")}
        notes.append("its first column is taken as the time in seconds")
    times, origin_ns = {}, None
    for n, clock in clocks.items():
        times[n], origin_ns = clock_of(clock, options)
    if table.texts and not (options.time_column and clocks):
        # Seconds beside dates are the finer of the two, so they time the data and the dates only place it.
        first_s = float(next(iter(times.values()))(0, 1)[0]) if times else 0
        times = times or {0: spool.reader(len(table.numbers))}
        origin_ns = dates.origin_ns and dates.origin_ns - round(first_s * 1e9)
    elif origin_ns is None:
        origin_ns, _ = stated_start(layout.settings, options, notes)
    channels = [
        replace(
            each, times=times[max((at for at in times if at <= n), default=min(times))] if times else None
        )
        for n, each in zip(table.numbers, series, strict=True)
        if n not in clocks and (each.named or np.isfinite(each.read(0, min(each.length, 1000))).any())
    ]
    return Contents(_told_apart(channels), origin_ns, notes)


def _column(layout: Layout, n: int, read: Read, length: int) -> Series:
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


def _is_clock(series: Series, options: FileOptions) -> bool:
    timelike = series.other_names[1] == "column 1" and worth(series.unit, "s") is not None and _ticks(series)
    return is_clock(series, "time" if timelike else series.name, options)


def _ticks(series: Series) -> bool:
    """Whether it rises in even steps, and not in the whole steps of a row number."""
    steps = np.diff(series.read(0, min(series.length, 100)))
    return (
        len(steps) > 1
        and steps.min() > 0
        and steps.max() < 1.5 * steps.min()
        and bool(series.unit or (steps % 1).any())
    )


def _told_apart(channels: list[Series]) -> list[Series]:
    names = [series.name for series in channels]
    return [
        replace(each, name=f"{each.name} ({each.other_names[1]})", other_names=(*each.other_names, each.name))
        if names.count(each.name) > 1
        else each
        for each in channels
    ]

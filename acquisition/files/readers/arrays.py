"""Channels from a tree of named arrays with attributes, as HDF5, MAT and TDMS files hold them."""

from collections import Counter
from dataclasses import replace

from acquisition.files.contents import Contents, FileOptions
from acquisition.files.readers.array_clocks import clocks_of
from acquisition.files.readers.array_columns import Array, bare_name, columns_of, label_of
from acquisition.files.readers.attributes import (
    STARTS,
    nearest,
    rates_if_decimated,
    rates_of,
    start_offset_s,
    stated_start_ns,
)
from acquisition.files.readers.scales import has_outer_scale, is_whole, scaled
from acquisition.files.time_columns import note_guesses, shifted

__all__ = ["Array", "assemble", "nearest"]  # all that the reader of such a format needs


def assemble(arrays: list[Array], options: FileOptions, notes: list[str]) -> Contents:
    """Each channel is timed by the nearest time array of its length, or by its attributes."""
    columns = [(series, array) for array in arrays for series in columns_of(array)]
    chosen, clocks = clocks_of(columns, options)
    note_guesses(clocks, notes)
    timed, starts, lengths = [], {}, {columns[n][0].length for n in chosen}
    shared_by_whole = any(has_outer_scale(series, array) and is_whole(series) for series, array in columns)
    for n, clock in chosen.items():
        series, array = columns[n]
        rates = rates_of(series, bare_name(series), array.attributes, lengths, notes)
        rates += () if clock else rates_if_decimated(rates, array.attributes)
        series = scaled(series, array, shared_by_whole, notes)
        series = replace(series, stated_rates=rates, start_s=start_offset_s(array.attributes, series.name))
        start_ns = stated_start_ns(array.attributes, options, notes)
        source = f"the attribute {next((key for key in STARTS if key in array.attributes), '')}"
        if clock and clock.origin_ns:
            start_ns, source = clock.origin_ns, clock.source
        timed.append((clock.timing(series) if clock else series, start_ns))
        starts[start_ns] = source
    origin_ns = min((start_ns for start_ns in starts if start_ns), default=0)
    leaves = Counter({series.name: label_of(series) for series, _ in timed}.values())
    channels = []
    for series, start_ns in timed:
        # It goes by its short name where no other has that.
        name = label_of(series) if leaves[label_of(series)] == 1 else series.name
        channels.append(shifted(replace(series, name=name), ((start_ns or origin_ns) - origin_ns) / 1e9))
    return Contents(
        channels,
        origin_ns or None,
        list(dict.fromkeys(notes)),
        start_from=starts.get(origin_ns, ""),
        clock_columns=tuple(dict.fromkeys(clock.name for clock in clocks)),
    )

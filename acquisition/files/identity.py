"""Knowing a file again by its content: under another name, and after it has grown."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from acquisition.files.contents import Contents
from acquisition.files.journal import Journal, short_hash

FINGERPRINT_BYTES = 1 << 22
PROBES, PROBE_BYTES = 64, 4096
MOST_SIZES = 16  # tried for files that begin alike; more would only slow the search
FIRST_VALUES = 64
SIZES, OPENING = "s", "o"  # kinds of journal entry


@dataclass(frozen=True)
class Identity:
    fingerprint: str
    earlier: tuple[str, ...]
    """The fingerprints of what it has grown from, the longest first."""
    format_1: str
    """What a cursor of format 1 knows it by."""


def identify(path: Path, contents: Contents, journal: Journal, growing: bool) -> Identity:
    """Also enters the file in the journal. Only `growing` files are taken to be rewritten in place."""
    with path.open("rb") as file:
        size = _written_size(file)
        file.seek(0)
        head = file.read(FINGERPRINT_BYTES)

        def probes(length: int) -> bytes:
            # Binary files may all begin with the same time array.
            return b"".join(_read(file, length * n // PROBES, PROBE_BYTES, length) for n in range(PROBES))

        def fingerprint(length: int) -> str:
            return short_hash(
                head[:length] + (b"%d" % length + probes(length) if length > len(head) else b"")
            )

        # A file is listed under its longest beginning of 2^n bytes, which all that grows from it shares.
        beginnings = [short_hash(head[: 1 << n]) for n in range(max(min(size, len(head)), 1).bit_length())]
        listed = [(journal.get(SIZES, beginning) or "").split() for beginning in beginnings]
        shorter = sorted({int(each) for sizes in listed for each in sizes if int(each) < size}, reverse=True)
        own, earlier = fingerprint(size), [fingerprint(length) for length in shorter]
        if str(size) not in listed[-1]:
            journal.set(SIZES, beginnings[-1], " ".join([*listed[-1], str(size)][-MOST_SIZES:]))
        binary = b"\0" in head[:size]
        if growing:
            format_1 = short_hash(bytes(path) + head[:256])
        else:
            format_1 = short_hash(head + (probes(path.stat().st_size) if b"\0" in head else b""))
    # HDF5 rewrites its head as it grows, so there the name and the first values must tell.
    if growing and binary and (values := next(_first_values(contents), None)):
        opening = short_hash(bytes(path) + values)
        before = (journal.get(OPENING, opening) or "").split()
        earlier = [each for each in before if each != own] + earlier
        journal.set(OPENING, opening, " ".join(list(dict.fromkeys([own, *before]))[:2]))
    return Identity(own, tuple(earlier), format_1)


def _read(file: BinaryIO, start: int, count: int, length: int) -> bytes:
    file.seek(start)
    return file.read(min(count, length - start))


def _written_size(file: BinaryIO) -> int:
    """Without the zeros at its end, which a copy may yet fill."""
    size = file.seek(0, os.SEEK_END)
    while size:
        start = max(size - (1 << 16), 0)
        if written := len(_read(file, start, size - start, size).rstrip(b"\0")):
            return start + written
        size = start
    return 0


def _first_values(contents: Contents) -> Iterator[bytes]:
    """Of the sampled channels that vary there."""
    for series in contents.series:
        if series.kind == "sampled" and series.length >= FIRST_VALUES:
            values = series.read(0, FIRST_VALUES)
            if len(np.unique(values)) > 1:
                yield values.tobytes()

"""Keeps stretches of each interval of a gauge, wherever blocks end: its start, and its loudest part."""

from typing import NamedTuple

import numpy as np
from numba import njit

from dsp.drop_outs import DELAY
from dsp.jit import copy, inline, kernel
from dsp.lanes import WIDTH, filled, fused, load, total
from dsp.state import Stage

STRETCH = 1024
COARSE_HZ = 1000  # a fast gauge gets a second stretch, of means at about this rate, to show its low modes


class Table(NamedTuple):
    first: np.ndarray
    """The first stretch, which may have begun in an earlier block."""
    values: np.ndarray
    starts: np.ndarray
    """Of the others, among the `values`."""
    lengths: np.ndarray


@njit(inline="always")  # so that a leaf can use it
def stretch_of(table: Table, run: int) -> np.ndarray:
    return (table.values[table.starts[run] :] if run else table.first)[: table.lengths[run]]


@inline
def _add_up(part: np.ndarray, first: int, span: int, stretch: np.ndarray) -> None:
    """Each `span` samples into one value of a stretch, in which they begin at sample `first`."""
    place, within = divmod(first, span)
    sums = stretch[place:]
    if span == 1:
        for i in range(len(part)):
            sums[i] = part[i]
        return
    for i in range((within + len(part) + span - 1) // span if len(part) else 0):
        added = sums[i] if i == 0 and within else np.float32(0)
        for value in part[max(i * span - within, 0) : (i + 1) * span - within]:
            added += np.float32(value)
        sums[i] = added


@kernel
def _collect(
    samples: np.ndarray, edges: np.ndarray, span: int, passed: int, in_place: bool, sums: np.ndarray
) -> tuple[np.ndarray, np.ndarray, int]:
    """A stretch in `sums` for each interval, of which the first began `passed` samples before. `in_place`,
    only the first and the open one are put there.

    Gives where each starts, among the sums or the samples; their lengths; and the next call's `passed`.
    """
    starts, lengths, start = np.empty(len(edges), np.int64), np.empty(len(edges), np.int64), 0
    for run in range(len(edges) + 1):
        end = edges[run] if run < len(edges) else len(samples)
        first = passed - DELAY  # the samples come late, so those before 0 are the last interval's
        skipped = max(-first, 0)
        if not (in_place and 0 < run < len(edges)):
            part = samples[start + skipped : max(min(end, start + STRETCH * span - first), 0)]
            _add_up(part, first + skipped, span, sums[min(run, len(sums) - 1)])
        passed += end - start
        if run < len(edges):
            starts[run] = start + skipped if in_place else run * STRETCH
            lengths[run], start, passed = min(max(passed - DELAY, 0) // span, STRETCH), end, 0
    return starts, lengths, passed


class Collector(Stage):
    """Gathers the stretches from the samples that `Screen` gives."""

    SAVED = {"stretches": "stretches", "passed": "passed"}

    def __init__(self) -> None:
        self.stretches = np.zeros((2, STRETCH), np.float32)
        self.passed = np.zeros(1, np.int64)

    def feed(self, samples: np.ndarray, edges: np.ndarray, rate_hz: float) -> dict[int, Table]:
        """By the samples summed in each value: 1, and for a fast gauge those of its coarse stretches."""
        found, before = {}, int(self.passed[0])
        for row, span in enumerate(sorted({1, max(int(rate_hz / COARSE_HZ), 1)})):
            in_place = span == 1 and samples.dtype == np.float32
            sums = np.empty((min(len(edges), 1 if in_place else len(edges)) + 1, STRETCH), np.float32)
            sums[-1], sums[0] = 0, self.stretches[row]
            starts, lengths, self.passed[0] = _collect(samples, edges, span, before, in_place, sums)
            self.stretches[row] = sums[-1]
            found[span] = Table(sums[0], samples if in_place else sums.ravel(), starts, lengths)
        return found


@inline
def _power(stretch: np.ndarray) -> float:
    """About its mean. It is NaN if a sample is missing."""
    sums = squares = filled(np.float32(0))
    for i in range(0, STRETCH, WIDTH):
        some = load(stretch, i) - stretch[0]
        sums, squares = sums + some, fused(some, some, squares)
    return total(squares) - total(sums) ** 2 / STRETCH


@kernel
def _keep_loudest(
    samples: np.ndarray, edges: np.ndarray, ring: np.ndarray, marks: np.ndarray, loudest: np.ndarray
) -> np.ndarray:
    """Pass the samples through the `ring`, and judge that whenever it is new or an interval ends.

    Gives the length of each interval's row in `loudest`, which is 0 if none was whole.
    """
    now, lengths, start = marks[0], np.empty(len(edges), np.int64), 0
    for run in range(len(edges) + 1):
        end = edges[run] if run < len(edges) else len(samples)
        while True:
            place = (now.passed - DELAY) % STRETCH  # the first `DELAY` samples are the last interval's
            part, free = samples[start : min(end, start + STRETCH - place)], ring[place:]
            for i in range(len(part)):
                free[i] = part[i]
            start, now.passed, place = start + len(part), now.passed + len(part), place + len(part)
            due = place == STRETCH or run < len(edges)
            if due and now.passed >= DELAY + STRETCH and _power(ring) > now.power:
                now.power = _power(ring)
                copy(ring[place:], loudest[run], STRETCH - place)
                copy(ring, loudest[run, STRETCH - place :], place)
            if start == end:
                break
        if run < len(edges):
            lengths[run], now.passed, now.power = STRETCH * (now.power > 0), 0, 0.0
    return lengths


class Loudest(Stage):
    """For intervals that are longer than a stretch, so that a burst may miss their start."""

    SAVED = {"ring": "_ring", "loudest": "_open", "loudest_marks": "_marks"}

    def __init__(self) -> None:
        self._ring, self._open = np.zeros(STRETCH, np.float32), np.zeros(STRETCH, np.float32)
        self._marks = np.zeros(1, [("passed", "i8"), ("power", "f8")])

    def feed(self, samples: np.ndarray, edges: np.ndarray) -> Table:
        rows = np.zeros((len(edges) + 1, STRETCH), np.float32)
        rows[0] = self._open
        lengths = _keep_loudest(samples, edges, self._ring, self._marks, rows)
        self._open[:] = rows[-1]
        return Table(rows[0], rows.ravel(), STRETCH * np.arange(len(edges)), lengths)

"""The hour that local time has twice when summer time ends: which pass a file belongs to."""

import zlib
from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime, timedelta
from enum import StrEnum
from zoneinfo import ZoneInfo

from acquisition.files.identity import Identity
from acquisition.files.journal import Journal
from acquisition.files.time_axis import HOUR_S

SEAM_NS = 2 * 10**9  # files that follow one another may overlap or part by this, as stamps are rounded
WRITTEN_WITHIN_NS = 1800 * 10**9  # a file last changed this soon after its data ended is no later copy
CLAIMS = "h"  # the kind of journal entry

Span = tuple[int, int]


class Pass(StrEnum):
    FIRST = "first"
    SECOND = "second"
    NEITHER = "neither"
    """Other data holds its time in both, so it is counted as undated."""


def near_repeated_hour(start_ns: int, zone: str | None) -> bool:
    """Whether the clocks go back within two hours after this, or did in the hour before."""
    if not zone:
        return False
    before, after = (
        datetime.fromtimestamp(start_ns // 10**9 + hours * HOUR_S, ZoneInfo(zone)).utcoffset() or timedelta()
        for hours in (-1, 2)
    )
    return after < before


@dataclass(frozen=True)
class _Claim:
    chosen: Pass
    span: Span
    guessed: bool
    channels: frozenset[str]

    @classmethod
    def parse(cls, text: str) -> "_Claim":
        chosen, start_ns, end_ns, guessed, *channels = text.split()
        return cls(Pass(chosen), (int(start_ns), int(end_ns)), guessed == "1", frozenset(channels))

    def __str__(self) -> str:
        return (
            f"{self.chosen} {self.span[0]} {self.span[1]} {self.guessed:d} {' '.join(sorted(self.channels))}"
        )

    def overlaps(self, span: Span) -> bool:
        shared_ns = min(span[1], self.span[1]) - max(span[0], self.span[0])
        return shared_ns > min(SEAM_NS, (span[1] - span[0]) / 2, (self.span[1] - self.span[0]) / 2)


def possible_passes(first: Span, second: Span | None) -> dict[Pass, Span]:
    """From the span of a file if it starts in the first pass, and if in the second.

    One whose time steps back cannot be read in the second. One that runs on past the repeated hour
    would have a gap of an hour if it were in the first.
    """
    if second is None or second == first:
        return {Pass.FIRST: first}
    if (first[1] - first[0]) - (second[1] - second[0]) > SEAM_NS:
        return {Pass.SECOND: second}
    return {Pass.FIRST: first, Pass.SECOND: second}


def choose_pass(
    journal: Journal, file: Identity, possible: dict[Pass, Span], channels: Collection[str], modified_ns: int
) -> Pass:
    """The pass in which no other file holds the same channels. A file that is met again keeps its own."""
    marks = frozenset(f"{zlib.crc32(name.encode()):x}" for name in channels)
    guessed = len(possible) > 1
    known = (journal.get(CLAIMS, each) for each in (file.fingerprint, *file.earlier))
    text = next(filter(None, known), None)
    chosen = _Claim.parse(text).chosen if text else None
    if chosen is None or chosen not in (*possible, Pass.NEITHER):
        # Files whose own times are sure may overlap as on any other day.
        others = [
            claim
            for claim in map(_Claim.parse, journal.values(CLAIMS))
            if claim.chosen != Pass.NEITHER and claim.channels & marks and (guessed or claim.guessed)
        ]

        def evidence(each: Pass) -> tuple[bool, bool]:
            start_ns, end_ns = possible[each]
            written_then = -SEAM_NS < modified_ns - end_ns < WRITTEN_WITHIN_NS
            return written_then, any(abs(claim.span[1] - start_ns) < SEAM_NS for claim in others)

        free = [each for each, span in possible.items() if not any(claim.overlaps(span) for claim in others)]
        chosen = max(free, key=evidence, default=Pass.NEITHER)
    journal.set(CLAIMS, file.fingerprint, str(_Claim(chosen, possible.get(chosen, (0, 0)), guessed, marks)))
    return chosen

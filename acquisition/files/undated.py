"""Places on the undated axis, for files that have none in the calendar."""

from collections.abc import Iterable
from typing import NamedTuple

from acquisition.block import CALENDAR_FROM_NS, UNDATED_FROM_NS
from acquisition.files.identity import Identity
from acquisition.files.journal import Journal

PLACES = "p"  # the kind of journal entry


class Stretch(NamedTuple):
    """A file's times up to `until_s` count from `origin_ns`."""

    origin_ns: int
    until_s: float

    @property
    def end_ns(self) -> int:
        return self.origin_ns + round(self.until_s * 1e9)


class UndatedAxis:
    """Files follow one another from `after_ns` on, and keep their places when they are met again."""

    def __init__(self, journal: Journal, after_ns: int, format_1: dict[str, int]):
        self._journal, self._format_1 = journal, format_1
        self.reached_ns = after_ns if UNDATED_FROM_NS < after_ns < CALENDAR_FROM_NS else UNDATED_FROM_NS
        # A file that was cut short by a restart still owns the rest of its place.
        for text in journal.values(PLACES):
            self._reach(_stretches(text)[-1])

    def place(self, file: Identity, first_s: float, last_s: float, axis_ns: int | None) -> list[Stretch]:
        """One stretch, unless the file grew after another had been put behind it.

        A new file gets the origin `axis_ns`, if it shares one with others.
        """
        known = (self._journal.get(PLACES, each) for each in (file.fingerprint, *file.earlier))
        if text := next(filter(None, known), None):
            stretches = _stretches(text)
            last = stretches[-1]
            if last_s > last.until_s:
                grown = self._journal.get(PLACES, file.fingerprint) is None
                if grown and last.end_ns != self.reached_ns:
                    stretches.append(Stretch(self.reached_ns - round(last.until_s * 1e9), last_s))
                else:
                    stretches[-1] = Stretch(last.origin_ns, last_s)
        else:
            following_ns = self.reached_ns - round(first_s * 1e9)
            origin_ns = self._format_1.get(file.format_1, following_ns if axis_ns is None else axis_ns)
            stretches = [Stretch(origin_ns, last_s)]
        text = " ".join(f"{each.origin_ns},{float(each.until_s)!r}" for each in stretches)
        self._journal.set(PLACES, file.fingerprint, text)
        self._reach(stretches[-1])
        return stretches

    def _reach(self, stretch: Stretch) -> None:
        if stretch.end_ns < CALENDAR_FROM_NS:  # format 1 put undated files in the calendar
            self.reached_ns = max(self.reached_ns, stretch.end_ns)


def _stretches(text: str) -> list[Stretch]:
    pairs = (each.split(",") for each in text.split())
    return [Stretch(int(origin_ns), float(until_s)) for origin_ns, until_s in pairs]


def with_places(cursor: str | None, others: Iterable[str]) -> str | None:
    """A source's cursor with the places that the store's other sources have given, so no file gets two."""
    journal = Journal(cursor)
    for other in others:
        for fingerprint, text in Journal(other).items(PLACES):
            if journal.get(PLACES, fingerprint) is None:
                journal.set(PLACES, fingerprint, text)
    return journal.text

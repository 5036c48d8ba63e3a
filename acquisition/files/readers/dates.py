"""Columns of dates and times to seconds."""

import re
from collections.abc import Callable

import numpy as np
import pyarrow
import pyarrow.compute as compute

from acquisition.block import InputError
from acquisition.files.contents import FileOptions
from acquisition.files.readers.zones import ZONE, minutes_ahead

DATE = r"(?P<a>\d{1,4})(?P<mark>[-./ ])(?P<b>\d{1,2}|[A-Za-zÀ-ž]{3,10}\.?)[-./ ](?P<c>\d{2,4})"
TIME = r"(?P<h>\d{1,2}):(?P<m>\d\d)(?::(?P<s>\d\d)(?:[.,](?P<fraction>\d+))?)? ?(?P<half>[AaPp][Mm])?"
MOMENT = rf"^\s*(?:{DATE}[-T ,]*)?(?:{TIME} ?(?P<zone>{ZONE})?)?\s*$"
MINUTES_AND_SECONDS = r"^\s*(\d{1,2}:\d\d[.,]\d+)\s*$"  # all that a spreadsheet shows of a fine time
# Two digits after a third colon may count frames, so only whole thousandths are taken.
COLON_FRACTION = r"(\d:\d\d:\d\d):((?:\d{3})+)\b"
MONTHS = """
    january february march april may june july august september october november december
    januar februar märz april mai juni juli august september oktober november dezember
    jänner feber mrz april mai juni juli august september oktober november dezember
    janvier février mars avril mai juin juillet août septembre octobre novembre décembre
    gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre
    enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre
    janeiro fevereiro março abril maio junho julho agosto setembro outubro novembro dezembro
    januari februari mrt april mei juni juli augustus september oktober november december
    januari februari mars april maj juni juli augusti september oktober november desember
"""
HOUR_NS = 3600 * 10**9
DAY_NS = 86400 * 10**9


class DateColumn:
    """Seconds after `origin_ns`, which is the first moment, or None if the column has no dates."""

    def __init__(self, options: FileOptions):
        self._local, self._order = LocalTime(options), options.date_order
        self.has_zone = False
        self.notes: list[str] = []
        self._first_ns: int | None = None
        self._latest_ns = 0
        self._dated = True

    @property
    def origin_ns(self) -> int | None:
        return self._first_ns if self._dated else None

    def seconds(self, columns: list[pyarrow.Array]) -> np.ndarray:
        """From one column, or from a date column and a time column."""
        columns = sorted(columns[:2], key=lambda column: ":" in str(column.drop_null()[:1].to_pylist()))
        texts = columns[0] if len(columns) == 1 else compute.binary_join_element_wise(*columns, " ")
        seconds = np.full(len(texts), np.nan)
        if len(known := texts.drop_null()):
            moments_ns = self._moments_ns(known)
            self._latest_ns = int(moments_ns[-1])
            self._first_ns = int(moments_ns[0]) if self._first_ns is None else self._first_ns
            seconds[texts.is_valid().to_numpy(zero_copy_only=False)] = (moments_ns - self._first_ns) / 1e9
        return seconds

    def _moments_ns(self, texts: pyarrow.Array) -> np.ndarray:
        """In UTC since 1970 or, for times without a date, since the first midnight or full hour."""
        try:
            texts[:1].cast(pyarrow.timestamp("ns"))  # failing on every row would be slow
            return self._local.utc_ns(texts.cast(pyarrow.timestamp("ns")))
        except pyarrow.ArrowInvalid:
            pass
        example, period_ns = texts[0].as_py(), DAY_NS
        if re.match(MINUTES_AND_SECONDS, example):
            texts, period_ns = compute.replace_substring_regex(texts, r"^\s*(\d):", r"0\1:"), HOUR_NS
            texts = compute.replace_substring_regex(texts, MINUTES_AND_SECONDS, r"0:\1")
        if re.search(COLON_FRACTION, example):
            texts = compute.replace_substring_regex(texts, COLON_FRACTION, r"\1.\2")
        texts, repeats, fraction_ns = _by_whole_seconds(texts)
        parts = compute.extract_regex(texts, MOMENT)
        if parts.null_count:
            raise InputError(
                f"{texts.filter(parts.is_null())[0].as_py()!r} is not a date and time that is understood: "
                "mend it, or start its line with #"
            )
        hour = _each(parts, "h", int)
        half = _each(parts, "half", lambda text: 1 + (text.lower() == "pm"))
        hour = np.where(half, hour % 12 + 12 * (half - 1), hour)
        moments_ns = (hour * 3600 + _each(parts, "m", int) * 60 + _each(parts, "s", int)) * 10**9
        moments_ns += _fraction_ns(parts.field("fraction"))
        self._dated = bool(parts.field("a")[0].as_py())
        if self._dated:
            moments_ns += self._days(parts, example) * DAY_NS
            moments_ns -= _each(parts, "zone", minutes_ahead) * 60 * 10**9
        moments_ns = np.repeat(moments_ns, repeats) + fraction_ns
        if not self._dated:
            moments_ns += self._latest_ns // period_ns * period_ns
            wraps = np.diff(moments_ns, prepend=self._latest_ns) < -period_ns / 2
            return moments_ns + period_ns * np.cumsum(wraps)
        if parts.field("zone")[0].as_py():
            self.has_zone = True
            return moments_ns
        return self._local.utc_ns(pyarrow.array(moments_ns, pyarrow.timestamp("ns")))

    def _days(self, parts: pyarrow.StructArray, example: str) -> np.ndarray:
        """Since 1970. The first dates that can be read in only one way settle the order of day and month."""
        a, c = _each(parts, "a", int), _each(parts, "c", int)
        b = _each(parts, "b", _month)
        if a[0] > 31:
            year, month, day = a, b, c
        else:
            if not self._order:
                if re.match(r"\s*\d\d-\d\d-\d\d\b", example):
                    raise InputError(
                        f"{example!r} may begin or end with its year: write it in four digits, "
                        "or set [files] date_order if it comes last"
                    )
                if (
                    a.max() > 12
                    or parts.field("mark")[0].as_py() == "."
                    or not parts.field("b")[0].as_py().isdigit()
                ):
                    self._order = "day-first"
                    if re.match(r"\s*\d\d/\d\d/\d\d\b", example) and c.max() <= 31:
                        self.notes.append(
                            f"{example!r} is read day first, as {2000 + c[0]}-{b[0]:02}-{a[0]:02}: "
                            "if its year comes first, write that in four digits"
                        )
                elif b.max() > 12:
                    self._order = "month-first"
                elif (a != b).any():
                    raise InputError(
                        f'{example!r} reads two ways: set [files] date_order to "day-first" or "month-first"'
                    )
            year, (month, day) = c + 2000 * (c < 100), (a, b) if self._order == "month-first" else (b, a)
        months = ((year - 1970) * 12 + month - 1).astype("M8[M]")
        days = months.astype("M8[D]") + (day - 1)
        exist = (month >= 1) & (month <= 12) & (days.astype("M8[M]") == months)
        if not exist.all() or not 1970 <= year.min() <= year.max() < 2200:
            raise InputError(f"a date near {example!r} does not exist: check [files] date_order")
        return days.astype(np.int64)


class LocalTime:
    """Turns a zone's rising times to UTC, one stretch after another."""

    def __init__(self, options: FileOptions):
        self._zone, self._starts_in_second_pass = options.time_zone, options.second_pass
        self._latest_ns: int | None = None

    def utc_ns(self, moments: pyarrow.Array) -> np.ndarray:
        """From timestamps that have no zone, and that follow those of the call before."""
        if not self._zone:
            return moments.cast(pyarrow.int64()).to_numpy()
        if self._zone[0] in "+-":
            return moments.cast(pyarrow.int64()).to_numpy() - minutes_ahead(self._zone) * 60 * 10**9
        early, late = (
            compute.assume_timezone(moments, self._zone, ambiguous=which).cast(pyarrow.int64()).to_numpy()
            for which in ("earliest", "latest")
        )
        if self._latest_ns is None:
            self._latest_ns = int(late[0]) if self._starts_in_second_pass else 0
        # The hour that comes twice is in its second pass once time would otherwise go back.
        second_pass = early < np.maximum(np.maximum.accumulate(early), self._latest_ns)
        ended = np.maximum.accumulate(np.where(second_pass, late, 0))
        moments_ns = np.where(second_pass | (early < ended), late, early)
        self._latest_ns = int(moments_ns[-1])
        return moments_ns


def _month(text: str) -> int:
    if text.isdigit():
        return int(text)
    start = text.casefold().rstrip(".")
    months = {n % 12 + 1 for n, name in enumerate(MONTHS.split()) if name.startswith(start)}
    if len(months) != 1:
        raise InputError(f"the month {text!r} is not understood: export the dates as numbers, year first")
    return months.pop()


def _by_whole_seconds(texts: pyarrow.Array) -> tuple[pyarrow.Array, np.ndarray | int, np.ndarray | int]:
    """Texts of one width share their second with many neighbours, so it need only be understood once.

    Gives those seconds, how often each repeats, and every row's fraction in ns.
    """
    found = re.match(MOMENT, texts[0].as_py())
    if not found or not found["fraction"] or len(compute.binary_length(texts).unique()) > 1:
        return texts, 1, 0
    start, stop = found.span("fraction")
    digits = compute.utf8_slice_codeunits(texts, start, stop)
    seconds = compute.run_end_encode(compute.utf8_replace_slice(texts, start, stop, "0"))
    in_place = compute.match_substring_regex(seconds.values, rf"^.{{{start - 1}}}[.,]0(\D|$)")
    if in_place.false_count or compute.ascii_is_decimal(digits).false_count:
        return texts, 1, 0
    return seconds.values, np.diff(seconds.run_ends.to_numpy(), prepend=0), _fraction_ns(digits)


def _fraction_ns(digits: pyarrow.Array) -> np.ndarray:
    return compute.ascii_rpad(compute.utf8_slice_codeunits(digits, 0, 9), 9, "0").cast("int64").to_numpy()


def _each(parts: pyarrow.StructArray, name: str, value_of: Callable[[str], int]) -> np.ndarray:
    """A field takes few values, so each is converted once. An empty one is 0."""
    coded = parts.field(name).dictionary_encode()
    return np.array([value_of(text) if text else 0 for text in coded.dictionary.to_pylist()])[
        coded.indices.to_numpy()
    ]
